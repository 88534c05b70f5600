"""The offline stage of the state-space route: from a case to its reduced model."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import demands_of, horizon_of, require_room_for_basis
from goalbayes.case.reduced.early_steps import with_early_steps
from goalbayes.case.reduced.field_cut import cut_fields, has_many_processes
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.pilot import least_std, posterior_tolerances
from goalbayes.case.reduced.projecting import model_and_shapes
from goalbayes.case.unknowns import Unknown, unknowns_of
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.reduced.error_budget import (
    DEAR_STATES,
    DOUBTED_SLACK,
    FIELD_SLACK,
    MATERIALS_SLACK,
    MEAN_ERROR,
    READINGS_TOLERANCE,
    USELESS_ERROR,
)
from goalbayes.heat.reduced.growth import Basis, grow_basis
from goalbayes.heat.reduced.parametric import Problem, common_basis
from goalbayes.linalg.lowrank.compression import Memo, no_memo
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.reduced.model import HeatModel

_log = logging.getLogger(__name__)

_QUICK_STATES = 900


def reduce_case(
    case: Case,
    memo: Memo = no_memo,
    *,
    quick: bool = False,
    around: Array | None = None,
    whole_fields: bool = False,
) -> tuple[HeatModel, list[str]]:
    """The reduced model of `case`, the same on every rank, and warnings about its accuracy.

    Args:
        case: The case.
        memo: Runs each round of the basis, or recalls it from a checkpoint.
        quick: Whether to give up on a basis that takes more than a few seconds.
        around: The logarithms of the uncertain materials about which the model is to be accurate;
            by default the middle of their prior.
        whole_fields: Whether fields that vary in time keep even their faintest directions.

    Raises:
        InputError: If a steady state is needed and does not exist, or no basis that fits in memory
            is accurate enough.
    """
    require_room_for_basis(case)
    unknowns, materials = unknowns_of(case), UncertainMaterials(case)
    basis, warnings = basis_of(case, unknowns, materials, memo, quick=quick, around=around)
    model, shapes = model_and_shapes(case, unknowns, basis, True, materials, around)
    if not whole_fields:
        model = _with_fewer_processes(case, model)
    model, doubts = with_early_steps(case, model, basis, shapes)
    return model, warnings + doubts


def basis_of(
    case: Case,
    unknowns: Sequence[Unknown],
    materials: UncertainMaterials,
    memo: Memo = no_memo,
    *,
    quick: bool = False,
    around: Array | None = None,
) -> tuple[Basis, list[str]]:
    """The basis for `case` with its `unknowns` and `materials`, and warnings. Collective.

    The other arguments, and the errors, are those of `reduce_case`.
    """
    demands = demands_of(case, unknowns, materials)
    if quick:
        demands = replace(demands, most_vectors=min(demands.most_vectors, _QUICK_STATES))
    loosen = partial(posterior_tolerances, case, unknowns, demands)
    basis = grow_basis(
        case.system, replace(demands, loosen=loosen if demands.fresh_starts else None), memo
    )
    warnings = _judge(case, basis)
    if materials.act_on_equation:
        pairs = zip(demands.watched, loosen(basis.vectors, regions_only=False), strict=True)
        tolerances = [np.maximum(watched.tolerance, enough) for watched, enough in pairs]
        basis, doubts = _over_range(materials, around, unknowns, basis, tolerances, memo)
        warnings += doubts
    _log.info("The reduced model has %d states", basis.vectors.shape[1])
    return basis, warnings


def _over_range(
    materials: UncertainMaterials,
    around: Array | None,
    unknowns: Sequence[Unknown],
    basis: Basis,
    tolerances: Sequence[Array],
    memo: Memo,
) -> tuple[Basis, list[str]]:
    """`basis` widened for the materials about `around`, and a warning if it is still too small."""
    is_dear = materials.case.config.doubts and basis.vectors.shape[1] > DEAR_STATES
    slack = DOUBTED_SLACK if is_dear else 1.0

    def problem(system: HeatSystem) -> Problem:
        demands = demands_of(materials.case, unknowns, materials, system)
        return system, demands.with_tolerances([slack * each for each in tolerances])

    samples = (problem(materials.system_at(point)) for point in materials.samples(around))
    basis, error = common_basis(basis, problem(materials.case.system), samples, memo)
    basis = replace(basis, errors=slack * basis.errors)
    in_stds = error * slack * MATERIALS_SLACK * READINGS_TOLERANCE
    if in_stds <= USELESS_ERROR:
        return basis, []
    return basis, [
        f"Over the range of the uncertain materials, a reduced model of {basis.vectors.shape[1]:,} "
        f"states is accurate only to about {in_stds:.1g} standard deviations. For more, give them "
        "narrower priors, or make fewer of them uncertain."
    ]


def _with_fewer_processes(case: Case, model: HeatModel) -> HeatModel:
    """`model` with its fields that vary in time cut to what matters. Collective."""
    if model.materials or model.instruments or not any(map(has_many_processes, model.unknowns)):
        return model
    if model.steady_start and any(g.unseen and g.unseen.gram.size for g in model.goals):
        return model  # the pencil of a region at t = 0 needs every direction among the constants
    stds = least_std(case, model)
    return on_root(case.domain.comm, lambda: cut_fields(model, horizon_of(case), stds))


def _judge(case: Case, basis: Basis) -> list[str]:
    """Refuses or warns of a basis that reached its limit before its tolerances."""
    states, warnings = basis.vectors.shape[1], []
    parts: list[tuple[str, Key, str]] = [
        ("the readings", ("sensors",), "fewer sensors or uncertain inputs")
    ]
    parts += [
        (f"the goal {goal.name!r}", goal.key, "a later time, a smaller region, points or averages")
        for goal in case.goals.values()
    ]
    for (what, key, remedy), error in zip(parts, basis.errors, strict=True):
        words = f"reduced model of {states:,} states, the largest that fits, is not accurate"
        if error * MEAN_ERROR > USELESS_ERROR:
            raise InputError(f"a {words} enough for {what}. Ask for {remedy}.", key)
        if error > (1 if key == ("sensors",) else FIELD_SLACK):
            warnings.append(
                f"A {words} to {MEAN_ERROR} standard deviations for {what}, but only to about "
                f"{MEAN_ERROR * error:.1g}. For more, ask for {remedy}."
            )
    return warnings

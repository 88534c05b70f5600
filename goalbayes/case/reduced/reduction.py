"""The offline stage of the state-space route: from a case to its reduced model."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Entries, Goal
from goalbayes.case.inputs import unit_of
from goalbayes.case.reduced.demands import (
    READINGS_TOLERANCE,
    demands_of,
    early_demand,
    goal_times,
    horizon_of,
    point_loads,
    watched_entries,
)
from goalbayes.case.reduced.early_steps import ERROR_OF_DRAWS, early_steps
from goalbayes.case.reduced.field_cut import cut_fields, has_many_processes
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.unseen_start import unseen_start
from goalbayes.case.unknowns import Unknown, unknowns_of
from goalbayes.config.tree import dotted
from goalbayes.errors import InputError, Key
from goalbayes.heat.reduced.forcing import Forcing, project
from goalbayes.heat.reduced.growth import RELAXED_ERROR, Basis, Demands, grow_basis
from goalbayes.heat.reduced.parametric import SLACK, Problem, common_basis
from goalbayes.linalg.bases import new_directions, orthonormal_range, outside
from goalbayes.linalg.comm import on_root
from goalbayes.linalg.compression import Memo, no_memo
from goalbayes.linalg.operators import functionals
from goalbayes.online.reduced.early_steps import EarlySteps
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import (
    Input,
    Labels,
    Log,
    ReducedGoal,
    ReducedModel,
    ReducedUnknown,
)
from goalbayes.online.reduced.smoothing import Smoothing

_log = logging.getLogger(__name__)

_FIELD_CUT = 1e-10  # of all that a field does to the basis: smaller directions are left unseen
_CAPACITY_CUT = 1e-3  # the same for what uncertain capacities change in that, but of the noise
_REGION_TOLERANCE = 5e-4  # of the posterior standard deviation at each node
_LEAST_STD = 1e-3  # of the least noise: it stands for that of a node at a known temperature
_PILOT_ROWS = 400  # of the record, from which that standard deviation is judged
_NODES_TO_SKETCH, _SKETCH_DRAWS, _SKETCH_STREAM = 10_000, 32, 27
_PILOT_INSTANTS = 8
_PILOT_RECORDS = 4  # the length of the pilot's record for a region throughout, in the config's
_QUICK_STATES = 900
_USABLE_ERROR = 100  # times the tolerance: beyond it there is no result, and below it a warning
_TOLERABLE_RANGE_ERROR = 10  # times its target, over the materials: 0.1 standard deviations


def reduce_case(
    case: Case,
    memo: Memo = no_memo,
    *,
    quick: bool = False,
    around: Array | None = None,
    whole_fields: bool = False,
) -> tuple[ReducedModel, list[str]]:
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
    unknowns, materials = unknowns_of(case), UncertainMaterials(case)
    basis, warnings = basis_of(case, unknowns, materials, memo, quick=quick, around=around)
    model, shapes = _projected(case, unknowns, basis, True, materials, around)
    if not whole_fields:
        model = _with_fewer_processes(case, model)
    model, doubts = _with_early_steps(case, model, basis, shapes)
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
    demands = demands_of(case, unknowns)
    if quick:
        demands = replace(demands, most_vectors=min(demands.most_vectors, _QUICK_STATES))
    loosen = partial(_posterior_tolerances, case, unknowns, demands)
    basis = grow_basis(
        case.system, replace(demands, loosen=loosen if demands.fresh_starts else None), memo
    )
    warnings = _judge(case, basis)
    if materials:
        tolerances = loosen(basis.vectors, regions_only=False)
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

    def problem(varied: Case) -> Problem:
        demands = demands_of(varied, unknowns)
        pairs = zip(demands.watched, tolerances, strict=True)
        watched = [replace(each, tolerance=tolerance) for each, tolerance in pairs]
        return varied.system, replace(demands, watched=watched)

    samples = (problem(materials.case_at(point)) for point in materials.samples(around))
    basis, error = common_basis(basis, problem(materials.case), samples, memo)
    if error <= _TOLERABLE_RANGE_ERROR:
        return basis, []
    return basis, [
        f"Over the range of the uncertain materials, a reduced model of {basis.vectors.shape[1]:,} "
        f"states is accurate only to about {SLACK * READINGS_TOLERANCE * error:.1g} standard "
        "deviations. For more, give them narrower priors, or make fewer of them uncertain."
    ]


def model_on(
    case: Case,
    unknowns: Sequence[Unknown],
    basis: Basis,
    *,
    with_unseen: bool = True,
    materials: UncertainMaterials | None = None,
    around: Array | None = None,
) -> ReducedModel:
    """Project `case` and its `unknowns` onto `basis`. Collective.

    Regions lack their early steps, which `reduce_case` adds.

    Args:
        case: The case.
        unknowns: Its linear unknowns.
        basis: The basis.
        with_unseen: If false, regions at t = 0 lack the dear part of their variance.
        materials: Its uncertain materials. If not given, they are held at their priors' means.
        around: As for `reduce_case`.
    """
    return _projected(case, unknowns, basis, with_unseen, materials, around)[0]


def _projected(
    case: Case,
    unknowns: Sequence[Unknown],
    basis: Basis,
    with_unseen: bool,
    materials: UncertainMaterials | None,
    around: Array | None,
) -> tuple[ReducedModel, Array]:
    """The result of `model_on`, and its shapes on the mesh."""
    config, sensors, vectors = case.config, case.inputs.sensors, basis.vectors
    forcing = Forcing.of(case.system.drives, case.layout.local)
    reduced = []
    for unknown in unknowns:
        forcing, item = _reduce_unknown(case, unknown, vectors, forcing, materials)
        reduced.append(item)
    counts = {"start": len(forcing.lifts), "drive": forcing.loads.shape[1]}
    counts["sensors"] = len(sensors.names)
    reduced = [
        replace(u, effect=np.pad(u.effect, ((0, counts[u.enters] - len(u.effect)), (0, 0))))
        for u in reduced
    ]

    def reduce_goal(goal: Goal, earliest_step: float) -> ReducedGoal:
        rows = np.hstack([goal.entries.rows(vectors), goal.entries.rows(forcing.shapes)])
        lacks_unseen = goal.entries.nodes is not None and config.start.has_field
        unseen = None
        at_start = goal.time == "all" or goal_times(case, goal)[0] < case.scheme.step
        if lacks_unseen and at_start and with_unseen:
            (field,) = (u for u in reduced if u.kind == "initial_field")
            unseen = unseen_start(case, goal, rows, (vectors, forcing.shapes), field)
        elif lacks_unseen:
            earliest_step = max(earliest_step, 1.0)
        return ReducedGoal(
            name=goal.name,
            kind=goal.kind,
            label=goal.label,
            labels=_labels(goal.entries),
            time=goal.time,
            threshold=goal.threshold,
            rows=rows,
            earliest=float(earliest_step * case.scheme.step),
            unseen=unseen,
        )

    model = ReducedModel(
        scheme=case.scheme,
        steady=config.steady,
        steady_start=config.start.mean == "steady",
        reference=case.reference,
        temperature_unit=config.temperature_unit,
        projection=project(case.system, vectors, forcing),
        sensors=sensors.names,
        sensor_rows=np.hstack([case.sensors(vectors), case.sensors(forcing.shapes)]),
        noise=sensors.noise,
        used=sensors.used,
        inputs=_inputs(case),
        unknowns=tuple(reduced),
        goals=tuple(map(reduce_goal, case.goals.values(), basis.earliest[1:])),
        error=float(basis.errors[0] * READINGS_TOLERANCE),
        latest=None if math.isinf(basis.latest) else basis.latest * case.scheme.step,
    )
    if not materials:
        return model, forcing.shapes
    projected = materials.projected(vectors, forcing, around)
    at_means = np.log([item.mean for item in materials.properties])
    projection = projected.moved(model.projection, at_means, projected.distribution.centre)
    return replace(model, projection=projection, materials=projected), forcing.shapes


def _inputs(case: Case) -> tuple[Input, ...]:
    """In the order of the system's drives."""
    config = case.config
    keys = sorted(config.inputs(), key=case.drive_index)
    return tuple(
        Input(
            name=config.name_of(key),
            key=dotted(key),
            unit=unit_of(key, config),
            signal=drive.signal,
            zero=drive.zero,
            logged=case.inputs.logged.get(key),
        )
        for key, drive in zip(keys, case.system.drives, strict=True)
    )


def _labels(entries: Entries) -> Labels:
    return Labels(names=entries.names, coordinates=entries.coordinates, nodes=entries.nodes)


def _reduce_unknown(
    case: Case,
    unknown: Unknown,
    vectors: Array,
    forcing: Forcing,
    materials: UncertainMaterials | None,
) -> tuple[Forcing, ReducedUnknown]:
    """`forcing` with what `unknown` adds to it, and the unknown in terms of that."""
    if unknown.is_field:
        white = seen_directions(case, unknown, vectors, materials)
    else:
        white = np.eye(unknown.effect.columns.size)
    width = white.shape[1]
    if unknown.enters == "sensors":
        effect = unknown.effect(white)
    elif unknown.enters == "start":
        forcing = forcing.with_shapes(unknown.effect(white))
        effect = np.eye(len(forcing.lifts))[:, len(forcing.lifts) - width :]
    elif unknown.is_field:
        forcing = forcing.with_loads(unknown.effect(white))
        effect = np.eye(forcing.loads.shape[1])[:, forcing.loads.shape[1] - width :]
    else:
        effect = np.eye(forcing.loads.shape[1])[:, [unknown.drive or 0]]
    return forcing, ReducedUnknown(
        name=unknown.name,
        kind=unknown.kind,
        unit=unknown.unit,
        key=dotted(unknown.key),
        std=unknown.std,
        correlation_time=unknown.correlation_time,
        enters=unknown.enters,
        effect=effect,
        values=unknown.entries.rows(white) if unknown.entries else np.empty((0, width)),
        labels=_labels(unknown.entries) if unknown.entries else None,
        input=unknown.drive,
        level=unknown.level,
    )


def seen_directions(
    case: Case, field: Unknown, vectors: Array, materials: UncertainMaterials | None
) -> Array:
    """Orthonormal directions of a field's white noise, which hold all that the model sees of it.

    That is its load on the basis; of the initial field, its modes under any of the uncertain
    `materials`, and its values at t = 0.
    """
    layout, tests = case.layout, [vectors]
    if field.enters == "start":
        tests = [case.system.times_mass(vectors), point_loads(case)]
    blocks = [field.effect.T(test) for test in tests]
    sizes = [layout.norm(block) or 1.0 for block in blocks]
    for block, size in zip(blocks, sizes, strict=True):
        block /= size
    if materials and field.enters == "start":
        changes = materials.capacity_changes(vectors)
        cut = max(_CAPACITY_CUT * case.inputs.sensors.noise.min() / field.std, _FIELD_CUT)
        blocks += [field.effect.T(change) * (_FIELD_CUT / cut / sizes[0]) for change in changes]
    # The first block is well conditioned, but the others nearly depend on it.
    directions = orthonormal_range(blocks.pop(0), layout, _FIELD_CUT)
    if not blocks:
        return directions
    remainder = outside(directions, np.hstack(blocks), layout)
    return np.hstack([directions, new_directions(directions, remainder, layout, _FIELD_CUT)])


def _posterior_tolerances(
    case: Case,
    unknowns: Sequence[Unknown],
    demands: Demands,
    vectors: Array,
    *,
    regions_only: bool = True,
) -> list[Array]:
    """Tolerances for the goals, from their posterior under a pilot model on `vectors`.

    That model lacks some of the fields' directions, so it errs towards too narrow a posterior.
    """
    sound = np.zeros(len(demands.watched))
    sketched = [_sketched(case, unknown, unknowns) for unknown in unknowns]
    pilot = model_on(case, sketched, Basis(vectors, sound, sound, math.inf), with_unseen=False)
    sampled = [replace(g, rows=g.rows[watched_entries(case.goals[g.name])]) for g in pilot.goals]
    std = _least_std(case, replace(pilot, goals=tuple(sampled)))
    tolerances = [watched.tolerance for watched in demands.watched]
    for index, goal in enumerate(case.goals.values(), start=1):
        if len(tolerances[index]) and (goal.entries.nodes is not None or not regions_only):
            tolerances[index] = np.maximum(tolerances[index], _REGION_TOLERANCE * std[goal.name])
    return tolerances


def _sketched(case: Case, unknown: Unknown, unknowns: Sequence[Unknown]) -> Unknown:
    """A few draws in place of a large initial field, where processes keep the posterior wide."""
    is_large_start = unknown.kind == "initial_field" and case.layout.size > _NODES_TO_SKETCH
    if not (is_large_start and any(other.correlation_time for other in unknowns)):
        return unknown
    draws = case.layout.normal(_SKETCH_DRAWS, _SKETCH_STREAM) / math.sqrt(_SKETCH_DRAWS)
    return replace(unknown, root=unknown.root @ functionals(draws.T, case.layout).T, is_field=False)


def _least_std(case: Case, pilot: ReducedModel) -> dict[str, Array]:
    """For each goal of `pilot`, the least posterior std of its entries over time. Collective."""
    times = case.inputs.times
    # Where the record is cut short, the readings that are left out may narrow the posterior by up
    # to the root of the share that is left.
    kept = times[:_PILOT_ROWS]
    margin = math.sqrt(len(kept) / len(times))
    throughout = [g.name for g in pilot.goals if g.time == "all" and g.labels.nodes is not None]
    if throughout and not pilot.steady:
        # A saved model may meet a longer and denser record, whose posterior is narrower.
        steps = min(math.ceil(_PILOT_RECORDS * times[-1] / case.scheme.step), _PILOT_ROWS)
        kept = np.union1d(kept, case.scheme.step * np.arange(1, steps + 1))

    def thinned(goal: ReducedGoal) -> ReducedGoal:
        instants = kept if goal.name in throughout else goal_times(case, case.goals[goal.name])
        if margin < 1:
            instants = np.minimum(instants, kept[-1])
        picks = np.linspace(0, len(instants) - 1, _PILOT_INSTANTS).round().astype(int)
        return replace(goal, time=tuple(np.unique(instants[picks])), unseen=None)

    def least_std() -> dict[str, Array]:
        silent = tuple(replace(unknown, labels=None) for unknown in pilot.unknowns)
        model = replace(pilot, goals=tuple(map(thinned, pilot.goals)), unknowns=silent)
        model = cut_fields(model, horizon_of(case), {})  # which only narrows the posterior
        signals = tuple(item.signal for item in model.inputs)
        log = Log(kept, np.zeros((len(kept), len(model.sensors))), signals)
        marginals = Smoothing(LinearModel(model), log, with_priors=False).marginals
        return {name: margin * np.sqrt(m.variance.min(axis=0)) for name, m in marginals.items()}

    return on_root(case.domain.comm, least_std)


def _with_fewer_processes(case: Case, model: ReducedModel) -> ReducedModel:
    """`model` with its fields that vary in time cut to what matters. Collective."""
    if model.materials or not any(map(has_many_processes, model.unknowns)):
        return model
    if model.steady_start and any(g.unseen and g.unseen.gram.size for g in model.goals):
        return model  # the pencil of a region at t = 0 needs every direction among the constants
    floor = _LEAST_STD * case.inputs.sensors.noise.min()
    stds = {name: np.maximum(std, floor) for name, std in _least_std(case, model).items()}
    return on_root(case.domain.comm, lambda: cut_fields(model, horizon_of(case), stds))


def _with_early_steps(
    case: Case, model: ReducedModel, basis: Basis, shapes: Array
) -> tuple[ReducedModel, list[str]]:
    """`model` with what its regions need before `basis` is accurate for them, and warnings."""
    pairs = zip(case.goals.values(), basis.earliest[1:], strict=True)
    demands = {goal.name: early_demand(case, goal, first_sound) for goal, first_sound in pairs}
    lacking = tuple(goal for goal in model.goals if demands[goal.name])
    if not lacking:
        return model, []
    std = _least_std(case, replace(model, goals=lacking))
    floor = _LEAST_STD * case.inputs.sensors.noise.min()
    found: dict[tuple[bytes, object], tuple[EarlySteps, float]] = {}
    goals, warnings = [], []
    for reduced in model.goals:
        goal, demand = case.goals[reduced.name], demands[reduced.name]
        if demand is None:
            goals.append(reduced)
            continue
        key = np.asarray(goal.entries.nodes).tobytes(), goal.time  # a region and its maximum share
        if key not in found:
            least = np.maximum(std[goal.name], floor)
            found[key] = early_steps(case, goal, demand, model, shapes, least)
        early, error = found[key]
        goals.append(replace(reduced, early=early))
        if error > 1:
            warnings.append(
                f"Before {reduced.earliest:g} s, the standard deviations of the goal {goal.name!r} "
                f"may be off by up to {min(0.002 * error, ERROR_OF_DRAWS):.1%}: no more of the "
                "initial field's directions fit. For more, ask for later times or a smaller region."
            )
    return replace(model, goals=tuple(goals)), warnings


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
        if error > _USABLE_ERROR:
            raise InputError(f"a {words} enough for {what}. Ask for {remedy}.", key)
        if error > (1 if key == ("sensors",) else RELAXED_ERROR):
            warnings.append(
                f"A {words} to 0.001 standard deviations for {what}, but only to about "
                f"{0.001 * error:.1g}. For more, ask for {remedy}."
            )
    return warnings

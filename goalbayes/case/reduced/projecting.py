"""A case and its unknowns, projected onto a basis."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.reduced.demands import (
    READINGS_TOLERANCE,
    goal_times,
    point_loads,
)
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.model_parts import (
    instruments_of,
    padded,
    reduced_goal,
    reduced_unknown,
    stated_model,
)
from goalbayes.case.reduced.unseen_start import unseen_start
from goalbayes.case.unknowns import Unknown
from goalbayes.errors import Key
from goalbayes.heat.reduced.forcing import Forcing, project
from goalbayes.heat.reduced.growth import Basis
from goalbayes.linalg.lowrank.bases import new_directions, orthonormal_range, outside
from goalbayes.linalg.operators.operator import Operator, unit_vectors
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import (
    HeatModel,
    ReducedGoal,
    ReducedUnknown,
)

_FIELD_CUT = 1e-10  # of all that a field does to the basis: smaller directions are left unseen
_CAPACITY_CUT = 1e-3  # the same for what uncertain capacities change in that, but of the noise


def model_on(
    case: Case,
    unknowns: Sequence[Unknown],
    basis: Basis,
    *,
    with_unseen: bool = True,
    materials: UncertainMaterials | None = None,
    around: Array | None = None,
) -> HeatModel:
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
    return model_and_shapes(case, unknowns, basis, with_unseen, materials, around)[0]


def model_and_shapes(
    case: Case,
    unknowns: Sequence[Unknown],
    basis: Basis,
    with_unseen: bool,
    materials: UncertainMaterials | None,
    around: Array | None,
) -> tuple[HeatModel, Array]:
    """The result of `model_on`, and its shapes on the mesh."""
    config, sensors, vectors = case.config, case.inputs.sensors, basis.vectors
    forcing = Forcing.of(case.system.drives, case.layout.local)
    reduced, owners = [], [drive.key for drive in case.system.drives]
    for unknown in unknowns:
        forcing, item = _reduce_unknown(case, unknown, vectors, forcing, materials)
        owners += [unknown.key] * (forcing.loads.shape[1] - len(owners))
        reduced.append(item)
    counts = {"start": len(forcing.lifts), "drive": forcing.loads.shape[1]}
    counts["sensors"] = len(sensors.names)
    reduced = [padded(unknown, counts[unknown.enters]) for unknown in reduced]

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
        earliest = float(earliest_step * case.scheme.step)
        return replace(reduced_goal(goal, rows), earliest=earliest, unseen=unseen)

    model = replace(
        bare_model(case, vectors, forcing, owners, materials),
        unknowns=tuple(reduced),
        goals=tuple(map(reduce_goal, case.goals.values(), basis.earliest[1:])),
        error=float(basis.errors[0] * READINGS_TOLERANCE),
        latest=None if math.isinf(basis.latest) else basis.latest * case.scheme.step,
    )
    if materials:
        model = model.with_parameters(materials.projected(vectors, forcing, around))
    return model, forcing.shapes


def bare_model(
    case: Case,
    vectors: Array,
    forcing: Forcing,
    owners: Sequence[Key],
    materials: UncertainMaterials | None,
) -> HeatModel:
    """The equation and the sensors of `case` at the nominal θ, with nothing unknown. Collective.

    Args:
        case: The case.
        vectors: The basis.
        forcing: Its own drives, and any further ones.
        owners: The key of the input that each of those drives belongs to.
        materials: Its parameters, if the model is to get them.
    """
    config, sensors = case.config, case.inputs.sensors

    def on_basis(rows: Operator) -> Array:
        return np.hstack([rows(vectors), rows(forcing.shapes)])

    model = stated_model(case, project(case.system, vectors, forcing), on_basis(case.sensors))
    others = [p for p in (materials.properties if materials else ()) if p.kind != "material"]
    if not (others or case.lags.any() or case.gauge_shares):
        return model
    direct = np.zeros((len(sensors.names), len(owners)))
    for column, key in enumerate(owners if case.gauge_shares else ()):
        direct[:, column] = case.sensors_direct(key)(forcing.loads[:, column])
    rates = on_basis(case.sensor_rates) * (not config.steady)
    stencils = materials.moving.stencils([vectors, forcing.shapes]) if materials else ()
    instruments = replace(instruments_of(case, rates, direct, others), stencils=stencils)
    if model.steady_start and not model.steady:
        first = LinearModel(model).expected(np.zeros(1), [item.signal for item in model.inputs])[0]
        instruments = replace(instruments, starts=(first - case.reference) * ~sensors.is_flux)
    return replace(model, instruments=instruments)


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
    elif unknown.enters == "start":  # it gets shapes of its own, after all others
        forcing = forcing.with_shapes(unknown.effect(white))
        effect = _last_columns(len(forcing.lifts), width)
    elif unknown.is_field:  # and this one loads of its own
        forcing = forcing.with_loads(unknown.effect(white))
        effect = _last_columns(forcing.loads.shape[1], width)
    else:  # an uncertain input scales the load that it has already
        effect = unit_vectors(forcing.loads.shape[1], np.array([unknown.drive or 0]))
    smoothing = materials.nominal_smoothing(unknown.name) if materials else 0.0
    return forcing, reduced_unknown(unknown, white, effect, smoothing)


def _last_columns(size: int, count: int) -> Array:
    """Those of the identity matrix of this `size`."""
    return unit_vectors(size, np.arange(size - count, size))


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
        cut = max(_CAPACITY_CUT * case.inputs.sensors.least_noise / field.std, _FIELD_CUT)
        blocks += [field.effect.T(change) * (_FIELD_CUT / cut / sizes[0]) for change in changes]
    # The first block is well conditioned, but the others nearly depend on it.
    directions = orthonormal_range(blocks.pop(0), layout, _FIELD_CUT)
    if not blocks:
        return directions
    remainder = outside(directions, np.hstack(blocks), layout)
    return np.hstack([directions, new_directions(directions, remainder, layout, _FIELD_CUT)])

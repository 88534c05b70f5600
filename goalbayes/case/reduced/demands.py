"""What a case asks of its reduced model: which inputs, which outputs, and how accurately."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.sensor_rows import stacked
from goalbayes.case.unknowns import Unknown
from goalbayes.config.values import listed
from goalbayes.errors import InputError
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.reduced.forcing import Forcing
from goalbayes.heat.reduced.growth import Demands, Watched, sample_rows
from goalbayes.heat.stepping.timing import Instants
from goalbayes.linalg.parallel.comm import total
from goalbayes.online.reduced.limits import require_few_values
from goalbayes.streams import FixedStream

# An error of the readings, in units of their noise, moves no posterior mean by more than as many
# standard deviations.
READINGS_TOLERANCE = 3e-4
_BESIDE_A_SENSOR = 1000  # times that, at the other places where a sensor may be, all together
# Of the least noise. A goal's posterior may be narrower than the noise by the root of the number
# of readings, and its mean should be right to 1e-3 of that.
_GOAL_TOLERANCE = 1e-5
# The same for a region whose tolerance is then widened to fit its posterior, which beside a fixed
# temperature is narrower still.
_LEAST_REGION_TOLERANCE = 5e-7
_PROBES = 4  # draws of each random field that test the model
_FRESH_FIELDS, _FRESH_LOADS = 4, 12  # draws that a cycle adds: of the initial field, of an input
_ROUNDS_OF_A_LATE_GOAL = 12
# A saved model may meet shorter records, so a goal at their `end` is prepared from this share on.
_SHORTEST_RECORD = 0.05
_RECORDS_AHEAD = 100  # it may meet longer ones too, so errors are summed over so many records

# So many first steps of a region may be taken on the whole mesh, so that the basis need not hold
# the modes that fade in them. Each costs some hundred solves, which pays most where states are
# dearest: for a goal at every instant. One at the `end` needs them only if the record is short.
_EARLY_STEPS = {"all": 25, "stated": 7, "end": 4}
_EARLY_VALUES = 100_000  # steps × entries: a larger region takes fewer steps

_MOST_STATES = 4000  # the dense algebra on the basis grows with the cube of its size
_FEWEST_ROUNDS = 4  # that any basis takes
_BASIS_COPIES = 5  # arrays of the basis's size that are alive at once


def demands_of(
    case: Case,
    unknowns: Sequence[Unknown],
    materials: UncertainMaterials,
    system: HeatSystem | None = None,
) -> Demands:
    """The demands of `case`, with its `unknowns` and parameters. Collective.

    `watched` holds the sensors, and then each goal. `system` is the equation, if not its own.

    Raises:
        InputError: If a steady state is needed and does not exist, or the unknowns are too many.
    """
    system, fields = system or case.system, [unknown for unknown in unknowns if unknown.is_field]
    settles = has_steady_state(case)
    _require_few_values(case, unknowns)
    forcing = Forcing.of(system.drives, case.layout.local)
    drive_sizes = np.array([np.abs((d.signal - d.zero).values).max() for d in system.drives])
    shape_sizes = np.zeros(forcing.shapes.shape[1])
    for unknown in unknowns:
        if unknown.drive is not None and not unknown.is_field:
            drive_sizes[unknown.drive] += unknown.std
        elif unknown.enters == "start" and not unknown.is_field:
            forcing = forcing.with_shapes(unknown.effect(np.eye(unknown.effect.columns.size)))
            shape_sizes = np.append(shape_sizes, [unknown.std] * unknown.effect.columns.size)
    starts = np.hstack([point_loads(case), starting_loads(case, system, forcing)])

    for number, unknown in enumerate(fields):
        draws = unknown.effect(case.layout.normal(_PROBES, FixedStream.FIELD_PROBES, number))
        sizes = np.full(_PROBES, unknown.std / np.sqrt(_PROBES))
        if unknown.enters == "start":
            forcing, shape_sizes = forcing.with_shapes(draws), np.append(shape_sizes, sizes)
        else:
            forcing, drive_sizes = forcing.with_loads(draws), np.append(drive_sizes, sizes)

    watched = [watch_sensors(case, materials, READINGS_TOLERANCE)]
    watched += [watch_goal(case, goal) for goal in case.goals.values()]
    regions_need_fields = fields and any(
        goal.entries.nodes is not None and len(watch.tolerance)
        for goal, watch in zip(case.goals.values(), watched[1:], strict=True)
    )
    return Demands(
        forcing=forcing,
        drive_sizes=drive_sizes,
        shape_sizes=shape_sizes,
        starts=starts,
        watched=watched,
        scheme=None if case.config.steady else case.scheme,
        horizon=horizon_of(case),
        settles=settles,
        most_vectors=most_states(case, starts.shape[1]),
        fresh_starts=_fresh_starts(case, fields) if regions_need_fields else None,
    )


def _require_few_values(case: Case, unknowns: Sequence[Unknown]) -> None:
    for goal in case.goals.values():
        require_few_values(goal.name, goal.entries.count, len(goal_times(case, goal)), goal.key)
    for unknown in unknowns:
        if unknown.entries and unknown.correlation_time:
            count = unknown.entries.count
            require_few_values(unknown.name, count, len(case.inputs.times), unknown.key)


def has_steady_state(case: Case) -> bool:
    """Whether every body of the mesh can shed heat. Collective.

    Raises:
        InputError: If it cannot, although the config starts from the steady state.
    """
    config, system = case.config, case.system
    sinks = system.fixed.astype(float)
    for key in config.inputs():
        if key[-1] == "ambient":
            sinks += system.drives[case.drive_index(key)].vector
    bodies = _bodies(case)
    cooled = total(case.domain.comm, [sinks[entries].sum() for _, entries in bodies]) > 0
    if not cooled.all() and config.start.mean == "steady":
        regions = listed(map(repr, bodies[int(np.argmin(cooled))][0]))
        part = f"the separate body of {regions}" if len(bodies) > 1 else "the part"
        links = ", or a link to an ambient" if config.lumps else ""
        other_remedy = "" if config.steady else ", or give prior.mean as a temperature"
        raise InputError(
            f"there is no steady state, since no heat can leave {part}. Give it a boundary with "
            f"convection or a fixed temperature{links}{other_remedy}.",
            ("time",) if config.steady else ("prior", "mean"),
        )
    return bool(cooled.all())


def _bodies(case: Case) -> list[tuple[list[str], Mask]]:
    """The regions and lumps of each body, and its entries of the state. Links join bodies."""
    state = case.state
    on_mesh = case.domain.bodies() if case.config.mesh else []
    names = [list(body.regions) for body in on_mesh] + [[name] for name in state.lumps]
    masks = [
        state.vector(
            np.isin(np.arange(state.nodes.local), np.arange(state.nodes.local)[body.nodes])
        )
        for body in on_mesh
    ]
    masks += [state.lump(name) > 0 for name in state.lumps]
    if not state.lumps:
        return list(zip(names, masks, strict=True))
    members = np.column_stack(masks).astype(float)
    flows = case.layout.inner(members, case.system.times_stiffness(members))
    count, joined = connected_components(flows < 0, directed=False)
    return [
        ([name for index in group for name in names[index]], members[:, group].any(axis=1))
        for group in (np.flatnonzero(joined == label) for label in range(count))
    ]


def point_loads(case: Case) -> Array:
    """The rows of the sensors, and of the goals that are not regions, as loads."""
    few = [goal.entries.rows for goal in case.goals.values() if goal.entries.nodes is None]
    return np.hstack([rows.T(np.eye(rows.rows.size)) for rows in (case.sensors, *few)])


def starting_loads(case: Case, system: HeatSystem, forcing: Forcing) -> Array:
    """The loads that the drives and the shapes of `forcing` put on the free nodes."""
    held = forcing.lifts.any(axis=1)
    loads = [
        forcing.loads[:, ~forcing.lifts.any(axis=0)],
        system.times_stiffness(forcing.shapes[:, held]),
    ]
    if not case.config.steady:
        loads.append(system.times_mass(forcing.shapes))
    return np.hstack(loads)


def goal_times(case: Case, goal: Goal) -> Array:
    """The instants of `goal` for the config's own record."""
    if case.config.steady:
        return np.zeros(1)
    if isinstance(goal.time, str):
        return case.inputs.times if goal.time == "all" else case.inputs.times[-1:]
    return np.array(goal.time)


def last_instant(case: Case) -> float:
    """Of the readings and the goals, in seconds."""
    ends = [goal_times(case, goal)[-1] for goal in case.goals.values()]
    return float(max([case.inputs.times[-1], *ends]))


def horizon_of(case: Case) -> float:
    """The steps over which a model must be right."""
    return _RECORDS_AHEAD * max(last_instant(case) / case.scheme.step, 1.0)


def watched_entries(goal: Goal) -> Indices:
    """Which entries of `goal` stand for all."""
    count = goal.entries.count
    return np.arange(count) if goal.entries.nodes is None else sample_rows(count)


def watch_sensors(case: Case, materials: UncertainMaterials, share: float) -> Watched:
    """How accurate the model must be for the readings: to this `share` of their noise."""
    sensors, parts = case.inputs.sensors, [case.sensors]
    tolerances = [share * sensors.noise]
    if case.gauge_shares:
        parts.append(case.sensor_rates)
        tolerances.append(share * sensors.noise * case.scheme.step)
    if owners := materials.moving.owners:
        parts.append(materials.moving.rows)
        tolerances.append(_BESIDE_A_SENSOR * share * sensors.noise[owners])
    return Watched(stacked(parts), np.concatenate(tolerances), summed=True)


def watch_goal(case: Case, goal: Goal) -> Watched:
    """How accurate the model must be for `goal`."""
    picks = watched_entries(goal)
    only_at_start = not isinstance(goal.time, str) and not goal_times(case, goal).any()
    if only_at_start and case.config.start.mean != "steady":
        picks = picks[:0]  # the shapes alone give it, exactly
    earliest = max(_first_asked(case, goal), _most_early_steps(case, goal))
    share = _LEAST_REGION_TOLERANCE if _most_early_steps(case, goal) else _GOAL_TOLERANCE
    tolerance = np.full(goal.entries.count, share * case.inputs.sensors.least_noise)
    return Watched(goal.entries.rows, tolerance, earliest=earliest).only(picks)


def _first_asked(case: Case, goal: Goal) -> float:
    """The first instant after t = 0, in steps, at which a model may be asked for `goal`."""
    positions = case.scheme.positions(goal_times(case, goal))
    if goal.entries.nodes is None or goal.time == "all":
        return 1.0
    if goal.time == "end":
        return _SHORTEST_RECORD * positions[-1]
    return float(positions[positions > 0].min(initial=np.inf))


def _most_early_steps(case: Case, goal: Goal) -> int:
    """The step before which `goal` may be taken on the whole mesh; 0 if it may not be at all."""
    config = case.config
    if goal.entries.nodes is None or config.steady or not config.start.has_field:
        return 0
    # Those steps hold for one value of the materials. The paper's problem has a route of its own,
    # and a reduced model only for what needs the state: other clocks, and tracking.
    if config.is_initial_field_problem or config.has_parameters:
        return 0
    wanted = _EARLY_STEPS[goal.time if isinstance(goal.time, str) else "stated"]
    return min(wanted, max(_EARLY_VALUES // goal.entries.count, min(_EARLY_STEPS.values())))


@dataclass(frozen=True)
class EarlyDemand:
    """The steps at which a region is taken on the whole mesh.

    Attributes:
        steps: Ascending; not all 0.
        at_start: Whether the config's own record has it at an instant before step 1.
        within_first_step: Whether any record may have it between the steps 0 and 1.
        with_spectrum: Whether it has a single instant, so that its eigenvalues are reported.
    """

    steps: Indices
    at_start: bool
    within_first_step: bool
    with_spectrum: bool


def early_demand(case: Case, goal: Goal, first_sound: float) -> EarlyDemand | None:
    """What `goal` needs besides a basis that is accurate for it from the step `first_sound` on."""
    first_asked = _first_asked(case, goal)
    if first_asked >= _most_early_steps(case, goal):
        return None
    times, steps = goal_times(case, goal), np.arange(int(first_sound))
    at_start = bool(times[0] < case.scheme.step)
    if goal.time == "end":
        steps = steps[0 if at_start else max(int(first_asked), 1) :]
    elif goal.time != "all":
        steps = np.intersect1d(steps, Instants(case.scheme, times).steps)
    if not steps.any():
        return None
    return EarlyDemand(
        steps=steps,
        at_start=at_start,
        within_first_step=steps[0] == 0 and (goal.time == "all" or first_asked < 1),
        with_spectrum=goal.time != "all" and len(times) == 1,
    )


def _fresh_starts(case: Case, fields: Sequence[Unknown]) -> Callable[[int, bool], Array]:
    """Draws of the fields, which reach the parts of a region that neither sensors nor loads do."""

    def draws(rounds: int, run_out: bool) -> Array:
        loads = [np.empty((case.layout.local, 0))]
        for number, unknown in enumerate(fields):
            # The first draws of the initial field lead to its slow modes, which mostly suffice.
            if unknown.enters == "start" and 1 < rounds < _ROUNDS_OF_A_LATE_GOAL and not run_out:
                continue
            count = _FRESH_FIELDS if unknown.enters == "start" else _FRESH_LOADS
            drawn = unknown.effect(
                case.layout.normal(count, FixedStream.FRESH_FIELDS, number, rounds)
            )
            loads.append(case.system.times_mass(drawn) if unknown.enters == "start" else drawn)
        return np.hstack(loads)

    return draws


def most_states(case: Case, starts: int) -> int:
    """The largest basis that fits, for one that grows from so many `starts`.

    Raises:
        InputError: If that is too few.
    """
    vector_bytes = 8 * _BASIS_COPIES * max(case.layout.counts)
    most = min(_MOST_STATES, int(case.plan.available_bytes / vector_bytes))
    rounds = 1 if case.config.steady else _FEWEST_ROUNDS
    if min(rounds * starts, case.layout.size) > most:
        raise InputError(
            f"{starts:,} sensors, inputs and goal entries need a reduced model of at least "
            f"{rounds * starts:,} states, but only {most:,} fit on this mesh. Use fewer of them, "
            "or one uncertain field in place of many heaters.",
            ("sensors",) if 2 * len(case.inputs.sensors.names) > starts else ("heaters",),
        )
    return most

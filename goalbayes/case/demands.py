"""What a case asks of its reduced model: which inputs, which outputs, and how accurately."""

from collections.abc import Callable, Sequence

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.unknowns import Unknown
from goalbayes.config.values import listed
from goalbayes.errors import InputError
from goalbayes.heat.reduced.forcing import Forcing
from goalbayes.heat.reduced.growth import Demands, Watched, sample_rows
from goalbayes.linalg.comm import total
from goalbayes.online.limits import require_few_values

# An error of the readings, in units of their noise, moves no posterior mean by more than as many
# standard deviations.
READINGS_TOLERANCE = 3e-4
# Of the least noise. A goal's posterior may be narrower than the noise by the root of the number
# of readings, and its mean should be right to 1e-3 of that.
_GOAL_TOLERANCE = 1e-5
_PROBES = 4  # draws of each random field that test the model
_FRESH_FIELDS, _FRESH_LOADS = 4, 12  # draws that a cycle adds: of the initial field, of an input
_ROUNDS_OF_A_LATE_GOAL = 12
_PROBE_STREAM, _FRESH_STREAM = 21, 22
# A saved model may meet shorter records, so a goal at their `end` is prepared from this share on.
_SHORTEST_RECORD = 0.05
_RECORDS_AHEAD = 100  # it may meet longer ones too, so errors are summed over so many records

_MOST_STATES = 4000  # the dense algebra on the basis grows with the cube of its size
_FEWEST_ROUNDS = 4  # that any basis takes
_BASIS_COPIES = 5  # arrays of the basis's size that are alive at once


def demands_of(case: Case, unknowns: Sequence[Unknown]) -> Demands:
    """The demands of `case`, whose random fields are among `unknowns`. Collective.

    `watched` holds the sensors, and then each goal.

    Raises:
        InputError: If a steady state is needed and does not exist, or the unknowns are too many.
    """
    system, fields = case.system, [unknown for unknown in unknowns if unknown.is_field]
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
    starts = np.hstack([point_loads(case), starting_loads(case, forcing)])

    for number, unknown in enumerate(fields):
        draws = unknown.effect(case.layout.normal(_PROBES, _PROBE_STREAM, number))
        sizes = np.full(_PROBES, unknown.std / np.sqrt(_PROBES))
        if unknown.enters == "start":
            forcing, shape_sizes = forcing.with_shapes(draws), np.append(shape_sizes, sizes)
        else:
            forcing, drive_sizes = forcing.with_loads(draws), np.append(drive_sizes, sizes)

    sensors = case.inputs.sensors
    watched = [Watched(case.sensors, READINGS_TOLERANCE * sensors.noise, summed=True)]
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
        horizon=_RECORDS_AHEAD * max(last_instant(case) / case.scheme.step, 1.0),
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
    for drive in system.drives:
        if drive.key[0] == "boundaries" and config.boundaries[int(drive.key[1])].convection:
            sinks += drive.vector
    bodies = case.domain.bodies()
    cooled = total(case.domain.comm, [sinks[body.nodes].sum() for body in bodies]) > 0
    if not cooled.all() and config.start.mean == "steady":
        regions = listed(map(repr, bodies[int(np.argmin(cooled))].regions))
        part = f"the separate body of {regions}" if len(bodies) > 1 else "the part"
        other_remedy = "" if config.steady else ", or give prior.mean as a temperature"
        raise InputError(
            f"there is no steady state, since no heat can leave {part}. Give it a boundary with "
            f"convection or a fixed temperature{other_remedy}.",
            ("time",) if config.steady else ("prior", "mean"),
        )
    return bool(cooled.all())


def point_loads(case: Case) -> Array:
    """The rows of the sensors, and of the goals that are not regions, as loads."""
    few = [goal.entries.rows for goal in case.goals.values() if goal.entries.nodes is None]
    return np.hstack([rows.T(np.eye(rows.rows.size)) for rows in (case.sensors, *few)])


def starting_loads(case: Case, forcing: Forcing) -> Array:
    """The loads that the drives and the shapes of `forcing` put on the free nodes."""
    system, held = case.system, forcing.lifts.any(axis=1)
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


def watched_entries(goal: Goal) -> Indices:
    """Which entries of `goal` stand for all."""
    count = goal.entries.count
    return np.arange(count) if goal.entries.nodes is None else sample_rows(count)


def watch_goal(case: Case, goal: Goal) -> Watched:
    """How accurate the model must be for `goal`."""
    positions = case.scheme.positions(goal_times(case, goal))
    later = positions[positions > 0]
    picks = watched_entries(goal)
    if not len(later) and case.config.start.mean != "steady" and not isinstance(goal.time, str):
        picks = picks[:0]  # the shapes alone give it, exactly
    earliest = later[0] if len(later) else np.inf
    if goal.entries.nodes is None or goal.time == "all":
        earliest = 1.0
    elif goal.time == "end":
        earliest = _SHORTEST_RECORD * positions[-1]
    tolerance = np.full(goal.entries.count, _GOAL_TOLERANCE * case.inputs.sensors.noise.min())
    return Watched(goal.entries.rows, tolerance, earliest=earliest).only(picks)


def _fresh_starts(case: Case, fields: Sequence[Unknown]) -> Callable[[int, bool], Array]:
    """Draws of the fields, which reach the parts of a region that neither sensors nor loads do."""

    def draws(rounds: int, run_out: bool) -> Array:
        loads = [np.empty((case.layout.local, 0))]
        for number, unknown in enumerate(fields):
            # The first draws of the initial field lead to its slow modes, which mostly suffice.
            if unknown.enters == "start" and 1 < rounds < _ROUNDS_OF_A_LATE_GOAL and not run_out:
                continue
            count = _FRESH_FIELDS if unknown.enters == "start" else _FRESH_LOADS
            drawn = unknown.effect(case.layout.normal(count, _FRESH_STREAM, number, rounds))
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

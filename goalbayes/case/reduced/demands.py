"""What a case asks of its reduced model: which inputs, which outputs, and how accurately."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.sensor_rows import stacked
from goalbayes.case.steady_state import has_steady_state, require_steady_start
from goalbayes.case.unknowns import Unknown
from goalbayes.errors import InputError
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.reduced.accuracy import Responses, lag_before
from goalbayes.heat.reduced.error_budget import (
    GOAL_TOLERANCE,
    MOVED_SENSOR_SLACK,
    READINGS_TOLERANCE,
    USUAL_STD,
    std_bound,
)
from goalbayes.heat.reduced.forcing import Forcing
from goalbayes.heat.reduced.growth import Demands, Watched, sample_rows
from goalbayes.online.reduced.limits import require_few_values
from goalbayes.streams import FixedStream

_PROBES = 4  # draws of each random field that test the model
_FRESH_FIELDS, _FRESH_LOADS = 4, 12  # draws that a cycle adds: of the initial field, of an input
_ROUNDS_OF_A_LATE_GOAL = 12
# A saved model may meet shorter records, so a goal at their `end` is prepared from this share on.
_SHORTEST_RECORD = 0.05
_RECORDS_AHEAD = 100  # it may meet longer ones too, so errors are summed over so many records

_EARLY_STEPS = 4  # for a region at one instant; see `most_early_steps`
_EARLY_VALUES = 100_000  # steps × entries, which are stored: a larger region takes fewer steps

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
        InputError: As `require_reducible`.
    """
    system, fields = system or case.system, [unknown for unknown in unknowns if unknown.is_field]
    require_reducible(case, unknowns)
    forcing = Forcing.of(system.drives, case.layout.local)
    drive_stds, shape_stds = np.zeros(len(system.drives)), np.zeros(forcing.shapes.shape[1])
    for unknown in unknowns:
        if unknown.drive is not None and not unknown.is_field:
            drive_stds[unknown.drive] += unknown.std
        elif unknown.enters == "start" and not unknown.is_field:
            forcing = forcing.with_shapes(unknown.effect(np.eye(unknown.effect.columns.size)))
            shape_stds = np.append(shape_stds, [unknown.std] * unknown.effect.columns.size)
    starts = np.hstack([point_loads(case), starting_loads(case, system, forcing)])
    if fields and materials.moving.owners:  # a sensor that moves sees more of a rough field
        starts = np.hstack([starts, materials.moving.slopes])

    for number, unknown in enumerate(fields):
        draws = unknown.effect(case.layout.normal(_PROBES, FixedStream.FIELD_PROBES, number))
        stds = np.full(_PROBES, unknown.std / np.sqrt(_PROBES))
        if unknown.enters == "start":
            forcing, shape_stds = forcing.with_shapes(draws), np.append(shape_stds, stds)
        else:
            forcing, drive_stds = forcing.with_loads(draws), np.append(drive_stds, stds)
    drive_sizes = drive_stds.copy()
    for index, drive in enumerate(system.drives):
        drive_sizes[index] += np.abs((drive.signal - drive.zero).values).max()

    watched = [watch_sensors(case, materials, READINGS_TOLERANCE)]
    watched += [watch_goal(case, goal) for goal in case.goals.values()]
    regions_need_fields = fields and any(
        goal.entries.nodes is not None and len(watch.tolerance)
        for goal, watch in zip(case.goals.values(), watched[1:], strict=True)
    )
    demands = Demands(
        forcing=forcing,
        drive_sizes=drive_sizes,
        shape_sizes=shape_stds,
        starts=starts,
        watched=watched,
        scheme=None if case.config.steady else case.scheme,
        horizon=horizon_of(case),
        settles=has_steady_state(case),
        most_vectors=most_states(case),
        fresh_starts=_fresh_starts(case, fields) if regions_need_fields else None,
    )
    if case.config.has_parameters:  # they widen the posterior, in ways that no response shows
        return demands
    return replace(demands, tighten=partial(_tightened, case, demands, drive_stds))


def require_reducible(case: Case, unknowns: Sequence[Unknown]) -> None:
    """Refuse a case that lacks the steady state it needs, or is too large. Collective."""
    require_steady_start(case)
    require_room_for_basis(case)
    for goal in case.goals.values():
        require_few_values(goal.name, goal.entries.count, len(goal_times(case, goal)), goal.key)
    for unknown in unknowns:
        if unknown.entries and unknown.correlation_time:
            count = unknown.entries.count
            require_few_values(unknown.name, count, len(case.inputs.times), unknown.key)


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
        tolerances.append(MOVED_SENSOR_SLACK * share * sensors.noise[owners])
    return Watched(stacked(parts), np.concatenate(tolerances), summed=True)


def watch_goal(case: Case, goal: Goal) -> Watched:
    """How accurate the model must be for `goal`."""
    picks = watched_entries(goal)
    only_at_start = not isinstance(goal.time, str) and not goal_times(case, goal).any()
    if only_at_start and case.config.start.mean != "steady":
        picks = picks[:0]  # the shapes alone give it, exactly
    earliest = 1.0
    if goal.entries.nodes is not None:
        earliest = max(first_asked(case, goal), most_early_steps(case, goal))
    std = np.full(goal.entries.count, USUAL_STD * case.inputs.sensors.least_noise)
    return Watched(goal.entries.rows, GOAL_TOLERANCE * std, earliest=earliest).only(picks)


def _tightened(
    case: Case, demands: Demands, drive_stds: Array, responses: Responses, lags: Array
) -> list[Array]:
    """Tolerances for the watched, from how far the unknowns move each when it is asked for."""
    driven = responses.to_drives**2 @ drive_stds**2
    if case.config.start.mean == "steady":  # the inputs have then acted for ever
        driven = driven[-1]
    of_sensors, *of_goals = demands.split(
        np.sqrt(driven + responses.to_shapes**2 @ demands.shape_sizes**2)
    )
    sensors, step = case.inputs.sensors, case.scheme.step
    in_record = of_sensors[: lag_before(lags, case.inputs.times[-1] / step) + 1]
    signal = float((in_record[:, : len(sensors.noise)] / sensors.noise).max(initial=0.0))
    tolerances = [demands.watched[0].tolerance]
    for goal, prior_std in zip(case.goals.values(), of_goals, strict=True):
        last = lag_before(lags, goal_times(case, goal)[-1] / step)
        first = min(lag_before(lags, first_asked(case, goal)), last)
        least = prior_std[first : last + 1].min(axis=0)
        tolerances.append(GOAL_TOLERANCE * std_bound(least, signal, sensors.least_noise))
    return tolerances


def first_asked(case: Case, goal: Goal) -> float:
    """The first instant after t = 0, in steps, at which a model may be asked for `goal`."""
    positions = case.scheme.positions(goal_times(case, goal))
    if goal.time == "all":
        return 1.0
    if goal.time == "end":
        return _SHORTEST_RECORD * positions[-1]
    return float(positions[positions > 0].min(initial=np.inf))


def most_early_steps(case: Case, goal: Goal) -> int:
    """The step before which `goal` may be taken on the whole mesh; 0 if it may not be at all.

    Taking n steps there costs in proportion to n. The basis then needs only the modes that outlast
    them, about 1/n as many on a surface, and each of the goal's m instants costs the square of its
    size. The sum of n and m/n² is least where n grows with the cube root of m.
    """
    config = case.config
    if goal.entries.nodes is None or config.steady or not config.start.has_field:
        return 0
    # Those steps hold for one value of the materials. The paper's problem has a route of its own,
    # and a reduced model only for what needs the state: other clocks, and tracking.
    if config.is_initial_field_problem or config.has_parameters:
        return 0
    cheapest = round(_EARLY_STEPS * len(goal_times(case, goal)) ** (1 / 3))
    return min(cheapest, max(_EARLY_VALUES // goal.entries.count, _EARLY_STEPS))


def _fresh_starts(case: Case, fields: Sequence[Unknown]) -> Callable[[int, bool], Array]:
    """Draws of the fields, which reach the parts of a region that neither sensors nor loads do."""

    def draws(rounds: int, run_out: bool) -> Array:
        loads = [np.empty((case.layout.local, 0))]
        for number, unknown in enumerate(fields):
            # The first draws of the initial field lead to its slow modes, which mostly suffice.
            if unknown.enters == "start" and 1 < rounds < _ROUNDS_OF_A_LATE_GOAL and not run_out:
                continue
            count = _FRESH_FIELDS if unknown.enters == "start" else _FRESH_LOADS
            white = case.layout.normal(count, FixedStream.FRESH_FIELDS, number, rounds)
            drawn = unknown.effect(white)
            loads.append(case.system.times_mass(drawn) if unknown.enters == "start" else drawn)
        return np.hstack(loads)

    return draws


def most_states(case: Case) -> int:
    """The largest basis that fits."""
    vector_bytes = 8 * _BASIS_COPIES * max(case.layout.counts)
    return min(_MOST_STATES, int(case.plan.available_bytes / vector_bytes))


def require_room_for_basis(case: Case) -> None:
    """Refuse a case whose basis would not fit even after its first rounds. It assembles nothing."""
    few = [goal.entries.count for goal in case.goals.values() if goal.entries.nodes is None]
    starts = len(case.inputs.sensors.names) + len(case.config.inputs()) + sum(few)
    rounds, most = 1 if case.config.steady else _FEWEST_ROUNDS, most_states(case)
    if min(rounds * starts, case.layout.size) > most:
        raise InputError(
            f"{starts:,} sensors, inputs and goal entries need a reduced model of at least "
            f"{rounds * starts:,} states, but only {most:,} fit on this mesh. Use fewer of them, "
            "or one uncertain field in place of many heaters.",
            ("sensors",) if 2 * len(case.inputs.sensors.names) > starts else ("heaters",),
        )

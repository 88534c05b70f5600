"""Simulations of a nonlinear case on its whole mesh: at the means, or with given unknowns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.nonlinear.assembly import Assembly
from goalbayes.heat.nonlinear.stepper import EXACT
from goalbayes.inference import kalman
from goalbayes.inference.extended.space import WhiteNoise
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.nonlinear.dynamics import Course, HeatSteps
from goalbayes.online.nonlinear.mode import Search, steps_for
from goalbayes.online.nonlinear.part import Departures
from goalbayes.online.nonlinear.priors import Priors
from goalbayes.online.nonlinear.ranges import Ranges
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.reduced.smoothing import Smoothing

_MANY_STATES = 2000
_OF_MANY_STATES = 1e-7  # K: the tolerance of a stage, since each further digit costs a sparse solve
_LEAST_STD = 0.1  # of the least noise: no smaller standard deviation of a result counts


@dataclass(frozen=True)
class Outcome:
    """What a simulation gives.

    Attributes:
        readings: Without the sensors' errors, (times, sensors).
        goals: The entries of each, (its times, entries).
        snapshots: x̃ without the sensors' states, (any, r + s).
    """

    readings: Array
    goals: dict[str, Array]
    snapshots: Array


def outcome_of(
    model: HeatModel,
    departures: Departures,
    times: Array,
    snapshots: int = 0,
    tolerance: float | None = None,
) -> Outcome:
    """Simulate `model` with its own inputs.

    Args:
        model: A nonlinear one.
        departures: Its unknowns.
        times: Of the readings.
        snapshots: About how many to keep. Half crowd towards the start, where most changes.
        tolerance: Of each stage, in K.
    """
    dynamics, place = HeatSteps(model, tolerance or _tolerance(model)), LinearModel(model).positions
    steps, half = len(departures.processes) - 1, snapshots // 2
    kept = np.unique(np.append(np.geomspace(1, steps, half), np.linspace(0, steps, half)).round())
    wanted = [
        place(times),
        kept,
        *(place(goal.times(times)[: 1 if model.steady else None]) for goal in model.goals),
    ]
    positions, equation = np.unique(np.concatenate(wanted)), dynamics.equation
    counts = [np.bincount(positions.searchsorted(own), minlength=len(positions)) for own in wanted]
    found: list[list[Array]] = [[] for _ in wanted]
    signals, heat = [item.signal for item in model.inputs], equation.heat_rows

    def seen(number: int, instant: Course) -> Array:
        if number == 0:
            return dynamics.readings(instant.states)[0]
        if number == 1:
            return np.delete(equation.extended(*instant)[0][0], slice(heat, equation.size))
        return model.reference + model.goals[number - 2].rows @ instant.states[0, :heat]

    for index, instant in enumerate(dynamics.instants(departures, signals, positions)):
        for number in (number for number, own in enumerate(counts) if own[index]):
            found[number] += [seen(number, instant)] * counts[number][index]
    readings, extended, *goals = map(np.array, found)
    return Outcome(readings, dict(zip((g.name for g in model.goals), goals, strict=True)), extended)


def error_in_stds(
    model: HeatModel, departures: Departures, log: Log, exact: Outcome, noise: float
) -> float:
    """How far the error of `model` moves a result in its std, or the readings in their noise.

    Args:
        model: A reduced one, or one with longer steps.
        departures: The unknowns of a simulation.
        log: A record, of which only the times and the gaps matter.
        exact: What a better model gives for that simulation.
        noise: The least, in K.
    """
    own = outcome_of(model, departures, log.times)
    smoothing = Smoothing(Search.of(model, log).tangent(departures), log, with_priors=False)
    missed, record = exact.readings - own.readings, smoothing.record
    smoother = smoothing.smoother.with_record(replace(record, values=0 * record.values - missed))
    queries = [kalman.Query(each.outputs, each.positions) for each in smoothing.quantities]
    errors = [np.sqrt(np.mean((missed / model.noise) ** 2, axis=0)).max()]
    answers = smoother.smooth(queries, priors=False).answers
    for quantity, answer in zip(smoothing.quantities, answers, strict=True):
        shift, std = answer.mean, np.sqrt(answer.variance)
        if quantity.name in exact.goals:
            shift = shift + exact.goals[quantity.name] - own.goals[quantity.name]
            std = np.maximum(std, _LEAST_STD * noise)
        errors.append(np.abs(shift / std).max())
    return float(max(errors))


def drawn(
    model: HeatModel, times: Array, generator: np.random.Generator, share: float = 1.0
) -> tuple[Array, Priors, WhiteNoise]:
    """A `share` of a draw from the prior: θ, the model's unknowns at that θ, and their noise."""
    theta = np.zeros(0)
    if parameters := model.materials:
        white = generator.standard_normal(len(parameters.names))
        theta = parameters.prior.centre + share * parameters.prior_root @ white
    priors = Priors(model.at(theta), steps_for(model, times))
    return theta, priors, priors.alone.zeros().towards(priors.alone.drawn(1, generator), share)


class MeanSimulation:
    """`case` with every uncertain value at its mean. Rank 0 steps it. Methods are collective.

    Attributes:
        readings: Those that `states` has passed, each (sensors,).
    """

    def __init__(self, case: Case) -> None:
        self._case, self._assembly = case, Assembly(case)
        self._model = model = self._assembly.model(with_unknowns=False)
        self._dynamics = HeatSteps(model, _tolerance(model))
        self._extremes: list[Array] = []
        self.readings: list[Array] = []

    def states(self, times: Array) -> Iterator[Array]:
        """The state less the reference, (this rank's entries, 1): first at 0, and then at `times`.

        Raises:
            ConvergenceError: If a step has no solution.
        """
        case, model, dynamics = self._case, self._model, self._dynamics
        departures = dynamics.at_prior_mean(steps_for(model, times))
        signals, of_readings = [item.signal for item in model.inputs], self._reading_times
        instants = dynamics.instants(
            departures, signals, model.scheme.positions(np.append(0, times))
        )
        for time in (None, *times):
            states = on_root(case.domain.comm, lambda: next(instants).states)
            self.readings += [dynamics.readings(states)[0]] * np.count_nonzero(of_readings == time)
            seen = np.vstack([*self._extremes, dynamics.equation.temperatures(states)])
            self._extremes = [seen.min(axis=0), seen.max(axis=0)]
            yield states[0, self._own_entries, None]

    def warnings(self) -> list[str]:
        """Of the ranges that were left."""
        return list(Ranges(self._model).warnings(np.array(self._extremes)).values())

    @cached_property
    def _reading_times(self) -> Array:
        return LinearModel(self._model).instants(self._case.inputs.times)

    @cached_property
    def _own_entries(self) -> Indices:
        return np.argsort(self._assembly.order)[self._case.layout.rows]


def _tolerance(model: HeatModel) -> float:
    return _OF_MANY_STATES if len(model.projection.loads) > _MANY_STATES else EXACT

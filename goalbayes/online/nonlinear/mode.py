"""The mode of a nonlinear model's unknowns, given its parameters, and the tangent there.

The cost is half the sum of the squares of the white noise and of the residuals. The smoother of a
tangent gives the least of that tangent's cost, which is a step of Gauss and Newton.

The search for the parameters θ needs the evidence at many θ near one another. They share an
`Anchor`: each θ is simulated, but takes the anchor's sensitivities. That leads to the joint mode of
θ and the unknowns. But where a process drives the equation, the readings fix so many of its values
that the volume which they leave matters too. Then each θ follows the mode by one step, and gets the
tangent there.
"""

import hashlib
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.inference.extended.space import WhiteNoise
from goalbayes.online.nonlinear.dynamics import Course, HeatSteps
from goalbayes.online.nonlinear.part import Anchor, Departures
from goalbayes.online.nonlinear.priors import Priors
from goalbayes.online.nonlinear.tangent import TangentModel, between_steps
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log

_TOLERANCE = 1e-5  # of the cost: the mode to within 0.005 standard deviations, before a last step
_AMONG_JUMPS = 0.02  # the same where latent heat makes the cost rough on that scale
_AT_A_KINK = 1e-3  # a step that had to be cut, and gained less than this, ends the search
_MOST_ITERATIONS, _MOST_CUTS = 100, 12
_MOST_NUMBERS = 10**8  # of the sensitivities. The smoother needs about five times as many.
_GOOD_SHARE = 0.25  # of the gain that the tangent promises
# Far from the mode, the noise is taken to be as large as the residuals over this, and shrinks by
# at least as much in each step. So the readings' coarse features are fitted first.
_COOLING = 4.0


def linearised(model: HeatModel, log: Log) -> LinearModel:
    """`model` as a linear one. If it is not, that is its tangent at the mode for `log`.

    Raises:
        ConvergenceError: If it cannot be simulated.
    """
    if model.nonlinear is None:
        return LinearModel(model)
    search, anchor = Search.of(model, log), model.nonlinear.anchor
    if anchor is None or anchor.record != _digest(model, log):
        return search.mode(None)[0]
    if anchor.follows:
        first = search.tangent(anchor.departures)
        return search.tangent(search.priors.departures(first.smoother(first.record_of(log)).mean))
    dynamics, departures = search.dynamics, anchor.departures
    states = dynamics.at_steps(dynamics.simulate(departures, log.signals))
    return TangentModel(
        model, dynamics, search.priors, departures, states, anchor.sensitivities, anchor.caused
    )


def anchored(model: HeatModel, log: Log, theta: Array | None = None) -> HeatModel:
    """`model` with the anchor for `log`, if it is nonlinear.

    Args:
        model: The model. The search starts from its own anchor, if it has one.
        log: The record.
        theta: The parameters at which to find it anew. By default they stay where they stand, and
            an anchor that is for `log` already is kept.

    Raises:
        ConvergenceError: If the model cannot be simulated.
    """
    if (part := model.nonlinear) is None:
        return model
    before, record = part.anchor, _digest(model, log)
    if theta is None and before and before.record == record:
        return model
    search = Search.of(model if theta is None else model.at(theta), log)
    tangent, iterations, shortfall = search.mode(before.departures if before else None)
    anchor = Anchor(
        record=record,
        departures=tangent.departures,
        sensitivities=tangent.sensitivities,
        caused=tangent.caused,
        iterations=iterations + (before.iterations if before else 0),
        shortfall=shortfall,
        follows=bool(model.materials and search.dynamics.processes),
    )
    return replace(model, nonlinear=replace(part, anchor=anchor))


def steps_for(model: HeatModel, times: Array) -> int:
    """How many a nonlinear `model` takes, for its goals and for readings at these `times`."""
    assert model.nonlinear is not None
    last = 0.0 if model.steady else max(times[-1], model.nonlinear.horizon)
    return max(math.ceil(model.scheme.positions(np.array([last]))[0]), 1)


class _Trial(NamedTuple):
    """One simulation, with the sum of the squares of its residuals in units of the noise."""

    white: WhiteNoise
    departures: Departures
    course: Course
    misfit: float

    def cost(self, inflation: float) -> float:
        return (self.white.squares + self.misfit / inflation**2) / 2


@dataclass(frozen=True)
class Search:
    """A nonlinear model and a record.

    Attributes:
        dynamics: The model's.
        priors: Its unknowns.
        log: The record, with gaps for the readings that are not in use.
    """

    dynamics: HeatSteps
    priors: Priors
    log: Log

    @classmethod
    def of(cls, model: HeatModel, log: Log) -> "Search":
        """For `model` and `log`.

        Raises:
            InputError: If the record has too many steps for its tangent to be held.
        """
        in_use = replace(log, readings=np.where(model.in_use(log.times), log.readings, np.nan))
        dynamics, steps = HeatSteps(model), steps_for(model, log.times)
        size = dynamics.equation.size
        most = _MOST_NUMBERS // (size * (1 + dynamics.constants + size * bool(dynamics.processes)))
        if steps > most:
            raise InputError(
                f"The record takes {steps:,} steps, and a nonlinear model of this size holds at "
                f"most {most:,}. Use a longer time.step or a shorter record, or follow it with "
                "`goalbayes track`."
            )
        return cls(dynamics, Priors(model, steps), in_use)

    def tangent(self, departures: Departures) -> TangentModel:
        """That at `departures`."""
        course = self.dynamics.simulate(departures, self.log.signals)
        return TangentModel.along(self.dynamics, self.priors, departures, course)

    def readings(self, white: WhiteNoise, course: Course) -> Array:
        """Those of the `course` of `white`, with the sensors' errors but without noise."""
        positions = LinearModel(self.dynamics.model).positions(self.log.times)
        states = between_steps(self.dynamics.at_steps(course), positions)
        errors = self.priors.alone.values(self.priors.errors, positions, white)[:, :, 0]
        return self.dynamics.readings(states) + errors

    def mode(self, start: Departures | None) -> tuple[TangentModel, int, float]:
        """The tangent at the mode, the number of iterations, and the `Anchor.shortfall`.

        Args:
            start: Departures that are near it, for any number of steps.
        """
        count, inflation = np.count_nonzero(~np.isnan(self.log.readings)), 1.0
        if (best := start and self._step_from(start)) is None:
            best, inflation = self._trial(self.priors.alone.zeros()), math.inf
        iteration, is_stuck, part = 0, False, self.dynamics.model.nonlinear
        tolerance = _AMONG_JUMPS if part and part.has_jumps else _TOLERANCE
        while True:
            tangent = TangentModel.along(self.dynamics, self.priors, best.departures, best.course)
            if not count:
                return tangent, 0, 0.0
            iteration, record = iteration + 1, tangent.record_of(self.log)
            inflation = max(min(inflation, math.sqrt(best.misfit / count)) / _COOLING, 1.0)
            smoother = tangent.smoother(replace(record, noise=inflation * record.noise))
            shortfall = best.cost(inflation) - smoother.chi_square / 2
            is_over = shortfall < tolerance or is_stuck or iteration >= _MOST_ITERATIONS
            if is_over and inflation == 1:
                return tangent, iteration, shortfall
            better, share = self._line_search(best, smoother.mean, shortfall, inflation)
            gain = best.cost(inflation) - better.cost(inflation)
            is_stuck = inflation == 1 and share < 1 and gain < max(_AT_A_KINK, tolerance)
            best = better

    def _step_from(self, start: Departures) -> _Trial | None:
        """Departures tell nothing of their own prior cost, so the first step is taken blind."""
        rows = np.minimum(np.arange(self.priors.steps + 1), len(start.processes) - 1)
        with suppress(ConvergenceError):
            tangent = self.tangent(start._replace(processes=start.processes[rows]))
            return self._trial(tangent.smoother(tangent.record_of(self.log)).mean)
        return None

    def _trial(self, white: WhiteNoise) -> _Trial:
        departures = self.priors.departures(white)
        course = self.dynamics.simulate(departures, self.log.signals)
        residuals = (self.log.readings - self.readings(white, course)) / self.dynamics.model.noise
        return _Trial(white, departures, course, float(np.nansum(residuals**2)))

    def _line_search(
        self, start: _Trial, target: WhiteNoise, promised: float, inflation: float
    ) -> tuple[_Trial, float]:
        """The best that is found on the way to `target`, and the share of that way."""
        best, share, before = (start, 0.0), 1.0, start.cost(inflation)
        for _ in range(_MOST_CUTS):
            try:
                trial = self._trial(start.white.towards(target, share))
            except ConvergenceError:
                share /= 4
                continue
            gain = before - trial.cost(inflation)
            if trial.cost(inflation) < best[0].cost(inflation):
                best = trial, share
            if gain > _GOOD_SHARE * promised * share * (2 - share) or promised < _TOLERANCE:
                break
            # To the least of the parabola that has the tangent's slope, but not too far back.
            share *= max(promised * share / (2 * promised * share - gain), 0.2)
        return best


def _digest(model: HeatModel, log: Log) -> bytes:
    digest = hashlib.sha1(np.where(model.in_use(log.times), log.readings, np.nan).tobytes())
    for array in (log.times, *(part for s in log.signals for part in (s.times, s.values))):
        digest.update(array.tobytes())
    return digest.digest()

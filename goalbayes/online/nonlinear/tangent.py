"""A nonlinear model, linearised about one simulation: the paper's problem again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices
from goalbayes.heat.physics import Signal
from goalbayes.inference import kalman
from goalbayes.inference.extended import loops
from goalbayes.inference.extended.smoother import DenseSmoother
from goalbayes.inference.extended.space import VaryingSpace, step_shares
from goalbayes.online.nonlinear.dynamics import Course, HeatSteps
from goalbayes.online.nonlinear.part import Departures, Sensitivities
from goalbayes.online.nonlinear.priors import Priors
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import Log, ReducedUnknown

_UNROLLED_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class TangentModel(LinearModel):
    """Its states are those of the simulation, plus the sensitivities × (unknowns − `departures`).

    It holds for the inputs of that simulation alone, so its methods ignore their `signals`.

    Attributes:
        dynamics: Those of the model.
        priors: Its unknowns.
        departures: Their values in the simulation.
        states: Its states, (steps + 1, N).
        sensitivities: Along it, or along one nearby.
        caused: The sensitivities × `departures`, (steps + 1, N).
    """

    dynamics: HeatSteps
    priors: Priors
    departures: Departures
    states: Array
    sensitivities: Sensitivities
    caused: Array

    @classmethod
    def along(
        cls, dynamics: HeatSteps, priors: Priors, departures: Departures, course: Course
    ) -> "TangentModel":
        """About the `course` of these `departures`."""
        found, states = dynamics.sensitivities(course, departures), dynamics.at_steps(course)
        caused = _caused(found, departures)
        return cls(dynamics.model, dynamics, priors, departures, states, found, caused)

    def moved(self, departures: Departures, signals: Sequence[Signal]) -> "TangentModel":
        """About the simulation of other `departures`, but with the same sensitivities."""
        states = self.dynamics.at_steps(self.dynamics.simulate(departures, signals))
        caused = _caused(self.sensitivities, departures)
        return replace(self, departures=departures, states=states, caused=caused)

    @cached_property
    def space(self) -> VaryingSpace:  # type: ignore[override]
        """The dynamics of the departures from `prior_mean`."""
        return self.priors.space(self.sensitivities)

    def temperatures(self, on_basis: Array) -> kalman.Outputs:
        """See `LinearModel`."""
        return temperature_outputs(self.priors, on_basis)

    @cached_property
    def sensors(self) -> kalman.Outputs:
        """See `LinearModel`."""
        return sensor_outputs(self.priors)

    def values(self, unknown: ReducedUnknown) -> kalman.Outputs:
        """See `LinearModel`."""
        return self.priors.outputs(len(unknown.values), [(unknown, unknown.values)])

    def prior_mean(self, on_basis: Array, times: Array, signals: Sequence[Signal]) -> Array:
        """See `LinearModel`. It is that of the tangent, and not of a simulation."""
        states = self._at(times)[:, : self.dynamics.equation.heat_rows]
        return self.model.reference + states @ on_basis.T

    def expected(self, times: Array, signals: Sequence[Signal]) -> Array:
        """The same for the readings."""
        return self.dynamics.readings(self._at(times))

    def smoother(self, record: kalman.Record) -> DenseSmoother:
        """See `LinearModel`."""
        return DenseSmoother(self.space, record)

    def record_of(self, log: Log) -> kalman.Record:
        """`log` for the filter."""
        return self.record(log, self.expected(log.times, log.signals))

    def unrolled(self, outputs: kalman.Outputs, weights: csr_array, edges: Indices) -> Array:
        """See `LinearModel`."""
        space, run_count = self.space, len(edges) - 1
        (processes, constants), positions = (
            space.initial_processes.shape,
            np.unique(weights.indices),
        )
        runs = np.repeat(np.arange(run_count), np.diff(edges))
        shares, size = 1 / np.sqrt(np.diff(edges))[runs], constants + processes * run_count
        rows = np.empty((len(outputs), weights.shape[0], size))
        for first in range(0, size, _UNROLLED_AT_ONCE):
            columns = np.eye(size, min(_UNROLLED_AT_ONCE, size - first), -first)
            white = space.zeros(columns.shape[1])._replace(constants=columns[:constants])
            of_runs = columns[constants:].reshape(processes, run_count, columns.shape[1])
            white.fresh[: len(runs)] = shares[:, None, None] * of_runs.swapaxes(0, 1)[runs]
            for entry, values in enumerate(
                space.values(outputs, 1.0 * positions, white).swapaxes(0, 1)
            ):
                rows[entry, :, first : first + _UNROLLED_AT_ONCE] = weights[:, positions] @ values
        return rows

    def _at(self, times: Array) -> Array:
        return between_steps(self.states - self.caused, self.positions(times))


def temperature_outputs(priors: Priors, on_basis: Array) -> kalman.Outputs:
    """The functionals whose values on the model's r states are `on_basis`."""
    modes = np.pad(on_basis, ((0, 0), (0, len(priors.model.sensors))))
    return replace(priors.outputs(len(on_basis), []), modes=modes)


def sensor_outputs(priors: Priors) -> kalman.Outputs:
    """The readings, with the offsets and the drift but without the noise."""
    assert priors.model.instruments is not None
    gains = priors.model.instruments.gains
    own_states = np.eye(len(gains), priors.size, priors.size - len(gains))
    return replace(priors.errors, modes=gains[:, None] * own_states)


def between_steps(states: Array, positions: Array) -> Array:
    """`states`, which are given at each step, at these `positions`."""
    steps, shares = step_shares(positions, len(states) - 1)
    return states[steps] + shares[:, None] * (states[steps + 1] - states[steps])


def _caused(sensitivities: Sensitivities, departures: Departures) -> Array:
    caused, values = sensitivities.of_constants @ departures.constants, departures.processes
    if not values.size:
        return caused
    by_processes, by_states = np.split(sensitivities.of_steps, [2 * values.shape[1]], axis=2)
    pushes = by_processes @ np.hstack([values[:-1], values[1:]])[:, :, None]
    paths = np.ones((len(values), caused.shape[1] + 1, 1))  # the last entry carries the pushes
    paths[0, :-1, 0] = sensitivities.at_start @ values[0]
    loops.run_paths(np.ascontiguousarray(np.dstack([by_states, pushes])), paths)
    return caused + paths[:, :-1, 0]

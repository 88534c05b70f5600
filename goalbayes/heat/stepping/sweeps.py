"""The heat model by time stepping: simulations, and G and its adjoint for the matrix-free route."""

import logging
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.stepping.timing import Instants
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.solvers.solver import Solver

_log = logging.getLogger(__name__)


class Sweeps:
    """Steps from t = 0 to the last of `instants`. States are blocks, (this rank's nodes, count).

    Args:
        system: M x′ + K x = f, with its fixed temperatures.
        instants: The times of the readings, and the scheme.
    """

    def __init__(self, system: HeatSystem, instants: Instants) -> None:
        self._system, self._instants, self._scheme = system, instants, instants.scheme

    @cached_property
    def _solver(self) -> Solver:
        return self._system.shifted_solver(self._scheme.shift)

    def _free_stage(self, state: Array, _fraction: float) -> Array:
        """(M + γΔt K)⁻¹ M."""
        return self._solver.solve(self._system.times_mass(state))

    def _adjoint_stage(self, state: Array, _fraction: float) -> Array:
        """Its transpose. A step is a polynomial in the stage, so this gives the step's too."""
        return self._system.times_mass(self._solver.solve(state.copy()))

    def _forced_stage(self, step: int, state: Array, fraction: float) -> Array:
        """A stage with the heat inputs. The `lift` carries the fixed temperatures."""
        system, shift = self._system, self._scheme.shift
        time = (step + fraction) * self._scheme.step
        lift = system.lifts.at(time)
        load = system.times_mass(state - lift) + shift * system.loads.at(time)
        if system.lifts.signals:
            load -= shift * system.times_stiffness(lift)
        return self._solver.solve(load) + lift

    def _march(self, state: Array, *, forced: bool) -> Iterator[Array]:
        """The state at each step that the instants need."""
        self._system.solvers.counts["sweeps"] += state.shape[1]
        done, last = 0, self._instants.steps[-1]
        for wanted in self._instants.steps:
            for step in range(done, wanted):
                _log.info("Time step %d of %d", step + 1, last, extra={"progress": True})
                stage = partial(self._forced_stage, step) if forced else self._free_stage
                state = self._scheme.advance(stage, state)
            done = wanted
            yield state

    def states(self, initial: Array, *, forced: bool) -> Iterator[Array]:
        """The state at each instant, from the block `initial`; with the heat inputs if `forced`.

        An instant lies between two steps, so only the last two states are kept.
        """
        weights = self._instants.interpolation  # sparse, (instants, the steps that they need)
        marching = enumerate(self._march(initial, forced=forced))
        recent: dict[int, Array] = {}
        for start, stop in pairwise(weights.indptr):
            needed, shares = weights.indices[start:stop], weights.data[start:stop]
            while needed.max() not in recent:
                index, state = next(marching)
                recent[index] = state
                recent.pop(index - 2, None)
            yield sum(share * recent[index] for index, share in zip(needed, shares, strict=True))

    def forced_readings(self, sensors: Operator) -> Array:
        """What the sensors read, (times, sensors), when the initial state is the reference."""
        states = self.states(np.zeros((self._system.layout.local, 1)), forced=True)
        return np.array([sensors(state)[:, 0] for state in states])

    def operator(self, sensors: Operator) -> Operator:
        """G, (times × sensors, nodes): from the initial state to the readings, sensor fastest."""
        instants, count = self._instants, sensors.rows.size

        def apply(initial: Array) -> Array:
            return np.vstack([sensors(state) for state in self.states(initial, forced=False)])

        def transpose(readings: Array) -> Array:
            """From the last step back to t = 0, each step's readings entering as a load."""
            self._system.solvers.counts["sweeps"] += readings.shape[1]
            loads = instants.interpolation.T @ readings.reshape(len(instants.times), -1)
            state = np.zeros((self._system.layout.local, readings.shape[1]))
            steps_between = np.diff(instants.steps, prepend=0)
            for load, steps in zip(loads[::-1], steps_between[::-1], strict=True):
                state += sensors.T(load.reshape(count, -1))
                for _ in range(steps):
                    state = self._scheme.advance(self._adjoint_stage, state)
            return state

        rows = Layout.whole(len(instants.times) * count)
        return Operator(rows, self._system.layout, apply, transpose)

"""The heat model without time stepping, as Chebyshev series in Θ = (M + τK)⁻¹ M.

The operator does not change with time, so the time scheme's solution at any instant is a function
of Θ, whose spectrum lies in [0, 1], applied to x₀ or to (M + τK)⁻¹ × a load. The function is found
by stepping scalar modes. A few dozen solves then serve any number of steps and readings.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import ConvergenceError
from goalbayes.heat import modes
from goalbayes.heat.system import HeatSystem
from goalbayes.heat.timing import Instants
from goalbayes.linalg import chebyshev
from goalbayes.linalg.comm import gather_all
from goalbayes.linalg.operators import Operator

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evolution:
    """What was observed: `coefficients` (times, terms) times `moments` (terms, observed, states)
    for the initial states, plus `forced` (times, observed) for the loads and fixed temperatures.
    """

    coefficients: Array
    moments: Array
    forced: Array


class Expansion:
    def __init__(self, system: HeatSystem, instants: Instants) -> None:
        self.system, self._instants = system, instants
        self._scheme, self._steps = instants.scheme, instants.steps
        self.rounding = np.finfo(float).eps * (200 + float(self._steps[-1]))
        self._shift, terms = self._best_shift()
        self._nodes = int(np.clip(1.75 * terms, 32, chebyshev.MOST_NODES))  # mostly enough
        self._solver = system.shifted_solver(self._shift)

    def _best_shift(self) -> tuple[float, float]:
        """The τ with the shortest series, and its length. It lies between the extreme lags."""
        lags = self._steps[self._steps > 0]
        if not len(lags):
            return self._scheme.shift, 1
        lags = lags[np.unique(np.geomspace(1, len(lags), 16).round().astype(int)) - 1]
        forcing = *self.system.loads.signals, *self.system.lifts.signals
        if any(signal.varies for signal in forcing):
            lags = np.union1d(lags, [1])

        def cost(shift: float) -> float:
            try:
                return chebyshev.expand(partial(self._decay, lags, shift), 1e-6, 1e-9).shape[1]
            except ConvergenceError:
                return chebyshev.MOST_NODES

        guess = np.sqrt(float(lags[0]) * float(lags[-1])) * self._scheme.step
        shifts = np.maximum(guess * 2.0 ** np.arange(-5, 1.1, 0.5), self._scheme.shift)
        costs = np.array([cost(shift) for shift in shifts])
        return float(np.median(shifts[costs == costs.min()])), costs.min()

    def _decay(self, steps: Indices, shift: float, theta: Array) -> Array:
        return modes.decay(self._scheme, steps, (1 / theta - 1) / shift)

    def free_coefficients(self, tolerance: float) -> Array:
        """(times, terms), for an initial state of size 1."""

        def functions(theta: Array) -> Array:
            return self._instants.interpolation @ self._decay(self._steps, self._shift, theta)

        return chebyshev.expand(functions, tolerance, self.rounding, self._nodes)

    def _forced_functions(self, theta: Array) -> Array:
        """One function for each load. A lift g(t) ℓ acts as the loads −g K ℓ and −g' M ℓ."""
        rates = (1 / theta - 1) / self._shift
        respond = partial(modes.response, self._scheme, self._steps, rates)
        lifted = [respond(signal) for signal in self.system.lifts.signals]
        functions = [respond(signal) for signal in self.system.loads.signals]
        functions += [-response for response in lifted]
        functions += [
            rates * r - g[:, None] for r, g in zip(lifted, self._lift_values(), strict=True)
        ]
        # M⁻¹ = Θ⁻¹ (M + τK)⁻¹, and L-stability keeps the quotient bounded.
        return np.array([self._instants.interpolation @ f for f in functions]) / theta

    def _lift_values(self) -> Array:
        times = self._steps.astype(float) * self._scheme.step
        return self.system.lifts.weights(times) * (times > 0)

    def polynomials(self, start: Array, terms: int, *, adjoint: bool = False) -> Iterator[Array]:
        """T_j(2Θ − I) start, or the same for Θᵀ."""
        mass, solve = self.system.times_mass, self._solver.solve

        def theta(block: Array) -> Array:
            return mass(solve(block.copy())) if adjoint else solve(mass(block))

        for index, vectors in enumerate(chebyshev.polynomials(theta, start, terms)):
            _log.info("Heat operator: term %d of %d", index + 1, terms, extra={"progress": True})
            yield vectors

    def evolve(self, initial: Array, observe: Operator, tolerance: float) -> Evolution:
        """Follow the block `initial` and the forcing, to `tolerance` in kelvin over all times."""
        system, count = self.system, initial.shape[1]
        lifts = system.lifts.vectors
        loads = system.loads.vectors, system.times_stiffness(lifts), system.times_mass(lifts)
        start = np.hstack([initial, self._solver.solve(np.hstack(loads))])
        sizes = np.max(
            gather_all(system.layout.comm, np.abs(start).max(axis=0, initial=0.0)), axis=0
        )
        free = self.free_coefficients(tolerance / max(sizes[:count].max(initial=0.0), 1e-300))
        forced = np.zeros((0, len(free), 1))
        if len(sizes) > count:
            scale = np.maximum(sizes[count:], 1e-300)[:, None, None]
            # Fixed temperatures subtract terms that are larger than their difference.
            rounding = self.rounding * (100 if lifts.shape[1] else 1)
            forced = chebyshev.expand(
                lambda t: scale * self._forced_functions(t), tolerance, rounding, self._nodes
            )
            forced /= scale
        terms = max(free.shape[1], forced.shape[2])
        moments = np.array([observe(vectors) for vectors in self.polynomials(start, terms)])
        driven = np.tensordot(forced, moments[: forced.shape[2], :, count:], ((0, 2), (2, 0)))
        driven += self._instants.interpolation @ (observe(lifts) @ self._lift_values()).T
        return Evolution(free, moments[: free.shape[1], :, :count], driven)

    def propagator(self) -> Operator:
        """From the initial state to that at the last instant, without forcing, to rounding."""
        series, layout = self.free_coefficients(1e-13)[-1], self.system.layout

        def combine(state: Array, *, adjoint: bool = False) -> Array:
            result = np.zeros(state.shape)
            terms = self.polynomials(state, len(series), adjoint=adjoint)
            for weight, vectors in zip(series, terms, strict=True):
                result += weight * vectors
            return result

        return Operator(layout, layout, combine, partial(combine, adjoint=True))

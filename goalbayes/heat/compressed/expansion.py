"""The heat model without time stepping, as Chebyshev series in Θ = (M + τK)⁻¹ M.

The operator does not change with time, so the time scheme's solution at any instant is a function
of Θ, whose spectrum lies in [0, 1], applied to x₀ or to (M + τK)⁻¹ × a load. The function is found
by stepping scalar modes. A few dozen solves then serve any number of steps and readings: the
series' length grows about as the fourth root of the last reading's time over the first's.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array, Indices
from goalbayes.errors import ConvergenceError
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.stepping import modes
from goalbayes.heat.stepping.timing import Instants
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.operators.sparse import empty_block
from goalbayes.linalg.parallel.comm import gather_all
from goalbayes.linalg.solvers import chebyshev

_log = logging.getLogger(__name__)

# τ is chosen among these multiples of the geometric mean of the first and the last time, by the
# length of a trial series for a few of the times.
_TRIAL_SHIFTS = 2.0 ** np.arange(-5, 1.1, 0.5)
_TRIAL_TIMES = 16
_TRIAL_TOLERANCE, _TRIAL_ROUNDING = 1e-6, 1e-9
_NODES_PER_TRIAL_TERM = 1.75  # mostly enough for the real series, which then needs no second try

_TRANSFORM_ROUNDING = 200  # in units of the machine's; each time step adds one more
_LIFT_CANCELLATION = 100  # fixed temperatures subtract terms that are larger than their difference
_PROPAGATOR_TOLERANCE = 1e-13
_TINY = 1e-300  # in place of a size of zero, to divide by


@dataclass(frozen=True)
class Evolution:
    """What was observed of some initial states, and of the forcing alone.

    Attributes:
        coefficients: (times, terms), the series of each instant.
        moments: (terms, observed, states), the observed T_j(2Θ − I) x₀. The product of the two is
            what the initial states contribute.
        forced: (times, observed), what the loads and fixed temperatures contribute.
    """

    coefficients: Array
    moments: Array
    forced: Array


class Expansion:
    """Chooses τ for a set of instants, and factors M + τK.

    Attributes:
        system: The heat equation.
        rounding: The relative error to which the series' functions are known.
    """

    def __init__(self, system: HeatSystem, instants: Instants) -> None:
        self.system, self._instants = system, instants
        self._scheme, self._steps = instants.scheme, instants.steps
        self.rounding = float(np.finfo(float).eps * (_TRANSFORM_ROUNDING + float(self._steps[-1])))
        self._shift, trial_terms = self._best_shift()
        nodes = int(_NODES_PER_TRIAL_TERM * trial_terms)
        self._nodes = min(max(nodes, chebyshev.FEWEST_NODES), chebyshev.MOST_NODES)
        self._solver = system.shifted_solver(self._shift)

    def polynomials(
        self, start: Array, terms: int, *, adjoint: bool = False, single_from: int | None = None
    ) -> Iterator[Array]:
        """The blocks T_j(2Θ − I) start for j < terms, at one solve each.

        Args:
            start: (this rank's nodes, vectors).
            terms: How many blocks to give.
            adjoint: Use Θᵀ in place of Θ.
            single_from: The first term to compute in single precision, if any.
        """
        mass, solve = self.system.times_mass, self._solver.solve

        # A solve overwrites its loads. One block serves all terms, as fresh memory is slow to get.
        work_block = lru_cache(maxsize=1)(partial(empty_block, *start.shape))

        def theta(block: Array) -> Array:
            if not adjoint:
                return solve(mass(block))
            loads = work_block(block.dtype)
            loads[:] = block
            return mass(solve(loads))

        blocks = chebyshev.polynomials(theta, start, terms, single_from)
        del start
        for index, block in enumerate(blocks):
            _log.info("Heat operator: term %d of %d", index + 1, terms, extra={"progress": True})
            yield block

    def evolve(self, initial: Array, observe: Operator, tolerance: float) -> Evolution:
        """Follow some initial states and the forcing through all the instants.

        Args:
            initial: (this rank's nodes, states); there may be no states.
            observe: From a field to what is wanted of it. The result has this rank's rows of that.
            tolerance: The error that cutting the series may leave, in kelvin over all times.
        """
        system, states = self.system, initial.shape[1]
        lifts = system.lifts.vectors
        loads = system.loads.vectors, system.times_stiffness(lifts), system.times_mass(lifts)
        start = np.hstack([initial, self._solver.solve(np.hstack(loads))])
        own_sizes = np.abs(start).max(axis=0, initial=_TINY)
        sizes = np.max(gather_all(system.layout.comm, own_sizes), axis=0)

        free = self._free_coefficients(tolerance / sizes[:states].max(initial=_TINY))
        forced = self._forced_coefficients(sizes[states:], tolerance)
        free_terms, forced_terms = free.shape[1], forced.shape[2]
        blocks = self.polynomials(start, max(free_terms, forced_terms))
        moments = np.array([observe(block) for block in blocks])

        load_moments = moments[:forced_terms, :, states:]
        driven = np.tensordot(forced, load_moments, ((0, 2), (2, 0)))  # over loads and terms
        driven += self._instants.interpolation @ (observe(lifts) @ self._lift_values()).T
        return Evolution(free, moments[:free_terms, :, :states], driven)

    def propagator(self) -> Operator:
        """From the initial state to that at the last instant, without forcing, to rounding."""
        series, layout = self._free_coefficients(_PROPAGATOR_TOLERANCE)[-1], self.system.layout

        def apply(state: Array, *, adjoint: bool = False) -> Array:
            result = np.zeros(state.size)
            blocks = self.polynomials(state, len(series), adjoint=adjoint)
            for weight, block in zip(series, blocks, strict=True):
                if block.size:  # result += weight * block, without the temporary
                    result = scipy.linalg.blas.daxpy(block.ravel(), result, a=weight)
            return result.reshape(state.shape)

        return Operator(layout, layout, apply, partial(apply, adjoint=True))

    def _best_shift(self) -> tuple[float, int]:
        """The τ with the shortest trial series, and that series' length."""
        steps = self._steps[self._steps > 0]
        if not len(steps):
            return self._scheme.shift, 1
        steps = steps[np.unique(np.geomspace(1, len(steps), _TRIAL_TIMES).round().astype(int)) - 1]
        forcing = *self.system.loads.signals, *self.system.lifts.signals
        if any(signal.varies for signal in forcing):
            steps = np.union1d(steps, [1])  # heat that came in one step before an instant

        def length(shift: float) -> int:
            functions = partial(self._decay, steps, shift)
            try:
                return chebyshev.expand(functions, _TRIAL_TOLERANCE, _TRIAL_ROUNDING).shape[1]
            except ConvergenceError:
                return chebyshev.MOST_NODES

        mean_time = np.sqrt(float(steps[0]) * float(steps[-1])) * self._scheme.step
        shifts = np.maximum(mean_time * _TRIAL_SHIFTS, self._scheme.shift)
        lengths = np.array([length(shift) for shift in shifts])
        return float(np.median(shifts[lengths == lengths.min()])), int(lengths.min())

    def _decay(self, steps: Indices, shift: float, theta: Array) -> Array:
        return modes.decay(self._scheme, steps, _rates(theta, shift))

    def _free_coefficients(self, tolerance: float) -> Array:
        """(times, terms), for an initial state of size 1."""

        def functions(theta: Array) -> Array:
            return self._instants.interpolation @ self._decay(self._steps, self._shift, theta)

        return chebyshev.expand(functions, tolerance, self.rounding, self._nodes)

    def _forced_coefficients(self, sizes: Array, tolerance: float) -> Array:
        """(loads, times, terms), for loads whose (M + τK)⁻¹ × load have these `sizes`."""
        if not len(sizes):
            return np.zeros((0, len(self._instants.times), 1))
        scale = sizes[:, None, None]
        rounding = self.rounding * (_LIFT_CANCELLATION if self.system.lifts.signals else 1)

        def functions(theta: Array) -> Array:
            return scale * self._forced_functions(theta)

        return chebyshev.expand(functions, tolerance, rounding, self._nodes) / scale

    def _forced_functions(self, theta: Array) -> Array:
        """One function for each load. A lift g(t) ℓ acts as the loads −g K ℓ and −g' M ℓ."""
        rates = _rates(theta, self._shift)
        respond = partial(modes.response, self._scheme, self._steps, rates)
        of_loads = [respond(signal) for signal in self.system.loads.signals]
        of_lifts = [respond(signal) for signal in self.system.lifts.signals]
        of_stiffness = [-response for response in of_lifts]
        # The response to −g' is λ r − g, where r is that to g.
        pairs = zip(of_lifts, self._lift_values(), strict=True)
        of_mass = [rates * response - values[:, None] for response, values in pairs]
        at_times = [self._instants.interpolation @ f for f in (*of_loads, *of_stiffness, *of_mass)]
        # M⁻¹ = Θ⁻¹ (M + τK)⁻¹, and L-stability keeps the quotient bounded.
        return np.array(at_times) / theta

    def _lift_values(self) -> Array:
        """(lifts, steps). The initial state itself holds at step 0."""
        times = self._steps.astype(float) * self._scheme.step
        return np.where(times > 0, self.system.lifts.weights(times), 0.0)


def _rates(theta: Array, shift: float) -> Array:
    """The eigenvalues λ of M⁻¹K that belong to the eigenvalues θ = 1 / (1 + τλ) of Θ."""
    return (1 / theta - 1) / shift

"""The time schemes, and instants on or between their steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices

# The fractions of a step at which the stages stand. The first is also the implicit weight γ.
_STAGES = {"backward-euler": (1.0,), "sdirk2": (1 - np.sqrt(0.5), 1.0)}
_ON_A_STEP = 1e-12  # relative: a time this close to a step is off it only by rounding


@dataclass(frozen=True)
class Scheme:
    """Backward Euler or the two-stage SDIRK. Both are L-stable, and end on their last stage.

    Attributes:
        name: `backward-euler` or `sdirk2`.
        step: Δt, in seconds.
    """

    name: str
    step: float

    @property
    def stages(self) -> tuple[float, ...]:
        """The fractions of a step at which the inputs are taken."""
        return _STAGES[self.name]

    @property
    def shift(self) -> float:
        """γ Δt: every stage solves with M + γ Δt K."""
        return self.stages[0] * self.step

    @property
    def most_readings(self) -> float:
        """How many intervals between readings one step can span, and still resolve them."""
        return 1.5 if self.name == "backward-euler" else 2.5

    def advance(self, stage: Callable[[Array, float], Array], state: Array) -> Array:
        """One step. `stage(x, c)` solves (M + γΔt K) y = M x + γΔt f(t + c Δt) for y."""
        gamma, *later = self.stages
        result = stage(state, gamma)
        for fraction in later:
            result = stage(state + (1 - gamma) / gamma * (result - state), fraction)
        return result

    def decay(self, rates: Array) -> Array:
        """What one step leaves of x = 1 under x' + λ x = 0, for each λ of `rates`."""
        return self._one_step(rates, start=1.0, loaded=None)

    def stage_weights(self, rates: Array) -> Array:
        """(stages, rates): what one step of x' + λ x = f makes of f = 1 at each stage alone."""
        return np.array([self._one_step(rates, start=0.0, loaded=stage) for stage in self.stages])

    def _one_step(self, rates: Array, start: float, loaded: float | None) -> Array:
        def stage(state: Array, fraction: float) -> Array:
            load = 1.0 if fraction == loaded else 0.0
            return (state + self.shift * load) / (1 + self.shift * rates)

        return self.advance(stage, np.full_like(rates, start))

    def positions(self, times: Array) -> Array:
        """`times` in units of the step; whole numbers where only rounding says otherwise."""
        positions = times / self.step
        nearest = np.round(positions)
        return np.where(np.abs(positions - nearest) <= _ON_A_STEP * nearest, nearest, positions)


@dataclass(frozen=True)
class Instants:
    """Increasing `times`, each a linear interpolation between two steps of `scheme`."""

    scheme: Scheme
    times: Array

    @cached_property
    def _positions(self) -> Array:
        return self.scheme.positions(self.times)

    @cached_property
    def steps(self) -> Indices:
        """The steps that the times need, in order. Step 0 is the initial state."""
        return np.union1d(np.floor(self._positions), np.ceil(self._positions)).astype(np.int64)

    @cached_property
    def interpolation(self) -> csr_array:
        """From values at `steps` to values at `times`."""
        before, after = np.floor(self._positions), np.ceil(self._positions)
        share, rows = self._positions - before, np.arange(len(self.times))
        columns = np.searchsorted(self.steps, np.concatenate([before, after]))
        entries = np.concatenate([1 - share, share]), (np.tile(rows, 2), columns)
        return csr_array(entries, shape=(len(rows), len(self.steps)))

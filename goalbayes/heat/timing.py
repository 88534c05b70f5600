"""The time schemes, and instants on or between their steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices

# The fractions of a step at which the stages stand. The first is also the implicit weight γ.
_STAGES = {"backward-euler": (1.0,), "sdirk2": (1 - np.sqrt(0.5), 1.0)}


@dataclass(frozen=True)
class Scheme:
    """Backward Euler or the two-stage SDIRK. Both are L-stable, and end on their last stage."""

    name: str
    step: float

    @property
    def stages(self) -> tuple[float, ...]:
        return _STAGES[self.name]

    @property
    def shift(self) -> float:
        """γ Δt: every stage solves with M + γ Δt K."""
        return self.stages[0] * self.step

    def advance(self, stage: Callable[[Array, float], Array], state: Array) -> Array:
        """One step. `stage(x, c)` solves (M + γΔt K) y = M x + γΔt f(t + c Δt) for y."""
        gamma, *later = self.stages
        result = stage(state, gamma)
        for fraction in later:
            result = stage(state + (1 - gamma) / gamma * (result - state), fraction)
        return result


@dataclass(frozen=True)
class Instants:
    """Increasing `times`, each a linear interpolation between two steps of `scheme`."""

    scheme: Scheme
    times: Array

    @cached_property
    def _positions(self) -> Array:
        positions = self.times / self.scheme.step
        nearest = np.round(positions)
        return np.where(np.abs(positions - nearest) <= 1e-12 * nearest, nearest, positions)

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

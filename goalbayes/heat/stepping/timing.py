"""The time schemes, and instants on or between their steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices

# The fractions of a step at which the stages stand. The first is also the implicit weight γ.
_STAGES = {"backward-euler": (1.0,), "sdirk2": (1 - np.sqrt(0.5), 1.0)}
_ON_A_STEP = 1e-12  # relative: a time this close to a step is off it only by rounding
# The steps of `time.step: auto` in the shortest interval. After so many, the response to a sudden
# load is right to 1e-4. They cost nothing, unless each brings fresh values of uncertain inputs.
_AUTO_STEPS, _AUTO_STEPS_OF_PROCESSES = 32, 8
_FINER_FOR_JUMPS = 32  # a jump inside a step is mistimed by up to half of that step
_MOST_AUTO_STEPS = 1e10  # beyond them, 1 − λ Δt would round the slow rates to under six digits


@dataclass(frozen=True)
class Scheme:
    """Backward Euler or the two-stage SDIRK. Both are L-stable, and end on their last stage.

    Attributes:
        name: `backward-euler` or `sdirk2`.
        step: Δt, in seconds.
        is_auto: Whether that is an `auto_step`, so that there may be too many to take one by one.
    """

    name: str
    step: float
    is_auto: bool = False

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


def shortest_interval(
    readings: Array, series: Sequence[Array], correlation_times: Sequence[float], last: float
) -> float:
    """The shortest time over which a record or its inputs may change.

    Args:
        readings: Their times.
        series: The times of each input's points. Two that nearly coincide make a jump.
        correlation_times: Those of the uncertain inputs that vary.
        last: The last instant that is wanted.
    """
    clocks = [_clock(times, last) for times in (readings, *series)]
    # Intervals are taken in pairs, so that a jump or a row written twice does not count as one.
    intervals = [(times[2:] - times[:-2]) / 2 for times in clocks]
    shortest = np.concatenate([*intervals, clocks[0][1:2], correlation_times, [last or 1.0]]).min()
    # Without the rounding of those differences, the steps fall on the instants of a regular clock.
    return float(f"{shortest:.9g}")


def auto_step(
    readings: Array, series: Sequence[Array], correlation_times: Sequence[float], last: float
) -> float:
    """A step so short that it does not matter. Modes jump over steps, whatever their number.

    The arguments are those of `shortest_interval`.
    """
    step = shortest_interval(readings, series, correlation_times, last)
    step /= _AUTO_STEPS_OF_PROCESSES if correlation_times else _AUTO_STEPS
    clocks = [_clock(times, last) for times in series]
    jumps = np.concatenate([times[:-1][np.diff(times) < step] for times in clocks] + [[]]) / step
    if (np.abs(jumps - np.rint(jumps)) > 1 / _FINER_FOR_JUMPS).any():
        step /= _FINER_FOR_JUMPS
    return max(step, last / _MOST_AUTO_STEPS)


def _clock(times: Array, last: float) -> Array:
    return np.union1d(0.0, times[(times > 0) & (times <= last)])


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

    def between(self, values: Array) -> Array:
        """From `values` (steps, g) to those at `times`, without the cost of `interpolation`."""
        before, after = np.floor(self._positions), np.ceil(self._positions)
        earlier, later = (values[self.steps.searchsorted(each)] for each in (before, after))
        return earlier + (self._positions - before)[:, None] * (later - earlier)

    @cached_property
    def interpolation(self) -> csr_array:
        """From values at `steps` to values at `times`."""
        before, after = np.floor(self._positions), np.ceil(self._positions)
        share, rows = self._positions - before, np.arange(len(self.times))
        columns = np.searchsorted(self.steps, np.concatenate([before, after]))
        entries = np.concatenate([1 - share, share]), (np.tile(rows, 2), columns)
        return csr_array(entries, shape=(len(rows), len(self.steps)))

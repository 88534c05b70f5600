"""The time scheme applied to single modes of M⁻¹K, which decay at the rates λ.

One step of x' + λ x = f(t) is x ← d x + Σ w f(stage), and 1 − d = λ Σ w. Where f is linear, any
number of steps has a closed form. So the work follows the instants that are asked for and the
points of the signals, however many steps lie between them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.physics import Signal
from goalbayes.heat.stepping.timing import Scheme

_SMALLEST_EXPONENT = -230.0  # as good as zero, and clear of underflow, which is slow
# A mode that loses less than this over a span is summed by a series, in which nothing cancels.
_UNDAMPED = 1e-5
# The entries of the modes' history that are held at once; they should fit the processor's cache.
_ENTRIES = 2**16


def decay(scheme: Scheme, steps: Indices, rates: Array) -> Array:
    """The scheme's solution of x' + λ x = 0 from x = 1, as (steps, rates)."""
    factors = scheme.decay(rates)
    exponents = np.outer(steps, np.log(np.maximum(np.abs(factors), np.finfo(float).tiny)))
    values = np.exp(np.maximum(exponents, _SMALLEST_EXPONENT, out=exponents), out=exponents)
    values[np.ix_(steps % 2 == 1, factors < 0)] *= -1  # SDIRK flips the sign of fast modes
    return values


def response(scheme: Scheme, steps: Indices, rates: Array, signal: Signal) -> Array:
    """The scheme's solution of x' + λ x = signal(t) from x = 0, as (steps, rates)."""
    stepper = ModeStepper(scheme, rates, np.ones((len(rates), 1)))
    return np.vstack(list(stepper.history(np.zeros(len(rates)), 0, steps, [signal])))


@dataclass(frozen=True)
class ModeStepper:
    """Steps the modes x' + λ x = gains × drives(t).

    Attributes:
        scheme: The time scheme.
        rates: λ, (r,).
        gains: (r, d).
    """

    scheme: Scheme
    rates: Array
    gains: Array

    @cached_property
    def decay(self) -> Array:
        """What one step leaves of each mode, (r,)."""
        return self.scheme.decay(self.rates)

    @cached_property
    def stage_gains(self) -> Array:
        """What each drive, at each stage, adds to the modes in one step; (stages, d, r)."""
        return self._weights[:, None] * self.gains.T

    def forcing(self, drives: Array) -> Array:
        """What the `drives` (t, stages, d) of t steps add to the modes in each; (t, r)."""
        stages, count, modes = self.stage_gains.shape
        gains = self.stage_gains.reshape(stages * count, modes)
        return drives.reshape(len(drives), stages * count).dot(gains)

    def over(self, lengths: Indices) -> tuple[Array, Array, Array]:
        """What spans of so many steps make of a mode; three arrays (lengths, r).

        They are its end from x = 1, under a forcing of 1, and under the forcing 0, 1, 2, ...
        """
        steps, loss = lengths[:, None].astype(float), self.rates * self._weights.sum(axis=0)
        left, lost = decay(self.scheme, lengths, self.rates), steps * loss
        undamped, divisor = lost < _UNDAMPED, np.where(loss > 0, loss, 1.0)
        gone = np.where(loss < 0.5, -np.expm1(steps * np.log1p(-np.minimum(loss, 0.5))), 1 - left)
        summed = np.where(loss > 0, gone / divisor, steps)
        series = steps * (steps - 1) / 2 * (1 - (steps - 2) * loss / 3)
        return 1 - gone, summed, np.where(undamped, series, (steps - summed) / divisor)

    def history(
        self, state: Array, first: int, steps: Indices, signals: Sequence[Signal]
    ) -> Iterator[Array]:
        """Yield the modes at some `steps`, in order and in pieces (some of the steps, r).

        Args:
            state: The modes at the step `first`.
            first: That step.
            steps: Increasing, from `first` on.
            signals: The d drives.
        """
        yield np.tile(state, (int((steps == first).sum()), 1))
        # A step in which a signal has a point is taken on its own.
        ends = np.ceil(np.concatenate([[], *(s.times for s in signals)]) / self.scheme.step)
        ends = ends[(first < ends) & (ends <= steps.max(initial=first))].astype(np.int64)
        edges = np.unique(np.concatenate([[first], steps, ends - 1, ends]))
        wanted, length = np.isin(edges, steps), max(_ENTRIES // max(len(state), 1), 256)
        for start in range(0, len(edges) - 1, length):
            states = accumulate(*self._spans(edges[start : start + length + 1], signals), state)
            state, own = states[-1], wanted[start + 1 : start + length + 1]
            yield states if own.all() else states[own]

    @cached_property
    def _weights(self) -> Array:
        return self.scheme.stage_weights(self.rates)

    def _spans(self, edges: Indices, signals: Sequence[Signal]) -> tuple[Array, Array]:
        """The factors and the forcing of `accumulate`, for the spans between some steps."""

        def drives(steps: Indices) -> Array:
            times = (steps[:, None] + np.array(self.scheme.stages)) * self.scheme.step
            values = np.reshape([signal(times) for signal in signals], (len(signals), *times.shape))
            return values.transpose(1, 2, 0)

        at_first, lengths = drives(edges[:-1]), np.diff(edges)
        if lengths.max() == 1:
            return self.decay[None], self.forcing(at_first)
        distinct, kinds = np.unique(lengths, return_inverse=True)
        left, summed, ramp = self.over(distinct)
        forcing = summed[kinds] * self.forcing(at_first)
        slopes = (drives(edges[1:] - 1) - at_first) / np.maximum(lengths - 1, 1)[:, None, None]
        if slopes.any():
            forcing += ramp[kinds] * self.forcing(slopes)
        return (left if len(left) == 1 else left[kinds]), forcing


def accumulate(factors: Array, forcing: Array, state: Array) -> Array:
    """The states (t, r) after each of the steps x ← factor ∘ x + forcing.

    The steps are cut into about √t runs, which are stepped side by side from rest and then joined,
    so that Python loops only 2 √t times.

    Args:
        factors: (t, r), or (1, r) if all steps have the same.
        forcing: (t, r).
        state: (r,), before the first step.
    """
    steps, modes = forcing.shape
    length = int(np.ceil(np.sqrt(steps)))
    runs = -(-steps // length)

    def side_by_side(values: Array) -> Array:
        padded = np.zeros((runs * length, modes))
        padded[:steps] = values
        return padded.reshape(runs, length, modes).transpose(1, 0, 2).copy()

    history = side_by_side(forcing)
    powers = side_by_side(factors) if len(factors) > 1 else np.tile(factors, (length, 1, 1))
    for step in range(1, length):
        history[step] += powers[step] * history[step - 1]
        powers[step] *= powers[step - 1]
    starts = np.empty((runs, modes))
    for run, over_run in enumerate(np.broadcast_to(powers[-1], starts.shape)):
        starts[run], state = state, over_run * state + history[-1, run]
    history += powers * starts
    return history.transpose(1, 0, 2).reshape(runs * length, modes)[:steps]

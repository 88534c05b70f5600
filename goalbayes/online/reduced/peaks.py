"""Largest values, over entries and over time, from pairs of opposite posterior draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference import kalman
from goalbayes.inference.library.nonlinear_goal import Distribution
from goalbayes.online.reduced.early_steps import EarlyInstants
from goalbayes.online.reduced.quantities import Quantity
from goalbayes.online.reduced.smoothing import Marginals, Smoothing
from goalbayes.streams import ReducedStream

# The automatic number of draws keeps their cost near this many multiplications, a few tenths of a
# second. Where the config asks for a maximum or a threshold, it may be `_WHEN_ASKED` times more.
_WORK = 1e9
_WHEN_ASKED = 20
_WHEN_ASKED_OF_PRIOR = 3  # that gives only a standard deviation, to set beside the posterior's
_FEWEST_DRAWS, _FEWEST_WHEN_ASKED, _MOST_DRAWS = 50, 225, 20_000
_RANDOM_NUMBER_COST = 100  # in multiplications
_BLOCK_ENTRIES = 2**20


@dataclass(frozen=True)
class Peak:
    """The largest entry of a quantity.

    Attributes:
        overall: Its distribution over all instants.
        mean: Its mean at each instant.
        std: Its standard deviation at each instant.
    """

    overall: Distribution
    mean: Array
    std: Array


def posterior_peaks(
    smoothing: Smoothing, wanted: Sequence[Marginals], samples: int | None, seed: int
) -> dict[str, Peak]:
    """The peak of each of `wanted`, by name.

    Args:
        smoothing: The record and its model.
        wanted: Posteriors from it.
        samples: How many samples to take; None to choose by their cost.
        seed: Seeds them.
    """
    return _peaks(smoothing.smoother, wanted, samples, seed, _WHEN_ASKED)


def prior_peaks(
    smoothing: Smoothing, wanted: Sequence[Marginals], samples: int | None, seed: int
) -> dict[str, Peak]:
    """The same as `posterior_peaks` before the readings, for `wanted` that are priors."""
    record = smoothing.record
    empty = replace(record, positions=record.positions[:1], values=np.nan * record.values[:1])
    return _peaks(
        smoothing.smoother.with_record(empty), wanted, samples, seed, _WHEN_ASKED_OF_PRIOR
    )


def _peaks(
    smoother: kalman.Smoother,
    wanted: Sequence[Marginals],
    samples: int | None,
    seed: int,
    when_asked: float,
) -> dict[str, Peak]:
    def draw_count(quantities: Sequence[Quantity], cost: float) -> int:
        """Each draw gives two samples."""
        if samples:
            return (samples + 1) // 2
        asked = any(map(_asks_for_peak, quantities))
        affordable = (when_asked if asked else 1) * _WORK / max(cost, 1)
        return int(np.clip(affordable, _FEWEST_WHEN_ASKED if asked else _FEWEST_DRAWS, _MOST_DRAWS))

    # Of twins, which share their outputs, the one that asks for more draws stands for both.
    ranked = sorted(wanted, key=lambda marginals: _asks_for_peak(marginals.quantity))
    chosen = {id(marginals.quantity.outputs): marginals for marginals in ranked}
    distinct = [m for m in wanted if chosen[id(m.quantity.outputs)] is m]
    peaks = {}
    for marginals in (m for m in distinct if len(m.mean) == 1):
        entries, width = marginals.root.shape
        cost = (entries + _RANDOM_NUMBER_COST) * (width + 1)
        count = draw_count([marginals.quantity], cost)
        maxima = _Maxima(marginals, count, seed)
        for draws, deviations in _instant_draws(marginals.root, count, seed):
            maxima.add(slice(0, 1), draws, deviations[None])
        peaks[marginals.quantity.name] = maxima.peak()

    if histories := [m for m in distinct if len(m.mean) > 1]:
        quantities = [marginals.quantity for marginals in histories]
        count = draw_count(quantities, _history_cost(smoother.record, quantities))
        running = [_Maxima(marginals, count, seed) for marginals in histories]
        queries = [kalman.Query(q.outputs, q.positions) for q in quantities]
        generator = np.random.default_rng([seed, ReducedStream.HISTORIES])
        has_early = any(quantity.early for quantity in quantities)
        pieces = smoother.draw(queries, count, generator, with_constants=has_early)
        constants = next(pieces)[2][0] if has_early else np.empty((0, count))
        for index, instants, deviations in pieces:
            if early := quantities[index].early:
                deviations = _with_early(early, instants, deviations, constants, seed)
            running[index].add(instants, slice(0, count), deviations)
        peaks |= {q.name: maxima.peak() for q, maxima in zip(quantities, running, strict=True)}
    return {m.quantity.name: peaks[chosen[id(m.quantity.outputs)].quantity.name] for m in wanted}


def _with_early(
    early: EarlyInstants, instants: slice, deviations: Array, constants: Array, seed: int
) -> Array:
    """The `deviations` at some `instants`, with what the basis lacks for these `constants`."""
    if instants.start >= early.count:
        return deviations
    # The same draw has the same white noise at every instant.
    generator = np.random.default_rng([seed, ReducedStream.UNSEEN_REST])
    white = generator.standard_normal((early.white_size, constants.shape[1]))
    whole = deviations.copy()
    for values, instant in zip(whole, range(instants.start, early.count), strict=False):
        values += early.correction(instant, constants) + early.rest(instant, white)
    return whole


def _asks_for_peak(quantity: Quantity) -> bool:
    return quantity.threshold is not None or quantity.kind == "maximum_of"


def _history_cost(record: kalman.Record, quantities: Sequence[Quantity]) -> float:
    """The multiplications of one draw: it is simulated, filtered and smoothed, and then read."""
    states, inputs = (
        record.sensors.modes.shape[1],
        record.sensors.processes.shape[1] + len(record.noise),
    )
    passes = 3
    steps = max(len(record.positions), *(len(q.positions) for q in quantities))
    values = sum(len(q.positions) * len(q.outputs) for q in quantities)
    return steps * inputs * (passes * states + _RANDOM_NUMBER_COST) + values * states


def _instant_draws(root: Array, count: int, seed: int) -> Iterator[tuple[slice, Array]]:
    """Blocks (entries, some of the draws) from N(0, root rootᵀ)."""
    generator = np.random.default_rng([seed, ReducedStream.INSTANTS])
    width = _BLOCK_ENTRIES // max(root.shape) + 1
    for first in range(0, count, width):
        draws = slice(first, min(first + width, count))
        yield draws, root @ generator.standard_normal((root.shape[1], draws.stop - first))


class _Maxima:
    """Running maxima of mean ± deviation, as the deviations of `count` draws arrive in blocks."""

    def __init__(self, marginals: Marginals, count: int, seed: int) -> None:
        self._mean, self._quantity, self._seed = marginals.mean, marginals.quantity, seed
        self._loadings, self._scale = marginals.material_loadings, marginals.draw_scale
        self._materials = np.random.default_rng([seed, ReducedStream.MATERIALS]).normal(
            size=(marginals.axes, count)
        )
        self._overall = np.full((count, 2), -np.inf)
        # The sums are of the excess over the largest mean, so that the variance does not cancel.
        self._centre = self._mean.max(axis=1)
        self._sums, self._squares = np.zeros((2, len(self._mean)))

    def add(self, instants: slice, draws: slice, deviations: Array) -> None:
        """Take the `deviations` (instants, entries, draws)."""
        share, root = self._quantity.unseen_share[instants], self._quantity.unseen_root
        if root is not None and root.size and share.any():
            # The same draw has the same unseen rest at every instant.
            generator = np.random.default_rng([self._seed, ReducedStream.UNSEEN_REST, draws.start])
            unseen = root @ generator.standard_normal((root.shape[1], deviations.shape[2]))
            deviations = deviations + share[:, None, None] * unseen
        mean = self._mean[instants, :, None]
        if self._loadings is not None and self._scale is not None:
            linear, quadratic = np.split(
                np.moveaxis(self._loadings[:, instants], 0, -1), [len(self._materials)], axis=-1
            )
            normal = self._materials[:, draws]
            deviations = self._scale[instants, :, None] * deviations + linear @ normal
            squares = (normal[: quadratic.shape[-1]] ** 2 - 1) / np.sqrt(2)  # none if linear
            mean = mean + quadratic @ squares  # the same for both of a pair
        values = np.empty_like(deviations)
        for side, combine in enumerate((np.add, np.subtract)):
            largest = combine(mean, deviations, out=values).max(axis=1)
            overall = self._overall[draws, side]
            np.maximum(overall, largest.max(axis=0), out=overall)
            excess = largest - self._centre[instants, None]
            self._sums[instants] += excess.sum(axis=1)
            self._squares[instants] += np.square(excess).sum(axis=1)

    def peak(self) -> Peak:
        """The result, once all blocks have come."""
        excess = self._sums / self._overall.size
        variance = np.maximum(self._squares / self._overall.size - excess**2, 0.0)
        overall = Distribution(self._overall.ravel(), group=2)
        return Peak(overall, self._centre + excess, np.sqrt(variance))

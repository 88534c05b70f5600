"""The online stage: readings in, the goal's posterior out, with no operator and no PDE solve."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.inference.nonlinear import Distribution
from goalbayes.inference.observation import Observation
from goalbayes.inference.spectrum import Spectrum
from goalbayes.linalg.channels import ChannelMatrix
from goalbayes.linalg.comm import Array
from goalbayes.linalg.layout import chunks

_SAMPLE_ENTRIES = 4_000_000  # of all automatic samples together, which keeps sampling near 0.1 s


@dataclass(frozen=True)
class Estimate:
    """The posterior for one record. `extra_root` is a root of the covariance that its gaps add."""

    mean: Array
    mean_low_rank: Array
    std: Array
    spectrum: Spectrum
    rank: int
    extra_root: Array
    fitted: Array
    observation: Observation


@dataclass(frozen=True)
class Estimator:
    """Readings have shape (times, sensors); q counts the columns of W, k those of the span E.

    Attributes:
        noise: Each sensor's standard deviation.
        used: Which sensors enter the inference; the others are only predicted.
        reading_offset: The readings that the prior mean gives.
        goal_offset: The goal that it gives.
        basis: U, as (sensors or 1, times, q / sensors).
        gram: WᵀW, (q, q).
        span: E, (q, k).
        goal_gram: Eᵀ Wᵀ Π W E, (k, k).
        gain: O S W E, (p, k).
        odds: λ / (1 − λ) for a complete record.
        weights: The pencil's eigenvectors for a complete record, (q, len(odds)).
        rank: How many of them the low-rank results use.
        variance: The exact posterior variance for a complete record.
        spread: (p, m): a root of that posterior's covariance, or m draws from it.
        spread_is_root: Which of the two.
    """

    noise: Array
    used: np.ndarray
    reading_offset: Array
    goal_offset: Array
    basis: Array
    gram: Array
    span: Array
    goal_gram: Array
    gain: Array
    odds: Array
    weights: Array
    rank: int
    variance: Array
    spread: np.ndarray
    spread_is_root: bool

    @cached_property
    def _basis(self) -> ChannelMatrix:
        return ChannelMatrix(self.basis, len(self.noise))

    @cached_property
    def _factor(self) -> Array:
        return self.gain @ (self.span.T @ self.weights)

    @cached_property
    def _complete(self) -> Observation:
        present = np.broadcast_to(self.used, self.reading_offset.shape)
        return Observation(self._basis, self.gram, present)

    @cached_property
    def _mean_map(self) -> tuple[Array, Array]:
        """The two thin factors of the rank-r map, with the whitening folded in."""
        scale = np.broadcast_to(self.used / self.noise, self.reading_offset.shape).reshape(-1, 1)
        inward = scale * (self._basis @ self.weights[:, : self.rank])
        return np.asfortranarray(inward), np.ascontiguousarray(self._factor[:, : self.rank].T)

    def low_rank_mean(self, records: Array) -> Array:
        """The rank-r map, for complete records of shape (..., times, sensors)."""
        inward, outward = self._mean_map
        centred = (records - self.reading_offset).reshape(*records.shape[:-2], -1)
        return self.goal_offset + (centred @ inward) @ outward

    def std(self, rank: int) -> Array:
        """For a complete record; rank 0 gives the prior's."""
        return np.sqrt(self.variance + np.square(self._factor[:, rank:]).sum(axis=1))

    def whiten(self, record: Array) -> Array:
        return (record - self.reading_offset) / self.noise

    def estimate(self, record: Array) -> Estimate:
        """NaN marks a missing reading. With gaps, nothing is truncated: all is exact."""
        present = ~np.isnan(record) & self.used
        complete = np.array_equal(present, self._complete.present)
        observation = self._complete if complete else Observation(self._basis, self.gram, present)
        weights = observation.weights(self.whiten(record).ravel())
        mean = self.goal_offset + self.gain @ (self.span.T @ weights)
        signal = (self._basis @ (self.gram @ weights)).reshape(record.shape)
        fitted = self.reading_offset + self.noise * signal
        if complete:
            low_rank = self.low_rank_mean(np.where(present, record, self.reading_offset))
            std, spectrum, extra = self.std(self.rank), Spectrum(self.odds), self.gain[:, :0]
            return Estimate(mean, low_rank, std, spectrum, self.rank, extra, fitted, observation)
        explained, goal = observation.explained(self.span), symmetric_root(self.goal_gram)
        extra = self.gain @ symmetric_root(self._complete.explained(self.span) - explained)
        std = np.sqrt(self.variance + np.square(extra).sum(axis=1))
        values = np.linalg.eigvalsh(goal @ explained @ goal)[::-1]
        values = np.minimum(values[values > 1e-12 * values.max(initial=0.0)], 1 - 1e-16)
        spectrum = Spectrum(values / (1 - values))
        return Estimate(mean, mean, std, spectrum, len(values), extra, fitted, observation)

    def maximum(self, estimate: Estimate, count: int | None, seed: int) -> Distribution:
        """The exact posterior of the goal's largest entry, from pairs of opposite draws."""
        pairs = [
            np.stack([(estimate.mean + sign * block).max(axis=1) for sign in (1, -1)], axis=1)
            for block in self._deviations(estimate.extra_root, count, seed)
        ]
        return Distribution(np.concatenate(pairs, axis=None), group=2)

    def _deviations(self, extra_root: Array, count: int | None, seed: int) -> Iterator[Array]:
        size, stored = self.spread.shape
        if self.spread_is_root:
            stored = (count + 1) // 2 if count else min(100_000, _SAMPLE_ENTRIES // size)
        generator = np.random.default_rng(seed)

        def draw(root: Array, number: int) -> Array:
            return generator.standard_normal((number, root.shape[1])) @ root.T

        for part in chunks(stored, 2**20 // size + 1):
            number = part.stop - part.start
            block = draw(self.spread, number) if self.spread_is_root else self.spread[:, part].T
            yield block + draw(extra_root, number) if extra_root.size else block


def symmetric_root(covariance: Array) -> Array:
    """The semidefinite root: it is unique, so seeded samples do not depend on LAPACK's signs."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T

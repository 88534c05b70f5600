"""The online stage: readings in, the goal's posterior out, with no operator and no PDE solve."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.compressed.observation import Observation
from goalbayes.inference.compressed.spectrum import LARGEST_EIGENVALUE, Spectrum
from goalbayes.inference.library.nonlinear_goal import Distribution
from goalbayes.linalg.lowrank.bases import singular_basis
from goalbayes.linalg.operators.channels import ChannelMatrix
from goalbayes.linalg.parallel.comm import merged
from goalbayes.linalg.parallel.layout import Layout, chunks
from goalbayes.streams import CompressedStream

_SAMPLE_ENTRIES = 4_000_000  # of all automatic samples together, which keeps sampling near 0.1 s
_FEWEST_DRAWS, _MOST_DRAWS = 1000, 100_000  # of the automatic ones; each gives two samples
_BLOCK_ENTRIES = 2**20  # of the draws that are held at once
_NEGLIGIBLE_EIGENVALUE = 1e-12  # of the largest: below it there is only rounding


@dataclass(frozen=True)
class GoalEstimate:
    """The posterior of the goal's p entries for one record.

    Attributes:
        mean: The exact one, (p,).
        mean_low_rank: That of the rank-r map, (p,).
        std: That of the rank-r posterior, (p,).
        exact_std: That of the exact one, (p,).
        prior_std: That of the prior, (p,).
        spectrum: Of the record's pencil.
        rank: r.
        extra_root: A root of the covariance that the record's gaps add, with the rows of the gain.
        fitted: The readings that the posterior mean gives, (times, sensors).
        observation: Which readings were there, and their covariance.
    """

    mean: Array
    mean_low_rank: Array
    std: Array
    exact_std: Array
    prior_std: Array
    spectrum: Spectrum
    rank: int
    extra_root: Array
    fitted: Array
    observation: Observation


@dataclass(frozen=True)
class Estimator:
    """The paper's posterior from the compression Ĝ = U Wᵀ, in the notation of docs/method.md.

    A record has shape (times, sensors), with NaN in the gaps. p counts the goal's entries, q the
    columns of W, and k those of the span E. The fields' names are those in `model.npz`.

    In the job that builds it, the ranks may share the rows of `gain` and `spread`. The methods that
    give results for the goal are then collective, and those results are whole on every rank.

    Attributes:
        noise: Each sensor's standard deviation.
        used: Which sensors enter the inference; the others are only predicted.
        reading_offset: The readings that the prior mean gives.
        goal_offset: The goal that it gives.
        basis: U, as (sensors or 1, times, q / sensors).
        gram: WᵀW, (q, q).
        span: E, (q, k).
        goal_gram: Eᵀ Wᵀ Π W E, (k, k), for the directions of the goal that information is about.
        gain: O S W E, (p, k).
        odds: λ / (1 − λ) for a complete record.
        weights: The pencil's eigenvectors for a complete record, (q, len(odds)).
        rank: How many of them the low-rank results use.
        variance: The exact posterior variance for a complete record.
        spread: (p, m): a root of that posterior's covariance, or m draws from it.
        spread_is_root: Which of the two.
        rows: How the ranks share the rows of `gain` and `spread`. It is not stored.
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
    rows: Layout

    @cached_property
    def _basis(self) -> ChannelMatrix:
        return ChannelMatrix(self.basis, len(self.noise))

    @cached_property
    def _factor(self) -> Array:
        """The columns by whose outer products a complete record lowers the goal's covariance."""
        return self.gain @ (self.span.T @ self.weights)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self.odds).resolving(self.span.T @ self.weights, self.goal_gram)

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

    @cached_property
    def _goal_frame(self) -> tuple[Array, Array, Array]:
        """Q and F with gain Eᵀ = Q Fᵀ for an orthonormal Q, and what a complete record explains.

        Variances subtract safely in this frame. In that of E, `gain` would multiply their rounding
        errors by the squared ratio of signal to noise.
        """
        left, values, right = singular_basis(self.gain, self.rows, -1.0)
        functionals = self.span @ (right.T * values) @ right
        return left @ right, functionals, self._complete.explained(functionals)

    @cached_property
    def _kept_draws(self) -> dict[tuple[int, int], list[Array]]:
        """By their number and seed. They serve every record."""
        return {}

    def low_rank_mean(self, records: Array) -> Array:
        """The rank-r map's means (..., p), for complete `records` (..., times, sensors)."""
        inward, outward = self._mean_map
        centred = (records - self.reading_offset).reshape(*records.shape[:-2], len(inward))
        return self.goal_offset + self.rows.gather(((centred @ inward) @ outward).T).T

    def means_with_gaps(self, records: Array) -> Array:
        """`estimate(record).mean_low_rank` for each of `records`, as (records, p).

        Those with the same gaps share their work.
        """
        means, alike = np.empty((len(records), len(self.goal_offset))), defaultdict(list)
        for index, record in enumerate(records):
            alike[self._present(record).tobytes()].append(index)
        for members in alike.values():
            group, observation = records[members], self.observe(records[members[0]])
            if observation is self._complete:
                means[members] = self.low_rank_mean(np.where(self.used, group, 0.0))
            else:
                weights = observation.weights(self.whiten(group).reshape(len(group), -1).T)
                means[members] = self._exact_mean(weights)
        return means

    def _present(self, record: Array) -> np.ndarray:
        return ~np.isnan(record) & self.used

    def observe(self, record: Array) -> Observation:
        """The data side of the problem for the readings of `record` that are present and in use."""
        present = self._present(record)
        if np.array_equal(present, self._complete.present):
            return self._complete
        return Observation(self._basis, self.gram, present)

    def _exact_mean(self, weights: Array) -> Array:
        return self.goal_offset + self.rows.gather(self.gain @ (self.span.T @ weights)).T

    def std(self, rank: int) -> Array:
        """The goal's, (p,), for a complete record and an update of this `rank`; 0 is the prior."""
        return self._std_with(self._factor[:, rank:])

    @cached_property
    def _prior_std(self) -> Array:
        return self.std(0)

    def _std_with(self, root: Array) -> Array:
        """The goal's, if root rootᵀ is added to the covariance that a complete record leaves."""
        return np.sqrt(self.variance + self.rows.gather(np.square(root).sum(axis=1)))

    def whiten(self, record: Array) -> Array:
        """`record` less that of the prior mean, in units of the noise."""
        return (record - self.reading_offset) / self.noise

    def _fitted(self, weights: Array) -> Array:
        signal = (self._basis @ (self.gram @ weights)).reshape(self.reading_offset.shape)
        return self.reading_offset + self.noise * signal

    def estimate(self, record: Array) -> GoalEstimate:
        """The posterior given `record`. With gaps, nothing is truncated: all is exact.

        Raises:
            ConvergenceError: If the readings are too precise for double precision.
        """
        observation = self.observe(record)
        weights = observation.weights(self.whiten(record).ravel())
        mean = self._exact_mean(weights)
        if observation is self._complete:
            spectrum, rank, extra = self._spectrum, self.rank, self.gain[:, :0]
            low_rank, std = self.low_rank_mean(np.where(self.used, record, 0.0)), self.std(rank)
            exact_std = np.sqrt(self.variance)
        else:
            frame, functionals, explained = self._goal_frame
            extra = frame @ symmetric_root(explained - observation.explained(functionals))
            values = self._eigenvalues(observation)
            spectrum, rank, low_rank = Spectrum(values / (1 - values)), len(values), mean
            std = exact_std = self._std_with(extra)
        return GoalEstimate(
            mean=mean,
            mean_low_rank=low_rank,
            std=std,
            exact_std=exact_std,
            prior_std=self._prior_std.copy(),
            spectrum=spectrum,
            rank=rank,
            extra_root=extra,
            fitted=self._fitted(weights),
            observation=observation,
        )

    def _eigenvalues(self, observation: Observation) -> Array:
        """Those of the pencil for the readings of `observation`, the largest first."""
        whitened_goal = self.span @ symmetric_root(self.goal_gram)
        values = np.linalg.eigvalsh(observation.explained(whitened_goal))[::-1]
        values = values[values > _NEGLIGIBLE_EIGENVALUE * values.max(initial=0.0)]
        return np.minimum(values, LARGEST_EIGENVALUE)

    def left_out(self, record: Array, observation: Observation) -> tuple[Array, Array]:
        """The mean and the variance (times, sensors) of each reading, given the other sensors."""
        means, covariances = observation.left_out(self.gram, self.whiten(record).ravel())
        signal = (self.basis @ means[:, :, None])[:, :, 0].T
        variance = ((self.basis @ covariances) * self.basis).sum(axis=2).T
        return self.reading_offset + self.noise * signal, self.noise**2 * (1 + variance.clip(0))

    def maximum(self, estimate: GoalEstimate, count: int | None, seed: int) -> Distribution:
        """The exact posterior of the goal's largest entry, by antithetic sampling.

        Args:
            estimate: The posterior for one record.
            count: The number of samples; None to choose it by their cost. Stored draws set it.
            seed: Seeds the samples.
        """
        generator = np.random.default_rng([seed, CompressedStream.GAPS])
        mean, extra, pairs = estimate.mean[self.rows.rows], estimate.extra_root, []
        for block in self._complete_draws(count, seed):
            if extra.shape[1]:
                block = block + _draw(extra, len(block), generator)
            maxima = [
                values.max(axis=1, initial=-np.inf) for values in (mean + block, mean - block)
            ]
            pairs.append(np.column_stack(maxima))
        samples = merged(self.rows.comm, np.concatenate(pairs, axis=None), np.maximum)
        return Distribution(samples, group=2)

    def _complete_draws(self, count: int | None, seed: int) -> Iterable[Array]:
        """Blocks (few, p) of deviations from a complete record's mean: one for each two samples."""
        size, stored = self.rows.size, self.spread.shape[1]
        height = _BLOCK_ENTRIES // size + 1
        if not self.spread_is_root:
            return (self.spread[:, part].T for part in chunks(stored, height))
        automatic = int(np.clip(_SAMPLE_ENTRIES // size, _FEWEST_DRAWS, _MOST_DRAWS))
        draws = (count + 1) // 2 if count else automatic

        def blocks() -> Iterator[Array]:
            generator = np.random.default_rng(seed)
            for part in chunks(draws, height):
                yield _draw(self.spread, part.stop - part.start, generator)

        if draws * size > _SAMPLE_ENTRIES:
            return blocks()
        if (draws, seed) not in self._kept_draws:
            self._kept_draws[draws, seed] = list(blocks())
        return self._kept_draws[draws, seed]


def _draw(root: Array, count: int, generator: np.random.Generator) -> Array:
    return generator.standard_normal((count, root.shape[1])) @ root.T


def symmetric_root(covariance: Array) -> Array:
    """The semidefinite root: it is unique, so seeded samples do not depend on LAPACK's signs."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T

"""The `kalman.Smoother` of a `VaryingSpace`.

The filter carries only what the processes cause, and whitens the readings by that. Every posterior
mean, slope and draw is then a value of the white noise, which the space runs forward.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import ConvergenceError
from goalbayes.inference import kalman
from goalbayes.inference.extended import loops
from goalbayes.inference.extended.space import VaryingSpace, WhiteNoise
from goalbayes.inference.kalman.algebra import covariance_root, squares
from goalbayes.inference.kalman.whitening import WhiteningSmoother

_LARGEST_VARIANCE = 1e13  # of a prediction, over the noise's: a covariance then has no digits left


@dataclass(frozen=True, eq=False)
class DenseSmoother(WhiteningSmoother):
    """One `record` under one `space`."""

    space: VaryingSpace
    readings: kalman.Record

    @property
    def record(self) -> kalman.Record:
        """See `Smoother`."""
        return self.readings

    def with_record(self, record: kalman.Record) -> Self:
        """See `Smoother`."""
        return replace(self, readings=record)

    @cached_property
    def mean(self) -> WhiteNoise:
        """The posterior's."""
        return self._given(self._constants, self._whitened[:, -1:])

    def deviations(self, count: int, generator: np.random.Generator) -> WhiteNoise:
        """`count` draws from the posterior, less its mean: prior draws less their own estimates."""
        drawn, (steps, rows, direct) = self.space.drawn(count, generator), self._rows
        noise = generator.standard_normal((len(rows), count))
        values, states = direct @ drawn.constants + noise, self.space.paths(drawn)
        for entry, column in enumerate(rows.T):
            values += column[:, None] * states[steps, entry]
        whitened = self._whiten(values)
        found = self._given(self._constants_for(whitened), whitened)
        return WhiteNoise(drawn.constants - found.constants, drawn.fresh - found.fresh)

    def smooth(self, queries: Sequence[kalman.Query], priors: bool = True) -> kalman.Smoothed:
        """See `Smoother`."""
        answers = [self._answer(query, self._unread if priors else None) for query in queries]
        mean, count = self.mean.constants[:, 0], int(self._present.sum())
        return kalman.Smoothed(
            answers, mean, self._root, self.log_evidence(), self.chi_square, count
        )

    def draw(
        self,
        queries: Sequence[kalman.Query],
        count: int,
        generator: np.random.Generator,
        with_constants: bool = False,
    ) -> Iterator[tuple[int, slice, Array]]:
        """See `Smoother`."""
        white = self.deviations(count, generator)
        states = self.space.paths(white)
        if with_constants:
            yield len(queries), slice(0, 1), white.constants[None]
        for index, query in enumerate(queries):
            for some, steps, rows, direct in self.space.blocks(
                query.outputs, query.positions, count
            ):
                yield index, some, rows @ states[steps] + direct @ white.constants

    def _answer(self, query: kalman.Query, unread: Self | None) -> kalman.Answer:
        mean, variance, root = self._moments(query)
        before = mean[:, :0], root[:, :0]
        if unread and variance.size:
            before = unread._moments(query)[1:]
        return kalman.Answer(mean, variance, before[0], root, before[1])

    def _moments(self, query: kalman.Query) -> tuple[Array, Array, Array]:
        """The mean, the variance and the root of an `Answer`."""
        outputs, positions, is_uncertain = query.outputs, query.positions, query.variances
        is_uncertain |= query.covariance
        mean = np.empty((len(positions), len(outputs)))
        variance = np.empty((len(positions), len(outputs) * is_uncertain))
        root, count = np.empty((len(outputs), 0)), len(self._root)
        for some, steps, rows, direct in self.space.blocks(outputs, positions, count):
            mean[some] = (rows @ self._mean_paths[steps] + direct @ self.mean.constants)[..., 0]
            if not is_uncertain:
                continue
            caused, rest = (
                rows @ self._slopes[steps] + direct @ self._root,
                self._covariances[steps],
            )
            variance[some] = squares(caused) + np.maximum(np.vecdot(rows @ rest, rows), 0.0)
            if query.covariance:
                root = np.hstack([caused[0], rows[0] @ covariance_root(rest[0])])
        return mean, variance, root

    @cached_property
    def _unread(self) -> Self:
        return self.with_record(replace(self.record, values=np.nan * self.record.values))

    @cached_property
    def _rows(self) -> tuple[Indices, Array, Array]:
        """The step of each reading, and its row over that step's state and over β."""
        record, present = self.record, self._present
        steps, rows, direct = self.space.rows(record.sensors.over(record.noise), record.positions)
        return steps[np.nonzero(present)[0]], rows[present], direct[present]

    @cached_property
    def _record_in_steps(self) -> tuple[Array, Array, Indices]:
        """The first three arguments of the loops."""
        steps, rows, _ = self._rows
        return self.space.moves, rows, steps.searchsorted(np.arange(self.space.steps + 1))

    def _filtered(self, kept_steps: int) -> tuple[Array, Array, Array]:
        """The gains, the variances of the readings, and the covariances of so many steps."""
        rows, size = self._rows[1], self.space.moves.shape[2]
        found = np.empty(rows.shape), np.empty(len(rows)), np.empty((kept_steps, size, size))
        loops.filter_covariances(*self._record_in_steps, *found)
        if not ((found[1] > 0) & (found[1] < _LARGEST_VARIANCE)).all():
            raise ConvergenceError(
                "The noise is lost in rounding beside what the unknowns may do to the readings. "
                "Give narrower priors, or a larger noise_std."
            )
        return found

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """With the standard deviation of each reading, given β and those before."""
        gains, variances, _ = self._filtered(1)
        return gains, np.sqrt(variances)

    @property
    def _spreads(self) -> Array:
        return self._gains[1]

    @cached_property
    def _covariances(self) -> Array:
        """Those of each step's state, given β and the record."""
        found = self._filtered(self.space.steps)
        if self._present.any():
            loops.smooth_covariances(*self._record_in_steps, *found)
        return found[2]

    def _whiten(self, values: Array, first: Array | None = None) -> Array:
        """The standardised innovations of `values`, (readings, c), given β = 0.

        To the first few columns is added what the states `first` at step 0 would lead to.
        """
        (gains, spreads), values = self._gains, np.array(values, order="C")
        means = np.zeros((gains.shape[1], values.shape[1]))
        if first is not None:
            means[: len(first), : first.shape[1]] = -first
        loops.filter_means(*self._record_in_steps, gains, means, values)
        return values / spreads[:, None]

    @cached_property
    def _whitened(self) -> Array:
        return self._whiten(np.column_stack([self._rows[2], self._values]), self.space.first)

    def _given(self, constants: Array, whitened: Array | float) -> WhiteNoise:
        """The mean of the white noise given c values of β, and as many `whitened` records."""
        (gains, spreads), count = self._gains, constants.shape[1]
        weights = (whitened - self._whitened[:, :-1] @ constants) / spreads[:, None]
        adjoint, fresh = np.zeros((gains.shape[1], count)), self.space.zeros(count).fresh
        loops.retrace(*self._record_in_steps, gains, np.ascontiguousarray(weights), adjoint, fresh)
        return WhiteNoise(constants, fresh)

    @cached_property
    def _mean_paths(self) -> Array:
        return self.space.paths(self.mean)

    @cached_property
    def _slopes(self) -> Array:
        """How the mean of the states moves with each column of `_root`."""
        return self.space.paths(self._given(self._root, 0.0))

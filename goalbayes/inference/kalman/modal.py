"""The smoother of a system whose modes are decoupled."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from goalbayes.inference.kalman import cross_validation, drawing
from goalbayes.inference.kalman.answers import posteriors, with_priors
from goalbayes.inference.kalman.interface import Smoother
from goalbayes.inference.kalman.model import Query, Record, Smoothed, StateSpace
from goalbayes.inference.kalman.plan import BlockPlan
from goalbayes.inference.kalman.queries import constants_query
from goalbayes.inference.kalman.sweep import Sweep
from goalbayes.inference.kalman.unread import Unread


class ModalSmoother(Smoother):
    """A `Smoother` of a `record` under a `space`. Neither may be changed afterwards."""

    def __init__(self, space: StateSpace, record: Record):
        self.space, self._record = space, record
        self._predictions: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def record(self) -> Record:
        """See `Smoother.record`."""
        return self._record

    def with_record(self, record: Record) -> Self:
        """See `Smoother.with_record`."""
        return type(self)(self.space, record)

    def smooth(self, queries: Sequence[Query], priors: bool = True) -> Smoothed:
        """See `Smoother.smooth`."""
        space, record = self.space, self.record
        asked = constants_query(space)
        if queries and not any(query.needs_variances for query in queries):
            asked = replace(asked, covariance=False, variances=False)
        sweep, (*found, constants) = posteriors(space, record, [*queries, asked])
        self._predictions = self._predictions or (sweep.errors[:, 0], sweep.spreads)
        return Smoothed(
            with_priors(space, record, queries, found, priors),
            constants.mean[0],
            constants.root,
            self.log_evidence(),
            float(np.square(sweep.errors).sum()),
            len(sweep.errors),
        )

    def log_evidence(self) -> float:
        """See `Smoother.log_evidence`."""
        errors, spreads = self._filtered()
        volume = self._present.sum(axis=0) @ np.log(np.sqrt(2 * np.pi) * self.record.noise)
        return float(-volume - np.log(spreads).sum() - np.square(errors).sum() / 2)

    def predictive(self) -> tuple[np.ndarray, np.ndarray]:
        """See `Smoother.predictive`."""
        errors, spreads = np.full((2, *self._present.shape), np.nan)
        errors[self._present], spreads[self._present] = self._filtered()
        return errors, np.log(spreads * self.record.noise)

    def regress(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Smoother.regress`."""
        whitened = (shapes / self.record.noise[:, None])[self._present]
        errors = Sweep(self._plan, np.column_stack([self._plan.values, whitened])).run().errors
        products = errors.T @ errors
        return products[1:, 0], products[1:, 1:]

    def leave_one_out(self, variances: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """See `Smoother.leave_one_out`."""
        return cross_validation.leave_one_out(self.space, self.record, variances)

    def draw(
        self,
        queries: Sequence[Query],
        count: int,
        generator: np.random.Generator,
        with_constants: bool = False,
    ) -> Iterator[tuple[int, slice, np.ndarray]]:
        """See `Smoother.draw`."""
        return drawing.draw(self.space, self.record, queries, count, generator, with_constants)

    @cached_property
    def _present(self) -> np.ndarray:
        return ~np.isnan(self.record.values)

    @cached_property
    def _plan(self) -> BlockPlan:
        unread = Unread(self.space, self.record)
        return BlockPlan(unread.space, unread.record, lasting=unread.constants)

    def _filtered(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors and the spreads of the first sweep, which may be that of `smooth`."""
        if self._predictions is None:
            sweep = Sweep(self._plan).run()
            self._predictions = sweep.errors[:, 0], sweep.spreads
        return self._predictions

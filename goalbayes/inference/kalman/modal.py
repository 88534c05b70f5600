"""The smoother of a system whose modes are decoupled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goalbayes.inference.kalman import answers, checks, cross_validation, drawing, filtering
from goalbayes.inference.kalman.interface import Smoother
from goalbayes.inference.kalman.model import Query, Record, Smoothed, StateSpace


@dataclass(frozen=True, eq=False)
class ModalSmoother(Smoother):
    """A `Smoother` of a `record` under a `space`. Neither may be changed afterwards."""

    space: StateSpace
    _record: Record

    @property
    def record(self) -> Record:
        """See `Smoother.record`."""
        return self._record

    def with_record(self, record: Record) -> Self:
        """See `Smoother.with_record`."""
        return replace(self, _record=record)

    def smooth(self, queries: Sequence[Query], priors: bool = True) -> Smoothed:
        """See `Smoother.smooth`."""
        return answers.smooth(self.space, self.record, queries, priors)

    def log_evidence(self) -> float:
        """See `Smoother.log_evidence`."""
        return filtering.log_evidence(self.space, self.record)

    def predictive(self) -> tuple[np.ndarray, np.ndarray]:
        """See `Smoother.predictive`."""
        return checks.predictive(self.space, self.record)

    def regress(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `Smoother.regress`."""
        return checks.regress(self.space, self.record, shapes)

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

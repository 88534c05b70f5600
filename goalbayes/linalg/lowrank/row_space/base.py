"""What every kind of row space offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.linalg.operators.operator import Operator, diagonal, squared_row_norms
from goalbayes.linalg.parallel.layout import BLOCK
from goalbayes.linalg.solvers.least_squares import least_squares
from goalbayes.streams import FixedStream

PROJECTOR_TOLERANCE = 1e-12
_EXACT_VARIANCES = 5000  # the most goal entries for which a solve each is worth it


@dataclass(frozen=True)
class Projected:
    """Some vectors V, of which it keeps only what it needs to compute these on demand.

    Attributes:
        white: Gives Π V.
        goal: Gives O S V.
    """

    white: Callable[[], Array]
    goal: Callable[[], Array]


@dataclass(frozen=True)
class Split:
    """A block W split by Π.

    Attributes:
        inside: Wᵀ Π W.
        outside: Wᵀ (I − Π) W. It is no difference of large terms, which keeps it accurate.
        project: From c to the projection of W c.
    """

    inside: Array
    outside: Array
    project: Callable[[Array], Projected]

    @classmethod
    def of(cls, block: Array, rest: Array, operator: Operator) -> "Split":
        """The split of `block`, of which `rest` lies outside the row space of `operator`."""
        inside, layout = block - rest, operator.columns

        def project(weights: Array) -> Projected:
            return Projected(lambda: inside @ weights, lambda: operator(block @ weights))

        return cls(layout.inner(inside, inside), layout.inner(rest, rest), project)


class RowSpace(ABC):
    """A way to apply Π.

    Attributes:
        operator: O S. An explicit space, and that of a region, may have its rows split over the
            ranks. Those of any other are whole.
        dimension: Its rank, or an upper bound where that is unknown.
    """

    operator: Operator
    dimension: int

    @abstractmethod
    def split(self, block: Array, tolerance: float) -> Split:
        """Split `block`, (m, count); Π W may be off by `tolerance` in the Frobenius norm."""

    def variances(self) -> Array | None:
        """This rank's rows of diag(O S Sᵀ Oᵀ), if they take no further solves for each entry."""
        return None

    @cached_property
    def exact_variances(self) -> Array | None:
        """`variances`, or else by a solve for each entry; None where that would take too many."""
        variances, rows = self.variances(), self.operator.rows
        if variances is None and rows.size <= _EXACT_VARIANCES:
            return squared_row_norms(self.operator, np.arange(rows.size))[rows.rows]
        return variances

    def projector(self) -> Operator:
        """Π."""
        layout = self.operator.columns

        def apply(block: Array) -> Array:
            lengths = np.sqrt(layout.squares(block))
            split = self.split(block * reciprocal(lengths), PROJECTOR_TOLERANCE)
            return split.project(np.diag(lengths)).white()

        return Operator(layout, layout, apply, apply)

    def coordinates(self) -> Operator:
        """An E with Eᵀ E = Π: the transpose of an orthonormal basis if there is one, else Π."""
        return self.projector()

    def unresolved(self) -> float:
        """The largest share of a row's length that Π misses, where that can exceed rounding."""
        return 0.0

    def right_inverse(self) -> Operator:
        """Maps goal values z to the shortest w with O S w = z."""
        operator, scale = self.operator, equilibration(self.operator)
        scaled = scale @ operator
        return Operator(
            operator.columns,
            operator.rows,
            lambda goals: least_squares(scaled, scale(goals))[0],
            lambda white: scale(least_squares(scaled.T, white)[0]),
        )


def equilibration(operator: Operator, samples: int = BLOCK) -> Operator:
    """The diagonal matrix that scales the rows to a length of about 1, from random `samples`."""
    images = operator(operator.columns.normal(samples, FixedStream.ROW_LENGTHS))
    return diagonal(reciprocal(np.sqrt(np.square(images).mean(axis=1))), operator.rows)


def reciprocal(lengths: Array) -> Array:
    """Scales that make each length 1, or leave it 0."""
    return 1 / np.where(lengths > 0, lengths, 1.0)

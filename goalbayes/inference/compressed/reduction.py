"""All that the PDE contributes to the posterior of the goal, as small matrices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.compressed.observation import Observation
from goalbayes.inference.compressed.spectrum import RESOLUTION
from goalbayes.linalg.lowrank.bases import column_space, right_singular
from goalbayes.linalg.lowrank.compression import Compression
from goalbayes.linalg.lowrank.mixed_block import pieces_of
from goalbayes.linalg.lowrank.row_space import RowSpace
from goalbayes.linalg.lowrank.row_space.explicit import ExplicitRowSpace
from goalbayes.linalg.lowrank.row_space.sampled import PartialRowSpace
from goalbayes.linalg.parallel.comm import Comm

_SPAN_MARGIN = 0.3  # the cut of the span is tested column by column, and not on their sum
# The standard deviation that a partial row space may leave out of a goal entry, as a share of its
# posterior one. That bounds the error of its mean and of its standard deviation, in the same unit.
_MISSED_SHARE = 5e-4


@dataclass(frozen=True)
class Reduction:
    """Ĝ ≈ U Wᵀ, with W split by Π. W has q columns, and the goal p entries.

    Of all that has p rows, a rank holds those that the rows of `row_space.operator` give it.

    Attributes:
        compression: U, and W unless it has been dropped.
        row_space: That of O S, onto which Π projects.
        inside: Wᵀ Π W.
        outside: Wᵀ (I − Π) W.
        span: E, (q, k), orthonormal. Π W has few directions that matter: Π W ≈ Π W E Eᵀ.
        gain: O S W E, (p, k). The covariance of the goal with the data's coefficients is gain Eᵀ.
        project: Computes Π W E.
        comm: The ranks that solve the pencil, or None to solve it without PETSc.
    """

    compression: Compression
    row_space: RowSpace
    inside: Array
    outside: Array
    span: Array
    gain: Array
    project: Callable[[], Array]
    comm: Comm

    @cached_property
    def gram(self) -> Array:
        """WᵀW."""
        return self.inside + self.outside

    @cached_property
    def goal_gram(self) -> Array:
        """Eᵀ Wᵀ Π W E."""
        return self.span.T @ self.inside @ self.span

    @cached_property
    def resolved_gram(self) -> Array:
        """`goal_gram`, with Π for the directions that `RESOLUTION` counts.

        A region at t = 0 has no stored basis, and there every direction counts.
        """
        space = self.row_space
        if not isinstance(space, ExplicitRowSpace):
            return self.goal_gram
        sizes, rotation = right_singular(space.image, space.operator.rows, 0.0)
        counted = rotation[:, sizes > RESOLUTION * sizes.max(initial=0.0)]
        coordinates = counted.T @ self.compression.layout.inner(space.basis, self.projected)
        return coordinates.T @ coordinates

    @property
    def unresolved_gram(self) -> Array:
        """`outside`, for that Π."""
        return self.outside + self.span @ (self.goal_gram - self.resolved_gram) @ self.span.T

    def without_directions(self) -> "Reduction":
        """The same without W, its largest part, which only results on the whole mesh need."""
        none = np.empty((self.compression.layout.local, 0))
        return replace(self, compression=replace(self.compression, directions=none))

    def observe(self, present: np.ndarray | None = None) -> Observation:
        """The data side, for the readings that are `present`, (times, sensors), or for all."""
        return Observation(self.compression.basis, self.gram, present)

    @cached_property
    def projected(self) -> Array:
        """Π W E, on this rank's rows."""
        return self.project()


def reduce(compression: Compression, row_space: RowSpace, accuracy: float, comm: Comm) -> Reduction:
    """Split W by the goal's projector.

    Args:
        compression: Ĝ ≈ U Wᵀ.
        row_space: That of O S. A partial one is refined until it is enough for these data.
        accuracy: Directions of Π W below this, in units of the noise, are left out. For data
            weaker than the noise it is relative to them.
        comm: The ranks that will solve the pencil, or None.
    """
    accuracy *= min(1.0, _signal(compression))
    reduction = _reduce(compression, row_space, accuracy, comm)
    if isinstance(row_space, PartialRowSpace):
        explained = reduction.gain @ reduction.observe().explained(reduction.span)
        posterior = row_space.variances() - np.sum(explained * reduction.gain, axis=1)
        tolerated = _MISSED_SHARE**2 * np.maximum(posterior, 0.0)
        if row_space.operator.rows.any(row_space.missed > tolerated):
            reduction = _reduce(compression, row_space.refined(tolerated), accuracy, comm)
    return reduction


def _signal(compression: Compression) -> float:
    """The Frobenius norm of W, or some lower bound of it that exceeds 1."""
    layout, squares = compression.layout, 0.0
    for _, columns in pieces_of(compression.directions, layout.block_width):
        squares += layout.norm(columns) ** 2
        if squares > 1:
            break
    return float(np.sqrt(squares))


def _reduce(
    compression: Compression, row_space: RowSpace, accuracy: float, comm: Comm
) -> Reduction:
    split = row_space.split(compression.directions, accuracy)
    span = column_space(split.inside, (_SPAN_MARGIN * accuracy) ** 2, row_space.dimension)
    of_span = split.project(span)
    gain, project = of_span.goal(), of_span.white
    return Reduction(compression, row_space, split.inside, split.outside, span, gain, project, comm)

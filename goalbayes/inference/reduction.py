"""All that the PDE contributes to the posterior of the goal, as small matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.observation import Observation
from goalbayes.linalg.bases import column_space, times
from goalbayes.linalg.comm import Comm
from goalbayes.linalg.compression import Compression
from goalbayes.linalg.layout import chunks
from goalbayes.linalg.operators import squared_row_norms
from goalbayes.linalg.row_space import RowSpace, Split

EXACT_VARIANCES = 5000  # the most goal entries for which a solve each is worth it


@dataclass(frozen=True)
class Reduction:
    """Ĝ ≈ U Wᵀ, with W split by Π.

    Π W has few directions that matter: Π W ≈ Π W E Eᵀ for the orthonormal `span` E. `gain` is
    O S W E, so that the covariance of the goal with the data's coefficients is gain Eᵀ.
    """

    compression: Compression
    row_space: RowSpace
    split: Split
    span: Array
    gain: Array
    comm: Comm

    @cached_property
    def gram(self) -> Array:
        """WᵀW."""
        return self.split.inside + self.split.outside

    @cached_property
    def goal_gram(self) -> Array:
        """Eᵀ Wᵀ Π W E."""
        return self.span.T @ self.split.inside @ self.span

    def observe(self, present: np.ndarray | None = None) -> Observation:
        return Observation(self.compression.basis, self.gram, present)

    @cached_property
    def projected(self) -> Array:
        """Π W E."""
        return self.split.project(self.span)

    @cached_property
    def prior_variances(self) -> Array | None:
        """diag(Γ_Z), or None where it would take too many solves."""
        variances, operator = self.row_space.variances(), self.row_space.operator
        if variances is None and operator.rows.size <= EXACT_VARIANCES:
            return squared_row_norms(operator, np.arange(operator.rows.size))
        return variances


def reduce(compression: Compression, row_space: RowSpace, accuracy: float, comm: Comm) -> Reduction:
    """Directions of Π W below `accuracy`, in units of the noise, are left out."""
    directions = compression.directions
    accuracy *= min(1.0, compression.layout.norm(directions))
    split = row_space.split(directions, accuracy)
    span = column_space(split.inside, (0.3 * accuracy) ** 2, row_space.dimension)
    operator = row_space.operator
    gain = np.empty((operator.rows.size, span.shape[1]))
    for part in chunks(span.shape[1], 3 * operator.columns.block_width):  # each is a pass over W
        gain[:, part] = operator(times(directions, span[:, part]))
    return Reduction(compression, row_space, split, span, gain, comm)

"""The optimal update of the parameters' covariance, and the naive goal approximation from it."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.inference.arguments import fraction, truncation
from goalbayes.inference.posterior import ACCURACY, downdated
from goalbayes.inference.problem import LinearProblem
from goalbayes.inference.reduction import Reduction, reduce
from goalbayes.inference.spectrum import Spectrum
from goalbayes.linalg.bases import singular_basis
from goalbayes.linalg.compression import compress_by_sweeps
from goalbayes.linalg.operators import Operator

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_LARGEST_SIGNAL = 1e13  # δ² beyond which rounding hides the goal's weakly informed directions


def parameter_update(
    problem: LinearProblem,
    rank: int | None = None,
    *,
    tolerance: float | None = None,
    accuracy: float = ACCURACY,
) -> "ParameterUpdate":
    """The best low-rank update of the prior covariance of all the parameters, whatever the goal.

    The arguments are those of `solve`; `tolerance` bounds the parameters' Rao distance.
    """
    rank, tolerance = truncation(rank, tolerance)
    compression = compress_by_sweeps(problem.whitened_forward, fraction(accuracy, "accuracy"))
    reduction = reduce(compression, problem.row_space, accuracy, problem.comm)
    return ParameterUpdate(reduction, problem.prior_sqrt, rank, tolerance)


class ParameterUpdate:
    """Γpr − Σ_{i≤r} δᵢ² / (1 + δᵢ²) wᵢ wᵢᵀ, for the eigenpairs (δ², w) of (H, Γpr⁻¹)."""

    def __init__(
        self,
        reduction: Reduction,
        prior_sqrt: Operator,
        rank: int | None,
        tolerance: float,
        present: np.ndarray | None = None,
    ) -> None:
        self._reduction, self._prior_sqrt = reduction, prior_sqrt
        layout, found = reduction.compression.layout, reduction.compression.directions
        observed = (reduction.observe(present).mixing @ found.T).T
        # An SVD of W, since WᵀW loses the small δ² beside those of precise readings.
        self._white, values, _ = singular_basis(observed, layout, 1e-13 * layout.norm(observed))
        self._spectrum = Spectrum(values**2)
        self.rank = self._spectrum.choose_rank(rank, tolerance)

    @property
    def eigenvalues(self) -> Array:
        """The `rank` leading δ²."""
        return self._spectrum.odds[: self.rank].copy()

    @property
    def rao_distances(self) -> Array:
        """From the parameters' exact posterior covariance, for every rank from 0."""
        return self._spectrum.rao_distances

    @property
    def rao_distance(self) -> float:
        """The root of ½ Σ_{i>r} ln²(1 + δᵢ²)."""
        return float(self.rao_distances[self.rank])

    def directions(self) -> Array:
        """w, (n, r), with wᵀ Γpr⁻¹ w = 1."""
        return self._prior_sqrt.rows.gather(self._local_directions).copy()

    def covariance(self) -> "LinearOperator":
        """The updated covariance of the parameters, (n, n)."""
        return downdated(self._prior_sqrt, self._local_directions * self._shrinkage)

    def goal_covariance(self) -> "LinearOperator":
        """The naive approximation O `covariance` Oᵀ, (p, p)."""
        goal = self._reduction.row_space.operator
        return downdated(goal, goal(self._white[:, : self.rank]) * self._shrinkage)

    @property
    def goal_rao_distance(self) -> float:
        """Of the naive approximation, from the goal's exact posterior covariance."""
        return self._naive_distance(self.rank)

    def goal_rao_distances(self) -> Array:
        """`goal_rao_distance` for every rank from 0."""
        return np.array([self._naive_distance(rank) for rank in range(len(self.rao_distances))])

    @property
    def _shrinkage(self) -> Array:
        return np.sqrt(self._spectrum.eigenvalues[: self.rank])

    @cached_property
    def _local_directions(self) -> Array:
        return self._prior_sqrt(self._white[:, : self.rank])

    @cached_property
    def _relative_updates(self) -> Array:
        """Each direction's update of the goal, in coordinates where Γ_{Z|Y} is the identity."""
        if (self._spectrum.odds > _LARGEST_SIGNAL).any():
            raise ConvergenceError(
                "The readings are too precise for the goal's distance in double precision. "
                "Check noise_std and the prior's scale."
            )
        layout, projected = self._reduction.compression.layout, self._reduction.projected
        goal = singular_basis(projected, layout, 1e-12 * layout.norm(projected))[0]
        overlap = layout.inner(self._white, goal)
        # Γ_{Z|Y} as a sum of squares, what the data cannot see and what they leave: no cancelling.
        _, values, rotation = singular_basis(goal - self._white @ overlap, layout, -1.0)
        left = overlap / np.sqrt(1 + self._spectrum.odds)[:, None]
        root = np.linalg.qr(np.vstack([values[:, None] * rotation, left]), mode="r")
        updates = overlap.T * np.sqrt(self._spectrum.eigenvalues)
        return np.linalg.solve(root.T, updates)

    def _naive_distance(self, rank: int) -> float:
        odds = np.linalg.svd(self._relative_updates[:, rank:], compute_uv=False) ** 2
        return float(Spectrum(odds).rao_distances[0])

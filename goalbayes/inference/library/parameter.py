"""The optimal update of the parameters' covariance, and the naive goal approximation from it."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.inference.compressed.reduction import Reduction
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.inference.library.arguments import fraction, truncation
from goalbayes.inference.library.budget import Listener, budget_of
from goalbayes.inference.library.exploration import Exploration
from goalbayes.inference.library.explored_pencil import ExploredPencil
from goalbayes.inference.library.posterior import ACCURACY, downdated
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.inference.library.search import complete_goal, converge_leading, least_rank
from goalbayes.inference.library.solution import must_finish_early
from goalbayes.linalg.lowrank.bases import singular_basis
from goalbayes.linalg.lowrank.triangular import GrowingBlock
from goalbayes.linalg.operators.operator import Identity, Operator

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_LARGEST_SIGNAL = 1e18  # δ² beyond which rounding hides the goal's weakly informed directions
_ROUNDING = 1e-13  # of the norm of W
_PROJECTION_ERROR = 1e-12  # of the norm of Π W


def parameter_update(
    problem: LinearProblem,
    rank: int | None = None,
    *,
    tolerance: float | None = None,
    accuracy: float = ACCURACY,
    lazy: bool | None = None,
    max_applications: int | None = None,
    progress: bool | Listener = False,
) -> "ParameterUpdate":
    """The best low-rank update of the prior covariance of all the parameters, whatever the goal.

    Args:
        problem: The problem.
        rank: The rank of the update. If the problem has fewer directions, all are kept.
        tolerance: Or the Rao distance from the parameters' exact posterior to reach with the least
            rank; 0.01 if neither is given.
        accuracy: As for `solve`.
        lazy: As for `solve`.
        max_applications: As for `solve`.
        progress: As for `solve`.

    Returns:
        The update, and the naive approximation for the goal that follows from it.

    Raises:
        InputError: For an invalid argument.
        ConvergenceError: As for `solve`.
    """
    rank, tolerance = truncation(rank, tolerance)
    budget, white = budget_of(max_applications, progress, problem.comm), problem.prior_sqrt.columns
    # This update is that of a goal which is all of the prior's white noise.
    exploration = Exploration(
        problem, Identity(white), white.size, fraction(accuracy, "accuracy"), budget
    )
    finish = must_finish_early(problem) if lazy is None else not lazy
    if finish:
        complete_goal(exploration)
    if rank is None:
        rank = least_rank(exploration, tolerance)
    converge_leading(exploration, rank)
    update = ParameterUpdate(exploration, problem.prior_sqrt, rank, tolerance)
    if finish:
        update._finish()
    return update


class ParameterUpdate:
    """Γpr − Σ_{i≤r} δᵢ² / (1 + δᵢ²) wᵢ wᵢᵀ, for the eigenpairs (δ², w) of (H, Γpr⁻¹).

    Args:
        source: A compression of Ĝ; or an exploration whose leading pairs are accurate, which the
            distances extend when first asked for.
        prior_sqrt: S.
        rank: r, or None to choose it by `tolerance`.
        tolerance: A Rao distance.
        present: For a compression, the readings that count, (times, sensors); by default all.
    """

    def __init__(
        self,
        source: Reduction | Exploration,
        prior_sqrt: Operator,
        rank: int | None,
        tolerance: float,
        present: np.ndarray | None = None,
    ) -> None:
        self._source, self._prior_sqrt, self._present = source, prior_sqrt, present
        self._layout = prior_sqrt.columns
        pencil = source.pencil if isinstance(source, Exploration) else self._whole_pencil
        if rank is None:
            rank = Spectrum(pencil.odds).choose_rank(None, tolerance)
        pairs = pencil.leading(rank)
        self.rank, self._leading, self._white = len(pairs.odds), Spectrum(pairs.odds), pairs.goal

    def _finish(self) -> None:
        """Compute now what the distances need of the other ranks, so that one can read them."""
        if self._resolves_goal:
            _ = self._relative_updates

    @property
    def _resolves_goal(self) -> bool:
        return not (self._spectrum.odds > _LARGEST_SIGNAL).any()

    @property
    def eigenvalues(self) -> Array:
        """The `rank` leading δ²."""
        return self._leading.odds.copy()

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self._whole_pencil.odds)

    @property
    def rao_distances(self) -> Array:
        """From the parameters' exact posterior covariance, for every rank from 0."""
        return self._spectrum.rao_distances

    @property
    def rao_distance(self) -> float:
        """The root of ½ Σ_{i>r} ln²(1 + δᵢ²)."""
        return float(self.rao_distances[: self.rank + 1][-1])

    def directions(self) -> Array:
        """w, (n, r), with wᵀ Γpr⁻¹ w = 1."""
        return self._prior_sqrt.rows.gather(self._local_directions).copy()

    def covariance(self) -> "LinearOperator":
        """The updated covariance of the parameters, (n, n)."""
        shrinkage = np.sqrt(self._leading.eigenvalues)
        return downdated(self._prior_sqrt, self._local_directions * shrinkage)

    def goal_covariance(self) -> "LinearOperator":
        """The naive approximation O `covariance` Oᵀ, (p, p)."""
        source = self._source
        goal = (source.problem if isinstance(source, Exploration) else source).row_space.operator
        return downdated(goal, goal(self._white) * np.sqrt(self._leading.eigenvalues))

    @property
    def goal_rao_distance(self) -> float:
        """Of the naive approximation, from the goal's exact posterior covariance."""
        return self._naive_distance(self.rank)

    def goal_rao_distances(self) -> Array:
        """`goal_rao_distance` for every rank from 0."""
        return np.array([self._naive_distance(rank) for rank in range(len(self.rao_distances))])

    @cached_property
    def _local_directions(self) -> Array:
        return self._prior_sqrt(self._white)

    @cached_property
    def _whole_pencil(self) -> ExploredPencil:
        source = self._source
        if isinstance(source, Exploration):
            complete_goal(source)
            return source.pencil
        observed = GrowingBlock(self._layout)
        observed.append((source.observe(self._present).mixing @ source.compression.directions.T).T)
        floor = (_ROUNDING * self._layout.norm(observed.columns)) ** 2
        return ExploredPencil(observed, GrowingBlock(self._layout), floor)

    def _informed_goal_basis(self) -> Array:
        """An orthonormal basis of Π W: the directions of the goal on which the data bear."""
        source = self._source
        if isinstance(source, Exploration):
            projected = source.problem.row_space.projector()(source.directions())
        else:
            projected = source.projected
        floor = _PROJECTION_ERROR * self._layout.norm(projected)
        return singular_basis(projected, self._layout, floor)[0]

    @cached_property
    def _relative_updates(self) -> Array:
        """Each direction's update of the goal, in coordinates where Γ_{Z|Y} is the identity."""
        if not self._resolves_goal:
            raise ConvergenceError(
                "The readings are too precise for the goal's distance in double precision. "
                "Check noise_std and the prior's scale."
            )
        pairs, layout = self._whole_pencil.leading(self._whole_pencil.size), self._layout
        if not len(pairs.odds):
            return np.empty((0, 0))
        goal = self._informed_goal_basis()
        overlap = layout.inner(pairs.goal, goal)
        # Γ_{Z|Y} is a sum of squares, so nothing cancels: what the data cannot see, and what they
        # leave of the rest.
        _, values, rotation = singular_basis(goal - pairs.goal @ overlap, layout, -1.0)
        unseen = values[:, None] * rotation
        left = overlap / np.sqrt(1 + pairs.odds)[:, None]
        root = np.linalg.qr(np.vstack([unseen, left]), mode="r")
        updates = overlap.T * np.sqrt(Spectrum(pairs.odds).eigenvalues)
        return np.linalg.solve(root.T, updates)

    def _naive_distance(self, rank: int) -> float:
        odds = np.linalg.svd(self._relative_updates[:, rank:], compute_uv=False) ** 2
        return float(Spectrum(odds).rao_distances[0])

"""The optimal rank-r approximation of the goal's posterior."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.arguments import fraction, positive, seed_of, truncation, whole_number
from goalbayes.inference.exploration import reduce_by_sweeps
from goalbayes.inference.nonlinear import Distribution, evaluate, hellinger_constant
from goalbayes.inference.problem import LinearProblem
from goalbayes.inference.update import Update
from goalbayes.linalg.comm import on_root
from goalbayes.linalg.operators import Operator, functionals

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

ACCURACY = 1e-6


def solve(
    problem: LinearProblem,
    rank: int | None = None,
    *,
    tolerance: float | None = None,
    accuracy: float = ACCURACY,
) -> "Posterior":
    """Solve the goal's pencil, using only the actions of the operators and their adjoints.

    Args:
        rank: The rank of the update. If the problem has fewer directions, all are kept.
        tolerance: Or the Rao distance to reach with the least rank; 0.01 if neither is given.
        accuracy: The error allowed in the exact mean, in posterior standard deviations. That of
            the eigenvalues is about its square. A larger value saves applications of `forward`.
    """
    rank, tolerance = truncation(rank, tolerance)
    update = Update(reduce_by_sweeps(problem, fraction(accuracy, "accuracy")))
    return Posterior(problem, update, update.spectrum.choose_rank(rank, tolerance))


def downdated(root: Operator, factor: Array) -> "LinearOperator":
    """root rootᵀ − factor factorᵀ, with `factor` spread like the rows of `root`."""

    def apply(block: Array) -> Array:
        return root(root.T(block)) - factor @ root.rows.inner(factor, block)

    return Operator(root.rows, root.rows, apply, apply).to_scipy()


class Posterior:
    """N(mean, Γ_Z − Σ_{i≤r} λᵢ q̂ᵢ q̂ᵢᵀ). Data have shape (d,), or (records, d) for the means."""

    def __init__(self, problem: LinearProblem, update: Update, rank: int) -> None:
        self.problem, self.rank = problem, rank
        self._update, self._spectrum = update, update.spectrum

    def truncated(self, rank: int | None = None, *, tolerance: float | None = None) -> "Posterior":
        """The approximation of another rank, lower or higher, at no further cost."""
        chosen = self._spectrum.choose_rank(*truncation(rank, tolerance))
        return Posterior(self.problem, self._update, chosen)

    @property
    def eigenvalues(self) -> Array:
        """The `rank` leading λ."""
        return self.all_eigenvalues[: self.rank]

    @property
    def all_eigenvalues(self) -> Array:
        """Every λ that is not negligible."""
        return self._spectrum.eigenvalues

    @property
    def goal_dimension(self) -> int:
        """The number of independent goal entries; an upper bound for a goal too large to form."""
        return self._update.reduction.row_space.dimension

    @property
    def rao_distance(self) -> float:
        """From the exact covariance: the root of ½ Σ_{i>r} ln²(1 − λᵢ)."""
        return float(self._spectrum.rao_distances[self.rank])

    @property
    def hellinger_distance(self) -> float:
        """From the exact posterior, when both have the exact mean."""
        return float(self._spectrum.hellinger_distances[self.rank])

    @property
    def kl_divergence(self) -> float:
        """KL(exact ‖ approximate), when both have the exact mean."""
        return float(self._spectrum.kl_divergences[self.rank])

    @property
    def mean_error(self) -> float:
        """The RMS error of `mean` over all data, in the norm of the posterior precision."""
        return float(self._spectrum.mean_errors[self.rank])

    @property
    def bayes_risk(self) -> float:
        """E‖mean(Y) − Z‖² in the same norm: Σ_{i>r} λᵢ / (1 − λᵢ) + p."""
        return self.mean_error**2 + self.goal_dimension

    @property
    def information_gain(self) -> float:
        """What the data are expected to tell about the goal, in nats."""
        return self._spectrum.information_gain

    @property
    def std_error(self) -> float:
        """The relative RMS error of `std`: 0 unless the goal is so large that it is estimated."""
        return self._update.std_error

    def mean(self, data: ArrayLike) -> Array:
        """The optimal rank-r map from the data to the goal."""
        shift = self._update.shift(self.problem.whiten(data), self.rank)
        return self.problem.goal_prior_mean + shift.T

    def exact_mean(self, data: ArrayLike) -> Array:
        return self.problem.goal_prior_mean + self._update.shift(self.problem.whiten(data)).T

    def mean_map(self) -> "LinearOperator":
        """A* = Σ λᵢ q̂ᵢ qᵢᵀ, of shape (p, d): mean(y) = O μ + A* (y − G μ)."""
        coordinates = functionals(self.data_directions().T, self.problem.forward.rows)
        scaled = self.goal_directions() * self.eigenvalues
        return (functionals(scaled, coordinates.rows) @ coordinates).to_scipy()

    def covariance(self) -> "LinearOperator":
        """The optimal rank-r update of the goal's prior covariance, (p, p)."""
        root = self._update.root(self.rank)  # unlike Γ_Z − K Kᵀ, this stays semidefinite
        return (root @ root.T).to_scipy()

    def covariance_sqrt(self) -> "LinearOperator":
        """A root of `covariance`, (p, m), that needs no root of the goal's prior covariance."""
        return self._update.root(self.rank).to_scipy()

    def std(self) -> Array:
        return np.sqrt(self._update.variances(self.rank))

    def prior_std(self) -> Array:
        return np.sqrt(self._update.variances(0))

    def data_directions(self) -> Array:
        """The eigenvectors q, (d, r), scaled so that qᵀ Γ_Y q = 1 / λ."""
        vectors = self._update.vectors[:, : self.rank] / np.sqrt(self.eigenvalues)
        return self.problem.whitener.T(self._update.observation.basis @ vectors)

    def goal_directions(self) -> Array:
        """q̂ = O Γpr Gᵀ q, (p, r)."""
        return self._update.factor[:, : self.rank] / np.sqrt(self.eigenvalues)

    def parameter_directions(self) -> Array:
        """q̃ = S Π Sᵀ Gᵀ q, (n, r): informed by the data and relevant to the goal."""
        root = self.problem.prior_sqrt
        return root.rows.gather(root(self._update.white_directions(self.rank)))

    def parameter_covariance(self) -> "LinearOperator":
        """Γpr − Σ λᵢ q̃ᵢ q̃ᵢᵀ, (n, n). It is right about the goal, and only about the goal."""
        root = self.problem.prior_sqrt
        directions = root(self._update.white_directions(self.rank))
        return downdated(root, directions * np.sqrt(self.eigenvalues))

    def sample_blocks(
        self, data: ArrayLike, count: int, seed: int | None = None
    ) -> Iterator[Array]:
        """`count` samples around the exact mean, in blocks (few, p) of bounded size."""
        return self._draws(self._one_mean(data), self.rank, count, seed)

    def sample(self, data: ArrayLike, count: int, seed: int | None = None) -> Array:
        """The samples of `sample_blocks` as one array (count, p)."""
        return np.vstack(list(self.sample_blocks(data, count, seed)))

    def push_forward(
        self,
        function: Callable[[Array], ArrayLike],
        data: ArrayLike,
        count: int,
        seed: int | None = None,
    ) -> Distribution:
        """The posterior of g(Z). `function` maps samples (few, p) to values (few,)."""
        return Distribution(evaluate(function, self.sample_blocks(data, count, seed)))

    def expectation_bound(
        self,
        function: Callable[[Array], ArrayLike],
        data: ArrayLike,
        count: int,
        seed: int | None = None,
        *,
        beta: float = 4.0,
    ) -> float:
        """A bound on the error of E[g(Z)] that the truncation causes: C(y, g) × Hellinger distance.

        The prior moment E|g|^β in C is estimated from `count` samples.
        """
        if positive(beta, "beta") <= 2:
            raise InputError(f"beta must be greater than 2, not {beta!r}.")
        self._one_mean(data)
        if not self.hellinger_distance:
            return 0.0
        values = evaluate(function, self._draws(self.problem.goal_prior_mean, 0, count, seed))
        weights = self._update.observation.weights(self.problem.whiten(data))
        distance = float(weights @ self._update.reduction.split.inside @ weights)
        constant = hellinger_constant(values, beta, self.information_gain, distance)
        return constant * self.hellinger_distance

    def _one_mean(self, data: ArrayLike) -> Array:
        mean = self.exact_mean(data)
        if mean.ndim != 1:
            raise InputError("Sampling takes one record of data, of shape (d,).")
        return mean

    def _draws(self, mean: Array, rank: int, count: int, seed: int | None) -> Iterator[Array]:
        shared_seed = on_root(self.problem.comm, lambda: seed_of(seed))
        blocks = self._update.deviations(rank, whole_number(count, "count", 1), shared_seed)
        return (mean + block.T for block in blocks)

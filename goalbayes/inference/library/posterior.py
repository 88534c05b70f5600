"""The optimal rank-r approximation of the goal's posterior."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.inference.compressed.shell_pencil import ShellPencil
from goalbayes.inference.library import posterior_file
from goalbayes.inference.library.arguments import (
    Seed,
    fraction,
    positive,
    seed_of,
    truncation,
    whole_number,
)
from goalbayes.inference.library.budget import Listener, budget_of
from goalbayes.inference.library.exploration import Exploration, Reach
from goalbayes.inference.library.nonlinear_goal import Distribution, evaluate, hellinger_constant
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.inference.library.solution import ExploredUpdate, Solution, must_finish_early
from goalbayes.inference.statistics.misfit import ChiSquare
from goalbayes.linalg.operators.operator import MatrixOperator, Operator, functionals
from goalbayes.linalg.parallel.comm import on_root

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

ACCURACY = 1e-6
_METHODS = ("compressed", "slepc")
_CONTRADICTION = 1e-6  # the chance, for each call, of a warning about data that fit the model
_HARMLESS_SHIFT = 0.1  # in posterior standard deviations


class MisfitWarning(UserWarning):
    """The data contradict the prior or the noise, so that `Posterior.mean` may be far off."""


def solve(
    problem: LinearProblem,
    rank: int | None = None,
    *,
    tolerance: float | None = None,
    accuracy: float = ACCURACY,
    method: str = "compressed",
    lazy: bool | None = None,
    max_applications: int | None = None,
    progress: bool | Listener = False,
) -> "Posterior":
    """Solve the goal's pencil, using only the actions of the operators and their adjoints.

    Args:
        problem: The problem.
        rank: The rank of the update. If the problem has fewer directions, all are kept.
        tolerance: Or the Rao distance to reach with the least rank; 0.01 if neither is given.
        accuracy: The error allowed in the means, in posterior standard deviations. That of the
            eigenvalues is about its square. A larger value saves applications of `forward`.
        method: "compressed" solves the pencil on a compression of Ĝ. With "slepc", SLEPc then
            iterates on shell matrices of the pencil itself, starting from that answer.
        lazy: Whether to leave what the rank does not need until it is asked for. By default
            true, except under MPI, where every rank would then have to read each attribute.
        max_applications: The most applications of `forward` and its adjoint, now and later.
        progress: True to print it on standard error, or a function that takes a `Progress`.

    Returns:
        The posterior of the goal, for any data.

    Raises:
        InputError: For an invalid argument.
        ConvergenceError: If `max_applications` do not suffice, a solver does not converge, or the
            readings are too precise for double precision.
    """
    rank, tolerance = truncation(rank, tolerance)
    accuracy = fraction(accuracy, "accuracy")
    if method not in _METHODS:
        raise InputError(f"method must be 'compressed' or 'slepc', not {method!r}.")
    budget = budget_of(max_applications, progress, problem.comm)
    budget.report()  # a large goal takes a while to prepare
    space = problem.row_space
    solution = Solution(
        Exploration(problem, space.coordinates(), space.dimension, accuracy, budget)
    )
    if must_finish_early(problem) if lazy is None else not lazy:
        solution.finish()
    posterior = Posterior(solution, rank, tolerance)
    if method == "slepc":
        posterior._refine_by_slepc()
    return posterior


def load_posterior(path: str | os.PathLike[str]) -> "Posterior":
    """Read a file from `Posterior.save`. That needs neither the operators nor MPI.

    Args:
        path: The file.

    Returns:
        A posterior with all the results about the goal and the data, but none about the parameters.

    Raises:
        InputError: If the file is missing, damaged, of another kind or of a later release.
    """
    return _restore(posterior_file.read(path))


def _restore(arrays: dict[str, np.ndarray]) -> "Posterior":
    return Posterior(*posterior_file.unpack(arrays))


def downdated(root: Operator, factor: Array) -> "LinearOperator":
    """root rootᵀ − factor factorᵀ, with `factor` spread like the rows of `root`."""

    def apply(block: Array) -> Array:
        return root(root.T(block)) - factor @ root.rows.inner(factor, block)

    return Operator(root.rows, root.rows, apply, apply).to_scipy()


class Posterior:
    """N(mean, Γ_Z − Σ_{i≤r} λᵢ q̂ᵢ q̂ᵢᵀ), as `solve` and `load_posterior` return it.

    Data have shape (d,), or (records, d) where a method takes a batch. NaN or a mask marks a gap.
    Whatever depends on the eigenvalues beyond the rank extends the solve when first asked for, and
    may then raise the errors of `solve`. For a large goal whose entries are dependent,
    `goal_dimension` and `bayes_risk` are upper bounds.

    Attributes:
        problem: The problem that was solved.
        rank: r.
    """

    def __init__(self, _solution: Solution, _rank: int | None, _tolerance: float) -> None:
        self._solution, self._request = _solution, (_rank, _tolerance)
        self.problem = _solution.problem
        wanted = _solution.choose_rank(_rank, _tolerance)
        self._update = _solution.update(wanted)
        self.rank = min(wanted, self._update.full_rank)
        self._residuals: Array | None = None

    def __repr__(self) -> str:
        sizes = (
            f"{self.problem.goal.shape[0]} goal entries, {self.problem.forward.shape[0]} readings"
        )
        return f"<Posterior of rank {self.rank}: {sizes}>"

    def truncated(self, rank: int | None = None, *, tolerance: float | None = None) -> "Posterior":
        """The approximation of another rank, lower or higher. It shares the work done so far.

        Args:
            rank: As for `solve`.
            tolerance: As for `solve`.
        """
        return Posterior(self._solution, *truncation(rank, tolerance))

    def with_gaps(self, data: ArrayLike) -> "Posterior":
        """The posterior for records with the gaps of this one: its own `std` and distances.

        Args:
            data: One record, (d,). Only the places of its gaps count.
        """
        centred = self.problem.centre(data)
        if centred.ndim != 1:
            raise InputError("This takes one record of data, of shape (d,).")
        return self._of(self._solution.without(np.isnan(centred)))

    def _of(self, solution: Solution) -> "Posterior":
        """The same request, of the `solution` for some pattern of gaps."""
        return self if solution is self._solution else Posterior(solution, *self._request)

    @property
    def eigenvalues(self) -> Array:
        """The `rank` leading λ."""
        return self._update.spectrum.eigenvalues[: self.rank]

    @property
    def all_eigenvalues(self) -> Array:
        """Every λ that is not negligible."""
        return self._solution.spectrum.eigenvalues

    @property
    def goal_dimension(self) -> int:
        """The number of independent goal entries; an upper bound for a goal too large to form."""
        return self.problem.row_space.dimension

    @property
    def rao_distance(self) -> float:
        """From the exact covariance: the root of ½ Σ_{i>r} ln²(1 − λᵢ)."""
        return self._at_rank(self._solution.spectrum.rao_distances)

    @property
    def hellinger_distance(self) -> float:
        """From the exact posterior, when both have the exact mean."""
        return self._at_rank(self._solution.spectrum.hellinger_distances)

    @property
    def kl_divergence(self) -> float:
        """KL(exact ‖ approximate), when both have the exact mean."""
        return self._at_rank(self._solution.spectrum.kl_divergences)

    @property
    def mean_error(self) -> float:
        """The RMS error of `mean` over data from the model, in the posterior precision's norm."""
        return self._at_rank(self._solution.spectrum.mean_errors)

    @property
    def bayes_risk(self) -> float:
        """E‖mean(Y) − Z‖² in the same norm: Σ_{i>r} λᵢ / (1 − λᵢ) + `goal_dimension`."""
        return self.mean_error**2 + self.goal_dimension

    @property
    def information_gain(self) -> float:
        """What the data are expected to tell about the goal, in nats."""
        return self._solution.spectrum.information_gain

    @property
    def std_error(self) -> float:
        """The relative RMS error of `std`: 0 unless the goal is so large that it is estimated."""
        return posterior_file.inherited_std_error(self.problem.row_space) or self._update.std_error

    @property
    def applications(self) -> int:
        """Of `forward` and its adjoint so far, by all the posteriors of this solve."""
        return self._solution.exploration.budget.spent

    @property
    def max_applications(self) -> int | None:
        """Their limit. Raise it to go on after a `ConvergenceError`, with the work done so far."""
        return self._solution.exploration.budget.limit

    @max_applications.setter
    def max_applications(self, limit: int | None) -> None:
        checked = None if limit is None else whole_number(limit, "max_applications", 0)
        self._solution.exploration.budget.limit = checked

    def _at_rank(self, by_rank: Array) -> float:
        return float(by_rank[min(self.rank, len(by_rank) - 1)])

    def exact_mean(self, data: ArrayLike) -> Array:
        """The posterior mean with no truncation: (p,), or (records, p).

        Args:
            data: One record or a batch.
        """
        shifts = self._by_gaps(data, Solution.exact_shift, self.problem.goal.shape[0])
        return self.problem.goal_prior_mean + shifts

    def mean(self, data: ArrayLike) -> Array:
        """The optimal rank-r map from the data to the goal: (p,), or (records, p).

        It is near `exact_mean` only for data like those that the prior expects. Other data give a
        `MisfitWarning`.

        Args:
            data: One record or a batch.
        """
        doubts: list[str] = []

        def shift(solution: Solution, whitened: Array) -> Array:
            posterior = self._of(solution)
            doubts.extend(posterior._doubts(whitened))
            return posterior._update.shift(whitened, posterior.rank)

        shifts = self._by_gaps(data, shift, self.problem.goal.shape[0])
        if doubts:
            warnings.warn(doubts[0], MisfitWarning, stacklevel=2)
        return self.problem.goal_prior_mean + shifts

    def misfit(self, data: ArrayLike) -> ChiSquare:
        """How well the prior and the noise explain the data: (y − G μ)ᵀ Γ_Y⁻¹ (y − G μ).

        Args:
            data: One record or a batch.

        Returns:
            The `statistic`; its degrees of `freedom`, the number of readings; the root of their
            `ratio`, which is near 1 if the model is right; and the `p_value` of one this large.
            Each is a number, or has one for each record.
        """

        def test(solution: Solution, whitened: Array) -> Array:
            statistics = solution.misfits(whitened)
            return np.array([statistics, np.full_like(statistics, solution.readings)])

        statistic, freedom = self._by_gaps(data, test, 2).T
        return ChiSquare(statistic, freedom.astype(int))

    def log_evidence(self, data: ArrayLike) -> Any:
        """ln N(y; G μ, Γ_Y), with no truncation: a number, or one for each record.

        Args:
            data: One record or a batch.
        """

        def density(solution: Solution, whitened: Array) -> Array:
            normalisation = solution.log_determinant() + solution.readings * math.log(2 * math.pi)
            return -(solution.misfits(whitened)[None] + normalisation) / 2

        self.problem.centre(data)  # bad data are refused before the work
        self._solution.complete()
        return self._by_gaps(data, density, 1).T[0]

    def _by_gaps(
        self, data: ArrayLike, compute: Callable[[Solution, Array], Array], size: int
    ) -> Array:
        """`compute` maps whitened records with the same gaps, (d, few), to results (size, few)."""
        centred = self.problem.centre(data)
        records = np.atleast_2d(centred)
        results = np.empty((len(records), size))
        groups = _same_gaps(records)
        if len(groups) > 1:
            self._solution.expect_gaps(len(groups))
        for rows in groups:
            solution = self._solution.without(np.isnan(records[rows[0]]))
            whitened = solution.problem.noise.whitener(np.nan_to_num(records[rows].T))
            results[rows] = compute(solution, whitened).T
        return results if centred.ndim == 2 else results[0]

    def _doubts(self, whitened: Array) -> Iterator[str]:
        """Test the data on the explored basis, which is exact there and applies no operator."""
        update = self._update
        coefficients = update.basis.T(whitened)
        statistics = np.square(update.pencil.standardised(coefficients)).sum(axis=0)
        test = ChiSquare(statistics, np.full(len(statistics), update.pencil.size))
        contradicting = test.p_value * len(statistics) < _CONTRADICTION
        if not contradicting.any():
            return
        extent = "many"
        if self._solution.exploration.reach >= Reach.GOAL:
            distance = self._solution.truncation_distances(whitened[:, contradicting], self.rank)
            if distance.max() < _HARMLESS_SHIFT:
                return
            extent = f"up to {distance.max():.3g}"
        yield (
            f"The data are {test.ratio.max():.3g} times as large as the prior and the noise "
            f"explain, so the rank-{self.rank} mean may be {extent} standard deviations from the "
            "exact one. Use exact_mean, and check the model with misfit."
        )

    def mean_map(self) -> "LinearOperator":
        """A* = Σ λᵢ q̂ᵢ qᵢᵀ, of shape (p, d): mean(y) = O μ + A* (y − G μ)."""
        scaled = MatrixOperator(self.goal_directions() * self.eigenvalues)
        return (
            scaled @ functionals(self.data_directions().T, self.problem.forward.rows)
        ).to_scipy()

    def covariance(self) -> "LinearOperator":
        """The optimal rank-r update of the goal's prior covariance, (p, p)."""
        root = self._root()  # unlike Γ_Z − K Kᵀ, this stays semidefinite
        return (root @ root.T).to_scipy()

    def covariance_sqrt(self) -> "LinearOperator":
        """A root of `covariance`, (p, m), that needs no root of the goal's prior covariance."""
        return self._root().to_scipy()

    def _root(self) -> Operator:
        posterior_file.require_correlations(self.problem.row_space)
        return self._update.root(self.rank)

    def std(self, data: ArrayLike | None = None) -> Array:
        """The standard deviations of the goal, (p,). Truncation can only make them too large.

        Args:
            data: One record or a batch, if they have gaps. A batch gives (records, p).
        """
        if data is None:
            return np.sqrt(self._update.variances(self.rank))

        def repeated(solution: Solution, whitened: Array) -> Array:
            std = self._of(solution).std()
            return np.broadcast_to(std[:, None], (len(std), whitened.shape[1]))

        return self._by_gaps(data, repeated, self.problem.goal.shape[0])

    def prior_std(self) -> Array:
        """The standard deviations of the goal before the data, (p,)."""
        return np.sqrt(self._update.variances(0))

    def data_directions(self) -> Array:
        """The eigenvectors q, (d, r), scaled so that qᵀ Γ_Y q = 1 / λ."""
        return self.problem.noise.whitener.T(self._eigenvectors() / np.sqrt(self.eigenvalues))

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

    def residuals(self) -> Array:
        """‖A v − λ B v‖ for each pair, (r,), from two new applications of the operators to each.

        With vᵀ B v = 1 and B ⪰ I, the true pencil has an eigenvalue within this of each λ.
        """
        if self._residuals is None:
            self._solution.exploration.budget.note("Checking the pairs")
            self._residuals = self._shell_pencil().residuals(self.eigenvalues, self._eigenvectors())
        return self._residuals.copy()

    def _eigenvectors(self) -> Array:
        return self._update.basis(self._update.vectors[:, : self.rank])

    def _shell_pencil(self) -> ShellPencil:
        own = self._solution.exploration
        return ShellPencil(own.forward, own.embed @ own.coordinates)

    def _refine_by_slepc(self) -> None:
        """Take the pairs from the span of SLEPc's eigenvectors."""
        own = self._solution.exploration
        own.budget.note("Iterating with SLEPc")
        refined = self._shell_pencil().refine(
            self._eigenvectors(),
            own.compressed_covariance(),
            own.signal**2 * own.rounding(1.0),
            self.problem.comm,
        )
        fresh = Exploration(self.problem, own.coordinates, own.dimension, own.accuracy, own.budget)
        fresh.extend(np.linalg.qr(refined.vectors)[0], 0.0)
        self._update = ExploredUpdate(fresh, self.rank)
        self.rank = self._update.full_rank
        self.residuals()

    def sample_blocks(self, data: ArrayLike, count: int, seed: Seed = None) -> Iterator[Array]:
        """Samples with the exact mean and the rank-r covariance, in bounded blocks (few, p).

        Args:
            data: One record.
            count: The number of samples.
            seed: A whole number, or a NumPy `Generator`. By default the samples are new each time.
        """
        return self.with_gaps(data)._draws(self.exact_mean(data), True, count, seed)

    def sample(self, data: ArrayLike, count: int, seed: Seed = None) -> Array:
        """The samples of `sample_blocks` as one array (count, p).

        Args:
            data: One record.
            count: The number of samples.
            seed: As for `sample_blocks`.
        """
        return np.vstack(list(self.sample_blocks(data, count, seed)))

    def push_forward(
        self,
        function: Callable[[Array], ArrayLike],
        data: ArrayLike,
        count: int,
        seed: Seed = None,
    ) -> Distribution:
        """The posterior of g(Z).

        Args:
            function: g. It maps samples (few, p) to values (few,).
            data: One record.
            count: The number of samples.
            seed: As for `sample_blocks`.
        """
        return Distribution(evaluate(function, self.sample_blocks(data, count, seed)))

    def expectation_bound(
        self,
        function: Callable[[Array], ArrayLike],
        data: ArrayLike,
        count: int,
        seed: Seed = None,
        *,
        beta: float = 4.0,
    ) -> float:
        """A bound on the error of E[g(Z)] that the truncation causes: C(y, g) × Hellinger distance.

        Args:
            function: g, as for `push_forward`.
            data: One record.
            count: The number of prior samples that estimate the moment E|g|^β in C.
            seed: As for `sample_blocks`.
            beta: β, above 2.

        Raises:
            ConvergenceError: If too few of the samples carry the moment.
        """
        if positive(beta, "beta") <= 2:
            raise InputError(f"beta must be greater than 2, not {beta!r}.")
        posterior = self.with_gaps(data)
        if not posterior.hellinger_distance:
            return 0.0
        values = evaluate(function, self._draws(self.problem.goal_prior_mean, False, count, seed))
        solution = posterior._solution
        coordinates = solution.goal_coordinates(solution.problem.whiten(data)[:, None])
        distance = solution.exploration.inside.layout.norm(coordinates) ** 2
        constant = hellinger_constant(values, beta, posterior.information_gain, distance)
        return constant * posterior.hellinger_distance

    def _draws(self, mean: Array, updated: bool, count: int, seed: Seed) -> Iterator[Array]:
        """With the posterior's covariance if `updated`, else with the prior's."""
        posterior_file.require_correlations(self.problem.row_space)
        shared_seed = on_root(self.problem.comm, lambda: seed_of(seed))
        rank = self.rank if updated else 0
        blocks = self._update.deviations(rank, whole_number(count, "count", 1), shared_seed)
        return (mean + block.T for block in blocks)

    def save(self, path: str | os.PathLike[str], *, goal_only: bool = False) -> None:
        """Write a file for `load_posterior`, whole or not at all. Under MPI every rank calls this.

        A pickle holds the same. After loading, a seed gives the same samples as before if
        p × m ≤ 1e7, and there are no `residuals`. A goal of over 5,000 entries with p × m > 5e7
        keeps its means and standard deviations, but no covariance or samples, unless its rows are
        disjoint.

        Args:
            path: The file, by convention with the suffix `.npz`.
            goal_only: Leave out what only `misfit`, `log_evidence` and data with gaps need. That
                saves applications of `forward` where the goal is small.

        Raises:
            InputError: If the file cannot be written there.
        """
        arrays = posterior_file.pack(self._solution, *self._request, goal_only)
        on_root(self.problem.comm, lambda: posterior_file.write(path, arrays))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds what `save` writes, and so no operator."""
        return _restore, (posterior_file.pack(self._solution, *self._request, False),)

    def __copy__(self) -> "Posterior":
        """Copies share the operators, which `__reduce__` would drop."""
        twin = object.__new__(Posterior)
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, _memo: dict[int, Any]) -> "Posterior":
        return copy.copy(self)


def _same_gaps(records: Array) -> list[Indices]:
    """The rows of `records`, grouped by the places of their NaNs."""
    groups: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(np.packbits(np.isnan(records), axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(row)
    return [np.array(rows) for rows in groups.values()]

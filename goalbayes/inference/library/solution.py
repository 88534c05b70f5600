"""The work of one `solve`, which all its posteriors share and extend when a question needs more."""

import copy
import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.errors import ConvergenceError
from goalbayes.inference.compressed.pencil import conventional_signs
from goalbayes.inference.compressed.shell_pencil import data_covariance
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.inference.library.completion import complete_whole
from goalbayes.inference.library.exploration import Exploration, Reach
from goalbayes.inference.library.explored_pencil import ExploredPencil
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.inference.library.search import complete_goal, converge_leading, least_rank
from goalbayes.inference.library.stopping import forming_cost, forming_is_quicker
from goalbayes.inference.library.update import LowRankUpdate
from goalbayes.linalg.operators.operator import MatrixOperator, Operator, functionals
from goalbayes.linalg.parallel.comm import size_of

# Conjugate gradients serve single records until they have taken about as much as completing would:
# this share of the applications that form Ĝ, or this many for each direction of the goal.
_CG_SHARE = 1 / 4
_CG_PER_DIRECTION = 8
_CG_PER_RECORD = 40  # what a record typically takes
_GAP_SHARE = 1 / 2  # the same for explorations of their own for each pattern of gaps
_KEPT_PATTERNS = 4
_UNRESOLVED_STD = 1e-2  # the error in standard deviations that a blurred goal may cause


def must_finish_early(problem: LinearProblem) -> bool:
    """Whether later work might need ranks that do not join in, which would hang.

    A SciPy operator may communicate too, so any MPI job counts unless all matrices are stored.
    """
    if size_of(problem.comm) > 1:
        return True
    mpi = sys.modules.get("mpi4py.MPI")
    in_job = mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1
    operators = problem.forward, problem.prior_sqrt, problem.goal
    return bool(in_job) and not all(isinstance(each, MatrixOperator) for each in operators)


class ExploredUpdate(LowRankUpdate):
    """The leading pairs of an exploration as it stands. Its later growth does not change them.

    Args:
        exploration: Gives the goal and the pencil.
        count: The number of pairs, if there are as many.

    Attributes:
        basis: U.
        pencil: The pencil on U.
        vectors: Its eigenvectors, (q, full_rank).
    """

    def __init__(self, exploration: Exploration, count: int) -> None:
        self.basis, self.pencil = exploration.basis, exploration.pencil
        pairs = self.pencil.leading(count)
        spectrum, space = Spectrum(pairs.odds), exploration.problem.row_space
        directions = exploration.embed(pairs.goal) * np.sqrt(spectrum.eigenvalues)
        factor = space.operator(directions)
        signs = conventional_signs(factor, space.operator.rows)
        self.vectors = self.pencil.eigenvectors(pairs) * signs
        self._directions = directions * signs
        super().__init__(space, spectrum, factor * signs)

    def shift(self, whitened: Array, rank: int) -> Array:
        """The optimal rank-r map of whitened data, from (d, records) to (p, records)."""
        return self.factor[:, :rank] @ (self.vectors[:, :rank].T @ self.basis.T(whitened))

    def _scaled_directions(self, rank: int) -> Operator:
        return functionals(self._directions[:, :rank].T, self.prior_root.columns).T


@dataclass(frozen=True)
class _Solved:
    """Whitened records y, with the posterior means Ĝᵀ B⁻¹ y of the white noise, and yᵀ B⁻¹ y."""

    whitened: Array
    white_means: Array
    misfits: Array


class Solution:
    """An exploration, and what has been derived from it.

    Args:
        exploration: May be empty, partial or complete.
    """

    def __init__(self, exploration: Exploration) -> None:
        self.exploration, self.problem = exploration, exploration.problem
        self._update: ExploredUpdate | None = None
        self._asked = 0  # the pairs that `_update` was made for
        self._gain: tuple[Operator, ExploredPencil, Array] | None = None
        self._spent_on_cg = 0
        self._spent_before_gaps: int | None = None
        self._last_solved: _Solved | None = None
        self._for_gaps: dict[bytes, Solution] = {}

    @property
    def readings(self) -> int:
        """The number of those that count."""
        return int(self.problem.noise.present.sum())

    def finish(self) -> None:
        """Do all the work on the goal now, so that its results need no operator or other rank."""
        complete_goal(self.exploration)
        self.spectrum = self.update(sys.maxsize).spectrum
        _ = self.problem.row_space.exact_variances  # `std_error` asks for them
        exploration = self.exploration
        gain = self._to_goal(exploration.embed(exploration.pencil.mean_basis))
        self._gain = exploration.basis, exploration.pencil, gain

    @cached_property
    def spectrum(self) -> Spectrum:
        """Every eigenvalue that is not negligible."""
        complete_goal(self.exploration)
        return Spectrum(self.exploration.pencil.odds)

    def choose_rank(self, rank: int | None, tolerance: float) -> int:
        """`rank`, or the least within `tolerance`. The problem may have fewer pairs."""
        if rank is not None:
            return rank
        if "spectrum" in vars(self):
            return self.spectrum.choose_rank(None, tolerance)
        return least_rank(self.exploration, tolerance)

    def update(self, count: int) -> ExploredUpdate:
        """At least `count` accurate pairs, or all that there are."""
        if self._update is None or count > self._asked:
            converge_leading(self.exploration, count)
            self._update, self._asked = ExploredUpdate(self.exploration, count), count
            self._require_resolved(self._update.spectrum)
        return self._update

    def _require_resolved(self, spectrum: Spectrum) -> None:
        narrowing = np.sqrt(1 + spectrum.odds.max(initial=0.0))  # prior std over posterior std
        if narrowing * self.problem.row_space.unresolved() > _UNRESOLVED_STD:
            raise ConvergenceError(
                "The goal's entries are too nearly dependent under the prior for readings this "
                "precise. Use fewer entries, or a less vague prior."
            )

    def truncation_distances(self, whitened: Array, rank: int) -> Array:
        """How far the rank-r mean of each record is from the exact one, in the posterior's norm."""
        update = self.update(sys.maxsize)
        dropped = update.vectors[:, rank:].T @ update.basis.T(whitened)
        return np.sqrt(update.spectrum.odds[rank:] @ np.square(dropped))

    def exact_shift(self, whitened: Array) -> Array:
        """The posterior mean of the goal less the prior's, from (d, records) to (p, records)."""
        if self._gain:
            basis, pencil, gain = self._gain
            return gain @ pencil.mean_weights(basis.T(whitened))
        if solved := self._by_cg(whitened, Reach.GOAL):
            return self._to_goal(solved.white_means)
        return self._to_goal(self.exploration.embed(self.goal_coordinates(whitened)))

    def goal_coordinates(self, whitened: Array) -> Array:
        """The exact posterior mean of z = E x, for each column of `whitened`."""
        complete_goal(self.exploration)
        pencil = self.exploration.pencil
        return pencil.mean_basis @ pencil.mean_weights(self.exploration.basis.T(whitened))

    def _to_goal(self, white: Array) -> Array:
        return self.problem.row_space.operator(white)

    def misfits(self, whitened: Array) -> Array:
        """yᵀ B⁻¹ y for each column y of `whitened`."""
        if solved := self._by_cg(whitened, Reach.WHOLE):
            return solved.misfits
        exploration = self.exploration
        self.complete()
        coefficients = exploration.basis.T(whitened)
        explained = exploration.basis(coefficients)
        misfits = _squares(whitened - explained)
        misfits += _squares(exploration.pencil.standardised(coefficients))
        if exploration.shift:  # U is then not quite orthonormal
            misfits += _squares(coefficients) - _squares(explained)
        return misfits

    def log_determinant(self) -> float:
        """ln det Γ_Y."""
        self.complete()
        return self.exploration.pencil.log_determinant + self.problem.noise.log_determinant

    def _by_cg(self, whitened: Array, reach: Reach) -> _Solved | None:
        """Solve B α = y for these records alone; None where completing to `reach` is the better."""
        exploration, last = self.exploration, self._last_solved
        if last and np.array_equal(last.whitened, whitened):
            return last
        if exploration.reach >= reach or forming_is_quicker(exploration):
            return None
        allowance = _CG_SHARE * forming_cost(self.problem)
        if reach == Reach.GOAL:
            allowance = min(allowance, _CG_PER_DIRECTION * exploration.dimension)
        allowance -= self._spent_on_cg
        attainable = exploration.rounding(exploration.signal**2) <= exploration.accuracy
        if not attainable or not 0 < _CG_PER_RECORD * whitened.shape[1] <= allowance:
            return None
        before = exploration.budget.spent
        iterations = int(allowance / (2 * whitened.shape[1]))
        self._last_solved = _conjugate_gradients(exploration, whitened, iterations)
        self._spent_on_cg += exploration.budget.spent - before
        return self._last_solved

    def expect_gaps(self, patterns: int) -> None:
        """Explore all of Ĝ if that is cheaper than exploring so many patterns of gaps one by one.

        A whole Ĝ serves every pattern with no further applications.
        """
        own = self.exploration
        if self._spent_before_gaps is None:
            self._spent_before_gaps = own.budget.spent
        so_far = own.budget.spent - self._spent_before_gaps
        to_come = patterns * max(self._spent_before_gaps, _CG_PER_RECORD)
        if forming_is_quicker(own) or so_far + to_come > _GAP_SHARE * forming_cost(self.problem):
            self.complete()

    def complete(self) -> None:
        """Explore all of Ĝ."""
        if self.exploration.reach < Reach.WHOLE:
            complete_whole(self.exploration)
            self._for_gaps.clear()

    def without(self, missing: Mask) -> "Solution":
        """The solution when the readings in `missing`, (d,), are left out as well."""
        if not missing.any():
            return self
        key = np.packbits(missing).tobytes()
        if key not in self._for_gaps:
            if len(self._for_gaps) == _KEPT_PATTERNS:
                del self._for_gaps[next(iter(self._for_gaps))]
            fewer = Solution(self._explore_without(missing))
            if self._gain:
                fewer.finish()
            self._for_gaps[key] = fewer
        return self._for_gaps[key]

    def _explore_without(self, missing: Mask) -> Exploration:
        self.expect_gaps(1)
        own, problem = self.exploration, copy.copy(self.problem)
        problem.noise = self.problem.noise.without(missing)
        vars(problem).pop("whitened_forward", None)
        fewer = Exploration(problem, own.coordinates, own.dimension, own.accuracy, own.budget)
        if own.reach == Reach.WHOLE:
            rewhitened = problem.noise.whitener @ self.problem.noise.root @ own.basis
            basis, triangle = np.linalg.qr(rewhitened(np.eye(own.size)))
            inside, rest = own.inside.columns @ triangle.T, own.outside.columns @ triangle.T
            fewer.restore(MatrixOperator(basis), inside, rest)
        return fewer


def _squares(block: Array) -> Array:
    return np.square(block).sum(axis=0)


def _conjugate_gradients(exploration: Exploration, whitened: Array, most: int) -> _Solved | None:
    """With B on the explored basis as the preconditioner; None if `most` iterations fall short.

    The norm of the residual bounds the error of every mean, in posterior standard deviations.
    """
    from scipy.sparse.linalg import cg

    forward = exploration.forward
    matrix = data_covariance(forward).to_scipy()
    _, inverse = exploration.compressed_covariance()
    exploration.budget.note("Solving for one record")
    exploration.check_unchanged()
    weights, target = np.empty_like(whitened), exploration.accuracy
    for index, record in enumerate(whitened.T):
        weights[:, index], failed = cg(
            matrix, record, rtol=0.0, atol=target / 2, maxiter=most, M=inverse.to_scipy()
        )
        if failed:
            return None
    white_means = forward.T(weights)
    if _squares(whitened - weights - forward(white_means)).max() > target**2:
        return None  # rounding has parted the true residual from the one that CG updates
    return _Solved(whitened.copy(), white_means, np.einsum("ij,ij->j", whitened, weights))

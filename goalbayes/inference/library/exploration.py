"""What is known of Ĝ so far: an orthonormal basis U of some of the data, and W = Ĝᵀ U.

`search.py` and `completion.py` decide where to look next.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.inference.compressed.shell_pencil import on_basis
from goalbayes.inference.library.budget import Budget
from goalbayes.inference.library.explored_pencil import ExploredPencil
from goalbayes.inference.library.problem import LinearProblem, whitened
from goalbayes.linalg.lowrank.bases import new_directions, outside, singular_basis
from goalbayes.linalg.lowrank.sketch import DROPPED_SHARE
from goalbayes.linalg.lowrank.triangular import GrowingBlock
from goalbayes.linalg.operators.operator import Identity, MatrixOperator, Operator
from goalbayes.streams import FixedStream

# Rounding moves the answer by about 1e-16 δ₁ standard deviations, times a modest factor.
_LARGEST_SIGNAL = 1e11
# In units of the noise. A larger error of the user's products shows in the standard deviations.
_LARGEST_PRODUCT_ERROR = 0.05
_ROUNDING_MARGIN = 8  # a remainder within this many roundings of a product is not signal
_LEAST_ROUNDING = 1e-15  # in double precision, our own algebra adds to that of the product
_MISMATCH_MARGIN = 3  # the same, for the observed difference between a product and its adjoint
_CHANGED = 1e-2  # a relative difference of those that no rounding explains
_KEPT_ACCURACY = 1e-4  # the loosest accuracy by which directions are left out of U


class Reach(IntEnum):
    """The questions that the exploration answers to its accuracy."""

    LEADING = 0  # only some leading eigenpairs
    GOAL = 1  # all about the goal
    WHOLE = 2  # all: U Wᵀ is Ĝ


@dataclass(frozen=True)
class Probing:
    """Ĝ applied to orthonormal `probes`; `remainder` is the part of the result outside U."""

    probes: Array
    remainder: Array


class Exploration:
    """U and W, with W split by the goal.

    Args:
        problem: Gives Ĝ.
        coordinates: E, with Eᵀ E = Π. If its rows and columns share a layout, it is Π itself.
        dimension: The rank of Π, or an upper bound.
        accuracy: The error to reach, in posterior standard deviations.
        budget: Counts the applications of G.

    Attributes:
        forward: Ĝ, counted.
        embed: Eᵀ, on the range of E.
        basis: U, as an operator from q coefficients to the whitened data.
        inside: E W.
        outside: (I − Π) W.
        probed: An orthonormal V with Ĝ V in the range of U, so that probing it again is in vain.
        shift: What was added to the diagonal of W Wᵀ, if it came from normal equations.
    """

    def __init__(
        self,
        problem: LinearProblem,
        coordinates: Operator,
        dimension: int,
        accuracy: float,
        budget: Budget,
    ) -> None:
        self.problem, self.accuracy, self.budget = problem, accuracy, budget
        self.coordinates, self.dimension = coordinates, dimension
        is_projector = coordinates.rows is coordinates.columns
        self.embed = Identity(coordinates.rows) if is_projector else coordinates.T
        signal = budget.counted(problem.forward) @ problem.prior_sqrt
        self.forward = whitened(problem.noise.whitener, signal)
        self.data_layout, self.layout = self.forward.rows, self.forward.columns
        self.reach, self.shift = Reach.LEADING, 0.0
        self._sees_all = isinstance(coordinates, Identity)  # then `outside` has no rows
        self._signal_squared, self._observed_error = 0.0, 0.0
        self._clear()

    def _clear(self) -> None:
        self._vectors, self.probed = GrowingBlock(self.data_layout), GrowingBlock(self.layout)
        self.inside, self.outside = GrowingBlock(self.coordinates.rows), GrowingBlock(self.layout)
        self.basis: Operator = MatrixOperator(self._vectors.columns)
        self._pencil: ExploredPencil | None = None

    @property
    def size(self) -> int:
        """q."""
        return self.inside.count

    @property
    def signal(self) -> float:
        """‖W‖ in the Frobenius norm: about δ₁, the largest ratio of signal to noise."""
        return math.sqrt(self._signal_squared)

    @property
    def vectors(self) -> Array:
        """U, (d, q), until the reach is `WHOLE`."""
        return self._vectors.columns

    def latest_gain(self, count: int) -> float:
        """The mean of ‖Ĝᵀ u‖² over the newest `count` columns of U."""
        parts = self.inside, self.outside
        squares = sum(part.layout.squares(part.columns[:, -count:]) for part in parts)
        return float(np.mean(squares))

    def directions(self) -> Array:
        """W, (m, q)."""
        if self._sees_all:
            return self.inside.columns
        return self.embed(self.inside.columns) + self.outside.columns

    @property
    def pencil(self) -> ExploredPencil:
        """The pencil on the present U. Later growth does not change it."""
        if self._pencil is None:
            floor = max((self.rounding(self.signal) / _ROUNDING_MARGIN) ** 2, 2 * self.shift)
            self._pencil = ExploredPencil(self.inside, self.outside, floor)
        return self._pencil

    def compressed_covariance(self) -> tuple[Operator, Operator]:
        """B as far as it is explored, and its inverse, to precondition B itself."""
        inside, rest = self.inside, self.outside

        def multiply(block: Array) -> Array:
            return block + inside.gram() @ block + rest.gram() @ block

        solve = self.pencil.inverse_covariance.__matmul__
        return on_basis(self.basis, multiply), on_basis(self.basis, solve)

    def rounding(self, size: float) -> float:
        """The error of a product with Ĝ whose terms have this size."""
        return _ROUNDING_MARGIN * max(self.problem.rounding, _LEAST_ROUNDING) * size

    @property
    def tolerance(self) -> float:
        """The residual to reach: relative where the data are weak, and never below rounding."""
        strength = min(1.0, math.sqrt(self.pencil.total_odds))
        return max(self.accuracy * strength, self._observed_error)

    def new_part(self, probes: Array) -> tuple[Array, Array, Array]:
        """The SVD of the part of `probes` outside V: directions, lengths, and their mixing.

        Directions too short to matter under the largest gain seen so far are left out.
        """
        known, layout = self.probed.columns, self.layout
        if not probes.shape[1]:
            return probes, np.empty(0), np.empty((0, 0))
        fresh = outside(known, outside(known, probes, layout), layout)  # twice is enough
        floor = max(
            DROPPED_SHARE * self.tolerance / max(self.signal, 1.0),
            _LEAST_ROUNDING * layout.norm(probes),
        )
        return singular_basis(fresh, layout, floor)

    def apply(self, probes: Array) -> Probing:
        """Apply Ĝ to orthonormal `probes`, and learn from the result how exact it is.

        Raises:
            InputError: If it contradicts earlier applications.
        """
        samples = self.forward(probes)
        coefficients = self.vectors.T @ samples
        # Uᵀ Ĝ x must be Wᵀ x. One mixture of the probes shows by how much it is not.
        mixture = np.full((probes.shape[1], 1), 1 / math.sqrt(probes.shape[1]))
        probe = probes @ mixture
        expected = self.inside.layout.inner(self.inside.columns, self.embed.T(probe))
        if not self._sees_all:
            expected += self.layout.inner(self.outside.columns, probe)
        mismatch = float(np.linalg.norm(coefficients @ mixture - expected))
        terms = float(np.linalg.norm(samples)) / math.sqrt(probes.shape[1])
        terms += self.signal / math.sqrt(self.layout.size)
        if mismatch > _CHANGED * terms:
            raise InputError(
                "forward or prior_sqrt now gives other results than it did, or is not linear. A "
                "posterior applies them again when asked for more, so leave them unchanged, or "
                "solve with lazy=False."
            )
        errors = self._observed_error, self.rounding(terms), _MISMATCH_MARGIN * mismatch
        self._observed_error = max(errors)  # the largest stays in W
        return Probing(probes, samples - self.vectors @ coefficients)

    def check_unchanged(self) -> None:
        """See by one product that the user's operators are still those that gave W."""
        if self.size:
            probe = self.layout.normal(1, FixedStream.UNCHANGED_CHECK)
            self.apply(probe / self.layout.norm(probe))

    def absorb(self, probing: Probing, *, remember: bool = True) -> int:
        """Extend U by the remainder, at one application of Ĝᵀ for each of its directions.

        Args:
            probing: The latest from `apply`.
            remember: Whether to add its probes to V.

        Returns:
            The number of those.
        """
        # Even at a loose accuracy, a weak direction may be the one that leads to a strong one.
        negligible = DROPPED_SHARE * self.tolerance * min(1.0, _KEPT_ACCURACY / self.accuracy)
        floor = max(negligible, self._observed_error)
        added = self.extend(probing.remainder, floor)
        if remember:
            self.probed.append(probing.probes)
        return added

    def extend(self, remainder: Array, floor: float) -> int:
        """Add the directions above `floor` of data vectors outside U; returns their number."""
        found = new_directions(self.vectors, remainder, self.data_layout, floor)
        if found.shape[1]:
            self._append(self.forward.T(found))
            self._vectors.append(found)
            self.basis = MatrixOperator(self.vectors)
        return found.shape[1]

    def set_whole(self, basis: Operator, directions: Array, shift: float = 0.0) -> None:
        """Replace all that is known by Ĝ = `basis` `directions`ᵀ."""
        self.restore(basis, *self._split(directions), shift)

    def restore(self, basis: Operator, inside: Array, rest: Array, shift: float = 0.0) -> None:
        """The same, for directions that are split already.

        On one rank, `rest` may be any matrix with the Gram matrix of (I − Π) W.
        """
        self._signal_squared = self._checked_signal(inside, rest, 0.0)
        self._clear()
        self.inside.append(inside)
        self.outside.append(rest)
        self.basis, self.shift, self.reach = basis, shift, Reach.WHOLE

    def _append(self, directions: Array) -> None:
        inside, rest = self._split(directions)
        self._signal_squared = self._checked_signal(inside, rest, self._signal_squared)
        self.inside.append(inside)
        self.outside.append(rest)
        self._pencil = None

    def _split(self, directions: Array) -> tuple[Array, Array]:
        if self._sees_all:
            return directions, directions[:0]
        inside = self.coordinates(directions)
        return inside, directions - self.embed(inside)

    def _checked_signal(self, inside: Array, rest: Array, before: float) -> float:
        with np.errstate(over="ignore"):
            squared = before + self.coordinates.rows.squares(inside).sum()
            squared += self.layout.squares(rest).sum()
        if not squared < _LARGEST_SIGNAL**2:
            raise ConvergenceError(
                "The readings are too precise, or the prior too vague, for double precision: the "
                f"signal is over {_LARGEST_SIGNAL:.0e} times the noise. Check noise_std and the "
                "prior's scale."
            )
        error = max(self.problem.rounding * math.sqrt(squared), self.problem.adjoint_error)
        if error > _LARGEST_PRODUCT_ERROR:
            raise ConvergenceError(
                "The readings are too precise, or the prior too vague, for the accuracy of forward "
                f"and prior_sqrt: their products err by about {error:.2g} times the noise. Compute "
                "them in double precision with tight solvers, or check noise_std and the prior's "
                "scale."
            )
        return float(squared)

"""The orthogonal projector Π onto the row space of the whitened goal O S."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.linalg.bases import new_directions, outside, row_tiles, singular_basis
from goalbayes.linalg.comm import total
from goalbayes.linalg.layout import BLOCK, chunks
from goalbayes.linalg.least_squares import least_squares
from goalbayes.linalg.operators import Action, Operator, diagonal, functionals, unit_vectors

_log = logging.getLogger(__name__)

_EXPLICIT_ENTRIES = 5e7  # the largest Sᵀ Oᵀ that is formed
_CANCELLED = 1e-12  # a row of O S this much shorter than its terms is rounding


@dataclass(frozen=True)
class Split:
    """A block W split by Π: Wᵀ Π W, Wᵀ (I − Π) W, and the map c ↦ Π W c.

    The second is no difference of large terms, which keeps 1 − λ accurate for precise sensors.
    """

    inside: Array
    outside: Array
    project: Action


class RowSpace(ABC):
    """`operator` is O S, and `dimension` its rank, or an upper bound where that is unknown."""

    operator: Operator
    dimension: int

    @abstractmethod
    def split(self, block: Array, tolerance: float) -> Split:
        """Split `block`; Π W may be off by `tolerance` in the Frobenius norm."""

    def variances(self) -> Array | None:
        """diag(O S Sᵀ Oᵀ), if it can be had without a solve per entry."""
        return None

    def explicit(self) -> "ExplicitRowSpace | None":
        """The same space with a stored basis, unless that is too large."""
        return _explicit_if_small(self.operator)

    def projector(self) -> Operator:
        layout = self.operator.columns

        def apply(block: Array) -> Array:
            lengths = np.sqrt(layout.squares(block))
            split = self.split(block / np.where(lengths > 0, lengths, 1.0), 1e-12)
            return split.project(np.diag(lengths))

        return Operator(layout, layout, apply, apply)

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


@runtime_checkable
class StructuredRoot(Protocol):
    """A root S whose structure gives a short cut to the row space of some goals."""

    def known_row_space(self, goal: Operator) -> RowSpace | None:
        """The row space of `goal @ self`, or None if there is no short cut for this goal."""


def equilibration(operator: Operator, samples: int = BLOCK) -> Operator:
    """Scales the rows to a length of about 1."""
    squares = np.square(operator(operator.columns.normal(samples, 4))).mean(axis=1)
    return diagonal(1 / np.sqrt(np.where(squares > 0, squares, 1.0)), operator.rows)


def whitened_goal(goal: Operator, prior_sqrt: Operator) -> Operator:
    """O S, with exact zeros for the entries that a singular prior fixes.

    Rounding leaves something of their rows, which scaling would turn into a direction of the goal.
    Random weights on the parameters undo the cancellation, and so show the size of its terms.
    """
    white, layout = prior_sqrt.columns.normal(3, 12), prior_sqrt.rows
    weights = diagonal(layout.normal(1, 13)[:, 0], layout)
    sizes = np.abs((goal @ prior_sqrt)(white)).max(axis=1)
    terms = np.abs((goal @ weights @ prior_sqrt)(white)).max(axis=1)
    return diagonal((sizes > _CANCELLED * terms).astype(float), goal.rows) @ goal @ prior_sqrt


def row_space_of(goal: Operator, prior_sqrt: Operator) -> RowSpace:
    """The cheapest exact way to project for this goal."""
    if isinstance(prior_sqrt, StructuredRoot) and (known := prior_sqrt.known_row_space(goal)):
        return known
    operator = whitened_goal(goal, prior_sqrt)
    return _explicit_if_small(operator) or LeastSquaresRowSpace(operator)


def _explicit_if_small(operator: Operator) -> "ExplicitRowSpace | None":
    rows, columns = operator.shape
    small = min(rows, columns) <= BLOCK or rows * columns <= _EXPLICIT_ENTRIES
    return ExplicitRowSpace.from_rows(operator) if small else None


def _transposed_entries(operator: Operator) -> Array:
    """This rank's rows of Aᵀ, from unit vectors on the shorter side of A."""
    size, layout = operator.rows.size, operator.columns
    entries = np.empty((layout.local, size))
    if size <= layout.size:
        for part in chunks(size, layout.block_width):
            entries[:, part] = operator.T(unit_vectors(size, np.arange(part.start, part.stop)))
    else:
        entries[:] = operator(np.eye(layout.size)[layout.rows]).T[layout.rows]
    return entries


class ExplicitRowSpace(RowSpace):
    """O S = Z Yᵀ, with `basis` Y orthonormal and `image` Z of full column rank."""

    def __init__(self, basis: Array, image: Array, operator: Operator) -> None:
        self.basis, self.image, self.dimension = basis, image, basis.shape[1]
        self._layout = operator.columns
        coordinates = functionals(basis.T, self._layout)
        self.operator = functionals(image, coordinates.rows) @ coordinates

    @classmethod
    def from_rows(cls, operator: Operator) -> "ExplicitRowSpace":
        """Orthonormalise all rows. Each is scaled first, so that its unit does not matter."""
        rows = _transposed_entries(operator)
        lengths = np.sqrt(operator.columns.squares(rows))
        rows = rows / np.where(lengths > 0, lengths, 1.0)
        basis, values, right = singular_basis(rows, operator.columns, 1e-11)
        return cls(basis, lengths[:, None] * right.T * values, operator)

    @classmethod
    def from_samples(
        cls, operator: Operator, cutoff: float, noise: float, most: int
    ) -> "ExplicitRowSpace":
        """Keep the singular values above `cutoff` times the largest, and above `noise`.

        For an operator of low numerical rank, which random combinations of its rows reveal.
        """
        layout, size = operator.columns, operator.rows.size
        basis, floor = np.empty((layout.local, 0)), 0.0
        while basis.shape[1] < size:
            samples = operator.T(operator.rows.normal(BLOCK, 3, basis.shape[1]))
            floor = floor or max(0.1 * cutoff * layout.norm(samples), noise * np.sqrt(BLOCK))
            found = new_directions(basis, outside(basis, samples, layout), layout, floor)
            basis = np.hstack([basis, found])
            _log.info("The goal has %d directions so far", basis.shape[1], extra={"progress": True})
            # Several samples that held nothing new show that nothing is left.
            if found.shape[1] <= BLOCK - 8:
                break
            if basis.shape[1] > most:
                raise InputError(
                    f"The goal has more than {most} independent directions, which do not fit in "
                    "memory. Ask for time 0, a later time, a smaller region, points or averages.",
                    ("goal", "time"),
                )
        if not basis.shape[1]:
            return cls(basis, np.empty((size, 0)), operator)
        left, values, right = np.linalg.svd(operator(basis), full_matrices=False)
        kept = values > max(cutoff * values[0], noise)
        return cls(basis @ right[kept].T, left[:, kept] * values[kept], operator)

    def split(self, block: Array, tolerance: float) -> Split:
        coordinates = self._layout.inner(self.basis, block)
        rest = np.zeros((block.shape[1],) * 2)
        for tile in row_tiles(block):
            remainder = block[tile] - self.basis[tile] @ coordinates
            rest += remainder.T @ remainder
        return Split(
            coordinates.T @ coordinates,
            total(self._layout.comm, rest),
            lambda weights: self.basis @ (coordinates @ weights),
        )

    def explicit(self) -> "ExplicitRowSpace":
        return self

    def variances(self) -> Array:
        return np.square(self.image).sum(axis=1)

    def right_inverse(self) -> Operator:
        lengths = np.sqrt(self.variances())
        scale = 1 / np.where(lengths > 0, lengths, 1.0)
        inverse = np.linalg.pinv(scale[:, None] * self.image, rcond=0.0) * scale
        coordinates = functionals(self.basis.T, self._layout)
        return coordinates.T @ functionals(inverse, self.operator.rows)


class LeastSquaresRowSpace(RowSpace):
    """Π w = Sᵀ Oᵀ x for the least-squares solution x of Sᵀ Oᵀ x = w, found by CGLS."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.dimension = operator, min(operator.shape)
        self._rows = (equilibration(operator) @ operator).T

    def split(self, block: Array, tolerance: float) -> Split:
        layout = self.operator.columns
        rest = np.empty_like(block)
        for part in chunks(block.shape[1], layout.block_width):
            rest[:, part] = least_squares(self._rows, block[:, part])[1]
        projected = block - rest
        return Split(
            layout.inner(projected, projected), layout.inner(rest, rest), projected.__matmul__
        )

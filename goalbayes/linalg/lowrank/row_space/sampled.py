"""The row space of an operator F whose singular values fall, from random combinations of its rows.

This is the adaptive randomised range finder (Halko, Martinsson and Tropp, 2011). It builds an
orthonormal basis Y of the rows and its image Z = F Y, so that F ≈ Z Yᵀ.
"""

import logging
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError, Key
from goalbayes.linalg.lowrank.bases import right_singular
from goalbayes.linalg.lowrank.row_space.explicit import ExplicitRowSpace
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.layout import BLOCK
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

# Up to so many directions, the search goes on to the cutoff. The cost grows with their square, so
# beyond them it goes only as far as the accuracy of the goal's entries needs.
ALWAYS_KEPT = 768
_FIRST_SHARE = 2.5e-4  # of each row's length: what the search may miss, until it is asked to refine
_OVERSAMPLING = 8  # so many samples that hold nothing new show that nothing is left
_PROBES = 16  # vectors that measure what is left of each row
# Orthogonalising through F leaves an error of rounding × the largest singular value. For directions
# below this share of it, that is too much, and they are orthogonalised against Y itself as well.
_FAINT = 1e-6


@dataclass(frozen=True)
class SearchEnd:
    """Where the search ends.

    Attributes:
        relative: Singular values below this share of the largest are left out.
        noise: So are those below this, the error with which F is applied.
        most: The number of directions that fit in memory.
        key: What to blame if there are more.
    """

    relative: float
    noise: float
    most: int
    key: Key = ()


@dataclass(frozen=True)
class _Batch:
    """Some columns of Y and of Z, and the combinations of rows that make them: Y = Fᵀ weights."""

    basis: Array
    image: Array
    weights: Array


class _RangeFinder:
    def __init__(self, operator: Operator, cut: SearchEnd) -> None:
        self.operator, self._cut = operator, cut
        self._pieces: list[_Batch] = []
        self.dimension, self._largest, self._floor = 0, 0.0, 0.0
        self.is_complete = False
        self._probes: Array | None = None
        self._remainder = np.empty(0)  # (F − Z Yᵀ) probes

    def missed(self) -> Array:
        """An estimate of the squared length of what is still left out of each row."""
        if self._probes is None:
            self._probes = self.operator.columns.normal(_PROBES, FixedStream.ROW_PROBES)
            self._remainder = self.operator(self._probes)
            for piece in self._pieces:
                self._deflate_probes(piece)
        return np.square(self._remainder).mean(axis=1)

    def found(self) -> Array:
        """The squared length of what has been found of each row."""
        return np.sum([np.square(piece.image).sum(axis=1) for piece in self._pieces], axis=0)

    def misses_more(self, tolerated: Array) -> bool:
        """Whether the search must go on for `missed` to be at most `tolerated` in every row."""
        return not self.is_complete and self.operator.rows.any(self.missed() > tolerated)

    def _deflate_probes(self, piece: _Batch) -> None:
        if self._probes is not None:
            self._remainder -= piece.image @ self.operator.columns.inner(piece.basis, self._probes)

    def grow(self) -> None:
        """Add the directions that one more block of samples shows."""
        operator, layout = self.operator, self.operator.columns
        width = BLOCK if self.dimension < 4 * BLOCK else 2 * BLOCK
        weights = operator.rows.normal(width, FixedStream.ROW_SAMPLES, self.dimension)
        # Gram–Schmidt, twice. It can run on the short side of F, as Yᵀ Fᵀ weights = Zᵀ weights.
        for piece in 2 * self._pieces:
            weights -= piece.weights @ operator.rows.inner(piece.image, weights)
        samples = operator.T(weights)
        if not self._pieces:
            self._largest = layout.norm(samples)
            tenth_of_cut = 0.1 * self._cut.relative * self._largest
            self._floor = max(tenth_of_cut, self._cut.noise * np.sqrt(width))

        values, right = right_singular(samples, layout, self._floor)
        normalise = right / np.copysign(values, right.sum(axis=0))  # whatever LAPACK's signs are
        found, weights = samples @ normalise, weights @ normalise
        if len(values) and values[-1] < _FAINT * self._largest:
            for piece in self._pieces:
                overlap = layout.inner(piece.basis, found)
                found -= piece.basis @ overlap
                weights -= piece.weights @ overlap
        # Normalising magnified the rounding, so repeat it. A direction that was mostly that goes.
        values, right = right_singular(found, layout, 0.5)
        normalise = right / values
        if len(values) == len(right):  # then change the vectors as little as possible
            normalise = normalise @ right.T
        found, weights = found @ normalise, weights @ normalise

        self._pieces.append(_Batch(found, operator(found), weights))
        self._deflate_probes(self._pieces[-1])
        self.dimension += found.shape[1]
        _log.info("The goal has %d directions so far", self.dimension, extra={"progress": True})
        exhausted = found.shape[1] <= width - _OVERSAMPLING
        self.is_complete = exhausted or self.dimension >= operator.rows.size
        if self.dimension > self._cut.most and not self.is_complete:
            raise InputError(
                f"The goal has more than {self._cut.most} independent directions, which do not fit "
                "in memory. Ask for time 0, a later time, a smaller region, points or averages.",
                self._cut.key,
            )

    def row_space(self) -> ExplicitRowSpace:
        """What has been found, cut by its singular values if the search is complete."""
        basis = np.hstack([piece.basis for piece in self._pieces])
        image = np.hstack([piece.image for piece in self._pieces])
        if not self.is_complete:
            weights = np.hstack([piece.weights for piece in self._pieces])
            self._pieces = [_Batch(basis, image, weights)]  # which frees the copies
            return PartialRowSpace(basis, image, self)
        self._pieces = [_Batch(basis, image, np.empty(0))]
        if self.dimension:
            values, right = right_singular(image, self.operator.rows, self._cut.noise)
            kept = right[:, values > self._cut.relative * values.max(initial=0.0)]
            basis, image = basis @ kept, image @ kept
        is_cut = basis.shape[1] < self.operator.rows.size
        return ExplicitRowSpace(basis, image, self.operator, is_cut * self._cut.relative)


class PartialRowSpace(ExplicitRowSpace):
    """The leading part of a large row space, which can be refined.

    Attributes:
        missed: An estimate of the squared length of what it leaves out of each row of F.
    """

    def __init__(self, basis: Array, image: Array, finder: _RangeFinder) -> None:
        super().__init__(basis, image, finder.operator)
        self._finder, self.missed = finder, finder.missed()

    def refined(self, tolerated: Array) -> ExplicitRowSpace:
        """A row space whose `missed` is at most `tolerated`, or that is complete."""
        finder = self._finder
        while finder.misses_more(tolerated):
            finder.grow()
        return finder.row_space()


def sampled_row_space(operator: Operator, cut: SearchEnd) -> ExplicitRowSpace:
    """The row space of `operator` down to `cut`, or a `PartialRowSpace` if that is large.

    Args:
        operator: F. Its rows may be split over the ranks, and those of Z then are too.
        cut: Where the search ends.

    Raises:
        InputError: If there are more than `cut.most` directions.
    """
    finder = _RangeFinder(operator, cut)
    while not finder.is_complete and finder.dimension < ALWAYS_KEPT:
        finder.grow()
    while finder.misses_more(_FIRST_SHARE**2 * finder.found()):
        finder.grow()
    return finder.row_space()

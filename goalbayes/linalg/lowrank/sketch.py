"""All of an operator from its actions, at no more of them than it has columns.

A randomised range finder (Halko, Martinsson and Tropp, 2011) whose samples are not lost if the
rank turns out to be high: each is one column less to compute.
"""

import math

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.linalg.lowrank.bases import new_directions, outside
from goalbayes.linalg.lowrank.triangular import GrowingBlock
from goalbayes.linalg.operators.operator import Operator, unit_vectors
from goalbayes.linalg.parallel.layout import chunks
from goalbayes.streams import FixedStream

DROPPED_SHARE = 0.1  # of the tolerance: weaker directions stay out of a basis
_TREND_STEPS = 3  # the latest errors, through which a trend is drawn


class Trend:
    """How an error falls as a basis grows, to foresee the cost of reaching a target."""

    def __init__(self) -> None:
        self._points: list[tuple[int, float]] = []

    def add(self, size: int, error: float) -> None:
        """Record the error at this size."""
        self._points.append((size, error))

    def remaining(self, target: float) -> float:
        """The further growth to `target` at the latest rate; 0 before there is a rate."""
        if len(self._points) < 2:
            return 0.0
        (early_size, early), (size, error) = self._points[-_TREND_STEPS:][0], self._points[-1]
        if error <= target:
            return 0.0
        if error >= early or target <= 0:
            return math.inf
        return (size - early_size) * math.log(error / target) / math.log(early / error)


class Sketch:
    """An operator A, known on more and more inputs.

    Args:
        operator: A, whose inputs are whole on every rank.
        inputs: Orthonormal vectors on which it is known already.
        images: A `inputs`.

    Attributes:
        range: An orthonormal basis of the images, less their negligible directions.
    """

    def __init__(self, operator: Operator, inputs: Array, images: Array) -> None:
        self._operator = operator
        self._inputs, self._images = GrowingBlock(operator.columns), GrowingBlock(operator.rows)
        self._inputs.append(inputs)
        self._images.append(images)
        self.range = GrowingBlock(operator.rows)
        self._spanned = 0  # the images that `range` accounts for

    @property
    def known(self) -> int:
        """The number of inputs so far."""
        return self._inputs.count

    @property
    def unknown(self) -> int:
        """The applications that `entries` would take."""
        return self._operator.columns.size - self.known

    @property
    def norm(self) -> float:
        """A lower bound of the Frobenius norm of A."""
        return self._operator.rows.norm(self._images.columns)

    def sample(self, count: int, tolerance: float, rounding: float) -> float:
        """Apply A to `count` new random inputs, and estimate ‖(I − range rangeᵀ) A‖ from them.

        Before that, `range` takes in the earlier images, as far as `tolerance` asks, and as far
        as they stand out from the `rounding` of A. Both are in the Frobenius norm.
        """
        rows, columns = self._operator.rows, self._operator.columns
        if self._spanned < self._images.count:
            earlier = outside(self.range.columns, self._images.columns[:, self._spanned :], rows)
            floor = max(DROPPED_SHARE * tolerance * math.sqrt(count), rounding)
            floor /= math.sqrt(columns.size)
            self.range.append(new_directions(self.range.columns, earlier, rows, floor))
            self._spanned = self._images.count
        known = self._inputs.columns
        random = columns.normal(count, FixedStream.SKETCH_INPUTS, known.shape[1])
        inputs = np.linalg.qr(outside(known, random, columns))[0]
        images = self._operator(inputs)
        error = rows.norm(outside(self.range.columns, images, rows))
        error *= math.sqrt(self.unknown / count)
        self._inputs.append(inputs)
        self._images.append(images)
        return error

    def entries(self) -> Array:
        """This rank's rows of A.

        Unit vectors give all columns but one for each known input, and those follow from a
        linear system. Pivoting chooses them so that it is well conditioned.
        """
        rows, size = self._operator.rows, self._operator.columns.size
        inputs, count = self._inputs.columns, self._inputs.count
        order = scipy.linalg.qr(inputs.T, mode="r", pivoting=True)[1] if count else np.arange(size)
        deduced, applied = order[:count], np.sort(order[count:])
        entries = np.zeros((rows.local, size), order="F")
        for part in chunks(len(applied), min(rows.block_width, self._operator.columns.block_width)):
            entries[:, applied[part]] = self._operator(unit_vectors(size, applied[part]))
        if count:
            rest = self._images.columns - entries @ inputs
            entries[:, deduced] = rest @ np.linalg.inv(inputs[deduced])
        return entries

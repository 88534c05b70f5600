"""The Gram matrix WᵀW of a tall block whose columns are smooth fields on a mesh."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array, Indices
from goalbayes.linalg.lowrank.bases import column_space
from goalbayes.linalg.lowrank.mixed_block import MixedBlock
from goalbayes.linalg.parallel.layout import chunks

# On so many neighbouring nodes, thousands of fields span only about a hundred directions.
_PATCH = 384
_FEWEST_COLUMNS = 3 * _PATCH  # for fewer, finding those directions costs more than it saves
_TILE = 768  # rows in one product: enough for BLAS to reach its full speed
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
_PRODUCT_ERROR = 3 * _SINGLE_ROUNDING  # of two columns of a tile, over their lengths, at the most
_MOSTLY = 0.6  # of the columns are faint: with fewer, two products would cost more than one


def gram_of_rows(
    block: Array, rows: Indices, points: Array, error_per_row: float, rounding_per_row: float = 0.0
) -> Array:
    """block[rows]ᵀ block[rows].

    Args:
        block: (nodes, q); it may be a `MixedBlock`.
        rows: The nodes to sum over, in increasing order.
        points: The coordinates of all nodes, (nodes, dimension).
        error_per_row: The squared norm that each row may lose. The error of the result, in the
            Frobenius norm, is then at most about the sum of these.
        rounding_per_row: What each row may add to the square of that norm by random rounding.
            Products with the last columns are in single precision if they are faint enough.
    """
    count = block.shape[1]
    if count < _FEWEST_COLUMNS:
        upper = np.zeros((count, count), order="F")
        for part in chunks(len(rows), _TILE):
            upper += _gram_of_tile(block, _as_index(rows[part]), rounding_per_row)
        return _mirrored(upper).T

    strong, faint = _GramSum(count, np.float64), _GramSum(count, np.float32)
    for patch in _patches(rows, points):
        condensed = _condensed(block[_as_index(patch)], error_per_row)
        # Rounding a row's products changes the sum by less than cutting the patch may.
        rounding = _SINGLE_ROUNDING * np.einsum("ij,ij->i", condensed, condensed)
        is_faint = np.cumsum(rounding[::-1])[::-1] < error_per_row * len(patch)
        strong.add(condensed[~is_faint])
        faint.add(condensed[is_faint])
    upper = strong.upper()
    upper += faint.upper()
    return _mirrored(upper).T


def _gram_of_tile(block: Array, rows: Indices | slice, rounding_per_row: float) -> Array:
    """The upper triangle of block[rows]ᵀ block[rows].

    Where most columns are faint, all of it is found in single precision. The corner of the strong
    columns, which come first, is then found again in double precision.
    """
    if not (rounding_per_row and isinstance(block, MixedBlock) and block.single_share >= _MOSTLY):
        return scipy.linalg.blas.dsyrk(1.0, block[rows].T)
    rounded = block.take(rows, precision=np.float32)
    upper = scipy.linalg.blas.ssyrk(1.0, rounded.T).astype(float)
    # Entry j: the squared error, on both sides of the diagonal, of the last j + 1 columns.
    errors = 2 * _PRODUCT_ERROR**2 * np.trace(upper) * np.cumsum(np.diag(upper)[::-1])
    if strong := np.count_nonzero(errors > rounding_per_row * len(rounded)):
        upper[:strong, :strong] = scipy.linalg.blas.dsyrk(1.0, block[rows, :strong].T)
    return upper


class _GramSum:
    """Σ rowsᵀ rows in one precision. Rows wait until there are enough for a fast product."""

    def __init__(self, count: int, precision: type[np.floating]) -> None:
        self._upper = np.zeros((count, count), precision, order="F")
        self._waiting: list[Array] = []

    def add(self, rows: Array) -> None:
        self._waiting.append(rows)
        if sum(map(len, self._waiting)) >= _TILE // 2:
            self._multiply()

    def upper(self) -> np.ndarray:
        """The sum's upper triangle, with zeros below."""
        self._multiply()
        return self._upper

    def _multiply(self) -> None:
        waiting, self._waiting = self._waiting, []
        if any(rows.size for rows in waiting):
            tile = waiting[0] if len(waiting) == 1 else np.vstack(waiting)
            syrk = scipy.linalg.get_blas_funcs("syrk", [self._upper])
            self._upper = syrk(1.0, tile.T, beta=1.0, c=self._upper, overwrite_c=True)


def _as_index(rows: Indices) -> Indices | slice:
    """Consecutive rows as a slice, which is quicker to read."""
    consecutive = rows[-1] - rows[0] == len(rows) - 1
    return slice(rows[0], rows[-1] + 1) if consecutive else rows


def _patches(rows: Indices, points: Array) -> Iterator[Indices]:
    """Sets of up to _PATCH neighbouring nodes, by halving along the longest side."""
    if len(rows) <= _PATCH:
        if len(rows):
            yield np.sort(rows)
        return
    own_points = points[rows]
    longest = np.argmax(np.ptp(own_points, axis=0))
    for half in np.array_split(rows[np.argsort(own_points[:, longest], kind="stable")], 2):
        yield from _patches(half, points)


def _condensed(patch: Array, error_per_row: float) -> Array:
    """Fewer rows with nearly the same Gram matrix: Qᵀ patch, for a basis Q of its columns."""
    products = patch @ patch.T
    rounding = np.finfo(float).eps * np.diag(products).max()
    return column_space(products, max(error_per_row, rounding), len(patch)).T @ patch


def _mirrored(upper: Array) -> Array:
    """Fill in the lower triangle, in place and in strips that stay in the cache."""
    for strip in chunks(len(upper), 64):
        upper[strip.stop :, strip] = upper[strip, strip.stop :].T
        upper[strip, strip] += np.triu(upper[strip, strip], 1).T
    return upper

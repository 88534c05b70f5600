"""The Gram matrix WᵀW of a tall block whose columns are smooth fields on a mesh."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array, Indices
from goalbayes.linalg.bases import column_space
from goalbayes.linalg.layout import chunks

# On so many neighbouring nodes, thousands of fields span only about a hundred directions.
_PATCH = 384
_FEWEST_COLUMNS = 3 * _PATCH  # for fewer, finding those directions costs more than it saves
_TILE = 768  # rows in one product: enough for BLAS to reach its full speed


def gram_of_rows(block: Array, rows: Indices, points: Array, error_per_row: float) -> Array:
    """block[rows]ᵀ block[rows].

    Args:
        block: (nodes, q); it may be a `MixedBlock`.
        rows: The nodes to sum over, in increasing order.
        points: The coordinates of all nodes, (nodes, dimension).
        error_per_row: The squared norm that each row may lose. The result then falls short by a
            semidefinite matrix, whose trace is at most the sum of these.
    """
    count = block.shape[1]
    if count < _FEWEST_COLUMNS:
        tiles: Iterable[Array] = (_take(block, rows[part]) for part in chunks(len(rows), _TILE))
    else:
        patches = _patches(rows, points)
        tiles = _stacked(_condensed(_take(block, patch), error_per_row) for patch in patches)
    upper = np.zeros((count, count), order="F")
    for tile in tiles:
        if tile.size:
            upper = scipy.linalg.blas.dsyrk(1.0, tile.T, beta=1.0, c=upper, overwrite_c=True)
    return _mirrored(upper).T


def _take(block: Array, rows: Indices) -> Array:
    consecutive = rows[-1] - rows[0] == len(rows) - 1
    return block[rows[0] : rows[-1] + 1] if consecutive else block[rows]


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


def _stacked(pieces: Iterable[Array]) -> Iterator[Array]:
    """The same rows, in tiles of at least _TILE but for the last."""
    held: list[Array] = []
    for piece in pieces:
        held.append(piece)
        if sum(map(len, held)) >= _TILE:
            yield np.vstack(held)
            held = []
    if held:
        yield np.vstack(held)


def _mirrored(upper: Array) -> Array:
    """Fill in the lower triangle, in place and in strips that stay in the cache."""
    for strip in chunks(len(upper), 64):
        upper[strip.stop :, strip] = upper[strip, strip.stop :].T
        upper[strip, strip] += np.triu(upper[strip, strip], 1).T
    return upper

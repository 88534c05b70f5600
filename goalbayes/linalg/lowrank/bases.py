"""Orthonormal bases of blocks that are spread over the ranks, and products with tall blocks."""

from typing import Any, Protocol

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.linalg.operators.operator import Action
from goalbayes.linalg.operators.roots import pivoted_cholesky
from goalbayes.linalg.parallel.comm import gather_all, merged, rank_of, total
from goalbayes.linalg.parallel.layout import Layout

_QR_PANEL = 32  # columns that LAPACK's blocked QR takes at a time
_STURDY_SVD = 256  # up to so many columns, the sturdier of LAPACK's two SVDs is also quick
_CACHED_ENTRIES = 2**18
# A Gram matrix tells singular values to four digits while their squares are within this ratio.
_GRAM_RANGE = 1e-11


class _Tall(Protocol):
    """An array, or anything else that gives its rows as one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Any: ...


def tall_qr(matrix: Array) -> tuple[Array, Action]:
    """The thin QR factorisation, by LAPACK's recursive method: much faster on tall matrices.

    Args:
        matrix: (rows, columns), on one rank.

    Returns:
        R, of min(rows, columns) rows, and the map from a block c to Q c.
    """
    size = min(matrix.shape)
    if not size:
        return matrix[:0], lambda weights: np.zeros((len(matrix), weights.shape[1]))
    reflectors, factors, _ = scipy.linalg.lapack.dgeqrt(min(size, _QR_PANEL), matrix)

    def combine(weights: Array) -> Array:
        padded = np.zeros((len(matrix), weights.shape[1]), order="F")
        padded[:size] = weights
        if padded.size:
            padded, _ = scipy.linalg.lapack.dgemqrt(reflectors[:, :size], factors, padded)
        return np.ascontiguousarray(padded)

    return np.triu(reflectors[:size]), combine


def qr_triangle(block: Array, layout: Layout) -> Array:
    """The upper triangular R with Rᵀ R = blockᵀ block, on every rank, by a tall-skinny QR."""
    return merged(layout.comm, tall_qr(block)[0], lambda *two: tall_qr(np.vstack(two))[0])


def singular_basis(block: Array, layout: Layout, floor: float) -> tuple[Array, Array, Array]:
    """The terms of block = U diag(σ) Vᵀ with σ > floor, by a tall-skinny QR.

    Returns:
        This rank's rows of U, then σ in descending order, and Vᵀ.
    """
    triangle, combine = tall_qr(block)
    triangles = gather_all(layout.comm, triangle)
    left, values, right = _svd(np.vstack(triangles))
    start = sum(map(len, triangles[: rank_of(layout.comm)]))
    kept = values > floor
    return combine(left[start : start + len(triangle), kept]), values[kept], right[kept]


def orthonormal_range(block: Array, layout: Layout, floor: float) -> Array:
    """The U of `singular_basis`, up to a rotation. Twice as fast where Gram matrices serve."""
    values, right = right_singular(block, layout, floor)
    nearly = block @ (right / values)
    values, right = right_singular(nearly, layout, 0.5)
    return nearly @ (right / values)


def outside(basis: Array, block: Array, layout: Layout) -> Array:
    """The part of `block` that is orthogonal to the orthonormal `basis`."""
    return block - basis @ layout.inner(basis, block)


def new_directions(basis: Array, remainder: Array, layout: Layout, floor: float) -> Array:
    """Orthonormal vectors that extend an orthonormal basis to hold a block.

    Args:
        basis: The vectors so far.
        remainder: The part of the block that lies `outside` them.
        layout: How the rows of both are spread.
        floor: Directions of `remainder` with a singular value up to this are left out.
    """
    directions = singular_basis(remainder, layout, floor)[0]
    # Normalising magnifies what rounding left of the basis; a direction that is mostly that goes.
    directions = outside(basis, directions, layout)
    values, right = right_singular(directions, layout, 0.5)
    return directions @ (right / values)


def right_singular(block: Array, layout: Layout, floor: float) -> tuple[Array, Array]:
    """The σ > floor of block = U diag(σ) Vᵀ, in descending order, and their columns of V.

    They are found from the Gram matrix where that can tell them, so block V / σ may be orthonormal
    only to four digits. Doing the same to it once more makes it so to rounding.
    """
    squares, right = np.linalg.eigh(layout.inner(block, block))
    if len(squares) and max(squares[0], floor**2) <= _GRAM_RANGE * squares[-1]:
        _, values, rows = _svd(qr_triangle(block, layout))
        return values[values > floor], rows[values > floor].T
    kept = np.flatnonzero(squares > floor**2)[::-1]
    return np.sqrt(squares[kept]), right[:, kept]


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    driver = "gesvd" if matrix.shape[1] <= _STURDY_SVD else "gesdd"
    left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver=driver)
    return left, values, right


def column_space(matrix: Array, floor: float, most: int) -> Array:
    """An orthonormal basis for the range of a semidefinite matrix, by Cholesky with pivoting.

    Args:
        matrix: (size, size), whole on this rank.
        floor: It stops when no diagonal entry of what is left exceeds this.
        most: The largest number of vectors.
    """
    lower, order = pivoted_cholesky(matrix.T, floor)  # in Fortran's order, which LAPACK wants
    triangle, combine = tall_qr(lower[np.argsort(order), :most])
    return combine(np.eye(len(triangle)))


def row_tiles(block: _Tall) -> list[slice]:
    """Ranges of rows small enough that a copy of them stays in the cache."""
    count = max(block.shape[1], 1)
    height = max(_CACHED_ENTRIES // count, min(2 * count, 1024))  # wide tiles must amortise q × q
    return [slice(start, start + height) for start in range(0, block.shape[0], height)]


def inner_by_tiles(left: Array, block: _Tall, layout: Layout) -> Array:
    """leftᵀ block on every rank, without a whole copy of a `block` that is a `MixedBlock`."""
    if isinstance(block, np.ndarray):
        return layout.inner(left, block)
    result = np.zeros((left.shape[1], block.shape[1]))
    for tile in row_tiles(block):
        result += left[tile].T @ block[tile]
    return total(layout.comm, result)

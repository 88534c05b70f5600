"""Orthonormal bases of blocks that are spread over the ranks."""

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.linalg.comm import gather_all, rank_of, total
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Action


def tall_qr(matrix: Array) -> tuple[Array, Action]:
    """R, and the map c ↦ Q c. LAPACK's recursive QR is several times faster on tall matrices."""
    size = min(matrix.shape)
    if not size:
        return matrix[:0], lambda weights: np.zeros((len(matrix), weights.shape[1]))
    reflectors, factors, _ = scipy.linalg.lapack.dgeqrt(min(size, 32), matrix)

    def combine(weights: Array) -> Array:
        padded = np.zeros((len(matrix), weights.shape[1]), order="F")
        padded[:size] = weights
        if padded.size:
            padded, _ = scipy.linalg.lapack.dgemqrt(reflectors[:, :size], factors, padded)
        return np.ascontiguousarray(padded)

    return np.triu(reflectors[:size]), combine


def singular_basis(block: Array, layout: Layout, floor: float) -> tuple[Array, Array, Array]:
    """The terms of block = U diag(σ) Vᵀ with σ > floor, as (U, σ, Vᵀ), by a tall-skinny QR."""
    triangle, combine = tall_qr(block)
    triangles = gather_all(layout.comm, triangle)
    driver = "gesvd" if block.shape[1] <= 256 else "gesdd"  # the sturdier one, while it is quick
    left, values, right = scipy.linalg.svd(
        np.vstack(triangles), full_matrices=False, lapack_driver=driver
    )
    start = sum(map(len, triangles[: rank_of(layout.comm)]))
    kept = values > floor
    return combine(left[start : start + len(triangle), kept]), values[kept], right[kept]


def outside(basis: Array, block: Array, layout: Layout) -> Array:
    """The part of `block` that is orthogonal to the orthonormal `basis`."""
    return block - basis @ layout.inner(basis, block)


def new_directions(basis: Array, remainder: Array, layout: Layout, floor: float) -> Array:
    """Orthonormal vectors that extend `basis` to hold `remainder`, which lies `outside` it."""
    directions = singular_basis(remainder, layout, floor)[0]
    if not directions.shape[1]:
        return directions
    # Normalising magnifies what rounding left of the basis; a direction that is mostly that goes.
    return singular_basis(outside(basis, directions, layout), layout, 0.5)[0]


def row_tiles(block: Array) -> list[slice]:
    """Ranges of rows small enough that a copy of them stays in the cache."""
    height = max(2**18 // max(block.shape[1], 1), 2 * block.shape[1])
    return [slice(start, start + height) for start in range(0, len(block), height)]


def times(block: Array, weights: Array) -> Array:
    """block @ weights in double precision, without a whole copy of a `block` stored in single."""
    if block.dtype == np.float64:
        return block @ weights
    result = np.empty((len(block), *weights.shape[1:]))
    for tile in row_tiles(block):
        result[tile] = block[tile] @ weights
    return result


def inner_by_tiles(left: Array, block: Array, layout: Layout) -> Array:
    """leftᵀ block on every rank, without a whole copy of a `block` stored in single precision."""
    if block.dtype == np.float64:
        return layout.inner(left, block)
    result = np.zeros((left.shape[1], block.shape[1]))
    for tile in row_tiles(block):
        result += left[tile].T @ block[tile].astype(float)
    return total(layout.comm, result)

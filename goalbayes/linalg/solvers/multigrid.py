"""Conjugate gradients with algebraic multigrid, for a block of right-hand sides at once.

PETSc's GAMG builds the levels, by smoothed aggregation. The V-cycle is our own, because PETSc's
takes one vector at a time, and so reads every matrix once for each.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.native.compiling import fronts_library
from goalbayes.linalg.operators.sparse import (
    LANES,
    SparseRows,
    diagonal_matrix,
    empty_block,
    entry_rows,
    keep_entries,
    own_diagonal,
)
from goalbayes.linalg.parallel.comm import collective, gather_all, total
from goalbayes.linalg.parallel.layout import Layout, chunks
from goalbayes.linalg.solvers.ksp import gamg_levels

_WIDTH = 16  # vectors that iterate together: wider blocks leave the cache, and are no faster
_MOST_ITERATIONS = 1000
_LARGEST_DENSE = 1000  # a coarsest level beyond this is one that needed no coarsening


class _Level:
    """Gauss–Seidel on each rank's own rows, forward before the coarser levels and backward after.

    Half of a row's links to other ranks is added to its diagonal, which keeps the cycle positive
    definite on any partition (the l1 smoother of Baker, Falgout, Kolev and Yang, 2011).
    """

    def __init__(self, matrix: csr_array, layout: Layout) -> None:
        self.layout, own = layout, layout.rows
        rows, columns = entry_rows(matrix), matrix.indices
        foreign = (columns < own.start) | (columns >= own.stop)
        links = np.bincount(rows[foreign], np.abs(matrix.data[foreign]), minlength=layout.local)
        pivots = own_diagonal(matrix, layout) + links / 2
        self._scale = 1 / pivots
        # The matrix is diag(pivots) − rest, and `rest` is split at the diagonal.
        rest = csr_array(diagonal_matrix(pivots, layout) - matrix)
        lower = (rest.indices >= own.start) & (rest.indices < own.start + entry_rows(rest))
        self._rest = SparseRows(rest, layout)
        self._lower = SparseRows(keep_entries(rest, lower)[:, own], Layout.whole(layout.local))
        self._upper = SparseRows(keep_entries(rest, ~lower), layout)

    def smooth_from_zero(self, loads: Array) -> tuple[Array, Array]:
        """A first guess at the solution, and its residual."""
        solution = empty_block(*loads.shape)
        self._lower.sweep(solution, loads, self._scale, backward=False)
        return solution, self._upper.multiply(solution, empty_block(*loads.shape))

    def smooth(self, solution: Array, loads: Array) -> None:
        self._rest.sweep(solution, loads, self._scale, backward=True)


class Multigrid:
    """Solves with a symmetric positive definite matrix.

    Args:
        matrix: This rank's rows.
        layout: How the rows are spread.
        tolerance: Gives the relative error in the energy norm at which a solve may stop.

    Attributes:
        iterations: How many the last solve took.
        level_count: The number of levels.
    """

    name = "gamg"

    def __init__(self, matrix: csr_array, layout: Layout, tolerance: Callable[[], float]) -> None:
        self._layout, self._tolerance, self.iterations = layout, tolerance, 0
        with collective(layout.comm):
            self._kernels = fronts_library()
        self._matrix = SparseRows(matrix, layout)
        self._levels = [_Level(matrix, layout)]
        self._transfers: list[tuple[SparseRows, SparseRows]] = []
        for coarse, restriction, prolongation in gamg_levels(matrix, layout):
            matrix, finer = coarse, layout
            layout = Layout.split(layout.comm, matrix.shape[0])
            self._levels.append(_Level(matrix, layout))
            transfer = SparseRows(restriction, finer), SparseRows(prolongation, layout)
            self._transfers.append(transfer)
        self.level_count, self._coarsest_inverse = len(self._levels), None
        if layout.size <= _LARGEST_DENSE:
            whole = scipy.sparse.vstack(gather_all(layout.comm, matrix)).toarray()
            self._coarsest_inverse = _inverse(whole)[layout.rows]

    def solve(self, block: Array) -> None:
        """Overwrite `block`, (this rank's rows, vectors), with A⁻¹ block.

        Raises:
            ConvergenceError: If CG does not reach the tolerance.
        """
        # The iteration itself is in double precision, but need not go beyond the block's.
        tolerance = max(self._tolerance(), float(np.finfo(block.dtype).eps) / 8)
        for part in chunks(block.shape[1], _WIDTH):
            count = part.stop - part.start
            loads = empty_block(len(block), -(-count // LANES) * LANES)
            loads[:, :count], loads[:, count:] = block[:, part], 0.0
            block[:, part] = self._conjugate_gradients(loads, tolerance)[:, :count]

    def _conjugate_gradients(self, residual: Array, tolerance: float) -> Array:
        """Each column has its own step lengths, and stops moving once it has converged."""
        solution, image = empty_block(*residual.shape), empty_block(*residual.shape)
        solution[:] = 0.0
        direction = self._cycle(residual)
        # With a good preconditioner B, rᵀ B r is close to the squared energy norm of the error.
        error = self._products(residual, direction)
        enough, ones = tolerance**2 * np.abs(error), np.ones(len(error))
        for iteration in range(_MOST_ITERATIONS):
            self.iterations = iteration
            active = np.abs(error) > enough
            if not np.isfinite(error).all() or (error[active] < 0).any():
                break
            if not active.any():
                return solution
            curvature = self._products(direction, self._matrix.multiply(direction, image))
            step = np.divide(error, curvature, out=np.zeros(len(error)), where=active)
            self._combine(step, direction, ones, solution)
            self._combine(-step, image, ones, residual)
            correction = self._cycle(residual)
            previous, error = error, self._products(residual, correction)
            carried = np.divide(error, previous, out=np.zeros(len(error)), where=active)
            self._combine(ones, correction, carried, direction)
        raise ConvergenceError(
            f"CG with multigrid did not converge in {self.iterations} iterations. Check the mesh "
            "for flat cells, or set solver.linear_solver to direct."
        )

    def _cycle(self, loads: Array, depth: int = 0) -> Array:
        """One V-cycle from the level at `depth`."""
        level, is_coarsest = self._levels[depth], depth == len(self._transfers)
        if is_coarsest and self._coarsest_inverse is not None:
            return self._coarsest_inverse @ level.layout.gather(loads)
        solution, residual = level.smooth_from_zero(loads)
        if not is_coarsest:
            restrict, prolong = self._transfers[depth]
            correction = self._cycle(restrict(residual), depth + 1)
            prolong.multiply(correction, solution, offset=solution)
        level.smooth(solution, loads)
        return solution

    def _products(self, left: Array, right: Array) -> Array:
        """The inner product of each column of `left` with the same of `right`."""
        products = np.empty(left.shape[1])
        self._kernels.column_products(*left.shape, *_pointers(left, right, products))
        return total(self._layout.comm, products)

    def _combine(self, a: Array, x: Array, b: Array, y: Array) -> None:
        """y ← a x + b y, with one a and b for each column."""
        self._kernels.combine_columns(*y.shape, *_pointers(a, x, b, y))


def _pointers(*arrays: Array) -> list[Any]:
    return [ctypes.c_void_p(array.ctypes.data) for array in arrays]


def _inverse(matrix: Array) -> Array:
    """Of a semidefinite matrix, with its rows scaled alike. Coarse functions may be dependent."""
    scale = 1 / np.sqrt(np.abs(np.diag(matrix)))
    scaling = np.outer(scale, scale)
    return scipy.linalg.pinvh(matrix * scaling) * scaling

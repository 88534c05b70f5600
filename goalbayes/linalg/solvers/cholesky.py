"""Sparse Cholesky factors for block solves, on one rank or a few.

Each rank eliminates its own interior nodes (see `fronts.h`). The nodes between the ranks form one
dense system that every rank solves, so a solve costs a single reduction. Against MUMPS this is
several times faster on blocks, and it gives the exact variances of an SPDE prior.
"""

import copy
import ctypes
import weakref
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.native.compiling import fronts_library
from goalbayes.linalg.operators.sparse import LANES, empty_block
from goalbayes.linalg.parallel.comm import collective, gather_all, total
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.stack import return_freed_memory

_OUT_OF_MEMORY = 1  # as in fronts.h
_FORWARD, _BACKWARD = 0, 1
_LARGE_FACTOR_BYTES = 2**28


class _Plan(ctypes.Structure):
    """The struct `Plan` of fronts.h."""

    _fields_ = (
        ("entries", ctypes.c_int64),
        *((name, ctypes.c_int) for name in ("n", "shared", "widest", "status", "front_count")),
        *((name, ctypes.c_void_p) for name in ("slot", "fronts", "top")),
    )


class Dissection:
    """An elimination order for all symmetric matrices whose entries lie within `pattern`.

    Args:
        pattern: This rank's rows, with global column numbers.
        points: The coordinates of this rank's nodes, (nodes, dimension). Nodes may coincide.
        layout: How the rows are spread.

    Attributes:
        border: This rank's nodes that are shared, and so not eliminated here.
        border_slots: Their positions among the shared nodes of all ranks.
    """

    def __init__(self, pattern: csr_array, points: Array, layout: Layout) -> None:
        self.layout = layout
        own = layout.rows
        # Sharing every node that has a neighbour on a higher rank cuts all links between interiors.
        crossing = np.flatnonzero(pattern.indices >= own.stop)
        self.border = np.unique(np.searchsorted(pattern.indptr, crossing, side="right") - 1)
        self._shared = np.concatenate(gather_all(layout.comm, self.border + own.start))
        self.border_slots = np.searchsorted(self._shared, self.border + own.start)
        self.plan = _Plan(n=layout.local, shared=len(self._shared))
        interior = np.delete(np.arange(layout.local, dtype=np.int32), self.border)
        axes = np.ascontiguousarray(points.T, dtype=float)
        with collective(layout.comm):
            self._library = fronts_library()
        weakref.finalize(self, self._library.forget, ctypes.byref(self.plan))
        self.run("analyse", *self.structure(pattern), len(axes), axes, interior, len(interior))

    def structure(self, matrix: csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Row starts, and columns numbered as in `fronts.h`; -1 for other ranks' interiors."""
        columns = matrix.indices
        if len(self.layout.counts) > 1:
            number = np.full(self.layout.size, -1, dtype=np.int32)
            number[self.layout.rows] = np.arange(self.layout.local)
            number[self._shared] = self.layout.local + np.arange(len(self._shared))
            columns = number[columns]
        return np.asarray(matrix.indptr, np.int32), np.asarray(columns, np.int32)

    def shared_block(self, matrix: csr_array) -> Array:
        """This rank's part of the entries that link two shared nodes."""
        block = np.zeros((self.plan.shared, self.plan.shared))
        if len(self.border):
            block[self.border_slots] = matrix[self.border][:, self._shared].toarray()
        return block

    def fronts_above(self, nodes: np.ndarray) -> np.ndarray:
        """A flag for each front: whether it or a descendant eliminates one of the mask `nodes`."""
        flags = np.empty(self.plan.front_count, dtype=bool)
        self.call("flag_fronts", np.ascontiguousarray(nodes, dtype=bool), flags)
        return flags

    def call(self, name: str, *arguments: Any) -> None:
        """Call a C function on the plan. Arrays are passed as pointers."""
        passed = (ctypes.c_void_p(a.ctypes.data) if hasattr(a, "ctypes") else a for a in arguments)
        status = getattr(self._library, name)(ctypes.byref(self.plan), *passed)
        if status == _OUT_OF_MEMORY:
            raise MemoryError("in the sparse factorisation")
        if status:
            raise _not_positive()

    def run(self, name: str, *arguments: Any) -> None:
        """`call`, raising on every rank if it fails on any."""
        with collective(self.layout.comm):
            self.call(name, *arguments)


def _not_positive() -> ConvergenceError:
    return ConvergenceError(
        "A matrix is not positive definite in double precision. Check the mesh for flat cells, "
        "and the correlation length and time step for a wrong unit."
    )


class Cholesky:
    """The factor of a symmetric positive definite matrix A.

    Args:
        matrix: This rank's rows, within the pattern of `dissection`.
        dissection: The order of elimination.

    Raises:
        ConvergenceError: If the matrix is not positive definite.
    """

    name = "cholesky"

    def __init__(self, matrix: csr_array, dissection: Dissection) -> None:
        self._order, self._comm = dissection, dissection.layout.comm
        if 8 * dissection.plan.entries > _LARGE_FACTOR_BYTES:
            return_freed_memory()
        self._panels = np.empty(dissection.plan.entries)
        self._forward_fronts = self._backward_fronts = np.ones(dissection.plan.front_count, bool)
        schur = np.empty((dissection.plan.shared, dissection.plan.shared))
        values = np.ascontiguousarray(matrix.data, dtype=float)
        dissection.run("factor", *dissection.structure(matrix), values, self._panels, schur)
        schur = total(self._comm, schur + dissection.shared_block(matrix))
        self._shared_inverse = _dense_inverse(schur)

    def pruned(self, loaded: np.ndarray, wanted: np.ndarray) -> "Cholesky":
        """The same factor, whose solves skip the fronts that they do not need.

        Args:
            loaded: A mask of this rank's nodes, outside which right-hand sides are zero.
            wanted: A mask of the nodes at which results must be right.
        """
        pruned = copy.copy(self)
        pruned._forward_fronts = self._forward_fronts & self._order.fronts_above(loaded)
        pruned._backward_fronts = self._backward_fronts & self._order.fronts_above(wanted)
        return pruned

    def solve(self, block: Array) -> None:
        """Overwrite `block`, whose rows must each be contiguous, with A⁻¹ block.

        The arithmetic is in the precision of the block, single or double.
        """
        order, count, substitute = self._order, block.shape[1], f"substitute_{block.dtype.name}"
        if count < LANES:
            padded = empty_block(len(block), LANES, block.dtype)
            padded[:, count:], padded[:, :count] = 0.0, block
            self.solve(padded)
            block[:] = padded[:, :count]
            return
        shared = np.zeros((order.plan.shared, count), block.dtype)
        shared[order.border_slots] = block[order.border]
        operands = self._panels, block, ctypes.c_int64(block.strides[0] // block.itemsize), count
        order.call(substitute, _FORWARD, self._forward_fronts, *operands, shared)
        shared[:] = self._shared_inverse @ total(self._comm, shared)
        order.call(substitute, _BACKWARD, self._backward_fronts, *operands, shared)
        block[order.border] = shared[order.border_slots]

    def sandwich_diagonal(self, weights: Array) -> Array:
        """diag(A⁻¹ C A⁻¹) for C = diag(weights), at the cost of a few factorisations."""
        order, wanted, inverse = self._order, self._backward_fronts, self._shared_inverse
        weights = np.ascontiguousarray(weights, dtype=float)
        if self._panels.nbytes > _LARGE_FACTOR_BYTES:  # only the wanted tangents are ever touched
            return_freed_memory()
        tangents, top = np.empty_like(self._panels), np.empty(inverse.shape)
        order.run("differentiate", wanted, weights, self._panels, tangents, top)
        top[order.border_slots, order.border_slots] += weights[order.border]
        top = inverse @ total(self._comm, top) @ inverse
        result = np.zeros(order.layout.local)
        packed = (matrix[np.tril_indices_from(matrix)] for matrix in (inverse, top))
        order.run("invert", wanted, *packed, self._panels, tangents, result)
        result[order.border] = np.diag(top)[order.border_slots]
        return result


def _dense_inverse(matrix: Array) -> Array:
    if not len(matrix):
        return matrix
    try:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        raise _not_positive() from None

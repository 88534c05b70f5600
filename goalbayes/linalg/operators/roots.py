"""Square roots of symmetric positive definite matrices. A sparse matrix keeps a sparse root."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.linalg.operators.operator import MatrixOperator, Operator
from goalbayes.linalg.parallel.layout import Layout

_ASYMMETRY = 1e-10  # of a correlation: more than rounding explains
_INDEFINITE = 1e-8  # the same, for what a factor with pivoting leaves of a singular matrix


@dataclass(frozen=True)
class Root:
    """A square R with R Rᵀ = C.

    Attributes:
        factor: R.
        inverse: R⁻¹.
        pivots: The diagonal of the Cholesky factor, in the order of the rows of C. For a
            covariance, each is the standard deviation of one entry given those before it.
    """

    factor: Operator
    inverse: Operator
    pivots: Array


def require_symmetric(matrix: Any, name: str) -> None:
    """Raise `InputError` unless a dense or sparse matrix is symmetric, whatever its rows' units."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    if scipy.sparse.issparse(matrix):
        difference = scipy.sparse.coo_array(matrix - matrix.T)
        excess = (
            np.abs(difference.data) - _ASYMMETRY * scale[difference.row] * scale[difference.col]
        )
    else:
        excess = np.abs(matrix - matrix.T) - _ASYMMETRY * np.outer(scale, scale)
    if (excess > 0).any():
        raise InputError(f"{name} is not symmetric.")


def cholesky_root(matrix: Any) -> Root | None:
    """The Cholesky root of a symmetric matrix, dense or sparse; None unless it is definite."""
    return _sparse_root(matrix) if scipy.sparse.issparse(matrix) else _dense_root(matrix)


def _dense_root(matrix: Array) -> Root | None:
    lower, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
    if failed:
        return None
    return Root(MatrixOperator(lower), triangular_inverse(lower.T).T, np.diag(lower))


def triangular_inverse(upper: Array) -> Operator:
    """The inverse of an upper triangular matrix."""
    layout = Layout.whole(len(upper))
    solve = partial(scipy.linalg.solve_triangular, upper, check_finite=False)
    return Operator(layout, layout, solve, partial(solve, trans="T"))


def _sparse_root(matrix: Any) -> Root | None:
    """SciPy has no sparse Cholesky, but SuperLU without row exchanges gives P C Pᵀ = L D Lᵀ."""
    from scipy.sparse.linalg import splu

    def factorise(square: Any, ordering: str) -> Any:
        options = {"SymmetricMode": True, "Equil": False}
        return splu(scipy.sparse.csc_array(square), ordering, 0.0, options=options)

    try:
        factors = factorise(matrix, "MMD_AT_PLUS_A")
    except RuntimeError:  # a pivot is exactly zero
        return None
    places, squares = factors.perm_c, factors.U.diagonal()
    if (factors.perm_r != places).any() or not (squares > 0).all():
        return None
    lower = factors.L @ scipy.sparse.diags_array(np.sqrt(squares))
    solver, order = factorise(lower, "NATURAL"), np.argsort(places)  # a triangle has no fill
    layout = Layout.whole(matrix.shape[0])
    inverse = Operator(
        layout,
        layout,
        lambda block: solver.solve(block[order]),
        lambda block: solver.solve(block, "T")[places],
    )
    factor = MatrixOperator(scipy.sparse.csr_array(lower)[places])
    return Root(factor, inverse, np.sqrt(squares)[places])


def pivoted_cholesky(matrix: Array, floor: float = -1.0) -> tuple[Array, np.ndarray]:
    """Cholesky with pivoting of a semidefinite matrix, until no pivot's square exceeds `floor`.

    A negative `floor` stands for LAPACK's, the size times the rounding of the largest entry.

    Returns:
        L of shape (size, rank), lower trapezoidal, and the order of its rows:
        L Lᵀ ≈ matrix[order][:, order].
    """
    if np.diag(matrix).max() <= max(floor, 0.0):
        return np.empty((len(matrix), 0)), np.arange(len(matrix))
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(matrix, tol=floor, lower=True)
    return np.tril(factor[:, :rank]), pivots - 1


def semidefinite_root(matrix: Array) -> Array | None:
    """R, (size, rank), with R Rᵀ = `matrix`; None if that has a negative eigenvalue."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    correlation = matrix / np.outer(scale, scale)
    lower, order = pivoted_cholesky(correlation)
    rank = lower.shape[1]
    left_out = correlation[np.ix_(order[rank:], order[rank:])] - lower[rank:] @ lower[rank:].T
    if np.abs(left_out).max(initial=0.0) > _INDEFINITE:
        return None
    return scale[:, None] * lower[np.argsort(order)]

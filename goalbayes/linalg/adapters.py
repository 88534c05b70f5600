"""Users' matrices as operators, checked on the way in."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

from goalbayes.errors import InputError
from goalbayes.linalg.comm import Array, total
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Action, Operator, functionals

_ADJOINT_TOLERANCE = 1e-6


def real_array(values: Any, name: str) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def as_operator(matrix: Any, name: str) -> Operator:
    """Take a NumPy array, a SciPy sparse matrix, a LinearOperator or a PETSc Mat."""
    if isinstance(matrix, Operator):
        return matrix
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc is not None and isinstance(matrix, petsc.Mat):
        from goalbayes.linalg.shells import operator_inside, wrap_petsc

        return operator_inside(matrix) or _checked(wrap_petsc(matrix), name)
    if hasattr(matrix, "matvec"):
        from scipy.sparse.linalg import aslinearoperator

        linear = aslinearoperator(matrix)
        rows, columns = map(Layout.whole, linear.shape)
        return _checked(Operator(rows, columns, linear.matmat, linear.rmatmat), name)
    if scipy.sparse.issparse(matrix):
        entries = real_array(scipy.sparse.coo_array(matrix).data, name)
        matrix = scipy.sparse.csr_array(matrix, dtype=float)
    else:
        matrix = entries = real_array(matrix, name)
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix, but it has shape {matrix.shape}.")
    if not np.isfinite(entries).all():
        raise InputError(f"{name} has entries that are NaN or infinite.")
    return functionals(matrix, Layout.whole(matrix.shape[1]))


def _checked(operator: Operator, name: str) -> Operator:
    """Test ⟨A x, y⟩ = ⟨x, Aᵀ y⟩ now, and that results are finite whenever it is applied."""
    checked = Operator(
        operator.rows,
        operator.columns,
        _finite(operator, operator.rows, name),
        _finite(operator.T, operator.columns, f"The adjoint of {name}"),
    )
    x, y = operator.columns.normal(1, 1), operator.rows.normal(1, 2)
    image = checked(x)
    try:
        back = checked.T(y)
    except (NotImplementedError, TypeError) as error:
        raise InputError(
            f"{name} has no adjoint: give it rmatvec (SciPy) or multTranspose (PETSc)."
        ) from error
    left, right = operator.rows.inner(image, y).item(), operator.columns.inner(x, back).item()
    scale = max(operator.rows.norm(image), operator.columns.norm(back))
    if abs(left - right) > _ADJOINT_TOLERANCE * scale:
        raise InputError(
            f"The adjoint of {name} is wrong: for random x and y, <A x, y> = {left:.9g} but "
            f"<x, Aᵀ y> = {right:.9g}. It must be the transpose of the discrete operator, with no "
            "mass matrix in the inner product, and any solver inside must be tight (1e-10)."
        )
    return checked


def _finite(action: Action, rows: Layout, name: str) -> Action:
    def apply(block: Array) -> Array:
        # Copies both ways: the user's code may change its input or reuse its output.
        result = real_array(action(block.copy()), f"The result of {name}").copy()
        if total(rows.comm, not np.isfinite(result).all()):
            raise InputError(f"{name} gave NaN or infinite values for a finite input.")
        return result

    return apply

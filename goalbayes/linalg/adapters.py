"""Users' matrices as operators, checked on the way in."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.linalg.comm import gather_all, total
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Action, Operator, functionals

_ADJOINT_TOLERANCE = 1e-6


class Opaque(Operator):
    """An operator that runs the user's code, so that its adjoint may be wrong."""


def _is_petsc(value: Any, kind: str) -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and isinstance(value, getattr(petsc, kind))


def real_array(values: Any, name: str) -> Array:
    """A PETSc Vec comes back whole, and a masked entry as NaN."""
    if _is_petsc(values, "Vec"):
        values = np.concatenate(gather_all(values.getComm().tompi4py(), np.array(values.array_r)))
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def as_operator(matrix: Any, name: str) -> Operator:
    """Take a NumPy array, a SciPy sparse matrix, a LinearOperator or a PETSc Mat."""
    if isinstance(matrix, Operator):
        return matrix
    if _is_petsc(matrix, "Mat"):
        from goalbayes.linalg.shells import operator_inside, wrap_petsc

        if not matrix or not matrix.isAssembled():
            raise InputError(f"{name} is not assembled: call assemble(), or setUp() on a shell.")
        return operator_inside(matrix) or _checked(wrap_petsc(matrix), name)
    if hasattr(matrix, "matvec"):
        return _wrap_scipy(matrix, name)
    if callable(matrix):
        raise InputError(f"{name} is a function. Wrap it and its adjoint in a LinearOperator.")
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


def _wrap_scipy(matrix: Any, name: str) -> Operator:
    from scipy.sparse.linalg import aslinearoperator

    linear = aslinearoperator(matrix)
    rows, columns = map(Layout.whole, linear.shape)
    by_vectors = _by_columns(linear.matvec, rows, name), _by_columns(linear.rmatvec, columns, name)
    slow = _checked(Operator(rows, columns, *by_vectors), name)
    return Opaque(
        rows,
        columns,
        _faster(slow, _finite(linear.matmat, rows, name)),
        _faster(slow.T, _finite(linear.rmatmat, columns, f"The adjoint of {name}")),
    )


def _by_columns(action: Action, rows: Layout, name: str) -> Action:
    def apply(block: Array) -> Array:
        result = np.empty((rows.size, block.shape[1]))
        for index, column in enumerate(block.T):
            try:
                image = action(column.copy())
            except ValueError as error:
                raise InputError(
                    f"{name} failed to map a vector of length {len(column)} to one of length "
                    f"{rows.size}: {error}"
                ) from error
            result[:, index] = real_array(image, f"The result of {name}")
        return result

    return apply


def _faster(by_columns: Operator, by_blocks: Action) -> Action:
    """`by_blocks` if it gives the same result.

    With no `matmat`, SciPy passes `matvec` arrays of shape (n, 1), on which code written for
    vectors can fail or silently work along the wrong axis.
    """
    probe = by_columns.columns.normal(2, 11)
    expected = by_columns(probe)
    try:
        same = np.allclose(by_blocks(probe), expected, rtol=1e-9, atol=0.0)
    except Exception:
        same = False
    return by_blocks if same else by_columns


def _checked(operator: Operator, name: str) -> Operator:
    """Test the adjoint now, and that results are finite whenever it is applied."""
    checked = Opaque(
        operator.rows,
        operator.columns,
        _finite(operator, operator.rows, name),
        _finite(operator.T, operator.columns, f"The adjoint of {name}"),
    )
    check_adjoint(checked, name)
    return checked


def check_adjoint(operator: Operator, name: str) -> None:
    """⟨A x, y⟩ = ⟨x, Aᵀ y⟩ for random x and y. Rows much shorter than the others escape it."""
    x, y = operator.columns.normal(1, 1), operator.rows.normal(1, 2)
    image = operator(x)
    try:
        back = operator.T(y)
    except NotImplementedError as error:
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


def _finite(action: Action, rows: Layout, name: str) -> Action:
    def apply(block: Array) -> Array:
        # Copies both ways: the user's code may change its input or reuse its output.
        result = real_array(action(block.copy()), f"The result of {name}").copy()
        if total(rows.comm, not np.isfinite(result).all()):
            raise InputError(f"{name} gave NaN or infinite values for a finite input.")
        return result

    return apply

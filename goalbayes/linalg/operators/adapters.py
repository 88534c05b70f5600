"""Users' matrices as operators, checked on the way in."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.linalg.operators.operator import Action, MatrixOperator, Operator, on_whole_vectors
from goalbayes.linalg.parallel.comm import gather_all, total
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.streams import FixedStream

DOUBLE_ROUNDING = float(np.finfo(np.float64).eps)
SINGLE_ROUNDING = float(np.finfo(np.float32).eps)

# Relative differences that count as agreement, where rounding is no larger.
_ADJOINT_TOLERANCE = 1e-6
_BLOCK_TOLERANCE = 1e-9
_ROUNDING_GROWTH = 1000  # how far sums and transforms may magnify one rounding

_SPARSE_SHARE = 0.01  # an array with fewer non-zeros is faster as a sparse matrix
_MOST_FORMED_ROWS = 30_000  # of a square operator that is made dense: 7 GB


class Opaque(Operator):
    """An operator that runs the user's code, so that its adjoint may be wrong.

    Attributes:
        rounding: The machine epsilon of the precision that it computes in.
    """

    rounding = DOUBLE_ROUNDING


def rounding_of(*operators: Operator) -> float:
    """The machine epsilon of the least precise of `operators`."""
    return max(each.rounding if isinstance(each, Opaque) else DOUBLE_ROUNDING for each in operators)


def _is_petsc(value: Any, kind: str) -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and isinstance(value, getattr(petsc, kind))


def _is_symbolic(value: Any) -> bool:
    """A DOLFINx Function, a Constant or an expression of them. NumPy would index it for ever."""
    return hasattr(value, "ufl_shape")


def is_matrix(value: Any) -> bool:
    """Whether `value` is meant as a matrix, as against a number or a vector."""
    if _is_symbolic(value) or _is_petsc(value, "Vec") or hasattr(value, "index_map"):
        return False
    if isinstance(value, Operator) or _is_petsc(value, "Mat") or callable(value):
        return True
    if hasattr(value, "matvec") or scipy.sparse.issparse(value):
        return len(value.shape) > 1
    if isinstance(value, list | tuple):
        return bool(value) and (isinstance(value[0], list | tuple) or _has_entries(value[0]))
    return np.ndim(value) > 1


def _has_entries(value: Any) -> bool:
    return _is_symbolic(value) or _is_petsc(value, "Vec") or np.ndim(value) > 0


def _plain(values: Any) -> Any:
    """`values`, with each vector of PETSc or DOLFINx in them as an array, whole on every rank."""
    if isinstance(values, list | tuple):
        return [each if isinstance(each, float) else _plain(each) for each in values]
    if _is_symbolic(values):
        if not hasattr(values, "x") and not hasattr(values, "value"):
            raise TypeError("it is a UFL expression. Interpolate it into a Function.")
        return _plain(values.x) if hasattr(values, "x") else values.value
    if _is_petsc(values, "Vec"):
        return np.concatenate(gather_all(values.getComm().tompi4py(), np.array(values.array_r)))
    if hasattr(values, "index_map") and hasattr(values, "array"):  # with ghosts, which come last
        owned = values.array[: values.index_map.size_local * values.block_size]
        return np.concatenate(gather_all(values.index_map.comm, owned))
    return values


def real_array(values: Any, name: str) -> Array:
    """`values` in double precision. A masked entry comes back as NaN.

    A PETSc Vec, and a DOLFINx Function or its vector, come back whole, which is collective.

    Raises:
        InputError: If they are not real numbers. The message calls them `name`.
    """
    if scipy.sparse.issparse(values) and values.ndim == 1:
        values = values.toarray()
    try:
        values = _plain(values)
        if np.iscomplexobj(values):
            raise TypeError("it is complex. Stack its real and imaginary parts.")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def as_operator(matrix: Any, name: str) -> Operator:
    """Take a NumPy array, a SciPy sparse matrix, a LinearOperator or a PETSc Mat.

    Raises:
        InputError: If it is no real, finite matrix, or its adjoint is missing or wrong. The
            message calls it `name`.
    """
    if isinstance(matrix, Operator):
        return matrix
    if _is_petsc(matrix, "Mat"):
        from goalbayes.linalg.operators.shells import ThroughShell, wrap_petsc

        _require_assembled(matrix, name)
        return ThroughShell.of(matrix) or _checked(wrap_petsc(matrix), name)
    if hasattr(matrix, "matvec"):
        return _wrap_scipy(matrix, name)
    matrix = _stored_matrix(matrix, name)
    require_finite(matrix, name)
    return MatrixOperator(matrix)


def square_entries(matrix: Any, name: str) -> Any:
    """The entries of a square matrix of any kind, whole on every rank; sparse if it is sparse.

    An operator is applied to every unit vector, and needs no adjoint. Stored entries may be NaN.

    Raises:
        InputError: If it is not square, or is an operator too large to form.
    """
    if _is_petsc(matrix, "Mat"):
        from goalbayes.linalg.operators.shells import sparse_entries, wrap_petsc

        _require_assembled(matrix, name)
        matrix = sparse_entries(matrix) if "aij" in matrix.getType() else wrap_petsc(matrix)
    elif hasattr(matrix, "matvec"):
        rows, columns = map(Layout.whole, matrix.shape)
        by_columns = _by_columns(matrix.matvec, rows, name)
        matrix = Operator(rows, columns, by_columns, by_columns)
    if not isinstance(matrix, Operator):
        matrix = _stored_matrix(matrix, name)
    size = matrix.shape[0]
    if matrix.shape != (size, size) or not size:
        raise InputError(f"{name} must be square and not empty, but it has shape {matrix.shape}.")
    if not isinstance(matrix, Operator):
        return matrix
    if size > _MOST_FORMED_ROWS:
        raise InputError(
            f"{name} is an operator with {size:,} rows, too many to form and factorise. Give it "
            "as a sparse matrix, or for a prior give a square root as prior_sqrt."
        )
    return _stored_matrix(on_whole_vectors(matrix)(np.eye(size)), name)


def require_finite(matrix: Any, name: str) -> None:
    """Raise `InputError` if a dense or sparse matrix has a NaN or infinite entry."""
    if not np.isfinite(matrix.data if scipy.sparse.issparse(matrix) else matrix).all():
        raise InputError(f"{name} has entries that are NaN or infinite.")


def _require_assembled(matrix: Any, name: str) -> None:
    if not matrix or not matrix.isAssembled():
        raise InputError(f"{name} is not assembled: call assemble(), or setUp() on a shell.")


def _stored_matrix(matrix: Any, name: str) -> Any:
    """A real array, or a CSR array if it is sparse or mostly zeros."""
    if callable(matrix) and not _is_symbolic(matrix):
        raise InputError(f"{name} is a function. Wrap it and its adjoint in a LinearOperator.")
    if scipy.sparse.issparse(matrix) and matrix.ndim == 2:
        matrix = scipy.sparse.csr_array(matrix)
        entries = real_array(matrix.data, name)
        return scipy.sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)
    matrix = real_array(matrix, name)
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix, but it has shape {matrix.shape}.")
    non_zero = matrix != 0
    if np.count_nonzero(non_zero) >= _SPARSE_SHARE * matrix.size:
        return matrix
    places = np.divmod(np.flatnonzero(non_zero), matrix.shape[1])
    return scipy.sparse.csr_array((matrix[places], places), shape=matrix.shape)


def _wrap_scipy(matrix: Any, name: str) -> Operator:
    from scipy.sparse.linalg import aslinearoperator

    linear = aslinearoperator(matrix)
    rows, columns = map(Layout.whole, linear.shape)
    by_vectors = Operator(
        rows,
        columns,
        _by_columns(linear.matvec, rows, name),
        _by_columns(linear.rmatvec, columns, name),
    )
    slow = _checked(by_vectors, name, single=linear.dtype == np.float32)
    tolerance = max(_BLOCK_TOLERANCE, _ROUNDING_GROWTH * slow.rounding)
    fast = Opaque(
        rows,
        columns,
        _faster(slow, _finite(linear.matmat, rows, name), tolerance),
        _faster(slow.T, _finite(linear.rmatmat, columns, f"The adjoint of {name}"), tolerance),
    )
    fast.rounding = slow.rounding
    return fast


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


def _faster(by_columns: Operator, by_blocks: Action, tolerance: float) -> Action:
    """`by_blocks` if it gives the same result, to a relative `tolerance` in each row.

    With no `matmat`, SciPy passes `matvec` arrays of shape (n, 1), on which code written for
    vectors can fail or silently work along the wrong axis.
    """
    probe = by_columns.columns.normal(2, FixedStream.BLOCK_PRODUCT_CHECK)
    expected = by_columns(probe)
    try:
        found = by_blocks(probe)
        allowed = tolerance * np.abs(expected).max(axis=1, keepdims=True)
        same = found.shape == expected.shape and (np.abs(found - expected) <= allowed).all()
    except Exception:
        same = False
    return by_blocks if same else by_columns


def _checked(operator: Operator, name: str, *, single: bool = False) -> Opaque:
    """Test the adjoint now, and that results are finite whenever it is applied."""
    checked = Opaque(
        operator.rows,
        operator.columns,
        _finite(operator, operator.rows, name),
        _finite(operator.T, operator.columns, f"The adjoint of {name}"),
    )
    declared = SINGLE_ROUNDING if single else DOUBLE_ROUNDING
    checked.rounding, _ = check_adjoint(checked, name, declared)
    return checked


def check_adjoint(operator: Operator, name: str, rounding: float) -> tuple[float, float]:
    """Test ⟨A x, y⟩ = ⟨x, Aᵀ y⟩ for random x and y. Rows much shorter than the others escape it.

    Returns:
        `rounding`, or that of single precision if the results show that A computes in it; and
        the difference of the two sides, which is about the Frobenius norm of the error of A.

    Raises:
        InputError: If the adjoint is missing or wrong. The message calls the operator `name`.
    """
    rows, columns = operator.rows, operator.columns
    x, y = columns.normal(1, FixedStream.ADJOINT_INPUT), rows.normal(1, FixedStream.ADJOINT_OUTPUT)
    image = operator(x)
    try:
        back = operator.T(y)
    except NotImplementedError as error:
        raise InputError(
            f"{name} has no adjoint: give it rmatvec (SciPy) or multTranspose (PETSc)."
        ) from error
    if _is_single(image, rows) or _is_single(back, columns):
        rounding = SINGLE_ROUNDING
    left, right = rows.inner(image, y).item(), columns.inner(x, back).item()
    scale = max(rows.norm(image), columns.norm(back))
    if abs(left - right) > max(_ADJOINT_TOLERANCE, _ROUNDING_GROWTH * rounding) * scale:
        raise InputError(
            f"The adjoint of {name} is wrong: for random x and y, <A x, y> = {left:.9g} but "
            f"<x, Aᵀ y> = {right:.9g}. It must be the transpose of the discrete operator, with no "
            "mass matrix in the inner product, and any solver inside must be tight (1e-10)."
        )
    return rounding, abs(left - right)


def _is_single(image: Array, layout: Layout) -> bool:
    """Whether the image of a random vector is not zero, and has the digits of a float32 only."""
    with np.errstate(over="ignore"):
        longer = np.count_nonzero(image.astype(np.float32) != image)
    return bool(layout.norm(image)) and not total(layout.comm, longer)


def _finite(action: Action, rows: Layout, name: str) -> Action:
    def apply(block: Array) -> Array:
        # Copies both ways: the user's code may change its input or reuse its output.
        result = real_array(action(block.copy()), f"The result of {name}").copy()
        if total(rows.comm, not np.isfinite(result).all()):
            raise InputError(f"{name} gave NaN or infinite values for a finite input.")
        return result

    return apply

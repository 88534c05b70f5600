"""Operators as PETSc shell matrices, and PETSc matrices as operators."""

import copy
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.operators.operator import Operator, WrappedOperator, gathered, gathering
from goalbayes.linalg.parallel.comm import Comm, gather_all
from goalbayes.linalg.parallel.layout import Layout

_PETSC_UNSUPPORTED = 56  # PETSC_ERR_SUP


class SolverError(ConvergenceError):
    """A failure of PETSc's or SLEPc's own, as against one in the operators that they apply."""


class _Shell:
    """The context of a PETSc matrix of type `python`. PETSc prescribes its methods' names.

    Attributes:
        operator: The operator as it was given.
        spread: The same on PETSc's vectors, which are never whole on several ranks.
    """

    def __init__(self, operator: Operator, spread: Operator) -> None:
        self.operator, self.spread = operator, spread
        self._products = {"AB": spread, "AtB": spread.T}

    def mult(self, _shell: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._products["AB"](x.array_r)

    def multTranspose(self, _shell: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._products["AtB"](x.array_r)

    def productSetFromOptions(self, shell: Any, kind: str, left: Any, right: Any, _: Any) -> bool:
        """Take on products with a dense block, which PETSc would otherwise do column by column."""
        return kind in self._products and left == shell and right.getType().endswith("dense")

    def productSymbolic(
        self, _shell: Any, product: Any, kind: str, _left: Any, right: Any, _: Any
    ) -> None:
        rows = self._products[kind].rows
        product.setSizes(((rows.local, rows.size), right.getSizes()[1]))
        product.setType(right.getType())
        product.setUp()
        product.assemble()

    def productNumeric(
        self, _shell: Any, product: Any, kind: str, _left: Any, right: Any, _: Any
    ) -> None:
        block = np.ascontiguousarray(right.getDenseArray(readonly=True))
        product.getDenseArray()[:] = self._products[kind](block)


def as_shell(operator: Operator, comm: Comm = None) -> Any:
    """`operator` as a PETSc shell matrix, which multiplies vectors and dense blocks.

    Vectors that the operator holds whole are spread evenly over `comm`, by default its own.
    """
    comm = comm or operator.columns.comm or operator.rows.comm or MPI.COMM_SELF
    spread = operator
    if operator.rows.comm is None:
        spread = gathering(Layout.even(comm, operator.rows.size)).T @ spread
    if operator.columns.comm is None:
        spread = spread @ gathering(Layout.even(comm, operator.columns.size))
    sizes = [(layout.local, layout.size) for layout in (spread.rows, spread.columns)]
    shell = PETSc.Mat().createPython(sizes, _Shell(operator, spread), comm=comm)
    shell.setUp()
    return shell


class ThroughShell(WrappedOperator):
    """A shell from `as_shell` as an operator again, with the layouts of the one inside it.

    Each product is a MatMatMult or MatTransposeMatMult of the shell, so -log_view accounts for it.
    """

    def __init__(self, shell: Any) -> None:
        shell = _own_reference(shell)
        context = shell.getPythonContext()
        inner, spread = context.operator, context.spread
        through = Operator(
            spread.rows,
            spread.columns,
            lambda block: _block_product(shell.matMult, block, spread.columns),
            lambda block: _block_product(shell.transposeMatMult, block, spread.rows),
        )
        if inner.rows.comm is None:
            through = gathered(through)
        if inner.columns.comm is None:
            through = gathered(through.T).T
        super().__init__(inner, through)

    @classmethod
    def of(cls, matrix: Any) -> "ThroughShell | None":
        """None unless the PETSc matrix comes from `as_shell`."""
        context = matrix.getPythonContext() if matrix.getType() == "python" else None
        return cls(matrix) if isinstance(context, _Shell) else None


def _own_reference(matrix: Any) -> Any:
    """The same PETSc object, kept alive even if its owner calls destroy(). No entry is copied."""
    return copy.copy(matrix)


def _block_product(multiply: Callable[[Any], Any], block: Array, layout: Layout) -> Array:
    sizes = (layout.local, layout.size), (PETSc.DECIDE, block.shape[1])
    with ExitStack() as cleanup, callback_failures():
        dense = PETSc.Mat().createDense(sizes, comm=layout.comm)
        cleanup.callback(dense.destroy)
        dense.setUp()
        dense.getDenseArray()[:] = block
        dense.assemble()
        product = multiply(dense)
        cleanup.callback(product.destroy)
        return np.array(product.getDenseArray(readonly=True), order="C")


def wrap_petsc(matrix: Any) -> Operator:
    """Any PETSc matrix as an operator. A missing transpose raises `NotImplementedError`."""
    matrix = _own_reference(matrix)
    comm = matrix.getComm().tompi4py()
    rows, columns = (Layout.split(comm, local) for local in matrix.getLocalSize())
    right, left = matrix.createVecs()

    def transpose(x: Any, y: Any) -> None:
        try:
            matrix.multTranspose(x, y)
        except PETSc.Error as error:
            # A shell of type `python` hands on the error of its context as the cause.
            if getattr(error.__cause__ or error, "ierr", None) == _PETSC_UNSUPPORTED:
                raise NotImplementedError from error
            raise

    return Operator(
        rows,
        columns,
        lambda block: by_vectors(matrix.mult, block, right, left),
        lambda block: by_vectors(transpose, block, left, right),
    )


def sparse_entries(matrix: Any) -> scipy.sparse.csr_array:
    """A PETSc matrix of the AIJ family, whole on every rank."""
    general = matrix.convert("aij", PETSc.Mat())  # a symmetric format stores one triangle
    rows = own_rows(general)
    general.destroy()
    return scipy.sparse.vstack(gather_all(matrix.getComm().tompi4py(), rows), format="csr")


def own_rows(matrix: Any) -> scipy.sparse.csr_array:
    """This rank's rows of an AIJ matrix."""
    starts, columns, values = matrix.getValuesCSR()
    shape = len(starts) - 1, matrix.getSize()[1]
    return scipy.sparse.csr_array((values, columns, starts), shape=shape)


def by_vectors(action: Callable[[Any, Any], None], block: Array, source: Any, target: Any) -> Array:
    """Apply `action(source, target)`, which works on PETSc vectors, to each vector of a block."""
    result = np.empty((target.getLocalSize(), block.shape[1]))
    for index in range(block.shape[1]):
        source.array_w[:] = block[:, index]
        action(source, target)
        result[:, index] = target.array_r
    return result


@contextmanager
def callback_failures() -> Iterator[None]:
    """Raise what Python raised inside a shell as itself, not as the cause of a PETSc error."""
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error | SystemError) and cause.__cause__ is not None:
            cause = cause.__cause__
        if isinstance(cause, PETSc.Error | SystemError):
            raise
        raise cause from None


@contextmanager
def solver_failures(prefix: str) -> Iterator[None]:
    """Report a solver that PETSc stops, as it does for options that cannot work."""
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        cause = error.__cause__ if isinstance(error, SystemError) else error  # as slepc4py raises
        if not isinstance(cause, PETSc.Error):
            raise
        reason = str(cause).splitlines()[-1].split("] ", 1)[-1]
        raise SolverError(
            f"The solver with the PETSc prefix -{prefix} failed: {reason}. Check PETSC_OPTIONS."
        ) from cause


def reason_name(reasons: type, code: int) -> str:
    """The name of a solver's `code` in its enumeration of `reasons` for stopping."""
    return next((name for name, value in vars(reasons).items() if value == code), str(code))

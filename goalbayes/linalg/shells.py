"""Operators as PETSc shell matrices, and PETSc matrices as operators."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.comm import Comm
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Operator, gathering

_PETSC_UNSUPPORTED = 56


def spread_evenly(size: int, comm: Comm) -> Layout:
    """The layout that PETSc chooses when it is left to decide."""
    share, extra = divmod(size, comm.size)
    return Layout(comm, tuple(share + (rank < extra) for rank in range(comm.size)))


class _Shell:
    """The context of a PETSc matrix of type `python`."""

    def __init__(self, operator: Operator, spread: Operator) -> None:
        self.operator, self._spread, self._transpose = operator, spread, spread.T

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._spread(x.array_r)

    def multTranspose(self, _matrix: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._transpose(x.array_r)


def as_shell(operator: Operator, comm: Comm = None) -> Any:
    """A shell matrix. Vectors that the operator holds whole are spread evenly over `comm`."""
    comm = comm or operator.columns.comm or operator.rows.comm or MPI.COMM_SELF
    spread = operator
    if operator.rows.comm is None:
        spread = gathering(spread_evenly(operator.rows.size, comm)).T @ spread
    if operator.columns.comm is None:
        spread = spread @ gathering(spread_evenly(operator.columns.size, comm))
    sizes = [(layout.local, layout.size) for layout in (spread.rows, spread.columns)]
    shell = PETSc.Mat().createPython(sizes, _Shell(operator, spread), comm=comm)
    shell.setUp()
    return shell


def operator_inside(matrix: Any) -> Operator | None:
    """The operator of a shell from `as_shell`, which works on whole blocks at once."""
    context = matrix.getPythonContext() if matrix.getType() == "python" else None
    return context.operator if isinstance(context, _Shell) else None


def wrap_petsc(matrix: Any) -> Operator:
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


def by_vectors(action: Callable[[Any, Any], None], block: Array, source: Any, target: Any) -> Array:
    """Apply `action(source, target)`, which works on PETSc vectors, to each vector of a block."""
    result = np.empty((target.getLocalSize(), block.shape[1]))
    for index in range(block.shape[1]):
        source.array_w[:] = block[:, index]
        action(source, target)
        result[:, index] = target.array_r
    return result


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
        raise ConvergenceError(
            f"The solver with the PETSc prefix -{prefix} failed: {reason}. Check PETSC_OPTIONS."
        ) from cause


def reason_name(reasons: type, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))

"""Leading eigenpairs of a symmetric definite pencil A v = λ B v, by SLEPc on shell matrices.

The operators hold their vectors whole. The shells spread them evenly over the ranks.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI  # it must be loaded before PETSc
from petsc4py import PETSc
from slepc4py import SLEPc

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.comm import Comm
from goalbayes.linalg.operators import Operator
from goalbayes.linalg.shells import (
    as_shell,
    callback_failures,
    reason_name,
    solver_failures,
    spread_evenly,
)

PREFIX = "goalbayes_pencil_"  # for the pencil on a compression
SHELL_PREFIX = "goalbayes_shell_pencil_"  # for the pencil itself

_SPARE_VECTORS = 16  # in the search space, beside the wanted ones
_KRYLOV_TOLERANCE, _KRYLOV_RESTARTS = 1e-13, 200
_DAVIDSON_ITERATIONS = 200  # for each pair
_START_STREAM = 6


class _Preconditioner:
    """The context of a PETSc preconditioner of type `python`."""

    def __init__(self, inverse: Any) -> None:
        self._inverse = inverse

    def apply(self, _preconditioner: Any, x: Any, y: Any) -> None:
        self._inverse.mult(x, y)


class _Eigensolver:
    """An EPS for the largest eigenvalues, and the PETSc objects that it needs."""

    def __init__(self, left: Operator, right: Operator, prefix: str, comm: Comm) -> None:
        self.cleanup, self._comm, self._prefix = ExitStack(), comm, prefix
        self.layout = spread_evenly(left.rows.size, comm)
        self._left = self._owned(as_shell(left, comm))
        self.eps = self._owned(SLEPc.EPS().create(comm))
        self.eps.setOptionsPrefix(prefix)
        self.eps.setOperators(self._left, self._owned(as_shell(right, comm)))
        self.eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        self.eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        self.eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        self.eps.setPurify(False)

    def _owned(self, petsc_object: Any) -> Any:
        self.cleanup.callback(petsc_object.destroy)
        return petsc_object

    def precondition(self, inverse: Operator) -> None:
        """Apply `inverse` once wherever the method solves a linear system."""
        ksp = self._owned(self._owned(self.eps.getST()).getKSP())
        ksp.setType("preonly")
        preconditioner = self._owned(ksp.getPC())
        preconditioner.setType(PETSc.PC.Type.PYTHON)
        preconditioner.setPythonContext(_Preconditioner(self._owned(as_shell(inverse, self._comm))))

    def solve(self, initial: Array, count: int) -> tuple[Array, Array]:
        """The converged eigenvalues and whole eigenvectors, from this rank's rows of `initial`."""
        self.eps.setFromOptions()
        start = [self._owned(self._left.createVecRight()) for _ in initial.T]
        for vector, values in zip(start, initial.T, strict=True):
            vector.array_w[:] = values
        self.eps.setInitialSpace(start)
        self.eps.solve()
        found, reason = self.eps.getConverged(), self.eps.getConvergedReason()
        # A breakdown means that the range of A is exhausted, so the other eigenvalues are zero.
        if found < (1 if reason == SLEPc.EPS.ConvergedReason.DIVERGED_BREAKDOWN else count):
            raise ConvergenceError(
                f"SLEPc (prefix -{self._prefix}) did not converge: it found {found} of {count} "
                f"eigenpairs ({reason_name(SLEPc.EPS.ConvergedReason, reason)})."
            )
        values, vectors = np.empty(found), np.empty((self.layout.local, found))
        for index in range(found):
            values[index] = self.eps.getEigenpair(index, start[0]).real
            vectors[:, index] = start[0].array_r
        return values, self.layout.gather(vectors)


@contextmanager
def _eigensolver(
    left: Operator, right: Operator, prefix: str, comm: Comm
) -> Iterator[_Eigensolver]:
    with solver_failures(prefix), callback_failures():
        solver = _Eigensolver(left, right, prefix, comm or MPI.COMM_SELF)
        with solver.cleanup:
            yield solver


def leading_eigenvectors(
    left: Operator, right: Operator, right_inverse: Operator, count: int, comm: Comm
) -> Array:
    """The `count` leading eigenvectors, or all with λ > 0, by the Krylov–Schur method.

    Args:
        left: A, scaled so that λ is at most 1.
        right: B.
        right_inverse: B⁻¹, exactly.
        count: The number of pairs.
        comm: The ranks that call this.

    Raises:
        ConvergenceError: If SLEPc finds fewer, or fails.
    """
    with _eigensolver(left, right, PREFIX, comm) as solver:
        solver.eps.setDimensions(count, min(left.rows.size, count + _SPARE_VECTORS))
        solver.eps.setTolerances(_KRYLOV_TOLERANCE, _KRYLOV_RESTARTS)
        solver.precondition(right_inverse)
        return solver.solve(solver.layout.normal(1, _START_STREAM), count)[1]


def refine_eigenpairs(
    left: Operator,
    right: Operator,
    preconditioner: Operator,
    initial: Array,
    tolerance: float,
    comm: Comm,
) -> tuple[Array, Array, int]:
    """As many leading pairs as `initial` has columns, by the generalised Davidson method.

    Args:
        left: A.
        right: B.
        preconditioner: An approximation of B⁻¹.
        initial: Approximate eigenvectors.
        tolerance: For the norm of each residual.
        comm: The ranks that call this, or None.

    Returns:
        The eigenvalues, descending; the eigenvectors; and the number of iterations.

    Raises:
        ConvergenceError: If SLEPc finds fewer, or fails.
    """
    size, count = initial.shape
    with _eigensolver(left, right, SHELL_PREFIX, comm) as solver:
        eps, room = solver.eps, 2 * count + _SPARE_VECTORS
        if size <= room:  # no room for a search: SLEPc applies the shells to every unit vector
            eps.setType(SLEPc.EPS.Type.LAPACK)
            eps.setDimensions(count)
        else:
            eps.setType(SLEPc.EPS.Type.GD)
            eps.setDimensions(count, room, room)
            eps.setGDInitialSize(count)
            eps.setGDRestart(count + 2, 1)
            eps.setTolerances(tolerance, _DAVIDSON_ITERATIONS * count)
            eps.getST().setType(SLEPc.ST.Type.PRECOND)
        solver.precondition(preconditioner)
        values, vectors = solver.solve(initial[solver.layout.rows], count)
        if len(values) < count:
            raise ConvergenceError(f"SLEPc broke down after {len(values)} of {count} eigenpairs.")
        return values[:count], vectors[:, :count], eps.getIterationNumber()

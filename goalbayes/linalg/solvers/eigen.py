"""Leading eigenpairs of a symmetric definite pencil A v = λ B v, by SLEPc on shell matrices.

The operators hold their vectors whole. The shells spread them evenly over the ranks.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI  # it must be loaded before PETSc
from petsc4py import PETSc
from slepc4py import SLEPc

from goalbayes.arrays import Array
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.operators.shells import (
    SolverError,
    as_shell,
    callback_failures,
    reason_name,
    solver_failures,
)
from goalbayes.linalg.parallel.comm import Comm
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

PREFIX = "goalbayes_pencil_"  # for the pencil on a compression
SHELL_PREFIX = "goalbayes_shell_pencil_"  # for the pencil itself

_SPARE_VECTORS = 16  # in the search space, beside the wanted ones
_KRYLOV_TOLERANCE, _KRYLOV_RESTARTS = 1e-13, 200
_LOBPCG_ITERATIONS = 30
_LOBPCG_ROOM = 5  # SLEPc asks for this many rows for each vector of the block
_DAVIDSON_ITERATIONS = 200  # for each pair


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
        self.layout = Layout.even(comm, left.rows.size)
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

    def set_up(self, initial: Array) -> None:
        """Take this rank's rows of the initial space, which SLEPc makes B-orthonormal."""
        self.eps.setFromOptions()
        start = [self._owned(self._left.createVecRight()) for _ in initial.T]
        for vector, values in zip(start, initial.T, strict=True):
            vector.array_w[:] = values
        self.eps.setInitialSpace(start)
        self.eps.setUp()

    def solve(self, count: int) -> tuple[Array, Array]:
        """The converged eigenvalues, and their eigenvectors whole."""
        self.eps.solve()
        found, reason = self.eps.getConverged(), self.eps.getConvergedReason()
        # A breakdown means that the range of A is exhausted, so the other eigenvalues are zero.
        if found < (1 if reason == SLEPc.EPS.ConvergedReason.DIVERGED_BREAKDOWN else count):
            raise SolverError(
                f"SLEPc (prefix -{self._prefix}) did not converge: it found {found} of {count} "
                f"eigenpairs ({reason_name(SLEPc.EPS.ConvergedReason, reason)})."
            )
        values, vectors = np.empty(found), np.empty((self.layout.local, found))
        vector = self._owned(self._left.createVecRight())
        for index in range(found):
            values[index] = self.eps.getEigenpair(index, vector).real
            vectors[:, index] = vector.array_r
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
        solver.set_up(solver.layout.normal(1, FixedStream.EIGENSOLVER_START))
        return solver.solve(count)[1]


type Eigenpairs = tuple[Array, Array, int]


def refine_eigenpairs(
    left: Operator,
    right: Operator,
    initial: Array,
    cheap: tuple[Operator, Operator],
    tolerance: float,
    comm: Comm,
) -> Eigenpairs:
    """As many leading pairs as are known approximately.

    LOBPCG (Knyazev, 2001) applies the shells to whole blocks, which is several times faster. It can
    break down on dependent residuals; the generalised Davidson method then takes over.

    Args:
        left: A.
        right: B.
        initial: Approximate leading eigenvectors.
        cheap: An approximation of B that is about exact on those, and its inverse.
        tolerance: For the norm of each residual.
        comm: The ranks that call this, or None.

    Returns:
        The eigenvalues, descending; the eigenvectors; and the number of iterations.

    Raises:
        ConvergenceError: If SLEPc finds fewer, or fails.
    """
    size, count = initial.shape
    current, preconditioner = cheap
    if size >= _LOBPCG_ROOM * count:
        # SLEPc orthonormalises the initial space one vector at a time, and a spare block that it
        # never uses here. The approximation of B serves for that; the iteration then has B itself.
        def times_b(block: Array) -> Array:
            return current(block)

        switching = Operator(right.rows, right.columns, times_b, times_b)
        try:
            with _eigensolver(left, switching, SHELL_PREFIX, comm) as solver:
                _choose_lobpcg(solver.eps, count, tolerance)
                solver.precondition(preconditioner)
                spare = solver.layout.normal(count, FixedStream.EIGENSOLVER_START)
                solver.set_up(np.hstack([initial[solver.layout.rows], spare]))
                current = right
                return _leading(solver, count)
        except SolverError as error:
            _log.info("LOBPCG gives way to Davidson's method: %s", error)
    with _eigensolver(left, right, SHELL_PREFIX, comm) as solver:
        _choose_davidson(solver.eps, size, count, tolerance)
        solver.precondition(preconditioner)
        solver.set_up(initial[solver.layout.rows])
        return _leading(solver, count)


def _choose_lobpcg(eps: Any, count: int, tolerance: float) -> None:
    eps.setType(SLEPc.EPS.Type.LOBPCG)
    eps.setDimensions(count)
    eps.setLOBPCGBlockSize(count)
    eps.setLOBPCGRestart(1.0)  # no restart before the whole block has converged
    eps.setTolerances(tolerance, _LOBPCG_ITERATIONS)
    eps.getST().setType(SLEPc.ST.Type.PRECOND)
    eps.getBV().setOrthogonalization(block=SLEPc.BV.OrthogBlockType.CHOL)
    eps.getBV().setMatMultMethod(SLEPc.BV.MatMultType.MAT)


def _choose_davidson(eps: Any, size: int, count: int, tolerance: float) -> None:
    room = 2 * count + _SPARE_VECTORS
    if size <= room:  # no room for a search: SLEPc applies the shells to every unit vector
        eps.setType(SLEPc.EPS.Type.LAPACK)
        eps.setDimensions(count)
        return
    eps.setType(SLEPc.EPS.Type.GD)
    eps.setDimensions(count, room, room)
    eps.setGDInitialSize(count)
    eps.setGDRestart(count + 2, 1)  # keep two spare vectors, and one of the last iteration
    eps.setTolerances(tolerance, _DAVIDSON_ITERATIONS * count)
    eps.getST().setType(SLEPc.ST.Type.PRECOND)


def _leading(solver: _Eigensolver, count: int) -> Eigenpairs:
    values, vectors = solver.solve(count)
    if len(values) < count:
        raise SolverError(f"SLEPc broke down after {len(values)} of {count} eigenpairs.")
    return values[:count], vectors[:, :count], solver.eps.getIterationNumber()

"""PETSc's solvers: MUMPS for a factor spread over many ranks, and CG with GAMG where none fits."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.shells import by_vectors, reason_name, solver_failures

# Close to rounding, so that the solves act as the fixed linear map that the adjoint assumes.
_TOLERANCE = 1e-13


def has_options(prefix: str) -> bool:
    return any(name.startswith(prefix) for name in PETSc.Options().getAll())


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


class KrylovSolver:
    def __init__(self, matrix: csr_array, layout: Layout, prefix: str, *, direct: bool) -> None:
        self._prefix, self._layout = prefix, layout
        self._comm = layout.comm or MPI.COMM_SELF
        PETSc.garbage_cleanup(self._comm)
        rows = matrix.sorted_indices()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        sizes = (layout.local, layout.size)
        operator = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=self._comm)
        operator.setOption(PETSc.Mat.Option.SPD, True)
        self._vectors = operator.createVecs()
        self._ksp = ksp = PETSc.KSP().create(self._comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(operator)
        ksp.setType("preonly" if direct else "cg")
        ksp.getPC().setType("cholesky" if direct else "gamg")
        if direct and has_mumps():
            ksp.getPC().setFactorSolverType("mumps")
        ksp.setTolerances(rtol=_TOLERANCE, atol=1e-300, max_it=1000)
        with solver_failures(prefix):
            ksp.setFromOptions()
            ksp.setUp()
        if ksp.getType() == "preonly" and ksp.getPC().getType() not in ("cholesky", "lu"):
            raise ConvergenceError(
                f"-{prefix}ksp_type preonly is exact only with -{prefix}pc_type cholesky or lu."
            )
        if ksp.getTolerances()[0] > 1e-8:
            raise ConvergenceError(f"-{prefix}ksp_rtol must be 1e-8 or less for an exact result.")

    def solve(self, block: Array) -> None:
        """Overwrite `block` with A⁻¹ block."""
        with solver_failures(self._prefix):
            if self._ksp.getType() == "preonly":
                self._solve_block(block)
            else:
                block[:] = by_vectors(self._solve_vector, block, *self._vectors)

    def _solve_block(self, block: Array) -> None:
        sizes = (self._layout.local, self._layout.size), (PETSc.DECIDE, block.shape[1])
        columns = np.ascontiguousarray(block.T)
        given = PETSc.Mat().createDense(sizes, array=columns.ravel(), comm=self._comm)
        solved = given.duplicate()
        self._ksp.matSolve(given, solved)
        block[:] = solved.getDenseArray(readonly=True)
        given.destroy()
        solved.destroy()
        self._check()

    def _solve_vector(self, given: object, solved: object) -> None:
        self._ksp.solve(given, solved)
        self._check()

    def _check(self) -> None:
        reason = self._ksp.getConvergedReason()
        unchecked = reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        if reason < 0 or (unchecked and self._ksp.getType() != "preonly"):
            raise ConvergenceError(
                f"The linear solver with the PETSc prefix -{self._prefix} did not converge: "
                f"{reason_name(PETSc.KSP.ConvergedReason, reason)} after "
                f"{self._ksp.getIterationNumber()} iterations."
            )

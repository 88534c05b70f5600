"""PETSc's solvers: MUMPS for a factor spread over many ranks, and whatever PETSc options choose."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.operators.shells import by_vectors, own_rows, reason_name, solver_failures
from goalbayes.linalg.operators.sparse import own_diagonal, product
from goalbayes.linalg.parallel.comm import gather_all
from goalbayes.linalg.parallel.layout import Layout

# Close to rounding, so that the solves act as the fixed linear map that the adjoint assumes.
_TOLERANCE = 1e-13
_MOST_ITERATIONS = 1000

# Whatever the options, the true residual must be below this share of the right-hand side, plus
# this share of the solution, which even an exact solver leaves by rounding.
_LARGEST_RESIDUAL = 1e-8
_ROUNDING = 1e-13
# A KSP tests a preconditioned residual, so a sound one may need a step of iterative refinement.
_REFINEMENTS = 1
# MUMPS could not allocate (-5, -7, -13), or needs more than ICNTL(23) allows (-19).
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19)

_LEVELS_PREFIX = "goalbayes_levels_"
_LEVELS_OPTIONS = {
    # On triangles and tetrahedra these gave the quickest solves: few and sparse coarse levels.
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 10,
    # Only the levels are wanted, so PETSc's own smoothers need no setting up.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


def has_options(prefix: str) -> bool:
    """Whether any PETSc option starts with `prefix`."""
    return any(name.startswith(prefix) for name in PETSc.Options().getAll())


def has_mumps() -> bool:
    """Whether this PETSc was built with MUMPS."""
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def petsc_matrix(matrix: csr_array, layout: Layout) -> Any:
    """A PETSc copy of a symmetric positive definite matrix, given as this rank's rows."""
    comm = layout.comm or MPI.COMM_SELF
    PETSc.garbage_cleanup(comm)
    rows = matrix.sorted_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (layout.local, layout.size)
    copy = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)
    copy.setOption(PETSc.Mat.Option.SPD, True)
    return copy


def gamg_levels(matrix: csr_array, layout: Layout) -> list[tuple[csr_array, csr_array, csr_array]]:
    """The coarser levels that GAMG builds for a matrix, from the finest of them down.

    Returns:
        For each level, this rank's rows of its matrix, of the restriction to it, and of the
        prolongation from it.
    """
    operator = petsc_matrix(matrix, layout)
    preconditioner = PETSc.PC().create(operator.getComm())
    preconditioner.setOptionsPrefix(_LEVELS_PREFIX)
    preconditioner.setOperators(operator)
    preconditioner.setType("gamg")
    options = PETSc.Options(_LEVELS_PREFIX)
    defaults = {name: value for name, value in _LEVELS_OPTIONS.items() if name not in options}
    for name, value in defaults.items():
        options[name] = value
    try:
        with solver_failures(_LEVELS_PREFIX):
            preconditioner.setFromOptions()
            preconditioner.setUp()
    finally:
        for name in defaults:
            del options[name]
    levels = []
    for finer in range(preconditioner.getMGLevels() - 1, 0, -1):  # PETSc counts from the coarsest
        coarse = preconditioner.getMGSmoother(finer - 1).getOperators()[0]
        prolongation = preconditioner.getMGInterpolation(finer)
        restriction = prolongation.transpose(PETSc.Mat())
        levels.append((own_rows(coarse), own_rows(restriction), own_rows(prolongation)))
        for handle in (coarse, prolongation, restriction):
            handle.destroy()
    preconditioner.destroy()
    operator.destroy()
    return levels


class KrylovSolver:
    """A KSP whose every solution is checked against the matrix itself.

    Args:
        matrix: This rank's rows of a symmetric positive definite matrix.
        layout: How the rows are spread.
        prefix: Of the PETSc options that may change the solver.
        direct: Start from MUMPS, or else from CG with GAMG.

    Raises:
        ConvergenceError: If PETSc refuses the options, or the factorisation fails.
    """

    def __init__(self, matrix: csr_array, layout: Layout, prefix: str, *, direct: bool) -> None:
        self._prefix, self._layout = prefix, layout
        self._comm = layout.comm or MPI.COMM_SELF
        self._times_matrix = product(matrix, layout)
        self._scale = np.sqrt(np.abs(own_diagonal(matrix, layout)))[:, None]
        operator = petsc_matrix(matrix, layout)
        self._vectors = operator.createVecs()
        self._ksp = ksp = PETSc.KSP().create(self._comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(operator)
        ksp.setType("preonly" if direct else "cg")
        ksp.getPC().setType("cholesky" if direct else "gamg")
        if direct and has_mumps():
            ksp.getPC().setFactorSolverType("mumps")
        ksp.setTolerances(rtol=_TOLERANCE, atol=1e-300, max_it=_MOST_ITERATIONS)
        with solver_failures(prefix):
            ksp.setFromOptions()
            ksp.setUp()
        self._check_set_up()

    @property
    def name(self) -> str:
        """The solver that is really used, such as `mumps`, `gamg` or `cg+jacobi`."""
        method, preconditioner = self._ksp.getType(), self._ksp.getPC().getType()
        if method == "preonly" and preconditioner in ("cholesky", "lu"):
            package = self._ksp.getPC().getFactorSolverType()
            return "mumps" if package == "mumps" else f"{package} {preconditioner}"
        if (method, preconditioner) == ("cg", "gamg"):
            return "gamg"
        return f"{method}+{preconditioner}"

    def solve(self, block: Array) -> None:
        """Overwrite `block`, (this rank's rows, vectors), with A⁻¹ block.

        Raises:
            ConvergenceError: If the KSP fails, or its solution does not solve the system.
        """
        loads = np.asarray(block, dtype=float)
        solution, residual = np.zeros(block.shape), loads
        for _ in range(1 + _REFINEMENTS):
            solution += self._apply_ksp(residual)
            residual = loads - self._times_matrix(solution)
            # With the matrix scaled to a unit diagonal, so that every row counts alike.
            missed, given = self._norms(residual / self._scale), self._norms(loads / self._scale)
            allowed = _LARGEST_RESIDUAL * given + _ROUNDING * self._norms(solution * self._scale)
            if (missed <= allowed).all():
                block[:] = solution
                return
        worst = np.max(missed[given > 0] / given[given > 0], initial=0.0)
        raise ConvergenceError(
            f"The linear solver with the PETSc prefix -{self._prefix} ({self.name}) did not "
            f"converge: its true residual is {worst:.1e} of the right-hand side, and an exact "
            f"result needs {_LARGEST_RESIDUAL:.0e} or less. Check -{self._prefix}ksp_type, "
            "ksp_rtol and ksp_atol in PETSC_OPTIONS."
        )

    def _norms(self, block: Array) -> Array:
        return np.sqrt(self._layout.squares(block))

    def _check_set_up(self) -> None:
        """`KSPSetUp` only notes that a factorisation failed, and raises nothing."""
        preconditioner = self._ksp.getPC()
        codes = gather_all(self._layout.comm, preconditioner.getFailedReason())
        code = next((code for code in codes if code), None)
        if code is None:
            return
        reasons = PETSc.PC.FailedReason
        reason, out_of_memory = reason_name(reasons, code), code == reasons.FACTOR_OUTMEMORY
        if self.name == "mumps":
            status = preconditioner.getFactorMatrix().getMumpsInfog(1)
            reason += f", INFOG(1) = {status}"
            out_of_memory = out_of_memory or status in _MUMPS_OUT_OF_MEMORY
        if out_of_memory:
            advice = "It ran out of memory: use more ranks, or solver.linear_solver: iterative."
        else:
            advice = "The matrix may not be positive definite: check the mesh for flat cells."
        raise ConvergenceError(
            f"The factorisation by {self.name} (PETSc prefix -{self._prefix}) failed: "
            f"{reason}. {advice}"
        )

    def _apply_ksp(self, block: Array) -> Array:
        with solver_failures(self._prefix):
            if self._ksp.getType() == "preonly":
                return self._solve_block(block)
            return by_vectors(self._solve_vector, block, *self._vectors)

    def _solve_block(self, block: Array) -> Array:
        sizes = (self._layout.local, self._layout.size), (PETSc.DECIDE, block.shape[1])
        columns = np.ascontiguousarray(block.T)
        given = PETSc.Mat().createDense(sizes, array=columns.ravel(), comm=self._comm)
        solved = given.duplicate()
        self._ksp.matSolve(given, solved)
        solution = np.array(solved.getDenseArray(readonly=True))
        given.destroy()
        solved.destroy()
        self._check_convergence()
        return solution

    def _solve_vector(self, given: object, solved: object) -> None:
        self._ksp.solve(given, solved)
        self._check_convergence()

    def _check_convergence(self) -> None:
        reason = self._ksp.getConvergedReason()
        if reason < 0:
            raise ConvergenceError(
                f"The linear solver with the PETSc prefix -{self._prefix} did not converge: "
                f"{reason_name(PETSc.KSP.ConvergedReason, reason)} after "
                f"{self._ksp.getIterationNumber()} iterations."
            )

"""Leading eigenpairs of a symmetric definite pencil, by SLEPc on shell matrices."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401 (it must be loaded before PETSc)
from petsc4py import PETSc
from slepc4py import SLEPc

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.comm import Comm
from goalbayes.linalg.operators import Operator
from goalbayes.linalg.shells import as_shell, reason_name, solver_failures, spread_evenly

PREFIX = "goalbayes_pencil_"


class _ExactPreconditioner:
    def __init__(self, inverse: Any) -> None:
        self._inverse = inverse

    def apply(self, _preconditioner: Any, x: Any, y: Any) -> None:
        self._inverse.mult(x, y)


def leading_eigenvectors(
    left: Operator, right: Operator, right_inverse: Operator, count: int, comm: Comm
) -> Array:
    """The `count` leading solutions of A v = λ B v, or all with λ > 0. λ should be at most 1."""
    size = left.rows.size
    with solver_failures(PREFIX), ExitStack() as stack:

        def owned(petsc_object: Any) -> Any:
            stack.callback(petsc_object.destroy)
            return petsc_object

        a, b, inverse = (owned(as_shell(part, comm)) for part in (left, right, right_inverse))
        solver = owned(SLEPc.EPS().create(comm))
        solver.setOptionsPrefix(PREFIX)
        solver.setOperators(a, b)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(count, min(size, count + 16))
        solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        solver.setTolerances(1e-13, 200)
        solver.setPurify(False)
        ksp = owned(owned(solver.getST()).getKSP())
        ksp.setType("preonly")
        preconditioner = owned(ksp.getPC())
        preconditioner.setType(PETSc.PC.Type.PYTHON)
        preconditioner.setPythonContext(_ExactPreconditioner(inverse))
        solver.setFromOptions()

        layout = spread_evenly(size, comm)
        vector = owned(a.createVecRight())
        vector.array_w[:] = layout.normal(1, 6)[:, 0]
        solver.setInitialSpace(vector)
        solver.solve()
        found, reason = solver.getConverged(), solver.getConvergedReason()
        # A breakdown means that the range of A is exhausted, so the other eigenvalues are zero.
        if found < (1 if reason == SLEPc.EPS.ConvergedReason.DIVERGED_BREAKDOWN else count):
            raise ConvergenceError(
                f"SLEPc (prefix -{PREFIX}) did not converge: it found {found} of {count} "
                f"eigenpairs ({reason_name(SLEPc.EPS.ConvergedReason, reason)})."
            )
        vectors = np.empty((layout.local, found))
        for index in range(found):
            solver.getEigenvector(index, vector)
            vectors[:, index] = vector.array_r
    return layout.gather(vectors)

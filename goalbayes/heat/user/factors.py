"""Inverses of the tangent matrices of a user's PDE, which may be of any kind."""

from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from goalbayes import stack
from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.heat.user.lagrange import is_lagrange, owned_size
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.operators.shells import by_vectors, solver_failures
from goalbayes.linalg.parallel.comm import gather_all, total
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.solvers.ksp import has_mumps
from goalbayes.linalg.solvers.solver import Solvers
from goalbayes.linalg.solvers.strategy import Preference, choose_strategy
from goalbayes.streams import FixedStream

_PREFIX = "goalbayes_lu_"
_ASYMMETRY = 1e-12  # of a row's terms: more than rounding explains


def solvers_for(
    pattern: csr_array, points: Array, layout: Layout, dimension: int, kind: Preference = "auto"
) -> Solvers:
    """For positive definite matrices, in half of the memory: the rest is the user's."""
    spare = min(gather_all(layout.comm, stack.memory_per_rank(layout.comm))) / 2
    strategy = choose_strategy(layout.size, dimension, layout.comm.size, spare, kind)
    return Solvers(pattern, points, layout, strategy)


class Inverter:
    """Our own Cholesky factor where a matrix allows it, and otherwise PETSc's LU.

    Args:
        space: The DOLFINx space on whose entries the matrices act. All have the same pattern.
    """

    def __init__(self, space: Any) -> None:
        self._space, self.layout = space, Layout.split(space.mesh.comm, owned_size(space))
        self._solvers: Solvers | None = None

    def __call__(self, matrix: csr_array) -> Operator:
        """The inverse of the matrix of which this rank has these rows.

        Raises:
            ConvergenceError: If the matrix is singular or not finite.
        """
        if self.layout.any(~np.isfinite(matrix.data)):
            raise ConvergenceError("The residual's derivative is NaN or infinite.")
        if is_lagrange(self._space) and self._is_symmetric(matrix):
            with suppress(ConvergenceError):  # it is not positive definite
                return self._cholesky(matrix)
        return self._lu(matrix)

    @cached_property
    def _probe(self) -> Array:
        return Layout.whole(self.layout.size).normal(1, FixedStream.SYMMETRY_CHECK)[:, 0]

    def _is_symmetric(self, matrix: csr_array) -> bool:
        own, probe = self.layout.rows, self._probe
        difference = matrix @ probe - total(self.layout.comm, matrix.T @ probe[own])[own]
        return not self.layout.any(np.abs(difference) > _ASYMMETRY * abs(matrix).sum(axis=1))

    def _cholesky(self, matrix: csr_array) -> Operator:
        if self._solvers is None:
            space, mesh = self._space, self._space.mesh
            nodes = space.tabulate_dof_coordinates()[:, : mesh.geometry.dim]
            points = np.repeat(nodes, space.dofmap.index_map_bs, axis=0)[: self.layout.local]
            self._solvers = solvers_for(matrix, points, self.layout, mesh.topology.dim, "direct")
        solver = self._solvers.factor(matrix, "pde")

        def solve(block: Array) -> Array:
            # The loads of point sensors reach few fronts of the factor.
            return solver.pruned(loaded=block.any(axis=1)).solve(np.array(block, order="C"))

        return Operator(self.layout, self.layout, solve, solve)

    def _lu(self, matrix: csr_array) -> Operator:
        layout = self.layout
        PETSc.garbage_cleanup(layout.comm)
        csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        copy = PETSc.Mat().createAIJ([(layout.local, layout.size)] * 2, csr=csr, comm=layout.comm)
        ksp, vectors = PETSc.KSP().create(layout.comm), copy.createVecs()
        ksp.setOptionsPrefix(_PREFIX)
        ksp.setOperators(copy)
        ksp.setType("preonly")
        ksp.getPC().setType("lu")
        if has_mumps():
            ksp.getPC().setFactorSolverType("mumps")
        with solver_failures(_PREFIX):
            ksp.setFromOptions()
            ksp.setUp()

        def solve(method: Any, block: Array) -> Array:
            with solver_failures(_PREFIX):
                solution = by_vectors(method, block, *vectors)
            if layout.any(~np.isfinite(solution)):  # as PETSc leaves it after a failure
                raise singular()
            return solution

        return Operator(
            layout, layout, partial(solve, ksp.solve), partial(solve, ksp.solveTranspose)
        )


def singular() -> ConvergenceError:
    """The error for a tangent matrix that cannot be inverted."""
    return ConvergenceError(
        "The residual's derivative in the state is singular. Check that bcs or the residual fix "
        "the state's level, and that the state's first values suit Newton's method."
    )

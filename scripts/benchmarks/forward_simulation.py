"""Time one forward simulation (assemble, factor, step) with each direct solver that we have.

Usage: forward_simulation.py CONFIG [KEY=VALUE ...]. Prints JSON: solver to [all, the steps alone].
"""

import json
import sys
import time

from mpi4py import MPI

# isort: split
import numpy as np
from petsc4py import PETSc
from scipy.sparse.linalg import splu

from goalbayes.case.loading import load_case
from goalbayes.config import load_config

PETSC_SOLVERS = [
    ("cholesky", "petsc", "nd"),
    ("cholesky", "petsc", "qmd"),
    ("lu", "petsc", "nd"),
    ("lu", "petsc", "qmd"),
    ("cholesky", "mumps", None),
]


def as_petsc(matrix):
    return PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))


def petsc_stepper(system, step, kind, package, ordering):
    implicit, mass = as_petsc(system.mass + step * system.stiffness), as_petsc(system.mass)
    implicit.setOption(PETSc.Mat.Option.SPD, True)
    factor = PETSc.PC().create()
    factor.setOperators(implicit)
    factor.setType(kind)
    factor.setFactorSolverType(package)
    if ordering:
        factor.setFactorOrdering(ordering)
    factor.setUp()
    state, right = mass.createVecs()
    load = right.duplicate()
    load.array_w[:] = step * system.loads.at(0.0)[:, 0]
    state.set(1.0)

    def advance():
        mass.multAdd(state, load, right)
        factor.apply(right, state)

    return advance


def scipy_solver(system, shift):
    """SciPy's LU of M + shift K in its fastest form: ordered symmetrically, with no pivoting."""
    matrix = (system.mass + shift * system.stiffness).tocsc()
    options = {"SymmetricMode": True}
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def own_solver(system, shift):
    return system.shifted_solver(shift)


ARRAY_SOLVERS = {"scipy": scipy_solver, "goalbayes": own_solver}


def array_stepper(system, step, factorise):
    solver, load = factorise(system, step), step * system.loads.at(0.0)
    state = np.ones_like(load)

    def advance():
        state[:] = solver.solve(system.times_mass(state) + load)

    return advance


def main():
    config = load_config(sys.argv[1], sys.argv[2:]).config
    case = load_case(config, MPI.COMM_WORLD, need_readings=False)
    started = time.perf_counter()
    system = case.system
    assembly, times = time.perf_counter() - started, {}
    steppers = {
        " ".join(filter(None, solver)): (petsc_stepper, *solver) for solver in PETSC_SOLVERS
    } | {name: (array_stepper, factorise) for name, factorise in ARRAY_SOLVERS.items()}
    for name, (stepper, *choices) in steppers.items():
        started = time.perf_counter()
        advance = stepper(system, config.time.step, *choices)
        factored = time.perf_counter()
        for _ in case.inputs.times:
            advance()
        now = time.perf_counter()
        times[name] = [assembly + now - started, now - factored]
    print(json.dumps(times))


if __name__ == "__main__":
    main()

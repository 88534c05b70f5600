"""PETSc's solvers are judged by what they return, whatever their options say."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse import diags_array

from goalbayes.errors import ConvergenceError
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.solvers.strategy import Strategy, choose_strategy

SIDE = 120


@pytest.fixture
def solvers_with():
    """Makes a Laplacian on a grid and its solvers, under PETSc options that are undone later."""
    from mpi4py import MPI  # noqa: F401 (it must be loaded before PETSc)
    from petsc4py import PETSc

    from goalbayes.linalg.solvers.solver import Solvers

    line = scipy.sparse.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    matrix = scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))
    points = np.indices((SIDE, SIDE), dtype=float).reshape(2, -1).T
    options, given = PETSc.Options("goalbayes_test_"), []

    def make(backend="cholesky", **settings):
        for name, value in settings.items():
            options[name] = value
            given.append(name)
        return matrix, Solvers(matrix, points, Layout.whole(SIDE**2), Strategy(backend, 1))

    yield make
    for name in given:
        del options[name]


@pytest.mark.parametrize(
    "loose", [{"ksp_atol": 1e-3}, {"ksp_rtol": 1e-2}, {"ksp_type": "preonly"}], ids=str
)
def test_a_loose_solver_is_refused(solvers_with, loose):
    matrix, solvers = solvers_with(**{"ksp_type": "cg", "pc_type": "jacobi"} | loose)
    with pytest.raises(ConvergenceError, match="true residual"):
        solvers.factor(matrix, "test").solve(np.ones((SIDE**2, 1)))


def test_the_solver_that_was_used_is_named(solvers_with):
    matrix, solvers = solvers_with(ksp_type="cg", pc_type="jacobi", ksp_rtol=1e-8)
    loads = np.column_stack([np.ones(SIDE**2), np.zeros(SIDE**2)])
    solution = solvers.factor(matrix, "test").solve(loads.copy())
    np.testing.assert_allclose(matrix @ solution, loads, atol=1e-6)
    solvers.factor(matrix, "other")
    assert solvers.description == "cg+jacobi, cholesky"


def test_a_factorisation_without_memory_says_so(solvers_with):
    matrix, solvers = solvers_with(mat_mumps_icntl_23=1)  # a limit of 1 MB
    with pytest.raises(ConvergenceError, match=r"factorisation by mumps .* out of memory"):
        solvers.factor(matrix, "test")


def test_multigrid_reaches_the_accuracy_that_is_asked_for(solvers_with):
    matrix, solvers = solvers_with("gamg")
    solver = solvers.factor(matrix, "other")
    solution = np.random.default_rng(0).standard_normal((SIDE**2, 3)) * [1e-20, 0.0, 1e20]
    sizes = np.abs(solution).max(axis=0) + 1e-300
    assert np.abs((solver.solve(matrix @ solution) - solution) / sizes).max() < 1e-11
    with solvers.accurate_to(1e-4):
        assert 1e-9 < np.abs((solver.solve(matrix @ solution) - solution) / sizes).max() < 1e-2


def test_a_factor_that_fits_after_all_takes_the_place_of_multigrid():
    """The estimate is for a cube, and this is a bar."""
    from goalbayes.linalg.solvers.solver import Solvers

    nodes = 5000
    matrix = diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(nodes, nodes), format="csr")
    points = np.outer(np.arange(nodes), [1.0, 0, 0])
    estimate = Strategy("cholesky", 1).bytes_per_rank(nodes, 3)
    for share, preference, kind in [
        (0.5, "auto", "cholesky"),
        (0.01, "auto", "gamg"),
        (0.5, "iterative", "gamg"),
    ]:
        strategy = choose_strategy(nodes, 3, 1, share * estimate, preference)
        assert strategy.backend == "gamg"
        assert Solvers(matrix, points, Layout.whole(nodes), strategy).kind == kind
    tight = Strategy("gamg", 1, factor_room=nodes)
    assert Solvers(matrix, points, Layout.whole(nodes), tight).kind == "gamg"

"""`pde_model` and the helpers on general spaces, against exact solutions, on one rank and two."""

from mpi4py import MPI  # isort: skip

import numpy as np
import pde_checks
import pytest
import scipy.special
import ufl
from dolfinx import fem, mesh
from launching import run_python
from pde_checks import whole
from small_models import curved

import goalbayes


def test_the_helpers_read_a_quadratic_field():
    pde_checks.check_helpers()


@pytest.mark.parametrize("name", ["nonlinear_flow", "elastic_block", "mixed_flow"])
def test_a_model_gives_the_exact_solution_and_its_own_slopes(name):
    pde_checks.check_model(getattr(pde_checks, name))


def test_two_ranks_give_the_answers_of_one(tmp_path):
    run_python(pde_checks.__file__, tmp_path, ranks=2)
    found, draws = np.load(tmp_path / "results.npz"), pde_checks.sampled(curved)
    np.testing.assert_allclose(found["field"], pde_checks.field_posterior(), rtol=1e-5)
    np.testing.assert_array_equal(found["shared"], draws)
    np.testing.assert_array_equal(found["together"], draws)
    np.testing.assert_array_equal(
        pde_checks.sampled(curved, checkpoint=tmp_path / "chains.npz"), draws
    )
    assert found["calls"].max() < 600
    assert found["calls"].sum() <= 1000


@pytest.mark.parametrize(
    ("cell", "element", "stretch"),
    [("triangle", ("Lagrange", 2), 1.0), ("quadrilateral", ("Lagrange", 1, (2,)), 2.0)],
)
def test_the_prior_has_the_matern_covariance(cell, element, stretch):
    cells = 80 // element[1]
    grid = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.to_type(cell))
    space = fem.functionspace(grid, element)
    root = goalbayes.matern_prior(
        space, 0.25, 3.0, "robin", anisotropy=np.diag([stretch, 1 / stretch])
    )
    read = goalbayes.point_values(space, [[0.5, 0.5], [0.6, 0.5], [0.5, 0.6]])
    rows = (whole(read) @ whole(root)).T @ np.eye(read.getSize()[0])
    scaled = np.sqrt(8) / 0.25 * 0.1 * np.array([stretch**-0.5, stretch**0.5])
    exact = np.kron([1.0, *(scaled * scipy.special.k1(scaled))], np.eye(rows.shape[1] // 3)[0])
    np.testing.assert_allclose(rows.T @ rows[:, 0] / 9, exact, atol=0.04)  # the mesh's error


def test_a_number_sets_the_robin_coefficient():
    space = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 3, 3), ("Lagrange", 1))
    named, given = (whole(goalbayes.matern_prior(space, 0.5, 1.0, b)) for b in ("robin", 0.5508))
    np.testing.assert_allclose(named @ np.eye(16), given @ np.eye(16))


def test_bad_residuals():
    space = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("Lagrange", 1))
    u, m, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    floating = (ufl.exp(m) * u.dx(0) * v.dx(0) - v) * ufl.dx
    on_parameter = fem.dirichletbc(m, np.array([0], dtype=np.int32))
    for arguments, options, words in [
        ((ufl.TrialFunction(space) * v * ufl.dx, u, m), {}, "trial function"),
        ((u * v * ufl.dx, u, m), {}, "does not depend on parameter"),
        ((floating, u, fem.Constant(space.mesh, 1.0)), {}, "not Constant"),
        ((floating, u, m), {"observe": np.eye(4)}, "the state has 5 entries"),
        ((floating, u, m), {"bcs": [on_parameter]}, "Dirichlet value"),
    ]:
        with pytest.raises(goalbayes.InputError, match=words):
            goalbayes.pde_model(*arguments, **{"observe": np.eye(5)} | options)
    with pytest.raises(goalbayes.ConvergenceError, match="singular"):
        goalbayes.pde_model(floating, u, m, observe=np.eye(5))(np.linspace(0, 1, 5))
    u.x.array[:] = 1.0
    rootless = goalbayes.pde_model((u**2 + ufl.exp(m)) * v * ufl.dx, u, m, observe=np.eye(5))
    with pytest.raises(goalbayes.ConvergenceError, match="Newton"):
        rootless(np.ones(5))


@pytest.mark.parametrize(
    ("call", "element", "words"),
    [
        (lambda space: goalbayes.matern_prior(space, 1.0, 1.0), ("DG", 0), "continuous"),
        (lambda space: goalbayes.point_values(space, [[0.5, 0.5]]), ("RT", 1), "Lagrange"),
        (lambda space: goalbayes.point_values(space.sub(0), [[0, 0]]), ("P", 1, (2,)), "collapse"),
        (lambda space: goalbayes.region_mean(space, lambda x: x[0] < 0.3), ("P", 2), "no cell"),
        (lambda s: goalbayes.matern_prior(s, 1, 1, anisotropy=2 * np.eye(2)), ("P", 1), "determin"),
    ],
)
def test_spaces_that_are_refused(call, element, words):
    with pytest.raises(goalbayes.InputError, match=words):
        call(fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 2, 2), element))

"""`pde_model`, the helpers on any space, and the sampler, on however many ranks run this."""

from mpi4py import MPI  # isort: skip

import sys
import warnings

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from small_models import CURVED_DATA, Counted, curved, curved_problem

import goalbayes
from goalbayes.linalg.operators.shells import wrap_petsc

COMM = MPI.COMM_WORLD
POINTS = np.array([[0.31, 0.22], [0.5, 0.5], [0.83, 0.4], [0.1, 0.9], [0.62, 0.77]])


def whole(matrix):
    return wrap_petsc(matrix).to_scipy()


def entries(space, expression):
    function = fem.Function(space)
    function.interpolate(expression)
    owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
    return np.concatenate(COMM.allgather(function.x.array[:owned]))


def warped_quadrilaterals():
    grid = mesh.create_unit_square(COMM, 4, 4, mesh.CellType.quadrilateral)
    x = grid.geometry.x
    x[:, 1] += 0.4 * x[:, 0] * x[:, 1] * (1 - x[:, 1])
    return grid


def check_helpers():
    """A second-order vector space on cells that are not affine holds a quadratic field exactly."""

    def field(x):
        return np.array([x[0] ** 2 + x[1], x[0] * x[1]])

    space = fem.functionspace(warped_quadrilaterals(), ("Lagrange", 2, (2,)))
    values = entries(space, field)
    points = np.vstack([POINTS, [[0.0, 0.0], [1.0, 0.3]]])
    read = whole(goalbayes.point_values(space, points)) @ values
    np.testing.assert_allclose(read.reshape(-1, 2), field(points.T).T, atol=1e-10)
    mean = whole(goalbayes.region_mean(space, lambda x: x[0] < 0.6)) @ values
    np.testing.assert_allclose(mean, [1 / 12 + 1 / 2, 1 / 8])
    goal, places = goalbayes.region_values(space, lambda x: x[1] < 1e-9)
    np.testing.assert_allclose(places[::2, 0], np.linspace(0, 1, 9), atol=1e-14)
    np.testing.assert_allclose(whole(goal) @ values, field(places[::2].T).T.ravel(), atol=1e-14)


def nonlinear_flow():
    """−∇·((1 + u²) eᵐ ∇u) + 3 ∂u/∂x = f has the solution x² + y if m = 0."""
    grid = mesh.create_unit_square(COMM, 4, 4)
    states, parameters = (fem.functionspace(grid, ("Lagrange", degree)) for degree in (2, 1))
    u, m, v = fem.Function(states), fem.Function(parameters), ufl.TestFunction(states)
    x = ufl.SpatialCoordinate(grid)
    exact = x[0] ** 2 + x[1]
    source = -ufl.div((1 + exact**2) * ufl.grad(exact)) + 3 * exact.dx(0)
    flow = (1 + u**2) * ufl.exp(m) * ufl.inner(ufl.grad(u), ufl.grad(v))
    walls = fem.Function(states)
    walls.interpolate(lambda x: x[0] ** 2 + x[1])
    fixed = fem.locate_dofs_geometrical(states, lambda x: np.abs(x[:2] - 0.5).max(axis=0) > 0.49)
    model = goalbayes.pde_model(
        (flow + (3 * u.dx(0) - source) * v) * ufl.dx(degree=6),
        u,
        m,
        bcs=[fem.dirichletbc(walls, fixed)],
        observe=goalbayes.point_values(states, POINTS),
    )
    return model, parameters, POINTS[:, 0] ** 2 + POINTS[:, 1]


def elastic_block():
    """Pressed by 1 from above, with a modulus eᵐ for each cell and Poisson's ratio 0."""
    grid = mesh.create_unit_square(COMM, 3, 3, mesh.CellType.quadrilateral)
    states = fem.functionspace(grid, ("Lagrange", 1, (2,)))
    parameters = fem.functionspace(grid, ("DG", 0))
    u, m, v = fem.Function(states), fem.Function(parameters), ufl.TestFunction(states)
    on_top = ufl.conditional(ufl.SpatialCoordinate(grid)[1] > 0.999, 1.0, 0.0)
    strain = ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v))
    floor = fem.locate_dofs_geometrical(states, lambda x: x[1] < 1e-9)
    model = goalbayes.pde_model(
        ufl.exp(m) * strain * ufl.dx + on_top * v[1] * ufl.ds,
        u,
        m,
        bcs=[fem.dirichletbc(np.zeros(2), floor, states)],
        observe=goalbayes.point_values(states, POINTS),
    )
    return model, parameters, (POINTS * [0, -1]).ravel()


def mixed_flow():
    """Darcy's flux and pressure, with p = x on the walls. B reads the pressure's mean."""
    grid = mesh.create_unit_square(COMM, 3, 3)
    parts = [basix.ufl.element(name, "triangle", degree) for name, degree in (("RT", 1), ("DG", 0))]
    states = fem.functionspace(grid, basix.ufl.mixed_element(parts))
    parameters = fem.functionspace(grid, ("DG", 0))
    state, m = fem.Function(states), fem.Function(parameters)
    (flux, pressure), (v, q) = ufl.split(state), ufl.TestFunctions(states)
    inside = ufl.exp(-m) * ufl.inner(flux, v) - pressure * ufl.div(v) - q * ufl.div(flux)
    walls = ufl.SpatialCoordinate(grid)[0] * ufl.inner(v, ufl.FacetNormal(grid))
    weights = fem.assemble_vector(fem.form(q * ufl.dx)).array[: states.dofmap.index_map.size_local]
    observe = np.concatenate(COMM.allgather(weights))[None]
    model = goalbayes.pde_model(inside * ufl.dx + walls * ufl.ds, state, m, observe=observe)
    return model, parameters, [0.5]


def check_model(make):
    model, parameters, exact = make()
    size = parameters.dofmap.index_map.size_global
    np.testing.assert_allclose(model(np.zeros(size))[0], exact, atol=1e-9)
    problem = goalbayes.NonlinearProblem(model, 1.0, 1.0, np.ones(size))
    assert problem.check_jacobian(np.sin(np.arange(size))) < 1e-6


def field_posterior():
    """The goal's mean and std by `laplace`."""
    model, parameters, exact = nonlinear_flow()
    problem = goalbayes.NonlinearProblem(
        model,
        goalbayes.matern_prior(parameters, 0.7, 0.1, "uniform"),
        0.003,
        goalbayes.point_values(parameters, POINTS[:2]),
    )
    found = goalbayes.laplace(problem, exact + 0.005, accuracy=1e-6, draws=0)
    return found.mean, found.std()


def collective_curved(x):
    """The ranks must call it together, though it gives plain arrays."""
    return curved(np.mean(COMM.allgather(x), axis=0))


def sampled(model, **options):
    with warnings.catch_warnings(action="ignore", category=goalbayes.ApproximationWarning):
        problem = curved_problem(model)
        return goalbayes.sample(problem, CURVED_DATA, evaluations=1000, seed=0, **options).draws


if __name__ == "__main__":
    check_helpers()
    for make in (nonlinear_flow, elastic_block, mixed_flow):
        check_model(make)
    counted = Counted(curved)
    results = {
        "field": field_posterior(),
        "shared": sampled(counted, checkpoint=f"{sys.argv[1]}/chains.npz"),
        "together": sampled(collective_curved),
        "calls": COMM.allgather(counted.calls),
    }
    if COMM.rank == 0:
        np.savez(f"{sys.argv[1]}/results.npz", **results)

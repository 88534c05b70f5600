"""The operators that users take into their own code."""

from mpi4py import MPI  # isort: skip

import numpy as np
import pytest
from cases import slab, write_readings
from dense import DenseModel
from dolfinx import fem, mesh

import goalbayes
from goalbayes.linalg.operators.shells import wrap_petsc

GRIDS = {
    1: lambda: mesh.create_unit_interval(MPI.COMM_WORLD, 8),
    2: lambda: mesh.create_unit_square(MPI.COMM_WORLD, 8, 4),
    3: lambda: mesh.create_unit_cube(MPI.COMM_WORLD, 8, 2, 2),
}


def linear_space(dimension):
    return fem.functionspace(GRIDS[dimension](), ("Lagrange", 1))


@pytest.mark.parametrize("dimension", GRIDS)
def test_sensors_and_goals_read_a_linear_field(dimension):
    space, slope = linear_space(dimension), np.array([2.0, -1.0, 0.5])[:dimension]
    field = 1 + space.tabulate_dof_coordinates()[:, :dimension] @ slope
    points = np.array([[0.0, 1.0, 0.5], [0.37, 0.11, 0.93]])[:, :dimension]
    found = wrap_petsc(goalbayes.point_values(space, points))(field)
    np.testing.assert_allclose(found, 1 + points @ slope)

    goal, places = goalbayes.region_values(space, lambda x: x[0] < 0.3)
    assert len(places) == len(field) // 3
    np.testing.assert_allclose(wrap_petsc(goal)(field), 1 + places @ slope, atol=1e-14)
    mean = goalbayes.region_mean(space, lambda x: np.abs(x[0] - 0.5) < 0.2)
    assert wrap_petsc(mean)(field).item() == pytest.approx(1 + slope.sum() / 2)


@pytest.mark.parametrize("boundary", ["natural", "robin"])
def test_the_prior_is_that_of_a_config(boundary):
    layers = [{"name": "cpu", "height": 1.0, "cells": 4}]
    dense = DenseModel(
        slab(
            mesh={"width": 1.0, "cells": 8, "layers": layers},
            materials={"cpu": {"conductivity": 1.0, "diffusivity": 1.0}},
            boundaries=[],
            prior={"mean": 300.0, "correlation_length": 0.4, "std": 2.0, "boundary": boundary},
        )
    )
    space = linear_space(2)
    root = wrap_petsc(goalbayes.matern_prior(space, 0.4, 2.0, boundary))(np.eye(45))
    root = wrap_petsc(goalbayes.point_values(space, dense.mesh.points))(root)
    np.testing.assert_allclose(root @ root.T, dense.prior_sqrt @ dense.prior_sqrt.T, atol=1e-10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda space: goalbayes.matern_prior(space, 0.0, 1.0), "positive"),
        (lambda space: goalbayes.matern_prior(space, 1.0, 1.0, "fixed"), "natural"),
        (lambda space: goalbayes.matern_prior(space.mesh, 1.0, 1.0), "FunctionSpace"),
        (lambda space: goalbayes.point_values(space, [0.5, 0.5]), "shape"),
        (lambda space: goalbayes.point_values(space, [[0.5, 1.5]]), "outside"),
        (lambda space: goalbayes.region_mean(space, lambda x: x[0] > 2), "no node"),
        (lambda space: goalbayes.region_values(space, lambda x: x > 0.5), "one truth value"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(goalbayes.InputError, match=words):
        call(linear_space(2))


@pytest.mark.parametrize("goal", [{"region": "cpu"}, {"mean_of": ["cpu", "sink"], "time": 0.05}])
def test_heat_problem_gives_the_result_of_run(goal, tmp_path):
    config = slab(goal=goal, time={"step": 0.002, "end": 0.03}, solver={"rank": 2, "samples": 10})
    config["sensors"]["validate"] = ["s3"]
    dense = DenseModel(config)
    readings = dense.draw(dense.times(), seed=0)[0][0]
    readings[2:9, 0] = np.nan
    file = write_readings(tmp_path / "readings.csv", dense.names, dense.times(), readings)
    config["data"] = {"file": file}
    result = goalbayes.run(config, write=False)
    posterior = goalbayes.solve(goalbayes.heat_problem(config), rank=2)
    np.testing.assert_allclose(posterior.eigenvalues, result.summary["eigenvalues"], atol=1e-6)
    np.testing.assert_allclose(posterior.std(), result.std, rtol=1e-5)
    np.testing.assert_allclose(posterior.exact_mean(readings.ravel()), result.mean, rtol=1e-7)
    np.testing.assert_allclose(posterior.mean(readings.ravel()), result.mean_low_rank, rtol=1e-7)

"""The prior of a config against the Matérn formulas."""

import math

from mpi4py import MPI  # isort: skip

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.special

import goalbayes
from goalbayes.heat.fem.prior import Matern, PriorMatrices
from goalbayes.heat.fem.system import node_layout
from goalbayes.heat.mesh import Slab, layered_domain
from goalbayes.linalg.solvers.solver import Solvers
from goalbayes.linalg.solvers.strategy import Strategy

LENGTH, STD = 0.25, 3.0
CELLS = {1: 400, 2: 128, 3: 32}
TOLERANCE = {1: 0.002, 2: 0.02, 3: 0.06}  # the field is rougher in 3-D, and converges more slowly


def gamma_for_std(dimension):
    constant = {1: 1 / 4, 2: 1 / (4 * math.pi), 3: 1 / (8 * math.pi)}[dimension]
    kappa = math.sqrt(16 - 4 * dimension) / LENGTH
    return math.sqrt(constant / kappa ** (4 - dimension)) / STD


def covariance(dimension, points, **prior):
    """Between points of the unit interval, square or cube."""
    cells = CELLS[dimension]
    shape = [("width", 1.0), ("cells", cells), ("depth", 1.0), ("depth_cells", cells)]
    named = {f"p{index}": list(point) for index, point in enumerate(points)}
    config = {
        "mesh": dict(
            shape[: 2 * dimension - 2], layers=[{"name": "box", "height": 1.0, "cells": cells}]
        ),
        "materials": {"box": {"conductivity": 1.0, "diffusivity": 1.0}},
        "time": {"step": 1e-3, "end": 1e-3},
        "sensors": {"noise_std": 1.0, "points": {"a": [0.5] * dimension}},
        "prior": {"mean": 300.0, "correlation_length": LENGTH} | prior,
        "goal": {"points": named},
    }
    problem = goalbayes.heat_problem(config)
    root = problem.prior_sqrt.T(problem.goal.T(np.eye(len(points))))
    return root.T @ root


def matern(distance, dimension):
    nu = 2 - dimension / 2
    scaled = math.sqrt(8 * nu) * distance / LENGTH
    return 2 ** (1 - nu) / math.gamma(nu) * scaled**nu * scipy.special.kv(nu, scaled)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_free_space_walls_and_corners(dimension):
    """Each insulating wall mirrors the field, which doubles its variance there."""
    distances = LENGTH * np.array([0.25, 0.5, 1.0]) if dimension > 1 else np.array([0.05, 0.25])
    middle = [0.5] * (dimension - 1)
    points = [(0.0, *middle), [0.0] * dimension, *((0.5 + d, *middle) for d in (0.0, *distances))]
    found = covariance(dimension, points, std=STD)
    wall, corner, centre, *others = np.sqrt(np.diag(found))
    correlations = found[2, 3:] / (centre * np.array(others))
    error = np.abs(correlations - matern(distances, dimension)).max()
    print("values", [centre / STD, error, wall / centre, corner / centre])
    assert centre == pytest.approx(STD, rel=TOLERANCE[dimension])
    assert error < TOLERANCE[dimension]
    assert wall / centre == pytest.approx(math.sqrt(2), rel=0.01)
    assert corner / centre == pytest.approx(math.sqrt(2**dimension), rel=0.05)


def robin_corner(dimension):
    """Its std over that of free space. With κ = 1, a variance is ∫ t exp(−t) p(t) dt, p being the
    heat kernel from the point to itself: a product over the axes."""

    def variance(robin_walls, b):
        def integrand(t):
            free = 1 / math.sqrt(4 * math.pi * t)
            wall = 2 * free - b * scipy.special.erfcx(b * math.sqrt(t))
            return t * math.exp(-t) * wall**robin_walls * free ** (dimension - robin_walls)

        return scipy.integrate.quad(integrand, 0, 50)[0]

    b = scipy.optimize.brentq(lambda b: variance(1, b) - variance(0, b), 0.1, 2.0)
    return math.sqrt(variance(dimension, b) / variance(0, b))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_robin_boundary_evens_out_a_wall(dimension):
    middle = [0.5] * (dimension - 1)
    points = [(0.0, *middle), [0.0] * dimension, (0.5, *middle)]
    found = covariance(dimension, points, gamma=gamma_for_std(dimension), boundary="robin")
    wall, corner, centre = np.sqrt(np.diag(found))
    assert centre == pytest.approx(STD, rel=TOLERANCE[dimension])
    print("values", [wall / centre, corner / centre, robin_corner(dimension)])
    assert wall == pytest.approx(centre, rel=TOLERANCE[dimension])
    assert corner / centre == pytest.approx(robin_corner(dimension), rel=3 * TOLERANCE[dimension])


def test_a_uniform_prior_has_its_std_at_walls_and_corners():
    points = [(0.0, 0.5), (0.0, 0.0), (0.5, 0.5)]
    found = covariance(2, points, std=STD, boundary="uniform")
    assert np.sqrt(np.diag(found)) == pytest.approx(STD, rel=1e-10)


def test_a_uniform_prior_is_scaled_from_draws_where_no_factor_fits(monkeypatch, caplog):
    domain = layered_domain(MPI.COMM_SELF, [Slab("plate", 0.01, 2)], width=1.0, cells=40)
    strategy = Strategy("mumps", 1)  # which has no exact variances either
    monkeypatch.setattr("goalbayes.heat.fem.prior.choose_strategy", lambda *sizes: strategy)
    matrices = PriorMatrices.assemble(domain, "uniform")
    solvers = Solvers(matrices.laplacian, domain.coordinates, node_layout(domain), strategy)
    root = matrices.root(Matern(2, LENGTH, STD), solvers)
    errors = np.linalg.norm(root(np.eye(domain.node_count)), axis=1) / STD - 1
    print("values", np.sqrt(np.mean(errors**2)), np.abs(errors).max())
    assert np.abs(errors).max() < 4 / math.sqrt(2 * 1024)  # standard errors
    assert "off by about 2%" in caplog.text

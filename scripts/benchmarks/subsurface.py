"""A field of log-conductivity m from 50 pressures: −∇·(eᵐ∇u) = 0, u = y on the top and bottom.

    python scripts/benchmarks/subsurface.py hippylib  # mode, eigenpairs and variances, side by side
    python scripts/benchmarks/subsurface.py meshes    # the sampler on 16 times the nodes

It is the case of hIPPYlib's subsurface tutorial: a second-order state, a first-order m, readings in
the lower half with 1% noise, and an anisotropic bi-Laplacian prior with a Robin condition. Times
are processor seconds on one core.
"""

from mpi4py import MPI  # isort: skip

import argparse
import json
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem, mesh

import goalbayes
from goalbayes.linalg.operators.shells import wrap_petsc

GAMMA, DELTA, ROBIN = 0.1, 0.5, 1 / 1.42
ANISOTROPY = [[1.25, 0.75], [0.75, 1.25]]  # 2 along the diagonal, and 1/2 across it
QUADRATURE = 4  # the degree, on both sides
POINTS = np.random.default_rng(1).uniform([0.1, 0.1], [0.9, 0.5], (50, 2))
SAMPLED_CELLS = (7, 31)  # 64 and 1,024 nodes


def unit_square(cells):
    return mesh.create_unit_square(MPI.COMM_SELF, cells, cells)


def pose(grid):
    """The model, the prior's root, and the space of m."""
    states, parameters = (fem.functionspace(grid, ("Lagrange", degree)) for degree in (2, 1))
    u, m, v = fem.Function(states), fem.Function(parameters), ufl.TestFunction(states)
    height = fem.Function(states)
    height.interpolate(lambda x: x[1])
    ends = fem.locate_dofs_geometrical(states, lambda x: np.isclose(np.abs(x[1] - 0.5), 0.5))
    model = goalbayes.pde_model(
        ufl.exp(m) * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx(degree=QUADRATURE),
        u,
        m,
        bcs=[fem.dirichletbc(height, ends)],
        observe=goalbayes.point_values(states, POINTS),
    )
    length, std = np.sqrt(8 * GAMMA / DELTA), 1 / np.sqrt(4 * np.pi * GAMMA * DELTA)
    root = goalbayes.matern_prior(parameters, length, std, ROBIN, anisotropy=ANISOTROPY)
    return model, root, parameters


def synthetic_data():
    """Readings from a draw of the prior on a mesh of their own, and their noise."""
    model, root, _ = pose(unit_square(100))
    root = wrap_petsc(root)
    readings = model(root(root.columns.normal(1, 1))[:, 0])[0]
    noise = 0.01 * np.abs(readings).max()
    return readings + noise * np.random.default_rng(2).standard_normal(len(readings)), noise


def ours(cells, data, noise, draws=0):
    """The seconds, the approximation and its standard deviations, with x running fastest."""
    grid = unit_square(cells)
    started = time.process_time()
    model, root, parameters = pose(grid)
    everywhere, _ = goalbayes.region_values(parameters, lambda x: True)
    problem = goalbayes.NonlinearProblem(model, root, noise, everywhere)
    found = goalbayes.laplace(problem, data, rank=len(data), draws=draws)
    found.posterior.goal_directions()
    std = found.std()
    return time.process_time() - started, found, std


def against_hippylib(arguments, data, noise):
    case = {
        "cells": arguments.cells,
        "solver": arguments.peer_solver,
        "quadrature": QUADRATURE,
        "gamma": GAMMA,
        "delta": DELTA,
        "anisotropy": ANISOTROPY,
        "points": POINTS.tolist(),
        "data": data.tolist(),
        "noise": noise,
    }
    ours(8, data, noise)  # so that importing and compiling are not timed
    before = [ours(arguments.cells, data, noise)[0] for _ in range(2)]
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_name("subsurface_hippylib.py")
        command = [arguments.peer_python, script, f"{folder}/peer.npz"]
        subprocess.run(command, input=json.dumps(case), text=True, check=True)
        peer = dict(np.load(f"{folder}/peer.npz"))
    seconds, found, std = ours(arguments.cells, data, noise)
    times, values = [*before, seconds], found.posterior.eigenvalues[:10]
    print(f"hIPPYlib: mode, eigenpairs, variances {peer['seconds'].round(1)} s", end="")
    print("" if peer["converged"] else ", not converged")
    print(f"ours: {np.round(times, 2)} s, {found.evaluations} calls of the model")
    print(f"ratio: {peer['seconds'].sum() / np.mean(times):.1f}")
    print(f"modes differ by at most {np.abs((found.mean - peer['mode']) / std).max():.2g} std")
    ratios = values / (1 - values) / peer["eigenvalues"][:10]
    print(f"the first 10 eigenvalues by {np.abs(ratios - 1).max():.2%}")
    print(f"the std by {np.abs(np.sqrt(peer['variances']) / std - 1).max():.2%}")


def on_meshes(arguments, data, noise):
    places = [[x, y] for x in (0.2, 0.5, 0.8) for y in (0.2, 0.5, 0.8)]
    for cells in SAMPLED_CELLS:
        model, root, parameters = pose(unit_square(cells))
        goal = goalbayes.point_values(parameters, places)
        problem = goalbayes.NonlinearProblem(model, root, noise, goal)
        chains = goalbayes.sample(problem, data, evaluations=arguments.evaluations, seed=0)
        rates = chains.ess / chains.evaluations
        print(
            f"{(cells + 1) ** 2} nodes: effective draws per evaluation, least {rates.min():.3f}"
            f" and median {np.median(rates):.3f}; R-hat {chains.r_hat.max():.3f}",
            flush=True,
        )


def main():
    studies = {"hippylib": against_hippylib, "meshes": on_meshes}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--cells", type=int, default=128)
    parser.add_argument("--evaluations", type=int, default=8000)
    parser.add_argument("--peer-python", default="/usr/bin/python3", help="it has hIPPYlib")
    parser.add_argument("--peer-solver", default="petsc", help="its LU, or default")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", goalbayes.ApproximationWarning)
    studies[arguments.study](arguments, *synthetic_data())


if __name__ == "__main__":
    main()

"""`laplace` and `sample` on the benchmark of Aristoff and Bangerth (SIAM Review 65, 2023).

−∇·(θ∇u) = 10 on the unit square with u = 0 on its edge, by bilinear elements on 32 × 32 squares.
θ is constant on each of 8 × 8 cells, ln θ is N(4, 2²), and u is read at 13 × 13 points with noise
0.05. The readings and the published means are in $GOALBAYES_TEST_DATA/aristoff_bangerth.

    python scripts/benchmarks/aristoff_bangerth.py [--evaluations 400000] [--seeds 0 1 2]
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.linalg import LinearOperator

import goalbayes

SQUARES, CELLS, POINTS = 32, 8, 13  # along a side
SIDE = SQUARES - 1  # of the nodes inside
BAND = SIDE + 2  # the diagonals on and below the main one
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
ELEMENT = np.array([[4, -1, -2, -1], [-1, 4, -1, -2], [-2, -1, 4, -1], [-1, -2, -1, 4]]) / 6
WELL_KNOWN = 1e-3  # the relative error of a published mean


class Membrane:
    """From ln θ to the readings and their Jacobian, by a banded Cholesky factor."""

    def __init__(self):
        y, x = np.divmod(np.arange(SQUARES**2), SQUARES)
        cells = y * CELLS // SQUARES * CELLS + x * CELLS // SQUARES
        numbers = np.pad(np.arange(SIDE**2).reshape(SIDE, SIDE), 1, constant_values=-1)
        nodes = numbers[y[:, None] + CORNERS[:, 1], x[:, None] + CORNERS[:, 0]]
        rows, columns, cells, entries = np.broadcast_arrays(
            nodes[:, :, None], nodes[:, None], cells[:, None, None], ELEMENT
        )
        inside = (rows >= 0) & (columns >= 0)
        rows, columns, cells, entries = (each[inside] for each in (rows, columns, cells, entries))

        lower = rows >= columns
        places = (columns * BAND + rows - columns)[lower], cells[lower]
        self.band = scipy.sparse.csc_array((entries[lower], places), (BAND * SIDE**2, CELLS**2))
        # Each cell's stiffness times u, at each node that the cell touches.
        pairs, slots = np.unique(cells * SIDE**2 + rows, return_inverse=True)
        self.cells, self.nodes = np.divmod(pairs, SIDE**2)
        self.forces = scipy.sparse.csr_array((entries, (slots, columns)))

        places = SQUARES * np.arange(1, POINTS + 1) / (POINTS + 1)
        self.hats = np.maximum(1 - np.abs(places[:, None] - np.arange(1, SQUARES)), 0.0)
        self.load = np.full(SIDE**2, 10 / SQUARES**2)

    def read(self, field):
        return (self.hats @ field.reshape(SIDE, SIDE) @ self.hats.T).ravel()

    def __call__(self, logarithms):
        theta = np.exp(logarithms)
        band = (self.band @ theta).reshape(-1, BAND).T
        factor, failed = dpbtrf(band, lower=True, overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError("the stiffness is not positive definite")

        def solve(load):
            return dpbtrs(factor, load, lower=True)[0]

        field = solve(self.load)
        forces = -(self.forces @ field) * theta[self.cells]

        def tangent(change):
            return self.read(solve(np.bincount(self.nodes, forces * change.ravel()[self.cells])))

        def adjoint(weights):
            load = self.hats.T @ weights.reshape(POINTS, POINTS) @ self.hats
            return np.bincount(self.cells, forces * solve(load.ravel())[self.nodes])

        shape = POINTS**2, CELLS**2
        return self.read(field), LinearOperator(shape, tangent, adjoint, dtype=float)


def benchmark(folder):
    """The problem, the readings, and the published means with twice their standard errors."""
    problem = goalbayes.NonlinearProblem(Membrane(), 2.0, 0.05, np.eye(CELLS**2), prior_mean=4.0)
    table = np.loadtxt(folder / "posterior_means.csv", delimiter=",", skiprows=1)
    return problem, np.loadtxt(folder / "readings.txt"), table[:, 1], table[:, 2]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--evaluations", type=int, default=400_000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    arguments = parser.parse_args()
    folder = Path(os.environ["GOALBAYES_TEST_DATA"]) / "aristoff_bangerth"
    problem, readings, published, two_sigma = benchmark(folder)
    known = two_sigma < WELL_KNOWN * published
    warnings.simplefilter("ignore", goalbayes.ApproximationWarning)  # they are printed below

    def errors(means):
        relative = np.abs(means / published - 1)
        return (
            f"median error {np.median(relative):.2%}, "
            f"worst of the {known.sum()} well known {relative[known].max():.2%}"
        )

    found = goalbayes.laplace(problem, readings)
    print(f"laplace: {errors(np.exp(found.mode))}", *found.warnings, sep="\n  ")
    for seed in arguments.seeds:
        started = time.process_time()
        chains = goalbayes.sample(problem, readings, evaluations=arguments.evaluations, seed=seed)
        seconds = time.process_time() - started
        means = np.exp(chains.draws).mean(axis=(0, 1))
        print(f"sample, seed {seed}: {errors(means)}, {seconds:.0f} processor seconds")
        print("", chains, *chains.warnings, sep="\n  ", flush=True)


if __name__ == "__main__":
    main()

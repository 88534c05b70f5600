"""`run`, `heat_problem` and `place` on the mixed config, on any number of ranks.

As a script, it takes the folder for its files.
"""

import sys
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from unknowns.comparing import assert_within_limits, errors_of, marginal_errors
from unknowns.mixed_case import mixed_record

import goalbayes


def check_heat_problem(record, name):
    """Its adjoints are exact, and the library gives the dense posterior from it."""
    problem = goalbayes.heat_problem(record.config, goal=name)
    for operator in (problem.forward, problem.prior_sqrt, problem.goal):
        right, left = operator.columns.normal(2, 1), operator.rows.normal(2, 2)
        products = operator.rows.inner(left, operator(right))
        adjoint = operator.columns.inner(operator.T(left), right)
        np.testing.assert_allclose(adjoint, products, atol=1e-10 * np.abs(products).max(), rtol=0)
    posterior = goalbayes.solve(problem, tolerance=1e-5)
    mean = posterior.exact_mean(record.readings.ravel())
    found = SimpleNamespace(mean=mean, std=posterior.std(), prior_std=posterior.prior_std())
    exact = record.dense.given(record.readings).of(record.dense.quantities[name])
    errors = marginal_errors(found, exact, 0.0)
    assert_within_limits({(kind, name): error for kind, error in errors.items()})
    return posterior


def check_placement(config, dense, name, count, folder):
    """The design is within 1% of the exhaustive best, and its gains are the dense ones."""
    found, gain = goalbayes.place(config, count, folder, goal=name), dense.gain_function(name)
    candidates = np.array(dense.names)[dense.used]
    assert gain(found["sensors"]) >= 0.99 * max(map(gain, combinations(candidates, count)))
    by_count = [gain(found["sensors"][:first]) for first in range(count + 1)]
    assert found["gain_by_count"] == pytest.approx(by_count, rel=1e-3)
    assert found["all_candidates_gain"] == pytest.approx(gain(candidates), rel=1e-3)
    rival = found["whole_field"]
    assert rival["information_gain"] == pytest.approx(gain(rival["sensors"]), rel=1e-3)
    return found


def main(folder):
    comm = MPI.COMM_WORLD
    own_folder = folder / f"rank{comm.rank}"
    own_folder.mkdir()
    record = mixed_record(own_folder)
    record.config = comm.bcast(record.config)
    result = goalbayes.run(record.config, write=False)
    assert_within_limits(errors_of(result, record.dense, record.readings))
    for name in ("spot", "drift"):
        check_heat_problem(record, name)
    check_placement(record.config, record.dense, "core", 2, folder / "placed")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

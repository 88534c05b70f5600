from pathlib import Path

import pytest
from launching import run_python

JOB = Path(__file__).with_name("petsc_job.py")


def run_checks(*names, ranks, **environment):
    environment["OPENBLAS_NUM_THREADS"] = "1"
    done = run_python("-m", "mpi4py", JOB, *names, ranks=ranks, env=environment)
    return int(done.stdout)  # the number of ranks that passed


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_petsc_matrices(ranks):
    assert run_checks("kinds", "shapes", "spectra", "refusals", ranks=ranks) == ranks


def test_an_eigensolver_that_stops_early_is_an_error_on_every_rank():
    options = "-goalbayes_pencil_eps_max_it 1 -goalbayes_pencil_eps_ncv 21"
    assert run_checks("starved_eigensolver", ranks=2, PETSC_OPTIONS=options) == 2

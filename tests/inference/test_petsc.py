from pathlib import Path

import pytest
from launching import run_python

JOB = Path(__file__).with_name("petsc_job.py")


CHECKS = {
    1: "kinds shapes spectra refusals slepc",
    2: "kinds refusals slepc starved_eigensolver one_rank_reads_alone functions",
    3: "kinds shapes spectra refusals slepc saving",
}


@pytest.mark.parametrize("ranks", CHECKS)
def test_petsc_matrices(ranks):
    names, environment = CHECKS[ranks].split(), {"OPENBLAS_NUM_THREADS": "1"}
    done = run_python("-m", "mpi4py", JOB, *names, ranks=ranks, env=environment)
    assert int(done.stdout) == ranks  # the number of ranks that passed

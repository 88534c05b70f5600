"""What all tests share: one BLAS thread, as in the product, their cores, and outside data."""

import os
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
# Ranks share cores here, so one that waits should soon sleep. These are MPICH's settings.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "10")


def pytest_configure():
    """Give each worker cores of its own, which its children inherit.

    An MPI rank yields its core while it waits. Another worker would keep that core for a whole time
    slice, at every exchange.
    """
    if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        number, count = int(worker.removeprefix("gw")), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
        os.sched_setaffinity(0, cores[number % count :: count] or cores)


@pytest.fixture(scope="session")
def outside_data():
    """The folder of measurements by others, which are not part of the repository."""
    folder = os.environ.get("GOALBAYES_TEST_DATA")
    if not folder:
        pytest.skip("needs outside data: set GOALBAYES_TEST_DATA to its folder")
    if not Path(folder).is_dir():
        pytest.skip(f"GOALBAYES_TEST_DATA names {folder}, which is not a folder")
    return Path(folder).resolve()

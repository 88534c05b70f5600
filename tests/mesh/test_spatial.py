"""Runs the checks on one rank, and itself as a script under mpirun."""

import sys
from pathlib import Path

from mpi4py import MPI  # isort: skip

import pytest
from launching import run_python
from mesh import part_checks, spatial_checks


def checks_for(ranks):
    """Those of parts make the ranks wait most for each other, so one uneven split has to do."""
    return spatial_checks.CHECKS + (part_checks.CHECKS if ranks in (1, 3) else [])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Shared, so that DOLFINx compiles the form that we compare with only once."""
    return tmp_path_factory.mktemp("spatial")


@pytest.mark.parametrize("check", checks_for(1), ids=lambda check: check.__name__)
def test_on_one_rank(check, folder):
    check(MPI.COMM_SELF, folder)


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_under_mpirun(ranks, folder):
    done = run_python("-m", "mpi4py", __file__, folder, ranks=ranks)
    assert f"{len(checks_for(ranks))} checks on {ranks} ranks" in done.stdout


if __name__ == "__main__":
    checks = checks_for(MPI.COMM_WORLD.size)
    for function in checks:
        function(MPI.COMM_WORLD, Path(sys.argv[1]))
    if MPI.COMM_WORLD.rank == 0:
        print(len(checks), "checks on", MPI.COMM_WORLD.size, "ranks")

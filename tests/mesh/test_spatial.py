"""Runs the checks on one rank, and itself as a script under mpirun."""

import sys
from pathlib import Path

from mpi4py import MPI  # isort: skip

import pytest
from launching import run_python
from mesh import part_checks  # noqa: F401  # adds its own to CHECKS
from mesh.spatial_checks import CHECKS


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Shared, so that DOLFINx compiles the form that we compare with only once."""
    return tmp_path_factory.mktemp("spatial")


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_on_one_rank(check, folder):
    check(MPI.COMM_SELF, folder)


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_under_mpirun(ranks, folder):
    done = run_python("-m", "mpi4py", __file__, folder, ranks=ranks)
    assert f"{len(CHECKS)} checks on {ranks} ranks" in done.stdout


if __name__ == "__main__":
    for function in CHECKS:
        function(MPI.COMM_WORLD, Path(sys.argv[1]))
    if MPI.COMM_WORLD.rank == 0:
        print(len(CHECKS), "checks on", MPI.COMM_WORLD.size, "ranks")

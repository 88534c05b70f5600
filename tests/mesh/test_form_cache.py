import shutil
import subprocess

import pytest
from launching import clean_environment, python_command, run_python

JOB = """
import logging
from mpi4py import MPI
from goalbayes.errors import GoalbayesError
from goalbayes.heat.fem.assembly import volume_load
from goalbayes.heat.mesh import Slab, layered_domain
logging.basicConfig(level=logging.INFO)
domain = layered_domain(MPI.COMM_WORLD, [Slab("a", 3.0, 4)])
try:
    print("length", MPI.COMM_WORLD.allreduce(volume_load(domain).sum()).round(9))
except GoalbayesError as error:
    print(error)
"""
COMPILING = "Compiling the finite element forms"


def job(cache, ranks=1, **env):
    return run_python("-c", JOB, ranks=ranks, env={"XDG_CACHE_HOME": str(cache), **env})


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """Filled by two jobs at the same time."""
    folder = tmp_path_factory.mktemp("cache")
    env = clean_environment(XDG_CACHE_HOME=str(folder))
    command = python_command("-c", JOB)
    jobs = [subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert [each.communicate(timeout=120)[0] for each in jobs] == ["length 3.0\n"] * 2
    return folder


def test_a_warm_cache_needs_no_compiler(cache):
    assert job(cache, CC="/no/compiler").stdout == "length 3.0\n"


@pytest.mark.parametrize("pattern", ["*.so", "*.json"])
def test_a_half_written_cache_is_replaced(cache, tmp_path, pattern):
    shutil.copytree(cache, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    done = job(tmp_path, ranks=2)
    assert done.stdout.count("3.0") == 2
    assert done.stderr.count(COMPILING) == 1


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert job(tmp_path / "file").stdout == "length 3.0\n"


def test_a_missing_compiler_is_explained_on_every_rank(tmp_path):
    assert job(tmp_path, ranks=2, CC="/no/compiler").stdout.count("needs a C compiler") == 2

"""Checks, on two ranks, where the matrices of a region goal lie, and saves its models."""

import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import assert_matches, slab
from dense import solved
from mpi4py import MPI

import goalbayes
from goalbayes.case.compressed.offline import solve_offline
from goalbayes.case.loading import load_case
from goalbayes.config import load_config
from goalbayes.io.split_arrays import SplitArray, write_arrays
from goalbayes.linalg.lowrank.compression import no_memo
from goalbayes.linalg.lowrank.row_space import sampled

comm, path = MPI.COMM_WORLD, Path(sys.argv[1])


def offline_of(*overrides):
    case = load_case(load_config(path, overrides).config, comm, need_readings=False)
    return solve_offline(case)


def as_version_1(_name, compute):
    """Its checkpoints give all rows of the draws to rank 0."""
    shares = comm.allgather(compute())
    return np.vstack(shares) if comm.rank == 0 else shares[0][:0]


later, at_start = offline_of("goal.time=0.2"), offline_of()
for offline in (later, at_start):
    entries, update = offline.case.goal.rows.size, offline.update()
    estimator = offline.estimator(update, no_memo)
    matrices = [estimator.gain, estimator.spread, update.factor]
    if offline is later:
        matrices.append(offline.reduction.row_space.image)
    for matrix in matrices:
        assert comm.allgather(len(matrix)) == [(entries + 1) // 2, entries // 2]

assert not estimator.spread_is_root
np.testing.assert_array_equal(offline.estimator(update, as_version_1).spread, estimator.spread)

for time in (0.0, 0.2):
    goalbayes.build(path, path.with_name(str(time)), overrides=[f"goal.time={time}"])

# Variances that would cancel, and a later goal whose search for directions ends early.
sampled.ALWAYS_KEPT = 32
own_folder = path.with_name(f"rank{comm.rank}")
own_folder.mkdir()
on_nodes = {"noise_std": 1e-4, "points": {"a": [0.0, 0.0], "b": [0.01, 0.0]}}
early = {
    "time": {"step": 0.002, "end": 0.02, "scheme": "backward-euler"},
    "goal": {"region": ["paste", "sink"], "time": 0.016},
}
result, exact, _ = solved(slab(sensors=on_nodes), own_folder, times=np.array([0.0, 0.05, 0.1]))
assert_matches(result, exact)
assert (exact.std < 1e-3 * exact.prior_std).sum() == 2
result, exact, _ = solved(slab(**early), own_folder)
assert_matches(result, exact, spectrum=False)

# A disk that fills up in the middle of an array is an error on both ranks, and no hang.
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
arrays = {"gain": SplitArray(estimator.gain, estimator.rows)}
with pytest.raises(OSError, match="too large"):
    write_arrays(path.with_name("cut.npz"), arrays, comm)

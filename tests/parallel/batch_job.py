"""Runs the configs of a JSON file in one MPI job, and pickles the results."""

import json
import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import goalbayes

batch = Path(sys.argv[1])
results = {
    name: goalbayes.run(config, write=False, overrides=overrides)
    for name, (config, overrides) in json.loads(batch.read_text()).items()
}
means = MPI.COMM_WORLD.allgather([result.mean.tolist() for result in results.values()])
assert all(mean == means[0] for mean in means), "every rank must get the result"
if MPI.COMM_WORLD.rank == 0:
    batch.with_suffix(".pickle").write_bytes(pickle.dumps(results))

"""Solves again and again, and prints the memory and the communicators in use along the way."""

import gc
import json
import sys
from pathlib import Path

from cases import rod
from mpi4py import MPI

import goalbayes
from goalbayes.linalg.operators.shells import as_shell

COMM = MPI.COMM_WORLD
CONFIG = rod(time={"step": 4.0, "end": 8.0, "scheme": "backward-euler"}, solver={"samples": 10})
MODES = [["solver.linear_solver=mumps"], ["solver.group_size=1"], ["solver.group_size=auto"], []]


def usage():
    """Resident megabytes, and how many more communicators MPI will grant, up to 3000."""
    gc.collect()
    pages, spare = int(Path("/proc/self/statm").read_text().split()[1]), []
    try:
        while len(spare) < 3000:
            spare.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for communicator in spare:
        communicator.Free()
    return pages * 4096 / 1e6, len(spare)


def solve(count):
    for index in range(count):
        goalbayes.run(CONFIG, write=False, overrides=MODES[index % len(MODES)])


def apply(count):
    forward = as_shell(goalbayes.heat_problem(CONFIG).whitened_forward)
    state, readings = forward.createVecs()
    state.set(1.0)
    for _ in range(count):
        forward.mult(state, readings)
        forward.multTranspose(readings, state)
        state.normalize()


solve(12), apply(10), usage()
before = usage()
solve(int(sys.argv[1])), apply(400)
report = COMM.gather([before, usage()])
if COMM.rank == 0:
    print(json.dumps(report))

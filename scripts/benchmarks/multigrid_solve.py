"""Time multigrid on the prior's matrix, for one block of white noise at full accuracy.

Usage: multigrid_solve.py CONFIG [KEY=VALUE ...]. Prints JSON, with the seconds for one vector.
"""

import json
import sys
import time

from mpi4py import MPI

from goalbayes.case.loading import load_case
from goalbayes.config import load_config
from goalbayes.linalg.solvers.multigrid import Multigrid
from goalbayes.linalg.solvers.solver import FULL_ACCURACY

VECTORS = 32


def main():
    config = load_config(sys.argv[1], [*sys.argv[2:], "solver.linear_solver=iterative"]).config
    case = load_case(config, MPI.COMM_WORLD, need_readings=False)
    solver = Multigrid(case.prior_sqrt.matrix, case.layout, lambda: FULL_ACCURACY)
    block = case.layout.normal(VECTORS, 0)
    started = time.perf_counter()
    solver.solve(block)
    seconds = (time.perf_counter() - started) / VECTORS
    counts = {"iterations": solver.iterations, "levels": solver.level_count}
    print(json.dumps({"nodes": case.layout.size, "seconds": seconds, **counts}))


main()

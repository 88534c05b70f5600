"""What the report costs: `run` against `build`, and the part of a large mesh that rank 0 gets.

Times are CPU seconds of whole processes on one core, taken in alternating pairs.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def cpu_seconds(command: str, config: Path) -> float:
    """Of one whole `goalbayes COMMAND CONFIG`."""
    with tempfile.TemporaryDirectory() as folder:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        arguments = [sys.executable, "-m", "goalbayes", command, str(config), "--out", folder]
        subprocess.run(arguments, check=True, capture_output=True, env=os.environ | ONE_CORE)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compare_commands(config: Path, pairs: int) -> None:
    """Print the medians of `build`, of `run` and of their ratio."""
    cpu_seconds("run", config)  # fills the caches of compiled kernels and of fonts
    times = [(cpu_seconds("build", config), cpu_seconds("run", config)) for _ in range(pairs)]
    build, run = (statistics.median(each) for each in zip(*times, strict=True))
    ratio = statistics.median(run / build for build, run in times)
    print(f"{config.name}: build {build:.2f} s, run {run:.2f} s, {ratio:.2f} times")


def measure_pictures(config: Path, refine: int) -> None:
    """Print what each rank allocates for the pictures' mesh, beside gathering the whole one."""
    from goalbayes import stack

    comm = stack.world()
    from goalbayes.case.loading import load_case
    from goalbayes.case.pictures.setup import gather_setup
    from goalbayes.config import load_config

    loaded = load_config(config, [f"mesh.refine={refine}"])
    case = load_case(loaded.config, comm, need_readings=False, for_inference=False)
    goal_entries = sum(goal.entries.count for goal in case.goals.values())
    if comm.rank == 0:
        print(f"{case.domain.node_count:,} nodes, {goal_entries:,} goal entries")
    for name, gather in ("pictures", lambda: gather_setup(case, "")), ("whole", case.domain.gather):
        tracemalloc.start()
        gather()
        peaks = comm.gather(round(tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        if comm.rank == 0:
            print(f"{name}: peak MB by rank {peaks}")


def main() -> None:
    """Run the measurement that the arguments ask for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, nargs="?", default=CONFIGS / "cpu_cooling.yaml")
    parser.add_argument("--pairs", type=int, default=3, help="of build and run")
    parser.add_argument("--memory", type=int, metavar="REFINE", help="instead; also under mpirun")
    arguments = parser.parse_args()
    if arguments.memory:
        measure_pictures(arguments.config, arguments.memory)
    else:
        compare_commands(arguments.config, arguments.pairs)


if __name__ == "__main__":
    main()

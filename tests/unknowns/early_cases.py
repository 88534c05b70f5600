"""Random configs with an initial field, and a region and its maximum in their first steps.

As a script, it checks one of them on any number of ranks, and takes the folder for its files.
"""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI
from unknowns.comparing import assert_within_limits, errors_on_own_record
from unknowns.random_cases import LAYERS, RandomCase


def early_case(seed, time=None):
    """A large case. Its goals are at `time`: `all`, `end`, or instants in steps; else at random."""
    case = RandomCase(seed, large=True)
    if case.steady:
        return early_case(seed + 1000, time)
    config, region = case.config, case.pick(*LAYERS)
    config["prior"] |= {
        "std": case.between(0.3, 5),
        "correlation_length": case.between(1e-3, 0.02),
    }
    instants = [0.0, case.generator.random(), 1.0, 1 + 3 * case.generator.random(), 3.0, 12.0]
    several = np.sort(case.generator.choice(instants, 3, replace=False))
    time = (
        case.pick("all", "all", "end", several, [case.pick(*instants[1:])])
        if time is None
        else time
    )
    if not isinstance(time, str):
        time = (case.step * np.array(time)).tolist()
    config["goals"] = {
        "region": {"region": region, "time": time},
        "hottest": {"maximum_of": region, "time": time},
    }
    return case


def main(folder):
    own_folder = folder / f"rank{MPI.COMM_WORLD.rank}"
    own_folder.mkdir()
    assert_within_limits(errors_on_own_record(early_case(6, "all"), own_folder)[0])


if __name__ == "__main__":
    main(Path(sys.argv[1]))

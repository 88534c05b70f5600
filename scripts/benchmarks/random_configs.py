"""The worst errors of the state-space route on seeded random configs, against a dense solution.

    python scripts/benchmarks/random_configs.py [run|infer|bands] [--seeds 200] [--large]

`run` solves each config for a record drawn from it. `infer` builds its model, and gives that a new
clock, another length of record and other inputs. `bands` counts how much of a synthetic truth lies
in the 95% bands. The configs and the dense solution are those of tests/unknowns.
"""

import argparse
import logging
import os
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")  # as in the product; it must precede NumPy
sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

import numpy as np
from unknowns import comparing


def worst_errors(check: str, seeds: range, large: bool) -> None:
    """Print the largest error of each kind, and each one over its limit."""
    errors_of = comparing.random_case_errors if check == "run" else comparing.other_record_errors
    worst: dict[str, tuple[float, int]] = {}
    reduced = 0
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            errors, result = errors_of(seed, Path(folder), large)
        states, nodes = (
            result.summary["reduced_model"]["states"],
            result.summary["sizes"]["parameters"],
        )
        reduced += states < nodes / 2
        for (kind, name), error in errors.items():
            worst[kind] = max(worst.get(kind, (0.0, seed)), (error, seed))
            if not error <= comparing.LIMITS[kind]:
                print(f"Seed {seed}: {kind} of {name!r} is off by {error:.2g}", flush=True)
    print(f"{len(seeds)} configs, {reduced} of them with fewer states than half their nodes\n")
    print("| Largest error | Limit | Found | Seed |\n| --- | --- | --- | --- |")
    for kind, limit in comparing.LIMITS.items():
        if kind in worst:
            print(f"| {kind} | {limit:g} | {worst[kind][0]:.2g} | {worst[kind][1]} |")


def coverage(seeds: range) -> None:
    """Print the share of the truth in the 95% bands, by kind of result."""
    shares = defaultdict(list)
    for seed in seeds:
        for (kind, _), share in comparing.synthetic_scores(seed).items():
            shares[kind].append(share)
            shares["all"].append(share)
    print("| Kind | Results | In the band | Standard error |\n| --- | --- | --- | --- |")
    for kind, each in sorted(shares.items()):
        error = np.std(each) / np.sqrt(len(each))
        print(f"| {kind} | {len(each)} | {np.mean(each):.1%} | {error:.1%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", nargs="?", default="run", choices=("run", "infer", "bands"))
    parser.add_argument("--seeds", type=int, default=200, help="how many configs")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--large", action="store_true", help="meshes of some hundred nodes")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    logging.disable(logging.WARNING)  # most of these meshes are too coarse, and say so
    if options.check == "bands":
        coverage(seeds)
    else:
        worst_errors(options.check, seeds, options.large)


if __name__ == "__main__":
    main()

"""How often the intervals of `fit` hold the truth, and its speed.

    python scripts/benchmarks/fit.py coverage [--records 100] [--only slab rod heated]
    python scripts/benchmarks/fit.py speed
    python scripts/benchmarks/fit.py routes

The figures are in docs/verification.md and docs/performance.md.
The time is processor time, in a process that has loaded its libraries already.
"""

import argparse
import runpy
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import goalbayes
from goalbayes.case.fitting.state_space import StateSpaceLikelihood

HERE = Path(__file__).parent
TESTS = HERE.parents[1] / "tests"
REFERENCE = HERE.parents[1] / "configs" / "cpu_cooling.yaml"


def parts() -> dict[str, dict[str, Any]]:
    """The tests' two small parts with an unknown initial field, and a heated rod with drift."""
    sys.path.insert(0, str(TESTS))
    cases = runpy.run_path(str(TESTS / "cases.py"))
    power = {"mean": 20.0, "std": 15.0, "correlation_time": 10.0}
    heated = {
        "mesh": {"area": 1e-3, "layers": [{"name": "rod", "height": 0.1, "cells": 16}]},
        "materials": {"rod": {"conductivity": 200.0, "diffusivity": 1e-4}},
        "heaters": {"tip": {"where": "rod.left", "power": power}},
        "boundaries": [{"where": "rod.right", "temperature": 300.0}],
        "time": {"step": 2.0, "end": 300.0},
        "sensors": {
            "noise_std": 0.1,
            "drift": {"std": 0.3, "correlation_time": 30.0},
            "grid": {"x": [0.005, 0.07, 4]},
        },
        "prior": {"mean": 300.0},
    }
    return {"slab": cases["slab"](), "rod": cases["rod"](), "heated": heated}


def fit(config: dict[str, Any] | Path) -> dict[str, Any]:
    """The content of `fit.json`."""
    with tempfile.TemporaryDirectory() as folder:
        return goalbayes.fit(config, Path(folder) / "out")


def seconds(config: dict[str, Any] | Path) -> float:
    """Of one fit."""
    started = time.process_time()
    fit(config)
    return time.process_time() - started


def coverage(config: dict[str, Any], records: int) -> dict[str, float]:
    """The share of the records, drawn from `config`, whose interval holds each of its scales."""
    holds: dict[str, list[bool]] = {}
    for seed in range(records):
        found = fit(config | {"data": {"synthetic": {"seed": seed, "refine": 1}}})
        for name, entry in found["parameters"].items():
            low, high = entry["interval"] or (np.inf, np.inf)
            holds.setdefault(name, []).append((low or 0) <= entry["initial"] <= (high or np.inf))
    return {name: float(np.mean(each)) for name, each in holds.items()}


def speed() -> None:
    """A rod with 6 sensors, drift, an uncertain power and 2 uncertain materials."""
    rod = runpy.run_path(str(HERE / "materials.py"))["rod"]
    goalbayes.run(rod(20), write=False)  # loads the libraries
    for rows in (1000, 6000):
        print(f"6 sensors read {rows:,} times: {seconds(rod(rows)):.0f} s", flush=True)


def routes() -> None:
    """The paper's problem with its compression, and with a reduced model in its place."""
    configs = parts()
    fit(configs["rod"])  # loads the libraries
    command = sys.modules["goalbayes.commands.fit"]
    for name, config in (("slab", configs["slab"]), ("reference", REFERENCE)):
        compressed = seconds(config)
        with mock.patch.object(command, "CompressedLikelihood", StateSpaceLikelihood):
            print(f"{name}: {compressed:.1f} s compressed, {seconds(config):.1f} s reduced")


def main() -> None:
    """Print one of the tables."""
    configs = parts()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["coverage", "speed", "routes"])
    parser.add_argument("--records", type=int, default=100)
    parser.add_argument("--only", nargs="+", choices=configs, default=configs)
    arguments = parser.parse_args()
    if arguments.table != "coverage":
        {"speed": speed, "routes": routes}[arguments.table]()
        return
    for name in arguments.only:
        shares = coverage(configs[name], arguments.records)
        print(name, ", ".join(f"{key} {share:.1%}" for key, share in shares.items()), flush=True)


if __name__ == "__main__":
    main()

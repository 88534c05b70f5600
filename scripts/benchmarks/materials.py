"""The time that uncertain materials, instruments and doubts take.

    python scripts/benchmarks/materials.py [rod] [cpu] [doubt] [ranks] [--repeats 3]

Each figure is the least processor time of a whole `run`, with its files and its report, in a
process that has loaded its libraries already. The CPU's runs alternate. Only `ranks` is the wall
time of whole processes, and needs two idle cores.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import processes
from doubt_coverage import drawn

import goalbayes

CPU_POWER = Path(__file__).parents[2] / "configs" / "cpu_power.yaml"
CPU_MATERIALS = (
    "materials.paste.conductivity={mean: 5.0, std: 1.5}",
    "materials.sink.specific_heat={mean: 900.0, std: 45.0}",
    "boundaries.0.convection.coefficient={mean: 5000.0, std: 1000.0}",
)
CPU_INSTRUMENTS = (
    "sensors.position_std=2e-4",
    "sensors.gain_std=0.02",
    "sensors.response_time={mean: 0.2, std: 0.1}",
)

type Rows = Iterator[tuple[str, str]]


def rod(rows: int = 6000) -> dict[str, Any]:
    """A rod, heated at one end and cooled along its side, with 6 sensors read `rows` times."""
    film = {"coefficient": {"name": "h", "mean": 12.0, "std": 5.0}, "ambient": 21.0}
    conductivity = {"name": "k", "mean": 170.0, "std": 40.0}
    return {
        "temperature_unit": "degC",
        "mesh": {
            "area": 5e-4,
            "perimeter": 0.08,
            "layers": [{"name": "rod", "height": 0.3, "cells": 120}],
        },
        "materials": {
            "rod": {"conductivity": conductivity, "density": 2700.0, "specific_heat": 900.0}
        },
        "heaters": {"power": {"where": "rod.left", "power": {"mean": 10.0, "std": 1.0}}},
        "boundaries": [{"where": "rod.side", "convection": film}],
        "time": {"step": 0.5, "end": 0.5 * rows},
        "sensors": {
            "points": {f"s{n}": [float(x)] for n, x in enumerate(np.linspace(0.02, 0.28, 6))},
            "noise_std": 0.1,
            "offset_std": 0.7,
            "drift": {"std": 0.1, "correlation_time": 300.0},
        },
        "prior": {"mean": 21.0, "mean_std": 0.5},
        "goals": {"face": {"points": {"heated_end": [0.0]}, "time": "all"}},
        "data": {"synthetic": {"seed": 1}},
    }


def seconds(config: Any, overrides: Sequence[str] = ()) -> float:
    """Of one whole run."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        goalbayes.run(config, Path(folder) / "out", overrides=overrides)
        return time.process_time() - started


def doubted_rod(folder: Path, rows: int = 6000) -> dict[str, Any]:
    """The rod with `doubt: typical`, and its readings in a file, so that every check runs."""
    config = rod(rows)
    table = np.column_stack([config["time"]["step"] * np.arange(1, rows + 1), drawn(config)[0]])
    header = ",".join(["time", *config["sensors"]["points"]])
    np.savetxt(folder / "rod.csv", table, delimiter=",", header=header, comments="")
    return config | {"data": {"file": str(folder / "rod.csv")}, "doubt": "typical"}


def of_rod(_: Path, repeats: int) -> Rows:
    """With its materials alone."""
    least = min(seconds(rod()) for _ in range(repeats))
    yield "Rod, 6 sensors read 6,000 times, 2 uncertain materials", f"{least:.1f}"


def of_cpu(_: Path, repeats: int) -> Rows:
    """Against the run in which all these are known."""
    cases = {
        "3 uncertain materials": CPU_MATERIALS,
        "uncertain lags, places and gains": CPU_INSTRUMENTS,
    }
    rounds = [[seconds(CPU_POWER, each) for each in ((), *cases.values())] for _ in range(repeats)]
    known, *uncertain = np.min(rounds, axis=0)
    yield "`cpu_power`", f"{known:.1f}"
    for name, least in zip(cases, uncertain, strict=True):
        yield f"With {name}", f"{least:.1f} ({least / known:.1f} times)"


def of_doubt(folder: Path, repeats: int) -> Rows:
    """On one core."""
    config = doubted_rod(folder)
    least = min(seconds(config) for _ in range(repeats))
    yield "The rod from a file, with `doubt: typical` and all checks", f"{least:.1f}"


def of_ranks(folder: Path, repeats: int) -> Rows:
    """The same on one rank and on two."""
    path = folder / "rod.yaml"
    path.write_text(json.dumps(doubted_rod(folder)))
    one, two = (partial(processes.goalbayes, folder, "run", path, ranks=n) for n in (1, 2))
    ratio = processes.in_pairs(one, two, repeats)
    yield "The doubted rod by wall time, on one rank", f"{ratio.numerator.whole:.1f}"
    yield "On two ranks", f"{ratio.denominator.whole:.1f} ({ratio} less)"


SECTIONS = {"rod": of_rod, "cpu": of_cpu, "doubt": of_doubt, "ranks": of_ranks}


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", choices=SECTIONS, help="all by default")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    seconds(rod(20))  # loads the libraries
    print("| Case | Seconds |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.sections or SECTIONS:
            for label, measured in SECTIONS[name](Path(folder), arguments.repeats):
                print(f"| {label} | {measured} |", flush=True)


if __name__ == "__main__":
    main()

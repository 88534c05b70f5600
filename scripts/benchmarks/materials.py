"""The time that uncertain materials take: a rod with 6,000 readings, and the CPU with and without.

    python scripts/benchmarks/materials.py [--repeats 3]

Each figure is the least processor time of a whole `run`, with its files and its report, in a
process that has loaded its libraries already. The CPU's two runs alternate.
"""

import argparse
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import goalbayes

CPU_POWER = Path(__file__).parents[2] / "configs" / "cpu_power.yaml"
CPU_MATERIALS = (
    "materials.paste.conductivity={mean: 5.0, std: 1.5}",
    "materials.sink.specific_heat={mean: 900.0, std: 45.0}",
    "boundaries.0.convection.coefficient={mean: 5000.0, std: 1000.0}",
)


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
        "goals": {"heated_end": {"points": {"heated_end": [0.0]}, "time": "all"}},
        "data": {"synthetic": {"seed": 1}},
    }


def seconds(config: Any, overrides: Sequence[str] = ()) -> float:
    """Of one whole run."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        goalbayes.run(config, Path(folder) / "out", overrides=overrides)
        return time.process_time() - started


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = range(parser.parse_args().repeats)
    seconds(rod(20))  # loads the libraries
    of_rod = min(seconds(rod()) for _ in repeats)
    pairs = [(seconds(CPU_POWER), seconds(CPU_POWER, CPU_MATERIALS)) for _ in repeats]
    known, uncertain = np.min(pairs, axis=0)
    print("| Case | Seconds |\n| --- | --- |")
    print(f"| Rod, 6 sensors read 6,000 times, 2 uncertain materials | {of_rod:.1f} |")
    print(f"| `cpu_power` | {known:.1f} |")
    print(f"| With 3 uncertain materials | {uncertain:.1f} ({uncertain / known:.1f} times) |")


if __name__ == "__main__":
    main()

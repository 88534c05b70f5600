"""How often the 95% intervals hold the truth, on synthetic rigs with uncertain materials.

    python scripts/benchmarks/material_coverage.py [--rigs 200] [--first 0]

Each rig is a heated bar of two layers with a contact between them and a film at its cold end. Its
size, sensors, noise and priors are drawn, and so is which two to four properties are uncertain.
The materials, the power, the ambient, the offsets and the drift are then drawn from those priors.
The truth is simulated on the same mesh, so the table tests the inference and not the mesh.
"""

import argparse
from collections import Counter, defaultdict
from typing import Any

import numpy as np

import goalbayes

HALF_WIDTH = 1.959964  # of a normal distribution's central 95%
ROWS, STEP = 60, 5.0


def rig(seed: int) -> dict[str, Any]:
    """The config of one rig."""
    generator = np.random.default_rng([seed, 1])

    def between(low: float, high: float) -> float:
        return float(np.exp(generator.uniform(np.log(low), np.log(high))))

    values: dict[str, Any] = {
        "k1": between(20, 200),
        "k2": between(10, 100),
        "c1": 900.0,
        "c2": 500.0,
        "h": between(300, 3000),
        "R": between(1e-4, 1e-3),
    }
    for name in generator.choice(list(values), generator.integers(2, 5), replace=False):
        mean = values[name]
        values[name] = {"name": str(name), "mean": mean, "std": mean * between(0.05, 0.4)}
    power = {"mean": 5.0, "std": between(0.2, 2.0)}
    if generator.random() < 0.5:
        power["correlation_time"] = between(20, 300)
    length, noise = between(0.015, 0.04), between(0.01, 0.2)
    sensors = int(generator.integers(3, 6))
    places = 2 * length * (np.arange(sensors) + generator.uniform(0.1, 0.4, sensors)) / sensors
    ambient = {"name": "ambient", "mean": 20.0, "std": 1.0}
    return {
        "temperature_unit": "degC",
        "mesh": {
            "area": 4e-4,
            "layers": [{"name": name, "height": length, "cells": 8} for name in ("hot", "cold")],
        },
        "materials": {
            "hot": {"conductivity": values["k1"], "density": 2700.0, "specific_heat": values["c1"]},
            "cold": {"conductivity": values["k2"], "density": 8e3, "specific_heat": values["c2"]},
        },
        "contacts": [{"between": ["hot", "cold"], "resistance": values["R"]}],
        "heaters": {"power": {"where": "hot.left", "power": power}},
        "boundaries": [
            {"where": "cold.right", "convection": {"coefficient": values["h"], "ambient": ambient}}
        ],
        "time": {"step": STEP, "end": ROWS * STEP},
        "sensors": {
            "points": {f"s{number}": [float(x)] for number, x in enumerate(places)},
            "noise_std": noise,
            "offset_std": between(0.05, 0.5),
            "drift": {"std": noise * between(0.5, 3), "correlation_time": between(30, 300)},
        },
        "prior": {"mean": 20.0},
        "goals": {
            "face": {"points": {"face": [0.0]}, "time": "all"},
            "forecast": {"mean_of": ["hot", "cold"], "time": 2 * ROWS * STEP},
            "hottest": {"maximum_of": "cold", "time": "end"},
        },
        "data": {"synthetic": {"seed": seed, "refine": 1}},
    }


def coverages(result: goalbayes.Result) -> list[tuple[str, float]]:
    """For each goal and uncertain value, its group and the share of it that its intervals hold."""
    found = []
    for name, goal in result.goals.items():
        low, high = goal.mean - HALF_WIDTH * goal.std, goal.mean + HALF_WIDTH * goal.std
        low, high = result.summary["goals"][name].get("interval", (low, high))
        held = float(np.mean((low <= goal.truth) & (goal.truth <= high)))
        found.append(("materials" if goal.kind == "material" else name, held))
    scores = result.summary["cross_validation"].values()
    return found + [("left-out sensors", score["coverage"]) for score in scores]


def main() -> None:
    """Print the table, and how many rigs got each kind of warning."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first rig's seed")
    arguments = parser.parse_args()
    shares, warned = defaultdict(list), Counter[str]()
    for seed in range(arguments.first, arguments.first + arguments.rigs):
        result = goalbayes.run(rig(seed), write=False)
        for group, held in coverages(result):
            shares[group].append(held)
        warned.update({" ".join(words.split()[:6]) for words in result.summary["warnings"]})
    print("| Interval of | Cases | Holds the truth |\n| --- | --- | --- |")
    for group, cases in shares.items():
        print(f"| {group} | {len(cases)} | {np.mean(cases):.1%} |")
    for words, count in warned.most_common():
        print(f"{count} of {arguments.rigs} rigs were warned: {words} ...")


if __name__ == "__main__":
    main()

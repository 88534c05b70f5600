"""How the intervals, the checks and the warnings fare on synthetic rigs with real instruments.

    python scripts/benchmarks/doubt_coverage.py {instruments,sound,faulty} [--rigs 200] [--doubt]
        [--refine 1]

The rigs are the heated bars of material_coverage.py, with a power that is switched off and on.

- instruments: lags, places, gains, the power's scale and a height are uncertain, and are drawn.
- sound: the readings of a plain rig come from a file, so the run checks itself.
- faulty: the same, but the readings have one fault that the config does not declare.

With --doubt, the config of the last two has `doubt: typical`. The truth never has.
"""

import argparse
import tempfile
from collections import Counter, defaultdict
from copy import deepcopy
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from material_coverage import HALF_WIDTH, ROWS, STEP, rig

import goalbayes

FAULTS = ("lag", "place", "gain", "scale", "lump")
COVERS = 0.9  # the share of the heated face's history that the checked interval must hold


def plain_rig(seed: int) -> dict[str, Any]:
    """A rig with a face whose temperature is asked for."""
    config = rig(seed)
    times = ROWS * STEP * np.array([0, 0.3, 0.32, 0.55, 0.57, 1])
    config["heaters"]["power"]["power"]["mean"] = {
        "times": times.tolist(),
        "values": [5, 5, 0, 0, 7, 7],
    }
    config["goals"] = {"face": config["goals"]["face"]}
    return config


def with_instruments(seed: int) -> dict[str, Any]:
    """A plain rig in which every kind of instrument is uncertain."""
    config = plain_rig(seed)
    sensors, layer = config["sensors"], config["mesh"]["layers"][1]
    sensors["response_time"] = {name: {"mean": STEP, "std": STEP / 2} for name in sensors["points"]}
    sensors |= {"position_std": 0.03 * layer["height"], "gain_std": 0.02}
    config["heaters"]["power"]["power"]["mean"]["scale"] = {"mean": 1, "std": 0.1}
    layer["height"] = {"mean": layer["height"], "std": 0.03 * layer["height"]}
    return config


def measured(
    seed: int, fault: str | None, folder: Path, refine: int
) -> tuple[dict[str, Any], np.ndarray]:
    """A config that reads a file, and the true history of the face."""
    config, generator = plain_rig(seed), np.random.default_rng([seed, 2])
    config["mesh"]["refine"] = refine
    true, sensors = deepcopy(config), list(config["sensors"]["points"])
    victim, sign = str(generator.choice(sensors)), generator.choice([-1, 1])
    length = config["mesh"]["layers"][0]["height"]
    if fault == "lag":
        true["sensors"]["response_time"] = STEP * generator.uniform(1, 4)
    elif fault == "place":
        (x,) = true["sensors"]["points"][victim]
        true["sensors"]["points"][victim] = [abs(x + sign * length * generator.uniform(0.05, 0.15))]
    elif fault == "scale":  # the true one is 5 times the stated
        power, stated = config["heaters"]["power"]["power"], config["sensors"]
        scales = [(stated, "noise_std"), (stated["drift"], "std"), (power, "std")]
        section, key = scales[generator.integers(len(scales))]
        section[key] /= 5
    elif (
        fault == "lump"
    ):  # a heater's own body, with a tenth to a third of the first layer's capacity
        capacity = 2700 * 900 * 4e-4 * length * generator.uniform(0.1, 0.33)
        link = {"where": "hot.left", "conductance": capacity / (STEP * generator.uniform(1, 4))}
        true["lumps"] = {"heater": {"capacity": capacity, "links": [link]}}
        true["heaters"]["power"] = {"lump": "heater", "power": true["heaters"]["power"]["power"]}
    readings, face = drawn(true)
    if fault == "gain":
        column = sensors.index(victim)
        readings[:, column] += sign * generator.uniform(0.03, 0.08) * (readings[:, column] - 20)
    table = np.column_stack([STEP * np.arange(1, ROWS + 1), readings])
    np.savetxt(
        folder / "log.csv", table, delimiter=",", header=",".join(["time", *sensors]), comments=""
    )
    return config | {"data": {"file": str(folder / "log.csv")}}, face


def drawn(config: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The synthetic readings and face of `config`, without the cost of an inference."""
    from goalbayes import stack
    from goalbayes.case.loading import load_case
    from goalbayes.case.synthetic import readings_of
    from goalbayes.config import load_config

    readings, truth = readings_of(
        load_case(load_config(config).config, stack.world(), need_readings=True)
    )
    return readings, truth.values["face"]


def instruments(seeds: range) -> None:
    """Print the coverage of each kind of result."""
    shares, warned = defaultdict(list), 0
    for seed in seeds:
        result = goalbayes.run(with_instruments(seed), write=False)
        warned += bool(result.summary["warnings"])
        for name, goal in result.goals.items():
            low, high = goal.mean - HALF_WIDTH * goal.std, goal.mean + HALF_WIDTH * goal.std
            low, high = result.summary["goals"][name].get("interval", (low, high))
            kinds = [
                k for k in ("response_time", "position", "gain", "scale", "height") if k in name
            ]
            group = "materials" if goal.kind == "material" else (*kinds, name)[0]
            shares[group].append(np.mean((low <= goal.truth) & (goal.truth <= high)))
    print("| Interval of | Cases | Holds the truth |\n| --- | --- | --- |")
    for group, cases in shares.items():
        print(f"| {group} | {len(cases)} | {np.mean(cases):.1%} |")
    print(f"{warned} of {len(seeds)} rigs were warned")


def checked(seeds: range, faulty: bool, doubt: bool, refine: int) -> None:
    """Print how many rigs cover or warn, and by how much the intervals are widened."""
    rows, warnings = defaultdict(list), Counter[str]()
    for seed in seeds:
        fault = FAULTS[seed % len(FAULTS)] if faulty else None
        with tempfile.TemporaryDirectory() as folder:
            config, truth = measured(seed, fault, Path(folder), refine)
            config["doubt"] = "typical" if doubt else "none"
            result = goalbayes.run(config, write=False)
        face, is_warned = result.goals["face"], not result.summary["checks"]["passed"]
        plain, widened = (
            np.mean(np.abs(face.mean - truth) <= HALF_WIDTH * std)
            for std in (face.std, face.checked_std)
        )
        row = (
            plain,
            widened,
            is_warned,
            widened >= COVERS or is_warned,
            np.median(face.checked_std / face.std),
        )
        for group in dict.fromkeys([fault or "all", "all"]):
            rows[group].append(row)
        warnings.update({" ".join(words.split()[:6]) for words in result.summary["warnings"]})
    print("| Fault | Rigs | `std` holds | Checked holds | Warned | Covers or warns | Widening |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for group, found in sorted(rows.items()):
        shares = " | ".join(f"{share:.1%}" for share in np.mean(found, axis=0)[:-1])
        print(f"| {group} | {len(found)} | {shares} | {np.median(found, axis=0)[-1]:.2f} |")
    for words, count in warnings.most_common():
        print(f"{count} were warned: {words} ...")


def main() -> None:
    """Run one of the studies."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("instruments", "sound", "faulty"))
    parser.add_argument("--rigs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first rig's seed")
    parser.add_argument("--doubt", action="store_true")
    parser.add_argument("--refine", type=int, default=1, help="of the truth and the model alike")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.rigs)
    # The search for the addition that explains a misfit changes no figure here, and takes longest.
    mock.patch(
        "goalbayes.commands.run_reduced.with_likely_addition", lambda result, *_: result
    ).start()
    mock.patch("goalbayes.online.checks.reduced_checks.linear_additions", return_value=[]).start()
    if arguments.study == "instruments":
        instruments(seeds)
    else:
        checked(seeds, arguments.study == "faulty", arguments.doubt, arguments.refine)


if __name__ == "__main__":
    main()

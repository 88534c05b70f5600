"""HotSpot's examples: how close their simulations come, and what the inverse job costs.

    python scripts/benchmarks/chips.py [steady] [transient] [stack] [inverse] [doubted] [mosfet]

GOALBAYES_TEST_DATA must name the folder that holds `hotspot/` and `mosfet_cooling.*`. Each job is
the command itself, so its processor time includes the imports, the mesh and the figures.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from goalbayes.commands.import_hotspot import import_hotspot
from goalbayes.config.writing import yaml_text

HOTSPOT = Path(os.environ.get("GOALBAYES_TEST_DATA", "."), "hotspot")
EV6 = HOTSPOT / "ev6"
RESOLUTION = 0.25  # K, of the chip's sensors
SENSORS = 16


def command(name: str, config: Path) -> tuple[Path, dict[str, Any]]:
    """Run it, and print its cost. Returns its folder and its summary."""
    out = config.parent / "out"
    arguments = [sys.executable, "-m", "goalbayes", name, str(config), "--out", str(out), "-q"]
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"goalbayes {name} failed")
    summary = json.loads(
        (out / ("summary.json" if name == "run" else "simulation.json")).read_bytes()
    )
    seconds, mesh = usage.ru_utime + usage.ru_stime, summary["mesh_error"]
    print(f"  {seconds:.1f} s, {usage.ru_maxrss / 1e6:.2f} GB, {mesh['nodes']:,} nodes")
    print(f"  estimated error of the mesh: {mesh['largest']:.2f} K")
    return out, summary


def column(out: Path, goal: str, name: str = "mean") -> np.ndarray:
    return np.genfromtxt(out / "goals" / f"{goal}.csv", None, delimiter=",", names=True)[name]


def ev6(folder: Path, trace: str, steady: bool = False) -> Path:
    files = {"floor_plan": EV6 / "ev6.flp", "materials": EV6 / "example.materials"}
    return import_hotspot(EV6 / "example.config", EV6 / trace, folder, **files, steady=steady)


def steady(folder: Path) -> None:
    out, _ = command("simulate", ev6(folder, "gcc.ptrace", steady=True))
    errors = column(out, "blocks") - np.loadtxt(EV6 / "finite_volume.steady", usecols=1)
    print(f"  against finite volumes: {errors.min():+.2f} to {errors.max():+.2f} K")


def transient(folder: Path) -> None:
    out, _ = command("simulate", ev6(folder, "gcc.ptrace"))
    theirs = np.loadtxt(EV6 / "hotspot_grid32.ttrace", skiprows=1)
    squares = np.square(column(out, "blocks").reshape(theirs.shape) - theirs)
    overall, worst = np.sqrt([squares.mean(), squares.mean(axis=0).max()])
    print(f"  against HotSpot's grid: {overall:.2f} K RMS; in the worst block {worst:.2f} K")


def stack(folder: Path) -> None:
    files = [HOTSPOT / "stack" / name for name in ("example.config", "ev6_3D.ptrace", "ev6_3D.lcf")]
    out, _ = command("simulate", import_hotspot(*files[:2], folder, stack=files[2], steady=True))
    means = column(out, "blocks")
    print(f"  {len(means)} blocks, from {means.min():.1f} to {means.max():.1f} K")


def inverse(folder: Path, doubt: str = "none") -> None:
    """From half of HotSpot's own block means, with priors from another workload."""
    path = ev6(folder, "bursty.ptrace")
    config = YAML(typ="safe").load(path)
    blocks, truth = config["goals"]["blocks"]["mean_of"], EV6 / "bursty_hotspot_grid32.ttrace"
    names, temperatures = list(blocks), np.loadtxt(truth, skiprows=1)
    is_read = np.isin(np.arange(len(names)), np.linspace(0, len(names) - 1, SENSORS).round())
    read = np.array(names)[is_read].tolist()
    readings = RESOLUTION * np.round(temperatures[:, is_read] / RESOLUTION)
    np.savetxt(folder / "readings.csv", readings, "%.2f", ",", header=",".join(read), comments="")
    usual = np.loadtxt(EV6 / "gcc.ptrace", skiprows=1).mean(axis=0).tolist()
    for heater, watts in zip(config["heaters"].values(), usual, strict=True):
        heater["power"] = {"mean": watts, "std": watts / 2, "correlation_time": 0.1}
    interval = config["time"]["observe_every"]
    config["sensors"] = {
        "noise_std": RESOLUTION / 12**0.5,
        "averages": {n: blocks[n] for n in read},
    }
    config |= {"data": {"file": "readings.csv", "every": interval}, "doubt": doubt}
    path.write_text(yaml_text(config))

    out, summary = command("run", path)
    powers = np.loadtxt(EV6 / "bursty.ptrace", skiprows=1)
    for what, true, of in [
        (
            "unread blocks",
            temperatures[:, ~is_read],
            lambda key: column(out, "blocks", key).reshape(temperatures.shape)[:, ~is_read],
        ),
        ("powers", powers, lambda key: np.column_stack([column(out, n, key) for n in names])),
    ]:
        errors = of("mean") - true
        stated, checked = (
            (np.abs(errors) < 1.96 * of(key)).mean() for key in ("std", "checked_std")
        )
        print(
            f"  {what}: {np.sqrt(np.mean(errors**2)):.2f} RMS; "
            f"{stated:.0%} covered, and {checked:.0%} by the checked intervals"
        )
    print(f"  passed: {summary['checks']['passed']}, with {len(summary['warnings'])} warnings")


def doubted(folder: Path) -> None:
    inverse(folder, "typical")


def mosfet(folder: Path) -> None:
    """A junction's cooling curve over six decades, from a transient tester."""
    for suffix in (".csv", ".yaml"):
        path = Path(shutil.copy(HOTSPOT.with_name(f"mosfet_cooling{suffix}"), folder))
    config = YAML(typ="safe").load(path)
    path.write_text(yaml_text(config | {"time": {"step": "auto"}}))
    _, summary = command("run", path)
    residual = summary["misfit"]["residuals"]["ratio"] * config["sensors"]["noise_std"]
    print(f"  fitted to {residual:.3f} K RMS")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (steady, transient, stack, inverse, doubted, mosfet)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", choices=list(jobs))
    for chosen in parser.parse_args().jobs or jobs:
        print(chosen, flush=True)
        with tempfile.TemporaryDirectory() as temporary:
            jobs[chosen](Path(temporary))

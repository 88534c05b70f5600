"""Whole runs of `configs/cpu_power.yaml` on long records, and of a large 3-D part.

Usage: long_records.py [simulation] [growth] [million] [solid]; all by default. On one core they
take about 2 minutes, 20 seconds, 3 minutes and 2 minutes. Prints a Markdown table.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from processes import ROOT, goalbayes, measure

CPU_POWER = ROOT / "configs" / "cpu_power.yaml"
STEP = 0.05  # that of the config
SCRIPT = Path(__file__).resolve()


def logged(folder, rows):
    """Overrides for a file of so many synthetic readings, which is written in another process."""
    path = folder / f"{rows}.csv"
    if not path.exists():
        measure([sys.executable, SCRIPT, "--write", path, rows], folder)
    return [f"time.end={rows * STEP}", f"data.file={path}"]


def write_readings(path, rows):
    from mpi4py import MPI

    from goalbayes.case.loading import load_case
    from goalbayes.case.synthetic import synthesise
    from goalbayes.config import load_config
    from goalbayes.io.tables import write_table

    config = load_config(CPU_POWER, [f"time.end={int(rows) * STEP}", "mesh.refine=2"]).config
    case = load_case(config, MPI.COMM_WORLD, need_readings=True)
    readings = synthesise(case, seed=1, refine=1).readings.round(4)
    columns = dict(zip(case.inputs.sensors.names, readings.T, strict=True))
    write_table(path, {"time": case.inputs.times, **columns})


def step_through(solver_name, rows):
    """One forward simulation: assemble, factor and step. Prints its seconds."""
    from forward_simulation import ARRAY_SOLVERS
    from mpi4py import MPI

    from goalbayes.case.loading import load_case
    from goalbayes.config import load_config

    config = load_config(CPU_POWER, ["mesh.refine=6"]).config
    case = load_case(config, MPI.COMM_WORLD, need_readings=False)
    started = time.perf_counter()
    system, scheme = case.system, case.scheme
    solve = ARRAY_SOLVERS[solver_name](system, scheme.shift).solve
    load = scheme.shift * system.loads.at(0.0)
    state = np.zeros_like(load)
    for _ in range(int(rows)):
        state = scheme.advance(lambda x, _: solve(system.mass @ x + load), state)
    print(time.perf_counter() - started)


def simulation(folder):
    rows, fine = 10_000, "mesh.refine=6"
    ours = goalbayes(folder, "run", CPU_POWER, overrides=[fine, *logged(folder, rows)])
    synthetic = goalbayes(folder, "run", CPU_POWER, overrides=[fine, f"time.end={rows * STEP}"])
    yield "`run`, 29,161 nodes, 10,000 readings from a file", ours
    yield "The same with synthetic readings from 115,921 nodes", synthetic
    for name, label in ("scipy", "SciPy's symmetric LU"), ("goalbayes", "our own factorisation"):
        seconds = float(measure([sys.executable, SCRIPT, "--step", name, rows], folder).output)
        shares = f"{ours.whole / seconds:.3f} and {synthetic.whole / seconds:.3f}"
        yield f"One forward simulation with {label}", f"{seconds:.3g} s; the runs take {shares}"


def growth(folder, counts=(10_000, 100_000)):
    for rows in counts:
        overrides = ["mesh.refine=2", *logged(folder, rows)]
        run = goalbayes(folder, "run", CPU_POWER, overrides=overrides, repeats=1)
        yield f"`run`, 3,321 nodes, {rows:,} readings", run


def million(folder):
    yield from growth(folder, [1_000_000])


def solid(folder):
    """The same layers, 20 mm deep, with a grid of 6 × 5 heaters under as many sensors."""
    from ruamel.yaml import YAML

    config = YAML(typ="safe").load(CPU_POWER)
    del config["mesh"]["thickness"]
    config["mesh"] |= {"cells": 70, "depth": 0.02, "depth_cells": 70}
    power = {"mean": 2.0, "std": 1.0, "correlation_time": 2.0}
    config["heaters"] = {
        f"core{i}{j}": {
            "region": "cpu",
            "within": {"x": [0.001 + 0.003 * i, 0.003 + 0.003 * i]}
            | {"z": [0.001 + 0.004 * j, 0.003 + 0.004 * j]},
            "power": power,
        }
        for i in range(6)
        for j in range(5)
    }
    grid = {"x": [0.002, 0.017, 6], "y": [0.002, 0.002, 1], "z": [0.002, 0.018, 5]}
    config["sensors"]["grid"] = grid
    config["prior"] = {"mean": "steady", "std": 1.0, "correlation_length": 0.004}
    config["goals"]["ahead"]["points"] = {"centre": [0.01, 0.0, 0.01]}
    config["data"] = {"synthetic": {"seed": 1, "refine": 1}}
    (folder / "solid.yaml").write_text(json.dumps(config))
    run = goalbayes(folder, "run", folder / "solid.yaml", repeats=1)
    nodes, states = run.summary["sizes"]["parameters"], run.summary["reduced_model"]["states"]
    yield f"3-D, {nodes:,} nodes, 30 heaters, 30 sensors, 200 readings ({states} states)", run


SECTIONS = {section.__name__: section for section in (simulation, growth, million, solid)}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_readings(*sys.argv[2:])
    elif sys.argv[1:2] == ["--step"]:
        step_through(*sys.argv[2:])
    else:
        print("| Case | Measured |\n| --- | --- |")
        with tempfile.TemporaryDirectory() as scratch:
            for name in sys.argv[1:] or SECTIONS:
                for label, measured in SECTIONS[name](Path(scratch)):
                    print(f"| {label} | {measured} |", flush=True)

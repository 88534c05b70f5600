"""Whole runs of `configs/cpu_power.yaml` on long records, and of a large 3-D part.

Usage: long_records.py [simulation] [stepping] [growth] [million] [solid]; all by default. On one
core they take about 4 minutes, 2 minutes, 20 seconds, 3 minutes and 2 minutes. Prints a table.
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from processes import ROOT, goalbayes, measure

CPU_POWER = ROOT / "configs" / "cpu_power.yaml"
STEP = 0.05  # that of the config
ROWS, FINE = 10_000, "mesh.refine=6"
TURN = 60  # seconds
SCRIPT = Path(__file__).resolve()


def logged(folder, rows, kind="regular"):
    """Overrides for a file of so many synthetic readings, which is written in another process."""
    path = folder / f"{rows}_{kind}.csv"
    if not path.exists():
        measure([sys.executable, SCRIPT, "--write", path, rows, kind], folder)
    return [f"time.end={rows * STEP}", f"data.file={path}"]


def write_readings(path, rows, kind):
    """A `jittered` clock is off by up to 0.4 steps. In a `misfit`, two sensors also wander."""
    from mpi4py import MPI

    from goalbayes.case.loading import load_case
    from goalbayes.case.synthetic import synthesise
    from goalbayes.config import load_config
    from goalbayes.io.tables import write_table

    config = load_config(CPU_POWER, [f"time.end={int(rows) * STEP}", "mesh.refine=2"]).config
    case = load_case(config, MPI.COMM_WORLD, need_readings=True)
    if kind != "regular":
        times = case.inputs.times - STEP * np.random.default_rng(0).uniform(-0.4, 0.4, int(rows))
        case = replace(case, inputs=replace(case.inputs, times=np.minimum(times, int(rows) * STEP)))
    readings = synthesise(case, seed=1, refine=1).readings.round(4)
    if kind == "misfit":
        readings[:, [2, 5]] += [0.6, 0.4] * np.sin(np.outer(case.inputs.times, [1 / 40, 1 / 25]))
    columns = dict(zip(case.inputs.sensors.names, readings.T, strict=True))
    write_table(path, {"time": case.inputs.times, **columns})


def step_through(solver_name, rows):
    """One forward simulation: assemble, factor and step. Prints its start and its end."""
    from forward_simulation import ARRAY_SOLVERS
    from mpi4py import MPI

    from goalbayes.case.loading import load_case
    from goalbayes.config import load_config

    config = load_config(CPU_POWER, [FINE]).config
    case = load_case(config, MPI.COMM_WORLD, need_readings=False)
    started = time.perf_counter()
    system, scheme = case.system, case.scheme
    solve = ARRAY_SOLVERS[solver_name](system, scheme.shift).solve
    load = scheme.shift * system.loads.at(0.0)
    state = np.zeros_like(load)
    for _ in range(int(rows)):
        state = scheme.advance(lambda x, _: solve(system.mass @ x + load), state)
    print(started, time.perf_counter())


def simulation(folder):
    """SciPy's one long run takes turns with ours, since a machine's speed drifts."""
    runs = {"regular": [], "jittered": [], "misfit": []}
    files = {kind: [FINE, *logged(folder, ROWS, kind)] for kind in runs}

    def ours():
        for kind, found in runs.items():
            found.append(goalbayes(folder, "run", CPU_POWER, overrides=files[kind], repeats=1))

    peer = measure([sys.executable, SCRIPT, "--step", "scipy", ROWS], folder, turns=(TURN, ours))
    seconds = peer.running(*map(float, peer.output.split()))
    yield "One forward simulation with SciPy's symmetric LU", f"{seconds:.3g} s"
    for kind, found in runs.items():
        times, warnings = [run.whole for run in found], len(found[0].summary["warnings"])
        each = f"{', '.join(f'{time:.3g}' for time in times)} s, {found[0].memory:.2g} GB"
        ratio = f"{seconds / np.mean(times):.3g} times less; {warnings} warnings"
        yield f"`run`, 29,161 nodes, 10,000 readings from a file: {kind}", f"{each}; {ratio}"


def stepping(folder):
    synthetic = goalbayes(folder, "run", CPU_POWER, overrides=[FINE, f"time.end={ROWS * STEP}"])
    yield "`run` with synthetic readings from 115,921 nodes", synthetic
    own = measure([sys.executable, SCRIPT, "--step", "goalbayes", ROWS], folder)
    seconds = own.running(*map(float, own.output.split()))
    yield "One forward simulation with our own factorisation", f"{seconds:.3g} s"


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


SECTIONS = {section.__name__: section for section in (simulation, stepping, growth, million, solid)}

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

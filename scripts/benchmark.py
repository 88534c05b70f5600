"""Measure every performance figure in the docs, with the peers in the same run.

Run it with the Python of goalbayes on an idle Linux machine. docs/performance.md has the method.
"""

import argparse
import json
import math
import re
import shutil
import subprocess
import sys
import tempfile
import timeit
from functools import cache
from pathlib import Path

import numpy as np
from benchmarks.processes import REFERENCE, ROOT, goalbayes, measure
from benchmarks.scaling_plot import draw_scaling
from threadpoolctl import threadpool_limits

from goalbayes import load_model
from goalbayes.config import load_config

PEERS = ROOT / "scripts" / "benchmarks"
DATA = ROOT / "tests" / "data" / "reference"


def row(label, measured, value=None, *, least=None, most=None, unit=""):
    target = f"≥ {least}{unit}" if least else f"≤ {most}{unit}" if most else ""
    missed = (least and value < least) or (most and value > most)
    result = "" if value is None else f"{value:.3g}{unit}" + (" **missed**" if missed else "")
    return f"| {label} | {measured} | {result} | {target} |"


def grid(across, up):
    return f"sensors.grid={{x: [0.002, 0.018, {across}], y: [0.007, 0.032, {up}]}}"


def peer_case(refine):
    """The reference config as plain numbers, for a Python that has no goalbayes."""
    config = load_config(REFERENCE, []).config
    mesh, layers = config.mesh, config.mesh.layers
    edges = np.cumsum([0.0, *(layer.height for layer in layers)])
    counts = np.cumsum([0, *(layer.cells * refine for layer in layers)])
    materials = [config.materials[layer.name] for layer in layers]
    return {
        "x": np.linspace(0, mesh.width, mesh.cells * refine + 1).tolist(),
        "y": np.interp(np.arange(counts[-1] + 1), counts, edges).tolist(),
        "tops": edges[1:].tolist(),
        "conductivity": [material.conductivity for material in materials],
        "capacity": [material.conductivity / material.diffusivity for material in materials],
        "convection": config.boundaries[0].convection.coefficient,
        "step": config.time.step,
        "steps": round(config.time.end / config.time.step),
        "noise": config.sensors.noise_std,
        "gamma": config.prior.gamma,
        "kappa": math.sqrt(8) / config.prior.correlation_length,
        "sensors": [list(point) for point in config.sensors.named_points().values()],
    }


class Benchmark:
    """Each section yields rows of the table."""

    SECTIONS = ("hippylib", "simulations", "size", "ranks", "modes", "readings", "sensors")
    SECTIONS += ("sink", "sweeps", "run", "study", "online", "place")

    def __init__(self, scratch, out, peer_python):
        self.scratch, self.out, self.peer_python, self.peer_times = scratch, out, peer_python, {}
        self.build = cache(self._build)

    def _build(self, refine, *overrides, config=REFERENCE, **options):
        overrides = f"mesh.refine={refine}", *overrides
        return goalbayes(self.scratch, "build", config, overrides=overrides, **options)

    def forward(self, refine):
        """The fastest solver's name and seconds, for a whole simulation and for its steps alone."""
        command = (
            sys.executable,
            PEERS / "forward_simulation.py",
            REFERENCE,
            f"mesh.refine={refine}",
        )
        times = json.loads(measure(command, self.scratch).output)
        return [min(((n, t[i]) for n, t in times.items()), key=lambda x: x[1]) for i in (0, 1)]

    def hippylib(self):
        if subprocess.run([self.peer_python, "-c", "import dolfin, hippylib"]).returncode:
            yield row("hIPPYlib", "not installed, so not measured")
            return
        expected = json.loads((DATA / "expected.json").read_text())["parameter_eigenvalues"]
        for refine in (1, 2, 4):
            command = self.peer_python, PEERS / "hippylib_solve.py"
            process = measure(command, self.scratch, stdin=json.dumps(peer_case(refine)))
            peer, ours = json.loads(process.output.splitlines()[-1]), self.build(refine)
            if refine == 1:  # the peer must solve the same problem
                np.testing.assert_allclose(peer["eigenvalues"], expected, rtol=1e-3)
            size = ours.summary["sizes"]["parameters"]
            self.peer_times[size] = seconds = peer["solve"]
            both = f"hIPPYlib: solve {seconds:.3g} s, {process}; ours: {ours}"
            label, least = f"Solve against hIPPYlib, n = {size:,}", 60 if refine == 4 else 20
            yield row(label, both, seconds / ours.solve, least=least, unit="×")
        label = "Our whole `build` against hIPPYlib's solve, at that size"
        yield row(label, "as above", seconds / ours.whole, least=20, unit="×")

    def simulations(self):
        (solver, seconds), ours = self.forward(10)[0], self.build(10)
        both = f"simulation {seconds:.3g} s (fastest solver: {solver}); ours: {ours}"
        yield row("Solve in forward simulations, refine 10", both, ours.solve / seconds, most=4)

    def size(self):
        runs = [self.build(refine) for refine in (1, 2, 4, 10, 21)]
        draw_scaling(self.out / "scaling.png", runs, self.peer_times)
        sizes = [run.summary["sizes"]["parameters"] for run in runs]
        yield row(f"`build` at n = {sizes[-1]:,}", runs[-1], runs[-1].memory, most=8, unit=" GB")
        for name in ("solve", "whole", "memory"):
            growth = math.log(getattr(runs[-1], name) / getattr(runs[2], name))
            label = {"solve": "solve time", "whole": "process time", "memory": "memory"}[name]
            power = growth / math.log(sizes[-1] / sizes[2])
            yield row(f"Power of n in the {label}", f"from n = {sizes[2]:,} up", power)

    def ranks(self):
        one, two = self.build(10), self.build(10, ranks=2)
        yield row("2 ranks against 1, refine 10", two, one.solve / two.solve, least=1.5, unit="×")
        shared = self.build(10, "solver.group_size=1", ranks=2)
        yield row("The same with a factor on each rank", shared, one.solve / shared.solve, unit="×")
        for ranks in (2, 4):
            split = self.build(10, f"solver.group_size={ranks}", ranks=ranks) if ranks > 2 else two
            label = f"Memory per rank, mesh split over {ranks}, against 1 rank"
            yield row(label, f"{split.memory:.2g} GB", split.memory / one.memory, unit="×")

    def modes(self):
        own = self.build(4)
        for solver in ("mumps", "iterative"):
            other = self.build(4, f"solver.linear_solver={solver}")
            label = f"`linear_solver: {solver}` against the default, refine 4"
            yield row(label, other, other.solve / own.solve, unit="× as long")
        overrides = "mesh.refine=2", "solver.linear_solver=iterative", "solver.samples=2"
        options = {"ranks": 2, "repeats": 1, "environment": {"PETSC_OPTIONS": "-log_view"}}
        log = goalbayes(self.scratch, "build", REFERENCE, overrides=overrides, **options).output
        messages = float(re.search(r"^KSPSolve(?: +\S+){6} +(\S+)", log, re.M)[1])
        solves, cycles, *products = (
            float(re.search(rf"^{event} +(\d+)", log, re.M)[1])
            for event in ("KSPSolve", "PCApply", "VecTDot", "VecNorm")
        )
        reductions = sum(products)
        counts = f"{cycles / solves:.0f} iterations, {reductions / solves:.0f} reductions, "
        counts += f"{messages / solves / 2:.0f} messages from each rank"
        yield row("One solve by CG with GAMG, refine 2, 2 ranks", counts)

    def readings(self):
        for refine in (1, 4):
            for how in ("time.end=5", "time.step=5e-6"):
                # In turns, since the machine's speed drifts by more than the margin here.
                pairs = [
                    [self._build(refine, *o, repeats=1) for o in ([], [how])] for _ in range(7)
                ]
                short, long = sorted(pairs, key=lambda pair: pair[1].solve / pair[0].solve)[3]
                label = f"10,000 readings against 100, `{how}`, refine {refine}"
                both = f"{long}; with 100: solve {short.solve:.3g} s"
                yield row(label, both, long.solve / short.solve, most=3, unit="×")

    def sensors(self):
        for across, up in ((10, 10), (15, 20)):
            many = self.build(4, grid(across, up))
            label = f"{across * up} sensors against 30, refine 4"
            yield row(label, many, many.solve / self.build(4).solve, unit="× as long")

    def sink(self):
        run = self.build(4, config=ROOT / "configs" / "finned_sink.yaml")
        label = f"3-D finned sink, n = {run.summary['sizes']['parameters']:,}"
        yield row(label, run, run.memory, most=12, unit=" GB")

    def sweeps(self):
        run = self.build(1, "solver.method=matrix-free")
        yield row("Sweeps of the matrix-free route", run, run.summary["counts"]["sweeps"], most=700)

    def run(self):
        overrides = "mesh.refine=10", "data.synthetic.refine=1"
        run = goalbayes(self.scratch, "run", REFERENCE, overrides=overrides)
        ratio = run.whole / self.build(10).whole
        yield row("Whole `run` against whole `build`, refine 10", run, ratio, most=2, unit="×")

    def study(self):
        run = goalbayes(self.scratch, "study", REFERENCE, repeats=1)
        yield row("`study`, time", run, run.whole, most=180, unit=" s")
        yield row("`study`, memory", "as above", run.memory, most=2, unit=" GB")

    def online(self):
        goalbayes(self.scratch, "build", REFERENCE, repeats=1)
        path = shutil.copy(self.scratch / "out" / "model.npz", self.scratch)
        model = load_model(path)
        record = np.loadtxt(DATA / "readings.csv", delimiter=",", skiprows=1)[:, 1:]
        with threadpool_limits(1):
            seconds = np.median(timeit.repeat(lambda: model.mean(record), number=1000)) / 1000
        yield row(
            "`Model.mean`, one record", "median of 5 × 1,000", seconds * 1e6, most=100, unit=" µs"
        )
        solver, sweep = self.forward(1)[1]
        measured = f"sweep {1e3 * sweep:.3g} ms (fastest solver: {solver})"
        yield row("That against one forward sweep", measured, sweep / seconds, least=100, unit="×")
        run = goalbayes(self.scratch, "infer", path, DATA / "readings.csv")
        yield row("Whole `infer`", run, run.whole, most=1, unit=" s")

    def place(self):
        options = {"overrides": [grid(10, 20)], "repeats": 1}
        run = goalbayes(self.scratch, "place", REFERENCE, "--count", 10, **options)
        yield row("`place`, 10 of 200", run, run.whole, most=60, unit=" s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"default: {' '.join(Benchmark.SECTIONS)}")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    parser.add_argument("--peer-python", default="/usr/bin/python3", help="has hIPPYlib")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(Benchmark.SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    lines = ["| Case | Measured | Result | Target |", "| --- | --- | --- | --- |"]
    print(*lines, sep="\n")
    with tempfile.TemporaryDirectory(dir=arguments.out.resolve()) as scratch:
        goalbayes(Path(scratch), "build", REFERENCE, repeats=1)  # so that compiling is not timed
        benchmark = Benchmark(Path(scratch), arguments.out, arguments.peer_python)
        for section in arguments.sections or Benchmark.SECTIONS:
            for line in getattr(benchmark, section)():
                print(line, flush=True)
                lines.append(line)
                (arguments.out / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()

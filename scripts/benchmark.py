"""Measure the figures of docs/performance.md and docs/clusters.md, with the peers in the same run.

Run it with the Python of goalbayes on an idle Linux machine. docs/performance.md installs the peer.

- A rank is held to one core, with one BLAS thread. Compiled forms and bytecode are cached
  beforehand, for the peer too.
- A machine's speed drifts, so the two sides of a ratio run in turns. The result is the median of
  some pairs, with their range.
- hIPPYlib runs once, and is stopped about 15 times for a run of ours. Its pauses do not count. Its
  timer covers assembly, factorisation and the eigenpairs, with 20 extra vectors, and its
  eigenvalues are checked against the dense reference.
- A forward simulation assembles, factors and takes 100 steps, with the fastest solver of
  benchmarks/forward_simulation.py. A sweep is its steps alone.
"""

import argparse
import json
import math
import shutil
import subprocess
import sys
import tempfile
import timeit
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
from benchmarks.processes import REFERENCE, ROOT, goalbayes, in_pairs, measure
from benchmarks.scaling_plot import draw_scaling
from threadpoolctl import threadpool_limits

from goalbayes import load_model
from goalbayes.config import load_config

PEERS = ROOT / "scripts" / "benchmarks"
DATA = ROOT / "tests" / "data" / "reference"
SINK = ROOT / "configs" / "finned_sink.yaml"

# About how many seconds each section takes with one pair, and whether more pairs multiply that.
SECTIONS = {
    "cliffs": (65, True),
    "hippylib": (330, False),
    "sink": (70, True),
    "million": (75, False),
    "figures": (55, False),
    "memory": (240, False),
    "ranks": (35, True),
    "size": (25, False),
    "simulations": (50, False),
    "solvers": (15, True),
    "readings": (20, True),
    "multigrid": (20, False),
    "commands": (60, False),
    "part": (1400, False),
}
ONLY_BY_NAME = ("part",)
PEER_TURN = 0.8  # seconds at refine 1; they grow with the number of nodes
QUICK_PAIRS = 5  # for runs of a second or two


def row(label, result, measured=""):
    return f"| {label} | {result} | {measured} |"


def ratio_row(label, ratio):
    return row(label, ratio, f"{ratio.numerator}; against {ratio.denominator}")


def nodes(run):
    return run.summary["sizes"]["parameters"]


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
    """Each of SECTIONS is a method that yields rows of the table."""

    def __init__(self, scratch, arguments):
        self.scratch, self.out, self.pairs = scratch, arguments.out, arguments.pairs
        self.peer_python, self.baseline = arguments.peer_python, arguments.baseline
        self.peer_refines, self.peer_times = arguments.peer_refine, {}
        self.typical_build = cache(partial(self.once, "build", repeats=5))

    def once(self, command, refine, *overrides, config=REFERENCE, repeats=1, **options):
        overrides = f"mesh.refine={refine}", *overrides
        options |= {"overrides": overrides, "repeats": repeats}
        return goalbayes(self.scratch, command, config, **options)

    def builder(self, refine, *overrides, **options):
        """A function that runs one `build`."""
        return partial(self.once, "build", refine, *overrides, **options)

    def forward(self, refine):
        """The fastest solver's name and seconds, for a whole simulation and for its steps alone."""
        script = PEERS / "forward_simulation.py"
        command = sys.executable, script, REFERENCE, f"mesh.refine={refine}"
        times = json.loads(measure(command, self.scratch).output)
        whole = min(times, key=lambda name: times[name][0])
        steps = min(times, key=lambda name: times[name][1])
        return (whole, times[whole][0]), (steps, times[steps][1])

    def cliffs(self):
        """Whole builds one step away from the reference case."""
        steps_away = {
            "A region goal at `goal.time: 0.002`": "goal.time=0.002",
            "300 sensors": grid(15, 20),
            "`linear_solver: iterative`": "solver.linear_solver=iterative",
        }
        for label, override in steps_away.items():
            ratio = in_pairs(self.builder(4, override), self.builder(4), self.pairs)
            yield ratio_row(f"{label}: `build` against the plain one, refine 4", ratio)
        ratio = in_pairs(self.builder(2), self.builder(4), self.pairs)
        yield ratio_row("`build` at refine 2, which also serves other times, against 4", ratio)

    def hippylib(self):
        """The solve against the peer's. Its one long run takes turns with a dozen of ours."""
        if subprocess.run([self.peer_python, "-c", "import dolfin, hippylib"]).returncode:
            yield row("hIPPYlib", "not installed, so not measured")
            return
        for refine in self.peer_refines:
            yield from self.against_peer(refine)

    def against_peer(self, refine):
        runs = {1: [], 2: []}

        def ours():
            for ranks, found in runs.items():
                found.append(self.once("build", refine, ranks=ranks))

        command = self.peer_python, PEERS / "hippylib_solve.py"
        case, turns = json.dumps(peer_case(refine)), (PEER_TURN * refine**2, ours)
        process = measure(command, self.scratch, stdin=case, turns=turns)
        answer = json.loads(process.output.splitlines()[-1])
        if refine == 1:  # the peer must solve the same problem
            expected = json.loads((DATA / "expected.json").read_text())["parameter_eigenvalues"]
            np.testing.assert_allclose(answer["eigenvalues"], expected, rtol=1e-3)
        seconds, size = process.running(*answer["span"]), nodes(runs[1][0])
        self.peer_times[size] = seconds
        for ranks, name in ((1, "one core"), (2, "two ranks")):
            # The peer's time sums the machine's fast and slow spells, so ours is a mean too.
            solves = np.array([run.solve for run in runs[ranks]])
            spread = f"{seconds / solves.max():.3g} to {seconds / solves.min():.3g}"
            yield row(
                f"hIPPYlib's solve against ours on {name}, n = {size:,}",
                f"{seconds / solves.mean():.3g}× ({spread})",
                f"hIPPYlib: solve {seconds:.3g} s, {process}; "
                f"ours: {solves.mean():.3g} s on average in {len(solves)} runs",
            )
            whole = np.mean([run.whole for run in runs[ranks]])
            yield row(
                f"The whole processes, on {name}", f"{process.whole / whole:.3g}×", f"{whole:.3g} s"
            )

    def sink(self):
        """The 3-D part, and with --baseline the same by another version."""
        ours, label = self.builder(4, config=SINK), "The finned sink at 108,507 nodes"
        if not self.baseline:
            run = ours()
            yield row(label, f"{run.whole:.3g} s", run)
            return
        environment = {
            "PYTHONPATH": str(self.baseline.resolve()),
            "PYTHONPYCACHEPREFIX": str(self.scratch / "bytecode"),  # the checkout stays as it is
        }
        other = {"config": SINK, "environment": environment}
        self.once("build", 1, **other)  # so that compiling is not timed
        ratio = in_pairs(ours, self.builder(4, **other), self.pairs)
        yield ratio_row(f"{label}: `build` against the baseline's", ratio)

    def million(self):
        """The memory of a large 2-D build."""
        run = self.typical_build(21)
        yield row(f"`build` at n = {nodes(run):,}", f"{run.memory:.3g} GB", run)

    def figures(self):
        """What a run adds to a build where its figures take most of the time."""
        for choice in ("auto", "never"):
            setting = f"solver.any_times={choice}"
            run, build = partial(self.once, "run", 1, setting), self.builder(1, setting)
            ratio = in_pairs(run, build, QUICK_PAIRS)
            yield ratio_row(f"`run` against `build`, refine 1, `{setting}`", ratio)

    def memory(self):
        """The largest rank of a whole run. Four ranks may share cores, so they are not timed."""
        for region, ranks in product(("cpu", "[cpu, silicone, sink]"), (1, 2, 4)):
            overrides = f"goal.region={region}", f"solver.group_size={ranks}"
            run = self.once("run", 10, "data.synthetic.refine=1", *overrides, ranks=ranks)
            label = f"Largest of {ranks} rank(s) in `run`, refine 10, for the region {region}"
            yield row(label, f"{run.memory:.3g} GB")

    def ranks(self):
        """Two ranks, with the mesh split and with the vectors shared out."""
        for label, size in (("split mesh", 2), ("a factor on each", 1)):
            two = self.builder(10, f"solver.group_size={size}", ranks=2)
            ratio = in_pairs(self.builder(10), two, self.pairs, "solve")
            yield ratio_row(f"The solve on 1 rank against 2 ({label}), refine 10", ratio)

    def size(self):
        """The plot of time and memory. It shares its largest build with `million`."""
        runs = [self.typical_build(refine) for refine in (1, 2, 4, 10, 21)]
        draw_scaling(self.out / "scaling.png", runs, self.peer_times)
        for run in runs:
            yield row(f"`build` at n = {nodes(run):,}", f"{run.whole:.3g} s", run)
        small, large = runs[2], runs[-1]
        for figure, name in (
            ("solve", "solve time"),
            ("whole", "whole time"),
            ("memory", "memory"),
        ):
            growth = math.log(getattr(large, figure) / getattr(small, figure))
            power = growth / math.log(nodes(large) / nodes(small))
            yield row(f"Power of n in the {name}", f"{power:.3g}", f"from n = {nodes(small):,} up")

    def simulations(self):
        """The solve in forward simulations."""
        (solver, seconds), _ = self.forward(10)
        ours = self.typical_build(10)
        both = f"simulation {seconds:.3g} s (fastest solver: {solver}); ours: {ours}"
        yield row(
            "The solve in forward simulations, refine 10", f"{ours.solve / seconds:.3g}", both
        )

    def solvers(self):
        """MUMPS against our own factorisation."""
        mumps = self.builder(4, "solver.linear_solver=mumps")
        ratio = in_pairs(mumps, self.builder(4), self.pairs, "solve")
        yield ratio_row("`linear_solver: mumps`: the solve against the plain one, refine 4", ratio)

    def readings(self):
        """A hundred times more readings."""
        for how in ("time.end=5", "time.step=5e-6"):
            ratio = in_pairs(self.builder(4, how), self.builder(4), self.pairs, "solve")
            yield ratio_row(f"The solve for 10,000 readings against 100, `{how}`, refine 4", ratio)

    def multigrid(self):
        """The counts and the cost on which the projection for clusters rests."""
        for config, refine in ((REFERENCE, 4), (REFERENCE, 10), (SINK, 4)):
            command = sys.executable, PEERS / "multigrid_solve.py", config, f"mesh.refine={refine}"
            found = json.loads(measure(command, self.scratch).output)
            yield row(
                f"One solve by multigrid, {config.stem} at n = {found['nodes']:,}",
                f"{1e6 * found['seconds'] / found['nodes']:.2g} µs for each node",
                f"{found['iterations']} iterations on {found['levels']} levels",
            )

    def commands(self):
        """The other commands, and the online stage."""
        run = self.once("build", 1, "solver.method=matrix-free")
        yield row("Sweeps of the matrix-free route", run.summary["counts"]["sweeps"], run)
        run = self.once("study", 1)
        yield row("`study`", f"{run.whole:.3g} s", run)
        options = {"overrides": [grid(10, 20)], "repeats": 1}
        run = goalbayes(self.scratch, "place", REFERENCE, "--count", 10, **options)
        yield row("`place`, 10 of 200", f"{run.whole:.3g} s", run)

        self.once("build", 1)
        path = shutil.copy(self.scratch / "out" / "model.npz", self.scratch)
        run = goalbayes(self.scratch, "infer", path, DATA / "readings.csv")
        yield row("`infer`", f"{run.whole:.3g} s", run)
        model = load_model(path)
        record = np.loadtxt(DATA / "readings.csv", delimiter=",", skiprows=1)[:, 1:]
        with threadpool_limits(1):
            seconds = np.median(timeit.repeat(lambda: model.mean(record), number=1000)) / 1000
        _, (solver, sweep) = self.forward(1)
        against = f"one forward sweep takes {1e3 * sweep:.3g} ms (fastest solver: {solver})"
        yield row("`Model.mean`, one record", f"{1e6 * seconds:.3g} µs", against)

    def part(self):
        """A 3-D part of over a million nodes, with its CPU as the goal."""
        run = self.once("build", 9, config=SINK)
        solver = run.summary["parallel"]["linear_solver"]
        label = f"The finned sink at {nodes(run):,} nodes, by {solver}"
        yield row(label, f"{run.whole:.3g} s", run)


def parse_arguments():
    lines = ["sections, with about the seconds that each takes (* for each pair):"]
    for name, (seconds, by_pairs) in SECTIONS.items():
        mark = "*" if by_pairs else " "
        lines.append(f"  {name:12}{seconds:4}{mark} {getattr(Benchmark, name).__doc__}")
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(lines),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", help=f"default: all but {', '.join(ONLY_BY_NAME)}")
    parser.add_argument("--pairs", type=int, default=3, help="of runs for each ratio; default: 3")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    parser.add_argument("--baseline", type=Path, help="a checkout of another version, for `sink`")
    parser.add_argument("--peer-python", default="/usr/bin/python3", help="it has hIPPYlib")
    parser.add_argument("--peer-refine", type=int, nargs="+", default=[1, 4], help="default: 1 4")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    if arguments.pairs < 1:
        parser.error("--pairs must be 1 or more")
    return arguments


def main():
    arguments = parse_arguments()
    arguments.out.mkdir(parents=True, exist_ok=True)
    lines = ["| Case | Result | Runs |", "| --- | --- | --- |"]
    print(*lines, sep="\n")
    with tempfile.TemporaryDirectory(dir=arguments.out.resolve()) as scratch:
        benchmark = Benchmark(Path(scratch), arguments)
        benchmark.once("run", 1)  # so that compiling is not timed
        for section in arguments.sections or [s for s in SECTIONS if s not in ONLY_BY_NAME]:
            for line in getattr(benchmark, section)():
                print(line, flush=True)
                lines.append(line)
                (arguments.out / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()

"""Nonlinear heat: its speed against `simulate`, and how often its intervals hold.

    python scripts/benchmarks/nonlinear.py [--only quench block tracker coverage] [--rigs 100]

Times are processor seconds on one thread.
"""

import argparse
import resource
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

import goalbayes

QUENCH = Path(__file__).parents[2] / "configs" / "quench.yaml"
CURVE = "boundaries[1].convection.coefficient"
STEEL = {
    "conductivity": {"temperatures": [300, 700, 1100], "values": [15, 21, 27]},
    "density": 7900,
    "specific_heat": {"temperatures": [300, 700, 1100], "values": [480, 570, 630]},
}


def timed(function, *arguments, **options):
    """The processor seconds of a call, and its result."""
    started = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - started, result


def written(folder: Path, times, sensors, readings) -> str:
    """The path of a new table with these readings."""
    table, header = np.column_stack([times, readings]), ",".join(["time", *sensors])
    np.savetxt(folder / "log.csv", table, delimiter=",", header=header, comments="")
    return str(folder / "log.csv")


def quench(folder: Path, _: int) -> None:
    """`run`, and the same mode by least squares around `simulate`, with the same prior."""
    goalbayes.simulate(QUENCH, folder / "out")  # loads the stack and the compiled code
    record = goalbayes.run(QUENCH, write=False).predictions
    log = written(folder, record.times, record.sensors, record.readings)
    measured = [f"data={{file: {log}}}"]
    ours, result = timed(goalbayes.run, QUENCH, overrides=measured, write=False)
    whole, _ = timed(goalbayes.run, QUENCH, folder / "run", overrides=measured)
    iterations = result.summary["nonlinear"]["iterations"]
    print(f"run: {ours:.2f} s with the checks, {whole:.2f} s with the report; {iterations} steps")

    model = goalbayes.load_model(folder / "run" / "model.npz").reduced
    (prior,) = (unknown for unknown in model.unknowns if unknown.kind == "curve")
    knots, curve = prior.labels.coordinates[:, 0].tolist(), result.goals[prior.name]

    def table(white):
        return prior.factor_of * np.exp(prior.level + prior.std * prior.values @ white[1:])

    def residuals(white):
        values = f"{CURVE}={{temperatures: {knots}, values: {table(white).tolist()}}}"
        changes = [f"{CURVE}=1", values, f"prior.mean={850 + 2 * white[0]}", "goals=null"]
        found = goalbayes.simulate(QUENCH, folder / "out", overrides=changes)
        residuals.calls += 1
        return np.append((found.readings - record.readings)[:, 0] / record.noise_std, white)

    residuals.calls = 0
    theirs, fit = timed(least_squares, residuals, np.zeros(1 + prior.width), ftol=1e-6)
    median = curve.mean / np.sqrt(1 + (curve.std / curve.mean) ** 2)
    apart = np.abs((table(fit.x) - median) / curve.std).max()
    print(
        f"least_squares: {theirs:.1f} s in {residuals.calls} simulations, {theirs / ours:.0f} times"
    )
    print(f"the two modes are {apart:.2g} standard deviations apart")


def block(folder: Path, _: int) -> None:
    """A radiating block of 20,301 nodes, with an unknown film history and 1,000 rows."""
    times = np.arange(0.0, 1001.0, 10.0)
    film = 300 * np.exp(0.5 * np.sin(times / 70) + 0.3 * np.sin(times / 23))
    sensors = {"a": [0.05, 0.045], "b": [0.09, 0.04], "c": [0.02, 0.02], "d": [0.07, 0.01]}

    def config(coefficient, **others):
        faces = ["block.top", "block.right"]
        return {
            "mesh": {
                "width": 0.1,
                "cells": 200,
                "layers": [{"name": "block", "height": 0.05, "cells": 100}],
            },
            "materials": {"block": STEEL},
            "boundaries": [
                {"where": faces, "convection": {"coefficient": coefficient, "ambient": 300}},
                {"where": faces, "radiation": {"emissivity": 0.8, "ambient": 300}},
            ],
            "time": {"step": 1, "end": 1000},
            "sensors": {"noise_std": 0.3, "points": sensors},
            "prior": {"mean": 1100},
            "goals": {"corner": {"points": {"corner": [0.1, 0.05]}, "time": "all"}},
            **others,
        }

    series = {"times": times.tolist(), "values": film.tolist()}
    one, truth = timed(goalbayes.simulate, config(series), folder / "out")
    noise = 0.3 * np.random.default_rng(0).standard_normal(truth.readings.shape)
    data = {"file": written(folder, truth.times, truth.sensors, truth.readings + noise)}
    unknown = {"name": "film", "mean": 300, "std": 150, "correlation_time": 200}
    seconds, result = timed(goalbayes.run, config(unknown, data=data), folder / "run")
    corner, facts = result.goals["corner"], result.summary
    covered = np.mean(np.abs(corner.mean - truth.goals["corner"]) < 1.96 * corner.std)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"simulate: {one:.1f} s. run: {seconds:.1f} s, {seconds / one:.1f} times, {memory:.2f} GB"
    )
    print(facts["reduced_model"], facts["nonlinear"], facts["warnings"])
    print(f"the corner's intervals cover {covered:.0%}")


def tracker(folder: Path, _: int) -> None:
    """An update of the quench, with its boiling curve unknown, and with its film's history."""
    history = "{name: film, mean: 1000, std: 1000, correlation_time: 10}"
    record = goalbayes.run(QUENCH, write=False)
    rows, truth = record.predictions, record.goals["surface"].truth[:, 0]
    for label, changes in (("h(T)", []), ("h(t)", [f"{CURVE}=1", f"{CURVE}={history}"])):
        goalbayes.build(QUENCH, folder / "built", overrides=changes)
        live = goalbayes.load_model(folder / "built" / "model.npz").tracker()
        seconds, found = timed(list, map(live.update, rows.times, rows.readings))
        mean, std = np.array([each["surface"] for each in found])[:, :, 0].T
        covered, each = np.mean(np.abs(mean - truth) < 1.96 * std), 1e3 * seconds / len(found)
        print(f"{label}: {each:.2f} ms for an update; the surface's intervals cover {covered:.0%}")


def uncertain(name: str, mean: float, share: float, **others) -> dict:
    """A value of the config whose `std` is this `share` of its `mean`."""
    return {"name": name, "mean": mean, "std": share * mean, **others}


def rig(kind: str, seed: int) -> dict:
    """A config of this `kind`, whose size, sensors and truth depend on `seed`."""
    generator = np.random.default_rng([seed, 1])
    size, material, start, end = generator.uniform(0.008, 0.02), dict(STEEL), 1100, 120
    surface, ambient, others = "part.right", 300, {}
    boundaries = [{"where": surface, "radiation": {"emissivity": 0.8, "ambient": ambient}}]

    def film(coefficient):
        boundaries.append(
            {"where": surface, "convection": {"coefficient": coefficient, "ambient": ambient}}
        )

    if kind == "film history":
        film(uncertain("film", 800, 0.6, correlation_time=30))
    elif kind == "boiling curve":
        table = {"temperatures": [300, 600, 800, 1000, 1100], "values": [400, 700, 2500, 600, 400]}
        film({"name": "film", "mean": table, "relative_std": 0.4, "correlation_temperature": 200})
    elif kind == "furnace":
        start, end = 300, 400
        boundaries[0]["radiation"] = {
            "emissivity": uncertain("emissivity", 0.6, 0.15),
            "ambient": 1100,
        }
        boundaries.append({"where": "part.left", "temperature": 300})
        function = {"relative_std": 0.2, "correlation_temperature": 400}
        material["conductivity"] = {"name": "k", "mean": STEEL["conductivity"], **function}
    elif kind == "freezing":
        start, end, ambient, boundaries = 280, 6000, 255, []
        latent = {"value": uncertain("latent", 1.2e5, 0.2), "between": [271, 273]}
        material = {
            "conductivity": uncertain("k", 1.5, 0.2),
            "density": 1600,
            "specific_heat": 1300,
        }
        material["latent_heat"] = latent
        film(30)
    else:
        start, end = 300, 300
        feedback = {"per_kelvin": uncertain("per_kelvin", 0.004, 0.2), "reference": 350}
        power = uncertain("power", 3e4, 0.15, correlation_time=60)
        others["heaters"] = {"leak": {"region": "part", "power": power, "feedback": feedback}}
        film(uncertain("film", 800, 0.1))
    places = size * np.array([generator.uniform(0.1, 0.4), generator.uniform(0.6, 0.9)])
    return {
        "mesh": {"layers": [{"name": "part", "height": size, "cells": 12}]},
        "materials": {"part": material},
        "boundaries": boundaries,
        "time": {"step": end / 100, "end": end},
        "sensors": {"noise_std": 0.3, "points": {"deep": [places[0]], "near": [places[1]]}},
        "prior": {"mean": start, "mean_std": 1},
        "goals": {"surface": {"points": {"surface": [size]}, "time": "all"}},
        "data": {"synthetic": {"seed": seed, "refine": 1}},
        **others,
    }


def coverage(_: Path, rigs: int) -> None:
    """The share of the truths that lie in their 95% intervals. Each result counts as one."""
    kinds = ("film history", "boiling curve", "furnace", "freezing", "feedback")
    shares, warned = defaultdict(list), defaultdict(int)
    for seed in range(rigs):
        kind = kinds[seed % len(kinds)]
        result = goalbayes.run(rig(kind, seed), write=False)
        warned[kind] += bool(result.summary["warnings"])
        for name, goal in result.goals.items():
            shares[kind, name].append(np.mean(np.abs(goal.mean - goal.truth) < 1.96 * goal.std))
    for kind in kinds:
        own = (f"{name} {np.mean(each):.0%}" for (of, name), each in shares.items() if of == kind)
        print(f"{kind}: {', '.join(own)}; {warned[kind]} warned")
    print(f"all: {np.concatenate(list(shares.values())).mean():.1%}")


def main() -> None:
    """Print the figures of each part."""
    parts = {part.__name__: part for part in (quench, block, tracker, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--rigs", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.only:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            parts[name](Path(folder), arguments.rigs)


if __name__ == "__main__":
    main()

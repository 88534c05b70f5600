"""Uncertain materials from end to end: every kind, hard searches, saved models, and coverage."""

import json
import runpy
from copy import deepcopy

import numpy as np
import pytest
import yaml
from launching import ROOT, run_goalbayes

import goalbayes
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import Log
from goalbayes.online.reduced.smoothing import Smoothing


def uncertain(name, mean, std):
    return {"name": name, "mean": mean, "std": std}


def plate(values):
    """Every kind of property, with a fixed temperature, a process and an initial field."""
    layers = [{"name": name, "height": 0.005, "cells": 5} for name in ("low", "high")]
    return {
        "mesh": {"width": 0.02, "cells": 12, "layers": layers},
        "materials": {
            "low": {
                "conductivity": [30.0, values["ky"]],
                "density": values["rho"],
                "specific_heat": 800.0,
            },
            "high": {"conductivity": values["k"], "diffusivity": values["alpha"]},
        },
        "contacts": [{"between": ["low", "high"], "resistance": values["R"]}],
        "boundaries": [
            {"where": "low.left", "temperature": 305.0},
            {"where": "low.bottom", "flux": {"mean": 1e4, "std": 3e3, "correlation_time": 5.0}},
            {"where": "high.top", "convection": {"coefficient": values["h"], "ambient": 290.0}},
        ],
        "time": {"step": 1.0, "end": 12.0},
        "sensors": {"points": {"a": [0.015, 0.002], "b": [0.006, 0.008]}, "noise_std": 0.05},
        "prior": {"mean": 300.0, "std": 1.0, "correlation_length": 0.01},
        "goals": {"mean": {"mean_of": ["low", "high"], "time": "all"}},
        "solver": {"samples": 100},
        "data": {"synthetic": {"seed": 2, "refine": 1}},
    }


PLATE = {"ky": 10.0, "rho": 3000.0, "k": 50.0, "alpha": 2e-5, "R": 4e-4, "h": 2000.0}


def rod(k, h, noise=0.02, seed=1):
    """The materials are all that is unknown, and there is no goal."""
    return {
        "mesh": {
            "area": 5e-4,
            "perimeter": 0.08,
            "layers": [{"name": "rod", "height": 0.3, "cells": 60}],
        },
        "materials": {"rod": {"conductivity": k, "density": 2700.0, "specific_heat": 900.0}},
        "heaters": {"power": {"where": "rod.left", "power": 5.0}},
        "boundaries": [{"where": "rod.side", "convection": {"coefficient": h, "ambient": 294.0}}],
        "time": {"step": 20.0, "end": 1000.0},
        "sensors": {"points": {"a": [0.02], "b": [0.06], "c": [0.2]}, "noise_std": noise},
        "prior": {"mean": 294.0},
        "data": {"synthetic": {"seed": seed, "refine": 1}},
    }


def with_readings(config, result, folder):
    predictions, path = result.predictions, folder / "readings.csv"
    table = np.column_stack([predictions.times, predictions.readings])
    header = ",".join(["time", *predictions.sensors])
    np.savetxt(path, table, delimiter=",", header=header, comments="")
    return {**config, "data": {"file": str(path)}}


def said(result, words):
    summary = result.summary
    return [each for each in summary["warnings"] + summary["unresolved"] if words in each]


def test_the_model_at_other_materials_is_that_of_a_config_with_them(tmp_path):
    priors = {name: uncertain(name, mean, 0.3 * mean) for name, mean in PLATE.items()}
    goalbayes.build(plate(priors), tmp_path)
    model = goalbayes.load_model(tmp_path / "model.npz").reduced
    assert model.projection.size < 140  # of 150 free nodes, so it is not simply exact
    factors = dict(zip(PLATE, [1.6, 0.6, 0.7, 1.5, 1.7, 0.55], strict=True))
    values = {name: mean * factors[name] for name, mean in PLATE.items()}
    known = goalbayes.run(plate(values), write=False)

    moved = model.at(np.log([values[name] for name in model.materials.names]))
    signals = tuple(item.signal for item in model.inputs)
    log = Log(known.predictions.times, known.predictions.readings, signals)
    for name, found in Smoothing(LinearModel(moved), log).marginals.items():
        expected = known.goals[name]
        assert np.abs((found.mean - expected.mean) / expected.std).max() < 0.01
        np.testing.assert_allclose(np.sqrt(found.variance), expected.std, rtol=0.005)


def test_two_ranks_give_the_same(tmp_path):
    config = plate(PLATE | {n: uncertain(n, PLATE[n], 0.2 * PLATE[n]) for n in ("k", "R", "h")})
    (tmp_path / "plate.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    run_goalbayes("run", tmp_path / "plate.yaml", "--out", tmp_path / "out", ranks=2)
    parallel = json.loads((tmp_path / "out" / "summary.json").read_text())["goals"]
    for name, facts in goalbayes.run(config, write=False).summary["goals"].items():
        mean, std = facts["mean"]["average"], facts["std"]["average"]
        assert parallel[name]["mean"]["average"] == pytest.approx(mean, abs=0.02 * std)
        assert parallel[name]["std"]["average"] == pytest.approx(std, rel=0.01)


def test_precise_readings_find_materials_far_from_their_prior(tmp_path):
    truth = {"k": 15.0, "h": 90.0}
    nearly_known = [uncertain(name, value, 1e-9 * value) for name, value in truth.items()]
    measured = goalbayes.run(rod(*nearly_known, noise=1e-3), write=False)
    config = rod(uncertain("k", 170.0, 20.0), uncertain("h", 12.0, 3.0), noise=1e-3)
    result = goalbayes.run(with_readings(config, measured, tmp_path), write=False)
    for name, value in truth.items():
        goal = result.goals[name]
        assert abs(goal.mean - value) < 3 * goal.std < 1e-3 * value
    assert said(result, "below its prior of 170 ± 20")
    assert said(result, "above its prior of 12 ± 3")
    assert not said(result, "beyond the range")  # the model was built again around the estimate

    goalbayes.build(config, tmp_path / "built")
    model = goalbayes.load_model(tmp_path / "built" / "model.npz")
    assert said(model.infer(measured.predictions.readings), "beyond the range")


def test_saved_models_keep_the_posterior_or_estimate_it(tmp_path):
    priors = uncertain("k", 170.0, 40.0), uncertain("h", 12.0, 5.0)
    goals = {"goals": {"tip": {"points": {"tip": [0.3]}, "time": 1500.0}}}
    result = goalbayes.run(rod(*priors) | goals, tmp_path / "run")
    assert not result.summary["warnings"]
    expected = goalbayes.build(rod(*priors) | goals, tmp_path / "build")["goals"]["k"]["std"]["max"]
    assert expected == pytest.approx(result.goals["k"].std, rel=0.5)
    kept, fresh = (goalbayes.load_model(tmp_path / n / "model.npz") for n in ("run", "build"))
    for model in kept, fresh:
        again = model.infer(result.predictions.readings)
        for name, goal in result.goals.items():
            np.testing.assert_allclose(again.goals[name].mean, goal.mean, rtol=1e-9)
            np.testing.assert_allclose(again.goals[name].std, goal.std, rtol=1e-6)
        np.testing.assert_allclose(again.predictions.std, result.predictions.std, rtol=1e-6)

    tracker = kept.tracker()
    for time, row in zip(result.predictions.times, result.predictions.readings, strict=True):
        tracker.update(time, row)
    tip = result.goals["tip"]
    np.testing.assert_allclose(
        np.ravel(tracker.forecast(1500.0)["tip"]), np.ravel([tip.mean, tip.std]), rtol=1e-6
    )

    noise = 0.02 * np.random.default_rng(0).standard_normal(result.predictions.fitted.shape)
    assert not kept.infer(result.predictions.fitted + noise).summary["warnings"]
    other = goalbayes.run(rod(*priors, seed=2), write=False)
    stale, refitted = (model.infer(other.predictions.readings) for model in (kept, fresh))
    assert said(stale, "points to other materials")
    assert stale.goals["k"].mean == result.goals["k"].mean
    assert abs(refitted.goals["k"].mean - other.goals["k"].truth) < 3 * refitted.goals["k"].std


def test_what_cannot_be_seen_or_separated_is_named():
    config = rod(uncertain("k", 170.0, 40.0), uncertain("h", 12.0, 5.0))
    config["materials"]["rod"]["density"] = uncertain("rho", 2700.0, 300.0)
    config["heaters"]["power"]["power"] = {"mean": 5.0, "std": 1.0}
    result = goalbayes.run({**config, "time": "steady"}, write=False)
    assert said(result, "cannot see 'rho'")
    np.testing.assert_allclose(
        [result.goals["rho"].mean, result.goals["rho"].std], [[2700], [300]], rtol=1e-3
    )
    assert said(result, "cannot tell 'k' from 'h'")
    assert said(result, "cannot tell 'power' from 'k'")


def test_a_narrow_curved_ridge_is_followed_and_warned_of():
    """One precise sensor knows the sum of two resistances, and its own temperature."""
    layers = [{"name": name, "height": 0.01, "cells": 2} for name in "ab"]
    config = {
        "mesh": {"layers": layers},
        "materials": {
            "a": {"conductivity": uncertain("k", 10.0, 5.0)},
            "b": {"conductivity": 50.0},
        },
        "contacts": [{"between": ["a", "b"], "resistance": uncertain("R", 1e-3, 5e-4)}],
        "time": "steady",
        "boundaries": [{"where": "a.left", "flux": 2e4}, {"where": "b.right", "temperature": 300}],
        "sensors": {"points": {"s": [0.0]}, "noise_std": 1e-3},
        "goals": {"face": {"points": {"face": [0.0]}}},
        "data": {"synthetic": {"seed": 1}},
    }
    result = goalbayes.run(config, write=False)
    assert result.goals["face"].std == pytest.approx(1e-3, rel=0.1)
    assert result.goals["face"].mean == pytest.approx(result.predictions.readings[0], abs=2e-4)
    assert said(result, "Laplace approximation is poor for 'k'")

    narrow = deepcopy(config)
    narrow["materials"]["a"]["conductivity"]["std"] = 1.0
    assert not said(goalbayes.run(narrow, write=False), "Laplace")


def test_the_intervals_of_drawn_rigs_cover():
    """Only a few of the benchmark's rigs, so the bounds are wider."""
    script = runpy.run_path(str(ROOT / "scripts" / "benchmarks" / "material_coverage.py"))
    errors, shares = [], []
    for seed in range(8):
        result = goalbayes.run(script["rig"](seed) | {"solver": {"samples": 1000}}, write=False)
        shares += [held for _, held in script["coverages"](result)]
        materials = [goal for goal in result.goals.values() if goal.kind == "material"]
        errors += [(goal.mean - goal.truth) / goal.std for goal in materials]
    assert 0.9 < np.mean(shares) < 0.99
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.3

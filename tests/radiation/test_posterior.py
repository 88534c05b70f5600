"""Nonlinear posteriors against dense Gauss–Newton, against MCMC, and against the linear route."""

import copy

import numpy as np
import pytest
from radiation import dense_slab as slab

import goalbayes
from goalbayes.heat.nonlinear import stepper
from goalbayes.inference.extended import loops
from goalbayes.online.nonlinear import mode


def logarithms(goal):
    """The mean and the standard deviation of the logarithm of a lognormal result."""
    variance = np.log1p((goal.std / goal.mean) ** 2).ravel()
    return np.log(goal.mean).ravel() - variance / 2, np.sqrt(variance)


def factor(relative_std, white):
    variance = np.log1p(relative_std**2)
    return np.exp(np.sqrt(variance) * white - variance / 2)


@pytest.mark.parametrize("compiled", [True, False])
def test_the_mode_and_std_are_those_of_dense_gauss_newton(monkeypatch, compiled):
    """With a film's history, a function c(T), a flux and the starting level."""
    steps, step, noise = (20, 6.0, 0.3) if compiled else (4, 30.0, 0.3)
    for module in () if compiled else (stepper, loops):
        monkeypatch.setattr(module, "twin_library", lambda _: None)
    config = slab.config(
        steps,
        step,
        noise,
        film={"name": "film", "mean": 300, "std": 200, "correlation_time": 40},
        flux={"name": "flux", "mean": 2e4, "std": 5e3},
        c={"relative_std": 0.1, "correlation_temperature": 800},
    )
    config["goals"]["last"] = {"region": "slab", "time": "end"}
    result = goalbayes.run(config, write=False)
    times, distances = (
        step * np.arange(steps + 1),
        np.sqrt(3) * np.abs(slab.KNOTS[:, None] - slab.KNOTS) / 800,
    )
    in_time = np.linalg.cholesky(np.exp(-np.abs(times[:, None] - times) / 40))
    in_temperature = np.linalg.cholesky((1 + distances) * np.exp(-distances))

    def function(white):
        start, flux, ones = (
            1000 + 10 * white[:, 0],
            2e4 + 5e3 * white[:, 1],
            np.ones((len(white), 1)),
        )
        heat = slab.SPECIFIC_HEAT * factor(0.1, white[:, 2:7] @ in_temperature.T)
        film = np.log(300 * factor(2 / 3, white[:, 7:] @ in_time.T))
        found = slab.simulate(start, flux, 0.7, ones * slab.CONDUCTIVITY, heat, film, step)[:, 1:]
        readings = found[:, :, [0, 2]].reshape(len(white), -1)
        return np.column_stack([readings, found[:, :, -1], start, flux, np.log(heat), film[:, 1:]])

    *_, mean, std = slab.gauss_newton(function, result.predictions.readings, noise, 8 + steps)
    goals = result.goals
    ours = [
        (goals[name].mean.ravel(), goals[name].std.ravel())
        for name in ("face", "prior.mean", "flux")
    ]
    our_mean, our_std = np.hstack([*ours, logarithms(goals["c"]), logarithms(goals["film"])])
    assert np.abs((our_mean - mean) / std).max() < 0.002
    np.testing.assert_allclose(our_std, std, rtol=0.002)
    assert result.summary["nonlinear"]["settled"]
    assert result.summary["goals"]["last"]["information_gain"] > 1


def test_uncertain_laws_agree_with_gauss_newton_and_with_mcmc(tmp_path):
    steps, step, noise = 6, 20.0, 1.0
    config = slab.config(
        steps,
        step,
        noise,
        emissivity={"name": "emissivity", "mean": 0.6, "std": 0.12},
        film={"name": "film", "mean": 100, "std": 30},
        k={"relative_std": 0.2},
    )
    result = goalbayes.run(config, tmp_path)

    def function(white):
        start, ones = 1000 + 10 * white[:, 0], np.ones((len(white), steps + 1))
        emissivity, film, k = [[0.6], [100], [1]] * factor(np.c_[[0.2, 0.3, 0.2]], white[:, 1:].T)
        tables = k[:, None] * slab.CONDUCTIVITY, ones[:, :1] * slab.SPECIFIC_HEAT
        found = slab.simulate(
            start, 2e4 + 0 * k, emissivity, *tables, np.log(film)[:, None] * ones, step
        )
        readings = found[:, 1:, [0, 2]].reshape(len(white), -1)
        return np.column_stack([readings, found[:, -1, -1], start, emissivity, film, k])

    readings, names = result.predictions.readings.ravel(), ("emissivity", "film", "k")
    white, root, best, best_std = slab.gauss_newton(function, readings, noise, 4)
    materials = goalbayes.load_model(tmp_path / "model.npz").reduced.materials
    centre = dict(zip(materials.names, np.exp(materials.distribution.centre), strict=True))
    assert np.abs(([centre[name] for name in names] - best[2:]) / best_std[2:]).max() < 0.05

    # Metropolis with independent proposals, in the factors themselves: their ridge is straight.
    generator, log_stds = np.random.default_rng(0), np.sqrt(np.log1p(np.square([0.2, 0.3, 0.2])))
    normal = generator.standard_normal((12000, 4))
    points, relative = white + 1.3 * normal @ root.T, 1 + log_stds * (1.3 * normal @ root.T)[:, 1:]
    is_possible = (relative > 0).all(axis=1)
    points[:, 1:] = white[1:] + np.log(np.abs(relative)) / log_stds
    values = function(points)
    misfit = (values[:, : len(readings)] - readings) / noise
    log_ratios = (np.sum(normal**2 - points**2, axis=1) - np.sum(misfit**2, axis=1)) / 2
    log_ratios = np.where(is_possible, log_ratios - np.log(np.abs(relative)).sum(axis=1), -np.inf)
    chain = [int(np.argmax(log_ratios))]
    for proposed, luck in enumerate(generator.exponential(size=len(points))):
        chain.append(proposed if luck > log_ratios[chain[-1]] - log_ratios[proposed] else chain[-1])
    assert len(set(chain)) > 4000
    draws = values[chain, len(readings) :]
    goals = [result.goals[name] for name in ("face", "prior.mean", *names)]
    mean, std = np.transpose([(goal.mean.ravel()[-1], goal.std.ravel()[-1]) for goal in goals])
    assert np.abs((mean - draws.mean(axis=0)) / std).max() < 0.15
    np.testing.assert_allclose(std, draws.std(axis=0), rtol=0.05)


RIG = {
    "mesh": {
        "layers": [
            {"name": "skin", "height": {"name": "skin", "mean": 0.01, "std": 5e-4}, "cells": 4},
            {"name": "core", "height": 0.02, "cells": 5},
        ]
    },
    "materials": {
        "skin": {"conductivity": 2.0, "density": 1000, "specific_heat": 900.0},
        "core": {
            "conductivity": {"name": "k", "mean": 5, "std": 1},
            "density": 2000,
            "specific_heat": 800,
        },
    },
    "contacts": [{"between": ["skin", "core"], "resistance": 1e-3}],
    "lumps": {"block": {"capacity": 2e4, "links": [{"conductance": 200, "where": "core.right"}]}},
    "heaters": {
        "heater": {"lump": "block", "power": {"mean": 900, "std": 300, "correlation_time": 90}}
    },
    "boundaries": [
        {
            "where": "skin.left",
            "temperature": {"mean": {"times": [0, 300], "values": [300, 330]}, "std": 1},
        },
        {"where": "core.right", "convection": {"coefficient": 40.0, "ambient": 290}},
    ],
    "time": {"step": 10, "end": 300, "observe_every": 15},
    "sensors": {
        "points": {"a": [0.004], "b": [0.021]},
        "fluxes": {"inner": {"where": "skin.left"}, "outer": {"where": "core.right"}},
        "noise_std": {"a": 0.1, "b": 0.1, "inner": 20, "outer": 10},
        "response_time": {"b": {"mean": 8, "std": 3}, "outer": 5},
        "position_std": {"b": 0.001},
        "gain_std": 0.02,
        "drift": {"std": 0.1, "correlation_time": 100},
        "validate_after": {"a": 150},
    },
    "prior": {"mean": "steady", "std": 1, "correlation_length": 0.02},
    "goals": {
        "field": {"region": "core", "time": 40},
        "ahead": {"points": {"block": "block"}, "time": 333},
    },
}


def as_tables(config):
    """The same physics, but written so that it takes the nonlinear route."""
    config = copy.deepcopy(config)
    skin, film = config["materials"]["skin"], config["boundaries"][1]["convection"]
    for section, key in ((skin, "conductivity"), (skin, "specific_heat"), (film, "coefficient")):
        section[key] = {"temperatures": [200, 310, 400], "values": [section[key]] * 3}
    config["heaters"]["heater"]["feedback"] = {"per_kelvin": 0, "reference": 300}
    return config


def test_constant_tables_give_the_linear_result_for_a_whole_rig(tmp_path):
    """With gauges, lags, gains, places, a height, a lump, fields, and the checks."""
    record = goalbayes.run(RIG | {"data": {"synthetic": {"seed": 2, "refine": 1}}}, write=False)
    table = np.column_stack([record.predictions.times, record.predictions.readings])
    np.savetxt(
        tmp_path / "log.csv", table, delimiter=",", header="time,a,b,inner,outer", comments=""
    )
    config = RIG | {"data": {"file": str(tmp_path / "log.csv")}}
    linear, found = (goalbayes.run(each, write=False) for each in (config, as_tables(config)))
    assert "nonlinear" in found.summary
    assert found.goals.keys() == linear.goals.keys()
    pairs = [(found.goals[name], goal) for name, goal in linear.goals.items()]
    for ours, exact in (*pairs, (found.predictions, linear.predictions)):
        assert np.abs((ours.mean - exact.mean) / exact.std).max() < 0.02
        np.testing.assert_allclose(ours.std, exact.std, rtol=0.01)
    for ours, exact in pairs:
        np.testing.assert_allclose(ours.prior_std, exact.prior_std, rtol=0.01)
    assert found.summary["log_evidence"] == pytest.approx(linear.summary["log_evidence"], abs=0.02)
    for section, key in (("checks", "backtest"), ("checks", "sensors"), ("misfit", "ratio")):
        assert found.summary[section][key] == pytest.approx(linear.summary[section][key], rel=0.02)
    assert found.summary["goals"]["field"]["eigenvalues"][:2] == pytest.approx(
        linear.summary["goals"]["field"]["eigenvalues"][:2], rel=0.01
    )


def test_a_poor_approximation_and_an_unsettled_search_are_warned_of(monkeypatch):
    vague = {"name": "film", "mean": 3000, "std": 20000, "correlation_time": 30}
    config = slab.config(10, 10.0, 100.0, film=vague)
    warnings = goalbayes.run(config, write=False).summary["warnings"]
    assert any("Gaussian approximation is poor" in warning for warning in warnings)
    monkeypatch.setattr(mode, "_MOST_ITERATIONS", 1)
    monkeypatch.setattr(mode, "_COOLING", 1e9)
    summary = goalbayes.run(slab.config(10, 10.0, 0.1, film=vague), write=False).summary
    assert not summary["nonlinear"]["settled"]
    assert any("did not settle" in warning for warning in summary["warnings"])

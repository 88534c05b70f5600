"""`goalbayes fit` on the state-space route, against dense marginal likelihoods."""

import json
from copy import deepcopy

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from cases import rod, write_config, write_readings
from launching import run_goalbayes
from unknowns.dense_joint import DenseJoint

import goalbayes
from goalbayes import InputError

TIMES = 2.0 * np.arange(1, 61)
HEATED_ROD = {
    "mesh": {"area": 1e-3, "layers": [{"name": "rod", "height": 0.1, "cells": 16}]},
    "materials": {"rod": {"conductivity": 200.0, "density": 2000.0, "specific_heat": 1000.0}},
    "heaters": {
        "tip": {"where": "rod.left", "power": {"mean": 20.0, "std": 15.0, "correlation_time": 10.0}}
    },
    "boundaries": [{"where": "rod.right", "temperature": 300.0}],
    "time": {"step": 2.0},
    "sensors": {
        "noise_std": 0.1,
        "drift": {"std": 0.3, "correlation_time": 50.0},
        "points": {"a": [0.005], "b": [0.02], "c": [0.045], "d": [0.07]},
    },
    "prior": {"mean": 300.0},
}
KEYS = {
    "noise_std": "sensors.noise_std",
    "tip.std": "heaters.tip.power.std",
    "tip.correlation_time": "heaters.tip.power.correlation_time",
    "drift.std": "sensors.drift.std",
    "drift.correlation_time": "sensors.drift.correlation_time",
}


def dense(config, times=TIMES):
    return DenseJoint(
        config | {"data": None, "time": {**config["time"], "end": float(times[-1])}}, times
    )


def drawn(config):
    return dense(config).draw(np.random.default_rng(2))


def with_file(config, folder, readings):
    names = list(config["sensors"]["points"])
    file = write_readings(folder / "log.csv", names, TIMES[: len(readings)], readings)
    return config | {"data": {"file": file}}


def column(found, key):
    return [entry[key] for entry in found["parameters"].values()]


@pytest.fixture(scope="module")
def readings():
    return drawn(HEATED_ROD)


@pytest.fixture(scope="module")
def fitted(readings, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    return goalbayes.fit(with_file(HEATED_ROD, folder, readings), folder / "fit")


def test_estimates_and_intervals_are_those_of_the_dense_profile(readings, fitted):
    white = deepcopy(HEATED_ROD)
    white["heaters"]["tip"]["power"] |= {"std": 1.0, "correlation_time": 1e-3}
    joint = dense(white)
    rows = joint.readings.reshape(readings.size, -1)
    response, centred = rows[:, joint.randoms["tip"].columns], readings.ravel() - rows[:, 0]
    lags = np.abs(np.subtract.outer(*[np.append(0.0, TIMES)] * 2))

    def loss(logarithms):
        noise, std, time, drift, drift_time = np.exp(logarithms)
        errors = drift**2 * np.exp(-lags[1:, 1:] / drift_time) + noise**2 * np.eye(len(TIMES))
        covariance = std**2 * response @ np.exp(-lags / time) @ response.T
        root = np.linalg.cholesky(covariance + np.kron(errors, np.eye(4)))
        whitened = scipy.linalg.solve_triangular(root, centred, lower=True)
        return whitened @ whitened / 2 + np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum()

    def least(function, start):
        return scipy.optimize.minimize(function, start, method="L-BFGS-B", tol=1e-5).fun

    assert list(fitted["parameters"]) == list(KEYS)
    assert column(fitted, "status") == ["fitted"] * 5
    assert fitted["warnings"] == []
    best = np.log(column(fitted, "estimate"))
    top = least(loss, best)
    assert fitted["log_evidence"] == pytest.approx(-top, abs=0.02)
    for index, interval in enumerate(column(fitted, "interval")):
        for end in np.log(interval):
            others = np.delete(best, index)
            profile = least(lambda x, i=index, v=end: loss(np.insert(x, i, v)), others)
            assert profile - top == pytest.approx(1.92, abs=0.25)


@pytest.mark.parametrize("factors", [(100, 0.01, 100, 0.01, 0.01), (0.01, 100, 0.01, 100, 100)])
def test_wrong_starting_values_reach_the_same_estimates(factors, readings, fitted, tmp_path):
    starts = np.multiply(column(fitted, "initial"), factors)
    overrides = [f"{key}={value}" for key, value in zip(KEYS.values(), starts, strict=True)]
    config = with_file(HEATED_ROD, tmp_path, readings)
    found = goalbayes.fit(config, tmp_path / "fit", overrides=overrides)
    assert found["log_evidence"] == pytest.approx(fitted["log_evidence"], abs=0.05)
    np.testing.assert_allclose(column(found, "written"), column(fitted, "written"), rtol=0.1)


def test_every_kind_of_scale_on_two_ranks_gives_the_dense_evidence(tmp_path):
    config = deepcopy(HEATED_ROD)
    config["prior"] |= {"mean_std": 1.0, "std": 2.0, "correlation_length": 0.04}
    config["prior"]["boundary"] = "uniform"
    config["boundaries"][0]["temperature"] = {"name": "base", "mean": 300.0, "std": 0.5}
    config["sensors"] |= {
        "noise_std": {"a": 0.02, "b": 0.04, "c": 0.02, "d": 0.01},
        "offset_std": {"a": 0.1, "c": 0.2},
        "drift": {"std": {"a": 0.1, "b": 0.05, "c": 0.05}, "correlation_time": 15.0},
        "validate": ["b"],
    }
    readings = drawn(config)
    readings[np.random.default_rng(0).random(readings.shape) < 0.2] = np.nan
    config["prior"]["correlation_length"] = 0.5
    path = write_config(tmp_path / "rod.yaml", with_file(config, tmp_path, readings))
    options = ["--free", "offset_std"]
    for name in ("tip", "base.std", "sensors.drift", "prior.mean_std"):
        options += ["--hold", name]
    done = run_goalbayes("fit", path, "--out", tmp_path / "fit", *options, ranks=2)

    found = json.loads((tmp_path / "fit" / "fit.json").read_text())
    free = [name for name, entry in found["parameters"].items() if entry["status"] != "held"]
    assert free == ["std", "correlation_length", "noise_std", "offset_std"]
    assert "15 W, held" in done.stdout
    assert found["parameters"]["correlation_length"]["estimate"] < 0.25
    written = DenseJoint(tmp_path / "fit" / "config.yaml", TIMES)
    assert found["log_evidence"] == pytest.approx(written.given(readings).log_evidence, abs=0.03)
    before = dense(config).given(readings).log_evidence
    assert found["initial_log_evidence"] == pytest.approx(before, abs=0.01)
    offsets = written.config.sensors.offset_std
    assert offsets["c"] == 2 * offsets["a"] == found["parameters"]["offset_std"]["written"]


@pytest.mark.parametrize(("std", "time", "rows"), [(15.0, 10.0, 60), (5.0, 8.0, 40)])
def test_an_uncertain_material_is_integrated_out(std, time, rows, tmp_path):
    known, times = deepcopy(HEATED_ROD), TIMES[:rows]
    known["heaters"]["tip"]["power"] |= {"std": std, "correlation_time": time}
    readings, config = dense(known, times).draw(np.random.default_rng(2)), deepcopy(known)
    config["materials"]["rod"]["conductivity"] = {"name": "k", "mean": 120.0, "std": 60.0}
    found = goalbayes.fit(with_file(config, tmp_path, readings), tmp_path / "fit", hold="tip")
    low, high = found["materials"]["k"]["interval"]
    assert low < 200 < high < 240

    written = column(found, "written")
    known["sensors"]["noise_std"] = written[0]
    known["sensors"]["drift"] = {"std": written[3], "correlation_time": written[4]}
    log_std = np.sqrt(np.log(1.25))
    grid, spacing = np.linspace(
        1.5 * np.log(low) - np.log(high) / 2, 1.5 * np.log(high) - np.log(low) / 2, 13, retstep=True
    )
    terms = []
    for logarithm in grid:
        known["materials"]["rod"]["conductivity"] = float(np.exp(logarithm))
        deviation = (logarithm - np.log(120.0)) / log_std + log_std / 2
        prior = -(deviation**2) / 2 - np.log(np.sqrt(2 * np.pi) * log_std)
        terms.append(dense(known, times).given(readings).log_evidence + prior + np.log(spacing))
    assert found["log_evidence"] == pytest.approx(scipy.special.logsumexp(terms), abs=0.1)


def test_one_constant_can_widen_its_prior_but_not_narrow_it(tmp_path):
    config = deepcopy(HEATED_ROD)
    config["heaters"]["tip"]["power"] = 20.0
    config["sensors"]["drift"] = None
    config["prior"] = {"mean": 303.0, "mean_std": 1e-9}
    readings = drawn(config)
    config["prior"] = {"mean": 300.0, "mean_std": 0.1}
    config["heaters"]["tip"]["power"] = {"mean": 20.0, "std": 4.0}
    found = goalbayes.fit(with_file(config, tmp_path, readings), tmp_path / "fit")
    assert found["parameters"]["mean_std"]["written"] == pytest.approx(3.0, rel=0.1)
    assert found["parameters"]["tip.std"]["estimate"] < 0.1
    assert found["parameters"]["tip.std"]["written"] == 4.0
    assert found["warnings"] == []


def test_a_steady_problem_is_fitted(tmp_path):
    config = deepcopy(HEATED_ROD) | {"time": "steady", "prior": None}
    config["heaters"]["tip"]["power"] = {"mean": 20.0, "std": 5.0}
    config["sensors"] |= {"drift": None, "noise_std": 1.0}
    places = np.ravel(list(config["sensors"]["points"].values()))
    noise = 0.05 * np.random.default_rng(0).standard_normal((len(TIMES), 4))
    readings = 300 + 26 * (0.1 - places) / (200 * 1e-3) + noise
    found = goalbayes.fit(with_file(config, tmp_path, readings), tmp_path / "fit")
    assert column(found, "written") == pytest.approx([noise.std(), 6.0], rel=0.1)


@pytest.mark.parametrize("route", ["compressed", "state-space"])
def test_a_missing_heater_is_not_explained_by_an_absurd_prior(route, command, tmp_path):
    config = rod(time={"step": 2.0}, goal={"mean_of": "core"})
    heated = config | {"heaters": {"unknown_to_the_model": {"where": "core.left", "power": 3e3}}}
    readings = drawn(heated)
    if route == "state-space":
        config["sensors"]["offset_std"] = 0.1
    path = write_config(tmp_path / "rod.yaml", with_file(config, tmp_path, readings))
    done = command("fit", path, "--out", tmp_path / "fit")
    assert "The model lacks something" in done.stderr
    assert "3 K, kept, since the best fit needs an implausible" in done.stdout
    std = json.loads((tmp_path / "fit" / "fit.json").read_text())["parameters"]["std"]
    assert std["estimate"] > 200
    result = goalbayes.run(tmp_path / "fit" / "config.yaml", write=False)
    assert result.prior_std.max() < 10


def test_what_cannot_be_fitted_is_refused(readings, tmp_path):
    config = with_file(HEATED_ROD, tmp_path, readings)
    with pytest.raises(InputError, match=r"Cannot hold 'std': the parameters are noise_std, tip\."):
        goalbayes.fit(config, tmp_path / "fit", hold=["std"])
    with pytest.raises(InputError, match="Cannot free 'offset_std'"):
        goalbayes.fit(config, tmp_path / "fit", free=["offset_std"])
    with pytest.raises(InputError, match=r"both hold and free 'drift\.std'"):
        goalbayes.fit(config, tmp_path / "fit", hold=["drift"], free=["drift.std"])
    exact = dense(HEATED_ROD).readings[..., 0]
    with pytest.raises(InputError, match="without noise"):
        goalbayes.fit(with_file(HEATED_ROD, tmp_path, exact), tmp_path / "fit")

"""The tests of a record on the state-space route, and what both routes say of their assumptions."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from cases import rod, write_config, write_readings
from launching import run_goalbayes

import goalbayes
from goalbayes.case.loading import load_case
from goalbayes.case.synthetic import synthesise
from goalbayes.config import load_config
from goalbayes.inference.optimise.line_search import climb
from goalbayes.inference.statistics.misfit import correlated_test
from goalbayes.online.checks.addition_search import smoothing_of
from goalbayes.online.checks.additions import as_yaml
from goalbayes.online.checks.interval_check import failed_intervals
from goalbayes.online.checks.log_tests import LogTester
from goalbayes.online.result import Predictions
from goalbayes.stack import world

FEW_SAMPLES = ["solver.samples=10"]
NOISE = 0.05
PLACES = {"a": [0.01], "b": [0.03], "c": [0.05], "d": [0.08]}
VARYING = {"mean": 5e3, "std": 1.5e3, "correlation_time": 60.0}


def bar(flux=5e3, conductivity=50.0, film=200.0, ambient=20.0, start=20.0, **sensors):
    """A heated bar, of which only the starting temperature is uncertain unless stated."""
    return {
        "temperature_unit": "degC",
        "mesh": {"layers": [{"name": "bar", "height": 0.1, "cells": 20}]},
        "materials": {"bar": {"conductivity": conductivity, "density": 2e3, "specific_heat": 500}},
        "boundaries": [
            {"where": "bar.left", "flux": flux},
            {"where": "bar.right", "convection": {"coefficient": film, "ambient": ambient}},
        ],
        "time": {"step": 4.0, "end": 320.0},
        "sensors": {"noise_std": NOISE, "points": PLACES, **sensors},
        "prior": {"mean": start, "mean_std": 0.1},
        "goal": {"points": {"face": [0.0]}, "time": 320.0},
    }


def case_of(config):
    return load_case(load_config(config).config, world(), need_readings=False)


def with_readings(config, truth, folder, fault=lambda readings: readings):
    """`config` with a file of readings from the config `truth`."""
    case = case_of(truth)
    readings = fault(synthesise(case, 0, 1).readings)
    file = write_readings(folder / "r.csv", case.inputs.sensors.names, case.inputs.times, readings)
    return config | {"data": {"file": file}}


def summary_of(config, *overrides):
    return goalbayes.run(config, overrides=[*FEW_SAMPLES, *overrides], write=False).summary


def built(config, folder):
    goalbayes.build(config, folder, overrides=FEW_SAMPLES)
    return goalbayes.load_model(folder / "model.npz")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return built(bar(VARYING), tmp_path_factory.mktemp("bar"))


@pytest.fixture(scope="module")
def record():
    return synthesise(case_of(bar(VARYING)), 0, 2).readings


def test_the_statistics_are_those_of_dense_algebra(model, record):
    rows = 12
    readings = record[:rows].copy()
    readings[3:6, 1] = np.nan
    present = ~np.isnan(readings)

    def smoothing(values):
        return smoothing_of(model.reduced, model.times[:rows], values)

    # The posterior mean is linear in the readings, and its matrix is I − C⁻¹.
    expected = np.where(present, smoothing(readings).expected, np.nan)
    units = np.eye(readings.size)[present.ravel()].reshape(-1, *readings.shape)
    hat = np.array([(smoothing(expected + unit).fitted - expected)[present] for unit in units])
    precision, y = np.eye(len(hat)) - hat, (readings - expected)[present] / NOISE
    own = np.nonzero(present)[1] == 1
    block, weights = precision[np.ix_(own, own)], (precision @ y)[own]

    tests = LogTester(smoothing(readings), model.settings).own_tests
    assert tests.overall.statistic == pytest.approx(y @ precision @ y)
    assert tests.signal.freedom == pytest.approx(np.trace(hat))
    assert tests.noise.statistic[1] == pytest.approx(weights @ weights)
    assert tests.per_sensor.statistic[1] == pytest.approx(weights @ np.linalg.solve(block, weights))
    assert tests.offset.size[1] == pytest.approx(weights.sum() / block.sum())


def test_sound_records_get_no_warning(tmp_path):
    drift = {"std": 0.1, "correlation_time": 100.0}
    config = bar(VARYING, offset_std=0.5, drift=drift, validate="c")
    model, case = built(config, tmp_path), case_of(config)
    summaries = [model.infer(synthesise(case, seed, 1).readings).summary for seed in range(12)]
    assert [summary["warnings"] for summary in summaries] == [[]] * 12
    assert {"ratio", "residuals", "prior", "sensors"} <= summaries[0]["misfit"].keys()
    assert not any("remark" in goal for goal in summaries[0]["goals"].values())


def at_b(error):
    return lambda y: y + np.outer(error, [0, 1, 0, 0])


WHITE = NOISE * np.random.default_rng(1).standard_normal((80, 4))
FAULTS = {
    "kelvin": (lambda y: y + 273.15, "Set data.unit: K"),
    "stuck": (lambda y: np.where([0, 1, 0, 0], y[0], y), "'b' looks stuck"),
    "spike": (at_b(-999.0 * (np.arange(80) == 40)), "One reading is far off.* 'b' .* at 164 s"),
    "swapped": (lambda y: y[:, [0, 2, 1, 3]], "'b' and 'c' look swapped"),
    "offset": (at_b([0.3]), r"'b' looks faulty.* too high.*`offset_std: \{b: 0\.\d+\}`"),
    "drift": (at_b(np.linspace(0, 0.5, 80)), r"'b' looks faulty.* drifts.*`drift: \{std: \{b: "),
    "noisy": (at_b(3 * WHITE[:, 0]), r"'b' .* times its stated noise.*`noise_std: \{a: 0\.05, b"),
    "all noisy": (lambda y: y + 2 * WHITE, r"noise_std may be too small.*`noise_std: 0\.1\d*`"),
    "narrow prior": (lambda y: 20 + 4 * (y - 20), r"need boundaries\[0\].flux to stray"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_cause_is_named(name, model, record):
    fault, words = FAULTS[name]
    readings = record if name != "narrow prior" else model.infer(record).predictions.fitted
    readings = fault(readings) + (WHITE if name == "narrow prior" else 0)
    readings[5:15, 0] = np.nan
    (warning,) = model.infer(readings).summary["warnings"]
    assert re.search(words, warning), warning


def test_too_little_noise_and_weak_data(model, record):
    (warning,) = model.infer(model.infer(record).predictions.fitted).summary["warnings"]
    assert "noise_std is far too large" in warning
    deaf = bar(VARYING, noise_std=1e3) | {"data": {"synthetic": {"refine": 1}}}
    (warning,) = summary_of(deaf)["warnings"]
    assert "say almost nothing" in warning


def test_a_short_fault_is_found_in_a_long_record(model):
    times = 4.0 * np.arange(1, 3001)
    expected = smoothing_of(model.reduced, times, np.zeros((len(times), 4))).expected
    readings = expected + NOISE * np.random.default_rng(0).standard_normal(expected.shape)
    readings[1500:1600, 2] += 1.0
    (warning,) = model.infer(readings, times).summary["warnings"]
    assert "'c' looks faulty" in warning


def of_the_paper(config):
    return config | {"prior": {"mean": 20.0, "std": 0.1, "correlation_length": 0.05}}


RAMP = {"times": [0.0, 320.0], "values": [0.0, 8e3]}
WRONG = {
    "flux": (bar(), bar(5.5e3), "boundaries[0].flux"),
    "series": (of_the_paper(bar(RAMP)), bar(VARYING | {"mean": RAMP}), "boundaries[0].flux"),
    "ambient": (bar(VARYING), bar(VARYING, ambient=25.0), "boundaries[1].convection.ambient"),
    "start": (of_the_paper(bar()), bar(start=25.0), "prior.mean_std"),
    "offsets": (of_the_paper(bar()), bar(offset_std=0.7), "sensors.offset_std"),
    "drift": (bar(), bar(drift={"std": 0.4, "correlation_time": 50.0}), "sensors.drift"),
    "conductivity": (of_the_paper(bar()), bar(conductivity=30.0), "materials.bar.conductivity"),
    "film": (bar(VARYING), bar(VARYING, film=500.0), "boundaries[1].convection.coefficient"),
}


@pytest.mark.parametrize("name", WRONG)
def test_the_line_that_is_given_mends_the_config(name, tmp_path):
    config, truth, key = WRONG[name]
    config = with_readings(config, truth, tmp_path)
    summary = summary_of(config)
    (warning,), best = summary["warnings"], summary["misfit"]["additions"][0]
    assert best["key"] == key
    assert f"{summary['misfit']['ratio']:.3g} times as far" in warning
    line = re.search(r"write `\w+: (.*?)`. The readings then fit", warning)[1]
    assert summary_of(config, f"{key}={line}")["warnings"] == []


def test_two_ranks_and_a_saved_model_name_an_addition(tmp_path):
    config = with_readings(*WRONG["conductivity"][:2], tmp_path)
    file = write_config(tmp_path / "c.yaml", config | {"solver": {"samples": 10}})
    done = run_goalbayes("run", file, "--out", tmp_path / "out", "--quiet", ranks=2)
    best = json.loads((tmp_path / "out" / "summary.json").read_bytes())["misfit"]["additions"][0]
    assert best["value"]["mean"] == pytest.approx(30.0, rel=0.02)
    assert done.stderr.count(best["yaml"]) == 1
    readings = synthesise(case_of(bar(5.5e3)), 0, 1).readings
    summary = goalbayes.load_model(tmp_path / "out" / "model.npz").infer(readings).summary
    assert re.search(r"`flux: \{mean: 5000, std: \d+\}`.* also tries", summary["warnings"][0])


def test_a_longer_record_may_feel_the_error_of_saved_materials(tmp_path):
    config = bar(conductivity={"mean": 50.0, "std": 10.0})
    short = config | {"time": {"step": 4.0, "end": 4.0}}
    data = with_readings(short, bar(conductivity=44.0), tmp_path)
    goalbayes.run(data, tmp_path / "out", overrides=FEW_SAMPLES)
    readings = synthesise(case_of(bar(conductivity=44.0)), 0, 1).readings
    model = goalbayes.load_model(tmp_path / "out" / "model.npz")
    held = replace(model, reduced=replace(model.reduced, materials=None))
    assert held.infer(readings).summary["misfit"]["cause"] == "model"
    assert model.infer(readings).summary["warnings"] == []


@pytest.mark.parametrize("route", [lambda config: config, of_the_paper], ids=["any", "paper"])
def test_a_held_out_sensor_outside_its_intervals(route, tmp_path):
    config = with_readings(route(bar(validate="b")), bar(), tmp_path, at_b([0.2]))
    summary = summary_of(config)
    (warning,) = summary["warnings"]
    assert re.search(r"intervals fail .* 'b', held out, is 0\.2\d* K off .* covers \d%", warning)
    assert "every input and material is taken as exact" in summary["goals"]["goal"]["remark"]
    assert not any("cross-checked" in note for note in summary["notes"])


def held_out_with(errors, std, noise):
    errors = errors[:, None]
    return Predictions(
        times=np.arange(len(errors), dtype=float),
        sensors=("a",),
        held_out=np.array([True]),
        noise_std=np.array([noise]),
        readings=errors,
        mean=0 * errors,
        std=np.full_like(errors, std),
        fitted=0 * errors,
        prior=0 * errors,
    )


def test_low_coverage_is_judged_by_the_correlation_of_the_errors():
    white = np.random.default_rng(0).standard_normal(1000)

    def failed(errors, noise):
        return [each.sensor for each in failed_intervals(held_out_with(errors, 1.0, noise), ["a"])]

    assert failed(2.5 + 0.01 * white, noise=0.01) == []  # by chance
    assert failed(5 + 0.01 * white, noise=0.01) == [0]
    assert failed(2 * white, noise=0.01) == [0]
    assert failed(2.5 + white, noise=1.0) == [0]


@pytest.mark.parametrize("correlation_time", [0.1, 10.0, 100.0, 1e4])
def test_the_correlated_test_keeps_its_level(correlation_time):
    lags = np.abs(np.subtract.outer(*[np.arange(200)] * 2))
    root = np.linalg.cholesky(np.exp(-lags / correlation_time))
    draws = np.random.default_rng(0).standard_normal((1000, 200)) @ root.T
    assert np.mean([correlated_test(errors).p_value < 0.01 for errors in draws]) < 0.02


def test_climbing_finds_a_far_and_narrow_peak():
    best, height = climb(lambda x: -1e3 * np.log(np.cosh(x - 3.3)), 0.0, 0.2, (-9, 9), 8)
    assert best == pytest.approx(3.3, abs=0.03)
    assert height > -0.5
    assert climb(lambda x: x, 0.0, 0.2, (-1, 2), 8) == (2, 2)


def test_names_in_a_line_stay_text():
    names = dict.fromkeys(["no", "a: b", "1e3", 'x"}', "é #"], 1e-5)
    config = rod(sensors={"noise_std": 0.1, "points": {name: [0.5] for name in names}})
    line = f"sensors.offset_std={as_yaml(names)}"
    assert load_config(config, [line]).config.sensors.offset_std == names


@pytest.mark.parametrize("flux", [45e3, {"mean": 45e3, "std": 3e3}], ids=["known", "uncertain"])
def test_the_copper_disc_is_warned_of_radiation(flux, outside_data):
    copper = {"conductivity": 400.0, "density": 8933.0, "specific_heat": 385.0}
    config = {
        "mesh": {"layers": [{"name": "disc", "height": 0.003175, "cells": 10}]},
        "materials": {"disc": copper},
        "boundaries": [{"where": "disc.left", "flux": flux}],
        "time": {"step": 0.25, "end": 30.0},
        "sensors": {"noise_std": 2.0, "points": {"Temperature": [0.003175]}},
        "prior": {"mean": 294.0, "std": 1.0, "correlation_length": 0.01},
        "goal": {"points": {"back": [0.003175]}, "time": 100.0},
        "data": {"file": str(outside_data / "copper_disc.csv")},
    }
    summary = summary_of(config)
    assert any("radiation" in warning for warning in summary["warnings"])
    assert "nothing could be cross-checked" in summary["notes"][-1]


def test_a_forecast_alone_can_span_too_much():
    config = bar(2e4, film=0.0) | {"data": {"synthetic": {"refine": 1}}}
    assert summary_of(config)["warnings"] == []
    (warning,) = summary_of(config, "goal.time=800")["warnings"]
    assert re.search(r"from 20 to 19\d °C.* radiation", warning)

"""Each cause of a bad answer is named, and a sound case gets no warning."""

import html
import json
import re

import numpy as np
import pytest
from cases import CPU_COOLING, MESHES, rod, slab, write_config, write_readings
from dense import DenseModel
from launching import ROOT, run_goalbayes

import goalbayes
from goalbayes.case.loading import load_case
from goalbayes.case.synthetic import synthesise
from goalbayes.config import load_config, starter_config
from goalbayes.online.compressed.model import compressed_tests
from goalbayes.stack import world

FEW_SAMPLES = ["solver.samples=10"]
NOISE = slab()["sensors"]["noise_std"]


def built(config, folder):
    goalbayes.build(config, folder, overrides=FEW_SAMPLES)
    return goalbayes.load_model(folder / "model.npz")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return built(slab(), tmp_path_factory.mktemp("slab"))


@pytest.fixture(scope="module")
def records(model):
    return DenseModel(slab()).draw(model.times, seed=0, count=400)[0]


@pytest.mark.parametrize(
    ("config", "seeds"),
    [(CPU_COOLING, 3), (ROOT / "configs" / "finned_sink.yaml", 1), (slab(), 10), (rod(), 10)],
    ids=["reference", "finned sink", "slab", "rod"],
)
def test_sound_cases_get_no_warning(config, seeds, tmp_path):
    model = built(config, tmp_path)
    case = load_case(load_config(config).config, world(), need_readings=False)
    for seed in range(seeds):
        for refine in (1, 2):
            assert model.infer(synthesise(case, seed, refine).readings).summary["warnings"] == []


def test_the_starter_gets_no_warning(tmp_path):
    (tmp_path / "starter.yaml").write_text(starter_config(), encoding="utf-8")
    result = goalbayes.run(tmp_path / "starter.yaml", overrides=FEW_SAMPLES, write=False)
    assert result.summary["warnings"] == []


def test_p_values_are_uniform_when_the_model_is_right(model, records):
    gaps = np.where(np.random.default_rng(0).random(records.shape[1:]) < 0.3, np.nan, 0.0)
    observation = model.estimator.estimate(records[0] + gaps).observation
    whitened = model.estimator.whiten(records + gaps)
    found = [compressed_tests(observation, record, model.times) for record in whitened]
    of_all = [(m.overall, m.signal, m.unknowns["prior"]) for m in found]
    of_one = [(m.per_sensor[1], m.offset.test[2], m.drift.test[3]) for m in found]
    tests = [first + second for first, second in zip(of_all, of_one, strict=True)]
    p_values = np.sort([[test.p_value for test in row] for row in tests], axis=0)
    # The Kolmogorov-Smirnov limit at a level of 0.001.
    assert np.abs(p_values.T - np.linspace(0, 1, len(records))).max() < 1.95 / np.sqrt(len(records))


def test_both_routes_give_the_same_tests_and_name_a_drift_on_an_uneven_clock(tmp_path):
    times = np.append(np.arange(1.0, 61.0), 60 + 30 * np.arange(1, 11))
    readings = 20 + 0.05 * np.random.default_rng(0).standard_normal((len(times), 5))
    readings[:, 2] += 2.0 * (times - times[0]) / np.ptp(times)
    readings[5:15, 0] = np.nan
    config = {
        "mesh": {"layers": [{"name": "bar", "height": 0.1, "cells": 40}]},
        "materials": {"bar": {"conductivity": 50, "diffusivity": 1.2e-5}},
        "temperature_unit": "degC",
        "boundaries": [{"where": "bar.left", "temperature": 20}],
        "time": {"step": 1.0},
        "sensors": {
            "noise_std": 0.05,
            "points": {name: [0.01 + 0.02 * index] for index, name in enumerate("abcde")},
        },
        "prior": {"mean": 20, "std": 1, "correlation_length": 0.04},
        "data": {"file": write_readings(tmp_path / "log.csv", list("abcde"), times, readings)},
    }
    compressed, reduced = (
        goalbayes.run(config | goal, overrides=FEW_SAMPLES, write=False).summary
        for goal in ({"goal": {"mean_of": "bar"}}, {"goals": {"mean": {"mean_of": "bar"}}})
    )
    assert compressed["method"] != reduced["method"]
    for summary in (compressed, reduced):
        assert re.search(r"'c' looks faulty.* drifts by about \+2 K", summary["warnings"][-1])
    first, second = compressed["misfit"], reduced["misfit"]
    for key in ("residuals", "prior"):
        assert first[key] == pytest.approx(second[key], rel=2e-3)
    assert first["sensors"]["b"]["ratio"] == pytest.approx(second["sensors"]["b"]["ratio"], 2e-3)
    assert first["unknowns"]["prior"] == pytest.approx(second["unknowns"]["prior"], rel=2e-3)


def of_second(change):
    def fault(record):
        record[:, 1] = change(record[:, 1])
        return record

    return fault


def noise(shape):
    return NOISE * np.random.default_rng(1).standard_normal(shape)


FAULTS = {
    "Celsius": (lambda y: y - 273.15, "like degrees Celsius read as kelvin. Set data.unit: degC"),
    "Fahrenheit": (lambda y: 1.8 * y - 459.67, "Set data.unit: degF"),
    "config in Celsius": (lambda y: y + 273.15, "Set temperature_unit: degC"),
    "offset": (of_second(lambda y: y - 4 * NOISE), r"'s2' looks faulty.* about 0\.\d+ K too low"),
    "one in Celsius": (of_second(lambda y: y - 273.15), "'s2' looks faulty.* 273 K too low"),
    "drift": (of_second(lambda y: y + np.linspace(0, 5 * NOISE, len(y))), "'s2' .* drifts"),
    "stuck": (of_second(lambda y: y[0]), "'s2' looks stuck.* 60 readings"),
    "stuck later": (of_second(lambda y: np.append(y[:40], [y[40]] * 20)), "'s2' looks stuck.* 20 "),
    "noisy": (of_second(lambda y: y + 3 * noise(len(y))), "'s2' .* times its stated noise"),
    "swapped": (lambda y: y[:, [4, 1, 2, 3, 0, 5]], "'s1' and 's5' look swapped"),
    "all noisy": (lambda y: y + 2 * noise(y.shape), "noise_std may be too small"),
    "prior mean": (lambda y: y + 20, r"by \+\d+\.?\d* K on average: check prior.mean"),
}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", FAULTS)
def test_the_cause_is_named(name, gaps, model, records):
    fault, words = FAULTS[name]
    record = fault(records[0].copy())
    if gaps:
        record[5:15, 0] = record[::7, 3] = np.nan
    (warning,) = model.infer(record).summary["warnings"]
    assert re.search(words, warning), warning


def test_a_coarse_logger_is_not_stuck(model, records):
    for record in records[:20]:
        assert model.infer(np.round(record / NOISE) * NOISE).summary["warnings"] == []


def test_noise_std_far_too_large(records, tmp_path):
    model = built(slab(sensors=slab()["sensors"] | {"noise_std": 10 * NOISE}), tmp_path)
    (warning,) = model.infer(records[0]).summary["warnings"]
    assert "noise_std is far too large" in warning


def test_a_faulty_sensor_that_is_held_out_does_no_harm(records, tmp_path):
    model = built(slab(sensors=slab()["sensors"] | {"validate": ["s2"]}), tmp_path)
    assert model.infer(FAULTS["stuck"][0](records[0].copy())).summary["warnings"] == []


def test_kelvin_read_as_celsius(records, tmp_path):
    config = slab(temperature_unit="degC", boundaries=[], prior=slab()["prior"] | {"mean": 45.0})
    (warning,) = built(config, tmp_path).infer(records[0]).summary["warnings"]
    assert "like kelvin read as degrees Celsius. Set data.unit: K" in warning


def test_data_that_say_nothing():
    overrides = ["prior.gamma=1e4", "time.end=0.005", *FEW_SAMPLES]
    (warning,) = goalbayes.run(CPU_COOLING, overrides=overrides, write=False).summary["warnings"]
    assert "say almost nothing" in warning
    assert "prior.gamma" in warning


def plate_in_millimetres(points, length):
    materials = slab()["materials"]
    return slab(
        mesh={"file": str(MESHES / "plate.msh")},
        materials={"cpu": materials["cpu"], "heat sink": materials["sink"]},
        boundaries=[],
        sensors={"noise_std": 0.1, "points": dict(zip("ab", points, strict=True))},
        prior={"mean": 318.0, "correlation_length": length, "std": 2.0},
    )


PULSE = {"times": [0.0, 0.0101, 0.0102, 0.0103, 1.0], "values": [0.0, 0.0, 1e7, 0.0, 0.0]}
SET_UPS = {
    "sensors in a corner": (
        plate_in_millimetres([[0.005, 0.006], [0.015, 0.01]], 0.004),
        "one corner of the mesh. The mesh is 20 m across.* mesh.scale: 0.001",
    ),
    "all in millimetres": (
        plate_in_millimetres([[5.0, 6.0], [15.0, 10.0]], 4.0),
        "20 m across.* mesh.scale: 0.001",
    ),
    "mesh and prior": (
        slab(prior=slab()["prior"] | {"correlation_length": 0.001}),
        "mesh is too coarse for the prior",
    ),
    "mesh and readings": (
        slab(time={"step": 1e-5, "end": 1e-4}),
        "mesh is too coarse for the readings",
    ),
    "step and readings": (
        slab(time={"step": 0.01, "end": 0.12, "observe_every": 0.002}),
        "step is too coarse for the readings",
    ),
    "step and prior": (slab(time={"step": 0.2, "end": 2.0}), "step is too coarse for the prior"),
    "step and pulse": (
        slab(boundaries=[{"where": "cpu.bottom", "flux": PULSE}]),
        "too coarse for boundaries.0.flux.* 100%",
    ),
}


@pytest.mark.parametrize("name", SET_UPS)
def test_a_doubtful_set_up(name):
    config, words = SET_UPS[name]
    warnings = goalbayes.run(config, overrides=FEW_SAMPLES, write=False).summary["warnings"]
    assert re.search(words, warnings[0]), warnings


def test_sensors_outside_a_mesh_in_millimetres():
    config = ROOT / "configs" / "finned_sink.yaml"
    with pytest.raises(goalbayes.InputError, match=r"outside the mesh.* mesh.scale to 0\.001"):
        goalbayes.run(config, overrides=["mesh.scale=1"], write=False)


def test_warnings_reach_the_terminal_the_summary_and_the_report(model, records, tmp_path):
    file = write_readings(tmp_path / "r.csv", model.sensors, model.times, records[0] - 273.15)
    config = write_config(
        tmp_path / "c.yaml", SET_UPS["mesh and prior"][0] | {"data": {"file": file}}
    )
    done = run_goalbayes("run", config, "--out", tmp_path / "out", "--quiet")
    warnings = json.loads((tmp_path / "out" / "summary.json").read_bytes())["warnings"]
    page = html.unescape((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    assert len(warnings) == 2
    assert all(done.stderr.count(warning) == 1 and warning in page for warning in warnings)

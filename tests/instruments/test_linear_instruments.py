"""Known lags, averages, flux gauges and lumps are linear, and so must agree with dense algebra."""

import json
import pickle

import numpy as np
import pytest
from instruments import dense_rig as rig
from launching import ROOT, run_python

import goalbayes


@pytest.fixture(scope="module")
def dense(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    (expected, forward), (goal_mean, goal_rows) = rig.linear_maps()
    generator = np.random.default_rng(0)
    signal = (forward @ generator.standard_normal(forward.shape[1])).reshape(expected.shape)
    readings = expected + signal + rig.NOISE * generator.standard_normal(expected.shape)
    header = ",".join(["time", *rig.NAMES])
    np.savetxt(
        folder / "log.csv",
        np.column_stack([rig.TIMES, readings]),
        delimiter=",",
        header=header,
        comments="",
    )
    shift, std = rig.conditioned(forward, readings - expected, goal_rows)
    return {
        "folder": folder,
        "config": rig.config(data={"file": str(folder / "log.csv")}),
        "readings": readings,
        "expected": expected,
        "forward": forward,
        "mean": goal_mean.ravel() + shift,
        "std": std,
    }


@pytest.fixture(scope="module")
def result(dense):
    return goalbayes.run(dense["config"], dense["folder"] / "run")


def assert_agrees(mean, std, dense):
    assert np.abs((np.ravel(mean) - dense["mean"]) / dense["std"]).max() < 1e-3
    assert np.ravel(std) == pytest.approx(dense["std"], rel=1e-3)


def test_run_and_the_saved_model(dense, result):
    assert_agrees(result.goals["far"].mean, result.goals["far"].std, dense)
    assert result.predictions.units == ("degC",) * 4 + ("W/m²",) * 2
    assert (result.goals["offsets"].unit, result.goals["flux_offsets"].unit) == ("K", "W/m²")
    again = goalbayes.load_model(result.folder / "model.npz").infer(dense["readings"], rig.TIMES)
    assert_agrees(again.goals["far"].mean, again.goals["far"].std, dense)


def test_three_ranks(dense, tmp_path):
    (tmp_path / "batch.json").write_text(json.dumps([dense["config"]]))
    code = "import sys, json, pickle, goalbayes; from mpi4py import MPI\n"
    code += "found = goalbayes.run(json.load(open(sys.argv[1]))[0], write=False)\n"
    code += "MPI.COMM_WORLD.rank or pickle.dump(found, open(sys.argv[2], 'wb'))"
    run_python("-c", code, tmp_path / "batch.json", tmp_path / "found", ranks=3, cwd=ROOT)
    far = pickle.loads((tmp_path / "found").read_bytes()).goals["far"]
    assert_agrees(far.mean, far.std, dense)


def test_simulate_and_heat_problem_step_the_same_instruments(dense, tmp_path):
    simulated = goalbayes.simulate(dense["config"], tmp_path)
    assert np.abs((simulated.readings - dense["expected"]) / rig.NOISE).max() < 1e-8
    posterior = goalbayes.solve(goalbayes.heat_problem(dense["config"]), tolerance=1e-6)
    assert_agrees(posterior.exact_mean(dense["readings"].ravel()), posterior.std(), dense)


def test_the_tracker_ends_where_the_smoother_does(dense, result):
    tracker = goalbayes.load_model(result.folder / "model.npz").tracker()
    for time, row in zip(rig.TIMES, dense["readings"], strict=True):
        now = tracker.update(time, row)
    last = {"mean": dense["mean"][-2:], "std": dense["std"][-2:]}
    assert_agrees(now["far"].mean, now["far"].std, last)


def test_later_readings_are_predicted_but_not_used(dense):
    config = dense["config"] | {
        "sensors": dense["config"]["sensors"] | {"validate_after": {"mid": 20, "q_right": 30}}
    }
    found = goalbayes.run(config, write=False)
    later = np.zeros(dense["readings"].shape, dtype=bool)
    later[rig.TIMES > 20, 0] = later[rig.TIMES > 30, 5] = True
    misfit = np.where(later, np.nan, dense["readings"] - dense["expected"])
    shift, std = rig.conditioned(dense["forward"], misfit, dense["forward"][later.ravel()])
    std = np.hypot(std, np.broadcast_to(rig.NOISE, later.shape)[later])
    wanted = {"mean": dense["expected"][later] + shift, "std": std}
    assert_agrees(found.predictions.mean[later], found.predictions.std[later], wanted)
    errors = (dense["readings"] - found.predictions.mean)[later[:, 5], 5]
    assert found.summary["held_out"].keys() == {"mid", "q_right"}
    assert found.summary["held_out"]["q_right"]["rms"] == pytest.approx(np.sqrt(np.mean(errors**2)))

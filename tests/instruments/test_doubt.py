"""`doubt`, and the checks that a run on measured readings makes of itself."""

import json
import pickle

import numpy as np
import pytest
from launching import ROOT, run_python

import goalbayes

CASES = ROOT / "tests" / "data" / "instruments"
TRUE_MATERIALS = {"k": 0.4, "c": 1100}  # of lag.yaml, whose sensor lags by 10 s


def holds(result, name, value):
    low, high = result.summary["goals"][name]["interval"]
    return low <= value <= high


@pytest.fixture(scope="module")
def doubted(tmp_path_factory):
    return goalbayes.run(
        CASES / "lag.yaml", tmp_path_factory.mktemp("lag"), overrides=["doubt=typical"]
    )


def test_an_undeclared_lag_is_named_and_covered():
    result = goalbayes.run(CASES / "lag.yaml", write=False)
    checks, core = result.summary["checks"], result.summary["held_out"]["core"]
    assert result.goals["k"].mean == pytest.approx(1.979, abs=0.01)  # as stated, and far off
    assert core["coverage"] < 0.1 < 0.9 < core["checked_coverage"]
    assert checks["backtest"] > 2
    assert checks["shift"] > 10
    assert checks["sensors"] is None
    assert not checks["passed"]
    lags = [
        each for each in result.summary["misfit"]["additions"] if "response_time" in each["key"]
    ]
    assert lags[0]["value"]["mean"] == pytest.approx(10, rel=0.1)
    assert any(
        "a lag of the sensors" in w and "`doubt: typical`" in w for w in result.summary["warnings"]
    )


def test_an_uncertain_lag():
    result = goalbayes.run(
        CASES / "lag.yaml",
        write=False,
        overrides=["sensors.response_time={name: lag, mean: 5, std: 5}"],
    )
    assert all(holds(result, name, value) for name, value in (TRUE_MATERIALS | {"lag": 10}).items())
    assert result.summary["held_out"]["core"]["rms"] < 0.5
    assert result.summary["materials"]["names"] == ["k", "c", "h", "lag"]


def test_doubt_finds_the_lag(doubted):
    truths = TRUE_MATERIALS | {"sensors.response_time.surf": 10}
    assert all(holds(doubted, name, value) for name, value in truths.items())
    assert doubted.summary["held_out"]["core"]["coverage"] > 0.9
    assert "sensors.response_time.surf" in [
        each["name"] for each in doubted.summary["doubt"]["moved"]
    ]
    # The heat capacity is known only as well as the power is.
    assert doubted.summary["doubt"]["sources"]["c"][0]["label"] in ("joule.scale", "h")
    for goal in doubted.goals.values():
        assert (goal.checked_std >= goal.std).all()
    for file in ("goals/k.csv", "predictions.csv"):
        assert (doubted.folder / file).read_text().partition("\n")[0].endswith(",checked_std")


def test_the_saved_model_agrees_and_its_checks_see_nothing_held_out(doubted):
    readings = doubted.predictions.readings.copy()
    readings[:, 1] = np.nan
    model = goalbayes.load_model(doubted.folder / "model.npz")
    again = model.infer(readings, doubted.predictions.times)
    for check in ("backtest", "shift"):
        assert again.summary["checks"][check] == pytest.approx(doubted.summary["checks"][check])
    assert again.predictions.checked_std == pytest.approx(doubted.predictions.checked_std)


def test_two_ranks_share_the_search_and_agree(doubted, tmp_path):
    code = "import sys, pickle, goalbayes; from mpi4py import MPI\n"
    code += "found = goalbayes.run(sys.argv[1], write=False, overrides=['doubt=typical'])\n"
    code += "MPI.COMM_WORLD.rank or pickle.dump(found, open(sys.argv[2], 'wb'))"
    run_python("-c", code, CASES / "lag.yaml", tmp_path / "found", ranks=2)
    for name, goal in pickle.loads((tmp_path / "found").read_bytes()).goals.items():
        own = doubted.goals[name]
        assert np.abs((goal.mean - own.mean) / own.std).max() < 0.02, name
        assert goal.checked_std == pytest.approx(own.checked_std, rel=0.02), name


def test_guessed_scales_of_a_smooth_input():
    stated = goalbayes.run(CASES / "smooth.yaml", write=False)
    assert any("q.smoothing" in warning for warning in stated.summary["warnings"])
    result = goalbayes.run(CASES / "smooth.yaml", write=False, overrides=["doubt=typical"])
    assert holds(result, "k", 15)
    assert holds(result, "c", 500)
    true_flux = np.loadtxt(CASES / "smooth.csv", delimiter=",", skiprows=1, usecols=3)
    flux = result.goals["q"]
    assert np.mean(np.abs(flux.mean[:, 0] - true_flux) < 1.96 * flux.std[:, 0]) > 0.9


def test_the_backtest_is_that_of_dense_algebra(tmp_path):
    """A lump that is said to lose no heat, whose start and power are unknown: a straight line."""
    times = np.arange(1.0, 41.0)
    readings = 20 + 30 * (1 - np.exp(-times / 100))
    np.savetxt(
        tmp_path / "log.csv",
        np.column_stack([times, readings]),
        delimiter=",",
        header="time,t",
        comments="",
    )
    config = {
        "lumps": {"body": {"capacity": 10}},
        "heaters": {"heater": {"lump": "body", "power": {"mean": 2, "std": 3}}},
        "time": {"step": 1},
        "sensors": {"noise_std": 0.1, "points": {"t": "body"}},
        "prior": {"mean": 20, "mean_std": 1},
        "data": {"file": str(tmp_path / "log.csv")},
    }
    result = goalbayes.run(config, tmp_path / "out")
    rows, misfit = np.column_stack([np.ones(40), 0.3 * times]), readings - 20 - 0.2 * times
    covariance = np.linalg.inv(np.eye(2) + rows[:24].T @ rows[:24] / 0.01)
    errors = misfit[24:] - rows[24:] @ covariance @ rows[:24].T @ misfit[:24] / 0.01
    std = np.sqrt(np.einsum("ti,ij,tj->t", rows[24:], covariance, rows[24:]) + 0.01)
    checks = json.loads((tmp_path / "out" / "summary.json").read_text())["checks"]
    assert checks["backtest"] == pytest.approx(np.quantile(np.abs(errors / std), 0.95) / 1.959964)
    assert (
        result.goals["heater"].checked_std >= checks["backtest"] * result.goals["heater"].std
    ).all()
    assert not checks["passed"]


def test_many_varying_powers_share_their_doubted_times_and_a_quick_trial_promises_nothing(
    tmp_path, monkeypatch
):
    names = [f"block{number}" for number in range(13)]
    power = {"mean": 2.0, "std": 1.0, "correlation_time": 5.0}
    links = [{"lump": "sink", "conductance": 1.0}]
    lumps = {name: {"capacity": 1.0, "links": links} for name in names}
    config = {
        "lumps": lumps | {"sink": {"capacity": 5.0, "links": [{"ambient": 300, "conductance": 9}]}},
        "heaters": {f"of_{name}": {"lump": name, "power": power} for name in names},
        "sensors": {"noise_std": 0.05, "points": {name: name for name in ("sink", *names)}},
        "prior": {"mean": "steady"},
        "time": {"step": 1.0, "end": 20.0},
        "data": {"synthetic": {"seed": 1}},
    }
    only_scales = dict.fromkeys(("response_time", "gain", "offset", "drift", "materials"), "none")
    result = goalbayes.run(config | {"doubt": only_scales}, write=False)
    assert set(result.summary["materials"]["names"]) == {
        "sensors.noise_std",
        "heaters.correlation_time",
        "heaters.smoothing",
        *(f"of_{name}.std" for name in names),
    }
    powers = [result.goals[f"of_{name}"] for name in names]
    assert np.mean([np.abs(each.mean - each.truth) < 1.96 * each.std for each in powers]) > 0.88

    monkeypatch.setattr("goalbayes.case.reduced.doubting._WORK_FOR_A_FAULT", 0)  # it is slow
    readings = result.predictions.readings + np.eye(14)[0]  # the sink's sensor is 1 K off
    header = ",".join(result.predictions.sensors)
    np.savetxt(tmp_path / "log.csv", readings, delimiter=",", header=header, comments="")
    data = {"file": str(tmp_path / "log.csv"), "every": 1.0}
    warning = goalbayes.run(config | {"data": data}, write=False).summary["warnings"][0]
    assert "tried on the first rows alone" in warning
    assert "then fit" not in warning

"""Whole runs against dense algebra, on cases chosen to be hard."""

import numpy as np
import pytest
from cases import assert_matches, rod, slab
from dense import DenseModel, solved

import goalbayes

POINTS = {"a": [0.003, 0.006], "b": [0.008, 0.01]}
RAMP = {"times": [0.0, 0.031, 0.2, 9.0], "values": [318.0, 330.0, 300.0, 310.0]}
INSULATING = slab()["materials"] | {"paste": {"conductivity": 2.4, "diffusivity": 1e-6}}
HEATED = slab()["materials"]
HEATED["cpu"]["source"] = {"times": [0.0, 0.05, 9.0], "values": [0.0, 4e8, 1e7]}
DRIVEN = {
    "materials": HEATED,
    "boundaries": [
        {"where": ["cpu.left", "paste.left"], "temperature": RAMP},
        {"where": "cpu.bottom", "temperature": 325.0},
        {"where": "sink.top", "convection": {"coefficient": 5e4, "ambient": RAMP}},
        {"where": "sink.top", "flux": {"times": [0.0, 9.0], "values": [-1e6, 1e6]}},
    ],
}
BRICK = {
    "width": 0.01, "cells": 4, "depth": 0.005, "depth_cells": 3,
    "layers": [
        {"name": "cpu", "height": 0.004, "cells": 2},
        {"name": "paste", "height": 0.001, "cells": 1},
        {"name": "sink", "height": 0.008, "cells": 4},
    ],
}  # fmt: skip


def sensors(noise, **points):
    return {"noise_std": noise, "points": points}


CASES = {
    "plain": slab(),
    "backward Euler": slab(time={"step": 0.002, "end": 0.12, "scheme": "backward-euler"}),
    "insulating layer": slab(materials=INSULATING, time={"step": 0.02, "end": 1.2}),
    "precise sensors": slab(sensors=slab()["sensors"] | {"noise_std": 0.01}),
    "very precise sensors in the goal": slab(
        sensors=sensors(1e-4, **POINTS, c=[0.002, 0.002], d=[0.005, 0.004])
    ),
    "two sensors at one point": slab(
        sensors=sensors(0.01, **POINTS, twin=POINTS["a"], c=[0.0, 0.0], d=[0.0, 0.0])
    ),
    "sensors on nodes and edges": slab(
        sensors=sensors(
            0.05,
            node=[0.002, 0.007],
            joint=[0.0055, 0.004],
            wall=[0.0, 0.0062],
            corner=[0.01, 0.013],
            top=[0.005, 0.013],
        )
    ),
    "uneven noise": slab(
        sensors=sensors({"a": 0.003, "b": 2.0, "c": float("inf")}, **POINTS, c=[0.001, 0.001])
    ),
    "held-out sensor": slab(sensors=slab()["sensors"] | {"validate": ["s2"]}),
    "rank too high": slab(solver={"rank": 5000}),
    "long correlation": slab(prior={"mean": 318.0, "correlation_length": 1.0, "std": 0.05}),
    "a thousand cells": rod(
        mesh=rod()["mesh"] | {"refine": 8},
        prior={"mean": 300.0, "correlation_length": 2.5, "std": 3.0},
    ),
    "robin": slab(
        prior={"mean": 318.0, "correlation_length": 0.004, "gamma": 2e-4, "boundary": "robin"}
    ),
    "driven": slab(**DRIVEN),
    "driven, backward Euler": slab(
        **DRIVEN, time={"step": 0.002, "end": 0.12, "scheme": "backward-euler"}
    ),
    "between steps": slab(**DRIVEN, time={"step": 0.0047, "end": 0.12, "observe_every": 0.002}),
    "sparse readings": slab(**DRIVEN, time={"step": 0.002, "end": 0.6, "observe_every": 0.1}),
    "one reading": slab(time={"step": 0.01, "end": 0.01}),
    "whole field": slab(goal={"region": ["cpu", "paste", "sink"]}),
    "averages": slab(goal={"mean_of": ["cpu", "sink"]}),
    "points": slab(
        goal={"points": {"p": [0.001, 0.0], "q": [0.0071, 0.0032], "same": [0.001, 0.0]}}
    ),
    "later average": slab(**DRIVEN, goal={"mean_of": "cpu", "time": 0.051}),
    "later points": slab(goal={"points": POINTS, "time": 0.001}),
    "future average": slab(goal={"mean_of": ["cpu"], "time": 0.5}),
    "1-D": rod(),
    "3-D": slab(
        mesh=BRICK, sensors=sensors(0.05, a=[0.003, 0.006, 0.001], b=[0.008, 0.013, 0.005])
    ),
}
LATER_FIELDS = {
    "now": slab(goal={"region": "cpu", "time": 0.12}),
    "precise": slab(
        goal={"region": "sink", "time": 0.1}, sensors=slab()["sensors"] | {"noise_std": 0.01}
    ),
    "future": slab(**DRIVEN, goal={"region": "sink", "time": 0.5}),
    "first step": slab(goal={"region": "cpu", "time": 0.001}),
}


@pytest.fixture(params=["compressed", "matrix-free"])
def route(request):
    return [f"solver.method={request.param}"]


@pytest.mark.parametrize("name", CASES)
def test_hard_cases(name, route, tmp_path):
    result, exact, _ = solved(CASES[name], tmp_path, overrides=route)
    assert_matches(result, exact)
    assert np.abs((result.mean_low_rank - exact.mean) / exact.std).max() < 0.1


@pytest.mark.parametrize("name", LATER_FIELDS)
def test_later_fields(name, route, tmp_path):
    result, exact, _ = solved(LATER_FIELDS[name], tmp_path, overrides=route)
    assert_matches(result, exact, spectrum=False)
    deficient = result.summary["effective_goal_dimension"] < result.summary["sizes"]["goal"]
    assert deficient == (name != "first step")


@pytest.mark.parametrize("name", ["plain", "precise sensors", "driven", "3-D", "later average"])
def test_gaps_are_left_out_exactly(name, route, tmp_path):
    def gaps(readings):
        readings[np.random.default_rng(0).random(readings.shape) < 0.3] = np.nan
        readings[3:, 0] = np.nan
        readings[:8, 1] = np.nan

    result, exact, readings = solved(CASES[name], tmp_path, gaps=gaps, overrides=route)
    assert_matches(result, exact)
    assert result.summary["sizes"]["observations"] == np.isfinite(readings).sum()


def test_uneven_times_from_zero(route, tmp_path):
    times = np.append(0.0, np.sort(np.random.default_rng(1).uniform(0, 0.12, 70)))
    config = slab(**DRIVEN, sensors=sensors(0.01, **POINTS, held=[0.0, 0.0035], c=[0.004, 0.002]))
    assert_matches(*solved(config, tmp_path, times=times, overrides=route)[:2])


def test_only_a_reading_at_zero(route, tmp_path):
    assert_matches(*solved(slab(), tmp_path, times=np.zeros(1), overrides=route)[:2])


def test_held_out_error(route, tmp_path):
    result, exact, readings = solved(CASES["held-out sensor"], tmp_path, overrides=route)
    error = np.sqrt(np.mean((exact.fitted - readings)[:, 1] ** 2))
    assert result.summary["validation"] == {"s2": pytest.approx(error, rel=1e-4)}


@pytest.mark.parametrize("solver", ["mumps", "iterative"])
@pytest.mark.parametrize("name", ["driven", "later average"])
def test_petsc_solvers(name, solver, tmp_path):
    result, exact, _ = solved(CASES[name], tmp_path, overrides=[f"solver.linear_solver={solver}"])
    assert_matches(result, exact)
    assert result.summary["parallel"]["linear_solver"] == solver.replace("iterative", "gamg")


@pytest.mark.parametrize("scale", [1e-4, 1e3])
def test_the_size_of_the_part_does_not_matter(scale):
    config = slab(boundaries=[{"where": "cpu.bottom", "flux": 3e5}])
    scaled = slab(boundaries=[{"where": "cpu.bottom", "flux": 3e5 / scale}])
    scaled["mesh"]["width"] *= scale
    for layer in scaled["mesh"]["layers"]:
        layer["height"] *= scale
    for axis in scaled["sensors"]["grid"].values():
        axis[:2] = axis[0] * scale, axis[1] * scale
    scaled["prior"]["correlation_length"] *= scale
    scaled["time"] = {name: value * scale**2 for name, value in config["time"].items()}
    first, second = (goalbayes.run(case, write=False) for case in (config, scaled))
    np.testing.assert_allclose(second.mean, first.mean, atol=1e-4, rtol=0)
    np.testing.assert_allclose(second.std, first.std, rtol=1e-6)
    assert second.summary["warnings"] == []


def test_a_goal_that_has_forgotten_the_initial_state():
    config = rod(goal={"region": "core", "time": 2e4})
    result = goalbayes.run(config, write=False)
    np.testing.assert_allclose(result.mean, 295.0, atol=1e-6)
    assert result.std.max() < 1e-9
    assert result.summary["effective_goal_dimension"] == 0


def test_a_sensor_that_barely_sees_the_goal(tmp_path):
    config = rod(
        prior={"mean": 300.0, "correlation_length": 0.1, "std": 2.0},
        time={"step": 0.05, "end": 1.0},
        sensors=sensors(0.6, far=[0.98]),
    )
    result, exact, _ = solved(config, tmp_path)
    assert_matches(result, exact)
    assert "say almost nothing" in result.summary["warnings"][0]


def test_estimated_standard_deviations_keep_their_stated_error(tmp_path, monkeypatch):
    monkeypatch.setattr("goalbayes.linalg.lowrank.row_space.base._EXACT_VARIANCES", 10)
    config = CASES["whole field"]
    result, exact, _ = solved(config, tmp_path, overrides=["solver.linear_solver=mumps"])
    stated, error = result.summary["std_error"], np.sqrt(np.mean((result.std / exact.std - 1) ** 2))
    assert 0.5 * stated < error < 1.3 * stated
    assert stated < 0.02
    assert solved(config, tmp_path)[0].summary["std_error"] == 0  # our factorisation is exact


def test_a_later_region_has_one_information_gain(tmp_path):
    """Its exact value grows with every faint direction that rounding lets one count."""
    config = slab(goal={"region": "cpu", "time": 0.05}, solver={"any_times": "never"})
    dense = DenseModel(config)
    forward, _, goal, _ = dense.maps(dense.times())
    _, sizes, directions = np.linalg.svd(goal @ dense.prior_sqrt, full_matrices=False)
    counted = directions[sizes > 1e-4 * sizes[0]]

    def gain(rows):
        white = forward[rows] @ dense.prior_sqrt / 0.2
        covariance = counted @ np.linalg.solve(np.eye(len(white.T)) + white.T @ white, counted.T)
        return pytest.approx(-np.linalg.slogdet(covariance)[1] / 2, rel=1e-4)

    several = {key: config[key] for key in config if key != "goal"} | {
        "goals": {"z": config["goal"]}
    }
    assert goalbayes.build(config, tmp_path)["information_gain"] == gain(slice(None))
    result = goalbayes.run(several, write=False)
    assert result.summary["goals"]["z"]["information_gain"] == gain(slice(None))
    model, record = goalbayes.load_model(tmp_path / "model.npz"), dense.draw(dense.times(), 1)[0][0]
    assert model.infer(record).summary["information_gain"] == gain(slice(None))
    record[::2, 1] = np.nan
    assert model.infer(record).summary["information_gain"] == gain(np.isfinite(record).ravel())


@pytest.mark.parametrize("time", [0.0, 10.0])
@pytest.mark.parametrize("kind", ["points", "region"])
def test_a_vague_prior_is_right_at_a_precise_sensor_or_refused(kind, time, tmp_path):
    points, times = rod()["sensors"]["points"], np.arange(20.0)
    config = rod(
        goal={kind: points if kind == "points" else "skin", "time": time},
        sensors=sensors(1e-4, **points),
        prior=rod()["prior"] | {"std": 10.0},
        solver={"tolerance": 1e-4, "any_times": "never"},
    )
    result, exact, _ = solved(config, tmp_path, times=times)
    np.testing.assert_allclose(result.std, exact.std, rtol=2e-4, atol=1e-12)
    with pytest.raises(goalbayes.ConvergenceError, match="too precise"):
        goalbayes.build(config, tmp_path / "out", overrides=["prior.std=1e7"])

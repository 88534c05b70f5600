"""`goalbayes place` against the dense gain and an exhaustive search."""

import json
from itertools import combinations

import numpy as np
import pytest
import scipy.linalg
from cases import rod, slab, write_config, write_readings
from dense import DenseModel
from launching import run_goalbayes
from PIL import Image

import goalbayes
from goalbayes import InputError
from goalbayes.case.inputs import read_inputs
from goalbayes.config import load_config
from goalbayes.inference.design.placement import Objective, choose

GOALS = [{"region": "cpu"}, {"mean_of": "cpu"}, {"points": {"a": [0.003, 0.003]}, "time": 0.05}]


def scattered(seed, count=12):
    generator = np.random.default_rng(seed)
    points = generator.uniform([0, 0.004], [0.01, 0.013], (count, 2)).tolist()
    noise = generator.uniform(1, 3, count) * (0.1, 0.005)[seed % 2]
    names = [f"p{index}" for index in range(count)]
    sensors = {
        "points": dict(zip(names, points, strict=True)),
        "noise_std": dict(zip(names, noise.tolist(), strict=True)),
    }
    return slab(sensors=sensors, goal=GOALS[seed % 3], time={"step": 0.01, "end": 0.06}, data=None)


def dense_gain(config, whole_field=False):
    """½ ln det of the goal's prior covariance over its posterior's, for any sensors."""
    dense = DenseModel(config)
    forward, _, goal, _ = dense.maps(dense.times())
    size = len(dense.mass)
    rows = (forward @ dense.prior_sqrt).reshape(-1, len(dense.names), size) / dense.noise[:, None]
    basis = np.eye(size) if whole_field else scipy.linalg.orth((goal @ dense.prior_sqrt).T)

    def gain(names):
        seen = rows[:, [dense.names.index(name) for name in names]].reshape(-1, size)
        crossing, readings = seen @ basis, np.eye(len(seen)) + seen @ seen.T
        posterior = np.eye(basis.shape[1]) - crossing.T @ np.linalg.solve(readings, crossing)
        return -np.linalg.slogdet(posterior)[1] / 2

    return gain


@pytest.mark.parametrize(("seed", "count"), [(0, 3), (1, 4), (2, 2), (3, 4), (4, 3), (5, 3)])
def test_reaches_the_exhaustive_best(seed, count, tmp_path):
    config = scattered(seed)
    config["solver"]["method"] = "matrix-free" if seed == 3 else "compressed"
    found, gain = goalbayes.place(config, count, tmp_path), dense_gain(config)
    names = list(config["sensors"]["points"])
    assert len(set(found["sensors"])) == count
    assert gain(found["sensors"]) >= 0.99 * max(map(gain, combinations(names, count)))

    by_count = [gain(found["sensors"][:first]) for first in range(count + 1)]
    assert found["gain_by_count"] == pytest.approx(by_count, rel=1e-4, abs=1e-8)
    assert found["information_gain"] == found["gain_by_count"][-1]
    assert found["all_candidates_gain"] == pytest.approx(gain(names), rel=1e-4)
    rival = found["whole_field"]
    assert rival["information_gain"] == pytest.approx(gain(rival["sensors"]), rel=1e-4)
    assert found["random"]["low"] < found["random"]["median"] < found["information_gain"]
    assert json.loads((tmp_path / "placement.json").read_text()) == found


def test_fixed_and_held_out_sensors(command, tmp_path):
    config = scattered(6, count=9)
    gain, field_gain = dense_gain(config), dense_gain(config, whole_field=True)
    *free, best = sorted(config["sensors"]["points"], key=lambda name: gain([name]))
    config["sensors"]["validate"] = [best]
    fixed = free.pop(0)
    path = write_config(tmp_path / "part.yaml", config)
    done = command("place", path, "--count", 3, "--fixed", fixed, "--out", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "placement.json").read_text())

    designs = [[fixed, *pair] for pair in combinations(free, 2)]
    assert found["fixed"] == found["sensors"][:1] == [fixed]
    assert found["candidates"] == 8
    assert set(found["sensors"]) == set(max(designs, key=gain))
    assert set(found["whole_field"]["sensors"]) == set(max(designs, key=field_gain))
    assert ", ".join(found["sensors"]) in done.stdout
    with Image.open(tmp_path / "out" / "placement.png") as figure:
        assert np.asarray(figure).std() > 0


def objective(rows):
    """One reading for each sensor; the goal is the first parameter."""
    return Objective.about_goal(rows @ rows.T, rows[:, 1:] @ rows[:, 1:].T, len(rows))


def test_finds_sensors_that_help_only_together():
    """One sees the goal under a large disturbance, and the other only the disturbance."""
    rows = np.array([[1.0, 0.0], [0.9, 0.0], [5.0, 40.0], [0.0, 40.0]])
    assert set(choose(objective(rows), range(4), [], 2)) == {2, 3}


def test_extreme_counts_and_ties():
    rows = np.ones((5, 2)) + 1e-13 * np.random.default_rng(0).standard_normal((5, 2))
    assert choose(objective(rows), range(5), [], 2) == [0, 1]
    assert choose(objective(0 * rows), range(5), [3], 5) == [3, 0, 1, 2, 4]
    assert choose(objective(rows), range(5), [4, 2], 2) == [4, 2]


@pytest.mark.parametrize("dimension", [1, 3])
def test_written_sensors_work_in_a_config(dimension, tmp_path):
    names = ["=SUM(A1)", 'a, "b"; c', "# 1", "007", "NaN", "x", "Fühler ✓", "spare"]
    config = rod(data=None) if dimension == 1 else slab(data=None)
    points = np.linspace([1 / 3], [1.0], len(names))
    if dimension == 3:
        config["mesh"] |= {"cells": 3, "depth": 0.004, "depth_cells": 2}
        points = np.linspace([0.0, 0.005, 0.0], [0.01, 0.013, 0.004], len(names))
    noise = np.append(np.linspace(0.1, 0.2, len(names) - 1), 1e3)
    config["sensors"] = {
        "points": dict(zip(names, points.tolist(), strict=True)),
        "noise_std": dict(zip(names, noise.tolist(), strict=True)),
    }
    found = goalbayes.place(config, 7, tmp_path / "place", fixed=names[:7:2])
    config["sensors"] = {"file": str(tmp_path / "place" / "sensors.csv")}
    sensors = read_inputs(load_config(config).config, dimension, need_readings=False).sensors
    assert list(sensors.names) == found["sensors"]
    order = [names.index(name) for name in found["sensors"]]
    np.testing.assert_allclose(sensors.points, points[order], rtol=1e-14)
    np.testing.assert_allclose(sensors.noise, noise[order], rtol=1e-14)
    gain = goalbayes.build(config, tmp_path / "build")["information_gain"]
    assert gain == pytest.approx(found["information_gain"], rel=1e-5)


@pytest.mark.parametrize(
    ("count", "fixed", "words"),
    [
        (0, [], "count"),
        (1.5, [], "count"),
        (3, [], "only 2 sensors to choose from"),
        (1, ["a", "b"], "includes the 2 fixed sensors"),
        (1, ["z"], "'z' is not in the config. The candidates are 'a', 'b'"),
        (1, ["c"], "'c' is kept out of the inference"),
    ],
)
def test_impossible_requests(count, fixed, words, tmp_path):
    with pytest.raises(InputError, match=words):
        goalbayes.place(rod(), count, tmp_path, fixed=fixed, overrides=["sensors.validate=[c]"])


def test_readings_of_the_installed_sensors_can_be_set_aside(tmp_path):
    config = rod(data={"file": write_readings(tmp_path / "log.csv", ["a"], [1, 2], [300, 301])})
    with pytest.raises(InputError, match="data=null"):
        goalbayes.place(config, 2, tmp_path / "out", fixed=["a"])
    found = goalbayes.place(config, 2, tmp_path / "out", fixed=["a"], overrides=["data=null"])
    assert found["sensors"] == ["a", "b"]


def test_two_ranks_break_ties_as_one_does(tmp_path):
    """The rod is its own mirror image, so each design has a twin that is as good."""
    config = rod(boundaries=[], goal={"points": {"middle": [0.5]}})
    config["materials"]["core"] = config["materials"]["skin"]
    config["sensors"] = {"noise_std": 0.1, "grid": {"x": [0.05, 0.95, 10]}}
    path = write_config(tmp_path / "rod.yaml", config)
    one = goalbayes.place(path, 3, tmp_path / "one")
    done = run_goalbayes("place", path, "--count", 3, "--out", tmp_path / "two", ranks=2)
    two = json.loads((tmp_path / "two" / "placement.json").read_text())
    assert two["sensors"] == one["sensors"]
    assert two["whole_field"]["sensors"] == one["whole_field"]["sensors"]
    assert two["gain_by_count"] == pytest.approx(one["gain_by_count"], rel=1e-7)
    assert done.stdout.count("Written") == 1

"""`place` beyond the paper's problem, against the dense gain and an exhaustive search."""

import json

import numpy as np
import pytest
from cases import rod, write_config
from launching import run_goalbayes
from unknowns.dense_joint import DenseJoint
from unknowns.joint_job import check_placement
from unknowns.mixed_case import mixed_config, mixed_record

import goalbayes
from goalbayes import InputError


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return mixed_record(tmp_path_factory.mktemp("mixed"))


@pytest.mark.parametrize("name", ["start", "hottest", "map", "drift"])
def test_each_kind_of_goal(name, record, tmp_path):
    found = check_placement(record.config, record.dense, name, 2, tmp_path)
    assert found["goal"] == name
    assert not [warning for warning in found["warnings"] if "approximate" in warning]


def heated_rod(end, sensors):
    """Two heaters that only sensors on both sides can tell apart."""
    power = {"mean": 10.0, "std": 8.0, "correlation_time": 20.0}
    return rod(
        heaters={
            "near": {"region": "core", "within": {"x": [0.1, 0.2]}, "power": power},
            "far": {"region": "skin", "within": {"x": [0.3, 0.4]}, "power": power},
        },
        time={"step": 1.0, "end": end},
        sensors={
            "grid": {"x": [0.02, 0.7, sensors]},
            "noise_std": 0.02,
            "offset_std": 0.1,
            "drift": {"std": 0.02, "correlation_time": 30.0},
        },
        prior={"mean": "steady"},
        goal={"mean_of": "core", "time": "end"},
        data=None,
    )


def test_a_search_that_begins_on_a_coarser_record(tmp_path):
    config = heated_rod(end=60.0, sensors=14)
    dense = DenseJoint(config, np.arange(1.0, 61.0))
    check_placement(config, dense, "near", 2, tmp_path)


def test_a_long_record_keeps_the_gain_that_build_reports(tmp_path):
    path = write_config(tmp_path / "rod.yaml", heated_rod(end=1000.0, sensors=3))
    found = goalbayes.place(path, 1, tmp_path / "placed")
    assert any("1,000 readings are averaged in 256 runs" in each for each in found["warnings"])
    built = goalbayes.build(path, tmp_path / "built")
    assert found["all_candidates_gain"] == pytest.approx(built["information_gain"], rel=1e-3)


def test_the_command_finds_where_to_measure_a_conductivity(tmp_path):
    """With 10 W/m² through 0.7 m, a sensor at x reads 10 (1 − x) / k above the cold end."""
    config = rod(time="steady", prior=None, data=None)
    config["materials"]["skin"]["conductivity"] = {"mean": 1.0, "std": 0.01, "name": "k"}
    config["boundaries"].append({"where": "core.left", "flux": 10.0})
    path = write_config(tmp_path / "rod.yaml", config)
    run_goalbayes("place", path, "--count", 1, "--goal", "k", "--out", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "placement.json").read_text())
    assert found["sensors"] == ["a"]
    signal_to_noise = 10 * (1 - 0.35) * 0.01 / 0.1
    assert found["information_gain"] == pytest.approx(np.log1p(signal_to_noise**2) / 2, rel=1e-3)
    assert "The gains are approximate: the effect of k is linearised." in found["warnings"]


def test_an_unknown_name_is_refused(tmp_path):
    with pytest.raises(InputError, match="no goal or uncertain value 'core2'"):
        goalbayes.place(mixed_config(), 2, tmp_path, goal="core2")

"""The state-space route against the dense joint Gaussian, and against its own synthetic truth."""

import json

import numpy as np
import pytest
from cases import rod, write_readings
from launching import ROOT, run_goalbayes
from unknowns.comparing import (
    HALF_WIDTH_95,
    assert_within_limits,
    errors_of,
    errors_on_own_record,
    other_record_errors,
    random_case_errors,
    read_folder,
)
from unknowns.dense_joint import DenseJoint
from unknowns.mixed_case import mixed_config
from unknowns.random_cases import LEVEL, RandomCase

import goalbayes

REFERENCE = ROOT / "tests" / "data" / "cpu_power"


# In 16, 24 and 85, the basis fills the space beside a fixed temperature.
@pytest.mark.parametrize(
    ("seed", "large"),
    [(seed, False) for seed in (1, 8, 11, 12, 16, 23, 24, 85)]
    + [(seed, True) for seed in (5, 14, 15, 16)],
)
def test_a_random_config(seed, large, tmp_path):
    errors, result = random_case_errors(seed, tmp_path, large)
    assert_within_limits(errors)
    if large:
        assert result.summary["reduced_model"]["states"] < result.summary["sizes"]["parameters"] / 2


# In 125, the accuracy that such nodes ask for is below the rounding of the slowest modes.
@pytest.mark.parametrize("seed", [125, 136])
def test_nodes_that_no_uncertain_heat_has_reached(seed, tmp_path):
    case = RandomCase(seed, large=True)
    case.config["prior"] = {"mean": LEVEL}
    errors, result = errors_on_own_record(case, tmp_path)
    assert_within_limits(errors)
    assert result.summary["reduced_model"]["states"] < result.summary["sizes"]["parameters"] / 2


@pytest.mark.parametrize(("seed", "large"), [(3, False), (10, False), (13, False), (5, True)])
def test_a_model_on_another_record(seed, large, tmp_path):
    assert_within_limits(other_record_errors(seed, tmp_path, large)[0])


@pytest.mark.parametrize("kind", ["paper", "mixed"])
def test_infer_takes_the_clock_and_the_inputs_of_each_file(kind, tmp_path):
    generator = np.random.default_rng(1)
    if kind == "paper":
        config = rod(goal={"points": {"tip": [0.1]}, "time": 25.0}, time={"step": 0.5})
        holder, key, level, end = config["boundaries"][0], "temperature", 295.0, 10.0
    else:
        config = mixed_config()
        del config["time"]["end"]
        holder, key, level, end = config["heaters"]["core"]["power"], "mean", 5.0, 0.4

    def logged(name, times):
        """Writes a file with readings and the input. The config then reads both from it."""
        values = level + generator.normal(size=len(times))
        holder[key] = {"times": times.tolist(), "values": values.tolist()}
        config["data"] = {"file": str(tmp_path / name), "ignore": "input"}
        dense = DenseJoint(config, times)
        readings = dense.draw(generator)
        columns = np.column_stack([readings, values])
        file = write_readings(tmp_path / name, [*dense.names, "input"], times, columns)
        holder[key] = {"file": file, "column": "input"}
        return dense, readings

    logged("first.csv", np.linspace(0, end, 9))
    goalbayes.build(config, tmp_path / "built")
    dense, readings = logged("second.csv", np.append(0, np.cumsum(generator.random(24)) * end / 4))
    model, file = tmp_path / "built" / "model.npz", tmp_path / "second.csv"
    run_goalbayes("infer", model, file, "--no-report", "--out", tmp_path / "out")
    assert_within_limits(errors_of(read_folder(tmp_path / "out"), dense, readings))


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_reference_case(ranks, tmp_path):
    data = f"data={{file: {json.dumps(str(REFERENCE / 'readings.csv'))}}}"
    config = ROOT / "configs" / "cpu_power.yaml"
    run_goalbayes("run", config, "--set", data, "--out", tmp_path, ranks=ranks)
    files = sorted(path.name for path in (REFERENCE / "expected").iterdir())
    assert files == sorted(path.name for path in (tmp_path / "goals").iterdir())
    for file in files:
        found, expected = (
            np.genfromtxt(folder / file, delimiter=",", names=True, dtype=None, ndmin=1)
            for folder in (tmp_path / "goals", REFERENCE / "expected")
        )
        assert found.dtype.names == (*expected.dtype.names, "checked_std")
        for label in expected.dtype.names[:-3]:
            labels = expected[label].tolist()
            assert found[label].tolist() == (labels if label == "name" else pytest.approx(labels))
        assert np.abs((found["mean"] - expected["mean"]) / expected["std"]).max() < 1e-3
        for column in ("std", "prior_std"):
            np.testing.assert_allclose(found[column], expected[column], rtol=2e-3)
    assert json.loads((tmp_path / "summary.json").read_text())["warnings"] == []


def test_the_bands_cover_the_synthetic_truth():
    """Each kind of unknown is drawn as its posterior assumes, or its errors would not be normal."""
    config, errors = mixed_config(), {}
    config["solver"]["samples"] = 100
    for seed in range(12):
        config["data"] = {"synthetic": {"seed": seed, "refine": 1}}
        for name, goal in goalbayes.run(config, write=False).goals.items():
            errors.setdefault(name, []).append(((goal.truth - goal.mean) / goal.std).ravel())
    coverage = np.mean([np.mean(np.abs(each) <= HALF_WIDTH_95) for each in errors.values()])
    assert 0.91 < coverage < 0.985
    for name, each in errors.items():
        assert 0.5 < np.sqrt(np.mean(np.square(each))) < 1.6, name

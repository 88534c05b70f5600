"""`goalbayes fit` against the dense marginal likelihood."""

import json
import shutil

import numpy as np
import pytest
import scipy.optimize
from cases import rod, slab, write_config, write_readings
from dense import DenseModel
from launching import run_goalbayes

import goalbayes
from goalbayes import ConvergenceError, InputError
from goalbayes.inference.optimise.profiles import Profiles, SearchSpace
from goalbayes.inference.optimise.scoring import Point

NAMES = "std", "correlation_length", "noise_std"


class Part:
    """A config with readings that are drawn from its own prior."""

    def __init__(self, config):
        self.config, self.dense = config, DenseModel(config)
        self.times = self.dense.times()
        self.forward, offset, *_ = self.dense.maps(self.times)
        self.readings = self.dense.draw(self.times, seed=1)[0][0]
        self.offset = offset.reshape(self.readings.shape)

    def with_file(self, folder, readings=None):
        readings = self.readings if readings is None else readings
        times = self.times[: len(readings)]
        file = write_readings(folder / "log.csv", self.dense.names, times, readings)
        return self.config | {"data": {"file": file}}

    def fit(self, folder, readings=None, **options):
        return goalbayes.fit(self.with_file(folder, readings), folder / "fit", **options)

    def log_evidence(self, readings, std, length, noise_std):
        used = ~np.isin(self.dense.names, self.dense.config.sensors.validate)
        noise = self.dense.noise * noise_std / np.sqrt(np.mean(self.dense.noise[used] ** 2))
        present = (~np.isnan(readings) & used).ravel()
        signal = self.forward[present] @ self.dense.matern(length, std)
        variances = np.tile(noise**2, len(readings))[present]
        covariance = signal @ signal.T + np.diag(variances)
        centred = (readings - self.offset).ravel()[present]
        volume = np.linalg.slogdet(2 * np.pi * covariance)[1]
        return -(volume + centred @ np.linalg.solve(covariance, centred)) / 2


@pytest.fixture(scope="module")
def part():
    return Part(slab())


@pytest.fixture(scope="module")
def fitted(part, tmp_path_factory):
    return part.fit(tmp_path_factory.mktemp("fitted"))


def values(document, key="estimate"):
    return [document["parameters"][name][key] for name in NAMES]


@pytest.mark.parametrize("variant", ["plain", "uneven", "matrix-free", "robin"])
def test_log_evidence_is_the_dense_one(variant, tmp_path):
    config = slab() if variant in ("plain", "uneven") else rod()
    if variant == "uneven":
        noise = {f"s{number}": 0.01 * 2**number for number in range(1, 7)}
        config["sensors"] |= {"noise_std": noise, "validate": ["s6"]}
    elif variant == "matrix-free":
        config["solver"]["method"] = "matrix-free"
    elif variant == "robin":
        config["prior"] = {
            "mean": 300,
            "correlation_length": 0.3,
            "gamma": 0.01,
            "boundary": "robin",
        }
    part = Part(config)
    readings = part.readings
    if variant != "plain":
        readings[np.random.default_rng(0).random(readings.shape) < 0.3] = readings[:, 1] = np.nan
    found = part.fit(tmp_path, readings)
    for stated, key in (("log_evidence", "written"), ("initial_log_evidence", "initial")):
        expected = part.log_evidence(readings, *values(found, key))
        assert found[stated] == pytest.approx(expected, abs=1e-3)


def test_estimates_and_intervals_are_those_of_the_dense_profile(tmp_path):
    config = rod(time={"step": 2.0, "end": 30.0})
    for layer in config["mesh"]["layers"]:
        layer["cells"] = layer["cells"] * 3 // 5
    config["sensors"] = {"noise_std": 0.05, "grid": {"x": [0.05, 0.85, 5]}}
    part = Part(config)
    found = part.fit(tmp_path)
    best = np.log(values(found))

    def profile(index=None, value=None):
        def loss(free):
            point = free if index is None else np.insert(free, index, np.log(value))
            return -part.log_evidence(part.readings, *np.exp(point))

        start = best if index is None else np.delete(best, index)
        return -scipy.optimize.minimize(loss, start, method="L-BFGS-B", tol=1e-6).fun

    top = profile()
    assert found["log_evidence"] == pytest.approx(top, abs=1e-3)
    for index, interval in enumerate(values(found, "interval")):
        for end in interval:
            assert top - profile(index, end) == pytest.approx(1.9207, abs=0.02)


@pytest.mark.parametrize("tolerance", [2e-3, 0.1])
def test_intervals_cover_at_their_rate(tolerance):
    """On a field that 30 sensors read directly, three times each, so that a fit is cheap."""
    sensors, cases = 30, 40
    places = np.tile(np.linspace(0, 1, sensors), 3)
    distances = np.abs(np.subtract.outer(places, places))
    truth = 2.0, 0.08, 0.5
    root = truth[0] * np.linalg.cholesky(np.exp(-distances[:sensors, :sensors] / truth[1]))
    ranges = np.log([(1e-5, 1e4), (0.005, 5.0), (1e-6, 1e2)])
    space = SearchSpace(np.log([1.0, 0.1, 1.0]), ranges, np.zeros(0), {}, {0: 1})
    generator, covered = np.random.default_rng(0), []
    for _ in range(cases):
        readings = root @ generator.standard_normal(sensors)
        readings = readings + truth[2] * generator.standard_normal((3, sensors))

        def density(logarithms, readings=readings):
            std, length, noise = np.exp(logarithms)
            covariance = std**2 * np.exp(-distances / length) + noise**2 * np.eye(len(places))
            lower = np.linalg.cholesky(covariance)
            errors = scipy.linalg.solve_triangular(lower, readings.ravel(), lower=True)
            return Point(logarithms, errors, np.log(lower.diagonal()))

        intervals = Profiles(density, space, tolerance).intervals([0, 1, 2], {})
        covered.append([each.nearest(v) == v for each, v in zip(intervals, truth, strict=True)])
    assert np.mean(covered, axis=0).min() >= 0.85
    assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("factors", [(100, 100, 0.01), (0.01, 0.01, 100), (0.01, 100, 100)])
def test_wrong_starting_values_reach_the_same_estimates(factors, part, fitted, tmp_path):
    keys = "prior.std", "prior.correlation_length", "sensors.noise_std"
    starts = np.multiply(values(fitted, "initial"), factors)
    found = part.fit(tmp_path, overrides=[f"{k}={v}" for k, v in zip(keys, starts, strict=True)])
    np.testing.assert_allclose(values(found, "written"), values(fitted), rtol=2e-3)
    np.testing.assert_allclose(values(found, "interval"), values(fitted, "interval"), rtol=2e-3)
    assert found["warnings"] == fitted["warnings"] == []


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_pure_noise_determines_no_prior(seed, part, tmp_path):
    readings = part.offset + 0.2 * np.random.default_rng(seed).standard_normal(part.offset.shape)
    found = part.fit(tmp_path, readings)
    assert values(found, "determined") == [False, False, True]
    assert values(found, "interval")[0][0] is None
    std, length, _ = values(found, "written")
    assert std < 0.3  # the config's 2 K would have shown in the readings
    assert length == 0.004
    assert sum("cannot determine" in warning for warning in found["warnings"]) == 2


def test_one_instant_only_bounds_the_noise(part, command, tmp_path):
    path = write_config(tmp_path / "part.yaml", part.with_file(tmp_path, part.readings[:1]))
    done = command("fit", path, "--out", tmp_path / "fit")
    noise = json.loads((tmp_path / "fit" / "fit.json").read_text())["parameters"]["noise_std"]
    assert noise["interval"][0] is None
    assert noise["written"] == pytest.approx(0.2)
    assert "cannot determine noise_std: they show only that it is at most" in done.stderr
    assert "0.2 K, not determined by the data" in done.stdout


def test_a_length_below_the_cells_leaves_the_std_open(part, tmp_path):
    rough = Part(slab(prior={"mean": 318.0, "correlation_length": 2e-4, "std": 10.0}))
    std, length, _ = values(part.fit(tmp_path, rough.readings), "interval")
    assert length[0] is None
    assert std[0] < 10
    assert std[1] is None


@pytest.mark.parametrize(
    ("fault", "words"),
    [("sensor", "'s3' departs"), ("model", "resembles the one before"), ("unit", "Celsius")],
)
def test_faults_are_not_passed_off_as_noise(fault, words, part, tmp_path):
    readings = part.readings.copy()
    if fault == "sensor":
        readings[:, 2] += np.random.default_rng(0).standard_normal(len(readings))
    elif fault == "model":
        readings += 0.5 * np.sin(300 * part.times)[:, None]
    else:
        readings -= 273.15
    assert any(words in warning for warning in part.fit(tmp_path, readings)["warnings"])


def test_held_parameters_stay(part, tmp_path):
    found = part.fit(tmp_path, hold=["correlation_length", "noise_std"])
    assert values(found, "written")[1:] == pytest.approx([0.004, 0.2])
    assert values(found, "interval")[1:] == [None, None]
    for end in values(found, "interval")[0]:
        drop = found["log_evidence"] - part.log_evidence(part.readings, end, 0.004, 0.2)
        assert drop == pytest.approx(1.9207, abs=0.01)


def test_what_cannot_be_fitted_is_refused(part, tmp_path):
    with pytest.raises(InputError, match="Cannot hold 'gamma'"):
        part.fit(tmp_path, hold=["gamma"])
    with pytest.raises(InputError, match="needs readings"):
        goalbayes.fit(slab(data=None), tmp_path / "fit")
    with pytest.raises(InputError, match="too few"):
        part.fit(tmp_path, np.where(np.arange(6) < 2, part.readings[:1], np.nan))
    state = part.dense.prior_sqrt.sum(axis=1)
    for signal in (0.0, (part.forward @ state).reshape(part.offset.shape)):
        with pytest.raises(InputError, match="without noise"):
            part.fit(tmp_path, part.offset + signal)


def test_a_config_that_would_not_run_is_not_written(part, tmp_path):
    """At this noise, the prior that fits gives more signal than double precision can bear."""
    precise = ["sensors.noise_std=1e-6", "prior.std=1e-3"]
    state = part.dense.prior_sqrt @ np.random.default_rng(0).standard_normal(165)
    readings = part.offset + (part.forward @ state).reshape(part.offset.shape)
    found = part.fit(tmp_path, readings, hold="noise_std", overrides=precise)
    assert found["parameters"]["std"]["status"] == "implausible"
    assert any("lacks something" in warning for warning in found["warnings"])
    goalbayes.run(tmp_path / "fit" / "config.yaml", write=False)
    with pytest.raises(ConvergenceError, match="No fitted config would run"):
        part.fit(tmp_path, readings, hold=NAMES, overrides=precise[:1])


def test_written_config_runs_from_its_new_folder(tmp_path, monkeypatch):
    config = rod()
    config["sensors"]["noise_std"] = {"a": 0.1, "b": 0.3, "c": 0.1}
    config = Part(config).with_file(tmp_path)
    (tmp_path / "sensors.csv").write_text("name,x,noise_std\na,0.35,0.01\nb,0.6,0.03\nc,0.83,inf\n")
    config |= {
        "sensors": {"file": "sensors.csv"},
        "data": {"file": "log.csv"},
        "prior": {"mean": 300.0, "correlation_length": 0.3, "gamma": 1.0},
    }
    monkeypatch.chdir(tmp_path)
    found = goalbayes.fit(write_config(tmp_path / "rod.yaml", config).name, "fit")
    moved = shutil.move(tmp_path / "fit", tmp_path / "other" / "place")
    monkeypatch.chdir(moved)

    summary = goalbayes.run("config.yaml", write=False).summary
    assert summary["sizes"]["observations"] == found["observations"] == 80
    assert summary["misfit"]["ratio"] == pytest.approx(1.0, abs=0.05)
    before = goalbayes.run(tmp_path / "rod.yaml", write=False).summary
    for key, run in (("checks", summary), ("initial_checks", before)):
        assert found[key] == pytest.approx({name: run["checks"][name] for name in found[key]}, 1e-3)
    again = goalbayes.fit("config.yaml", "again", hold=NAMES)
    assert values(again) == pytest.approx(values(found, "written"))
    assert again["log_evidence"] == pytest.approx(found["log_evidence"], abs=1e-3)


def test_two_ranks_agree_with_one(part, fitted, tmp_path):
    path = write_config(tmp_path / "part.yaml", part.with_file(tmp_path))
    done = run_goalbayes("fit", path, "--out", tmp_path / "fit", ranks=2)
    found = json.loads((tmp_path / "fit" / "fit.json").read_text())
    assert found["log_evidence"] == pytest.approx(fitted["log_evidence"], abs=1e-5)
    np.testing.assert_allclose(values(found), values(fitted), rtol=1e-3)
    np.testing.assert_allclose(values(found, "interval"), values(fitted, "interval"), rtol=1e-3)
    assert done.stdout.count("with 95% confidence") == 3

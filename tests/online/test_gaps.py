"""A saved model against the dense posterior, for whatever part of a record there is."""

import numpy as np
import pytest
from cases import assert_matches, rod, slab, write_readings
from dense import DenseModel

import goalbayes

GOALS = {
    "region": {"region": "cpu"},
    "later region": {"region": ["cpu", "sink"], "time": 0.06},
    "later points": {"points": {"a": [0.0013, 0.0057], "b": [0.005, 0.002]}, "time": 0.12},
}


def incomplete_records(record):
    """Scattered gaps, one gap, a dead sensor, only the end, only the start, and nothing."""
    keep = np.ones((6, *record.shape), bool)
    keep[0] = np.random.default_rng(0).random(record.shape) > 0.4
    keep[1, 3, 0] = keep[2, :, 1] = keep[3, :-5] = keep[4, 7:] = keep[5] = False
    return np.where(keep, record, np.nan)


def dense_for_one_set_of_times(config):
    dense = DenseModel(config)
    maps = dense.maps(dense.times())
    dense.maps = lambda times: maps
    return dense


def built(config, folder):
    goalbayes.build(config, folder)
    return goalbayes.load_model(folder / "model.npz")


@pytest.mark.parametrize(
    ("goal", "noise"),
    [
        ("region", 0.2),
        ("region", 0.01),
        ("later points", 0.01),
        ("later region", 0.01),
        ("later region", 0.001),
    ],
)
def test_incomplete_records_by_both_routes(goal, noise, tmp_path):
    config = slab(goal=GOALS[goal], data=None)
    config["sensors"]["noise_std"] = noise
    dense = dense_for_one_set_of_times(config)
    times = dense.times()
    records = incomplete_records(dense.draw(times, seed=2)[0][0])
    posteriors = [dense.posterior(times, record) for record in records]
    for method in ("compressed", "matrix-free"):
        model = built(config | {"solver": {"method": method, "samples": 100}}, tmp_path / method)
        for record, exact in zip(records, posteriors, strict=True):
            result = model.infer(record)
            assert_matches(result, exact, spectrum=False)
            np.testing.assert_array_equal(result.mean_low_rank, result.mean)
            assert result.summary["sizes"]["observations"] == np.isfinite(record).sum()
            # A later field is too smooth for its information gain to be well-posed.
            if goal != "later region":
                gain = -np.log(exact.remaining).sum() / 2
                assert result.summary["information_gain"] == pytest.approx(gain, abs=1e-3)


def test_model_that_run_saved_from_a_file_with_gaps(tmp_path):
    config = rod(solver={"tolerance": 1e-5, "samples": 100})
    config["sensors"]["noise_std"] = {"a": 0.01, "b": 0.3, "c": 0.1}
    dense = DenseModel(config)
    times = np.array([0.0, 0.3, 1.0, 2.25, 4.0, 7.0, 11.5, 20.0])
    first, second = dense.draw(times, seed=3, count=2)[0]
    first[:, 0] = first[2, 1] = np.nan
    config["data"] = {"file": write_readings(tmp_path / "log.csv", dense.names, times, first)}
    assert_matches(goalbayes.run(config, tmp_path / "run"), dense.posterior(times, first))

    model = goalbayes.load_model(tmp_path / "run" / "model.npz")
    np.testing.assert_array_equal(model.times, times)
    for record in (first, second, *incomplete_records(second)):
        assert_matches(model.infer(record), dense.posterior(times, record), spectrum=False)


def test_uncertainty_narrows_as_readings_arrive(saved):
    stds = [saved.model.std(saved.records[0][:count]) for count in (0, 5, 20, 59)]
    np.testing.assert_allclose(stds[0], saved.model.infer(saved.records[0]).prior_std)
    assert (np.diff(stds, axis=0) < 0).all()


def test_no_readings_give_the_prior_and_a_warning(saved):
    result = saved.model.infer(np.full_like(saved.records[0], np.nan))
    np.testing.assert_array_equal(result.mean, 318.0)
    assert result.summary["validation"] == {"s5": None}
    (warning,) = result.summary["warnings"]
    assert "just the prior" in warning


@pytest.mark.parametrize("stored_draws", [False, True])
def test_maximum_agrees_with_dense_sampling(stored_draws, tmp_path):
    config = rod(goal={"region": ["core", "skin"]}, data=None)
    config["solver"] = {"rank": 1, "samples": 8000}  # the maximum must not feel the rank
    config["mesh"]["refine"] = 11 if stored_draws else 1
    config["time"] = {"step": 2.0, "end": 20.0, "scheme": "backward-euler"}
    dense = dense_for_one_set_of_times(config)
    (complete,), (truth,) = dense.draw(dense.times(), seed=5)
    threshold = config["goal"]["threshold"] = float(truth.max()) + 0.5
    model = built(config, tmp_path)
    assert model.estimator.spread_is_root != stored_draws
    gappy = np.where([True, False, False], complete, np.nan)
    white = np.random.default_rng(0).standard_normal((12000, len(dense.mass)))
    for record in (complete, gappy):
        exact = dense.posterior(model.times, record)
        maxima = (exact.mean + white @ exact.root.T).max(axis=1)
        found = model.infer(record).summary["maximum"]
        assert found["samples"] == 8000
        assert found["mean"] == pytest.approx(maxima.mean(), abs=0.05 * maxima.std())
        assert found["std"] == pytest.approx(maxima.std(), rel=0.06)
        assert 0.05 < found["exceedance"] < 0.95
        assert found["exceedance"] == pytest.approx(np.mean(maxima > threshold), abs=0.025)
        for level, value in found["quantiles"].items():
            assert np.mean(maxima < value) == pytest.approx(float(level), abs=0.025)


def test_maximum_does_not_depend_on_earlier_records(saved):
    fresh, record = goalbayes.load_model(saved.path), saved.records[1]
    saved.model.infer(saved.records[0][:9])
    assert saved.model.infer(record).summary == fresh.infer(record).summary

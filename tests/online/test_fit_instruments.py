"""`goalbayes fit` with gauges, lumps and doubt, and its comparison of the checks."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import yaml
from cases import write_readings
from instruments import dense_rig as rig

import goalbayes

TIMES = 5.0 * np.arange(1, 81)


def test_gauges_have_their_own_noise_and_later_readings_stay_out(tmp_path):
    (expected, forward), _ = rig.linear_maps()
    generator, is_gauge = np.random.default_rng(0), np.char.startswith(rig.NAMES, "q_")
    readings = expected + (forward @ generator.standard_normal(forward.shape[1])).reshape(-1, 6)
    readings += rig.NOISE * np.where(is_gauge, 0.3, 4.0) * generator.standard_normal(expected.shape)
    used = np.ones(readings.shape, bool)
    used[rig.TIMES > 40, 0] = False
    readings[~used] += 5.0
    config = rig.config(
        data={"file": write_readings(tmp_path / "r.csv", rig.NAMES, rig.TIMES, readings)}
    )
    config["sensors"]["validate_after"] = {"mid": 40.0}
    del config["goals"]
    hold = ["wall", "air", "chip", "mean_std"]
    found = goalbayes.fit(config, tmp_path / "fit", hold=hold)

    def loss(logarithms):
        noise = np.tile(rig.NOISE * np.exp(logarithms)[is_gauge * 1], len(readings))[used.ravel()]
        covariance = forward[used.ravel()] @ forward[used.ravel()].T + np.diag(noise**2)
        scaled = (readings - expected)[used] / noise
        density = scipy.stats.multivariate_normal(cov=covariance / np.outer(noise, noise))
        return np.log(noise).sum() - density.logpdf(scaled)

    best = scipy.optimize.minimize(loss, np.log([4.0, 0.3]), method="Nelder-Mead")
    entries = [found["parameters"][name] for name in ("noise_std", "flux_noise_std")]
    factors = [entry["written"] / entry["initial"] for entry in entries]
    assert factors == pytest.approx(np.exp(best.x), rel=0.02)
    assert [entry["unit"] for entry in entries] == ["K", "W/m²"]
    assert found["log_evidence"] == pytest.approx(-loss(np.log(factors)), abs=0.01)
    assert found["initial_log_evidence"] == pytest.approx(-loss(np.zeros(2)), rel=1e-4)
    assert found["observations"] == used.sum()
    assert found["parameters"]["flux_offset_std"]["status"] == "held"


def lump(folder, rise, noise_std, **changes):
    """A heated body of 100 J/K with 1 W/K to the air, whose sensor reads `rise` above that."""
    readings = 20 + rise + 0.05 * np.random.default_rng(0).standard_normal(len(TIMES))
    return {
        "temperature_unit": "degC",
        "lumps": {"body": {"capacity": 100, "links": [{"ambient": 20, "conductance": 1}]}},
        "heaters": {"power": {"lump": "body", "power": {"mean": 10, "std": 2}}},
        "time": {"step": 5.0},
        "sensors": {"noise_std": noise_std, "points": {"probe": "body"}},
        "prior": {"mean": 20},
        "data": {"file": write_readings(folder / "r.csv", ["probe"], TIMES, readings[:, None])},
        **changes,
    }


def lagging(lag):
    return 10 * (1 - (100 * np.exp(-TIMES / 100) - lag * np.exp(-TIMES / lag)) / (100 - lag))


def test_a_fit_that_does_worse_in_the_checks_says_so(tmp_path):
    """A slow loss of power, which a generous noise had covered."""
    rise = lagging(1e-3) * (1 - 0.06 * (TIMES / TIMES[-1]) ** 3)
    found = goalbayes.fit(lump(tmp_path, rise, 1.0), tmp_path / "fit")
    assert found["initial_checks"] == {"backtest": 1.0, "sensors": None}
    assert found["checks"]["backtest"] > 1.5
    assert any("does worse" in w and "`doubt: typical`" in w for w in found["warnings"])
    sound = goalbayes.fit(lump(tmp_path, lagging(1e-3), 1.0), tmp_path / "fit")
    assert sound["warnings"] == []


def test_doubts_are_integrated_out_and_stay_in_the_config(tmp_path):
    plain = goalbayes.fit(lump(tmp_path, lagging(12.0), 0.5), tmp_path / "fit")
    assert plain["parameters"]["noise_std"]["interval"][0] > 0.15
    config = lump(tmp_path, lagging(12.0), 0.5, doubt="typical")
    found = goalbayes.fit(config, tmp_path / "fit")
    low, high = found["parameters"]["noise_std"]["interval"]
    assert low < 0.05 < high < 0.07
    assert yaml.safe_load((tmp_path / "fit" / "config.yaml").read_text())["doubt"] == "typical"
    stated = goalbayes.run(config, write=False).summary
    assert found["initial_log_evidence"] == pytest.approx(stated["log_evidence"], abs=0.1)
    assert found["initial_checks"]["backtest"] == pytest.approx(stated["checks"]["backtest"], 0.02)


def test_an_uncertain_lag_is_reported(tmp_path):
    config = lump(tmp_path, lagging(12.0), 0.5)
    config["sensors"]["response_time"] = {"name": "lag", "mean": 6, "std": 5}
    low, high = goalbayes.fit(config, tmp_path / "fit")["instruments"]["lag"]["interval"]
    assert 11 < low < 12 < high < 13

"""`time.step: auto` against solutions in continuous time, on clocks that span many decades."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import goalbayes
from goalbayes.heat.physics import Signal
from goalbayes.heat.stepping import modes
from goalbayes.heat.stepping.timing import Scheme, auto_step

TIMES = np.geomspace(1e-5, 100, 50)
CAPACITY, CONDUCTANCE, NOISE = 1e-3, 0.01, 0.01


def lump_model(folder, power, times=TIMES):
    rows = np.column_stack([times, 300 + 0 * times])
    np.savetxt(folder / "log.csv", rows, delimiter=",", header="time,s", comments="")
    config = {
        "lumps": {
            "die": {"capacity": CAPACITY, "links": [{"ambient": 300, "conductance": CONDUCTANCE}]}
        },
        "heaters": {"p": {"lump": "die", "power": power}},
        "time": {"step": "auto"},
        "sensors": {"noise_std": NOISE, "points": {"s": "die"}},
        "prior": {"mean": 300},
        "data": {"file": str(folder / "log.csv")},
    }
    goalbayes.build(config, folder / "out")
    return goalbayes.load_model(folder / "out" / "model.npz")


def test_a_varying_power_is_inferred_and_tracked_as_in_continuous_time(tmp_path):
    std, memory, rate = 0.05, 2.0, CONDUCTANCE / CAPACITY
    model = lump_model(tmp_path, {"mean": 0.1, "std": std, "correlation_time": memory})
    assert TIMES[-1] > 1e8 * model.reduced.scheme.step

    def with_power(t, s):
        """The covariance of the temperature at t with the power at s."""
        first, fade = np.minimum(t, s), 1 / memory
        before = np.exp(-fade * s - rate * t + (rate + fade) * first)
        before = before * -np.expm1(-(rate + fade) * first) / (rate + fade)
        after = (
            np.exp(-fade * (t - first)) * -np.expm1(-(rate - fade) * (t - first)) / (rate - fade)
        )
        return std**2 * (before + after) / CAPACITY

    # That with the temperature at an earlier s follows by quadrature over the power before s.
    nodes, weights = np.polynomial.legendre.leggauss(60)
    later, earlier = np.maximum.outer(TIMES, TIMES), np.minimum.outer(TIMES, TIMES)
    span = np.minimum(earlier, 40 / rate)[..., None]
    ages = span * (nodes + 1) / 2
    terms = np.exp(-rate * ages) * with_power(later[..., None], earlier[..., None] - ages)
    covariance = (span * terms) @ weights / (2 * CAPACITY) + NOISE**2 * np.eye(len(TIMES))
    departures = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=len(TIMES))
    readings = 300 - 0.1 / CONDUCTANCE * np.expm1(-rate * TIMES) + departures
    cross = with_power(TIMES[:, None], TIMES)
    gain = np.linalg.solve(covariance, cross)
    mean, spread = 0.1 + departures @ gain, np.sqrt(std**2 - (gain * cross).sum(axis=0))

    found = model.infer(readings[:, None], TIMES).goals["p"]
    assert_allclose(found.std.ravel(), spread, rtol=1e-3)
    assert_allclose((found.mean.ravel() - mean) / spread, 0, atol=1e-3)
    tracker = model.tracker()
    for time, reading in zip(TIMES, readings, strict=True):
        now = tracker.update(time, [reading])
    assert_allclose(np.ravel(now["p"]), [mean[-1], spread[-1]], rtol=1e-4)


@pytest.mark.parametrize("start", [0.3, 0.3123])
def test_a_jump_is_timed_right_on_the_readings_clock_and_off_it(start):
    readings, rates = 0.1 * np.arange(1, 30), np.geomspace(0.1, 1e4, 30)
    pulse = Signal(start + np.array([0, 1e-7, 1, 1 + 1e-7]), np.array([0.0, 1, 1, 0]))
    step = auto_step(readings, [pulse.times], [], readings[-1])
    found = modes.response(
        Scheme("sdirk2", step), np.rint(readings / step).astype(int), rates, pulse
    )
    on, off = (np.maximum(readings[:, None] - edge, 0) for edge in (start, start + 1))
    exact = (np.exp(-rates * off) - np.exp(-rates * on)) / rates
    assert_allclose(rates * found, rates * exact, atol=3e-4)
    assert start != 0.3 or step == 0.1 / 32


def test_the_readings_need_a_clock():
    config = {"lumps": {"a": {"capacity": 1}}, "time": {"step": "auto", "end": 5}}
    config |= {"sensors": {"noise_std": 1, "points": {"s": "a"}}, "prior": {"mean": 300}}
    config["goal"] = {"points": {"s": "a"}}
    with pytest.raises(goalbayes.InputError, match=r"observe_every.*required with step: auto"):
        goalbayes.simulate(config)

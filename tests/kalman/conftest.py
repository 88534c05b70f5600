"""Saved models of a small rod with every kind of unknown, and records for them."""

from types import SimpleNamespace

import numpy as np
import pytest
from cases import rod

import goalbayes
from goalbayes.inference.kalman import compiled

SENSORS = {"a": [0.35], "b": [0.6], "c": [0.83], "d": [0.2]}


@pytest.fixture(params=["c", "numpy"])
def loops(request, monkeypatch):
    """Runs a test with the compiled loops, and as it would be without a compiler."""
    if request.param == "c":
        assert compiled.library()
    else:
        monkeypatch.setattr(compiled, "library", lambda: None)


def heated_rod(**sections):
    ambient = {"name": "air", "mean": 295.0, "std": 1.0}
    power = {"mean": 30.0, "std": 10.0, "correlation_time": 4.0}
    config = rod(
        heaters={"coil": {"region": "core", "power": power}},
        boundaries=[
            {"where": "skin.right", "temperature": ambient},
            {"where": "core.left", "flux": {"times": [0, 6, 500], "values": [0, 40, 10]}},
        ],
        sensors={
            "noise_std": 0.05,
            "offset_std": 0.1,
            "drift": {"std": 0.05, "correlation_time": 10.0},
            "points": SENSORS,
            "validate": ["d"],
        },
        goals={
            "means": {"mean_of": ["core", "skin"], "time": "all"},
            "tip": {"points": {"end": [0.99]}, "time": "all", "threshold": 295.5},
            "core": {"region": "core", "time": "end", "threshold": 302.0},
        },
        data=None,
        solver={"samples": 400},
    )
    del config["goal"]
    return config | sections


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """Builds the heated rod with whole sections replaced."""

    def build(**sections):
        folder = tmp_path_factory.mktemp("tracked")
        config = heated_rod(**sections)
        goalbayes.build(config, folder)
        path = folder / "model.npz"
        return SimpleNamespace(path=path, model=goalbayes.load_model(path), config=config)

    return build


@pytest.fixture(scope="session")
def heated(built):
    """With 400 `readings` at the `times` of its steps, which are drawn from its own prior."""
    saved = built()
    system, rng = saved.model.state_space(unknowns=True), np.random.default_rng(0)
    saved.times = system.dt * np.arange(1, 401)
    signals = [item.signal for item in saved.model.reduced.inputs]
    saved.inputs = np.array([signal(np.append(0, saved.times)) for signal in signals]).T
    state, rows = rng.multivariate_normal(system.x0, system.P0, method="eigh"), []
    for u in saved.inputs - system.input_offset:
        rows.append(system.C @ state + system.D @ u + system.output_offset)
        fresh = np.sqrt(system.Q.diagonal()) * rng.normal(size=len(state))
        state = system.A @ state + system.B @ u + fresh
    saved.readings = np.array(rows)[1:, :4] + 0.05 * rng.normal(size=(400, 4))
    return saved

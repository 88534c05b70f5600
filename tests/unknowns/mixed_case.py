"""One config with every kind of linear unknown and of goal, and a record drawn from it."""

from types import SimpleNamespace

import numpy as np
from cases import slab, write_readings
from unknowns.dense_joint import DenseJoint


def mixed_config(scheme="sdirk2"):
    """A plate of 6 × 11 nodes, two of whose rows lie on a contact."""
    ramp = {"times": [0, 0.3, 5], "values": [300, 304, 290]}
    coolant = {"name": "coolant", "mean": ramp, "std": 2.0}
    config = slab(
        boundaries=[
            {"where": "sink.top", "convection": {"coefficient": 2e4, "ambient": coolant}},
            {
                "where": "sink.left",
                "temperature": {"name": "wall", "mean": 305, "std": 1.0, "correlation_time": 0.4},
            },
            {
                "where": "cpu.bottom",
                "within": {"x": [0.001, 0.0077]},
                "flux": {"name": "map", "mean": 1e4, "std": 3e4}
                | {"correlation_length": 0.004, "correlation_time": 0.2},
            },
            {"where": "cpu.faces", "convection": {"coefficient": 300, "ambient": 295}},
        ],
        heaters={
            "core": {
                "region": "cpu",
                "within": {"x": [0.0055, 0.009]},
                "power": {"mean": 2.0, "std": 1.0, "correlation_time": 0.3},
            },
            "leakage": {"region": "cpu", "power": 0.3},
        },
        contacts=[{"between": ["paste", "sink"], "resistance": 2e-5}],
        time={"step": 0.05, "end": 0.6, "scheme": scheme},
        prior={"mean": "steady", "mean_std": 0.5, "correlation_length": 0.004, "std": 0.3},
        goals={
            "die": {"region": "cpu", "time": "end"},
            "start": {"region": "paste", "time": 0},
            "history": {"mean_of": ["cpu", "sink"], "time": "all"},
            "spot": {"points": {"a": [0.007, 0.0]}, "time": [0.02, 0.33, 0.8], "threshold": 312},
            "hottest": {"maximum_of": "cpu", "time": [0.1, 0.6]},
        },
        solver={"samples": 2000, "tolerance": 1e-4},
    )
    del config["goal"], config["data"]
    config["mesh"] |= {"cells": 5, "thickness": 0.002}
    for layer, cells in zip(config["mesh"]["layers"], (3, 2, 4), strict=True):
        layer["cells"] = cells
    config["materials"]["sink"]["conductivity"] = [237.0, 120.0]
    stray = {"name": "stray", "mean": 0, "std": 1e7, "correlation_length": 0.005}
    config["materials"]["paste"]["source"] = stray
    config["sensors"] |= {
        "noise_std": 0.02,
        "offset_std": 0.1,
        "drift": {"std": {"s2": 0.05, "s3": 0.1}, "correlation_time": 0.25},
        "validate": ["s6"],
    }
    return config


def mixed_record(folder, scheme="sdirk2"):
    """Uneven readings from t = 0 with gaps; the config that reads them; and its dense solution."""
    config, generator = mixed_config(scheme), np.random.default_rng(0)
    times = np.append(0.0, np.sort(generator.uniform(0, 0.6, 14)))
    dense = DenseJoint(config, times)
    readings = dense.draw(generator)
    readings[3:6, 1] = readings[9, 3] = np.nan
    config["data"] = {"file": write_readings(folder / "log.csv", dense.names, times, readings)}
    return SimpleNamespace(config=config, dense=dense, readings=readings)

"""Small configs, and the files and comparisons that go with them."""

import csv
import json
from copy import deepcopy
from types import SimpleNamespace

import numpy as np
from launching import ROOT

CPU_COOLING = ROOT / "configs" / "cpu_cooling.yaml"
MESHES = ROOT / "tests" / "data" / "meshes"

_SLAB = {
    "mesh": {
        "width": 0.01,
        "cells": 10,
        "layers": [
            {"name": "cpu", "height": 0.004, "cells": 4},
            {"name": "paste", "height": 0.001, "cells": 2},
            {"name": "sink", "height": 0.008, "cells": 8},
        ],
    },
    "materials": {
        "cpu": {"conductivity": 401.0, "diffusivity": 1.11e-4},
        "paste": {"conductivity": 148.0, "diffusivity": 8.8e-5},
        "sink": {"conductivity": 237.0, "density": 2700.0, "specific_heat": 900.0},
    },
    "boundaries": [
        {"where": ["sink.left", "sink.top"], "convection": {"coefficient": 2e3, "ambient": 283.0}},
        {"where": "cpu.bottom", "flux": 3e5},
    ],
    "time": {"step": 0.002, "end": 0.12},
    "sensors": {"noise_std": 0.2, "grid": {"x": [0.0013, 0.0081, 3], "y": [0.0057, 0.0112, 2]}},
    "prior": {"mean": 318.0, "correlation_length": 0.004, "std": 2.0},
    "goal": {"region": "cpu"},
    "data": {"synthetic": {"seed": 1, "refine": 1}},
    "solver": {"tolerance": 1e-4},
}

_ROD = {
    "mesh": {
        "layers": [
            {"name": "core", "height": 0.3, "cells": 15},
            {"name": "skin", "height": 0.7, "cells": 35},
        ]
    },
    "materials": {
        "core": {"conductivity": 2.0, "diffusivity": 1e-3},
        "skin": {"conductivity": 1.0, "diffusivity": 2e-3},
    },
    "boundaries": [{"where": "skin.right", "temperature": 295.0}],
    "time": {"step": 0.5, "end": 20.0},
    "sensors": {"noise_std": 0.1, "points": {"a": [0.35], "b": [0.6], "c": [0.83]}},
    "prior": {"mean": 300.0, "correlation_length": 0.3, "std": 3.0},
    "goal": {"region": "core"},
    "data": {"synthetic": {"seed": 1, "refine": 1}},
    "solver": {"tolerance": 1e-4},
}


def slab(**sections):
    """A 2-D part of 165 nodes, with whole sections replaced."""
    return deepcopy(_SLAB | sections)


def rod(**sections):
    """A 1-D part of 51 nodes."""
    return deepcopy(_ROD | sections)


def write_config(path, config):
    path.write_text(json.dumps(config, indent=1, default=str))
    return path


def write_readings(path, names, times, readings):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["time", *names], *np.column_stack([times, readings]).tolist()])
    return str(path)


def read_result(folder):
    table = np.genfromtxt(folder / "goal.csv", delimiter=",", names=True, ndmin=1)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    return SimpleNamespace(summary=summary, **{name: table[name] for name in table.dtype.names})


def assert_matches(result, exact, *, spectrum=True):
    """The accuracy that the docs promise."""
    rounding = 1e-10  # for nodes at a fixed temperature, whose std is 0
    np.testing.assert_array_less(np.abs(result.mean - exact.mean), 1e-3 * exact.std + rounding)
    np.testing.assert_allclose(result.std, exact.std, rtol=2e-3, atol=rounding)
    np.testing.assert_allclose(result.prior_std, exact.prior_std, rtol=1e-5, atol=rounding)
    if spectrum:
        summary, rank = result.summary, result.summary["rank"]
        np.testing.assert_allclose(
            summary["eigenvalues"], exact.eigenvalues[:rank], atol=1e-6, rtol=0
        )
        logarithms = np.log(exact.remaining)
        stated = [summary[name] for name in ("information_gain", "rao_distance", "mean_error")]
        odds = np.maximum(np.expm1(-logarithms[rank:]).sum(), 0)
        expected = (
            -logarithms.sum() / 2,
            np.linalg.norm(logarithms[rank:]) / np.sqrt(2),
            np.sqrt(odds),
        )
        np.testing.assert_allclose(stated[:2], expected[:2], rtol=1e-2, atol=1e-8)
        np.testing.assert_allclose(stated[2], expected[2], rtol=1e-2, atol=1e-4)

"""The estimate of the mesh's error, and meshes that refine themselves, against Fourier series."""

import json
from collections import Counter
from itertools import combinations

from mpi4py import MPI  # isort: skip

import numpy as np
import pytest
from cases import MESHES, write_config
from launching import run_goalbayes
from numpy.testing import assert_allclose

import goalbayes
from goalbayes.heat.fem import assembly
from goalbayes.heat.mesh.bisection import bisected
from goalbayes.heat.mesh.files import checked_domain, read_mesh

FILM = {"convection": {"coefficient": 30000.0, "ambient": 300.0}}
CHIP = [("die", 0.00015, 2, 130.0), ("tim", 0.00002, 1, 4.0), ("lid", 0.001, 3, 400.0)]
PLATE = [("cpu", 0.004, 1, 130.0), ("heat sink", 0.008, 1, 400.0)]  # as in coarse_41_text.msh


def centre_rise(layers, side, low, high, dimension):
    """Per watt, at the centre of a square or a strip that is heated on the bottom of a stack."""
    m = np.pi / side * np.arange(1500)
    along = np.cos(m * (low + high) / 2) ** 2 * np.sinc(m * (high - low) / 2 / np.pi) * 2 / side
    along[0] /= 2
    waves, weights = (
        (m, along) if dimension == 2 else (np.hypot(m, m[:, None]), np.outer(along, along))
    )
    waves, impedance = np.maximum(waves, 1e-6), 1 / 30000
    for _, height, _, k in layers[::-1]:
        slope = np.tanh(waves * height)
        impedance = (impedance + slope / (k * waves)) / (1 + impedance * k * waves * slope)
    return (weights * impedance).sum()


def small_block(folder, dimension, from_file=False):
    """3 W on 1 mm, or 3 kW on each metre of a strip, with an exact reading at the centre."""
    layers, side = (PLATE, 0.02) if from_file else (CHIP, 0.016)
    power = 3.0 if dimension == 3 else 3000.0
    reading = 300 + power * centre_rise(layers, side, 0.007, 0.008, dimension)
    (folder / "readings.csv").write_text(f"centre\n{reading}\n")
    mesh = {"layers": [{"name": name, "height": h, "cells": n} for name, h, n, _ in layers]}
    mesh |= {"width": side, "cells": 16} | (
        {"depth": side, "depth_cells": 16} if dimension == 3 else {}
    )
    box = dict.fromkeys("xz"[: dimension - 1], (0.007, 0.008))
    heater = {"where": "bottom" if from_file else "die.bottom", "within": box}
    return {
        "mesh": {"file": str(MESHES / "coarse_41_text.msh"), "scale": 0.001} if from_file else mesh,
        "materials": {name: {"conductivity": k} for name, *_, k in layers},
        "heaters": {"block": heater | {"power": {"mean": power, "std": power / 1.5}}},
        "boundaries": [{"where": "top" if from_file else "lid.top", **FILM}],
        "time": "steady",
        "sensors": {"noise_std": 0.1, "points": {"centre": [0.0075, 0.0, 0.0075][:dimension]}},
        "data": {"file": str(folder / "readings.csv")},
    }


def missed_by(result, config):
    """In standard deviations."""
    power = result.goals["block"]
    return abs(power.mean.item() - config["heaters"]["block"]["power"]["mean"]) / power.std.item()


@pytest.mark.parametrize(("dimension", "refine"), [(3, 1), (2, 2), (2, 24)])
def test_the_estimate_is_the_true_shift(tmp_path, dimension, refine):
    """The last mesh is too large to be halved, so it takes the error of a coarser one."""
    config = small_block(tmp_path, dimension)
    result = goalbayes.run(config, overrides=[f"mesh.refine={refine}"], write=False)
    true = missed_by(result, config)
    print("shift", true, result.summary["mesh_error"])
    assert 0.7 < result.summary["mesh_error"]["goals"]["block"] / true < 1.6
    warned = any("mesh is too coarse" in warning for warning in result.summary["warnings"])
    assert warned == (true > 1) == (refine < 24)


def test_a_material_takes_at_least_the_estimated_blame(tmp_path):
    config = small_block(tmp_path, 2)
    config["heaters"]["block"]["power"] = 3000.0
    config["materials"]["die"]["conductivity"] = {"name": "k", "mean": 130.0, "std": 40.0}
    result = goalbayes.run(config, write=False)
    true = abs(result.goals["k"].mean.item() - 130) / result.goals["k"].std.item()
    print("shift", true, result.summary["mesh_error"])
    assert 1 < result.summary["mesh_error"]["goals"]["k"] < true
    assert any("mesh is too coarse" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(("dimension", "from_file"), [(3, False), (2, True)])
def test_auto_brings_the_truth_into_the_interval(tmp_path, dimension, from_file):
    config = small_block(tmp_path, dimension, from_file)
    result = goalbayes.run(config, overrides=["mesh.refine=auto"], write=False)
    print("shift", missed_by(result, config), result.summary["mesh_error"])
    assert missed_by(result, config) < 1
    assert not any("mesh" in warning for warning in result.summary["warnings"])


def test_auto_spends_the_nodes_of_a_small_mesh_freely():
    """Its posterior is far narrower than the probes foresee."""
    conductivity = {"name": "k", "mean": 50.0, "std": 20.0}
    config = {
        "mesh": {"refine": "auto", "layers": [{"name": "bar", "height": 0.05}]},
        "materials": {"bar": {"conductivity": conductivity, "density": 8e3, "specific_heat": 500}},
        "boundaries": [{"where": "bar.left", "flux": 2e4}],
        "time": {"step": 1.0, "end": 100.0},
        "sensors": {"noise_std": 0.02, "points": {"near": [0.004], "far": [0.03]}},
        "prior": {"mean": 300},
        "data": {"synthetic": {"seed": 1, "refine": 8}},
    }
    result = goalbayes.run(config, write=False)
    assert result.summary["mesh_error"]["goals"]["k"] < 0.1
    assert abs(result.goals["k"].mean - result.goals["k"].truth) < 3 * result.goals["k"].std


@pytest.mark.parametrize("from_file", [False, True])
def test_a_budget_holds_and_two_ranks_choose_the_same_mesh(tmp_path, from_file):
    config = small_block(tmp_path, 2, from_file)
    config["mesh"] |= {"refine": "auto", "max_nodes": 150}
    config["sensors"]["noise_std"] = 0.01
    alone = goalbayes.run(config, write=False)
    assert 120 < alone.summary["sizes"]["parameters"] <= 150
    assert any("Raise mesh.max_nodes" in warning for warning in alone.summary["warnings"])
    run_goalbayes(
        "simulate", write_config(tmp_path / "c.yaml", config), "--out", tmp_path / "two", ranks=2
    )
    found = json.loads((tmp_path / "two" / "simulation.json").read_bytes())["mesh_error"]
    assert found["nodes"] == alone.summary["sizes"]["parameters"]
    reading = np.loadtxt(tmp_path / "two" / "readings.csv", delimiter=",", skiprows=1)[1]
    assert reading == pytest.approx(alone.predictions.prior.item(), abs=1e-8)


def test_bisection_keeps_a_mesh_conforming_and_named():
    mesh = coarse = read_mesh(MESHES / "block.msh")
    generator = np.random.default_rng(0)
    for _ in range(3):
        mesh = bisected(mesh, generator.random((20, 3)) * [4, 5, 3])
    faces = Counter(face for cell in mesh.cells.tolist() for face in combinations(cell, 3))
    assert sum(count != 2 for count in faces.values()) == len(mesh.outer_faces)
    assert len(coarse.points) + 50 < len(mesh.points) < 3 * len(coarse.points)
    before, after = (checked_domain(MPI.COMM_SELF, each) for each in (coarse, mesh))
    for name in before.boundaries:
        assert_allclose(
            *(assembly.boundary_load(d, name) @ d.coordinates for d in (before, after)), atol=1e-9
        )
    assert_allclose(*(assembly.volume_load(d, [1, 7]).sum() for d in (before, after)))

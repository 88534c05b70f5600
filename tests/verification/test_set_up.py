"""Warnings about the discrete model's own error, and `converge`."""

import json
import re

import numpy as np
import pytest
from cases import MESHES, rod, slab, write_config
from launching import run_goalbayes

import goalbayes

COPPER = {"conductivity": 400, "diffusivity": 1.1e-4}


def two_layers(material, height, boundary, **sections):
    """Four cells of `material` on copper, at 20 °C."""
    layers = [
        {"name": "top", "height": height, "cells": 4},
        {"name": "cu", "height": 0.005, "cells": 10},
    ]
    return {
        "temperature_unit": "degC",
        "mesh": {"layers": layers},
        "materials": {"top": material, "cu": COPPER},
        "boundaries": [{"where": "top.left", **boundary}],
        "sensors": {"noise_std": 0.05, "points": {"a": [0.005], "b": [0.006]}},
        "prior": {"mean": 20, "std": 1, "correlation_length": 0.01, "boundary": "uniform"},
        "data": {"synthetic": {"refine": 1}},
    } | sections


def bar(boundaries, step=0.1, **sections):
    return {
        "temperature_unit": "degC",
        "mesh": {"layers": [{"name": "a", "height": 0.02, "cells": 40}]},
        "materials": {"a": {"conductivity": 100, "diffusivity": 1e-4}},
        "boundaries": boundaries,
        "time": {"step": step, "end": 20 * step},
        "sensors": {"noise_std": 0.1, "points": {"m": [0.01]}},
        "prior": {"mean": 50, "mean_std": 2},
        "goal": {"mean_of": "a", "time": "end"},
    } | sections


HOT_FACE = two_layers(
    {"conductivity": 0.7, "diffusivity": 4e-7},
    0.004,
    {"flux": 1e5},
    time={"step": 0.001, "end": 0.05},
    goal={"points": {"face": [0.0]}, "time": 0.05},
)
UNDERSHOOT = two_layers(
    {"conductivity": 0.3, "diffusivity": 1.5e-7},
    0.0016,
    {"temperature": 100},
    time={"step": 0.002, "end": 0.1},
    sensors={"noise_std": 0.1, "points": {"inside": [0.0004]}},
    goal={"mean_of": "cu"},
)
PULSE = {"times": [0, 0.04, 0.05, 0.07, 0.08, 2], "values": [50, 50, 500, 500, 50, 50]}
# Among long pulses that the steps get right, one that they miss.
ONE_OF_MANY = {"times": [0, 0.5, 1, 1.54, 1.55, 1.56, 2], "values": [0, 9, 0, 0, 9, 0, 0]}
FILM = {"coefficient": 10, "ambient": 20}
ENDS = {"where": ["a.left", "a.right"], "temperature": 0}
THIN = {
    "mesh": {"width": 0.02, "cells": 12, "layers": [{"name": "a", "height": 0.0005, "cells": 2}]},
    "boundaries": [],
    "time": {"step": 0.005, "end": 0.05},
    "sensors": {"noise_std": 0.1, "points": {"m": [0.002, 0.0005]}},
    "prior": {"mean": 60, "std": 5, "correlation_length": 0.01},
}
FAULTS = {
    "a hot face": (HOT_FACE, r"cells of 'top' are too coarse at boundaries\[0\].* goal 'goal'"),
    "a heater's face": (
        HOT_FACE | {"boundaries": [], "heaters": {"h": {"where": "top.left", "power": 1e5}}},
        "cells of 'top' are too coarse at heaters.h",
    ),
    "undershoot": (UNDERSHOOT, r"gives -[\d.]+ °C at a sensor .* nothing can fall below 20 °C"),
    "overshoot": (bar([ENDS], step=3), r"gives -1[12].* at a sensor at 3 s.* fall below 0 °C"),
    "an ambient pulse": (
        bar([{"where": "a.left", "convection": {"coefficient": 1e4, "ambient": PULSE}}]),
        "step is too coarse for boundaries.0.convection.ambient.* 100%",
    ),
    "a fixed pulse": (
        bar([{"where": "a.left", "temperature": PULSE}]),
        "step is too coarse for boundaries.0.temperature",
    ),
    "one pulse of many": (
        bar([], heaters={"h": {"region": "a", "power": ONE_OF_MANY}}),
        "heaters.h.power.* miss its pulse at 1.55 s",
    ),
    "two temperatures": (
        bar([ENDS, {"where": "a.left", "temperature": 100}]),
        r"boundaries\[0\] and boundaries\[1\] apply to the same surface.* boundaries\[0\] has no",
    ),
    "a buried film": (
        HOT_FACE | {"boundaries": [{"where": ["top.left", "top.right"], "convection": FILM}]},
        r"boundaries\[0\] has convection on a buried face: 50%",
    ),
    "a heater half outside": (
        bar([], heaters={"h": {"region": "a", "within": {"x": [0.015, 0.025]}, "power": 1}}),
        "box of heaters.h sticks out of 'a': it has x from 0.015 to 0.025 m",
    ),
    "a flux under a temperature": (
        bar([ENDS, {"where": "a.left", "flux": 100}]),
        r"boundaries\[1\] has no effect",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_check_and_simulate_name_the_fault(name, tmp_path):
    config, words = FAULTS[name]
    simulation = goalbayes.simulate(config, tmp_path)
    saved = json.loads((tmp_path / "simulation.json").read_bytes())
    assert saved["warnings"] == list(simulation.warnings)
    for warnings in simulation.warnings, goalbayes.build(config, tmp_path)["warnings"]:
        assert any(re.search(words, warning) for warning in warnings), warnings


def test_the_mended_set_ups_are_right_and_get_no_warning(tmp_path):
    config = HOT_FACE | {"mesh": HOT_FACE["mesh"] | {"refine": 40}}
    assert goalbayes.build(config, tmp_path)["warnings"] == []
    at_face = config | {"sensors": {"noise_std": 0.05, "points": {"face": [0.0]}}}
    exact = 20 + 2e5 * np.sqrt(4e-7 * 0.05 / np.pi) / 0.7
    assert goalbayes.simulate(at_face, tmp_path).readings[-1, 0] == pytest.approx(exact, abs=0.05)
    assert goalbayes.simulate(bar([ENDS], step=0.02), tmp_path).warnings == ()
    edges = [{"where": "cpu.bottom", "temperature": 318.0}, {"where": "cpu.left", "flux": 1.0}]
    assert goalbayes.simulate(slab(boundaries=edges), tmp_path).warnings == ()


def test_a_prior_on_a_thin_part(tmp_path):
    config = bar(**THIN)
    (warning,) = goalbayes.build(config, tmp_path)["warnings"]
    assert re.search(r"prior.std is 5 K, but .* about 28 K.* prior.boundary: uniform", warning)
    assert goalbayes.build(config, tmp_path, overrides=["prior.boundary=uniform"])["warnings"] == []


def test_separate_bodies_on_two_ranks(tmp_path):
    material = {"conductivity": 130, "diffusivity": 8e-5}
    config = bar(
        [{"where": "bottom", "flux": 1e5}],
        mesh={"file": str(MESHES / "gap.msh"), "scale": 0.001},
        materials={"chip": material, "sink": material},
        sensors={"noise_std": 0.1, "points": {"a": [0.005, 0.005, 0.001]}},
        goal={"mean_of": "chip"},
    )
    path = write_config(tmp_path / "c.yaml", config)
    done = run_goalbayes("simulate", path, "--out", tmp_path / "out", ranks=2)
    assert len(re.findall(r"2 separate bodies.*'chip' \(x from.*'sink' \(x", done.stderr)) == 1
    cooled = [{"where": "bottom", "convection": {"coefficient": 10, "ambient": 20}}]
    with pytest.raises(goalbayes.InputError, match=r"no steady state.* separate body of 'sink'"):
        goalbayes.check(config | {"boundaries": cooled, "prior": {"mean": "steady"}}, tmp_path)


def test_converge_gives_the_shifts_of_runs_on_the_same_readings(tmp_path):
    config = rod(
        boundaries=[{"where": "core.left", "flux": {"mean": 100, "std": 50}}],
        goal=None,
        goals={"core": {"region": "core", "time": [1.0, 20.0]}},
        time={"step": 0.5, "end": 20.0, "observe_every": 0.5},
    )
    goalbayes.simulate(config, tmp_path)
    config["data"] = {"file": str(tmp_path / "readings.csv")}
    found = goalbayes.converge(config, tmp_path)
    assert json.loads((tmp_path / "converge.json").read_bytes()) == found

    base = goalbayes.run(config, write=False).goals
    for key, change in ("mesh", "mesh.refine=2"), ("time", "time.step=0.25"):
        other = goalbayes.run(config, overrides=[change], write=False).goals
        assert found[key].keys() == base.keys()
        for name, goal in base.items():
            mean = other[name].mean[..., :: 2 if key == "mesh" and name == "core" else 1]
            assert found[key][name] == pytest.approx(np.max(abs(mean - goal.mean) / goal.std))


def test_converge_exposes_a_coarse_mesh(tmp_path):
    found = goalbayes.converge(HOT_FACE, tmp_path)
    assert found["mesh"]["goal"] > 3 > 0.1 > found["time"]["goal"]
    assert "With half the cell size, 'goal' moves by" in found["warnings"][0]

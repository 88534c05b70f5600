"""The heat model against analytic solutions, an energy balance and a published benchmark."""

import numpy as np
import pytest
from cases import MESHES

import goalbayes

UNIT = {"conductivity": 1.0, "diffusivity": 1.0}
PRIOR = {"mean": 300.0, "correlation_length": 0.3, "std": 1.0}
PLACES = np.array([0.25, 0.5, 0.75])


def bar(cells, boundaries, time, material=UNIT):
    return {
        "mesh": {"layers": [{"name": "bar", "height": 1.0, "cells": cells}]},
        "materials": {"bar": material},
        "boundaries": boundaries,
        "time": time,
        "sensors": {"noise_std": 1.0, "points": {f"at {x}": [x] for x in PLACES.tolist()}},
        "prior": PRIOR,
        "goal": {"mean_of": "bar"},
    }


def series(function, end, count=4001):
    times = np.linspace(0, end, count)
    return {"times": times.tolist(), "values": function(times).tolist()}


def last_rise(config, folder):
    return goalbayes.simulate(config, folder).readings[-1] - PRIOR["mean"]


def order(errors):
    """From the two finest of runs that each halve the cells or the step."""
    return float(np.log2(errors[-2] / errors[-1]))


def cooled_wall(x, time, biot):
    """The share of the initial excess left in a unit wall, cooled at x = 1 and insulated at 0."""
    roots = np.pi * np.arange(60.0) + 1
    for _ in range(200):
        roots = np.pi * np.arange(60) + np.arctan(biot / roots)
    weights = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots)) * np.exp(-(roots**2) * time)
    return np.cos(np.outer(x, roots)) @ weights


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_second_order_in_space(dimension, tmp_path):
    """A box cooled on one face of each axis: the product of the walls' solutions."""
    points = np.array([[0.0, 0.25, 0.5], [0.5, 0.5, 0.75], [1.0, 0.75, 0.25]])[:, :dimension]
    exact = 10 * np.prod([cooled_wall(axis, 0.1, 2.0) for axis in points.T], axis=0) - 10
    faces = ["bar.right", "bar.top", "bar.back"][:dimension]
    cooling = [{"where": faces, "convection": {"coefficient": 2.0, "ambient": 290.0}}]
    errors = []
    for refine in (2, 4):
        config = bar(4, cooling, {"step": 0.001, "end": 0.1, "observe_every": 0.1})
        config["mesh"] |= dict(
            [("width", 1.0), ("cells", 4), ("depth", 1.0), ("depth_cells", 4)][: 2 * dimension - 2],
            refine=refine,
        )
        config["sensors"]["points"] = dict(zip("abc", points.tolist(), strict=True))
        errors.append(np.abs(last_rise(config, tmp_path) - exact).max())
    print("order", order(errors))
    assert order(errors) == pytest.approx(2, abs=0.2)


def held_end(step, scheme):
    """One end follows sin(ω t) and the other stays at 0; the bar lags behind the straight line."""
    omega, end, modes = 6.0, 0.5, np.pi * np.arange(1, 4001)
    rate = modes**2
    response = rate * (np.cos(omega * end) - np.exp(-rate * end)) + omega * np.sin(omega * end)
    lags = 2 * np.cos(modes) / modes * omega * response / (rate**2 + omega**2)
    exact = PLACES * np.sin(omega * end) + np.sin(np.outer(PLACES, modes)) @ lags
    boundaries = [
        {"where": "bar.left", "temperature": 300.0},
        {"where": "bar.right", "temperature": series(lambda t: 300 + np.sin(omega * t), end)},
    ]
    return bar(2000, boundaries, {"step": step, "end": end, "scheme": scheme}), exact


def varying_source(step, scheme):
    """A uniform source sin(ω t) between ends held at 0."""
    omega, end, modes = 6.0, 0.5, np.pi * np.arange(1, 4001, 2)
    rate = modes**2
    response = rate * np.sin(omega * end) - omega * (np.cos(omega * end) - np.exp(-rate * end))
    exact = np.sin(np.outer(PLACES, modes)) @ (4 / modes * response / (rate**2 + omega**2))
    material = UNIT | {"source": series(lambda t: np.sin(omega * t), end)}
    boundaries = [{"where": ["bar.left", "bar.right"], "temperature": 300.0}]
    return bar(2000, boundaries, {"step": step, "end": end, "scheme": scheme}, material), exact


def convection(step, scheme):
    boundaries = [{"where": "bar.right", "convection": {"coefficient": 2.0, "ambient": 290.0}}]
    config = bar(2000, boundaries, {"step": step, "end": 0.5, "scheme": scheme})
    return config, 10 * cooled_wall(PLACES, 0.5, 2.0) - 10


@pytest.mark.parametrize(("scheme", "expected"), [("backward-euler", 1), ("sdirk2", 2)])
@pytest.mark.parametrize("problem", [convection, held_end, varying_source])
def test_order_in_time(problem, scheme, expected, tmp_path):
    errors = []
    for steps in (40, 80):
        config, exact = problem(0.5 / steps, scheme)
        config["time"]["observe_every"] = 0.5
        errors.append(np.abs(last_rise(config, tmp_path) - exact).max())
    print("order", order(errors))
    assert order(errors) == pytest.approx(expected, abs=0.15)


COPPER = {"conductivity": 400.0, "density": 8900.0, "specific_heat": 385.0}
ALUMINIUM = {"conductivity": 237.0, "density": 2700.0, "specific_heat": 900.0}
LAYERS = [
    {"name": "cpu", "height": 0.004, "cells": 2},
    {"name": "heat sink", "height": 0.008, "cells": 3},
]
X, Z = [0.00123, 0.00777], [0.0011, 0.0049]
# The mesh, its heated face, the box, the area in the box, and the volumes of the two regions.
HEATED = {
    "layered": (
        {"width": 0.02, "cells": 7, "layers": LAYERS},
        "cpu.bottom", {"x": X}, np.ptp(X), (0.02 * 0.004, 0.02 * 0.008),
    ),
    "plate": (
        {"file": str(MESHES / "plate.msh"), "scale": 0.001},
        "bottom", {"x": X}, np.ptp(X), (0.02 * 0.004, 0.02 * 0.008),
    ),
    "block": (
        {"file": str(MESHES / "block.msh"), "scale": 0.001},
        "bottom", {"x": X, "z": Z}, np.ptp(X) * np.ptp(Z), (6e-5 * 0.003, 6e-5 * 0.005),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", HEATED)
def test_a_flux_within_a_box_delivers_its_power(name, tmp_path):
    """After a pulse an insulated part settles at the energy over its heat capacity."""
    mesh, face, box, area, volumes = HEATED[name]
    pulse = {"times": [0.0, 1.0, 2.0, 40.0], "values": [0.0, 1e6, 0.0, 0.0]}
    config = {
        "mesh": mesh,
        "materials": {"cpu": COPPER, "heat sink": ALUMINIUM},
        "boundaries": [{"where": face, "within": box, "flux": pulse}],
        "time": {"step": 0.25, "end": 40.0, "observe_every": 40.0},
        "sensors": {"noise_std": 1.0, "points": {"a": [0.003] * (len(box) + 1)}},
        "prior": PRIOR,
        "goal": {"mean_of": "cpu"},
    }
    capacity = np.dot(volumes, [m["density"] * m["specific_heat"] for m in (COPPER, ALUMINIUM)])
    error = last_rise(config, tmp_path)[0] * capacity / (1e6 * area) - 1
    print("error", error)
    assert abs(error) < 1e-9


@pytest.mark.parametrize("command", ["simulate", "run"])
def test_nafems_t3(command, tmp_path):
    """`simulate` takes every step; `run` carries its goal forward in a Krylov space."""
    config = {
        "temperature_unit": "degC",
        "mesh": {"layers": [{"name": "bar", "height": 0.1, "cells": 200}]},
        "materials": {"bar": {"conductivity": 35.0, "density": 7200.0, "specific_heat": 440.5}},
        "boundaries": [
            {"where": "bar.left", "temperature": 0.0},
            {
                "where": "bar.right",
                "temperature": series(lambda t: 100 * np.sin(np.pi * t / 40), 32),
            },
        ],
        "time": {"step": 0.1, "end": 32.0, "observe_every": 32.0},
        "sensors": {"noise_std": 1.0, "points": {"target": [0.08]}},
        "prior": {"mean": 0.0, "correlation_length": 0.05, "std": 1e-4},
        "goal": {"points": {"target": [0.08]}, "time": 32.0},
        "data": {"synthetic": {"refine": 1}},
    }
    if command == "simulate":
        value = goalbayes.simulate(config, tmp_path).readings.item()
    else:
        value = goalbayes.run(config, write=False).mean.item()
    print("value", value)
    assert value == pytest.approx(36.6, abs=0.02)

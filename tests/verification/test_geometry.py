"""Rods, plates, cylinders, contacts, anisotropy and graded layers against analytic solutions.

Each problem gives its config, less the sensors, with the points and the exact temperatures there.
As a script, this file prints what the ranks compute for them.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import MESHES
from launching import run_python
from numpy.testing import assert_allclose
from scipy import special
from scipy.optimize import brentq
from verification.test_physics import cooled_wall

import goalbayes

END = 0.1
FILM = {"convection": {"coefficient": 2.0, "ambient": 0.0}}
UNIT = {"conductivity": 1.0, "density": 1.0, "specific_heat": 1.0}
POINTS = np.array([[0.25, 0.25, 0.5], [0.5, 1.0, 0.75], [1.0, 0.75, 0.25]])
STEADY = {"time": "steady"}


def cooling(dimension, faces, material=UNIT, **mesh):
    """The unit box, at 1 °C until its `faces` meet a fluid at 0 °C."""
    sizes = [("width", 1.0), ("cells", 4), ("depth", 1.0), ("depth_cells", 4)][: 2 * dimension - 2]
    mesh = dict(sizes, layers=[{"name": "a", "height": 1.0, "cells": 4}]) | mesh
    return {
        "mesh": mesh,
        "materials": {layer["name"]: material for layer in mesh["layers"]},
        "boundaries": [{"where": faces, **FILM}],
        "time": {"step": END / 40, "end": END, "observe_every": END},
        "prior": {"mean": 1.0, "std": 1.0, "correlation_length": 1.0},
    }


def roots(function):
    """Its zeros up to 40: faster modes have decayed below rounding."""
    grid = np.linspace(1e-3, 40, 4000)
    changes = np.flatnonzero(np.diff(np.sign(function(grid))))
    return np.array([brentq(function, *grid[at : at + 2]) for at in changes])


def cooled_cylinder(r, time, biot):
    modes = roots(lambda m: m * special.j1(m) - biot * special.j0(m))
    weights = 2 * biot / ((modes**2 + biot**2) * special.j0(modes))
    return special.j0(np.outer(r, modes)) @ (weights * np.exp(-(modes**2) * time))


def cooled_pair(x, time, biot, resistance):
    """`cooled_wall` with a contact at x = ½, where a mode keeps its slope and jumps in value."""

    def shape(m, x):
        return np.cos(m * x) - (x > 0.5) * resistance * m * np.sin(m / 2) * np.cos(m * (x - 0.5))

    def outflow(m):
        return m * np.sin(m) - resistance * (m * np.sin(m / 2)) ** 2

    modes = roots(lambda m: outflow(m) - biot * shape(m, 1.0))
    nodes, quadrature = np.polynomial.legendre.leggauss(60)
    shapes = shape(modes, np.concatenate([nodes + 1, nodes + 3])[:, None] / 4)
    weights = (np.tile(quadrature, 2) @ shapes) / (np.tile(quadrature, 2) @ shapes**2)
    return shape(modes, x[:, None]) @ (weights * np.exp(-(modes**2) * time))


def pin_fin():
    """3 W into the base of a rod that loses them through its side."""
    area, perimeter, length, conductivity, film = 2e-5, 0.016, 0.2, 110.0, 25.0
    config = STEADY | {
        "mesh": {
            "layers": [{"name": "a", "height": length, "cells": 4}],
            "area": area,
            "perimeter": perimeter,
        },
        "materials": {"a": UNIT | {"conductivity": conductivity}},
        "boundaries": [{"where": "a.side", "convection": {"coefficient": film, "ambient": 0.0}}],
        "heaters": {"base": {"where": "a.left", "power": 3.0}},
    }
    m, x = np.sqrt(film * perimeter / (conductivity * area)), np.array([0, 0.05, 0.2])
    exact = 3 * np.cosh(m * (length - x)) / (conductivity * area * m * np.sinh(m * length))
    return config, x[:, None], exact


def plate_with_cooled_faces():
    config = cooling(2, ["a.right", "a.top", "a.faces"], thickness=0.5)
    x, y, _ = POINTS.T
    through_faces = np.exp(-2 * 2.0 / 0.5 * END)
    return config, POINTS[:, :2], cooled_wall(x, END, 2) * cooled_wall(y, END, 2) * through_faces


def annular_fin():
    """3 W into the bore of a disc that loses them through its faces."""
    bore, rim, thickness, conductivity, film = 0.01, 0.05, 0.001, 110.0, 60.0
    config = STEADY | {
        "mesh": {
            "layers": [{"name": "a", "height": rim - bore, "cells": 8}],
            "axisymmetric": True,
            "inner_radius": bore,
            "thickness": thickness,
        },
        "materials": {"a": UNIT | {"conductivity": conductivity}},
        "boundaries": [{"where": "a.faces", "convection": {"coefficient": film, "ambient": 0.0}}],
        "heaters": {"bore": {"where": "a.left", "power": 3.0}},
    }
    m, r = np.sqrt(2 * film / (conductivity * thickness)), np.array([bore, 0.03, rim])
    i_rim, k_rim = special.i1(m * rim), special.k1(m * rim)
    shape = special.k0(m * r) * i_rim + special.i0(m * r) * k_rim
    slope = m * (special.k1(m * bore) * i_rim - special.i1(m * bore) * k_rim)
    return config, r[:, None], 3 * shape / (2 * np.pi * bore * thickness * conductivity * slope)


def long_cylinder():
    config = cooling(1, ["a.right"], axisymmetric=True)
    return config, POINTS[:, :1], cooled_cylinder(POINTS[:, 0], END, 2)


def ball():
    """With a Biot number of 1, the modes are sin(m r) / r at the odd multiples m of π/2."""
    config = cooling(1, [], spherical=True)
    config["boundaries"] = [
        {"where": "a.right", "convection": {"coefficient": 1.0, "ambient": 0.0}}
    ]
    modes, r = np.pi * (np.arange(20) + 0.5), np.array([0.5, 0.75, 1.0])
    weights = 2 * np.sin(modes) / modes**2 * np.exp(-(modes**2) * END)
    return config, r[:, None], np.sin(np.outer(r, modes)) @ weights / r


def shell():
    """3 W into the cavity, which leave through a film."""
    config = cooling(1, ["a.right"], spherical=True, inner_radius=0.5) | STEADY
    del config["prior"]
    config["heaters"] = {"cavity": {"where": "a.left", "power": 3.0}}
    r = np.array([0.5, 1.0, 1.5])
    return config, r[:, None], 3 / (4 * np.pi) * (1 / r - 1 / 1.5 + 1 / (2 * 1.5**2))


def short_cylinder():
    config = cooling(2, ["a.right", "a.top"], axisymmetric=True)
    r, z, _ = POINTS.T
    return config, POINTS[:, :2], cooled_cylinder(r, END, 2) * cooled_wall(z, END, 2)


def orthotropic_box():
    conductivities = [1.0, 3.0, 0.5]
    config = cooling(3, ["a.right", "a.top", "a.back"], UNIT | {"conductivity": conductivities})
    walls = [cooled_wall(x, k * END, 2 / k) for x, k in zip(POINTS.T, conductivities, strict=True)]
    return config, POINTS, np.prod(walls, axis=0)


def halves_in_contact(dimension, faces, **mesh):
    halves = [{"name": name, "height": 0.5, "cells": 2} for name in "ab"]
    contacts = [{"between": ["a", "b"], "resistance": 0.7}]
    return cooling(dimension, faces, layers=halves, **mesh) | {"contacts": contacts}


def wall_with_contact():
    config = halves_in_contact(1, ["b.right"], area=0.01)
    return config, POINTS[:, 1:2], cooled_pair(POINTS[:, 1], END, 2, 0.7)


def cylinders_in_contact():
    config = halves_in_contact(2, ["a.right", "b.right", "b.top"], axisymmetric=True)
    r, z, _ = POINTS.T
    return config, POINTS[:, :2], cooled_cylinder(r, END, 2) * cooled_pair(z, END, 2, 0.7)


def graded_wall(grading=100.0):
    """A unit flux into a wall so thick that the heat gets nowhere near its back."""
    config = cooling(1, [], layers=[{"name": "a", "height": 20.0, "cells": 12, "grading": grading}])
    config["boundaries"] = [{"where": "a.left", "flux": 1.0}]
    return config, np.zeros((1, 1)), np.array([1 + 2 * np.sqrt(END / np.pi)])


PROBLEMS = [
    pin_fin,
    plate_with_cooled_faces,
    annular_fin,
    long_cylinder,
    ball,
    shell,
    short_cylinder,
    orthotropic_box,
    wall_with_contact,
    cylinders_in_contact,
    graded_wall,
]


def temperatures(config, points, folder, refine=1):
    named = {f"p{index}": point for index, point in enumerate(np.asarray(points).tolist())}
    config = config | {
        "temperature_unit": "degC",
        "mesh": config["mesh"] | {"refine": refine},
        "sensors": {"noise_std": 1.0, "points": named},
        "goal": {"points": named},
    }
    return goalbayes.simulate(config, folder).readings[-1]


def error(problem, folder, refine):
    config, points, exact = problem
    return np.abs(temperatures(config, points, folder, refine) - exact).max() / exact.max()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_second_order_in_space(problem, tmp_path):
    coarse, fine = (error(problem(), tmp_path, refine) for refine in (2, 4))
    print("order", np.log2(coarse / fine), "error", fine)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)
    assert fine < 0.01


def test_grading_resolves_a_thin_heated_layer(tmp_path):
    graded, even = (error(graded_wall(grading), tmp_path, 1) for grading in (100.0, 1.0))
    print("errors", graded, even)
    assert graded < even / 20


def test_resistances_add_up_on_a_gmsh_mesh(tmp_path):
    config = STEADY | {
        "mesh": {"file": str(MESHES / "block.msh"), "scale": 0.001},
        "materials": {"cpu": UNIT, "heat sink": UNIT | {"conductivity": [9.0, 2.0, 7.0]}},
        "boundaries": [{"where": "top", "temperature": 0.0}],
        "heaters": {"base": {"where": "bottom", "power": 0.6}},
        "contacts": [{"between": ["heat sink", "cpu"], "resistance": 0.004}],
    }
    found = temperatures(config, [[0.003, 0.001, 0.002], [0.007, 0.004, 0.001]], tmp_path)
    assert_allclose(found, 0.6 / 6e-5 * np.array([0.002 + 0.004 + 0.005 / 2, 0.004 / 2]), 1e-9)


def test_a_tiny_resistance_is_no_sink_of_heat(tmp_path):
    layers = [{"name": "a", "height": 0.01, "cells": 2}, {"name": "b", "height": 0.004, "cells": 4}]
    config = STEADY | {
        "mesh": {"width": 0.03, "cells": 7, "layers": layers},
        "materials": {"a": {"conductivity": 200.0}, "b": {"conductivity": 2.0}},
        "contacts": [{"between": ["a", "b"], "resistance": 1e-14}],
        "boundaries": [{"where": "a.bottom", "flux": 240.0}, {"where": "b.top", **FILM}],
    }
    assert temperatures(config, [[0.01, 0.014]], tmp_path) == pytest.approx([120], abs=1e-4)


def test_nafems_t4(tmp_path):
    """By `simulate`, and as the prior of `run`, where one useless sensor leaves it as it is."""
    config = STEADY | {
        "mesh": {"width": 0.6, "cells": 6, "layers": [{"name": "a", "height": 1.0, "cells": 10}]},
        "materials": {"a": UNIT | {"conductivity": 52.0}},
        "boundaries": [
            {"where": "a.bottom", "temperature": 100.0},
            {"where": ["a.right", "a.top"], "convection": {"coefficient": 750.0, "ambient": 0.0}},
        ],
    }
    value = temperatures(config, [[0.6, 0.2]], tmp_path, refine=16).item()
    print("value", value)
    assert value == pytest.approx(18.25, abs=0.005)

    config["mesh"]["refine"] = 16
    config["boundaries"][0]["temperature"] = {"mean": 100.0, "std": 10.0}
    config |= {
        "temperature_unit": "degC",
        "sensors": {"noise_std": 1e6, "points": {"corner": [0.0, 1.0]}},
        "goals": {"target": {"points": {"target": [0.6, 0.2]}}},
        "data": {"synthetic": {"refine": 1}},
    }
    target = goalbayes.run(config, write=False).goals["target"]
    assert target.mean.item() == pytest.approx(18.25, abs=0.005)
    assert target.std.item() == pytest.approx(1.825, abs=0.0005)


def all_temperatures(folder):
    """In few steps, since each makes the ranks wait for each other."""
    found = []
    for problem in PROBLEMS:
        config, points, _ = problem()
        if config["time"] != "steady":
            config["time"]["step"] = END / 2
        found.append(temperatures(config, points, folder, refine=2).tolist())
    return found


def test_three_ranks_give_the_same(tmp_path):
    done = run_python("-m", "mpi4py", __file__, tmp_path / "three", ranks=3)
    found, expected = json.loads(done.stdout), all_temperatures(tmp_path / "one")
    assert_allclose(np.concatenate(found), np.concatenate(expected), 1e-10)


if __name__ == "__main__":
    from mpi4py import MPI

    values = all_temperatures(Path(sys.argv[1]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(values))

"""Configs of parts with heaters, contacts, side loss, grading and several goals."""

SOLID = {"conductivity": 20.0, "diffusivity": 1e-5}
AIR = {"coefficient": 10.0, "ambient": {"mean": 20.0, "std": 2.0}}


def part(dimension, refine=1, **mesh):
    """Two layers with a contact between them. The lower holds the heaters and a region goal."""
    upright = "x" if dimension == 1 else "y"
    mesh |= {"refine": refine}
    mesh["layers"] = [
        {"name": "base", "height": 0.004, "cells": 3},
        {"name": "block", "height": 0.016, "cells": 8, "grading": 5.0},
    ]
    if dimension > 1:
        mesh |= {"width": 0.03, "cells": 10}
    if dimension > 2:
        mesh |= {"depth": 0.02, "depth_cells": 6}

    def place(across, height):
        return [[height], [across, height], [across, height, 0.01]][dimension - 1]

    inside = {upright: [0.001, 0.003]} | ({"x": [0.005, 0.012]} if dimension > 1 else {})
    end = "block.right" if dimension == 1 else "block.top"
    boundaries = [{"where": end, "convection": AIR}]
    if "perimeter" in mesh or "thickness" in mesh:
        side = "block.side" if "perimeter" in mesh else "block.faces"
        boundaries.append({"where": side, "within": {upright: [0.008, 0.02]}, "flux": -50.0})
    foil = {"where": "base.left" if dimension == 1 else "base.right", "power": 1.0}
    return {
        "temperature_unit": "degC",
        "mesh": mesh,
        "materials": {"base": SOLID, "block": SOLID},
        "heaters": {
            "core": {"region": "base", "within": inside, "power": {"mean": 15.0, "std": 6.0}},
            "foil": foil,
        },
        "contacts": [{"between": ["base", "block"], "resistance": 1e-4}],
        "boundaries": boundaries,
        "time": {"step": 0.5, "end": 10.0},
        "sensors": {
            "noise_std": 0.05,
            "points": {"a": place(0.01, 0.008), "b": place(0.02, 0.015)},
        },
        "prior": {"mean": 20.0},
        "goals": {
            "die": {"region": "base", "time": "end"},
            "bulk": {"mean_of": ["block"], "time": "all"},
            "spot": {"points": {"tip": place(0.025, 0.0035)}, "time": "all"},
        },
        "data": {"synthetic": {"seed": 1}},
    }


PARTS = {
    "rod": part(1, area=1e-4, perimeter=0.04),
    "plate": part(2, thickness=0.002),
    "cylinder": part(2, axisymmetric=True),
    "solid": part(3),
}

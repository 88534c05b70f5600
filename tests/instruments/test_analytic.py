"""Each instrument, and each way in which a parameter acts, against a closed form."""

import numpy as np
import pytest

import goalbayes
from goalbayes import InputError
from goalbayes.online.reduced.linear_model import LinearModel

K, CAPACITY, LENGTH = 2.0, 1e6, 0.02
MATERIAL = {"conductivity": K, "density": 1000, "specific_heat": CAPACITY / 1000}


def lump(**sensors):
    """One lump of 10 J/K, with 0.5 W/K to air at 20, that is given 3 W."""
    return {
        "lumps": {"body": {"capacity": 10, "links": [{"conductance": 0.5, "ambient": 20}]}},
        "heaters": {"heater": {"lump": "body", "power": 3}},
        "time": {"step": 0.05, "end": 60, "observe_every": 5},
        "sensors": {"noise_std": 0.01, "points": {"t": "body"}, **sensors},
        "prior": {"mean": 20, "mean_std": 1},
    }


def slab(cells=20, **changes):
    return {
        "mesh": {"layers": [{"name": "slab", "height": LENGTH, "cells": cells}]},
        "materials": {"slab": MATERIAL},
        "boundaries": [
            {"where": "slab.left", "temperature": 30},
            {"where": "slab.right", "convection": {"coefficient": 50, "ambient": 20}},
        ],
        "time": {"step": 2, "end": 100},
        "sensors": {"noise_std": 0.01, "points": {"t": [0.005]}},
        "prior": {"mean": 20, "mean_std": 1},
    } | changes


def built(config, folder):
    goalbayes.build(config, folder)
    return goalbayes.load_model(folder / "model.npz")


def expected(model, **values):
    """The readings of the prior mean with these values of the parameters, by their names' ends."""
    reduced = model.reduced
    theta = (
        [np.log(values[n.rpartition(".")[2]]) for n in reduced.materials.names] if values else []
    )
    reduced = reduced.at(np.array(theta))
    return LinearModel(reduced).expected(model.times, [item.signal for item in reduced.inputs])


@pytest.mark.parametrize("lag", [8.0, 20.0], ids=["plain", "at the lump's own time constant"])
def test_a_lagging_sensor_on_a_lump(lag, tmp_path):
    simulated = goalbayes.simulate(lump(response_time=lag), tmp_path / "simulated")
    t = simulated.times
    left = (1 + t / 20) * np.exp(-t / 20)
    if lag != 20:
        left = (20 * np.exp(-t / 20) - lag * np.exp(-t / lag)) / (20 - lag)
    assert simulated.readings[:, 0] == pytest.approx(26 - 6 * left, abs=1e-4)
    assert expected(built(lump(response_time=lag), tmp_path))[:, 0] == pytest.approx(
        26 - 6 * left, abs=1e-4
    )


def test_a_gauge_at_a_fixed_temperature_converges_at_second_order(tmp_path):
    """The face is ramped at 0.1 K/s, so the flux into a deep solid is 0.2 √(k ρc t / π)."""
    ramp = {"times": [0, 10], "values": [20, 21]}
    errors = []
    for cells in (20, 40):
        config = slab(
            cells,
            boundaries=[{"where": "slab.left", "temperature": ramp}],
            time={"step": 0.05, "end": 10, "observe_every": 10},
            sensors={"noise_std": {"q": 1}, "fluxes": {"q": {"where": "slab.left"}}},
        )
        flux = goalbayes.simulate(config, tmp_path).readings[-1, 0]
        errors.append(flux / (0.2 * np.sqrt(K * CAPACITY * 10 / np.pi)) - 1)
    assert abs(errors[1]) < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_means_and_gauges_on_parts_of_a_plate(tmp_path):
    """A steady flux of 500 W/m² crosses the plate, so all is linear in y."""
    half = {"x": [0.0, 0.013]}
    config = slab(
        mesh={
            "width": 0.03,
            "cells": 4,
            "layers": [{"name": "slab", "height": LENGTH, "cells": 3}],
        },
        boundaries=[
            {"where": "slab.bottom", "temperature": {"mean": 35, "std": 1}},
            {"where": "slab.top", "convection": {"coefficient": 50, "ambient": 20}},
        ],
        time="steady",
        sensors={
            "noise_std": dict.fromkeys(("lower", "top", "enters", "leaves"), 1),
            "averages": {
                "lower": {"region": "slab", "within": {"y": [0, 0.008]}},
                "top": {"where": "slab.top", "within": half},
            },
            "fluxes": {
                "enters": {"where": "slab.bottom", "within": half},
                "leaves": {"where": "slab.top", "within": half, "outward": True},
            },
        },
    )
    del config["prior"]
    wanted = [34, 30, 500, 500]
    assert goalbayes.simulate(config, tmp_path / "simulated").readings[0] == pytest.approx(wanted)
    assert expected(built(config, tmp_path))[0] == pytest.approx(wanted)


@pytest.mark.parametrize("geometry", [{}, {"axisymmetric": True}, {"spherical": True}], ids=str)
def test_another_height_and_scale_are_those_of_another_config(geometry, tmp_path):
    """One sensor keeps its distance from the bottom, one stays on top, and one rides above."""

    def config(height, scale, at):
        layers = [
            {"name": "slab", "height": height, "cells": 40},
            {"name": "coat", "height": 0.005, "cells": 4},
        ]
        start = 0.01 if geometry else 0.0
        points = {"in": [start + 0.006], "on": [start + at], "above": [start + at + 0.002]}
        flux = {"times": [0, 100], "values": [0, 900], "scale": scale}
        return slab(
            mesh={"layers": layers, **geometry, **({"inner_radius": start} if geometry else {})},
            materials={"slab": MATERIAL, "coat": MATERIAL | {"conductivity": 0.5}},
            boundaries=[
                {"where": "slab.left", "flux": flux},
                {"where": "coat.right", "temperature": 25},
            ],
            sensors={
                "noise_std": {"in": 0.01, "on": 0.01, "above": 0.01, "mean": 0.01, "q": 1},
                "points": points,
                "averages": {"mean": {"region": "slab"}},
                "fluxes": {"q": {"where": "coat.right"}},
            },
        )

    model = built(config({"mean": LENGTH, "std": 0.001}, {"mean": 1, "std": 0.1}, LENGTH), tmp_path)
    other = goalbayes.simulate(config(0.0215, 1.2, 0.0215), tmp_path / "other").readings
    error = np.abs(expected(model, height=0.0215, scale=1.2) - other).max(axis=0)
    assert (error < [2e-3, 1e-4, 1e-4, 1e-3, 0.1]).all(), error
    assert np.abs(expected(model, height=LENGTH, scale=1.0) - other).max(axis=0).min() > 0.01


def test_a_place_and_a_gain_are_found_from_a_steady_gradient(tmp_path):
    """The slab falls from 30 to 26.67 °C, and the reference is the mean surroundings, 25 °C."""
    (tmp_path / "log.csv").write_text(
        "moved,high\n" + f"{30 - 0.0062 * 500 / 3},{25 + 1.03 * 2.5}\n" * 3
    )
    sensors = {
        "noise_std": 1e-3,
        "points": {"moved": [0.005], "high": [0.015]},
        "position_std": {"moved": 0.001},
        "gain_std": {"high": 0.02},
    }
    config = slab(time="steady", sensors=sensors, data={"file": str(tmp_path / "log.csv")})
    del config["prior"]
    config["goal"] = {"points": {"face": [LENGTH]}}
    goals = goalbayes.run(config, write=False).goals
    place, gain = goals["sensors.position.moved.x"], goals["sensors.gain.high"]
    assert (place.mean, gain.mean) == (
        pytest.approx(0.0062, abs=1e-6),
        pytest.approx(1.03, abs=1e-4),
    )
    error = 1e-3 / np.sqrt(3)
    assert (place.std, gain.std) == (
        pytest.approx(error * 3 / 500, rel=0.02),
        pytest.approx(error / 2.5, rel=0.02),
    )


def _link(**link):
    return lump() | {"lumps": {"body": {"capacity": 1, "links": [{"conductance": 1, **link}]}}}


def _sensors(**keys):
    return slab(sensors={"noise_std": 0.01, "points": {"t": [0.005]}, **keys})


def _gauge(where, **changes):
    return slab(sensors={"noise_std": {"q": 1}, "fluxes": {"q": {"where": where}}}, **changes)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (lump(response_time=-1), r"sensors.response_time: must be at least 0"),
        (_link(lump="other"), r"links\[0\].lump: there is no lump 'other'"),
        (_link(lump="body"), "to itself"),
        (_link(), "needs one of where, lump or ambient"),
        (_link(where="slab.left"), "needs a mesh"),
        (lump(points={"t": [0.0]}), r"sensors.points.t: needs a mesh"),
        (_gauge("slab.top"), r"sensors.fluxes.q.*has no boundary"),
        (_gauge("slab.right", boundaries=[{"where": "slab.left", "flux": 1}]), "always read 0"),
        (_sensors(fluxes={"q": {"where": "slab.left"}}), "needs a noise of its own"),
        (_sensors(position_std=0.03), r"sensors.position_std: 0.03 m is as large as the region"),
        (_sensors(gain_std=2), "For 2%, write 0.02"),
        (_sensors(validate_after={"u": 5}), "there is no sensor 'u'"),
        (slab(doubt="some"), "must be typical, none or a section"),
        (slab(doubt={"inputs": 10}), r"doubt.inputs: is a share"),
    ],
)
def test_bad_input(config, words, tmp_path):
    with pytest.raises(InputError, match=words):
        goalbayes.build(config, tmp_path)

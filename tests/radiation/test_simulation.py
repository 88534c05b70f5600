"""The nonlinear heat equation against analytic solutions, and what it says of bad input."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc, lambertw

import goalbayes
from goalbayes.case.nonlinear import step_control
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.heat.nonlinear import stepper

SIGMA = 5.670374419e-8
STEEL = {"conductivity": 20.0, "density": 8000.0, "specific_heat": 500.0}


@pytest.fixture
def simulate(tmp_path):
    return lambda config: goalbayes.simulate(config, tmp_path / "out")


def bar(length, cells, material, boundaries, start=None, steps=1, end=1.0, **mesh):
    return {
        "mesh": {"layers": [{"name": "bar", "height": length, "cells": cells}], **mesh},
        "materials": {"bar": material},
        "boundaries": boundaries,
        "time": {"step": end / steps, "end": end, "observe_every": end} if start else "steady",
        "prior": {"mean": start or "steady"},
        "goals": {"all": {"region": "bar", "time": "end"}},
    }


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_tables_converge_at_second_order(simulate):
    """If k and c are both proportional to 1 + βθ, then U = θ + βθ²/2 obeys the linear equation."""
    length, end, beta, errors = 0.05, 60.0, 0.004, []
    material = STEEL | {
        name: {"temperatures": [200, 900], "values": [0.6 * STEEL[name], 3.4 * STEEL[name]]}
        for name in ("conductivity", "specific_heat")
    }
    for cells in (10, 20, 40):
        cold = [{"where": "bar.left", "temperature": 300}]
        found = simulate(bar(length, cells, material, cold, 800, cells, end)).goals["all"][0]
        x, waves = np.linspace(0, length, cells + 1), (np.arange(50) + 0.5) * np.pi / length
        series = np.sin(np.outer(x, waves)) @ (
            2 / (waves * length) * np.exp(-5e-6 * waves**2 * end)
        )
        exact = 300 + (np.sqrt(1 + 2 * beta * 1000 * series) - 1) / beta
        errors.append(np.abs(found - exact).max())
    assert orders(errors).min() > 1.9
    assert errors[-1] < 0.2


def test_radiation_converges_at_second_order_in_space_and_time(simulate):
    """A fin and a thin plate, both of which radiate to absolute zero."""
    in_space, in_time, sides = [], [], {"area": 1e-4, "perimeter": 0.04}
    black = {"where": "bar.side", "radiation": {"emissivity": 0.8, "ambient": 0}}
    for count in (16, 32, 64):
        x = np.linspace(0, 0.1, count + 1)
        exact = (1000**-1.5 + 1.5 * np.sqrt(0.4 * 0.8 * SIGMA * 400 / 20) * x) ** (-2 / 3)
        ends = [
            {"where": "bar.left", "temperature": exact[0]},
            {"where": "bar.right", "temperature": exact[-1]},
        ]
        found = simulate(bar(0.1, count, STEEL, [black, *ends], **sides)).goals["all"][0]
        in_space.append(np.abs(found - exact).max())
        found = simulate(bar(0.1, 1, STEEL, [black], 1000, count, 200.0, **sides)).goals["all"][0]
        in_time.append(abs(found[0] - (1e-9 + 3 * 0.8 * SIGMA * 400 / 4e6 * 200) ** (-1 / 3)))
    assert orders(in_space).min() > 1.9
    assert orders(in_time).min() > 1.9


def test_the_step_and_the_mesh_choose_themselves_and_say_when_they_fall_short(
    simulate, monkeypatch
):
    black = {"where": "bar.side", "radiation": {"emissivity": 0.8, "ambient": 0}}
    sides, times = {"area": 1e-4, "perimeter": 0.04}, 200.0 * np.arange(1, 4)
    plate = bar(0.1, 1, STEEL, [black], 1500, **sides) | {
        "time": {"step": "auto", "end": 600, "observe_every": 200},
        "sensors": {"noise_std": 0.05, "points": {"middle": [0.05]}},
    }
    exact = (1500.0**-3 + 3 * 0.8 * SIGMA * 400 / 4e6 * times) ** (-1 / 3)
    found = simulate(plate)
    assert not found.warnings
    assert 1e-3 < np.linalg.norm(found.readings[:, 0] - exact) < 0.3 * 0.05  # and no finer

    fin = bar(0.1, 2, STEEL, [black, {"where": "bar.left", "temperature": 1000}], **sides)
    tip = (1000**-1.5 + 1.5 * np.sqrt(0.4 * 0.8 * SIGMA * 400 / 20) * np.array([0.1, 0.02])) ** (
        -2 / 3
    )
    fin["boundaries"].append({"where": "bar.right", "temperature": tip[0]})
    fin["goals"] = {"near": {"points": {"near": [0.02]}}}
    assert "The mesh is too coarse" in simulate(fin).warnings[0]
    fin["mesh"]["refine"] = "auto"
    assert simulate(fin).goals["near"][0, 0] == pytest.approx(tip[1], abs=0.02 * 1000)

    monkeypatch.setattr(step_control, "_MOST_WORK", 6)
    assert "The time step is too long" in simulate(plate).warnings[0]
    plate["prior"] |= {"mean_std": 10}
    result = goalbayes.run(plate | {"data": {"synthetic": {"seed": 1}}}, write=False)
    assert any("half of its 200 s moves" in warning for warning in result.summary["warnings"])


def water(width):
    def jump(ice, liquid):
        return {"temperatures": [-width, width], "values": [ice, liquid]}

    latent = {"value": 334e3, "between": [-width, width]}
    properties = {"conductivity": jump(2.2, 0.6), "specific_heat": jump(2100, 4200)}
    return {"density": 1000, "latent_heat": latent, **properties}


def test_freezing_follows_neumanns_solution(simulate):
    ice, liquid, end = 2.2 / 2.1e6, 0.6 / 4.2e6, 36000.0
    ratio = np.sqrt(ice / liquid)

    def imbalance(front):
        drawn = 2.2 * 20 * np.exp(-(front**2)) / (erf(front) * np.sqrt(np.pi * ice))
        brought = 0.6 * 5 * np.exp(-((front * ratio) ** 2)) / erfc(front * ratio)
        return drawn - brought / np.sqrt(np.pi * liquid) - 334e6 * front * np.sqrt(ice)

    front, x = brentq(imbalance, 0.01, 1), np.linspace(0, 0.4, 401)
    depth = x / (2 * np.sqrt(ice * end))
    frozen, wet = (
        20 * erf(depth) / erf(front) - 20,
        5 - 5 * erfc(depth * ratio) / erfc(front * ratio),
    )
    config = bar(0.4, 400, water(0.02), [{"where": "bar.left", "temperature": -20}], 5, 400, end)
    found = simulate(config | {"temperature_unit": "degC"}).goals["all"][0]
    assert np.abs(found - np.where(depth < front, frozen, wet)).max() < 0.15
    assert x[np.argmax(found > 0)] == pytest.approx(2 * front * np.sqrt(ice * end), abs=1e-3)


@pytest.mark.parametrize(("steps", "width"), [(1, 1e-3), (3, 0.5), (200, 1e-3)])
@pytest.mark.parametrize("compiled", [True, False])
def test_energy_is_conserved_across_a_phase_change(simulate, monkeypatch, steps, width, compiled):
    if not compiled:
        monkeypatch.setattr(stepper, "twin_library", lambda _: None)
        steps = min(steps, 10)
    config = bar(0.05, 25, water(width), [{"where": "bar.left", "flux": -500}], 5, steps, 2e4)
    found = simulate(config | {"temperature_unit": "degC"}).goals["all"][0]
    assert found[0] < -width
    assert found[-1] > -width

    def enthalpy(temperature):
        melted = np.clip((temperature + width) / (2 * width), 0, 1)
        sensible = 2100 * (temperature + width * melted**2 + np.maximum(temperature - width, 0))
        return 1000 * (sensible + 334e3 * melted)

    change = np.trapezoid(enthalpy(found) - enthalpy(5.0), dx=0.002)
    assert change == pytest.approx(-500 * 2e4, rel=1e-8)


def chip(power, time="steady"):
    feedback = {"per_kelvin": 0.02, "reference": 320}
    return {
        "lumps": {"chip": {"capacity": 5, "links": [{"conductance": 1, "ambient": 300}]}},
        "heaters": {"leak": {"lump": "chip", "power": power, "feedback": feedback}},
        "time": time,
        "prior": {"mean": 300},
        "goals": {"chip": {"points": {"chip": "chip"}, "time": "end"}},
    }


def test_feedback_settles_by_lamberts_function_or_runs_away(simulate):
    rise = -lambertw(-0.02 * 27 * np.exp(-0.4)).real / 0.02  # the limit is 27.4 W
    assert simulate(chip(27)).goals["chip"].item() == pytest.approx(300 + rise, abs=1e-7)
    with pytest.raises(
        ConvergenceError, match=r"Thermal runaway. There is no steady .*heaters.leak"
    ):
        simulate(chip(28))
    with pytest.raises(ConvergenceError, match=r"Thermal runaway. .* beyond 1\d(\.\d+)? s"):
        simulate(chip(40, {"step": 0.1, "end": 100}))


def test_a_table_comes_from_a_file_and_warns_where_it_ends(simulate, tmp_path):
    file = tmp_path / "steel.csv"
    file.write_text(
        "T [°C],k [W/(m·K)],c [kJ/kg/K]\n26.85,10,0.5\n126.85,30,0.6\n", encoding="utf-8"
    )
    table = {"file": str(file), "temperatures": "T", "values": "k"}
    ends = [{"where": "bar.left", "temperature": 300}, {"where": "bar.right", "temperature": 500}]
    found = simulate(bar(1.0, 2, {"conductivity": table}, ends))
    assert found.goals["all"][0, 1] == pytest.approx(400 + 500 / 30)  # half of ∫ k dT = 5000
    (warning,) = found.warnings
    assert "500 K, far beyond the table of materials.bar.conductivity" in warning
    with pytest.raises(InputError, match=r"kJ/kg/K.*cannot be converted to J/kg/K"):
        simulate(bar(1.0, 2, STEEL | {"specific_heat": table | {"values": "c"}}, ends))


TABLE = {"temperatures": [300, 400], "values": [1, 2]}
SERIES = {"times": [0, 1], "values": [1, 2]}


def radiating(emissivity):
    return {"radiation": {"emissivity": emissivity, "ambient": 300}}


def film(coefficient):
    return {"convection": {"coefficient": coefficient, "ambient": 300}}


@pytest.mark.parametrize(
    ("material", "surface", "others", "message"),
    [
        (
            {"conductivity": TABLE | {"temperatures": [400, 300]}},
            None,
            {},
            r"temperatures\[1\].*300 follows 400",
        ),
        ({"specific_heat": TABLE | {"values": [1, 0]}}, None, {}, r"values\[1\].*above 0"),
        ({}, radiating(80), {}, "no emissivity is over 1.*write 0.8"),
        ({}, radiating({"mean": TABLE, "relative_std": 0.1}), {}, r"mean.values\[1\].*over 1"),
        ({}, film(SERIES | {"values": [1, -2]}), {}, "never be negative"),
        ({}, film(SERIES), {"time": "steady"}, "varies in time, and nothing does"),
        ({}, film({"mean": TABLE, "std": 1}), {}, "Give relative_std"),
        ({"conductivity": {"mean": 2, "std": 1, "correlation_time": 1}}, None, {}, "only a film"),
        ({}, film({"mean": 2, "std": 1, "correlation_temperature": 1}), {}, "needs a table"),
        ({"latent_heat": {"value": 1, "between": [273, 273]}}, None, {}, "a narrow range"),
        ({}, None, {"solver": {"inference": "mcmc"}}, "mcmc needs a linear"),
    ],
)
def test_bad_input_is_refused_by_cause(simulate, material, surface, others, message):
    boundaries = [{"where": "bar.left", **(surface or radiating(0.5))}]
    with pytest.raises(InputError, match=message):
        simulate(bar(0.1, 2, STEEL | material, boundaries, 350) | others)

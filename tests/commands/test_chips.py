"""Floor plans: held powers, block means, and HotSpot's files."""

import numpy as np
import pytest
from launching import run_goalbayes
from numpy.testing import assert_allclose

import goalbayes
from goalbayes.commands.import_hotspot import import_hotspot
from goalbayes.config import load_config


def lump(power, **sections):
    """An insulated bar of 1 J/K, which evens out within a second."""
    halves = {"left": {"region": "die", "within": {"x": [0, 0.005]}}, "all": {"region": "die"}}
    return {
        "mesh": {"area": 1e-4, "layers": [{"name": "die", "height": 0.01, "cells": 2}]},
        "materials": {"die": {"conductivity": 400, "density": 1000, "specific_heat": 1000}},
        "heaters": {"core": {"region": "die", "power": power}},
        "time": {"step": 1, "end": 4},
        "prior": {"mean": 300},
        "goals": {"halves": {"mean_of": halves, "time": "all"}},
    } | sections


@pytest.mark.parametrize("form", ["every", "inline", "auto"])
def test_held_powers_are_simulated_without_sensors(tmp_path, form):
    (tmp_path / "trace").write_text("core\n10\n0\n2\n1\n")
    power = {"file": str(tmp_path / "trace"), "column": "core", "every": 1, "hold": True}
    config = lump(
        power if form == "every" else {"times": [0, 1, 2, 3], "values": [10, 0, 2, 1], "hold": True}
    )
    config["goals"]["hottest"] = {"maximum_of": "die", "time": [0, 2]}
    if form == "auto":  # too many steps to take one by one
        config["time"] = {"step": "auto", "end": 4, "observe_every": 0.002}
        config["goals"]["halves"]["time"] = [1, 2, 3, 4]
    simulation = goalbayes.simulate(config, tmp_path / "out")
    assert simulation.warnings == ()
    assert_allclose(simulation.goals["hottest"].ravel(), [300, 310])
    table = np.genfromtxt(
        tmp_path / "out" / "goals" / "halves.csv", None, delimiter=",", names=True
    )
    assert table["name"].tolist() == ["left", "all"] * 4
    assert_allclose(table["mean"], np.repeat([310, 310, 312, 313], 2))
    with pytest.raises(goalbayes.InputError, match="sensors: this key is required"):
        goalbayes.build(config, tmp_path / "out")


def test_a_logged_power_is_held_by_infer_too(tmp_path):
    def log(name, first):
        (tmp_path / name).write_text(
            f"time,c,p\n0,300,{first}\n1,{300 + first},0\n2,{300 + first},0\n"
        )
        return str(tmp_path / name)

    config = lump(
        {"file": log("a.csv", 10), "column": "p", "hold": True},
        time={"step": 1},
        prior={"mean": 300, "mean_std": 1},
        sensors={"noise_std": 0.1, "points": {"c": [0.0]}},
        data={"file": log("a.csv", 10)},
    )
    goalbayes.build(config, tmp_path)
    run_goalbayes(
        "infer", tmp_path / "model.npz", log("b.csv", 4), "--no-report", "--out", tmp_path / "b"
    )
    means = np.loadtxt(
        tmp_path / "b" / "goals" / "halves.csv", delimiter=",", skiprows=1, usecols=2
    )
    assert_allclose(means, np.repeat([300, 304, 304], 2))


FILES = {
    "c": "-s_spreader 0.01\n-s_sink 0.01 # as the die\n-material_sink metal\n-ambient 300\n",
    "m": "water\nfluid\n0.6\n4e6\n1e-3\n\nmetal\nsolid\n200\n2.4e6\n",
    "whole.flp": "# one block\ncore 0.01 0.01 0.002 0.002\n",
    "vias.flp": "a 0.005001 0.01 0 0 4e6 0.1\nb 0.005 0.01 0.005 0 4e6 0.1\n",
    "l": "0\nN\nY\n1.75e6\n0.01\n2e-4\nwhole.flp\n1\nY\nN\nmetal\n1e-4\nvias.flp\n",
    "p": "core\n10\n30\n",
}


def imported(folder, **changed):
    for name, text in (FILES | changed).items():
        (folder / name).write_text(text)
    paths = [folder / name for name in ("c", "p", "out")]
    return import_hotspot(*paths, stack=folder / "l", materials=folder / "m")


def test_the_resistances_and_capacities_of_a_stack_add_up(tmp_path):
    transient = load_config(imported(tmp_path), []).config
    sink = transient.materials["sink"]
    assert sink.density * sink.specific_heat == pytest.approx(2.4e6 + 140.4 / 6.9e-7)
    assert (transient.prior.mean, transient.time.end) == (333.15, 2 * 3.333e-6)

    options = {"-c": "c", "-p": "p", "--lcf": "l", "--materials": "m", "--out": "steady"}
    arguments = [part for flag, name in options.items() for part in (flag, tmp_path / name)]
    run_goalbayes("import-hotspot", *arguments, "--steady")
    simulation = goalbayes.simulate(tmp_path / "steady" / "config.yaml", tmp_path / "result")
    package = 0.1 + (1e-3 / 400 + 6.9e-3 / 200) / 1e-4
    vias = package + 0.5e-4 * 0.1 / 1e-4
    core = package + (1e-4 * 0.1 + 1e-4 * 0.01) / 1e-4
    assert_allclose(simulation.goals["blocks"][0], 300 + 20 * np.array([core, vias, vias]), 1e-9)
    table = (tmp_path / "result" / "goals" / "blocks.csv").read_text()
    assert [line.split(",")[0] for line in table.split()] == [
        "name",
        "layer_0_core",
        "layer_1_a",
        "layer_1_b",
    ]
    assert (tmp_path / "result" / "figures" / "floor_plan.png").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("c", FILES["c"] + "-model_secondary 1\n", "c, line 5: -model_secondary asks for the sec"),
        ("c", FILES["c"] + "-use_microfluidic_cooling 1\n", "asks for microchannels"),
        ("c", "-material_sink water\n", "no solid material 'water'. The solids are metal"),
        ("c", "-s_spreader 0.005\n", "The spreader is 0.005 m wide"),
        ("c", "-t_sink thick\n", "t_sink must be a positive number, not 'thick'"),
        ("l", FILES["l"].replace("vias.flp", "channels.csv"), "line 13: .* microchannels"),
        ("l", FILES["l"][:-9], "ends within this layer"),
        ("vias.flp", "a 0.01 0.01 0 0\nb 0.005 0.01 0.005 0\n", "'a' and 'b' overlap"),
        ("vias.flp", "a 0.02 0.01 0 0\n", "differs in size"),
        ("p", "cpu\n1\n", "'cpu' is left over"),
        ("p", "core\n1 2\n", "line 2: there are 2 powers for 1 names"),
    ],
)
def test_what_cannot_be_imported_is_named(tmp_path, name, text, message):
    with pytest.raises(goalbayes.InputError, match=message):
        imported(tmp_path, **{name: text})
    assert not (tmp_path / "out").exists()


def test_ev6_against_finite_volumes(outside_data, tmp_path):
    ev6 = outside_data / "hotspot" / "ev6"
    files = {"floor_plan": ev6 / "ev6.flp", "materials": ev6 / "example.materials"}
    config = import_hotspot(
        ev6 / "example.config", ev6 / "gcc.ptrace", tmp_path, **files, steady=True
    )
    simulation = goalbayes.simulate(config, tmp_path / "out")
    expected = np.loadtxt(ev6 / "finite_volume.steady", usecols=1)
    assert_allclose(simulation.goals["blocks"][0], expected, atol=1, rtol=0)
    assert simulation.warnings == ()


def test_the_tracker_follows_the_hottest_point(tmp_path):
    """Either end of the bar may be the hotter one."""
    power = {"mean": 0.0, "std": 3.0, "correlation_time": 2.0}
    config = lump(
        0.0,
        heaters={end: {"where": f"die.{end}", "power": power} for end in ("left", "right")},
        sensors={"noise_std": 0.5, "points": {"c": [0.004]}},
        goals={"hot": {"maximum_of": "die", "time": "end"}},
    )
    goalbayes.build(config, tmp_path)
    model, readings = goalbayes.load_model(tmp_path / "model.npz"), [[301.0], [303], [302], [305]]
    tracker = model.tracker()
    mean, std = [tracker.update(time, row) for time, row in enumerate(readings, 1)][-1]["hot"]
    expected = model.infer(readings).goals["hot"]
    assert tracker.names["hot"] == ("die",)
    assert_allclose(
        [mean, std], [expected.mean[0], expected.std[0]], atol=0.05 * std.item(), rtol=0
    )

"""The files, refusals and saved models of configs with named goals and uncertain values."""

import csv
import json
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from cases import rod, write_config, write_readings
from launching import run_goalbayes, run_python

import goalbayes
from goalbayes import InputError
from goalbayes.commands.infer import infer_files
from goalbayes.online.result_files import goal_files

POWER = {"mean": 200.0, "std": 100.0, "correlation_time": 5.0}
TIMES = 0.5 * np.arange(1, 41)


def heated(**sections):
    heaters = {"h": {"region": "core", "within": {"x": [0.1, 0.29]}, "power": POWER}}
    goals = {"skin": {"mean_of": "skin", "time": "all"}}
    return rod(heaters=heaters, goal=None, goals=goals, solver={"samples": 100}) | sections


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_names_are_text_and_every_goal_keeps_its_file(tmp_path):
    names = ["a/b", "..", "Die", "die", "die~2", "x" * 200, "x" * 199, "=1+1", "é", "e\u0301"]
    goals = {name: {"points": {"p": [0.05 * (i + 1)]}, "time": 1.0} for i, name in enumerate(names)}
    out = tmp_path / "out"
    result = goalbayes.run(heated(goals=goals), out)
    files = [out / facts["file"] for facts in result.summary["goals"].values()]
    assert sorted(files) == sorted((out / "goals").iterdir())
    assert len({file.name.casefold() for file in files}) == len(names) + 1
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    for file, goal in zip(files, result.goals.values(), strict=True):
        assert [float(row["mean"]) for row in rows_of(file)] == pytest.approx(goal.mean.ravel())
    assert goal_files(["core1", "boundaries[0].flux"]) == {
        "core1": "goals/core1.csv",
        "boundaries[0].flux": "goals/boundaries[0].flux.csv",
    }
    # A later run leaves none of the earlier one's tables behind.
    goalbayes.run(heated(), out)
    assert sorted(path.name for path in (out / "goals").iterdir()) == ["h.csv", "skin.csv"]


def test_regions_go_to_xdmf_and_goal_keeps_its_keys(tmp_path):
    goals = {"skin": {"region": "skin", "time": [1.0, 30.0]}}
    result = goalbayes.run(heated(goals=goals, goal={"region": "core", "time": 2.0}), tmp_path)
    table = rows_of(tmp_path / "goal.csv")
    assert [float(row["std"]) for row in table] == pytest.approx(result.goals["goal"].std[0])
    assert result.summary["eigenvalues"] == result.summary["goals"]["goal"]["eigenvalues"]

    grids = {
        float(grid.find("Time").get("Value")): grid
        for grid in ElementTree.parse(tmp_path / "fields.xdmf").iterfind(".//Grid[Time]")
    }
    assert sorted(grids) == [1.0, 2.0, 30.0]
    skin = result.goals["skin"]
    with h5py.File(tmp_path / "fields.h5") as arrays:

        def field(time):
            place = grids[time].find("Attribute[@Name='skin.mean']/DataItem").text
            return arrays[place.split(":")[1]][:].ravel()

        np.testing.assert_allclose(field(30.0)[skin.nodes], skin.mean[1])
        assert np.isnan(np.delete(field(30.0), skin.nodes)).all()
        assert np.isnan(field(2.0)).all()


def test_a_heater_delivers_its_watts_wherever_the_mesh_lines_fall(tmp_path):
    mesh = rod()["mesh"] | {"area": 0.01}
    config = heated(
        mesh=mesh, boundaries=[], goals={"all": {"mean_of": ["core", "skin"], "time": 8}}
    )
    config["heaters"]["h"] |= {"within": {"x": [0.113, 0.117]}, "power": 50.0}
    config["sensors"]["noise_std"] = 1e9
    rise = goalbayes.run(config, write=False).goals["all"].mean[0] - 300.0
    capacities = 0.01 * np.array([0.3 * 2.0 / 1e-3, 0.7 * 1.0 / 2e-3])
    assert rise @ capacities == pytest.approx(50.0 * 8, rel=1e-6)


def test_unknowns_that_cannot_be_seen_or_told_apart_are_named(tmp_path):
    twin = heated()["heaters"]["h"]
    faint = {"region": "skin", "power": {"mean": 0.0, "std": 1e-3}}
    result = goalbayes.run(heated(heaters={"h": twin, "twin": twin, "faint": faint}), tmp_path)
    unseen, confounded = result.summary["unresolved"]
    assert "cannot see 'faint'" in unseen
    assert "cannot tell 'h' from 'twin'" in confounded
    assert "cannot tell" in (tmp_path / "report.html").read_text(encoding="utf-8")


MANY = {f"h{i}": {"region": "core", "power": POWER} for i in range(1100)}
REFUSALS = {
    "an empty box": (
        heated(heaters={"h": {"region": "core", "within": {"x": [0.5, 0.6]}, "power": 1.0}}),
        r"heaters\.h.*no .* lies in the box",
    ),
    "no steady start": (heated(boundaries=[], prior={"mean": "steady"}), r"prior\.mean.*no steady"),
    "no steady state": (
        heated(boundaries=[{"where": "core.left", "flux": {"mean": 1, "std": 1}}], heaters={})
        | {"time": "steady"},
        "time: there is no steady state",
    ),
    "a steady process": (heated(time="steady"), r"heaters\.h\.power\.correlation_time: has no"),
    "too many unknowns": (
        heated(heaters=MANY, mesh=rod()["mesh"] | {"refine": 100}),
        "heaters: 1,10. sensors, inputs and goal entries need",
    ),
    "too many values": (
        heated(
            goals={"all": {"region": "skin", "time": "all"}},
            mesh=rod()["mesh"] | {"refine": 100},
            time={"step": 1e-4, "end": 20.0},
        ),
        r"goals\.all: 'all' would have 3,501 values at each of 200,000 times",
    ),
    "nothing unknown": (heated(heaters={}, prior={"mean": 300.0}), "nothing is unknown"),
    "a name twice": (heated(goals={"h": {"mean_of": "core"}}), "'h' is taken by heaters.h.power"),
    "a field of power": (
        heated(heaters={"h": {"region": "core", "power": POWER | {"correlation_length": 1}}}),
        r"power\.correlation_length: unknown key",
    ),
    "times out of order": (
        heated(goals={"g": {"mean_of": "core", "time": [2, 1]}}),
        r"goals\.g\.time\[1\]: times must increase",
    ),
    "a word for a time": (heated(goals={"g": {"mean_of": "core", "time": "last"}}), "end or all"),
    "another route": (
        heated(solver={"method": "slepc"}),
        r"solver\.method: slepc is for the paper",
    ),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(name):
    config, words = REFUSALS[name]
    with pytest.raises(InputError, match=words):
        goalbayes.run(config, write=False)


def test_a_killed_build_resumes_on_two_ranks(tmp_path):
    from parallel.test_checkpoints import kill

    config, out = write_config(tmp_path / "case.json", heated()), tmp_path / "out"
    kill(config, out, ranks=2)
    run_goalbayes("build", config, "--out", out, "--resume", ranks=2)
    resumed, fresh = (
        json.loads((out / "summary.json").read_bytes()),
        goalbayes.build(config, tmp_path / "f"),
    )
    assert resumed["counts"]["resumed_steps"] == 2
    assert resumed["goals"]["h"]["std"] == pytest.approx(fresh["goals"]["h"]["std"], rel=1e-6)


@pytest.mark.parametrize("old_kind", [False, True])
def test_infer_takes_another_log_with_its_own_inputs_and_needs_no_stack(old_kind, tmp_path):
    def log(name, times, ambient):
        readings = 300 + np.outer(np.sin(times / 9), [0.1, 0.2, 0.3])
        table = np.column_stack([readings, ambient])
        return write_readings(tmp_path / name, ["a", "b", "c", "air"], times, table)

    def config(file):
        film = {"coefficient": 5.0, "ambient": {"file": file, "column": "air"}}
        base = rod() if old_kind else heated()
        return base | {
            "boundaries": [{"where": "skin.right", "convection": film}],
            "time": {"step": 0.5},
            "data": {"file": file},
        }

    later = np.cumsum(np.random.default_rng(0).uniform(0.2, 1.5, 90))
    first, second = log("1.csv", TIMES, 300 + 0 * TIMES), log("2.csv", later, 300 + later / 20)
    goalbayes.build(config(first), tmp_path / "built")
    model = tmp_path / "built" / "model.npz"
    code = f"""
import sys
from pathlib import Path
from goalbayes.commands.infer import infer_files
list(infer_files(Path({str(model)!r}), [Path({second!r})], Path({str(tmp_path / "out")!r})))
assert not {{"mpi4py", "petsc4py", "dolfinx"}} & set(sys.modules)
"""
    run_python("-c", code)
    assert (tmp_path / "out" / "report.html").exists()
    for name, goal in goalbayes.run(config(second), write=False).goals.items():
        table = rows_of(tmp_path / "out" / "goals" / f"{name}.csv")
        mean, std = (np.array([float(row[key]) for row in table]) for key in ("mean", "std"))
        np.testing.assert_array_less(abs(mean - goal.mean.ravel()), 1e-3 * std)
        np.testing.assert_allclose(std, goal.std.ravel(), rtol=2e-3)

    bare = write_readings(tmp_path / "3.csv", "abc", TIMES, np.full((len(TIMES), 3), 300.0))
    ((_, error),) = infer_files(model, [tmp_path / "3.csv"], tmp_path / "bare", report=False)
    assert bare in str(error)
    assert "takes boundaries[0].convection.ambient from each file" in str(error)


def test_a_model_refuses_by_name_beyond_its_range(tmp_path):
    goalbayes.build(heated(boundaries=[]), tmp_path)
    model = goalbayes.load_model(tmp_path / "model.npz")
    assert model.summary["reduced_model"]["latest"] == 2000.0
    with pytest.raises(
        InputError, match="keeps its accuracy from 0 to 2000 s, but is asked for 2001"
    ):
        model.infer(np.full((1, 3), 300.0), times=[2001.0])

    dense = model.infer(np.full((9, 3), 300.0), times=0.01 * np.arange(9)).summary["warnings"]
    assert "time step of 0.5 s is too coarse for these readings" in dense[0]

    goalbayes.build(rod(solver={"any_times": "never"}), tmp_path)
    with pytest.raises(InputError, match=r"only readings at its own 40 times.*any_times: always"):
        goalbayes.load_model(tmp_path / "model.npz").infer(np.full((1, 3), 300.0), times=[0.7])

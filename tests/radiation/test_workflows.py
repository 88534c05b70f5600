"""Nonlinear configs through the commands: saved models, trackers, reduction, fit, place, ranks."""

import json

import numpy as np
import pytest
from launching import ROOT, run_python
from radiation import dense_slab as slab

import goalbayes
from goalbayes.case.nonlinear import reduction
from goalbayes.errors import InputError

FILM = {"name": "film", "mean": 300, "std": 90, "correlation_time": 60}
FIXTURE = ROOT / "tests" / "data" / "model_v3_nonlinear"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A result, and its model."""
    config = slab.config(30, 4.0, 0.3, film=FILM, flux={"name": "flux", "mean": 2e4, "std": 3e3})
    config["time"]["observe_every"] = 6.0  # every other row lies between two steps
    config["sensors"] |= {"response_time": 3.0, "drift": {"std": 0.2, "correlation_time": 50}}
    folder = tmp_path_factory.mktemp("slab")
    goalbayes.build(config, folder)
    return config, goalbayes.run(config, write=False), goalbayes.load_model(folder / "model.npz")


def test_the_quench_gives_its_boiling_curve(tmp_path):
    result = goalbayes.run(ROOT / "configs" / "quench.yaml", tmp_path)
    curve = result.goals["boiling_curve"]
    assert np.mean(np.abs(curve.mean - curve.truth) < 2 * curve.std) > 0.8
    assert np.median(curve.std / curve.mean) < 0.05
    assert result.summary["warnings"] == []
    table = tmp_path / result.summary["goals"]["boiling_curve"]["file"]
    assert table.read_text(encoding="utf-8").startswith("temperature,mean,std,prior_std\n40")
    assert list((tmp_path / "figures").glob("*boiling_curve_curve*"))


def test_a_tracker_ends_where_the_smoother_does_and_can_be_restored(saved, tmp_path):
    _, result, model = saved
    record, tracker = result.predictions, model.tracker()
    again = model.infer(record.readings, record.times).goals["film"]
    np.testing.assert_allclose(again.mean, result.goals["film"].mean, rtol=1e-6)
    for row, (time, readings) in enumerate(zip(record.times, record.readings, strict=True)):
        found = tracker.update(time, readings)
        if row == 8:
            tracker.save(tmp_path / "state.npz")
            tracker = model.tracker()
            tracker.restore(tmp_path / "state.npz")
    for name, (mean, std) in found.items():
        exact = (
            np.atleast_2d(values)[-1]
            for values in (result.goals[name].mean, result.goals[name].std)
        )
        exact_mean, exact_std = exact
        assert np.abs((mean - exact_mean) / exact_std).max() < 0.3, name
        np.testing.assert_allclose(std, exact_std, rtol=0.1)
    assert not tracker.warnings
    with pytest.raises(InputError, match="nonlinear"):
        model.state_space()
    with pytest.raises(InputError, match="holds at most"):
        model.infer(record.readings[:2], [1.0, 1e7])


def test_a_saved_model_takes_other_inputs_and_warns_beyond_its_tables(saved, tmp_path):
    config, _, model = saved
    hotter = slab.config(30, 4.0, 0.3, flux=9e5) | {key: config[key] for key in ("time", "sensors")}
    record, tracker = goalbayes.simulate(hotter, tmp_path), model.tracker()
    result = model.infer(record.readings, record.times, {"flux": 9e5})
    face = result.goals["face"]
    assert np.abs((face.mean - record.goals["face"]) / face.std).max() < 1
    for time, readings in zip(record.times, record.readings, strict=True):
        found = tracker.update(time, readings, {"flux": 9e5})
    assert abs(found["face"].mean - record.goals["face"][-1]) < found["face"].std
    for warnings in (result.summary["warnings"], tracker.warnings):
        assert sum("far beyond the table" in warning for warning in warnings) == 2


def test_the_stored_model_opens_without_fenicsx_or_a_compiler(tmp_path):
    code = f"""
import json, sys, numpy as np, goalbayes
model = goalbayes.load_model({str(FIXTURE / "model.npz")!r})
readings = np.array(json.load(open({str(FIXTURE / "expected.json")!r}))["readings"])
goals = model.infer(readings).goals
model.tracker().update(model.times[0], readings[0])
assert not {{"mpi4py", "petsc4py", "dolfinx"}} & set(sys.modules)
from goalbayes.heat.nonlinear import stepper
assert stepper.twin_library(stepper.SOURCE) is None
print(json.dumps({{name: [g.mean.tolist(), g.std.tolist()] for name, g in goals.items()}}))
"""
    bare = {"CC": "absent-cc", "XDG_CACHE_HOME": str(tmp_path)}
    found = json.loads(run_python("-c", code, env=bare).stdout)
    for name, (mean, std) in json.loads((FIXTURE / "expected.json").read_text())["goals"].items():
        assert np.abs((np.array(found[name][0]) - mean) / std).max() < 0.01
        np.testing.assert_allclose(found[name][1], std, rtol=1e-3)


def test_the_tangent_problem_is_the_papers(saved):
    config, result, _ = saved
    problem = goalbayes.heat_problem(config, goal="face")
    posterior, face = goalbayes.solve(problem, rank=20), result.goals["face"]
    mean = posterior.mean(result.predictions.readings.ravel())
    assert np.abs((mean - face.mean[:, 0]) / face.std[:, 0]).max() < 0.02
    np.testing.assert_allclose(posterior.std(), face.std[:, 0], rtol=0.01)


def test_fit_converge_place_and_check_take_a_nonlinear_config(tmp_path):
    config = slab.config(60, 2.0, 0.2, film=FILM | {"std": 150})
    record = goalbayes.run(config, write=False).predictions
    table = np.column_stack([record.times, record.readings])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="time,left,middle", comments="")
    guessed = slab.config(60, 2.0, 1.0, film=FILM | {"std": 30}) | {
        "data": {"file": str(tmp_path / "log.csv")}
    }
    fitted = goalbayes.fit(guessed, tmp_path / "fit", hold=["film.correlation_time"])["parameters"]
    for name, truth in (("noise_std", 0.2), ("film.std", 150)):
        low, high = fitted[name]["interval"]
        assert truth / 2 < low < truth < high < 3 * truth

    assert goalbayes.check(config, tmp_path / "check")["unknowns"] == ["film", "prior.mean"]
    shifts = goalbayes.converge(config, tmp_path / "converge")
    assert shifts["time"]["prior.mean"] < shifts["mesh"]["face"]
    config["sensors"]["points"] = {
        name: [x] for name, x in zip("abc", (0, 0.01, 0.019), strict=True)
    }
    design = goalbayes.place(config, 1, tmp_path / "place", goal="film")
    assert design["sensors"] == ["c"]  # the one beside the film
    assert "linearised" in design["warnings"][0]


def block(dimension, cells):
    config = slab.config(20, 5.0, 0.3, film=FILM, k={"relative_std": 0.1})
    across = dict(zip(("width", "depth"), [0.04] * (dimension - 1), strict=False))
    layers = [{"name": "slab", "height": 0.02, "cells": cells}]
    config["mesh"] = {"layers": layers, "cells": cells, **across}
    config["mesh"] |= {"depth_cells": cells} if dimension == 3 else {}
    _, film, radiation = config["boundaries"]
    config["boundaries"] = [
        {"where": "slab.left", "temperature": {"times": [0, 100], "values": [1000, 900]}},
        film | {"where": "slab.top"},
        radiation | {"where": ["slab.top", "slab.right"]},
    ]
    points = {"near": [0.03, 0.017, 0.02][:dimension], "deep": [0.01] * dimension}
    config["sensors"] |= {"points": points}
    config["goals"] = {"end": {"region": "slab", "time": "end"}}
    return config


@pytest.mark.parametrize(("dimension", "cells"), [(2, 11), (3, 4)])
def test_a_reduced_mesh_gives_what_every_node_does(monkeypatch, dimension, cells):
    config = block(dimension, cells)
    config["materials"]["slab"]["conductivity"] = config["materials"]["slab"]["conductivity"][
        "mean"
    ]
    whole = goalbayes.run(config, write=False)
    monkeypatch.setattr(reduction, "_MOST_WORK", 0)
    found = goalbayes.run(config, write=False)
    facts = found.summary["reduced_model"]
    assert facts["states"] < whole.summary["reduced_model"]["states"] / 2
    assert 0 < facts["error"] < 0.1
    for name, goal in whole.goals.items():
        assert (np.abs(found.goals[name].mean - goal.mean) <= 0.1 * goal.std + 0.003).all()
        np.testing.assert_allclose(found.goals[name].std, goal.std, rtol=0.02, atol=0.003)
    field = config | {"prior": {"mean": 1000, "std": 5, "correlation_length": 0.02}}
    with pytest.raises(InputError, match="is a field, which a nonlinear model"):
        goalbayes.run(field, write=False)


def test_two_ranks_give_the_same(tmp_path):
    """Reduced, with a parameter, and so with work for the second rank."""
    (tmp_path / "block.yaml").write_text(json.dumps(block(2, 11)))
    code = """
import json, goalbayes
from mpi4py import MPI
from goalbayes.case.nonlinear import reduction
reduction._MOST_WORK = 0
goals = goalbayes.run("block.yaml", write=False).goals
found = [goals[n].mean.ravel().tolist() for n in ("end", "film", "k")]
found.append(goalbayes.simulate("block.yaml").goals["end"].ravel().tolist())
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(sum(found, [])))
"""
    one, two = (json.loads(run_python("-c", code, ranks=n, cwd=tmp_path).stdout) for n in (1, 2))
    np.testing.assert_allclose(two, one, rtol=1e-4)

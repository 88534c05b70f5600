"""Files of a release keep opening, and give what they gave. Never regenerate these fixtures."""

import json
import pickle

import numpy as np
import pytest
from launching import ROOT

import goalbayes
from goalbayes.commands.infer import infer_files

DATA = ROOT / "tests" / "data"


def expected_of(folder):
    return json.loads((DATA / folder / "expected.json").read_bytes())


@pytest.mark.parametrize("folder", ["model_v3", "model_v2", "model_v1_reduced"])
def test_a_reduced_model_gives_what_it_gave_on_another_log(folder, tmp_path):
    files = DATA / folder / "model.npz", [DATA / folder / "other.csv"]
    ((_, result),) = infer_files(*files, tmp_path, report=False)
    expected = expected_of(folder)
    assert list(result.goals) == list(expected)
    for name, columns in expected.items():
        for column, values in columns.items():
            found = getattr(result.goals[name], column).ravel()
            np.testing.assert_allclose(found, values, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("folder", ["tracker_v1", "tracker_v2"])
def test_a_trackers_state_continues_to_the_same_end(folder):
    tracker = goalbayes.load_model(DATA / "model_v2" / "model.npz").tracker()
    tracker.restore(DATA / folder / "state.npz")
    rows = np.loadtxt(DATA / "model_v2" / "other.csv", delimiter=",", skiprows=1)
    for time, *readings, air in rows[10:]:
        now = tracker.update(time, readings, {"boundaries[0].convection.ambient": air})
    for name in ("average", "heater"):
        expected = expected_of("model_v2")[name]
        last = expected["mean"][-1], expected["std"][-1]
        np.testing.assert_allclose(np.ravel(now[name]), last, rtol=1e-5)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda a, h: a.pop("reduced.projection.mass"), "damaged"),
        (lambda a, h: a.update({"reduced.noise": a["reduced.noise"][1:]}), "sizes .* disagree"),
        (lambda a, h: a.update({"reduced.noise": a["reduced.noise"] * np.nan}), "wrong kind"),
        (lambda a, h: h["reduced"].update(reference="warm"), "not of the kind float"),
        (lambda a, h: h.pop("reduced"), "no valid reduced"),
    ],
)
def test_a_damaged_reduced_model_is_refused(edit, words, tmp_path):
    arrays = dict(np.load(DATA / "model_v2" / "model.npz"))
    header = json.loads(arrays.pop("header").tobytes())
    edit(arrays, header)
    path = tmp_path / "model.npz"
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    with pytest.raises(goalbayes.InputError, match=words):
        goalbayes.load_model(path)


def test_the_pickles_of_a_release_open_although_their_modules_moved():
    def unpickled(name):
        return pickle.loads((DATA / "pickles_v1" / f"{name}.pickle").read_bytes())

    forward, data = np.random.default_rng(0).standard_normal((6, 5)), np.arange(6.0)
    exact = np.linalg.solve(np.eye(5) + 4 * forward.T @ forward, 4 * forward.T @ data)
    np.testing.assert_allclose(unpickled("posterior").mean(data), exact[:2], rtol=1e-8)
    assert unpickled("misfit").freedom == 6
    assert len(unpickled("distribution").samples) == 20

    rows = np.loadtxt(DATA / "model_v2" / "other.csv", delimiter=",", skiprows=1)
    air = {"boundaries[0].convection.ambient": rows[:, 4]}
    for result in unpickled("result"), unpickled("model").infer(rows[:, 1:4], rows[:, 0], air):
        expected = expected_of("model_v2")["average"]["mean"]
        np.testing.assert_allclose(result.goals["average"].mean.ravel(), expected, rtol=1e-6)

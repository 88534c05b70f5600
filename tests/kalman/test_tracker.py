"""The tracker against `infer`, and its warnings."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from goalbayes import InputError
from goalbayes.inference.kalman import compiled
from goalbayes.online.records import signals_of
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import Log
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.tracking.state import fingerprint, read_state, write_state


def followed(model, times, readings, inputs=None, tracker=None):
    tracker, now = tracker or model.tracker(), None
    for row, (time, values) in enumerate(zip(times, readings, strict=True)):
        now = tracker.update(time, values, {name: v[row] for name, v in (inputs or {}).items()})
    return tracker, now


def assert_as_inferred(now, model, times, readings, inputs=None):
    """Against the posterior that `infer` reports, without the cost of its diagnosis."""
    log = Log(times, readings, signals_of(model.reduced, times, inputs or {}))
    marginals = Smoothing(LinearModel(model.reduced), log).marginals
    for name, (mean, std) in now.items():
        assert_allclose(std**2, marginals[name].variance[-1], rtol=1e-6, err_msg=name)
        assert_allclose((mean - marginals[name].mean[-1]) / std, 0, atol=1e-5, err_msg=name)


def test_a_long_regular_record_ends_as_infer_does(heated):
    tracker, now = followed(heated.model, heated.times, heated.readings)
    assert set(now) == {"means", "tip", "coil", "air", "offsets", "drift"}
    assert tracker.names["means"] == ("core", "skin")
    assert_as_inferred(now, heated.model, heated.times, heated.readings)
    assert not tracker.warnings


@pytest.mark.parametrize("with_inputs", [False, True])
def test_any_clock_with_gaps_and_logged_inputs_equals_infer(heated, loops, with_inputs):
    rng = np.random.default_rng(1)
    times = np.array([0, 0.1, 0.3, 0.5, 1.2, 1.25, 1.4, 2.1, 3, 9.3, 9.4, 60.2, 60.4, 61, 61.3])
    readings = 298 + rng.normal(size=(len(times), 4))
    readings[rng.random(readings.shape) < 0.2] = readings[6] = np.nan
    inputs = {"coil": rng.normal(30, 9, len(times)), "air": rng.normal(295, 1, len(times))}
    for rows in (3, 7, 11, 15):
        given = {name: values[:rows] for name, values in inputs.items() if with_inputs}
        tracker, now = followed(heated.model, times[:rows], readings[:rows], given)
        assert_as_inferred(now, heated.model, times[:rows], readings[:rows], given)

    # A forecast is the estimate at a row that has no readings, with the inputs held.
    held = {name: np.append(values, values[-1]) for name, values in given.items()}
    longer = np.append(times, 90.1), np.vstack([readings, np.full(4, np.nan)])
    assert_as_inferred(tracker.forecast(90.1), heated.model, *longer, held)
    assert tracker.time == 61.3


UNCERTAIN_CORE = {
    "core": {"conductivity": {"name": "k", "mean": 2.0, "std": 0.1}, "diffusivity": 1e-3},
    "skin": {"conductivity": 1.0, "diffusivity": 2e-3},
}
KINDS = {
    "paper": {
        "heaters": {},
        "boundaries": [{"where": "skin.right", "temperature": 295.0}],
        "sensors": {"noise_std": 0.05, "points": {n: [0.2 + i / 5] for i, n in enumerate("abcd")}},
    },
    "steady": {
        "time": "steady",
        "prior": None,
        "heaters": {"coil": {"region": "core", "power": {"mean": 3.0, "std": 1.0}}},
        "boundaries": [{"where": "skin.right", "temperature": 295.0}],
        "sensors": {"noise_std": 0.05, "points": {n: [0.2 + i / 5] for i, n in enumerate("abcd")}},
        "goals": {"means": {"mean_of": ["core", "skin"]}},
    },
}


@pytest.mark.parametrize("kind", KINDS)
def test_models_without_processes_equal_infer(built, heated, kind):
    model = built(**KINDS[kind]).model
    record = 1.1 * heated.times[:60], heated.readings[:60]
    _, now = followed(
        model, *record, tracker=model.tracker([goal.name for goal in model.reduced.goals])
    )
    assert_as_inferred(now, model, *record)


def test_uncertain_materials_widen_the_estimates(built, heated):
    model = built(materials=UNCERTAIN_CORE).model
    record = heated.times[:40], heated.readings[:40]
    tracker, now = followed(model, *record)
    assert_allclose(np.ravel(now["k"]), [2.0, 0.1], rtol=1e-6)
    points = [model.reduced, *model.reduced.neighbours()]
    each = [replace(model, reduced=replace(point, materials=None)) for point in points]
    means, stds = zip(*(followed(point, *record)[1]["coil"] for point in each), strict=True)
    weights = np.array([4, 1, 1]) / 6
    mean = weights @ means
    assert_allclose(now["coil"][0], mean)
    assert_allclose(now["coil"][1] ** 2, weights @ (np.square(stds) + np.square(means - mean)))
    assert_allclose(tracker.forecast(tracker.time)["coil"], now["coil"])
    assert not tracker.warnings


def test_the_chance_of_exceeding_a_threshold(heated):
    record = heated.times[:40], heated.readings[:40]
    tracker, now = followed(heated.model, *record)
    (mean,), (std,) = now["tip"]
    assert tracker.exceedance("tip", mean + 1.959964 * std) == pytest.approx(0.025, abs=1e-6)
    (mean,), (std,) = tracker.forecast(30.0)["coil"]
    assert tracker.exceedance("coil", mean - std, time=30.0) == pytest.approx(0.841345, abs=1e-6)

    inferred = heated.model.infer(record[1], record[0])
    assert_allclose(now["tip"], [inferred.goals["tip"].mean[-1], inferred.goals["tip"].std[-1]])
    maximum = inferred.summary["goals"]["core"]["maximum"]
    assert tracker.exceedance("core", maximum["mean"]) == pytest.approx(0.5, abs=0.08)
    assert tracker.exceedance("core", maximum["mean"] + 4 * maximum["std"]) < 0.005
    with pytest.raises(InputError, match="needs a threshold"):
        tracker.exceedance("means")
    with pytest.raises(InputError, match="'core' only from"):
        heated.model.tracker().exceedance("core", time=0.1)


def test_a_bad_row_changes_nothing(heated):
    tracker, _ = followed(heated.model, heated.times[:5], heated.readings[:5])
    state, good = tracker.state, heated.readings[5]
    for arguments, message in [
        ((1.0, good), "before the last row"),
        ((np.nan, good), "must be seconds"),
        (("soon", good), "a number of seconds"),
        ((1e12, good), "steps"),
        ((3.0, good[:3]), "4 sensors"),
        ((3.0, [np.inf, 1, 1, np.nan]), "reading of 'a'"),
        ((3.0, good, {"fan": 1.0}), "no input 'fan'"),
        ((3.0, good, {"coil": 1.0}), "not given with the first row"),
    ]:
        with pytest.raises(InputError, match=message):
            tracker.update(*arguments)
        assert tracker.state is state


def test_a_saved_state_continues_exactly(heated, tmp_path):
    times, readings, path = 0.3 * heated.times[:50], heated.readings[:50], tmp_path / "state"
    inputs = {"coil": 30 + np.sin(times)}
    _, whole = followed(heated.model, times, readings, inputs)
    followed(heated.model, times[:31], readings[:31], inputs)[0].save(path)

    def continued():
        tracker = heated.model.tracker()
        tracker.restore(path)
        return followed(
            heated.model, times[31:], readings[31:], {"coil": inputs["coil"][31:]}, tracker
        )

    for name, values in continued()[1].items():
        assert_allclose(values, whole[name], rtol=1e-9)

    # Another machine may give the modes other signs.
    digest = fingerprint(heated.model.reduced)
    saved = read_state(path, digest)
    (belief, progress, open_values), size = saved.state.models[0], len(saved.bases[0])
    signs = np.where(np.arange(belief.means.shape[1]) < size // 2, -1.0, 1.0)
    flipped = saved.state.models[0]._replace(
        belief=belief._replace(means=signs * belief.means, root=signs * belief.root),
        progress=progress._replace(modes=signs[:size] * progress.modes),
    )
    state = saved.state._replace(models=(flipped,))
    write_state(path, digest, saved._replace(state=state, bases=[saved.bases[0] * signs[:size]]))
    assert open_values.size
    assert_allclose(continued()[1]["coil"], whole["coil"], rtol=1e-7)

    other = replace(heated.model, reduced=replace(heated.model.reduced, reference=0.0))
    with pytest.raises(InputError, match="another model"):
        other.tracker().restore(path)
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(InputError, match="damaged"):
        continued()


@pytest.mark.parametrize(
    ("fault", "within", "message"),
    [
        (lambda rows: np.outer(rows >= 0, [0, 1, 0, 0]), 1, "the sensor 'b' reads higher"),
        (lambda rows: np.outer(-0.12 * rows, [0, 0, 1, 0]), 25, "the sensor 'c' reads lower"),
        (lambda rows: np.outer((-1) ** rows, [0.15, -0.15, 0.15, 0]), 20, "no single sensor"),
    ],
)
def test_a_fault_is_named_soon_after_it_starts(heated, loops, fault, within, message):
    tracker, _ = followed(heated.model, heated.times[:100], heated.readings[:100])
    assert tracker.misfit is None
    rows = slice(100, 100 + within)
    faulty = heated.readings[rows] + fault(np.arange(within))
    followed(heated.model, heated.times[rows], faulty, tracker=tracker)
    assert message in tracker.misfit
    assert_array_equal(tracker.warnings, [tracker.misfit])
    if within == 1:  # a longer fault leaves its mark on the offsets
        followed(heated.model, heated.times[101:], heated.readings[101:], tracker=tracker)
        assert tracker.misfit is None


def test_a_model_without_a_free_node_is_tracked(built):
    model = built(
        mesh={"layers": [{"name": "core", "height": 1.0, "cells": 1}]},
        materials={"core": {"conductivity": 1.0, "diffusivity": 1.0}},
        heaters={},
        boundaries=[
            {"where": "core.left", "temperature": {"name": "face", "mean": 300.0, "std": 2.0}},
            {"where": "core.right", "temperature": 290.0},
        ],
        sensors={"noise_std": 0.05, "points": {"s": [0.5]}},
        prior={"mean": "steady"},
        goals={"middle": {"points": {"s": [0.5]}}},
    ).model
    std = (2.0**-2 + 0.1**-2) ** -0.5
    assert_allclose(np.ravel(model.tracker().update(1.0, [295.0])["face"]), [300.0, std])


def test_the_loops_are_left_to_numpy_if_nothing_can_compile_them(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", "absent-cc")
    assert compiled.library.__wrapped__() is None

"""The exported matrices in SciPy and python-control, and the docs' tracker in NumPy."""

import re

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from launching import ROOT
from numpy.testing import assert_allclose

import goalbayes


def test_scipy_and_control_reproduce_a_simulation(heated, tmp_path):
    system = heated.model.state_space()
    assert system.inputs == ["coil", "boundaries[1]_flux", "air"]
    assert system.input_units == ["W", "W/m²", "K"]
    assert system.outputs == ["a", "b", "c", "d", "means:core", "means:skin", "tip"]
    simulated = goalbayes.simulate(heated.config, tmp_path).readings
    inputs = heated.inputs[: len(simulated) + 1] - system.input_offset

    plant = scipy.signal.StateSpace(*system.matrices, dt=system.dt)
    _, outputs, _ = scipy.signal.dlsim(plant, inputs, x0=system.x0)
    assert_allclose((outputs + system.output_offset)[1:, :4], simulated, rtol=0, atol=1e-4)

    names = {"inputs": system.inputs, "outputs": system.outputs, "states": system.states}
    plant = control.ss(*system.matrices, system.dt, **names)
    response = control.forced_response(plant, inputs=inputs.T, initial_state=system.x0)
    assert_allclose(response.outputs.T, outputs, atol=1e-9)
    # In the long run the whole rod follows its fixed end, and a flux falls across the skin.
    assert_allclose(control.dcgain(plant)[:, 2], 1, rtol=1e-5)
    assert_allclose(control.dcgain(plant)[:3, 1], [0.65, 0.4, 0.17], rtol=1e-5)


def test_infinite_noise_is_exported_as_such_and_a_held_out_sensor_keeps_its_own(built, heated):
    noise = {"a": 0.05, "b": np.inf, "c": 0.1, "d": 0.2}
    system = built(sensors=heated.config["sensors"] | {"noise_std": noise}).model.state_space()
    assert_allclose(system.R, np.diag(np.square(list(noise.values()))))
    assert system.used.tolist() == [True, False, True, False]


def test_the_matrices_are_saved_for_other_programs(heated, tmp_path):
    system = heated.model.state_space(["tip"], unknowns=True)
    system.save(tmp_path / "rod.npz")
    system.save(tmp_path / "rod.mat")
    for stored in (
        np.load(tmp_path / "rod.npz"),
        scipy.io.loadmat(tmp_path / "rod.mat", squeeze_me=True),
    ):
        assert_allclose(stored["A"], system.A)
        assert list(stored["outputs"]) == ["a", "b", "c", "d", "tip"]
    with pytest.raises(goalbayes.InputError, match="must end in"):
        system.save(tmp_path / "rod.txt")


def test_the_tracker_of_the_docs_equals_ours(heated, tmp_path, monkeypatch):
    page = (ROOT / "docs" / "tracking.md").read_text(encoding="utf-8")
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", page, re.S) if "def update" in c)
    assert len(code.splitlines()) <= 20
    system, tracker = heated.model.state_space(unknowns=True), heated.model.tracker()
    system.save(tmp_path / "system.npz")
    monkeypatch.chdir(tmp_path)
    recipe = {}
    exec(code, recipe)

    readings = heated.readings[:30] + np.array([0, 0, 0, np.nan])  # the last is held out
    readings[7, 1] = np.nan
    recipe["update"](np.full(4, np.nan), heated.inputs[0])
    for time, row, inputs in zip(heated.times, readings, heated.inputs[1:], strict=False):
        mean, std = recipe["update"](row, inputs)
        now = tracker.update(time, row)
    assert_allclose([mean[4:], std[4:]], np.hstack(list(now.values())), rtol=1e-7, atol=1e-8)

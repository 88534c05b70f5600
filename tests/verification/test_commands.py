"""`simulate`, `check`, `init` and `study`."""

import json

import h5py
import numpy as np
import pytest
from cases import CPU_COOLING, rod, write_config, write_readings
from dense import DenseModel
from launching import run_goalbayes

import goalbayes
from goalbayes.commands.starter import write_starter


def test_simulated_readings_go_back_into_run(tmp_path):
    points = {"time": [0.35], "b, [K]": [0.6], "c": [0.83]}
    config = rod(
        sensors={"noise_std": 0.1, "points": points}, goal={"region": "skin", "time": 20.0}
    )
    simulation = goalbayes.simulate(config, tmp_path)
    *_, expected, _, final = DenseModel(config).maps(simulation.times)
    np.testing.assert_allclose(simulation.readings.ravel(), expected, rtol=1e-12)

    result = goalbayes.run(config | {"data": {"file": str(tmp_path / "readings.csv")}}, write=False)
    np.testing.assert_allclose(result.mean, final, atol=1e-5, rtol=0)
    (warning,) = result.summary["warnings"]
    assert "the readings are simulated" in warning
    assert (tmp_path / "temperature.xdmf").read_text().count("<Time ") == 1 + 40
    assert h5py.is_hdf5(tmp_path / "temperature.h5")


def test_simulate_warns_of_a_series_that_ends_early(tmp_path, caplog):
    held = {"where": "skin.right", "temperature": {"times": [0.0, 5.0], "values": [300.0, 310.0]}}
    (warning,) = goalbayes.simulate(rod(boundaries=[held]), tmp_path).warnings
    assert "given from 0 s to 5 s" in warning
    assert warning in caplog.text


def test_init_then_check(tmp_path):
    config = write_starter(tmp_path / "new")
    assert write_starter(tmp_path / "new") == config
    found = goalbayes.check(config, tmp_path / "out", overrides=["sensors.validate=[s1]"])
    assert found["sizes"] == {"parameters": 2405, "observations": 2900, "goal": 370}
    assert found["regions"] == ["cpu", "silicone", "sink"]
    assert found["warnings"] == []
    assert (tmp_path / "out" / "setup.png").read_bytes().startswith(b"\x89PNG")


def test_init_keeps_an_edited_file(tmp_path):
    (tmp_path / "cpu_cooling.yaml").write_text("mine")
    with pytest.raises(goalbayes.InputError, match="exists already"):
        write_starter(tmp_path)
    assert (tmp_path / "cpu_cooling.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"goal": {"region": "cpu"}}, "no layer 'cpu'"),
        ({"boundaries": [{"where": "skin.top", "flux": 1.0}]}, "no boundary 'skin.top'"),
        ({"sensors": {"noise_std": 1.0, "points": {"a": [2.0]}}}, "outside the mesh"),
        ({"data": {"file": "absent.csv"}}, "absent.csv"),
    ],
)
def test_check_finds_what_run_would_refuse(sections, words, tmp_path):
    with pytest.raises(goalbayes.InputError, match=words):
        goalbayes.check(rod(**sections), tmp_path)


def test_study_refuses_a_large_config(tmp_path):
    with pytest.raises(goalbayes.InputError, match="too large for the study"):
        goalbayes.study(CPU_COOLING, tmp_path, overrides=["mesh.refine=3"])


def test_study_on_two_ranks_against_dense_algebra(tmp_path):
    config = rod(solver={"rank": 2, "samples": 1000})
    config["sensors"]["validate"] = ["c"]
    dense = DenseModel(config)
    celsius = dense.draw(dense.times(), seed=0)[0][0] - 273.15
    config["data"] = {"file": write_readings(tmp_path / "r.csv", "abc", dense.times(), celsius)}
    run_goalbayes(
        "study", write_config(tmp_path / "c.yaml", config), "--out", tmp_path / "out", ranks=2
    )
    study = json.loads((tmp_path / "out" / "study.json").read_bytes())
    (warning,) = study["warnings"]
    assert "degrees Celsius read as kelvin" in warning

    forward, _, goal, _ = dense.maps(dense.times())
    used = np.tile([True, True, False], len(dense.times()))
    _, values, directions = np.linalg.svd(forward[used] @ dense.prior_sqrt / 0.1)
    basis = np.linalg.qr((goal @ dense.prior_sqrt).T)[0]
    updates = basis.T @ directions.T * values / np.hypot(1, values)
    exact = np.eye(len(updates)) - updates @ updates.T
    for rank in range(8):
        naive = np.eye(len(updates)) - updates[:, :rank] @ updates[:, :rank].T
        logarithms = {
            "optimal": np.log(np.linalg.eigvalsh(exact)[rank:]),
            "naive": np.log(np.linalg.eigvals(np.linalg.solve(exact, naive)).real),
            "parameter": np.log1p(values[rank:] ** 2),
        }
        for name, found in logarithms.items():
            assert study[name][rank] == pytest.approx(np.linalg.norm(found) / 2**0.5, 1e-3, 1e-6)

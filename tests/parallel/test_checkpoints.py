"""A killed job continues from its checkpoint, and never from another job's."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cases import MESHES, slab, write_config, write_readings
from launching import ROOT, clean_environment, python_command, run_goalbayes

import goalbayes

SENSORS = {"noise_std": 0.5, "grid": {"x": [0.001, 0.009, 10], "y": [0.006, 0.011, 7]}}
TIMES = np.array([0.02, 0.04, 0.06])
NAMES = [f"s{number}" for number in range(1, 71)]


def kill(config, out, name="SIGKILL", ranks=1):
    script = Path(__file__).with_name("killed_job.py")
    arguments = script, name, "build", config, "--out", out, "--checkpoint-every", 0
    command = python_command(*arguments, ranks=ranks)
    done = subprocess.run(command, env=clean_environment(), capture_output=True, timeout=120)
    assert done.returncode, done.stderr
    assert b"Traceback" not in done.stderr
    assert not (out / "summary.json").exists()


def assert_same_model(first, second):
    readings = 318 + np.random.default_rng(0).standard_normal((len(TIMES), len(NAMES)))
    one, other = (goalbayes.load_model(f / "model.npz").infer(readings) for f in (first, second))
    np.testing.assert_allclose(one.mean, other.mean, atol=1e-7, rtol=0)
    np.testing.assert_allclose(one.std, other.std, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "ranks", "method"), [("SIGTERM", 2, "compressed"), ("SIGKILL", 1, "matrix-free")]
)
def test_resume_gives_the_same_answer_with_less_work(name, ranks, method, tmp_path):
    case = slab(
        sensors=SENSORS,
        time={"step": 0.02, "end": 0.06},
        solver={"method": method, "any_times": "never"},
    )
    config, out = write_config(tmp_path / "case.json", case), tmp_path / "out"
    kill(config, out, name, ranks)
    run_goalbayes("build", config, "--out", out, "--resume", ranks=ranks)
    resumed = json.loads((out / "summary.json").read_text())
    fresh = goalbayes.build(config, tmp_path / "fresh")
    assert resumed["counts"]["resumed_steps"] == 2
    assert resumed["counts"]["linear_solves"] < fresh["counts"]["linear_solves"]
    assert resumed["warnings"] == fresh["warnings"]
    assert_same_model(out, tmp_path / "fresh")
    assert not list(out.rglob("*.rank*.npz"))


def test_a_checkpoint_of_other_inputs_is_not_used(tmp_path):
    mesh = Path(shutil.copy(MESHES / "plate.msh", tmp_path))
    data = Path(write_readings(tmp_path / "data.csv", NAMES, TIMES, np.full((3, 70), 318.0)))
    metal = slab()["materials"]["cpu"]
    case = slab(
        mesh={"file": str(mesh), "scale": 0.001},
        materials={"cpu": metal, "heat sink": metal},
        boundaries=[],
        sensors=SENSORS,
        time={"step": 0.02},
        data={"file": str(data)},
    )
    config, killed = write_config(tmp_path / "case.json", case), tmp_path / "killed"
    kill(config, killed)

    def resumed(name, damage=lambda folder: None):
        out = shutil.copytree(killed, tmp_path / name)
        damage(out)
        summary = goalbayes.build(config, out, resume=True)
        return summary["counts"]["resumed_steps"], " ".join(summary["warnings"])

    assert resumed("unchanged") == (2, "")
    changes = {
        config: ('"std": 2.0', '"std": 3.0'),
        data: ("0.06", "0.08"),
        mesh: ("\n20 0", "\n20.1 0"),
    }
    for path, (old, new) in changes.items():
        before = path.read_text()
        assert old in before
        path.write_text(before.replace(old, new))
        steps, said = resumed(path.stem)
        path.write_text(before)
        assert steps == 0
        assert "checkpoint is from another config, mesh, data file" in said

    def truncate(folder):
        for path in folder.rglob("*.rank0.npz"):
            path.write_bytes(path.read_bytes()[:-200])

    steps, said = resumed("damaged", truncate)
    assert steps == 0
    assert "damaged" in said
    assert_same_model(tmp_path / "damaged", tmp_path / "unchanged")


@pytest.mark.parametrize("method", ["compressed", "matrix-free"])
def test_checkpoints_of_format_version_1_are_still_used(method, tmp_path):
    folder = ROOT / "tests" / "data" / "checkpoints_v1"
    config, out = folder / "rod.yaml", tmp_path / "resumed"
    shutil.copytree(folder / method, out / ".goalbayes" / "checkpoints-run")
    overrides = [f"solver.method={method}"]
    summary = goalbayes.build(config, out, overrides=overrides, resume=True)
    assert (summary["counts"]["resumed_steps"], summary["warnings"]) == (2, [])
    fresh = goalbayes.run(config, write=False, overrides=overrides)
    np.testing.assert_allclose(summary["eigenvalues"], fresh.summary["eigenvalues"], atol=1e-6)
    np.testing.assert_allclose(goalbayes.load_model(out / "model.npz").std(), fresh.std, rtol=1e-5)


def test_the_order_of_the_sensors_counts(tmp_path):
    folder, out = ROOT / "tests" / "data" / "checkpoints_v1", tmp_path / "resumed"
    shutil.copytree(folder / "compressed", out / ".goalbayes" / "checkpoints-run")
    overrides = ["solver.method=compressed", "sensors.points={b: [0.6], a: [0.35]}"]
    summary = goalbayes.build(folder / "rod.yaml", out, overrides=overrides, resume=True)
    assert summary["counts"]["resumed_steps"] == 0
    assert "checkpoint is from another config" in summary["warnings"][0]

"""The examples of docs/measured.md, on others' measurements, which are not in the repository."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from launching import ROOT

import goalbayes

EXAMPLES = ROOT / "examples"
TUTORIAL = (ROOT / "docs" / "soil.md").read_text(encoding="utf-8")


@pytest.fixture
def example(outside_data, tmp_path):
    """Copies an example, and puts the table `source` beside it as `name`."""

    def staged(config, source, name=None):
        if not (outside_data / source).is_file():
            pytest.skip(f"needs {outside_data / source}: see docs/measured.md")
        shutil.copy(outside_data / source, tmp_path / (name or source))
        return shutil.copy(EXAMPLES / config, tmp_path)

    return staged


def test_soil_scales_fitted_without_the_held_out_sensor_predict_it(example, tmp_path):
    config = example("soil.yaml", "uscrn_soil.csv", "soil.csv")
    guesses = ["sensors.noise_std=0.1", "sensors.drift.correlation_time=20000", "prior.std=5"]
    found = goalbayes.fit(config, tmp_path / "fit", overrides=guesses)
    assert found["observations"] == 2 * 73
    shipped = goalbayes.run(config, write=False).summary
    assert found["log_evidence"] == pytest.approx(shipped["log_evidence"], abs=0.2)
    held_out = shipped["held_out"]["soil_20cm"]
    assert held_out["coverage"] >= 0.85
    assert held_out["rms"] / 2 < held_out["predicted_rms"] < 2 * held_out["rms"] < 0.7
    (warning,) = shipped["warnings"]  # the diffusivity is less sure than it seems
    assert warning.startswith("The answer hangs on what the config takes as exact")


def test_the_flux_into_the_stator_wall_follows_the_measured_one(example, tmp_path):
    result = goalbayes.run(example("stator_wall.yaml", "stator_wall.csv"), write=False)
    measured = np.loadtxt(tmp_path / "stator_wall.csv", delimiter=",", skiprows=1, usecols=2)
    assert np.sqrt(np.mean((result.goals["flux"].mean[:, 0] - measured) ** 2)) < 110
    assert any("nothing could be cross-checked" in note for note in result.summary["notes"])


def test_the_borehole_gives_the_conductivity_of_its_sand(example):
    result = goalbayes.run(example("borehole.yaml", "borehole_sandbox.txt"), write=False)
    low, high = result.summary["goals"]["sand"]["interval"]
    assert result.goals["sand"].mean[0] == pytest.approx(2.88, abs=0.2)
    assert 2.5 < low < 2.88 < high < 3.5


def test_the_tutorial_shows_the_shipped_config():
    (shown,) = re.findall(r"```yaml\n(.*?)```", TUTORIAL, re.DOTALL)
    assert (EXAMPLES / "soil.yaml").read_text(encoding="utf-8").endswith(shown)


def test_the_tutorial_cuts_the_table_from_a_file_in_noaas_layout(tmp_path):
    hours = ["20130531 2300", "20130601 0000", "20130604 0000", "20130604 0100"]
    rows = (f"94082 {hour} {'0 ' * 30}   5.0  10.0  20.0  50.0 100.0\n" for hour in hours)
    (tmp_path / "CRNH0203-2013-CO_Dinosaur_2_E.txt").write_text("".join(rows))
    (command,) = re.findall(r"```sh\n(awk .*?)```", TUTORIAL, re.DOTALL)
    (tmp_path / "soil").mkdir()
    subprocess.run(["sh", "-c", command], cwd=tmp_path, check=True)
    assert (tmp_path / "soil" / "soil.csv").read_text().splitlines() == [
        "time,soil_5cm,soil_10cm,soil_20cm,soil_50cm,soil_100cm",
        "2013-06-01 00:00,5.0,10.0,20.0,50.0,100.0",
        "2013-06-04 00:00,5.0,10.0,20.0,50.0,100.0",
    ]

"""The tutorial of docs/soil.md, on NOAA's measurements. They are not part of the repository."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from launching import ROOT

import goalbayes
from goalbayes.commands.simulate import simulate

CONFIG = ROOT / "examples" / "soil.yaml"
TUTORIAL = (ROOT / "docs" / "soil.md").read_text(encoding="utf-8")


@pytest.fixture
def config(outside_data, tmp_path):
    table = outside_data / "uscrn_soil.csv"
    if not table.is_file():
        pytest.skip(f"needs {table}: make it as in docs/soil.md")
    shutil.copy(table, tmp_path / "soil.csv")
    return shutil.copy(CONFIG, tmp_path)


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_the_sensor_that_is_held_out_is_predicted(config):
    result = goalbayes.run(config, write=False)
    assert result.summary["sizes"]["observations"] == 2 * 73
    assert result.summary["validation"]["soil_20cm"] == pytest.approx(0.34, abs=0.01)


def test_the_prior_mean_alone_does_worse(config, tmp_path):
    simulate(config, tmp_path / "prior")
    simulated = columns(tmp_path / "prior" / "readings.csv")["soil_20cm"]
    errors = simulated - columns(tmp_path / "soil.csv")["soil_20cm"]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.62, abs=0.01)


def test_the_tutorial_shows_the_shipped_config():
    (shown,) = re.findall(r"```yaml\n(.*?)```", TUTORIAL, re.DOTALL)
    assert CONFIG.read_text(encoding="utf-8").endswith(shown)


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

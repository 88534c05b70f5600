"""The nonlinear examples, on others' measurements, which are not in the repository."""

import shutil

import pytest
from launching import ROOT

import goalbayes


def test_the_copper_disc_is_forecast_from_its_first_30_seconds(outside_data, tmp_path):
    if not (source := outside_data / "copper_disc.csv").is_file():
        pytest.skip(f"needs {source}: see docs/measured.md")
    shutil.copy(source, tmp_path)
    config = shutil.copy(ROOT / "examples" / "copper_disc.yaml", tmp_path)
    result = goalbayes.run(config, write=False)
    forecast = result.goals["forecast"]
    assert abs(forecast.mean.item() - 621.6) < min(5, 1.96 * forecast.std.item())
    assert result.summary["warnings"] == []

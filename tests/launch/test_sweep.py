import csv
import json
import shutil

import pytest
from launching import ROOT, run_python

SWEEP = ROOT / "scripts" / "sweep.py"


def test_a_sweep_survives_failures_and_reruns_only_what_changed(tmp_path):
    home = tmp_path / "my sweep"
    home.mkdir()
    shutil.copy(ROOT / "configs" / "cpu_cooling.yaml", home)
    for name in ("a $(touch x).csv", "b.csv"):
        (home / name).write_text("name,x,y\none,0.01,0.007\n")
    (home / "noise.yaml").write_text("""
config: cpu_cooling.yaml
command: build
ranks: 2
grid:
  solver: [{rank: 3}]
  sensors.noise_std: [5e-1, -1]
  sensors.file: ["a $(touch x).csv", b.csv]
""")
    out = tmp_path / "results" / "noise"

    def sweep():
        done = run_python(SWEEP, "my sweep/noise.yaml", cwd=tmp_path, status=1)
        with (out / "sweep.csv").open(encoding="utf-8-sig") as table:
            return list(csv.DictReader(table)), done.stderr.count("finished earlier")

    rows, skipped = sweep()
    assert ([row["status"] for row in rows], skipped) == (["done", "done", "failed", "failed"], 0)
    summary = json.loads((out / rows[0]["case"] / "summary.json").read_text())
    assert float(rows[0]["information_gain"]) == pytest.approx(summary["information_gain"])
    assert (float(rows[0]["rank"]), float(rows[0]["sizes.observations"])) == (3, 100)
    assert float(rows[2]["sensors.noise_std"]) == -1
    assert "sensors.noise_std" in rows[2]["message"]
    assert not list(tmp_path.rglob("x"))

    (home / "b.csv").write_text("name,x,y\nastray,1,1\n")
    again, skipped = sweep()
    assert (again[0], skipped) == (rows[0], 1)
    assert (again[1]["status"], again[1]["information_gain"]) == ("failed", "")
    assert "astray" in again[1]["message"]


def test_a_bad_sweep_file_is_refused_with_its_line(tmp_path):
    (tmp_path / "s.yaml").write_text("config: s.yaml\ngrid:\n  solver.rank: 3\n")
    done = run_python(SWEEP, "s.yaml", cwd=tmp_path, status=2)
    assert done.stderr.startswith("error: s.yaml, line 3")
    assert not (tmp_path / "results").exists()

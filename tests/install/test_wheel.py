"""A wheel, installed outside the checkout. Needs the package index, and takes over a minute."""

import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
from launching import REFERENCE, ROOT, clean_environment

VERSION_1 = ROOT / "tests" / "data" / "model_v1"
ONLINE = """
import importlib.util, sys
import numpy as np
import goalbayes
assert not any(map(importlib.util.find_spec, ["dolfinx", "petsc4py", "slepc4py", "mpi4py"]))
readings = np.loadtxt("readings.csv", delimiter=",", skiprows=1)[:, 1:]
print(*goalbayes.load_model("results/cpu_cooling/model.npz").mean(readings))
"""


class User:
    """Someone with a new virtual environment, an empty home and no checkout."""

    def __init__(self, home):
        self.home = home
        subprocess.run([sys.executable, "-m", "venv", home / "venv"], check=True)
        self.env = clean_environment(
            PATH=f"{home / 'venv' / 'bin'}{os.pathsep}{os.environ['PATH']}",
            PYTHONPATH="",
            PYTHONDONTWRITEBYTECODE="",
        )

    def run(self, *command, status=0, cwd=None):
        done = subprocess.run(
            command,
            cwd=cwd or self.home,
            env=self.env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def install(self, requirement):
        self.run("pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", requirement)

    def packages(self):
        return set(self.run("pip", "list", "--format=freeze").stdout.split())

    def goal(self, folder, column):
        with (self.home / folder / "goal.csv").open(encoding="utf-8-sig") as table:
            return [float(row[column]) for row in csv.DictReader(table)]


def docker_instructions(name):
    lines = (ROOT / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    return [line.removeprefix(name).strip() for line in lines if line.startswith(f"{name} ")]


def copy_docker_context(folder):
    patterns = (ROOT / ".dockerignore").read_text().split()
    folder.mkdir()
    for name in (pattern[1:] for pattern in patterns if pattern.startswith("!")):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def test_installs_with_and_without_the_stack(tmp_path):
    user, source = User(tmp_path), copy_docker_context(tmp_path / "source")
    user.run("pip", "wheel", "--no-deps", source)
    (wheel,) = tmp_path.glob("goalbayes-*.whl")
    files = [path for path in (source / "goalbayes").rglob("*") if path.is_file()]
    with zipfile.ZipFile(wheel) as archive:
        packed = set(archive.namelist())
    assert {
        str(path.relative_to(source)) for path in files if "__pycache__" not in path.parts
    } <= packed

    # Without the extra.
    user.install(wheel)
    light = user.packages()
    user.run("goalbayes", "init")
    refusal = user.run("goalbayes", "run", "cpu_cooling.yaml", status=1).stderr
    assert f"{tmp_path}/venv/bin/python" in refusal
    (advice,) = [shlex.split(line) for line in refusal.splitlines() if "pip install" in line]
    assert "Traceback" not in refusal
    assert not [name for name in light if name.startswith(("dolfinx", "petsc", "slepc", "mpi"))]
    user.run("goalbayes", "infer", VERSION_1 / "model.npz", VERSION_1 / "gaps.csv", "--out", "old")
    stored = json.loads((VERSION_1 / "expected.json").read_text())["gaps"]
    for column in ("mean", "std"):
        assert user.goal("old", column) == pytest.approx(stored[column], abs=1e-3)

    # With it, as that message says.
    user.install(advice[-1])
    full = user.packages()
    shutil.copy(REFERENCE / "readings.csv", tmp_path)
    user.run("goalbayes", "run", "cpu_cooling.yaml", "--set", "data={file: readings.csv}")
    assert (tmp_path / "results" / "cpu_cooling" / "report.html").exists()
    expected = pytest.approx(user.goal("results/cpu_cooling", "mean_low_rank"), abs=1e-4)

    # The image's own steps with pip. All else of it is left to scripts/check_container.
    dependencies, install = (step for step in docker_instructions("RUN") if "pip install" in step)
    user.run("sh", "-c", dependencies, cwd=source)
    assert advice[-1] in (source / "needed.txt").read_text().split()
    user.run("sh", "-c", install.replace("/opt/goalbayes", shlex.quote(str(source))))
    assert user.packages() == full

    # The online stage, with the stack gone again.
    user.run("pip", "uninstall", "--yes", *(full - light))
    user.run("goalbayes", "infer", "results/cpu_cooling/model.npz", "readings.csv", "--out", "new")
    assert user.goal("new", "mean_low_rank") == expected
    assert list(map(float, user.run("python", "-c", ONLINE).stdout.split())) == expected

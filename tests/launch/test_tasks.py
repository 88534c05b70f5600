"""`infer` in the tasks of a launcher, which are played by processes with its variables."""

import subprocess

from launching import ROOT, clean_environment, python_command

MODEL = ROOT / "tests" / "data" / "model_v1"


def test_every_slurm_task_does_its_own_infer(tmp_path):
    calls = [("gaps.csv", "shared"), ("gaps.csv", "shared"), ("gaps.csv", "own"), ("no.csv", "bad")]
    tasks = [
        subprocess.Popen(
            python_command(
                "-m", "goalbayes", "infer", MODEL / "model.npz", MODEL / file, "--out", out
            ),
            cwd=tmp_path,
            env=clean_environment(SLURM_STEP_NUM_TASKS="4", SLURM_PROCID=str(number)),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for number, (file, out) in enumerate(calls)
    ]
    outputs, errors = zip(*(task.communicate(timeout=120) for task in tasks), strict=True)
    assert [task.returncode for task in tasks] == [0, 0, 0, 2], errors
    assert "own" in outputs[2]
    assert "no.csv" in errors[3]
    assert (tmp_path / "own/goal.csv").read_bytes() == (tmp_path / "shared/goal.csv").read_bytes()

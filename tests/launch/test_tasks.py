"""`infer` in a task of Slurm, which is played by a process with its variables."""

from launching import ROOT, run_goalbayes

STORED = ROOT / "tests" / "data" / "model_v1"


def test_a_task_other_than_0_does_its_infer_and_reports_it(tmp_path):
    task = {"cwd": tmp_path, "env": {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}}
    done = run_goalbayes("infer", STORED / "model.npz", STORED / "gaps.csv", "--out", "own", **task)
    assert "own" in done.stdout
    assert (tmp_path / "own" / "goal.csv").exists()
    failed = run_goalbayes("infer", STORED / "model.npz", "absent.csv", status=2, **task)
    assert "absent.csv" in failed.stderr

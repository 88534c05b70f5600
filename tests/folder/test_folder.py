import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from launching import run_python

from goalbayes.errors import GoalbayesError, InputError
from goalbayes.io.atomic import write_atomically
from goalbayes.io.folder import ResultFolder

JOB = Path(__file__).with_name("folder_job.py")
RELEASED = Path(__file__).with_name("folders_v1.json")  # as the first release left them
RUN = ("summary.json", "goal.csv", "model.npz", "config.yaml", "report.html", "figures/mean.png")
BUILD = ("summary.json", "model.npz")
INFER = ("summary.json", "goal.csv")
STUDY = ("study.json", "report.html", "figures/mean.png", "figures/ranks.png")


def files(names, text, under=""):
    return {under + name: text for name in names}


def publish(path, command, names, text, inputs=(), meanwhile=lambda: None):
    tops = {name.split("/")[0] for name in names}
    with ResultFolder(path, command=command, names=tops, inputs=inputs) as folder:
        for name in names:
            (folder.staging / name).parent.mkdir(exist_ok=True)
            (folder.staging / name).write_text(text)
        meanwhile()
        folder.publish(names[0])


def visible(path):
    found = {file.relative_to(path).as_posix(): file for file in path.rglob("*") if file.is_file()}
    return {name: file.read_text() for name, file in found.items() if not name.startswith(".goal")}


def enter(path):
    with ResultFolder(path, command="check", names=()):
        pass


def hidden(path):
    return sorted(entry.name for entry in (path / ".goalbayes").iterdir())


def test_a_result_appears_only_when_published(tmp_path):
    out, seen = tmp_path / "results" / "case", []
    publish(out, "run", RUN, "one", meanwhile=lambda: seen.append(visible(out)))
    assert seen == [{}]
    assert visible(out) == files(RUN, "one")
    assert hidden(out) == ["manifest.json"]


def test_build_removes_the_stale_files_of_a_run(tmp_path):
    publish(tmp_path, "run", RUN, "one")
    publish(tmp_path, "build", BUILD, "two")
    assert visible(tmp_path) == files(BUILD, "two")
    assert not (tmp_path / "figures").exists()


def test_other_commands_move_only_the_files_whose_names_they_need(tmp_path):
    publish(tmp_path, "run", RUN, "run")
    publish(tmp_path, "study", STUDY, "study")
    shared = ("report.html", "figures/mean.png")
    expected = files(RUN, "run") | files(STUDY, "study") | files(shared, "run", "from-run/")
    assert visible(tmp_path) == expected
    publish(tmp_path, "run", RUN, "again")
    expected = files(STUDY, "study") | files(RUN, "again") | files(shared, "study", "from-study/")
    assert visible(tmp_path) == expected
    assert not (tmp_path / "from-run").exists()


def test_infer_keeps_its_model_in_place_and_the_run_together(tmp_path):
    publish(tmp_path, "run", RUN, "run")
    moved = files(set(RUN) - {"model.npz"}, "run", "from-run/")
    for text in ("first", "second"):
        publish(tmp_path, "infer", INFER, text, inputs=[tmp_path / "model.npz"])
        assert visible(tmp_path) == files(INFER, text) | {"model.npz": "run"} | moved


def test_a_run_can_read_what_simulate_wrote(tmp_path):
    publish(tmp_path, "simulate", ["readings.csv"], "simulated")
    publish(tmp_path, "run", RUN, "run", inputs=[tmp_path / "readings.csv"])
    assert visible(tmp_path) == files(RUN, "run") | {"readings.csv": "simulated"}


def test_a_rerun_from_the_written_config_loses_nothing(tmp_path):
    inputs = [tmp_path / "config.yaml", tmp_path / "no such file"]
    publish(tmp_path, "run", RUN, "same")
    publish(tmp_path, "run", RUN, "same", inputs)
    assert visible(tmp_path) == files(RUN, "same")
    publish(tmp_path, "run", RUN, "other", inputs)
    kept = {"replaced-1/config.yaml": "same"}
    assert visible(tmp_path) == files(RUN, "other") | kept
    publish(tmp_path, "build", BUILD, "built", inputs)
    assert visible(tmp_path) == files(BUILD, "built") | {"config.yaml": "other"} | kept


def test_edited_and_foreign_files_are_kept_with_a_warning(tmp_path, caplog):
    publish(tmp_path, "run", RUN, "one")
    theirs = files(["goal.csv", "notes.txt", "figures/mine.png", "figures/new.png"], "own")
    for name, text in theirs.items():
        (tmp_path / name).write_text(text)
    publish(tmp_path, "run", (*BUILD, "figures/new.png"), "two")
    assert visible(tmp_path) == (
        files((*BUILD, "figures/new.png"), "two")
        | files(["notes.txt", "figures/mine.png"], "own")
        | files(["goal.csv", "figures/new.png"], "own", "replaced-1/")
    )
    assert "goal.csv was changed after goalbayes wrote it" in caplog.text
    assert "new.png was not written by goalbayes" in caplog.text


@pytest.mark.parametrize("name", ["config.yaml", "figures"])
def test_a_users_file_in_the_way_is_refused_on_entry(tmp_path, name):
    (tmp_path / name).write_text("own")
    with pytest.raises(InputError, match=f"would overwrite {name} in .*--out"):
        publish(tmp_path, "run", RUN, "one", meanwhile=pytest.fail)
    assert list(tmp_path.iterdir()) == [tmp_path / name]


def test_a_link_put_in_place_of_our_file_is_not_written_through(tmp_path):
    out, own = tmp_path / "out", tmp_path / "own.csv"
    publish(out, "run", RUN, "one")
    own.write_text("one")
    (out / "goal.csv").unlink()
    (out / "goal.csv").symlink_to(own)
    publish(out, "run", RUN, "two")
    assert own.read_text() == "one"
    assert (out / "replaced-1" / "goal.csv").is_symlink()


@pytest.mark.parametrize(
    "manifest", ["{", "[]", '{"results": {"run": {"marker": "a", "files": {"../own": ""}}}}']
)
def test_nothing_is_deleted_on_the_word_of_a_damaged_manifest(tmp_path, manifest):
    out = tmp_path / "out"
    (tmp_path / "own").write_text("own")
    publish(out, "run", BUILD, "one")
    (out / ".goalbayes" / "manifest.json").write_text(manifest)
    with pytest.raises(InputError, match="no record"):
        publish(out, "run", BUILD, "two")
    publish(out, "run", ["other.json"], "two")
    assert visible(out) == files(BUILD, "one") | {"other.json": "two"}
    assert (tmp_path / "own").exists()


def test_a_failed_job_leaves_no_trace(tmp_path):
    with pytest.raises(ZeroDivisionError):
        publish(tmp_path / "a" / "b", "run", RUN, "one", meanwhile=lambda: 1 / 0)
    assert list(tmp_path.iterdir()) == []


def test_a_result_without_its_marker_is_not_published(tmp_path):
    with ResultFolder(tmp_path, command="run", names=RUN) as folder:
        (folder.staging / "goal.csv").write_text("one")
        with pytest.raises(ValueError, match=r"summary\.json was not written"):
            folder.publish()
    assert visible(tmp_path) == {}


SCENARIOS = {
    "rerun": ("run", ("summary.json", "model.npz", "figures/other.png", "goal.csv/inner")),
    "infer": ("infer", INFER),
    "study": ("study", STUDY),
}


def struck_folders(tmp_path, scenario, fault):
    """The folder before and after a job, and (status, folder) for a fault at each of its steps."""
    command, names = SCENARIOS[scenario]
    template = tmp_path / "template"
    publish(template, "run", RUN, "old")
    (template / "notes.txt").write_text("own")
    (template / "config.yaml").write_text("edited")
    clean = shutil.copytree(template, tmp_path / "clean")
    publish(clean, command, names, "new")
    job = json.dumps([command, names[0], files(names, "new")])
    statuses = run_python(JOB, "strike_everywhere", template, fault, job).stdout.split()
    struck = [(int(status), tmp_path / str(step)) for step, status in enumerate(statuses)]
    return visible(template), visible(clean), struck


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_kill_at_any_step_leaves_a_whole_result_or_none(tmp_path, scenario):
    before, after, struck = struck_folders(tmp_path, scenario, "kill")
    outcomes = set()
    for status, path in struck:
        assert status == -signal.SIGKILL
        left = visible(path)
        if scenario == "study":  # the run's marker stays, and so must all its files
            assert sorted(text for text in left.values() if text != "new") == sorted(
                before.values()
            )
        if SCENARIOS[scenario][1][0] in left:
            assert left in (before, after)
        if "from-run/summary.json" in left:
            assert left.items() >= {item for item in after.items() if "from-run" in item[0]}
        enter(path)
        assert hidden(path) == ["manifest.json"]
        outcomes.add("old" if left == before else "new" if left == after else "between")
        assert visible(path) == (after if left == after else before)
        publish(path, "run", BUILD, "next")  # the manifest is true: nothing counts as foreign
        assert [name for name in visible(path) if "replaced" in name and "config" not in name] == []
    assert outcomes == {"old", "between", "new"}


@pytest.mark.parametrize("scenario", ["rerun", "infer"])
def test_a_full_disk_at_any_step_leaves_the_earlier_result(tmp_path, scenario):
    before, after, struck = struck_folders(tmp_path, scenario, "full")
    assert sum(status == 2 for status, _ in struck) > 20
    for status, path in struck:
        assert visible(path) == {0: after, 2: before}[status]
        enter(path)
        assert visible(path) == {0: after, 2: before}[status]


def killed_before_its_marker(path):
    """A folder with an old run, in which a new one has placed all its files but the marker."""
    publish(path, "run", RUN, "old")
    job = json.dumps(["run", "summary.json", files(RUN, "new")])
    run_python(JOB, "die_before_marker", path, job, status=-signal.SIGKILL)
    assert visible(path) == files(RUN[1:], "new")


def test_changes_between_a_kill_and_the_next_job_are_respected(tmp_path):
    killed_before_its_marker(tmp_path)
    (tmp_path / "report.html").write_text("annotated")
    os.utime(tmp_path / "report.html", (2**32, 2**32))
    (tmp_path / "model.npz").unlink()
    enter(tmp_path)
    assert visible(tmp_path) == files(RUN, "old") | {"replaced-1/report.html": "annotated"}


@pytest.mark.parametrize("journal", ["{", '{"clear": [], "place": [], "mark": [["../a", "b"]]}'])
def test_a_damaged_journal_moves_and_deletes_nothing(tmp_path, journal):
    killed_before_its_marker(tmp_path)
    (tmp_path / ".goalbayes" / "journal.json").write_text(journal)
    before = {file for file in tmp_path.rglob("*") if file.is_file() and file.name != "lock"}
    with pytest.raises(InputError, match=r"journal\.json is damaged"):
        enter(tmp_path)
    assert all(file.exists() for file in before)


@pytest.mark.parametrize("state", ["whole", "killed_at_work", "killed_while_publishing"])
def test_folders_of_the_first_release_are_resumed_and_replaced(tmp_path, state):
    for name, text in json.loads(RELEASED.read_text())[state].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        os.utime(tmp_path / name, (0, 0))
    with ResultFolder(tmp_path, command="run", names=BUILD) as folder:
        assert visible(tmp_path) == files(RUN, "old")
        assert (folder.checkpoints / "stage").exists() == (state != "whole")
    publish(tmp_path, "build", BUILD, "new")
    assert visible(tmp_path) == files(BUILD, "new")
    assert hidden(tmp_path) == ["manifest.json"]


def test_files_whose_names_vary_leave_nothing_stale(tmp_path):
    publish(tmp_path, "run", (*RUN, "goals/core.csv", "goals/summary.json"), "one")
    (tmp_path / "goals" / "mine.csv").write_text("own")
    run = (*RUN, "goals/die.csv", "predictions.csv")
    publish(tmp_path, "run", run, "two")
    own = {"goals/mine.csv": "own"}
    assert visible(tmp_path) == files(run, "two") | own
    infer = (*INFER, "goals/die.csv", "figures/goal.png")
    publish(tmp_path, "infer", infer, "three")
    assert visible(tmp_path) == files(infer, "three") | files(run, "two", "from-run/") | own


def test_a_write_that_the_system_refuses_gets_a_clear_error(tmp_path):
    publish(tmp_path, "run", RUN, "one")
    said = run_python(JOB, "exceed_file_size", tmp_path).stdout
    assert said.startswith(f"GoalbayesError: Cannot write to {tmp_path}: file too large.")
    assert visible(tmp_path) == files(RUN, "one")
    assert hidden(tmp_path) == ["manifest.json"]


@pytest.mark.parametrize("locked", [None, ".", "figures", ".goalbayes"])
def test_an_unwritable_folder_is_found_on_entry(locked):
    with tempfile.TemporaryDirectory() as name:  # pytest's folders are closed to other users
        out = Path(name)
        publish(out, "run", RUN, "one")
        for folder in (".", "figures", ".goalbayes"):
            (out / folder).chmod(0o555 if folder == locked else 0o777)
        said = run_python(JOB, "enter_unprivileged", out).stdout
    assert said.startswith("InputError: Cannot write to" if locked else "entered")


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_is_no_folder(tmp_path, out):
    (tmp_path / "file").write_text("own")
    with pytest.raises(InputError, match="Cannot write to"):
        enter(tmp_path / out)
    assert visible(tmp_path) == {"file": "own"}


@contextmanager
def holder(path, locks):
    command = [sys.executable, JOB, "hold", path, locks]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as job:
        assert job.stdout.readline() == "holding\n"
        yield job


@pytest.fixture(params=["flock", "none"])
def locks(request, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "none":
        monkeypatch.setattr(fcntl, "flock", no_flock)
    return request.param


def test_a_second_job_is_refused_and_the_first_goes_on(tmp_path, locks):
    with holder(tmp_path, locks) as job:
        with pytest.raises(InputError, match=rf"Another job \(run, process {job.pid} on .*--out"):
            enter(tmp_path)
        job.communicate("\n")
    assert visible(tmp_path) == {"summary.json": "first job"}
    assert hidden(tmp_path) == ["manifest.json"]


def test_a_killed_job_leaves_its_checkpoints_and_no_lock(tmp_path, locks):
    with holder(tmp_path, locks) as job:
        job.kill()
    publish(tmp_path, "study", STUDY, "study")
    with ResultFolder(tmp_path, command="run", names=BUILD) as folder:
        assert (folder.checkpoints / "stage").read_text() == "half way"
    publish(tmp_path, "run", BUILD, "run")
    assert hidden(tmp_path) == ["manifest.json"]


@pytest.mark.parametrize("locks", ["none"], indirect=True)
def test_without_flock_only_a_restart_of_the_same_slurm_job_takes_over(
    tmp_path, locks, monkeypatch
):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    # A live holder is, for filelock, what a dead one on another node is: not known to be dead.
    with holder(tmp_path, locks) as job:
        for slurm_job, restarts in [("7", "0"), ("8", "1")]:
            monkeypatch.setenv("SLURM_JOB_ID", slurm_job)
            monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
            with pytest.raises(InputError, match=r"Slurm job 7 .* delete .*lock\.soft"):
                enter(tmp_path)
        monkeypatch.setenv("SLURM_JOB_ID", "7")
        publish(tmp_path, "run", BUILD, "restarted")
        job.kill()
    assert visible(tmp_path) == files(BUILD, "restarted")


def test_jobs_do_not_mix_where_flock_does_not_reach_across_nodes(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with holder(tmp_path, "flock") as job:
        publish(tmp_path, "run", BUILD, "second job")
        said, _ = job.communicate("\n")
    assert "taken over by another job" in said
    assert visible(tmp_path) == files(BUILD, "second job")


def test_write_atomically_replaces_a_file_whole_or_not_at_all(tmp_path):
    def fill_the_disk(file):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "model.npz"
    write_atomically(path, lambda file: file.write(b"one"))
    write_atomically(path, lambda file: file.write(b"two"))
    with pytest.raises(GoalbayesError, match=r"model\.npz: no space left on device"):
        write_atomically(path, fill_the_disk)
    assert visible(tmp_path) == {"model.npz": "two"}


def test_tasks_with_one_command_line_take_turns_and_others_are_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    with ThreadPoolExecutor() as tasks, ResultFolder(tmp_path, command="infer", names=INFER):
        with monkeypatch.context() as other:
            other.setattr(sys, "argv", ["other readings"])
            with pytest.raises(InputError, match="Another job"):
                tasks.submit(publish, tmp_path, "infer", INFER, "other").result()
        twin = tasks.submit(publish, tmp_path, "infer", INFER, "twin")
        with pytest.raises(TimeoutError):
            twin.result(timeout=0.2)
    twin.result()
    assert visible(tmp_path) == files(INFER, "twin")
    assert hidden(tmp_path) == ["manifest.json"]

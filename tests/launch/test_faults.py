import logging
import signal
from pathlib import Path

import pytest
from launching import run_python

from goalbayes import ConvergenceError, InputError, launch

FAILING = Path(__file__).with_name("failing.py")


@pytest.fixture
def serial(monkeypatch):
    for variable in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"):
        monkeypatch.delenv(variable, raising=False)


@pytest.fixture
def logger(serial, monkeypatch):
    ours = logging.getLogger("goalbayes")
    level = ours.level
    for name in ("handlers", "propagate"):
        monkeypatch.setattr(ours, name, getattr(ours, name))
    yield logging.getLogger("goalbayes.part")
    ours.setLevel(level)


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("[b]x[/b] \x1b[2J"), 2, "error: [b]x[/b] \\x1b[2J\n"),
        (ConvergenceError("stalled"), 1, "error: stalled\n"),
        (PermissionError(13, "Permission denied", "a b"), 1, "error: a b: Permission denied\n"),
        (MemoryError(), 1, "error: Out of memory. Use a coarser mesh, or more memory or nodes.\n"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_a_known_failure_is_one_plain_line(serial, capsys, error, status, message):
    def work():
        raise error

    assert launch.guarded(work) == status
    assert capsys.readouterr() == ("", message)


@pytest.mark.parametrize(
    ("kind", "ranks", "when", "status", "message"),
    [
        ("input", "012", "before-collective", 2, "error: the cause\n"),
        ("input", "12", "before-collective", 2, "error: the cause\n"),
        ("disk", "0", "before-collective", 1, "error: goal.csv: the cause\n"),
        ("solver", "2", "at-the-end", 1, "error: the cause\n"),
        ("SIGINT", "1", "before-collective", 130, "Interrupted.\n"),
    ],
)
def test_any_ranks_may_fail(kind, ranks, when, status, message):
    done = run_python(FAILING, kind, ranks, when, ranks=3, status=status, timeout=120)
    assert (done.stdout, done.stderr) == ("", f"started\n{message}")


def test_a_bug_on_one_rank_shows_one_traceback():
    done = run_python(FAILING, "bug", "1", "before-collective", ranks=2, status=1, timeout=120)
    assert done.stderr.count("Traceback") == done.stderr.count("ZeroDivisionError: the cause") == 1


def test_a_failure_before_mpi_is_loaded_is_said_once():
    done = run_python(FAILING, "input", "", "before-mpi", ranks=3, status=2)
    assert (done.stdout, done.stderr) == ("", "error: the cause\n")


def test_sigterm_is_no_petsc_crash():
    done = run_python(FAILING, "SIGTERM", "0", "at-the-end", status=-signal.SIGTERM)
    assert done.stderr == "started\n"


def test_a_closed_pipe_is_no_failure():
    code = """
import os
from goalbayes import launch
reader, writer = os.pipe()
os.dup2(writer, 1)
os.close(reader)
exit(launch.guarded(lambda: launch.show("result")))
"""
    assert run_python("-c", code, env={"PYTHONUNBUFFERED": ""}).stderr == ""


def test_only_progress_is_throttled(logger, capsys):
    launch.set_up_logging(quiet=False)
    launch.set_up_logging(quiet=False)
    for second in range(5):
        for text, progress in (("step", True), ("note", False)):
            record = {"msg": f"{text}{second}", "created": second, "progress": progress}
            logger.handle(logging.makeLogRecord(record | {"levelno": logging.INFO}))
    expected = "step0 note0 note1 step2 note2 note3 step4 note4"
    assert capsys.readouterr().err.split() == expected.split()


def test_quiet_keeps_warnings_and_only_rank_0_speaks(logger, capsys, monkeypatch):
    launch.set_up_logging(quiet=True)
    logger.info("note")
    logger.warning("sensor %s", "[red]100%")
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setenv("PMI_RANK", "1")
    logger.warning("from rank 1")
    assert capsys.readouterr().err == "warning: sensor [red]100%\n"

"""One job at a time in a result folder, and no lock that outlives its job."""

import errno
import logging
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from goalbayes.errors import InputError

logger = logging.getLogger(__name__)

SILENCE_SECONDS = 10.0  # without flock, a job whose heartbeat stops for this long is dead

# A process, not a thread: a long factorisation holds the interpreter lock. It ends with its
# parent, whose death closes the pipe.
_HEARTBEAT = """
import itertools, sys, threading, time
def beat():
    for count in itertools.count():
        try:
            with open(sys.argv[1], "r+") as file:
                file.write(str(count))
        except OSError:
            pass
        time.sleep(0.2)
threading.Thread(target=beat, daemon=True).start()
try:
    sys.stdin.read()
except KeyboardInterrupt:
    pass
"""


@contextmanager
def exclusive_job(state: Path, command: str) -> Iterator[Path]:
    """Lock the folder that holds `state`, and yield a private folder inside `state`.

    The lock is `flock`, which the system releases when a job dies. Where there is none, a job
    shows by a heartbeat that it lives. Either way, the job that gets the folder revokes all other
    claims, so one that was wrongly taken for dead finds out through `holds_claim`.
    """
    with ExitStack() as stack:
        locked = stack.enter_context(_flock(state))
        job = state / f"job-{secrets.token_hex(8)}"
        job.mkdir()
        stack.callback(_give_up, job)
        owner = f"{command}, process {os.getpid()} on {socket.gethostname()}"
        (job / "owner").write_text(owner, encoding="utf-8")
        if not locked:
            stack.enter_context(_heartbeat(job / "heartbeat"))
        rivals = [other for other in state.glob("job-*") if other != job]
        if any(map(holds_claim, rivals)) and not locked:
            _require_silence(rivals)
        for rival in rivals:
            (rival / "owner").unlink(missing_ok=True)
        yield job


def holds_claim(job: Path) -> bool:
    return (job / "owner").exists()


def remove_other_jobs(job: Path) -> None:
    for other in job.parent.glob("job-*"):
        if other != job:
            shutil.rmtree(other, ignore_errors=True)


def _give_up(job: Path) -> None:
    with suppress(OSError):
        for name in ("owner", "heartbeat"):
            (job / name).unlink(missing_ok=True)
        job.rmdir()


@contextmanager
def _flock(state: Path) -> Iterator[bool]:
    """Yields whether the file system has locks."""
    path = state / "lock"
    while True:
        descriptor = _open_lock(path)
        try:
            locked = _try_flock(descriptor, state)
            # A job unlinks the file as it leaves, and a lock on that one would exclude nobody.
            if locked and not _is_at(descriptor, path):
                continue
            try:
                yield locked
            finally:
                with suppress(OSError):
                    path.unlink()
            return
        finally:
            os.close(descriptor)


def _open_lock(path: Path) -> int:
    def attempt() -> int:
        path.parent.mkdir(parents=True, exist_ok=True)
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)

    try:
        return attempt()
    except FileNotFoundError:  # a job that was leaving removed the empty folders
        return attempt()


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _try_flock(descriptor: int, state: Path) -> bool:
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        return False
    except OSError as error:
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
            raise _busy(state, list(state.glob("job-*"))) from None
        return False
    return True


@contextmanager
def _heartbeat(path: Path) -> Iterator[None]:
    path.touch()
    command = [sys.executable, "-I", "-S", "-c", _HEARTBEAT, str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def _require_silence(rivals: list[Path]) -> None:
    """Watches for change, and reads no time stamp: the clocks of two nodes may differ."""
    state = rivals[0].parent
    logger.info("Checking whether another job still uses %s", state.parent)
    beats: dict[Path, set[str]] = {rival: set() for rival in rivals}
    deadline = time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline and any(map(holds_claim, rivals)):
        time.sleep(0.1)
        for rival, seen in beats.items():
            seen.add(_read(rival / "heartbeat"))
            if len(seen) > 3:  # one beat may still come just after a kill
                raise _busy(state, [rival])


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _busy(state: Path, jobs: list[Path]) -> InputError:
    owner = next(filter(None, (_read(job / "owner") for job in jobs)), "")
    return InputError(
        f"Another job{f' ({owner})' if owner else ''} is writing to {state.parent}. "
        "Wait for it to end, or choose another folder with --out."
    )

"""One job at a time in a result folder."""

import errno
import hashlib
import os
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import AcquireReturnProxy, FileLock, SoftFileLock, Timeout

from goalbayes import stack
from goalbayes.errors import InputError

# Says who has a job folder. Where locks do not reach across nodes, two jobs may get in. The later
# one removes the other's job folder, so the earlier one misses this file and does not publish.
OWNER = "owner"

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP)
_ATTEMPTS = 100  # to take a lock whose folder keeps vanishing
_LONGEST_TURN = 3600  # seconds that a task waits for the others of its launch


@contextmanager
def locked(state: Path, command: str) -> Iterator[Path]:
    """Lock a result folder, and yield a new job folder inside its hidden folder `state`."""
    with ExitStack() as held:
        if command == "infer" and stack.launcher():
            # Without MPI the tasks cannot agree on one of them, so equal commands take turns.
            call = hashlib.sha256(ascii([os.getcwd(), sys.argv]).encode()).hexdigest()
            held.enter_context(_lock(state / f"turn-{call}", _LONGEST_TURN))
        held.enter_context(_lock(state / "lock", timeout=0))
        job = state / f"job-{secrets.token_hex(8)}"
        job.mkdir()
        owner = f"{command}, process {os.getpid()} on {socket.gethostname()}"
        if slurm_job := os.environ.get("SLURM_JOB_ID"):
            owner += f", Slurm job {slurm_job} after {stack.slurm_restarts()} restarts"
        (job / OWNER).write_text(owner, encoding="utf-8")
        yield job


@contextmanager
def _lock(path: Path, timeout: float) -> Iterator[None]:
    """Hold a lock, and leave no file behind."""
    for attempts_left in reversed(range(_ATTEMPTS)):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            held = _acquire(path, timeout)
            break
        except FileNotFoundError:  # a job that failed has just removed its empty folders
            if not attempts_left:
                raise
    with held:
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


def _acquire(path: Path, timeout: float) -> AcquireReturnProxy:
    """Take `flock`, which ends with its process; without that, a file that names the process.

    filelock can tell that such a process has died only on the same machine.
    """
    soft_path, advice = path.with_suffix(".soft"), ""
    try:
        try:
            return FileLock(path, fallback_to_soft=False).acquire(timeout)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
        if _is_our_earlier_attempt(_owner(path.parent)):
            soft_path.unlink(missing_ok=True)
        advice = f" If it has ended, delete {soft_path}."
        return SoftFileLock(soft_path).acquire(timeout)
    except Timeout:
        raise InputError(
            f"Another job ({_owner(path.parent)}) is writing to {path.parent.parent}. "
            f"Wait for it to end, or choose another folder with --out.{advice}"
        ) from None


def _owner(state: Path) -> str:
    for file in state.glob(f"job-*/{OWNER}"):
        with suppress(OSError):
            return file.read_text(encoding="utf-8", errors="replace")
    return "just starting"


def _is_our_earlier_attempt(owner: str) -> bool:
    """Slurm restarts a job only once its processes have ended, perhaps on another node."""
    job = os.environ.get("SLURM_JOB_ID")
    return any(f"Slurm job {job} after {n} " in owner for n in range(stack.slurm_restarts()))

"""How the command starts, speaks and ends, on any number of ranks. Never loads MPI itself."""

import atexit
import faulthandler
import gc
import logging
import math
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from typing import TextIO

from goalbayes.errors import GoalbayesError, InputError
from goalbayes.stack import Comm, is_slurm_task, keep_freed_memory, launcher

_GRACE = 2.0  # seconds that a failed rank waits for the others to fail too
_FAILURE_TAG = 32767  # the largest tag that every MPI allows
_POLL_INTERVAL = 0.005  # seconds between looks for their notices
_FORWARDING_TIME = 0.3  # seconds; on an abort the launcher drops output that it has not forwarded
_PROGRESS_INTERVAL = 2.0  # seconds between two lines of progress
_STDERR = 2
# Names from a user's file must not steer the terminal.
_VISIBLE_CONTROLS = {
    code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if chr(code) not in "\n\t"
}

_speaks_for_itself = False  # set by `work_without_mpi`


def prepare_process() -> None:
    """Settings that libraries read as they load, so call this before NumPy is imported."""
    # Each BLAS prefers its own variable to this one, so what the user asked for still holds.
    os.environ["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS") or "1"
    # PETSc would answer a queue's SIGTERM, or a closed pipe, with a crash report from every rank.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    if sys.__stderr__ is not None:
        faulthandler.enable(sys.__stderr__)
    atexit.register(gc.freeze)  # the collections at shutdown would cost a tenth of a second
    keep_freed_memory()


def set_up_logging(quiet: bool) -> None:
    """Send warnings and, unless `quiet`, notes and progress to standard error, from rank 0."""
    logger = logging.getLogger("goalbayes")
    logger.handlers = [_Terminal()]
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.propagate = False
    # Its remarks on font caches and read-only homes ask nothing of the user.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)


class _Terminal(logging.Handler):
    """Writes to standard error. Records with `extra={"progress": True}` are thinned out."""

    def __init__(self) -> None:
        super().__init__()
        self._last_progress = -math.inf

    def emit(self, record: logging.LogRecord) -> None:
        if not is_first():
            return
        if record.levelno >= logging.WARNING:
            _say(f"warning: {record.getMessage()}")
            return
        if getattr(record, "progress", False):
            if abs(record.created - self._last_progress) < _PROGRESS_INTERVAL:
                return
            self._last_progress = record.created
        _say(record.getMessage())


def guarded(work: Callable[[], None]) -> int:
    """Do `work` and return the exit status. A failure gets one message, whichever ranks it hits.

    If other ranks are still at work after a failure, this ends the job and does not return.
    """
    try:
        work()
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explain(error)
    else:
        return 0
    comm = _shared_world()
    if comm is not None:
        # An impatient second Ctrl-C would leave the other ranks waiting.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return _fail_together(comm, status, message)
    if is_first():
        _say(message)
    else:
        time.sleep(_GRACE)  # some launchers kill rank 0, unheard, at the first nonzero status
    return status


def _explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message for an error."""
    match error:
        case KeyboardInterrupt():
            return 130, "Interrupted."
        case InputError():
            return 2, f"error: {error}"
        case GoalbayesError():
            return 1, f"error: {error}"
        case MemoryError():
            detail = f" ({error})" if str(error) else ""
            return 1, f"error: Out of memory{detail}. Use a coarser mesh, or more memory or nodes."
        case OSError():
            place = f"{error.filename}: " if error.filename else ""
            return 1, f"error: {place}{error.strerror or error}"
    trace = "".join(traceback.format_exception(error))
    return 1, f"{trace}This is a bug in goalbayes. Please report it, with `goalbayes --version`."


def _fail_together(comm: Comm, status: int, message: str) -> int:
    """Let the lowest failed rank speak; abort only if some rank has not failed within the grace.

    The others may sit in any collective, so failed ranks find each other point to point.
    """
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    notices = [comm.isend((comm.rank, status), rank, _FAILURE_TAG) for rank in others]
    statuses = {comm.rank: status}
    start = time.monotonic()
    while len(statuses) < comm.size:
        if comm.iprobe(tag=_FAILURE_TAG):
            rank, its_status = comm.recv(tag=_FAILURE_TAG)
            statuses[rank] = its_status
            continue
        # The long wait matters only if the lowest rank dies before it has spoken.
        patience = _GRACE if min(statuses) == comm.rank else 4 * _GRACE
        if time.monotonic() - start > patience:
            _say(message)
            _abort(comm, status)
        time.sleep(_POLL_INTERVAL)
    for notice in notices:
        notice.wait()
    comm.Barrier()  # passed only if no rank has given up and spoken
    if comm.rank == 0:
        _say(message)
    comm.Barrier()  # no rank may exit before that
    return statuses[0]


def _abort(comm: Comm, status: int) -> None:
    time.sleep(_FORWARDING_TIME)
    _silence(_STDERR)  # MPI would add a message of its own
    comm.Abort(status)


def _shared_world() -> Comm:
    """`COMM_WORLD` if MPI is running on several ranks, else None."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


def work_without_mpi() -> None:
    """Declare that this process does its whole command, however many a launcher has started.

    It cannot know whether the others have the same arguments, so none may leave the work to them.
    Slurm's tasks are often separate jobs, and each reports its own. Under `mpirun` rank 0 reports.
    """
    global _speaks_for_itself
    if is_slurm_task() and not is_first():
        _speaks_for_itself = True
        sys.stdout = sys.__stdout__  # the command line was parsed with it muted


def is_first() -> bool:
    """Whether this process speaks for the job: rank 0 by MPI, or else by its launcher."""
    place = _shared_world() or launcher()
    return _speaks_for_itself or place is None or place.rank == 0


def show(text: str) -> None:
    """Print a result on standard output, once."""
    if is_first():
        _write(sys.stdout, text)


def _say(text: str) -> None:
    _write(sys.stderr, text)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    printable = text.translate(_VISIBLE_CONTROLS).encode(encoding, "replace").decode(encoding)
    try:
        stream.write(printable + "\n")
        stream.flush()
    except OSError:
        # A closed pipe or a full log is no reason to lose a result, or to fail at the last flush.
        _silence(stream.fileno())


def _silence(descriptor: int) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)

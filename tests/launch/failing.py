"""failing.py ERROR RANKS WHEN: raise on some ranks, under the command's guard."""

import errno
import logging
import os
import signal
import sys

from goalbayes import ConvergenceError, InputError, launch, stack

kind, ranks, when = sys.argv[1:]
ERRORS = {
    "input": InputError("the cause"),
    "solver": ConvergenceError("the cause"),
    "memory": MemoryError("the cause"),
    "disk": OSError(errno.ENOSPC, "the cause", "goal.csv"),
    "bug": ZeroDivisionError("the cause"),
}


def fail():
    if kind in ("SIGINT", "SIGTERM"):
        os.kill(os.getpid(), getattr(signal, kind))
        signal.pause()
    raise ERRORS[kind]


def work():
    if when == "before-mpi":
        fail()
    comm = stack.world()
    logging.getLogger("goalbayes.part").info("started")
    comm.Barrier()
    if str(comm.rank) in ranks:
        fail()
    if when == "before-collective":
        comm.allreduce(1)


launch.prepare_process()
launch.set_up_logging(quiet=False)
status = launch.guarded(work)
sys.exit(status if when != "before-mpi" or "mpi4py" not in sys.modules else "MPI was loaded")

"""The command, with rank 0 killed by a signal just after the first columns of W or V are saved."""

import os
import signal
import sys

from goalbayes import cli, launch

launch.prepare_process()

from goalbayes.io.checkpoint import Checkpoints  # noqa: E402

number, save = getattr(signal, sys.argv.pop(1)), Checkpoints._save


def save_and_die(self):
    names = list(self._unsaved)
    save(self)
    if names[-1].startswith(("sensors", "columns", "krylov-1")) and launch.is_first():
        os.kill(os.getpid(), number)


Checkpoints._save = save_and_die
cli.main()

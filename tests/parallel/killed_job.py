"""The command, with rank 0 killed by a signal just after its second checkpoint."""

import os
import signal
import sys

from goalbayes import cli, launch

launch.prepare_process()

from goalbayes.io.checkpoint import Checkpoints  # noqa: E402

number, save, saves = getattr(signal, sys.argv.pop(1)), Checkpoints._save, []


def save_and_die(self):
    saves.append(save(self))
    if len(saves) == 2 and launch.is_first():
        os.kill(os.getpid(), number)


Checkpoints._save = save_and_die
cli.main()

"""Saves the steps of a long computation now and then, and recalls them after a kill."""

import logging
import time
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import GoalbayesError
from goalbayes.io.atomic import write_atomically
from goalbayes.linalg.comm import Comm, collective, gather_all, rank_of

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1


class Checkpoints:
    """A `Memo`. Each rank keeps one file for each step, stamped with `fingerprint()`.

    Steps are written once `interval` seconds of work are unsaved, so a short job writes nothing.
    """

    def __init__(
        self,
        folder: Path,
        fingerprint: Callable[[], str],
        comm: Comm,
        interval: float,
        resume: bool,
    ) -> None:
        self._folder, self._comm, self._interval, self._resume = folder, comm, interval, resume
        self._stamp = cache(lambda: f"{FORMAT_VERSION}:{fingerprint()}")
        self._unsaved: dict[str, Array] = {}
        self._saved_at = time.monotonic()
        self.recalled = 0
        self.warnings: list[str] = []

    def __call__(self, name: str, compute: Callable[[], Array]) -> Array:
        if self._resume and (known := self._recall(name)) is not None:
            return known
        result = self._unsaved[name] = compute()
        if any(gather_all(self._comm, time.monotonic() - self._saved_at >= self._interval)):
            self._save()
        return result

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.rank{rank_of(self._comm)}.npz"

    def _save(self) -> None:
        try:
            with collective(self._comm):
                for name, values in self._unsaved.items():
                    self._write(name, values)
            _log.info("Checkpoint saved")
        except (GoalbayesError, OSError) as error:
            # The job itself may still succeed.
            _log.warning("No more checkpoints will be saved: %s", error)
            self._interval = np.inf
        self._unsaved.clear()
        self._saved_at = time.monotonic()

    def _write(self, name: str, values: Array) -> None:
        stamp = self._stamp()
        write_atomically(self._path(name), lambda file: np.savez(file, stamp=stamp, values=values))

    def _recall(self, name: str) -> Array | None:
        values, fault = None, None
        try:
            with np.load(self._path(name)) as stored:
                if stored["stamp"] == self._stamp():
                    values = stored["values"]
                else:
                    fault = "is from another config, mesh, data file or number of ranks"
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            fault = "is damaged"
        found, faults = zip(*gather_all(self._comm, (values is not None, fault)), strict=True)
        if all(found):
            if not self.recalled:
                _log.info("Resuming from the checkpoint")
            self.recalled += 1
            return values
        if any(faults):
            self.warnings.append(
                f"The checkpoint {next(filter(None, faults))}, so that work was done afresh."
            )
            self._resume = False
        return None

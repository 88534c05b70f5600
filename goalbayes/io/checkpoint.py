"""Saves the steps of a long computation now and then, and recalls them after a kill.

The steps are the basis U, columns of W, random sweeps and draws, and blocks of a Krylov basis. A
later release can use each of them, however it would compute it itself.
"""

import logging
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array, open_archive
from goalbayes.errors import ARCHIVE_DAMAGE, GoalbayesError
from goalbayes.io.atomic import write_atomically
from goalbayes.linalg.parallel.comm import Comm, collective, gather_all, on_root, rank_of

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1


class Checkpoints:
    """A `Memo`. Each rank keeps one file for each step, stamped with `fingerprint()`.

    Steps are written once `interval` seconds of work are unsaved, so a short job writes nothing.

    Args:
        folder: Where the files go.
        fingerprint: Hashes all that the steps depend on. Called at most once.
        comm: The ranks that compute each step together.
        interval: Seconds.
        resume: Whether to use the files that are there.

    Attributes:
        recalled: How many steps were read instead of computed.
        warnings: Why a checkpoint could not be used.
    """

    def __init__(
        self,
        folder: Path,
        fingerprint: Callable[[], str],
        comm: Comm,
        interval: float,
        resume: bool,
    ) -> None:
        self._folder = folder
        self._comm = comm
        self._interval = interval
        self._resume = resume
        self._stamp = cache(lambda: f"{FORMAT_VERSION}:{fingerprint()}")
        self._unsaved: dict[str, Array] = {}
        self._saved_at = time.monotonic()
        self.recalled = 0
        self.warnings: list[str] = []

    def __call__(self, name: str, compute: Callable[[], Array]) -> Array:
        """This rank's part of the step `name`, from its file or else from `compute`. Collective."""
        if self._resume and (known := self._recall(name)) is not None:
            return known
        result = self._unsaved[name] = compute()
        self._save_if_due()
        return result

    def own_file(self, name: str) -> Path:
        """For work that saves itself. An earlier job's is kept only to resume from. Collective."""
        path = self._folder / name
        if not self._resume:
            on_root(self._comm, lambda: path.unlink(missing_ok=True))
        return path

    def release(self) -> None:
        """Hold on to no step, so that its memory can be freed. Collective.

        Those that are not due are never saved: they took less than the interval.
        """
        self._save_if_due()
        self._unsaved.clear()

    def _save_if_due(self) -> None:
        is_due = bool(self._unsaved) and time.monotonic() - self._saved_at >= self._interval
        if any(gather_all(self._comm, is_due)):  # the ranks' clocks differ, but all must save
            self._save()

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

    def _read(self, name: str) -> tuple[Array | None, str | None]:
        """This rank's values, or else what is wrong with its file, if it has one."""
        try:
            with self._path(name).open("rb") as file, open_archive(file) as stored:
                if stored["stamp"] != self._stamp():
                    return None, "is from another config, mesh, data file or number of ranks"
                return stored["values"], None
        except FileNotFoundError:
            return None, None
        except ARCHIVE_DAMAGE:
            return None, "is damaged"

    def _recall(self, name: str) -> Array | None:
        """The step's values if every rank has its part. After a fault, nothing more is recalled."""
        values, fault = self._read(name)
        if all(gather_all(self._comm, values is not None)):
            if not self.recalled:
                _log.info("Resuming from the checkpoint")
            self.recalled += 1
            return values
        if faults := [each for each in gather_all(self._comm, fault) if each]:
            self.warnings.append(f"The checkpoint {faults[0]}, so that work was done afresh.")
            self._resume = False
        return None

"""The result folder: a result appears whole or not at all, and nothing else is harmed.

**Whole results.** A job writes into a hidden staging folder, so a kill, a full disk or an error
before `publish` leaves the earlier result as it was. `publish` puts the files on disk, writes a
journal and then only renames. The marker (`summary.json`, say) leaves first and arrives last: where
it is, its result is whole. If a rename fails, the earlier result is put back. If the job is killed
during the renames, the next job in that folder completes them.

**One job at a time.** Entry takes a lock and proves that the folder can be written. A second job
gets an `InputError`. A killed job's lock does not block: `flock` ends with its process, and on file
systems without `flock` the next job waits 10 s for a heartbeat. If `flock` does not reach across
nodes, the later job wins and the earlier one fails without publishing.

**Only our own files are deleted.** `.goalbayes/manifest.json` holds a checksum of each.

- A result replaces the earlier result of the same command, stale files included. `build` and `run`
  count as one command.
- Other commands' results stay. A file whose name is needed moves to `from-COMMAND/`, and if that
  file is the marker, all its result goes with it. That command's next result replaces them there.
- A file that the job reads stays where it is, unless its name is needed.
- A file that is not ours, with a name that the command writes, is refused on entry.
- Whatever else would be lost moves to a new folder `replaced-N/`, with a warning: a file of ours
  that was edited, an input whose name is needed, a stranger's file met only while publishing.
"""

import json
import logging
import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self

from goalbayes.errors import GoalbayesError, InputError
from goalbayes.io.atomic import OUT_OF_SPACE, flush, flush_folder, write_atomically, write_error
from goalbayes.io.folder_lock import exclusive_job, holds_claim, remove_other_jobs
from goalbayes.io.folder_plan import STATE, Move, Plan, is_inside, read_manifest, unused_folder

__all__ = ["ResultFolder", "write_atomically"]

logger = logging.getLogger(__name__)

_SAME_RESULT = {"build": "run"}


class _Journal(NamedTuple):
    """The moves of one publication, in order, and the checkpoints that it makes obsolete."""

    clear: list[Move]
    place: list[Move]
    mark: list[Move]
    checkpoints: str


class ResultFolder:
    """A context in which one process writes into `staging` and then calls `publish`.

    `names` are the top-level files and folders that `command` may write, and `inputs` the files
    that the job reads. The folder `checkpoints` outlives a failed job, until the command publishes.
    """

    staging: Path

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        command: str,
        names: Iterable[str],
        inputs: Iterable[str | os.PathLike[str]] = (),
    ) -> None:
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        self._command = command
        self._result = _SAME_RESULT.get(command, command)
        self._names = tuple(names)
        self._inputs = tuple(Path(file).absolute() for file in inputs)
        self._state = self.path / STATE
        self._journal = self._state / "journal.json"
        self.checkpoints = self._state / f"checkpoints-{self._result}"

    def __enter__(self) -> Self:
        try:
            with ExitStack() as stack:
                created = [p for p in (self.path, *self.path.parents) if not os.path.lexists(p)]
                stack.callback(_remove_if_empty, [self._state, *created])
                self._job = stack.enter_context(exclusive_job(self._state, self._command))
                self._recover()
                remove_other_jobs(self._job)
                self._check_names()
                stack.callback(self._tidy)
                self._work = self._job / "work"
                self.staging = self._work / "staging"
                self.staging.mkdir(parents=True)
                self.checkpoints.mkdir(exist_ok=True)
                self._cleanup = stack.pop_all()
        except OSError as error:
            raise write_error(self.path, error) from error
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        with self._cleanup:
            if isinstance(error, OSError):
                ours = str(error.filename).startswith(f"{self.path}{os.sep}")
                if ours or error.errno in OUT_OF_SPACE:
                    self._require_claim()
                    raise write_error(self.path, error) from error

    def publish(self, marker: str = "summary.json") -> None:
        """Move all of `staging` into place. Files named `marker`, at any depth, arrive last."""
        self._require_claim()
        plan = Plan(self.path, self._work, self._inputs)
        try:
            plan.publish(self._result, marker)
            self._require_claim()
            clear = plan.retire_markers + plan.clear
            journal = _Journal(clear, plan.place, plan.place_markers, self.checkpoints.name)
            draft = self._work / self._journal.name
            draft.write_text(json.dumps({"format_version": 1} | journal._asdict()))
            flush(draft)
            draft.rename(self._journal)
            flush_folder(self._state)
            self._complete(journal)
        except OSError as error:
            raise write_error(self.path, error) from error
        for note in plan.notes:
            logger.info("%s", note)
        for warning in plan.warnings:
            logger.warning("%s", warning)

    def _require_claim(self) -> None:
        if not holds_claim(self._job):
            raise GoalbayesError(
                f"{self.path} was deleted, or taken over by another job, while this one ran. "
                "No result was written."
            )

    def _check_names(self) -> None:
        ours = {name for record in read_manifest(self.path).values() for name in record.files}
        paths = [self.path / name for name in self._names if name not in ours]
        if foreign := [path.name for path in paths if os.path.lexists(path) and not path.is_dir()]:
            raise InputError(
                f"`{self._command}` would overwrite {', '.join(foreign)} in {self.path}, which "
                "goalbayes has no record of writing. Move what is in the way, or choose another "
                "folder with --out."
            )
        for folder in filter(Path.is_dir, [self.path, *paths]):
            try:
                tempfile.TemporaryFile(dir=folder).close()
            except OSError as error:
                raise write_error(folder, error) from error

    def _recover(self) -> None:
        if not self._journal.exists():
            return
        logger.info("Completing the result that an interrupted job left in %s", self.path)
        journal, planned = self._read_journal(), self._journal.stat().st_mtime_ns
        for source, destination in journal.clear:
            path = self.path / source
            doomed = destination.startswith(STATE) and not self._exists(destination)
            if doomed and path.is_file() and path.stat().st_mtime_ns > planned:
                copy = self.path / unused_folder(self.path) / source
                copy.parent.mkdir(parents=True)
                shutil.copy2(path, copy)
                logger.warning("%s was changed in the meantime. It is now %s", path, copy)
        self._complete(journal)

    def _complete(self, journal: _Journal) -> None:
        """Make those of the journal's moves that are still to make, or else undo them all."""
        clear, place, mark, checkpoints = journal
        try:
            for move in clear:
                self._move(*move)
            for source, destination in place:
                self._place(source, destination)
            # Someone may have deleted files since an interruption; the rest is then no result.
            if all(self._exists(destination) for _, destination in place):
                self._flush(clear + place)
                for source, destination in mark:
                    self._place(source, destination)
            self._flush(mark)
        except BaseException:
            for source, destination in reversed(clear + place + mark):
                self._move(destination, source)
                self._prune([destination])
            self._journal.unlink()
            raise
        self._prune(source for source, _ in clear)
        shutil.rmtree(self._state / checkpoints, ignore_errors=True)
        self._journal.unlink()

    def _read_journal(self) -> _Journal:
        with suppress(ValueError, TypeError, KeyError):
            journal = json.loads(self._journal.read_bytes())
            clear, place, mark = (
                [(source, destination) for source, destination in journal[phase]]
                for phase in ("clear", "place", "mark")
            )
            names = [name for move in clear + place + mark for name in move]
            if all(map(is_inside, [*names, journal["checkpoints"]])):
                return _Journal(clear, place, mark, journal["checkpoints"])
        raise InputError(
            f"{self._journal} is damaged, so an interrupted result cannot be completed. "
            "Delete that file, or choose another folder with --out."
        )

    def _exists(self, name: str) -> bool:
        return os.path.lexists(self.path / name)

    def _move(self, source: str, destination: str) -> None:
        """Does nothing if the move has been made, and never overwrites."""
        if self._exists(source) and not self._exists(destination):
            (self.path / destination).parent.mkdir(parents=True, exist_ok=True)
            os.rename(self.path / source, self.path / destination)

    def _place(self, source: str, destination: str) -> None:
        if self._exists(source) and self._exists(destination):  # it came since the plan was made
            aside = f"{unused_folder(self.path)}/{destination}"
            self._move(destination, aside)
            logger.warning("%s was in the way. It is now %s", destination, self.path / aside)
        self._move(source, destination)

    def _flush(self, moves: list[Move]) -> None:
        for folder in {(self.path / destination).parent for _, destination in moves}:
            flush_folder(folder)

    def _prune(self, names: Iterable[str]) -> None:
        """Remove the folders that these files have left empty."""
        for name in names:
            _remove_if_empty(self.path / folder for folder in Path(name).parents[:-1])

    def _tidy(self) -> None:
        if not self._journal.exists():  # else the next job needs these files
            shutil.rmtree(self._work, ignore_errors=True)
        if holds_claim(self._job):
            _remove_if_empty(self._state.glob("checkpoints-*"))


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()

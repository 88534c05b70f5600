"""The result folder: a result appears whole or not at all, and nothing else is harmed.

A job locks the folder (`folder_lock`) and writes into a hidden staging folder. To publish, it plans
the renames that put its files among those that are there (`folder_plan`), and makes all of them or
none (`renames`). The marker, such as `summary.json`, leaves first and arrives last.
"""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from goalbayes.errors import GoalbayesError, InputError
from goalbayes.io.atomic import OUT_OF_SPACE, write_error
from goalbayes.io.folder_lock import OWNER, locked
from goalbayes.io.folder_plan import FolderPlan, read_manifest
from goalbayes.io.renames import JOURNAL, STATE, remove_if_empty, rename_all, undo_interrupted

_log = logging.getLogger(__name__)


class ResultFolder:
    """A context in which one process writes into `staging` and then calls `publish`.

    Args:
        path: The result folder. It is made if need be.
        command: Whose earlier result is replaced. `build` and `run` count as one.
        names: The top-level files and folders that the command may write.
        inputs: The files that the job reads. They are never deleted.

    Attributes:
        staging: The empty folder to write into.
        checkpoints: A folder that outlives a failed job, until the command publishes.

    Raises:
        InputError: On entry, if the folder is busy or cannot be written, or a file of the user's
            has one of `names`.
    """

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
        self._result = "run" if command == "build" else command
        self._names = tuple(names)
        self._inputs = tuple(Path(file).absolute() for file in inputs)
        self.checkpoints = self.path / STATE / f"checkpoints-{self._result}"

    def __enter__(self) -> Self:
        state = self.path / STATE
        created = [path for path in (self.path, *self.path.parents) if not os.path.lexists(path)]
        try:
            with ExitStack() as stack:
                stack.callback(remove_if_empty, [state, *created])
                self._job = stack.enter_context(locked(state, self._command))
                stack.callback(self._tidy)
                undo_interrupted(self.path)
                for abandoned in set(state.glob("job-*")) - {self._job}:
                    shutil.rmtree(abandoned, ignore_errors=True)
                self._check_names()
                self.staging = self._job / "staging"
                self.staging.mkdir()
                self.checkpoints.mkdir(exist_ok=True)
                self._cleanup = stack.pop_all()
        except OSError as error:
            raise write_error(self.path, error) from error
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._cleanup:
            if isinstance(error, OSError):
                in_this_folder = Path(str(error.filename)).is_relative_to(self.path)
                if in_this_folder or error.errno in OUT_OF_SPACE:
                    self._require_ownership()
                    raise write_error(self.path, error) from error

    def publish(self, marker: str = "summary.json") -> None:
        """Move all of `staging` into place, instead of the command's earlier result.

        Args:
            marker: The name of the file whose presence says that the result is whole.

        Raises:
            GoalbayesError: If that fails. The folder is then as it was.
        """
        self._require_ownership()
        try:
            plan = FolderPlan(self.path, self.staging, self._inputs, self._result, marker)
            self._require_ownership()  # the checksums may have taken long
            rename_all(self.path, plan.clear, plan.place, plan.mark)
        except OSError as error:
            raise write_error(self.path, error) from error
        shutil.rmtree(self.checkpoints, ignore_errors=True)
        for level, message in plan.messages:
            _log.log(level, "%s", message)

    def _require_ownership(self) -> None:
        if not (self._job / OWNER).exists():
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

    def _tidy(self) -> None:
        if (self._job / OWNER).exists():  # else the checkpoints are another job's
            remove_if_empty(self._job.parent.glob("checkpoints-*"))
        if not (self.path / JOURNAL).exists():  # else the next job needs the files to put back
            shutil.rmtree(self._job, ignore_errors=True)

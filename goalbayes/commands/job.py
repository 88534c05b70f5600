"""What every command on a config does first and last: the stack, the config and the folder."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from goalbayes import stack
from goalbayes.case.inputs import input_files
from goalbayes.config import Config, LoadedConfig, load_config
from goalbayes.io.folder import ResultFolder
from goalbayes.linalg.parallel.comm import Comm, collective, on_root

type ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
type Out = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Job:
    """A command at work on a config. The paths are None if nothing is to be written.

    Attributes:
        comm: All ranks of the job.
        loaded: The config, and where each of its values was given.
        started: The start, by `time.perf_counter`.
        folder: The result folder, as the user named it.
        staging: The hidden folder in which the result is written until `publish`.
        checkpoints: The folder for checkpoints, which outlives a failed job.
        warnings: Those that have been logged so far, for the summary to repeat.
        explains: Whether other models are tried, for the shift and for the cause of a misfit.
    """

    comm: Comm
    loaded: LoadedConfig
    started: float
    folder: Path | None = None
    staging: Path | None = None
    checkpoints: Path | None = None
    _result: ResultFolder | None = None  # on rank 0 only
    warnings: Sequence[str] = ()
    explains: bool = True

    @property
    def config(self) -> Config:
        """The checked config, with the overrides applied."""
        return self.loaded.config

    @property
    def elapsed(self) -> float:
        """Seconds since the job started."""
        return time.perf_counter() - self.started

    def file(self, name: str) -> Path:
        """Where all ranks together write a file of the result."""
        return Path(self.staging or "", name)

    def publish(self, write: Callable[[Path], None], marker: str) -> None:
        """Have rank 0 `write` into the staging folder, and move all that is there into place.

        Collective. It does nothing if the job writes no files.

        Args:
            write: Takes the staging folder.
            marker: The file that arrives last, and so says that the result is whole.
        """

        def finish() -> None:
            if self._result:
                write(self._result.staging)
                self._result.publish(marker)

        on_root(self.comm, finish)


@contextmanager
def open_job(
    command: str,
    names: Sequence[str],
    source: ConfigSource,
    out: Out,
    overrides: Sequence[str],
    write: bool = True,
) -> Iterator[Job]:
    """Load the stack and the config, and lock the result folder until the context ends. Collective.

    Within the context, an `InputError` with a key gets the config's file and line.

    Args:
        command: The command's name.
        names: The top-level files and folders that it may write.
        source: The config, as a path or a dict.
        out: The result folder; by default `results/<config name>`.
        overrides: Each is `key.path=value`.
        write: False for a job without a folder.

    Raises:
        InputError: If the config is bad, or the folder is busy or cannot be written.
    """
    started, comm = time.perf_counter(), stack.world()
    with ExitStack() as cleanup:
        warnings = cleanup.enter_context(_logged_warnings())
        with collective(comm):
            loaded = load_config(source, overrides)
        cleanup.enter_context(stack.blas_threads(comm))
        cleanup.enter_context(loaded.located())
        if not write:
            yield Job(comm, loaded, started, warnings=warnings)
            return
        path = Path("results", loaded.name) if out is None else Path(out)
        inputs: list[str | os.PathLike[str]] = [*input_files(loaded.config)]
        if not isinstance(source, Mapping):
            inputs.append(source)
        result = ResultFolder(path, command=command, names=names, inputs=inputs)

        def enter_folder() -> tuple[Path, Path]:
            cleanup.enter_context(result)
            return result.staging, result.checkpoints

        staging, checkpoints = on_root(comm, enter_folder)
        held = result if comm.rank == 0 else None
        yield Job(comm, loaded, started, path, staging, checkpoints, held, warnings)


@contextmanager
def _logged_warnings() -> Iterator[list[str]]:
    """A list that takes every warning that goalbayes logs within the context."""
    logger, warnings = logging.getLogger("goalbayes"), []
    is_unheard = not logger.hasHandlers()

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warnings.append(record.getMessage())
            if is_unheard and logging.lastResort:  # as Python would, were it not for this handler
                logging.lastResort.handle(record)

    listener = Listener(logging.WARNING)
    logger.addHandler(listener)
    try:
        yield warnings
    finally:
        logger.removeHandler(listener)

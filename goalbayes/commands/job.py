"""What every command on a config does first and last: the stack, the config and the folder."""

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
from goalbayes.linalg.comm import Comm, collective, on_root

type ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
type Out = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Job:
    """The paths are None if nothing is to be written. Only rank 0 holds the `ResultFolder`."""

    comm: Comm
    loaded: LoadedConfig
    started: float
    folder: Path | None = None
    staging: Path | None = None
    checkpoints: Path | None = None
    _result: ResultFolder | None = None

    @property
    def config(self) -> Config:
        return self.loaded.config

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def file(self, name: str) -> Path:
        """Where all ranks together write a file of the result."""
        return Path(self.staging or "", name)

    def publish(self, write: Callable[[Path], None], marker: str) -> None:
        """Have rank 0 `write` into the staging folder, and move all that is there into place."""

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
    """`names` are the files and folders that the command writes."""
    started, comm = time.perf_counter(), stack.world()
    with collective(comm):
        loaded = load_config(source, overrides)
    with ExitStack() as cleanup:
        cleanup.enter_context(stack.blas_threads(comm))
        cleanup.enter_context(loaded.located())
        job = Job(comm, loaded, started)
        if write:
            path = Path("results", loaded.name) if out is None else Path(out)
            inputs = [
                *input_files(loaded.config),
                *([] if isinstance(source, Mapping) else [source]),
            ]
            result = ResultFolder(path, command=command, names=names, inputs=inputs)
            on_root(comm, lambda: cleanup.enter_context(result) and None)
            hidden = on_root(comm, lambda: (result.staging, result.checkpoints))
            job = Job(comm, loaded, started, path, *hidden, result if comm.rank == 0 else None)
        yield job

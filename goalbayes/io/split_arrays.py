"""Writes an .npz file of which some arrays are split by rows over the ranks.

Rank 0 writes, but never holds a whole one of those: it fetches a few columns at a time.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from goalbayes.linalg.parallel.comm import Comm, collective, rank_of, size_of
from goalbayes.linalg.parallel.layout import Layout, chunks

_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True)
class SplitArray:
    """A matrix, of which this rank holds the `own_rows` that `layout` gives it."""

    own_rows: np.ndarray
    layout: Layout


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray | SplitArray], comm: Comm) -> None:
    """Write `arrays` as `numpy.savez` would. Collective; a failure is raised on all ranks.

    Args:
        path: The file, on rank 0.
        arrays: By name. The plain ones are taken from rank 0.
        comm: The ranks, or None.
    """
    whole: dict[str, Any] = {}
    split = {}
    for name, array in arrays.items():
        if not isinstance(array, SplitArray):
            whole[name] = array
        elif size_of(array.layout.comm) == 1:
            whole[name] = array.own_rows
        else:
            split[name] = array
    with collective(comm):
        if rank_of(comm) == 0:
            np.savez(path, **whole)
    for name, array in split.items():
        _append(path, name, array)


def _append(path: Path, name: str, array: SplitArray) -> None:
    """Add `array` in Fortran's order, in which its columns follow one another."""
    comm, block = array.layout.comm, array.own_rows
    rows, columns = array.layout.size, block.shape[1]
    header = {"descr": block.dtype.str, "fortran_order": True, "shape": (rows, columns)}
    with ExitStack() as files:
        with collective(comm):
            if comm.rank == 0:
                archive = files.enter_context(ZipFile(path, "a"))
                member = files.enter_context(archive.open(f"{name}.npy", "w", force_zip64=True))
                np.lib.format.write_array_header_1_0(member, header)
        for part in chunks(columns, _ENTRIES_AT_ONCE // rows + 1):
            pieces = comm.gather(block[:, part])
            with collective(comm):
                if comm.rank == 0:
                    member.write(np.vstack(pieces).tobytes(order="F"))
        with collective(comm):  # a full disk may show only now
            files.close()

"""Fields for ParaView: an .xdmf file, and an .h5 file of the same name that holds the arrays.

Rank 0 writes, but never holds a whole array: it fetches a bounded piece from the ranks, writes it,
and fetches the next. Nodes are in the order of their ids, and cells in the order of the ranks.
Every function is collective, and a failure on one rank is raised on all.

Every cell is written with a positive signed volume, so that ParaView's integrals come out right.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.mesh import Domain
from goalbayes.heat.output.xdmf_document import ROWS_AT_ONCE, Document
from goalbayes.linalg.parallel.comm import collective, gather_all

type WriteFields = Callable[[float | None, Mapping[str, ArrayLike]], None]


def write_fields(
    path: str | PathLike[str], domain: Domain, fields: Mapping[str, ArrayLike]
) -> None:
    """Write the mesh with fields that have no time.

    Args:
        path: The .xdmf file. It and its .h5 file are replaced.
        domain: The mesh.
        fields: By name, a value for each owned node. NaN stands for no value.

    Raises:
        InputError: A field has the wrong shape, or XDMF cannot refer to a file of this name.
        OSError: A file cannot be written.
    """
    with fields_writer(path, domain) as write:
        write(None, fields)


@contextmanager
def series_writer(
    path: str | PathLike[str], domain: Domain, name: str
) -> Iterator[Callable[[float, ArrayLike], None]]:
    """Write one field over time. The errors are those of `write_fields`.

    Args:
        path: The .xdmf file.
        domain: The mesh.
        name: The name of the field.

    Yields:
        `write(time, values)`, which adds an instant with a value for each owned node.
    """
    with fields_writer(path, domain) as write:
        yield lambda time, values: write(time, {name: values})


@contextmanager
def fields_writer(path: str | PathLike[str], domain: Domain) -> Iterator[WriteFields]:
    """Write several fields over time. The errors are those of `write_fields`.

    The .xdmf file appears only if the `with` block ends without an error.

    Args:
        path: The .xdmf file.
        domain: The mesh.

    Yields:
        `write(time, fields)`, where `fields` gives by name a value for each owned node, with the
        same names on every rank. Fields whose `time` is None hold at all times: in a file that has
        instants, each instant shows them, and they are stored once.
    """
    writer = _Writer(domain)
    try:
        writer.start(Path(path))
        yield writer.write
        writer.on_root(Document.finish)
    finally:
        writer.close()


class _Writer:
    """Streams arrays that are split over the ranks into the document on rank 0."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._comm = domain, domain.comm
        self._document: Document | None = None
        self._nodes_by_id = np.argsort(domain.node_ids)
        self._sorted_ids = domain.node_ids[self._nodes_by_id]

    def start(self, path: Path) -> None:
        """Open the files, and write the mesh."""
        domain, share = self._domain, self._domain.share
        cell_counts = gather_all(self._comm, len(share.cells))
        with collective(self._comm):
            if self._comm.rank == 0:
                self._document = Document(path, domain.node_count, sum(cell_counts))
        cell_numbers = sum(cell_counts[: self._comm.rank]) + np.arange(len(share.cells))
        id_type = np.int32 if domain.node_count < 2**31 else np.int64

        def cells(run: slice) -> Indices:
            return share.ids[_positively_oriented(share.points, share.cells[run])].astype(id_type)

        def points(run: slice) -> Array:
            missing_axes = 3 - domain.dimension
            return np.pad(domain.coordinates[self._nodes_by_id[run]], [(0, 0), (0, missing_axes)])

        def regions(run: slice) -> Indices:
            return share.cell_regions[run].astype(np.int32)

        put_regions = partial(Document.put_regions, names=domain.regions)
        self._stream(Document.put_cells, sum(cell_counts), cell_numbers, cells)
        self._stream(Document.put_points, domain.node_count, self._sorted_ids, points)
        self._stream(put_regions, sum(cell_counts), cell_numbers, regions)

    def write(self, time: float | None, fields: Mapping[str, ArrayLike]) -> None:
        """Add fields at one instant, or at all times."""
        with collective(self._comm):
            arrays = {name: self._nodal(name, values) for name, values in fields.items()}
        self.on_root(partial(Document.start_fields, time=time))
        for name, values in arrays.items():
            self._stream(
                partial(Document.put_field, name=name),
                self._domain.node_count,
                self._sorted_ids,
                values[self._nodes_by_id].__getitem__,
            )

    def on_root(self, action: Callable[[Document], None]) -> None:
        """Act on the document, and share a failure with the other ranks."""
        with collective(self._comm):
            if self._document is not None:
                action(self._document)

    def close(self) -> None:
        if self._document is not None:
            self._document.close()

    def _stream(
        self,
        put: Callable[[Document, int, NDArray[Any]], None],
        length: int,
        row_numbers: Indices,
        rows: Callable[[slice], NDArray[Any]],
    ) -> None:
        """Call `put(document, start, piece)` for each piece of an array of `length` rows.

        This rank has the rows `row_numbers`, which ascend. `rows` gives the values of a run.
        """
        for start in range(0, length, ROWS_AT_ONCE):
            run = slice(*np.searchsorted(row_numbers, [start, start + ROWS_AT_ONCE]))
            parts = self._comm.gather((row_numbers[run] - start, rows(run)))
            with collective(self._comm):
                if self._document is not None and parts is not None:
                    places, values = (np.concatenate(column) for column in zip(*parts, strict=True))
                    piece = np.empty_like(values)
                    piece[places] = values
                    put(self._document, start, piece)

    def _nodal(self, name: str, values: ArrayLike) -> Array:
        array = np.asarray(values, dtype=float)
        if array.shape != self._sorted_ids.shape:
            raise InputError(
                f"the field {name!r} has shape {array.shape}, but needs one value for each of this "
                f"rank's {len(self._sorted_ids)} nodes."
            )
        return array


def _positively_oriented(points: Array, cells: Indices) -> Indices:
    """The cells, with two vertices swapped where the signed volume is negative.

    ParaView integrates with signed volumes, whereas our assembly takes cells of either hand.
    """
    inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    oriented = cells.copy()
    oriented[inverted, -1], oriented[inverted, -2] = cells[inverted, -2], cells[inverted, -1]
    return oriented

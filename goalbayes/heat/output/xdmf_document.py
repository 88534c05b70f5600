"""An .xdmf file with its .h5 file, written by one process that gets each array in pieces."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError

ROWS_AT_ONCE = 2**16  # a piece is then at most 2 MB, yet large enough to write at full speed

_TOPOLOGIES = {2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}  # by the number of vertices
_NUMBER_TYPES = {"f": "Float", "i": "Int", "u": "UChar"}  # by NumPy's kind
_MOST_REGION_MASKS = 32  # more would bury the fields in ParaView's list of arrays
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Document:
    """The two files. The .xdmf is written last, so it never points at missing arrays.

    Each `put_` method takes the rows of an array from `start` on. The pieces must come in order,
    and the whole mesh before any field. Every method but `close` may raise OSError.

    Args:
        path: The .xdmf file.
        nodes: The number of nodes of the whole mesh.
        cells: The number of its cells.

    Raises:
        InputError: XDMF cannot refer to an .h5 file of this name.
    """

    def __init__(self, path: Path, nodes: int, cells: int) -> None:
        import h5py  # slow to import

        if path.suffix == ".h5" or ":" in path.name:
            raise InputError(f"{path} must end in .xdmf and have no colon in its name.")
        self._path, self._arrays_path = path, path.with_suffix(".h5")
        self._nodes, self._cells = nodes, cells
        path.unlink(missing_ok=True)
        self._file = _GuardedFile(self._arrays_path, "w+")
        self._arrays = h5py.File(self._file, "w")
        self._dimension = 0
        self._field_count = 0
        self._always: list[Element] = []  # the mesh, and the fields that have no time
        self._instants: list[list[Element]] = []
        self._current = self._always  # where the next field goes

    def put_cells(self, start: int, cells: Indices) -> None:
        """Store node ids, of shape (rows, dimension + 1)."""
        item = self._store("mesh/cells", self._cells, start, cells)
        if start == 0:
            vertices = cells.shape[1]
            self._dimension = vertices - 1
            topology = Element(
                "Topology",
                TopologyType=_TOPOLOGIES[vertices],
                NumberOfElements=str(self._cells),
                NodesPerElement=str(vertices),
            )
            topology.append(item)
            self._always.append(topology)

    def put_points(self, start: int, points: Array) -> None:
        """Store coordinates, of shape (rows, 3)."""
        item = self._store("mesh/points", self._nodes, start, points)
        if start == 0:
            geometry = Element("Geometry", GeometryType="XYZ")
            geometry.append(item)
            self._always.append(geometry)

    def put_regions(self, start: int, regions: Indices, names: Sequence[str]) -> None:
        """Store each cell's position in `names`.

        XDMF has no way to label the values of an array. So each region also gets an array that
        bears its name, and is 1 in its cells and 0 in the others.
        """
        items = {"region": self._store("mesh/regions", self._cells, start, regions)}
        if len(names) <= _MOST_REGION_MASKS:
            for index, name in enumerate(names):
                mask = (regions == index).astype(np.uint8)
                items[f"region: {name}"] = self._store(
                    f"mesh/masks/{index}", self._cells, start, mask, compression="gzip"
                )
        if start == 0:
            self._always += [_attribute(name, "Cell", item) for name, item in items.items()]
            if names:
                self._always.append(_region_table(names, self._dimension))

    def start_fields(self, time: float | None) -> None:
        """Make the next fields those of a new instant, or with None, those of all times."""
        if time is None:
            self._current = self._always
        else:
            self._current = [Element("Time", Value=repr(float(time)))]
            self._instants.append(self._current)

    def put_field(self, start: int, values: Array, name: str) -> None:
        """Store nodal values, of shape (rows,). `name` may be any text."""
        if start == 0:
            self._field_count += 1
        item = self._store(f"fields/{self._field_count - 1}", self._nodes, start, values)
        if start == 0:
            self._current.append(_attribute(name, "Node", item))

    def finish(self) -> None:
        """Complete the .h5 file, and write the .xdmf file."""
        self._arrays.close()
        self._file.sync()
        root = Element("Xdmf", Version="3.0")
        parent = SubElement(root, "Domain")
        if self._instants:
            parent = SubElement(
                parent, "Grid", Name="series", GridType="Collection", CollectionType="Temporal"
            )
        for instant in self._instants or [[]]:
            grid = SubElement(parent, "Grid", Name="mesh", GridType="Uniform")
            grid.extend(self._always + instant)
        indent(root)
        with _GuardedFile(self._path, "w") as file:
            file.write(tostring(root, encoding="utf-8", xml_declaration=True))
            file.sync()

    def close(self) -> None:
        """Release the files, whether or not they are finished."""
        self._arrays.close()
        with suppress(OSError):  # `finish` has reported what matters
            self._file.close()

    def _store(
        self, name: str, length: int, start: int, rows: NDArray[Any], **options: str
    ) -> Element:
        """Write a piece of a dataset of `length` rows, and return the item that refers to it."""
        shape = (length, *rows.shape[1:])
        if start == 0:
            self._arrays.create_dataset(name, shape, rows.dtype, **options)
        self._arrays[name][start : start + len(rows)] = rows
        self._file.check()
        item = Element(
            "DataItem",
            Dimensions=" ".join(map(str, shape)),
            NumberType=_NUMBER_TYPES[rows.dtype.kind],
            Precision=str(rows.itemsize),
            Format="HDF",
        )
        item.text = f"{self._arrays_path.name}:/{name}"
        return item


def _attribute(name: str, centre: str, item: Element) -> Element:
    attribute = Element("Attribute", Name=_xml_text(name), AttributeType="Scalar", Center=centre)
    attribute.append(item)
    return attribute


def _region_table(names: Sequence[str], dimension: int) -> Element:
    """The name of each value of the array `region`, in the form that meshio reads as field data."""
    table = Element("main")
    for index, name in enumerate(names):
        SubElement(table, "map", key=_xml_text(name), dim=str(dimension)).text = str(index)
    legend = ", ".join(f"{index}: {name}" for index, name in enumerate(names))
    information = Element("Information", Name="region", Value=_xml_text(legend))
    information.text = tostring(table, encoding="unicode")
    return information


def _xml_text(text: str) -> str:
    """Replace the control characters that XML cannot hold, even when escaped."""
    return _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", text)


class _GuardedFile(io.FileIO):
    """A file that hides failures from HDF5 and raises them in `check`.

    After a failed write, HDF5 cannot close its file and may crash.
    """

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content).cast("B")
        length = len(rest)
        with self._noting_failure():
            while rest:
                rest = rest[super().write(rest) :]
        return length

    def truncate(self, size: int | None = None) -> int:
        with self._noting_failure():
            super().truncate(size)
        return size or 0

    def sync(self) -> None:
        """Network file systems may report a full disk only now."""
        with self._noting_failure():
            os.fsync(self.fileno())
        self.check()

    def check(self) -> None:
        if self.failure is not None:
            raise OSError(self.failure.errno, self.failure.strerror, str(self.name))

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error

"""Fields for ParaView: an .xdmf file, and an .h5 file of the same name that holds the arrays.

Rank 0 writes, with the nodes in the order of their ids. Every function is collective, and a
failure to write raises the same OSError on every rank.
"""

import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goalbayes.errors import InputError
from goalbayes.heat.mesh import Domain, WholeMesh
from goalbayes.linalg.comm import collective

_TOPOLOGIES = {1: "Polyline", 2: "Triangle", 3: "Tetrahedron"}


def write_fields(
    path: str | PathLike[str], domain: Domain, fields: Mapping[str, ArrayLike]
) -> None:
    """Each field has a value for each owned node. NaN stands for no value."""
    with _grid_writer(Path(path), domain) as write:
        write(None, fields)


@contextmanager
def series_writer(
    path: str | PathLike[str], domain: Domain, name: str
) -> Iterator[Callable[[float, ArrayLike], None]]:
    """Gives `write(time, values)`, which adds one instant of the field `name`."""
    with _grid_writer(Path(path), domain) as write:
        yield lambda time, values: write(time, {name: values})


@contextmanager
def _grid_writer(
    path: Path, domain: Domain
) -> Iterator[Callable[[float | None, Mapping[str, ArrayLike]], None]]:
    document: _Document | None = None

    def write(time: float | None, fields: Mapping[str, ArrayLike]) -> None:
        with collective(domain.comm):
            arrays = {name: _nodal(domain, name, values) for name, values in fields.items()}
            if document:
                document.add_grid(time)
        for name, values in arrays.items():
            whole = domain.gather_nodal(values)
            with collective(domain.comm):
                if document and whole is not None:
                    document.add_field(name, whole)

    try:
        mesh = domain.gather()
        with collective(domain.comm):
            if mesh is not None:
                document = _Document(path)
                document.add_mesh(mesh)
        del mesh
        yield write
        with collective(domain.comm):
            if document:
                document.finish()
    finally:
        if document:
            document.close()


def _nodal(domain: Domain, name: str, values: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(values, dtype=float)
    if array.shape != domain.node_ids.shape:
        raise InputError(
            f"the field {name!r} has shape {array.shape}, but needs one value for each of this "
            f"rank's {len(domain.node_ids)} nodes."
        )
    return array


class _GuardedFile(io.FileIO):
    """Keeps a failure from HDF5, which cannot close a file after one and may then crash."""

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


class _Document:
    """The two files, on rank 0. The .xdmf is written last, so it never points at missing arrays."""

    def __init__(self, path: Path) -> None:
        import h5py  # slow to import

        if path.suffix == ".h5" or ":" in path.name:
            raise InputError(f"{path} must end in .xdmf and have no colon in its name.")
        self._path, self._arrays_path = path, path.with_suffix(".h5")
        path.unlink(missing_ok=True)
        self._file = _GuardedFile(self._arrays_path, "w+")
        self._arrays = h5py.File(self._file, "w")
        self._root = Element("Xdmf", Version="3.0")
        self._parent = self._grid = SubElement(self._root, "Domain")
        self._mesh: list[Element] = []
        self._stored = 0

    def add_mesh(self, mesh: WholeMesh) -> None:
        count, vertices = mesh.cells.shape
        topology = Element(
            "Topology",
            TopologyType=_TOPOLOGIES[vertices - 1],
            NumberOfElements=str(count),
            NodesPerElement=str(vertices),
        )
        topology.append(self._store("mesh/cells", mesh.cells))
        geometry = Element("Geometry", GeometryType="XYZ")
        geometry.append(
            self._store("mesh/points", np.pad(mesh.points, [(0, 0), (0, 4 - vertices)]))
        )
        regions = Element("Attribute", Name="region", AttributeType="Scalar", Center="Cell")
        regions.append(self._store("mesh/regions", mesh.cell_regions))
        self._mesh = [topology, geometry, regions]

    def add_grid(self, time: float | None) -> None:
        if time is not None and self._parent.tag == "Domain":
            self._parent = SubElement(
                self._parent,
                "Grid",
                Name="series",
                GridType="Collection",
                CollectionType="Temporal",
            )
        self._grid = SubElement(self._parent, "Grid", Name="mesh", GridType="Uniform")
        self._grid.extend(self._mesh)
        if time is not None:
            SubElement(self._grid, "Time", Value=repr(float(time)))

    def add_field(self, name: str, values: NDArray[Any]) -> None:
        field = SubElement(
            self._grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node"
        )
        field.append(self._store(f"fields/{self._stored}", values))
        self._stored += 1

    def finish(self) -> None:
        if not len(self._parent):
            self.add_grid(None)
        self._arrays.close()
        self._file.sync()
        indent(self._root)
        with _GuardedFile(self._path, "w") as file:
            file.write(tostring(self._root, encoding="utf-8", xml_declaration=True))
            file.sync()

    def close(self) -> None:
        self._arrays.close()
        with suppress(OSError):  # `finish` has reported what matters
            self._file.close()

    def _store(self, name: str, array: NDArray[Any]) -> Element:
        self._arrays[name] = array
        self._file.check()
        item = Element(
            "DataItem",
            Dimensions=" ".join(map(str, array.shape)),
            NumberType="Float" if array.dtype.kind == "f" else "Int",
            Precision=str(array.itemsize),
            Format="HDF",
        )
        item.text = f"{self._arrays_path.name}:/{name}"
        return item

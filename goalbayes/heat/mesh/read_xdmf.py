"""XDMF as DOLFINx writes it (a grid for each set of tags) and as meshio does (one mixed grid)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.mesh.stored import (
    UNTAGGED,
    Elements,
    StoredMesh,
    damaged,
    like_records,
    unsupported,
)

_VERTICES = {"polyvertex": 1, "polyline": 2, "triangle": 3, "tetrahedron": 4}
_MIXED_VERTICES = {1: 1, 2: 2, 4: 3, 6: 4}  # by the code that starts a record
_MIXED_OTHERS = {3: "polygon", 5: "quadrilateral", 7: "pyramid", 8: "prism", 9: "hexahedron"}
_PHYSICAL, _GEOMETRICAL = "gmsh:physical", "gmsh:geometrical"


def read_xdmf(path: Path) -> StoredMesh:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise damaged(f"it is not XML ({error})") from error
    grids = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    geometries = [_points(item, path) for grid in grids for item in grid.findall("Geometry")]
    if not geometries:
        raise InputError("holds no grid with a Topology and a Geometry.")
    points = geometries[0]
    if not all(np.array_equal(points, other, equal_nan=True) for other in geometries):
        raise InputError("holds several meshes. Write one mesh and its tags to a file.")
    blocks = [block for grid in grids for block in _elements(grid, path)]
    if any(((block.nodes < 0) | (block.nodes >= len(points))).any() for block in blocks):
        raise damaged("an element refers to a node that does not exist")
    return StoredMesh(points, blocks)


def _points(geometry: Element, path: Path) -> Array:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"has a Geometry of type {kind}. Only X, XY and XYZ are supported.")
    return _array(geometry, path).astype(float).reshape(-1, len(kind))


def _elements(grid: Element, path: Path) -> Iterator[Elements]:
    runs = list(_topology(grid.findall("Topology")[0], path))
    counts = [len(nodes) for nodes in runs]
    tags = _tags(grid, path, sum(counts))
    for nodes, end in zip(runs, np.cumsum(counts), strict=True):
        yield Elements(nodes, tags[end - len(nodes) : end])


def _topology(topology: Element, path: Path) -> Iterator[Indices]:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if kind != "mixed" and kind not in _VERTICES:
        raise unsupported(kind or "unnamed")
    numbers = _array(topology, path).astype(np.int64).ravel()
    if kind != "mixed":
        if int(topology.get("NodesPerElement", _VERTICES[kind])) != _VERTICES[kind]:
            raise unsupported(f"higher-order {kind}")
        yield numbers.reshape(-1, _VERTICES[kind])
        return
    while len(numbers):
        code = int(numbers[0])
        if code not in _MIXED_VERTICES:
            raise unsupported(_MIXED_OTHERS.get(code, f"higher-order (XDMF type {code})"))
        header = 2 if code <= 2 else 1  # vertices and lines carry a count
        records = like_records(numbers, header + _MIXED_VERTICES[code], slice(header))
        if header == 2 and records[0, 1] > 2:
            raise unsupported("polyline")
        yield records[:, header:]
        numbers = numbers[records.size :]


def _tags(grid: Element, path: Path, count: int) -> Indices:
    """The grid's one array of whole numbers with an entry for each element."""
    attributes = {
        attribute.get("Name", ""): attribute
        for attribute in grid.findall("Attribute")
        if attribute.get("Center") == "Cell" and attribute.get("Name") != _GEOMETRICAL
    }
    if _PHYSICAL in attributes:
        tags = _array(attributes[_PHYSICAL], path).astype(np.int64).reshape(count)
        return np.where(tags == 0, UNTAGGED, tags)
    attributes = {name: a for name, a in attributes.items() if not name.startswith("region: ")}
    arrays = {name: _array(attribute, path) for name, attribute in attributes.items()}
    whole = {
        name: values
        for name, values in arrays.items()
        if values.size == count and ((abs(values) < 2**53) & (values == values.round())).all()
    }
    integer = {name: values for name, values in whole.items() if values.dtype.kind in "iu"}
    candidates = integer or whole
    if len(candidates) > 1:
        raise InputError(
            f"has several arrays that could be the tags: {', '.join(map(repr, candidates))}. "
            f"Keep one, or name it {_PHYSICAL!r}."
        )
    if not candidates:
        return np.full(count, UNTAGGED)
    return candidates.popitem()[1].astype(np.int64).ravel()


def _array(parent: Element, path: Path) -> NDArray[Any]:
    item = parent.find("DataItem")
    if item is None or item.get("ItemType", "Uniform") != "Uniform" or item.get("Reference"):
        raise InputError(f"has a {parent.tag} that is not one plain DataItem. Export it again.")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    number_type = item.get("NumberType", item.get("DataType", "Float"))
    kind = {"Float": "f", "UInt": "u", "UChar": "u"}.get(number_type, "i")
    if storage == "XML":
        values = np.fromstring(text, dtype=float if kind == "f" else np.int64, sep=" ")
    elif storage == "HDF":
        values = _dataset(path.parent, text)
    else:
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        dtype = f"{order}{kind}{item.get('Precision', 4)}"
        values = np.fromfile(_beside(path.parent, text), dtype, offset=int(item.get("Seek", 0)))
    if values.size != np.prod([int(length) for length in item.get("Dimensions", "").split()]):
        raise damaged(f"its {parent.tag} does not hold as many numbers as it says")
    return values


def _dataset(folder: Path, reference: str) -> NDArray[Any]:
    import h5py  # slow to import

    name, _, dataset = reference.partition(":/") if ":/" in reference else reference.partition(":")
    source = _beside(folder, name)
    try:
        with h5py.File(source, locking=False) as file:
            return np.asarray(file[dataset])
    except (OSError, KeyError, RuntimeError) as error:
        raise damaged(f"{dataset!r} cannot be read from {source.name}") from error


def _beside(folder: Path, name: str) -> Path:
    """meshio names binary files by the path that it wrote to, which may since have changed."""
    for source in (folder / name, folder / Path(name).name):
        if source.is_file():
            return source
    raise InputError(f"keeps its arrays in {name}, which is missing. Copy that file beside it.")

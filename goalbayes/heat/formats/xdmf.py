"""XDMF as DOLFINx writes it (a grid for each set of tags) and as meshio does (one mixed grid).

meshio itself refuses a file that has more than one grid.
"""

import html
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats import shapes
from goalbayes.heat.formats.hdf5 import open_hdf5, unreadable
from goalbayes.heat.formats.stored import (
    Elements,
    StoredMesh,
    damaged,
    first_numbers,
    groups_of_tags,
    like_records,
    unsupported,
)
from goalbayes.heat.formats.tag_arrays import find_tags

_SHAPES = {  # by the name of a topology. One of higher order adds its nodes, as in Triangle_6.
    "polyvertex": shapes.POINT,
    **dict.fromkeys(("polyline", "edge"), shapes.LINE),
    **dict.fromkeys(("triangle", "tri"), shapes.TRIANGLE),
    **dict.fromkeys(("quadrilateral", "quad"), shapes.QUADRILATERAL),
    **dict.fromkeys(("tetrahedron", "tet"), shapes.TETRAHEDRON),
    "pyramid": shapes.PYRAMID,
    "wedge": shapes.PRISM,
    **dict.fromkeys(("hexahedron", "hex"), shapes.HEXAHEDRON),
}
_MIXED_TYPES = {  # by the code that starts a record of a mixed topology
    1: "polyvertex",
    2: "polyline",
    3: "polygon",
    4: "triangle",
    5: "quadrilateral",
    6: "tetrahedron",
    7: "pyramid",
    8: "wedge",
    9: "hexahedron",
    34: "edge_3",
    35: "quadrilateral_9",
    36: "triangle_6",
    37: "quadrilateral_8",
    38: "tetrahedron_10",
    39: "pyramid_13",
    40: "wedge_15",
    41: "wedge_18",
    48: "hexahedron_20",
    49: "hexahedron_24",
    50: "hexahedron_27",
}
_ARRAY_FILE = re.compile(r"Format\s*=\s*.(?:HDF|Binary)[^>]*>([^<]+)")


def read_xdmf(path: Path) -> StoredMesh:
    """Read a mesh with the tags on its cells and facets.

    Raises:
        InputError: The file or its arrays are damaged or missing, or it holds several meshes.
    """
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
    blocks: list[Elements] = []
    tags: list[Indices] = []
    names: dict[tuple[int, int], str] = {}
    for grid in grids:
        runs = list(_topology(grid.findall("Topology")[0], path))
        firsts = first_numbers(runs)
        grid_tags, tag_names = find_tags(_cell_arrays(grid, path), firsts[-1])
        blocks += runs
        tags += np.split(grid_tags, firsts[1:-1])
        for dimension in {run.shape.dimension for run in runs}:
            names |= {(dimension, tag): name for tag, name in tag_names.items()}
        names |= _named_tags(grid)
    return StoredMesh(points, blocks, groups_of_tags(blocks, tags, names), tagged=True)


def array_files(path: Path) -> list[Path]:
    """The existing files in which an XDMF file keeps its arrays. It need not be valid XML."""
    try:
        text = path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []
    references = {html.unescape(found).strip() for found in _ARRAY_FILE.findall(text)}
    names = {_split_reference(reference)[0] for reference in references}
    return sorted({source for name in names for source in _existing(path.parent, name)})


def _points(geometry: Element, path: Path) -> Array:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"has a Geometry of type {kind}. Only X, XY and XYZ are supported.")
    return _array(geometry, path).astype(float).reshape(-1, len(kind))


def _topology(topology: Element, path: Path) -> Iterator[Elements]:
    """Runs of like elements."""
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if kind == "mixed":
        yield from _mixed_topology(_array(topology, path).astype(np.int64).ravel())
        return
    shape, nodes = _element_type(kind)
    if int(topology.get("NodesPerElement", nodes)) != nodes:
        raise unsupported(f"{topology.get('NodesPerElement')}-node {kind}")
    yield Elements(shape, _array(topology, path).astype(np.int64).reshape(-1, nodes))


def _mixed_topology(numbers: Indices) -> Iterator[Elements]:
    while len(numbers):
        kind = _MIXED_TYPES.get(int(numbers[0]), f"XDMF type {numbers[0]}")
        shape, nodes = _element_type(kind)
        counted = kind.startswith("poly")  # these records have their number of nodes second
        header = 2 if counted else 1
        records = like_records(numbers, header + nodes, slice(header))
        if counted and records[0, 1] > 2:
            raise unsupported(kind)
        yield Elements(shape, records[:, header:])
        numbers = numbers[records.size :]


def _element_type(kind: str) -> tuple[shapes.Shape, int]:
    """The shape of a topology, and its number of nodes."""
    name, _, nodes = kind.partition("_")
    if name not in _SHAPES:
        raise unsupported(kind or "unnamed")
    return _SHAPES[name], int(nodes or _SHAPES[name].corners)


def _cell_arrays(grid: Element, path: Path) -> dict[str, NDArray[Any]]:
    return {
        attribute.get("Name", ""): _array(attribute, path)
        for attribute in grid.findall("Attribute")
        if attribute.get("Center") == "Cell"
    }


def _named_tags(grid: Element) -> dict[tuple[int, int], str]:
    """Names by (dimension, tag), from a table such as meshio reads and goalbayes writes."""
    names = {}
    for information in grid.findall("Information"):
        try:
            table = ElementTree.fromstring(information.text or "")
        except ElementTree.ParseError:
            continue  # it is free text
        for entry in table.findall("map[@key][@dim]"):
            names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
    return names


def _array(parent: Element, path: Path) -> NDArray[Any]:
    """The numbers of an element's DataItem, from the XML, an HDF5 file or a raw binary file."""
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
    name, dataset = _split_reference(reference)
    source = _beside(folder, name)
    try:
        with open_hdf5(source) as file:
            return np.asarray(file[dataset])
    except (OSError, KeyError, RuntimeError) as error:
        raise unreadable(source, f"{dataset!r} cannot be read from {source.name}") from error


def _split_reference(reference: str) -> tuple[str, str]:
    """The file and the dataset in "file.h5:/dataset". A raw binary file has no dataset."""
    name, _, dataset = reference.partition(":/" if ":/" in reference else ":")
    return name, dataset


def _beside(folder: Path, name: str) -> Path:
    if not (found := _existing(folder, name)):
        raise InputError(f"keeps its arrays in {name}, which is missing. Copy that file beside it.")
    return found[0]


def _existing(folder: Path, name: str) -> list[Path]:
    """meshio names binary files by the path that it wrote to, which may since have changed."""
    return list(filter(os.path.isfile, [folder / name, folder / Path(name).name]))

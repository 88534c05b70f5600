"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio keeps only the first physical tag of an entity and one group for each name, which would
lose boundaries and hide cells that are in two regions.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats import shapes
from goalbayes.heat.formats.stored import (
    UNTAGGED,
    Elements,
    Numbering,
    StoredMesh,
    damaged,
    decoded,
    groups_of_tags,
    ignored_ties,
    like_records,
    unsupported,
)
from goalbayes.text import listed

type _Tagged = tuple[Elements, Indices]  # elements that hold node labels, and the tag of each
type _Entities = dict[tuple[int, int], list[int]]  # physical tags, by (dimension, entity)

_NODES_BY_TYPE = {  # for each shape, Gmsh's element types with their numbers of nodes
    shapes.POINT: {15: 1},
    shapes.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    shapes.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    shapes.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25},
    shapes.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    shapes.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30},
    shapes.PRISM: {6: 6, 13: 18, 18: 15, 90: 40},
    shapes.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
}
_LARGEST_EXACT = 2**53  # text is parsed as float64, which holds whole numbers up to this
_SECTION = re.compile(rb"^\$(\w+)[ \t]*\r?\n", re.MULTILINE)
_NAME = re.compile(r'^\s*(\d)\s+(\d+)\s+"(.*)"\s*$', re.MULTILINE)


class _Numbers:
    """A section's numbers, one after the other. `order` is the byte order, or None for text."""

    def __init__(self, name: str, content: bytes, order: str | None, size_bytes: int) -> None:
        self._name, self._order, self._size = name, order, f"u{size_bytes}"
        self._rest: Any = np.fromstring(content, sep=" ") if order is None else memoryview(content)

    def take(self, kind: Any, count: int) -> NDArray[Any]:
        dtype = np.dtype(kind).newbyteorder(self._order or "=")
        length = int(count) * (dtype.itemsize if self._order else 1)
        if not 0 <= length <= len(self._rest):
            raise damaged(f"${self._name} ends early")
        taken, self._rest = self._rest[:length], self._rest[length:]
        return np.frombuffer(taken, dtype) if self._order else taken

    def ints(self, count: int) -> Indices:
        return _whole(self.take("i4", count))

    def sizes(self, count: int) -> Indices:
        return _whole(self.take(self._size, count))

    def reals(self, count: int) -> Array:
        return self.take("f8", count).astype(float)

    def remaining_ints(self) -> Indices:
        return self.ints(len(self._rest) // (4 if self._order else 1))

    def finish(self) -> None:
        if len(bytes(self._rest).strip() if self._order else self._rest):
            raise damaged(f"${self._name} is longer than it says")


def _whole(numbers: NDArray[Any]) -> Indices:
    if numbers.dtype.kind == "f":
        exact = (abs(numbers) < _LARGEST_EXACT) & (numbers == numbers.round())
        if not exact.all():
            raise damaged("it has other numbers where integers belong")
    return numbers.astype(np.int64)


def read_gmsh(path: Path) -> StoredMesh:
    """Read a mesh with its physical groups. The nodes are put in the order of their numbers.

    Raises:
        InputError: The file is damaged, partitioned or in another version, or has lost its tags.
    """
    sections = dict(_sections(path.read_bytes().removeprefix(codecs.BOM_UTF8)))
    version, order, size_bytes = _format(sections)
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise InputError(
                f"has no ${name} section: it is truncated, or was saved before meshing."
            )

    def numbers(name: str) -> _Numbers:
        content = sections[name]
        if version == 2:  # the count is a line of text, even in a binary file
            content = content.partition(b"\n")[2]
        return _Numbers(name, content, order, size_bytes)

    names = _names(sections.get("PhysicalNames", b""))
    warnings = [ignored_ties("periodicity")] if "Periodic" in sections else []
    if version == 2:
        counts = [int(sections[name].partition(b"\n")[0]) for name in ("Nodes", "Elements")]
        labels, points = _nodes_2(numbers("Nodes"), counts[0], binary=order is not None)
        tagged = list(_elements_2(numbers("Elements"), binary=order is not None))
        if sum(len(block) for block, _ in tagged) != counts[1]:
            raise damaged("$Elements does not hold as many elements as it says")
        if names and tagged and all((tags == UNTAGGED).all() for _, tags in tagged):
            raise InputError(
                "names physical groups, but no element is in one. That is what Mesh.SaveAll = 1 "
                "does in format 2.2. Save it with Mesh.SaveAll = 0, or in format 4.1."
            )
    else:
        entities = _entities_4(numbers("Entities")) if "Entities" in sections else {}
        labels, points = _nodes_4(numbers("Nodes"))
        tagged, meshed = _elements_4(numbers("Elements"), entities)
        warnings += _unmeshed_parts(entities, meshed)

    by_label = np.argsort(labels)
    nodes = Numbering(labels[by_label], "node")
    blocks = [Elements(block.shape, nodes.positions(block.nodes)) for block, _ in tagged]
    groups = groups_of_tags(blocks, [tags for _, tags in tagged], names)
    return StoredMesh(points[by_label], blocks, groups, tagged=True, warnings=warnings)


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each $Name ... $EndName."""
    end = 0
    while opening := _SECTION.search(content, end):
        name = opening[1].decode()
        end = content.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise damaged(f"${name} has no $End{name}")
        yield name, content[opening.end() : end]
        end += 1


def _format(sections: dict[str, bytes]) -> tuple[int, str | None, int]:
    """The major version, the byte order of a binary file, and the bytes of a size."""
    if "MeshFormat" not in sections:
        raise InputError("is not a Gmsh mesh: it has no $MeshFormat. Save it in format 4.1 or 2.2.")
    line, _, one = sections["MeshFormat"].partition(b"\n")
    version, binary, size_bytes = line.decode("ascii").split()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"has Gmsh format {version}. Save it in format 4.1 or 2.2.")
    if "PartitionedEntities" in sections:
        raise InputError("is partitioned. Save it in one part: goalbayes splits it by itself.")
    if "ParametricNodes" in sections:
        raise InputError("has parametric nodes. Save it with Mesh.SaveParametric = 0.")
    order = None if binary == "0" else "<" if one.startswith(b"\x01") else ">"
    return int(version[0]), order, int(size_bytes)


def _names(content: bytes) -> dict[tuple[int, int], str]:
    """The physical names, by (dimension, tag)."""
    text = decoded(content)
    found = _NAME.findall(text)
    if text.strip() and len(found) != int(text.split()[0]):
        raise damaged("$PhysicalNames does not hold as many names as it says")
    return {(int(dim), int(tag)): name.strip() for dim, tag, name in found if name.strip()}


def _element_type(number: int) -> tuple[shapes.Shape, int]:
    """The shape of a type, and its number of nodes."""
    for shape, nodes_by_type in _NODES_BY_TYPE.items():
        if number in nodes_by_type:
            return shape, nodes_by_type[number]
    raise unsupported(f"Gmsh type {number}")


def _nodes_2(numbers: _Numbers, count: int, *, binary: bool) -> tuple[Indices, Array]:
    """The labels and the coordinates of the nodes, in format 2.2."""
    if binary:
        records = numbers.take([("label", "i4"), ("point", "f8", 3)], count)
        labels, points = records["label"], records["point"]
    else:
        records = numbers.reals(4 * count).reshape(count, 4)
        labels, points = records[:, 0], records[:, 1:]
    numbers.finish()
    return _whole(labels), points.astype(float)


def _elements_2(numbers: _Numbers, *, binary: bool) -> Iterator[_Tagged]:
    """Runs of like elements, in format 2.2. An element's first tag is its physical one."""
    rest = numbers.remaining_ints()
    while len(rest):
        if binary:  # type, count and number of tags; then each element's label, tags and nodes
            element_type, count, tags = rest[:3].tolist()
            shape, nodes = _element_type(element_type)
            width = 1 + tags + nodes
            records = like_records(rest, 3 + count * width, slice(3))
            rows = records[:, 3:].reshape(-1, width)[:, 1:]
        else:  # each element's label, type, number of tags, tags and nodes
            _, element_type, tags = rest[:3].tolist()
            shape, nodes = _element_type(element_type)
            records = like_records(rest, 3 + tags + nodes, slice(1, 3))
            rows = records[:, 3:]
        if tags < 0:
            raise damaged("an element has a negative number of tags")
        physical = abs(rows[:, 0]) if tags else np.zeros(len(rows), dtype=np.int64)
        yield Elements(shape, rows[:, tags:]), np.where(physical == 0, UNTAGGED, physical)
        rest = rest[records.size :]


def _entities_4(numbers: _Numbers) -> _Entities:
    """The physical tags of each entity, by (dimension, entity)."""
    groups = {}
    for dimension, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            entity = int(numbers.ints(1)[0])
            numbers.reals(6 if dimension else 3)  # its bounding box, or a point's place
            # The sign of a physical tag is only an orientation.
            groups[dimension, entity] = abs(numbers.ints(numbers.sizes(1)[0])).tolist()
            if dimension:
                numbers.ints(numbers.sizes(1)[0])  # the entities that bound it
    numbers.finish()
    return groups


def _nodes_4(numbers: _Numbers) -> tuple[Indices, Array]:
    """The labels and the coordinates of the nodes, in format 4.1."""
    labels: list[Indices] = [np.empty(0, dtype=np.int64)]
    points = [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dimension, _, parametric = numbers.ints(3).tolist()
        count = int(numbers.sizes(1)[0])
        width = 3 + dimension if parametric else 3
        labels.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(labels), np.concatenate(points)


def _elements_4(
    numbers: _Numbers, entities: _Entities
) -> tuple[list[_Tagged], set[tuple[int, int]]]:
    """The elements in format 4.1, once for each physical tag, and the entities that have any."""
    tagged, meshed = [], set()
    for _ in range(numbers.sizes(4)[0]):
        dimension, entity, element_type = numbers.ints(3).tolist()
        count = int(numbers.sizes(1)[0])
        shape, nodes = _element_type(element_type)
        rows = numbers.sizes(count * (1 + nodes)).reshape(count, 1 + nodes)
        meshed.add((dimension, entity))
        for tag in entities.get((dimension, entity)) or [UNTAGGED]:
            tagged.append((Elements(shape, rows[:, 1:]), np.full(count, tag)))
    numbers.finish()
    return tagged, meshed


def _unmeshed_parts(entities: _Entities, meshed: set[tuple[int, int]]) -> list[str]:
    """A warning, if some entities of the cells' dimension have no elements."""
    dimension = max((dim for dim, _ in meshed), default=0)
    left_out = [entity for dim, entity in sorted(entities.keys() - meshed) if dim == dimension]
    if not dimension or not left_out:
        return []
    kind = ("curve", "surface", "volume")[dimension - 1]
    return [
        f"The mesh has no cells in Gmsh {kind} {listed(left_out)}, so the model leaves that out. "
        "Gmsh saves only what is in a physical group."
    ]

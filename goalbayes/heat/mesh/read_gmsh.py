"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio keeps only the first physical tag of an entity and one group for each name, which would
lose boundaries and hide cells that are in two regions.
"""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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

log = logging.getLogger(__name__)

_VERTICES = {15: 1, 1: 2, 2: 3, 4: 4}  # by element type
_OTHER_TYPES = {3: "quadrilateral", 5: "hexahedron", 6: "prism", 7: "pyramid"}
_OTHER_TYPES |= dict.fromkeys([*range(8, 15), *range(16, 20)], "second-order")
_OTHER_TYPES |= dict.fromkeys(range(20, 32), "higher-order")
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
    if (
        numbers.dtype.kind == "f"
        and not ((abs(numbers) < 2**53) & (numbers == numbers.round())).all()
    ):
        raise damaged("it has other numbers where integers belong")
    return numbers.astype(np.int64)


def read_gmsh(path: Path) -> StoredMesh:
    sections = dict(_sections(path.read_bytes().removeprefix(b"\xef\xbb\xbf")))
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

    if version == 2:
        counts = [int(sections[name].partition(b"\n")[0]) for name in ("Nodes", "Elements")]
        labels, points = _nodes_2(numbers("Nodes"), counts[0], binary=order is not None)
        blocks = list(_elements_2(numbers("Elements"), binary=order is not None))
        if sum(len(block.tags) for block in blocks) != counts[1]:
            raise damaged("$Elements does not hold as many elements as it says")
    else:
        groups = _entities_4(numbers("Entities")) if "Entities" in sections else {}
        labels, points = _nodes_4(numbers("Nodes"))
        blocks = list(_elements_4(numbers("Elements"), groups))
    return _by_position(labels, points, blocks, _names(sections.get("PhysicalNames", b"")))


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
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
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    found = _NAME.findall(text)
    if text.strip() and len(found) != int(text.split()[0]):
        raise damaged("$PhysicalNames does not hold as many names as it says")
    return {(int(dim), int(tag)): name.strip() for dim, tag, name in found if name.strip()}


def _vertices(element_type: int) -> int:
    if element_type not in _VERTICES:
        raise unsupported(_OTHER_TYPES.get(element_type, f"Gmsh type {element_type}"))
    return _VERTICES[element_type]


def _nodes_2(numbers: _Numbers, count: int, *, binary: bool) -> tuple[Indices, Array]:
    if binary:
        records = numbers.take([("label", "i4"), ("point", "f8", 3)], count)
        labels, points = records["label"], records["point"]
    else:
        records = numbers.reals(4 * count).reshape(count, 4)
        labels, points = records[:, 0], records[:, 1:]
    numbers.finish()
    return _whole(labels), points.astype(float)


def _elements_2(numbers: _Numbers, *, binary: bool) -> Iterator[Elements]:
    rest = numbers.remaining_ints()
    while len(rest):
        if binary:  # type, count and number of tags; then each element's label, tags and nodes
            element_type, count, tags = rest[:3].tolist()
            width = 1 + tags + _vertices(element_type)
            records = like_records(rest, 3 + count * width, slice(3))
            rows = records[:, 3:].reshape(-1, width)[:, 1:]
        else:  # each element's label, type, number of tags, tags and nodes
            _, element_type, tags = rest[:3].tolist()
            records = like_records(rest, 3 + tags + _vertices(element_type), slice(1, 3))
            rows = records[:, 3:]
        if tags < 0:
            raise damaged("an element has a negative number of tags")
        physical = abs(rows[:, 0]) if tags else np.zeros(len(rows), dtype=np.int64)
        yield Elements(rows[:, tags:], np.where(physical == 0, UNTAGGED, physical))
        rest = rest[records.size :]


def _entities_4(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity, by (dimension, entity)."""
    groups = {}
    for dimension, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            entity = int(numbers.ints(1)[0])
            numbers.reals(6 if dimension else 3)
            # The sign of a physical tag is only an orientation.
            groups[dimension, entity] = abs(numbers.ints(numbers.sizes(1)[0])).tolist()
            if dimension:
                numbers.ints(numbers.sizes(1)[0])
    numbers.finish()
    return groups


def _nodes_4(numbers: _Numbers) -> tuple[Indices, Array]:
    labels: list[Indices] = [np.empty(0, dtype=np.int64)]
    points = [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dimension, _, parametric = numbers.ints(3).tolist()
        count, width = int(numbers.sizes(1)[0]), 3 + dimension * bool(parametric)
        labels.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(labels), np.concatenate(points)


def _elements_4(numbers: _Numbers, groups: dict[tuple[int, int], list[int]]) -> Iterator[Elements]:
    meshed = set()
    for _ in range(numbers.sizes(4)[0]):
        dimension, entity, element_type = numbers.ints(3).tolist()
        count, width = int(numbers.sizes(1)[0]), 1 + _vertices(element_type)
        nodes = numbers.sizes(count * width).reshape(count, width)[:, 1:]
        meshed.add((dimension, entity))
        for tag in groups.get((dimension, entity)) or [UNTAGGED]:
            yield Elements(nodes, np.full(count, tag))
    numbers.finish()
    top = max(meshed, default=(0, 0))[0]
    if left_out := [entity for dim, entity in sorted(groups.keys() - meshed) if dim == top > 0]:
        log.warning(
            "The mesh has no cells in Gmsh %s %s, so the model leaves that out. Gmsh saves only "
            "what is in a physical group.",
            ("curve", "surface", "volume")[top - 1],
            ", ".join(map(str, left_out[:10])) + ", ..." * (len(left_out) > 10),
        )


def _by_position(
    labels: Indices, points: Array, blocks: list[Elements], names: dict[tuple[int, int], str]
) -> StoredMesh:
    """Order the nodes by label, and make the elements refer to positions."""
    known, first = np.unique(labels, return_index=True)
    if len(known) < len(labels):
        raise damaged("two nodes have the same number")
    moved = []
    for block in blocks:
        positions = np.searchsorted(known, block.nodes)
        if (positions == len(known)).any() or (known[positions] != block.nodes).any():
            raise damaged("an element refers to a node that does not exist")
        moved.append(Elements(positions, block.tags))
    return StoredMesh(points[first], moved, names)

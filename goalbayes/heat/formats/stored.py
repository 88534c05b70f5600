"""A mesh as a file stores it, before any check. The readers of all formats return this.

Readers say what is wrong as the rest of a sentence that starts with the file's path. Their notes
and warnings are whole sentences.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats.shapes import FACE_SHAPES, Face, Shape
from goalbayes.text import listed

UNTAGGED = np.iinfo(np.int64).min  # the tag of an element that has none
_RECORDS_AT_ONCE = 1024  # bounds the work that is wasted where the kind of record changes often


@dataclass(frozen=True, eq=False)
class Elements:
    """Elements of one shape.

    Attributes:
        shape: Their shape.
        nodes: Positions in the mesh's points, of shape (elements, nodes of one). Elements of
            higher order have further nodes after their corners.

    Raises:
        InputError: The elements have fewer nodes than corners.
    """

    shape: Shape
    nodes: Indices

    def __post_init__(self) -> None:
        if self.nodes.shape[1] < self.shape.corners:
            raise damaged(f"some {self.shape.plural} have only {self.nodes.shape[1]} nodes")

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def corners(self) -> Indices:
        """Shape (elements, corners)."""
        return self.nodes[:, : self.shape.corners]


class RegionOdds(IntEnum):
    """How likely a set of cells is meant as a region, the likeliest first."""

    ASSIGNED = 0  # the file gives it a material or a tag
    MATERIAL = 1  # all cells of one of the file's materials
    NAMED = 2  # a set that someone made, for any purpose
    INCIDENTAL = 3  # a set that only reflects how the file is laid out


@dataclass(frozen=True, eq=False)
class Group:
    """A set of elements. Its cells may be a region, and its facets are a boundary.

    Attributes:
        name: Its name, or its number if it has none. Groups of one name are merged.
        members: Element numbers, which count through the mesh's blocks from 0.
        number: Its tag in the file, by which it can be called too.
        standing: Decides between groups that overlap.
    """

    name: str
    members: Indices
    number: int | None = None
    standing: RegionOdds = RegionOdds.NAMED


@dataclass(frozen=True, eq=False)
class FaceSet:
    """A boundary that the file gives by faces of its cells.

    Attributes:
        name: Its name, or its number if it has none. Surfaces of one name are merged.
        facets: The faces.
        number: Its tag in the file.
        outer_only: Whether to drop the faces that lie between two cells.
    """

    name: str
    facets: Sequence[Elements]
    number: int | None = None
    outer_only: bool = False


@dataclass(frozen=True, eq=False)
class StoredMesh:
    """What a file holds.

    Attributes:
        points: Shape (nodes, 1 to 3), in the file's unit.
        blocks: The elements of all dimensions. One may be listed more than once.
        groups: Sets of elements.
        surfaces: Sets of faces.
        node_sets: Positions in `points`, by name.
        tagged: Whether the groups come from tags, so that each cell must be in exactly one.
            Otherwise they are sets, among which the regions have to be chosen.
        notes: What the reader did that a user may want to know.
        warnings: What it left out that may change the result.
        axisymmetric: Whether its elements are of a type that stands for a ring.
    """

    points: Array
    blocks: Sequence[Elements]
    groups: Sequence[Group] = ()
    surfaces: Sequence[FaceSet] = ()
    node_sets: Mapping[str, Indices] = field(default_factory=dict)
    tagged: bool = False
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    axisymmetric: bool = False

    @property
    def dimension(self) -> int:
        """That of the cells, which are the elements of the highest dimension."""
        return max((block.shape.dimension for block in self.blocks if len(block)), default=0)

    def element_dimensions(self) -> Indices:
        """The dimension of each element."""
        return _element_dimensions(self.blocks)


def _element_dimensions(blocks: Sequence[Elements]) -> Indices:
    dimensions = np.array([block.shape.dimension for block in blocks], dtype=np.int8)
    return np.repeat(dimensions, [len(block) for block in blocks])


def first_numbers(blocks: Sequence[Elements]) -> Indices:
    """The number of each block's first element, followed by the count of all elements."""
    return np.cumsum([0, *map(len, blocks)])


def groups_of_tags(
    blocks: Sequence[Elements], tags: Sequence[Indices], names: Mapping[tuple[int, int], str]
) -> list[Group]:
    """A group for each dimension and tag, in ascending order.

    Args:
        blocks: The elements.
        tags: For each block, a tag or UNTAGGED for each element.
        names: By (dimension, tag). A tag without a name goes by its number.

    Raises:
        InputError: One group's name is the number of another, which has no name.
    """
    dimensions = _element_dimensions(blocks)
    all_tags = np.concatenate([np.empty(0, dtype=np.int64), *tags])
    groups = []
    for dimension in np.unique(dimensions).tolist():
        given = {tag: name for (dim, tag), name in names.items() if dim == dimension}
        elements = np.flatnonzero((dimensions == dimension) & (all_tags != UNTAGGED))
        elements = elements[np.argsort(all_tags[elements], kind="stable")]
        present, starts = np.unique(all_tags[elements], return_index=True)
        for tag, members in zip(present.tolist(), np.split(elements, starts)[1:], strict=True):
            if tag not in given and str(tag) in given.values():
                raise InputError(
                    f"has a group named '{tag}' and another with tag {tag}. Rename it."
                )
            groups.append(Group(given.get(tag, str(tag)), members, tag, RegionOdds.ASSIGNED))
    return groups


def faces_of(
    blocks: Sequence[Elements], members: Indices, faces: Callable[[int], Iterable[Face]]
) -> list[Elements]:
    """Faces of the elements whose numbers are `members`.

    Args:
        blocks: All elements of the mesh.
        members: Element numbers.
        faces: Given the position of a block, which faces to take of each element in it.
    """
    firsts = first_numbers(blocks)
    if ((members < 0) | (members >= firsts[-1])).any():
        raise damaged("a surface refers to an element that does not exist")
    block_of_member = np.searchsorted(firsts, members, side="right") - 1
    found = []
    for index in np.unique(block_of_member).tolist():
        nodes = blocks[index].nodes[members[block_of_member == index] - firsts[index]]
        found += [Elements(FACE_SHAPES[len(face)], nodes[:, face]) for face in faces(index)]
    return found


class Numbering:
    """Turns the numbers that a file gives its nodes or elements into positions.

    Args:
        labels: The number of the item at each position.
        kind: "node" or "element", for errors.

    Raises:
        InputError: A number is used twice.
    """

    def __init__(self, labels: Indices, kind: str) -> None:
        self._kind = kind
        self._known, self._positions = np.unique(labels, return_index=True)
        if len(self._known) < len(labels):
            raise damaged(f"two {kind}s have the same number")

    def positions(self, labels: Indices) -> Indices:
        """The position of each label, in the same shape. Raises InputError if one is unknown."""
        found = self.known_positions(labels.ravel())
        if len(found) < labels.size:
            raise damaged(f"an element refers to a {self._kind} that does not exist")
        return found.reshape(labels.shape)

    def known_positions(self, labels: Indices) -> Indices:
        """The positions of those labels that are known."""
        places = np.searchsorted(self._known, labels)
        in_range = places < len(self._known)
        places, labels = places[in_range], labels[in_range]
        return self._positions[places[self._known[places] == labels]]


def like_records(numbers: Indices, length: int, header: slice) -> Indices:
    """The leading records of `length` numbers that have the first one's header, as rows."""
    count = min(len(numbers) // length, _RECORDS_AT_ONCE) if length > 0 else 0
    if not count:
        raise damaged("its list of elements ends early")
    rows = numbers[: count * length].reshape(count, length)
    differs = (rows[:, header] != rows[0, header]).any(axis=1)
    return rows[: differs.argmax()] if differs.any() else rows


def decoded(content: bytes) -> str:
    """Text in UTF-8, or else in the encoding of Western Windows."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def padded_name(characters: bytes) -> str:
    """A name in a field of fixed width, which ends at the first NUL."""
    return decoded(characters.partition(b"\0")[0]).strip()


def ignored_ties(what: str) -> str:
    """The warning for a file that ties nodes together by `what`."""
    return (
        f"The mesh file ties nodes together by {what}, which is ignored: heat passes only between "
        "cells that share nodes, and faces without a condition are insulated."
    )


def skipped_elements(kinds: Iterable[str]) -> str:
    """The warning for elements whose types are not read."""
    return f"The mesh file's elements of type {listed(sorted(kinds))} are left out of the model."


def damaged(reason: str) -> InputError:
    """The error for a file that breaks the rules of its format."""
    return InputError(f"is truncated or damaged: {reason}. Export it again.")


def unsupported(kind: str) -> InputError:
    """The error for a type of element that cannot be cut into simplices."""
    return InputError(
        f"has {kind} elements, which cannot be read. Mesh the part with lines, triangles, "
        "quadrilaterals, tetrahedra, pyramids, prisms or hexahedra."
    )

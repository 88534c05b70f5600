"""Cuts quadrilaterals, pyramids, prisms and hexahedra into simplices, adding no node.

In space, every quadrilateral face is cut along the diagonal through its lowest-numbered corner, and
every solid into the cones from its own lowest-numbered corner to the triangles of its faces. Two
cells see the same numbers on the face between them, so they cut it alike. This is known as the
pulling triangulation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.heat.formats.shapes import QUADRILATERAL, SHAPES, Shape
from goalbayes.heat.formats.stored import Elements, first_numbers

_HALVES = [[0, 1, 2], [0, 2, 3]]  # of a quadrilateral, cut from its first corner to its third
_ANGLE_TIE = 1e-6  # in radians, so that rounding does not choose the diagonal of a rectangle


@dataclass(frozen=True, eq=False)
class Simplices:
    """Simplices of one dimension.

    Attributes:
        nodes: Shape (simplices, dimension + 1).
        parents: The number of the element that each is a piece of.
    """

    nodes: Indices
    parents: Indices


def split(blocks: Sequence[Elements], dimension: int, plane: Array | None = None) -> Simplices:
    """Cut the elements of one dimension into simplices.

    An element that repeats corners, such as a prism written as a hexahedron, gives only its pieces
    that have a size.

    Args:
        blocks: The elements, numbered through the blocks from 0.
        dimension: That of the elements to take.
        plane: For the cells of a 2-D mesh, the coordinates of its nodes, of shape (nodes, 2).
            Quadrilaterals need not then match anything, and are cut along the better diagonal.
    """
    firsts = first_numbers(blocks)
    nodes: list[Indices] = [np.empty((0, dimension + 1), dtype=np.int64)]
    parents = [np.empty(0, dtype=np.int64)]
    for shape in SHAPES:
        chosen = [index for index, block in enumerate(blocks) if block.shape is shape]
        if shape.dimension != dimension or not chosen:
            continue
        corners = np.concatenate([blocks[index].corners for index in chosen])
        numbers = np.concatenate([np.arange(firsts[i], firsts[i + 1]) for i in chosen])
        if shape.is_simplex:
            nodes.append(corners)
            parents.append(numbers)
            continue
        for pieces in _pieces(shape, corners, plane):
            kept = _all_distinct(pieces)
            nodes.append(pieces[kept])
            parents.append(numbers[kept])
    return Simplices(np.concatenate(nodes), np.concatenate(parents))


def _pieces(shape: Shape, corners: Indices, plane: Array | None) -> list[Indices]:
    """Arrays of one simplex for each element. Those that repeat a node are to be dropped."""
    if shape is QUADRILATERAL:
        return _halves(corners, plane)
    apexes = corners.min(axis=1, keepdims=True)
    triangles = []
    for face in shape.faces:
        triangles += _halves(corners[:, face]) if len(face) == 4 else [corners[:, face]]
    # The triangles of a face around the apex all hold it, so their cones repeat a node.
    return [np.hstack([apexes, triangle]) for triangle in triangles]


def _halves(quadrilaterals: Indices, plane: Array | None = None) -> list[Indices]:
    """The two triangles of each quadrilateral."""
    from_second = quadrilaterals.argmin(axis=1) % 2 == 1
    if plane is not None:
        # Delaunay's rule: cut through the opposite corners whose angles sum to more than π.
        angles = _inner_angles(plane[quadrilaterals])
        excess = angles[:, 1] + angles[:, 3] - np.pi
        decided = (abs(excess) > _ANGLE_TIE) & _all_distinct(quadrilaterals)
        from_second = np.where(decided, excess > 0, from_second)
    turned = np.where(from_second[:, None], np.roll(quadrilaterals, -1, axis=1), quadrilaterals)
    return [turned[:, half] for half in _HALVES]


def _inner_angles(polygons: Array) -> Array:
    """For corners of shape (polygons, corners, 2). The angle at a dent exceeds π."""
    outgoing = np.roll(polygons, -1, axis=1) - polygons
    incoming = np.roll(outgoing, 1, axis=1)
    cross = incoming[..., 0] * outgoing[..., 1] - incoming[..., 1] * outgoing[..., 0]
    turns = np.arctan2(cross, (incoming * outgoing).sum(axis=2))
    anticlockwise = np.sign(turns.sum(axis=1, keepdims=True))
    return np.pi - anticlockwise * turns


def _all_distinct(rows: Indices) -> Mask:
    return (np.diff(np.sort(rows, axis=1), axis=1) != 0).all(axis=1)

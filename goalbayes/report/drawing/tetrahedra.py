"""Triangles that show a tetrahedral mesh: its skin, and its cut with a plane."""

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Array, Indices
from goalbayes.streams import FixedStream

_ON_PLANE = 1e-7  # of the extent: a mesher's faces are flat only to round-off
_OPPOSITE_FACES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])

# With a cell's corners sorted so that those below the plane come first: the edges that carry the
# vertices of each triangle of the cut, by the number of corners below.
_CUTS = (
    (1, [[0, 1], [0, 2], [0, 3]]),
    (2, [[0, 2], [0, 3], [1, 3]]),
    (2, [[0, 2], [1, 3], [1, 2]]),
    (3, [[0, 3], [1, 3], [2, 3]]),
)


def node_keys(count: int) -> NDArray[np.uint64]:
    """Random 64-bit numbers. Their sum over a face's nodes is a hash of the face, in any order."""
    return np.random.default_rng(FixedStream.FACE_KEYS).integers(0, 2**64, count, dtype=np.uint64)


def skin(points: Array, cells: Indices) -> tuple[Indices, Indices, Array]:
    """The faces (f, 3) that belong to one cell only, these cells (f,) and unit outward normals."""
    keys = node_keys(len(points))[cells]
    # The sum of a cell's four keys, less that of one corner, is the hash of the opposite face.
    hashes = keys.sum(axis=1, keepdims=True) - keys
    _, first_seen, counts = np.unique(hashes, return_index=True, return_counts=True)
    owners, opposite = np.divmod(first_seen[counts == 1], 4)
    faces = cells[owners[:, None], _OPPOSITE_FACES[opposite]]
    first, second, third = points[faces.T]
    normals = np.cross(second - first, third - first)
    inward = np.einsum("ij,ij->i", normals, points[cells[owners, opposite]] - first) > 0
    normals[inward] *= -1
    return faces, owners, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def cut(points: Array, cells: Indices, normal: int, node: int) -> tuple[Indices, Array, Indices]:
    """The triangles in which a plane meets the cells, by marching tetrahedra.

    The plane passes through `node`, across the axis `normal`. Each vertex is a mixture of the two
    ends of an edge. Returns these ends (t, 3, 2), their weights (t, 3, 2) and the cells (t,).
    """
    distance = points[:, normal] - points[node, normal]
    distance[np.abs(distance) < _ON_PLANE * np.ptp(distance)] = 0.0
    # A node on an outer face is in the cut only if the plane leans into the solid.
    neighbours = cells[(cells == node).any(axis=1)]
    is_above = (distance > 0 if distance[neighbours].max() > 0 else distance >= 0)[cells]
    crossed = np.flatnonzero(is_above.any(axis=1) & ~is_above.all(axis=1))
    corners = np.take_along_axis(cells[crossed], is_above[crossed].argsort(axis=1), axis=1)
    below = 4 - is_above[crossed].sum(axis=1)
    ends = np.concatenate([corners[below == count][:, edges] for count, edges in _CUTS])
    owners = np.concatenate([crossed[below == count] for count, _ in _CUTS])
    reach = np.abs(distance[ends])
    return ends, reach[..., ::-1] / reach.sum(axis=2, keepdims=True), owners

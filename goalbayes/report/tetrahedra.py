"""Triangles that show a tetrahedral mesh: its skin, and its cut with a plane."""

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Array, Indices, Mask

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
    """Random 64-bit numbers. Their sum over a face's nodes names the face, in any order."""
    return np.random.default_rng(0).integers(0, 2**64, count, dtype=np.uint64)


def skin(points: Array, cells: Indices) -> tuple[Indices, Indices, Array]:
    """The faces (f, 3) that belong to one cell only, these cells (f,) and unit outward normals."""
    keys = node_keys(len(points))[cells]
    np.subtract(np.einsum("ij->i", keys)[:, None], keys, out=keys)
    ordered = np.sort(keys, axis=None)
    changes = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])
    single = ordered[changes[:-1] & changes[1:]]
    del ordered

    # A table on 21 of the bits rules out nearly all inner faces before any search.
    bits = np.uint64(2**21 - 1)
    table = np.zeros(2**21, dtype=bool)
    table[single & bits] = True
    likely = np.flatnonzero(table[(keys & bits).view(np.int64)])
    wanted = keys.ravel()[likely]
    found = single[np.searchsorted(single, wanted).clip(max=len(single) - 1)] == wanted
    owners, opposite = np.divmod(likely[found], 4)

    faces = cells[owners[:, None], _OPPOSITE_FACES[opposite]]
    first, second, third = points[faces.T]
    normals = np.cross(second - first, third - first)
    inward = np.einsum("ij,ij->i", normals, points[cells[owners, opposite]] - first) > 0
    normals[inward] *= -1
    return faces, owners, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def cut(cells: Indices, distance: Array, above: Mask) -> tuple[Indices, Array, Indices]:
    """The triangles in which a plane meets the cells.

    `distance` (n,) is each node's signed distance from the plane; `above` (n,) settles the side of
    the nodes that lie on it. Each vertex is a mixture of the two ends of an edge. Returns these
    ends (t, 3, 2), their weights (t, 3, 2) and the cells (t,).
    """
    sides = above[cells]
    packed = np.ascontiguousarray(sides).view(np.uint32)[:, 0]
    crossed = np.flatnonzero((packed != 0) & (packed != 0x01010101))
    corners = np.take_along_axis(cells[crossed], sides[crossed].argsort(axis=1), axis=1)
    below = 4 - sides[crossed].sum(axis=1)
    ends = np.concatenate([corners[below == count][:, edges] for count, edges in _CUTS])
    owners = np.concatenate([crossed[below == count] for count, _ in _CUTS])
    reach = np.abs(distance[ends])
    return ends, reach[..., ::-1] / reach.sum(axis=2, keepdims=True), owners

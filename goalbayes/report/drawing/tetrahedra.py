"""Triangles that show a tetrahedral mesh: its skin, and its cut with a plane."""

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Array, Indices, Mask

_KEY_SEED = 0  # any fixed one: faces and facets must get the same keys in separate calls
_TABLE_BITS = 21  # 2 MB, which stays in the processor's cache
_ALL_ABOVE = 0x01010101  # four bytes that are True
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
    return np.random.default_rng(_KEY_SEED).integers(0, 2**64, count, dtype=np.uint64)


def _lone_faces(node_count: int, cells: Indices) -> tuple[Indices, Indices]:
    """For each face that belongs to one cell only, that cell and the corner opposite the face."""
    hashes = node_keys(node_count)[cells]
    # The sum of a cell's four keys, less that of one corner, is the hash of the opposite face.
    np.subtract(np.einsum("ij->i", hashes)[:, None], hashes, out=hashes)
    ordered = np.sort(hashes, axis=None)
    changes = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])
    lone = ordered[changes[:-1] & changes[1:]]
    del ordered

    # A table of the hashes' last bits rules out nearly all inner faces before any search.
    last_bits = np.uint64(2**_TABLE_BITS - 1)
    table = np.zeros(2**_TABLE_BITS, dtype=bool)
    table[lone & last_bits] = True
    likely = np.flatnonzero(table[(hashes & last_bits).view(np.int64)])
    wanted = hashes.ravel()[likely]
    is_lone = lone[np.searchsorted(lone, wanted).clip(max=len(lone) - 1)] == wanted
    return np.divmod(likely[is_lone], 4)


def skin(points: Array, cells: Indices) -> tuple[Indices, Indices, Array]:
    """The faces (f, 3) that belong to one cell only, these cells (f,) and unit outward normals."""
    owners, opposite = _lone_faces(len(points), cells)
    faces = cells[owners[:, None], _OPPOSITE_FACES[opposite]]
    first, second, third = points[faces.T]
    normals = np.cross(second - first, third - first)
    inward = np.einsum("ij,ij->i", normals, points[cells[owners, opposite]] - first) > 0
    normals[inward] *= -1
    return faces, owners, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def cut(cells: Indices, distance: Array, above: Mask) -> tuple[Indices, Array, Indices]:
    """The triangles in which a plane meets the cells, by marching tetrahedra.

    `distance` (n,) is each node's signed distance from the plane; `above` (n,) settles the side of
    the nodes that lie on it. Each vertex is a mixture of the two ends of an edge. Returns these
    ends (t, 3, 2), their weights (t, 3, 2) and the cells (t,).
    """
    sides = above[cells]
    # A cell's four booleans as one word are compared much faster than along an axis.
    packed = np.ascontiguousarray(sides).view(np.uint32)[:, 0]
    crossed = np.flatnonzero((packed != 0) & (packed != _ALL_ABOVE))
    corners = np.take_along_axis(cells[crossed], sides[crossed].argsort(axis=1), axis=1)
    below = 4 - sides[crossed].sum(axis=1)
    ends = np.concatenate([corners[below == count][:, edges] for count, edges in _CUTS])
    owners = np.concatenate([crossed[below == count] for count, _ in _CUTS])
    reach = np.abs(distance[ends])
    return ends, reach[..., ::-1] / reach.sum(axis=2, keepdims=True), owners

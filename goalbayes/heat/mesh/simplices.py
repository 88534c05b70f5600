"""Points, segments, triangles and tetrahedra in bulk. `corners` is (simplices, vertices, axes)."""

from itertools import combinations, permutations
from math import factorial

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.fem.clipping import AXES

CELL_NAMES = ("point", "interval", "triangle", "tetrahedron")


def cut_grid(grid: Indices) -> Indices:
    """Cut every box of a grid of node numbers into simplices around its rising diagonal.

    This is Kuhn's triangulation: each simplex is a path from a box's lowest corner to its highest,
    one axis at a time. Cutting a face of the grid gives the facets of these very simplices.

    Args:
        grid: The node numbers, with an axis for each dimension.

    Returns:
        Node numbers, of shape (boxes * dimension!, dimension + 1).
    """
    boxes = tuple(count - 1 for count in grid.shape)
    simplices = np.empty((*boxes, factorial(grid.ndim), grid.ndim + 1), dtype=grid.dtype)
    for index, path in enumerate(permutations(reversed(range(grid.ndim)))):
        for steps in range(grid.ndim + 1):
            corner = [
                slice(1, None) if axis in path[:steps] else slice(-1) for axis in range(grid.ndim)
            ]
            simplices[..., index, steps] = grid[tuple(corner)]
    return simplices.reshape(-1, grid.ndim + 1)


def edge_lengths(corners: Array) -> Array:
    """The length of every edge, of shape (edges of a simplex, simplices)."""
    pairs = combinations(range(corners.shape[1]), 2)
    edges = (corners[:, end] - corners[:, start] for start, end in pairs)
    return np.sqrt([np.einsum("ij,ij->i", edge, edge) for edge in edges])


def measures(corners: Array) -> Array:
    """The length, area or volume of each simplex, of shape (simplices,). A point measures 1."""
    edges = corners[:, 1:] - corners[:, :1]
    _, dimension, axes = edges.shape
    # Cauchy-Binet: unlike the Gram determinant, this keeps its digits on thin simplices.
    minors = [np.linalg.det(edges[:, :, kept]) for kept in combinations(range(axes), dimension)]
    return np.linalg.norm(minors, axis=0) / factorial(dimension)


def barycentric(corners: Array, points: Array) -> Array:
    """The barycentric coordinates of each point in its own cell.

    Args:
        corners: A cell for each point, of shape (points, dimension + 1, dimension).
        points: Shape (points, dimension).

    Returns:
        Shape (points, dimension + 1). All of a row are positive if the point is inside.
    """
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    later = np.linalg.solve(edges, (points - corners[:, 0])[:, :, None])[:, :, 0]
    return np.column_stack([1 - later.sum(axis=1), later])


def number_rows(rows: Indices) -> tuple[Indices, Indices]:
    """Number the distinct rows of a table in sorted order, faster than `np.unique(axis=0)` does.

    Returns:
        The number of each row, and for each number the first row that has it.
    """
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(new) - 1
    return numbers, order[new]


def format_point(point: Array) -> str:
    """Coordinates as text, such as "(0.5, 2)"."""
    return "(" + ", ".join(f"{value:.9g}" for value in point) + ")"


def format_box(bounds: Array) -> str:
    """Bounds of shape (dimension, 2) as text, such as "x from 0 to 1, y from 0 to 2"."""
    ranges = zip(AXES, bounds, strict=False)
    return ", ".join(f"{axis} from {low:.9g} to {high:.9g}" for axis, (low, high) in ranges)

"""Points, segments, triangles and tetrahedra in bulk. `corners` is (simplices, vertices, axes)."""

from itertools import combinations, permutations
from math import factorial

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.clipping import AXES

CELL_NAMES = ("point", "interval", "triangle", "tetrahedron")


def cut_grid(grid: Indices) -> Indices:
    """Cut every box of a grid of node numbers into simplices around its rising diagonal.

    This is Kuhn's rule: cutting a face of the grid gives the facets of these very simplices.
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
    """Shape (edges of a simplex, simplices)."""
    pairs = combinations(range(corners.shape[1]), 2)
    edges = (corners[:, end] - corners[:, start] for start, end in pairs)
    return np.sqrt([np.einsum("ij,ij->i", edge, edge) for edge in edges])


def measures(corners: Array) -> Array:
    """Lengths, areas or volumes. A point measures 1."""
    edges = corners[:, 1:] - corners[:, :1]
    _, dimension, axes = edges.shape
    # Cauchy-Binet: unlike the Gram determinant, this keeps its digits on thin simplices.
    minors = [np.linalg.det(edges[:, :, kept]) for kept in combinations(range(axes), dimension)]
    return np.linalg.norm(minors, axis=0) / factorial(dimension)


def barycentric(corners: Array, points: Array) -> Array:
    """The coordinates of each point in its own cell, shape (points, vertices)."""
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    later = np.linalg.solve(edges, (points - corners[:, 0])[:, :, None])[:, :, 0]
    return np.column_stack([1 - later.sum(axis=1), later])


def number_rows(rows: Indices) -> tuple[Indices, Indices]:
    """Each row's rank among the distinct rows, and where each distinct row first occurs."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(new) - 1
    return numbers, order[new]


def format_point(point: Array) -> str:
    return "(" + ", ".join(f"{value:.9g}" for value in point) + ")"


def format_box(bounds: Array) -> str:
    ranges = zip(AXES, bounds, strict=False)
    return ", ".join(f"{axis} from {low:.9g} to {high:.9g}" for axis, (low, high) in ranges)

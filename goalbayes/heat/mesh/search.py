"""Find the cells that hold given points, with tolerances relative to each cell."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.simplices import barycentric

TOLERANCE = 1e-6  # how far a point may lie outside a cell, as a fraction of the cell's height
_BRANCHES = 16  # of each box of the tree; a wide, shallow tree suits NumPy
_CELLS_AT_ONCE = 2**14  # bounds the memory for building; a multiple of _BRANCHES
_POINTS_AT_ONCE = 512  # bounds the memory for searching
_POINTS_PER_LEAF = 4  # within a leaf of the k-d tree, the order is arbitrary


def nearby_order(points: Array) -> Indices:
    """An order in which every run of points is compact: that of a k-d tree's leaves.

    Args:
        points: Shape (count, dimension).

    Returns:
        A permutation of their positions.
    """
    from scipy.spatial import KDTree  # slow to import, and layered meshes do without it

    return KDTree(points, leafsize=_POINTS_PER_LEAF).indices


@dataclass(frozen=True, eq=False)
class Hits:
    """Pairs of a point and a cell that holds it. A point may be in several pairs, or in none.

    Attributes:
        points: Positions among the points that were asked for, of shape (pairs,).
        cells: Positions among the cells, of shape (pairs,).
        weights: The barycentric coordinates, of shape (pairs, vertices).
    """

    points: Indices
    cells: Indices
    weights: Array


class CellSearch:
    """A bounding volume hierarchy over runs of cells. It is quick if the runs are compact.

    Args:
        points: The nodes, of shape (nodes, dimension).
        cells: Positions in `points`, of shape (cells, dimension + 1).
    """

    def __init__(self, points: Array, cells: Indices) -> None:
        self._points, self._cells = points, cells
        # From the root down, the lower and upper corners of the boxes: (boxes, dimension) each.
        self._levels: list[tuple[Array, Array]] = []
        if len(cells):
            low, high = self._leaves()
            self._levels.append((low, high))
            while len(low) > _BRANCHES:
                starts = np.arange(0, len(low), _BRANCHES)
                low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
                self._levels.insert(0, (low, high))

    def _leaves(self) -> tuple[Array, Array]:
        """The corners of a box around each run of _BRANCHES cells, widened by the tolerance."""
        lows, highs = [], []
        for start in range(0, len(self._cells), _CELLS_AT_ONCE):
            nodes = self._cells[start : start + _CELLS_AT_ONCE].ravel()
            runs = np.arange(0, len(nodes), _BRANCHES * self._cells.shape[1])
            corners = self._points.take(nodes, axis=0)
            lows.append(np.minimum.reduceat(corners, runs))
            highs.append(np.maximum.reduceat(corners, runs))
        low, high = np.concatenate(lows), np.concatenate(highs)
        margin = self._cells.shape[1] * TOLERANCE * (high - low)
        return low - margin, high + margin

    def find(self, targets: Array) -> Hits:
        """Every cell that holds one of `targets`, which has shape (count, dimension)."""
        batches = np.array_split(np.arange(len(targets)), len(targets) // _POINTS_AT_ONCE + 1)
        found = [self._find(targets, batch) for batch in batches]
        return Hits(*(np.concatenate(column) for column in zip(*found, strict=True)))

    def _find(self, targets: Array, which: Indices) -> tuple[Indices, Indices, Array]:
        """Walk down the tree with the targets `which`, keeping each with the boxes it is in."""
        boxes: Indices = np.zeros_like(which)
        for low, high in self._levels:
            which, boxes = _descend(which, boxes, len(low))
            at = targets[which]
            inside = ((low[boxes] <= at) & (at <= high[boxes])).all(axis=1)
            which, boxes = which[inside], boxes[inside]
        which, cells = _descend(which, boxes, len(self._cells))
        weights = barycentric(self._points[self._cells[cells]], targets[which])
        inside = (weights >= -TOLERANCE).all(axis=1)
        return which[inside], cells[inside], weights[inside]


def _descend(which: Indices, parents: Indices, count: int) -> tuple[Indices, Indices]:
    """Pair each point with all children of its box, on a level that has `count` entries."""
    children = (parents[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
    exists = children < count
    return np.repeat(which, _BRANCHES)[exists], children[exists]

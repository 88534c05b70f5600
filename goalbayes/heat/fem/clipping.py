"""The part of a point, a segment, a triangle or a tetrahedron that lies inside a box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.errors import InputError, Key

type Within = Mapping[str, Sequence[float] | None]  # such as {"x": (low, high)}

AXES = ("x", "y", "z")

# A point is on a wall if it misses it by less than these shares of the mesh's extent (for the
# rounding of sums of sizes) and of its distance from the origin (for that of coordinates).
_EXTENT_ROUNDING = 1e-11
_COORDINATE_ROUNDING = 1e-14


@dataclass(frozen=True)
class _Wall:
    axis: int
    position: float
    inward: int  # 1 if the box lies above the wall, -1 if below
    tolerance: float

    def depth(self, points: Array) -> Array:
        """The distance to the wall, negative outside the box and exactly 0 on the wall."""
        depth = self.inward * (points[..., self.axis] - self.position)
        return np.where(np.abs(depth) <= self.tolerance, 0.0, depth)


@dataclass(frozen=True, eq=False)
class Clipped:
    """What a box leaves of some simplices.

    Attributes:
        whole: The simplices that lie in the box, shape (whole, corners).
        parents: For each piece that was cut out of a simplex, that simplex: (pieces, corners).
        pieces: The corners of each piece, as rows of barycentric coordinates in its parent, with
            shape (pieces, corners, corners).
    """

    whole: Indices
    parents: Indices
    pieces: Array


@dataclass(frozen=True)
class Walls:
    """A closed box with sides along the axes. Rounding does not move a point off its walls."""

    walls: tuple[_Wall, ...]

    @classmethod
    def of(cls, within: Within | None, bounds: Array, key: Key) -> "Walls":
        """The box with these ranges.

        Args:
            within: An axis without a range is unbounded, and None is all of space.
            bounds: Those of the mesh, shape (dimension, 2). They set the tolerance.
            key: Goes into errors.

        Raises:
            InputError: For an axis that the mesh lacks, or a range that runs backwards.
        """
        axes = AXES[: len(bounds)]
        walls = []
        for name, span in (within or {}).items():
            if span is None:
                continue
            if name not in axes:
                raise InputError(
                    f"`within` has a range for {name}, but this {len(axes)}-D mesh has only "
                    f"{', '.join(axes)}.",
                    key,
                )
            low, high = span
            if not low <= high:
                raise InputError(f"the range for {name} in `within` must be [low, high].", key)
            axis = axes.index(name)
            tolerance = _EXTENT_ROUNDING * np.ptp(bounds[axis])
            tolerance += _COORDINATE_ROUNDING * np.abs(bounds[axis]).max()
            if low > -np.inf:
                walls.append(_Wall(axis, low, 1, tolerance))
            if high < np.inf:
                walls.append(_Wall(axis, high, -1, tolerance))
        return cls(tuple(walls))

    def holds(self, points: Array) -> Mask:
        """Which of `points`, of shape (count, axes), lie in the box."""
        inside = np.ones(len(points), dtype=bool)
        for wall in self.walls:
            inside &= wall.depth(points) >= 0
        return inside

    def cropped(self, low: Array, high: Array) -> tuple[Array, Array]:
        """What is left of boxes, each by its lowest and highest corner, that lie beyond no wall."""
        low, high = low.copy(), high.copy()
        for wall in self.walls:
            outer, inner = (low, high) if wall.inward > 0 else (high, low)
            end = np.where(wall.depth(inner) > 0, wall.position, inner[:, wall.axis])
            outer[:, wall.axis] = np.where(wall.depth(outer) < 0, end, outer[:, wall.axis])
        return low, high

    def near(self, points: Array, simplices: Indices) -> Indices:
        """Those of `simplices`, which hold positions in `points`, that lie beyond no wall."""
        beyond = np.zeros(len(points), dtype=np.uint8)  # a bit for each wall
        for bit, wall in enumerate(self.walls):
            beyond[wall.depth(points) < 0] |= 1 << bit
        return simplices[reduce(np.bitwise_and, (beyond.take(at) for at in simplices.T)) == 0]

    def clip(self, points: Array, simplices: Indices) -> Clipped:
        """Cut `simplices` down to what lies in the box."""
        simplices = self.near(points, simplices)
        is_whole = self.holds(points)[simplices].all(axis=1)
        parents = simplices[~is_whole]
        pieces = np.tile(np.eye(simplices.shape[1]), (len(parents), 1, 1))
        for wall in self.walls:
            sources, pieces = cut_at_wall(pieces, wall.depth(pieces @ points[parents]))
            parents = parents[sources]
        return Clipped(simplices[is_whole], parents, pieces)


def cut_at_wall(pieces: Array, depths: Array) -> tuple[Indices, Array]:
    """The simplices that make up the part where depth ≥ 0, after the piece each comes from."""
    deepest_first = np.argsort(-depths, axis=1)
    depths = np.take_along_axis(depths, deepest_first, axis=1)
    pieces = np.take_along_axis(pieces, deepest_first[:, :, None], axis=1)
    corners = depths.shape[1]
    is_whole = depths[:, -1] >= 0
    corners_inside = (depths > 0).sum(axis=1)

    sources, kept = [np.flatnonzero(is_whole)], [pieces[is_whole]]
    for inside in range(1, corners):
        which = np.flatnonzero(~is_whole & (corners_inside == inside))
        table = _remaining_corners(pieces[which], depths[which], inside)
        for rows, columns in _staircases(inside, corners - inside + 1):
            sources.append(which)
            kept.append(table[:, rows, columns])
    return np.concatenate(sources), np.concatenate(kept)


def _remaining_corners(pieces: Array, depths: Array, inside: int) -> Array:
    """The corners of what remains of simplices whose first `inside` corners are inside a wall.

    They form a table, with shape (pieces, inside, 1 + outside, barycentric coordinates). Each row
    has an inner corner, and then the points where its edges to the outer corners meet the wall.
    """
    inner, outer = pieces[:, :inside, None], pieces[:, None, inside:]
    inner_depth, outer_depth = depths[:, :inside, None], depths[:, None, inside:]
    fraction = (inner_depth / (inner_depth - outer_depth))[..., None]
    return np.concatenate([inner, (1 - fraction) * inner + fraction * outer], axis=2)


@cache
def _staircases(rows: int, columns: int) -> list[tuple[Indices, Indices]]:
    """The row and column numbers along each path through a table that only steps down or right.

    What a wall leaves of a simplex is a product of two simplices, such as a prism. The paths
    through the table of its corners are the simplices of its staircase triangulation.
    """
    steps = np.arange(rows + columns - 1)
    paths = (np.cumsum(np.isin(steps, down)) for down in combinations(steps[1:], rows - 1))
    return [(row, steps - row) for row in paths]

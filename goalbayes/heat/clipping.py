"""The part of a point, a segment or a triangle that lies inside a box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError, Key

type Within = Mapping[str, Sequence[float] | None]  # such as {"x": (low, high)}

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class _Wall:
    axis: int
    position: float
    inward: int
    thickness: float

    def depth(self, points: Array) -> Array:
        """The distance to the wall, negative outside the box and exactly 0 on the wall."""
        depth = self.inward * (points[..., self.axis] - self.position)
        return np.where(np.abs(depth) <= self.thickness, 0.0, depth)


@dataclass(frozen=True)
class Box:
    """A closed box with sides along the axes. Rounding does not move a point off its walls."""

    walls: tuple[_Wall, ...]

    @classmethod
    def of(cls, within: Within | None, bounds: Array, key: Key) -> "Box":
        """`bounds`, of shape (dimension, 2), are those of the mesh and set the tolerance."""
        axes, walls = AXES[: len(bounds)], []
        for name, span in (within or {}).items():
            if span is None:
                continue
            if name not in axes:
                raise InputError(
                    f"`within` has a range for {name}, but this {len(axes)}-D mesh has only "
                    f"{', '.join(axes)}.",
                    key,
                )
            axis = axes.index(name)
            thickness = 1e-11 * np.ptp(bounds[axis]) + 1e-14 * np.abs(bounds[axis]).max()
            low, high = span
            if not low <= high:
                raise InputError(f"the range for {name} in `within` must be [low, high].", key)
            walls += [_Wall(axis, low, 1, thickness), _Wall(axis, high, -1, thickness)]
        return cls(tuple(wall for wall in walls if wall.inward * wall.position > -np.inf))

    def holds(self, points: Array) -> NDArray[np.bool_]:
        inside = np.ones(len(points), dtype=bool)
        for wall in self.walls:
            inside &= wall.depth(points) >= 0
        return inside

    def clip(self, corners: Array) -> tuple[Indices, Array]:
        """Cut facets, of shape (facets, vertices, axes), into simplices that lie in the box.

        Returns the facet of each piece, and the piece's corners in the barycentric coordinates of
        that facet, with shape (pieces, vertices, vertices).
        """
        count, vertices, _ = corners.shape
        parents: Indices = np.arange(count)
        pieces = np.tile(np.eye(vertices), (count, 1, 1))
        for wall in self.walls:
            sources, pieces = _cut(pieces, wall.depth(pieces @ corners[parents]))
            parents = parents[sources]
        return parents, pieces


def _cut(pieces: Array, depths: Array) -> tuple[Indices, Array]:
    """The simplices that make up the part where depth ≥ 0, and the piece each comes from."""
    order = np.argsort(-depths, axis=1)
    depths = np.take_along_axis(depths, order, axis=1)
    pieces = np.take_along_axis(pieces, order[:, :, None], axis=1)
    whole = depths[:, -1] >= 0
    inside = (depths > 0).sum(axis=1)

    def crossing(which: Indices, inner: int, outer: int) -> Array:
        fraction = depths[which, inner] / (depths[which, inner] - depths[which, outer])
        start = pieces[which, inner]
        return start + fraction[:, None] * (pieces[which, outer] - start)

    tips = np.flatnonzero(~whole & (inside == 1))
    ends = [crossing(tips, 0, outer) for outer in range(1, depths.shape[1])]
    sources = [np.flatnonzero(whole), tips]
    kept = [pieces[whole], np.stack([pieces[tips, 0], *ends], axis=1)]
    stumps = np.flatnonzero(~whole & (inside == 2))  # triangles that lose one corner
    if len(stumps):
        first, second = pieces[stumps, 0], pieces[stumps, 1]
        from_first, from_second = crossing(stumps, 0, 2), crossing(stumps, 1, 2)
        sources += [stumps, stumps]
        kept.append(np.stack([first, second, from_second], axis=1))
        kept.append(np.stack([first, from_second, from_first], axis=1))
    return np.concatenate(sources), np.concatenate(kept)

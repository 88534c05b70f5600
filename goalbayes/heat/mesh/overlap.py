"""Where the facets of two surfaces lie over each other, although they share no nodes."""

from dataclasses import dataclass, fields
from itertools import chain

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.heat.fem.clipping import cut_at_wall
from goalbayes.heat.mesh.simplices import barycentric

_LEAST_COSINE = 0.7  # facets at a larger angle to each other do not lie over each other
_SLIVER = 1e-9  # of both facets: a smaller piece is the rounding of an edge that they share


@dataclass(frozen=True, eq=False)
class Overlap:
    """Simplices that each lie in one facet of either surface, seen along the first one's normal.

    Attributes:
        first: For each piece, the position of its facet of the first surface.
        second: The same for the second surface.
        in_first: Its corners as barycentric coordinates in that facet, (pieces, corners, corners).
        in_second: The same for the second.
        gaps: The largest distance between the two facets over the piece.
    """

    first: Indices
    second: Indices
    in_first: Array
    in_second: Array
    gaps: Array

    @classmethod
    def of(
        cls, first: Array, second: Array, gaps: tuple[Array | float, Array | float]
    ) -> "Overlap":
        """The pieces that two surfaces have in common.

        Args:
            first: The corners of its facets, shape (facets, dimension, dimension).
            second: The same for the other.
            gaps: For each surface, how far from each facet the other may lie. The larger holds.
        """
        limits = [np.broadcast_to(g, len(f)) for g, f in zip(gaps, (first, second), strict=True)]
        ones, others = _near_pairs(first, second, limits)
        across = normals(first)[ones]
        is_flat = np.abs((across * normals(second)[others]).sum(axis=1)) > _LEAST_COSINE
        ones, others, across = ones[is_flat], others[is_flat], across[is_flat]

        # With one more corner, a unit along the normal, the last coordinate is the distance.
        corners = first.shape[1]
        frames = np.concatenate([first[ones], first[ones, :1] + across[:, None]], axis=1)
        seen = np.stack([barycentric(frames, second[others, at]) for at in range(corners)], axis=1)
        seen[..., 0] += seen[..., -1]
        pairs, pieces = np.arange(len(ones)), np.tile(np.eye(corners), (len(ones), 1, 1))
        for wall in range(corners):
            sources, pieces = cut_at_wall(pieces, (pieces @ seen[pairs])[..., wall])
            pairs = pairs[sources]
        seen = pieces @ seen[pairs]
        found = cls(
            ones[pairs], others[pairs], seen[..., :-1], pieces, np.abs(seen[..., -1]).max(axis=1)
        )
        limit = np.maximum(limits[0][found.first], limits[1][found.second])
        return found.where((np.maximum(*found.shares) > _SLIVER) & (found.gaps <= limit))

    @property
    def shares(self) -> tuple[Array, Array]:
        """The size of each piece over that of its facet, for either surface."""
        return np.abs(np.linalg.det(self.in_first)), np.abs(np.linalg.det(self.in_second))

    def where(self, kept: Mask) -> "Overlap":
        """Some of the pieces."""
        return Overlap(*(getattr(self, field.name)[kept] for field in fields(self)))


def normals(facets: Array) -> Array:
    """Of unit length and either sign, for corners of shape (facets, dimension, dimension)."""
    edges = facets[:, 1:] - facets[:, :1]
    minors = [
        (-1) ** axis * np.linalg.det(np.delete(edges, axis, 2)) for axis in range(edges.shape[2])
    ]
    return np.transpose(minors / np.linalg.norm(minors, axis=0))


def _near_pairs(first: Array, second: Array, gaps: list[Array]) -> tuple[Indices, Indices]:
    """The pairs of facets that may touch. Of any such pair, the larger facet finds the smaller."""
    from scipy.spatial import KDTree  # slow to import

    centres = first.mean(axis=1), second.mean(axis=1)
    codes = []
    for side, facets in enumerate((first, second)):
        radii = np.linalg.norm(facets - centres[side][:, None], axis=2).max(axis=1)
        near = KDTree(centres[1 - side]).query_ball_point(centres[side], 2 * radii + gaps[side])
        seekers = np.repeat(np.arange(len(facets)), [len(each) for each in near])
        found = np.fromiter(chain.from_iterable(near), dtype=np.int64)
        ones, others = (found, seekers) if side else (seekers, found)
        codes.append(ones * len(second) + others)
    return np.divmod(np.union1d(*codes), max(len(second), 1))

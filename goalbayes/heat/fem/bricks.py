"""Bilinear and trilinear elements on the boxes of a grid, which `mesh.refine: auto` takes.

They have the nodes of the simplices that the boxes are cut into. But on thin layers they have half
the error, which simplices need three times the nodes for. A shape function is a product of hat
functions, one along each axis, so every integral is a Kronecker product of 2 × 2 matrices.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices
from goalbayes.heat.fem.clipping import Walls
from goalbayes.heat.fem.geometry import radial_weight
from goalbayes.heat.mesh.domain import Domain

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # exact for two hat functions and a radius
_SLOPES = np.array([[1.0, -1.0], [-1.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Bricks:
    """Boxes of this rank, or faces of boxes. Results are over the nodes of its share.

    Attributes:
        nodes: The corners, shape (bricks, 2 ** dimension), with the last axis running fastest.
            Along the flat axis of a face, the upper ones have no weight.
        simplices: For each, the position of one of the simplices that it is cut into.
        sizes: Along each axis, (bricks, dimension).
        masses: Along each axis, ∫ of the products of the two hats: (bricks, dimension, 2, 2).
        node_count: Of the share.
    """

    nodes: Indices
    simplices: Indices
    sizes: Array
    masses: Array
    node_count: int

    @classmethod
    def of(cls, domain: Domain, simplices: Indices, walls: Walls | None = None) -> "Bricks":
        """Those that consist of `simplices`, as far as they lie within `walls`."""
        points, dimension = domain.share.points, domain.dimension
        corners = [points.take(at, axis=0) for at in simplices.T]
        low = reduce(np.minimum, corners)
        places = np.column_stack([(at > low) @ 2 ** np.arange(dimension)[::-1] for at in corners])
        # Every simplex has the lowest and the highest corner of its brick.
        first, last = (
            np.choose(pick(places, axis=1), simplices.T) for pick in (np.argmin, np.argmax)
        )
        _, ones, bricks = np.unique(first * np.int64(len(points)) + last, True, True)
        nodes = np.repeat(first[ones, None], 2**dimension, axis=1)
        nodes[bricks[:, None], places] = simplices
        low, high = low[ones], points[last[ones]]

        start, end = walls.cropped(low, high) if walls else (low, high)
        is_flat = (high == low)[..., None]
        at = start[..., None] + _GAUSS * (end - start)[..., None]
        weights = np.where(is_flat, 1.0, (end - start)[..., None]) * np.full(2, 0.5)
        weights[:, 0] *= radial_weight(at.swapaxes(0, 1), domain.geometry.radial_power)
        upper = (at - low[..., None]) / np.where(is_flat, 1.0, (high - low)[..., None])
        hats = np.stack([1 - upper, upper], axis=2)
        masses = np.einsum("baiq,bajq,baq->baij", hats, hats, weights)
        return cls(nodes, ones, high - low, masses, len(points))

    def load(self, factors: Array | float) -> Array:
        """∫ c φᵢ, with a factor c for each brick."""
        loads = _product(self.masses.sum(axis=3, keepdims=True))[..., 0] * np.reshape(
            factors, (-1, 1)
        )
        return np.bincount(self.nodes.ravel(), loads.ravel(), self.node_count).astype(float)

    def mass(self, factors: Array | float) -> csr_array:
        """∫ c φᵢ φⱼ."""
        return self._matrix(_product(self.masses) * np.reshape(factors, (-1, 1, 1)))

    def stiffness(self, factors: Array) -> csr_array:
        """∫ Σₐ cₐ ∂ₐφᵢ ∂ₐφⱼ over whole boxes, with `factors` of shape (bricks, dimension)."""
        blocks = []
        for axis, size in enumerate(self.sizes.T):
            parts = self.masses.copy()
            conductance = factors[:, axis] * parts[:, axis].sum(axis=(1, 2)) / size**2
            parts[:, axis] = conductance[:, None, None] * _SLOPES
            blocks.append(_product(parts))
        return self._matrix(reduce(np.add, blocks))

    def _matrix(self, blocks: Array) -> csr_array:
        rows, columns = np.broadcast_arrays(self.nodes[:, :, None], self.nodes[:, None])
        shape = self.node_count, self.node_count
        return csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


def _product(parts: Array) -> Array:
    """The Kronecker product over the axes, of `parts` with shape (bricks, axes, rows, columns)."""

    def kronecker(left: Array, right: Array) -> Array:
        rows, columns = np.multiply(left.shape[1:], right.shape[1:])
        return (left[:, :, None, :, None] * right[:, None, :, None]).reshape(-1, rows, columns)

    return reduce(kronecker, parts.swapaxes(0, 1))

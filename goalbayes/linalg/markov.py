"""The square root S = L⁻¹ C^½ of a Markov field, with L sparse and C diagonal."""

from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.bases import new_directions, outside, row_tiles
from goalbayes.linalg.comm import total
from goalbayes.linalg.layout import BLOCK, Layout
from goalbayes.linalg.operators import Operator, Selection, diagonal
from goalbayes.linalg.row_space import RowSpace, Split
from goalbayes.linalg.solvers import Solvers
from goalbayes.linalg.sparse import product, submatrix, symmetric


class MarkovRoot(Operator):
    def __init__(self, matrix: csr_array, weights: Array, solvers: Solvers) -> None:
        self.matrix, self.weights, self.solvers = matrix, weights, solvers
        self._solver = solver = solvers.factor(matrix, "prior")
        root = np.sqrt(weights)[:, None]

        def transpose(block: Array) -> Array:
            solved = solver.solve(block.copy())
            solved *= root
            return solved

        layout = solvers.layout
        super().__init__(layout, layout, lambda block: solver.solve(root * block), transpose)

    def inverse(self) -> Operator:
        """S⁻¹ = C^-½ L."""
        return diagonal(1 / np.sqrt(self.weights), self.rows) @ symmetric(self.matrix, self.rows)

    @cached_property
    def variances(self) -> Array | None:
        """diag(S Sᵀ) on this rank's nodes, if the solver can give it cheaply."""
        return self._solver.sandwich_diagonal(self.weights)

    def known_row_space(self, goal: Operator) -> RowSpace | None:
        same_nodes = goal.columns.counts == self.rows.counts
        return RegionRowSpace(self, goal) if isinstance(goal, Selection) and same_nodes else None


class RegionRowSpace(RowSpace):
    """Π for a goal that picks nodes, from second-order solves alone.

    The row space is {C^½ u : L u = 0 outside the region}. Such a u is free on the region's inner
    nodes, and outside it is the extension of its values on the rim. So Π keeps the inner nodes as
    they are, and projects the rest onto the range of the extension J. JᵀJ ⪰ I has a condition
    number of about correlation length / cell size, where the precision's is its fourth power.
    """

    def __init__(self, root: MarkovRoot, goal: Selection) -> None:
        self.operator, self.dimension = goal @ root, goal.rows.size
        self._root, self._goal, self._layout = root, goal, root.rows
        links = submatrix(root.matrix, goal.mask, ~goal.mask, self._layout)
        self._rim = np.diff(links.indptr) > 0
        self._inner = goal.mask & ~self._rim
        self._rim_layout = Layout.split(self._layout.comm, int(self._rim.sum()))
        self._inward = product(links[np.flatnonzero(self._rim)], self._layout)

    def variances(self) -> Array | None:
        everywhere = self._root.variances
        return None if everywhere is None else self._goal(everywhere)

    @cached_property
    def _extension(self) -> Operator:
        """J: from values on the rim, scaled so that it is the identity there."""
        root, rim, layout = self._root, np.flatnonzero(self._rim), self._layout
        solver = root.solvers.factor(root.matrix, "prior", fixed=self._goal.mask)
        outward = product(-submatrix(root.matrix, ~self._goal.mask, self._rim, layout), layout)
        inward, scale = self._inward, np.sqrt(root.weights)[:, None]

        def extend(values: Array) -> Array:
            block = np.zeros((layout.local, values.shape[1]))
            block[rim] = values / scale[rim]
            block = solver.solve(outward(block))
            block *= scale
            block[rim] = values
            return block

        def restrict(block: Array) -> Array:
            return block[rim] - inward(solver.solve(scale * block)) / scale[rim]

        return Operator(layout, self._rim_layout, extend, restrict)

    def split(self, block: Array, tolerance: float) -> Split:
        grams = np.zeros((2, block.shape[1], block.shape[1]))
        for tile in row_tiles(block):
            for gram, rows in zip(grams, (self._inner[tile], ~self._inner[tile]), strict=True):
                if rows.any():
                    part = block[tile] if rows.all() else block[tile][rows]
                    gram += part.T @ part
        inside, rest = total(self._layout.comm, grams)
        extension = self._extension
        basis, coordinates = _galerkin(extension, extension.T(block), tolerance)
        inner = np.flatnonzero(self._inner)

        def project(weights: Array) -> Array:
            result = extension(basis @ (coordinates @ weights))
            for tile in row_tiles(block[: len(inner)]):
                result[inner[tile]] = block[inner[tile]] @ weights
            return result

        extended = coordinates.T @ coordinates
        return Split(inside + extended, rest - extended, project)


def _galerkin(extension: Operator, loads: Array, tolerance: float) -> tuple[Array, Array]:
    """Solve JᵀJ X = loads as X = basis @ coordinates, with J @ basis orthonormal.

    The basis grows by the residual, so loads of low rank need few vectors. As JᵀJ ⪰ I, the
    residual bounds the error of J X.
    """
    layout = extension.columns
    basis = image = np.empty((layout.local, 0))
    factor, coordinates, residual = np.empty((0, 0)), np.empty((0, loads.shape[1])), loads
    rounding = 1e-13 * layout.norm(loads)
    while (error := layout.norm(residual)) > max(tolerance, rounding):
        if basis.shape[1] == layout.size:
            break
        sketch = residual @ Layout.whole(loads.shape[1]).normal(BLOCK, 5, basis.shape[1])
        floor = max(0.1 * min(tolerance, error), rounding)
        found = new_directions(basis, outside(basis, sketch, layout), layout, floor)
        if not found.shape[1]:
            if error > 1e4 * rounding:
                raise ConvergenceError("The projection onto the goal region stalled.")
            break
        basis = np.hstack([basis, found])
        image = np.hstack([image, extension.T(extension(found))])
        factor = np.linalg.cholesky(layout.inner(basis, image))
        coordinates = scipy.linalg.solve_triangular(factor, layout.inner(basis, loads), lower=True)
        residual = loads - image @ scipy.linalg.solve_triangular(factor.T, coordinates)
    return basis @ np.linalg.inv(factor).T, coordinates

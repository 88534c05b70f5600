"""The row space of some nodes of a Markov field, S = L⁻¹ C^½."""

from functools import cached_property, partial

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.lowrank.bases import new_directions, outside, row_tiles
from goalbayes.linalg.lowrank.gram import gram_of_rows
from goalbayes.linalg.lowrank.mixed_block import pieces_of
from goalbayes.linalg.lowrank.row_space.base import Projected, RowSpace, Split
from goalbayes.linalg.lowrank.row_space.explicit import explicit_if_small
from goalbayes.linalg.operators.markov import MarkovRoot, scaled
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.operators.sparse import precision_of, product, submatrix
from goalbayes.linalg.parallel.comm import gather_all, total
from goalbayes.linalg.parallel.layout import BLOCK, LARGE_BLOCK_ENTRIES, Layout, chunks
from goalbayes.linalg.parallel.selection import Selection
from goalbayes.streams import FixedStream

_ROUNDING = 1e-13  # of the loads: no residual can be made smaller
_SMALL_RESIDUAL = 1000  # tolerances: single precision then errs far below one
_REST_ERROR = 100  # Wᵀ (I − Π) W only adds to the identity, so it may err more than Wᵀ Π W
_REST_ROUNDING = 0.2  # of the tolerance: what random rounding may add to that matrix
_STALLED = 1e4  # a residual this far above rounding, with no new direction in it, is a fault


class RegionRowSpace(RowSpace):
    """Π for a goal that picks nodes, from second-order solves alone.

    The row space is {C^½ u : L u = 0 outside the region}. Such a u is free on the region's inner
    nodes, and outside it is the extension of its values on the rim. So Π keeps the inner nodes as
    they are, and projects the rest onto the range of the extension J. JᵀJ ⪰ I has a condition
    number of about correlation length / cell size, where the precision's is its fourth power.
    """

    def __init__(self, root: MarkovRoot, goal: Selection) -> None:
        self._root, self._goal, self._layout = root, goal, root.rows
        self._onto_region = root.solver.pruned(wanted=goal.mask)
        self._within_region = self._onto_region.pruned(loaded=goal.mask)
        from_region = root.solver.pruned(loaded=goal.mask)
        self.operator = goal @ root.by_solvers(self._onto_region, from_region)
        self.dimension = goal.rows.size
        self._outward_links = submatrix(root.matrix, goal.mask, ~goal.mask, self._layout)
        self._rim = np.diff(self._outward_links.indptr) > 0
        self._inner = goal.mask & ~self._rim

    def variances(self) -> Array | None:
        return self._variances

    @cached_property
    def _variances(self) -> Array | None:
        on_nodes = self._onto_region.sandwich_diagonal(self._root.weights)
        return None if on_nodes is None else self._goal(on_nodes)

    def coordinates(self) -> Operator:
        explicit = explicit_if_small(self.operator)
        return explicit.coordinates() if explicit else self.projector()

    def release(self) -> None:
        """Free the factor that projecting needs. It is made again if it is needed again."""
        self.__dict__.pop("_extension", None)

    @cached_property
    def _extension(self) -> Operator:
        """J: from values on the rim, scaled so that it is the identity there.

        It works in the precision of the block that it is given.
        """
        root, rim, layout = self._root, np.flatnonzero(self._rim), self._layout
        inward_links = submatrix(root.matrix, ~self._goal.mask, self._rim, layout)
        beside_rim = np.diff(inward_links.indptr) > 0
        solver = root.solvers.factor(root.matrix, "prior", fixed=self._goal.mask)
        from_rim, onto_rim = solver.pruned(loaded=beside_rim), solver.pruned(wanted=beside_rim)
        rim_layout = Layout.split(layout.comm, len(rim))
        rim_columns = np.concatenate(gather_all(layout.comm, rim + layout.rows.start))
        load_beside_rim = product(-inward_links[beside_rim][:, rim_columns], rim_layout)
        pull_on_rim = product(self._outward_links[rim], layout)
        scale = np.sqrt(root.weights)[:, None]

        def extend(values: Array) -> Array:
            loads = load_beside_rim(values / scale[rim])
            block = np.zeros((layout.local, values.shape[1]), precision_of(values))
            block[beside_rim] = loads
            block = from_rim.solve(block)
            block *= scale.astype(block.dtype)
            block[rim] = values
            return block

        def restrict(block: Array) -> Array:
            solved = onto_rim.solve(scaled(scale, block, precision_of(block)))
            return block[rim] - pull_on_rim(solved) / scale[rim]

        return Operator(layout, rim_layout, extend, restrict)

    def split(self, block: Array, tolerance: float) -> Split:
        layout, extension = self._layout, self._extension
        inner, others = np.flatnonzero(self._inner), np.flatnonzero(~self._inner)
        loads = np.empty((extension.columns.local, block.shape[1]))
        for columns, entries in pieces_of(block, layout.block_width):
            loads[:, columns] = extension.T(entries)
        may_round = self._root.solvers.gains_by_single
        basis, coordinates = _galerkin(extension, loads, tolerance, may_round=may_round)

        def project(weights: Array) -> Projected:
            of_inner = np.empty((len(inner), weights.shape[1]))
            for tile in row_tiles(block):
                if len(rows := inner[tile]):
                    of_inner[tile] = block[rows] @ weights
            return Projected(
                partial(self._extended, of_inner, basis @ (coordinates @ weights)),
                partial(self._acting_on_goal, of_inner, loads @ weights),
            )

        points, error_per_row = self._root.solvers.points, tolerance**2 / layout.size
        inside = total(layout.comm, gram_of_rows(block, inner, points, error_per_row))
        rest_errors = _REST_ERROR * error_per_row, _REST_ROUNDING**2 * error_per_row
        rest = total(layout.comm, gram_of_rows(block, others, points, *rest_errors))
        extended = coordinates.T @ coordinates
        inside += extended
        rest -= extended
        return Split(inside, rest, project)

    def _extended(self, of_inner: Array, on_rim: Array) -> Array:
        """The vectors of the row space that have these values on the region."""
        result = np.empty((self._layout.local, on_rim.shape[1]))
        for columns in chunks(on_rim.shape[1], _work_width(self._layout)):
            result[:, columns] = self._extension(on_rim[:, columns])
        result[self._inner] = of_inner
        return result

    def _acting_on_goal(self, of_inner: Array, loads: Array) -> Array:
        """O S w, from the inner rows of w and its `loads` Jᵀ w.

        Eliminating the nodes outside the region from L x = C^½ w leaves C^½ Jᵀ w on the rim.
        """
        scale = np.sqrt(self._root.weights)[:, None]
        result = np.empty((self._goal.rows.local, loads.shape[1]))
        for columns in chunks(loads.shape[1], _work_width(self._layout)):
            block = np.zeros((self._layout.local, columns.stop - columns.start))
            block[self._inner] = scale[self._inner] * of_inner[:, columns]
            block[self._rim] = scale[self._rim] * loads[:, columns]
            result[:, columns] = self._goal(self._within_region.solve(block))
        return result


def _work_width(layout: Layout) -> int:
    """The columns of a work block. Beside all of W, these blocks are the peak of the memory."""
    width = layout.block_width
    return width // 2 if width * max(layout.counts) > LARGE_BLOCK_ENTRIES else width


def _galerkin(
    extension: Operator, loads: Array, tolerance: float, *, may_round: bool
) -> tuple[Array, Array]:
    """Solve JᵀJ X = loads as X = basis @ coordinates, with J @ basis orthonormal.

    The basis grows by random combinations of the residuals, so loads of low rank need few vectors.
    As JᵀJ ⪰ I, the residual bounds the error of J X.
    """
    layout, load_count = extension.columns, loads.shape[1]
    basis = image = np.empty((layout.local, 0))  # image = JᵀJ basis
    coordinates, residual = np.empty((0, load_count)), loads.copy()
    rounding = _ROUNDING * layout.norm(loads)
    plain = basis  # the same space, orthonormal in the plain sense
    while (error := layout.norm(residual)) > max(tolerance, rounding):
        if basis.shape[1] == layout.size:
            break
        mixing = Layout.whole(load_count).normal(BLOCK, FixedStream.GALERKIN_SKETCH, basis.shape[1])
        sketch = residual @ mixing
        floor = max(0.1 * min(tolerance, error), rounding)
        found = new_directions(plain, outside(plain, sketch, layout), layout, floor)
        if not found.shape[1]:
            if error > _STALLED * rounding:
                raise ConvergenceError("The projection onto the goal region stalled.")
            break
        plain = np.hstack([plain, found])

        # Block Gram–Schmidt in the inner product of JᵀJ.
        found = found - basis @ layout.inner(image, found)
        is_small = may_round and error < _SMALL_RESIDUAL * tolerance
        rounded: np.ndarray = found.astype(np.float32) if is_small else found
        found_image = np.empty_like(found)
        for part in chunks(found.shape[1], _work_width(extension.rows)):
            found_image[:, part] = extension.T(extension(rounded[:, part]))
        factor = np.linalg.cholesky(layout.inner(found, found_image))
        normalise = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T
        found, found_image = found @ normalise, found_image @ normalise
        shares = layout.inner(found, residual)
        residual -= found_image @ shares
        basis, image = np.hstack([basis, found]), np.hstack([image, found_image])
        coordinates = np.vstack([coordinates, shares])
    return basis, coordinates

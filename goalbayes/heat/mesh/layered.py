"""The mesh of a stack of layers in one, two or three dimensions. Each rank makes its own block."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import factorial, prod
from typing import Any

import numpy as np

from goalbayes.arrays import Indices, Mask
from goalbayes.errors import InputError
from goalbayes.heat.mesh.domain import EXPOSED, Domain
from goalbayes.heat.mesh.grid import Slab, StackGrid
from goalbayes.heat.mesh.share import RankCells, require_room
from goalbayes.heat.mesh.simplices import cut_grid
from goalbayes.linalg.parallel.comm import Comm, collective

_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))  # low and high, by axis
_THINNEST_CELL = 1e-11  # of the largest coordinate: a thinner cell's size is mostly rounding
_EMPTY = -1  # the region of a box that no layer fills

type _Block = Sequence[range]  # the boxes of the grid along each axis


def layered_domain(comm: Comm, layers: Sequence[Slab], *, refine: int = 1, **sizes: Any) -> Domain:
    """`grid_domain` of `StackGrid.of(layers, **sizes)`, with each cell in `refine` parts."""
    return grid_domain(comm, StackGrid.of(layers, **sizes).refined(refine))


def grid_domain(comm: Comm, grid: StackGrid) -> Domain:
    """The grid's filled boxes, cut into simplices. In the node ids x runs fastest. Collective.

    Each layer has the boundaries NAME.left and NAME.right along x, NAME.bottom and NAME.top along
    y, and NAME.front and NAME.back along z. NAME.exposed is what of them touches no other layer.

    Raises:
        InputError: For cells too thin for double precision, or too many for one rank.
    """
    regions = list(dict.fromkeys(grid.names))
    with collective(comm):
        _require_thick_cells(grid)
        share = _share(grid, regions, comm.rank, comm.size)
    return Domain.from_share(comm, share, regions, stacking_axis=grid.up, blueprint=grid)


def _require_thick_cells(grid: StackGrid) -> None:
    for name, box in grid.layers.items():
        for lines, (first, last) in zip(grid.lines, box, strict=True):
            sizes = np.diff(lines[first : last + 1])
            if first == last or not sizes.min() > _THINNEST_CELL * lines[-1]:
                raise InputError(
                    f"the cells of {name!r} are too thin to be told apart in a mesh that reaches "
                    f"{lines[-1]:g} m. Check its size, or give it fewer cells or a grading closer "
                    "to 1."
                )


def _share(grid: StackGrid, regions: Sequence[str], rank: int, ranks: int) -> RankCells:
    dimension = grid.dimension
    block = _block_of([range(len(lines) - 1) for lines in grid.lines], rank, ranks)
    require_room(prod(map(len, block)) * factorial(dimension), dimension)

    # Arrays over the grid are indexed [z, y, x], so that x runs fastest in memory.
    numbers = [np.arange(span.start, span.stop + 1) for span in block]
    node_lines = [line.ravel() for line in np.meshgrid(*numbers[::-1], indexing="ij")][::-1]
    points = np.column_stack([at[line] for at, line in zip(grid.lines, node_lines, strict=True)])
    ids = np.ravel_multi_index(node_lines, [len(lines) for lines in grid.lines], order="F")
    nodes = np.arange(len(ids), dtype=np.int32).reshape([len(line) for line in numbers[::-1]])

    around = [range(span.start - 1, span.stop + 1) for span in block]
    filling = np.full([len(span) for span in around[::-1]], _EMPTY, dtype=np.int32)
    for name, box in zip(grid.names, grid.boxes, strict=True):
        filling[_window(around, box)] = regions.index(name)
    sides = _Sides(block, nodes, filling != _EMPTY)
    facets = {}
    for name, box in grid.layers.items():
        exposed = []
        for axis, high in product(range(dimension), (0, 1)):
            facets[f"{name}.{_SIDES[axis][high]}"], is_free = sides.at(box, axis, high)
            exposed.append(facets[f"{name}.{_SIDES[axis][high]}"][is_free])
        facets[f"{name}.{EXPOSED}"] = np.concatenate(exposed)
    outer = np.concatenate([facets[f"{name}.{EXPOSED}"] for name in grid.layers])

    cell_regions = np.repeat(filling[(slice(1, -1),) * dimension].ravel(), factorial(dimension))
    cells = cut_grid(nodes)
    if grid.node_count() == prod(map(len, grid.lines)) and len(cells):
        return RankCells(points, ids, cells, cell_regions, facets, outer)
    is_node = np.zeros([len(lines) for lines in grid.lines[::-1]], dtype=bool)
    for box in grid.layers.values():
        is_node[tuple(slice(first, last + 1) for first, last in box[::-1])] = True
    ids = np.cumsum(is_node)[ids] - 1
    cells, cell_regions = cells[cell_regions != _EMPTY], cell_regions[cell_regions != _EMPTY]
    is_used = np.bincount(cells.ravel(), minlength=len(ids)) > 0
    return RankCells(points, ids, cells, cell_regions, facets, outer).with_nodes(
        np.flatnonzero(is_used)
    )


def _block_of(block: _Block, rank: int, ranks: int) -> _Block:
    """A rank's boxes, by recursive bisection of the ranks and of the longest axis."""
    if ranks == 1:
        return block if all(block) else [range(0)] * len(block)
    axis = max(range(len(block)), key=lambda axis: (len(block[axis]), axis))
    lower_ranks = ranks // 2
    cut = (len(block[axis]) * lower_ranks + ranks - 1) // ranks  # their share, rounded up
    half = list(block)
    if rank < lower_ranks:
        half[axis] = block[axis][:cut]
        return _block_of(half, rank, lower_ranks)
    half[axis] = block[axis][cut:]
    return _block_of(half, rank - lower_ranks, ranks - lower_ranks)


def _window(block: _Block, box: Indices) -> tuple[slice, ...]:
    """The part of an array over `block` that lies in `box`."""
    ends = [np.clip(ends - span.start, 0, len(span)) for span, ends in zip(block, box, strict=True)]
    return tuple(slice(*pair) for pair in ends[::-1])


@dataclass(frozen=True, eq=False)
class _Sides:
    """Finds facets in a rank's `block`, with its `nodes`. `is_filled` has a margin of one box."""

    block: _Block
    nodes: Indices
    is_filled: Mask

    def at(self, box: Indices, axis: int, high: int) -> tuple[Indices, Mask]:
        """This rank's facets on one side of `box`, and which of them have nothing beyond."""
        own, dimension = self.block[axis], len(self.block)
        plane = box[axis, high] - own.start
        window = list(_window(self.block, box))
        window[-1 - axis] = slice(plane, plane + 1)
        if not 0 <= plane <= len(own) or any(part.start >= part.stop for part in window) or not own:
            return np.empty((0, dimension), dtype=np.int32), np.empty(0, dtype=bool)
        shifted = [slice(part.start + 1, part.stop + 1) for part in window]
        after = self.is_filled[tuple(shifted)].ravel()
        shifted[-1 - axis] = window[-1 - axis]
        before = self.is_filled[tuple(shifted)].ravel()
        corners: list[int | slice] = [slice(part.start, part.stop + 1) for part in window]
        corners[-1 - axis] = plane
        facets = cut_grid(np.asarray(self.nodes[tuple(corners)])).reshape(len(after), -1, dimension)
        # A facet between two filled boxes goes with the later one, whichever layer names it.
        is_own = np.where(after, plane < len(own), plane > 0)
        is_free = np.repeat(~(before & after)[is_own], facets.shape[1])
        return facets[is_own].reshape(-1, dimension), is_free

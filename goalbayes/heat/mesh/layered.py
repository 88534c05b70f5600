"""A stack of layers in one, two or three dimensions. Each rank makes only its own block."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial, prod

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.mesh.domain import Domain
from goalbayes.heat.mesh.share import Share, require_room
from goalbayes.heat.mesh.simplices import cut_grid
from goalbayes.linalg.parallel.comm import Comm, collective

_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))  # low and high, by axis
_THINNEST_CELL = 1e-11  # of the largest coordinate: a thinner cell's size is mostly rounding

type _Block = Sequence[range]  # the boxes of the grid along each axis


@dataclass(frozen=True)
class Slab:
    """A stretch of an axis, whose cells grow in geometric progression.

    Attributes:
        name: Of the region.
        height: The length of the stretch, in m.
        cells: How many it is cut into.
        grading: The last cell's size over the first's.
    """

    name: str
    height: float
    cells: int
    grading: float = 1.0

    def ticks(self, start: float, refine: int) -> Array:
        """The positions of the cuts from `start` on, with each cell in `refine` equal parts."""
        if self.grading == 1:
            return np.linspace(start, start + self.height, self.cells * refine + 1)
        sizes = np.geomspace(1, self.grading, self.cells) / max(1, self.grading)
        ends = np.cumsum(np.repeat(sizes, refine))
        return start + self.height * np.concatenate([[0], ends / ends[-1]])


def layered_size(
    layers: Sequence[Slab],
    *,
    width: float | None = None,
    cells: int | None = None,
    depth: float | None = None,
    depth_cells: int | None = None,
    refine: int = 1,
) -> tuple[int, int]:
    """How many nodes and cells `layered_domain` would make of these arguments."""
    axes = _axes(layers, width, cells, depth, depth_cells, refine)
    counts = [refine * sum(stretch.cells for stretch in axis) for axis in axes]
    return prod(count + 1 for count in counts), prod(counts) * factorial(len(counts))


def layered_domain(
    comm: Comm,
    layers: Sequence[Slab],
    *,
    width: float | None = None,
    cells: int | None = None,
    depth: float | None = None,
    depth_cells: int | None = None,
    refine: int = 1,
    first_x: float = 0.0,
) -> Domain:
    """A grid of boxes, each cut into simplices. In the node ids x runs fastest, then y. Collective.

    Each layer is a region, with the boundaries NAME.left and NAME.right along x, NAME.bottom and
    NAME.top along y, and NAME.front and NAME.back along z.

    Args:
        comm: The ranks to split the mesh over.
        layers: They run along x in 1-D, and up y otherwise.
        width: The extent along x of a 2-D or 3-D mesh, in m.
        cells: How many cells the width is cut into.
        depth: The extent along z of a 3-D mesh, in m.
        depth_cells: How many cells the depth is cut into.
        refine: Cuts each cell into this many equal parts along each axis.
        first_x: Where the mesh starts along x, such as the radius of a bore. Other axes start at 0.

    Raises:
        InputError: For sizes that make no mesh, or cells too thin for double precision.
    """
    axes = _axes(layers, width, cells, depth, depth_cells, refine)
    with collective(comm):
        share = _share(axes, refine, first_x, comm.rank, comm.size)
    names = [layer.name for layer in layers]
    return Domain.from_share(comm, share, names, stacking_axis=min(1, len(axes) - 1))


def _share(
    axes: Sequence[Sequence[Slab]], refine: int, first_x: float, rank: int, ranks: int
) -> Share:
    dimension = len(axes)
    whole = [range(refine * sum(stretch.cells for stretch in axis)) for axis in axes]
    block = _block_of(whole, rank, ranks)
    require_room(_box_count(block) * factorial(dimension), dimension)
    origin = (first_x, 0.0, 0.0)
    ticks = [_ticks(axis, start, refine) for axis, start in zip(axes, origin, strict=False)]

    # Arrays over the grid are indexed [z, y, x], so that x runs fastest in memory.
    lines = [np.arange(span.start, span.stop + 1) if span else np.arange(0) for span in block]
    node_lines = [line.ravel() for line in np.meshgrid(*lines[::-1], indexing="ij")][::-1]
    points = np.column_stack([along[line] for along, line in zip(ticks, node_lines, strict=True)])
    ids = np.ravel_multi_index(node_lines, [len(along) for along in ticks], order="F")
    if len(ids):
        grid = np.arange(len(ids), dtype=np.int32).reshape([len(line) for line in lines[::-1]])
    else:
        grid = np.zeros([1] * dimension, dtype=np.int32)  # a grid of no boxes

    up = min(1, dimension - 1)  # the axis along which the layers are stacked
    layer_ends = refine * np.cumsum([layer.cells for layer in axes[up]])
    row_regions = np.searchsorted(layer_ends, block[up], side="right").astype(np.int32)
    slice_regions = np.repeat(row_regions, _box_count(block[:up]) * factorial(dimension))
    cell_regions = np.tile(slice_regions, _box_count(block[up + 1 :]))

    sides = [(axis, high) for axis in range(dimension) for high in (False, True)]
    facets = {}
    for layer, end in zip(axes[up], layer_ends, strict=True):
        part = [*whole[:up], range(end - refine * layer.cells, end), *whole[up + 1 :]]
        for axis, high in sides:
            name = f"{layer.name}.{_SIDES[axis][high]}"
            facets[name] = _side(grid, block, whole, part, axis, high)
    outer = np.concatenate([_side(grid, block, whole, whole, axis, high) for axis, high in sides])
    return Share(points, ids, cut_grid(grid), cell_regions, facets, outer)


def _axes(
    layers: Sequence[Slab],
    width: float | None,
    cells: int | None,
    depth: float | None,
    depth_cells: int | None,
    refine: int,
) -> list[list[Slab]]:
    """Each axis as a sequence of stretches."""
    if not layers or len({layer.name for layer in layers}) < len(layers):
        raise InputError("needs at least one layer, each with its own name.")
    if (width is None) != (cells is None) or (depth is None) != (depth_cells is None):
        raise InputError("width goes with cells, and depth with depth_cells.")
    if depth is not None and width is None:
        raise InputError("a 3-D mesh needs width and cells as well.")
    axes = [list(layers)]
    if width is not None and cells is not None:
        axes.insert(0, [Slab("width", width, cells)])
    if depth is not None and depth_cells is not None:
        axes.append([Slab("depth", depth, depth_cells)])
    for axis in axes:
        for stretch in axis:
            sizes = stretch.height, stretch.grading, stretch.cells, refine
            if not all(0 < size < np.inf for size in sizes):
                raise InputError(f"{stretch.name!r} needs a positive size and cell count.")
    return axes


def _ticks(stretches: Sequence[Slab], start: float, refine: int) -> Array:
    """The positions of the grid's lines along one axis."""
    end = start + sum(stretch.height for stretch in stretches)
    ticks = [np.array([start])]
    for stretch in stretches:
        own = stretch.ticks(ticks[-1][-1], refine)
        if np.diff(own).min() < _THINNEST_CELL * end:
            milder = " or a grading closer to 1" if stretch.grading != 1 else ""
            raise InputError(
                f"the cells of {stretch.name!r} are too thin to be told apart in a mesh that "
                f"reaches {end:g} m. Check its size, or give it fewer cells{milder}."
            )
        ticks.append(own[1:])
    return np.concatenate(ticks)


def _box_count(block: _Block) -> int:
    return prod(len(span) for span in block)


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


def _side(
    grid: Indices, block: _Block, whole: _Block, part: _Block, axis: int, high: bool
) -> Indices:
    """The facets on the low or high side of `part` along `axis`, of those that `block` has.

    `grid` numbers the nodes of `block`, and `whole` is the whole mesh.
    """
    no_facets = np.empty((0, grid.ndim), dtype=np.int32)
    plane = part[axis].stop if high else part[axis].start
    # A plane between two blocks belongs to the upper one.
    if min(plane, whole[axis].stop - 1) not in block[axis]:
        return no_facets
    window: list[int | slice] = []
    for own, wanted in zip(block, part, strict=True):
        start, stop = max(own.start, wanted.start), min(own.stop, wanted.stop)
        window.append(slice(start - own.start, max(start, stop) - own.start + 1))
    window[axis] = plane - block[axis].start
    face = np.asarray(grid[tuple(window[::-1])])
    return cut_grid(face) if face.size else no_facets

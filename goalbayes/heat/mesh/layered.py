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
from goalbayes.linalg.comm import Comm, collective

_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))

type _Block = Sequence[range]  # the boxes of the grid along each axis


@dataclass(frozen=True)
class Layer:
    name: str
    height: float
    cells: int


def layered_size(
    layers: Sequence[Layer],
    *,
    width: float | None = None,
    cells: int | None = None,
    depth: float | None = None,
    depth_cells: int | None = None,
    refine: int = 1,
) -> tuple[int, int]:
    """How many nodes and cells `layered_domain` would make."""
    axes = _axes(layers, width, cells, depth, depth_cells, refine)
    counts = [sum(piece.cells for piece in axis) for axis in axes]
    return prod(count + 1 for count in counts), prod(counts) * factorial(len(counts))


def layered_domain(
    comm: Comm,
    layers: Sequence[Layer],
    *,
    width: float | None = None,
    cells: int | None = None,
    depth: float | None = None,
    depth_cells: int | None = None,
    refine: int = 1,
) -> Domain:
    """The layers run along x in 1-D, and up y otherwise. In the node ids x runs fastest, then y."""
    axes = _axes(layers, width, cells, depth, depth_cells, refine)
    with collective(comm):
        share = _share(axes, comm.rank, comm.size)
    return Domain.from_share(comm, share, [layer.name for layer in layers])


def _share(axes: Sequence[Sequence[Layer]], rank: int, size: int) -> Share:
    whole = [range(sum(piece.cells for piece in axis)) for axis in axes]
    block = _block_of(whole, rank, size)
    require_room(prod(map(len, block)) * factorial(len(axes)), len(axes))
    ticks = [_ticks(axis) for axis in axes]
    up = min(1, len(axes) - 1)
    ends = np.cumsum([layer.cells for layer in axes[up]])

    # Arrays over the grid are indexed [z, y, x], so that x runs fastest in memory.
    lines = [np.arange(span.start, span.stop + bool(span)) for span in block]
    places = [place.ravel() for place in np.meshgrid(*lines[::-1], indexing="ij")][::-1]
    grid = np.arange(len(places[0]), dtype=np.int32).reshape([len(line) for line in lines[::-1]])
    if not grid.size:
        grid = np.zeros([1] * len(axes), dtype=np.int32)  # a grid of no boxes
    regions = np.searchsorted(ends, block[up], side="right").astype(np.int32)
    regions = np.repeat(regions, prod(map(len, block[:up])) * factorial(len(axes)))

    def side(part: _Block, axis: int, high: int) -> Indices:
        return _side(grid, block, whole, part, axis, high)

    sides = [(axis, high) for axis in range(len(axes)) for high in (0, 1)]
    facets = {}
    for layer, end in zip(axes[up], ends, strict=True):
        part = [*whole[:up], range(end - layer.cells, end), *whole[up + 1 :]]
        for axis, high in sides:
            facets[f"{layer.name}.{_SIDES[axis][high]}"] = side(part, axis, high)
    return Share(
        np.column_stack([along[place] for along, place in zip(ticks, places, strict=True)]),
        np.ravel_multi_index(places, [len(along) for along in ticks], order="F"),
        cut_grid(grid),
        np.tile(regions, prod(map(len, block[up + 1 :]))),
        facets,
        np.concatenate([side(whole, axis, high) for axis, high in sides]),
    )


def _axes(
    layers: Sequence[Layer],
    width: float | None,
    cells: int | None,
    depth: float | None,
    depth_cells: int | None,
    refine: int,
) -> list[list[Layer]]:
    """Each axis as a sequence of evenly cut pieces."""
    if not layers or len({layer.name for layer in layers}) < len(layers):
        raise InputError("needs at least one layer, each with its own name.", ("mesh", "layers"))
    if (width is None) != (cells is None) or (depth is None) != (depth_cells is None):
        raise InputError("width goes with cells, and depth with depth_cells.", ("mesh",))
    if depth is not None and width is None:
        raise InputError("a 3-D mesh needs width and cells as well.", ("mesh", "depth"))
    axes = [list(layers)]
    if width is not None and cells is not None:
        axes.insert(0, [Layer("width", width, cells)])
    if depth is not None and depth_cells is not None:
        axes.append([Layer("depth", depth, depth_cells)])
    for axis in axes:
        extent = sum(piece.height for piece in axis)
        for piece in axis:
            if not (0 < piece.height < np.inf and min(piece.cells, refine) >= 1):
                raise InputError(f"{piece.name!r} needs a positive size and cell count.", ("mesh",))
            if piece.height / (piece.cells * refine) < 1e-11 * extent:
                raise InputError(
                    f"the cells of {piece.name!r} are too thin to be told apart in a mesh "
                    f"{extent:g} m long. Check its size, or give it fewer cells.",
                    ("mesh",),
                )
    return [[Layer(p.name, p.height, p.cells * refine) for p in axis] for axis in axes]


def _ticks(pieces: Sequence[Layer]) -> Array:
    ticks = [np.zeros(1)]
    for piece in pieces:
        start = ticks[-1][-1]
        ticks.append(np.linspace(start, start + piece.height, piece.cells + 1)[1:])
    return np.concatenate(ticks)


def _block_of(block: _Block, rank: int, size: int) -> _Block:
    """A rank's boxes, by halving the ranks and the longest axis in turn."""
    if size == 1:
        return block if all(block) else [range(0)] * len(block)
    axis = max(range(len(block)), key=lambda axis: (len(block[axis]), axis))
    lower = size // 2
    cut = -(-len(block[axis]) * lower // size)
    if rank < lower:
        return _block_of([*block[:axis], block[axis][:cut], *block[axis + 1 :]], rank, lower)
    upper = [*block[:axis], block[axis][cut:], *block[axis + 1 :]]
    return _block_of(upper, rank - lower, size - lower)


def _side(
    grid: Indices, block: _Block, whole: _Block, part: _Block, axis: int, high: int
) -> Indices:
    """The block's facets on the low or high side of `part` along `axis`."""
    none = np.empty((0, grid.ndim), dtype=np.int32)
    plane = part[axis].stop if high else part[axis].start
    # A plane between two blocks belongs to the upper one.
    if min(plane, whole[axis].stop - 1) not in block[axis]:
        return none
    window: list[int | slice] = []
    for mine, wanted in zip(block, part, strict=True):
        start, stop = max(mine.start, wanted.start), min(mine.stop, wanted.stop)
        window.append(slice(start - mine.start, max(start, stop) - mine.start + 1))
    window[axis] = plane - block[axis].start
    face = np.asarray(grid[tuple(window[::-1])])
    return cut_grid(face) if face.size else none

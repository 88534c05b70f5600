"""The lines of a layered mesh along each axis, and which boxes between them each layer fills."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil, prod

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.fem.clipping import AXES, Within

_ROUNDING = 1e-9  # of an axis: edges that are closer are one
_NEAR_EDGE = 0.05  # of a box's side: a line so near to its edge stands for it
_CROWDED = 1 / 3  # of a cell: a line so near to an edge gives way to it


@dataclass(frozen=True)
class Slab:
    """One layer, whose cells grow in geometric progression through its height.

    Attributes:
        name: Of the region.
        height: In m.
        cells: How many the height is cut into.
        grading: The last cell's size over the first's.
        within: Its ranges of x and z. Without one, it has the mesh's width or depth.
        inlays: Other regions that take its place in a box, through all of its height.
    """

    name: str
    height: float
    cells: int
    grading: float = 1.0
    within: Within = field(default_factory=dict)
    inlays: Sequence[tuple[str, Within]] = ()

    def lines(self, start: float) -> Array:
        """The positions of the cuts after `start`."""
        if self.grading == 1:
            return np.linspace(start, start + self.height, self.cells + 1)[1:]
        ends = np.cumsum(np.geomspace(1, self.grading, self.cells) / max(1, self.grading))
        return start + self.height * ends / ends[-1]


@dataclass(frozen=True, eq=False)
class StackGrid:
    """A grid with a line at every edge of a layer or an inlay.

    Attributes:
        lines: Their positions along each axis, in m.
        names: The region of each filled box: the layers from the bottom up, then the inlays.
        boxes: The numbers of the first and the last line of each, shape (boxes, dimension, 2).
        layer_count: How many of them are layers.
        has_bricks: Whether the elements are the boxes, and not the simplices that fill them.
    """

    lines: tuple[Array, ...]
    names: tuple[str, ...]
    boxes: Indices
    layer_count: int
    has_bricks: bool = False

    @classmethod
    def of(
        cls,
        layers: Sequence[Slab],
        *,
        width: float | None = None,
        cells: int | None = None,
        depth: float | None = None,
        depth_cells: int | None = None,
        first_x: float = 0.0,
    ) -> "StackGrid":
        """The grid of some layers, which run along x in 1-D, and up y otherwise.

        Args:
            layers: From the bottom up.
            width: The extent along x of a 2-D or 3-D mesh, in m.
            cells: How many cells the width is cut into. No cell of any layer is wider.
            depth: The extent along z of a 3-D mesh, in m.
            depth_cells: The same for the depth.
            first_x: Where x starts, such as at the radius of a bore. Other axes start at 0.
        """
        across = {"x": (first_x, width, cells), "z": (0.0, depth, depth_cells)}
        heights, tops = [np.array([0.0 if width else first_x])], [0]
        for layer in layers:
            heights.append(layer.lines(heights[-1][-1]))
            tops.append(tops[-1] + layer.cells)
        levels = list(pairwise(tops))
        filled = [(each.name, each.within, at) for each, at in zip(layers, levels, strict=True)]
        for layer, level in zip(layers, levels, strict=True):
            filled += [(name, {**layer.within, **box}, level) for name, box in layer.inlays]

        axes = {"y": (np.concatenate(heights), np.array([level for *_, level in filled]))}
        for axis, (start, size, count) in across.items():
            if size and count:
                spans = [box.get(axis) or (start, start + size) for _, box, _ in filled]
                axes[axis] = _lines_through(np.array(spans), size / count)
        lines, ranges = zip(*(axes[axis] for axis in AXES if axis in axes), strict=True)
        return cls(lines, tuple(name for name, *_ in filled), np.stack(ranges, 1), len(layers))

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return len(self.lines)

    @property
    def up(self) -> int:
        """The axis along which the layers are stacked."""
        return min(1, self.dimension - 1)

    @property
    def layers(self) -> Mapping[str, Indices]:
        """The box of each layer."""
        return dict(zip(self.names[: self.layer_count], self.boxes, strict=False))

    def regions_in(self, layer: str) -> list[str]:
        """The layer and its inlays."""
        is_level = self.boxes[:, self.up, 0] == self.layers[layer][self.up, 0]
        return [name for name, level in zip(self.names, is_level, strict=True) if level]

    def node_count(self, refine: int = 1) -> int:
        """How many nodes the layers have, with each cell in `refine` parts along each axis."""

        def nodes(box: Indices) -> int:
            return prod(max(refine * (last - first) + 1, 0) for first, last in box.tolist())

        boxes = list(self.layers.values())
        shared = (common_box(lower, upper) for lower, upper in pairwise(boxes))
        return sum(map(nodes, boxes)) - sum(map(nodes, shared))

    def refined(self, *parts: int | Indices) -> "StackGrid":
        """With the cells in equal `parts`: one number, or by axis one or one for each cell."""
        grid = self
        for axis, lines in enumerate(self.lines):
            starts = np.append(
                0, np.cumsum(np.broadcast_to(parts[axis % len(parts)], len(lines) - 1))
            )
            places = np.interp(np.arange(starts[-1] + 1), starts, np.arange(len(lines)))
            grid = grid._resampled(axis, places)
        return grid

    def coarsened(self, factor: int) -> tuple["StackGrid", list[int]]:
        """With up to `factor` times fewer cells along each axis.

        Returns:
            The grid, and the factor of each axis, which the fewest cells between two edges limit.
        """
        grid, factors = self, []
        for axis in range(self.dimension):
            edges = np.unique(self.boxes[:, axis])
            factors.append(min(factor, int(np.diff(edges).min())))
            runs = [np.linspace(a, b, ceil((b - a) / factors[-1]) + 1) for a, b in pairwise(edges)]
            grid = grid._resampled(axis, np.unique(np.concatenate(runs)))
        return grid, factors

    def following(self, boxes: Iterable[Within]) -> "StackGrid":
        """With lines at the edges of these boxes too."""
        grid, boxes = self, list(boxes)
        for axis, lines in enumerate(self.lines):
            fixed = lines[np.unique(self.boxes[:, axis])].tolist()
            added: list[float] = []
            spans = [span for box in boxes if (span := box.get(AXES[axis]))]
            for low, high in sorted(spans, key=lambda span: span[1] - span[0]):  # the small first
                near = max(_NEAR_EDGE * min(high - low, np.ptp(lines)), _ROUNDING * np.ptp(lines))
                for edge in low, high:
                    if (
                        lines[0] < edge < lines[-1]
                        and np.abs(np.subtract(fixed + added, edge)).min() > near
                    ):
                        added.append(edge)
            numbers = np.arange(len(lines))
            places = np.interp(added, lines, numbers)
            is_crowded = (np.abs(numbers[:, None] - places) < _CROWDED).any(axis=1)
            kept = np.union1d(numbers[~is_crowded], self.boxes[:, axis])
            grid = grid._resampled(axis, np.union1d(kept, places))
        return grid

    def _resampled(self, axis: int, places: Array) -> "StackGrid":
        """`places` count the present lines, with fractions between them, and hold every edge."""
        lines, boxes = list(self.lines), self.boxes.copy()
        lines[axis] = np.interp(places, np.arange(len(lines[axis])), lines[axis])
        boxes[:, axis] = np.searchsorted(places, boxes[:, axis])
        return replace(self, lines=tuple(lines), boxes=boxes)


def common_box(one: Indices, other: Indices) -> Indices:
    """What two boxes of shape (dimension, 2) share. If nothing, some range runs backwards."""
    return np.column_stack([np.maximum(one, other)[:, 0], np.minimum(one, other)[:, 1]])


def _lines_through(spans: Array, size: float) -> tuple[Array, Indices]:
    """Lines at most `size` apart through the ends of `spans`, and the numbers of those ends."""
    ends = np.unique(spans)
    edges = ends[np.diff(ends, prepend=-np.inf) > _ROUNDING * np.ptp(ends)]
    counts = np.ceil(np.diff(edges) / size * (1 - _ROUNDING)).astype(int)
    numbers = np.append(0, np.cumsum(counts))
    lines = np.interp(np.arange(numbers[-1] + 1), numbers, edges)
    return lines, numbers[np.searchsorted(edges, spans, side="right") - 1]

"""A mesh seen from one side, as pixels that know their cell and their nodes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.report.drawing.raster import barycentric, rasterise
from goalbayes.report.drawing.style import DPI
from goalbayes.report.drawing.tetrahedra import cut

_FLATTEST, _TALLEST = 1 / 25, 5.0  # a part beyond these shapes is stretched to stay legible
_STRETCHED_FLAT, _STRETCHED_TALL = 0.25, 2.5  # to these heights over widths
_ON_PLANE = 1e-7  # of the extent: a mesher's faces are flat only to round-off
_STRIP_HEIGHT = 0.5  # inches

type Size = tuple[float, float]  # inches across and up


def bounds(points: Array) -> Array:
    """The lowest and the highest corner, (2, dim). By columns, which is many times faster."""
    return np.array([(column.min(), column.max()) for column in points.T]).T


@dataclass(frozen=True)
class Frame:
    """A projection onto a rectangle of pixels. Row 0 is at the bottom."""

    basis: Array  # (dim, 2) the directions of across and up
    low: Array  # (2,) metres
    high: Array
    shape: tuple[int, int]  # rows, columns
    stretched: bool = False

    @classmethod
    def around(cls, points: Array, basis: Array, room: Size, stretch: bool = True) -> "Frame":
        """The largest frame within `room` that holds the points."""
        low, high = bounds(points @ basis)
        shape = (high[1] - low[1]) / (high[0] - low[0])
        stretched = stretch and not _FLATTEST <= shape <= _TALLEST
        if stretched:
            shape = _STRETCHED_FLAT if shape < 1 else _STRETCHED_TALL
        width = min(room[0], room[1] / shape)
        pixels = max(round(width * shape * DPI), 2), max(round(width * DPI), 2)
        return cls(basis, low, high, pixels, stretched)

    def pixels(self, points: Array) -> Array:
        """The (column, row) of each point."""
        return (points @ self.basis - self.low) * (self.shape[::-1] / (self.high - self.low)) - 0.5


@dataclass(frozen=True)
class View:
    """Triangles under a frame. Arrays "by pixel" run over the covered pixels, row by row."""

    frame: Frame
    image: Indices  # (rows, columns) the triangle at each pixel, or −1
    vertices: Array  # (v, 2) in pixels
    triangles: Indices  # (t, 3) vertex indices
    owners: Indices  # (t,) the cell of each triangle
    # In a slice each vertex is a mixture of nodes: these (v, 2) and their weights (v, 2).
    mixture: tuple[Indices, Array] | None = None
    plane: tuple[int, float] | None = None  # a slice's normal axis and level

    @cached_property
    def covered(self) -> Mask:
        """Which pixels show a triangle, (rows, columns)."""
        return self.image >= 0

    @cached_property
    def shown(self) -> Indices:
        """The triangle, by pixel."""
        return self.image[self.covered]

    @cached_property
    def _stencil(self) -> tuple[Indices, Array]:
        """The three vertices around each pixel, and their barycentric weights."""
        rows, columns = np.nonzero(self.covered)
        corners = self.triangles.take(self.shown, axis=0)
        return corners, barycentric(self.vertices, corners, columns, rows)

    def sample(self, values: Array) -> Array:
        """A nodal field (n,), by pixel."""
        if self.mixture is not None:
            values = np.einsum("ij,ij->i", values[self.mixture[0]], self.mixture[1])
        corners, weights = self._stencil
        return np.einsum("ij,ij->i", values.take(corners), weights)

    def outline(self, labels: Indices) -> Mask:
        """By pixel, the part's rim and the lines between different `labels` (by pixel, ≥ 0)."""
        padded = np.full(np.add(self.frame.shape, 2), -1, dtype=np.int32)
        inner = padded[1:-1, 1:-1]
        inner[self.covered] = labels
        edge = (inner > padded[2:, 1:-1]) | (inner > padded[:-2, 1:-1])
        edge |= (inner > padded[1:-1, 2:]) | (inner > padded[1:-1, :-2])
        return edge[self.covered]


def flat_view(points: Array, cells: Indices, frame: Frame) -> View:
    """A 2-D mesh."""
    vertices = frame.pixels(points)
    image = rasterise(vertices, cells, frame.shape)
    return View(frame, image, vertices, cells, np.arange(len(cells)))


def strip_view(points: Array, cells: Indices, width: float) -> View:
    """A 1-D mesh as a strip, for showing its cells; its vertices are not the nodes."""
    count = len(points)
    rails = np.column_stack([np.tile(points[:, 0], 2), np.repeat([-1.0, 1.0], count)])
    left, right = cells.T
    halves = np.hstack([[left, right, right + count], [left, right + count, left + count]]).T
    shape = round(_STRIP_HEIGHT * DPI), round(width * DPI)
    frame = Frame(np.eye(2), rails.min(axis=0), rails.max(axis=0), shape)
    return replace(
        flat_view(rails, halves, frame),
        frame=replace(frame, basis=np.array([[1.0, 0.0]])),
        owners=np.tile(np.arange(len(cells)), 2),
    )


def slice_view(points: Array, cells: Indices, frame: Frame, normal: int, node: int) -> View:
    """The cut through `node` across the axis `normal`."""
    level = points[node, normal]
    distance = points[:, normal] - level
    distance[np.abs(distance) < _ON_PLANE * np.ptp(distance)] = 0.0
    # A node on an outer face is in the cut only if the plane leans into the solid.
    neighbours = cells[np.flatnonzero(cells.ravel() == node) // 4]
    above = distance > 0 if distance[neighbours].max() > 0 else distance >= 0
    ends, weights, owners = cut(cells, distance, above)
    ends, weights = ends.reshape(-1, 2), weights.reshape(-1, 2)
    vertices = frame.pixels(np.einsum("vek,ve->vk", points[ends], weights))
    triangles = np.arange(len(ends)).reshape(-1, 3)
    image = rasterise(vertices, triangles, frame.shape)
    return View(frame, image, vertices, triangles, owners, (ends, weights), (normal, level))


def surface_view(points: Array, faces: Indices, owners: Indices, frame: Frame) -> View:
    """The nearest of the `faces` of a solid."""
    vertices = frame.pixels(points)
    image = rasterise(vertices, faces, frame.shape, points @ np.cross(*frame.basis.T))
    return View(frame, image, vertices, faces, owners)

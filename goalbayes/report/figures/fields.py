"""Figures of nodal fields: curves in 1-D, maps in 2-D, and slices in 3-D."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import Mesh, Setup
from goalbayes.report.drawing import maps
from goalbayes.report.drawing.charts import chart
from goalbayes.report.drawing.solid import upright_axis
from goalbayes.report.drawing.style import GREY
from goalbayes.report.drawing.tetrahedra import cut
from goalbayes.report.text.wording import AXES, length_unit

_MOST_BORDERS = 50  # between regions, in a 1-D chart
_NEAR = 0.005  # of the extent: a sensor this close to a slice or to the rim counts as on it


def can_draw(mesh: Mesh, nodes: Indices) -> bool:
    """Whether `Fields` has the cells that it needs for values at these nodes of the whole mesh."""
    has_values = mesh.entries_among(nodes) >= 0
    if mesh.cuts is not None and not has_values[mesh.cuts].any():
        return False
    return bool(has_values[mesh.cells].all(axis=1).any())


class Fields:
    """Draws fields on the whole mesh, or on the cells of some `nodes` and in their order.

    Attributes:
        is_line: Whether fields are drawn as curves.
        marks: What a caption must say about the slices and their marks.
        caption: The same, for slices that are focused on the mean.
    """

    def __init__(self, setup: Setup, nodes: Indices | None = None) -> None:
        mesh = setup.mesh
        self._setup, self._unit = setup, length_unit(mesh.points)
        self._is_whole = nodes is None
        entries = mesh.entries_among(nodes)
        has_values = entries >= 0
        inside = has_values[mesh.cells].all(axis=1)
        new_number = np.cumsum(has_values, dtype=np.int32) - 1
        self._entries, self._points = entries[has_values], mesh.points[has_values] / self._unit.size
        self._sensors = setup.sensor_points / self._unit.size
        self._cells, self._regions = new_number[mesh.cells[inside]], mesh.cell_regions[inside]
        self._cuts = None if mesh.cuts is None else new_number[mesh.cuts[has_values[mesh.cuts]]]
        self._extent = np.ptp(self._points, axis=0)
        self._upright = upright_axis(mesh) if mesh.dim == 3 else 1
        self.is_line = mesh.dim == 1
        self.marks = " Hollow marks are sensors off the slice." if mesh.dim == 3 else ""
        self.caption = self.marks
        if mesh.dim == 3 and mesh.cuts is None:
            self.caption = " Slices pass through the highest mean." + self.marks

    def figure(
        self, fields: Mapping[str, Array], scale: maps.ColourScale, focus: Array | None = None
    ) -> Figure:
        """The fields, by title, on one scale.

        In 3-D the slices pass through the highest value of `focus`; without it, through the
        largest magnitude of each field. A reduced mesh offers only its `cuts` to choose from.
        """
        if self.is_line:
            figure, axes = self.chart(scale.label)
            for title, values in fields.items():
                axes.plot(*self.curve(values), label=title)
            return figure

        normals = self._normals(len(fields))
        shapes = [maps.shape_of(self._points[:, self._plane(normal)]) for normal in normals]
        figure, charts = maps.map_grid(shapes, len(fields), scale)
        for axes, (title, normal) in zip(charts, product(fields, normals), strict=True):
            values = fields[title]
            node = self._slice_node(np.abs(values) if focus is None else focus)
            level = self._draw_map(axes, values[self._entries], scale, normal, node)
            axes.set_title("\n".join(filter(None, [title, level])))
        return figure

    def chart(self, label: str) -> tuple[Figure, Axes]:
        """An empty chart over a 1-D mesh, with the borders between its regions and the sensors."""
        x_label = maps.coordinate_label(0, self._unit, self._setup.mesh.revolved)
        (figure, axes), x = chart(x_label, label), self._points[:, 0]
        starts = x[self._cells].min(axis=1)
        order = starts.argsort()
        changes = np.diff(self._regions[order]) != 0
        for border in starts[order][1:][changes][:_MOST_BORDERS]:
            axes.axvline(border, color=GREY, lw=0.7, ls=":")
        axes.set_xlim(x.min(), x.max())
        on_axis = {"transform": axes.get_xaxis_transform(), "clip_on": False, "zorder": 4}
        for members, style in maps.sensor_groups(self._setup, 6):
            at = self._sensors[members, 0]
            if len(at := at[(at >= x.min()) & (at <= x.max())]):
                axes.plot(at, np.zeros(len(at)), **style | on_axis)
        return figure, axes

    def curve(self, values: Array) -> tuple[Array, Array]:
        """A 1-D field from left to right, with NaN where no cell joins two nodes."""
        x = self._points[:, 0]
        left_ends = np.where(np.diff(x[self._cells])[:, 0] > 0, *self._cells.T)
        starts_a_cell = np.isin(np.arange(len(x)), left_ends)
        # Of the two nodes at a contact, the one that ends a cell comes first.
        order = np.lexsort((starts_a_cell, x))
        gaps = np.flatnonzero(~starts_a_cell[order][:-1]) + 1
        drawn = values[self._entries[order]]
        return np.insert(x[order], gaps, np.nan), np.insert(drawn, gaps, np.nan)

    def _slice_node(self, focus: Array) -> int:
        if self._points.shape[1] < 3:
            return 0
        if self._cuts is None:
            return int(np.nanargmax(focus[self._entries]))
        return int(self._cuts[np.nanargmax(focus[self._entries[self._cuts]])])

    def _normals(self, field_count: int) -> list[int]:
        """A goal is first cut along its broadest plane, and the whole part across its length."""
        if self._points.shape[1] == 2:
            return [2]
        extent = self._extent
        if self._is_whole:
            extent = np.where(np.arange(3) == self._upright, np.inf, -extent)
        # Of extents that are equal but for round-off, z is the first to be cut across.
        order = sorted(range(3), key=lambda axis: (float(f"{extent[axis]:.6g}"), -axis))
        return order[: 2 if field_count == 1 else 1]

    def _plane(self, normal: int) -> list[int]:
        """The axes that run across and up: the upright one is up, or else the shorter one."""
        across, up = (axis for axis in range(3) if axis != normal)
        is_tall = up != self._upright and self._extent[up] > 1.2 * self._extent[across]
        return [up, across] if across == self._upright or is_tall else [across, up]

    def _draw_map(
        self, axes: Axes, values: Array, scale: maps.ColourScale, normal: int, node: int
    ) -> str:
        """Draw `values`, by point. Returns where a solid was cut: through `node`."""
        plane, is_solid = self._plane(normal), self._points.shape[1] == 3
        places, regions = self._points[:, plane], self._regions
        if is_solid:
            ends, weights, owners = cut(self._points, self._cells, normal, node)
            triangles, regions = np.sum(places[ends] * weights[..., None], axis=2), regions[owners]
            maps.draw_field(axes, triangles, np.sum(values[ends] * weights, axis=2), scale)
        else:
            triangles = places[self._cells]
            maps.draw_field(axes, triangles, values[self._cells], scale)
        maps.draw_outline(axes, triangles, regions)
        revolved = self._setup.mesh.revolved
        maps.frame(axes, places, [maps.coordinate_label(a, self._unit, revolved) for a in plane])

        near = _NEAR * self._extent
        low, high = self._points.min(axis=0) - near, self._points.max(axis=0) + near
        in_frame = ((self._sensors >= low) & (self._sensors <= high))[:, plane].all(axis=1)
        for members, style in maps.sensor_groups(self._setup, 4.5):
            points, in_sight = self._sensors[members[in_frame[members]]], None
            if is_solid:
                in_sight = np.abs(points - self._points[node])[:, normal] <= near[normal]
            maps.draw_marks(axes, points[:, plane], style, in_sight)
        if not is_solid:
            return ""
        return f"{AXES[normal]} = {self._unit(self._points[node, normal] * self._unit.size)}"

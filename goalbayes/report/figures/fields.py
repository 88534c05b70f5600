"""Figures of nodal fields: curves in 1-D, maps in 2-D, and slices in 3-D."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import Mesh, Setup
from goalbayes.report.drawing.curves import thinned
from goalbayes.report.drawing.maps import (
    BAR_ROOM,
    INSETS,
    Scale,
    blank_view,
    coordinate_label,
    draw_marks,
    paint,
    sensor_groups,
    size_of,
)
from goalbayes.report.drawing.plot import Plot
from goalbayes.report.drawing.sheet import AXIS_ROOM, INNER, LEFT, Chart, Sheet
from goalbayes.report.drawing.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from goalbayes.report.drawing.views import Frame, Size, View, bounds, flat_view, slice_view
from goalbayes.report.text.wording import AXES, length_unit

SERIES_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, GREY)
_TITLE_LINE, _GAP = 0.17, 0.16  # inches
_TALL_ROW, _ROW = 3.3, 2.0  # the most inches for the only row of maps, and for one of several
_MOST_BORDERS = 50  # between regions, in a 1-D chart
_NEAR = 0.005  # of the extent: a sensor this close to a slice or to the rim counts as on it


def upright_axis(mesh: Mesh) -> int:
    """The axis of a 3-D part along which its regions are stacked, or else z."""
    spread = np.ptp(mesh.region_boxes.mean(axis=2), axis=0)
    return int(spread.argmax()) if spread.any() else 2


def can_draw(mesh: Mesh, nodes: Indices) -> bool:
    """Whether `Fields` has the cells that it needs for values at these nodes of the whole mesh."""
    has_values = mesh.entries_among(nodes) >= 0
    if mesh.cuts is not None and not has_values[mesh.cuts].any():
        return False
    return bool(has_values[mesh.cells].all(axis=1).any())


@dataclass(frozen=True)
class _Panel:
    view: View
    values: Array
    title: str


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
        self._entries, self._points = entries[has_values], mesh.points[has_values]
        self._cells, self._regions = new_number[mesh.cells[inside]], mesh.cell_regions[inside]
        self._cuts = None if mesh.cuts is None else new_number[mesh.cuts[has_values[mesh.cuts]]]
        self._low, self._high = bounds(self._points)
        self._upright = upright_axis(mesh) if mesh.dim == 3 else 1
        self._views: dict[tuple[Size, int, int], View] = {}
        self.is_line = mesh.dim == 1
        self.marks = " Hollow marks are sensors off the slice." if mesh.dim == 3 else ""
        self.caption = self.marks
        if mesh.dim == 3 and mesh.cuts is None:
            self.caption = " Slices pass through the highest mean." + self.marks

    def figure(
        self, fields: Mapping[str, Array], scale: Scale, focus: Array | None = None
    ) -> Sheet:
        """The fields, by title, on one scale.

        In 3-D the slices pass through the highest value of `focus`; without it, through the
        largest magnitude of each field. A reduced mesh offers only its `cuts` to choose from.
        """
        if self.is_line:
            chart = self.chart(scale.label)
            for (title, values), colour in zip(fields.items(), cycle(SERIES_COLOURS)):
                chart.plot.line(*self.curve(values), title, color=colour)
            self.draw_sensors(chart.plot)
            return chart.explain()

        normals = self._normals(len(fields))
        bases = [self._basis(normal) for normal in normals]
        across = min(len(fields), self._maps_in_a_row(bases[0]))
        is_one_row = len(fields) * len(normals) == across
        room = (INNER + _GAP) / across - _GAP - INSETS, _TALL_ROW if is_one_row else _ROW
        panels = []
        for title, values in fields.items():
            node = self._slice_node(np.abs(values) if focus is None else focus)
            for normal, basis in zip(normals, bases, strict=True):
                view = self._view(room, basis, normal, node)
                plane = view.plane and f"{AXES[normal]} = {self._unit(view.plane[1])}"
                heading = ("\n" if across > 1 else ", ").join(filter(None, [title, plane]))
                panels.append(_Panel(view, values[self._entries], heading))
        return self._maps(panels, across, scale)

    def chart(self, label: str) -> Chart:
        """An empty chart over a 1-D mesh, with the borders between its regions."""
        chart = Chart(coordinate_label(0, self._unit, self._setup.mesh.axisymmetric), label)
        x = self._points[:, 0] / self._unit.size
        starts = x[self._cells].min(axis=1)
        order = starts.argsort()
        changes = np.diff(self._regions[order]) != 0
        for border in starts[order][1:][changes][:_MOST_BORDERS]:
            chart.plot.rule(border, upright=True, color=GREY, lw=0.7, ls=":")
        chart.plot.x.fix(x.min(), x.max())
        return chart

    def curve(self, values: Array) -> tuple[Array, Array]:
        """A 1-D field from left to right, with NaN where no cell joins two nodes."""
        x = self._points[:, 0] / self._unit.size
        left_ends = np.where(np.diff(x[self._cells])[:, 0] > 0, *self._cells.T)
        starts_a_cell = np.isin(np.arange(len(x)), left_ends)
        # Of the two nodes at a contact, the one that ends a cell comes first.
        order = np.lexsort((starts_a_cell, x))
        pieces = np.split(order, np.flatnonzero(~starts_a_cell[order][:-1]) + 1)
        values, gap = values[self._entries], np.full((2, 1), np.nan)
        parts = [part for piece in pieces for part in (thinned(x[piece], values[piece]), gap)]
        drawn_x, drawn_values = np.hstack(parts[:-1])
        return drawn_x, drawn_values

    def draw_sensors(self, plot: Plot) -> None:
        """Mark the sensors along the foot of a 1-D chart."""
        x = self._setup.sensors.points[:, 0]
        inside = (x >= self._points.min()) & (x <= self._points.max())
        for members, style, name in sensor_groups(self._setup.sensors, 6):
            if inside[members].any():
                plot.foot(x[members[inside[members]]] / self._unit.size, name, **style)

    def _slice_node(self, focus: Array) -> int:
        if self._points.shape[1] < 3:
            return 0
        if self._cuts is None:
            return int(np.nanargmax(focus[self._entries]))
        return int(self._cuts[np.nanargmax(focus[self._entries[self._cuts]])])

    def _maps_in_a_row(self, basis: Array) -> int:
        """Three of a tall part, two of a squarish one, and one of a flat one."""
        rows, columns = Frame.around(self._points, basis, (1.0, 1.0)).shape
        return 3 if rows > 1.2 * columns else 2 if rows > 0.5 * columns else 1

    def _normals(self, field_count: int) -> list[int]:
        """A goal is first cut along its broadest plane, and the whole part across its length."""
        if self._points.shape[1] == 2:
            return [2]
        extent = self._high - self._low
        if self._is_whole:
            extent = np.where(np.arange(3) == self._upright, np.inf, -extent)
        # Of extents that are equal but for round-off, z is the first to be cut across.
        order = sorted(range(3), key=lambda axis: (float(f"{extent[axis]:.6g}"), -axis))
        return order[: 2 if field_count == 1 else 1]

    def _basis(self, normal: int) -> Array:
        """The directions of across and up: the upright axis is up, or else the shorter one."""
        if self._points.shape[1] == 2:
            return np.eye(2)
        across, up = (axis for axis in range(3) if axis != normal)
        extent = self._high - self._low
        if across == self._upright or (up != self._upright and extent[up] > 1.2 * extent[across]):
            across, up = up, across
        return np.eye(3)[:, [across, up]]

    def _view(self, room: Size, basis: Array, normal: int, node: int) -> View:
        key = room, normal, node
        if key not in self._views:
            frame = Frame.around(self._points, basis, room)
            if self._points.shape[1] == 2:
                self._views[key] = flat_view(self._points, self._cells, frame)
            else:
                self._views[key] = slice_view(self._points, self._cells, frame, normal, node)
        return self._views[key]

    def _maps(self, panels: list[_Panel], across: int, scale: Scale) -> Sheet:
        """Lay the panels out `across` to a row, above their colour bar."""
        first_basis = panels[0].view.frame.basis
        shares_x = all(np.array_equal(panel.view.frame.basis, first_basis) for panel in panels)
        title_lines = max(len(panel.title.splitlines()) for panel in panels)
        head = title_lines * _TITLE_LINE + 0.1
        heights = [size_of(panel.view.frame)[1] for panel in panels[::across]]
        pitches = [head + height + (0.05 if shares_x else AXIS_ROOM) for height in heights]
        tops = head + np.cumsum([0.0, *pitches])
        bottom = tops[-2] + heights[-1] + AXIS_ROOM + 0.05
        sheet = Sheet(bottom + BAR_ROOM)
        for index, panel in enumerate(panels):
            row, column = divmod(index, across)
            pitch = size_of(panel.view.frame)[0] + _GAP
            left = LEFT + (INNER + _GAP - across * pitch) / 2 + column * pitch
            plot = self._map(sheet, left, tops[row], panel, scale)
            if column:
                plot.y.label, plot.y.numbered = "", False
            if shares_x and index + across < len(panels):
                plot.x.label, plot.x.numbered = "", False
        scale.draw_bar(sheet, LEFT + INSETS / 2, bottom, INNER - INSETS)
        return sheet

    def _map(self, sheet: Sheet, left: float, top: float, panel: _Panel, scale: Scale) -> Plot:
        view, frame, sensors = panel.view, panel.view.frame, self._setup.sensors
        plot = blank_view(sheet, left, top, frame, self._unit, self._setup.mesh.axisymmetric)
        plot.title = panel.title
        outline = view.outline(self._regions[view.owners[view.shown]])
        paint(plot, view, scale(view.sample(panel.values)), outline)
        near = _NEAR * (self._high - self._low)
        within = (sensors.points >= self._low - near) & (sensors.points <= self._high + near)
        in_frame = within[:, frame.basis.any(axis=1)].all(axis=1)
        for members, style, _ in sensor_groups(sensors, 4.5):
            points, in_sight = sensors.points[members[in_frame[members]]], None
            if view.plane is not None:
                normal, level = view.plane
                in_sight = np.abs(points[:, normal] - level) <= near[normal]
            draw_marks(plot, points @ frame.basis / self._unit.size, style, in_sight)
        return plot

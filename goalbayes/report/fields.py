"""Figures of nodal fields: curves in 1-D, maps in 2-D, and slices in 3-D."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import Mask, Mesh, Setup
from goalbayes.report.drawing import (
    BAR_ROOM,
    INSETS,
    Scale,
    Style,
    draw_marks,
    draw_view,
    legend_mark,
    sensor_groups,
    size_of,
    thinned,
)
from goalbayes.report.sheet import AXIS_ROOM, INNER, LEFT, Chart, Entry, Sheet
from goalbayes.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from goalbayes.report.views import Frame, Size, View, bounds, flat_view, slice_view
from goalbayes.report.wording import AXES, length_unit

SERIES_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, GREY)
_TITLE_LINE = 0.17
_GAP = 0.16
_SLICES = " Slices pass through the highest mean; hollow marks are sensors off the slice."


def cells_within(mesh: Mesh, nodes: Indices) -> Mask:
    """Which cells have all their corners among `nodes`."""
    member = np.zeros(len(mesh.points), dtype=bool)
    member[nodes] = True
    return np.logical_and.reduce(tuple(member[mesh.cells].T))


def upright_axis(setup: Setup) -> int:
    """The axis of a 3-D part along which its regions are stacked, or else z."""
    mesh = setup.mesh
    step = len(mesh.cells) // 50_000 + 1
    centres, regions = mesh.points[mesh.cells[::step]].mean(axis=1), mesh.cell_regions[::step]
    spread = np.ptp([centres[regions == r].mean(axis=0) for r in np.unique(regions)], axis=0)
    return int(spread.argmax()) if spread.any() else 2


@dataclass(frozen=True)
class _Panel:
    view: View
    values: Array
    title: str


class Fields:
    """Draws fields on the whole mesh, or on the cells of some `nodes` and in their order."""

    def __init__(self, setup: Setup, nodes: Indices | None = None) -> None:
        mesh = setup.mesh
        self._setup, self._unit = setup, length_unit(mesh.points)
        self._points, self._cells, self._regions = mesh.points, mesh.cells, mesh.cell_regions
        self._whole = nodes is None
        if nodes is not None:
            inside = cells_within(mesh, nodes)
            number = np.empty(len(mesh.points), dtype=np.int32)
            number[nodes] = np.arange(len(nodes))
            self._points, self._cells = mesh.points[nodes], number[mesh.cells[inside]]
            self._regions = mesh.cell_regions[inside]
        self._low, self._high = bounds(self._points)
        self._upright = upright_axis(setup) if mesh.dim == 3 else 1
        self.is_line = mesh.dim == 1
        self.caption = _SLICES if mesh.dim == 3 else ""  # what a reader must know of the figures
        self._views: dict[tuple[Size, int, int], View] = {}

    def figure(
        self, fields: Mapping[str, Array], scale: Scale, focus: Array | None = None
    ) -> Sheet:
        """The fields, by title, on one scale.

        In 3-D the slices pass through the highest value of `focus`; without it, through the
        largest magnitude of each field.
        """
        dim = self._points.shape[1]
        if dim == 1:
            chart = self.chart(scale.label)
            for (title, values), colour in zip(fields.items(), cycle(SERIES_COLOURS)):
                chart.plot.plot(*self.curve(values), color=colour, label=title)
            return chart.explain(self.draw_sensors(chart.plot))

        normals = [2] if dim == 2 else self._normals(len(fields))
        bases = [self._basis(normal) for normal in normals]
        rows, columns = Frame.around(self._points, bases[0], (1.0, 1.0)).shape
        across = min(len(fields), 3 if rows > 1.2 * columns else 2 if rows > 0.5 * columns else 1)
        count = len(fields) * len(normals)
        room = (INNER + _GAP) / across - _GAP - INSETS, 3.3 if count == across else 2.0
        panels = []
        for title, values in fields.items():
            node = int(np.nanargmax(np.abs(values) if focus is None else focus)) if dim == 3 else 0
            for normal, basis in zip(normals, bases, strict=True):
                view = self._view(room, basis, normal, node)
                plane = view.plane and f"{AXES[normal]} = {self._unit(view.plane[1])}"
                heading = ("\n" if across > 1 else ", ").join(filter(None, [title, plane]))
                panels.append(_Panel(view, values, heading))
        return self._maps(panels, across, scale)

    def chart(self, label: str) -> Chart:
        """Empty axes over a 1-D mesh, with the borders between its regions."""
        chart = Chart(f"x ({self._unit.name})", label)
        x = self._points[:, 0] / self._unit.size
        starts = x[self._cells].min(axis=1)
        order = starts.argsort()
        for border in starts[order][1:][np.diff(self._regions[order]) != 0][:50]:
            chart.plot.axvline(border, color=GREY, linewidth=0.7, linestyle=":")
        chart.plot.set_xlim(x.min(), x.max())
        return chart

    def curve(self, values: Array) -> tuple[Array, Array]:
        """A 1-D field from left to right, with NaN where no cell joins two nodes."""
        x = self._points[:, 0] / self._unit.size
        order = x.argsort()
        joined = np.zeros(len(x), dtype=bool)
        joined[order.argsort()[self._cells].min(axis=1)] = True
        breaks = np.flatnonzero(~joined[:-1]) + 1
        x, y = thinned(x[order], values[order])
        places = np.searchsorted(x, self._points[order[breaks], 0] / self._unit.size)
        return np.insert(x, places, np.nan), np.insert(y, places, np.nan)

    def draw_sensors(self, axes: Axes) -> list[Entry]:
        """Mark the sensors along the foot of a 1-D chart."""
        x = self._setup.sensors.points[:, 0]
        inside = (x >= self._points.min()) & (x <= self._points.max())
        entries = []
        for members, style, name in sensor_groups(self._setup.sensors, 6):
            places = x[members[inside[members]]] / self._unit.size
            if len(places):
                foot: Style = {
                    "transform": axes.get_xaxis_transform(),
                    "clip_on": False,
                    "zorder": 4,
                }
                axes.plot(places, np.zeros_like(places), **style, **foot, scaley=False)
                entries.append(legend_mark(style, name))
        return entries

    def _normals(self, field_count: int) -> list[int]:
        """A goal is first cut along its broadest plane, and the whole part across its length."""
        extent = self._high - self._low
        if self._whole:
            extent = np.where(np.arange(3) == self._upright, np.inf, -extent)
        # Of equal extents, z is the first to be cut across.
        order = sorted(range(3), key=lambda axis: (float(f"{extent[axis]:.6g}"), -axis))
        return order[: 2 if field_count == 1 else 1]

    def _basis(self, normal: int) -> Array:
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
        shared = all(np.array_equal(p.view.frame.basis, panels[0].view.frame.basis) for p in panels)
        lines = max(len(panel.title.splitlines()) for panel in panels)
        head = lines * _TITLE_LINE + 0.1
        heights = [size_of(panel.view.frame)[1] for panel in panels[::across]]
        pitches = [head + height + (0.05 if shared else AXIS_ROOM) for height in heights]
        tops = head + np.cumsum([0.0, *pitches])
        bottom = tops[-2] + heights[-1] + AXIS_ROOM + 0.05
        sheet = Sheet(bottom + BAR_ROOM)
        for index, panel in enumerate(panels):
            row, column = divmod(index, across)
            pitch = size_of(panel.view.frame)[0] + _GAP
            left = LEFT + (INNER + _GAP - across * pitch) / 2 + column * pitch
            axes = self._map(sheet, left, tops[row], panel, scale)
            if column:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
            if shared and index + across < len(panels):
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
        scale.draw_bar(sheet, LEFT + INSETS / 2, bottom, INNER - INSETS)
        return sheet

    def _map(self, sheet: Sheet, left: float, top: float, panel: _Panel, scale: Scale) -> Axes:
        view, frame, sensors = panel.view, panel.view.frame, self._setup.sensors
        outline = view.outline(self._regions[view.owners[view.shown]])
        colours = scale(view.sample(panel.values))
        axes = draw_view(sheet, left, top, view, colours, outline, self._unit)
        axes.set_title(panel.title)
        low, high = self._low, self._high
        near = 0.005 * (high - low)
        within = (sensors.points >= low - near) & (sensors.points <= high + near)
        inside = within[:, frame.basis.any(axis=1)].all(axis=1)
        for members, style, _ in sensor_groups(sensors, 4.5):
            points, in_sight = sensors.points[members[inside[members]]], None
            if view.plane is not None:
                normal, level = view.plane
                in_sight = np.abs(points[:, normal] - level) <= near[normal]
            draw_marks(axes, points @ frame.basis / self._unit.size, style, in_sight)
        return axes

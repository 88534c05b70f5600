"""Figures of values at nodes whose cells are unknown: a saved model's region, or a boundary.

Only the nodes are drawn, since filling in between them could paint over holes and gaps.
"""

from collections.abc import Mapping

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.report.drawing.canvas import Pixels
from goalbayes.report.drawing.curves import thinned
from goalbayes.report.drawing.maps import BAR_ROOM, INSET, INSETS, Scale, blank_view, size_of
from goalbayes.report.drawing.plot import Plot
from goalbayes.report.drawing.sheet import AXIS_ROOM, INNER, LEFT, Chart, Sheet
from goalbayes.report.drawing.views import Frame
from goalbayes.report.text.wording import AXES, length_unit

_FLAT = 1e-7  # of the largest extent: nodes that spread less along an axis lie in a plane
_BIN = 3  # pixels; of the nodes within one bin, one is drawn
_LARGEST_DOT = 60  # pixels
_DOT_SHARE = 0.9  # of the nodes' average spacing
_TITLE_ROOM = 0.3


class Scattered:
    """Draws like `fields.Fields`, from the coordinates (p, dim) of the nodes alone."""

    def __init__(self, points: Array) -> None:
        extent = np.ptp(points, axis=0)
        widest = np.argsort(-extent, kind="stable")
        spanned = max(int((extent > _FLAT * extent.max()).sum()), 1)
        self._axes = np.sort(widest[: min(spanned, 2)])  # a solid is seen along its thinnest side
        self._points = points
        self._unit = length_unit(points if extent.any() else np.vstack([points, 0 * points]))
        self.is_line = spanned == 1
        if spanned == 3:
            across = AXES[widest[2]]
            self.caption = f" Each square is the node with the highest mean along {across}."
        else:
            self.caption = "" if self.is_line else " Each square is a node."

    def chart(self, label: str) -> Chart:
        """An empty chart along the line that the nodes lie on."""
        return Chart(f"{AXES[self._axes[0]]} ({self._unit.name})", label)

    def curve(self, values: Array) -> tuple[Array, Array]:
        """`values` (p,) in order along that line, with their places."""
        x = self._points[:, self._axes[0]] / self._unit.size
        order = x.argsort()
        return thinned(x[order], values[order])

    def draw_sensors(self, plot: Plot) -> None:
        """Draw nothing, as the sensors need not lie on the nodes' line."""

    def figure(self, fields: Mapping[str, Array], scale: Scale, focus: Array) -> Sheet:
        """The fields (p,) by title. Of nodes that coincide, that of the highest `focus` is seen."""
        basis = np.eye(self._points.shape[1])[:, self._axes]
        frame = Frame.around(self._points, basis, (INNER - INSETS, 3.0 / len(fields)))
        shown = self._visible(frame, focus)
        centres = np.round(frame.pixels(self._points[shown])).astype(int)
        width, height = size_of(frame)
        pitch = _TITLE_ROOM + height
        bottom = len(fields) * pitch + AXIS_ROOM + 0.05
        sheet = Sheet(bottom + BAR_ROOM)
        for row, (title, values) in enumerate(fields.items()):
            left, top = LEFT + (INNER - width) / 2, row * pitch + _TITLE_ROOM
            plot = blank_view(sheet, left, top, frame, self._unit)
            plot.picture(_dots(frame, centres, scale(values[shown])), INSET)
            plot.title = title
            if row < len(fields) - 1:
                plot.x.label, plot.x.numbered = "", False
        scale.draw_bar(sheet, LEFT + INSETS / 2, bottom, INNER - INSETS)
        return sheet

    def _visible(self, frame: Frame, focus: Array) -> Indices:
        """The node of the highest `focus` in each bin of pixels, from the lowest to the highest."""
        columns, rows = (np.round(frame.pixels(self._points) + 1).astype(int) // _BIN).T
        descending = np.argsort(-focus)
        bins = (rows * (columns.max() + 1) + columns)[descending]
        return descending[np.sort(np.unique(bins, return_index=True)[1])][::-1]


def _dots(frame: Frame, centres: Indices, colours: Pixels) -> Pixels:
    """The frame's pixels, with a square at each (column, row). Later ones lie on top."""
    spacing = np.sqrt(frame.shape[0] * frame.shape[1] / len(centres))
    reach = int(np.clip(_DOT_SHARE * spacing, _BIN, _LARGEST_DOT)) // 2
    columns, rows = centres.clip(0, np.subtract(frame.shape[::-1], 1)).T
    topmost = np.full(frame.shape, -1, dtype=np.int32)
    topmost[rows, columns] = np.arange(len(centres))
    # Each pass grows every dot by one pixel on both sides, first upright and then across.
    for lines in [topmost, topmost.T] * reach:
        lines[1:] = np.maximum(lines[1:], lines[:-1])
        lines[:-1] = np.maximum(lines[:-1], lines[1:])
    transparent = np.zeros((1, 4), dtype=np.uint8)  # where the index is −1
    return np.vstack([colours, transparent])[topmost]

"""One chart: data between two axes.

This takes the place of matplotlib's `Axes`, and uses the same artists, tick locators and renderer.
An `Axes` builds five artists for each tick, and importing it loads all of matplotlib's charts.
Together these took most of the time of a whole `run` on a small mesh.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.report.drawing.axis import Axis
from goalbayes.report.drawing.canvas import Anchor, Canvas, Direction, Pixels
from goalbayes.report.drawing.lettering import inches_of
from goalbayes.report.drawing.style import DPI, GREY, GRID, SMALL_TEXT_SIZE, TEXT_SIZE, Style

# In pixels.
_RULE, _TICK, _PAD, _TEXT_HEIGHT = 2, 8, 5, 24
# The most steps between ticks for each inch of a horizontal and of a vertical axis.
_STEPS_ACROSS, _STEPS_UP = 1.7, 2.8
_LEAST_STEPS = 4


@dataclass(frozen=True)
class Entry:
    """One line of a legend: a sample of a line or of an area, and what it stands for."""

    label: str
    style: Style
    is_area: bool = False


@dataclass(frozen=True)
class Note:
    """Text beside a point of the data. See `Canvas.text`."""

    place: tuple[float, float]
    text: str
    anchor: Anchor
    offset: tuple[float, float] = (0, 0)  # in pixels
    size: float = TEXT_SIZE
    direction: Direction = "across"
    backed: bool = False


class Plot:
    """Collects what a chart shows, and draws it once its ranges are known.

    Each drawing method takes a `label` for the legend and the style of its artist as keywords.

    Attributes:
        x: The horizontal axis.
        y: The vertical axis.
        title: Written above its left end.
        grid: Whether the ticks run on as pale lines.
        background: A colour behind the data.
        entries: What was drawn with a label, for the legend. Each label comes once.
        notes: Text among the data.
    """

    def __init__(self, left: int, bottom: int, width: int, height: int) -> None:
        """The place of the data on the canvas, in pixels."""
        self.x, self.y = Axis(), Axis()
        self.title, self.grid, self.background = "", False, ""
        self.entries: list[Entry] = []
        self.notes: list[Note] = []
        self._left, self._bottom, self._width, self._height = left, bottom, width, height
        self._box = Bbox.from_bounds(left, bottom, width, height)
        self._to_pixels = Affine2D()  # the identity until `draw`
        self._artists: list[Artist] = []
        self._rules: list[tuple[Line2D, bool]] = []
        self._feet: list[Line2D] = []
        self._picture: tuple[Pixels, int] | None = None

    def labelled(self, x_label: str, y_label: str) -> "Plot":
        """Label the axes and add a grid."""
        self.x.label, self.y.label, self.grid = x_label, y_label, True
        return self

    def explain(self, label: str, style: Style, is_area: bool = False) -> None:
        """Add an entry to the legend, unless `label` is empty or there already."""
        if label and all(entry.label != label for entry in self.entries):
            self.entries.append(Entry(label, style, is_area))

    def line(self, x: ArrayLike, y: ArrayLike, label: str = "", **style: Any) -> None:
        """A curve or marks through the points, which NaN breaks."""
        self.x.include(x)
        self.y.include(y)
        self._add(Line2D(np.atleast_1d(x), np.atleast_1d(y), **style))
        self.explain(label, style)

    def bars(
        self,
        at: Array,
        low: Array,
        high: Array,
        label: str = "",
        upright: bool = True,
        **style: Any,
    ) -> None:
        """A stroke from `low` to `high` at each place `at` on the other axis."""
        gaps = np.full(len(at), np.nan)
        places = np.column_stack([at, at, gaps]).ravel()
        ends = np.column_stack([low, high, gaps]).ravel()
        x, y = (places, ends) if upright else (ends, places)
        self.line(x, y, label, **{"solid_capstyle": "butt", **style})

    def band(self, x: Array, low: Array, high: Array, label: str = "", **style: Any) -> None:
        """Fill between two curves, behind the lines. NaN in any of the three breaks it."""
        style = {"linewidth": 0, "joinstyle": "round", **style}
        known = np.flatnonzero(np.isfinite(x + low + high))
        outlines = [
            Path(np.column_stack([x[[*run, *run[::-1], run[0]]], _around(low[run], high[run])]))
            for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
            if len(run)
        ]
        self.x.include(x)
        self.y.include([low, high])
        if outlines:
            self._add(PathPatch(Path.make_compound_path(*outlines), **style))
        self.explain(label, style, is_area=True)

    def rule(self, value: float, upright: bool, label: str = "", **style: Any) -> None:
        """A line right across the chart: at x = `value` if `upright`, and else at y = `value`."""
        (self.x if upright else self.y).include(value)
        line = Line2D([value, value], [value, value], **style)
        self._rules.append((line, upright))
        self._add(line)
        self.explain(label, style)

    def foot(self, x: Array, label: str = "", **style: Any) -> None:
        """Marks on the horizontal axis."""
        self._feet.append(Line2D(x, np.zeros(len(x)), transform=self._to_pixels, **style))
        self.explain(label, style)

    def picture(self, pixels: Pixels, inset: int = 0) -> None:
        """Pixels behind the data, as they are, `inset` pixels from the lower left corner."""
        self._picture = pixels, inset

    def pixel_of(self, x: float, y: float) -> Array:
        """Where a point of the data lies on the canvas, once the chart is drawn."""
        return self._to_pixels.transform((x, y))

    def draw(self, canvas: Canvas) -> None:
        """Draw it all. Call this once."""
        (x_start, x_end), (y_start, y_end) = self.x.ends(), self.y.ends()
        self._to_pixels.translate(-x_start, -y_start)
        self._to_pixels.scale(self._width / (x_end - x_start), self._height / (y_end - y_start))
        self._to_pixels.translate(self._left, self._bottom)
        columns = [(self.pixel_of(x, y_start)[0], text) for x, text in self._ticks_across()]
        rows = [(self.pixel_of(x_start, y)[1], text) for y, text in self._ticks_up()]
        self._draw_backdrop(canvas, columns, rows)

        for line, upright in self._rules:
            if upright:
                line.set_ydata([y_start, y_end])
            else:
                line.set_xdata([x_start, x_end])
        for artist in sorted(self._artists, key=Artist.get_zorder):
            artist.draw(canvas.renderer)

        if self.x.visible:
            self._draw_x_axis(canvas, columns)
        if self.y.visible:
            self._draw_y_axis(canvas, rows)
        for marks in self._feet:
            marks.set_ydata(np.full(np.shape(marks.get_xdata()), y_start))
            marks.draw(canvas.renderer)
        for note in self.notes:
            x, y = self.pixel_of(*note.place) + note.offset
            canvas.text(x, y, note.text, note.anchor, note.size, note.direction, note.backed)
        canvas.text(self._left, self._bottom + self._height + _PAD, self.title, (0, 0))

    def _add(self, artist: Artist) -> None:
        artist.set_transform(self._to_pixels)
        artist.set_clip_box(self._box)
        self._artists.append(artist)

    def _ticks_up(self) -> list[tuple[float, str]]:
        if not self.y.visible:
            return []
        ticks = self.y.ticks(max(round(_STEPS_UP * self._height / DPI), _LEAST_STEPS))
        if self.y.names is not None or self.y.scale == "decades":  # spaced by their makers
            return ticks
        return _clear_of_each_other(ticks, self.y, self._height, _TEXT_HEIGHT)

    def _ticks_across(self) -> list[tuple[float, str]]:
        if not self.x.visible:
            return []
        ticks = self.x.ticks(max(round(_STEPS_ACROSS * self._width / DPI), _LEAST_STEPS))
        longest = max((text for _, text in ticks), key=len, default="0")
        room = inches_of(longest, SMALL_TEXT_SIZE) * DPI + 2 * _PAD
        return _clear_of_each_other(ticks, self.x, self._width, room)

    def _draw_backdrop(
        self, canvas: Canvas, columns: list[tuple[float, str]], rows: list[tuple[float, str]]
    ) -> None:
        if self.background:
            canvas.rectangle(self._left, self._bottom, self._width, self._height, self.background)
        if self.grid:
            for x, _ in columns:
                canvas.rectangle(x - _RULE / 2, self._bottom, _RULE, self._height, GRID)
            for y, _ in rows:
                canvas.rectangle(self._left, y - _RULE / 2, self._width, _RULE, GRID)
        if self._picture is not None:
            pixels, inset = self._picture
            canvas.picture(self._left + inset, self._bottom + inset, pixels)

    def _draw_x_axis(self, canvas: Canvas, columns: list[tuple[float, str]]) -> None:
        top = self._bottom - _RULE
        canvas.rectangle(self._left - _RULE, top, self._width + _RULE, _RULE, GREY)
        text_top, text_height = top - _TICK - _PAD / 2, 0
        for x, text in columns:
            canvas.rectangle(x - _RULE / 2, top - _TICK, _RULE, _TICK, GREY)
            if self.x.numbered:
                _, text_height = canvas.text(x, text_top, text, (0.5, 1), SMALL_TEXT_SIZE)
        middle = self._left + self._width / 2
        canvas.text(middle, text_top - text_height - _PAD / 2, self.x.label, (0.5, 1))

    def _draw_y_axis(self, canvas: Canvas, rows: list[tuple[float, str]]) -> None:
        right = self._left - _RULE
        canvas.rectangle(right, self._bottom, _RULE, self._height, GREY)
        text_right, widest = right - _TICK - _PAD, 0
        for y, text in rows:
            canvas.rectangle(right - _TICK, y - _RULE / 2, _TICK, _RULE, GREY)
            if self.y.numbered:
                width, _ = canvas.text(text_right, y, text, (1, 0.45), SMALL_TEXT_SIZE)
                widest = max(widest, width)
        middle = self._bottom + self._height / 2
        canvas.text(text_right - widest - _PAD, middle, self.y.label, (1, 0.5), direction="up")


def _clear_of_each_other(
    ticks: list[tuple[float, str]], axis: Axis, length: int, room: float
) -> list[tuple[float, str]]:
    """Every n-th of evenly spaced ticks, so that each has `room` of the axis' `length` pixels."""
    if len(ticks) < 2:
        return ticks
    start, end = axis.ends()
    pitch = length * abs((ticks[1][0] - ticks[0][0]) / (end - start))
    return ticks[:: int(room / pitch) + 1]


def _around(low: Array, high: Array) -> Array:
    """The heights of a band's outline: along its foot, back along its top, and closed."""
    return np.concatenate([low, high[::-1], low[:1]])

"""Figures, laid out in inches from their top left corner.

The canvas has a spare border, and the picture is cropped to its ink. So no long label is cut off,
and nothing has to be drawn twice to measure it.
"""

import io
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from PIL import Image

from goalbayes.report.drawing.canvas import Canvas
from goalbayes.report.drawing.lettering import figure_name, inches_of
from goalbayes.report.drawing.plot import Entry, Plot
from goalbayes.report.drawing.style import DPI, SMALL_TEXT_SIZE, TEXT_SIZE, Style

# In inches. Narrow enough for the labels to be read on a phone.
WIDTH, LEFT, INNER = 5.2, 0.75, 4.25
CHART_HEIGHT = 2.3
AXIS_ROOM = 0.55  # below a chart, for the ticks' texts and the label of the axis
LEGEND_ROW = 0.21
LEGEND_LEFT = LEFT - 0.35
_SPARE, _BORDER = 0.5, 0.06  # around the canvas, and around the ink of the saved picture
_SAMPLE, _SAMPLE_HEIGHT, _SAMPLE_GAP, _COLUMN_GAP = 0.23, 0.09, 0.09, 0.17  # of a legend
_LEGEND_LINE = 0.165  # each further line of a label
_FOOTNOTE_SIZE, _FOOTNOTE_LETTERS, _FOOTNOTE_ROOM = 8, 80, 0.6
_PNG_EFFORT = 1  # zlib's level; the default of 6 takes three times as long
_WHITE = 0xFFFFFFFF  # the four bytes of a blank pixel


class Sheet:
    """An empty figure of at most this size in inches."""

    def __init__(self, height: float, width: float = WIDTH) -> None:
        self._columns = round((width + 2 * _SPARE) * DPI)
        self._rows = round((height + 2 * _SPARE) * DPI)
        self._parts: list[Callable[[Canvas], object]] = []
        self.plots: list[Plot] = []

    def plot_at(self, left: float, top: float, width: float, height: float) -> Plot:
        """Add a chart whose data fill this rectangle."""
        x, y = self._pixel(left, top)
        rows = round(height * DPI)
        plot = Plot(x, y - rows, round(width * DPI), rows)
        self.plots.append(plot)
        self._parts.append(plot.draw)
        return plot

    def text(self, centre: float, top: float, text: str, size: float = TEXT_SIZE) -> None:
        """Add centred text."""
        x, y = self._pixel(centre, top)
        self._parts.append(lambda canvas: canvas.text(x, y, text, (0.5, 1), size))

    def legend(
        self, left: float, top: float, entries: Sequence[Entry], width: float = INNER + 0.5
    ) -> None:
        """Add a legend, in as many columns as fit into `width`, and at least one."""
        if not entries:
            return
        extra = _SAMPLE + _SAMPLE_GAP + _COLUMN_GAP
        widths = np.array([inches_of(entry.label, SMALL_TEXT_SIZE) + extra for entry in entries])
        fitting = [
            count
            for count in range(1, len(entries) + 1)
            if sum(column.max() for column in np.array_split(widths, count)) <= width + _COLUMN_GAP
        ]
        for column in np.array_split(np.arange(len(entries)), max(fitting, default=1)):
            row_top = top
            for index in column.tolist():
                self._add_entry(left, row_top, entries[index])
                row_top += LEGEND_ROW + _LEGEND_LINE * entries[index].label.count("\n")
            left += widths[column].max()

    def save(self, path: Path, footnote: str = "") -> bytes:
        """Draw the figure, with a `footnote` below it, and write and return it as a PNG."""
        room = round(_FOOTNOTE_ROOM * DPI) if footnote else 0
        canvas = Canvas(self._columns, self._rows)
        for draw in self._parts:
            draw(canvas)
        picture = _cropped(canvas)
        if footnote:
            canvas = Canvas(picture.shape[1], len(picture) + room)
            canvas.pixels[room:] = picture[::-1]
            wrapped = textwrap.fill(footnote, _FOOTNOTE_LETTERS)
            canvas.text(_BORDER * DPI, room, wrapped, (0, 1), _FOOTNOTE_SIZE)
            picture = canvas.pixels[::-1]
        buffer = io.BytesIO()
        image = Image.fromarray(picture).convert("RGB")
        image.save(buffer, "png", compress_level=_PNG_EFFORT, dpi=(DPI, DPI))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(buffer.getvalue())
        return buffer.getvalue()

    def _pixel(self, left: float, top: float) -> tuple[int, int]:
        return round((left + _SPARE) * DPI), self._rows - round((top + _SPARE) * DPI)

    def _add_entry(self, left: float, top: float, entry: Entry) -> None:
        x, y = self._pixel(left, top)
        middle, length, height = y - _LEGEND_LINE * DPI / 2, _SAMPLE * DPI, _SAMPLE_HEIGHT * DPI
        sample: Rectangle | Line2D
        if entry.is_area:
            sample = Rectangle((x, middle - height / 2), length, height, **entry.style)
        elif entry.style.get("ls") == "":
            sample = Line2D([x + length / 2], [middle], **entry.style)
        else:
            sample = Line2D([x, x + length], [middle, middle], **entry.style | {"marker": ""})
        text_left = x + (_SAMPLE + _SAMPLE_GAP) * DPI
        self._parts += [
            lambda canvas: sample.draw(canvas.renderer),
            lambda canvas: canvas.text(text_left, y, entry.label, (0, 1), SMALL_TEXT_SIZE),
        ]


def _cropped(canvas: Canvas) -> np.ndarray:
    """The ink, from the top row. It keeps the sheet's width, so that a page's figures align."""
    pixels = canvas.pixels[::-1]
    ink = pixels.view(np.uint32)[..., 0] != _WHITE
    rows, columns = np.flatnonzero(ink.any(axis=1)), np.flatnonzero(ink.any(axis=0))
    border, spare = round(_BORDER * DPI), round(_SPARE * DPI)
    left = max(min(columns[0] - border, spare), 0)
    right = max(columns[-1] + border, ink.shape[1] - spare)
    return pixels[max(rows[0] - border, 0) : rows[-1] + border, left:right]


class Chart(Sheet):
    """One chart, `plot`, with room for a legend below."""

    def __init__(self, x_label: str, y_label: str) -> None:
        super().__init__(CHART_HEIGHT + AXIS_ROOM + 4 * LEGEND_ROW)
        self.plot = self.plot_at(LEFT, 0, INNER, CHART_HEIGHT).labelled(x_label, y_label)

    def explain(self) -> Sheet:
        """Add the legend of what was drawn with a label."""
        self.legend(LEGEND_LEFT, CHART_HEIGHT + AXIS_ROOM, self.plot.entries)
        return self


class Rows(Sheet):
    """A chart, `plot`, with a row for each name from the top. Many rows are only numbered.

    Attributes:
        rows: The height of each name's row in the data, (names,).
        dots: The style of marks that suits the rows' spacing.
    """

    _MOST_NAMED = 40

    def __init__(self, names: Sequence[str], label: str, noun: str = "Entry of the goal") -> None:
        """`label` is that of the values, and `noun` that of numbered rows."""
        is_named = len(names) <= self._MOST_NAMED
        self.rows = np.arange(1.0, len(names) + 1)
        self.dots: Style = {"ls": "", "ms": 6 if is_named else 2.5}
        self._height = 1.5 * CHART_HEIGHT
        if is_named:
            self._height = 0.3 + min(0.26 * len(names), 0.16 * self._MOST_NAMED)
        super().__init__(self._height + AXIS_ROOM + 4 * LEGEND_ROW)
        short = [figure_name(name, 18) for name in names] if is_named else []
        left = room_for(short)
        self.plot = self.plot_at(left, 0, LEFT + INNER - left, self._height)
        self.plot.labelled(label, "" if is_named else noun)
        if is_named:
            self.plot.y.names = list(zip(self.rows, short, strict=True))
        margin = max(0.7, 0.02 * len(names))
        self.plot.y.fix(len(names) + margin, 1 - margin)

    def explain(self) -> Sheet:
        """Add the legend of what was drawn with a label."""
        self.legend(LEGEND_LEFT, self._height + AXIS_ROOM, self.plot.entries)
        return self


class Panels(Sheet):
    """Small charts, `plots`, row by row. The charts of a column share the horizontal axis."""

    _GAP, _TITLE_ROOM = 0.6, 0.38

    def __init__(self, count: int, across: int, x_label: str, shares: Sequence[float] = ()) -> None:
        """`shares` divide the width among the columns; by default they are equal."""
        rows = -(-count // across)
        height = CHART_HEIGHT if rows == 1 else 1.25 if rows == 2 else 1.0
        pitch = height + self._TITLE_ROOM
        self._across, self._bottom = across, (rows - 1) * pitch + height + AXIS_ROOM
        super().__init__(self._bottom + 3 * LEGEND_ROW)
        widths = np.array(shares or [1 / across] * across) * (INNER - (across - 1) * self._GAP)
        for index in range(count):
            row, column = divmod(index, across)
            left = LEFT + widths[:column].sum() + column * self._GAP
            plot = self.plot_at(left, row * pitch, widths[column], height)
            plot.x.numbered = index + across >= count
            plot.labelled(x_label if plot.x.numbered else "", "")

    def explain(self) -> Sheet:
        """Give each column one horizontal range, and add one legend for all the charts."""
        for column in range(self._across):
            axes = [plot.x for plot in self.plots[column :: self._across]]
            ends = [end for axis in axes for end in (axis.lowest, axis.highest)]
            for axis in axes:
                axis.include(ends)
        entries = {entry.label: entry for plot in self.plots for entry in plot.entries}
        self.legend(LEGEND_LEFT, self._bottom, list(entries.values()))
        return self


def room_for(names: Sequence[str]) -> float:
    """How far from the left a chart must start whose vertical axis has these names."""
    return max(LEFT, 0.15 + max((inches_of(name, SMALL_TEXT_SIZE) for name in names), default=0))

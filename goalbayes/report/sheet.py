"""A figure laid out in inches from its top left corner, and drawn only once.

matplotlib's own layout engines draw everything twice. Here the canvas has a spare border instead,
and the picture is cropped to its ink, so that no long label is cut off.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from goalbayes.arrays import Array
from goalbayes.report.style import figure_name
from goalbayes.report.views import DPI
from goalbayes.report.wording import power_of_ten

type Pixels = NDArray[np.uint8]  # (rows, columns, 4), with row 0 at the bottom
type Entry = tuple[Artist, str]  # of a legend

# Narrow enough for the labels to be read on a phone.
WIDTH, LEFT, INNER = 5.2, 0.75, 4.25
CHART_HEIGHT = 2.3
AXIS_ROOM = 0.55  # below axes, for the tick labels and the axis label
LEGEND_ROW = 0.21
_SPARE = 0.5
_LETTER = 0.069  # the width of an average letter in a legend


class Sheet:
    def __init__(self, height: float, width: float = WIDTH) -> None:
        self._size = round((width + 2 * _SPARE) * DPI), round((height + 2 * _SPARE) * DPI)
        self._figure = Figure(figsize=(self._size[0] / DPI, self._size[1] / DPI), dpi=DPI)

    def _at(self, left: float, top: float) -> tuple[float, float]:
        across, up = self._size
        return round((left + _SPARE) * DPI) / across, 1 - round((top + _SPARE) * DPI) / up

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        x, y = self._at(left, top)
        across, up = round(width * DPI) / self._size[0], round(height * DPI) / self._size[1]
        axes = self._figure.add_axes((x, y - up, across, up))
        steps = [1, 2, 5, 10]
        axes.xaxis.set_major_locator(MaxNLocator(max(round(width * 1.5), 2), steps=steps))
        axes.yaxis.set_major_locator(MaxNLocator(max(round(height * 2.4), 2), steps=steps))
        return axes

    def text(self, left: float, top: float, text: str, **style: Any) -> None:
        self._figure.text(*self._at(left, top), text, va="top", **style)

    def legend(
        self, left: float, top: float, entries: Sequence[Entry], width: float = INNER + 0.5
    ) -> None:
        widths = np.array([len(label) * _LETTER + 0.48 for _, label in entries])
        fitting = [
            count
            for count in range(1, len(entries) + 1)
            if sum(column.max() for column in np.array_split(widths, count)) <= width
        ]
        legend = self._figure.legend(
            [handle for handle, _ in entries],
            ["-"] * len(entries),
            loc="upper left",
            bbox_to_anchor=self._at(left, top),
            ncols=max(fitting, default=1),
        )
        # Given directly, a label with a leading underscore can be dropped.
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set_text(label)

    def save(self, path: Path) -> bytes:
        """Write a PNG file, and return its content."""
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
        ink = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
        rows, columns = np.flatnonzero(ink.any(axis=1)), np.flatnonzero(ink.any(axis=0))
        border, spare = round(0.06 * DPI), round(_SPARE * DPI)
        box = (
            max(min(columns[0] - border, spare), 0),
            max(rows[0] - border, 0),
            min(max(columns[-1] + border, ink.shape[1] - spare), ink.shape[1]),
            min(rows[-1] + border, ink.shape[0]),
        )
        buffer = io.BytesIO()
        picture = Image.fromarray(pixels).crop(box).convert("RGB")
        picture.save(buffer, "png", compress_level=2, dpi=(DPI, DPI))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(buffer.getvalue())
        return buffer.getvalue()


class Chart(Sheet):
    """One set of axes, with room for a legend below."""

    def __init__(self, x_label: str, y_label: str, height: float = CHART_HEIGHT) -> None:
        super().__init__(height + AXIS_ROOM + 4 * LEGEND_ROW)
        self.plot = labelled(self.axes(LEFT, 0, INNER, height), x_label, y_label)
        self._height = height

    def explain(self, entries: Sequence[Entry] = ()) -> "Chart":
        """Add the legend: what was drawn with a label, then `entries`."""
        entries = [*labelled_artists(self.plot), *entries]
        if entries:
            self.legend(LEFT - 0.35, self._height + AXIS_ROOM, entries)
        return self


class Rows(Sheet):
    """A chart with a row for each name, from the top. Many rows are numbered, not named."""

    _MOST_NAMED = 40

    def __init__(self, names: Sequence[str], label: str, noun: str = "Entry of the goal") -> None:
        self.rows = np.arange(1, len(names) + 1)
        self._height = min(0.3 + 0.26 * len(names), 0.3 + 0.16 * self._MOST_NAMED)
        named = len(names) <= self._MOST_NAMED
        if not named:
            self._height = 1.5 * CHART_HEIGHT
        super().__init__(self._height + AXIS_ROOM + 4 * LEGEND_ROW)
        short = [figure_name(name, 18) for name in names] if named else []
        left = max(LEFT, 0.15 + 0.075 * max(map(len, short), default=0))
        axes = self.axes(left, 0, LEFT + INNER - left, self._height)
        self.plot = labelled(axes, label, "" if named else noun)
        if named:
            axes.set_yticks(self.rows, short)
        margin = max(0.7, 0.02 * len(names))
        axes.set_ylim(len(names) + margin, 1 - margin)
        self.dots: dict[str, Any] = {"ls": "", "ms": 6 if named else 2.5}

    def explain(self) -> Sheet:
        """Add the legend of what was drawn with a label."""
        self.legend(LEFT - 0.35, self._height + AXIS_ROOM, labelled_artists(self.plot))
        return self


class Panels(Sheet):
    """Small charts in a grid, row by row, whose columns share the label of the horizontal axis."""

    _GAP, _TITLE_ROOM = 0.6, 0.38

    def __init__(self, count: int, across: int, x_label: str, widths: Sequence[float] = ()) -> None:
        """`widths` are the columns' shares of the sheet; by default they are equal."""
        rows = -(-count // across)
        height = CHART_HEIGHT if rows == 1 else 1.25 if rows <= 2 else 1.0
        pitch = height + self._TITLE_ROOM
        self._bottom = (rows - 1) * pitch + height + AXIS_ROOM
        super().__init__(self._bottom + 3 * LEGEND_ROW)
        shares = np.array(widths or [1 / across] * across)
        inches = shares * (INNER - (across - 1) * self._GAP)
        self.plots: list[Axes] = []
        for index in range(count):
            row, column = divmod(index, across)
            left = LEFT + inches[:column].sum() + column * self._GAP
            is_lowest = index + across >= count
            axes = self.axes(left, row * pitch, inches[column], height)
            self.plots.append(labelled(axes, x_label if is_lowest else "", ""))
            if not is_lowest:
                axes.tick_params(labelbottom=False)

    def explain(self, entries: Sequence[Entry]) -> Sheet:
        """Add the legend."""
        self.legend(LEFT - 0.35, self._bottom, entries)
        return self


def titled(axes: Axes, title: str) -> None:
    """Title filled axes, clear of the common offset that matplotlib prints for a narrow range."""
    values = axes.dataLim.intervaly
    has_offset = (
        np.ptp(values) < 1e-3 * np.abs(values).max() if np.isfinite(values).all() else False
    )
    axes.set_title(title, loc="right" if has_offset else None)


def labelled(axes: Axes, x_label: str, y_label: str) -> Axes:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(True)
    return axes


def labelled_artists(axes: Axes) -> list[Entry]:
    return list(zip(*axes.get_legend_handles_labels(), strict=True))


def whole_numbers(axes: Axes) -> None:
    """Tick the horizontal axis as a count."""
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def logarithm(values: Array) -> Array:
    """For `decades`. What a logarithmic axis cannot show becomes a gap."""
    values = np.asarray(values, dtype=float)
    return np.log10(np.where((values > 0) & (values < np.inf), values, np.nan))


def decades(axes: Axes, floor: float = 0.0) -> None:
    """Label the vertical axis, which holds logarithms, with powers of ten from `floor` at least.

    A true logarithmic axis would load the formula typesetter and make many minor ticks, which
    takes longer than all the rest of a figure.
    """
    low, high = axes.dataLim.intervaly if np.isfinite(axes.dataLim.y0) else (-1.0, 0.0)
    high = np.ceil(high)
    low = min(np.floor(max(low, np.log10(floor) if floor else high - 16)), high - 1)
    axes.set_ylim(low - 0.02 * (high - low), high + 0.03 * (high - low))
    if high - low <= 2:
        ticks = np.add.outer(np.arange(low, high), np.log10([1, 2, 5]))
        axes.yaxis.set_major_locator(FixedLocator([*ticks.ravel(), high]))
    else:
        axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 3, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))


def limits(low: float, high: float) -> tuple[float, float]:
    """The range, widened where it is only round-off."""
    if high - low > 1e-13 * max(abs(low), abs(high)):
        return low, high
    margin = 1e-3 * abs(low) or 1.0
    return low - margin, high + margin


class Bitmap(Artist):
    """Pixels put straight onto the canvas, `inset` pixels from the axes' lower left corner."""

    def __init__(self, pixels: Pixels, inset: int = 0) -> None:
        super().__init__()
        self._pixels, self._inset = np.ascontiguousarray(pixels), inset

    def draw(self, renderer: Any) -> None:
        x, y = np.round(self.get_transform().transform((0, 0))) + self._inset
        context = renderer.new_gc()
        renderer.draw_image(context, x, y, self._pixels)
        context.restore()

    def add_to(self, axes: Axes) -> None:
        self.set_transform(axes.transAxes)
        axes.add_artist(self)

"""The parts that maps share: axes around a view, colour scales and sensor marks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import Mask, Sensors
from goalbayes.report.sheet import Bitmap, Entry, Pixels, Sheet, limits
from goalbayes.report.style import INK, ORANGE
from goalbayes.report.views import DPI, Frame, Size, View
from goalbayes.report.wording import AXES, Unit

_INSET = 12  # pixels between a map and its axes, so that marks on the rim are whole
INSETS = 2 * _INSET / DPI
BAR_ROOM = 0.65

type Style = dict[str, Any]


@dataclass(frozen=True)
class Scale:
    """A colour for each value of a quantity."""

    label: str
    colour_map: str
    low: float
    high: float

    @classmethod
    def spanning(cls, label: str, colour_map: str, *fields: Array) -> "Scale":
        low, high = min(map(np.nanmin, fields)), max(map(np.nanmax, fields))
        return cls(label, colour_map, *limits(low, high))

    def __call__(self, values: Array) -> Pixels:
        """RGBA, which is transparent for NaN."""
        return colormaps[self.colour_map]((values - self.low) / (self.high - self.low), bytes=True)

    def draw_bar(self, sheet: Sheet, left: float, top: float, width: float) -> None:
        height = 0.11
        axes = sheet.axes(left, top, width, height)
        ramp = self(np.linspace(self.low, self.high, round(width * DPI)))
        Bitmap(np.broadcast_to(ramp, (round(height * DPI), *ramp.shape))).add_to(axes)
        axes.set(xlim=(self.low, self.high), xlabel=self.label)
        axes.yaxis.set_visible(False)
        axes.spines[:].set_visible(False)


def size_of(frame: Frame) -> Size:
    """Of the axes around a view."""
    return frame.shape[1] / DPI + INSETS, frame.shape[0] / DPI + INSETS


def draw_view(
    sheet: Sheet, left: float, top: float, view: View, colours: Pixels, lines: Mask, unit: Unit
) -> Axes:
    """Axes in `unit` that hold the view, with `colours` and dark `lines`, both by pixel."""
    frame = view.frame
    colours[lines, :3] //= 3
    pixels = np.zeros(frame.shape, dtype=np.uint32)
    pixels[view.covered] = np.ascontiguousarray(colours).view(np.uint32)[:, 0]
    axes = blank_view(sheet, left, top, frame, unit)
    Bitmap(pixels.view(np.uint8).reshape(*frame.shape, 4), _INSET).add_to(axes)
    return axes


def blank_view(sheet: Sheet, left: float, top: float, frame: Frame, unit: Unit) -> Axes:
    """Empty axes in `unit` around `frame`."""
    axes = sheet.axes(left, top, *size_of(frame))
    inset = _INSET * (frame.high - frame.low) / frame.shape[::-1]
    low, high = (frame.low - inset) / unit.size, (frame.high + inset) / unit.size
    across, up = (AXES[axis] for axis in np.abs(frame.basis).argmax(axis=0))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_xlabel(f"{across} ({unit.name})" + (", not to scale" if frame.stretched else ""))
    axes.set_ylabel(f"{up} ({unit.name})")
    return axes


def mark_style(marker: str, colour: str, size: float) -> Style:
    """With a rim that shows on any colour."""
    rim = "white" if colour == INK else INK
    return {"marker": marker, "ms": size, "mfc": colour, "mec": rim, "mew": 0.6, "ls": ""}


def legend_mark(style: Style, label: str) -> Entry:
    return Line2D([], [], **style), label


def draw_marks(axes: Axes, places: Array, style: Style, in_sight: Mask | None = None) -> None:
    """Marks at `places` (k, 2) in the axes' units; hollow for those that are not `in_sight`."""
    if in_sight is not None and not in_sight.all():
        hollow = {"mfc": "#ffffff90", "mec": style["mfc"], "mew": 0.9, "ms": 0.85 * style["ms"]}
        axes.plot(*places[~in_sight].T, **style | hollow, zorder=3)
        places = places[in_sight]
    axes.plot(*places.T, **style, zorder=4)


def sensor_groups(sensors: Sensors, size: float) -> list[tuple[Indices, Style, str]]:
    """The members, the mark and the name of each kind of sensor that is present."""
    size *= 1.0 if len(sensors.names) <= 80 else 0.65
    groups = [
        (np.flatnonzero(~sensors.held_out), mark_style("o", INK, size), "sensor"),
        (np.flatnonzero(sensors.held_out), mark_style("D", ORANGE, size), "held-out sensor"),
    ]
    return [group for group in groups if len(group[0])]


def thinned(x: Array, y: Array, bins: int = 700) -> tuple[Array, Array]:
    """The lowest and the highest point of each run of a long curve, which look like all of it."""
    if len(x) <= 2 * bins:
        return x, y
    run = -(-len(x) // bins)
    runs = np.pad(y, (0, -len(y) % run), mode="edge").reshape(-1, run)
    gaps, starts = np.isnan(runs), np.arange(len(runs)) * run
    lowest = starts + np.where(gaps, np.inf, runs).argmin(axis=1)
    highest = starts + np.where(gaps, -np.inf, runs).argmax(axis=1)
    kept = np.unique(np.concatenate([[0], lowest, highest, [len(x) - 1]]))
    return x[kept], y[kept]

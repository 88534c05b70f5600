"""The parts that maps share: axes around a view, colour scales and the sensors' marks."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.report.content import Sensors
from goalbayes.report.drawing.axis import limits
from goalbayes.report.drawing.canvas import Pixels
from goalbayes.report.drawing.plot import Plot
from goalbayes.report.drawing.sheet import Sheet
from goalbayes.report.drawing.style import DPI, INK, ORANGE, Style
from goalbayes.report.drawing.views import Frame, Size, View
from goalbayes.report.text.wording import AXES, Unit

INSET = 12  # pixels between a map and its axes, so that marks on the rim are whole
INSETS = 2 * INSET / DPI  # both sides, in inches
BAR_ROOM = 0.65  # inches, for a colour bar with its labels
_BAR_HEIGHT = 0.11
_MANY_SENSORS = 80  # get smaller marks


@dataclass(frozen=True)
class Scale:
    """A colour for each value of a quantity, from one of matplotlib's colour maps."""

    label: str
    colour_map: str
    low: float
    high: float

    @classmethod
    def spanning(cls, label: str, colour_map: str, *fields: Array) -> "Scale":
        """The scale that just holds all values of the `fields`."""
        low, high = min(map(np.nanmin, fields)), max(map(np.nanmax, fields))
        return cls(label, colour_map, *limits(low, high))

    def __call__(self, values: Array) -> Pixels:
        """RGBA, which is transparent for NaN."""
        return colormaps[self.colour_map]((values - self.low) / (self.high - self.low), bytes=True)

    def draw_bar(self, sheet: Sheet, left: float, top: float, width: float) -> None:
        """Add the horizontal colour bar."""
        plot = sheet.plot_at(left, top, width, _BAR_HEIGHT)
        ramp = self(np.linspace(self.low, self.high, round(width * DPI)))
        plot.picture(np.broadcast_to(ramp, (round(_BAR_HEIGHT * DPI), *ramp.shape)))
        plot.x.fix(self.low, self.high)
        plot.x.label, plot.y.visible = self.label, False


def size_of(frame: Frame) -> Size:
    """Of the chart around a view, in inches."""
    return frame.shape[1] / DPI + INSETS, frame.shape[0] / DPI + INSETS


def coordinate_label(axis: int, unit: Unit, axisymmetric: bool = False) -> str:
    """Such as "x (mm)"."""
    return f"{'Radius ' if axisymmetric and axis == 0 else ''}{AXES[axis]} ({unit.name})"


def blank_view(
    sheet: Sheet, left: float, top: float, frame: Frame, unit: Unit, axisymmetric: bool = False
) -> Plot:
    """Add an empty chart in `unit` around `frame`."""
    plot = sheet.plot_at(left, top, *size_of(frame))
    inset = INSET * (frame.high - frame.low) / frame.shape[::-1]
    low, high = (frame.low - inset) / unit.size, (frame.high + inset) / unit.size
    across, up = np.abs(frame.basis).argmax(axis=0)
    plot.x.fix(low[0], high[0])
    plot.y.fix(low[1], high[1])
    plot.x.label = coordinate_label(across, unit, axisymmetric)
    plot.y.label = coordinate_label(up, unit, axisymmetric)
    if frame.stretched:
        plot.x.label += ", not to scale"
    return plot


def paint(plot: Plot, view: View, colours: Pixels, lines: Mask) -> None:
    """Fill the chart around `view` with `colours` and dark `lines`, both by pixel."""
    colours[lines, :3] //= 3
    # Moving each pixel as one 32-bit word is several times faster than as four bytes.
    words = np.zeros(view.frame.shape, dtype=np.uint32)
    words[view.covered] = np.ascontiguousarray(colours).view(np.uint32)[:, 0]
    plot.picture(words.view(np.uint8).reshape(*view.frame.shape, 4), INSET)


def mark_style(marker: str, colour: str, size: float) -> Style:
    """A mark with a rim that shows on any colour."""
    rim = "white" if colour == INK else INK
    return {"marker": marker, "ms": size, "mfc": colour, "mec": rim, "mew": 0.6, "ls": ""}


def draw_marks(plot: Plot, places: Array, style: Style, in_sight: Mask | None = None) -> None:
    """Marks at `places` (k, 2) in the chart's units; hollow for those that are not `in_sight`."""
    if in_sight is not None and not in_sight.all():
        hollow = {"mfc": "#ffffff90", "mec": style["mfc"], "mew": 0.9, "ms": 0.85 * style["ms"]}
        plot.line(*places[~in_sight].T, **style | hollow, zorder=3)
        places = places[in_sight]
    plot.line(*places.T, **style, zorder=4)


def sensor_groups(sensors: Sensors, size: float) -> list[tuple[Indices, Style, str]]:
    """The members, the mark and the name of each kind of sensor that is present."""
    if len(sensors.names) > _MANY_SENSORS:
        size *= 0.65
    groups = [
        (np.flatnonzero(~sensors.held_out), mark_style("o", INK, size), "sensor"),
        (np.flatnonzero(sensors.held_out), mark_style("D", ORANGE, size), "held-out sensor"),
    ]
    return [group for group in groups if len(group[0])]

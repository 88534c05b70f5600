"""Figures of goals and uncertain values: their histories, their values and their maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.report.content import Quantity, Setup
from goalbayes.report.drawing.curves import MOST_POINTS, draw_history
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import Scale
from goalbayes.report.drawing.plot import Plot
from goalbayes.report.drawing.sheet import Panels, Rows, Sheet
from goalbayes.report.drawing.style import BLUE, INK, PALE_BLUE, RED, Style
from goalbayes.report.figures.fields import Fields, can_draw
from goalbayes.report.figures.scattered import Scattered
from goalbayes.report.text.wording import (
    Z_95,
    difference_unit,
    significant,
    spread,
    symbol,
    time_unit,
)

CLOSE_UP = 200  # the times in the close-up beside a long history
_CLOSE_UP_WIDTHS = 0.64, 0.36
_THIN_BAND = 0.04  # of the range of a history: the line hides most of such a band
_MEASURES = {
    "degC": "Temperature",
    "K": "Temperature",
    "W": "Power",
    "W/m²": "Heat flux",
    "W/m³": "Heat source",
}


@dataclass(frozen=True)
class History:
    """One entry of a quantity that varies in time."""

    title: str
    quantity: Quantity
    entry: int

    @property
    def is_long(self) -> bool:
        """Whether a figure has too few pixels for each of its times."""
        return len(self.quantity.mean) > MOST_POINTS


def axis_label(quantity: Quantity) -> str:
    """Such as "Power (W)"."""
    if quantity.kind in ("offsets", "drift"):
        return f"{'Offset' if quantity.kind == 'offsets' else 'Drift'} (K)"
    return f"{_MEASURES.get(quantity.unit, 'Value')} ({symbol(quantity.unit)})"


def histories_figure(histories: Sequence[History]) -> Sheet:
    """A chart for each history, one above the other. Long ones get a close-up at their side."""
    clocks = [np.asarray(history.quantity.times) for history in histories]
    end = max(times[-1] for times in clocks)
    unit = time_unit(end)
    close_ups = all(history.is_long for history in histories)
    across, widths = (2, _CLOSE_UP_WIDTHS) if close_ups else (1, ())
    panels = Panels(across * len(histories), across, f"Time ({unit.name})", widths)
    for history, times, plot in zip(histories, clocks, panels.plots[::across], strict=True):
        draw_history(plot, times / unit.size, *_series(history, slice(None)))
        draw_threshold(plot, history.quantity, upright=False)
        plot.y.label = axis_label(history.quantity)
        band = _band_width(history)
        plot.title = figure_name(history.title, 14 if close_ups and band else 30) + band
    if close_ups:
        # Counted from the end, since so late a time would need many digits.
        last = slice(-CLOSE_UP, None)
        unit = time_unit(end - min(times[last][0] for times in clocks))
        for history, times, plot in zip(histories, clocks, panels.plots[1::2], strict=True):
            draw_history(plot, (times[last] - end) / unit.size, *_series(history, last))
        panels.plots[1].title = f"last {CLOSE_UP} times"
        panels.plots[-1].x.label = f"From the end ({unit.name})"
    return panels.explain()


def _band_width(history: History) -> str:
    """The band in figures, for a title, where it is too thin to be read off the chart."""
    quantity, entry = history.quantity, history.entry
    mean, half = quantity.mean[:, entry], Z_95 * quantity.std[:, entry].mean()
    if half > _THIN_BAND * np.ptp(mean):
        return ""
    width = spread(half, mean.mean(), quantity.noise_std)
    return f" (band about ± {width} {difference_unit(quantity.unit)})"


def _series(history: History, rows: slice) -> tuple[Array, Array, Array | None]:
    """The mean, the standard deviation and the truth at some of the times."""
    quantity, part = history.quantity, (rows, history.entry)
    truth = None if quantity.truth is None else quantity.truth[part]
    return quantity.mean[part], quantity.std[part], truth


def values_figure(quantity: Quantity, row: int) -> Sheet:
    """The named entries of `quantity` at the time `row`, each with its 95% interval."""
    noun = "Entry of the goal" if quantity.is_goal else "Sensor"
    rows = Rows(quantity.names, axis_label(quantity), noun)
    mean, half = quantity.mean[row], Z_95 * quantity.std[row]
    bar: Style = {"color": PALE_BLUE, "lw": 1.2 * rows.dots["ms"], "upright": False}
    rows.plot.bars(rows.rows, mean - half, mean + half, "95% interval", **bar)
    rows.plot.line(mean, rows.rows, "mean", marker="o", color=BLUE, **rows.dots)
    if quantity.truth is not None:
        rows.plot.line(quantity.truth[row], rows.rows, "truth", marker="x", color=INK, **rows.dots)
    draw_threshold(rows.plot, quantity, upright=True)
    return rows.explain()


def draw_threshold(plot: Plot, quantity: Quantity, upright: bool) -> None:
    """Draw a goal's threshold, if any. One so far off as to squash the data is only named."""
    threshold = (quantity.facts.get("maximum") or {}).get("threshold")
    if threshold is None:
        return
    label = f"threshold, {significant(threshold, 8)} {symbol(quantity.unit)}"
    style: Style = {"color": RED, "ls": "--", "lw": 1.3}
    axis = plot.x if upright else plot.y
    reach = axis.highest - axis.lowest
    if axis.lowest - reach <= threshold <= axis.highest + reach:
        plot.rule(threshold, upright, label, **style)
    else:
        side = "above" if threshold > axis.highest else "below"
        plot.explain(f"{label}, far {side} this range", style)


def painter_of(quantity: Quantity, setup: Setup | None) -> Fields | Scattered:
    """What draws a region or a field: on its cells if the mesh has any, else node by node."""
    if setup is not None and quantity.nodes is not None and can_draw(setup.mesh, quantity.nodes):
        return Fields(setup, quantity.nodes)
    return Scattered(quantity.coordinates)


def profile_figure(quantity: Quantity, row: int, line: Fields | Scattered) -> Sheet:
    """A region or a field that lies along a line, at the time `row`, with its 95% band."""
    chart = line.chart(axis_label(quantity))
    mean, half = quantity.mean[row], Z_95 * quantity.std[row]
    x, lower = line.curve(mean - half)
    upper_x, upper = line.curve(mean + half)
    if not np.array_equal(x, upper_x, equal_nan=True):  # long edges are thinned differently
        drawn = ~np.isnan(upper_x)
        upper = np.interp(x, upper_x[drawn], upper[drawn])
    marker = "o" if len(x) == 1 else ""
    if len(x) == 1:
        chart.plot.bars(x, lower, upper, "95% interval", color=PALE_BLUE, lw=7)
    else:
        chart.plot.band(x, lower, upper, "95% interval", color=PALE_BLUE)
    chart.plot.line(*line.curve(mean), "mean", color=BLUE, marker=marker)
    if quantity.truth is not None:
        chart.plot.line(*line.curve(quantity.truth[row]), "truth", color=INK, marker=marker, lw=0.9)
    draw_threshold(chart.plot, quantity, upright=False)
    line.draw_sensors(chart.plot)
    return chart.explain()


def mean_map(quantity: Quantity, row: int, painter: Fields | Scattered) -> Sheet:
    """The mean of a region or a field at the time `row`, and the truth on the same scale."""
    mean = quantity.mean[row]
    shown = {"": mean} if quantity.truth is None else {"Mean": mean, "Truth": quantity.truth[row]}
    scale = Scale.spanning(axis_label(quantity), "inferno", *shown.values())
    return painter.figure(shown, scale, focus=mean)


def std_map(quantity: Quantity, row: int, painter: Fields | Scattered) -> Sheet:
    """The standard deviation of a region or a field at the time `row`."""
    std, label = quantity.std[row], f"Standard deviation ({difference_unit(quantity.unit)})"
    return painter.figure({"": std}, Scale.spanning(label, "viridis", std), quantity.mean[row])

"""Figures of goals and uncertain values: their histories, their values and their maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goalbayes.arrays import Array
from goalbayes.report.content import Setup
from goalbayes.report.drawing.charts import chart, panels, rows_chart
from goalbayes.report.drawing.curves import MOST_BARS, MOST_POINTS, draw_band, intervals
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import ColourScale
from goalbayes.report.drawing.style import BLUE, GREY, INK, RED, Style
from goalbayes.report.figures.fields import Fields, can_draw
from goalbayes.report.figures.scattered import Scattered
from goalbayes.report.findings import Finding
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
    "W/m²/K": "Film coefficient",
    "W/m/K": "Conductivity",
    "J/kg/K": "Specific heat",
}


@dataclass(frozen=True)
class History:
    """One entry of a finding that varies in time."""

    title: str
    finding: Finding
    entry: int

    @property
    def is_long(self) -> bool:
        """Whether a figure has too few pixels for each of its times."""
        return len(self.finding.mean) > MOST_POINTS


def axis_label(finding: Finding) -> str:
    """Such as "Power (W)"."""
    if finding.kind in ("offsets", "drift"):
        return f"{'Offset' if finding.kind == 'offsets' else 'Drift'} ({finding.unit})"
    return f"{_MEASURES.get(finding.unit, 'Value')} ({symbol(finding.unit)})"


def histories_figure(histories: Sequence[History]) -> Figure:
    """A chart for each history, one above the other. Long ones get a close-up at their side."""
    clocks = [np.asarray(history.finding.times) for history in histories]
    end = max(times[-1] for times in clocks)
    unit = time_unit(end)
    close_ups = all(history.is_long for history in histories)
    across, widths = (2, _CLOSE_UP_WIDTHS) if close_ups else (1, None)
    figure, charts = panels(across * len(histories), across, f"Time ({unit.name})", widths)
    for history, times, axes in zip(histories, clocks, charts[::across], strict=True):
        _draw_history(axes, times / unit.size, history, slice(None))
        draw_threshold(axes, history.finding, upright=False)
        band = _band_width(history)
        title = figure_name(history.title, 14 if close_ups and band else 30) + band
        axes.set(title=title, ylabel=axis_label(history.finding))
    if close_ups:
        # Counted from the end, since so late a time would need many digits.
        last = slice(-CLOSE_UP, None)
        unit = time_unit(end - min(times[last][0] for times in clocks))
        for history, times, axes in zip(histories, clocks, charts[1::2], strict=True):
            _draw_history(axes, (times[last] - end) / unit.size, history, last)
        charts[1].set_title(f"last {CLOSE_UP} times")
        charts[-1].set_xlabel(f"From the end ({unit.name})")
    return figure


def _band_width(history: History) -> str:
    """The band in figures, for a title, where it is too thin to be read off the chart."""
    finding, entry = history.finding, history.entry
    mean, half = finding.mean[:, entry], Z_95 * finding.std[:, entry].mean()
    if half > _THIN_BAND * np.ptp(mean):
        return ""
    width = spread(half, mean.mean(), finding.noise_std)
    return f" (band about ± {width} {difference_unit(finding.unit)})"


def _draw_history(axes: Axes, times: Array, history: History, rows: slice) -> None:
    """Draw these `rows` of a history with their intervals, beside the truth."""
    finding, part, is_sparse = history.finding, (rows, history.entry), len(times) <= MOST_BARS
    stated = None if finding.stated_std is None else finding.stated_std[part]
    draw_band(axes, times, finding.mean[part], finding.std[part], stated)
    axes.set_xmargin(0.15 if is_sparse else 0.01)
    mean_marks, truth_marks = ("o", "x") if is_sparse else ("-", "-")
    axes.plot(times, finding.mean[part], mean_marks, label="mean", color=BLUE, lw=1.3, zorder=2.5)
    if finding.truth is not None:
        axes.plot(times, finding.truth[part], truth_marks, label="truth", color=INK, lw=0.7)


def values_figure(finding: Finding) -> Figure:
    """The named entries of a `finding` of one time, each with its 95% interval."""
    noun = "Entry of the goal" if finding.is_goal else "Sensor"
    figure, axes, rows, dots = rows_chart(finding.names, axis_label(finding), noun)
    for half, style in intervals(finding.std, finding.stated_std):
        axes.hlines(rows, finding.mean - half, finding.mean + half, lw=1.2 * dots["ms"], **style)
    axes.plot(finding.mean[0], rows, label="mean", marker="o", color=BLUE, **dots)
    if finding.truth is not None:
        axes.plot(finding.truth[0], rows, label="truth", marker="x", color=INK, **dots)
    draw_threshold(axes, finding, upright=True)
    return figure


def curve_figure(finding: Finding, unit: str) -> Figure:
    """A lognormal function of the temperature in this `unit`, with its 95% band."""
    figure, axes = chart(f"Temperature ({symbol(unit)})", axis_label(finding))
    temperatures, mean = finding.coordinates[:, 0], finding.mean[0]
    for half, style in intervals(finding.std, finding.stated_std):
        variance = np.log1p((half[0] / Z_95 / np.where(mean > 0, mean, 1.0)) ** 2)
        ends = (mean * np.exp(z * np.sqrt(variance) - variance / 2) for z in (-Z_95, Z_95))
        axes.fill_between(temperatures, *ends, lw=0, **style)
    axes.plot(temperatures, mean, label="mean", color=BLUE)
    if finding.truth is not None:
        axes.plot(temperatures, finding.truth[0], label="truth", color=INK, lw=0.9)
    return figure


def draw_threshold(axes: Axes, finding: Finding, upright: bool) -> None:
    """Draw a goal's threshold, if any. One so far off as to squash the data is only named."""
    threshold = (finding.facts.get("maximum") or {}).get("threshold")
    if threshold is None:
        return
    label = f"threshold, {significant(threshold, 8)} {symbol(finding.unit)}"
    style: Style = {"color": RED, "ls": "--", "lw": 1.3}
    low, high = axes.dataLim.intervalx if upright else axes.dataLim.intervaly
    if abs(threshold - np.clip(threshold, low, high)) <= high - low:
        (axes.axvline if upright else axes.axhline)(threshold, label=label, **style)
    else:
        side = "above" if threshold > high else "below"
        axes.plot([], [], label=f"{label}, far {side} this range", **style)


def painter_of(finding: Finding, setup: Setup | None) -> Fields | Scattered:
    """What draws a region or a field: on its cells if the mesh has any, else node by node."""
    if setup is not None and finding.nodes is not None and can_draw(setup.mesh, finding.nodes):
        return Fields(setup, finding.nodes)
    return Scattered(finding.coordinates)


def profile_figure(finding: Finding, row: int, line: Fields | Scattered) -> Figure:
    """A region or a field that lies along a line, at the time `row`, with its 95% band."""
    (figure, axes), mean = line.chart(axis_label(finding)), finding.mean[row]
    for half, style in intervals(finding.std, finding.stated_std):
        (x, lower), (_, upper) = line.curve(mean - half[row]), line.curve(mean + half[row])
        axes.fill_between(x, lower, upper, lw=7 if len(x) == 1 else 0, **style)
    marker = "o" if len(mean) == 1 else ""
    axes.plot(*line.curve(mean), label="mean", color=BLUE, marker=marker)
    if finding.truth is not None:
        axes.plot(*line.curve(finding.truth[row]), label="truth", color=INK, marker=marker, lw=0.9)
    draw_threshold(axes, finding, upright=False)
    return figure


def value_map(
    finding: Finding, row: int, painter: Fields | Scattered, shown: dict[str, Array]
) -> Figure:
    """The fields `shown`, by title, in the unit of `finding` and on one scale."""
    scale = ColourScale.spanning(axis_label(finding), "inferno", *shown.values())
    return painter.figure(shown, scale, focus=finding.mean[row])


def std_figure(finding: Finding, row: int, painter: Fields | Scattered | None) -> Figure:
    """The standard deviation at the time `row`. Rows and curves show that of the prior too."""
    name = "Standard deviation" if finding.stated_std is None else "Checked standard deviation"
    label = f"{name} ({difference_unit(finding.unit)})"
    before, after = finding.prior_std[row], finding.std[row]
    top = 1.08 * max(before.max(), after.max()) or 1.0
    if painter is None:
        figure, axes, rows, dots = rows_chart(finding.names, label, "Entry of the goal")
        axes.hlines(rows, after, before, color=GREY, lw=1)
        axes.plot(before, rows, label="prior", marker="o", mfc="white", mec=GREY, **dots)
        axes.plot(after, rows, label="posterior", marker="o", color=BLUE, **dots)
        axes.set_xlim(0, top)
    elif painter.is_line:
        figure, axes = painter.chart(label)
        axes.plot(*painter.curve(before), label="prior", color=GREY, ls="--")
        axes.plot(*painter.curve(after), label="posterior", color=BLUE)
        axes.set_ylim(0, top)
    else:
        scale = ColourScale.spanning(label, "viridis", after)
        figure = painter.figure({"": after}, scale, focus=finding.mean[row])
    return figure


def reduction_map(goal: Finding, painter: Fields | Scattered) -> Figure:
    """The drop from the prior standard deviation, which two maps side by side hide."""
    before = goal.prior_std[0]
    drop = 100 * (before - goal.std[0]) / np.where(before > 0, before, 1.0)
    scale = ColourScale("Drop in the standard deviation (%)", "YlGn", 0.0, max(drop.max(), 1.0))
    return painter.figure({"": drop}, scale, focus=goal.mean[0])

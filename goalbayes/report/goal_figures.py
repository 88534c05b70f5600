"""Figures of the goal, be it a field or a few named values, and of its maximum."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from goalbayes.arrays import Array
from goalbayes.report.content import RunContent, Setup
from goalbayes.report.drawing import Scale, Style
from goalbayes.report.fields import SERIES_COLOURS, Fields
from goalbayes.report.scattered import Scattered
from goalbayes.report.sheet import (
    Chart,
    Entry,
    Rows,
    Sheet,
    limits,
)
from goalbayes.report.style import BLUE, GREY, INK, PALE_BLUE, RED
from goalbayes.report.wording import Z_95, difference_unit, significant, symbol


def temperature_label(setup: Setup) -> str:
    return f"Temperature ({symbol(setup.temperature_unit)})"


def temperature_scale(setup: Setup, *fields: Array) -> Scale:
    return Scale.spanning(temperature_label(setup), "inferno", *fields)


def goal_fields(setup: Setup) -> Fields | None:
    return Fields(setup, setup.goal.nodes) if setup.goal.kind == "region" else None


def mean_figure(content: RunContent, fields: Fields | None) -> Sheet:
    setup, mean, truth = content.setup, content.mean, content.truth
    low, high = mean - Z_95 * content.std, mean + Z_95 * content.std
    if fields is None:
        rows = Rows(setup.goal.names, temperature_label(setup))
        width = 1.2 * rows.dots["ms"]
        rows.plot.hlines(rows.rows, low, high, color=PALE_BLUE, lw=width, label="95% interval")
        rows.plot.plot(mean, rows.rows, marker="o", color=BLUE, label="mean", **rows.dots)
        if truth is not None:
            rows.plot.plot(truth, rows.rows, marker="x", color=INK, label="truth", **rows.dots)
        draw_threshold(rows.plot, content.summary["maximum"], setup.temperature_unit, vertical=True)
        return rows.explain()
    if setup.mesh.dim > 1:
        return fields.figure({"": mean}, temperature_scale(setup, mean), focus=mean)

    chart = fields.chart(temperature_label(setup))
    draw_profile(chart.plot, fields, mean, Z_95 * content.std, truth)
    draw_threshold(chart.plot, content.summary["maximum"], setup.temperature_unit, vertical=False)
    return chart.explain(fields.draw_sensors(chart.plot))


def draw_profile(
    axes: Axes, line: Fields | Scattered, mean: Array, half_width: Array, truth: Array | None
) -> None:
    """Draw values (p,) at nodes along a line: the mean within its 95% band, and the truth."""
    x, lower = line.curve(mean - half_width)
    upper_x, upper = line.curve(mean + half_width)
    # The two edges of a long band are thinned to different places.
    drawn = ~np.isnan(upper_x)
    if not np.array_equal(x, upper_x, equal_nan=True):
        upper = np.interp(x, upper_x[drawn], upper[drawn])
    marker = "o" if len(x) == 1 else ""
    axes.fill_between(x, lower, upper, color=PALE_BLUE, linewidth=0, label="95% interval")
    axes.plot(*line.curve(mean), color=BLUE, marker=marker, label="mean")
    if truth is not None:
        axes.plot(*line.curve(truth), color=INK, marker=marker, linewidth=0.9, label="truth")


def std_figure(content: RunContent, fields: Fields | None) -> Sheet:
    label = "Standard deviation (K)"
    before, after = content.prior_std, content.std
    top = 1.08 * max(before.max(), after.max()) or 1.0
    if fields is None:
        rows = Rows(content.setup.goal.names, label)
        rows.plot.hlines(rows.rows, after, before, color=GREY, linewidth=1)
        rows.plot.plot(before, rows.rows, "o", mfc="white", mec=GREY, label="prior", **rows.dots)
        rows.plot.plot(after, rows.rows, "o", color=BLUE, label="posterior", **rows.dots)
        rows.plot.set_xlim(0, top)
        return rows.explain()
    if content.setup.mesh.dim > 1:
        return fields.figure({"": after}, Scale.spanning(label, "viridis", after), content.mean)
    chart = fields.chart(label)
    chart.plot.plot(*fields.curve(before), color=GREY, linestyle="--", label="prior")
    chart.plot.plot(*fields.curve(after), color=BLUE, label="posterior")
    chart.plot.set_ylim(0, top)
    return chart.explain(fields.draw_sensors(chart.plot))


def reduction_figure(content: RunContent, fields: Fields) -> Sheet:
    """A map of the drop from the prior standard deviation, which two maps side by side hide."""
    before = content.prior_std
    drop = 100 * (before - content.std) / np.where(before > 0, before, 1.0)
    scale = Scale("Drop in the standard deviation (%)", "YlGn", 0.0, max(drop.max(), 1.0))
    return fields.figure({"": drop}, scale, focus=content.mean)


def snapshots_figure(setup: Setup, means: Mapping[str, Array], exact: Array) -> Sheet:
    """Approximate means, by title, beside the exact one."""
    shown = {**means, "Exact": exact}
    if (fields := goal_fields(setup)) is not None:
        return fields.figure(shown, temperature_scale(setup, *shown.values()), focus=exact)
    rows = Rows(setup.goal.names, temperature_label(setup))
    for (title, mean), colour in zip(means.items(), cycle(SERIES_COLOURS)):
        rows.plot.plot(mean, rows.rows, "o", color=colour, alpha=0.8, label=title, **rows.dots)
    rows.plot.plot(exact, rows.rows, "|", color=INK, ms=2.5 * rows.dots["ms"], label="Exact")
    if np.ptp(list(shown.values())) < 0.01:
        rows.plot.set_xlim(exact[0] - 0.1, exact[0] + 0.1)
    return rows.explain()


def maximum_figure(
    samples: Array, maximum: Mapping[str, Any], truth: Array | None, label: str, unit: str
) -> Sheet:
    """The density of a maximum, with its 95% interval, its true value and its threshold.

    Args:
        samples: Of the maximum, (samples,).
        maximum: Its entry in `summary.json`.
        truth: The true values that it is the maximum of, where they are known.
        label: Of the horizontal axis, without the unit.
        unit: As in `summary.json`.
    """
    chart = _density_chart(label, unit)
    x, y = density(samples)
    chart.plot.plot(x, y, color=BLUE)
    middle = np.linspace(maximum["quantiles"]["0.025"], maximum["quantiles"]["0.975"], 200)
    chart.plot.fill_between(
        middle, np.interp(middle, x, y), color=PALE_BLUE, linewidth=0, label="95% interval"
    )
    if truth is not None:
        chart.plot.axvline(truth.max(), color=INK, linewidth=1, label="truth")
    draw_threshold(chart.plot, maximum, unit, vertical=True)
    chart.plot.set_ylim(bottom=0)
    return chart.explain()


def maximum_label(setup: Setup) -> str:
    """What the samples of the maximum of the only goal are samples of."""
    return "Temperature" if len(setup.goal.names) == 1 else "Maximum temperature"


def maxima_figure(setup: Setup, exact: Array, low_rank: Array, rank: int) -> Sheet:
    chart = _density_chart(maximum_label(setup), setup.temperature_unit)
    chart.plot.plot(*density(exact), color=BLUE, label="exact")
    chart.plot.plot(*density(low_rank), color=RED, linestyle=":", lw=2.2, label=f"rank {rank}")
    chart.plot.set_ylim(bottom=0)
    return chart.explain()


def density(samples: Array, bins: int = 600) -> tuple[Array, Array]:
    """A Gaussian kernel estimate with Silverman's width, from binned samples."""
    low, high = limits(samples.min(), samples.max())
    # In units of the range, since a narrow one far from 0 has too few floats for the bins.
    scaled = (samples - low) / (high - low)
    step = 1.0 / bins
    width = max(0.9 * scaled.std() * len(samples) ** -0.2, step)
    reach = int(4 * width / step)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / width) ** 2)
    smooth = np.convolve(np.histogram(scaled, bins, (0.0, 1.0))[0], kernel)
    x: Any = low + (high - low) * step * (np.arange(len(smooth)) - reach + 0.5)
    # The farthest of a million samples would leave most of the axis empty.
    first, last = np.flatnonzero(smooth > 1e-3 * smooth.max())[[0, -1]]
    return x[first : last + 1], smooth[first : last + 1] / (smooth.sum() * step * (high - low))


def _density_chart(label: str, unit: str) -> Chart:
    return Chart(f"{label} ({symbol(unit)})", f"Probability density (1/{difference_unit(unit)})")


def draw_threshold(
    axes: Axes, maximum: Mapping[str, Any] | None, unit: str, vertical: bool
) -> list[Entry]:
    """Draw the threshold of `maximum`, if any. One so far off as to squash the data is only named.

    Returns:
        Its entry for a legend, or none.
    """
    threshold = maximum.get("threshold") if maximum else None
    if threshold is None:
        return []
    label = f"threshold, {significant(threshold, 8)} {symbol(unit)}"
    style: Style = {"color": RED, "linestyle": "--", "linewidth": 1.3}
    low, high = axes.dataLim.intervalx if vertical else axes.dataLim.intervaly
    if 2 * low - high <= threshold <= 2 * high - low:
        draw = axes.axvline if vertical else axes.axhline
        return [(draw(threshold, label=label, **style), label)]
    label += f", far {'above' if threshold > high else 'below'} this range"
    (line,) = axes.plot([], [], label=label, **style)
    return [(line, label)]

"""Figures of the goal, be it a field or a few named values, and of its maximum."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from goalbayes.arrays import Array
from goalbayes.report.content import RunContent, Setup
from goalbayes.report.drawing import Scale
from goalbayes.report.fields import SERIES_COLOURS, Fields
from goalbayes.report.sheet import (
    AXIS_ROOM,
    INNER,
    LEFT,
    LEGEND_ROW,
    Chart,
    Sheet,
    labelled,
    labelled_artists,
    limits,
)
from goalbayes.report.style import BLUE, GREY, INK, PALE_BLUE, RED
from goalbayes.report.wording import Z_95, degrees, shortened, significant

_MOST_ROWS = 40


def temperature_label(setup: Setup) -> str:
    return f"Temperature ({degrees(setup)})"


def temperature_scale(setup: Setup, *fields: Array) -> Scale:
    return Scale.spanning(temperature_label(setup), "inferno", *fields)


def goal_fields(setup: Setup) -> Fields | None:
    return Fields(setup, setup.goal.nodes) if setup.goal.kind == "region" else None


class _Rows(Sheet):
    """A row for each named value. Many rows are numbered, not named."""

    def __init__(self, names: Sequence[str], label: str) -> None:
        self.rows = np.arange(1, len(names) + 1)
        self._height = min(0.3 + 0.26 * len(names), 0.3 + 0.16 * _MOST_ROWS)
        super().__init__(self._height + AXIS_ROOM + 4 * LEGEND_ROW)
        named = len(names) <= _MOST_ROWS
        short = [shortened(name, 18) for name in names]
        left = max(LEFT, 0.15 + 0.075 * max(map(len, short))) if named else LEFT
        axes = self.axes(left, 0, LEFT + INNER - left, self._height)
        self.plot = labelled(axes, label, "" if named else "Entry of the goal")
        if named:
            axes.set_yticks(self.rows, short)
        axes.set_ylim(len(names) + 0.7, 0.3)
        self.dots: dict[str, Any] = {"ls": "", "ms": 6 if named else 2.5}

    def explain(self) -> Sheet:
        self.legend(LEFT - 0.35, self._height + AXIS_ROOM, labelled_artists(self.plot))
        return self


def mean_figure(content: RunContent, fields: Fields | None) -> Sheet:
    setup, mean, truth = content.setup, content.mean, content.truth
    low, high = mean - Z_95 * content.std, mean + Z_95 * content.std
    if fields is None:
        rows = _Rows(setup.goal.names, temperature_label(setup))
        width = 1.2 * rows.dots["ms"]
        rows.plot.hlines(rows.rows, low, high, color=PALE_BLUE, lw=width, label="95% interval")
        rows.plot.plot(mean, rows.rows, marker="o", color=BLUE, label="mean", **rows.dots)
        if truth is not None:
            rows.plot.plot(truth, rows.rows, marker="x", color=INK, label="truth", **rows.dots)
        _draw_threshold(rows.plot, content, vertical=True)
        return rows.explain()
    if setup.mesh.dim > 1:
        return fields.figure({"": mean}, temperature_scale(setup, mean), focus=mean)

    chart = fields.chart(temperature_label(setup))
    x, lower = fields.curve(low)
    upper_x, upper = fields.curve(high)
    # The two edges of a long band are thinned to different places.
    upper = np.interp(x, upper_x[~np.isnan(upper_x)], upper[~np.isnan(upper_x)])
    chart.plot.fill_between(x, lower, upper, color=PALE_BLUE, linewidth=0, label="95% interval")
    chart.plot.plot(*fields.curve(mean), color=BLUE, label="mean")
    if truth is not None:
        chart.plot.plot(*fields.curve(truth), color=INK, linewidth=0.9, label="truth")
    _draw_threshold(chart.plot, content, vertical=False)
    return chart.explain(fields.draw_sensors(chart.plot))


def std_figure(content: RunContent, fields: Fields | None) -> Sheet:
    label = "Standard deviation (K)"
    before, after = content.prior_std, content.std
    top = 1.08 * max(before.max(), after.max()) or 1.0
    if fields is None:
        rows = _Rows(content.setup.goal.names, label)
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
    rows = _Rows(setup.goal.names, temperature_label(setup))
    for (title, mean), colour in zip(means.items(), cycle(SERIES_COLOURS)):
        rows.plot.plot(mean, rows.rows, "o", color=colour, alpha=0.8, label=title, **rows.dots)
    rows.plot.plot(exact, rows.rows, "|", color=INK, ms=2.5 * rows.dots["ms"], label="Exact")
    if np.ptp(list(shown.values())) < 0.01:
        rows.plot.set_xlim(exact[0] - 0.1, exact[0] + 0.1)
    return rows.explain()


def maximum_figure(content: RunContent) -> Sheet:
    quantiles = content.summary["maximum"]["quantiles"]
    chart = _density_chart(content.setup)
    x, y = density(content.maximum_samples)
    chart.plot.plot(x, y, color=BLUE)
    middle = np.linspace(quantiles["0.025"], quantiles["0.975"], 200)
    chart.plot.fill_between(
        middle, np.interp(middle, x, y), color=PALE_BLUE, linewidth=0, label="95% interval"
    )
    if content.truth is not None:
        chart.plot.axvline(content.truth.max(), color=INK, linewidth=1, label="truth")
    _draw_threshold(chart.plot, content, vertical=True)
    chart.plot.set_ylim(bottom=0)
    return chart.explain()


def maxima_figure(setup: Setup, exact: Array, low_rank: Array, rank: int) -> Sheet:
    chart = _density_chart(setup)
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


def _density_chart(setup: Setup) -> Chart:
    single = len(setup.goal.names) == 1
    label = temperature_label(setup) if single else f"Maximum temperature ({degrees(setup)})"
    return Chart(label, "Probability density (1/K)")


def _draw_threshold(axes: Axes, content: RunContent, vertical: bool) -> None:
    """A threshold so far away that it would squash the data is only named."""
    threshold = content.summary["maximum"].get("threshold")
    if threshold is None:
        return
    label = f"threshold, {significant(threshold, 8)} {degrees(content.setup)}"
    low, high = axes.dataLim.intervalx if vertical else axes.dataLim.intervaly
    if 2 * low - high <= threshold <= 2 * high - low:
        draw = axes.axvline if vertical else axes.axhline
        draw(threshold, color=RED, linestyle="--", linewidth=1.3, label=label)
    else:
        side = "above" if threshold > high else "below"
        axes.plot(
            [], [], color=RED, linestyle="--", lw=1.3, label=f"{label}, far {side} this range"
        )

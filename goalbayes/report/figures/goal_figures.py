"""Figures of a run's only goal, be it a field or a few named values, and of maxima."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.report.content import Quantity, Setup
from goalbayes.report.drawing.axis import limits
from goalbayes.report.drawing.maps import Scale
from goalbayes.report.drawing.sheet import Chart, Rows, Sheet
from goalbayes.report.drawing.style import BLUE, GREY, INK, PALE_BLUE, RED
from goalbayes.report.figures.fields import SERIES_COLOURS, Fields
from goalbayes.report.figures.quantity_figures import draw_threshold, profile_figure, values_figure
from goalbayes.report.text.wording import difference_unit, symbol

_DENSITY_BINS = 600
_KERNEL_REACH = 4  # widths, beyond which a Gaussian kernel is invisible
_FAINTEST = 1e-3  # of the peak density; tails below it are cut off


def temperature_scale(setup: Setup, *fields: Array) -> Scale:
    """The colours for temperatures that span these fields."""
    return Scale.spanning(f"Temperature ({symbol(setup.temperature_unit)})", "inferno", *fields)


def goal_fields(setup: Setup) -> Fields | None:
    """What draws the only goal, if it is a region."""
    return Fields(setup, setup.goal.nodes) if setup.goal.kind == "region" else None


def mean_figure(setup: Setup, goal: Quantity, fields: Fields | None) -> Sheet:
    """The goal's mean. Rows and curves show its interval and the truth too."""
    if fields is None:
        return values_figure(goal, 0)
    if fields.is_line:
        return profile_figure(goal, 0, fields)
    mean = goal.mean[0]
    return fields.figure({"": mean}, temperature_scale(setup, mean), focus=mean)


def std_figure(goal: Quantity, fields: Fields | None) -> Sheet:
    """The goal's standard deviation. Rows and curves show that of the prior too."""
    label = "Standard deviation (K)"
    before, after = goal.prior_std[0], goal.std[0]
    top = 1.08 * max(before.max(), after.max()) or 1.0
    if fields is None:
        rows = Rows(goal.names, label)
        rows.plot.bars(rows.rows, after, before, upright=False, color=GREY, lw=1)
        rows.plot.line(before, rows.rows, "prior", marker="o", mfc="white", mec=GREY, **rows.dots)
        rows.plot.line(after, rows.rows, "posterior", marker="o", color=BLUE, **rows.dots)
        rows.plot.x.fix(0, top)
        return rows.explain()
    if not fields.is_line:
        return fields.figure({"": after}, Scale.spanning(label, "viridis", after), goal.mean[0])
    chart = fields.chart(label)
    chart.plot.line(*fields.curve(before), "prior", color=GREY, ls="--")
    chart.plot.line(*fields.curve(after), "posterior", color=BLUE)
    chart.plot.y.fix(0, top)
    fields.draw_sensors(chart.plot)
    return chart.explain()


def reduction_figure(goal: Quantity, fields: Fields) -> Sheet:
    """A map of the drop from the prior standard deviation, which two maps side by side hide."""
    before = goal.prior_std[0]
    drop = 100 * (before - goal.std[0]) / np.where(before > 0, before, 1.0)
    scale = Scale("Drop in the standard deviation (%)", "YlGn", 0.0, max(drop.max(), 1.0))
    return fields.figure({"": drop}, scale, focus=goal.mean[0])


def snapshots_figure(setup: Setup, means: Mapping[str, Array], exact: Array) -> Sheet:
    """Approximate means (p,), by title, beside the exact one."""
    shown = {**means, "Exact": exact}
    scale = temperature_scale(setup, *shown.values())
    if (fields := goal_fields(setup)) is not None:
        return fields.figure(shown, scale, focus=exact)
    rows = Rows(setup.goal.names, scale.label)
    for (title, mean), colour in zip(means.items(), cycle(SERIES_COLOURS)):
        rows.plot.line(mean, rows.rows, title, marker="o", color=colour, alpha=0.8, **rows.dots)
    rows.plot.line(
        exact, rows.rows, "Exact", marker="|", ls="", color=INK, ms=2.5 * rows.dots["ms"]
    )
    if np.ptp(list(shown.values())) < 0.01:  # in K: such differences must not fill the chart
        rows.plot.x.fix(exact[0] - 0.1, exact[0] + 0.1)
    return rows.explain()


def maximum_label(values: int) -> str:
    """What the maximum of so many values is called."""
    return "Temperature" if values == 1 else "Maximum temperature"


def maximum_figure(goal: Quantity, samples: Array) -> Sheet:
    """The density of a goal's maximum, with its 95% interval, its truth and its threshold."""
    maximum: Mapping[str, Any] = goal.facts["maximum"]
    chart = _density_chart(goal.mean.size, goal.unit)
    x, y = density(samples)
    chart.plot.line(x, y, color=BLUE)
    middle = np.linspace(maximum["quantiles"]["0.025"], maximum["quantiles"]["0.975"], 200)
    chart.plot.band(middle, 0 * middle, np.interp(middle, x, y), "95% interval", color=PALE_BLUE)
    if goal.truth is not None:
        chart.plot.rule(goal.truth.max(), upright=True, label="truth", color=INK, lw=1)
    draw_threshold(chart.plot, goal, upright=True)
    return chart.explain()


def maxima_figure(setup: Setup, exact: Array, low_rank: Array, rank: int) -> Sheet:
    """The densities of samples of the maximum from the exact posterior and from that of `rank`."""
    chart = _density_chart(len(setup.goal.names), setup.temperature_unit)
    chart.plot.line(*density(exact), "exact", color=BLUE)
    chart.plot.line(*density(low_rank), f"rank {rank}", color=RED, ls=":", lw=2.2)
    return chart.explain()


def density(samples: Array) -> tuple[Array, Array]:
    """A Gaussian kernel estimate with Silverman's width, from binned samples.

    Returns:
        Evenly spaced values, and the probability density at each.
    """
    low, high = limits(samples.min(), samples.max())
    # In units of the range, since a narrow one far from 0 has too few floats for the bins.
    scaled = (samples - low) / (high - low)
    step = 1.0 / _DENSITY_BINS
    width = max(0.9 * scaled.std() * len(samples) ** -0.2, step)
    reach = int(_KERNEL_REACH * width / step)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / width) ** 2)
    counts, _ = np.histogram(scaled, _DENSITY_BINS, (0.0, 1.0))
    smooth = np.convolve(counts, kernel)
    x: Any = low + (high - low) * step * (np.arange(len(smooth)) - reach + 0.5)
    # The farthest of a million samples would leave most of the axis empty.
    first, last = np.flatnonzero(smooth > _FAINTEST * smooth.max())[[0, -1]]
    return x[first : last + 1], smooth[first : last + 1] / (smooth.sum() * step * (high - low))


def _density_chart(values: int, unit: str) -> Chart:
    x_label = f"{maximum_label(values)} ({symbol(unit)})"
    chart = Chart(x_label, f"Probability density (1/{difference_unit(unit)})")
    chart.plot.y.start = 0.0
    return chart

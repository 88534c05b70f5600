"""Curves, bands and dots over time, at a cost and a legibility that hold for any length.

A record with more points than the figure has pixels is cut into narrow runs of time, and drawn as
the lowest and the highest value of each run (min-max decimation). No spike is lost that way.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from goalbayes.arrays import Array
from goalbayes.report.sheet import Entry
from goalbayes.report.style import BLUE, INK, PALE_BLUE
from goalbayes.report.wording import Z_95

RUNS = 500  # about one for each pixel and a half of a chart
MOST_POINTS = 4 * RUNS  # drawn one by one
MOST_BARS = 12  # so few instants get a bar each, since a band would claim the times between them


def envelope(times: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The least of `low` and the greatest of `high` in each run of time.

    Args:
        times: Ascending, (k,).
        low: (k,), with NaN in gaps.
        high: Likewise.

    Returns:
        The middle of each run that holds any times, and the two bounds there. A short record is
        returned as it is.
    """
    if len(times) <= MOST_POINTS:
        return times, low, high
    borders = np.linspace(times[0], times[-1], RUNS, endpoint=False)
    starts = np.unique(np.searchsorted(times, borders))
    ends = np.append(starts[1:], len(times)) - 1
    middles = (times[starts] + times[ends]) / 2
    return middles, np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def draw_curve(
    axes: Axes,
    times: Array,
    values: Array,
    colour: str,
    label: str,
    width: float = 1.4,
    dashes: str = "-",
    opacity: float = 1.0,
) -> Entry:
    """Draw `values` (k,) as a line, and return its entry for a legend.

    `opacity` applies to a long record only, where the line fills an area and would hide others.
    """
    if len(times) > MOST_POINTS:
        middles, low, high = envelope(times, values, values)
        axes.fill_between(middles, low, high, color=colour, lw=0.6 * width, alpha=opacity, zorder=2)
    else:
        marker = "_" if len(times) == 1 else ""
        axes.plot(times, values, color=colour, lw=width, ls=dashes, marker=marker, ms=14)
    return Line2D([], [], color=colour, lw=width, ls=dashes), label


def draw_dots(axes: Axes, times: Array, values: Array, colour: str, label: str) -> Entry:
    """Draw `values` (k,), NaN in gaps, as dots, and return their entry for a legend."""
    if len(times) > MOST_POINTS:
        middles, low, high = envelope(times, values, values)
        axes.vlines(middles, low, high, color=colour, lw=0.8, capstyle="projecting", zorder=1.5)
    else:
        size = 5 if len(times) < 30 else 2.4 if len(times) < 500 else 1.4
        axes.plot(times, values, "o", color=colour, ms=size, mew=0)
    return Line2D([], [], color=colour, marker="o", ms=4, mew=0, ls=""), label


def draw_band(axes: Axes, times: Array, mean: Array, std: Array) -> Entry:
    """Draw the central 95% of a Gaussian at each time, and return its entry for a legend."""
    low, high = mean - Z_95 * std, mean + Z_95 * std
    if len(times) <= MOST_BARS:
        axes.vlines(times, low, high, color=PALE_BLUE, lw=7, zorder=1)
    else:
        axes.fill_between(*envelope(times, low, high), color=PALE_BLUE, lw=0, zorder=1)
    return Patch(color=PALE_BLUE, lw=0), "95% interval"


def draw_history(
    axes: Axes, times: Array, mean: Array, std: Array, truth: Array | None
) -> list[Entry]:
    """Draw a posterior over time beside the truth, all (k,), and return the legend's entries."""
    band = draw_band(axes, times, mean, std)
    if len(times) <= MOST_BARS:
        entries: list[Entry] = [(axes.plot(times, mean, "o", color=BLUE)[0], "mean"), band]
        if truth is not None:
            entries.append((axes.plot(times, truth, "x", color=INK)[0], "truth"))
        axes.margins(x=0.15)
        return entries
    axes.margins(x=0.01)
    true = [] if truth is None else [draw_curve(axes, times, truth, INK, "truth", 0.7, "-", 0.6)]
    return [draw_curve(axes, times, mean, BLUE, "mean", opacity=0.85), band, *true]

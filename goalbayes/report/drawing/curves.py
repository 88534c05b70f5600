"""Curves, bands and dots over time, at a cost and a legibility that hold for any length.

A record with more points than the figure has pixels is cut into narrow runs of time, and drawn as
the lowest and the highest value of each run (min-max decimation). No spike is lost that way.
"""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.report.drawing.plot import Plot
from goalbayes.report.drawing.style import BLUE, INK, PALE_BLUE, Style
from goalbayes.report.text.wording import Z_95

RUNS = 300  # about one for each two pixels of a chart
MOST_POINTS = 1500  # drawn one by one
MOST_BARS = 12  # so few instants get a bar each, since a band would claim the times between them
_PROFILE_RUNS = 700  # of `thinned`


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


def thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """The lowest and the highest point of each run of a long curve, which look like all of it."""
    if len(x) <= 2 * _PROFILE_RUNS:
        return x, y
    length = -(-len(x) // _PROFILE_RUNS)
    runs = np.pad(y, (0, -len(y) % length), mode="edge").reshape(-1, length)
    gaps, starts = np.isnan(runs), np.arange(len(runs)) * length
    lowest = starts + np.where(gaps, np.inf, runs).argmin(axis=1)
    highest = starts + np.where(gaps, -np.inf, runs).argmax(axis=1)
    kept = np.unique(np.concatenate([[0], lowest, highest, [len(x) - 1]]))
    return x[kept], y[kept]


def draw_curve(plot: Plot, times: Array, values: Array, label: str, style: Style) -> None:
    """Draw `values` (k,) as a line with the `color`, `lw` and perhaps `ls` of `style`."""
    if len(times) > MOST_POINTS:
        runs = envelope(times, values, values)
        plot.band(*runs, color=style["color"], linewidth=0.6 * style["lw"], zorder=2)
        plot.explain(label, style)
    else:
        plot.line(times, values, label, marker="_" if len(times) == 1 else "", ms=14, **style)


def draw_dots(plot: Plot, times: Array, values: Array, colour: str, label: str) -> None:
    """Draw `values` (k,), which are NaN in gaps, as dots; a long record as their range."""
    dots: Style = {"color": colour, "marker": "o", "mew": 0, "ls": ""}
    if len(times) > MOST_POINTS:
        runs = envelope(times, values, values)
        plot.bars(*runs, color=colour, lw=0.9, solid_capstyle="projecting", zorder=1.5)
    else:
        plot.line(
            times, values, ms=5 if len(times) < 30 else 2.4 if len(times) < 500 else 1.4, **dots
        )
    plot.explain(label, dots | {"ms": 4})


def draw_band(plot: Plot, times: Array, mean: Array, std: Array) -> None:
    """Draw the central 95% of a Gaussian at each time, all (k,)."""
    low, high = mean - Z_95 * std, mean + Z_95 * std
    if len(times) <= MOST_BARS:
        plot.bars(times, low, high, "95% interval", color=PALE_BLUE, lw=7, zorder=1)
    else:
        plot.band(*envelope(times, low, high), "95% interval", color=PALE_BLUE)


def draw_history(plot: Plot, times: Array, mean: Array, std: Array, truth: Array | None) -> None:
    """Draw a posterior over time with its 95% band, beside the truth. All are (k,)."""
    draw_band(plot, times, mean, std)
    if len(times) <= MOST_BARS:
        plot.x.margin = 0.15
        plot.line(times, mean, "mean", color=BLUE, marker="o", ls="")
        if truth is not None:
            plot.line(times, truth, "truth", color=INK, marker="x", ls="")
        return
    plot.x.margin = 0.01
    if truth is not None:
        draw_curve(plot, times, truth, "truth", {"color": INK, "lw": 0.7})
    draw_curve(plot, times, mean, "mean", {"color": BLUE, "lw": 1.3})

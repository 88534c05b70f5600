"""Curves, bands and dots over time, at a cost and a legibility that hold for any length.

A record with more points than the figure has pixels is cut into narrow runs of time. Its dots and
bands are drawn as the lowest and the highest value of each run, so no spike is lost. matplotlib
does the like for lines itself.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from goalbayes.arrays import Array
from goalbayes.report.drawing.style import PALE_BLUE, Style
from goalbayes.report.text.wording import Z_95

RUNS = 300  # about one for each two pixels of a chart
MOST_POINTS = 1500  # drawn one by one
MOST_BARS = 12  # so few instants get a bar each, since a band would claim the times between them
_STATED_BLUE = "#8fbfdf"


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


def draw_dots(axes: Axes, times: Array, values: Array, **style: Any) -> None:
    """Draw `values` (k,), which are NaN in gaps, as dots; a long record as their range."""
    if len(times) > MOST_POINTS:
        axes.vlines(*envelope(times, values, values), lw=0.9, capstyle="projecting", **style)
    else:
        size = 5 if len(times) < 30 else 2.4 if len(times) < 500 else 1.4
        axes.plot(times, values, "o", ms=size, mew=0, **style)


def intervals(std: Array, stated_std: Array | None) -> list[tuple[Array, Style]]:
    """The half-width and the look of each 95% interval: the stated one within the checked one."""
    if stated_std is None:
        return [(Z_95 * std, {"color": PALE_BLUE, "label": "95% interval"})]
    return [
        (Z_95 * std, {"color": PALE_BLUE, "label": "95% interval, checked"}),
        (Z_95 * stated_std, {"color": _STATED_BLUE, "label": "as stated"}),
    ]


def draw_band(axes: Axes, times: Array, mean: Array, std: Array, stated_std: Array | None) -> None:
    """Draw the `intervals` around `mean`, all (k,)."""
    for half, style in intervals(std, stated_std):
        if len(times) <= MOST_BARS:
            axes.vlines(times, mean - half, mean + half, lw=7, zorder=1, **style)
        else:
            axes.fill_between(*envelope(times, mean - half, mean + half), lw=0, **style)

"""The distribution of a goal's largest value."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goalbayes.arrays import Array
from goalbayes.report.drawing.charts import chart, limits
from goalbayes.report.drawing.curves import intervals
from goalbayes.report.drawing.style import INK, RED
from goalbayes.report.figures.goal_figures import draw_threshold
from goalbayes.report.findings import Finding
from goalbayes.report.text.wording import difference_unit, symbol

_DENSITY_BINS = 600
_KERNEL_REACH = 4  # widths, beyond which a Gaussian kernel is invisible
_FAINTEST = 1e-3  # of the peak density; tails below it are cut off


def maximum_label(values: int) -> str:
    """What the maximum of so many values is called."""
    return "Temperature" if values == 1 else "Maximum temperature"


def maximum_figure(goal: Finding, samples: Array) -> Figure:
    """The density of a goal's maximum, with its 95% interval, its truth and its threshold."""
    figure, axes = _density_chart(samples, goal.mean.size, goal.unit)
    quantiles = goal.facts["maximum"]["quantiles"]
    middle = np.linspace(quantiles["0.025"], quantiles["0.975"], 200)
    _, style = intervals(goal.std, goal.stated_std)[0]
    axes.fill_between(middle, np.interp(middle, *density(samples)), lw=0, **style)
    if goal.truth is not None:
        axes.axvline(goal.truth.max(), label="truth", color=INK, lw=1)
    draw_threshold(axes, goal, upright=True)
    return figure


def maxima_figure(exact: Array, low_rank: Array, rank: int, values: int, unit: str) -> Figure:
    """The densities of samples of the maximum from the exact posterior and from that of `rank`."""
    figure, axes = _density_chart(exact, values, unit, "exact")
    axes.plot(*density(low_rank), label=f"rank {rank}", color=RED, ls=":", lw=2.2)
    return figure


def _density_chart(samples: Array, values: int, unit: str, label: str = "") -> tuple[Figure, Axes]:
    x_label = f"{maximum_label(values)} ({symbol(unit)})"
    figure, axes = chart(x_label, f"Probability density (1/{difference_unit(unit)})")
    axes.plot(*density(samples), label=label)
    axes.lines[0].sticky_edges.y.append(0)
    return figure, axes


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

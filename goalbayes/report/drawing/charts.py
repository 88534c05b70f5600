"""Empty charts of the sizes that the pages use, their legends, and their files."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from goalbayes.arrays import Array
from goalbayes.report.drawing.layout import ROUND_STEPS, lay_out
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.style import Style

# In inches, without the legend. Narrow enough for the labels to be read on a phone.
WIDTH, HEIGHT = 5.2, 2.8
AXIS_ROOM = 0.5  # below a chart, for its ticks and its label
_PANEL_HEIGHT = 1.4
_MOST_NAMED_ROWS = 40
_TICKS = 6  # the most steps on an axis; ticks are slow to make
_MOST_COLUMNS = 4  # of a legend
_ROUND_OFF = 1e-7  # a range that is a smaller share of its values is drawn as a constant
_PNG_EFFORT = 1  # zlib's level; the default of 6 takes three times as long


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """An empty figure of this size in inches. A legend will add to its height."""
    figure = Figure(figsize=(width, height))
    FigureCanvasAgg(figure)
    return figure


def chart(x_label: str, y_label: str, height: float = HEIGHT) -> tuple[Figure, Axes]:
    """A figure of one chart."""
    figure = new_figure(height)
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.grid()
    return figure, axes


def panels(
    count: int, across: int, x_label: str, widths: Sequence[float] | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure of small charts, row by row. Those of a column share the horizontal axis."""
    rows = count // across
    figure = new_figure(max(HEIGHT, rows * _PANEL_HEIGHT + AXIS_ROOM))
    grid = figure.subplots(rows, across, sharex="col", squeeze=False, width_ratios=widths)
    for axes in grid.flat:
        axes.grid()
    for axes in grid[-1]:
        axes.set_xlabel(x_label)
    return figure, list(grid.flat)


def rows_chart(names: Sequence[str], label: str, noun: str) -> tuple[Figure, Axes, Array, Style]:
    """A chart of values with this `label`, and a row for each name. Many rows are only numbered.

    Returns:
        The figure, its chart, the height of each row in the data, and a style of marks that fits.
    """
    rows, is_named = np.arange(1.0, len(names) + 1), len(names) <= _MOST_NAMED_ROWS
    if is_named:
        height = 0.3 + min(0.26 * len(names), 0.16 * _MOST_NAMED_ROWS)
        figure, axes = chart(label, "", height + AXIS_ROOM)
        axes.set_yticks(rows, [figure_name(name, 18) for name in names])
    else:
        figure, axes = chart(label, noun, 1.5 * HEIGHT)
    margin = max(0.7, 0.02 * len(names))
    axes.set_ylim(len(names) + margin, 1 - margin)
    return figure, axes, rows, {"ls": "", "ms": 6 if is_named else 2.5}


def count_along_x(axes: Axes) -> None:
    """Put the horizontal axis' ticks at whole numbers only."""
    axes.xaxis.set_major_locator(
        MaxNLocator(_TICKS, steps=ROUND_STEPS, integer=True, min_n_ticks=1)
    )


def limits(low: float, high: float) -> tuple[float, float]:
    """The range, widened where it is only round-off."""
    if high - low > _ROUND_OFF * max(abs(low), abs(high)):
        return low, high
    margin = 1e-3 * abs(low) or 1.0
    return low - margin, high + margin


def add_legend(figure: Figure, samples: Sequence[Artist], title: str = "") -> None:
    """Lengthen `figure` by a legend of these labelled artists, in as many columns as fit."""
    # The space keeps matplotlib from hiding a name that starts with an underscore.
    by_label = {f" {sample.get_label()}": sample for sample in samples}
    for columns in range(min(len(by_label), _MOST_COLUMNS), 0, -1):
        figure.legends.clear()
        legend = figure.legend(
            by_label.values(), by_label, loc="lower center", ncols=columns, title=title
        )
        size = legend.get_window_extent()
        if size.width < 0.97 * figure.bbox.width or columns == 1:
            figure.set_figheight(figure.get_figheight() + size.height / figure.dpi)
            return


def save(figure: Figure, path: Path) -> bytes:
    """Write `figure` as a PNG, and return that. Without a legend, it gets one of all its labels."""
    if not figure.legends:
        labelled = [each for axes in figure.axes for each in axes.get_legend_handles_labels()[0]]
        add_legend(figure, labelled)
    lay_out(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", pil_kwargs={"compress_level": _PNG_EFFORT})
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(buffer.getvalue())
    return buffer.getvalue()

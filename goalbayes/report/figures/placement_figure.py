"""What a choice of sensors gains, and where they are."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goalbayes.report.content import PlacementContent
from goalbayes.report.drawing.charts import WIDTH, count_along_x, new_figure
from goalbayes.report.drawing.maps import mark_style
from goalbayes.report.drawing.style import BLUE, GREY, INK, ORANGE, PALE_GREY, RED, Style
from goalbayes.report.figures.setup_figure import draw_part, views_of

_HEIGHT = 3.8  # inches
_MOST_MARKS = 40  # on a curve


def placement_figure(content: PlacementContent) -> Figure:
    """The gain against the number of sensors, beside a map of the design if there is a mesh."""
    setup = content.setup
    views = views_of(setup) if setup.mesh.dim else []
    figure = new_figure(_HEIGHT, WIDTH * (2 if views else 1))
    widths = [1.0] + [1 / len(views) for _ in views]
    gains, *charts = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths).flat
    _draw_gains(gains, content)
    if not views:
        return figure
    gains.legend(loc="best")
    design = np.union1d(content.chosen, content.fixed).astype(int)
    groups = [
        (np.setdiff1d(range(len(setup.sensors)), design), mark_style("o", INK, 3.5, "candidate")),
        (np.asarray(content.fixed, dtype=int), mark_style("s", ORANGE, 7, "fixed")),
        (np.setdiff1d(design, content.fixed), mark_style("o", RED, 8, "chosen")),
    ]
    named = [(setup.sensor_points[sensor], setup.sensors[sensor]) for sensor in design]
    draw_part(figure, charts, views, setup, [group for group in groups if len(group[0])], named)
    return figure


def _draw_gains(axes: Axes, content: PlacementContent) -> None:
    counts = content.counts
    circle, square, dot = ("o", "s", ".") if len(counts) <= _MOST_MARKS else ("", "", "")
    axes.plot(counts, content.gains, label="chosen for the goal", c=RED, marker=circle, zorder=4)
    whole_field: Style = {"color": BLUE, "ls": "--", "marker": square, "ms": 4}
    axes.plot(counts, content.whole_field_gains, label="best for the whole field", **whole_field)
    if len(content.random_gains):
        low, median, high = np.quantile(content.random_gains, [0.05, 0.5, 0.95], axis=0)
        axes.plot(counts, median, label="random: median", color=GREY, marker=dot)
        label = f"random: middle 90% of {len(content.random_gains):,}"
        # The edge keeps the band visible where there is only one count.
        axes.fill_between(counts, low, high, label=label, color=PALE_GREY, linewidth=3)
    axes.set(xlabel="Number of sensors", ylabel="Expected information about the goal (nats)")
    axes.set_ylim(bottom=0)
    axes.grid()
    count_along_x(axes)

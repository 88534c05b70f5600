"""The set-up: regions, heaters, boundary conditions, contacts, sensors, goals and lumps."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import LumpSketch, Setup
from goalbayes.report.drawing import part
from goalbayes.report.drawing.charts import AXIS_ROOM, WIDTH, add_legend, new_figure
from goalbayes.report.drawing.flat import FlatView
from goalbayes.report.drawing.layout import lay_out
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import MAP_WIDTH, sensor_groups
from goalbayes.report.drawing.solid import SolidView, solid_views
from goalbayes.report.drawing.style import GREY, PALE_GREY, Style
from goalbayes.report.text.wording import AXES, length_unit
from goalbayes.text import listed

_TALLEST_PLAN, _TALLEST_SOLID, _NAMES_ABOVE_STRIP = 3.8, 2.4, 0.8  # inches
_MOST_NAMES = 40  # on the part; more would hide it
_MOST_LUMPS = 30
_LINE = 0.19  # inches, of the diagram of lumps


def setup_figure(setup: Setup) -> Figure:
    """A strip, a plan, or a solid from two sides. Without a mesh, the lumps."""
    if not setup.mesh.dim:
        return lumps_figure(setup.lumps)
    views = views_of(setup)
    if isinstance(views[0], SolidView):
        rows, height = 1 + bool(part.surfaces_of(setup)), views[0].shape * WIDTH / 2
        heights = [min(height, _TALLEST_SOLID) + room for room in (0.7, 0.0)[:rows]]
        figure = new_figure(sum(heights) + 0.3)
        grid = figure.subplots(rows, 2, squeeze=False, height_ratios=heights)
        for view, column in zip(views, grid[1:].T, strict=True):
            if isinstance(view, SolidView) and len(column):
                view.draw_surfaces(column[0])
    else:
        height = min(views[0].shape * MAP_WIDTH, _TALLEST_PLAN) + AXIS_ROOM
        figure = new_figure(height + _NAMES_ABOVE_STRIP * (setup.mesh.dim == 1))
        grid = figure.subplots(squeeze=False)
    draw_part(figure, grid[0], views, setup, sensor_groups(setup, 5.5), _named_points(setup))
    return figure


def setup_caption(setup: Setup) -> str:
    """What the legend of `setup_figure` leaves unsaid."""
    surfaces, dim = part.surfaces_of(setup), setup.mesh.dim
    if not dim:
        return "Each lump, with its heaters and sensors, and the conductance of each link."
    caption = "Boundaries without a colour are adiabatic."
    if dim == 3:
        caption = "Hollow marks, and dashed boxes, are inside or behind the solid."
        if surfaces:
            caption += " The lower pair shows the boundary conditions; grey faces are adiabatic."
    elif any(feature.regions for feature, _ in surfaces):
        where = "Lines along the strip" if dim == 1 else "Dots"
        caption += f" {where} mark conditions on the part's side or flat faces."
    if setup.mesh.revolved:
        caption += f" The part is this shape turned around its {setup.mesh.revolved}, x = 0."
    if nowhere := np.flatnonzero(np.isnan(setup.sensor_points[:, 0])).tolist():
        caption += f" Sensors that are at no point: {listed(setup.sensors[i] for i in nowhere)}."
    return caption


def views_of(setup: Setup) -> Sequence[FlatView | SolidView]:
    """One view of a flat part, and two of a solid."""
    return solid_views(setup) if setup.mesh.dim == 3 else [FlatView(setup)]


def draw_part(
    figure: Figure,
    charts: Sequence[Axes],
    views: Sequence[FlatView | SolidView],
    setup: Setup,
    groups: Sequence[tuple[Indices, Style]],
    named: Sequence[tuple[Array, str]],
) -> None:
    """Draw each view into its chart, with these groups of sensors, named points and a legend."""
    for axes, view, title in zip(charts, views, ("From above", "From below"), strict=False):
        view.draw(axes)
        axes.set_title(title if len(views) > 1 else "", loc="center")
        for goal in setup.goals:
            if goal.points is not None:
                view.mark(axes, goal.points, part.GOAL_MARK)
        for members, style in groups:
            view.mark(axes, setup.sensor_points[members], style)
    unit = length_unit(setup.mesh.points)
    extent = ",   ".join(
        f"{name}: {unit.number(column.min())} to {unit(column.max())}"
        for name, column in zip(AXES, setup.mesh.points.T, strict=False)
    )
    samples = part.part_legend(setup, [style for _, style in groups])
    add_legend(figure, samples, extent if setup.mesh.dim == 3 else "")  # a solid has no axes
    if named := [(point, name) for point, name in named if np.isfinite(point).all()]:
        points, names = zip(*named[:_MOST_NAMES], strict=True)
        lay_out(figure)
        for axes, view in zip(charts, views, strict=True):
            part.write_names(axes, view.places(np.array(points)), names, setup.mesh.dim == 1)


def lumps_figure(lumps: Sequence[LumpSketch]) -> Figure:
    """A box for each lump, and from it a line to the other end of each of its links."""
    shown = lumps[:_MOST_LUMPS]
    heights = [max(len(lump.lines), 2 * len(lump.links)) + 1.5 for lump in shown]
    figure = new_figure(_LINE * sum(heights) + 0.4)
    axes = figure.add_subplot(xlim=(0, 1), ylim=(sum(heights), 0))
    axes.set_axis_off()
    if len(shown) < len(lumps):
        axes.set_title(f"The first {len(shown)} of {len(lumps):,} lumps")
    box: Style = {"boxstyle": "round,pad=0.4", "ec": GREY, "fc": part.REGION_COLOURS[0]}
    for lump, middle in zip(shown, np.cumsum(heights) - np.divide(heights, 2), strict=True):
        text = "\n".join(figure_name(line, 28) for line in lump.lines)
        axes.text(0.42, middle, text, ha="right", va="center", ma="left", bbox=box)
        for index, (conductance, end) in enumerate(lump.links):
            y = middle + 2 * index - len(lump.links) + 1
            axes.plot([0.42, 0.46, 0.46, 0.72], [middle, middle, y, y], color=GREY, lw=1.2)
            axes.text(0.585, y - 0.1, conductance, ha="center", va="bottom", size=8)
            axes.text(0.72, y, figure_name(end, 20), va="center", bbox=box | {"fc": PALE_GREY})
    return figure


def _named_points(setup: Setup) -> list[tuple[Array, str]]:
    """The goals' points, the heaters that have a box, and the sensors unless they are many."""
    named = [
        (part.box_of(setup.mesh, heater).mean(axis=1), heater.names[0])
        for heater in setup.features_of("source", "heater")
        if heater.within is not None
    ]
    for goal in setup.goals:
        if goal.points is not None:
            named[:0] = zip(goal.points, goal.names, strict=True)
    if len(named) + len(setup.sensors) <= _MOST_NAMES:
        named += zip(setup.sensor_points, setup.sensors, strict=True)
    return named

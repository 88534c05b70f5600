"""How the regions, the features and the goals of a part look, and the legend of all that."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox

from goalbayes.arrays import Array
from goalbayes.report.content import Feature, GoalPlace, Mesh, Setup
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import mark_style
from goalbayes.report.drawing.style import GREY, INK, Style
from goalbayes.text import listed

REGION_COLOURS = (
    *("#f3d9a4", "#bfe0c8", "#d5dbe3", "#e6cfe6", "#c6dcf2"),
    *("#f2c9bd", "#e4e8b4", "#b9dedd", "#dccbb8", "#cfcdf0"),
)
GOAL_COLOUR, HEATER_COLOUR = "#9c2f6b", "#e8401c"
GOAL_MARK = mark_style("*", GOAL_COLOUR, 12, "goal")
STRIPES: Style = {"fc": "none", "ec": GOAL_COLOUR, "hatch": "////", "lw": 0}
# The colours and the width of lines, in the order of drawing: those below stay visible.
_SURFACES = {
    "convection": (("#2b83c9", "#74c9e6", "#14427a", "#3fb5a0"), 4.5),
    "flux": (("#f59a3c", "#8c2d04", "#e8c21a", "#b5651d"), 3.0),
    "heater": ((HEATER_COLOUR,), 3.0),
    "temperature": (("#6a3fb5", "#2e8b3d", "#b792e8", "#8fc94c"), 3.0),
    "contact": ((INK,), 2.0),
}
BOX_SLACK = 1e-9  # of the coordinates, for a facet that lies in a side of a box
_MOST_ENTRIES = 10  # of each kind in a legend
_MARK_SIZE = 6  # pixels that a name keeps clear around any named point


def surfaces_of(setup: Setup) -> list[tuple[Feature, Style]]:
    """The features on surfaces in the order of drawing, each with the style of its lines."""
    return [
        (feature, {"color": colour, "lw": width})
        for kind, (colours, width) in _SURFACES.items()
        for feature, colour in zip(setup.features_of(kind), cycle(colours))
    ]


def tint_of(source: Feature) -> float:
    """A heater's opacity, such that one in a box shows on one that fills its region."""
    return 0.18 if source.within is None else 0.55


def striped_goals(setup: Setup) -> list[GoalPlace]:
    """Of several goals, averages go unstriped: they often cover the whole part."""
    over_regions = [goal for goal in setup.goals if goal.regions]
    return [goal for goal in over_regions if len(setup.goals) == 1 or goal.kind != "mean_of"]


def box_of(mesh: Mesh, feature: Feature) -> Array:
    """The box (dim, 2) around the regions and the facets of `feature`, cut to its `within`."""
    corners = [mesh.region_boxes[region].T for region in feature.regions]
    if feature.facets is not None:
        corners.append(mesh.points[feature.facets.ravel()])
    points = np.vstack(corners)
    box = np.column_stack([points.min(axis=0), points.max(axis=0)])
    return box if feature.within is None else box.clip(feature.within[:, :1], feature.within[:, 1:])


def part_legend(setup: Setup, marks: Sequence[Style]) -> list[Artist]:
    """Samples of the regions, the heaters, the goals, these `marks` and the surfaces."""
    regions = [
        Patch(fc=colour, ec=GREY, lw=0.5, label=_region_label(setup, index))
        for index, colour in zip(range(len(setup.mesh.region_names)), cycle(REGION_COLOURS))
    ]
    sources = [
        Patch(fc=HEATER_COLOUR, alpha=tint_of(source), label=figure_name(source.label, 44))
        for source in setup.features_of("source")
    ]
    samples = _first(regions, "regions") + _first(sources, "heaters")
    if striped := striped_goals(setup):
        samples.append(Patch(label=_goal_label(setup, striped), **STRIPES))
    if starred := [g for g in setup.goals if g.points is not None and np.isfinite(g.points).any()]:
        marks = [GOAL_MARK | {"label": _goal_label(setup, starred)}, *marks]
    surfaces = [
        Line2D([], [], label=figure_name(feature.label, 58), **style)
        for feature, style in surfaces_of(setup)
    ]
    return [*samples, *(Line2D([], [], **mark) for mark in marks), *_first(surfaces, "on surfaces")]


def write_names(axes: Axes, places: Array, names: Sequence[str], is_strip: bool) -> None:
    """Name `places` (k, 2), first come first served, where the names cover nothing.

    The figure must have been laid out. The names of a strip stand upright above it.
    """
    style: Style = {"size": 7.5, "ha": "center", "va": "bottom", "textcoords": "offset points"}
    style["bbox"] = {"fc": "#ffffffb0", "lw": 0, "pad": 0.5}
    style |= {"rotation": 90 if is_strip else 0, "xytext": (0, 5)}
    taken = [Bbox([pixel, pixel]).padded(_MARK_SIZE) for pixel in axes.transData.transform(places)]
    for place, name in zip(places + np.array([0, is_strip]), names, strict=True):
        text = axes.annotate(figure_name(name, 12), place, zorder=5, **style)
        if text.get_window_extent().count_overlaps(taken):
            text.remove()
        else:
            taken.append(text.get_window_extent())


def _first(samples: Sequence[Artist], noun: str) -> list[Artist]:
    """As many as a legend has room for, and then a count of the others."""
    if len(samples) <= _MOST_ENTRIES:
        return list(samples)
    more = Line2D([], [], ls="", label=f"and {len(samples) - _MOST_ENTRIES + 1} more {noun}")
    return [*samples[: _MOST_ENTRIES - 1], more]


def _goal_label(setup: Setup, goals: Sequence[GoalPlace]) -> str:
    if len(setup.goals) == 1:
        return "goal"
    return figure_name(f"goal {listed(goal.name for goal in goals)}", 32)


def _region_label(setup: Setup, region: int) -> str:
    name = figure_name(setup.mesh.region_names[region], 24)
    averages = [goal for goal in setup.goals if goal.kind == "mean_of" and region in goal.regions]
    if averages and len(setup.goals) > 1:
        return f"{name} ({_goal_label(setup, averages)})"
    return name

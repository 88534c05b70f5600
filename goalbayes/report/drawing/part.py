"""The regions, the heaters and the goals of a part, on a scene and in a legend."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.report.content import Goal, Heater, Mesh, Part, Setup
from goalbayes.report.drawing.canvas import Pixels, rgba
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import mark_style
from goalbayes.report.drawing.plot import Entry, Plot
from goalbayes.report.drawing.scenes import Scene
from goalbayes.report.drawing.sheet import Sheet
from goalbayes.report.drawing.style import GREY

REGION_COLOURS = (
    *("#f3d9a4", "#bfe0c8", "#d5dbe3", "#e6cfe6", "#c6dcf2"),
    *("#f2c9bd", "#e4e8b4", "#b9dedd", "#dccbb8", "#cfcdf0"),
)
GOAL_COLOUR, HEATER_COLOUR = "#9c2f6b", "#e8401c"
MOST_ENTRIES = 10  # of each kind in a legend
_GOAL_MARK = mark_style("*", GOAL_COLOUR, 12)
_STRIPE_PITCH, _STRIPE_WIDTH = 14, 2  # pixels
# Heaters tint what is below them, so that one in a box shows on one that fills its region.
_BOXED_TINT, _SPREAD_TINT = 0.55, 0.18
_PIXELS_FOR_A_CELL = 60  # cells that have fewer, on average, are too fine to be drawn
_CELL_SHADE = 0.9


def draw_part(sheet: Sheet, left: float, top: float, scene: Scene, setup: Setup) -> Plot:
    """Add the scene with its regions, the heaters within them, and the goals."""
    colours = rgba(*REGION_COLOURS).take(scene.regions % len(REGION_COLOURS), axis=0)
    _shade_cells(scene, colours)
    boxed = []
    for heater in _in_regions(setup.heaters):
        heated = scene.covers(heater.part)
        tint = _SPREAD_TINT if heater.part.within is None else _BOXED_TINT
        colours[heated] = (1 - tint) * colours[heated] + tint * rgba(HEATER_COLOUR)
        if heater.part.within is not None or not heated.any():
            boxed.append((box_of(setup.mesh, heater.part), HEATER_COLOUR))
    rows, columns = scene.positions
    on_stripe = (columns - rows) % _STRIPE_PITCH < _STRIPE_WIDTH
    for goal in _striped(setup.goals):
        in_goal = np.isin(scene.regions, goal.regions)
        colours[in_goal & on_stripe] = rgba(GOAL_COLOUR)
        if not in_goal.any():
            boxed.append((box_of(setup.mesh, Part(regions=goal.regions)), GOAL_COLOUR))
    plot = scene.draw(sheet, left, top, colours)
    if setup.mesh.dim == 3:
        for box, colour in boxed:
            scene.draw_box(plot, box, colour)
    for goal in setup.goals:
        if goal.points is not None:
            scene.mark(plot, goal.points, _GOAL_MARK)
    return plot


def part_entries(setup: Setup) -> list[Entry]:
    """The legend of `draw_part`."""
    regions = [
        Entry(_region_label(setup, index), {"fc": colour, "ec": GREY, "lw": 0.5}, is_area=True)
        for index, colour in zip(range(len(setup.mesh.region_names)), cycle(REGION_COLOURS))
    ]
    heaters = []
    for heater in _in_regions(setup.heaters):
        tint = _SPREAD_TINT if heater.part.within is None else _BOXED_TINT
        style = {"fc": HEATER_COLOUR, "alpha": tint + 0.1, "lw": 0}
        heaters.append(Entry(figure_name(heater.label, 44), style, is_area=True))
    entries = first_entries(regions, "regions") + first_entries(heaters, "heaters")
    if striped := _striped(setup.goals):
        stripes = {"fc": "white", "ec": GOAL_COLOUR, "hatch": "////", "lw": 0.5}
        entries.append(Entry(_goal_label(setup, striped), stripes, is_area=True))
    if starred := [goal for goal in setup.goals if goal.points is not None]:
        entries.append(Entry(_goal_label(setup, starred), _GOAL_MARK))
    return entries


def first_entries(entries: list[Entry], noun: str) -> list[Entry]:
    """As many as a legend has room for, and then a count of the others."""
    if len(entries) <= MOST_ENTRIES:
        return entries
    more = Entry(f"and {len(entries) - MOST_ENTRIES + 1} more {noun}", {"ls": ""})
    return [*entries[: MOST_ENTRIES - 1], more]


def box_of(mesh: Mesh, part: Part) -> Array:
    """The box (dim, 2) around the regions and the facets of `part`, cut to its `within`."""
    corners = [mesh.region_boxes[region].T for region in part.regions]
    if part.facets is not None:
        corners.append(mesh.points[part.facets.ravel()])
    points = np.vstack(corners)
    box = np.column_stack([points.min(axis=0), points.max(axis=0)])
    if part.within is None:
        return box
    return box.clip(part.within[:, :1], part.within[:, 1:])


def _in_regions(heaters: Sequence[Heater]) -> list[Heater]:
    """Those on a boundary are drawn with the boundary conditions."""
    return [heater for heater in heaters if not heater.on_boundary]


def _striped(goals: Sequence[Goal]) -> list[Goal]:
    """Of several goals, averages go unstriped: they often cover the whole part."""
    over_regions = [goal for goal in goals if goal.regions]
    return [goal for goal in over_regions if len(goals) == 1 or goal.kind != "mean_of"]


def _goal_label(setup: Setup, goals: Sequence[Goal]) -> str:
    if len(setup.goals) == 1:
        return "goal"
    return figure_name(f"goal {', '.join(goal.name for goal in goals)}", 32)


def _region_label(setup: Setup, region: int) -> str:
    name = figure_name(setup.mesh.region_names[region], 24)
    averages = [goal for goal in setup.goals if goal.kind == "mean_of" and region in goal.regions]
    if averages and len(setup.goals) > 1:
        return f"{name} ({_goal_label(setup, averages)})"
    return name


def _shade_cells(scene: Scene, colours: Pixels) -> None:
    """Show the cells of a flat mesh faintly, and with them how its layers are graded."""
    mesh = scene.mesh
    if mesh.dim == 3 or len(scene.cells) < _PIXELS_FOR_A_CELL * len(mesh.cells):
        return
    edges: Mask = scene.view.outline(scene.cells)
    colours[edges, :3] = _CELL_SHADE * colours[edges, :3]

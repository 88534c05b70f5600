"""The set-up: regions, boundary conditions, sensors and the goal."""

import textwrap
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from goalbayes.arrays import Array
from goalbayes.report.content import Boundary, Mask, Setup
from goalbayes.report.drawing import legend_mark, mark_style, sensor_groups
from goalbayes.report.scenes import (
    GOAL_COLOUR,
    REGION_COLOURS,
    Scene,
    extent_text,
    goal_cells,
    rgba,
    scenes_of,
)
from goalbayes.report.sheet import AXIS_ROOM, INNER, LEFT, LEGEND_ROW, WIDTH, Entry, Pixels, Sheet
from goalbayes.report.style import GREY
from goalbayes.report.tetrahedra import node_keys
from goalbayes.report.views import bounds
from goalbayes.report.wording import shortened

_KIND_COLOURS = {
    "flux": ("#d7301f", "#f59a3c", "#8c2d04", "#e8c21a"),
    "convection": ("#2b83c9", "#74c9e6", "#14427a", "#3fb5a0"),
    "temperature": ("#6a3fb5", "#2e8b3d", "#b792e8", "#8fc94c"),
}
_ADIABATIC = "#eeeeee"
_GOAL_MARK = mark_style("*", GOAL_COLOUR, 12)
_MOST_ENTRIES = 10  # of each kind in the legend
_MOST_NAMES = 40


def setup_figure(setup: Setup) -> Sheet:
    return _solid_figure(setup) if setup.mesh.dim == 3 else _flat_figure(setup)


def draw_part(sheet: Sheet, left: float, top: float, scene: Scene, in_goal: Mask) -> Axes:
    """The regions and the goal."""
    axes = scene.draw(sheet, left, top, scene.region_colours(in_goal))
    setup = scene.setup
    if setup.goal.points is not None:
        scene.mark(axes, setup.goal.points, _GOAL_MARK)
    elif scene.normals is not None and not in_goal[scene.view.owners[scene.view.shown]].any():
        _draw_box(axes, scene, setup.mesh.points[setup.mesh.cells[in_goal]].reshape(-1, 3))
    return axes


def part_entries(setup: Setup) -> list[Entry]:
    """The legend of `draw_part`."""
    regions: list[Entry] = [
        (Patch(facecolor=colour, edgecolor=GREY, linewidth=0.5), shortened(name, 24))
        for name, colour in zip(setup.mesh.region_names, cycle(REGION_COLOURS))
    ]
    if setup.goal.points is not None:
        return [*_first(regions, "regions"), legend_mark(_GOAL_MARK, "goal")]
    stripes = Patch(facecolor="white", edgecolor=GOAL_COLOUR, hatch="////", linewidth=0.5)
    return [*_first(regions, "regions"), (stripes, "goal")]


def _flat_figure(setup: Setup) -> Sheet:
    (scene,) = scenes_of(setup, (INNER, 3.5))
    width, height = scene.size
    entries, conditions = _entries(setup), _boundary_entries(setup)
    top = 0.7 if setup.mesh.dim == 1 else 0.0
    if width < 2.3:  # a tall part leaves room for the legend at its side
        left, legend = LEFT - 0.15, (LEFT + width + 0.1, 0.05)
        letters = int((WIDTH - legend[0] - 0.3) / 0.07)
        entries = [(handle, _wrapped(label, letters)) for handle, label in entries + conditions]
        lines = sum(label.count("\n") + 1 for _, label in entries)
        sheet = Sheet(max(height + AXIS_ROOM, lines * LEGEND_ROW))
        sheet.legend(*legend, entries, width=0)
    else:
        left, below = LEFT + (INNER - width) / 2, top + height + AXIS_ROOM
        sheet = Sheet(below + len(entries + conditions) * LEGEND_ROW)
        sheet.legend(0.3, below, entries + conditions)
    axes = draw_part(sheet, left, top, scene, goal_cells(setup))
    for boundary, colour in _drawing_order(setup.boundaries):
        # Thinner lines on top leave overlapping conditions visible.
        thickness = 4.5 if boundary.kind == "convection" else 3.0
        line = _boundary_line(scene, boundary)
        axes.plot(*line.T, color=colour, linewidth=thickness, solid_capstyle="butt")
    _draw_sensors(axes, scene)
    return sheet


def _solid_figure(setup: Setup) -> Sheet:
    scenes = scenes_of(setup, (WIDTH - 0.2, 2.4))
    width, height = scenes[0].size
    entries, conditions = _entries(setup), _boundary_entries(setup)
    rows = [0.25, 0.35 + height][: 2 if setup.boundaries else 1]
    below = rows[-1] + height
    sheet = Sheet(below + 0.9 + len(entries + conditions) * LEGEND_ROW)
    in_goal = goal_cells(setup)
    for index, (scene, title) in enumerate(zip(scenes, ("From above", "From below"), strict=True)):
        centre = WIDTH * (0.25 + 0.5 * index)
        sheet.text(centre, 0, title, ha="center")
        axes = draw_part(sheet, centre - width / 2, rows[0], scene, in_goal)
        _draw_sensors(axes, scene)
        if setup.boundaries:
            scene.draw(sheet, centre - width / 2, rows[1], _boundary_colours(scene))
        scene.draw_triad(sheet, centre - 0.3, below)
    sheet.text(WIDTH / 2, below + 0.62, extent_text(setup), ha="center", fontsize=8.5)
    sheet.legend(0.3, below + 0.9, entries + conditions)
    return sheet


def _draw_sensors(axes: Axes, scene: Scene) -> None:
    sensors, goal = scene.setup.sensors, scene.setup.goal
    for members, style, _ in sensor_groups(sensors, 5.5):
        scene.mark(axes, sensors.points[members], style)
    points, names = sensors.points, list(sensors.names)
    if goal.points is not None:
        points, names = np.vstack([goal.points, points]), [*goal.names, *names]
    if len(names) <= _MOST_NAMES:
        scene.name(axes, points, names)


def _draw_box(axes: Axes, scene: Scene, points: Array) -> None:
    """The dashed edges of the box around the points, which shows a goal that is out of sight."""
    ends = bounds(points).T
    corners = [ends[range(3), [bits >> axis & 1 for axis in range(3)]] for bits in range(8)]
    edges = [
        [corners[bits], corners[bits | 1 << axis], np.full(3, np.nan)]
        for bits in range(8)
        for axis in range(3)
        if not bits >> axis & 1
    ]
    axes.plot(*scene.places(np.concatenate(edges)).T, color=GOAL_COLOUR, lw=0.7, linestyle="--")


def _entries(setup: Setup) -> list[Entry]:
    sensors = [legend_mark(style, name) for _, style, name in sensor_groups(setup.sensors, 5.5)]
    return part_entries(setup) + sensors


def _coloured(boundaries: Sequence[Boundary]) -> list[tuple[Boundary, str]]:
    shades = {kind: cycle(colours) for kind, colours in _KIND_COLOURS.items()}
    return [(boundary, next(shades[boundary.kind])) for boundary in boundaries]


def _drawing_order(boundaries: Sequence[Boundary]) -> list[tuple[Boundary, str]]:
    order = "convection", "flux", "temperature"
    return sorted(_coloured(boundaries), key=lambda pair: order.index(pair[0].kind))


def _boundary_entries(setup: Setup) -> list[Entry]:
    entries: list[Entry] = [
        (Line2D([], [], color=colour, lw=3.5), shortened(f"{boundary.kind}: {boundary.label}", 58))
        for boundary, colour in _coloured(setup.boundaries)
    ]
    return _first(entries, "conditions")


def _first(entries: list[Entry], noun: str) -> list[Entry]:
    if len(entries) <= _MOST_ENTRIES:
        return entries
    more = Line2D([], [], ls=""), f"and {len(entries) - _MOST_ENTRIES + 1} more {noun}"
    return [*entries[: _MOST_ENTRIES - 1], more]


def _wrapped(label: str, letters: int) -> str:
    return "\n".join(textwrap.wrap(label, letters))


def clipped(segments: Array, box: Array) -> Array:
    """What lies within `box` (dim, 2) of the `segments` (m, 2, dim)."""
    start, step = segments[:, 0], segments[:, 1] - segments[:, 0]
    slack = 1e-9 * np.abs(segments).max(initial=0.0)
    # Along an axis in which it does not move, a segment enters at −inf or never.
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.sort(
            [(box[:, 0] - slack - start) / step, (box[:, 1] + slack - start) / step], 0
        )
    enter, leave = crossings[0].max(axis=1).clip(min=0), crossings[1].min(axis=1).clip(max=1)
    kept = enter < leave
    fractions = np.column_stack([enter, leave])[kept]
    return start[kept, None] + fractions[..., None] * step[kept, None]


def _boundary_line(scene: Scene, boundary: Boundary) -> Array:
    """The facets of a 1-D or 2-D mesh as one line, with NaN between them."""
    segments = scene.setup.mesh.points[boundary.facets[:, [0, -1]]]
    if boundary.within is not None:
        segments = clipped(segments, boundary.within)
    places = scene.places(segments)
    if scene.setup.mesh.dim == 1:
        places[..., 1] = np.array([-1.0, 1.0]) / scene.unit.size
    return np.pad(places, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


def _boundary_colours(scene: Scene) -> Pixels:
    """The conditions on a solid, by pixel."""
    view, points = scene.view, scene.setup.mesh.points
    keys = node_keys(len(points))
    faces = keys[view.triangles].sum(axis=1)
    colours = np.repeat(rgba(_ADIABATIC), len(view.shown), axis=0)
    for boundary, colour in _drawing_order(scene.setup.boundaries):
        applies = np.isin(faces, keys[boundary.facets].sum(axis=1))[view.shown]
        if boundary.within is not None:
            for column, (low, high) in zip(points.T, boundary.within, strict=True):
                coordinate, slack = view.sample(column), 1e-9 * np.abs(column).max()
                applies &= (coordinate >= low - slack) & (coordinate <= high + slack)
        colours[applies] = rgba(colour)
    return colours

"""The set-up: regions, heaters, boundary conditions, contacts, sensors and goals."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from goalbayes.arrays import Array
from goalbayes.report.content import Part, Setup
from goalbayes.report.drawing.canvas import Pixels, rgba
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import sensor_groups
from goalbayes.report.drawing.part import (
    HEATER_COLOUR,
    box_of,
    draw_part,
    first_entries,
    part_entries,
)
from goalbayes.report.drawing.plot import Entry, Plot
from goalbayes.report.drawing.scenes import Scene, extent_text, scenes_of
from goalbayes.report.drawing.sheet import AXIS_ROOM, INNER, LEFT, LEGEND_ROW, WIDTH, Sheet
from goalbayes.report.drawing.style import INK, Style

# In the order of drawing, with lines that get thinner so that those below stay visible.
_KIND_COLOURS = {
    "convection": ("#2b83c9", "#74c9e6", "#14427a", "#3fb5a0"),
    "flux": ("#f59a3c", "#8c2d04", "#e8c21a", "#b5651d"),
    "heater": (HEATER_COLOUR,),
    "temperature": ("#6a3fb5", "#2e8b3d", "#b792e8", "#8fc94c"),
}
_LINE_WIDTHS = {"convection": 4.5, "flux": 3.0, "heater": 3.0, "temperature": 3.0}
_ADIABATIC = "#eeeeee"
_CONTACT: Style = {"color": INK, "lw": 2.2, "solid_capstyle": "butt"}
_AXIS: Style = {"color": INK, "lw": 1.2, "ls": "-."}
_FACE_DOT: Style = {"marker": "o", "ms": 2.4, "mew": 0, "ls": ""}
_FACE_PITCH = 28  # pixels between the dots that show a condition on a plate's faces
_SENSOR_SIZE = 5.5
_MOST_NAMES = 40  # on the part; more would hide it
_ON_AXIS = 1e-9  # a radius below this share of the largest is round-off
_NARROW = 2.3  # inches; such a part leaves room for the legend at its side
_LETTER = 0.07  # inches, on average


@dataclass(frozen=True)
class _Surface:
    """A boundary condition, or a heater on a boundary."""

    kind: str
    label: str
    part: Part
    colour: str


def setup_figure(setup: Setup) -> Sheet:
    """A strip, a plan, or a solid from two sides."""
    return _solid_figure(setup) if setup.mesh.dim == 3 else _flat_figure(setup)


def setup_caption(setup: Setup) -> str:
    """What the legend of `setup_figure` leaves unsaid."""
    surfaces = _surfaces(setup)
    if setup.mesh.dim == 3:
        caption = "Hollow marks, and dashed boxes, are inside or behind the solid."
        if surfaces:
            caption += " The lower pair shows the boundary conditions; grey faces are adiabatic."
        return caption
    caption = "Boundaries without a colour are adiabatic."
    if any(surface.part.regions for surface in surfaces):
        where = "Lines along the strip" if setup.mesh.dim == 1 else "Dots"
        caption += f" {where} mark conditions on the part's side or flat faces."
    if setup.mesh.axisymmetric:
        caption += " The part is this shape turned around x = 0."
    return caption


def _flat_figure(setup: Setup) -> Sheet:
    mesh = setup.mesh
    (scene,) = scenes_of(mesh, (INNER, 3.5))
    width, height = scene.size
    radii = mesh.points[:, 0]
    meets_axis = mesh.axisymmetric and radii.min() <= _ON_AXIS * radii.max()
    entries = _entries(setup) + ([Entry("axis", _AXIS)] if meets_axis else [])
    top = 0.8 if mesh.dim == 1 else 0.0  # names stand upright above a strip
    if width < _NARROW:
        left, legend_left = LEFT - 0.15, LEFT + width + 0.1
        letters = int((WIDTH - legend_left - 0.3) / _LETTER)
        entries = [replace(entry, label=textwrap.fill(entry.label, letters)) for entry in entries]
        lines = sum(entry.label.count("\n") + 1 for entry in entries)
        sheet = Sheet(max(height + AXIS_ROOM, lines * LEGEND_ROW))
        sheet.legend(legend_left, 0.05, entries, width=0)
    else:
        left, below = LEFT + (INNER - width) / 2, top + height + AXIS_ROOM
        sheet = Sheet(below + len(entries) * LEGEND_ROW)
        sheet.legend(0.3, below, entries)
    plot = draw_part(sheet, left, top, scene, setup)
    for index, surface in enumerate(_in_drawing_order(_surfaces(setup))):
        style: Style = {"color": surface.colour, "lw": _LINE_WIDTHS[surface.kind]}
        plot.line(*_facet_line(scene, surface.part).T, solid_capstyle="butt", **style)
        if surface.part.regions and mesh.dim == 1:
            plot.line(*_side_line(scene, surface.part).T, solid_capstyle="butt", **style)
        elif surface.part.regions:
            plot.line(*_face_dots(scene, surface.part, index).T, color=surface.colour, **_FACE_DOT)
    for contact in setup.contacts:
        plot.line(*_facet_line(scene, Part(facets=contact.facets)).T, **_CONTACT)
    if meets_axis:
        plot.rule(0.0, upright=True, **_AXIS)
    _draw_points(plot, scene, setup)
    return sheet


def _solid_figure(setup: Setup) -> Sheet:
    scenes = scenes_of(setup.mesh, (WIDTH - 0.2, 2.4))
    width, height = scenes[0].size
    entries, surfaces = _entries(setup), _surfaces(setup)
    upper, lower = 0.25, 0.35 + height
    below = (lower if surfaces else upper) + height
    sheet = Sheet(below + 0.9 + len(entries) * LEGEND_ROW)
    for index, (scene, title) in enumerate(zip(scenes, ("From above", "From below"), strict=True)):
        centre = WIDTH * (0.25 + 0.5 * index)
        sheet.text(centre, 0, title)
        plot = draw_part(sheet, centre - width / 2, upper, scene, setup)
        _draw_points(plot, scene, setup)
        if surfaces:
            scene.draw(sheet, centre - width / 2, lower, _surface_colours(scene, surfaces))
        scene.draw_triad(sheet, centre - 0.3, below)
    sheet.text(WIDTH / 2, below + 0.62, extent_text(setup.mesh), size=8.5)
    sheet.legend(0.3, below + 0.9, entries)
    return sheet


def _draw_points(plot: Plot, scene: Scene, setup: Setup) -> None:
    """Mark the sensors, and name them, the goals' points and the heaters that have a box."""
    sensors = setup.sensors
    for members, style, _ in sensor_groups(sensors, _SENSOR_SIZE):
        scene.mark(plot, sensors.points[members], style)
    named: list[tuple[Array, str]] = []
    for goal in setup.goals:
        if goal.points is not None:
            named += zip(goal.points, goal.names, strict=True)
    for heater in setup.heaters:
        if heater.part.within is not None:
            named.append((box_of(setup.mesh, heater.part).mean(axis=1), heater.name))
    if len(named) + len(sensors.names) <= _MOST_NAMES:
        named += zip(sensors.points, sensors.names, strict=True)
    if 0 < len(named) <= _MOST_NAMES:
        scene.name(plot, np.array([point for point, _ in named]), [name for _, name in named])


def _surfaces(setup: Setup) -> list[_Surface]:
    shades = {kind: cycle(colours) for kind, colours in _KIND_COLOURS.items()}
    conditions = [
        _Surface(each.kind, f"{each.kind}: {each.label}", each.part, next(shades[each.kind]))
        for each in setup.boundaries
    ]
    heaters = [
        _Surface("heater", heater.label, heater.part, HEATER_COLOUR)
        for heater in setup.heaters
        if heater.on_boundary
    ]
    return conditions + heaters


def _in_drawing_order(surfaces: Sequence[_Surface]) -> list[_Surface]:
    return sorted(surfaces, key=lambda surface: list(_KIND_COLOURS).index(surface.kind))


def _entries(setup: Setup) -> list[Entry]:
    dim = setup.mesh.dim
    sensors = [Entry(name, style) for _, style, name in sensor_groups(setup.sensors, _SENSOR_SIZE)]
    surfaces = []
    for surface in _surfaces(setup):
        is_dotted = dim == 2 and surface.part.regions
        style = _FACE_DOT | {"ms": 4} if is_dotted else {"lw": 3.5}
        surfaces.append(Entry(figure_name(surface.label, 58), style | {"color": surface.colour}))
    # In a solid, a contact shows only as the line between its regions.
    style = _CONTACT if dim < 3 else {"color": INK, "lw": 0.7}
    contacts = [Entry(figure_name(f"contact: {c.label}", 58), style) for c in setup.contacts]
    return [
        *part_entries(setup),
        *sensors,
        *first_entries(surfaces, "on boundaries"),
        *first_entries(contacts, "contacts"),
    ]


def clipped(segments: Array, box: Array) -> Array:
    """What lies within `box` (dim, 2) of the `segments` (m, 2, dim), by Liang and Barsky."""
    start, step = segments[:, 0], segments[:, 1] - segments[:, 0]
    slack = 1e-9 * np.abs(segments).max(initial=0.0)
    # Along an axis in which it does not move, a segment enters at −inf or never.
    with np.errstate(divide="ignore", invalid="ignore"):
        at_low, at_high = (box[:, 0] - slack - start) / step, (box[:, 1] + slack - start) / step
    enter = np.minimum(at_low, at_high).max(axis=1).clip(min=0)
    leave = np.maximum(at_low, at_high).min(axis=1).clip(max=1)
    kept = enter < leave
    fractions = np.column_stack([enter, leave])[kept]
    return start[kept, None] + fractions[..., None] * step[kept, None]


def _facet_line(scene: Scene, part: Part) -> Array:
    """The facets of a part of a 1-D or 2-D mesh, as one line. In 1-D they cross the strip."""
    if part.facets is None:
        return np.empty((0, 2))
    segments = scene.mesh.points[part.facets[:, [0, -1]]]
    if part.within is not None:
        segments = clipped(segments, part.within)
    places = scene.places(segments)
    if scene.mesh.dim == 1:
        places[..., 1] = _strip_edges(scene)
    return _one_line(places)


def _side_line(scene: Scene, part: Part) -> Array:
    """Both long edges of a strip, along the regions of `part`."""
    segments = scene.mesh.points[scene.mesh.cells[np.isin(scene.mesh.cell_regions, part.regions)]]
    if part.within is not None:
        segments = clipped(segments, part.within)
    places = scene.places(segments)
    rails = [places + np.array([0, edge]) for edge in _strip_edges(scene)]
    return _one_line(np.concatenate(rails))


def _strip_edges(scene: Scene) -> Array:
    frame = scene.view.frame
    return np.array([frame.low[1], frame.high[1]]) / scene.unit.size


def _one_line(segments: Array) -> Array:
    """The points of `segments` (m, 2, 2), with NaN between the segments."""
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


def _face_dots(scene: Scene, part: Part, index: int) -> Array:
    """A lattice over the regions of `part`, shifted by its `index` so that others show too."""
    frame, (rows, columns) = scene.view.frame, scene.positions
    shift = (_FACE_PITCH // 2 + 7 * index) % _FACE_PITCH
    on_lattice = (rows % _FACE_PITCH == shift) & (columns % _FACE_PITCH == shift)
    chosen = on_lattice & scene.covers(part)
    shares = (np.column_stack([columns[chosen], rows[chosen]]) + 0.5) / frame.shape[::-1]
    return (frame.low + shares * (frame.high - frame.low)) / scene.unit.size


def _surface_colours(scene: Scene, surfaces: Sequence[_Surface]) -> Pixels:
    """The conditions on a solid, by pixel."""
    colours = np.repeat(rgba(_ADIABATIC), len(scene.cells), axis=0)
    for surface in _in_drawing_order(surfaces):
        colours[scene.covers(surface.part)] = rgba(surface.colour)
    return colours

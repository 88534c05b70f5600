"""The part itself, drawn so that points can be marked on it: a strip, a plan or a lit solid."""

from dataclasses import dataclass
from functools import cached_property
from unicodedata import east_asian_width

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import Mask, Setup
from goalbayes.report.drawing import INSETS, Style, draw_marks, draw_view, size_of
from goalbayes.report.fields import cells_within, upright_axis
from goalbayes.report.sheet import Pixels, Sheet
from goalbayes.report.style import INK
from goalbayes.report.tetrahedra import skin
from goalbayes.report.views import DPI, Frame, Size, View, flat_view, strip_view, surface_view
from goalbayes.report.wording import AXES, Unit, length_unit, shortened

REGION_COLOURS = (
    *("#f3d9a4", "#bfe0c8", "#d5dbe3", "#e6cfe6", "#c6dcf2"),
    *("#f2c9bd", "#e4e8b4", "#b9dedd", "#dccbb8", "#cfcdf0"),
)
GOAL_COLOUR = "#9c2f6b"
_AZIMUTH, _ELEVATION = np.radians(32), np.radians(26)
_NAME_SIZE, _NAME_LETTER, _NAME_LINE = 7.5, 0.064 * DPI, 0.12 * DPI


def rgba(*colours: str) -> Pixels:
    return np.round(255 * to_rgba_array(colours)).astype(np.uint8)


@dataclass(frozen=True)
class Scene:
    setup: Setup
    view: View
    unit: Unit
    normals: Array | None = None  # (t, 3) of a solid's triangles

    @property
    def size(self) -> Size:
        return size_of(self.view.frame)

    @cached_property
    def regions(self) -> Indices:
        """By pixel."""
        return self.setup.mesh.cell_regions[self.view.owners[self.view.shown]]

    @cached_property
    def _heights(self) -> Array:
        """How near to the eye a solid is at each pixel; NaN beside it."""
        heights = np.full(self.view.frame.shape, np.nan)
        heights[self.view.covered] = self.view.sample(self.setup.mesh.points @ self._toward)
        return heights

    @property
    def _toward(self) -> Array:
        return np.cross(*self.view.frame.basis.T)

    @property
    def _pixel(self) -> float:
        """In metres."""
        frame = self.view.frame
        return (frame.high[0] - frame.low[0]) / frame.shape[1]

    def region_colours(self, in_goal: Mask) -> Pixels:
        """By pixel, with stripes over the cells `in_goal`."""
        colours = rgba(*REGION_COLOURS).take(self.regions % len(REGION_COLOURS), axis=0)
        rows, columns = np.nonzero(self.view.covered)
        striped = in_goal[self.view.owners[self.view.shown]] & ((columns - rows) % 14 < 2)
        colours[striped] = rgba(GOAL_COLOUR)
        return colours

    def draw(self, sheet: Sheet, left: float, top: float, colours: Pixels) -> Axes:
        lines = self.view.outline(self.regions)
        if self.normals is None:
            axes = draw_view(sheet, left, top, self.view, colours, lines, self.unit)
            if self.setup.mesh.dim == 1:
                axes.yaxis.set_visible(False)
                axes.spines["left"].set_visible(False)
            return axes
        across, up = self.view.frame.basis.T
        lamp = 0.75 * self._toward + 0.55 * up - 0.37 * across
        light = 0.76 + 0.26 * (self.normals @ lamp).clip(0, 0.92)
        colours[:, :3] = colours[:, :3] * light[self.view.shown, None]
        axes = draw_view(sheet, left, top, self.view, colours, lines | self._creases, self.unit)
        axes.set_axis_off()
        return axes

    @cached_property
    def _creases(self) -> Mask:
        """By pixel, where a solid's surface bends sharply or steps back."""
        image, heights = self.view.image, self._heights
        normals = np.asarray(self.normals)
        creases = np.zeros(image.shape, dtype=bool)
        for here, there in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
            border = (image[here] != image[there]) & (image[here] >= 0) & (image[there] >= 0)
            one, other = normals[image[here][border]], normals[image[there][border]]
            step = np.abs(heights[here][border] - heights[there][border]) * (one @ self._toward)
            bent = np.einsum("ij,ij->i", one, other) < 0.8
            creases[here][border] |= bent | (step > 1.5 * self._pixel)
        return creases[self.view.covered]

    def places(self, points: Array) -> Array:
        return points @ self.view.frame.basis / self.unit.size

    def mark(self, axes: Axes, points: Array, style: Style) -> None:
        """Points inside or behind a solid are hollow."""
        in_sight = None
        if self.normals is not None:
            frame = self.view.frame
            pixels = np.round(frame.pixels(points)).astype(int)
            columns, rows = pixels.clip(0, np.subtract(frame.shape[::-1], 1)).T
            in_sight = ~(self._heights[rows, columns] - points @ self._toward > 3 * self._pixel)
        draw_marks(axes, self.places(points), style, in_sight)

    def name(self, axes: Axes, points: Array, names: list[str]) -> None:
        """Write names beside the points, first come first served, where they cover nothing."""
        pixels = self.view.frame.pixels(points)
        upright = self.setup.mesh.dim == 1
        taken = [(*(pixel - 3), *(pixel + 3)) for pixel in pixels]
        for place, (x, y), name in zip(self.places(points), pixels, names, strict=True):
            text = shortened(name, 12)
            length = sum(2 if east_asian_width(c) in "WF" else 1 for c in text) * _NAME_LETTER
            if upright:
                lift = self.view.frame.shape[0] / 2 + 8
                box = x - _NAME_LINE / 2, y + lift, x + _NAME_LINE / 2, y + lift + length
                style: Style = {"xytext": (0, lift * 72 / DPI), "rotation": 90}
            else:
                start = max(min(x - length / 2, self.view.frame.shape[1] - length - 4), 4)
                box = start, y + 8, start + length, y + 8 + _NAME_LINE
                style = {"xytext": ((start + length / 2 - x) * 72 / DPI, 3.5)}
            if not any(
                box[0] < b[2] and b[0] < box[2] and box[1] < b[3] and b[1] < box[3] for b in taken
            ):
                taken.append(box)
                style |= {"ha": "center", "va": "bottom", "fontsize": _NAME_SIZE, "zorder": 5}
                axes.annotate(text, tuple(place), textcoords="offset points", **style)

    def draw_triad(self, sheet: Sheet, left: float, top: float) -> None:
        """The directions of a solid's axes."""
        axes = sheet.axes(left, top, 0.6, 0.6)
        axes.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4))
        axes.set_axis_off()
        for name, tip in zip(AXES, self.view.frame.basis, strict=True):
            axes.plot([0, tip[0]], [0, tip[1]], color=INK, linewidth=1)
            x, y = tip + 0.4 * tip / np.linalg.norm(tip)
            axes.text(x, y, name, ha="center", va="center", fontsize=8)


def scenes_of(setup: Setup, room: Size) -> list[Scene]:
    """One scene within `room`; for a solid two, from opposite corners, that share its width."""
    mesh = setup.mesh
    unit = length_unit(mesh.points)
    if mesh.dim == 1:
        return [Scene(setup, strip_view(mesh.points, mesh.cells, room[0] - INSETS), unit)]
    if mesh.dim == 2:
        frame = Frame.around(mesh.points, np.eye(2), (room[0] - INSETS, room[1]))
        return [Scene(setup, flat_view(mesh.points, mesh.cells, frame), unit)]

    faces, owners, normals = skin(mesh.points, mesh.cells)
    upright = upright_axis(setup)
    up, front, side = np.eye(3)[[upright, (upright + 1) % 3, (upright + 2) % 3]]
    level = np.cos(_AZIMUTH) * front + np.sin(_AZIMUTH) * side
    eye = np.cos(_ELEVATION) * level + np.sin(_ELEVATION) * up
    scenes = []
    for toward in eye, -eye:
        across = np.cross(up, toward) / np.cos(_ELEVATION)
        basis = np.column_stack([across, np.cross(toward, across)])
        frame = Frame.around(mesh.points, basis, (room[0] / 2 - INSETS, room[1]), stretch=False)
        facing = normals @ toward > 0
        view = surface_view(mesh.points, faces[facing], owners[facing], frame)
        scenes.append(Scene(setup, view, unit, normals[facing]))
    return scenes


def goal_cells(setup: Setup) -> Mask:
    mesh, goal = setup.mesh, setup.goal
    if goal.nodes is not None:
        return cells_within(mesh, goal.nodes)
    averaged = [goal.kind == "mean_of" and name in goal.names for name in mesh.region_names]
    return np.array(averaged)[mesh.cell_regions]


def extent_text(setup: Setup) -> str:
    unit = length_unit(setup.mesh.points)
    return ",   ".join(
        f"{name}: {unit.number(column.min())} to {unit(column.max())}"
        for name, column in zip(AXES, setup.mesh.points.T, strict=False)
    )

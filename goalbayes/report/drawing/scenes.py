"""The part itself, drawn so that things can be marked on it: a strip, a plan or a lit solid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.report.content import Mesh, Part
from goalbayes.report.drawing.canvas import Pixels
from goalbayes.report.drawing.lettering import figure_name, inches_of
from goalbayes.report.drawing.maps import INSETS, blank_view, draw_marks, paint, size_of
from goalbayes.report.drawing.plot import Note, Plot
from goalbayes.report.drawing.sheet import Sheet
from goalbayes.report.drawing.style import DPI, INK, Style
from goalbayes.report.drawing.tetrahedra import node_keys, skin
from goalbayes.report.drawing.views import Frame, Size, View, flat_view, strip_view, surface_view
from goalbayes.report.figures.fields import upright_axis
from goalbayes.report.text.wording import AXES, Unit, length_unit

_AZIMUTH, _ELEVATION = np.radians(32), np.radians(26)  # of the eye, so that three sides show
_LAMP = 0.75, 0.55, -0.37  # toward the eye, up and across
_AMBIENT, _DIFFUSE, _MOST_DIRECT = 0.76, 0.26, 0.92  # Lambert's shading, kept below white
_CREASE_COSINE = 0.8  # a bend of more than 37° gets a line
_STEP, _HIDDEN = 1.5, 3  # pixels of depth that get a line, and that hide a mark
_NAME_SIZE, _NAME_LETTERS = 7.5, 12
_NAME_LINE, _NAME_LIFT, _MARK_RADIUS, _EDGE = 0.12 * DPI, 8, 3, 4  # pixels
_BOX_SLACK = 1e-9  # of the coordinates, for a face that lies in a side of the box

type Rectangle = tuple[float, float, float, float]  # left, bottom, right and top, in pixels


@dataclass(frozen=True)
class Scene:
    """One view of a mesh. Arrays "by pixel" are those of `View`."""

    mesh: Mesh
    view: View
    unit: Unit
    normals: Array | None = None  # (t, 3) of a solid's triangles

    @property
    def size(self) -> Size:
        """Of its chart, in inches."""
        return size_of(self.view.frame)

    @cached_property
    def cells(self) -> Indices:
        """The cell that is seen, by pixel."""
        return self.view.owners[self.view.shown]

    @cached_property
    def regions(self) -> Indices:
        """The region that is seen, by pixel."""
        return self.mesh.cell_regions[self.cells]

    @cached_property
    def positions(self) -> tuple[Indices, Indices]:
        """The row and the column, by pixel."""
        rows, columns = np.nonzero(self.view.covered)
        return rows, columns

    def covers(self, part: Part) -> Mask:
        """By pixel, where the regions of `part` are seen, or on a solid its facets."""
        covered = np.isin(self.regions, part.regions)
        if self.normals is not None and part.facets is not None:
            keys = node_keys(len(self.mesh.points))
            faces, facets = keys[self.view.triangles].sum(axis=1), keys[part.facets].sum(axis=1)
            covered |= np.isin(faces, facets)[self.view.shown]
        if part.within is not None:
            for coordinate, (low, high) in zip(self._coordinates, part.within, strict=True):
                slack = _BOX_SLACK * np.abs(coordinate).max()
                covered &= (coordinate >= low - slack) & (coordinate <= high + slack)
        return covered

    def draw(self, sheet: Sheet, left: float, top: float, colours: Pixels) -> Plot:
        """Add the scene in `colours` (by pixel), with lines around its regions."""
        plot = blank_view(sheet, left, top, self.view.frame, self.unit, self.mesh.axisymmetric)
        lines = self.view.outline(self.regions)
        if self.normals is not None:
            across, up = self.view.frame.basis.T
            lamp = np.dot(_LAMP, [self._toward, up, across])
            light = _AMBIENT + _DIFFUSE * (self.normals @ lamp).clip(0, _MOST_DIRECT)
            colours[:, :3] = colours[:, :3] * light[self.view.shown, None]
            lines |= self._creases
        paint(plot, self.view, colours, lines)
        plot.x.visible, plot.y.visible = self.mesh.dim < 3, self.mesh.dim == 2
        return plot

    def places(self, points: Array) -> Array:
        """Where `points` (..., dim) lie in the chart's units, (..., 2)."""
        return points @ self.view.frame.basis / self.unit.size

    def mark(self, plot: Plot, points: Array, style: Style) -> None:
        """Mark `points` (k, dim). Those inside or behind a solid are hollow."""
        in_sight = None
        if self.normals is not None:
            frame = self.view.frame
            pixels = np.round(frame.pixels(points)).astype(int)
            columns, rows = pixels.clip(0, np.subtract(frame.shape[::-1], 1)).T
            depth = self._heights[rows, columns] - points @ self._toward  # NaN beside the solid
            in_sight = ~(depth > _HIDDEN * self._pixel)
        draw_marks(plot, self.places(points), style, in_sight)

    def name(self, plot: Plot, points: Array, names: Sequence[str]) -> None:
        """Write names above `points`, first come first served, where they cover nothing."""
        frame = self.view.frame
        pixels = frame.pixels(points)
        taken = [(*(pixel - _MARK_RADIUS), *(pixel + _MARK_RADIUS)) for pixel in pixels]
        for place, (x, y), name in zip(self.places(points), pixels, names, strict=True):
            text = figure_name(name, _NAME_LETTERS)
            length = inches_of(text, _NAME_SIZE) * DPI
            if self.mesh.dim == 1:  # upright, above the strip
                lift = frame.shape[0] / 2 + 2 * _NAME_LIFT
                box = x - _NAME_LINE / 2, y + lift, x + _NAME_LINE / 2, y + lift + length
                note = Note(tuple(place), text, (0.5, 0), (0, lift), _NAME_SIZE, "up")
            else:
                start = max(min(x - length / 2, frame.shape[1] - length - _EDGE), _EDGE)
                box = start, y + _NAME_LIFT, start + length, y + _NAME_LIFT + _NAME_LINE
                note = Note(
                    tuple(place), text, (0, 0), (start - x, _NAME_LIFT), _NAME_SIZE, backed=True
                )
            if not any(_overlap(box, other) for other in taken):
                taken.append(box)
                plot.notes.append(note)

    def draw_box(self, plot: Plot, box: Array, colour: str) -> None:
        """Dash the edges of a `box` (3, 2), which shows what is inside or behind a solid."""
        edges = []
        for axis, sides in product(range(3), product((0, 1), repeat=3)):
            if sides[axis] == 0:
                start = box[range(3), sides]
                end = np.where(np.arange(3) == axis, box[:, 1], start)
                edges += [start, end, np.full(3, np.nan)]
        plot.line(*self.places(np.array(edges)).T, color=colour, lw=0.7, ls="--")

    def draw_triad(self, sheet: Sheet, left: float, top: float) -> None:
        """Add the directions of a solid's axes."""
        plot = sheet.plot_at(left, top, 0.6, 0.6)
        for axis in plot.x, plot.y:
            axis.fix(-1.4, 1.4)
            axis.visible = False
        for name, tip in zip(AXES, self.view.frame.basis, strict=True):
            plot.line([0, tip[0]], [0, tip[1]], color=INK, lw=1)
            beyond = tip + 0.4 * tip / np.linalg.norm(tip)
            plot.notes.append(Note(tuple(beyond), name, (0.5, 0.5), size=8))

    @cached_property
    def _coordinates(self) -> list[Array]:
        """In metres, by pixel, for each axis of the mesh."""
        if self.normals is not None:
            return [self.view.sample(column) for column in self.mesh.points.T]
        frame, (rows, columns) = self.view.frame, self.positions
        shares = (columns + 0.5) / frame.shape[1], (rows + 0.5) / frame.shape[0]
        extent = frame.high - frame.low
        return [frame.low[axis] + extent[axis] * shares[axis] for axis in range(self.mesh.dim)]

    @property
    def _toward(self) -> Array:
        """The unit vector from a solid to the eye."""
        return np.cross(*self.view.frame.basis.T)

    @property
    def _pixel(self) -> float:
        """The width of a pixel, in metres."""
        frame = self.view.frame
        return (frame.high[0] - frame.low[0]) / frame.shape[1]

    @cached_property
    def _heights(self) -> Array:
        """How near to the eye a solid is, (rows, columns); NaN beside it."""
        heights = np.full(self.view.frame.shape, np.nan)
        heights[self.view.covered] = self.view.sample(self.mesh.points @ self._toward)
        return heights

    @cached_property
    def _creases(self) -> Mask:
        """By pixel, where a solid's surface bends sharply or steps back."""
        image, heights = self.view.image, self._heights
        normals = np.asarray(self.normals)
        creases = np.zeros(image.shape, dtype=bool)
        # Each pixel against the one below it, and then against the one to its left.
        for here, there in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
            border = (image[here] != image[there]) & (image[here] >= 0) & (image[there] >= 0)
            one, other = normals[image[here][border]], normals[image[there][border]]
            step = np.abs(heights[here][border] - heights[there][border]) * (one @ self._toward)
            is_bent = np.einsum("ij,ij->i", one, other) < _CREASE_COSINE
            creases[here][border] |= is_bent | (step > _STEP * self._pixel)
        return creases[self.view.covered]


def _overlap(one: Rectangle, other: Rectangle) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]


def scenes_of(mesh: Mesh, room: Size) -> list[Scene]:
    """One scene within `room`; for a solid two, from opposite corners, that share its width."""
    unit = length_unit(mesh.points)
    if mesh.dim == 1:
        return [Scene(mesh, strip_view(mesh.points, mesh.cells, room[0] - INSETS), unit)]
    if mesh.dim == 2:
        frame = Frame.around(mesh.points, np.eye(2), (room[0] - INSETS, room[1]))
        return [Scene(mesh, flat_view(mesh.points, mesh.cells, frame), unit)]

    faces, owners, normals = skin(mesh.points, mesh.cells)
    upright = upright_axis(mesh)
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
        scenes.append(Scene(mesh, view, unit, normals[facing]))
    return scenes


def extent_text(mesh: Mesh) -> str:
    """The range of each coordinate, for a solid, which is drawn without axes."""
    unit = length_unit(mesh.points)
    return ",   ".join(
        f"{name}: {unit.number(column.min())} to {unit(column.max())}"
        for name, column in zip(AXES, mesh.points.T, strict=False)
    )

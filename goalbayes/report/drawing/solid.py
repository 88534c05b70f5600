"""A 3-D part from outside, lit, and with lines along its edges.

It is drawn pixel by pixel, since matplotlib has no depth buffer: its sorting of whole triangles
puts the far side of a fin in front of the near one.
"""

from itertools import combinations, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb, to_rgba_array

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.report.content import Feature, Mesh, Setup
from goalbayes.report.drawing import maps, part
from goalbayes.report.drawing.raster import rasterise
from goalbayes.report.drawing.style import INK, Style
from goalbayes.report.drawing.tetrahedra import node_keys, skin
from goalbayes.report.text.wording import AXES

_PIXELS = 420  # along the longer side of a view; all lengths here are in pixels
_AZIMUTH, _ELEVATION = np.radians(32), np.radians(26)  # of the eye, so that three sides show
_LAMP = -0.37, 0.55, 0.75  # across, up and toward the eye
_AMBIENT, _DIFFUSE, _MOST_DIRECT = 0.76, 0.26, 0.92  # Lambert's shading, kept below white
_CREASE_COSINE = 0.8  # a bend of more than 37° gets a line
_STEP, _HIDDEN = 1.5, 3  # the depths that get a line, and that hide a mark
_STRIPE_PITCH, _STRIPE_WIDTH = 14, 2
_ARROW = 32  # of the axes' directions
_ADIABATIC = "#eeeeee"


def upright_axis(mesh: Mesh) -> int:
    """The axis of a 3-D part along which its regions are stacked, or else z."""
    spread = np.ptp(mesh.region_boxes.mean(axis=2), axis=0)
    return int(spread.argmax()) if spread.any() else 2


def solid_views(setup: Setup) -> list["SolidView"]:
    """The part from a corner above, and from the opposite one."""
    up, front, side = np.roll(np.eye(3), -upright_axis(setup.mesh), axis=0)
    level = np.cos(_AZIMUTH) * front + np.sin(_AZIMUTH) * side
    eye = np.cos(_ELEVATION) * level + np.sin(_ELEVATION) * up
    surface, views = skin(setup.mesh.points, setup.mesh.cells), []
    for toward in eye, -eye:
        across = np.cross(up, toward) / np.cos(_ELEVATION)
        basis = np.column_stack([across, np.cross(toward, across), toward])
        views.append(SolidView(setup, basis, *surface))
    return views


class SolidView:
    """The skin of a solid, in a `basis` of the directions across, up and toward the eye.

    Attributes:
        shape: Its height over its width.
        regions: The region that is seen at each pixel, or −1.
    """

    def __init__(
        self, setup: Setup, basis: Array, faces: Indices, owners: Indices, normals: Array
    ) -> None:
        self._setup, self._basis, self._faces = setup, basis, faces
        turned = setup.mesh.points @ basis
        self._origin, extent = turned.min(axis=0), np.ptp(turned[:, :2], axis=0)
        self._pixel, self.shape = extent.max() / _PIXELS, extent[1] / extent[0]
        columns, rows = (extent / self._pixel).astype(int) + 2
        facing = np.flatnonzero(normals @ basis[:, 2] > 0)
        vertices = self._projected(setup.mesh.points)
        image, self._heights = rasterise(vertices, faces[facing], (rows, columns))
        self._covered, self._shown = image >= 0, facing[image]
        self._normals = (normals @ basis)[self._shown]
        self.regions = np.where(self._covered, setup.mesh.cell_regions[owners[self._shown]], -1)

    def places(self, points: Array) -> Array:
        """Where `points` (..., 3) lie in the chart, (..., 2)."""
        return self._projected(points)[..., :2]

    def mark(self, axes: Axes, points: Array, style: Style) -> None:
        """Mark `points` (k, 3). Those inside or behind the solid are hollow."""
        seen = self._projected(points[np.isfinite(points).all(axis=1)])
        last = np.subtract(self._heights.shape[::-1], 1)
        columns, rows = seen[:, :2].round().astype(int).clip(0, last).T
        is_hidden = self._heights[rows, columns] - seen[:, 2] > _HIDDEN
        maps.draw_marks(axes, seen[:, :2], style, ~is_hidden)

    def covers(self, feature: Feature) -> Mask:
        """The pixels at which the regions or the facets of `feature` are seen."""
        covered = np.isin(self.regions, feature.regions)
        if feature.facets is not None:
            keys = node_keys(len(self._setup.mesh.points))
            is_facet = np.isin(keys[self._faces].sum(axis=1), keys[feature.facets].sum(axis=1))
            covered |= is_facet[self._shown] & self._covered
        if feature.within is not None:
            seen = np.dstack([*np.indices(covered.shape)[::-1], self._heights])
            points = (self._pixel * seen + self._origin) @ self._basis.T
            slack = part.BOX_SLACK * np.abs(self._setup.mesh.points).max()
            low, high = feature.within.T
            covered &= ((points >= low - slack) & (points <= high + slack)).all(axis=2)
        return covered

    def draw(self, axes: Axes) -> None:
        """Draw the regions, the heaters within them, the goals, and the axes' directions."""
        colours = to_rgba_array(part.REGION_COLOURS)[:, :3].take(self.regions, axis=0, mode="wrap")
        for source in self._setup.features_of("source"):
            heated, tint = self.covers(source), part.tint_of(source)
            colours[heated] += tint * (to_rgb(part.HEATER_COLOUR) - colours[heated])
            if source.within is not None or not heated.any():
                self._draw_box(axes, part.box_of(self._setup.mesh, source), part.HEATER_COLOUR)
        rows, columns = np.indices(self.regions.shape)
        on_stripe = (columns - rows) % _STRIPE_PITCH < _STRIPE_WIDTH
        for goal in part.striped_goals(self._setup):
            in_goal = np.isin(self.regions, goal.regions)
            colours[in_goal & on_stripe] = to_rgb(part.GOAL_COLOUR)
            for region in () if in_goal.any() else goal.regions:
                self._draw_box(axes, self._setup.mesh.region_boxes[region], part.GOAL_COLOUR)
        self._paint(axes, colours)
        origin = np.array([columns.mean(), -1.8 * _ARROW])
        for name, direction in zip(AXES, _ARROW * self._basis[:, :2], strict=True):
            axes.plot(*np.transpose([origin, origin + direction]), color=INK, lw=1)
            beyond = origin + direction * (1 + 0.4 * _ARROW / np.linalg.norm(direction))
            axes.text(beyond[0], beyond[1], name, size=8, ha="center", va="center")
        axes.set_ylim(bottom=-3.5 * _ARROW)

    def draw_surfaces(self, axes: Axes) -> None:
        """Draw the boundary conditions. A contact shows only as the line between its regions."""
        colours = np.full((*self.regions.shape, 3), to_rgb(_ADIABATIC))
        for feature, style in part.surfaces_of(self._setup):
            colours[self.covers(feature)] = to_rgb(style["color"])
        self._paint(axes, colours)

    def _projected(self, points: Array) -> Array:
        """The column, the row and the height toward the eye."""
        return (points @ self._basis - self._origin) / self._pixel

    def _paint(self, axes: Axes, colours: Array) -> None:
        """Light the `colours`, and darken them at rims, sharp bends and steps back."""
        light = _AMBIENT + _DIFFUSE * (self._normals @ _LAMP).clip(0, _MOST_DIRECT)
        for shift, axis in product((1, -1), (0, 1)):
            bend = np.sum(self._normals * np.roll(self._normals, shift, axis), axis=2)
            step = (self._heights - np.roll(self._heights, shift, axis)) * self._normals[..., 2]
            is_line = (self.regions > np.roll(self.regions, shift, axis)) | (step > _STEP)
            light[is_line | ((bend < _CREASE_COSINE) & (shift > 0))] = 1 / 3
        axes.imshow(np.dstack([colours * light[..., None], self._covered]), origin="lower")
        axes.set_axis_off()

    def _draw_box(self, axes: Axes, box: Array, colour: str) -> None:
        """Dash the edges of a `box` (3, 2), which shows what is inside or behind the solid."""
        pairs = np.array(list(combinations(product(*box), 2)))
        edges = pairs[(pairs[:, 0] != pairs[:, 1]).sum(axis=1) == 1]
        maps.draw_segments(axes, self.places(edges), color=colour, lw=0.7, ls="--")

"""A 2-D part as a plan, and a 1-D part as a strip."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import Feature, Setup
from goalbayes.report.drawing import maps, part
from goalbayes.report.drawing.style import INK, Style
from goalbayes.report.text.wording import length_unit

_STRIP_SHAPE = 0.12  # its height over its length
_MOST_CELLS = 3000  # more are too fine to be drawn


class FlatView:
    """Draws in the unit of length that suits the part. A strip reaches from y = −1 to 1."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._mesh = setup, setup.mesh
        self._unit, self._is_strip = length_unit(setup.mesh.points), setup.mesh.dim == 1
        self._polygons = self._spread(setup.mesh.cells)
        self.shape = _STRIP_SHAPE if self._is_strip else maps.shape_of(setup.mesh.points)

    def places(self, points: Array) -> Array:
        """Where `points` (..., dim) lie in the chart, (..., 2)."""
        return points @ np.eye(self._mesh.dim, 2) / self._unit.size

    def mark(self, axes: Axes, points: Array, style: Style) -> None:
        """Mark `points` (k, dim)."""
        maps.draw_marks(axes, self.places(points), style)

    def draw(self, axes: Axes) -> None:
        """Draw the regions, all features, and the goals that are regions."""
        setup, mesh = self._setup, self._mesh
        labels = [maps.coordinate_label(axis, self._unit, mesh.revolved) for axis in (0, 1)]
        shape = self.shape if self._is_strip else None
        maps.frame(axes, self._polygons.reshape(-1, 2), labels, shape)
        axes.yaxis.set_visible(not self._is_strip)
        axes.spines["left"].set_visible(not self._is_strip)
        for region, colour in zip(range(len(mesh.region_names)), cycle(part.REGION_COLOURS)):
            self._fill(axes, [region], fc=colour)
        for source in setup.features_of("source"):
            self._fill(axes, source.regions, source, fc=(part.HEATER_COLOUR, part.tint_of(source)))
        for goal in part.striped_goals(setup):
            self._fill(axes, goal.regions, **part.STRIPES)
        if len(mesh.cells) <= _MOST_CELLS:  # they show how the layers are graded
            maps.draw_segments(axes, maps.edges_of(self._polygons), color=INK, lw=0.3, alpha=0.15)
        maps.draw_outline(axes, self._polygons, mesh.cell_regions)
        for feature, style in part.surfaces_of(setup):
            self._draw_surface(axes, feature, style)
        if mesh.revolved:
            axes.axvline(0.0, color=INK, lw=1.2, ls="-.")

    def _spread(self, simplices: Indices) -> Array:
        """Their corners in the chart. On a strip, cells become rectangles and facets lines."""
        corners = self.places(self._mesh.points[simplices])
        if self._is_strip:
            return np.hstack([corners - (0, 1), corners[:, ::-1] + (0, 1)])
        return corners

    def _fill(
        self, axes: Axes, regions: Sequence[int], feature: Feature | None = None, **style: Any
    ) -> None:
        """Fill `regions`, as far as they are within the box of a `feature`."""
        polygons = self._polygons[np.isin(self._mesh.cell_regions, regions)]
        # Polygons of one path join without a seam if all of them run the same way round.
        (x1, y1), (x2, y2) = (
            (polygons[:, 1] - polygons[:, 0]).T,
            (polygons[:, 2] - polygons[:, 0]).T,
        )
        polygons = np.where((x1 * y2 > x2 * y1)[:, None, None], polygons, polygons[:, ::-1])
        path = Path.make_compound_path_from_polys(polygons)
        patch = axes.add_artist(PathPatch(path, snap=False, in_layout=False, **{"lw": 0} | style))
        if feature is not None and feature.within is not None:
            low, high = self.places(part.box_of(self._mesh, feature).T)
            if self._is_strip:
                low[1], high[1] = -1, 1
            patch.set_clip_path(Rectangle(low, *(high - low), transform=axes.transData))

    def _draw_surface(self, axes: Axes, feature: Feature, style: Style) -> None:
        """Its facets as lines, a strip's side as its two edges, and a plate's faces as dots."""
        segments = np.empty((0, 2, 2)) if feature.facets is None else self._spread(feature.facets)
        if feature.regions and self._is_strip:
            cells = self._polygons[np.isin(self._mesh.cell_regions, feature.regions)]
            segments = np.vstack([segments, cells.reshape(-1, 2, 2)])
        elif feature.regions:
            self._fill(axes, feature.regions, feature, fc="none", ec=style["color"], hatch=".")
        if feature.within is not None:
            low, high = np.vstack([feature.within / self._unit.size, [-np.inf, np.inf]])[:2].T
            slack = part.BOX_SLACK * np.abs(self._polygons).max()
            reach = (segments.max(axis=1) >= low - slack) & (segments.min(axis=1) <= high + slack)
            segments = segments[reach.all(axis=1)].clip(low, high)
        maps.draw_segments(axes, segments, **style)

"""Figures of values at nodes whose cells are unknown: a saved model's region, or a boundary.

Only the nodes are drawn, since filling in between them could paint over holes and gaps.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goalbayes.arrays import Array, Indices
from goalbayes.report.drawing import maps
from goalbayes.report.drawing.charts import chart
from goalbayes.report.text.wording import AXES, length_unit

_FLAT = 1e-7  # of the largest extent: nodes that spread less along an axis lie in a plane
_BINS = 250  # along each side; of the nodes within one bin, one is drawn
_INK, _SMALLEST_DOT, _LARGEST_DOT = 0.6, 2, 200  # the dots' share of a map; in square points


class Scattered:
    """Draws like `fields.Fields`, from the coordinates (p, dim) of the nodes alone."""

    def __init__(self, points: Array) -> None:
        extent = np.ptp(points, axis=0)
        widest = np.argsort(-extent, kind="stable")
        spanned = max(int((extent > _FLAT * extent.max()).sum()), 1)
        shown = np.sort(widest[: min(spanned, 2)])  # a solid is seen along its thinnest side
        unit = length_unit(points if extent.any() else np.vstack([points, 0 * points]))
        self._places = points[:, shown] / unit.size
        self._labels = [maps.coordinate_label(axis, unit) for axis in shown]
        self.is_line = spanned == 1
        self.caption = "" if self.is_line else " Each square is a node."
        if spanned == 3:
            self.caption = f" Each square is the node of the highest mean along {AXES[widest[2]]}."

    def chart(self, label: str) -> tuple[Figure, Axes]:
        """An empty chart along the line that the nodes lie on."""
        return chart(self._labels[0], label)

    def curve(self, values: Array) -> tuple[Array, Array]:
        """`values` (p,) in order along that line, with their places."""
        order = self._places[:, 0].argsort()
        return self._places[order, 0], values[order]

    def figure(self, fields: Mapping[str, Array], scale: maps.ColourScale, focus: Array) -> Figure:
        """The fields (p,) by title. Of nodes that coincide, that of the highest `focus` is seen."""
        figure, charts = maps.map_grid([maps.shape_of(self._places)], len(fields), scale)
        shown = self.visible(focus)
        for axes, (title, values) in zip(charts, fields.items(), strict=True):
            maps.frame(axes, self._places, self._labels)
            area = np.prod(72 * axes.get_position().size * figure.get_size_inches())
            size = np.clip(_INK * area / len(shown), _SMALLEST_DOT, _LARGEST_DOT)
            x, y = self._places[shown].T
            axes.scatter(x, y, size, values[shown], marker="s", lw=0, **scale.style)
            axes.set_title(title)
        return figure

    def visible(self, focus: Array) -> Indices:
        """The node of the highest `focus` in each bin, from the lowest to the highest."""
        shares = (self._places - self._places.min(axis=0)) / np.ptp(self._places, axis=0)
        descending = np.argsort(-focus)
        bins = (shares[descending] * _BINS).round() @ [1, _BINS + 1]
        return descending[np.sort(np.unique(bins, return_index=True)[1])][::-1]

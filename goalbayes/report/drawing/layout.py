"""Places the charts of a figure on their grid, so that all labels have room.

matplotlib's layout engines choose and measure each axis' ticks some ten times, which takes longer
than drawing them. Here that is done once. Lengths are in pixels.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FixedFormatter, FixedLocator
from matplotlib.transforms import Affine2D, Bbox

from goalbayes.arrays import Array

ROUND_STEPS = [1, 2, 5, 10]  # between ticks
_PAD, _TICK, _LINE = 9.0, 7.0, 23.0  # around a chart's labels; a tick's length; a title's line


def lay_out(figure: Figure) -> None:
    """Place the charts between the figure's title and its legend. Their limits must be final."""
    cells = {axes: cell for axes in figure.axes if (cell := axes.get_subplotspec())}
    grid = next(iter(cells.values())).get_gridspec()
    # The room before and after each column, and each row from the bottom up.
    rooms = np.zeros((2, grid.ncols)), np.zeros((2, grid.nrows))
    spans = {
        axes: np.array([[c.colspan[0], -1 - c.rowspan[-1]], [c.colspan[-1], -1 - c.rowspan[0]]])
        for axes, c in cells.items()
    }
    for axes, span in spans.items():
        for room, ends, needed in zip(rooms, span.T, _room_around(axes).T + _PAD, strict=True):
            room[[0, 1], ends] = np.maximum(room[[0, 1], ends], needed)
    rooms[1][0, 0] += sum(legend.get_window_extent().y1 for legend in figure.legends)
    rooms[1][1, -1] += sum(figure.bbox.y1 - text.get_window_extent().y0 for text in figure.texts)

    ratios = np.array(grid.get_width_ratios()), np.array(grid.get_height_ratios())[::-1]
    x, y = map(_edges, figure.bbox.size, rooms, ratios)
    for axes, span in spans.items():
        axes.set_position(Bbox(np.column_stack([x[[0, 1], span[:, 0]], y[[0, 1], span[:, 1]]])))
        axes.apply_aspect()


def _edges(length: float, room: Array, ratios: Array) -> Array:
    """Where the charts along a side start and end, (2, charts), as shares of its `length`."""
    sizes = max(length - room.sum(), _PAD) * ratios / ratios.sum()
    ends = np.cumsum(sizes + room.sum(axis=0)) - room[1]
    return np.array([ends - sizes, ends]) / length


def _room_around(axes: Axes) -> Array:
    """Fix a chart's ticks and labels. Returns their reach: [[left, down], [right, up]]."""

    def reach(*texts: Text) -> Array:
        box = Bbox.union([axes.bbox, *(text.get_window_extent() for text in texts)])
        return np.abs(box.get_points() - axes.bbox.get_points())

    axes.apply_aspect()
    room = reach(*filter(Text.get_in_layout, axes.texts))
    for across, axis in (1, axes.xaxis), (0, axes.yaxis):
        if not (axes.axison and axis.get_visible()):
            continue
        _fix_ticks(axis)
        own, side = reach(*axis.get_ticklabels()), int(axis.get_label_position() == "right")
        own[side, across] = max(own[side, across], _TICK)
        place, shift = np.full(2, 0.5), np.zeros(2)
        place[across], shift[across] = side, (own[side, across] + _TICK) * (1 if side else -1)
        axis.set_label_coords(place[0], place[1], axes.transAxes + Affine2D().translate(*shift))
        if axis.get_label_text():  # its length cannot be helped
            own[side, across] = reach(axis.label)[side, across]
        room = np.maximum(room, own)
    power_of_ten = axes.yaxis.get_major_formatter().get_offset()
    titles = axes.get_title("left"), axes.get_title("center"), power_of_ten
    if lines := max(len(title.splitlines()) for title in titles):
        room[1, 1] = max(room[1, 1], lines * _LINE + _TICK)
    return room


def _fix_ticks(axis: Axis) -> None:
    """Keep the ticks that are now in view, with their texts."""
    locator, formatter = axis.get_major_locator(), axis.get_major_formatter()
    if isinstance(locator, AutoLocator):
        locator.set_params(steps=ROUND_STEPS)
    places, (low, high) = np.asarray(locator()), np.sort(axis.get_view_interval())
    texts = np.array(formatter.format_ticks(places.tolist()), dtype=object)
    in_view = np.isclose(places, places.clip(low, high), rtol=1e-12, atol=0)
    fixed = FixedFormatter(texts[in_view].tolist())
    fixed.set_offset_string(formatter.get_offset())
    axis.set_major_locator(FixedLocator(places[in_view].tolist()))
    axis.set_major_formatter(fixed)

"""Floor plans, with each block's power and temperature."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from goalbayes.report.content import BlockMap
from goalbayes.report.drawing.charts import AXIS_ROOM, WIDTH, new_figure
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import ColourScale, coordinate_label, frame, shape_of
from goalbayes.report.drawing.style import INK, Style
from goalbayes.report.text.wording import length_unit

FLOOR_PLAN_CAPTION = "Seen along y. A block shows its name and its value if there is room."

_MAP_SIDE = WIDTH - 1.4  # inches, beside the axis and the colour bar
_BAR = 0.12  # inches
_LETTER_WIDTH, _LINE_HEIGHT = 0.72, 1.25  # in font sizes
_SMALLEST_FONT, _LARGEST_FONT = 3.5, 8.0  # in points
_POINTS_PER_INCH = 72


def floor_plan_figure(maps: Sequence[BlockMap]) -> Figure:
    """The maps below each other, in one frame."""
    corners = np.concatenate([each.boxes.swapaxes(1, 2).reshape(-1, 2) for each in maps])
    unit, height = length_unit(corners), _MAP_SIDE * min(shape_of(corners), 1.0)
    figure = new_figure(len(maps) * (height + AXIS_ROOM + 0.3))
    points_per_metre = _POINTS_PER_INCH * _MAP_SIDE / np.ptp(corners, axis=0).max()
    rows = figure.subplots(len(maps), 2, squeeze=False, width_ratios=[_MAP_SIDE, _BAR])
    for (axes, bar), each in zip(rows, maps, strict=True):
        scale = ColourScale.spanning(each.label, "YlOrRd", each.values)
        outlines = np.dstack([each.boxes[:, 0, [0, 1, 1, 0]], each.boxes[:, 1, [0, 0, 1, 1]]])
        blocks = PolyCollection(
            list(outlines / unit.size), array=each.values, edgecolor=INK, lw=0.4, **scale.style
        )
        axes.add_collection(blocks)
        frame(axes, corners / unit.size, [coordinate_label(axis, unit) for axis in (0, 2)])
        axes.set_title(figure_name(each.layer, 40))
        figure.colorbar(blocks, bar, label=each.label)
        _write_values(axes, each, scale, unit.size, points_per_metre)
    return figure


def _write_values(
    axes: Axes, shown: BlockMap, scale: ColourScale, unit: float, points_per_metre: float
) -> None:
    for name, box, value in zip(shown.names, shown.boxes, shown.values, strict=True):
        width, height = np.ptp(box, axis=1) * points_per_metre
        number = f"{value:.3g}" if abs(value) < 10 else f"{value:.1f}"
        colour = "white" if value > scale.low + 0.7 * (scale.high - scale.low) else INK
        for lines in [figure_name(name, 18), number], [number]:
            size = min(
                width / _LETTER_WIDTH / max(map(len, lines)), height / _LINE_HEIGHT / len(lines)
            )
            if size >= _SMALLEST_FONT:
                (x, z), text = box.mean(axis=1) / unit, "\n".join(lines)
                style: Style = {"ha": "center", "va": "center", "color": colour, "in_layout": False}
                axes.text(x, z, text, size=min(size, _LARGEST_FONT), **style)
                break

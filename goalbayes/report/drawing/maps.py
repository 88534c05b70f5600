"""Maps of polygons, (polygons, corners, 2): their frames, colours, outlines and marks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.report.content import Setup
from goalbayes.report.drawing.charts import AXIS_ROOM, WIDTH, limits, new_figure
from goalbayes.report.drawing.style import INK, ORANGE, Style
from goalbayes.report.text.wording import AXES, Unit

MAP_WIDTH = WIDTH - 0.8  # inches
_BAR = 0.11  # inches, the height of a colour bar
_TALL_ROW, _ROW = 3.3, 2.0  # the most inches for the only row of maps, and for one of several
_FLATTEST, _TALLEST = 1 / 25, 5.0  # a part beyond these shapes is stretched to stay legible
_STRETCHED_FLAT, _STRETCHED_TALL = 0.25, 2.5  # to these heights over widths
_MARGIN = 0.02  # of a map's longer side, so that marks on the rim are whole
_MANY_SENSORS = 80  # get smaller marks
# A triangle is split if it spans both these shares of the map and of the colour scale.
_COARSE_PLACE, _COARSE_COLOUR = 0.02, 0.06
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]  # of three corners and three midpoints


@dataclass(frozen=True)
class ColourScale:
    """A colour for each value of a quantity, from one of matplotlib's colour maps."""

    label: str
    colour_map: str
    low: float
    high: float

    @classmethod
    def spanning(cls, label: str, colour_map: str, *fields: Array) -> "ColourScale":
        """The scale that just holds all values of the `fields`."""
        low, high = min(map(np.nanmin, fields)), max(map(np.nanmax, fields))
        return cls(label, colour_map, *limits(low, high))

    @property
    def style(self) -> Style:
        """The keywords with which matplotlib draws on this scale."""
        return {"cmap": self.colour_map, "norm": Normalize(self.low, self.high)}


def shape_of(points: Array) -> float:
    """The height over the width at which `points` (k, 2) are drawn."""
    shape = np.ptp(points[:, 1]) / np.ptp(points[:, 0])
    if _FLATTEST <= shape <= _TALLEST:
        return shape
    return _STRETCHED_FLAT if shape < 1 else _STRETCHED_TALL


def coloured_grid(
    heights: Sequence[float], count: int, across: int, scale: ColourScale
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` charts, in rows of these `heights` in inches, above their colour bar."""
    figure = new_figure(sum(heights) + len(heights) * (AXIS_ROOM + 0.25) + _BAR + AXIS_ROOM)
    grid = figure.add_gridspec(len(heights) + 1, across, height_ratios=[*heights, _BAR])
    bar = figure.add_subplot(grid[-1, :])
    figure.colorbar(ScalarMappable(**scale.style), bar, orientation="horizontal", label=scale.label)
    return figure, [figure.add_subplot(grid[index]) for index in range(count)]


def map_grid(views: Sequence[float], fields: int, scale: ColourScale) -> tuple[Figure, list[Axes]]:
    """A `coloured_grid` for so many `fields`, each seen in `views` of these shapes."""
    # Three of a tall part in a row, two of a squarish one, and one of a flat one.
    across = min(fields, 3 if views[0] > 1.2 else 2 if views[0] > 0.5 else 1)
    shapes = list(views) * fields
    tallest = _TALL_ROW if len(shapes) == across else _ROW
    heights = [min(shape * MAP_WIDTH / across, tallest) for shape in shapes[::across]]
    figure, charts = coloured_grid(heights, len(shapes), across, scale)
    for index, axes in enumerate(charts if len(views) == 1 else []):
        axes.yaxis.set_visible(index % across == 0)
        axes.xaxis.set_visible(index + across >= fields)
    return figure, charts


def coordinate_label(axis: int, unit: Unit, revolved: str = "") -> str:
    """Such as "x (mm)"."""
    return f"{'Radius ' if revolved and axis == 0 else ''}{AXES[axis]} ({unit.name})"


def frame(axes: Axes, points: Array, labels: Sequence[str], shape: float | None = None) -> None:
    """Fit `axes` around `points` (k, 2). They are drawn to scale, or in the `shape` given."""
    low, high = points.min(axis=0), points.max(axis=0)
    drawn = shape or shape_of(points)
    is_stretched = not shape and not np.isclose(drawn, (high - low)[1] / (high - low)[0])
    margin = _MARGIN * (high - low) * np.maximum([drawn, 1 / drawn], 1)
    x_limits, y_limits = zip(low - margin, high + margin, strict=True)
    axes.set(xlim=x_limits, ylim=y_limits, aspect=drawn * (high - low)[0] / (high - low)[1])
    axes.set(xlabel=labels[0] + ", not to scale" * is_stretched, ylabel=labels[1])


def draw_field(axes: Axes, triangles: Array, values: Array, scale: ColourScale) -> None:
    """Draw a field that is linear on each triangle, with `values` (t, 3) at the corners."""
    # matplotlib blends the corners' colours rather than their values, which is right only where
    # these are close. So coarse triangles are split first.
    corners, fine = np.dstack([triangles, values]), []
    extent = [np.ptp(triangles[..., 0]), np.ptp(triangles[..., 1]), scale.high - scale.low]
    while len(corners):
        spans = np.ptp(corners, axis=1) / extent
        is_coarse = (spans[:, :2].max(axis=1) > _COARSE_PLACE) & (spans[:, 2] > _COARSE_COLOUR)
        fine.append(corners[~is_coarse])
        coarse = corners[is_coarse]
        midpoints = (coarse + np.roll(coarse, -1, axis=1)) / 2
        corners = np.hstack([coarse, midpoints])[:, _QUARTERS].reshape(-1, 3, 3)
    x, y, colours = np.concatenate(fine).reshape(-1, 3).T
    numbers = np.arange(len(x)).reshape(-1, 3)
    axes.tripcolor(x, y, colours, triangles=numbers, shading="gouraud", **scale.style)


def edges_of(polygons: Array) -> Array:
    """All their edges, (polygons × corners, 2, 2)."""
    return np.stack([polygons, np.roll(polygons, -1, axis=1)], axis=2).reshape(-1, 2, 2)


def draw_outline(axes: Axes, polygons: Array, regions: Indices) -> None:
    """Draw the rim of each region: the edges that an odd number of its polygons have."""
    edges = edges_of(polygons)
    places, ends = np.unique(edges[..., 0] + 1j * edges[..., 1], return_inverse=True)
    low, high = np.sort(ends.reshape(-1, 2)).T
    keys = (regions.repeat(polygons.shape[1]).astype(int) * len(places) + low) * len(places) + high
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    draw_segments(axes, edges[first[counts % 2 == 1]], color=INK, lw=0.5)


def draw_segments(axes: Axes, segments: Array, **style: object) -> None:
    """Draw `segments` (m, 2, 2) as one broken line, which is far quicker than m lines."""
    broken = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    axes.plot(*broken.T, solid_capstyle="butt")[0].set(**style)


def mark_style(marker: str, colour: str, size: float, label: str) -> Style:
    """A mark with a rim that shows on any colour."""
    rim = {"mec": "white" if colour == INK else INK, "mew": 0.6}
    return {"marker": marker, "ms": size, "mfc": colour, "ls": "", "label": label, **rim}


def draw_marks(axes: Axes, places: Array, style: Style, in_sight: Mask | None = None) -> None:
    """Marks at `places` (k, 2), with no legend; hollow for those that are not `in_sight`."""
    style = style | {"label": None, "zorder": 4, "clip_on": False, "in_layout": False}
    if in_sight is not None:
        hollow = {"mfc": "#ffffff90", "mec": style["mfc"], "mew": 0.9, "ms": 0.85 * style["ms"]}
        axes.plot(*places[~in_sight].T, **style | hollow)
        places = places[in_sight]
    axes.plot(*places.T, **style)


def sensor_groups(setup: Setup, size: float) -> list[tuple[Indices, Style]]:
    """The members and the mark of each kind of sensor, of those that are at a point."""
    if len(setup.sensors) > _MANY_SENSORS:
        size *= 0.65
    placed = np.isfinite(setup.sensor_points).all(axis=1)
    groups = [
        (np.flatnonzero(placed & ~setup.held_out), mark_style("o", INK, size, "sensor")),
        (np.flatnonzero(placed & setup.held_out), mark_style("D", ORANGE, size, "held-out sensor")),
    ]
    return [group for group in groups if len(group[0])]

"""A scan-line rasteriser, whose cost is that of the pixels plus one light pass over the mesh."""

import numpy as np

from goalbayes.arrays import Array, Indices, Mask


def rasterise(
    vertices: Array, triangles: Indices, shape: tuple[int, int], height: Array | None = None
) -> Indices:
    """The triangle at the centre of each pixel, or −1, as an array of `shape`.

    `vertices` (v, 2) are (column, row) positions, with the pixels' centres at whole numbers. Where
    triangles overlap, the one of the greatest `height` (v,) is seen.
    """
    rows, columns = shape
    next_row = np.ceil(vertices[:, 1]).clip(0, rows).astype(np.int16)
    next_column = np.ceil(vertices[:, 0]).clip(0, columns).astype(np.int16)
    # Most triangles of a fine mesh lie between the pixels' centres.
    kept = np.flatnonzero(_varies(next_row[triangles]) & _varies(next_column[triangles]))
    corners = triangles[kept]
    corners = np.take_along_axis(corners, vertices[corners, 1].argsort(axis=1), axis=1)

    # A span is one row of one triangle. It runs from the long edge, which joins the lowest corner
    # to the highest, to one of the two short edges.
    triangle_of_span, row = _expand(next_row[corners[:, 0]], next_row[corners[:, 2]])
    low, middle, high = corners[triangle_of_span].T
    is_below = row < vertices[middle, 1]
    short_edge = np.where(is_below, low, middle), np.where(is_below, middle, high)
    # Neighbours walk a shared edge in the same direction, so rounding leaves no cracks.
    on_long = _crossing(vertices, low, high, row)
    on_short = _crossing(vertices, *short_edge, row)
    ends = np.minimum(on_long, on_short), np.maximum(on_long, on_short)
    span, column = _expand(*np.ceil(ends).clip(0, columns))
    pixel, triangle = row[span] * columns + column, kept[triangle_of_span][span]

    if height is not None:  # a depth buffer, with the height interpolated along each span
        profile = np.column_stack([height, vertices[:, 1]])
        at_long = _crossing(profile, low, high, row)
        at_short = _crossing(profile, *short_edge, row)
        slope = (at_short - at_long) / np.where(on_long == on_short, 1.0, on_short - on_long)
        heights = at_long[span] + slope[span] * (column - on_long[span])
        top = np.full(rows * columns, -np.inf)
        np.maximum.at(top, pixel, heights)
        seen = heights == top[pixel]
        pixel, triangle = pixel[seen], triangle[seen]

    image = np.full(rows * columns, -1)
    image[pixel] = triangle
    return image.reshape(shape)


def barycentric(vertices: Array, corners: Indices, columns: Indices, rows: Indices) -> Array:
    """The weights (k, 3) of k pixels' centres in their triangles, `corners` (k, 3)."""
    x0, x1, x2 = (vertices[:, 0].take(corner) - columns for corner in corners.T)
    y0, y1, y2 = (vertices[:, 1].take(corner) - rows for corner in corners.T)
    # The floor keeps a triangle without area from dividing 0 by 0.
    areas = np.abs([x1 * y2 - x2 * y1, x2 * y0 - x0 * y2, x0 * y1 - x1 * y0]) + 1e-300
    return (areas / areas.sum(axis=0)).T


def _varies(values: Indices) -> Mask:
    """Which rows of three hold different values."""
    return (values[:, 0] != values[:, 1]) | (values[:, 0] != values[:, 2])


def _expand(start: Indices, stop: Indices) -> tuple[Indices, Indices]:
    """All pairs (i, j) with start[i] ≤ j < stop[i]."""
    counts = (stop - start).astype(np.intp)
    index = np.repeat(np.arange(len(counts)), counts)
    shift = start.astype(np.intp) - (counts.cumsum() - counts)
    return index, np.arange(len(index)) + shift[index]


def _crossing(vertices: Array, low: Indices, high: Indices, row: Indices) -> Array:
    """The first coordinate of the edge from `low` to `high` where its second one is `row`."""
    x, y = vertices.T
    return x[low] + (x[high] - x[low]) * (row - y[low]) / (y[high] - y[low])

"""A scan-line rasteriser, whose cost is that of the pixels plus one light pass over the mesh."""

import numpy as np

from goalbayes.arrays import Array, Indices, Mask


def rasterise(vertices: Array, triangles: Indices, shape: tuple[int, int]) -> tuple[Indices, Array]:
    """The highest triangle at the centre of each pixel, or −1, and its height there, or NaN.

    `vertices` (v, 3) are a column, a row and a height, with the pixels' centres at whole numbers.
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
    on_long, at_long = _crossing(vertices, low, high, row)
    on_short, at_short = _crossing(vertices, *short_edge, row)
    ends = np.minimum(on_long, on_short), np.maximum(on_long, on_short)
    span, column = _expand(*np.ceil(ends).clip(0, columns))
    pixel, triangle = row[span] * columns + column, kept[triangle_of_span][span]

    slope = (at_short - at_long) / np.where(on_long == on_short, 1.0, on_short - on_long)
    heights = at_long[span] + slope[span] * (column - on_long[span])
    image, top = np.full(rows * columns, -1), np.full(rows * columns, np.nan)
    np.fmax.at(top, pixel, heights)
    is_seen = heights == top[pixel]
    image[pixel[is_seen]] = triangle[is_seen]
    return image.reshape(shape), top.reshape(shape)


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
    """The column and the height (2, k) at which each edge from `low` to `high` meets its `row`."""
    start, step = vertices[low].T, (vertices[high] - vertices[low]).T
    return start[::2] + step[::2] * (row - start[1]) / step[1]

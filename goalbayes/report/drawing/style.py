"""The colours and sizes that all figures share."""

from typing import Any

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
INK, GREY, PALE_BLUE, PALE_GREY, GRID = "#1f2933", "#7b8794", "#c3deee", "#dde1e6", "#e9ecef"

DPI = 170  # sharp on a dense screen at the width that the page gives a figure
POINT = DPI / 72  # in pixels
TEXT_SIZE, SMALL_TEXT_SIZE = 9.5, 9.0  # in points

type Style = dict[str, Any]  # keyword arguments of matplotlib's `Line2D`, or of its `Patch`

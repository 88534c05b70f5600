"""The pixels of one figure. Positions count from its lower left corner."""

from typing import Literal

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba_array
from numpy.typing import NDArray

from goalbayes.report.drawing.lettering import ink_of
from goalbayes.report.drawing.style import DPI, INK, TEXT_SIZE

type Pixels = NDArray[np.uint8]  # RGBA along the last axis; in a picture, row 0 is at the bottom
# Which point of a text is placed: from (0, 0) for its lower left to (1, 1) for its upper right.
type Anchor = tuple[float, float]
type Direction = Literal["across", "up"]

_BACKING = "#ffffffb0"


def rgba(*colours: str) -> Pixels:
    """Colours such as "#0072b2", (colours, 4)."""
    return np.round(255 * to_rgba_array(colours)).astype(np.uint8)


class Canvas:
    """White at first. matplotlib's artists draw on `renderer`, which shares `pixels`."""

    def __init__(self, width: int, height: int) -> None:
        self.renderer = RendererAgg(width, height, DPI)
        self.pixels: Pixels = np.asarray(self.renderer.buffer_rgba())[::-1]
        self.pixels[...] = 255

    def rectangle(self, x: float, y: float, width: int, height: int, colour: str) -> None:
        """Fill whole pixels from the corner (x, y), which keeps thin rules sharp."""
        self.pixels[round(y) : round(y) + height, round(x) : round(x) + width] = rgba(colour)

    def picture(self, x: int, y: int, pixels: Pixels) -> None:
        """Lay `pixels` (rows, columns, 4), with their corner at (x, y), over what is there."""
        context = self.renderer.new_gc()
        self.renderer.draw_image(context, x, y, np.ascontiguousarray(pixels))
        context.restore()

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: Anchor,
        size: float = TEXT_SIZE,
        direction: Direction = "across",
        backed: bool = False,
    ) -> tuple[int, int]:
        """Write `text`, which may have several lines, and return its width and height.

        Text that is `backed` pales what lies behind it, so that it can be read on any pattern.
        """
        if not text:
            return 0, 0
        lines = [ink_of(line, size) for line in text.split("\n")]
        widest = max(line.shape[1] for line in lines)
        opacity = np.zeros((len(lines), len(lines[0]), widest), dtype=np.uint8)
        for row, line in zip(opacity, lines, strict=True):
            row[:, : line.shape[1]] = line
        opacity = opacity.reshape(-1, widest)
        if direction == "up":
            opacity = np.rot90(opacity)
        height, width = opacity.shape
        left, bottom = round(x - anchor[0] * width), round(y - anchor[1] * height)
        if backed:
            self.picture(left, bottom, np.broadcast_to(rgba(_BACKING), (height, width, 4)))
        pixels = np.tile(rgba(INK), (height, width, 1))
        pixels[..., 3] = opacity[::-1]
        self.picture(left, bottom, pixels)
        return width, height

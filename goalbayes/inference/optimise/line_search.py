"""The maximum of a costly log density of one variable, by successive parabolic interpolation."""

from collections.abc import Callable

import numpy as np

_SMALL_GAIN = 0.3  # nats: a step that promises less is not taken
_STEP_GROWTH = 1.6


def climb(
    density: Callable[[float], float],
    start: float,
    step: float,
    limits: tuple[float, float],
    refinements: int,
) -> tuple[float, float]:
    """Walk uphill until a maximum is enclosed, and then close in on it.

    Args:
        density: Its logarithm, or −inf where it cannot be evaluated.
        start: Where to begin.
        step: The length of the first steps.
        limits: The lowest and the highest value to try.
        refinements: The most steps to the top of a parabola.

    Returns:
        The best value that was tried, and the density there.
    """
    tried: dict[float, float] = {}

    def attempt(value: float) -> bool:
        """Whether `value`, kept within the limits, was new."""
        value = float(np.clip(value, *limits))
        is_new = value not in tried
        if is_new:
            tried[value] = density(value)
        return is_new

    def best() -> float:
        return max(tried, key=tried.__getitem__)

    attempt(start)
    for direction, edge in ((1.0, max), (-1.0, min)):
        length = step
        while best() == edge(tried) and attempt(best() + direction * length):
            length *= _STEP_GROWTH
    for _ in range(refinements):
        values = sorted(tried)
        place = values.index(best())
        if not 0 < place < len(values) - 1:
            break
        around = np.array(values[place - 1 : place + 2])
        heights = np.array([tried[value] for value in around])
        if not np.isfinite(heights).all():
            break
        # The parabola is height + slope x + curvature x², with x measured from the best value.
        widths = around[[0, 2]] - around[1]
        chords = (heights[[0, 2]] - heights[1]) / widths
        curvature = (chords[1] - chords[0]) / (widths[1] - widths[0])
        slope = chords[1] - curvature * widths[1]
        if curvature >= 0 or -(slope**2) / (4 * curvature) < _SMALL_GAIN:
            break
        attempt(around[1] - slope / (2 * curvature))
    return best(), tried[best()]

"""Fisher scoring on a density that is accurate only near the point at which it was linearised."""

from typing import Protocol, Self

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.inference.optimise.scoring import (
    FIRST_RADIUS,
    Point,
    Slopes,
    improve,
    show_step,
    slopes_at,
)

_MOST_ROUNDS = 60
_MOST_IDLE_ROUNDS = 3  # that lower neither the cost nor the decrement, as kinks in a law may cause


class LocalDensity(Protocol):
    """A `scoring.Density` that can be linearised again."""

    def __call__(self, parameters: Array, /) -> Point | None:
        """See `scoring.Density`."""

    def renewed(self, parameters: Array, /) -> Self:
        """The same, linearised at `parameters`. It may raise a `ConvergenceError`."""


def descend_renewing[D: LocalDensity](
    density: D, parameters: Array, root: Array, tolerance: float
) -> tuple[D, Slopes]:
    """As `scoring.descend`, but `density` is renewed before each step.

    Args:
        density: The density.
        parameters: Where to start.
        root: Of a covariance that is about the density's.
        tolerance: The decrement that is small enough.

    Returns:
        The density and the slopes at the point that seems closest to the mode.

    Raises:
        ConvergenceError: If nothing can be evaluated at the start.
    """
    found: list[tuple[D, Slopes]] = []
    radius, least_cost, idle = FIRST_RADIUS, float("inf"), 0
    for step in range(_MOST_ROUNDS):
        try:
            density = density.renewed(parameters)
        except ConvergenceError:
            if found:
                break
            raise
        point = density(parameters)
        if point is None or (slopes := slopes_at(density, point, root)) is None:
            break
        if not found or slopes.decrement < found[0][1].decrement:
            found = [(density, slopes)]
        elif point.cost > least_cost - tolerance:
            idle, radius = idle + 1, radius / 4
        least_cost = min(least_cost, point.cost)
        if slopes.decrement <= tolerance or idle > _MOST_IDLE_ROUNDS:
            break
        show_step(step, slopes)
        better, radius = improve(density, slopes, radius, tolerance)
        if better is None:
            break
        parameters, root = better.parameters, slopes.root
    if not found:
        raise ConvergenceError("The readings' evidence cannot be computed near these materials.")
    return found[0]

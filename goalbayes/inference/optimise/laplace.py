"""Laplace's approximation of a density of a few parameters, corrected by its profiles.

Along each principal axis of the Gaussian at the mode, a point is sought on either side at which
the density has fallen as far as a normal one does at √3 standard deviations. Where the Gaussian
misses it, the narrower axes are optimised again, so that the point follows a curved ridge. These
are the signed-root points of Sweeting and Kharroubi (Test 12, 2003). For a Gaussian density they
give its covariance, even if the information at the mode was estimated badly.
"""

import math
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.optimise.quadrature import REACH, Quadrature
from goalbayes.inference.optimise.scoring import Density, Point, Slopes, descend, slopes_at

MODE_TOLERANCE = 1e-3  # of the log density: the mode to within 0.05 standard deviations
_RIDGE_TOLERANCE = 0.03  # the same for a point on a profile
_GAUSSIAN = 0.05  # the share by which a point's signed root may miss √3 and show nothing amiss
_USABLE = 0.15  # the same for a point that has been led onto the ridge
_MOST_TRIES = 8  # for each point
_LARGEST_STRETCH = 3.0  # from one try to the next
_BETTER_MODE = 0.1  # a point whose log density is so much higher starts the search again
_MOST_RESTARTS = 3
_LARGEST_TILT = 0.8  # of the weights of an axis, which must stay positive


@dataclass(frozen=True)
class Approximation:
    """A density in few numbers.

    Attributes:
        mode: The slopes at its mode.
        quadrature: Its rule, centred there.
        log_volume: The logarithm of its integral over its value at the mode, less (p/2) log 2π.
        settled: Whether the mode and every point of the rule were found.
    """

    mode: Slopes
    quadrature: Quadrature
    log_volume: float
    settled: bool


@dataclass(frozen=True)
class _Side:
    """A point on a profile: `distance` along the axis, where F has risen by `node`² / 2."""

    point: Point
    distance: float
    node: float

    def misses(self, share: float) -> bool:
        return abs(self.node - REACH) > share * REACH


def approximate(density: Density, mode: Slopes, scales: Array) -> Approximation:
    """The approximation about `mode`, or about a higher mode that turns up on the way.

    Args:
        density: The density.
        mode: What `descend` found.
        scales: A typical size of each parameter, (p,), by which axes count as wide or narrow.
    """
    for restarts_left in reversed(range(_MOST_RESTARTS + 1)):
        directions, widths, _ = np.linalg.svd(mode.root / scales[:, None])
        axes = scales[:, None] * directions * widths
        sides = [
            _search(density, mode.point, sign * axes[:, index], axes[:, index + 1 :])
            for index in range(len(scales))
            for sign in (-1, 1)
        ]
        best = min((side.point for side in sides), key=lambda point: point.cost)
        if not restarts_left or best.cost > mode.point.cost - _BETTER_MODE:
            break
        if (slopes := slopes_at(density, best, mode.root)) is None:
            break
        mode = descend(density, slopes, MODE_TOLERANCE)

    found = not any(side.misses(_USABLE) for side in sides)
    # A point that was not found keeps the weight of one that was.
    nodes = np.reshape([REACH if side.misses(_USABLE) else side.node for side in sides], (-1, 2))
    stretches = np.reshape([side.distance for side in sides], (-1, 2)) / nodes
    points = np.array([mode.point.parameters, *(side.point.parameters for side in sides)])
    return Approximation(
        mode=mode,
        quadrature=Quadrature(points, nodes * [-1, 1], _weights(nodes, stretches)),
        log_volume=float(np.linalg.slogdet(axes)[1] + np.log(stretches.mean(axis=1)).sum()),
        settled=found and mode.decrement < REACH**2 / 2,
    )


def linearised(mode: Slopes) -> Approximation:
    """The Gaussian at `mode` alone, with a linear rule. It takes no further evaluations."""
    return Approximation(
        mode=mode,
        quadrature=Quadrature.linear(mode.point.parameters, mode.root),
        log_volume=float(np.linalg.slogdet(mode.root)[1]),
        settled=mode.decrement < REACH**2 / 2,
    )


def _weights(nodes: Array, stretches: Array) -> Array:
    """The weights (p, 2) of points at the signed roots ∓`nodes`.

    The signed root is standard normal but for the Jacobian of the map to the parameters. That map
    is taken to be the parabola through the three points, which favours the side that reaches
    further. `stretches` are its secants' slopes.
    """
    total = nodes.sum(axis=1, keepdims=True)
    at_centre = (stretches * nodes[:, ::-1]).sum(axis=1, keepdims=True) / total
    tilt = np.clip(2 * (stretches / at_centre - 1), -_LARGEST_TILT, _LARGEST_TILT)
    return (1 + tilt) / (nodes * total)


def _search(density: Density, mode: Point, axis: Array, narrower: Array) -> _Side:
    """The point along `axis`, (p,), with the `narrower` axes, (p, any), free."""
    distance, inside, outside = REACH, 0.0, math.inf
    best = _Side(mode, REACH, 0.0)
    bend = np.zeros_like(axis)  # how the ridge leaves the axis, over the distance squared
    for attempt in range(_MOST_TRIES):
        straight = mode.parameters + distance * axis
        point = density(straight + distance**2 * bend)
        node = math.inf
        if point:
            side = _Side(point, distance, _signed_root(mode, point))
            if not attempt and not side.misses(_GAUSSIAN):
                return side
            if narrower.size and (slopes := slopes_at(density, point, narrower)):
                point = descend(density, slopes, _RIDGE_TOLERANCE).point
                side = _Side(point, distance, _signed_root(mode, point))
                bend = (point.parameters - straight) / distance**2
            if not side.misses(_USABLE) or point.cost < mode.cost - _BETTER_MODE:
                return side
            node = side.node
            if best.point is mode or abs(node - REACH) < abs(best.node - REACH):
                best = side
        inside, outside = (distance, outside) if node < REACH else (inside, distance)
        stretch = REACH / max(node, REACH / _LARGEST_STRETCH)
        distance *= max(stretch, 1 / _LARGEST_STRETCH)
        if not inside < distance < outside:
            distance = (inside + outside) / 2
    return best


def _signed_root(mode: Point, point: Point) -> float:
    """Without its sign."""
    return math.sqrt(2 * max(point.cost - mode.cost, 0.0))

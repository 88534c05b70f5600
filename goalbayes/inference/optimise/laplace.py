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
from goalbayes.inference.optimise.intervals import ProfilePoint, profile_end
from goalbayes.inference.optimise.quadrature import REACH, Quadrature
from goalbayes.inference.optimise.scoring import Density, Slopes, descend, slopes_at

MODE_TOLERANCE = 1e-3  # of the log density: the mode to within 0.05 standard deviations
_RIDGE_TOLERANCE = 0.05  # the same for a point on a profile
_USABLE = 0.15  # the share by which a point's signed root may miss √3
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
        ends = [
            profile_end(
                density,
                mode.point,
                first_move=sign * REACH * axes[:, index],
                others=axes[:, index + 1 :],
                rise=REACH**2 / 2,
                tolerance=_RIDGE_TOLERANCE,
                may_be_normal=True,
            )
            for index in range(len(scales))
            for sign in (-1, 1)
        ]
        lowest = min((end.lowest for end in ends), key=lambda point: point.rise)
        if not restarts_left or lowest.rise > -_BETTER_MODE:
            break
        better = density(lowest.parameters)
        if better is None or (slopes := slopes_at(density, better, mode.root)) is None:
            break
        mode = descend(density, slopes, MODE_TOLERANCE)

    # The mode stands in where the density could not be evaluated on a whole side.
    centre = ProfilePoint(mode.point.parameters, distance=1.0, rise=0.0)
    sides = [end.nearest if math.isfinite(end.nearest.rise) else centre for end in ends]
    signed_roots = np.reshape([side.signed_root for side in sides], (-1, 2))
    found = np.abs(signed_roots - REACH) <= _USABLE * REACH
    nodes = np.where(found, signed_roots, REACH)  # any other keeps the weight of one that was found
    stretches = REACH * np.reshape([side.distance for side in sides], (-1, 2)) / nodes
    points = np.array([side.parameters for side in (centre, *sides)])
    return Approximation(
        mode=mode,
        quadrature=Quadrature(points, nodes * [-1, 1], _weights(nodes, stretches)),
        log_volume=float(np.linalg.slogdet(axes)[1] + np.log(stretches.mean(axis=1)).sum()),
        settled=bool(found.all()) and mode.decrement < REACH**2 / 2,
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

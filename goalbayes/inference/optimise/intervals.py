"""The end of a profile, and the confidence intervals that it gives.

Let F be a negative log density, as in `scoring`. Its profile along a line from the mode is the
least F that the other directions can reach from each point of the line, and the ridge is where they
reach it. The signed root r = √(2 × the profile's rise) is the number of standard deviations if the
density is normal, and is nearly linear in the distance for most others. So the secant method finds
where r has a given value in a try or two.

SciPy's root finders would first need a bracket, and then the same accuracy at every try. Here a try
is an optimisation, which is done only as well as its distance from the end calls for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.optimise.scoring import Density, Point, Slopes, descend, slopes_at

LEVEL = 0.95
# By Wilks' theorem, the interval ends where the profile has fallen by half of the 95% point of χ²
# with one degree of freedom.
DROP = 1.9207

LONGEST_GUESS = 3.0  # in the parameters: so far is a straight line trusted to follow a ridge
_NEAR = 3.0  # tolerances: from a rise that misses by less, the secant gives the end
_SHARE_OF_MISS = 0.3  # a try that misses by more need only be optimised to this share of its miss
_LARGEST_STRETCH = 3.0  # of the distance, from one try to the next
_MOST_TRIES = 14


@dataclass(frozen=True)
class Interval:
    """A 95% profile-likelihood interval.

    Attributes:
        estimate: The value of greatest likelihood.
        low: The lower end; None where the data set no limit.
        high: The upper end, likewise.
    """

    estimate: float
    low: float | None
    high: float | None

    @property
    def determined(self) -> bool:
        """Whether it has both ends."""
        return self.low is not None and self.high is not None

    def nearest(self, value: float) -> float:
        """The point of the interval that is nearest to `value`."""
        return float(np.clip(value, self.low or 0.0, self.high or np.inf))


@dataclass(frozen=True)
class ProfilePoint:
    """One try.

    Attributes:
        parameters: Where it lies.
        distance: Along the line, in multiples of the first move.
        rise: Of F over the mode's; infinite where the density cannot be evaluated.
    """

    parameters: Array
    distance: float
    rise: float

    @property
    def signed_root(self) -> float:
        """r, without its sign."""
        return math.sqrt(2 * max(self.rise, 0.0))


@dataclass(frozen=True)
class ProfileEnd:
    """The outcome of a search.

    Attributes:
        distance: At which the profile has risen as far as was asked; None if it never does.
        nearest: The try that came nearest to that.
        lowest: The try with the least rise. If that is negative, there is a better mode.
    """

    distance: float | None
    nearest: ProfilePoint
    lowest: ProfilePoint


def profile_end(
    density: Density,
    mode: Point,
    first_move: Array,
    others: Array,
    rise: float,
    tolerance: float,
    *,
    furthest: float = math.inf,
    bounds: tuple[Array | float, Array | float] = (-math.inf, math.inf),
    may_be_normal: bool = False,
    log_volume: Callable[[Slopes], float] = lambda _: 0.0,
) -> ProfileEnd:
    """Follow a profile from the mode until F has risen by `rise`.

    Args:
        density: The density.
        mode: Its mode.
        first_move: From there to the first try, (p,). It sets the line and the unit of distance.
        others: The directions that are optimised, (p, any), each about a deviation long.
        rise: The rise that is sought.
        tolerance: Of F, for those optimisations.
        furthest: The greatest distance to try.
        bounds: The least and the greatest parameters from which a try may start. A straight line
            would leave them long before the ridge does.
        may_be_normal: Whether `first_move` is where the Gaussian at the mode puts the end, and is
            to be believed without optimising if F agrees.
        log_volume: From the slopes along `others` at a try, a term that is taken from F there but
            is not optimised. It is 0 at the mode.
    """
    origin = ProfilePoint(mode.parameters, 0.0, 0.0)
    tries: list[ProfilePoint] = []
    ridge = [origin]  # and those of the tries that were optimised
    distance, inside, outside, volume = 1.0, 0.0, math.inf, 0.0
    end = None
    for attempt in range(_MOST_TRIES):
        parameters = np.clip(_along_ridge(ridge, first_move, distance), *bounds)
        point = density(parameters)
        miss = point.cost - volume - mode.cost - rise if point else math.inf
        # Optimising only lowers F, so a try that falls short is known to be inside. And a first
        # try that misses is moved along the line first, which takes a single evaluation.
        is_near = abs(miss) <= _NEAR * tolerance
        is_rough = not is_near and (miss < 0 or attempt == 0)
        is_believed = is_near and may_be_normal and attempt == 0
        if point and others.size and not is_rough and not is_believed:
            sought = mode.cost + rise + volume
            if optimised := _optimised(density, point, others, sought, tolerance):
                parameters, cost, slopes = optimised
                others, volume = slopes.root, log_volume(slopes)
                miss = cost - volume - mode.cost - rise

        latest = ProfilePoint(parameters, distance, rise + miss)
        earlier = [origin, *tries] if is_rough else ridge
        end = _secant(min(earlier, key=lambda each: abs(each.distance - distance)), latest, rise)
        tries.append(latest)
        if abs(miss) <= _NEAR * tolerance:
            end = min(end if inside < end < outside else distance, furthest)
            break
        if point and not is_rough:
            ridge.append(latest)
        if miss < 0:
            inside = distance
        elif not (point and is_rough):
            outside = distance
        if inside >= furthest:
            end = None
            break
        distance = min(end, _LARGEST_STRETCH * distance, furthest)
        if not inside < distance < outside:
            distance = (inside + min(outside, furthest, _LARGEST_STRETCH * latest.distance)) / 2
        end = distance if outside < math.inf else None

    nearest = min(tries, key=lambda each: abs(each.rise - rise))
    return ProfileEnd(end, nearest, min(tries, key=lambda each: each.rise))


def _along_ridge(ridge: list[ProfilePoint], first_move: Array, distance: float) -> Array:
    """Where the ridge should be at `distance`, by a straight line through its nearest points."""
    near, *rest = sorted(ridge, key=lambda each: abs(each.distance - distance))
    stride = distance - near.distance
    if not rest:
        return near.parameters + stride * first_move
    direction = (near.parameters - rest[0].parameters) / (near.distance - rest[0].distance)
    sideways = stride * (direction - first_move)
    sideways /= max(np.abs(sideways).max() / LONGEST_GUESS, 1.0)
    return near.parameters + stride * first_move + sideways


def _optimised(
    density: Density, point: Point, others: Array, sought: float, tolerance: float
) -> tuple[Array, float, Slopes] | None:
    """The ridge from `point`, F there, and the slopes nearby; None if there are no slopes."""
    slopes = slopes_at(density, point, others)
    if slopes is None:
        return None
    step, gain = slopes.newton_step, slopes.decrement
    if gain > tolerance and np.abs(step).max() < LONGEST_GUESS:
        # If a step gains what was predicted, the quadratic holds, and no new slopes are needed.
        stepped = density(point.parameters + step)
        if stepped:
            allowed = max(tolerance, _SHARE_OF_MISS * abs(stepped.cost - sought))
            if abs(point.cost - gain - stepped.cost) <= min(allowed, gain / 2):
                return stepped.parameters, stepped.cost, slopes
    slopes = descend(density, slopes, tolerance)
    cost = slopes.point.cost - min(slopes.decrement, tolerance)
    return slopes.point.parameters, cost, slopes


def _secant(first: ProfilePoint, second: ProfilePoint, rise: float) -> float:
    """The distance at which r reaches that of `rise`; infinite if it does not grow between them."""
    slope = (second.signed_root - first.signed_root) / (second.distance - first.distance)
    if not 0 < slope < math.inf:
        return math.inf
    return second.distance + (math.sqrt(2 * rise) - second.signed_root) / slope

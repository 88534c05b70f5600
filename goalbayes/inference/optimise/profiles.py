"""Maximum likelihood and profile intervals of positive scales, when each evaluation is costly.

The parameters θ are the logarithms of k scales, followed by p nuisance parameters. The `Density` is
the likelihood times the prior of the latter, and F is its negative logarithm. Laplace's method
integrates the nuisance parameters out:

    log likelihood(scales) = −min F + log V,

where the minimum is over them, and V = det(their information)^(−1/2) is their posterior's volume.

The maximum is found in three steps:

1. A scan moves each scale by powers of ten, since a start may be far off.
2. Fisher scoring moves all parameters together, to the least F.
3. Scoring does not see log V. So its slopes are measured and added to F, and step 2 is repeated.

Later maxima, with more scales held, start from the nearest point that is known, and take only
step 2. Each end of an interval is one search by `profile_end`.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.errors import ConvergenceError
from goalbayes.inference.optimise.intervals import DROP, LONGEST_GUESS, Interval, profile_end
from goalbayes.inference.optimise.scoring import Density, Point, Slopes, descend, slopes_at

_log = logging.getLogger(__name__)

DECADE = math.log(10.0)  # the step of the scan

# In the logarithm of a scale:
_PULL_WIDTH = 30.0  # of the normal prior that draws it towards its start
_WALL_DISTANCE, _WALL_WIDTH = 1.0, 0.3  # how far beyond its range the wall stands, and how sharply
_LOOSE = 2.0  # the standard deviation from which the data hardly see it
_VOLUME_STEP = 0.1  # for the slope of log V
_FIRST_STRIDE = 1.0  # the longest with which a profile begins
_LINEAR_STRIDE = 2.0  # times the tolerance: so short a move bends no ridge enough to matter

# In the log likelihood:
_SCAN_GAIN = 1.0  # that a step of the scan must bring
_BETTER_FIT = 0.3  # a point of a profile that is so much higher starts the search again

_SCAN_ROUNDS, _VOLUME_ROUNDS, _MOST_RESTARTS = 2, 3, 2
# A profile optimises the nuisance parameters, and so many other scales: those most correlated
# with its own. The rest follow the Gaussian at the maximum, or the cost would grow with k².
_MOST_COMPANIONS = 6


@dataclass(frozen=True)
class SearchSpace:
    """Where the scales are sought. They are given by index, and their values by logarithm.

    Attributes:
        start: θ at which to begin, (k + p,).
        ranges: The least and the greatest value of each scale, (k, 2). An interval that reaches
            one of them has no end there.
        nuisance_stds: Those of their prior, (p,).
        typical: Values of some scales, for a second start if the first leaves one of them loose.
        partners: For some scales, another that they trade off against. An interval has no end
            where only the partner's range would set one.
    """

    start: Array
    ranges: Array
    nuisance_stds: Array
    typical: Mapping[int, float]
    partners: Mapping[int, int]


@dataclass(frozen=True)
class BestFit:
    """The greatest likelihood with some scales held.

    Attributes:
        log_likelihood: With the nuisance parameters integrated out.
        parameters: θ there.
        information: A root R of the Fisher information RᵀR there, (any, k + p).
        volume_slopes: The derivatives of log V that were allowed for, (k + p,).
    """

    log_likelihood: float
    parameters: Array
    information: Array
    volume_slopes: Array

    def root(self, free: Mask) -> Array:
        """A root (k + p, free) of the covariance of the `free` parameters, given the others."""
        root = np.zeros((len(free), int(free.sum())))
        _, sizes, directions = np.linalg.svd(self.information[:, free], full_matrices=False)
        root[free] = directions.T / sizes
        return root


@dataclass(frozen=True)
class _Restrained:
    """A density with further factors, which keep scoring well posed.

    A scale that the data do not see would make the information singular. So each of the `free` ones
    is pulled towards the `centre`, too weakly to move one that they do see, and smooth walls keep
    it near its range. The `tilt` stands for the slopes of log V.
    """

    density: Density
    ranges: Array
    free: Mask
    centre: Array
    tilt: Array

    def __call__(self, parameters: Array) -> Point | None:
        point = self.density(parameters)
        return self.applied_to(point) if point else None

    @cached_property
    def walls(self) -> tuple[Array, Array]:
        """Where they stand, below and above each parameter; infinitely far if it has none."""
        low, high = np.full((2, len(self.free)), [[-np.inf], [np.inf]])
        low[self._scales] = self.ranges[self._scales, 0] - _WALL_DISTANCE
        high[self._scales] = self.ranges[self._scales, 1] + _WALL_DISTANCE
        return low, high

    @cached_property
    def _scales(self) -> Indices:
        return np.flatnonzero(self.free[: len(self.ranges)])

    def applied_to(self, point: Point) -> Point:
        scales, parameters, (low, high) = self._scales, point.parameters, self.walls
        pull = (parameters - self.centre)[scales] / _PULL_WIDTH
        beyond = np.append((low - parameters)[scales], (parameters - high)[scales])
        walls = np.exp(beyond / _WALL_WIDTH)
        # A slope is known only nearby, so it levels off with the distance.
        move = point.parameters - self.centre
        tilted = self.tilt @ move / math.hypot(1.0, *move[scales])
        errors = np.concatenate([point.errors, pull, walls])
        return Point(point.parameters, errors, np.append(point.log_scales, -tilted))

    def added_cost(self, parameters: Array) -> float:
        return self.applied_to(Point(parameters, np.zeros(0), np.zeros(0))).cost


class Profiles:
    """The search. Scales are given by their indices, and their values by their logarithms.

    Args:
        density: The likelihood times the nuisance parameters' prior.
        space: Where to search.
        tolerance: Of the log likelihood along a profile. A maximum is found to within about this
            many standard deviations.
    """

    def __init__(self, density: Density, space: SearchSpace, tolerance: float) -> None:
        self._density, self._space, self._tolerance = density, space, tolerance
        self._count = count = len(space.ranges)
        self._is_scale = np.arange(len(space.start)) < count
        start = np.append(np.clip(space.start[:count], *space.ranges.T), space.start[count:])
        vague = np.diag(1 / np.append(np.ones(count), space.nuisance_stds))
        self._first = BestFit(-math.inf, start, vague, np.zeros(len(start)))
        self._fits: dict[frozenset[tuple[int, float]], BestFit] = {}
        self._starts: list[BestFit] = []  # maxima and the ends of intervals

    def maximise(self, held: Mapping[int, float]) -> BestFit:
        """The best fit with the `held` scales at their values.

        Raises:
            ConvergenceError: If the density cannot be evaluated there.
        """
        key = frozenset(held.items())
        if key not in self._fits:
            self._fits[key] = self._search(held)
            if len(held) < self._count:
                self._starts.append(self._fits[key])
        return self._fits[key]

    def intervals(self, indices: list[int], held: Mapping[int, float]) -> list[Interval]:
        """The intervals of the scales with these `indices`, in the scales' own units.

        A profile may lead to a better fit, which `maximise` then gives too.
        """
        free, restarts, found = self._free(held), 0, list[Interval]()
        while len(found) < len(indices):
            _log.info(
                "Finding interval %d of %d", len(found) + 1, len(indices), extra={"progress": True}
            )
            interval, better = self._interval(self.maximise(held), free, indices[len(found)])
            found.append(interval)
            if better and restarts < _MOST_RESTARTS:
                self._fits[frozenset(held.items())] = best = self._climb(better, free)
                self._starts, restarts, found = [best], restarts + 1, []
        return found

    def _free(self, held: Mapping[int, float]) -> Mask:
        return ~np.isin(np.arange(len(self._is_scale)), list(held))

    def _search(self, held: Mapping[int, float]) -> BestFit:
        free, values = self._free(held), np.array(list(held.values()))

        def distance(fit: BestFit) -> float:
            return float(np.linalg.norm(fit.parameters[list(held)] - values))

        nearest = min(self._starts, key=distance, default=self._first)
        start = _moved(nearest, held)
        if self._starts and distance(nearest) < DECADE:
            return self._ascend(start, free)
        best = self._climb(self._scan(start, free), free)
        return best if self._starts else self._with_second_start(best, free)

    def _scan(self, start: BestFit, free: Mask) -> BestFit:
        """`start` with each free scale moved by powers of ten: scoring only sees what is near."""

        def cost(parameters: Array) -> float:
            point = self._density(parameters)
            return point.cost if point else math.inf

        best, least = start.parameters, cost(start.parameters)
        for _ in range(_SCAN_ROUNDS):
            before = least
            for index in np.flatnonzero(free & self._is_scale):
                low, high = self._space.ranges[index]
                for step in np.outer([DECADE, -DECADE], np.eye(len(best))[index]):
                    at_first = least
                    while low <= (best + step)[index] <= high:
                        if (now := cost(best + step)) >= least - _SCAN_GAIN:
                            break
                        best, least = best + step, now
                    if least < at_first:
                        break
            if least == before:
                break
        return replace(self._first, parameters=best)

    def _with_second_start(self, best: BestFit, free: Mask) -> BestFit:
        """`best`, or a better fit that is reached from the typical values.

        An unknown that starts with a useless correlation time is switched off, and then nothing
        moves that time. Its scales are left loose.
        """
        typical = {index: value for index, value in self._space.typical.items() if free[index]}
        if not typical or np.linalg.norm(best.root(free)[list(typical)], axis=1).max() < _LOOSE:
            return best
        try:
            other = self._climb(self._scan(_moved(best, typical), free), free)
        except ConvergenceError:
            return best
        return other if other.log_likelihood > best.log_likelihood + self._tolerance else best

    def _climb(self, start: BestFit, free: Mask) -> BestFit:
        """Steps 2 and 3."""
        if self._is_scale.all() or not (free & self._is_scale).any():
            return self._ascend(start, free)
        best = self._ascend(start, free, roughly=True)  # step 3 moves it anyway
        for _ in range(_VOLUME_ROUNDS):
            other = self._ascend(replace(best, volume_slopes=self._volume_slopes(best, free)), free)
            gain = other.log_likelihood - best.log_likelihood
            if gain < -self._tolerance:  # the slopes have misled it
                return self._ascend(best, free)
            best = other
            if gain < self._tolerance:
                break
        return best

    def _ascend(self, start: BestFit, free: Mask, *, roughly: bool = False) -> BestFit:
        """Fisher scoring of the `free` parameters. The information of `start` sets the first steps.

        Raises:
            ConvergenceError: If it cannot begin.
        """
        centre = start.parameters
        density = _Restrained(self._density, self._space.ranges, free, centre, start.volume_slopes)
        point = density(centre)
        if point and not free.any():
            return replace(start, log_likelihood=-point.cost)
        slopes = slopes_at(density, point, start.root(free)) if point else None
        if slopes is None:
            raise ConvergenceError(
                "The readings' evidence cannot be computed with these scales. Check noise_std and "
                "each std."
            )
        tolerance = self._tolerance if roughly else self._tolerance**2 / 2
        slopes = descend(density, slopes, tolerance)
        found, information = slopes.point.parameters, _information_root(slopes)
        # With the gain of the next step, the value hardly depends on where the search stopped.
        cost = slopes.point.cost - min(slopes.decrement, tolerance) - density.added_cost(found)
        value = self._log_volume(information) - cost
        return BestFit(value, found, information, start.volume_slopes)

    def _log_volume(self, information: Array) -> float:
        """log V, from a root of the information."""
        return float(-np.log(np.linalg.svdvals(information[:, self._count :])).sum())

    def _volume_slopes(self, best: BestFit, free: Mask) -> Array:
        """The derivatives of log V by the `free` scales, by forward differences."""
        root = best.root(~self._is_scale)

        def log_volume(parameters: Array) -> float:
            point = self._density(parameters)
            slopes = point and slopes_at(self._density, point, root)
            return self._log_volume(_information_root(slopes)) if slopes else math.nan

        at_best, found = log_volume(best.parameters), np.zeros(len(free))
        for index in np.flatnonzero(free & self._is_scale):
            moved = best.parameters + _VOLUME_STEP * np.eye(len(free))[index]
            found[index] = (log_volume(moved) - at_best) / _VOLUME_STEP
        return np.nan_to_num(found)

    def _interval(self, best: BestFit, free: Mask, index: int) -> tuple[Interval, BestFit | None]:
        """That of one scale, and the start for a better fit if its profile has met one."""
        centre, ranges = best.parameters, self._space.ranges
        std, ridge, optimised = self._ridge(best, free, index)
        density = _Restrained(self._density, ranges, optimised, centre, np.zeros(len(free)))
        mode, at_best = density(centre), self._log_volume(best.information)
        ends, better = list[float | None](), None
        for sign, limit in zip((-1, 1), ranges[index], strict=True):
            room = sign * (limit - centre[index])
            stride = min(math.sqrt(2 * DROP) * std, _FIRST_STRIDE, room)
            if mode is None or stride <= 0:
                ends.append(None)
                continue
            move = sign * stride * ridge
            move /= max(np.abs(move).max() / LONGEST_GUESS, 1.0)
            move[index] = sign * stride
            end = profile_end(
                density,
                mode,
                move,
                best.root(optimised),
                DROP,
                self._tolerance,
                furthest=room / stride,
                bounds=density.walls,
                may_be_normal=bool(np.abs(move).max() < _LINEAR_STRIDE * self._tolerance),
                log_volume=lambda slopes: self._log_volume(_information_root(slopes)) - at_best,
            )
            self._starts.append(replace(best, parameters=end.nearest.parameters))
            if end.lowest.rise < -_BETTER_FIT:
                better = replace(best, parameters=end.lowest.parameters)
            if end.distance is None or self._partner_is_stuck(index, end.nearest.parameters, free):
                ends.append(None)
            else:
                ends.append(math.exp(centre[index] + sign * stride * end.distance))
        return Interval(math.exp(centre[index]), *ends), better

    def _ridge(self, best: BestFit, free: Mask, index: int) -> tuple[float, Array, Mask]:
        """What the Gaussian at `best` says of the profile of one scale.

        Returns:
            Its standard deviation; how far each parameter moves along with a unit of it; and which
            of them the profile is to optimise.
        """
        root = best.root(free)
        stds, covariances = np.linalg.norm(root, axis=1), root @ root[index]
        ridge, optimised = covariances / stds[index] ** 2, free & (np.arange(len(free)) != index)
        scales = np.flatnonzero(optimised & self._is_scale)
        remote = scales[np.argsort(-np.abs(covariances[scales] / stds[scales]))][_MOST_COMPANIONS:]
        optimised[remote] = False
        ridge[remote[stds[remote] > _LOOSE]] = 0.0  # for these a straight line is no guide
        return float(stds[index]), ridge, optimised

    def _partner_is_stuck(self, index: int, parameters: Array, free: Mask) -> bool:
        partner = self._space.partners.get(index)
        if partner is None or not free[partner]:
            return False
        low, high = self._space.ranges[partner]
        return not low < parameters[partner] < high


def _moved(fit: BestFit, values: Mapping[int, float]) -> BestFit:
    """`fit` as a start, with other `values` for some scales."""
    parameters = fit.parameters.copy()
    parameters[list(values)] = list(values.values())
    return replace(fit, parameters=parameters)


def _information_root(slopes: Slopes) -> Array:
    return (slopes.directions * np.sqrt(slopes.information)).T

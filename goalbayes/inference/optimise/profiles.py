"""Maximum likelihood and profile intervals for scales whose every trial takes a filter's pass.

The parameters of the `Density` are the logarithms of k scales, and then p nuisance parameters whose
prior it includes. All are moved together by Fisher scoring. The nuisance parameters are integrated
out by Laplace's method, which adds the logarithm of their posterior's volume to the likelihood.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.errors import ConvergenceError
from goalbayes.inference.optimise.intervals import DROP, Interval
from goalbayes.inference.optimise.scoring import Density, Point, Slopes, descend, slopes_at

_log = logging.getLogger(__name__)

# A scale that the data do not see would make the information singular. So each is drawn towards its
# first value by a normal prior this wide in the logarithm, too weakly to move one that they do see.
_PULL_WIDTH = 30.0
# A smooth wall stands this far beyond either end of a scale's range, and rises over this width.
_WALL_DISTANCE, _WALL_WIDTH = 1.0, 0.3
_SCAN_STEP = math.log(10.0)  # by which each scale is first moved, for as long as that helps
_SCAN_GAIN, _SCAN_ROUNDS = 1.0, 2
_LOOSE = 2.0  # the standard deviation of a scale's logarithm from which the data hardly see it

_PEAK_TOLERANCE, _PROFILE_TOLERANCE = 5e-3, 0.1  # of the log likelihood
_VOLUME_STEP = 0.1  # in a scale's logarithm, for the slope of the nuisance parameters' volume
_VOLUME_ROUNDS = 3
_BETTER_PEAK = 0.3  # a point of a profile that is so much higher starts the search again
_MOST_RESTARTS = 2

_END_ROOT = math.sqrt(2 * DROP)  # the signed root of the likelihood ratio at an interval's end
_ROOT_TOLERANCE = 0.15  # from so near, the end is extrapolated
_FIRST_STRIDE, _LARGEST_STRETCH = 1.0, 3.0  # in the logarithm; and from one try to the next
_LONGEST_GUESS = 3.0  # by which the other parameters are expected to move along with a stride
_MOST_TRIES = 10
# A profile optimises the nuisance parameters, and so many other scales: those most correlated
# with its own. The rest follow the Gaussian at the peak, or the cost would grow with k².
_MOST_COMPANIONS = 6


@dataclass(frozen=True)
class Peak:
    """The greatest likelihood with some scales held.

    Attributes:
        log_likelihood: With the nuisance parameters integrated out.
        parameters: Where it lies, (k + p,).
        information: A root R of the Fisher information RᵀR there, (any, k + p).
    """

    log_likelihood: float
    parameters: Array
    information: Array

    def root(self, free: Mask) -> Array:
        """A root (k + p, free) of the covariance of the `free` parameters, given the others."""
        root = np.zeros((len(free), int(free.sum())))
        _, sizes, directions = np.linalg.svd(self.information[:, free], full_matrices=False)
        root[free] = directions.T / sizes
        return root


class Profiles:
    """The search. Scales are given by their indices, and their values by their logarithms.

    Args:
        density: The likelihood times the nuisance parameters' prior.
        first: Where to start, (k + p,).
        ranges: The least and the greatest value of each scale, (k, 2). An interval that reaches
            one of them has no end there.
        nuisance_stds: Those of their prior, (p,).
        typical: Values of some scales, for a second start if the first leaves one of them loose.

    Attributes:
        count: k.
    """

    def __init__(
        self,
        density: Density,
        first: Array,
        ranges: Array,
        nuisance_stds: Array,
        typical: Mapping[int, float],
    ) -> None:
        self._density, self._ranges, self.count = density, ranges, len(ranges)
        self._typical = typical
        self._first = first.copy()
        self._first[: self.count] = np.clip(first[: self.count], *ranges.T)
        self._vague = np.diag(1 / np.append(np.ones(self.count), nuisance_stds))
        self._peaks: dict[tuple[tuple[int, float], ...], Peak] = {}
        self._latest: Array | None = None

    def maximise(self, held: Mapping[int, float]) -> Peak:
        """The peak with the `held` scales at their values.

        Raises:
            ConvergenceError: If the density cannot be evaluated there.
        """
        key = tuple(sorted(held.items()))
        if key not in self._peaks:
            start = (self._first if self._latest is None else self._latest).copy()
            start[list(held)] = list(held.values())
            free = self._free(held)
            peak = self._climb(self._scan(start, free), free)
            if self._latest is None:
                peak = self._with_second_start(peak, free)
            if free[: self.count].any():
                self._latest = peak.parameters
            self._peaks[key] = peak
        return self._peaks[key]

    def intervals(self, indices: list[int], held: Mapping[int, float]) -> list[Interval]:
        """The intervals of the scales with these `indices`, in the scales' own units.

        A profile may lead to a higher peak, which `maximise` then gives too.
        """
        for restarts_left in reversed(range(_MOST_RESTARTS + 1)):
            peak, found = self.maximise(held), []
            highest = peak
            for number, index in enumerate(indices, start=1):
                _log.info(
                    "Finding interval %d of %d", number, len(indices), extra={"progress": True}
                )
                sides = [_Side(self, peak, self._free(held), index, sign) for sign in (-1, 1)]
                low, high = (side.end(self._ranges[index]) for side in sides)
                found.append(Interval(math.exp(peak.parameters[index]), low, high))
                highest = max(highest, *(s.highest for s in sides), key=lambda p: p.log_likelihood)
                if restarts_left and highest.log_likelihood > peak.log_likelihood + _BETTER_PEAK:
                    break
            else:
                break
            better = self._climb(highest.parameters, self._free(held))
            self._peaks[tuple(sorted(held.items()))], self._latest = better, better.parameters
        return found

    def ascend(
        self,
        start: Array,
        free: Mask,
        near: Peak | None,
        tolerance: float,
        tilt: Array | None = None,
    ) -> Peak | None:
        """Fisher scoring of the `free` parameters from `start`; None where it cannot begin.

        Args:
            start: (k + p,).
            free: Which of them move.
            near: A peak close by, whose information sets the first differences.
            tolerance: Of the log likelihood.
            tilt: The slopes (k,) of a further term of the log likelihood, about `start`.
        """
        count, scales = self.count, free[: self.count]

        def restraints(parameters: Array) -> Array:
            values, (low, high) = parameters[:count][scales], self._ranges[scales].T
            beyond = np.concatenate([low - values, values - high]) - _WALL_DISTANCE
            pull = (values - self._first[:count][scales]) / _PULL_WIDTH
            return np.concatenate([pull, np.exp(beyond / _WALL_WIDTH)])

        def tilted(parameters: Array) -> float:
            # A slope is known only nearby, so tanh levels it off.
            return 0.0 if tilt is None else float(tilt @ np.tanh((parameters - start)[:count]))

        def restrained(parameters: Array) -> Point | None:
            if (point := self._density(parameters)) is None:
                return None
            errors = np.concatenate([point.errors, restraints(parameters)])
            return Point(parameters, errors, np.append(point.log_scales, -tilted(parameters)))

        if (point := restrained(start)) is None:
            return None
        if not free.any():
            return Peak(-point.cost, start, self._vague)
        guide = near or Peak(0.0, start, self._vague)
        if (slopes := slopes_at(restrained, point, guide.root(free))) is None:
            return None
        slopes = descend(restrained, slopes, tolerance)
        found, information = slopes.point.parameters, _information_root(slopes)
        # With the gain of the next step, the value hardly depends on where the search stopped.
        value = min(slopes.decrement, tolerance) - slopes.point.cost
        value += np.square(restraints(found)).sum() / 2 - tilted(found)
        return Peak(float(value + self._log_volume(information)), found, information)

    def _free(self, held: Mapping[int, float]) -> Mask:
        return ~np.isin(np.arange(len(self._first)), list(held))

    def _log_volume(self, information: Array) -> float:
        """Of the nuisance parameters' posterior."""
        if len(self._first) == self.count:
            return 0.0
        return float(-np.log(np.linalg.svdvals(information[:, self.count :])).sum())

    def _scan(self, start: Array, free: Mask) -> Array:
        """`start` with each free scale moved by powers of ten: scoring only sees what is near."""

        def cost(parameters: Array) -> float:
            point = self._density(parameters)
            return point.cost if point else math.inf

        best, least = start, cost(start)
        for _ in range(_SCAN_ROUNDS):
            before = least
            for index in np.flatnonzero(free[: self.count]):
                low, high = self._ranges[index]
                for step in (_SCAN_STEP, -_SCAN_STEP):
                    trial = best.copy()
                    trial[index] += step
                    while low <= trial[index] <= high and (now := cost(trial)) < least - _SCAN_GAIN:
                        best, least = trial.copy(), now
                        trial[index] += step
            if least == before:
                break
        return best

    def _with_second_start(self, peak: Peak, free: Mask) -> Peak:
        """`peak`, or a higher one that is reached from the typical values.

        An unknown that starts with a useless correlation time is switched off, and then nothing
        moves that time. Its scales are left loose.
        """
        typical = {index: value for index, value in self._typical.items() if free[index]}
        if not typical or np.linalg.norm(peak.root(free)[list(typical)], axis=1).max() < _LOOSE:
            return peak
        start = peak.parameters.copy()
        start[list(typical)] = list(typical.values())
        try:
            other = self._climb(self._scan(start, free), free)
        except ConvergenceError:
            return peak
        return other if other.log_likelihood > peak.log_likelihood + _PROFILE_TOLERANCE else peak

    def _climb(self, start: Array, free: Mask) -> Peak:
        """Scoring leaves out the nuisance parameters' volume, so it is repeated with its slopes."""
        peak = self.ascend(start, free, None, _PEAK_TOLERANCE)
        if peak is None:
            raise ConvergenceError(
                "The readings' evidence cannot be computed with these scales. Check noise_std and "
                "each std."
            )
        has_volume = len(free) > self.count and free[: self.count].any()
        for _ in range(_VOLUME_ROUNDS if has_volume else 0):
            tilt = self._volume_slopes(peak, free)
            other = self.ascend(peak.parameters, free, peak, _PEAK_TOLERANCE, tilt)
            gain = other.log_likelihood - peak.log_likelihood if other else 0.0
            if other and gain > 0:
                peak = other
            if gain < _PROFILE_TOLERANCE:
                break
        return peak

    def _volume_slopes(self, peak: Peak, free: Mask) -> Array:
        """The derivatives (k,) of the log volume at `peak`, by forward differences."""
        root = peak.root(np.arange(len(free)) >= self.count)

        def log_volume(parameters: Array) -> float:
            point = self._density(parameters)
            slopes = point and slopes_at(self._density, point, root)
            return self._log_volume(_information_root(slopes)) if slopes else math.nan

        at_peak, found = log_volume(peak.parameters), np.zeros(self.count)
        for index in np.flatnonzero(free[: self.count]):
            moved = peak.parameters.copy()
            moved[index] += _VOLUME_STEP
            found[index] = (log_volume(moved) - at_peak) / _VOLUME_STEP
        return np.nan_to_num(found)


def _information_root(slopes: Slopes) -> Array:
    return (slopes.directions * np.sqrt(slopes.information)).T


class _Side:
    """The profile of one scale on one side of the peak.

    Its signed root r = √(2 × the fall of the log likelihood) is nearly linear in the distance from
    the peak, so the secant method finds the interval's end in a try or two.
    """

    def __init__(self, profiles: Profiles, peak: Peak, free: Mask, index: int, sign: int) -> None:
        self._profiles, self._peak, self._index, self._sign = profiles, peak, index, sign
        self.highest = peak
        root = peak.root(free)
        stds, covariances = np.linalg.norm(root, axis=1), root @ root[index]
        self._std = float(stds[index])
        self._ridge = covariances / self._std**2  # how all parameters move with this one

        self._optimised = free & (np.arange(len(free)) != index)
        scales = np.flatnonzero(self._optimised[: profiles.count])
        by_correlation = scales[np.argsort(-np.abs(covariances[scales] / stds[scales]))]
        remote = by_correlation[_MOST_COMPANIONS:]
        self._optimised[remote] = False
        self._ridge[remote[stds[remote] > _LOOSE]] = 0.0  # for these a straight line is no guide

    def end(self, limits: Array) -> float | None:
        """The interval's end, or None if the profile stays above it up to the range's `limits`."""
        centre = self._peak.parameters[self._index]
        room = float((self._sign * (limits - centre)).max())
        if room <= 0:
            return None
        distance = min(_END_ROOT * self._std, _FIRST_STRIDE, room)
        inner, inner_distance, inner_root = self._peak, 0.0, 0.0
        outer_distance, outer_root = math.inf, math.inf
        for _ in range(_MOST_TRIES):
            found = self._at(centre + self._sign * distance, inner)
            root = self._signed_root(found)
            if abs(root - _END_ROOT) < _ROOT_TOLERANCE:
                distance *= _END_ROOT / root
                break
            if found and root < _END_ROOT:
                if distance >= room:
                    return None
                if distance > inner_distance:
                    stride = self._sign * (distance - inner_distance)
                    self._ridge = (found.parameters - inner.parameters) / stride
                inner, inner_distance, inner_root = found, distance, root
            else:
                outer_distance, outer_root = distance, root
            if math.isinf(outer_distance):
                stretch = _END_ROOT / max(root, _END_ROOT / _LARGEST_STRETCH)
                distance = min(stretch * distance, room)
            else:
                share = (_END_ROOT - inner_root) / (outer_root - inner_root)
                # Not too near either point, so that the bracket shrinks where r is far from linear.
                share = float(np.clip(share, 0.2, 0.8))
                distance = inner_distance + share * (outer_distance - inner_distance)
        else:
            if math.isinf(outer_distance):
                return None
        return math.exp(centre + self._sign * distance)

    def _at(self, value: float, inner: Peak) -> Peak | None:
        """The profile at `value`, starting from where the ridge through `inner` should lead."""
        move = self._ridge * (value - inner.parameters[self._index])
        start = inner.parameters + move / max(np.abs(move).max() / _LONGEST_GUESS, 1.0)
        start[self._index] = value
        found = self._profiles.ascend(start, self._optimised, inner, _PROFILE_TOLERANCE)
        if found and found.log_likelihood > self.highest.log_likelihood:
            self.highest = found
        return found

    def _signed_root(self, found: Peak | None) -> float:
        """Without its sign; infinite where the density cannot be evaluated."""
        if found is None:
            return math.inf
        return math.sqrt(2 * max(self._peak.log_likelihood - found.log_likelihood, 0.0))

"""The mode of a density of a few parameters, by Fisher scoring in a trust region.

The density is a product of normal factors, as a filter's one-step predictions and a prior give it.
With standardised errors e(θ) and standard deviations exp s(θ), its negative logarithm is

    F(θ) = Σ e² / 2 + s,

and ∂eᵀ∂e + ∂sᵀ∂s estimates the Fisher information. The parameters should be scaled so that
everything is roughly linear over a change of 1, as logarithms are.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.optimise.sharing import shared_map

_log = logging.getLogger(__name__)

_DIFFERENCE_STEP = 0.02  # of a standard deviation: well above rounding, and well below curvature
_LONGEST_DIFFERENCE = 1e-3  # in the parameters themselves
FIRST_RADIUS, _LARGEST_RADIUS = 1.0, 2.0
_MOST_ITERATIONS = 60
_MOST_CORRECTIONS = 3
_MOST_REJECTIONS = 10  # each quarters the step
# The decrease of F over the predicted one: beyond these, the step's length is worth a second try.
_TOO_LONG, _TOO_SHORT = 0.5, 1.5
_LONGEST_STRETCH = 4.0


@dataclass(frozen=True)
class Point:
    """The density at one value of the parameters.

    Attributes:
        parameters: θ, (p,).
        errors: e, (n,).
        log_scales: s, (n,).
    """

    parameters: Array
    errors: Array
    log_scales: Array

    @cached_property
    def cost(self) -> float:
        """F."""
        return float(self.errors @ self.errors / 2 + self.log_scales.sum())


# None stands for parameters at which the density cannot be evaluated.
type Density = Callable[[Array], Point | None]


@dataclass(frozen=True)
class Slopes:
    """The derivatives at a point along f orthogonal directions, which diagonalise the information.

    Attributes:
        point: Where they are taken.
        directions: Of length 1, (p, f).
        of_errors: ∂e, (n, f).
        gradient: ∂F, (f,).
        information: The diagonal of the information, (f,).
    """

    point: Point
    directions: Array
    of_errors: Array
    gradient: Array
    information: Array

    @classmethod
    def of(cls, point: Point, neighbours: list[Point]) -> "Slopes":
        """By forward differences to f `neighbours` of `point`."""
        steps = np.column_stack([each.parameters - point.parameters for each in neighbours])
        errors = np.column_stack([each.errors - point.errors for each in neighbours])
        scales = np.column_stack([each.log_scales - point.log_scales for each in neighbours])
        directions, lengths = np.linalg.qr(steps)
        per_length = np.linalg.inv(lengths)
        triangle = np.linalg.qr(np.vstack([errors, scales]), mode="r")
        _, sizes, turn = np.linalg.svd(triangle @ per_length)
        per_length = per_length @ turn.T
        gradient = (point.errors @ errors + scales.sum(axis=0)) @ per_length
        return cls(point, directions @ turn.T, errors @ per_length, gradient, sizes**2)

    @property
    def root(self) -> Array:
        """A root (p, f) of the inverse information."""
        return self.directions / np.sqrt(self.information)

    @property
    def newton_step(self) -> Array:
        """To the least of the quadratic model of F, (p,)."""
        return -self.directions @ (self.gradient / self.information)

    @property
    def decrement(self) -> float:
        """By how much that step should lower F."""
        return float(self.gradient @ (self.gradient / self.information) / 2)


def difference_steps(root: Array) -> Array:
    """Steps (f, p) for finite differences, along the columns of a covariance's `root`."""
    lengths = np.linalg.norm(root, axis=0)
    return (root * np.minimum(_DIFFERENCE_STEP, _LONGEST_DIFFERENCE / lengths)).T


def triangular(root: Array) -> Array:
    """A root of the same covariance, each of whose columns leaves the earlier parameters alone.

    If those that are dear to change come first, most differences along it are cheap.
    """
    return np.linalg.qr(root.T, mode="r").T


def slopes_at(density: Density, point: Point, root: Array) -> Slopes | None:
    """The slopes within the span of `root`, (p, f), whose columns are about a deviation long.

    Returns None if the density cannot be evaluated on either side.
    """
    steps, neighbours = difference_steps(triangular(root)), []
    for step, ahead in zip(steps, shared_map(density, list(point.parameters + steps)), strict=True):
        neighbour = ahead or density(point.parameters - step)
        if neighbour is None:
            return None
        neighbours.append(neighbour)
    return Slopes.of(point, neighbours)


def descend(density: Density, slopes: Slopes, tolerance: float) -> Slopes:
    """Lower F within the directions of `slopes`.

    Args:
        density: The density.
        slopes: Those at the start.
        tolerance: The decrement that is small enough.

    Returns:
        The slopes at the best point found. Their decrement exceeds `tolerance` if the search
        stalled, or ran out of iterations.
    """
    radius = FIRST_RADIUS
    for step in range(_MOST_ITERATIONS):
        if slopes.decrement <= tolerance:
            break
        show_step(step, slopes)
        better, radius = improve(density, slopes, radius, tolerance)
        following = slopes_at(density, better, slopes.root) if better else None
        if following is None:
            break
        slopes = following
    return slopes


def show_step(step: int, slopes: Slopes) -> None:
    """Log the progress of a search that is about to take this `step`, counted from 0."""
    words = "Searching for %d values: step %d, with about %.3g nats to gain"
    _log.info(words, len(slopes.gradient), step + 1, slopes.decrement, extra={"progress": True})


def improve(
    density: Density, slopes: Slopes, radius: float, tolerance: float
) -> tuple[Point | None, float]:
    """A lower point within about `radius`, if one is found, and the radius for the next step."""
    start = slopes.point
    for _ in range(_MOST_REJECTIONS):
        damped = slopes.information + _damping(slopes, radius)
        step = -slopes.gradient / damped
        length, slope = float(np.linalg.norm(step)), float(slopes.gradient @ step)
        predicted = -slope - float(slopes.information @ step**2) / 2
        if predicted < tolerance / 100:
            break
        trial = _corrected(density, slopes, step, damped, start.cost - _TOO_LONG * predicted)
        gain = start.cost - trial.cost if trial else -math.inf
        if trial and gain > -predicted and not _TOO_LONG < gain / predicted < _TOO_SHORT:
            # The information misjudges the curvature, so try the least of the parabola through F.
            curvature = max(-gain - slope, -slope / (2 * _LONGEST_STRETCH))
            stretch = min(-slope / (2 * curvature), _LARGEST_RADIUS / length)
            other = density(start.parameters + slopes.directions @ (stretch * step))
            trial = other if other and other.cost < trial.cost else trial
        if trial and trial.cost < start.cost:
            grown = max(radius, 2 * length) if gain > _TOO_LONG * predicted else length
            return trial, min(grown, _LARGEST_RADIUS)
        radius = length / 4
    return None, radius


def _damping(slopes: Slopes, radius: float) -> float:
    """Levenberg and Marquardt's λ that keeps the step within `radius`."""

    def excess(damping: float) -> float:
        return float(np.linalg.norm(slopes.gradient / (slopes.information + damping))) - radius

    if excess(0.0) <= 0:
        return 0.0
    from scipy.optimize import brentq  # slow to load, and seldom needed

    return brentq(excess, 0.0, 2 * np.linalg.norm(slopes.gradient) / radius, disp=False)


def _corrected(
    density: Density, slopes: Slopes, step: Array, damped: Array, good_enough: float
) -> Point | None:
    """The end of `step`, led back into a curved valley by second-order corrections.

    Precise readings make such valleys so narrow that straight steps would have to be tiny.
    """
    start = slopes.point
    expected = start.errors + slopes.of_errors @ step
    best = density(start.parameters + slopes.directions @ step)
    for _ in range(_MOST_CORRECTIONS):
        if best is None or best.cost <= good_enough:
            break
        correction = slopes.of_errors.T @ (expected - best.errors) / damped
        if np.linalg.norm(correction) > np.linalg.norm(step):
            break
        corrected = density(best.parameters + slopes.directions @ correction)
        if corrected is None or corrected.cost >= best.cost:
            break
        best = corrected
    return best

"""The marginal likelihood of the readings, and the scales that maximise it.

Whitened readings are N(0, t² I + s² U P(ℓ) Uᵀ): s multiplies the prior's standard deviation, t the
noise, and ℓ is the prior's correlation length. Once P(ℓ) is diagonalised, s and t cost nothing.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, minimize_scalar

from goalbayes.inference.observation import Observation
from goalbayes.linalg.comm import Array

PARAMETERS = ("prior", "length", "noise")
_DROP = 1.9207  # half the 95% point of chi-square with one degree of freedom
_SIGNAL_TO_NOISE = np.log(np.geomspace(1e-3, 1e7, 47))  # the range of the largest s δ / t
_LOG_RANGE = 12.0  # an interval of s or t that reaches this far has no end


@dataclass(frozen=True)
class Interval:
    """A 95% profile-likelihood interval. An end is None where the data set no limit."""

    estimate: float
    low: float | None
    high: float | None

    @property
    def determined(self) -> bool:
        return self.low is not None and self.high is not None

    def times(self, factor: float) -> "Interval":
        return Interval(
            self.estimate * factor, self.low and self.low * factor, self.high and self.high * factor
        )


class Evidence:
    """`gram(ℓ)` is P(ℓ) over the columns of W, and is called for ℓ within `lengths` only."""

    def __init__(
        self,
        observation: Observation,
        whitened: Array,
        gram: Callable[[float], Array],
        lengths: tuple[float, float],
    ) -> None:
        self._observation, self._gram, self._bounds = observation, gram, np.log(lengths)
        low, high = self._bounds
        self._grid = np.linspace(low, high, 2 + int((high - low) / 0.5))
        self._coefficients = observation.coefficients(whitened.ravel())
        explained = (observation.basis @ self._coefficients).reshape(whitened.shape)
        self._rest = float(np.square(whitened - explained)[observation.present].sum())
        self._count = int(observation.present.sum())
        self._spectra: dict[float, Array] = {}

    def _spectrum(self, log_length: float) -> Array:
        """The eigenvalues of P(ℓ), and the squares of the readings along its eigenvectors."""
        if log_length not in self._spectra:
            values, vectors = np.linalg.eigh(
                self._observation.observed(self._gram(np.exp(log_length)))
            )
            squares = np.square(vectors.T @ self._coefficients)
            self._spectra[log_length] = np.array([np.maximum(values, 1e-300), squares])
        return self._spectra[log_length]

    def _evaluate(
        self, spectra: Array, ratios: Array, held: Mapping[str, float]
    ) -> tuple[Array, Array]:
        """ln likelihood and t for ln(s / t) = `ratios`; t is the best unless it or s is held."""
        variances = 1 + np.exp(2 * ratios)[..., None] * spectra[..., 0, :]
        squares = self._rest + (spectra[..., 1, :] / variances).sum(axis=-1)
        if "noise" in held:
            noise = np.full_like(squares, held["noise"])
        elif "prior" in held:
            noise = held["prior"] * np.exp(-ratios)
        else:
            noise = np.sqrt(np.maximum(squares, 1e-200) / self._count)
        volume = np.log(variances).sum(axis=-1) + self._count * np.log(2 * np.pi * noise**2)
        return -(volume + squares / noise**2) / 2, noise

    def _best_scales(self, log_lengths: Array, held: Mapping[str, float]) -> Array:
        """Rows of ln likelihood, s and t, with a column for each length."""
        spectra = np.array([self._spectrum(float(length)) for length in log_lengths])
        if "prior" in held and "noise" in held:
            ratios = np.full(len(spectra), np.log(held["prior"] / held["noise"]))
        else:
            # A grid, since there may be two maxima; then finer and finer grids around the best.
            grid = _SIGNAL_TO_NOISE[:, None] - np.log(spectra[:, 0].max(axis=1)) / 2
            for _ in range(11):
                best = self._evaluate(spectra, grid, held)[0].argmax(axis=0)
                ratios = np.take_along_axis(grid, best[None], axis=0)[0]
                grid = ratios + np.linspace(-1, 1, 7)[:, None] * (grid[1] - grid[0])
        values, noise = self._evaluate(spectra, ratios, held)
        return np.array([values, noise * np.exp(ratios), noise])

    def maximise(self, held: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        """The greatest ln likelihood with the `held` parameters fixed, and where it lies."""
        if "length" in held:
            best = float(np.log(held["length"]))
        else:
            grid = self._grid
            top = int(self._best_scales(grid, held)[0].argmax())
            search = minimize_scalar(
                lambda length: -self._best_scales(np.array([length]), held)[0, 0],
                bounds=(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]),
                options={"xatol": 2e-3},
            )
            best = float(search.x)
        value, prior, noise = self._best_scales(np.array([best]), held)[:, 0]
        return value, {"prior": prior, "length": float(np.exp(best)), "noise": noise}

    def intervals(self, held: Mapping[str, float]) -> dict[str, Interval]:
        """For each parameter that is not held."""
        top, best = self.maximise(held)
        knots = (
            np.log([held["length"]]) if "length" in held else self._knots(np.log(best["length"]))
        )

        def excess(name: str, value: float) -> float:
            """How far the profile lies above the interval's level, at ln(parameter) = value."""
            if name == "length":
                profile = self._best_scales(np.array([value]), held)[0, 0]
            else:
                profile = _peak(knots, self._best_scales(knots, {**held, name: np.exp(value)})[0])
            return float(profile - top + _DROP)

        found = {}
        for name in (name for name in PARAMETERS if name not in held):
            centre = float(np.log(best[name]))
            limits = self._bounds if name == "length" else centre + np.array([-1, 1]) * _LOG_RANGE
            low, high = (_crossing(partial(excess, name), centre, limit) for limit in limits)
            found[name] = Interval(best[name], low, high)
        return found

    def _knots(self, centre: float) -> Array:
        """Lengths between which a spline follows the likelihood: close together near its peak."""
        near = centre + np.array([-0.3, -0.15, 0.0, 0.15, 0.3])
        inside = near[(near >= self._bounds[0]) & (near <= self._bounds[1])]
        return np.union1d(inside, self._grid[np.abs(self._grid - centre) > 0.4])


def _peak(knots: Array, values: Array) -> float:
    """The maximum of the spline near the best knot. Far from it, the values can swing wildly."""
    top = int(values.argmax())
    near = slice(max(top - 2, 0), top + 3)
    if len(knots[near]) < 3:
        return float(values[top])
    between = np.linspace(knots[max(top - 1, 0)], knots[min(top + 1, len(knots) - 1)], 41)
    return float(max(values[top], CubicSpline(knots[near], values[near])(between).max()))


def _crossing(excess: Callable[[float], float], centre: float, limit: float) -> float | None:
    """exp of where `excess` first falls to zero on the way from `centre` to `limit`, if it does."""
    inner = centre
    for outer in centre + (limit - centre) * np.array([0.02, 0.1, 0.3, 1.0]):
        if excess(outer) < 0:
            return float(np.exp(brentq(excess, inner, outer, xtol=2e-4)))
        inner = outer
    return None

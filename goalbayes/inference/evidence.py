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
from scipy.special import ndtr

from goalbayes.arrays import Array
from goalbayes.inference.observation import Observation

_DROP = 1.9207  # half the 95% point of chi-square with one degree of freedom
_ROUNDING = 1e-15  # of the largest eigenvalue
# The ranges that are searched, with δ² the largest eigenvalue of P(ℓ). An interval that reaches an
# end of its range has no end.
_SIGNAL_TO_NOISE = np.log(np.geomspace(1e-4, 1e7, 52))  # s δ / t
_SIGNAL = np.log(np.geomspace(1e-5, 1e6, 52))  # s δ, over the readings' RMS
_NOISE = np.log(np.geomspace(1e-6, 1e3, 43))  # t, over the readings' RMS


@dataclass(frozen=True)
class Interval:
    """A 95% profile-likelihood interval. An end is None where the data set no limit."""

    estimate: float
    low: float | None
    high: float | None

    @property
    def determined(self) -> bool:
        return self.low is not None and self.high is not None

    def nearest(self, value: float) -> float:
        return float(np.clip(value, self.low or 0.0, self.high or np.inf))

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
        squares = self._rest + float(self._coefficients @ self._coefficients)
        self._log_rms = float(np.log(max(squares / self._count, 1e-60)) / 2)
        self._spectra: dict[float, Array] = {}

    def _spectrum(self, log_length: float) -> Array:
        """The eigenvalues of P(ℓ), and the squares of the readings along its eigenvectors."""
        log_length = round(log_length, 12)  # so that ln(exp(x)) finds x
        if log_length not in self._spectra:
            values, vectors = np.linalg.eigh(
                self._observation.observed(self._gram(np.exp(log_length)))
            )
            squares = np.square(vectors.T @ self._coefficients)
            values = np.where(values > _ROUNDING * values.max(), values, 1e-300)
            self._spectra[log_length] = np.array([values, squares])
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

    def _noises(self) -> Array:
        """The range of ln t."""
        return self._log_rms + _NOISE

    def _priors(self, spectra: Array, held: Mapping[str, float]) -> Array:
        """The range of ln s, with a column for each spectrum."""
        size = max(self._log_rms, np.log(held["noise"])) if "noise" in held else self._log_rms
        return size + _SIGNAL[:, None] - _log_signal(spectra)

    def _best_scales(self, log_lengths: Array, held: Mapping[str, float]) -> Array:
        """Rows of ln likelihood, s and t, with a column for each length."""
        spectra = np.array([self._spectrum(float(length)) for length in log_lengths])
        if "prior" in held and "noise" in held:
            ratios = np.full(len(spectra), np.log(held["prior"] / held["noise"]))
        else:
            # A grid, since there may be two maxima; then finer and finer grids around the best.
            if "prior" in held:
                grid = np.log(held["prior"]) - self._noises()[:, None] + np.zeros(len(spectra))
            elif "noise" in held:
                grid = self._priors(spectra, held) - np.log(held["noise"])
            else:
                grid = _SIGNAL_TO_NOISE[:, None] - _log_signal(spectra)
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

        def along_knots(name: str, value: float) -> Array:
            return self._best_scales(knots, {**held, name: np.exp(value)})[0]

        def excess(name: str, value: float) -> float:
            """How far the profile lies above the interval's level, at ln(parameter) = value."""
            if name == "length":
                return float(self._best_scales(np.array([value]), held)[0, 0] - top + _DROP)
            return _peak(knots, along_knots(name, value)) - top + _DROP

        def end(name: str, trials: Array) -> float | None:
            crossing = _outermost_crossing(partial(excess, name), trials, np.log(best[name]))
            if crossing is None:
                return None
            # s trades off against ℓ, so such an end would come from ℓ's range, not from the data.
            trades_off = name == "prior" and len(knots) > 1
            if trades_off and along_knots(name, crossing).argmax() in (0, len(knots) - 1):
                return None
            return float(np.exp(crossing))

        spectrum = self._spectrum(float(np.log(best["length"])))
        ranges = {
            "prior": self._priors(spectrum[None], held)[::17, 0],
            "length": self._grid,
            "noise": self._noises()[::14],
        }
        found = {}
        for name, trials in ranges.items():
            if name not in held:
                below = trials < np.log(best[name])
                low, high = end(name, trials[below]), end(name, trials[~below][::-1])
                found[name] = Interval(best[name], low, high)
        return found

    def _knots(self, centre: float) -> Array:
        """Lengths between which a spline follows the likelihood: close together near its peak."""
        near = centre + np.array([-0.3, -0.15, 0.0, 0.15, 0.3])
        inside = near[(near >= self._bounds[0]) & (near <= self._bounds[1])]
        return np.union1d(inside, self._grid[np.abs(self._grid - centre) > 0.4])


def serial_correlation(observation: Observation, whitened: Array) -> tuple[float, float]:
    """Of successive residuals B⁻¹ y, and the chance of one as large if the model is right."""
    present, coefficients = observation.present, observation.coefficients(whitened.ravel())
    fitted = observation.basis @ (coefficients - observation.solve(coefficients))
    residuals = np.where(present, whitened - fitted.reshape(present.shape), 0.0)
    pairs = present[1:] & present[:-1]
    later, earlier = residuals[1:][pairs], residuals[:-1][pairs]
    size = np.linalg.norm(later) * np.linalg.norm(earlier)
    correlation = float(later @ earlier / size) if size else 0.0
    return correlation, float(ndtr(-correlation * np.sqrt(len(later))))


def _log_signal(spectra: Array) -> Array:
    return np.log(spectra[:, 0].max(axis=1)) / 2


def _peak(knots: Array, values: Array) -> float:
    """The maximum of the spline near the best knot. Far from it, the values can swing wildly."""
    top = int(values.argmax())
    near = slice(max(top - 2, 0), top + 3)
    if len(knots[near]) < 3:
        return float(values[top])
    between = np.linspace(knots[max(top - 1, 0)], knots[min(top + 1, len(knots) - 1)], 41)
    return float(max(values[top], CubicSpline(knots[near], values[near])(between).max()))


def _outermost_crossing(
    excess: Callable[[float], float], trials: Array, centre: float
) -> float | None:
    """Where `excess` first rises to zero along `trials`, which lead to its peak at `centre`."""
    outer = None
    for inner in (*trials, centre):
        if excess(inner) >= 0:
            return None if outer is None else float(brentq(excess, inner, outer, xtol=2e-4))
        outer = inner
    return None

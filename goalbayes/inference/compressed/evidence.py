"""The evidence of a compressed problem, as a function of the prior's and the noise's scales.

Whitened readings are N(0, t² I + s² U P(ℓ) Uᵀ): s multiplies the prior's standard deviation, t the
noise, and ℓ is the prior's correlation length. They are called `prior`, `noise` and `length`. Once
P(ℓ) is diagonalised, any s and t cost next to nothing, so those two are searched on grids.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, minimize_scalar

from goalbayes.arrays import Array
from goalbayes.inference.compressed.observation import Observation
from goalbayes.inference.optimise.intervals import DROP, Interval

_ROUNDING = 1e-15  # of the largest eigenvalue: smaller ones count as 0
_TINY = 1e-200  # stands for 0 where a logarithm is taken

# The logarithms of the ranges that are searched, with δ² the largest eigenvalue of P(ℓ). An
# interval that reaches an end of its range has no end.
_SIGNAL_TO_NOISE = np.log(np.geomspace(1e-4, 1e7, 52))  # s δ / t
_SIGNAL = np.log(np.geomspace(1e-5, 1e6, 52))  # s δ, over the readings' RMS
_NOISE = np.log(np.geomspace(1e-6, 1e3, 43))  # t, over the readings' RMS
_LENGTH_SPACING = 0.5  # of the grid of ln ℓ
_LENGTH_TOLERANCE, _END_TOLERANCE = 2e-3, 2e-4  # in the logarithms

# Each refinement of a grid has 7 points and a third of the spacing: 10 of them reach 1e-5.
_REFINEMENTS = 10
_FINER_GRID = np.linspace(-1, 1, 7)
_BRACKETS = 4  # points across the range of s or t, between which the end of an interval is sought

# A spline in ln ℓ follows the likelihood through these knots about its peak, and the grid beyond.
_NEAR_KNOTS = np.array([-0.3, -0.15, 0.0, 0.15, 0.3])
_FAR_KNOTS_FROM = 0.4
_SPLINE_POINTS = 41


class _Spectra(NamedTuple):
    """P(ℓ) diagonalised for some lengths. Each array is (lengths, directions)."""

    eigenvalues: Array
    squares: Array  # of the readings along the eigenvectors

    @property
    def log_signal(self) -> Array:
        """ln δ for each length."""
        return np.log(self.eigenvalues.max(axis=1)) / 2


class _BestScales(NamedTuple):
    """The greatest log evidence for each of some lengths, and its s and t."""

    log_evidence: Array
    prior: Array
    noise: Array


class Evidence:
    """The marginal likelihood of one record.

    Args:
        observation: The basis U, and which readings are present.
        whitened: The readings less the prior's, over their noise, (times, sensors).
        gram: Gives P(ℓ) over the columns of W.
        lengths: The least and the greatest ℓ that is searched.
    """

    def __init__(
        self,
        observation: Observation,
        whitened: Array,
        gram: Callable[[float], Array],
        lengths: tuple[float, float],
    ) -> None:
        self._observation, self._gram = observation, gram
        low, high = np.log(lengths)
        self._log_lengths = np.linspace(low, high, 2 + int((high - low) / _LENGTH_SPACING))
        self._coefficients = observation.coefficients(whitened.ravel())
        explained = (observation.basis @ self._coefficients).reshape(whitened.shape)
        self._beyond_basis = float(np.square(whitened - explained)[observation.present].sum())
        self._count = int(observation.present.sum())
        squares = self._beyond_basis + float(self._coefficients @ self._coefficients)
        self._log_rms = float(np.log(max(squares / self._count, np.sqrt(_TINY))) / 2)
        self._diagonalised: dict[float, tuple[Array, Array]] = {}
        self._maxima: dict[tuple[tuple[str, float], ...], tuple[float, dict[str, float]]] = {}

    def maximise(self, held: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        """The greatest log evidence, and all three parameters there.

        Args:
            held: The values of those of `prior`, `length` and `noise` that are fixed.
        """
        key = tuple(sorted(held.items()))
        if key not in self._maxima:
            self._maxima[key] = self._search(held)
        return self._maxima[key]

    def _search(self, held: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        if "length" in held:
            log_length = float(np.log(held["length"]))
        else:
            grid = self._log_lengths
            top = int(self._best_scales(grid, held).log_evidence.argmax())
            search = minimize_scalar(
                lambda trial: -self._best_scales(np.array([trial]), held).log_evidence[0],
                bounds=(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]),
                options={"xatol": _LENGTH_TOLERANCE},
            )
            log_length = float(search.x)
        value, prior, noise = (
            float(each[0]) for each in self._best_scales(np.array([log_length]), held)
        )
        return value, {"prior": prior, "length": float(np.exp(log_length)), "noise": noise}

    def interval(self, name: str, held: Mapping[str, float]) -> Interval:
        """The interval of the parameter `name`, with the `held` ones fixed as for `maximise`."""
        top, best = self.maximise(held)
        centre, log_length = float(np.log(best[name])), float(np.log(best["length"]))
        knots = np.array([log_length]) if "length" in held else self._knots(log_length)

        def along_knots(log_value: float) -> Array:
            return self._best_scales(knots, {**held, name: np.exp(log_value)}).log_evidence

        def excess(log_value: float) -> float:
            """How far the profile lies above the level of the interval's ends."""
            if name == "length":
                profile = float(self._best_scales(np.array([log_value]), held).log_evidence[0])
            else:
                profile = _spline_peak(knots, along_knots(log_value))
            return profile - (top - DROP)

        def end(inwards: Array) -> float | None:
            crossing = _outermost_crossing(excess, inwards, centre)
            if crossing is None:
                return None
            # s trades off against ℓ, so such an end would come from ℓ's range, not from the data.
            trades_off = name == "prior" and len(knots) > 1
            if trades_off and along_knots(crossing).argmax() in (0, len(knots) - 1):
                return None
            return float(np.exp(crossing))

        trials = self._brackets(name, log_length, held)
        below, above = trials[trials < centre], trials[trials >= centre]
        return Interval(best[name], end(below), end(above[::-1]))

    def _brackets(self, name: str, log_length: float, held: Mapping[str, float]) -> Array:
        """Increasing logarithms of the parameter `name`, across its range."""
        if name == "length":
            return self._log_lengths
        if name == "prior":
            grid = self._log_priors(self._spectra(np.array([log_length])), held)[:, 0]
        else:
            grid = self._log_rms + _NOISE
        return np.linspace(grid[0], grid[-1], _BRACKETS)

    def _knots(self, centre: float) -> Array:
        """ln ℓ between which a spline follows the likelihood: close together near its peak."""
        grid, near = self._log_lengths, centre + _NEAR_KNOTS
        inside = near[(near >= grid[0]) & (near <= grid[-1])]
        return np.union1d(inside, grid[np.abs(grid - centre) > _FAR_KNOTS_FROM])

    def _spectra(self, log_lengths: Array) -> _Spectra:
        eigenvalues, squares = zip(*map(self._diagonalise, log_lengths.tolist()), strict=True)
        return _Spectra(np.array(eigenvalues), np.array(squares))

    def _diagonalise(self, log_length: float) -> tuple[Array, Array]:
        log_length = round(log_length, 12)  # so that ln(exp(x)) finds x
        if log_length not in self._diagonalised:
            covariance = self._observation.observed(self._gram(np.exp(log_length)))
            values, vectors = np.linalg.eigh(covariance)
            values = np.where(values > _ROUNDING * values.max(), values, _TINY)
            self._diagonalised[log_length] = values, np.square(vectors.T @ self._coefficients)
        return self._diagonalised[log_length]

    def _log_priors(self, spectra: _Spectra, held: Mapping[str, float]) -> Array:
        """The range of ln s, (points, lengths)."""
        size = max(self._log_rms, np.log(held["noise"])) if "noise" in held else self._log_rms
        return size + _SIGNAL[:, None] - spectra.log_signal

    def _best_scales(self, log_lengths: Array, held: Mapping[str, float]) -> _BestScales:
        spectra = self._spectra(log_lengths)
        log_ratios = self._best_ratios(spectra, held)
        values, noise = self._evaluate(spectra, log_ratios, held)
        return _BestScales(values, noise * np.exp(log_ratios), noise)

    def _best_ratios(self, spectra: _Spectra, held: Mapping[str, float]) -> Array:
        """ln(s / t) for each length: first on a whole grid, since there may be two maxima."""
        lengths = len(spectra.eigenvalues)
        if "prior" in held and "noise" in held:
            return np.full(lengths, np.log(held["prior"] / held["noise"]))
        if "prior" in held:
            column = np.log(held["prior"]) - (self._log_rms + _NOISE)
            grid = np.tile(column[:, None], lengths)
        elif "noise" in held:
            grid = self._log_priors(spectra, held) - np.log(held["noise"])
        else:
            grid = _SIGNAL_TO_NOISE[:, None] - spectra.log_signal

        def best_on(grid: Array) -> Array:
            rows = self._evaluate(spectra, grid, held)[0].argmax(axis=0)
            return grid[rows, np.arange(lengths)]

        for _ in range(_REFINEMENTS):
            grid = best_on(grid) + _FINER_GRID[:, None] * (grid[1] - grid[0])
        return best_on(grid)

    def _evaluate(
        self, spectra: _Spectra, log_ratios: Array, held: Mapping[str, float]
    ) -> tuple[Array, Array]:
        """The log evidence and t at ln(s / t) = `log_ratios`, whose last axis is the lengths.

        Unless s or t is held, t takes its best value, which has a closed form.
        """
        variances = 1 + np.exp(2 * log_ratios)[..., None] * spectra.eigenvalues  # over t²
        squares = self._beyond_basis + (spectra.squares / variances).sum(axis=-1)
        if "noise" in held:
            noise = np.full_like(squares, held["noise"])
        elif "prior" in held:
            noise = held["prior"] * np.exp(-log_ratios)
        else:
            noise = np.sqrt(np.maximum(squares, _TINY) / self._count)
        volume = np.log(variances).sum(axis=-1) + self._count * np.log(2 * np.pi * noise**2)
        return -(volume + squares / noise**2) / 2, noise


def _spline_peak(knots: Array, values: Array) -> float:
    """The maximum of a spline through the best knot and two on either side.

    Far from the peak the values can swing wildly, so they are left out.
    """
    top = int(values.argmax())
    near = slice(max(top - 2, 0), top + 3)
    if len(knots[near]) < 3:
        return float(values[top])
    before, after = knots[max(top - 1, 0)], knots[min(top + 1, len(knots) - 1)]
    spline = CubicSpline(knots[near], values[near])
    return float(max(values[top], spline(np.linspace(before, after, _SPLINE_POINTS)).max()))


def _outermost_crossing(
    excess: Callable[[float], float], inwards: Array, centre: float
) -> float | None:
    """Where `excess` first rises to 0 along the points `inwards`, towards its peak at `centre`.

    Returns None if it is above 0 from the first of them.
    """
    outer = None
    for inner in (*inwards, centre):
        if excess(inner) >= 0:
            if outer is None:
                return None
            return float(brentq(excess, inner, outer, xtol=_END_TOLERANCE))
        outer = inner
    return None

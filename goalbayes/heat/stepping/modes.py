"""The time scheme applied to single modes of M⁻¹K, which decay at the rates λ."""

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array, Indices
from goalbayes.heat.physics import Signal
from goalbayes.heat.stepping.timing import Scheme

_SMALLEST_EXPONENT = -300.0  # as good as zero, and clear of underflow, which is slow


def decay(scheme: Scheme, steps: Indices, rates: Array) -> Array:
    """The scheme's solution of x' + λ x = 0 from x = 1, as (steps, rates)."""
    factors = scheme.decay(rates)
    exponents = np.outer(steps, np.log(np.maximum(np.abs(factors), np.finfo(float).tiny)))
    values = np.exp(np.maximum(exponents, _SMALLEST_EXPONENT, out=exponents), out=exponents)
    values[np.ix_(steps % 2 == 1, factors < 0)] *= -1  # SDIRK flips the sign of fast modes
    return values


def response(scheme: Scheme, steps: Indices, rates: Array, signal: Signal) -> Array:
    """The scheme's solution of x' + λ x = signal(t) from x = 0, as (steps, rates)."""
    count = int(steps[-1])
    result = np.zeros((len(rates), len(steps)))
    if not count:
        return result.T
    starts = np.arange(count, dtype=float)
    inputs = np.array([signal((starts + stage) * scheme.step) for stage in scheme.stages])
    weights = scheme.stage_weights(rates).T
    band = np.ones((2, count), order="F")
    for index, factor in enumerate(scheme.decay(rates)):
        # x[n+1] = factor x[n] + load[n] is a bidiagonal system, which BLAS solves without a loop.
        band[1] = -factor
        states = scipy.linalg.blas.dtbsv(1, band, weights[index] @ inputs, lower=True, diag=True)
        result[index] = np.where(steps > 0, states[steps - 1], 0.0)
    return result.T

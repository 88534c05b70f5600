"""The time scheme applied to single modes of M⁻¹K, which decay at the rates λ."""

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array, Indices
from goalbayes.heat.physics import Signal
from goalbayes.heat.timing import Scheme


def _one_step(scheme: Scheme, rates: Array, start: float, loaded: float | None = None) -> Array:
    """From x = `start`, with a unit load at the stage `loaded` alone."""

    def stage(state: Array, fraction: float) -> Array:
        return (state + scheme.shift * (fraction == loaded)) / (1 + scheme.shift * rates)

    return scheme.advance(stage, np.full_like(rates, start))


def decay(scheme: Scheme, steps: Indices, rates: Array) -> Array:
    """x' + λ x = 0 from x = 1, as (steps, rates)."""
    growth = _one_step(scheme, rates, 1.0)
    values = np.outer(steps, np.log(np.maximum(np.abs(growth), 1e-300)))
    np.exp(values.clip(-300.0, out=values), out=values)  # underflow would be slow
    values[np.ix_(steps % 2 == 1, growth < 0)] *= -1
    return values


def response(scheme: Scheme, steps: Indices, rates: Array, signal: Signal) -> Array:
    """x' + λ x = signal(t) from x = 0, as (steps, rates)."""
    count = int(steps[-1])
    result = np.zeros((len(rates), len(steps)))
    if not count:
        return result.T
    loads = np.array(
        [signal((np.arange(count, dtype=float) + c) * scheme.step) for c in scheme.stages]
    )
    weights = np.array([_one_step(scheme, rates, 0.0, c) for c in scheme.stages]).T
    band = np.ones((2, count), order="F")
    for index, growth in enumerate(_one_step(scheme, rates, 1.0)):
        # x[n+1] = growth x[n] + load[n] is a bidiagonal system.
        band[1] = -growth
        states = scipy.linalg.blas.dtbsv(1, band, weights[index] @ loads, lower=True, diag=True)
        result[index] = states[steps - 1] * (steps > 0)
    return result.T

"""The few functions of time that all sensors' readings are made of, found from a pilot run."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.compressed.expansion import Evolution
from goalbayes.linalg.lowrank.bases import tall_qr


@dataclass(frozen=True)
class Tolerances:
    """Frobenius norms of the error in Ĝ, so in units of the noise.

    Where ‖Ĝ‖ is below 1 they are relative to it, so that weak data keep their eigenvalues too.

    Attributes:
        series: Of cutting the Chebyshev series, which changes the posterior in first order.
        basis: Of cutting the functions of time. That only throws information away, which changes
            the eigenvalues in second order, unless readings are left out.
    """

    series: float
    basis: float


@dataclass(frozen=True)
class TimeBasis:
    """The outcome of a pilot run.

    Attributes:
        functions: (times, K), orthonormal.
        terms: How many terms of the series are needed.
        signal: An estimate of the Frobenius norm of Ĝ.
    """

    functions: Array
    terms: int
    signal: float


def find_time_basis(pilot: Evolution, noise: Array, tolerances: Tolerances) -> TimeBasis:
    """The proper orthogonal decomposition of the pilot's readings, cut by leave-one-out validation.

    Args:
        pilot: What the sensors read of a few draws from the prior.
        noise: (sensors,), their standard deviations.
        tolerances: What may be cut.
    """
    all_terms, sensors, draw_count = pilot.moments.shape
    # Scaled so that sums of squares over the draws estimate squared Frobenius norms of Ĝ.
    moments = pilot.moments / (noise[:, None] * np.sqrt(draw_count))
    # With coefficients = Q R, the work is done in the coordinates of Q, however long the record.
    series, to_times = tall_qr(pilot.coefficients)

    flat = moments.reshape(all_terms, -1)
    tails = np.array([np.linalg.norm(series[:, j:] @ flat[j:]) for j in range(all_terms)])
    signal = float(tails[0])
    scale = min(1.0, signal)
    terms = 1 + int(np.flatnonzero(tails > scale * tolerances.series).max(initial=0))
    series = series[:, :terms]
    records = [series @ moments[:terms, :, index] for index in range(draw_count)]

    # With few sensors the records span only some of the functions. The series' own terms, at a
    # small weight, rank those that no record shows.
    weight = signal / np.linalg.norm(series) / (sensors * draw_count) if signal else 1.0
    background = weight * series

    # The functions are judged by the record that had no part in finding them.
    squared_shares = np.zeros(min(terms, len(series)))
    for index, left_out in enumerate(records):
        others = records[:index] + records[index + 1 :]
        functions = _principal_functions([background, *others], terms)
        squared_shares += np.square(functions.T @ left_out).sum(axis=1)
    errors_if_cut = np.sqrt(np.cumsum(squared_shares[::-1]))
    count = max(1, np.count_nonzero(errors_if_cut > scale * tolerances.basis))

    functions = _principal_functions([background, *records], terms)[:, :count]
    return TimeBasis(to_times(functions), terms, signal)


def _principal_functions(snapshots: list[Array], count: int) -> Array:
    """The first `count` left singular vectors of the snapshots, side by side."""
    triangle, _ = tall_qr(np.hstack(snapshots).T)
    return np.linalg.svd(triangle.T)[0][:, :count]

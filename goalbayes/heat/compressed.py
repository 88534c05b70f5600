"""The compressed route: Ĝ ≈ U Wᵀ from one short series per sensor."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.expansion import Evolution, Expansion
from goalbayes.linalg.bases import tall_qr
from goalbayes.linalg.channels import ChannelMatrix
from goalbayes.linalg.compression import Compression, Memo, step_name
from goalbayes.linalg.layout import chunks
from goalbayes.linalg.operators import Operator, unit_vectors

_log = logging.getLogger(__name__)

_PILOT_STATES = 7
_BUFFER_BYTES = 2**29


@dataclass(frozen=True)
class Tolerances:
    """Frobenius norms of the error in Ĝ, so in units of the noise.

    Cutting the series changes the posterior in first order. Cutting the basis U only throws
    information away, which changes the eigenvalues in second order, unless readings are left out.
    """

    series: float
    basis: float


def compress(
    expansion: Expansion,
    sensors: Operator,
    noise: Array,
    prior_sqrt: Operator,
    tolerances: Tolerances,
    memo: Memo,
) -> tuple[Compression, Array]:
    """Returns the compression, and the readings (times, sensors) that the forcing alone gives.

    All sensors share their functions of time, so U is one small matrix, repeated. A pilot run on a
    few draws from the prior measures how many terms and functions the tolerances need.
    """
    layout, count = expansion.system.layout, len(noise)
    draws = prior_sqrt(prior_sqrt.columns.normal(_PILOT_STATES, 11))
    # Where the data are weak, their eigenvalues should still be right relative to each other.
    signal = min(1.0, float(np.linalg.norm(sensors(draws) / noise[:, None])))
    pilot = expansion.evolve(draws, sensors, 0.3 * signal * tolerances.series * noise.min())
    found, terms = _functions_of_time(pilot, noise, tolerances)
    basis = memo("basis", lambda: found)  # a checkpoint's columns of W belong to its own
    weights = basis.T @ pilot.coefficients[:, :terms]
    weights = np.pad(weights, ((0, 0), (0, max(len(weights) - terms, 0))))
    _log.info("Compressing: %d solves and %d functions of time per sensor", *weights.T.shape)

    directions = np.empty((layout.local, len(weights), count))
    for part in chunks(count, expansion.system.solvers.block_width):
        _log.info(
            "Sensors %d to %d of %d", part.start + 1, part.stop, count, extra={"progress": True}
        )
        loads = sensors.T(unit_vectors(count, np.arange(count)[part]) / noise[part])
        fill = partial(_fill, directions[:, :, part], expansion, loads, weights, prior_sqrt)
        filled = memo(step_name("sensors", part, basis), fill)
        if filled.base is not directions:
            directions[:, :, part] = filled
    flat = directions.reshape(layout.local, len(weights) * count)
    return Compression(ChannelMatrix(basis[None], count), flat, layout), pilot.forced


def _functions_of_time(pilot: Evolution, noise: Array, tolerances: Tolerances) -> tuple[Array, int]:
    """The orthonormal functions (times, K), and how many terms of the series they need."""
    moments = pilot.moments / (noise[:, None] * np.sqrt(_PILOT_STATES))
    flat, (triangle, combine) = moments.reshape(len(moments), -1), tall_qr(pilot.coefficients)
    tails = np.array([np.linalg.norm(triangle[:, j:] @ flat[j:]) for j in range(len(flat))])
    signal = min(1.0, tails[0])
    terms = 1 + int(np.flatnonzero(tails > signal * tolerances.series).max(initial=0))

    # The draws show which functions matter on this mesh. A little of every term orders the rest.
    series = triangle[:, :terms]
    draws = [series @ moments[:terms, :, index] for index in range(_PILOT_STATES)]
    others = series * (tails[0] / np.linalg.norm(series) / flat.shape[1] or 1.0)

    def ordered(samples: list[Array]) -> Array:
        square = tall_qr(np.hstack([others, *samples]).T)[0]
        return np.linalg.svd(square.T)[0][:, :terms]

    # Each draw tests the functions that were found without it.
    shares = np.sum(
        [
            np.square(ordered(draws[:index] + draws[index + 1 :]).T @ draw).sum(axis=1)
            for index, draw in enumerate(draws)
        ],
        axis=0,
    )
    count = np.count_nonzero(np.sqrt(np.cumsum(shares[::-1])) > signal * tolerances.basis)
    return combine(ordered(draws)[:, : max(1, count)]), terms


def _fill(
    target: Array, expansion: Expansion, loads: Array, weights: Array, prior_sqrt: Operator
) -> Array:
    """target[:, k] = Sᵀ Σ_j w[k, j] T_j(2Θᵀ − I) b, for the sensors' loads b."""
    count, terms = weights.shape
    polynomials = expansion.polynomials(loads, terms, adjoint=True)
    # The target stores the first terms itself, and a few more are held for each pass over it.
    for index in range(count):
        target[:, index] = next(polynomials)
    (mixing, later), held = np.hsplit(weights, [count]), max(_BUFFER_BYTES // (loads.nbytes + 1), 2)
    for part in np.hsplit(later, range(held, terms - count, held)):
        _combine(target, np.hstack([mixing, part]), [next(polynomials) for _ in part.T])
        mixing = np.eye(count)
    del polynomials
    for index in range(count):
        target[:, index] = prior_sqrt.T(target[:, index])
    return target


def _combine(target: Array, weights: Array, blocks: list[Array]) -> None:
    """Replace the blocks target[:, k] by combinations of them and `blocks`, within the cache."""
    height = 2**11 // target.shape[2] + 1
    for start in range(0, len(target), height):
        rows = slice(start, start + height)
        pieces = np.concatenate([target[rows], *(block[rows, None] for block in blocks)], axis=1)
        np.matmul(weights, pieces, out=target[rows])

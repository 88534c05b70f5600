"""The compressed route: Ĝ ≈ U Wᵀ from one short series for each sensor.

Sensor s reads b_sᵀ f_t(Θ) x₀ at time t, in units of its noise, where f_t = Σ_j c[t, j] T_j(2Θ − I).
All sensors share the orthonormal functions of time u_k, so U is one small matrix, repeated. The
column of W for function k and sensor s is then

    Sᵀ Σ_j w[k, j] T_j(2Θᵀ − I) b_s,    with w = uᵀ c.
"""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.expansion import Expansion
from goalbayes.heat.time_basis import Tolerances, find_time_basis
from goalbayes.linalg.channels import ChannelMatrix
from goalbayes.linalg.compression import Compression, Memo, step_name
from goalbayes.linalg.layout import chunks
from goalbayes.linalg.operators import Operator, unit_vectors

_log = logging.getLogger(__name__)

_PILOT_DRAWS = 7  # with one load they fill the eight lanes of a solve
_PILOT_STREAM = 11
_PILOT_MARGIN = 0.3  # the pilot's series is this much more accurate than the one that it judges

SINGLE_FROM_ENTRIES = 2**27  # a W this large is stored in single precision, if that is enough
_SINGLE_ERROR = 1e-7  # of ‖W‖: what the few roundings of each entry add up to
_LARGE_BLOCK_ENTRIES = 2**24  # work blocks beyond this are halved, at some cost in speed
_HELD_ENTRIES = 2**25  # of the terms that wait for the next pass over W
_CACHED_ENTRIES = 2**11  # of each term, in one piece of such a pass


def compress(
    expansion: Expansion,
    sensors: Operator,
    noise: Array,
    prior_sqrt: Operator,
    tolerances: Tolerances,
    memo: Memo,
) -> tuple[Compression, Array]:
    """Compress the whitened forward map.

    A pilot run on a few draws from the prior measures how many terms and functions are needed.

    Args:
        expansion: The heat model, for the times of the readings.
        sensors: From a field to what the sensors read of it.
        noise: (sensors,), their standard deviations.
        prior_sqrt: S, the root of the initial state's covariance.
        tolerances: What may be cut.
        memo: Saves and recalls the basis, and each batch of sensors.

    Returns:
        The compression, and the readings (times, sensors) that the forcing alone gives.
    """
    layout, count = expansion.system.layout, len(noise)
    draws = prior_sqrt(prior_sqrt.columns.normal(_PILOT_DRAWS, _PILOT_STREAM))
    weakness = min(1.0, float(np.linalg.norm(sensors(draws) / noise[:, None])))
    in_kelvin = _PILOT_MARGIN * weakness * tolerances.series * noise.min()
    pilot = expansion.evolve(draws, sensors, in_kelvin)
    found = find_time_basis(pilot, noise, tolerances)

    basis = memo("basis", lambda: found.functions)  # a checkpoint's columns of W belong to its own
    functions = basis.shape[1]
    weights = np.zeros((functions, max(found.terms, functions)))
    weights[:, : found.terms] = basis.T @ pilot.coefficients[:, : found.terms]
    _log.info("Compressing: %d solves and %d functions of time per sensor", found.terms, functions)

    is_large = layout.size * functions * count >= SINGLE_FROM_ENTRIES
    in_single = is_large and _SINGLE_ERROR * found.signal <= tolerances.series
    directions = np.empty((layout.local, functions, count), np.float32 if in_single else float)

    def fill(batch: slice) -> Array:
        width = expansion.system.solvers.block_width
        if max(layout.counts) * (batch.stop - batch.start) > _LARGE_BLOCK_ENTRIES:
            width //= 2
        for part in chunks(batch.stop - batch.start, width):
            which = np.arange(count)[batch][part]
            whitening = unit_vectors(count, which) / noise[which]
            terms = expansion.polynomials(sensors.T(whitening), weights.shape[1], adjoint=True)
            columns = directions[:, :, batch][:, :, part]
            _sum_series(columns, weights, terms)
            for function in range(functions):
                columns[:, function] = prior_sqrt.T(columns[:, function])
        return directions[:, :, batch]

    for batch in chunks(count, expansion.system.solvers.block_width):
        _log.info(
            "Sensors %d to %d of %d", batch.start + 1, batch.stop, count, extra={"progress": True}
        )
        filled = memo(step_name("sensors", batch, basis), partial(fill, batch))
        if filled.base is not directions:  # it was recalled from a checkpoint
            directions[:, :, batch] = filled
    flat = directions.reshape(layout.local, functions * count)
    return Compression(ChannelMatrix(basis[None], count), flat, layout), pilot.forced


def _sum_series(sums: Array, weights: Array, terms: Iterator[Array]) -> None:
    """sums[:, k] = Σ_j weights[k, j] × term j, with little memory besides `sums`.

    Args:
        sums: (nodes, K, sensors), to be overwritten.
        weights: (K, J), with J ≥ K.
        terms: J blocks of (nodes, sensors).
    """
    nodes, functions, sensors = sums.shape
    for index in range(functions):  # at first `sums` only stores terms
        sums[:, index] = next(terms)
    of_stored, of_later = np.hsplit(weights, [functions])
    held = max(_HELD_ENTRIES // max(nodes * sensors, 1), 2)
    for of_held in np.hsplit(of_later, range(held, of_later.shape[1], held)):
        _mix(sums, np.hstack([of_stored, of_held]), [next(terms) for _ in of_held.T])
        of_stored = np.eye(functions)
    next(terms, None)  # an iterator that has ended frees its blocks


def _mix(sums: Array, weights: Array, blocks: list[Array]) -> None:
    """Replace the blocks sums[:, k] by combinations of them and `blocks`, within the cache."""
    height = _CACHED_ENTRIES // sums.shape[2] + 1
    for start in range(0, len(sums), height):
        rows = slice(start, start + height)
        parts = [sums[rows], *(block[rows, None] for block in blocks)]
        np.matmul(weights, np.concatenate(parts, axis=1, dtype=float), out=sums[rows])

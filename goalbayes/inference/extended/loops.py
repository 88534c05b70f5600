"""The recursions over the steps, each with a twin in `loops.c`. They work in place.

The state s = (carried, ε) of a step has N entries, of which the last k are its fresh white noise.
`moves`, (steps or 1, N − k, N), give the next step's carried entries. Each reading is
`rows` s + unit noise, and those of step n have the indices from `starts`[n] to `starts`[n + 1].
"""

from collections.abc import Callable
from functools import wraps
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.linalg.native.twins import block, twin_library

SOURCE = Path(__file__).with_name("loops.c")


def _compiled(plain: Callable[..., None]) -> Callable[..., None]:
    @wraps(plain)
    def either(*arrays: np.ndarray) -> None:
        if library := twin_library(SOURCE):
            getattr(library, plain.__name__)(*map(block, arrays))
        else:
            plain(*arrays)

    return either


@_compiled
def filter_covariances(
    moves: Array, rows: Array, starts: Indices, gains: Array, variances: Array, kept: Array
) -> None:
    """The `gains` (readings, N), and the `variances` of the readings given those before.

    `kept`, (steps or 1, N, N), takes the covariance of each step after its readings.
    """
    carried, size = moves.shape[1:]
    covariance = np.diag(np.arange(size) >= carried).astype(float)
    for step in range(len(starts) - 1):
        for reading in range(starts[step], starts[step + 1]):
            crossing = covariance @ rows[reading]
            variances[reading] = 1 + rows[reading] @ crossing
            gains[reading] = crossing / variances[reading]
            covariance -= np.outer(gains[reading], crossing)
        kept[step % len(kept)], move = covariance, moves[step % len(moves)]
        moved, covariance = move @ covariance @ move.T, np.eye(size)
        covariance[:carried, :carried] = (moved + moved.T) / 2


@_compiled
def smooth_covariances(
    moves: Array, rows: Array, starts: Indices, gains: Array, variances: Array, kept: Array
) -> None:
    """Turn the covariances `kept` into those given all readings, as Bryson and Frazier do."""
    carried, size = moves.shape[1:]
    information = np.zeros((size, size))
    for step in reversed(range(len(starts) - 1)):
        move = moves[step % len(moves)]
        information = move.T @ information[:carried, :carried] @ move
        kept[step] -= kept[step] @ information @ kept[step]
        for reading in reversed(range(starts[step], starts[step + 1])):
            row, crossing = rows[reading], information @ gains[reading]
            half = (gains[reading] @ crossing + 1 / variances[reading]) / 2 * row - crossing
            information += np.outer(half, row) + np.outer(row, half)


@_compiled
def filter_means(
    moves: Array, rows: Array, starts: Indices, gains: Array, means: Array, values: Array
) -> None:
    """Turn c records of `values`, (readings, c), into innovations, from first `means` (N, c)."""
    carried = moves.shape[1]
    for step in range(len(starts) - 1):
        for reading in range(starts[step], starts[step + 1]):
            values[reading] -= rows[reading] @ means
            means += np.outer(gains[reading], values[reading])
        means[:carried], means[carried:] = moves[step % len(moves)] @ means, 0.0


@_compiled
def retrace(
    moves: Array,
    rows: Array,
    starts: Indices,
    gains: Array,
    weights: Array,
    adjoint: Array,
    fresh: Array,
) -> None:
    """The transpose of `filter_means`, for `weights` (readings, c).

    `adjoint`, (N, c), starts at 0 and ends at step 0. `fresh`, (steps, k, c), takes its last rows.
    For innovations over their variances, those are the smoothed ε.
    """
    carried = moves.shape[1]
    for step in reversed(range(len(starts) - 1)):
        adjoint[:] = moves[step % len(moves)].T @ adjoint[:carried]
        for reading in reversed(range(starts[step], starts[step + 1])):
            adjoint += np.outer(rows[reading], weights[reading] - gains[reading] @ adjoint)
        fresh[step] = adjoint[carried:]


@_compiled
def run_paths(moves: Array, states: Array) -> None:
    """Fill in the carried entries of `states`, (steps, N, c), from step 1 on."""
    for step in range(len(states) - 1):
        states[step + 1, : moves.shape[1]] = moves[step % len(moves)] @ states[step]

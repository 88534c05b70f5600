"""The outputs of a state-space system as explicit rows over its white noise.

That noise is the constants β and the innovations ε of the processes; see `kalman.StateSpace`. A
long record has too many of both rows and innovations, so consecutive ones can be merged. The sum of
a run of white numbers, over the root of its length, is again white.
"""

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices
from goalbayes.inference.kalman import Outputs, StateSpace
from goalbayes.inference.kalman.algebra import flush

_BISECTIONS = 50
_BLOCK_ENTRIES = 2**17
_UNDAMPED = 1e-9  # a mode that loses less than this in a step is summed as if it lost nothing


def runs(positions: Array, focus: Array, most: int) -> Indices:
    """Cut `positions` into at most `most` runs, which grow with their distance from any `focus`.

    Args:
        positions: Not decreasing.
        focus: Increasing positions, near which the runs should be shortest.
        most: At least 1.

    Returns:
        The index at which each run starts, and then the number of positions.
    """
    count = len(positions)
    if count <= most:
        return np.arange(count + 1)
    indices, centres = np.arange(count), np.searchsorted(positions, focus)
    nearest = centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, indices)]
    closeness = 1 / (1 + np.abs(indices - nearest))
    low, high = 0.0, float(count + 1)
    for _ in range(_BISECTIONS):
        reach = (low + high) / 2
        too_many = np.minimum(reach * closeness, 1.0).sum() > most
        low, high = (low, reach) if too_many else (reach, high)
    shares = np.minimum(low * closeness, 1.0)  # of a run, that each position takes
    run_of = np.floor(np.cumsum(shares) - shares)
    return np.append(np.flatnonzero(np.diff(run_of, prepend=-1)), count)


def merging(edges: Indices, most_terms: int | None = None) -> csr_array:
    """From values to the sum of each run over the root of its length.

    Args:
        edges: The runs, as `runs` gives them.
        most_terms: If given, the sum over a longer run is estimated from so many of its values.
    """
    columns, weights = [], []
    for start, length in zip(edges, np.diff(edges), strict=False):
        terms = min(length, most_terms or length)
        columns.append(start + ((np.arange(terms) + 0.5) * length / terms).astype(int))
        weights.append(np.full(terms, np.sqrt(length) / terms))
    firsts = np.cumsum([0, *map(len, columns)])
    entries = np.concatenate(weights), np.concatenate(columns), firsts
    return csr_array(entries, shape=(len(columns), edges[-1]))


def unroll(space: StateSpace, outputs: Outputs, weights: csr_array, edges: Indices) -> Array:
    """K weighted sums over time of g outputs, as rows over the white noise.

    Args:
        space: The system, with q constants and k processes.
        outputs: The outputs.
        weights: (K, steps + 1).
        edges: The innovations of the steps 1, 2, ... are merged in these c runs.

    Returns:
        (g, K, q + k c): the constants, and then the runs of each process in turn.
    """
    (constants, processes), run_count = space.initial_processes.shape[::-1], len(edges) - 1
    to_first_value, impulses = process_responses(space, outputs, weights.shape[1])
    summed_impulses = np.cumsum(impulses, axis=0) - impulses  # over the lags below each
    rows = np.zeros((len(outputs), weights.shape[0], constants + processes * run_count))
    for row, (start, stop) in enumerate(zip(weights.indptr, weights.indptr[1:], strict=False)):
        steps, shares = weights.indices[start:stop], weights.data[start:stop]
        at_start = shares[steps == 0].sum()
        steps, shares = steps[steps > 0], shares[steps > 0]
        left, gathered = free_and_gathered(space.decay, steps)
        modes = (shares @ left)[:, None] * space.initial_modes
        modes += (shares @ gathered)[:, None] * space.from_constants
        rows[:, row, :constants] = (
            at_start * outputs.initial
            + shares.sum() * outputs.constants
            + outputs.modes @ modes
            + np.tensordot(shares, to_first_value[steps], 1) @ space.initial_processes
        )
        # The response at step n to all innovations from each edge on; a run is a difference of two.
        from_edge_on = np.zeros((len(edges), len(outputs), processes))
        for step, share in zip(steps, shares, strict=True):
            from_edge_on += share * summed_impulses[np.maximum(step - edges, 0)]
        of_runs = -np.diff(from_edge_on, axis=0) / np.sqrt(np.diff(edges))[:, None, None]
        rows[:, row, constants:] = of_runs.transpose(1, 2, 0).reshape(len(outputs), -1)
    return rows


def free_and_gathered(decay: Array, steps: Indices) -> tuple[Array, Array]:
    """decay^n, and 1 + decay + ... + decay^(n−1), for each n of `steps`; (steps, modes) each."""
    left, damped = decay ** steps[:, None], 1 - decay > _UNDAMPED
    return left, np.where(damped, (1 - left) / np.where(damped, 1 - decay, 1.0), steps[:, None])


def process_responses(space: StateSpace, outputs: Outputs, count: int) -> tuple[Array, Array]:
    """Two tables (count, g, k) of the outputs' response to each process, by the steps since.

    The first is that to u[0] = 1. The second is that to an innovation of 1: a first value that has
    acted on the modes through `from_end` already.
    """
    persistence, (read,) = space.persistence, np.nonzero(outputs.modes.any(axis=0))
    pushes = np.hstack([space.from_start + space.from_end * persistence, space.from_end])[read]
    pushed = np.empty((count, len(outputs), pushes.shape[1]))
    length = _BLOCK_ENTRIES // max(len(outputs) * len(read), 1) + 1
    powers = flush(space.decay[read] ** np.arange(min(length, count) + 1)[:, None])
    left = outputs.modes[:, read]
    for first in range(0, count if len(persistence) else 0, length):
        some = pushed[first : first + length]
        some[:] = np.tensordot(flush(powers[: len(some), None] * left), pushes, 1)
        left = flush(left * powers[-1])
    by_values, at_once = np.split(pushed, 2, axis=2)
    to_first_value = np.empty_like(at_once)
    to_first_value[:1] = outputs.processes
    for step in range(1, count if len(persistence) else 0):
        to_first_value[step] = persistence * to_first_value[step - 1] + by_values[step - 1]
    renewal = np.sqrt((1 - persistence) * (1 + persistence))
    return flush(to_first_value), flush(renewal * (to_first_value + at_once))

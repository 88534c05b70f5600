"""The response of decoupled modes to known inputs."""

from collections.abc import Callable

import numpy as np

from goalbayes.inference.kalman.algebra import flush

# The entries of the modes' history that are held at once; they should fit the processor's cache.
_ENTRIES = 2**17


def known_response(
    decay: np.ndarray,
    gains: np.ndarray,
    inputs: Callable[[int, int], np.ndarray],
    initial: np.ndarray,
    rows: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """Return rows z[n] at some steps, where z[n+1] = decay ∘ z[n] + gains inputs[n].

    Time is linear in the last step, and memory does not depend on it.

    Args:
        decay: (r,).
        gains: (r, j).
        inputs: Gives the inputs (stop − first, j) of the steps first, ..., stop − 1.
        initial: (r,), z[0].
        rows: (g, r).
        steps: (t,), increasing whole numbers from 0 on.

    Returns:
        (t, g).
    """
    steps = np.asarray(steps, dtype=int)
    response = np.empty((len(steps), len(rows)))
    state = np.asarray(initial, dtype=float)
    response[steps == 0] = rows @ state
    length = max(_ENTRIES // max(len(decay), 1), 256)
    last = int(steps.max(initial=0))
    for first in range(0, last, length):
        stop = min(first + length, last)
        history = _accumulate(decay, inputs(first, stop) @ gains.T, state)
        wanted = slice(*steps.searchsorted([first, stop], side="right"))
        response[wanted] = history[steps[wanted] - first - 1] @ rows.T
        state = flush(history[-1].copy())
    return response


def _accumulate(decay: np.ndarray, forcing: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Return the states (steps, r) after each step of the forcing (steps, r).

    The steps are cut into about √steps runs, which are stepped side by side from rest and then
    joined, so that Python loops only 2 √steps times.
    """
    steps, modes = forcing.shape
    length = int(np.ceil(np.sqrt(steps)))
    runs = -(-steps // length)
    history = np.zeros((runs, length, modes))
    history.reshape(runs * length, modes)[:steps] = forcing
    for step in range(1, length):
        history[:, step] += decay * history[:, step - 1]
    powers = flush(np.cumprod(np.broadcast_to(decay, (length, modes)), axis=0))
    for run in history:
        run += powers * state
        state = flush(run[-1])
    return history.reshape(runs * length, modes)[:steps]

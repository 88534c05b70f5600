"""The inner loops of the filter and the smoother. `loops.c` has the same, many times as fast.

Vectors are rows here. Given the lasting constants, the state is x = mean + ξ S, with a root S and
white noise ξ. A step of the system adds rows to S, one for each fresh disturbance. A reading with
the row h, in units of its noise, has the spread σ = √(1 + |S hᵀ|²). With the direction
b = S hᵀ / √(σ (1 + σ)) and the whitened innovation e, Potter's update is

    ξ = ξ' + (e √(1 + 1/σ) − ξ' b) bᵀ,    so that    S' = S − b bᵀ S,

where ξ' is white again. Reflections, which have the same form with e = 0, gather S into fewer
rows. The smoother undoes all this from the last ξ', which nothing has been learnt about. No
variance is ever found by subtraction.

Every function works in place, on the events `first`, ..., `stop` − 1 if it takes them. Arrays with
a row for each reading or asked output start at the first of those events, and come filled with 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from goalbayes.inference.kalman.algebra import UNDERFLOW, extended_triangle, flush, solve_transposed
from goalbayes.inference.kalman.compiled import aligned, aligned_zeros, compiled, events_pointer

# A source of uncertainty is dropped when it moves every entry of the state by less than this share
# of its standard deviation, and no reading by this share of its noise. Variances lose its square.
NEGLIGIBLE = 1e-5
# As in the C code: the lengths of vectors are multiples of the first, and it needs so many spare.
_WHOLE, _SCRATCH = 8, 11
# LAPACK takes so many innovations at a time. Beyond so many columns it beats the C loop.
_ABSORBED, _FEW_COLUMNS = 96, 128


def whole(count: int) -> int:
    """Return the length of a vector that has room for `count` entries."""
    return -(-count // _WHOLE) * _WHOLE


@dataclass(frozen=True, eq=False)
class Events:
    """E instants. At each the state moves on, some outputs are read, and then some are asked for.

    Attributes:
        moves: (any, n), some `Dynamics.move`s, one after the other.
        forcing: (lasting, n), as in the dynamics.
        rows: (2G, n), for each output its row at a step, and what that gains up to the next.
        direct: (2G, lasting), the same on the lasting constants.
        marks: (E + 1, 5), for each event where its move starts and ends in `moves`; where its
            outputs start in `read` and in `asked`; and the fresh disturbances before it.
        shares: (E,), how far each is from its step to the next.
        read: The output of each reading.
        asked: Those that are asked for.
        sensitivity: (n,), as in the dynamics.
        inputs: 2k, the number of the state's last entries, which belong to the processes.
        driving: How many of those may drive a mode. They come first.
    """

    moves: np.ndarray
    forcing: np.ndarray
    rows: np.ndarray
    direct: np.ndarray
    marks: np.ndarray
    shares: np.ndarray
    read: np.ndarray
    asked: np.ndarray
    sensitivity: np.ndarray
    inputs: int
    driving: int

    @cached_property
    def scratch(self) -> np.ndarray:
        """Room for the C code."""
        return aligned_zeros(_SCRATCH, self.rows.shape[1])

    @cached_property
    def _as_parameter_(self) -> Any:  # what ctypes passes in the place of this object
        return events_pointer(self)

    def each(self, first: int, stop: int) -> Iterator[tuple[int, np.ndarray, slice, slice]]:
        """Yield the number of each event, its move, and the rows of its readings and outputs."""
        marks = self.marks[first : stop + 1] - [0, 0, *self.marks[first, 2:]]
        for number, (now, then) in enumerate(pairwise(marks.tolist()), first):
            move = self.moves[now[0] : now[1]]
            yield number, move, slice(now[2], then[2]), slice(now[3], then[3])

    def at(self, number: int, table: np.ndarray, asked: bool = False) -> np.ndarray:
        """Return the `rows` or `direct` of an event's readings, or of its `asked` outputs."""
        first, stop = self.marks[number : number + 2, 3 if asked else 2]
        places = 2 * (self.asked if asked else self.read)[first:stop]
        return table[places] + self.shares[number] * table[places + 1]


def moved(vectors: np.ndarray, move: np.ndarray, inputs: int) -> np.ndarray:
    """Return states (any, n) after a `Dynamics.move`, without its forcing and disturbances."""
    return vectors * move[0] + vectors[:, vectors.shape[1] - inputs :] @ move[2 : 2 + inputs]


@compiled
def update_root(
    events: Events,
    first: int,
    stop: int,
    root: np.ndarray,
    length: int,
    retraced: bool,
    directions: np.ndarray,
    gains: np.ndarray,
    spreads: np.ndarray,
    loadings: np.ndarray,
) -> int:
    """Take the root S over some events, and return the number of its rows that are then in use.

    Args:
        events: The events.
        first: The first one to take.
        stop: The one after the last.
        root: (L, w), on the state's last w entries; the others have no variance.
        length: Its rows in use at first. The fresh disturbances fill the others.
        retraced: Whether `retrace` will follow. If not, S is shortened whenever it has doubled.
        directions: (readings, whole L), for b. Unless `retraced`, room (w + 8, whole L) to work in.
        gains: (readings, w), for what the mean gains from a whitened innovation of 1.
        spreads: (readings,), for σ.
        loadings: (asked, whole L), for the asked outputs in terms of the ξ of their event.
    """
    size, shortest = root.shape[1], length
    table = events.rows[:, events.rows.shape[1] - size :]
    for number, move, read, asked in events.each(first, stop):
        if len(move):
            if not retraced and length >= 2 * min(shortest, size) + _WHOLE:
                weights = weigh(np.linalg.norm(root[:length], axis=0), events.sensitivity)
                length = shortest = len(shortened(root[:length], weights)[0])
            move = move[:, move.shape[1] - size :]
            fresh = move[2 + events.inputs :]
            root[:length] = moved(root[:length], move, events.inputs)
            root[length : length + len(fresh)] = fresh
            length += len(fresh)
        used = root[:length]
        own = events.at(number, table) @ used.T
        for index, direction in enumerate(own):
            spreads[read.start + index] = spread = np.sqrt(1 + direction @ direction)
            direction /= np.sqrt(spread * (1 + spread))
            own[index + 1 :] -= np.outer(own[index + 1 :] @ direction, direction)
        if retraced:
            directions[read, :length] = own
        losses = _substituted(own @ used, own, own)
        used -= own.T @ losses
        gains[read] = np.sqrt(1 + 1 / spreads[read, None]) * losses
        loadings[asked, :length] = events.at(number, table, asked=True) @ used.T
    flush(root[:length])
    return length


@compiled
def update_means(
    events: Events,
    first: int,
    stop: int,
    means: np.ndarray,
    gains: np.ndarray,
    spreads: np.ndarray,
    innovations: np.ndarray,
    values: np.ndarray,
) -> None:
    """Take c means over some events: first one for each lasting constant, then those of records.

    Args:
        events: The events.
        first: The first one to take.
        stop: The one after the last.
        means: (c, n).
        gains: From `update_root`.
        spreads: Likewise.
        innovations: (readings, c), the readings, which are turned into whitened innovations.
        values: (asked, c), for the asked outputs.
    """
    lasting, varying = len(events.forcing), slice(means.shape[1] - gains.shape[1], None)
    for number, move, read, asked in events.each(first, stop):
        if len(move):
            means[:] = moved(means, move, events.inputs)
            means[:lasting] += move[1] * events.forcing
        if read.start < read.stop:
            rows = events.at(number, events.rows)
            errors = innovations[read] - rows @ means.T
            errors[:, :lasting] -= events.at(number, events.direct)
            innovations[read] = _substituted(errors, rows[:, varying], gains[read], spreads[read])
            means[:, varying] += innovations[read].T @ gains[read]
        if asked.start < asked.stop:
            values[asked] = events.at(number, events.rows, asked=True) @ means.T
            values[asked, :lasting] += events.at(number, events.direct, asked=True)
    flush(means)


@compiled
def retrace(
    events: Events,
    first: int,
    stop: int,
    vectors: np.ndarray,
    length: int,
    reflectors: np.ndarray,
    directions: np.ndarray,
    loadings: np.ndarray,
    targets: np.ndarray,
    values: np.ndarray,
) -> None:
    """Take c values of ξ back over some events.

    Args:
        events: The events.
        first: The earliest one.
        stop: The one after the latest.
        vectors: (c, whole L). Afterwards only the entries that ξ had at first mean anything.
        length: L.
        reflectors: From `shorten`, after the events.
        directions: From `update_root`.
        loadings: Likewise.
        targets: (readings, c), e √(1 + 1/σ), which is overwritten; no rows if all are 0.
        values: (asked, c), to which the asked outputs are added.
    """

    def undo(some: np.ndarray, wanted: np.ndarray | float) -> None:
        errors = wanted - some @ vectors.T
        vectors[:] += _substituted(errors[::-1], some[::-1], some[::-1]).T @ some[::-1]

    if len(reflectors):
        undo(reflectors, 0.0)
    for _, _, read, asked in reversed(list(events.each(first, stop))):
        values[asked] += loadings[asked] @ vectors.T
        undo(directions[read], targets[read] if len(targets) else 0.0)


def _substituted(
    errors: np.ndarray, rows: np.ndarray, changes: np.ndarray, spreads: np.ndarray | float = 1.0
) -> np.ndarray:
    """Return errors (p, any) as they are once each earlier one has made its change."""
    if not errors.size:
        return errors
    overlaps = rows @ changes.T
    overlaps.flat[:: len(overlaps) + 1] = spreads
    return blas.dtrsm(1.0, overlaps.T, errors.T, side=1).T


def weigh(sizes: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """Return 1 over what is negligible, for the state's last entries, which have these `sizes`."""
    inverse = (sizes > UNDERFLOW) / np.maximum(sizes, UNDERFLOW)
    return np.maximum(inverse, sensitivity[len(sensitivity) - len(sizes) :]) / NEGLIGIBLE


def shortened(root: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reflect a root (L, w) into few rows, and drop the rest. Its first rows become those.

    The reflections are those of a QR factorisation with pivoting and a positive diagonal, so that
    equal covariances give equal roots.

    Args:
        root: The root.
        weights: (w,). What is dropped has a norm of at most 1 / weight in each column.

    Returns:
        The new root (ρ, w), and the reflectors b, (ρ, whole L).
    """
    length, size = root.shape
    reflectors, scratch = (
        aligned_zeros(min(length, size), whole(length)),
        aligned_zeros(_SCRATCH, size),
    )
    rank = shorten(root, weights.copy(), reflectors, scratch) if root.size else 0
    return root[:rank].copy(), aligned(reflectors[:rank])


def compact(root: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Return the root of `shortened`, for one of any width, which is left as it is."""
    (length, size), padded = root.shape, np.zeros(whole(root.shape[1]))
    copy = aligned_zeros(length, len(padded))
    copy[:, :size], padded[:size] = root, weights
    return shortened(copy, padded)[0][:, :size]


@compiled
def shorten(root: np.ndarray, weights: np.ndarray, reflectors: np.ndarray, _: np.ndarray) -> int:
    """Do the work of `shortened`, and return ρ."""
    # Rounding must not choose the pivot among columns that weigh the same.
    weights *= 1 + np.arange(len(weights)) / (4 * len(weights))
    weighted, order, *_rest = lapack.dgeqp3(root * weights)
    rank = int((np.abs(weighted.diagonal()) > 1).sum())
    factors, scales, _info = lapack.dgeqrfp(root[:, order - 1])
    root[:rank, order - 1] = np.triu(factors[:rank])
    vectors = np.triu(factors[:, :rank].T, 1) + np.eye(rank, len(root))
    reflectors[:rank, : len(root)] = np.sqrt(scales[:rank, None]) * vectors
    return rank


def absorb(
    triangle: np.ndarray, innovations: np.ndarray, errors: np.ndarray, spreads: np.ndarray
) -> None:
    """Learn about the lasting constants β, which minimise |β|² + Σ |V β + v|².

    Args:
        triangle: (lasting, c), the rows (R, r) for which that sum is |R β + r|² and a constant.
        innovations: (readings, c), further rows (V, v).
        errors: (readings, c − lasting), for v less what β was expected to explain, whitened again.
        spreads: (readings,), which are multiplied by what that whitening divides by.
    """
    few = triangle.shape[1] <= _FEW_COLUMNS
    (absorb_few if few else _absorb_in_blocks)(triangle, innovations, errors, spreads)


@compiled
def absorb_few(*arrays: np.ndarray) -> None:
    """See `absorb`."""
    _absorb_in_blocks(*arrays)


def _absorb_in_blocks(
    triangle: np.ndarray, innovations: np.ndarray, errors: np.ndarray, spreads: np.ndarray
) -> None:
    lasting = len(triangle)
    for first in range(0, len(innovations), _ABSORBED):
        some = slice(first, first + _ABSORBED)
        rows = innovations[some]
        uncertain = solve_transposed(triangle[:, :lasting], rows[:, :lasting].T)
        factor = extended_triangle(np.eye(len(rows)), uncertain)
        unexplained = rows[:, lasting:] - uncertain.T @ triangle[:, lasting:]
        errors[some] = solve_transposed(factor, unexplained)
        spreads[some] *= factor.diagonal()
        triangle[:] = extended_triangle(triangle, rows)

"""Outputs of a `StateSpace` on a regular clock, as a convolution of its white noise.

The clock ticks every P steps. With η[b] the w = k P innovations between the ticks b and b + 1,

    o[j] = constants[j] β + Σ_{b < j} impulses[j − b] η[b].

Write A for that sum, as a matrix. It is block Toeplitz, so nothing here depends on the number of
modes once the impulses are known.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from goalbayes.arrays import Array, Indices
from goalbayes.inference.kalman import Outputs, StateSpace
from goalbayes.inference.kalman.algebra import flush, squares
from goalbayes.inference.kalman.unrolling import free_and_gathered, process_responses


@dataclass(frozen=True)
class Convolution:
    """g outputs at the ticks 0, ..., J.

    Attributes:
        constants: (J + 1, g, q).
        impulses: (J + 1, g, w); the first is 0.
    """

    constants: Array
    impulses: Array

    @classmethod
    def of(cls, space: StateSpace, outputs: Outputs, period: int, last: int) -> Self:
        """With a tick every `period` steps, up to the tick `last`."""
        to_first_value, by_lag = process_responses(space, outputs, period * last + 1)
        steps, (read,) = period * np.arange(last + 1), np.nonzero(outputs.modes.any(axis=0))
        constants = outputs.constants + to_first_value[steps] @ space.initial_processes
        causes = space.initial_modes[read], space.from_constants[read]
        for share, cause in zip(free_and_gathered(space.decay[read], steps), causes, strict=True):
            if cause.any():
                constants += np.tensordot(flush(share)[:, None] * outputs.modes[:, read], cause, 1)
        constants[0] = outputs.initial
        count, processes = outputs.processes.shape
        impulses = np.zeros((last + 1, count, period, processes))
        impulses[1:] = by_lag[:-1].reshape(last, period, count, processes).swapaxes(1, 2)
        return cls(constants, impulses.reshape(last + 1, count, period * processes))

    def take(self, outputs: Indices) -> "Convolution":
        """That of some of the `outputs`."""
        return Convolution(self.constants[:, outputs], self.impulses[:, outputs])

    @property
    def variances(self) -> Array:
        """The diagonal of A Aᵀ, (J + 1, g)."""
        return np.cumsum(squares(self.impulses), axis=0)

    def row(self, tick: int) -> Array:
        """The rows of A at one `tick`, up to its own innovations: (g, tick, w)."""
        return self.impulses[tick:0:-1].swapaxes(0, 1)

    def __call__(self, fresh: Array, ticks: Indices) -> Array:
        """A η at t `ticks`, (t, g, c). `fresh` is η, (any, w, c), and 0 after its end."""
        (_, count, width), columns = self.impulses.shape, fresh.shape[2]
        last = len(self.impulses) - 1
        latest, white = self.row(last).reshape(count, last * width), stacked(fresh)
        found = np.empty((len(ticks), count, columns))
        for values, tick in zip(found, ticks.tolist(), strict=True):
            first, size = (last - tick) * width, min(tick * width, len(white))
            values[:] = latest[:, first : first + size] @ white[:size]
        return found

    def transposed(self, weights: Array) -> Array:
        """Aᵀ times `weights` (J + 1, g, c), as (J, w, c)."""
        last, count, impulses = len(weights) - 1, weights.shape[1], stacked(self.impulses[1:])
        fresh = np.empty((last, impulses.shape[1], weights.shape[2]))
        for block in range(last):
            fresh[block] = impulses[: (last - block) * count].T @ stacked(weights[block + 1 :])
        return fresh

    def covariances(self, other: "Convolution") -> Iterator[Array]:
        """For each tick, that of A η with the `other`'s at all of its own, (g, (J′ + 1) g′).

        Each is the one before, shifted by a tick, plus what the first innovations add.
        """
        theirs, count = stacked(other.impulses).T.copy(), other.impulses.shape[1]
        before = np.zeros((self.impulses.shape[1], theirs.shape[1]))
        for impulse in self.impulses:
            found = impulse @ theirs
            found[:, count:] += before[:, : theirs.shape[1] - count]
            yield (before := found)

    def factor(self, first: int) -> Array:
        """The upper triangular U with Uᵀ U = A Aᵀ + I, over all ticks from `first`, 0 or 1.

        That matrix less its own shift by a tick is G Gᵀ, with G = [first columns of I, impulses].
        Each QR factorisation of Gᵀ gives the rows of a tick, which are then shifted and take the
        place of G's first columns. This is Schur's algorithm (Kailath and Sayed, SIAM Review 37,
        1995). It takes N² w operations where Cholesky's takes N³ / 3.
        """
        count, rest = self.impulses.shape[1], np.array(stacked(self.impulses[first:]).T, order="F")
        upper, rows = np.zeros((rest.shape[1],) * 2), np.eye(count, rest.shape[1], order="F")
        for start in range(0, len(upper), count):
            rows = rows[:, : len(upper) - start]
            own, vectors, scales, _ = lapack.dtpqrt(0, count, rows[:, :count], rest[:, :count])
            rows[:, :count], rest = own, rest[:, count:]
            if rest.size:
                in_place = {"trans": "T", "overwrite_a": True, "overwrite_b": True}
                lapack.dtpmqrt(0, vectors, scales, rows[:, count:], rest, **in_place)
            upper[start : start + count, start:] = np.sign(own.diagonal())[:, None] * rows
        return upper


def stacked(blocks: Array) -> Array:
    """The matrices `blocks`, one below the other."""
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], blocks.shape[2])

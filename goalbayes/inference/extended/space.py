"""A linear-Gaussian system whose dynamics vary in time, as the tangent of a nonlinear one does.

Its white noise is q constants β, and k fresh numbers ε in each step. The r modes are

    responses[n] `mapping` β + z[n],

where z is what the processes cause; it has no entries if they act on the readings alone. With u the
state of the processes,

    (z, u)[n + 1] = moves[n] (z, u, ε)[n],   (z, u)[0] = first β.

`kalman.Outputs` of it are modes × the modes + processes × `picks` u + constants × β, at step 0 too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.inference.extended import loops
from goalbayes.inference.kalman import Outputs

_BLOCK_ENTRIES = 2**21


class WhiteNoise(NamedTuple):
    """c values of all unknowns: the `constants` β, (q, c), and the `fresh` ε, (steps, k, c)."""

    constants: Array
    fresh: Array

    def towards(self, other: "WhiteNoise", share: float) -> "WhiteNoise":
        """This `share` of the way to `other`."""
        return WhiteNoise(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))

    @property
    def squares(self) -> float:
        """The sum of them."""
        return float(sum(np.square(part).sum() for part in self))


@dataclass(frozen=True, eq=False)
class VaryingSpace:
    """See above. Positions are in steps, from 0 to `steps`.

    Attributes:
        moves: (steps or 1, entries of z and u, those + k).
        first: (entries of z and u, q).
        picks: (k, entries of u).
        responses: (steps + 1, r, any).
        mapping: (that many, q).
    """

    moves: Array
    first: Array
    picks: Array
    responses: Array
    mapping: Array

    @property
    def steps(self) -> int:
        """How many there are; at least one."""
        return len(self.responses) - 1

    @property
    def initial_processes(self) -> Array:
        """The processes at step 0, in terms of β: (k, q)."""
        return self.picks @ self.first[self._driven :]

    @property
    def _driven(self) -> int:
        return len(self.first) - self.picks.shape[1]

    def zeros(self, count: int = 1) -> WhiteNoise:
        """The prior's mean, `count` times."""
        fresh = np.zeros((self.steps, len(self.picks), count))
        return WhiteNoise(np.zeros((self.first.shape[1], count)), fresh)

    def drawn(self, count: int, generator: np.random.Generator) -> WhiteNoise:
        """`count` draws from the prior."""
        return WhiteNoise(*(generator.standard_normal(part.shape) for part in self.zeros(count)))

    def paths(self, white: WhiteNoise) -> Array:
        """The states (z, u, ε) of each step, (steps, entries, c)."""
        carried = len(self.first)
        states = np.zeros((self.steps, self.moves.shape[2], white.fresh.shape[2]))
        states[0, :carried], states[:, carried:] = self.first @ white.constants, white.fresh
        loops.run_paths(self.moves, states)
        return states

    def rows(self, outputs: Outputs, positions: Array) -> tuple[Indices, Array, Array]:
        """The step of each of t `positions`, and g `outputs` there in terms of its state and of β.

        Those have the shapes (t, g, entries) and (t, g, q).
        """
        steps, shares = step_shares(positions, self.steps)
        shares = shares[:, None, None]
        carried = np.hstack([outputs.modes[:, : self._driven], outputs.processes @ self.picks])
        of_states = shares * (carried @ (self.moves[steps] if len(self.moves) > 1 else self.moves))
        of_states[:, :, : len(self.first)] += (1 - shares) * carried
        (read,) = np.nonzero(outputs.modes[:, : self.responses.shape[1]].any(axis=0))
        before, after = (self.responses[steps[:, None] + later, read] for later in (0, 1))
        responses = (before + shares * (after - before)) @ self.mapping
        return steps, of_states, outputs.modes[:, read] @ responses + outputs.constants

    def blocks(
        self, outputs: Outputs, positions: Array, columns: int = 1
    ) -> Iterator[tuple[slice, Indices, Array, Array]]:
        """`rows` for a slice of the positions at a time, with room to apply them to `columns`."""
        width = self.moves.shape[2] + self.first.shape[1] + columns
        length = _BLOCK_ENTRIES // (width * max(len(outputs), self.moves.shape[2], 1)) + 1
        for first in range(0, len(positions), length):
            some = slice(first, min(first + length, len(positions)))
            yield some, *self.rows(outputs, positions[some])

    def values(self, outputs: Outputs, positions: Array, white: WhiteNoise) -> Array:
        """Those of g `outputs` at t `positions`, (t, g, c)."""
        states, count = self.paths(white), white.fresh.shape[2]
        found = np.empty((len(positions), len(outputs), count))
        for some, steps, of_states, of_constants in self.blocks(outputs, positions, count):
            found[some] = of_states @ states[steps] + of_constants @ white.constants
        return found

    def transposed(self, outputs: Outputs, positions: Array, weights: Array) -> WhiteNoise:
        """The transpose of `values`, applied to `weights` (t, g, c)."""
        found, size = self.zeros(weights.shape[2]), self.moves.shape[2]
        loads = np.zeros((self.steps, size, weights.shape[2]))
        for some, steps, of_states, of_constants in self.blocks(outputs, positions, len(loads.T)):
            np.add.at(loads, steps, of_states.mT @ weights[some])
            found.constants[:] += (of_constants.mT @ weights[some]).sum(axis=0)
        carried = np.zeros((len(self.first), weights.shape[2]))
        for step in reversed(range(self.steps)):
            adjoint = loads[step] + self.moves[step % len(self.moves)].T @ carried
            carried, found.fresh[step] = np.split(adjoint, [len(self.first)])
        found.constants[:] += self.first.T @ carried
        return found


def step_shares(positions: Array, steps: int) -> tuple[Indices, Array]:
    """In which of so many `steps` each of `positions` lies, and how far into it.

    Raises:
        ValueError: If one lies beyond them.
    """
    if len(positions) and positions[-1] > steps:
        raise ValueError("a position lies beyond the last step")
    whole = np.minimum(positions.astype(np.int64), steps - 1)
    return whole, positions - whole

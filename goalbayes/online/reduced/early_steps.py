"""What a region holds of the initial field in the first steps, beyond what the basis gives.

The fast modes that the basis lacks have faded after some steps. Until then they add two things,
both found on the whole mesh: a correction to the response to each shape, and the response to the
field's directions that no shape stands for. No reading depends on that unseen rest.

The names of the stored fields here are part of the format of `model.npz`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Indices


@dataclass(frozen=True)
class LowRank:
    """The matrix `left` @ `right`."""

    left: Array
    right: Array


@dataclass(frozen=True, kw_only=True)
class EarlySteps:
    """A region of p entries at n steps. The unseen rest is that of a field of scale 1.

    Attributes:
        steps: Ascending, (n,). The basis alone serves the steps after the last.
        corrections: For each step, the true response to the s shapes less the basis's, (p, s).
        roots: For each step, the unseen rest in terms of one white noise for all, (p, any).
        variances: Those of the unseen rest, (n, p).
        with_next: Its covariances with that of the following step, (n, p).
    """

    steps: Indices
    corrections: tuple[LowRank, ...]
    roots: tuple[LowRank, ...]
    variances: Array
    with_next: Array

    def fits(self, entries: int, shapes: int) -> bool:
        """Whether all its parts are those of so many `entries` and `shapes`."""
        count, factors = len(self.steps), (*self.corrections, *self.roots)
        return (
            len(self.corrections) == len(self.roots) == count > 0
            and self.variances.shape == self.with_next.shape == (count, entries)
            and all(each.left.shape == (entries, len(each.right)) for each in factors)
            and all(each.right.shape[1:] == (shapes,) for each in self.corrections)
            and len({each.right.shape[1:] for each in self.roots}) == 1
        )


@dataclass(frozen=True)
class EarlyInstants:
    """`EarlySteps` at some instants, each of which is a weighted mean of two steps.

    Attributes:
        stored: The steps.
        positions: The instants in steps, ascending.
        start: The shapes in the initial field, in terms of the filter's q constants β, (s, q).
        scale: That of the initial field.
    """

    stored: EarlySteps
    positions: Array
    start: Array
    scale: float

    @cached_property
    def _shares(self) -> Array:
        """Of each step in each of the instants that any step reaches, (count, n)."""
        reached = self.positions[self.positions < self.stored.steps[-1] + 1]
        return np.maximum(1 - np.abs(reached[:, None] - self.stored.steps), 0.0)

    @property
    def count(self) -> int:
        """How many of the instants, from the first on, have anything added."""
        return len(self._shares)

    @property
    def white_size(self) -> int:
        """The size of the white noise behind the unseen rest."""
        return self.stored.roots[0].right.shape[1]

    @property
    def variances(self) -> Array:
        """Those of the unseen rest, (count, p)."""
        shares, stored = self._shares, self.stored
        between = 2 * (shares[:, :-1] * shares[:, 1:]) @ stored.with_next[:-1]
        return self.scale**2 * np.maximum(shares**2 @ stored.variances + between, 0.0)

    def correction(self, instant: int, constants: Array | None = None) -> Array:
        """The correction (p, c) at an `instant` for c values of β; by default, its rows on β."""
        shapes = self.start if constants is None else self.start @ constants
        return self._applied(self.stored.corrections, instant, shapes)

    def rest(self, instant: int, white: Array | None = None) -> Array:
        """The unseen rest (p, c) at an `instant` for c draws of its noise; by default, its root."""
        white = np.eye(self.white_size) if white is None else white
        return self.scale * self._applied(self.stored.roots, instant, white)

    def _applied(self, matrices: tuple[LowRank, ...], instant: int, block: Array) -> Array:
        total = np.zeros((self.stored.variances.shape[1], block.shape[1]))
        for share, matrix in zip(self._shares[instant], matrices, strict=True):
            if share:
                total += matrix.left @ (share * matrix.right @ block)
        return total

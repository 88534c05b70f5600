"""The functions of one temperature through which the heat equation is nonlinear.

x is a temperature less the reference, and τ(x) a table: linear between its knots, and constant
beyond them. A law's value, which takes the place of x in one term of the linear equation, is

    integral    f = ∫ τ dx from 0: Kirchhoff's potential, the enthalpy, or its latent part,
    film        f = level τ(x) (x − setting),
    radiation   f = τ(x) ((x + origin)⁴ − (setting + origin)⁴),
    feedback    f = −level exp(setting (x + origin)),

each times `scale`. The level and the setting are drives. `stepper.c` has the same formulas. The
names of the fields here are part of the format of `model.npz`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array

KINDS = ("integral", "film", "radiation", "feedback")  # in the order of the C code


@dataclass(frozen=True, kw_only=True)
class Law:
    """One law, which is evaluated at some points.

    Attributes:
        kind: One of `KINDS`.
        key: Where the config gives its table, as the user writes that.
        points: How many those are.
        knots: The table's temperatures less the reference, (K,). Two equal ones make a jump.
        values: The table's values in the user's unit, (K,).
        scale: Turns f into kelvins, for the term that was assembled with a nominal value.
        origin: See above.
        level: The index of that drive; None stands for 1.
        setting: The index of that drive.
        is_measured: Whether the table says nothing of temperatures beyond its ends.
    """

    kind: str
    key: str
    points: int
    knots: Array
    values: Array
    scale: float
    origin: float = 0.0
    level: int | None = None
    setting: int | None = None
    is_measured: bool = False

    def fits(self, drives: int) -> bool:
        """Whether its parts agree with each other, and with so many `drives`."""
        return (
            self.kind in KINDS
            and self.points >= 0
            and self.knots.shape == self.values.shape == (max(self.knots.size, 1),)
            and (self.setting is None) == (self.kind == "integral")
            and all(index is None or 0 <= index < drives for index in (self.level, self.setting))
        )

    @cached_property
    def starts(self) -> Array:
        """The x from which each of the table's K + 1 pieces is reckoned."""
        return np.append(self.knots[0], self.knots)

    def pieces(self, values: Array) -> Array:
        """The value, slope and integral at the `starts`, (3, K + 1, c), for c tables (K, c)."""
        widths, pieces = (
            np.diff(self.knots)[:, None],
            np.zeros((3, len(values) + 1, values.shape[1])),
        )
        pieces[0, 0], pieces[0, 1:] = values[0], values
        np.divide(values[1:] - values[:-1], widths, out=pieces[1, 1:-1], where=widths > 0)
        np.cumsum(widths * (values[1:] + values[:-1]) / 2, axis=0, out=pieces[2, 2:])
        pieces[2] -= self._looked_up(np.zeros(1), pieces)[2]
        return self.scale * pieces

    def at(self, x: Array, pieces: Array, drives: Array) -> tuple[Array, Array]:
        """f and ∂f/∂x at `x`, (t, points), for the `pieces` of one table and `drives` (t, d)."""
        value, slope, integral = (part[..., 0] for part in self._looked_up(x, pieces))
        if self.kind == "integral":
            return integral, value
        level, (push, by_x, _) = self._level(drives), self._push(x, drives)
        return level * value * push, level * (slope * push + value * by_x)

    def by_drives(self, x: Array, pieces: Array, drives: Array) -> list[tuple[int, Array]]:
        """The index of each drive that f depends on, with ∂f/∂(that drive), (t, points)."""
        assert self.setting is not None
        value, (push, _, by_setting) = self._looked_up(x, pieces)[0][..., 0], self._push(x, drives)
        found = [(self.setting, self._level(drives) * value * by_setting)]
        return found if self.level is None else [*found, (self.level, value * push)]

    def by_table(self, x: Array, pieces: Array, drives: Array) -> Array:
        """f for the `pieces` of c tables, (t, points, c). It is linear in the table."""
        value, _, integral = self._looked_up(x, pieces)
        if self.kind == "integral":
            return integral
        return value * (self._level(drives) * self._push(x, drives)[0])[..., None]

    def _looked_up(self, x: Array, pieces: Array) -> tuple[Array, Array, Array]:
        """τ, its slope, and for an `integral` that; each with a last axis for the tables."""
        index = self.knots.searchsorted(x, side="right")
        (first, slope, area), beyond = pieces.take(index, axis=1), x - self.starts[index]
        value = first + slope * beyond[..., None]
        if self.kind == "integral":
            area = area + (first + value) * (beyond[..., None] / 2)
        return value, slope, area

    def _level(self, drives: Array) -> Array | float:
        return 1.0 if self.level is None else drives[:, self.level, None]

    def _push(self, x: Array, drives: Array) -> tuple[Array, Array | float, Array | float]:
        """What multiplies level × τ, and its derivatives by x and by the setting."""
        setting = drives[:, self.setting, None]
        if self.kind == "film":
            return x - setting, 1.0, -1.0
        own = x + self.origin
        if self.kind == "feedback":
            growth = -np.exp(setting * own)
            return growth, setting * growth, own * growth
        # Odd powers keep the law monotonic where an iteration strays below absolute zero.
        other = setting + self.origin
        cube, other_cube = np.abs(own) ** 3, np.abs(other) ** 3
        return own * cube - other * other_cube, 4 * cube, -4 * other_cube

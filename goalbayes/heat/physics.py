"""What the user says about the solid: materials, boundary conditions and values over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import Key


@dataclass(frozen=True)
class Signal:
    """A value that is linear between its points, and constant beyond them."""

    times: Array
    values: Array

    @classmethod
    def constant(cls, value: float) -> "Signal":
        return cls(np.zeros(1), np.array([value], dtype=float))

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.values))

    def __call__(self, times: Array | float) -> Array:
        return np.asarray(np.interp(times, self.times, self.values))

    def __sub__(self, offset: float) -> "Signal":
        return Signal(self.times, self.values - offset)


@dataclass(frozen=True)
class Material:
    """`capacity` is density times specific heat."""

    conductivity: float
    capacity: float
    source: Signal | None = None


@dataclass(frozen=True)
class Condition:
    """`value` is the flux into the solid, the fluid's temperature, or the fixed temperature."""

    kind: Literal["flux", "convection", "temperature"]
    where: Sequence[str]
    value: Signal
    within: Mapping[str, tuple[float, float]] | None = None
    coefficient: float = 0.0
    key: Key = ()

"""What the user says about the solid: materials, heat inputs and values over time.

Each part carries the `key` that errors about it should name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import Key

_JUMP = 1e-6  # of its interval: the time in which a held value sets in


@dataclass(frozen=True)
class Signal:
    """A value that is linear between its points, and constant beyond them.

    Attributes:
        times: Increasing, in seconds.
        values: One for each time.
    """

    times: Array
    values: Array

    @classmethod
    def constant(cls, value: float) -> "Signal":
        """The signal that is always `value`."""
        return cls(np.zeros(1), np.array([value], dtype=float))

    @property
    def varies(self) -> bool:
        """Whether its values differ."""
        return bool(np.ptp(self.values))

    def held(self, every: float | None = None) -> "Signal":
        """Each value lasts until the next time, and the last one for one more interval.

        A value sets in just after its time, so that a step that ends there still has the old one.

        Args:
            every: The interval, if the times only count rows. The first row then starts at 0.
        """
        starts = self.times - (every or 0.0)
        last = every or (starts[-1] - starts[-2] if len(starts) > 1 else 0.0)
        ends = np.append(starts[1:], starts[-1] + last)
        starts[1:] += _JUMP * (ends - starts)[1:]
        times, firsts = np.unique(np.column_stack([starts, ends]), return_index=True)
        return Signal(times, self.values.repeat(2)[firsts])

    def __call__(self, times: Array | float) -> Array:
        return np.asarray(np.interp(times, self.times, self.values))

    def __add__(self, other: "Signal") -> "Signal":
        times = np.union1d(self.times, other.times)
        return Signal(times, self(times) + other(times))

    def __sub__(self, offset: float) -> "Signal":
        return Signal(self.times, self.values - offset)


@dataclass(frozen=True)
class Material:
    """The solid of one region.

    Attributes:
        conductivity: In W/m/K: one value, or one for each axis.
        capacity: Density times specific heat, in J/m³/K.
        source: The heat released in it, in W/m³.
        by_diffusivity: Whether the capacity is given as conductivity over diffusivity.
    """

    conductivity: float | tuple[float, ...]
    capacity: float
    source: Signal | None = None
    key: Key = ()
    by_diffusivity: bool = False

    @property
    def diffusivity(self) -> float:
        """In m²/s, along the axis that conducts best."""
        return float(np.max(self.conductivity)) / self.capacity


@dataclass(frozen=True)
class Condition:
    """What happens at a part of the boundary.

    Attributes:
        kind: Which condition it is.
        where: The boundaries' names.
        value: The flux into the solid, the fluid's temperature, or the fixed temperature.
        within: A box, as a range for some axes, outside which the condition does not apply.
        coefficient: The film coefficient of convection, in W/m²/K; a nominal one if it varies.
        radiates: Whether that convection stands for radiation, which a law then takes over.
    """

    kind: Literal["flux", "convection", "temperature"]
    where: Sequence[str]
    value: Signal
    within: Mapping[str, tuple[float, float]] | None = None
    coefficient: float = 0.0
    key: Key = ()
    radiates: bool = False


@dataclass(frozen=True)
class Heater:
    """A power, in watts, that is spread evenly over a part.

    Attributes:
        name: What the user calls it.
        parts: The names of regions, or of boundaries if `on_boundary`.
        on_boundary: Whether it heats a surface and not a volume.
        power: In W.
        within: A box, as a range for some axes, that holds all of the heater.
        lump: The lump that it heats, if it has no `parts`.
    """

    name: str
    parts: Sequence[str]
    on_boundary: bool
    power: Signal
    within: Mapping[str, tuple[float, float]] | None = None
    key: Key = ()
    lump: str | None = None


@dataclass(frozen=True)
class Contact:
    """A thermal `resistance`, in m² K/W, `between` two regions. 0 is perfect contact."""

    between: tuple[str, str]
    resistance: float
    key: Key = ()


@dataclass(frozen=True)
class HeatPath:
    """A `conductance`, in W/K, from a lump to the boundaries `where`, a `lump` or an `ambient`."""

    conductance: float
    where: Sequence[str] | None
    lump: str | None
    ambient: Signal | None
    key: Key


@dataclass(frozen=True)
class LumpedBody:
    """A body at one temperature, with a `capacity` in J/K."""

    name: str
    capacity: float
    links: Sequence[HeatPath]
    key: Key


@dataclass(frozen=True)
class Physics:
    """All that is said about the solid. `materials` follow the order of the mesh's regions."""

    materials: Sequence[Material]
    conditions: Sequence[Condition] = ()
    heaters: Sequence[Heater] = ()
    contacts: Sequence[Contact] = ()
    lumps: Sequence[LumpedBody] = ()

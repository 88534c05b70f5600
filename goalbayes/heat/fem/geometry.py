"""The solid that a 1-D or 2-D mesh stands for: a rod, a plate, a body of revolution or a ball."""

import math
from dataclasses import dataclass
from typing import Any


def radial_weight(position: Any, power: int) -> Any:
    """The weight of an integral: 1, 2πr or 4πr². `position[0]` is r, in UFL or as an array."""
    return (1.0, 2 * math.pi, 4 * math.pi)[power] * position[0] ** power


@dataclass(frozen=True)
class Geometry:
    """The measures along the directions that the mesh leaves out.

    A volume or an area of the solid is `section` times that of the mesh, and in a body of
    revolution or a ball `radial_weight` times that again. The default leaves them as they are.

    Attributes:
        area: The cross-section of a 1-D rod, in m². None stands for 1 m².
        perimeter: That of a 1-D rod, in m. With it, each region has a lateral boundary.
        thickness: That of a 2-D plate or a 1-D disc, in m. With it, each region has a lateral
            boundary, made of both flat faces. None stands for 1 m.
        axisymmetric: Whether x is the distance from an axis.
        spherical: Whether x is the distance from a centre.
    """

    area: float | None = None
    perimeter: float | None = None
    thickness: float | None = None
    axisymmetric: bool = False
    spherical: bool = False

    @property
    def radial_power(self) -> int:
        """The power of the radius x with which areas grow: 0 unless x is a radius."""
        return 2 if self.spherical else int(self.axisymmetric)

    @property
    def section(self) -> float:
        """The area or the thickness."""
        return self.area or self.thickness or 1.0

    @property
    def lateral_name(self) -> str | None:
        """What follows a region's name and a dot in the name of its lateral boundary, if any."""
        if self.perimeter is not None:
            return "side"
        return None if self.thickness is None else "faces"

    @property
    def lateral_section(self) -> float:
        """What takes the place of `section` on a lateral boundary: the perimeter, or two faces."""
        return 2.0 if self.perimeter is None else self.perimeter

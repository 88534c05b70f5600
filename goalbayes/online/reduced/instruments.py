"""What lies between the temperatures and the readings: places, flux gauges, lags and gains.

With x the temperature and u the drives, a sensor follows  A x + B ẋ + D u. A is the model's
`sensor_rows`, and only a flux gauge has the other two. It lags behind that, and its gain multiplies
the departure from its start. The names of the fields here are part of the format of `model.npz`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.heat.reduced.lags import lagged, with_rates
from goalbayes.heat.reduced.projection import ModalRows, Modes

FLUX_UNIT = "W/m²"


@dataclass(frozen=True, kw_only=True)
class Stencil:
    """How a sensor's row changes as it moves along one axis of the mesh.

    Attributes:
        sensor: Its index.
        offsets: Of k places from its own, in m; ascending, and 0 among them.
        rows: Their rows less its own, (k, r + s).
        coordinate: Its own along that axis.
        place: The name of the parameter that is its true coordinate, if there is one.
        height: The name of the parameter that stretches its layer along this axis, if any.
        depth: Its distance from the bottom of that layer, which it keeps; 0 if it stays on top.
        offset: Where it stands now, on the mesh as that was assembled.
    """

    sensor: int
    offsets: Array
    rows: Array
    coordinate: float
    place: str | None
    height: str | None
    depth: float
    offset: float = 0.0

    def at(self, values: Mapping[str, float], stretches: Mapping[str, float]) -> "Stencil":
        """For these `values` of places and `stretches` of layers. Those not given are as stated."""
        moved = values.get(self.place or "", self.coordinate) - self.coordinate
        offset = (self.depth + moved) / stretches.get(self.height or "", 1.0) - self.depth
        return replace(self, offset=float(offset))

    @property
    def change(self) -> Array:
        """That of the row at `offset`, by Lagrange's interpolation."""
        spans = self.offsets[:, None] - self.offsets
        own = np.eye(len(spans), dtype=bool)
        factors = np.where(own, 1.0, (self.offset - self.offsets) / np.where(own, 1.0, spans))
        return factors.prod(axis=1) @ self.rows


@dataclass(frozen=True, kw_only=True)
class Instruments:
    """Those of m sensors.

    Attributes:
        is_flux: Which read a heat flux, and not a temperature, (m,).
        rates: B on the basis, (m, r + s).
        direct: D, (m, d).
        lags: In s, (m,); 0 for a sensor that follows at once.
        gains: (m,).
        starts: What each reads at first, less the reference for a temperature; 0 for a flux.
        stencils: For each sensor and axis along which its place may vary.
    """

    is_flux: Mask
    rates: Array
    direct: Array
    lags: Array
    gains: Array
    starts: Array
    stencils: tuple[Stencil, ...] = ()

    def fits(self, rows: Array, drives: int) -> bool:
        """Whether the sizes agree with those of the sensors' `rows` A, and of so many `drives`."""
        count, columns = rows.shape
        return (
            all(
                part.shape == (count,)
                for part in (self.is_flux, self.lags, self.gains, self.starts)
            )
            and self.rates.shape == rows.shape
            and self.direct.shape == (count, drives)
            and bool((self.lags >= 0).all())
            and all(0 <= each.sensor < count for each in self.stencils)
            and all(each.rows.shape == (len(each.offsets), columns) for each in self.stencils)
        )

    def levels(self, reference: float) -> Array:
        """The readings (m,) while the modes and the drives are 0."""
        return reference * ~self.is_flux + (1 - self.gains) * self.starts

    def attached(self, modes: Modes, on_basis: Array, step: float) -> tuple[Modes, ModalRows]:
        """`modes` with the sensors' own, and the readings less their `levels` in terms of those.

        Args:
            modes: Those of the heat equation.
            on_basis: A, (m, r + s).
            step: The time step.
        """
        on_basis = on_basis.copy()
        for stencil in self.stencils:
            on_basis[stencil.sensor] += stencil.change
        rows = modes.rows(on_basis, self.direct)
        if self.rates.any():
            modes, rows = with_rates(modes, rows, modes.rows(self.rates), step)
        modes, rows = lagged(modes, rows, self.lags)
        return modes, ModalRows(*(self.gains[:, None] * part for part in rows))

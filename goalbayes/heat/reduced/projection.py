"""The Galerkin projection of the heat equation, and its modes.

The temperature is x = V a + (some shapes). V has r columns that vanish on the fixed nodes. The s
shapes are the fields that V cannot hold: the fixed temperatures' and the initial ones. With V
turned so that VᵀMV = I and VᵀKV = diag(λ), the modes z = VᵀM x obey

    z' + λ z = gains × drives(t),

and the time scheme steps each of them on its own, exactly as it steps the whole equation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array, Indices


@dataclass(frozen=True)
class Projection:
    """The equation for d drives, with X = [V, shapes].

    Attributes:
        mass: VᵀM X, (r, r + s).
        stiffness: VᵀK X, (r, r + s). Among the shapes, only those that are held fixed count.
        loads: Vᵀ times the load of each drive, (r, d).
        lifts: How much of each shape each drive holds fixed, (s, d).
    """

    mass: Array
    stiffness: Array
    loads: Array
    lifts: Array

    @property
    def size(self) -> int:
        """r."""
        return len(self.mass)

    def modes(self) -> "Modes":
        """The equation diagonalised, which is done only once."""
        return self._modes

    @cached_property
    def _modes(self) -> "Modes":
        size = self.size
        rates, vectors = scipy.linalg.eigh(self.stiffness[:, :size], self.mass[:, :size])
        rates = np.maximum(rates, 0.0)  # rounding may leave an insulated part's 0 below 0
        content = vectors.T @ self.mass[:, size:]
        # A fixed temperature g ℓ drives z' + λ z by (λ VᵀM − VᵀK) ℓ g.
        from_shapes = rates[:, None] * content - vectors.T @ self.stiffness[:, size:]
        gains = vectors.T @ self.loads + from_shapes @ self.lifts
        no_carriers = np.zeros((size + gains.shape[1], 0))
        return Modes(rates, vectors, content, gains, self.lifts, np.zeros_like(gains), no_carriers)


@dataclass(frozen=True)
class ModalRows:
    """g functionals of the temperature. After t = 0 they are modes × z + drives × the drives.

    Attributes:
        modes: (g, r).
        drives: (g, d): what acts at once, as a fixed temperature does.
        shapes: Their values on the shapes themselves, (g, s), for t = 0.
        at_start: What the drives add at t = 0 already, (g, d), as a film does to a flux.
    """

    modes: Array
    drives: Array
    shapes: Array
    at_start: Array

    def __iter__(self) -> Iterator[Array]:
        return iter((self.modes, self.drives, self.shapes, self.at_start))

    @staticmethod
    def stack(parts: Sequence["ModalRows"]) -> "ModalRows":
        """Those of one or more `parts`, one after the other."""
        return ModalRows(*map(np.vstack, zip(*parts, strict=True)))

    def take(self, rows: Indices | slice) -> "ModalRows":
        """Those with the indices `rows`."""
        return ModalRows(*(part[rows] for part in self))


@dataclass(frozen=True)
class Modes:
    """A `Projection` in the basis of its eigenvectors. `lags` adds modes and drives to it.

    Attributes:
        rates: λ in 1/s, (modes,); the first r ascend.
        vectors: The eigenvectors in terms of V, (r, r).
        content: The modes z of each shape, (modes, s).
        gains: (modes, d).
        lifts: As in the projection.
        at_start: What the drives add to the modes at t = 0 already, (modes, d).
        carriers: The modes that come next after the first r carry a share of those, and of the
            projection's drives, (r + its drives, any).
    """

    rates: Array
    vectors: Array
    content: Array
    gains: Array
    lifts: Array
    at_start: Array
    carriers: Array

    def rows(self, on_basis: Array, direct: Array | None = None) -> ModalRows:
        """The functionals whose values on the columns of X are `on_basis`, (g, r + s).

        `direct` is what the projection's drives add to them at once, from t = 0 on.
        """
        size, count = len(self.vectors), self.lifts.shape[1]
        modes, shapes = on_basis[:, :size] @ self.vectors, on_basis[:, size:]
        direct = np.zeros((len(modes), count)) if direct is None else direct
        drives = (shapes - modes @ self.content[:size]) @ self.lifts + direct
        if len(self.rates) == size:
            return ModalRows(modes, drives, shapes, direct)
        carried = np.hstack([modes, drives]) @ self.carriers
        modes = np.pad(
            np.hstack([modes, carried]), ((0, 0), (0, len(self.rates) - size - carried.shape[1]))
        )
        carriers = slice(size, size + carried.shape[1])
        added_at_start = direct @ self.carriers[size:] @ self.at_start[carriers, count:]
        drives = np.hstack([drives, np.zeros_like(added_at_start)])
        return ModalRows(modes, drives, shapes, np.hstack([direct, added_at_start]))

    def started(self, steady: bool) -> Array:
        """The modes (modes, d) that each drive gives at t = 0; if `steady`, in the long run."""
        return self.gains / self.rates[:, None] if steady else self.at_start

    def started_rows(self, rows: ModalRows, steady: bool) -> Array:
        """The same for `rows`, (g, d)."""
        return rows.modes @ self.started(steady) + rows.drives if steady else rows.at_start

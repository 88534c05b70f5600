"""The Galerkin projection of the heat equation, and its modes.

The temperature is x = V a + (some shapes). V has r columns that vanish on the fixed nodes. The s
shapes are the fields that V cannot hold: the fixed temperatures' and the initial ones. With V
turned so that VᵀMV = I and VᵀKV = diag(λ), the modes z = VᵀM x obey

    z' + λ z = gains × drives(t),

and the time scheme steps each of them on its own, exactly as it steps the whole equation.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array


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
        """Diagonalise the equation."""
        size = self.size
        rates, vectors = scipy.linalg.eigh(self.stiffness[:, :size], self.mass[:, :size])
        rates = np.maximum(rates, 0.0)  # rounding may leave an insulated part's 0 below 0
        content = vectors.T @ self.mass[:, size:]
        # A fixed temperature g ℓ drives z' + λ z by (λ VᵀM − VᵀK) ℓ g.
        from_shapes = rates[:, None] * content - vectors.T @ self.stiffness[:, size:]
        gains = vectors.T @ self.loads + from_shapes @ self.lifts
        return Modes(rates, vectors, content, gains, self.lifts)


@dataclass(frozen=True)
class ModalRows:
    """g functionals of the temperature. After t = 0 they are modes × z + drives × the drives.

    Attributes:
        modes: (g, r).
        drives: (g, d); not zero only for fixed temperatures, which act at once.
        shapes: Their values on the shapes themselves, (g, s), for t = 0.
    """

    modes: Array
    drives: Array
    shapes: Array


@dataclass(frozen=True)
class Modes:
    """A `Projection` in the basis of its eigenvectors.

    Attributes:
        rates: λ in 1/s, ascending, (r,).
        vectors: The eigenvectors in terms of V, (r, r).
        content: The modes z of each shape, (r, s).
        gains: (r, d).
        lifts: As in the projection.
    """

    rates: Array
    vectors: Array
    content: Array
    gains: Array
    lifts: Array

    @property
    def steady_state(self) -> Array:
        """The modes that each drive holds in the long run, (r, d). Every rate must be positive."""
        return self.gains / self.rates[:, None]

    def rows(self, on_basis: Array) -> ModalRows:
        """The functionals whose values on the columns of X are `on_basis`, (g, r + s)."""
        size = len(self.rates)
        modes, shapes = on_basis[:, :size] @ self.vectors, on_basis[:, size:]
        return ModalRows(modes, (shapes - modes @ self.content) @ self.lifts, shapes)

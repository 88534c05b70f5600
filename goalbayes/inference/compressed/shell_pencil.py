"""The pencil A = Ĝ Π Ĝᵀ, B = I + Ĝ Ĝᵀ itself, with Ĝ and Ĝᵀ applied in every product."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.operators.operator import Action, Operator
from goalbayes.linalg.parallel.comm import Comm

RESIDUAL_TOLERANCE = 1e-8
_LOOSEST_TOLERANCE = 1e-3  # a larger residual would certify nothing


def data_covariance(forward: Operator) -> Operator:
    """B = I + Ĝ Ĝᵀ, the covariance of the whitened data."""

    def apply(block: Array) -> Array:
        return block + forward(forward.T(block))

    return Operator(forward.rows, forward.rows, apply, apply)


def on_basis(basis: Operator, action: Action) -> Operator:
    """`action` on the range of U, (d, q), and the identity outside it.

    For a compression Ĝ ≈ U Wᵀ, I + Wᵀ W gives its B in this way, and the inverse gives B⁻¹.
    """

    def apply(block: Array) -> Array:
        coefficients = basis.T(block)
        return block + basis(action(coefficients) - coefficients)

    return Operator(basis.rows, basis.rows, apply, apply)


@dataclass(frozen=True)
class Refined:
    """SLEPc's answer.

    Attributes:
        eigenvalues: Descending, (r,).
        vectors: (d, r), with vᵀ B v = 1.
        iterations: Its outer iterations.
        tolerance: The residual that it was asked for.
    """

    eigenvalues: Array
    vectors: Array
    iterations: int
    tolerance: float


class ShellPencil:
    """A and B on the whitened data, which are whole on every rank.

    Args:
        forward: Ĝ, (d, m).
        projector: Π, (m, m).
    """

    def __init__(self, forward: Operator, projector: Operator) -> None:
        self._forward, self._projector = forward, projector

    def residuals(self, eigenvalues: Array, vectors: Array) -> Array:
        """‖A v − λ B v‖ / √(vᵀ B v) for each pair. As B ⪰ I, that bounds the error of λ."""
        forward = self._forward
        white = forward.T(vectors)
        residuals = forward(self._projector(white) - white * eigenvalues) - vectors * eigenvalues
        b_norms = np.sqrt(forward.rows.squares(vectors) + forward.columns.squares(white))
        return np.sqrt(forward.rows.squares(residuals)) / b_norms

    def refine(
        self, initial: Array, compressed: tuple[Operator, Operator], rounding: float, comm: Comm
    ) -> Refined:
        """The leading pairs by SLEPc, from those of a compression Ĝ ≈ U Wᵀ.

        Args:
            initial: The compression's eigenvectors, (d, r). They are the initial space.
            compressed: The compression's B, and its inverse.
            rounding: The error of a product of B with a unit vector.
            comm: The ranks over which the shell matrices are spread; None for this one alone.

        Raises:
            ConvergenceError: If SLEPc does not converge, or rounding would hide the residuals.
        """
        from goalbayes.stack import world

        world()  # says what to install, where an import would not
        from goalbayes.linalg.solvers.eigen import refine_eigenpairs

        tolerance = max(RESIDUAL_TOLERANCE, rounding)
        if tolerance > _LOOSEST_TOLERANCE:
            raise ConvergenceError(
                "The readings are too precise for the method slepc: rounding would hide its "
                "residuals. Use the method compressed."
            )
        if not initial.shape[1]:
            return Refined(np.empty(0), initial, 0, tolerance)
        left = self._forward @ self._projector @ self._forward.T
        right = data_covariance(self._forward)
        pairs = refine_eigenpairs(left, right, initial, compressed, tolerance, comm)
        return Refined(*pairs, tolerance)

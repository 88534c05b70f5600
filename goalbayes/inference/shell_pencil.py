"""The pencil A = Ĝ Π Ĝᵀ, B = I + Ĝ Ĝᵀ itself, with Ĝ and Ĝᵀ applied in every product."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.comm import Comm
from goalbayes.linalg.operators import Action, Operator

RESIDUAL_TOLERANCE = 1e-8
_LOOSEST_TOLERANCE = 1e-3  # a larger residual would certify nothing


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
        self, initial: Array, basis: Operator, solve: Action, rounding: float, comm: Comm
    ) -> Refined:
        """The leading pairs by SLEPc, from those of a compression Ĝ ≈ U Wᵀ.

        Args:
            initial: The compression's eigenvectors, (d, r). They are the initial space.
            basis: U, (d, q).
            solve: Applies (I + Wᵀ W)⁻¹. With U it makes the preconditioner, the compression's B⁻¹.
            rounding: The error of a product of B with a unit vector.
            comm: The ranks over which the shell matrices are spread; None for this one alone.

        Raises:
            ConvergenceError: If SLEPc does not converge, or rounding would hide the residuals.
        """
        from goalbayes.stack import world

        world()  # says what to install, where an import would not
        from goalbayes.linalg.eigen import refine_eigenpairs

        tolerance = max(RESIDUAL_TOLERANCE, rounding)
        if tolerance > _LOOSEST_TOLERANCE:
            raise ConvergenceError(
                "The readings are too precise for the method slepc: rounding would hide its "
                "residuals. Use the method compressed."
            )
        if not initial.shape[1]:
            return Refined(np.empty(0), initial, 0, tolerance)
        forward, layout = self._forward, self._forward.rows

        def times_b(block: Array) -> Array:
            return block + forward(forward.T(block))

        def precondition(block: Array) -> Array:
            coefficients = basis.T(block)
            return block + basis(solve(coefficients) - coefficients)

        left = forward @ self._projector @ forward.T
        right, preconditioner = (Operator(layout, layout, f, f) for f in (times_b, precondition))
        found = refine_eigenpairs(left, right, preconditioner, initial, tolerance, comm)
        return Refined(*found, tolerance)

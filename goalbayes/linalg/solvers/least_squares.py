"""Least squares for many right-hand sides at once, on vectors that may be spread over ranks."""

import logging

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.operators.operator import Operator

_log = logging.getLogger(__name__)

# Without the smallest singular value of A, only a gradient near rounding bounds the error.
_GRADIENT_TOLERANCE = 1e-12
# Exact arithmetic would end after min(A.shape) iterations. Rounding can delay that many times.
_DELAY = 50
_LEAST_ITERATIONS = 1000


def least_squares(
    operator: Operator, targets: Array, most_iterations: int | None = None
) -> tuple[Array, Array]:
    """Minimise ‖A X − targets‖ by CGLS (Hestenes and Stiefel, 1952), column by column.

    Args:
        operator: A. Its rows or its columns should have a length of about 1.
        targets: A block in the layout of the rows of A.
        most_iterations: Each applies A and Aᵀ once to the block.

    Returns:
        The shortest minimiser X, and the residual `targets` − A X.

    Raises:
        ConvergenceError: If the iterations do not suffice.
    """
    rows, columns = operator.rows, operator.columns
    if most_iterations is None:
        most_iterations = _LEAST_ITERATIONS + _DELAY * min(operator.shape)
    residual = targets.copy()
    direction = operator.T(residual)
    solution = np.zeros_like(direction)
    slope = columns.squares(direction)  # the squared norm of each gradient
    flat = _GRADIENT_TOLERANCE**2 * np.maximum(rows.squares(targets), slope)
    for iteration in range(most_iterations):
        active = slope > flat
        if not active.any():
            return solution, residual
        _log.info("Projecting onto the goal: iteration %d", iteration, extra={"progress": True})
        image = operator(direction)
        step = _ratio(slope, rows.squares(image), active)
        solution += direction * step
        residual -= image * step
        gradient = operator.T(residual)
        previous_slope, slope = slope, columns.squares(gradient)
        direction = gradient + direction * _ratio(slope, previous_slope, active)
    raise ConvergenceError(
        f"The projection onto the goal did not converge in {most_iterations} iterations, because "
        "the goal's entries are nearly dependent under the prior. Use fewer of them."
    )


def _ratio(numerator: Array, denominator: Array, active: np.ndarray) -> Array:
    """Zero for the columns that have converged, so that they stay as they are."""
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=active)

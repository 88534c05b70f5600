"""Least squares for many right-hand sides at once, on vectors that may be spread over ranks."""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.operators import Operator


def least_squares(operator: Operator, targets: Array) -> tuple[Array, Array]:
    """The shortest X that minimises ‖A X − targets‖, and the residual, by CGLS.

    The rows or columns of A should have a length of about 1. It iterates until the gradient is near
    rounding, since without A's smallest singular value no looser test bounds the error.
    """
    rows, columns = operator.rows, operator.columns
    residual = targets.copy()
    direction = operator.T(residual)
    solution, slope = np.zeros_like(direction), columns.squares(direction)
    enough = 1e-24 * np.maximum(rows.squares(targets), slope)
    limit = 1000 + 50 * min(operator.shape)
    for _ in range(limit):
        active = slope > enough
        if not active.any():
            return solution, residual
        image = operator(direction)
        length = active * slope / np.where(active, rows.squares(image), 1.0)
        solution += direction * length
        residual -= image * length
        gradient = operator.T(residual)
        previous, slope = slope, columns.squares(gradient)
        direction = gradient + direction * (active * slope / np.where(active, previous, 1.0))
    raise ConvergenceError(
        f"The projection onto the goal did not converge in {limit} iterations, because the goal's "
        "entries are nearly dependent under the prior. Use fewer of them."
    )

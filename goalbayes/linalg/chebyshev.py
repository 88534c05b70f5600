"""Functions of an operator whose spectrum lies in [0, 1], as Chebyshev series."""

from collections.abc import Callable, Iterator

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.operators import Action

MOST_NODES = 4096


def expand(
    functions: Callable[[Array], Array], tolerance: float, rounding: float, count: int = 32
) -> Array:
    """Coefficients (..., terms) of `functions`, which maps nodes θ to values (..., nodes).

    The series is cut where the norm of what follows, over all the functions, is `tolerance`, or
    the share `rounding` of the whole, to which the values themselves are known. `count` is the
    number of nodes to try first.
    """
    while count <= MOST_NODES:
        angles = np.pi * (np.arange(count) + 0.5) / count
        transform = np.cos(np.outer(angles, np.arange(count))) * (2 / count)
        transform[:, 0] /= 2
        coefficients = functions(np.cos(angles / 2) ** 2) @ transform
        flat = coefficients.reshape(-1, count)
        squares = np.einsum("ij,ij->j", flat, flat)
        tails = np.sqrt(np.cumsum(squares[::-1])[::-1])
        terms = max(1, int(np.count_nonzero(tails > max(tolerance, rounding * tails[0]))))
        # The last coefficients are polluted by aliasing, so they cannot vouch for the cut.
        if terms <= 0.8 * count:
            return coefficients[..., :terms]
        count *= 2
    raise ConvergenceError(
        "The times span too many scales for a series in the heat operator: use a longer time.step."
    )


def polynomials(operator: Action, start: Array, terms: int) -> Iterator[Array]:
    """T_j(2Θ − I) start for j < terms. `operator` is Θ and must return a new array."""
    previous = current = start
    for degree in range(terms):
        if degree:
            following = operator(current)
            # In cache-sized pieces, so that the four operations make one pass over the memory.
            height = 2**15 // start.shape[1] + 1
            for row in range(0, len(start), height):
                rows = slice(row, row + height)
                piece = following[rows]
                piece *= 2
                piece -= current[rows]
                if degree > 1:
                    piece *= 2
                    piece -= previous[rows]
            previous, current = current, following
        yield current

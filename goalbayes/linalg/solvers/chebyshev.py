"""Functions of an operator Θ whose spectrum lies in [0, 1], as Chebyshev series."""

from collections.abc import Callable, Iterator

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.linalg.operators.operator import Action

FEWEST_NODES, MOST_NODES = 32, 4096
_TRUSTED = 0.8  # of the coefficients: aliasing pollutes the last, so they cannot vouch for a cut
_CACHED_ENTRIES = 2**14


def expand(
    functions: Callable[[Array], Array],
    tolerance: float,
    rounding: float,
    count: int = FEWEST_NODES,
) -> Array:
    """Interpolate functions on [0, 1] at Chebyshev nodes, and cut their series.

    Args:
        functions: Maps nodes θ, (nodes,), to values, (..., nodes).
        tolerance: The norm of the coefficients that may be cut, over all the functions.
        rounding: The share of their whole norm to which the values are known. No more is kept.
        count: The number of nodes to try first.

    Returns:
        The coefficients of T_j(2θ − 1), as (..., terms).

    Raises:
        ConvergenceError: If MOST_NODES are too few.
    """
    while count <= MOST_NODES:
        angles = np.pi * (np.arange(count) + 0.5) / count
        transform = np.cos(np.outer(angles, np.arange(count))) * (2 / count)
        transform[:, 0] /= 2
        nodes = np.cos(angles / 2) ** 2  # (1 + cos) / 2, without its cancellation near 0
        coefficients = functions(nodes) @ transform
        flat = coefficients.reshape(-1, count)
        squares = np.einsum("ij,ij->j", flat, flat)
        tails = np.sqrt(np.cumsum(squares[::-1])[::-1])
        terms = max(1, int(np.count_nonzero(tails > max(tolerance, rounding * tails[0]))))
        if terms <= _TRUSTED * count:
            return coefficients[..., :terms]
        count *= 2
    raise ConvergenceError(
        "The functions span too many scales for a Chebyshev series: use longer steps."
    )


def polynomials(
    operator: Action, start: Array, terms: int, single_from: int | None = None
) -> Iterator[np.ndarray]:
    """The blocks T_j(2Θ − I) start for j < terms, by the three-term recurrence.

    Args:
        operator: Applies Θ to a block, and returns a new array.
        start: A block of vectors.
        terms: How many blocks to give. The caller must not change them.
        single_from: The first term to compute in single precision, if any. See `rounding_errors`.
    """
    previous: np.ndarray = start
    current: np.ndarray = start
    height = _CACHED_ENTRIES // max(start.shape[1], 1) + 1
    del start  # so that a large block is freed when the recurrence has passed it
    for degree in range(terms):
        if degree == single_from:
            previous, current = previous.astype(np.float32), current.astype(np.float32)
        if degree:
            following = operator(current)
            # In cache-sized pieces, so that the four operations make one pass over the memory.
            for row in range(0, len(current), height):
                rows = slice(row, row + height)
                piece = following[rows]
                piece *= 2
                piece -= current[rows]
                if degree > 1:
                    piece *= 2
                    piece -= previous[rows]
            previous, current = current, following
        yield current


def rounding_errors(coefficients: Array) -> Array:
    """For each j, how much a series errs if Θ has a relative error of 1 in terms j and later.

    An error made in one term has grown by at most 2m after m more, so those of m terms add up to
    about m². The result is relative to the block that the series is applied to.

    Args:
        coefficients: (functions, terms).
    """
    sizes = np.linalg.norm(coefficients, axis=0)
    growth = np.arange(1, len(sizes) + 1) ** 2
    return np.array([sizes[j:] @ growth[: len(sizes) - j] for j in range(len(sizes))])

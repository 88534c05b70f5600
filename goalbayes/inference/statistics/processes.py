"""A stationary autoregressive process of unit variance on steps 0, 1, ..., linear between them."""

import math

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.layout import Layout


def process_root(persistence: float, count: int) -> Operator:
    """The Cholesky factor of the covariance persistence^|m − n| of `count` consecutive values.

    It takes white noise w to u[0] = w[0] and u[n] = persistence u[n−1] + √(1 − persistence²) w[n].
    """
    scales = np.append(1.0, np.full(count - 1, math.sqrt(1 - persistence**2)))[:, None]
    recursion = np.array([np.ones(count), np.full(count, -persistence)])  # a bidiagonal matrix

    def accumulate(block: Array) -> Array:
        return scipy.linalg.solve_banded((1, 0), recursion, block, check_finite=False)

    layout = Layout.whole(count)
    return Operator(
        layout,
        layout,
        lambda white: accumulate(scales * white),
        lambda weights: scales * accumulate(weights[::-1])[::-1],
    )


def step_weights(positions: Array, count: int) -> csr_array:
    """From values at `count` steps to their linear interpolation at `positions`, given in steps."""
    before, after = np.floor(positions), np.ceil(positions)
    share, rows = positions - before, np.arange(len(positions))
    columns = np.concatenate([before, after]).astype(np.int64)
    entries = np.concatenate([1 - share, share]), (np.tile(rows, 2), columns)
    return csr_array(entries, shape=(len(positions), count))

"""What the online stage needs to sample the posterior without the prior's solver."""

import logging
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.estimator import symmetric_root
from goalbayes.inference.update import Update
from goalbayes.linalg.comm import rank_of
from goalbayes.linalg.compression import Memo
from goalbayes.linalg.layout import chunks
from goalbayes.linalg.row_space import ExplicitRowSpace

_log = logging.getLogger(__name__)

_LARGEST_ROOT = 500  # goal entries; a root takes two solves for each


def stored_spread(
    update: Update, count: int | None, seed: int, memo: Memo
) -> tuple[np.ndarray, bool]:
    """A root of the exact posterior covariance where that is small, else draws from it.

    Returns it with whether it is a root. Draws are kept on rank 0 alone, and serve twice each.
    """
    root, space = update.root(update.full_rank), update.reduction.row_space
    size, white = root.shape
    if isinstance(space, ExplicitRowSpace):
        left, values, _ = np.linalg.svd(root(space.basis), full_matrices=False)
        thin = left * values
        return (thin @ left.T if size <= _LARGEST_ROOT else thin), True
    if size <= _LARGEST_ROOT:
        return symmetric_root((root @ root.T)(np.eye(size))), True

    keeps = rank_of(update.reduction.comm) == 0

    def draw(part: slice) -> Array:
        blocks = update.deviations(update.full_rank, part.stop - part.start, seed, 10, part.start)
        return np.hstack([block[: size * keeps].astype(np.float32) for block in blocks])

    count = (count + 1) // 2 if count else int(np.clip(2e7 // white, 500, 4000))
    draws = np.empty((size * keeps, count), dtype=np.float32, order="F")
    for part in chunks(count, 4 * root.columns.block_width):
        _log.info("Sampling the posterior: %d of %d draws", part.start, count)
        draws[:, part] = memo(f"draws-{part.start}-{part.stop}", partial(draw, part))
    return draws, False

"""What the online stage needs to sample the posterior without the prior's solver."""

import logging
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.estimator import symmetric_root
from goalbayes.inference.update import Update
from goalbayes.linalg.comm import rank_of
from goalbayes.linalg.compression import Memo
from goalbayes.linalg.layout import LARGE_BLOCK_ENTRIES, Layout, chunks
from goalbayes.linalg.row_space import ExplicitRowSpace
from goalbayes.linalg.sampled_rows import PartialRowSpace

_log = logging.getLogger(__name__)

_LARGEST_ROOT = 500  # goal entries; a root takes two solves for each
# Unless the user sets it, the number of draws falls with the size of the mesh, between two limits.
_NODES_TIMES_DRAWS = 20_000_000
_FEWEST_DRAWS, _MOST_DRAWS = 500, 4000
_DRAW_STREAM = 10
_BLOCKS_PER_CHECKPOINT = 4


def stored_spread(
    update: Update, count: int | None, seed: int, memo: Memo
) -> tuple[np.ndarray, bool]:
    """A root of the exact posterior covariance where that is small, else draws from it.

    Args:
        update: For a complete record.
        count: The samples that will be wanted, or None. Each draw serves twice, with either sign.
        seed: Of the draws.
        memo: Saves and recalls batches of draws.

    Returns:
        An array of (goal entries, columns), and whether it is a root. Draws are in single
        precision, and only rank 0 gets their rows.
    """
    root, space = update.root(update.full_rank), update.reduction.row_space
    size, nodes = root.shape
    kept_rows = size if rank_of(update.reduction.comm) == 0 else 0
    automatic = min(max(_NODES_TIMES_DRAWS // nodes, _FEWEST_DRAWS), _MOST_DRAWS)
    count = (count + 1) // 2 if count else automatic

    if isinstance(space, PartialRowSpace):
        white = Layout.whole(space.dimension).normal(count, seed, _DRAW_STREAM)
        return np.asfortranarray(_thin_root(update, space)[:kept_rows] @ white, np.float32), False
    if isinstance(space, ExplicitRowSpace):
        left, values, _ = np.linalg.svd(_thin_root(update, space), full_matrices=False)
        principal = left * values
        return (principal @ left.T if size <= _LARGEST_ROOT else principal), True
    if size <= _LARGEST_ROOT:
        return symmetric_root((root @ root.T)(np.eye(size))), True

    draws = np.empty((kept_rows, count), dtype=np.float32, order="F")
    width = min(root.rows.block_width, root.columns.block_width)
    if width * nodes > LARGE_BLOCK_ENTRIES:
        width //= 2

    def draw(part: slice) -> np.ndarray:
        batch = draws[:, part]
        for index, columns in enumerate(chunks(batch.shape[1], width)):
            stream = seed, _DRAW_STREAM, part.start, index
            batch[:, columns] = root(root.columns.normal(columns.stop - columns.start, *stream))[
                :kept_rows
            ]
        return batch

    for part in chunks(count, _BLOCKS_PER_CHECKPOINT * root.columns.block_width):
        _log.info("Sampling the posterior: %d of %d draws", part.start, count)
        draws[:, part] = memo(f"draws-{part.start}-{part.stop}", partial(draw, part))
    return draws, False


def _thin_root(update: Update, space: ExplicitRowSpace) -> Array:
    """The posterior's root times the basis Y of the row space, (p, dimension).

    With O S = Z Yᵀ that is Z − K diag(1 / (1 + √(1 − λ))) Gᵀ, for G = Yᵀ W × the eigenvectors.
    """
    reduction = update.reduction
    on_basis = reduction.compression.layout.inner(space.basis, reduction.projected)
    directions = on_basis @ (reduction.span.T @ update.weights)
    remaining = 1 / (1 + update.spectrum.odds)  # 1 − λ
    return space.image - (update.factor / (1 + np.sqrt(remaining))) @ directions.T

"""What the online stage needs to sample the posterior without the prior's solver."""

import logging
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.compressed.estimator import symmetric_root
from goalbayes.inference.compressed.pencil import conventional_signs
from goalbayes.inference.library.update import Update
from goalbayes.linalg.lowrank.compression import Memo
from goalbayes.linalg.lowrank.row_space.explicit import ExplicitRowSpace
from goalbayes.linalg.lowrank.row_space.sampled import PartialRowSpace
from goalbayes.linalg.operators.operator import Operator, gathered
from goalbayes.linalg.parallel.comm import Comm, size_of
from goalbayes.linalg.parallel.layout import LARGE_BLOCK_ENTRIES, Layout, chunks
from goalbayes.linalg.parallel.selection import redistribution
from goalbayes.streams import CompressedStream

_log = logging.getLogger(__name__)

_LARGEST_ROOT = 500  # goal entries; a root takes two solves for each
# Unless the user sets it, the number of draws falls with the size of the mesh, between two limits.
_NODES_TIMES_DRAWS = 20_000_000
_FEWEST_DRAWS, _MOST_DRAWS = 500, 4000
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
        This rank's rows of an array of (goal entries, columns), and whether it is a root. Draws
        are in single precision.
    """
    root, space = update.root(update.full_rank), update.reduction.row_space
    rows, nodes = root.rows, root.columns.size
    automatic = min(max(_NODES_TIMES_DRAWS // nodes, _FEWEST_DRAWS), _MOST_DRAWS)
    count = (count + 1) // 2 if count else automatic

    if isinstance(space, PartialRowSpace):
        white = Layout.whole(space.dimension).normal(count, seed, CompressedStream.STORED_DRAWS)
        return np.asfortranarray(_thin_root(update, space) @ white, np.float32), False
    if isinstance(space, ExplicitRowSpace):
        return _unique_root(_thin_root(update, space), rows), True
    if rows.size <= _LARGEST_ROOT:
        whole = gathered(root)
        return symmetric_root((whole @ whole.T)(np.eye(rows.size)))[rows.rows], True
    return _draws(root, count, seed, memo), False


def _unique_root(root: Array, rows: Layout) -> Array:
    """A root of root rootᵀ that does not depend on a basis, so that seeded samples do not."""
    if rows.size <= _LARGEST_ROOT:
        left, values, _ = np.linalg.svd(rows.gather(root), full_matrices=False)
        return (left[rows.rows] * values) @ left.T
    principal = root @ np.linalg.eigh(rows.inner(root, root))[1]
    return principal * conventional_signs(principal, rows)


def _draws(root: Operator, count: int, seed: int, memo: Memo) -> np.ndarray:
    """`root` times `count` vectors of white noise."""
    rows, nodes = root.rows, root.columns
    draws = np.empty((rows.local, count), dtype=np.float32, order="F")
    width = min(rows.block_width, nodes.block_width)
    if width * nodes.size > LARGE_BLOCK_ENTRIES:
        width //= 2

    def draw(part: slice) -> np.ndarray:
        batch = draws[:, part]
        for index, columns in enumerate(chunks(batch.shape[1], width)):
            stream = seed, CompressedStream.STORED_DRAWS, part.start, index
            batch[:, columns] = root(nodes.normal(columns.stop - columns.start, *stream))
        return batch

    for part in chunks(count, _BLOCKS_PER_CHECKPOINT * nodes.block_width):
        _log.info("Sampling the posterior: %d of %d draws", part.start, count)
        batch = memo(f"draws-{part.start}-{part.stop}", partial(draw, part))
        draws[:, part] = _in_layout(batch, rows, nodes.comm)
    return draws


def _in_layout(batch: np.ndarray, rows: Layout, comm: Comm) -> np.ndarray:
    """This rank's `rows` of a batch, of which an older checkpoint gives all to rank 0."""
    stored = Layout.split(comm, len(batch))
    if size_of(comm) == 1 or any(stored.counts[1:]):
        return batch
    if rows.comm is None:
        return stored.gather(batch)
    return redistribution(stored, np.arange(len(batch)), rows)(batch)


def _thin_root(update: Update, space: ExplicitRowSpace) -> Array:
    """The posterior's root times the basis Y of the row space, (p, dimension).

    With O S = Z Yᵀ that is Z − K diag(1 / (1 + √(1 − λ))) Gᵀ, for G = Yᵀ W × the eigenvectors.
    """
    reduction = update.reduction
    on_basis = reduction.compression.layout.inner(space.basis, reduction.projected)
    directions = on_basis @ (reduction.span.T @ update.weights)
    remaining = 1 / (1 + update.spectrum.odds)  # 1 − λ
    return space.image - (update.factor / (1 + np.sqrt(remaining))) @ directions.T

"""A matrix with a low numerical rank, as Ĝ ≈ U Wᵀ, and how to find it from its actions alone."""

import logging
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.linalg.bases import new_directions, outside
from goalbayes.linalg.channels import ChannelMatrix
from goalbayes.linalg.layout import BLOCK, Layout, chunks
from goalbayes.linalg.operators import Operator, unit_vectors

_log = logging.getLogger(__name__)

SWEEP_BLOCK = 16
_FEW_ROWS = 256

# Runs one named step of a long computation, or recalls its result from a checkpoint.
type Memo = Callable[[str, Callable[[], Array]], Array]


def step_name(kind: str, part: slice, basis: Array) -> str:
    """Columns of W = Ĝᵀ U depend on U alone, however it was found, so their name includes it."""
    return f"{kind}-{part.start}-{part.stop}-{zlib.crc32(basis.tobytes()):08x}"


def no_memo(_name: str, compute: Callable[[], Array]) -> Array:
    return compute()


@dataclass(frozen=True)
class Compression:
    """`basis` U has orthonormal columns, whole on every rank. `directions` is W = Ĝᵀ U."""

    basis: ChannelMatrix
    directions: Array
    layout: Layout


def compress_by_sweeps(
    operator: Operator, tolerance: float, probes: Callable[[Array], Array] | None = None
) -> Compression:
    """Grow U until ‖(I − U Uᵀ) Ĝ Ω‖ ≤ tolerance, at about two sweeps for each of its columns.

    `probes` maps the W found so far to Ω. By default Ω is random.
    """
    data, layout = operator.rows, operator.columns
    if data.size <= _FEW_ROWS:
        basis = np.eye(data.size)
        return Compression(ChannelMatrix(basis[None]), operator.T(basis), layout)

    basis, directions = np.empty((data.size, 0)), np.empty((layout.local, 0))
    while basis.shape[1] < min(operator.shape):
        rank = basis.shape[1]
        samples = operator(probes(directions) if probes else random_probes(layout, rank))
        if not rank:
            tolerance = _attainable(tolerance, data.norm(samples))
        remainder = outside(basis, samples, data)
        _log.info(
            "Sweeps: rank %d, error %.1e (target %.1e)", rank, data.norm(remainder), tolerance
        )
        if data.norm(remainder) <= tolerance:
            break
        found = new_directions(basis, remainder, data, 0.1 * tolerance)
        if not found.shape[1]:
            break
        basis = np.hstack([basis, found])
        directions = np.hstack([directions, operator.T(found)])
    if not basis.shape[1]:  # the data say nothing, which one zero direction expresses
        basis, directions = np.eye(data.size, 1), np.zeros((layout.local, 1))
    return Compression(ChannelMatrix(basis[None]), directions, layout)


def compress_by_channel(
    operator: Operator, channels: int, tolerance: float, memo: Memo = no_memo
) -> Compression:
    """The same test, for rows that are `channels` interleaved series, each with its own basis.

    Every forward sweep samples all the series, so a few dozen find U. That leaves one adjoint sweep
    for each column, and lets single readings be left out later.
    """
    layout = operator.columns
    blocks = memo("bases", partial(_channel_bases, operator, channels, tolerance, memo))
    basis = ChannelMatrix(blocks, channels)
    count = basis.shape[1]
    directions = np.empty((layout.local, count))
    for part in chunks(count, 2 * BLOCK):
        _log.info("Adjoint sweeps: %d of %d", part.start, count, extra={"progress": True})
        sweep = partial(operator.T, basis @ unit_vectors(count, np.arange(count)[part]))
        directions[:, part] = memo(step_name("columns", part, blocks), sweep)
    return Compression(basis, directions, layout)


def _channel_bases(operator: Operator, channels: int, tolerance: float, memo: Memo) -> Array:
    layout = operator.columns

    def sample(known: int) -> Array:
        block = memo(f"forward-{known}", lambda: operator(random_probes(layout, known)))
        return block.reshape(-1, channels, SWEEP_BLOCK).transpose(1, 0, 2)

    samples = sample(0)
    tolerance = _attainable(tolerance, float(np.linalg.norm(samples)))
    while True:
        # Fresh samples judge the basis, which the earlier ones made.
        left, tests = np.linalg.svd(samples, full_matrices=False)[0], sample(samples.shape[2])
        shares = left.transpose(0, 2, 1) @ tests
        error = float(np.linalg.norm(tests - left @ shares))
        _log.info("Sweeps: %d samples, error %.1e (target %.1e)", left.shape[2], error, tolerance)
        if error <= tolerance / 2 or left.shape[2] == left.shape[1]:
            break
        samples = np.concatenate([samples, tests], axis=2)
    missed = error**2 + np.cumsum(np.square(shares).sum(axis=(0, 2))[::-1])
    width = max(1, np.count_nonzero(missed > tolerance**2))
    return np.ascontiguousarray(left[:, :, :width])


def random_probes(layout: Layout, seed: int) -> Array:
    """Ω with E[Ω Ωᵀ] = I, so that ‖A Ω‖ estimates the Frobenius norm of A."""
    return layout.normal(SWEEP_BLOCK, 7, seed) / np.sqrt(SWEEP_BLOCK)


def _attainable(tolerance: float, size: float) -> float:
    """Relative where the data are weak, and above rounding where they are strong."""
    return max(tolerance * min(1.0, size), 1e-13 * size)

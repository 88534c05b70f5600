"""A matrix with a low numerical rank, as Ĝ ≈ U Wᵀ, and how to find it from its actions alone."""

import logging
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.linalg.operators.channels import ChannelMatrix
from goalbayes.linalg.operators.operator import Operator, unit_vectors
from goalbayes.linalg.parallel.layout import BLOCK, Layout, chunks
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

SWEEP_BLOCK = 16  # random probes at a time: they estimate a norm to a factor of 2, at the worst
_ROUNDING = 1e-13  # of the samples' norm: what a sweep's own rounding leaves outside any basis

# Runs one named step of a long computation, or recalls its result from a checkpoint.
type Memo = Callable[[str, Callable[[], Array]], Array]


def step_name(kind: str, part: slice, basis: Array) -> str:
    """Columns of W = Ĝᵀ U depend on U alone, however it was found, so their name includes it."""
    return f"{kind}-{part.start}-{part.stop}-{zlib.crc32(basis.tobytes()):08x}"


def no_memo(_name: str, compute: Callable[[], Array]) -> Array:
    """The `Memo` that recalls nothing."""
    return compute()


@dataclass(frozen=True)
class Compression:
    """Ĝ ≈ U Wᵀ.

    Attributes:
        basis: U, (d, q), with orthonormal columns, whole on every rank.
        directions: This rank's rows of W = Ĝᵀ U, (m, q).
        layout: How those rows are spread.
    """

    basis: ChannelMatrix
    directions: Array
    layout: Layout


def compress_by_channel(
    operator: Operator, channels: int, tolerance: float, memo: Memo = no_memo
) -> Compression:
    """Compress an operator whose rows are interleaved series, each with a basis of its own.

    This is a randomised range finder. Every forward sweep samples all the series, so a few dozen
    find U. That leaves one adjoint sweep for each column, and lets single rows be left out later.

    Args:
        operator: Ĝ, with the series running fastest in its rows.
        channels: The number of series.
        tolerance: For ‖(I − U Uᵀ) Ĝ‖ in the Frobenius norm; relative if ‖Ĝ‖ is below 1.
        memo: Saves and recalls the steps.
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
    """The leading left singular vectors of each series' samples, (channels, length, width)."""
    layout = operator.columns

    def sample(known: int) -> Array:
        # With E[Ω Ωᵀ] = I, ‖A Ω‖ estimates the Frobenius norm of A.
        white = layout.normal(SWEEP_BLOCK, FixedStream.CHANNEL_PROBES, known)
        block = memo(f"forward-{known}", partial(operator, white / np.sqrt(SWEEP_BLOCK)))
        return block.reshape(-1, channels, SWEEP_BLOCK).transpose(1, 0, 2)

    samples = sample(0)
    tolerance = _attainable(tolerance, float(np.linalg.norm(samples)))
    while True:
        # Fresh samples judge the basis, which the earlier ones made.
        left = np.linalg.svd(samples, full_matrices=False)[0]
        tests = sample(samples.shape[2])
        shares = left.transpose(0, 2, 1) @ tests
        error = float(np.linalg.norm(tests - left @ shares))
        _log.info("Sweeps: %d samples, error %.1e (target %.1e)", left.shape[2], error, tolerance)
        if error <= tolerance / 2 or left.shape[2] == left.shape[1]:
            break
        samples = np.concatenate([samples, tests], axis=2)
    # The squared error if the last vector is dropped, if the last two are, and so on.
    squared_shares = np.square(shares).sum(axis=(0, 2))
    missed = error**2 + np.cumsum(squared_shares[::-1])
    width = max(1, np.count_nonzero(missed > tolerance**2))
    return np.ascontiguousarray(left[:, :, :width])


def _attainable(tolerance: float, size: float) -> float:
    """Relative where the data are weak, and above rounding where they are strong."""
    return max(tolerance * min(1.0, size), _ROUNDING * size)

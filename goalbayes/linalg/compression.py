"""A matrix with a low numerical rank, as Ĝ ≈ U Wᵀ, and how to find it from its actions alone."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from goalbayes.linalg.bases import new_directions, outside, singular_basis
from goalbayes.linalg.channels import ChannelMatrix
from goalbayes.linalg.comm import Array
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Operator

_log = logging.getLogger(__name__)

SWEEP_BLOCK = 16
_FEW_ROWS = 256

# Runs one named step of a long computation, or recalls its result from a checkpoint.
type Memo = Callable[[str, Callable[[], Array]], Array]


def no_memo(_name: str, compute: Callable[[], Array]) -> Array:
    return compute()


@dataclass(frozen=True)
class Compression:
    """`basis` U has orthonormal columns, whole on every rank. `directions` is W = Ĝᵀ U."""

    basis: ChannelMatrix
    directions: Array
    layout: Layout

    def by_channel(self, channels: int, tolerance: float) -> "Compression":
        """The same matrix with a basis for each sensor, so that readings can be left out."""
        (dense,) = self.basis.blocks
        pieces = dense.reshape(-1, channels, dense.shape[1]).transpose(1, 0, 2)
        _, lengths, rotation = singular_basis(self.directions, self.layout, -1.0)
        left, values, _ = np.linalg.svd(pieces @ (rotation.T * lengths), full_matrices=False)
        width = max(1, int((values > tolerance * min(1.0, values.max())).sum(axis=1).max()))
        basis = ChannelMatrix(np.ascontiguousarray(left[:, :, :width]), channels)
        return Compression(basis, self.directions @ (basis.T @ dense).T, self.layout)


def compress_by_sweeps(
    operator: Operator,
    tolerance: float,
    probes: Callable[[Array], Array] | None = None,
    memo: Memo = no_memo,
) -> Compression:
    """Grow U until ‖(I − U Uᵀ) Ĝ Ω‖ ≤ tolerance, at about two sweeps for each of its columns.

    `probes` maps the W found so far to Ω. By default Ω is random with E[Ω Ωᵀ] = I, so that the
    test estimates the Frobenius norm of all that U misses.
    """
    data, layout = operator.rows, operator.columns
    if data.size <= _FEW_ROWS:
        basis = np.eye(data.size)
        return Compression(
            ChannelMatrix(basis[None]), memo("rows", lambda: operator.T(basis)), layout
        )

    def random(found: Array) -> Array:
        return layout.normal(SWEEP_BLOCK, 7, found.shape[1]) / np.sqrt(SWEEP_BLOCK)

    def sweep(found: Array) -> Array:
        return operator((probes or random)(found))

    basis, directions = np.empty((data.size, 0)), np.empty((layout.local, 0))
    while basis.shape[1] < min(operator.shape):
        rank = basis.shape[1]
        samples = memo(f"forward-{rank}", partial(sweep, directions))
        if not rank:
            size = data.norm(samples)
            tolerance = max(tolerance * min(1.0, size), 1e-13 * size)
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
        directions = np.hstack([directions, memo(f"adjoint-{rank}", partial(operator.T, found))])
    if not basis.shape[1]:  # the data say nothing, which one zero direction expresses
        basis, directions = np.eye(data.size, 1), np.zeros((layout.local, 1))
    return Compression(ChannelMatrix(basis[None]), directions, layout)

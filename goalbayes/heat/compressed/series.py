"""The compressed route: Ĝ ≈ U Wᵀ from one short series for each sensor.

Sensor s reads b_sᵀ f_t(Θ) x₀ at time t, in units of its noise, where f_t = Σ_j c[t, j] T_j(2Θ − I).
All sensors share the orthonormal functions of time u_k, so U is one small matrix, repeated. The
column of W for function k and sensor s is then

    Sᵀ Σ_j w[k, j] T_j(2Θᵀ − I) b_s,    with w = uᵀ c.

Both the terms and the functions fall off quickly. On a large mesh the later ones of either are
computed and stored in single precision, and the result is checked against the pilot run.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.compressed.expansion import Expansion
from goalbayes.heat.compressed.time_basis import Tolerances, find_time_basis
from goalbayes.linalg.lowrank.compression import Compression, Memo, step_name
from goalbayes.linalg.lowrank.mixed_block import MixedBlock, Piece
from goalbayes.linalg.operators.channels import ChannelMatrix
from goalbayes.linalg.operators.markov import MarkovRoot
from goalbayes.linalg.operators.operator import Operator, unit_vectors
from goalbayes.linalg.parallel.comm import total
from goalbayes.linalg.parallel.layout import LARGE_BLOCK_ENTRIES, Layout, chunks
from goalbayes.linalg.solvers.chebyshev import rounding_errors
from goalbayes.linalg.solvers.solver import SINGLE_ERROR
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

_PILOT_DRAWS = 7  # with one load they fill the eight lanes of a solve
_PILOT_MARGIN = 0.3  # the pilot's series is this much more accurate than the one that it judges
# Of the tolerance, for two errors that add in squares. That of the terms is the less certain.
_SHARE_OF_TERMS, _SHARE_OF_FUNCTIONS = 0.5, 0.7
_ONE_ROUNDING = 0.1  # as a share of the error of a whole solve

_HELD_ENTRIES = 2**24  # of the terms that wait for the next pass over W
_CACHED_ENTRIES = 2**13  # of each term, in one piece of such a pass


def compress(
    expansion: Expansion,
    sensors: Operator,
    noise: Array,
    prior_sqrt: MarkovRoot,
    tolerances: Tolerances,
    memo: Memo,
    *,
    may_round: bool = False,
) -> tuple[Compression, Array]:
    """Compress the whitened forward map.

    A pilot run on a few draws from the prior measures how many terms and functions are needed.

    Args:
        expansion: The heat model, for the times of the readings.
        sensors: From a field to what the sensors read of it.
        noise: (sensors,), their standard deviations.
        prior_sqrt: S, the root of the initial state's covariance.
        tolerances: What may be cut.
        memo: Saves and recalls the basis, and each batch of sensors.
        may_round: Use single precision where that is enough. W is then a `MixedBlock`.

    Returns:
        The compression, and the readings (times, sensors) that the forcing alone gives.
    """
    layout, count = expansion.system.layout, len(noise)
    white = prior_sqrt.columns.normal(_PILOT_DRAWS, FixedStream.SERIES_PILOT)
    draws = prior_sqrt(white)
    at_start = float(np.linalg.norm(sensors(draws) / noise[:, None]))
    in_kelvin = _PILOT_MARGIN * min(1.0, at_start) * tolerances.series * noise.min()
    pilot = expansion.evolve(draws, sensors, in_kelvin)
    del draws
    found = find_time_basis(pilot, noise, tolerances)

    basis = memo("basis", lambda: found.functions)  # a checkpoint's columns of W belong to its own
    weights = basis.T @ pilot.coefficients[:, : found.terms]
    _log.info("Compressing: %d solves and %d functions of time per sensor", *weights.T.shape)
    series = _Series(expansion, sensors, noise, prior_sqrt, weights, basis)

    directions = None
    if may_round:
        allowed = tolerances.series * min(1.0, found.signal)
        expected = np.tensordot(weights, pilot.moments[: found.terms], 1) / noise[:, None]
        rounded = series.rounded(allowed, at_start / np.sqrt(_PILOT_DRAWS))
        try:
            # It serves wherever W is read, so the rest of the code need not know.
            directions = cast(Array, rounded.mixed(_PilotCheck(white, expected, allowed), memo))
        except _TooRough:
            _log.info("Single precision is not enough here, so that work is done again")
    if directions is None:
        directions = series.in_double(memo)
    return Compression(ChannelMatrix(basis[None], count), directions, layout), pilot.forced


class _TooRough(Exception):
    """Rounding has changed W by more than its tolerance."""


@dataclass(frozen=True)
class _PilotCheck:
    """Wᵀ white is known from the pilot run, which was in double precision throughout.

    Attributes:
        white: (nodes, draws), the white noise of the pilot's draws.
        expected: (K, sensors, draws), Wᵀ white.
        allowed: The Frobenius norm by which all of W may err.
    """

    white: Array
    expected: Array
    allowed: float

    def require(self, columns: Sequence[np.ndarray], batch: slice, layout: Layout) -> None:
        """Raise `_TooRough` unless the K blocks `columns` are right for the sensors `batch`."""
        _, sensors, draws = self.expected.shape
        found = np.zeros(self.expected[:, batch].shape)
        for rows in chunks(layout.local, _CACHED_ENTRIES // draws):
            for function, block in enumerate(columns):
                found[function] += block[rows].T @ self.white[rows]
        error = np.linalg.norm(total(layout.comm, found) - self.expected[:, batch]) / np.sqrt(draws)
        _log.debug("Rounding has changed these columns of W by %.1e", error)
        if not error <= self.allowed * np.sqrt((batch.stop - batch.start) / sensors):
            raise _TooRough


@dataclass(frozen=True)
class _Series:
    """Computes W, one batch of sensors at a time.

    Attributes:
        weights: w, (K, terms).
        basis: The functions of time, (times, K).
        double_terms: How many terms are computed in double precision; None for all.
        double_functions: The same for the functions, in `mixed`.
    """

    expansion: Expansion
    sensors: Operator
    noise: Array
    prior_sqrt: MarkovRoot
    weights: Array
    basis: Array
    double_terms: int | None = None
    double_functions: int = 1

    def rounded(self, allowed: float, size_at_start: float) -> "_Series":
        """The same, with as much in single precision as an error of `allowed` in W permits.

        Rounding errors follow `size_at_start`, the Frobenius norm of Sᵀ b over all the sensors.
        """
        of_terms = SINGLE_ERROR * size_at_start * rounding_errors(self.weights)
        squares = np.square(self.weights).sum(axis=1)
        # The block of function k also stores term k for a while, which rounds that term once.
        stored = np.square(self.weights[:, : len(squares)]).sum(axis=0)
        squares[: len(stored)] += _ONE_ROUNDING**2 * stored
        of_functions = SINGLE_ERROR * size_at_start * np.sqrt(np.cumsum(squares[::-1])[::-1])
        terms = int(np.count_nonzero(of_terms > _SHARE_OF_TERMS * allowed))
        functions = int(np.count_nonzero(of_functions > _SHARE_OF_FUNCTIONS * allowed))
        return replace(self, double_terms=max(terms, 1), double_functions=max(functions, 1))

    def in_double(self, memo: Memo) -> Array:
        """W as one array, (nodes, K × sensors)."""
        nodes, count = self.expansion.system.layout.local, len(self.noise)
        directions = np.empty((nodes, len(self.weights), count))

        def fill(batch: slice) -> Array:
            for part in self._parts(batch):
                self._fill(list(directions[:, :, part].swapaxes(0, 1)), part)
            return directions[:, :, batch]

        for batch in self._batches():
            filled = memo(step_name("sensors", batch, self.basis), partial(fill, batch))
            if filled.base is not directions:  # it was recalled from a checkpoint
                directions[:, :, batch] = filled
        return directions.reshape(nodes, len(self.weights) * count)

    def mixed(self, check: _PilotCheck, memo: Memo) -> MixedBlock:
        """W with its later functions in single precision, or `_TooRough`."""
        pieces: list[Piece] = []

        def place(blocks: Sequence[np.ndarray], sensors: slice) -> None:
            for function, block in enumerate(blocks):
                first = function * len(self.noise)
                pieces.append((slice(first + sensors.start, first + sensors.stop), block))

        for batch in self._batches():
            saved_in_double = _recalled(memo, step_name("sensors", batch, self.basis))
            if saved_in_double is not None:
                place(list(saved_in_double.swapaxes(0, 1)), batch)
            else:
                for part in self._parts(batch):
                    place(self._mixed_part(part, check, memo), part)
        return MixedBlock(pieces)

    def _mixed_part(self, part: slice, check: _PilotCheck, memo: Memo) -> list[np.ndarray]:
        """The K blocks (nodes, sensors) of W. Each precision is a step of its own for `memo`."""
        shape = self.expansion.system.layout.local, part.stop - part.start

        @cache
        def compute() -> tuple[np.ndarray, np.ndarray]:
            leading = np.empty((self.double_functions, *shape))
            later = np.empty((len(self.weights) - len(leading), *shape), np.float32)
            self._fill([*leading, *later], part)
            check.require([*leading, *later], part, self.expansion.system.layout)
            return leading, later

        name = f"{step_name('sensors', part, self.basis)}-{self.double_functions}"
        leading = memo(f"{name}-double", lambda: compute()[0])
        later = memo(f"{name}-single", lambda: compute()[1])
        return [*leading, *later]

    def _batches(self) -> Iterator[slice]:
        """As many sensors at a time as the solver takes."""
        count = len(self.noise)
        for batch in chunks(count, self.expansion.system.solvers.block_width):
            progress = {"progress": True}
            _log.info("Sensors %d to %d of %d", batch.start + 1, batch.stop, count, extra=progress)
            yield batch

    def _parts(self, batch: slice) -> list[slice]:
        """The batch, in two halves if its work blocks would be very large."""
        system, count = self.expansion.system, batch.stop - batch.start
        is_large = max(system.layout.counts) * count > LARGE_BLOCK_ENTRIES
        parts = chunks(count, system.solvers.block_width // (2 if is_large else 1))
        return [slice(batch.start + part.start, batch.start + part.stop) for part in parts]

    def _fill(self, columns: list[np.ndarray], sensors: slice) -> None:
        """Overwrite the K blocks `columns`, (nodes, sensors), with W for these sensors."""
        functions, terms = self.weights.shape
        weights = np.pad(self.weights, ((0, 0), (0, max(functions - terms, 0))))
        which = np.arange(len(self.noise))[sensors]
        blocks = self.expansion.polynomials(
            self.sensors.T(unit_vectors(len(self.noise), which) / self.noise[which]),
            weights.shape[1],
            adjoint=True,
            single_from=self.double_terms,
        )
        _sum_series(columns, weights, blocks)
        for block in columns:
            self.prior_sqrt.transpose_in_place(block)


def _recalled(memo: Memo, name: str) -> Array | None:
    """The step `name` if `memo` holds it already, and else None."""

    def missing() -> Array:
        raise KeyError(name)

    try:
        return memo(name, missing)
    except KeyError:
        return None


def _sum_series(sums: list[np.ndarray], weights: Array, terms: Iterator[np.ndarray]) -> None:
    """sums[k] = Σ_j weights[k, j] × term j, with little memory besides `sums`.

    Args:
        sums: K blocks of (nodes, sensors), to be overwritten.
        weights: (K, J), with J ≥ K.
        terms: J blocks of the same shape.
    """
    for block in sums:  # at first they only store terms
        block[:] = next(terms)
    of_stored, of_later = np.hsplit(weights, [len(sums)])
    held = max(_HELD_ENTRIES // max(sums[0].size, 1), 2)
    for of_held in np.hsplit(of_later, range(held, of_later.shape[1], held)):
        _mix(sums, np.hstack([of_stored, of_held]), [next(terms) for _ in of_held.T])
        of_stored = np.eye(len(sums))
    next(terms, None)  # an iterator that has ended frees its blocks


def _mix(sums: list[np.ndarray], weights: Array, blocks: list[np.ndarray]) -> None:
    """Replace the blocks `sums` by combinations of them and `blocks`, within the cache."""
    nodes, sensors = sums[0].shape
    for rows in chunks(nodes, _CACHED_ENTRIES // sensors + 1):
        parts = np.concatenate([block[rows] for block in (*sums, *blocks)], dtype=float)
        mixed = weights @ parts.reshape(weights.shape[1], -1)
        for block, values in zip(sums, mixed, strict=True):
            block[rows] = values.reshape(-1, sensors)

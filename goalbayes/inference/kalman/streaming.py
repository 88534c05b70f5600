"""The augmented filter a row at a time, for readings that arrive live."""

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from goalbayes.inference.kalman.algebra import (
    covariance_root,
    extended_triangle,
    flush,
    squares,
    triangle,
)
from goalbayes.inference.kalman.blocks import same_within
from goalbayes.inference.kalman.constants import narrowing
from goalbayes.inference.kalman.dynamics import Dynamics
from goalbayes.inference.kalman.gains import Gain, Undisturbed
from goalbayes.inference.kalman.model import Outputs, StateSpace
from goalbayes.inference.kalman.plan import BlockMatrices, whitened
from goalbayes.inference.kalman.rows import OutputRows, OutputTable

# The most steps between two rows that one update covers. A longer pause is jumped over first.
_REACH = 32
# The relative change from row to row at which the covariance has settled. Were it to creep on at
# this rate, a million rows would move a standard deviation in its sixth digit.
_SETTLED = 1e-11
# Forgotten constants are looked for each time the rows taken have grown by this factor.
_REVIEW_GROWTH = 1.25
_FIRST_REVIEW = 4
_FLUSH_EVERY = 16
# A reading whose precision given all else is below this, beside its noise's, is not tested.
_UNTESTABLE = 1e-12


class Belief(NamedTuple):
    """All that a `Filter` knows after some rows. No array of it is ever changed.

    Its c columns are those of the constants, the record, and the provisional numbers.

    Attributes:
        step: That of the state: the last one up to the latest row.
        rows: The number of rows taken.
        review: The number of rows after which forgotten constants are next looked for.
        mean: (n, c), of the state.
        covariance: (n, n), of the state given the constants.
        triangle: (c, c); its first rows are the constants' square-root information.
    """

    step: int
    rows: int
    review: int
    mean: np.ndarray
    covariance: np.ndarray
    triangle: np.ndarray


class RowUpdate(NamedTuple):
    """The result of a row.

    Attributes:
        belief: What is known now.
        mean: (g,), of the outputs at the row.
        variance: (g,), likewise.
        residuals: (m,), the standardised error of predicting each reading from the earlier rows
            and the rest of its own; 0 where it is missing.
        chi_square: That of the row given the earlier ones, with one degree for each reading.
    """

    belief: Belief
    mean: np.ndarray
    variance: np.ndarray
    residuals: np.ndarray
    chi_square: float


@dataclass(frozen=True, eq=False)
class _Move:
    """What an update needs besides the readings. It serves again while the rows are alike."""

    key: tuple
    share: float
    gain: Gain
    observed: np.ndarray
    pushed: np.ndarray
    outputs: OutputRows
    direct: np.ndarray


class Filter:
    """The posterior of some outputs at each row of a record, given the rows up to it.

    Time and memory for a row do not depend on how many came before. The filter holds only tables:
    what it knows is a `Belief`, which the caller keeps.

    A row's values may depend linearly on a few provisional numbers, which `revise` corrects later.

    Args:
        space: The system.
        sensors: Its m sensors.
        noise: (m,), their standard deviations.
        outputs: The g outputs that each update gives.
        others: Those that `predict` may be asked for besides.
        provisional: The number of provisional numbers.
    """

    def __init__(
        self,
        space: StateSpace,
        sensors: Outputs,
        noise: np.ndarray,
        outputs: Outputs,
        others: tuple[Outputs, ...] = (),
        provisional: int = 0,
    ):
        self._dynamics = Dynamics(space, [sensors, outputs, *others], _REACH + 1)
        self._sensors = OutputTable(self._dynamics, whitened(sensors, noise))
        self._outputs = OutputTable(self._dynamics, outputs, reach=1)
        self._noise, self._provisional = noise, provisional
        self._kind = Gain if self._dynamics.processes else Undisturbed
        self._initial_size = np.sqrt(squares(space.initial_modes))
        self._move: _Move | None = None
        self._seen: tuple[Gain, np.ndarray, np.ndarray, np.ndarray] | None = None

    def start(self) -> Belief:
        """Return the prior."""
        dynamics = self._dynamics
        mean = np.pad(dynamics.initial, [(0, 0), (0, 1 + self._provisional)])
        covariance = dynamics.initial_covariance()
        return Belief(0, 0, _FIRST_REVIEW, mean, covariance, np.eye(mean.shape[1]))

    def update(
        self, belief: Belief, position: float, values: np.ndarray, slopes: np.ndarray | None = None
    ) -> RowUpdate:
        """Take a row.

        Args:
            belief: That before the row.
            position: In steps, and not before the last row's.
            values: (m,), less any known response. NaN marks a missing reading.
            slopes: (m, provisional), their derivatives by the provisional numbers.

        Raises:
            ConvergenceError: If the noise is lost in the rounding of the processes' variance.
        """
        step = int(position)
        if step - belief.step > _REACH:
            belief = self._jump(belief, step - 1)
        if belief.rows >= belief.review and belief.step:
            belief = self._narrowed(belief)
        missing = np.isnan(values)
        move = self._move_for(belief, position, missing)
        gain, record = move.gain, self._record_column(belief)
        complete = len(gain.spreads) == len(values)
        present = slice(None) if complete else ~missing

        observed = move.observed.copy()
        observed[:, record] = (values / self._noise)[present]
        if slopes is not None:
            observed[:, record + 1 :] = (slopes / self._noise[:, None])[present]
        mean, innovations = gain.filter_one(belief.mean, observed, move.pushed)
        if belief.rows % _FLUSH_EVERY == 0:
            flush(mean)

        # The record's own diagonal entry starts at 1 and takes up the row's misfit. Set to 1
        # again, it lets one triangular solve give the root and the mean.
        upper = extended_triangle(belief.triangle, innovations)
        chi_square = float(upper[record, record]) ** 2 - 1
        upper[record, record] = 1.0
        given_constants, whitener, precision = self._given_constants(move)
        outputs = move.outputs.state.dot(mean) + move.direct
        columns = np.concatenate([outputs, whitener.dot(innovations)])
        solved = _solve(upper, columns, record)
        means, variances, count = solved[-1], squares(solved[:-1].T), len(given_constants)

        # With S the covariance of the row's errors e, sensor j's residual is (S⁻¹e)ⱼ / √(S⁻¹)ⱼⱼ.
        residuals = means[count:] / np.sqrt(np.maximum(precision - variances[count:], _UNTESTABLE))
        if not complete:
            of_present, residuals = residuals, np.zeros(len(values))
            residuals[present] = of_present
        after = Belief(step, belief.rows + 1, belief.review, mean, gain.following, upper)
        variance = variances[:count] + given_constants
        return RowUpdate(after, means[:count], variance, residuals, max(chi_square, 0.0))

    def revise(self, belief: Belief, change: np.ndarray, final: bool) -> Belief:
        """Correct the earlier rows for a `change` of the provisional numbers.

        If it is `final`, those rows are done with, and the numbers may stand for something else.
        """
        record = self._record_column(belief)
        mean, upper = belief.mean.copy(), belief.triangle.copy()
        for columns in (mean, upper[:record]):
            columns[:, record] += columns[:, record + 1 :] @ change
            if final:
                columns[:, record + 1 :] = 0.0
        return belief._replace(mean=mean, triangle=upper)

    def predict(
        self, belief: Belief, position: float, outputs: Outputs
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean (g,) and a root (g, any) of the covariance of outputs.

        Args:
            belief: What is known.
            position: In steps, and not before the last row's.
            outputs: Some of those that the filter was made for.
        """
        step = int(position)
        belief = self._jump(belief, step) if step > belief.step else belief
        table = OutputTable(self._dynamics, outputs, reach=1)
        rows, record = (
            table.rows(np.array([position - step]), 0, step == 0),
            self._record_column(belief),
        )
        columns = rows.state @ belief.mean + self._placed(rows.constants, belief)
        solved = _solve(belief.triangle, columns, record)
        return solved[-1], np.hstack(
            [solved[:-1].T, rows.state @ covariance_root(belief.covariance)]
        )

    def fits(self, belief: Belief) -> bool:
        """Whether a belief, as from a file, has the shapes that this filter gives it."""
        dynamics, columns = self._dynamics, len(belief.triangle)
        least = dynamics.lasting if belief.step else len(dynamics.order)
        return (
            belief.mean.shape == (dynamics.size, columns)
            and belief.covariance.shape == (dynamics.size, dynamics.size)
            and belief.triangle.shape == (columns, columns)
            and least <= self._record_column(belief) <= len(dynamics.order)
        )

    def _record_column(self, belief: Belief) -> int:
        return len(belief.triangle) - 1 - self._provisional

    def _placed(self, on_constants: np.ndarray, belief: Belief, rows: int = 0) -> np.ndarray:
        """Return a matrix on the last constants in a belief's columns, with at least `rows`."""
        record, (count, width) = self._record_column(belief), on_constants.shape
        placed = np.zeros((max(rows, count), len(belief.triangle)))
        placed[:count, record - width : record] = on_constants
        return placed

    def _move_for(self, belief: Belief, position: float, missing: np.ndarray) -> _Move:
        steps, share = int(position) - belief.step, position % 1
        key = (steps, belief.step == 0, len(belief.triangle), missing.tobytes())
        move = self._move
        if move and move.key == key and abs(share - move.share) <= same_within(position):
            if move.gain.covariance is not belief.covariance:
                move = replace(move, gain=self._kind(move.gain.layout, belief.covariance, _SETTLED))
        else:
            disturbances = steps if share else max(steps - 1, 0)
            rows = self._sensors.rows(np.array([steps + share]), disturbances, belief.step == 0)
            rows = rows.take(~missing) if missing.any() else rows
            layout = BlockMatrices(self._dynamics, rows, steps, disturbances)
            outputs = self._outputs.rows(np.array([share]), 0, position < 1)
            move = _Move(
                key,
                share,
                self._kind(layout, belief.covariance, _SETTLED),
                self._placed(-rows.constants, belief),
                self._placed(layout.forcing, belief, rows=self._dynamics.size),
                outputs,
                self._placed(outputs.constants, belief),
            )
        self._move = move
        return move

    def _given_constants(self, move: _Move) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the outputs' variances, L⁻ᵀ, and the diagonal of (L Lᵀ)⁻¹."""
        gain, rows = move.gain, move.outputs.state
        if self._seen is None or self._seen[0] is not gain:
            if self._dynamics.processes:
                variance = np.maximum(np.einsum("ij,ij->i", rows @ gain.following, rows), 0.0)
                whitener = gain.whitener.T
            else:
                variance, whitener = np.zeros(len(rows)), np.eye(len(gain.spreads))
            self._seen = gain, variance, whitener, squares(whitener)
        return self._seen[1:]

    def _jump(self, belief: Belief, step: int) -> Belief:
        """Return the belief at a later step, with no readings on the way."""
        dynamics = self._dynamics
        transition = dynamics.transition(step - belief.step)
        forcing = transition.gathered[:, None] * dynamics.forcing
        mean = transition.apply(belief.mean) + self._placed(forcing, belief, rows=dynamics.size)
        covariance = belief.covariance
        if dynamics.processes:
            covariance = transition.spread(covariance) + dynamics.noise_covariance(
                step - belief.step
            )
        return belief._replace(step=step, mean=flush(mean), covariance=covariance)

    def _narrowed(self, belief: Belief) -> Belief:
        """Return the belief without the constants that the state has forgotten."""
        record = self._record_column(belief)
        passing = record - self._dynamics.lasting
        belief = belief._replace(review=ceil(_REVIEW_GROWTH * belief.rows))
        loadings, variance = belief.mean[:, :record], belief.covariance.diagonal()
        change = narrowing(loadings, passing, variance, self._initial_size) if passing else None
        if change is None:
            return belief
        upper = belief.triangle.copy()
        upper[:, :passing] = upper[:, :passing] @ change.rotation
        upper[:record] = triangle(upper[:record])
        upper = upper[change.dropped :, change.dropped :]
        return belief._replace(mean=change.narrow(belief.mean), triangle=upper)


def _solve(upper: np.ndarray, columns: np.ndarray, record: int) -> np.ndarray:
    """Turn outputs (g, c) in the filter's columns into rows of a root, followed by the mean."""
    size = record + 1
    if not len(columns):
        return np.zeros((size, 0))
    return lapack.dtrtrs(upper[:size, :size], columns[:, :size].T, trans=1)[0]

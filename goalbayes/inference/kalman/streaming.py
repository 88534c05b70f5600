"""The filter a row at a time, for readings that arrive live."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from goalbayes.inference.kalman.algebra import solve_transposed, squares
from goalbayes.inference.kalman.compiled import aligned, aligned_zeros, compiled
from goalbayes.inference.kalman.dynamics import Dynamics
from goalbayes.inference.kalman.gains import Gain, require_resolved
from goalbayes.inference.kalman.loops import Events, absorb, whole
from goalbayes.inference.kalman.model import Outputs, StateSpace

# The root is shortened when it has gained so many rows, or after so many rows of the record.
_GROWTH, _ROWS = 48, 64
# The kinds of rows, by their distance and their gaps, whose tables are kept.
_KINDS = 256
# A reading whose precision given all else is below this, beside its noise's, is not tested.
_UNTESTABLE = 1e-12


class Belief(NamedTuple):
    """All that a `Filter` knows after some rows. No array of it is ever changed.

    It has c means: those of the lasting constants, the record, and the provisional numbers.

    Attributes:
        step: That of the state: the last one up to the latest row.
        rows: The number of rows taken.
        longest: The most rows that the root may have before it is shortened.
        means: (c, n), of the state.
        root: (any, n), of its covariance given the lasting constants.
        triangle: (lasting, c), their square-root information, as `loops.absorb` keeps it.
    """

    step: int
    rows: int
    longest: int
    means: np.ndarray
    root: np.ndarray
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


class Filter:
    """The posterior of some outputs at each row of a record, given the rows up to it.

    Time and memory for a row depend neither on how many came before nor on their clock. The filter
    holds only tables: what it knows is a `Belief`, which the caller keeps.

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
        sensors = sensors.over(noise)
        self._dynamics = dynamics = Dynamics(space, sensors, [outputs, *others])
        self._tables = dynamics.tables(Outputs.stack([sensors, outputs]))
        self._noise, self._record = noise, len(dynamics.lasting)
        self._columns = self._record + 1 + provisional
        self._row_event = lru_cache(_KINDS)(self._new_row_event)

    def start(self) -> Belief:
        """Return the prior."""
        dynamics, record = self._dynamics, self._record
        means = np.pad(dynamics.first_means, [(0, self._columns - record), (0, 0)])
        return Belief(0, 0, 0, means, dynamics.first_root, np.eye(record, self._columns))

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
            ConvergenceError: If the noise is lost in rounding.
        """
        step, record, columns = int(position), self._record, self._columns
        belief = self._shortened(belief) if step else belief
        events, template = self._row_event(step - belief.step, not step, np.isnan(values).tobytes())
        events.shares[0], read = position - step, events.read
        (length, width), fresh = belief.root.shape, events.marks.item(1, 4)
        root, triangle = aligned_zeros(length + fresh, width), belief.triangle.copy()
        means = np.zeros((template.shape[1], belief.means.shape[1]))
        root[:length], means[:columns], innovations = belief.root, belief.means, template.copy()
        innovations[:, record] = (values / self._noise)[read]
        if slopes is not None:
            innovations[:, record + 1 : columns] = (slopes / self._noise[:, None])[read]
        count = len(events.asked)
        found = np.zeros((2, count + len(read) + 1))
        room = aligned_zeros(3 * len(read) + 2 * count + 2, whole(max(*root.shape, len(means))))
        take_row(events, root, length, means, innovations, triangle, found, room)

        mean, variance = found
        require_resolved(variance[-1], triangle)
        residuals = np.zeros(len(values))
        residuals[read] = mean[count:-1] / np.sqrt(np.maximum(variance[count:-1], _UNTESTABLE))
        after = Belief(step, belief.rows + 1, belief.longest, means[:columns], root, triangle)
        return RowUpdate(after, mean[:count], variance[:count], residuals, float(mean[-1]))

    def revise(self, belief: Belief, change: np.ndarray, final: bool) -> Belief:
        """Correct the earlier rows for a `change` of the provisional numbers.

        If it is `final`, those rows are done with, and the numbers may stand for something else.
        """
        record, means, triangle = self._record, belief.means.copy(), belief.triangle.copy()
        for rows in (means, triangle.T):
            rows[record] += change @ rows[record + 1 :]
            if final:
                rows[record + 1 :] = 0.0
        return belief._replace(means=means, triangle=triangle)

    def predict(
        self, belief: Belief, position: float, outputs: Outputs
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean (g,) and a root (g, any) of the covariance of outputs.

        Args:
            belief: What is known.
            position: In steps, and not before the last row's.
            outputs: Some of those that the filter was made for.
        """
        step, asked = int(position), np.arange(len(outputs))
        belief = self._shortened(belief) if step else belief
        tables = self._dynamics.tables(outputs)[not step]
        events = self._event(step - belief.step, tables, asked[:0], asked)
        events.shares[0] = position - step
        gain = Gain((events, 0, 1), belief.root)
        values = gain.filter((events, 0, 1), belief.means.copy(), np.zeros((0, self._columns)))
        mean, root = _given_record(belief.triangle, values)
        return mean, np.hstack([root, gain.loadings])

    def stored(self, belief: Belief) -> Belief:
        """Return a belief with the entries (z, u, ε), and at step 0 the passing constants."""
        places, size = self._places(belief.step)
        root = np.pad(belief.root, [(0, 0), (size - belief.root.shape[1], 0)])
        return belief._replace(means=belief.means[:, places], root=root[:, places])

    def restored(self, stored: Belief) -> Belief:
        """Undo `stored`. The belief may also have means for passing constants, before the others.

        Raises:
            ValueError: If its shapes do not fit.
        """
        (places, size), (*_, means, root, triangle) = self._places(stored.step), stored
        passing = len(means) - self._columns
        if passing > 0 and not stored.step:
            means = np.hstack([means, np.eye(len(means), passing)])
            root = np.pad(root, [(0, 0), (0, passing)])
        if not (
            passing >= 0
            and means.shape[1:] == root.shape[1:] == places.shape
            and len(triangle) >= passing + self._record
            and triangle.shape[1:] == (len(means),)
        ):
            raise ValueError("the belief does not fit the filter")
        # Given the other constants, the passing ones are further sources of uncertainty.
        sources = solve_transposed(triangle[:passing, :passing], means[:passing])
        means = means[passing:] - triangle[:passing, passing:].T @ sources
        vectors = np.zeros((len(means) + len(root) + passing, size))
        vectors[:, places] = np.vstack([means, root, sources])
        triangle = triangle[passing : passing + self._record, passing:]
        triangle = np.ascontiguousarray(np.sign(triangle.diagonal())[:, None] * triangle)
        return Belief(*stored[:3], vectors[: len(means)], vectors[len(means) :], triangle)

    def _places(self, step: int) -> tuple[np.ndarray, int]:
        """Return where the stored entries stand in the state, and its size."""
        dynamics = self._dynamics
        if step:
            return dynamics.places, dynamics.size
        size = dynamics.first_root.shape[1]
        passing = np.arange(len(dynamics.passing))
        return np.concatenate([size - dynamics.size + dynamics.places, passing]), size

    def _shortened(self, belief: Belief) -> Belief:
        """Return the belief for use after step 0, with a root that is not too long."""
        if belief.step and len(belief.root) <= belief.longest and belief.rows % _ROWS:
            return belief
        root, *_ = self._dynamics.shortened(belief.root)
        means = belief.means[:, belief.means.shape[1] - self._dynamics.size :]
        return belief._replace(longest=len(root) + _GROWTH, means=means, root=root)

    def _new_row_event(
        self, steps: int, at_start: bool, missing: bytes
    ) -> tuple[Events, np.ndarray]:
        """Return the event of a row, and readings (p, c + p) that are 0 but for the unit errors."""
        tables, read = self._tables[at_start], np.flatnonzero(~np.frombuffer(missing, bool))
        events = self._event(steps, tables, read, np.arange(len(missing), len(tables[0]) // 2))
        return events, np.eye(len(read), self._columns + len(read), self._columns)

    def _event(
        self, steps: int, tables: tuple[np.ndarray, np.ndarray], read: np.ndarray, asked: np.ndarray
    ) -> Events:
        dynamics = self._dynamics
        move = dynamics.move(steps) if steps else dynamics.forcing[:0]
        counts = len(read), len(asked), max(len(move) - 2 - dynamics.inputs, 0)
        marks = np.array([[0, len(move), 0, 0, 0], [0, 0, *counts]], dtype=np.int64)
        return Events(
            aligned(move),
            dynamics.forcing,
            *tables,
            marks,
            shares=np.zeros(1),
            read=read.astype(np.int64),
            asked=asked.astype(np.int64),
            sensitivity=dynamics.sensitivity,
            inputs=dynamics.inputs,
            driving=dynamics.driving,
        )


@compiled
def take_row(
    events: Events,
    root: np.ndarray,
    length: int,
    means: np.ndarray,
    innovations: np.ndarray,
    triangle: np.ndarray,
    found: np.ndarray,
    _: np.ndarray,
) -> None:
    """Do all the work on a single event of p readings and g asked outputs, in place.

    Args:
        events: The event.
        root: S, with room for the fresh disturbances.
        length: Its rows in use at first.
        means: (c + p, n). The last p are 0, and follow a unit error of each reading.
        innovations: (p, c + p), the readings for those means.
        triangle: (lasting, c).
        found: (2, g + p + 1), for the mean and the variance of the outputs; then (C⁻¹ e)ⱼ and
            (C⁻¹)ⱼⱼ, where C is the covariance of the row's errors e; and last the row's chi-square
            and its largest σ.
    """
    gain, columns = Gain((events, 0, 1), root[:length]), triangle.shape[1]
    outputs = gain.filter((events, 0, 1), means, innovations)[:, :columns]
    innovations, whitener = innovations[:, :columns], innovations[:, columns:].T
    errors = np.empty((len(innovations), columns - len(triangle)))
    absorb(triangle, innovations, errors, gain.spreads.copy())
    found[0, :-1], uncertain = _given_record(triangle, np.vstack([outputs, whitener @ innovations]))
    of_outputs, of_errors = np.split(squares(uncertain), [len(outputs)])
    found[1, :-1] = np.append(squares(gain.loadings) + of_outputs, squares(whitener) - of_errors)
    found[:, -1], root[:] = (squares(errors[:, 0]), gain.spreads.max(initial=0.0)), gain.following


def _given_record(triangle: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn outputs (g, c) into their mean, and a root of what the lasting constants leave open."""
    record = len(triangle)
    root = solve_transposed(triangle[:, :record], values[:, :record].T).T
    return values[:, record] - root.dot(triangle[:, record]), root

"""The backward pass: the modified Bryson–Frazier smoother, and the answers to queries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.inference.kalman.algebra import covariance_root, flush, squares
from goalbayes.inference.kalman.blocks import Plan, pattern
from goalbayes.inference.kalman.dynamics import OutputTable, Rows
from goalbayes.inference.kalman.filtering import AugmentedSweep, Step, Sweep
from goalbayes.inference.kalman.model import Answer, Outputs, Query, Record, Smoothed, StateSpace

# The most rows of a query that are handled at once.
_ROWS = 1024


@dataclass(frozen=True, eq=False)
class SmoothedStep:
    """A block given the whole record, for each column of the filter.

    Attributes:
        step: The filter's work on it.
        state: (n, c), the mean of its first state.
        disturbances: (l, c), the mean of its fresh disturbances.
        residuals: (p, c), its whitened readings less their mean.
        information: N at the next block's first step; zero if variances were not asked for.
    """

    step: Step
    state: np.ndarray
    disturbances: np.ndarray
    residuals: np.ndarray
    information: np.ndarray

    def mean(self, rows: Rows) -> np.ndarray:
        """Return the mean (g, c) of outputs, without their direct dependence on the constants."""
        return rows.state @ self.state + rows.disturbances @ self.disturbances


def smoothed_steps(sweep: Sweep, variances: bool) -> Iterator[SmoothedStep]:
    """Yield the smoothed blocks from the last to the first, after the forward pass."""
    size = sweep.plan.dynamics.size
    information = np.zeros((size, size))
    adjoint = settled_gain = None
    for step in sweep.backward():
        gain, layout = step.gain, step.gain.layout
        if adjoint is None:
            adjoint = np.zeros_like(step.mean)
        residuals = gain.whitener.T @ (step.innovations - gain.gain.T @ adjoint)
        disturbances = layout.rows.disturbances.T @ residuals + layout.effects.T @ adjoint
        adjoint = layout.rows.state.T @ residuals + layout.transition.apply_transposed(adjoint)
        state = step.mean + gain.covariance @ flush(adjoint)
        yield SmoothedStep(step, state, disturbances, residuals, information)
        if variances and step.index and gain is not settled_gain:
            earlier = gain.earlier_information(information)
            settled_gain = gain if earlier is information else None
            information = earlier


class QueryRows:
    """A query's rows in each block.

    A query with more outputs than the system has modes and processes is answered through those.

    Attributes:
        mixing: (g, r + k), the outputs in terms of the modes and processes; None if the rows are
            those of the outputs themselves.
    """

    def __init__(self, plan: Plan, query: Query):
        dynamics, outputs = plan.dynamics, query.outputs
        self._plan, self._outputs = plan, outputs
        self._positions = np.asarray(query.positions, dtype=float)
        limits = [block.asked_until for block in plan.blocks]
        self._bounds = [0, *self._positions.searchsorted(limits).tolist()]

        self.mixing = None
        own = dynamics.modes + dynamics.processes
        if len(outputs) > own:
            self.mixing = np.hstack([outputs.modes, outputs.processes])
            identity, nothing = np.eye(own), np.zeros((own, len(dynamics.order)))
            outputs = Outputs(*np.hsplit(identity, [dynamics.modes]), nothing, nothing)
            self._constants = query.outputs.constants[:, dynamics.order[: dynamics.lasting]]
        self._table = OutputTable(dynamics, outputs)
        self._length = max(1, _ROWS // max(len(outputs), 1)) if self.mixing is None else 1
        self._last: tuple[tuple, Rows] | None = None

    def within(self, step: Step) -> Iterator[tuple[slice, Rows]]:
        """Yield slices of the query's positions that lie in a block, and their rows."""
        block, stop = step.block, self._bounds[step.index + 1]
        for first in range(self._bounds[step.index], stop, self._length):
            part = slice(first, min(first + self._length, stop))
            offsets = self._positions[part] - block.step
            key = (block.step == 0, block.disturbances, pattern(offsets))
            if self._last is None or self._last[0] != key:
                self._last = key, self._table.rows(offsets, block.disturbances, block.step == 0)
            yield part, self._last[1]

    def direct(self, part: slice, rows: Rows) -> np.ndarray:
        """Return the direct dependence (outputs in `part`, c) on the leading constants."""
        if self.mixing is None:
            return rows.constants
        direct = self.mixing @ rows.constants
        share = min(self._positions[part.start], 1.0)
        direct[:, : self._constants.shape[1]] += share * self._constants
        if share < 1:
            direct += (1 - share) * self._outputs.initial[:, self._plan.dynamics.order]
        return direct

    def mixed(self, values: np.ndarray) -> np.ndarray:
        """Turn values for each row into values for each output."""
        return values if self.mixing is None else self.mixing @ values


class _Posterior:
    """The posterior of one query, filled in block by block."""

    def __init__(self, plan: Plan, query: Query):
        if query.covariance and len(query.positions) != 1:
            raise ValueError("a covariance needs a query with a single position")
        self._query, self._rows = query, QueryRows(plan, query)
        times, outputs = len(query.positions), len(query.outputs)
        self.wants_variances = query.variances or query.covariance
        self.mean = np.empty((times, outputs))
        self.variance = np.empty((times, outputs if self.wants_variances else 0))
        self.root = np.empty((outputs, 0))
        self._last: tuple[tuple, np.ndarray] | None = None

    def fill(self, smoothed: SmoothedStep, mean: np.ndarray, root: np.ndarray) -> None:
        """Answer for the positions in a block, given the mean and root of the constants."""
        for part, rows in self._rows.within(smoothed.step):
            columns = self._rows.mixed(smoothed.mean(rows))
            direct = self._rows.direct(part, rows)
            loadings = columns[:, 1:]
            loadings[:, : direct.shape[1]] += direct
            shape = self.mean[part].shape
            self.mean[part] = (columns[:, 0] + loadings @ mean).reshape(shape)
            if not self.wants_variances:
                continue
            from_constants = loadings @ root
            given_constants = self._given_constants(smoothed, rows)
            if self._query.covariance:
                self.root = np.hstack([given_constants, from_constants])
            if given_constants.ndim == 2:
                given_constants = squares(given_constants)
            self.variance[part] = (given_constants + squares(from_constants)).reshape(shape)

    def _given_constants(self, smoothed: SmoothedStep, rows: Rows) -> np.ndarray:
        """Return the variances given the constants, or a root of their covariance."""
        gain, information = smoothed.step.gain, smoothed.information
        key = (gain, rows, information)
        if self._last is None or any(a is not b for a, b in zip(key, self._last[0], strict=True)):
            full = self._query.covariance or self._rows.mixing is not None
            spread = gain.smoothed_covariance(rows, information, full)
            self._last = key, self._rows.mixed(covariance_root(spread)) if full else spread
        return self._last[1]


def posteriors(
    space: StateSpace, record: Record, queries: Sequence[Query]
) -> tuple[AugmentedSweep, list[_Posterior]]:
    """Return the finished filter, and the `mean`, `variance` and `root` of each query."""
    plan = Plan(space, record, queries)
    found = [_Posterior(plan, query) for query in queries]
    sweep = AugmentedSweep(plan)
    sweep.run(keep=bool(queries))
    if queries:
        mean, root = sweep.constants.mean()[:, 0], sweep.constants.root()
        for smoothed in smoothed_steps(sweep, any(each.wants_variances for each in found)):
            for each in found:
                each.fill(smoothed, mean, root)
    return sweep, found


def smooth(space: StateSpace, record: Record, queries: Sequence[Query]) -> Smoothed:
    """Return the exact posterior of some outputs and of the constants, given a whole record.

    Args:
        space: The system.
        record: Its readings.
        queries: The outputs and positions that are wanted.

    Raises:
        ValueError: If positions are out of order, or a covariance is asked for at several.
        ConvergenceError: If the noise is lost in the rounding of the processes' variance.
    """
    sweep, found = posteriors(space, record, queries)
    no_readings = replace(record, positions=record.positions[:0], values=record.values[:0])
    uncertain = [q for q, each in zip(queries, found, strict=True) if each.wants_variances]
    priors = iter(posteriors(space, no_readings, uncertain)[1])
    answers = []
    for each in found:
        prior = next(priors) if each.wants_variances else each
        answers.append(Answer(each.mean, each.variance, prior.variance, each.root, prior.root))
    original = np.argsort(sweep.plan.dynamics.order)
    return Smoothed(
        answers,
        sweep.constants.mean()[original, 0],
        sweep.constants.root()[original],
        sweep.log_evidence(),
        sweep.chi_square(),
        sweep.plan.count,
    )

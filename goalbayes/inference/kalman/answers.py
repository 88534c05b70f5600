"""The posterior and the prior of queried outputs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from goalbayes.inference.kalman.algebra import covariance_root, squares
from goalbayes.inference.kalman.filtering import AugmentedSweep
from goalbayes.inference.kalman.gains import FilteredOutputs
from goalbayes.inference.kalman.model import Answer, Outputs, Query, Record, Smoothed, StateSpace
from goalbayes.inference.kalman.plan import BlockPlan
from goalbayes.inference.kalman.queries import Piece, QueryRows
from goalbayes.inference.kalman.smoothing import SmoothedStep, posterior_steps
from goalbayes.inference.kalman.unread import Unread


class QueryPosterior:
    """The posterior of one query, filled in block by block.

    Attributes:
        mean: (t, g).
        variance: (t, g), or no columns if it was not asked for.
        root: (g, any), of the covariance; no columns if it was not asked for.
    """

    def __init__(self, plan: BlockPlan, number: int, query: Query):
        if query.covariance and len(query.positions) != 1:
            raise ValueError("a covariance needs a query with a single position")
        self._query, self._rows = query, QueryRows(plan, number, query)
        self._disturbed = plan.dynamics.processes > 0
        times, outputs = len(query.positions), len(query.outputs)
        self.mean = np.empty((times, outputs))
        self.variance = np.empty((times, outputs if _needs_variances(query) else 0))
        self.root = np.empty((outputs, 0))

    def fill(self, smoothed: SmoothedStep) -> None:
        """Answer for the positions within a step of `posterior_steps`."""
        for piece in self._rows.within(smoothed.step.stretch):
            shape = (*piece.indices.shape, len(self._query.outputs))
            if not _needs_variances(self._query):
                values = self._rows.values(smoothed.last_column(), piece)
                self.mean[piece.indices] = values.reshape(shape)
                continue
            values = self._rows.values(smoothed, piece)
            self.mean[piece.indices] = values[..., -1].reshape(shape)
            variance = squares(values[..., :-1])
            if self._query.covariance:
                self.root = values[0, :, :-1]
            if self._disturbed:
                self._add_disturbances(variance, smoothed, piece)
            self.variance[piece.indices] = variance.reshape(shape)

    def _add_disturbances(self, variance: np.ndarray, smoothed: SmoothedStep, piece: Piece) -> None:
        """Add the variance (b, t g) that remains when the constants are given."""
        filtered, mixing = FilteredOutputs(smoothed.step.gain, piece.rows), self._rows.mixing
        first = 0
        for _, same in groupby(smoothed.information, key=id):
            information, *others = same
            blocks = slice(first, first + 1 + len(others))
            first = blocks.stop
            if mixing is None and not self._query.covariance:
                variance[blocks] += filtered.smoothed_variance(information)
                continue
            root = covariance_root(filtered.smoothed_covariance(information))
            root = root if mixing is None else mixing @ root
            variance[blocks] += squares(root)
            if self._query.covariance:
                self.root = np.hstack([root, self.root])


def _needs_variances(query: Query) -> bool:
    return query.variances or query.covariance


def posteriors(
    space: StateSpace, record: Record, queries: Sequence[Query]
) -> tuple[AugmentedSweep, list[QueryPosterior]]:
    """Return the finished filter, and the posterior of each query."""
    unread = Unread(space, record)
    asked = [unread.query(query) for query in queries]
    plan = BlockPlan(unread.space, unread.record, asked)
    found = [QueryPosterior(plan, number, query) for number, query in enumerate(asked)]
    sweep = AugmentedSweep(plan)
    sweep.run(keep=bool(queries))
    if queries:
        earliest = min(bounds.count(0) - 1 for bounds in plan.asked)
        for smoothed in posterior_steps(sweep, any(map(_needs_variances, queries))):
            if smoothed.step.stretch.run < earliest:
                break
            for each in found:
                each.fill(smoothed)
    for query, each in zip(queries, found, strict=True):
        if _needs_variances(query) and unread.space.persistence.size < space.persistence.size:
            rows, variances = unread.rest(query)
            each.variance += variances @ rows.T**2
            if query.covariance:
                each.root = np.hstack([each.root, rows * np.sqrt(variances)])
    return sweep, found


def smooth(
    space: StateSpace, record: Record, queries: Sequence[Query], priors: bool = True
) -> Smoothed:
    """Return the exact posterior of some outputs and of the constants, given a whole record.

    Args:
        space: The system.
        record: Its readings.
        queries: The outputs and positions that are wanted.
        priors: Whether to give the prior's variances and roots too.

    Raises:
        ValueError: If positions are out of order, or a covariance is asked for at several.
        ConvergenceError: If the noise is lost in the rounding of the processes' variance.
    """
    merged, places = merge(queries, most=len(space.decay) + len(space.persistence))
    sweep, found = posteriors(space, record, merged)
    uncertain = [n for n, query in enumerate(merged) if priors and _needs_variances(query)]
    before = {}
    if uncertain:
        no_readings = replace(record, positions=record.positions[:0], values=record.values[:0])
        _, unread = posteriors(space, no_readings, [merged[number] for number in uncertain])
        before = dict(zip(uncertain, unread, strict=True))

    answers = []
    for number, part in places:
        after, prior = found[number], before.get(number)
        mean, root = after.mean[:, part], after.root[part]
        prior_variance = prior.variance[:, part] if prior else mean[:, :0]
        prior_root = prior.root[part] if prior else root[:, :0]
        answers.append(Answer(mean, after.variance[:, part], prior_variance, root, prior_root))
    solution, original = sweep.constants.solution(), np.argsort(sweep.plan.dynamics.order)
    return Smoothed(
        answers,
        solution.mean[original, 0],
        solution.root[original],
        sweep.log_evidence(),
        sweep.chi_square(),
        len(sweep.plan.values),
    )


def merge(queries: Sequence[Query], most: int) -> tuple[list[Query], list[tuple[int, slice]]]:
    """Join small queries that ask the same at the same positions, to share the work of each block.

    Args:
        queries: The queries.
        most: The most outputs of a joined one.

    Returns:
        The new queries; and for each old one, the index of its new one and its outputs there.
    """
    merged: list[Query] = []
    places = []
    for query in queries:
        for number, other in enumerate(merged):
            size = len(other.outputs) + len(query.outputs)
            alike = query.variances == other.variances and not (
                query.covariance or other.covariance
            )
            if alike and size <= most and np.array_equal(query.positions, other.positions):
                merged[number] = replace(
                    other, outputs=Outputs.stack([other.outputs, query.outputs])
                )
                places.append((number, slice(len(other.outputs), size)))
                break
        else:
            places.append((len(merged), slice(0, len(query.outputs))))
            merged.append(query)
    return merged, places

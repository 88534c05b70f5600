"""The posterior and the prior of queried outputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from goalbayes.inference.kalman.algebra import UNDERFLOW, squares, triangle
from goalbayes.inference.kalman.loops import compact
from goalbayes.inference.kalman.model import Answer, Query, Record, StateSpace
from goalbayes.inference.kalman.plan import BlockPlan
from goalbayes.inference.kalman.queries import QueryPiece, QueryPieces, parts_of
from goalbayes.inference.kalman.smoothing import BlockOutputs, prior_outputs, smoothed_outputs
from goalbayes.inference.kalman.sweep import Sweep
from goalbayes.inference.kalman.unread import Unread

# For so many outputs it pays to shorten their carriers' root first, to this share of each's size.
_MANY_OUTPUTS, _KEPT = 256, 1e-12


class QueryPosterior:
    """The posterior of one query, filled in block by block.

    Attributes:
        mean: (t, g).
        variance: (t, g), or no columns if it was not asked for.
        root: (g, any), of the covariance; no columns if it was not asked for.
    """

    def __init__(self, query: Query):
        if query.covariance and len(query.positions) != 1:
            raise ValueError("a covariance needs a query with a single position")
        self._query = query
        times, outputs = len(query.positions), len(query.outputs)
        self.mean = np.zeros((times, outputs))
        self.variance = np.zeros((times, outputs if query.needs_variances else 0))
        self.root = np.zeros((outputs, 0))
        self._last: tuple[np.ndarray, object, list[np.ndarray]] | None = None

    def fill(self, outputs: BlockOutputs, piece: QueryPiece) -> None:
        """Answer for the positions of a piece."""
        part, instants, rows = piece
        mean = outputs.mean[rows]
        self.mean[instants] = mean if part.mixing is None else mean @ part.mixing.T
        if self._query.covariance:
            self.root = part.mixed(triangle(outputs.joint_root(rows[0]).T).T)
            self.variance[instants] = squares(self.root)
        elif self._query.variances and part.mixing is None:
            self.variance[instants] = outputs.variance[rows]
        elif self._query.variances and part.mixing is not None:
            if not (self._last and self._last[0] is outputs.root and self._last[1] is part):
                given = [_mixed_variance(part.mixing, outputs.root[each]) for each in rows]
                self._last = outputs.root, part, given
            caused = [squares(part.mixed(outputs.from_constants[each])) for each in rows]
            self.variance[instants] = np.add(self._last[2], caused)


def _mixed_variance(mixing: np.ndarray, root: np.ndarray) -> np.ndarray:
    if len(mixing) > _MANY_OUTPUTS:
        root = compact(root.T, 1 / (_KEPT * np.sqrt(squares(root)) + UNDERFLOW)).T
    return squares(mixing @ root)


def posteriors(
    space: StateSpace, record: Record, queries: Sequence[Query]
) -> tuple[Sweep, list[QueryPosterior]]:
    """Return the finished filter, and the posterior of each query."""
    unread = Unread(space, record)
    found = [QueryPosterior(query) for query in queries]
    parts = parts_of([unread.query(query) for query in queries])
    carriers, is_read = [part.carriers for part in parts], not np.isnan(record.values).all()
    plan = BlockPlan(unread.space, unread.record, carriers, unread.constants, retraced=is_read)
    sweep, pieces = Sweep(plan), QueryPieces(plan, parts)
    variances = any(query.needs_variances for query in queries)
    blocks = smoothed_outputs(sweep.run(), variances) if is_read else prior_outputs(sweep)
    for outputs in blocks if parts and (is_read or variances) else ():  # the prior's mean is 0
        for piece in pieces.within(outputs.number):
            found[piece.part.index].fill(outputs, piece)
        if is_read and outputs.number == pieces.earliest:
            break
    for query, each in zip(queries, found, strict=True):
        if query.needs_variances and unread.space is not space:
            rows, rest = unread.rest(query)
            each.variance += rest @ rows.T**2
            if query.covariance:
                each.root = np.hstack([each.root, rows * np.sqrt(rest)])
    return sweep, found


def with_priors(
    space: StateSpace,
    record: Record,
    queries: Sequence[Query],
    found: Sequence[QueryPosterior],
    priors: bool,
) -> list[Answer]:
    """Return the answers for the posteriors that were `found`; with `priors`, the priors' too."""
    uncertain = [index for index, query in enumerate(queries) if priors and query.needs_variances]
    before = {}
    if uncertain:
        no_readings = replace(record, positions=record.positions[:0], values=record.values[:0])
        _, unread = posteriors(space, no_readings, [queries[index] for index in uncertain])
        before = dict(zip(uncertain, unread, strict=True))
    answers = []
    for index, after in enumerate(found):
        prior = before.get(index)
        variance = prior.variance if prior else after.mean[:, :0]
        root = prior.root if prior else after.root[:, :0]
        answers.append(Answer(after.mean, after.variance, variance, after.root, root))
    return answers

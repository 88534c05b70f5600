"""Queries as the filter carries them.

A query with many outputs is answered through fewer carriers: the modes, processes and constants
that those outputs mix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from goalbayes.inference.kalman.model import Outputs, Query, StateSpace
from goalbayes.inference.kalman.plan import BlockPlan


@dataclass(frozen=True, eq=False)
class QueryPart:
    """Consecutive positions of a query.

    Attributes:
        index: That of the query.
        first: The index of the first position.
        carriers: What the filter is asked for.
        mixing: (g, carriers), the outputs in terms of those; None if they are the same.
    """

    index: int
    first: int
    carriers: Query
    mixing: np.ndarray | None

    def mixed(self, values: np.ndarray) -> np.ndarray:
        """Return the outputs (..., g, c), given the carriers (..., carriers, c)."""
        return values if self.mixing is None else self.mixing @ values


class QueryPiece(NamedTuple):
    """The `instants` of a `part` within a block, and their `rows` (t, carriers) of its outputs."""

    part: QueryPart
    instants: slice
    rows: np.ndarray


def parts_of(queries: Sequence[Query]) -> list[QueryPart]:
    """Return the parts of some queries. Each has at least one carrier."""
    parts = []
    for index, query in enumerate(queries):
        blocks = list(vars(query.outputs).values())
        edges = np.cumsum([block.shape[1] for block in blocks])
        matrix, early = np.hstack(blocks), int(np.searchsorted(query.positions, 1.0))
        acting = matrix.any(axis=0)
        # From step 1 on, the outputs at step 0 play no part.
        for first, stop, width in ((0, early, edges[-1]), (early, len(query.positions), edges[-2])):
            used, outputs, mixing = np.flatnonzero(acting[:width]), query.outputs, None
            if first == stop:
                continue
            if len(used) < len(outputs) or not len(used):
                picks = np.equal.outer(used if len(used) else [-1], np.arange(edges[-1])) * 1.0
                outputs, mixing = Outputs(*np.hsplit(picks, edges[:-1])), matrix @ picks.T
            carriers = Query(outputs, np.asarray(query.positions[first:stop], dtype=float))
            parts.append(QueryPart(index, first, carriers, mixing))
    return parts


def constants_query(space: StateSpace) -> Query:
    """Return the query for the constants β and their covariance."""
    count = space.initial_modes.shape[1]
    modes, processes, later = (np.zeros((count, n)) for n in (*space.from_start.shape, count))
    return Query(Outputs(modes, processes, later, np.eye(count)), np.zeros(1), covariance=True)


class QueryPieces:
    """Where the `parts` of queries lie among the blocks of the `plan` that was made for them.

    Attributes:
        earliest: The first block that any of them lies in.
    """

    def __init__(self, plan: BlockPlan, parts: Sequence[QueryPart]):
        self._plan, self._parts = plan, parts
        self._bounds = [places.searchsorted(plan.asked).tolist() for places in plan.places]
        self.earliest = plan.asked.count(0) - 1

    def within(self, number: int) -> Iterator[QueryPiece]:
        """Yield those in a block."""
        for part, places, bounds in zip(self._parts, self._plan.places, self._bounds, strict=True):
            first, stop = bounds[number : number + 2]
            if first < stop:
                start, count = self._plan.asked[number], len(part.carriers.outputs)
                rows = places[first:stop, None] + np.arange(-start, count - start)
                yield QueryPiece(part, slice(part.first + first, part.first + stop), rows)

"""Joint draws from the posterior: forward filtering, and backward sampling of the white noise."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

import numpy as np

from goalbayes.inference.kalman.answers import posteriors
from goalbayes.inference.kalman.model import Query, Record, StateSpace
from goalbayes.inference.kalman.plan import BlockPlan
from goalbayes.inference.kalman.queries import QueryPieces, constants_query, parts_of
from goalbayes.inference.kalman.smoothing import retraced
from goalbayes.inference.kalman.sweep import Sweep

# The outputs of a piece, summed over its positions, unless one position has more.
_OUTPUTS = 1024

type Draws = Iterator[tuple[int, slice, np.ndarray]]


def draw(
    space: StateSpace,
    record: Record,
    queries: Sequence[Query],
    count: int,
    generator: np.random.Generator,
    with_constants: bool = False,
) -> Draws:
    """See `Smoother.draw`."""
    single = [index for index, query in enumerate(queries) if len(query.positions) == 1]
    if single:
        asked = [replace(queries[index], covariance=True) for index in single]
        for index, found in zip(single, posteriors(space, record, asked)[1], strict=True):
            deviations = found.root @ generator.standard_normal((found.root.shape[1], count))
            yield index, slice(0, 1), deviations[None]

    if histories := [index for index, query in enumerate(queries) if len(query.positions) > 1]:
        asked, seed = [queries[index] for index in histories], int(generator.integers(2**63))
        if with_constants:
            # The backward pass reaches them last, so it is run twice with the same numbers.
            asked.append(constants_query(space))
            for _, instants, values in _joint(space, record, asked, [len(histories)], count, seed):
                yield len(queries), instants, values
        wanted = range(len(histories))
        for number, instants, values in _joint(space, record, asked, wanted, count, seed):
            yield histories[number], instants, values


def _joint(
    space: StateSpace,
    record: Record,
    queries: Sequence[Query],
    wanted: Container[int],
    count: int,
    seed: int,
) -> Draws:
    """Yield the draws of the `wanted` queries. They do not depend on which those are."""
    parts, generator = parts_of(queries), np.random.default_rng(seed)
    plan = BlockPlan(space, record, [part.carriers for part in parts], retraced=True)
    sweep, pieces = Sweep(plan).run(), QueryPieces(plan, parts)
    _, root = sweep.constants()
    constants = root @ generator.standard_normal((len(root), count))
    for block, values in retraced(sweep, np.pad(constants, [(0, 1), (0, 0)]), generator):
        for part, instants, rows in pieces.within(block.number):
            length = max(_OUTPUTS // max(len(queries[part.index].outputs), 1), 1)
            for first in range(0, len(rows) if part.index in wanted else 0, length):
                some, start = rows[first : first + length], instants.start + first
                yield part.index, slice(start, start + len(some)), part.mixed(values[some])

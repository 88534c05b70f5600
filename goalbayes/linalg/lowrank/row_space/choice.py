"""The kind of row space that suits a goal."""

import numpy as np

from goalbayes.linalg.lowrank.row_space.base import RowSpace
from goalbayes.linalg.lowrank.row_space.disjoint import DisjointRowSpace
from goalbayes.linalg.lowrank.row_space.explicit import explicit_if_small
from goalbayes.linalg.lowrank.row_space.implicit import LeastSquaresRowSpace
from goalbayes.linalg.operators.operator import Identity, Operator, diagonal, gathered
from goalbayes.linalg.parallel.selection import Selection
from goalbayes.streams import FixedStream

_CANCELLED = 1e-12  # a row of O S this much shorter than its terms is rounding
_SIZE_SAMPLES = 3  # the largest of three draws is hardly ever far below a row's length


def row_space_of(goal: Operator, prior_sqrt: Operator) -> RowSpace:
    """The cheapest exact way to project for the goal O, (p, n), and the root S, (n, m)."""
    if isinstance(goal, Selection) and goal.columns.counts == prior_sqrt.rows.counts:
        # Only a mesh gives a selection, and these modules load its solvers.
        from goalbayes.linalg.lowrank.row_space.region import RegionRowSpace
        from goalbayes.linalg.operators.markov import MarkovRoot

        if isinstance(prior_sqrt, MarkovRoot):
            return RegionRowSpace(prior_sqrt, goal)
    if disjoint := DisjointRowSpace.of_product(goal, prior_sqrt):
        return disjoint
    operator = whitened_goal(gathered(goal), prior_sqrt)
    return explicit_if_small(operator) or LeastSquaresRowSpace(operator)


def whitened_goal(goal: Operator, prior_sqrt: Operator) -> Operator:
    """O S, with exact zeros for the entries that a singular prior fixes.

    Rounding leaves something of their rows, which scaling would turn into a direction of the goal.
    Random weights on the parameters undo the cancellation, and so show the size of its terms.
    """
    layout = prior_sqrt.rows
    draws = prior_sqrt(prior_sqrt.columns.normal(_SIZE_SAMPLES, FixedStream.GOAL_SIZES))
    weights = layout.normal(1, FixedStream.GOAL_WEIGHTS)
    of_parameters = goal @ Identity(layout)  # in case the two are spread differently
    sizes = np.abs(of_parameters(draws)).max(axis=1)
    terms = np.abs(of_parameters(weights * draws)).max(axis=1)
    uncertain = sizes > _CANCELLED * terms
    if uncertain.all():
        return goal @ prior_sqrt
    return diagonal(uncertain.astype(float), goal.rows) @ goal @ prior_sqrt

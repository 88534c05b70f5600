"""A goal at a later time, as a map from the initial state."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import Key
from goalbayes.heat.compressed.expansion import Expansion
from goalbayes.linalg.lowrank.row_space.explicit import ExplicitRowSpace
from goalbayes.linalg.lowrank.row_space.sampled import SearchEnd, sampled_row_space
from goalbayes.linalg.operators.operator import Operator
from goalbayes.streams import FixedStream

_CUTOFF = 1e-8  # of a later field's largest singular value: smaller directions are left out
_LEAST_ROUNDING = 1e-11  # of the goal at t = 0: the error that the solves leave in a later one
_OFFSET_TOLERANCE = 1e-8  # in prior standard deviations
_SCALE_DRAWS = 4  # from the prior: the scale is needed only roughly


@dataclass(frozen=True)
class LaterGoal:
    """The goal at its time is `operator` × the initial state + `offset`.

    Attributes:
        operator: O, from the initial state on the nodes to the goal's p entries.
        offset: (p,), what the loads and fixed temperatures add.
        row_space: That of O S, without the directions that diffusion has wiped out.
    """

    operator: Operator
    offset: Array
    row_space: ExplicitRowSpace


def later_goal(
    expansion: Expansion,
    goal: Operator,
    prior_sqrt: Operator,
    most: int,
    key: Key,
) -> LaterGoal:
    """Carry a goal from t = 0 to the last instant of `expansion`.

    Args:
        expansion: The heat model, for that one instant.
        goal: From the field at that instant to the goal's entries, whole or split over the ranks.
        prior_sqrt: S, the root of the initial state's covariance.
        most: How many directions of the goal fit in memory.
        key: The config value that errors blame.

    Raises:
        InputError: If the goal has more directions than that.
    """
    # Rounding errors follow the size of the initial state, however far the goal has decayed.
    draws = prior_sqrt(prior_sqrt.columns.normal(_SCALE_DRAWS, FixedStream.LATER_GOAL_SCALE))
    size_at_start = goal.rows.norm(goal(draws)) / np.sqrt(_SCALE_DRAWS)
    typical_std = size_at_start / np.sqrt(goal.rows.size)

    no_states = np.empty((expansion.system.layout.local, 0))
    (offset,) = expansion.evolve(no_states, goal, _OFFSET_TOLERANCE * typical_std).forced
    operator = goal @ expansion.propagator()
    noise = max(_LEAST_ROUNDING, 10 * expansion.rounding) * size_at_start
    row_space = sampled_row_space(operator @ prior_sqrt, SearchEnd(_CUTOFF, noise, most, key))
    return LaterGoal(operator, goal.rows.gather(offset), row_space)

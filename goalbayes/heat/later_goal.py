"""A goal at a later time, as a map from the initial state."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.expansion import Expansion
from goalbayes.linalg.operators import Operator
from goalbayes.linalg.row_space import ExplicitRowSpace, RowSpace

_CUTOFF = 1e-8  # of a later field's largest singular value: smaller directions are left out
_OFFSET_TOLERANCE = 1e-8  # in prior standard deviations


@dataclass(frozen=True)
class LaterGoal:
    """`operator` maps the initial state to the goal, to which the forcing adds `offset`."""

    operator: Operator
    offset: Array
    row_space: RowSpace


def later_goal(expansion: Expansion, goal: Operator, prior_sqrt: Operator, most: int) -> LaterGoal:
    """Diffusion leaves a field few directions; at most `most` of them may be stored."""
    layout = expansion.system.layout
    undamped = np.linalg.norm(goal(prior_sqrt(prior_sqrt.columns.normal(4, 12)))) / 2
    tolerance = _OFFSET_TOLERANCE * undamped / np.sqrt(goal.rows.size)
    offset = expansion.evolve(np.empty((layout.local, 0)), goal, tolerance).forced[0]
    operator = goal @ expansion.propagator()
    noise = max(1e-11, 10 * expansion.rounding) * undamped
    space = ExplicitRowSpace.from_samples(operator @ prior_sqrt, _CUTOFF, noise, most)
    return LaterGoal(operator, offset, space)

"""Goals: the field on a region, volume averages, and any of them or points at a later time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.heat import assembly
from goalbayes.heat.expansion import Expansion
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.comm import Array, total
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Operator, functionals
from goalbayes.linalg.row_space import ExplicitRowSpace, RowSpace

_CUTOFF = 1e-8  # of a later field's largest singular value: smaller directions are left out
_OFFSET_TOLERANCE = 1e-8  # in prior standard deviations


def averages(domain: Domain, regions: Sequence[str], layout: Layout) -> Operator:
    picks = np.eye(len(domain.regions))
    indices = [domain.region_index(name, ("goal", "mean_of")) for name in regions]
    weights = np.array([assembly.volume_load(domain, picks[index]) for index in indices])
    return functionals(weights / total(domain.comm, weights.sum(axis=1))[:, None], layout)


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

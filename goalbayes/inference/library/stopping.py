"""When a search stops, and Ĝ is formed instead.

Forming Ĝ takes a known number of applications, less one for each input on which it is known
already. A search takes two for each direction that it adds. So there is one rule: a search goes on
for as long as it expects to end in fewer applications than forming still takes. The searches differ
only in how they foresee their directions.

A search that gives way loses its products on the longer side of Ĝ. So the total can exceed that of
forming by about a quarter for one question, and by more for a series of ever larger ones.
"""

import math

import scipy.sparse

from goalbayes.inference.library.exploration import Exploration
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.linalg.lowrank.compression import SWEEP_BLOCK
from goalbayes.linalg.operators.operator import MatrixOperator

_PATIENCE = 1 / 8  # of the applications of forming: errors show no trend in fewer directions
_FEW_APPLICATIONS = 256  # up to this many, forming Ĝ is about as cheap as any search
_FEW_STORED_COLUMNS = 600  # the same for stored matrices, where only time counts
_MOST_FORMED_ENTRIES = 2**31  # 16 GB, over all ranks
_TALL = 2  # rows for each column, from which normal equations are the faster way

# Floating-point operations for stored matrices, roughly, weighted by how fast each kind runs.
_THIN_PRODUCT_WORK = 8  # for each entry and direction: G and Gᵀ on a few vectors
_ORTHOGONALISING_WORK = 12  # for each entry of U and V, and direction
_FACTORISING_WORK = 4  # times the cube of the size of the pencil
_SPARSE_SLOWNESS = 10
_SEARCH_SHARE = 1 / 3  # of the work of forming Ĝ that may go into searches before that


def forming_cost(problem: LinearProblem) -> int:
    """The applications that give all of Ĝ: the least of d, n and m."""
    return min(*problem.forward.shape, problem.prior_sqrt.shape[1])


def gives_way(exploration: Exploration, known: int, to_come: float, owed: int = 0) -> bool:
    """Whether to form Ĝ rather than search on.

    Args:
        exploration: Gives the problem and its budget.
        known: The inputs on which Ĝ or Ĝᵀ is known.
        to_come: The directions that the search expects still to add.
        owed: The applications that it has put off until its end.
    """
    forming = min(min(exploration.forward.shape) - known, exploration.problem.forward.shape[1])
    if forming <= 0 or forming_is_quicker(exploration):
        return True
    return owed + 2 * to_come >= forming and _can_form(exploration, forming)


def shows_trend(exploration: Exploration, known: int) -> bool:
    """Whether a search with so many directions has gone far enough to be judged by its errors."""
    return known >= _PATIENCE * forming_cost(exploration.problem)


def forming_is_quicker(exploration: Exploration) -> bool:
    """Whether to form Ĝ now, whatever a further search might find."""
    problem, size = exploration.problem, forming_cost(exploration.problem)
    if not _can_form(exploration, size):
        return False
    forward, root = problem.forward, problem.prior_sqrt
    if not (isinstance(forward, MatrixOperator) and isinstance(root, MatrixOperator)):
        return size <= _FEW_APPLICATIONS
    if size <= _FEW_STORED_COLUMNS:
        return True
    readings, white = exploration.forward.shape
    directions = exploration.size + SWEEP_BLOCK
    searching = _THIN_PRODUCT_WORK * directions * (forward.matrix.size + root.matrix.size)
    searching += _ORTHOGONALISING_WORK * directions**2 * (readings + white)
    gram = max(readings, white) * size**2
    if has_normal_equations(problem) and scipy.sparse.issparse(forward.matrix):
        gram = _SPARSE_SLOWNESS * forward.matrix.size**2 // readings
    return searching > _SEARCH_SHARE * (gram + _FACTORISING_WORK * size**3)


def _can_form(exploration: Exploration, applications: int) -> bool:
    fits = math.prod(exploration.forward.shape) <= _MOST_FORMED_ENTRIES
    return exploration.budget.allows(applications) and (
        fits or forming_cost(exploration.problem) <= _FEW_APPLICATIONS
    )


def has_normal_equations(problem: LinearProblem) -> bool:
    """Whether Ĝ is tall, and Gᵀ Γobs⁻¹ G is one product of stored matrices."""
    readings = problem.forward.shape[0]
    stored = all(isinstance(each, MatrixOperator) for each in (problem.forward, problem.prior_sqrt))
    tall = readings >= max(_TALL * max(problem.prior_sqrt.shape), _FEW_STORED_COLUMNS)
    return stored and tall and problem.noise.covariance is None

"""Finishing an exploration for all the parameters, at no more applications than forming G takes."""

import math

import numpy as np
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.inference.library.exploration import Exploration, Reach
from goalbayes.inference.library.problem import LinearProblem, whitened
from goalbayes.linalg.lowrank.compression import SWEEP_BLOCK
from goalbayes.linalg.lowrank.sketch import Sketch, Trend
from goalbayes.linalg.lowrank.tall import TallFactors, factorise_tall, from_gram
from goalbayes.linalg.lowrank.triangular import SAFE_CONDITION
from goalbayes.linalg.operators.operator import (
    Identity,
    MatrixOperator,
    Operator,
    gathered,
    gathering,
    transposed_entries,
)

_FEW_APPLICATIONS = 256  # up to this many, forming Ĝ is about as cheap as any search
_FEW_STORED_COLUMNS = 600  # the same for stored matrices, where only time counts
_MOST_FORMED_ENTRIES = 2**31  # 16 GB, over all ranks
_SKETCH_PATIENCE = 1 / 8  # of the columns: a sketch may take so many before its trend is judged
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
    if _has_normal_equations(problem) and scipy.sparse.issparse(forward.matrix):
        gram = _SPARSE_SLOWNESS * forward.matrix.size**2 // readings
    return searching > _SEARCH_SHARE * (gram + _FACTORISING_WORK * size**3)


def complete_whole(exploration: Exploration, loose_target: float = 0.0) -> None:
    """Bring the reach to `WHOLE`: by a sketch if Ĝ has a low numerical rank, else by forming it.

    Args:
        exploration: Its applications so far count towards this.
        loose_target: Give up at an error this small, if most of the work is then still to come.
    """
    if exploration.reach == Reach.WHOLE:
        return
    exploration.check_unchanged()
    sketch = _sketch_of(exploration)
    trend, size = Trend(), min(exploration.forward.shape)
    while not _should_form(exploration, sketch, trend, size):
        tolerance = _whole_tolerance(exploration, sketch)
        count = min(max(SWEEP_BLOCK, sketch.range.count // 4), sketch.unknown)
        error = sketch.sample(count, tolerance, exploration.rounding(_norm(exploration, sketch)))
        exploration.budget.note("Exploring all parameters", error, tolerance)
        if error <= tolerance:
            _finish_low_rank(exploration, sketch.range.columns)
            return
        trend.add(sketch.range.count, error)
        far_to_go = trend.remaining(tolerance) > sketch.range.count + 2 * SWEEP_BLOCK
        if error <= loose_target and far_to_go and sketch.range.count <= _SKETCH_PATIENCE * size:
            return
    _form(exploration, sketch)


def _norm(exploration: Exploration, sketch: Sketch) -> float:
    """About ‖Ĝ‖, in the Frobenius norm."""
    if exploration.size:  # the known images are those of the leading directions
        return max(sketch.norm, exploration.signal)
    size = min(exploration.forward.shape)  # those of random inputs hold a known share of it
    return sketch.norm * math.sqrt(size / max(size - sketch.unknown, 1))


def _whole_tolerance(exploration: Exploration, sketch: Sketch) -> float:
    norm = _norm(exploration, sketch)
    return max(exploration.accuracy * min(1.0, norm), exploration.rounding(norm))


def _can_form(exploration: Exploration, applications: int) -> bool:
    fits = math.prod(exploration.forward.shape) <= _MOST_FORMED_ENTRIES
    return exploration.budget.allows(applications) and (
        fits or forming_cost(exploration.problem) <= _FEW_APPLICATIONS
    )


def _should_form(exploration: Exploration, sketch: Sketch, trend: Trend, size: int) -> bool:
    """A sketch that ends needs one more application for each direction of its range."""
    cost = min(sketch.unknown, exploration.problem.forward.shape[1])
    if not cost or forming_is_quicker(exploration):
        return True
    if not _can_form(exploration, cost):
        return False
    known = size - sketch.unknown
    if known + 2 * SWEEP_BLOCK + known // 2 >= cost:
        return True
    remaining = trend.remaining(_whole_tolerance(exploration, sketch))
    return known >= _SKETCH_PATIENCE * size and known + 2 * remaining >= cost


def is_formed_by_rows(exploration: Exploration) -> bool:
    """Whether Ĝ has no more rows than columns, so that Ĝᵀ is the one to apply."""
    readings, white = exploration.forward.shape
    return readings <= white


def _sketch_of(exploration: Exploration) -> Sketch:
    """Of Ĝᵀ or Ĝ, whichever has the shorter inputs, starting from what is known of it."""
    layout, directions = exploration.layout, exploration.directions()
    if is_formed_by_rows(exploration):
        return Sketch(exploration.forward.T, exploration.vectors, directions)
    probed = exploration.probed.columns
    images = exploration.vectors @ layout.inner(directions, probed)
    return Sketch(exploration.forward @ gathering(layout).T, layout.gather(probed), images)


def _finish_low_rank(exploration: Exploration, found: Array) -> None:
    forward = exploration.forward
    if is_formed_by_rows(exploration):  # Ĝ ≈ (Ĝ found) foundᵀ
        basis, triangle = np.linalg.qr(forward(found))
        exploration.set_whole(MatrixOperator(basis), found @ triangle.T)
    else:
        exploration.set_whole(MatrixOperator(found), forward.T(found))


def _form(exploration: Exploration, sketch: Sketch) -> None:
    """All of Ĝ, by the shortest way. Tall matrices are then factorised, so that q stays small."""
    problem, budget, data = exploration.problem, exploration.budget, exploration.data_layout
    budget.note("Forming the forward map")
    whitener, root = problem.noise.whitener, gathered(problem.prior_sqrt)
    if _has_normal_equations(problem) and (factors := _by_normal_equations(problem)):
        budget.charge(forming_cost(problem))
    elif problem.forward.shape[1] < sketch.unknown:  # G has fewer columns than Ĝ
        left = whitened(whitener, budget.counted(problem.forward))
        basis, triangle = np.linalg.qr(left.columns.gather(transposed_entries(left)).T)
        exploration.set_whole(MatrixOperator(basis), root.T(triangle.T))
        return
    elif not is_formed_by_rows(exploration):
        factors = factorise_tall(sketch.entries())
    elif isinstance(problem.forward, MatrixOperator):
        budget.charge(sketch.unknown)
        exploration.set_whole(Identity(data), root.T(whitener(_dense(problem.forward)).T))
        return
    else:
        exploration.set_whole(Identity(data), sketch.entries())
        return
    directions = factors.triangle.T[exploration.layout.rows]
    exploration.set_whole(factors.basis, directions, factors.shift)


def _has_normal_equations(problem: LinearProblem) -> bool:
    """Whether Ĝ is tall, and Gᵀ Γobs⁻¹ G is one product of stored matrices."""
    readings = problem.forward.shape[0]
    stored = all(isinstance(each, MatrixOperator) for each in (problem.forward, problem.prior_sqrt))
    tall = readings >= max(_TALL * max(problem.prior_sqrt.shape), _FEW_STORED_COLUMNS)
    return stored and tall and problem.noise.covariance is None


def _by_normal_equations(problem: LinearProblem) -> TallFactors | None:
    """Factors of Ĝ from Sᵀ (Gᵀ Γobs⁻¹ G) S, which keeps a sparse G sparse; None if unsafe."""
    assert isinstance(problem.forward, MatrixOperator)
    matrix, weights = problem.forward.matrix, 1 / problem.noise.std
    with np.errstate(over="ignore", invalid="ignore"):
        if (weights == weights[0]).all():
            hessian = (matrix.T @ matrix) * weights[0] ** 2
        else:
            scaled = scipy.sparse.diags_array(weights) @ matrix
            hessian = scaled.T @ scaled
        root = _dense(problem.prior_sqrt)
        gram = problem.prior_sqrt.T(problem.prior_sqrt.T(_dense(MatrixOperator(hessian))).T)
        terms = hessian.diagonal() @ np.square(root)
        # Where G all but annihilates a column of S, rounding is all that is left of the product.
        cancels = not (terms <= SAFE_CONDITION * (1 + np.diag(gram))).all()
    if cancels or not np.isfinite(gram).all():
        return None
    return from_gram(problem.whitened_forward, gram)


def _dense(operator: Operator) -> Array:
    assert isinstance(operator, MatrixOperator)
    matrix = operator.matrix
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

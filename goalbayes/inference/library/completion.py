"""Finishing an exploration for all the parameters, at no more applications than forming G takes."""

import math

import numpy as np
import scipy.sparse

from goalbayes.arrays import Array
from goalbayes.inference.library.exploration import Exploration, Reach
from goalbayes.inference.library.problem import LinearProblem, whitened
from goalbayes.inference.library.stopping import (
    forming_cost,
    gives_way,
    has_normal_equations,
    shows_trend,
)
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
    trend = Trend()
    while True:
        tolerance, known = _whole_tolerance(exploration, sketch), sketch.known
        count = max(SWEEP_BLOCK, sketch.range.count // 4)
        foreseen = trend.remaining(tolerance) if shows_trend(exploration, known) else 0.0
        # A sketch that ends needs one more application for each direction of its range.
        if gives_way(exploration, known, max(count, foreseen), owed=known):
            break
        rounding = exploration.rounding(_norm(exploration, sketch))
        error = sketch.sample(min(count, sketch.unknown), tolerance, rounding)
        exploration.budget.note("Exploring all parameters", error, tolerance)
        if error <= tolerance:
            _finish_low_rank(exploration, sketch.range.columns)
            return
        found = sketch.range.count
        trend.add(found, error)
        far_to_go = trend.remaining(tolerance) > found + 2 * SWEEP_BLOCK
        if error <= loose_target and far_to_go and not shows_trend(exploration, found):
            return
    _form(exploration, sketch)


def _norm(exploration: Exploration, sketch: Sketch) -> float:
    """About ‖Ĝ‖, in the Frobenius norm."""
    if exploration.size:  # the known images are those of the leading directions
        return max(sketch.norm, exploration.signal)
    size = min(exploration.forward.shape)  # those of random inputs hold a known share of it
    return sketch.norm * math.sqrt(size / max(sketch.known, 1))


def _whole_tolerance(exploration: Exploration, sketch: Sketch) -> float:
    norm = _norm(exploration, sketch)
    return max(exploration.accuracy * min(1.0, norm), exploration.rounding(norm))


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
    if has_normal_equations(problem) and (factors := _by_normal_equations(problem)):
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

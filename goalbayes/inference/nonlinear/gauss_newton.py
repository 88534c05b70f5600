"""The mode of the posterior, by Gauss–Newton steps with a line search.

A step goes to the posterior mean of the tangent problem: the w' that minimises
|r + Ĝ (w' − w)|² + |w'|². Where the data or the parameters are few, Ĝ is formed with one product
for each of the fewer, and the step follows from its singular values. Otherwise LSQR finds it.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.library.parameter import parameter_update
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.inference.nonlinear.density import Evaluation, WhitePosterior
from goalbayes.inference.nonlinear.gaussian import InformedGaussian
from goalbayes.linalg.lowrank.bases import singular_basis
from goalbayes.linalg.operators.adapters import as_operator
from goalbayes.linalg.operators.operator import (
    MatrixOperator,
    Operator,
    on_whole_vectors,
    transposed_entries,
)

MODE_TOLERANCE = 1e-3  # the length of a step that ends the search, in posterior standard deviations
_MOST_FORMED_VECTORS = 500  # beyond this, an iteration usually takes fewer products
_MOST_FORMED_ENTRIES = 5e7  # 400 MB
_ITERATION_TOLERANCE = 1e-10
_MOST_TRIALS = 30  # of a line search
_SUFFICIENT_DECREASE = 0.25  # of what the slope promises; less means that the step overshoots
_SHORTEST_CUT = 0.1  # of a step, from one trial to the next


class Linearisation:
    """The tangent problem at one point.

    Attributes:
        at: The point.
        jacobian: J: a copy if it is small, and else the model's own, which its next call may spoil.
        step: The Gauss–Newton step in w.
        distance: Its length, in posterior standard deviations.

    Raises:
        InputError: If the Jacobian is not finite, or its adjoint is wrong.
    """

    def __init__(self, density: WhitePosterior, at: Evaluation) -> None:
        self.at = at
        given = getattr(at.jacobian, "goalbayes_operator", at.jacobian)  # from `pde_model`
        self.jacobian = _formed(on_whole_vectors(as_operator(given, "The Jacobian")))
        self._whitened = whitened = _formed(density.whitened(self.jacobian))
        data = whitened(at.white) - at.residual
        if isinstance(whitened, MatrixOperator):
            right, values, left = singular_basis(whitened.matrix.T, whitened.columns, 0.0)
            self._pairs = right, values**2
            mean = right @ (values / (1 + values**2) * (left @ data))
        else:
            from scipy.sparse.linalg import lsqr

            tight = {"atol": _ITERATION_TOLERANCE, "btol": _ITERATION_TOLERANCE, "conlim": 0}
            mean = lsqr(whitened.to_scipy(), data, damp=1.0, **tight)[0]
        self.step = mean - at.white
        self.distance = float(np.linalg.norm(np.append(self.step, whitened(self.step))))

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The leading eigenvectors and eigenvalues of Ĝᵀ Ĝ."""
        any_goal = np.ones(len(self.step))
        update = parameter_update(LinearProblem(self._whitened, 1.0, 1.0, any_goal))
        return update.directions(), update.eigenvalues

    def gaussian(self) -> InformedGaussian:
        """Laplace's approximation, if this is the mode. Ask before the model is called again."""
        directions, signals = self._pairs
        return InformedGaussian(self.at.white, directions, 1 / np.sqrt(1 + signals))


def _formed(operator: Operator) -> Operator:
    """A copy of the entries of `operator` if they are few, and else itself."""
    if isinstance(operator, MatrixOperator):
        return MatrixOperator(operator.matrix.copy())
    if min(operator.shape) > _MOST_FORMED_VECTORS or np.prod(operator.shape) > _MOST_FORMED_ENTRIES:
        return operator
    return MatrixOperator(transposed_entries(operator).T)


def find_mode(
    density: WhitePosterior,
    start: Evaluation,
    most_calls: int,
    tolerance: float = MODE_TOLERANCE,
    report: Callable[[float], None] = lambda distance: None,
) -> Linearisation:
    """The tangent problem at the mode, or where the search gave up: its `distance` tells which.

    Args:
        density: The posterior.
        start: The model's last call.
        most_calls: Of the model.
        tolerance: The `distance` at which to stop.
        report: Hears each `distance`.

    Raises:
        InputError: If the Jacobian at the start is bad.
    """
    last_call = density.calls + most_calls - 1  # one is kept for the way back
    current = Linearisation(density, start)
    while current.distance > tolerance and density.calls < last_call:
        report(current.distance)
        better = _line_search(density, current, min(_MOST_TRIALS, last_call - density.calls))
        if better is None:
            return Linearisation(density, density.evaluate(current.at.white) or current.at)
        current = better
    return current


def _line_search(
    density: WhitePosterior, current: Linearisation, trials: int
) -> Linearisation | None:
    """The first point along the step at which the model works and the cost has fallen enough."""
    share, slope = 1.0, current.distance**2
    for _ in range(trials):
        trial = density.evaluate(current.at.white + share * current.step)
        cut = 0.5
        if trial is not None:
            achieved = (current.at.cost - trial.cost) / (share * slope)
            if achieved < _SUFFICIENT_DECREASE:
                cut = max(0.5 / (1 - achieved), _SHORTEST_CUT)  # to the bottom of a parabola
            else:
                try:
                    return Linearisation(density, trial)
                except (InputError, np.linalg.LinAlgError) as error:
                    density.failure = error
        share *= cut
    return None

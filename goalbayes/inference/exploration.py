"""The reduction of a problem that is known only by the actions of its operators."""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.problem import LinearProblem
from goalbayes.inference.reduction import Reduction, reduce
from goalbayes.linalg.compression import SWEEP_BLOCK, compress_by_sweeps, random_probes
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.row_space import ExplicitRowSpace


def reduce_by_sweeps(problem: LinearProblem, accuracy: float) -> Reduction:
    """The matrix-free route. Where the goal has a stored basis, it explores only that."""
    space = problem.row_space
    explicit = space.explicit()
    probes = _GoalProbes(explicit) if explicit and explicit.dimension else None
    compression = compress_by_sweeps(problem.whitened_forward, accuracy, probes)
    return reduce(compression, space, accuracy, problem.comm)


class _GoalProbes:
    """Ω = Γ Y (Yᵀ Γ Y)^(-½), with Γ = (I + W Wᵀ)⁻¹ the posterior so far and Y the goal's basis.

    (I − U Uᵀ) Ĝ Ω is the residual of block CG on B X = Ĝ Y, scaled so that it bounds the error of
    the goal's mean in posterior standard deviations.
    """

    def __init__(self, space: ExplicitRowSpace) -> None:
        self._basis, self._layout = space.basis, space.operator.columns
        self._goal, self._gram = Layout.whole(space.dimension), np.empty((0, 0))

    def __call__(self, found: Array) -> Array:
        layout, known, size = self._layout, len(self._gram), self._basis.shape[1]
        added = layout.inner(found, found[:, known:])
        self._gram = np.block([[self._gram, added[:known]], [added.T]])
        crossing = layout.inner(found, self._basis)
        weights = np.linalg.solve(self._gram + np.eye(len(self._gram)), crossing)
        mixing = np.eye(size) if size <= SWEEP_BLOCK else random_probes(self._goal, found.shape[1])
        # Yᵀ Γ Y differs from I only within the range of Yᵀ W, which may be far smaller.
        span = np.linalg.qr(crossing.T)[0]
        values, vectors = np.linalg.eigh((crossing @ span).T @ (weights @ span))
        span, stretch = span @ vectors, 1 / np.sqrt(np.maximum(1 - values, 1e-14)) - 1
        mixing = mixing + (span * stretch) @ (span.T @ mixing)
        return self._basis @ mixing - found @ (weights @ mixing)

"""The linear model between the goal and the data, with the other parameters integrated out."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.problem import LinearProblem
from goalbayes.linalg.operators import Operator

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@dataclass(frozen=True)
class ReducedModel:
    """Y − G μ = forward (Z − O μ) + Δ, where Δ ~ N(0, noise_covariance) is independent of Z.

    `goal_inverse` is O† = Γpr Oᵀ Γ_Z⁻¹, (n, p), and `forward` is G O†, (d, p).
    """

    goal_inverse: "LinearOperator"
    forward: "LinearOperator"
    noise_covariance: "LinearOperator"


def reduced_model(problem: LinearProblem) -> ReducedModel:
    """Γ_Δ = Γobs + G S (I − Π) Sᵀ Gᵀ. With dependent goal rows, Γ_Z⁻¹ is a generalised inverse."""
    space, noise = problem.row_space, problem.noise_sqrt
    if not np.isfinite(noise(np.ones(noise.shape[0]))).all():
        raise InputError("The reduced model needs finite noise: drop the rows with noise_std inf.")
    goal_inverse = problem.prior_sqrt @ space.right_inverse()
    signal, projector = problem.forward @ problem.prior_sqrt, space.projector()

    def covariance(block: Array) -> Array:
        white = signal.T(block)
        return noise(noise.T(block)) + signal(white - projector(white))

    return ReducedModel(
        goal_inverse.to_scipy(),
        (problem.forward @ goal_inverse).to_scipy(),
        Operator(signal.rows, signal.rows, covariance, covariance).to_scipy(),
    )

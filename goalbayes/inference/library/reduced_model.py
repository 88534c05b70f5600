"""The linear model between the goal and the data, with the other parameters integrated out."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.linalg.operators.operator import Operator

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@dataclass(frozen=True)
class ReducedModel:
    """Y − G μ = forward (Z − O μ) + Δ, where Δ is independent of Z.

    Attributes:
        goal_inverse: O† = Γpr Oᵀ Γ_Z⁻¹, (n, p).
        forward: G O†, (d, p).
        noise_covariance: That of Δ, Γobs + G S (I − Π) Sᵀ Gᵀ, (d, d).
    """

    goal_inverse: "LinearOperator"
    forward: "LinearOperator"
    noise_covariance: "LinearOperator"


def reduced_model(problem: LinearProblem) -> ReducedModel:
    """Integrate out all but the goal. With dependent goal rows, Γ_Z⁻¹ is a generalised inverse.

    Args:
        problem: A problem whose noise is finite.

    Returns:
        Three operators, each product with which applies those of `problem`.

    Raises:
        InputError: If a reading has infinite noise.
    """
    if not problem.noise.present.all():
        raise InputError("The reduced model needs finite noise: drop the rows with noise_std inf.")
    space, noise_root = problem.row_space, problem.noise.root
    goal_inverse = problem.prior_sqrt @ space.right_inverse()
    signal, projector = problem.forward @ problem.prior_sqrt, space.projector()

    def covariance(block: Array) -> Array:
        white = signal.T(block)
        return noise_root(noise_root.T(block)) + signal(white - projector(white))

    return ReducedModel(
        goal_inverse.to_scipy(),
        (problem.forward @ goal_inverse).to_scipy(),
        Operator(signal.rows, signal.rows, covariance, covariance).to_scipy(),
    )

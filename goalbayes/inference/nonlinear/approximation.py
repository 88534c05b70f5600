"""Laplace's approximation: the posterior of the tangent problem at the mode, and a test of it.

The test is importance sampling. Draws from the approximation are weighted by the true posterior
over the approximate one. If the weights are uneven, or have a heavy tail (Vehtari, Simpson, Gelman,
Yao and Gabry, JMLR 25, 2024), the two are far apart. If not, the weighted draws show how far off
the goal is.
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.library.arguments import positive, truncation, whole_number
from goalbayes.inference.library.budget import Budget, Listener, budget_of
from goalbayes.inference.library.posterior import Posterior, solve
from goalbayes.inference.nonlinear.density import Evaluation, WhitePosterior
from goalbayes.inference.nonlinear.gauss_newton import MODE_TOLERANCE, Linearisation, find_mode
from goalbayes.inference.nonlinear.gaussian import InformedGaussian
from goalbayes.inference.nonlinear.problem import NonlinearProblem
from goalbayes.linalg.operators.operator import MatrixOperator

HEAVY_TAIL = 0.7  # the Pareto k beyond which importance sampling fails
_LEAST_WORTH = 0.75  # of the draws: a mean that is off by 0.54 standard deviations costs the rest
_SEARCH_CALLS = 500
_FEWEST_DRAWS = 100  # that a tail can be fitted to
_EVEN_WEIGHT = 3.0  # times the mean: weights that all stay below it have no tail to speak of
_HARMLESS_ERROR = 0.15  # of a mean or a standard deviation, in standard deviations
_STANDARD_ERRORS = 3.0  # by which an error must exceed that to count
_NEAR_ENOUGH = 0.05  # standard deviations from the mode: a search that ends there needs no warning
_REMEDY = "If check_jacobian=True finds no fault, use goalbayes.sample."


class ApproximationWarning(UserWarning):
    """The answer of `laplace` or `sample` failed one of its own tests, and may be far off."""


@dataclass(frozen=True, repr=False, kw_only=True)
class LaplaceApproximation:
    """What `laplace` returns.

    Attributes:
        mode: The most probable x, (n,).
        mean: The goal there, (p,).
        posterior: That of the tangent problem at the mode. It takes the data as they are.
        pareto_k: The weight of the tail of the importance weights. Above 0.7, do not trust the
            approximation. It is 0 if the weights are even, and NaN without draws.
        effective_draws: How many equal draws the weighted ones are worth.
        evaluations: The calls of the model.
        warnings: The tests that failed. Each was also given as an `ApproximationWarning`.
    """

    mode: Array
    mean: Array
    posterior: Posterior
    pareto_k: float
    effective_draws: float
    evaluations: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<LaplaceApproximation: {len(self.mean)} goal entries, k = {self.pareto_k:.2g}>"

    def std(self) -> Array:
        """The standard deviations of the goal, (p,)."""
        return self.posterior.std()


def laplace(
    problem: NonlinearProblem,
    data: ArrayLike,
    *,
    start: ArrayLike | None = None,
    rank: int | None = None,
    tolerance: float | None = None,
    accuracy: float = MODE_TOLERANCE,
    max_evaluations: int = _SEARCH_CALLS,
    draws: int = 500,
    seed: int = 0,
    check_jacobian: bool = False,
    progress: bool | Listener = False,
) -> LaplaceApproximation:
    """Find the mode, and the goal's posterior in the tangent problem there; then test that.

    The test sees the neighbourhood of this mode only. `sample` also looks for others.

    Args:
        problem: The problem.
        data: One record, (d,). NaN or a mask marks a gap.
        start: The x at which the search begins; by default the prior mean.
        rank: As for `solve`.
        tolerance: As for `solve`.
        accuracy: The search ends at a step this short, in posterior standard deviations.
        max_evaluations: The most calls of the model in the search.
        draws: For the test, at one call of the model each: 100 or more, or 0 for no test.
        seed: Of those draws.
        check_jacobian: Whether to begin with `NonlinearProblem.check_jacobian`, at `start`.
        progress: As for `solve`. The `applications` of a `Progress` are calls of the model.

    Returns:
        The approximation. If a test fails, there is also an `ApproximationWarning`.

    Raises:
        InputError: For an invalid argument, or a model that fails at the start or returns
            something of the wrong shape.
        ConvergenceError: As for `solve`.
    """
    truncation(rank, tolerance)
    accuracy = positive(accuracy, "accuracy")
    most_calls = whole_number(max_evaluations, "max_evaluations", 1) - 1
    if 0 < whole_number(draws, "draws", 0) < _FEWEST_DRAWS:
        raise InputError(f"draws must be {_FEWEST_DRAWS} or more, or 0 for no test, not {draws}.")
    density = WhitePosterior(problem, data)
    if check_jacobian:
        problem.check_jacobian(start)
    first, seed = density.start(start), whole_number(seed, "seed", 0)
    budget = budget_of(None, progress, density.comm)
    mode, verdict = assessed_mode(density, first, budget, draws, seed, most_calls, accuracy)
    doubts = tuple(f"{doubt} {_REMEDY}" for doubt in verdict.doubts)
    point = density.parameters(mode.at.white)
    readings = np.where(np.isfinite(mode.at.readings), mode.at.readings, 0.0)  # in the gaps
    offset = readings - mode.jacobian(point - problem.prior_mean)
    tangent = problem._tangent(mode.jacobian, offset, density.noise)
    posterior = solve(tangent, rank, tolerance=tolerance)
    for doubt in doubts:
        warnings.warn(doubt, ApproximationWarning, stacklevel=2)
    return LaplaceApproximation(
        mode=point,
        mean=density.goal(point),
        posterior=posterior,
        pareto_k=verdict.pareto_k,
        effective_draws=verdict.effective_draws,
        evaluations=density.calls,
        warnings=doubts,
    )


class LaplaceVerdict(NamedTuple):
    """The outcome of the tests. Each of the `doubts` is a sentence, without a remedy."""

    pareto_k: float
    effective_draws: float
    doubts: list[str]


def assessed_mode(
    density: WhitePosterior,
    start: Evaluation,
    budget: Budget,
    draws: int,
    seed: int,
    most_calls: int = _SEARCH_CALLS,
    accuracy: float = MODE_TOLERANCE,
) -> tuple[Linearisation, LaplaceVerdict]:
    """The tangent problem at the mode, and the tests of it. The arguments are as for `laplace`."""

    def report(distance: float) -> None:
        tell(budget, density.calls, "Seeking the mode", distance, accuracy)

    mode = find_mode(density, start, most_calls, accuracy, report)
    doubts = _search_doubts(density, mode, accuracy)
    if not draws:
        return mode, LaplaceVerdict(np.nan, np.nan, doubts)
    generator = np.random.default_rng(seed)
    weights, deviations = _weighted_draws(density, mode.gaussian(), draws, generator, budget)
    pareto_k = _pareto_k(weights)
    effective = float(1 / (weights @ weights)) if weights.any() else 0.0
    doubts += _weight_doubts(weights, deviations, pareto_k, effective)
    if not isinstance(mode.jacobian, MatrixOperator):  # the draws may have spoilt it
        mode = Linearisation(density, density.evaluate(mode.at.white) or mode.at)
    return mode, LaplaceVerdict(pareto_k, effective, doubts)


def tell(budget: Budget, calls: int, stage: str, error: float = np.inf, target: float = 0) -> None:
    """Report the progress, with the calls of the model as its applications."""
    budget.spent = calls
    budget.note(stage, error, target)
    budget.report()


def _search_doubts(density: WhitePosterior, mode: Linearisation, accuracy: float) -> list[str]:
    if mode.distance <= max(accuracy, _NEAR_ENOUGH):
        return []
    failure = f" The model last failed with {density.failure_text}." if density.failure else ""
    return [
        f"The search for the mode ended after {density.calls} calls of the model, with a step of "
        f"{mode.distance:.3g} standard deviations still to go, so do not trust the answer.{failure}"
    ]


def _weighted_draws(
    density: WhitePosterior,
    gaussian: InformedGaussian,
    count: int,
    generator: np.random.Generator,
    budget: Budget,
) -> tuple[Array, Array]:
    """The weights, which sum to 1 unless all are 0, and the goal less its mean, (count, p)."""
    logarithms, deviations = np.empty(count), np.empty((count, density.goal.shape[0]))
    for index in range(count):
        tell(budget, density.calls, "Testing the approximation")
        white, approximate_cost = gaussian.draw(generator)
        found = density.evaluate(white)
        logarithms[index] = approximate_cost - found.cost if found else -np.inf
        deviations[index] = density.goal(density.root(white - gaussian.centre))
    if np.isinf(logarithms).all():
        return np.zeros(count), deviations
    weights = np.exp(logarithms - logarithms.max())
    return weights / weights.sum(), deviations


def _pareto_k(weights: Array) -> float:
    if weights.max() < _EVEN_WEIGHT * weights.mean():
        return 0.0  # k ignores the scale of the tail, and would be fitted to mere rounding
    from arviz_stats.base import array_stats  # it takes half a second

    try:
        with np.errstate(all="ignore"):
            shape = float(array_stats.pareto_khat(weights[None], r_eff=1.0, tail="right"))
    except ValueError:  # too few weights are above 0
        return np.inf
    return shape if np.isfinite(shape) else np.inf


def _weight_doubts(weights: Array, deviations: Array, shape: float, effective: float) -> list[str]:
    verdict = "Do not trust Laplace's approximation"
    if shape > HEAVY_TAIL or effective < _LEAST_WORTH * len(weights):
        return [
            f"{verdict}: weighted by the true posterior, {len(weights)} draws from it are worth "
            f"{effective:.3g}, and their Pareto k is {shape:.2f}. They should keep "
            f"{_LEAST_WORTH:.0%} of their worth, with k below {HEAVY_TAIL}."
        ]
    spread = np.sqrt(np.square(deviations).mean(axis=0))
    standard = deviations / np.where(spread > 0, spread, 1.0)
    excess = weights - 1 / len(weights)
    for name, values in (("mean", standard), ("standard deviation", (standard**2 - 1) / 2)):
        errors, noise = np.abs(excess @ values), np.sqrt(excess**2 @ values**2)
        worst = int(np.argmax(errors - _STANDARD_ERRORS * noise))
        if errors[worst] - _STANDARD_ERRORS * noise[worst] > _HARMLESS_ERROR:
            return [
                f"{verdict}: weighted by the true posterior, its draws move the {name} of goal "
                f"entry {worst} by about {errors[worst]:.2g} standard deviations."
            ]
    return []

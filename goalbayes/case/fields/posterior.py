"""The posterior of each goal and uncertain value of a `FieldProblem`.

By Laplace's method each is its value at the mode, plus its tangent times a Gaussian change of x. A
coefficient is the exponential of that, and so lognormal. With chains, each draw is simulated.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.case.fields.problem import FieldProblem
from goalbayes.case.goals import Goal
from goalbayes.case.unknowns import Unknown
from goalbayes.config.tree import dotted
from goalbayes.inference.library.nonlinear_goal import Distribution
from goalbayes.inference.nonlinear.gaussian import InformedGaussian
from goalbayes.linalg.operators.operator import MatrixOperator, Operator, transposed_entries
from goalbayes.linalg.parallel.layout import chunks
from goalbayes.online.reduced.goal_results import goal_result
from goalbayes.online.result import GoalResult
from goalbayes.online.summaries import HALF_WIDTH_95, describe_maximum
from goalbayes.streams import ReducedStream

DRAWS = 1000  # for maxima, and for the standard deviations of a quantity too large to form
_MOST_FORMED_VECTORS, _MOST_FORMED_ENTRIES = 2000, 5e7


@dataclass(frozen=True)
class Tangent:
    """Some values near the mode.

    Attributes:
        centre: Their values there, (instants, entries).
        operator: From a change of the prior's white noise to theirs.
        gaussian: The posterior of that noise.
        seed: Of the draws.
    """

    centre: Array
    operator: Operator
    gaussian: InformedGaussian
    seed: int

    @cached_property
    def formed(self) -> Array | None:
        """The entries of `operator`, unless they are too many."""
        shape = self.operator.shape
        is_small = min(shape) <= _MOST_FORMED_VECTORS and np.prod(shape) <= _MOST_FORMED_ENTRIES
        return transposed_entries(self.operator).T if is_small else None

    def draws(self, power: int, count: int = DRAWS) -> Iterator[Array]:
        """Blocks (few, instants, entries), with the posterior's spread (1) or the prior's (0)."""
        operator = self.operator if self.formed is None else MatrixOperator(self.formed)
        generator = np.random.default_rng([self.seed, ReducedStream.MATERIALS])
        for part in chunks(count):
            white = generator.standard_normal((part.stop - part.start, operator.shape[1]))
            changes = operator(self.gaussian.root(white, power).T).T
            yield self.centre + changes.reshape(-1, *self.centre.shape)

    def std(self, power: int) -> Array:
        """The standard deviations, with `power` as for `draws`."""
        if self.formed is None:
            return moments(self.draws(power))[1]
        rows = self.gaussian.root(self.formed, power)
        return np.linalg.norm(rows, axis=1).reshape(self.centre.shape)


def moments(blocks: Iterable[Array]) -> tuple[Array, Array, Array]:
    """Of draws (few, instants, entries): the mean, the std, and each one's maxima by instant."""
    first, sums, squares, maxima = None, 0.0, 0.0, []
    for block in blocks:
        first = block[0] if first is None else first  # sums about it keep their digits
        sums += (block - first).sum(axis=0)
        squares += np.square(block - first).sum(axis=0)
        maxima.append(block.max(axis=2))
    count = sum(map(len, maxima))
    variance = np.maximum(squares - np.square(sums) / count, 0.0) / max(count - 1, 1)
    return np.asarray(first) + sums / count, np.sqrt(variance), np.vstack(maxima)


def _lognormal(log_mean: Array | float, log_std: Array) -> tuple[Array, Array]:
    mean = np.exp(log_mean + log_std**2 / 2)
    return mean, mean * np.sqrt(np.expm1(log_std**2))


def result_of(
    problem: FieldProblem,
    target: Goal | Unknown,
    times: Array | None,
    tangent: Tangent,
    sampled: Array | None,
    count: int,
) -> tuple[GoalResult, dict[str, Any]]:
    """The posterior of `target`, and what the summary says of it besides its ranges.

    Args:
        problem: Its problem.
        target: A goal, or an unknown that is reported.
        times: Its instants.
        tangent: Its values near the mode.
        sampled: Its values at draws of the chains, (draws, instants, entries), if there are any.
        count: How many draws of `tangent` a maximum takes.
    """
    is_logarithm = any(target is each for each in problem.coefficients)
    entries = target.entries if isinstance(target, Goal) else target.reported
    assert entries is not None
    label = target.label if isinstance(target, Goal) else dotted(target.key)
    facts: dict[str, Any] = {"label": label}
    mean, std, prior_std, maxima = tangent.centre, tangent.std(1), tangent.std(0), None
    if isinstance(target, Unknown) and is_logarithm:
        ends = mean + np.multiply.outer([-HALF_WIDTH_95, HALF_WIDTH_95], std)
        if sampled is not None:
            ends, sampled = np.quantile(sampled, [0.025, 0.975], axis=0), np.exp(sampled)
        if target.kind == "material":
            facts["interval"] = np.exp(ends).ravel().tolist()
        mean, std = _lognormal(mean, std)
        prior_std = _lognormal(target.level, np.full(mean.shape, target.std))[1]
    if sampled is not None:
        mean, std, maxima = moments([sampled])
    overall = None
    if isinstance(target, Goal):
        maxima = moments(tangent.draws(1, count))[2] if maxima is None else maxima
        overall = maxima.max(axis=1)
        facts["maximum"] = describe_maximum(Distribution(overall), target.threshold)
        if target.kind == "maximum_of":
            before = moments(tangent.draws(0))[2]
            mean, std, prior_std = (
                v[:, None] for v in (maxima.mean(0), maxima.std(0), before.std(0))
            )
    unit = target.unit if isinstance(target, Unknown) else problem.case.config.temperature_unit
    return goal_result(target, unit, entries, times, (mean, std, prior_std), overall), facts


def left_out(
    readings: Tangent, errors: Array, in_use: Mask, noise: Array
) -> Iterator[tuple[int, Array, Array]]:
    """Each sensor's readings in use, from the other sensors alone, in the tangent problem.

    Args:
        readings: The model's, (times, sensors).
        errors: The measured ones less those at the mode.
        in_use: Which are used and not missing.
        noise: Of each sensor.

    Yields:
        The sensor, and the mean and the variance of the model's values at its readings in use.
    """
    directions, centre = readings.gaussian.directions, readings.gaussian.centre
    seen = readings.operator(directions).reshape(*errors.shape, -1) / noise[:, None]
    seen, mode = seen * in_use[..., None], directions.T @ centre
    data = np.where(in_use, errors / noise, 0.0) + seen @ mode
    all_rows = seen.reshape(errors.size, -1)
    precision, pull = np.eye(len(mode)) + all_rows.T @ all_rows, all_rows.T @ data.ravel()
    for sensor in np.flatnonzero(in_use.any(axis=0)):
        own, used = seen[:, sensor], in_use[:, sensor]
        gain = np.linalg.solve(precision - own.T @ own, own[used].T).T
        shift = gain @ (pull - own.T @ data[:, sensor]) - own[used] @ mode
        mean = readings.centre[used, sensor] + noise[sensor] * shift
        yield int(sensor), mean, noise[sensor] ** 2 * (gain * own[used]).sum(axis=1)

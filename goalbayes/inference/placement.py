"""Which sensors tell most about the goal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array

_STARTS = 12
_TIE = 1e-6  # relative; ties go to the first sensor, so that rounding errors decide nothing
_ROUNDING = 1e-12  # nats


class _Entropy:
    """½ ln det(I + gram) over the rows of a set of sensors: the entropy of their readings."""

    def __init__(self, gram: Array, sensors: int) -> None:
        self._width = width = len(gram) // sensors
        ordered = gram.reshape(width, sensors, width, sensors).transpose(1, 0, 3, 2)
        self._blocks = (ordered.reshape(gram.shape) + np.eye(len(gram))).reshape(ordered.shape)
        self._own = np.einsum("sisj->sij", self._blocks)

    def _factor(self, design: list[int]) -> Array:
        size = len(design) * self._width
        return np.linalg.cholesky(self._blocks[design][:, :, design].reshape(size, size))

    def of_prefixes(self, design: list[int]) -> Array:
        """For the first 0, 1, ... sensors of `design`."""
        logarithms = np.log(np.diag(self._factor(design))).reshape(-1, self._width).sum(axis=1)
        return np.append(0.0, np.cumsum(logarithms))

    def increments(self, design: list[int], candidates: list[int]) -> Array:
        """What each candidate would add, from its Schur complement."""
        width, own = self._width, self._own[candidates]
        if design:
            links = self._blocks[design][:, :, candidates].reshape(len(design) * width, -1)
            half = scipy.linalg.solve_triangular(self._factor(design), links, lower=True)
            half = half.reshape(len(half), len(candidates), width).transpose(1, 0, 2)
            own = own - half.transpose(0, 2, 1) @ half
        return np.linalg.slogdet(own)[1] / 2


@dataclass(frozen=True)
class Objective:
    """The expected information gain H(Y) − H(Y | Z) of a set of sensors, in nats."""

    readings: _Entropy
    given_goal: _Entropy | None

    @classmethod
    def about_goal(cls, gram: Array, outside: Array, sensors: int) -> "Objective":
        """`gram` is WᵀW and `outside` Wᵀ (I − Π) W, with the sensor running fastest."""
        return cls(_Entropy(gram, sensors), _Entropy(outside, sensors))

    def about_whole_field(self) -> "Objective":
        return Objective(self.readings, None)

    def gains(self, design: Sequence[int]) -> Array:
        """Of the first 0, 1, ... sensors of `design`."""
        known = self.given_goal.of_prefixes(list(design)) if self.given_goal else 0.0
        return np.maximum(self.readings.of_prefixes(list(design)) - known, 0.0)

    def increments(self, design: list[int], candidates: list[int]) -> Array:
        known = self.given_goal.increments(design, candidates) if self.given_goal else 0.0
        return self.readings.increments(design, candidates) - known


def choose(
    objective: Objective, candidates: Sequence[int], fixed: Sequence[int], count: int
) -> list[int]:
    """`count` sensors: the fixed ones, then the others with the most useful first.

    Two sensors can tell more about a goal together than apart, which greedy choice alone misses.
    So it starts from several first sensors, and improves each design by swaps.
    """
    fixed, free = list(fixed), [index for index in candidates if index not in fixed]
    if count == len(fixed):
        return fixed
    starts = _starts(objective.increments(fixed, free), free)
    greedy = {frozenset(d): d for d in (_grow(objective, [*fixed, s], free, count) for s in starts)}
    designs = [_swap(objective, design, free, len(fixed)) for design in greedy.values()]
    designs = sorted(map(sorted, designs))
    best = designs[_first_best(np.array([objective.gains(design)[-1] for design in designs]))]
    return _grow(objective, fixed, best, count)


def _first_best(gains: Array) -> int:
    return int(np.argmax(gains >= gains.max() - _TIE * abs(gains.max()) - _ROUNDING))


def _starts(gains: Array, pool: list[int]) -> list[int]:
    """The sensors that are best alone, and some from all over the pool."""
    remaining, best = gains.copy(), []
    for _ in pool[:_STARTS]:
        best.append(_first_best(remaining))
        remaining[best[-1]] = -np.inf
    scattered = np.linspace(0, len(pool) - 1, _STARTS // 2).astype(int)
    return [pool[index] for index in np.union1d(best, scattered)]


def _grow(objective: Objective, design: list[int], pool: list[int], count: int) -> list[int]:
    while len(design) < count:
        others = [index for index in pool if index not in design]
        design = [*design, others[_first_best(objective.increments(design, others))]]
    return design


def _swap(objective: Objective, design: list[int], pool: list[int], fixed: int) -> list[int]:
    """Replace each sensor in turn by the best, until a whole round changes nothing."""
    unchanged, seen = 0, {frozenset(design)}
    while unchanged < len(design) - fixed:
        leaving, rest = design[fixed], design[:fixed] + design[fixed + 1 :]
        others = [leaving, *(index for index in pool if index not in design)]
        design = [*rest, others[_first_best(objective.increments(rest, others))]]
        # A design can come back only through rounding errors, and would then do so for ever.
        unchanged = unchanged + 1 if frozenset(design) in seen else 1
        seen.add(frozenset(design))
    return design


def random_designs(
    candidates: Sequence[int], fixed: Sequence[int], count: int, designs: int, seed: int
) -> list[list[int]]:
    generator, free = np.random.default_rng(seed), [i for i in candidates if i not in fixed]
    return [[*fixed, *generator.permutation(free)[: count - len(fixed)]] for _ in range(designs)]

"""Which sensors tell most about the goal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from goalbayes.linalg.comm import Array

_STARTS = 12
_IMPROVEMENT = 1e-9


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
    ranked = np.argsort(-objective.increments(fixed, free), kind="stable")
    spread = np.linspace(0, len(free) - 1, _STARTS // 2).astype(int)
    starts = [free[index] for index in ranked[np.union1d(np.arange(len(free))[:_STARTS], spread)]]
    greedy = {frozenset(d): d for d in (_grow(objective, [*fixed, s], free, count) for s in starts)}
    designs = [_swap(objective, design, free, len(fixed)) for design in greedy.values()]
    best = max(designs, key=lambda design: objective.gains(design)[-1])
    return _grow(objective, fixed, best, count)


def _best_addition(
    objective: Objective, design: list[int], pool: list[int]
) -> tuple[int, dict[int, float]]:
    others = [index for index in pool if index not in design]
    gains = dict(zip(others, objective.increments(design, others), strict=True))
    return max(others, key=gains.__getitem__), gains


def _grow(objective: Objective, design: list[int], pool: list[int], count: int) -> list[int]:
    while len(design) < count:
        design = [*design, _best_addition(objective, design, pool)[0]]
    return design


def _swap(objective: Objective, design: list[int], pool: list[int], fixed: int) -> list[int]:
    """Replace each sensor in turn by the best, until a whole round changes nothing."""
    unchanged = 0
    while unchanged < len(design) - fixed:
        leaving, rest = design[fixed], design[:fixed] + design[fixed + 1 :]
        best, gains = _best_addition(objective, rest, pool)
        better = gains[best] > gains[leaving] + _IMPROVEMENT
        design, unchanged = [*rest, best if better else leaving], 1 if better else unchanged + 1
    return design


def random_designs(
    candidates: Sequence[int], fixed: Sequence[int], count: int, designs: int, seed: int
) -> list[list[int]]:
    generator, free = np.random.default_rng(seed), [i for i in candidates if i not in fixed]
    return [[*fixed, *generator.permutation(free)[: count - len(fixed)]] for _ in range(designs)]

"""Which sensors tell most about the goal: Bayesian D-optimal design, by greedy choice and exchange.

A design is a list of sensors' indices. Its expected information gain is the mutual information
H(Y) − H(Y | Z) of its readings Y and the goal Z.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.text import listed

# A search starts from each of the sensors that are best alone, and from others all over the list.
_BEST_STARTS, _SCATTERED_STARTS = 12, 6
_TIE = 1e-6  # relative; ties go to the first sensor, so that rounding errors decide nothing
_ROUNDING = 1e-12  # nats
_RANDOM_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}


class Entropy:
    """½ ln det(I + gram) over the rows of a design: the entropy of its readings, less the noise's.

    Args:
        gram: The covariance of all whitened readings without their noise. Each sensor has the same
            number of rows, and the sensor runs fastest.
        sensors: Their number.
    """

    def __init__(self, gram: Array, sensors: int) -> None:
        self._width = width = len(gram) // sensors
        by_time = gram.reshape(width, sensors, width, sensors)
        # The covariance of row i of sensor s with row j of sensor t stands at [s, i, t, j].
        self._blocks = by_time.transpose(1, 0, 3, 2).copy()
        self._own_blocks = np.einsum("sisj->sij", self._blocks)  # a view
        self._own_blocks += np.eye(width)
        self._known_increments: dict[frozenset[int], Array] = {}

    def _between(self, first: list[int], second: list[int]) -> Array:
        blocks = np.array([self._blocks[sensor][:, second] for sensor in first])
        return blocks.reshape(len(first) * self._width, len(second) * self._width)

    def of_prefixes(self, design: list[int]) -> Array:
        """The entropy of the first 0, 1, ... sensors of `design`."""
        factor = np.linalg.cholesky(self._between(design, design))
        of_each = np.log(np.diag(factor)).reshape(-1, self._width).sum(axis=1)
        return np.append(0.0, np.cumsum(of_each))

    def increments(self, design: list[int], candidates: list[int]) -> Array:
        """What each candidate would add to `design`. Searches meet the same designs often."""
        unknown = np.full(len(self._blocks), np.nan)
        known = self._known_increments.setdefault(frozenset(design), unknown)
        if lacking := [candidate for candidate in candidates if np.isnan(known[candidate])]:
            known[lacking] = self._by_schur_complement(design, lacking)
        return known[candidates]

    def _by_schur_complement(self, design: list[int], candidates: list[int]) -> Array:
        complements = self._own_blocks[candidates]
        if design:
            factor = np.linalg.cholesky(self._between(design, design))
            links = self._between(design, candidates)
            halves = scipy.linalg.solve_triangular(factor, links, lower=True, check_finite=False)
            halves = halves.reshape(len(factor), len(candidates), self._width).transpose(1, 0, 2)
            complements = complements - halves.transpose(0, 2, 1) @ halves
        return np.linalg.slogdet(complements)[1] / 2


@dataclass(frozen=True)
class Objective:
    """The expected information gain of a design, in nats.

    Attributes:
        readings: H(Y).
        given_goal: H(Y | Z); None if the goal leaves nothing but the noise.
    """

    readings: Entropy
    given_goal: Entropy | None

    @classmethod
    def about_goal(cls, gram: Array, outside: Array, sensors: int) -> "Objective":
        """From Ĝ Ĝᵀ as `gram` and Ĝ (I − Π) Ĝᵀ as `outside`, both ordered as for `Entropy`."""
        return cls(Entropy(gram, sensors), Entropy(outside, sensors))

    def about_whole_field(self) -> "Objective":
        """The gain about all the parameters."""
        return Objective(self.readings, None)

    def gains(self, design: Sequence[int]) -> Array:
        """The gain of the first 0, 1, ... sensors of `design`."""
        remaining = self.given_goal.of_prefixes(list(design)) if self.given_goal else 0.0
        return np.maximum(self.readings.of_prefixes(list(design)) - remaining, 0.0)

    def increments(self, design: list[int], candidates: list[int]) -> Array:
        """What each of `candidates` would add to the gain of `design`."""
        remaining = self.given_goal.increments(design, candidates) if self.given_goal else 0.0
        return self.readings.increments(design, candidates) - remaining


def choose(
    objective: Objective, candidates: Sequence[int], fixed: Sequence[int], count: int
) -> list[int]:
    """The best design found.

    Two sensors can tell more about a goal together than apart, which greedy choice alone misses.
    So it grows a design from each of several first sensors, and improves each by exchanges.

    Args:
        objective: What to maximise.
        candidates: The sensors to choose from.
        fixed: Those among them that must be chosen.
        count: The size of the design.

    Returns:
        The fixed sensors, then the others with the most useful first.
    """
    fixed, free = list(fixed), [index for index in candidates if index not in fixed]
    if count == len(fixed):
        return fixed
    greedy = {}
    for first in _first_sensors(objective.increments(fixed, free), free):
        design = _grow(objective, [*fixed, first], free, count)
        greedy[frozenset(design)] = design
    return best_by_exchange(objective, list(greedy.values()), free, len(fixed))


def best_by_exchange(
    objective: Objective, designs: Sequence[list[int]], free: list[int], fixed_count: int
) -> list[int]:
    """The best design to which exchanges lead from any of `designs`, in the order of `choose`.

    Args:
        objective: What to maximise.
        designs: Of one size. Each begins with the same `fixed_count` sensors, which stay.
        free: The sensors that may take the other places.
        fixed_count: See `designs`.
    """
    improved = sorted(sorted(_exchange(objective, each, free, fixed_count)) for each in designs)
    best = improved[_first_best(np.array([objective.gains(design)[-1] for design in improved]))]
    return _grow(objective, designs[0][:fixed_count], best, len(best))


def _first_best(gains: Array) -> int:
    """The first index at which `gains` ties with its maximum."""
    return int(np.argmax(gains >= gains.max() - _TIE * abs(gains.max()) - _ROUNDING))


def ranking(gains: Array, most: int) -> list[int]:
    """The indices of the `most` largest `gains`, best first. Ties go to the first."""
    remaining, best = gains.copy(), []
    for _ in range(min(most, len(gains))):
        best.append(_first_best(remaining))
        remaining[best[-1]] = -np.inf
    return best


def _first_sensors(gains_alone: Array, pool: list[int]) -> list[int]:
    scattered = np.linspace(0, len(pool) - 1, _SCATTERED_STARTS).astype(int)
    return [pool[index] for index in np.union1d(ranking(gains_alone, _BEST_STARTS), scattered)]


def _grow(objective: Objective, design: list[int], pool: list[int], count: int) -> list[int]:
    """Greedy choice: add the best sensor of `pool` until `design` has `count`."""
    while len(design) < count:
        others = [index for index in pool if index not in design]
        design = [*design, others[_first_best(objective.increments(design, others))]]
    return design


def _exchange(
    objective: Objective, design: list[int], pool: list[int], fixed_count: int
) -> list[int]:
    """Replace each sensor in turn by the best of `pool`, until a whole round changes nothing."""
    fixed, movable = design[:fixed_count], design[fixed_count:]
    settled, seen = 0, {frozenset(movable)}
    while settled < len(movable):
        leaving, *staying = movable
        options = [leaving, *(index for index in pool if index not in movable)]
        entering = options[_first_best(objective.increments([*fixed, *staying], options))]
        movable = [*staying, entering]
        # An earlier design can come back only through rounding errors, and would do so for ever.
        settled = settled + 1 if frozenset(movable) in seen else 1
        seen.add(frozenset(movable))
    return [*fixed, *movable]


def random_designs(
    candidates: Sequence[int], fixed: Sequence[int], count: int, designs: int, seed: int
) -> list[list[int]]:
    """So many `designs` of `count` sensors: the `fixed` ones, and other `candidates` at random."""
    generator = np.random.default_rng(seed)
    free = [index for index in candidates if index not in fixed]
    return [[*fixed, *generator.permutation(free)[: count - len(fixed)]] for _ in range(designs)]


def describe_random(gains: Array) -> dict[str, float]:
    """The number of some random designs, and the range of their `gains`."""
    quantiles = {key: float(np.quantile(gains, level)) for key, level in _RANDOM_QUANTILES.items()}
    return {"designs": len(gains), **quantiles}


def fixed_sensors(
    candidates: Mapping[Any, int],
    all_names: Collection[Any],
    fixed: Sequence[Any],
    count: int,
    source: str,
) -> list[int]:
    """The indices of the sensors that are named in `fixed`.

    Args:
        candidates: The index of each, by name.
        all_names: Those of the other sensors too.
        fixed: The names, or one.
        count: The size of the design.
        source: What errors call the place where the sensors are listed.

    Raises:
        InputError: If no design can meet the request.
    """
    names = list(dict.fromkeys([fixed] if isinstance(fixed, str) else fixed))
    for name in names:
        if name not in candidates:
            reason = "kept out of the inference" if name in all_names else f"not in the {source}"
            known = listed(map(repr, candidates))
            raise InputError(f"The fixed sensor {name!r} is {reason}. The candidates are {known}.")
    if count > len(candidates):
        raise InputError(
            f"count is {count}, but there are only {len(candidates)} sensors to choose from."
        )
    if count < len(names):
        raise InputError(f"count is {count}, but it includes the {len(names)} fixed sensors.")
    return [candidates[name] for name in names]

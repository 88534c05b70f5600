"""Sensor placement where each candidate has too many readings for one covariance matrix of all.

The readings are kept as rows over white noise, and covariances are formed for a few sensors at a
time. A coarser version of the record, which is small enough to be searched whole, picks those few.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import batched

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, eye_array

from goalbayes.arrays import Array
from goalbayes.inference.design.placement import Objective, best_by_exchange, choose, ranking

_RIVALS = 8  # sensors beside the coarse design that the whole record may put in its place
_SENSORS_AT_ONCE = 16  # in one product: fewer are slower, and more take memory


@dataclass(frozen=True, kw_only=True)
class Candidates:
    """K whitened readings of each of m sensors: rows × w + the sensor's own errors + white noise.

    Attributes:
        rows: (m, K, n), over the white noise w that all sensors share.
        errors: The covariance of each sensor's own errors, (m, K, K).
        errors_given_goal: The same without those that are the goal.
        revealed: B, (any, n), such that knowing the goal leaves w the covariance I − BᵀB.
    """

    rows: Array
    errors: Array
    errors_given_goal: Array
    revealed: Array | csr_array

    def about_all_shared(self) -> "Candidates":
        """The same, with all of w as the goal."""
        everything = eye_array(self.rows.shape[2], format="csr")
        return replace(self, errors_given_goal=self.errors, revealed=everything)

    def objective(self, sensors: Sequence[int]) -> Objective:
        """The gain of designs among `sensors`, which it numbers from 0."""
        count, (width, size) = len(sensors), self.rows.shape[1:]
        rows = self.rows[list(sensors)].swapaxes(0, 1).reshape(width * count, size)
        explained = self.revealed @ rows.T
        gram = rows @ rows.T
        outside = gram - explained.T @ explained
        for place, sensor in enumerate(sensors):
            gram[place::count, place::count] += self.errors[sensor]
            outside[place::count, place::count] += self.errors_given_goal[sensor]
        return Objective.about_goal(gram, outside, count)

    def gains(self, design: Sequence[int]) -> Array:
        """The gain of the first 0, 1, ... sensors of `design`, in nats."""
        return self.objective(design).gains(range(len(design)))

    def total_gain(self, sensors: Sequence[int]) -> float:
        """The gain of `sensors` together, however many they are."""
        width, size = self.rows.shape[1:]
        if len(sensors) * width <= size:
            return float(self.gains(sensors)[-1])
        entropy, factor = self._information(sensors, self.errors)
        given_goal = entropy
        if not np.array_equal(self.errors, self.errors_given_goal):
            given_goal, factor = self._information(sensors, self.errors_given_goal)
        # By Sylvester's identity, the goal adds ½ ln det(I − B Bᵀ + B (I + ĜᵀĜ)⁻¹ Bᵀ).
        revealed = (
            self.revealed.toarray() if isinstance(self.revealed, csr_array) else self.revealed
        )
        half = scipy.linalg.solve_triangular(factor, revealed.T, lower=True)
        remaining = np.eye(len(revealed)) - revealed @ revealed.T + half.T @ half
        return max(entropy - given_goal - np.linalg.slogdet(remaining)[1] / 2, 0.0)

    def _information(self, sensors: Sequence[int], errors: Array) -> tuple[float, Array]:
        """The entropy of the readings, and the Cholesky factor of w's posterior precision."""
        width, size = self.rows.shape[1:]
        precision, entropy = np.eye(size), 0.0
        for batch in map(list, batched(sensors, _SENSORS_AT_ONCE)):
            own = np.linalg.cholesky(np.eye(width) + errors[batch])
            whitened = (np.linalg.inv(own) @ self.rows[batch]).reshape(-1, size)
            precision += whitened.T @ whitened
            entropy += np.log(np.einsum("sii->si", own)).sum()
        factor = np.linalg.cholesky(precision)
        return entropy + np.log(np.diag(factor)).sum(), factor


def choose_in_stages(
    coarse: Candidates,
    fine: Candidates,
    candidates: Sequence[int],
    fixed: Sequence[int],
    count: int,
) -> list[int]:
    """Search all candidates on the `coarse` record, then exchange sensors on the `fine` one.

    The other arguments and the result are those of `placement.choose`.
    """
    rough = coarse.objective(range(len(coarse.rows)))
    design = choose(rough, candidates, fixed, count)
    if fine is coarse or count == len(fixed):
        return design
    pool = sorted([*design, *_rivals(rough, design, candidates, len(fixed))])
    places = [pool.index(sensor) for sensor in design]
    free = [place for place, sensor in enumerate(pool) if sensor not in fixed]
    return [pool[i] for i in best_by_exchange(fine.objective(pool), [places], free, len(fixed))]


def _rivals(
    objective: Objective, design: list[int], candidates: Sequence[int], fixed_count: int
) -> list[int]:
    """The best replacement for each movable sensor of `design`, then the second best, and so on."""
    others = [sensor for sensor in candidates if sensor not in design]
    if len(others) <= _RIVALS:
        return others
    rankings = [
        ranking(objective.increments([s for s in design if s != leaving], others), _RIVALS)
        for leaving in design[fixed_count:]
    ]
    by_merit = dict.fromkeys(np.transpose(rankings).ravel().tolist())
    return [others[index] for index in list(by_merit)[:_RIVALS]]

"""The forward pass: de Jong's augmented Kalman filter, and the evidence.

The filter is linear, so it runs on several columns at once: one for each constant, with readings
of 0, and then the records with β = 0. See P. de Jong, The diffuse Kalman filter, Ann. Statist. 19
(1991).
"""

from dataclasses import dataclass

import numpy as np

from goalbayes.inference.kalman.algebra import flush, squares
from goalbayes.inference.kalman.constants import Constants, Narrowing, narrowing
from goalbayes.inference.kalman.model import Record, StateSpace
from goalbayes.inference.kalman.plan import BlockMatrices, BlockPlan, plan_of
from goalbayes.inference.kalman.sweep import Step, Sweep

# Forgotten constants are looked for each time the blocks done have grown by this factor, as long
# as enough blocks remain to repay it.
_REVIEW_GROWTH = 1.5
_WORTH_A_REVIEW = 4


@dataclass(frozen=True, eq=False)
class AugmentedStep(Step):
    """A step of the augmented filter.

    Attributes:
        basis: (passing, a), the combinations of passing constants that have columns.
        change: How they came from those of the step before; None if they are the same.
        review: The number of blocks after which they are next looked at.
    """

    basis: np.ndarray
    change: Narrowing | None
    review: float


def augmented_terms(
    layout: BlockMatrices, values: np.ndarray, constants: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return what `Gain.filter` takes as observed and pushed, for whitened values (b, p, any)."""
    blocks, readings, records = values.shape
    direct, forcing = layout.rows.constants, layout.forcing
    observed = np.zeros((blocks, readings, constants + records))
    observed[:, :, constants - direct.shape[1] : constants] = -direct
    observed[:, :, constants:] = values
    pushed = np.zeros((len(layout.effects), constants + records))
    pushed[: len(forcing), constants - forcing.shape[1] : constants] = forcing
    return observed, pushed


class AugmentedSweep(Sweep[AugmentedStep]):
    """The filter on the constants and on some records.

    Args:
        plan: The blocks.
        values: (readings, records), whitened; by default the plan's own record.

    Attributes:
        constants: Their posterior, after `run`.
    """

    def __init__(self, plan: BlockPlan, values: np.ndarray | None = None):
        super().__init__(plan)
        dynamics = plan.dynamics
        self._values = plan.values[:, None] if values is None else values
        self._records = self._values.shape[1]
        self._initial_size = np.sqrt(squares(dynamics.initial[: dynamics.modes]))
        self._log_determinant = 0.0
        self.constants = Constants(dynamics.passing, dynamics.lasting, self._records)

    def advance(self, previous: AugmentedStep | None) -> AugmentedStep:
        """Return the step after `previous`, or the first one."""
        plan, records = self.plan, self._records
        change = None
        if previous is None:
            stretch, gain = self.next_stretch(None)
            mean = np.pad(plan.dynamics.initial, [(0, 0), (0, records)])
            basis, review = np.eye(plan.dynamics.passing), 2.0
        else:
            mean, basis, review = flush(previous.means[-1].copy()), previous.basis, previous.review
            if previous.done >= review:
                change = self._narrowing(previous)
                if change:
                    mean, basis = change.narrow(mean), basis @ change.kept
                review = _REVIEW_GROWTH * previous.done if basis.size else np.inf
            stretch, gain = self.next_stretch(previous, most=review - previous.done)

        readings = len(gain.layout.rows.state)
        first = plan.first_value(stretch.run) + stretch.first * readings
        values = self._values[first : first + stretch.blocks * readings]
        values = values.reshape(stretch.blocks, readings, records)
        terms = augmented_terms(gain.layout, values, mean.shape[1] - records)
        return AugmentedStep(stretch, gain, *gain.filter(mean, *terms), basis, change, review)

    def _narrowing(self, previous: AugmentedStep) -> Narrowing | None:
        # At step 0 the outputs depend on the passing constants directly.
        at_start = self.plan.runs[previous.stretch.run].step == 0
        passing = previous.basis.shape[1]
        if at_start or not passing or self.plan.blocks - previous.done < _WORTH_A_REVIEW:
            return None
        loadings = previous.means[-1, :, : -self._records]
        return narrowing(loadings, passing, previous.gain.following.diagonal(), self._initial_size)

    def run(self, keep: bool = False) -> None:
        """Filter the whole record; with `keep`, prepare for `backward`."""
        for step in self.forward(keep):
            if step.change:
                self.constants.narrow(step.change)
            self.constants.add(step.innovations.reshape(-1, step.innovations.shape[2]))
            self._log_determinant += step.stretch.blocks * np.log(step.gain.spreads).sum()

    def chi_square(self) -> float:
        """Return yᵀ Cov(y)⁻¹ y for the first record."""
        return float(self.constants.products()[0, 0])

    def log_evidence(self) -> float:
        """Return the logarithm of the density of the first record, in its own units."""
        log_volume = self._log_determinant + self.constants.log_determinant() + self.plan.log_noise
        log_volume += len(self._values) * np.log(2 * np.pi) / 2
        return float(-log_volume - self.chi_square() / 2)


def log_evidence(space: StateSpace, record: Record) -> float:
    """Return the logarithm of the probability density of a record under a system.

    Raises:
        ValueError: If the positions are out of order.
        ConvergenceError: If the noise is lost in the rounding of the processes' variance.
    """
    sweep = AugmentedSweep(plan_of(space, record))
    sweep.run()
    return sweep.log_evidence()

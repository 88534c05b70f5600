"""The offline stage: from a case to its reduction, by either route, and on to a saved model."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.heat.compressed.series import compress
from goalbayes.heat.compressed.time_basis import Tolerances
from goalbayes.inference.compressed.estimator import Estimator
from goalbayes.inference.compressed.reduction import Reduction, reduce
from goalbayes.inference.compressed.stored_draws import stored_spread
from goalbayes.inference.library.update import Update
from goalbayes.linalg.lowrank.compression import Compression, Memo, compress_by_channel, no_memo
from goalbayes.linalg.lowrank.row_space.region import RegionRowSpace

_log = logging.getLogger(__name__)

# In units of the noise. They keep the eigenvalues to 5e-7 and the mean to 5e-4 of its std, which
# is half of what is promised.
_FIRST_ORDER = 1.5e-5
_SECOND_ORDER = 9e-4
_PROJECTION = 3e-5
# The second is for so many sensors. What is cut spreads over their directions, so it may grow with
# the root of their number, up to the most that was tested.
_USUAL_SENSORS, _MOST_SENSORS = 25, 225
# The error that solves may leave, as a share of the posterior's variances and of its draws.
_VARIANCE_ERROR = 1e-7
_DRAW_ERROR = 1e-4


@dataclass(frozen=True)
class Offline:
    """What the offline stage finds, before any readings.

    Attributes:
        case: The problem.
        reduction: Its compressed forward map, split by the goal.
        reading_offset: (times, sensors), what the prior mean makes the sensors read.
    """

    case: Case
    reduction: Reduction
    reading_offset: Array

    def update(self, readings: Array | None = None) -> Update:
        """The update for those of `readings`, (times, sensors), that are not NaN, or for all."""
        present = np.broadcast_to(self.case.inputs.sensors.used, self.reading_offset.shape)
        if readings is not None:
            present = present & ~np.isnan(readings)
        return Update(self.reduction, present)

    def whiten(self, readings: Array) -> Array:
        """`readings` less the prior mean's, in units of the noise."""
        return (readings - self.reading_offset) / self.case.inputs.sensors.noise

    def rank(self, update: Update) -> int:
        """The rank that the config asks for, by its number or by its tolerance."""
        solver = self.case.config.solver
        return update.spectrum.choose_rank(solver.rank, solver.tolerance or 0.0)

    def estimator(self, complete: Update, memo: Memo) -> Estimator:
        """All that the online stage needs. Collective.

        Args:
            complete: The update for a record without gaps.
            memo: Saves and recalls the draws.
        """
        reduction, solvers = self.reduction, self.case.system.solvers
        sensors, solver = self.case.inputs.sensors, self.case.config.solver
        _log.info("Computing the standard deviations")
        # The solves err in proportion to the prior, whose variance is at most so many times larger.
        shrinkage = 1 + complete.spectrum.odds.max(initial=0.0)
        with solvers.accurate_to(_VARIANCE_ERROR / shrinkage):
            # Both are cached, so the rougher solves below do not enter them.
            _ = reduction.projected
            if isinstance(reduction.row_space, RegionRowSpace):
                reduction.row_space.release()  # the variances need as much memory again
            _ = reduction.row_space.exact_variances
        with solvers.accurate_to(_DRAW_ERROR / math.sqrt(shrinkage)):
            variance = complete.variances(complete.full_rank)
            spread, is_root = stored_spread(complete, solver.samples, solver.seed, memo)
        rows = reduction.row_space.operator.rows
        return Estimator(
            noise=sensors.noise,
            used=sensors.used,
            reading_offset=self.reading_offset,
            goal_offset=self.case.goal_offset,
            basis=reduction.compression.basis.blocks,
            gram=reduction.gram,
            span=reduction.span,
            goal_gram=reduction.resolved_gram,
            gain=reduction.gain,
            odds=complete.spectrum.odds,
            weights=complete.weights,
            rank=self.rank(complete),
            variance=rows.gather(variance),
            spread=spread,
            spread_is_root=is_root,
            rows=rows,
        )


def method_of(case: Case) -> str:
    """The route to the compression: `compressed` or `matrix-free`."""
    return "matrix-free" if case.config.solver.method == "matrix-free" else "compressed"


def compress_case(
    case: Case, memo: Memo = no_memo, *, strict: bool = False, may_round: bool = False
) -> tuple[Compression, Array]:
    """Compress Ĝ for every sensor, used or not.

    Args:
        case: The problem.
        memo: Saves and recalls the steps of the work.
        strict: Keep the eigenvalues accurate when single readings are left out. Gaps in the
            case's own data file do the same.
        may_round: Store the faint columns of W in single precision, on a mesh that gains by it.

    Returns:
        The compression, and the readings (times, sensors) of the prior mean.
    """
    sensors, readings = case.inputs.sensors, case.inputs.readings
    strict = strict or (readings is not None and bool(np.isnan(readings[:, sensors.used]).any()))
    relaxed = _SECOND_ORDER * math.sqrt(min(len(sensors.names), _MOST_SENSORS) / _USUAL_SENSORS)
    tolerances = Tolerances(_FIRST_ORDER, _FIRST_ORDER if strict else relaxed)
    if method_of(case) == "compressed":
        expansion = case.expansion(case.inputs.times)
        may_round = may_round and case.system.solvers.gains_by_single
        compression, forced = compress(
            expansion,
            case.sensors,
            sensors.noise,
            case.prior_sqrt,
            tolerances,
            memo,
            may_round=may_round,
        )
    else:
        forward = case.problem(sensors.noise).whitened_forward
        compression = compress_by_channel(forward, len(sensors.names), tolerances.basis, memo)
        forced = case.sweeps.forced_readings(case.sensors)
    return compression, case.reference + forced


def solve_offline(case: Case, memo: Memo = no_memo, *, strict: bool = False) -> Offline:
    """Compress Ĝ and split it by the goal. The arguments are those of `compress_case`."""
    row_space = case.goal_row_space()
    compression, offset = compress_case(case, memo, strict=strict, may_round=True)
    _log.info("Projecting %d directions onto the goal", compression.directions.shape[1])
    return Offline(case, reduce(compression, row_space, _PROJECTION, case.domain.comm), offset)

"""The offline stage: from a case to its reduction, by either route, and on to a saved model."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.heat.compressed import Tolerances, compress
from goalbayes.inference.estimator import Estimator
from goalbayes.inference.reduction import Reduction, reduce
from goalbayes.inference.stored_draws import stored_spread
from goalbayes.inference.update import Update
from goalbayes.linalg.compression import Compression, Memo, compress_by_channel, no_memo

_log = logging.getLogger(__name__)

# In units of the noise. They keep the eigenvalues to 1e-7 and the mean to 1e-4 of its std.
_FIRST_ORDER = 3e-6
_SECOND_ORDER = 3e-4
_PROJECTION = 3e-5


@dataclass(frozen=True)
class Offline:
    """`reading_offset` (times, sensors) is what the prior mean makes the sensors read."""

    case: Case
    reduction: Reduction
    reading_offset: Array

    def update(self, readings: Array | None = None) -> Update:
        """For the readings that are there, or for a complete record."""
        present = np.broadcast_to(self.case.inputs.sensors.used, self.reading_offset.shape)
        return Update(
            self.reduction, present if readings is None else present & ~np.isnan(readings)
        )

    def whiten(self, readings: Array) -> Array:
        return (readings - self.reading_offset) / self.case.inputs.sensors.noise

    def rank(self, update: Update) -> int:
        solver = self.case.config.solver
        return update.spectrum.choose_rank(solver.rank, solver.tolerance or 0.0)

    def estimator(self, complete: Update, memo: Memo) -> Estimator:
        """Only rank 0's is sure to hold the spread."""
        reduction, sensors, solver = (
            self.reduction,
            self.case.inputs.sensors,
            self.case.config.solver,
        )
        _log.info("Computing the standard deviations")
        variance = complete.variances(complete.full_rank)
        spread, is_root = stored_spread(complete, solver.samples, solver.seed, memo)
        return Estimator(
            noise=sensors.noise,
            used=sensors.used,
            reading_offset=self.reading_offset,
            goal_offset=self.case.goal_offset,
            basis=reduction.compression.basis.blocks,
            gram=reduction.gram,
            span=reduction.span,
            goal_gram=reduction.goal_gram,
            gain=reduction.gain,
            odds=complete.spectrum.odds,
            weights=complete.weights,
            rank=self.rank(complete),
            variance=variance,
            spread=spread,
            spread_is_root=is_root,
        )


def method_of(case: Case) -> str:
    return "matrix-free" if case.config.solver.method == "matrix-free" else "compressed"


def compress_case(
    case: Case, memo: Memo = no_memo, *, strict: bool = False
) -> tuple[Compression, Array]:
    """Ĝ for every sensor, used or not, and the readings of the prior mean.

    `strict` keeps the eigenvalues accurate when single readings are left out.
    """
    sensors, readings = case.inputs.sensors, case.inputs.readings
    strict = strict or (readings is not None and bool(np.isnan(readings[:, sensors.used]).any()))
    # With few sensors, all that is cut falls on a few directions.
    relaxed = _SECOND_ORDER * min(1.0, math.sqrt(len(sensors.names)) / 5)
    tolerances = Tolerances(_FIRST_ORDER, _FIRST_ORDER if strict else relaxed)
    if method_of(case) == "compressed":
        expansion = case.expansion(case.inputs.times)
        compression, forced = compress(
            expansion, case.sensors, sensors.noise, case.prior_sqrt, tolerances, memo
        )
    else:
        forward = case.problem(sensors.noise).whitened_forward
        compression = compress_by_channel(forward, len(sensors.names), tolerances.basis, memo)
        forced = case.sweeps.forced_readings(case.sensors)
    return compression, case.config.prior.mean + forced


def solve_offline(case: Case, memo: Memo = no_memo, *, strict: bool = False) -> Offline:
    problem = case.problem(case.inputs.sensors.noise)
    compression, offset = compress_case(case, memo, strict=strict)
    _log.info("Projecting %d directions onto the goal", compression.directions.shape[1])
    return Offline(case, reduce(compression, problem.row_space, _PROJECTION, problem.comm), offset)

"""Changed models, tried on an excerpt of a record that does not fit, and judged by the evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import ConvergenceError
from goalbayes.heat.reduced.projection import ModalRows, Modes
from goalbayes.inference import kalman
from goalbayes.online.checks.additions import Addition
from goalbayes.online.checks.backtest import factor_as_it_is
from goalbayes.online.checks.log_tests import excerpt_rows, log_tests
from goalbayes.online.checks.trust import needed_factor
from goalbayes.online.checks.verdicts import fits
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log, ReducedUnknown
from goalbayes.online.reduced.smoothing import Smoothing

PRICE_OF_A_SCALE = 2.0  # nats, for each scale that is fitted, as in the usual information criteria
_PASSING_FACTOR = 1.5  # of the checks. An addition that needs more has only absorbed the fault.
_TRIAL_READINGS = 3000  # about a hundred models are tried on them
# With so many inputs that vary, the filter is too slow for that. Only fewer readings will do, and
# from the unbroken start of the record, whose covariance is the quickest to factor.
_MANY_PROCESSES, _READINGS_IF_MANY = 12, 800


@dataclass(frozen=True)
class Trial:
    """A model and the excerpt, as the filter takes them."""

    linear: LinearModel
    record: kalman.Record

    @cached_property
    def smoother(self) -> kalman.Smoother:
        """That of `record`."""
        return self.linear.smoother(self.record)

    @cached_property
    def evidence(self) -> float:
        """Its logarithm; −inf for a model that is beyond double precision."""
        try:
            found = self.smoother.log_evidence()
        except (ConvergenceError, np.linalg.LinAlgError):
            return -math.inf
        return found if math.isfinite(found) else -math.inf


@dataclass(frozen=True)
class Candidate:
    """An addition, and the model and the excerpt as they would be with it."""

    addition: Addition
    trial: Trial


@dataclass(frozen=True)
class _WithOtherUnknowns(LinearModel):
    """A model that differs from `original` in its unknowns alone, and so shares its modes."""

    original: LinearModel

    @cached_property
    def attached(self) -> tuple[Modes, ModalRows]:
        return self.original.attached


@dataclass(frozen=True)
class Bench:
    """Where changes to a model are tried.

    Attributes:
        smoothing: The whole record under the unchanged model.
    """

    smoothing: Smoothing

    @property
    def model(self) -> HeatModel:
        """The unchanged model."""
        return self.smoothing.linear.model

    @cached_property
    def residuals(self) -> Array:
        """Of the whole record, in K, with NaN for the readings that are not in use."""
        return np.where(
            self.model.used, self.smoothing.log.readings - self.smoothing.fitted, np.nan
        )

    @cached_property
    def _rows(self) -> Indices:
        if _is_dear(self.model):
            so_far = np.cumsum(np.count_nonzero(~np.isnan(self.residuals), axis=1))
            return np.arange(len(so_far))[: so_far.searchsorted(_READINGS_IF_MANY) + 1]
        return excerpt_rows(self.residuals / self.model.noise, _TRIAL_READINGS)

    @cached_property
    def log(self) -> Log:
        """The excerpt."""
        whole = self.smoothing.log
        return replace(whole, times=whole.times[self._rows], readings=whole.readings[self._rows])

    @cached_property
    def unchanged(self) -> Trial:
        """The model as it is."""
        return self._trial(self.smoothing.linear)

    def gain(self, trial: Trial) -> float:
        """The log evidence of `trial` over that of the unchanged model."""
        return trial.evidence - self.unchanged.evidence

    def with_unknown(self, unknown: ReducedUnknown) -> Trial:
        """With `unknown` added, in place of any at the same key."""
        others = [each for each in self.model.unknowns if each.key != unknown.key]
        model = replace(self.model, unknowns=(*others, unknown))
        return self._trial(_WithOtherUnknowns(model, self.smoothing.linear))

    def with_noise(self, noise: Array) -> Trial:
        """With another standard deviation of each sensor's `noise`."""
        return Trial(self.unchanged.linear, replace(self.unchanged.record, noise=noise))

    def with_shift(self, shift: Array) -> Trial:
        """With `shift`, (rows, sensors), added to the model's readings."""
        record = self.unchanged.record
        return Trial(self.unchanged.linear, replace(record, values=record.values - shift))

    def with_model(self, model: HeatModel) -> Trial:
        """With another heat equation."""
        smoothing = Smoothing(LinearModel(model), self.log)
        return Trial(smoothing.linear, smoothing.record)

    def _trial(self, linear: LinearModel) -> Trial:
        return Trial(linear, linear.record(self.log, self.smoothing.expected[self._rows]))


def tested(candidates: Sequence[Candidate]) -> list[Addition]:
    """The additions of `candidates`, the best first. Only that one is put through the tests."""
    usable = [each for each in candidates if math.isfinite(each.addition.gain)]
    if not usable:
        return []
    best, *others = sorted(usable, key=lambda each: -each.addition.gain)
    if _is_dear(best.trial.linear.model):  # the start of a record proves nothing about the rest
        return [each.addition for each in (best, *others)]
    try:
        tests = log_tests(best.trial.linear, best.trial.record)
    except ConvergenceError:  # then the config would not run either
        return tested(others)
    factor = _checks_factor(best.trial) if fits(tests) else None
    mends = factor is not None and factor <= _PASSING_FACTOR
    first = replace(best.addition, ratio=float(tests.overall.ratio), mends=mends, factor=factor)
    return [first, *(each.addition for each in others)]


def _is_dear(model: HeatModel) -> bool:
    varying = [u for u in model.unknowns if u.correlation_time and u.kind == "input" and u.labels]
    return len(varying) > _MANY_PROCESSES


def _checks_factor(trial: Trial) -> float:
    """The larger of those of the backtest and of each sensor left out, as far as there are any."""
    record, factors = trial.record, [factor_as_it_is(trial.linear, trial.record)]
    if np.count_nonzero(~np.isnan(record.values).all(axis=0)) > 1:
        mean, variance = trial.smoother.leave_one_out()
        factors.append(needed_factor((record.values - mean) / np.sqrt(variance + record.noise**2)))
    return max([factor for factor in factors if isinstance(factor, float)], default=1.0)


def rounded(value: float, digits: int = 2) -> float:
    """`value` to so many significant `digits`, for a config."""
    return float(f"{value:.{digits}g}")

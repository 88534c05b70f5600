"""Grows a Krylov basis until an estimate of the reduced model's error is small enough."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array

from goalbayes.arrays import Array, Indices
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.reduced.accuracy import Responses, lag_before, sample_lags
from goalbayes.heat.reduced.error_budget import DEAR_STATES, FIELD_SLACK
from goalbayes.heat.reduced.forcing import Forcing
from goalbayes.heat.reduced.krylov import KrylovBasis, choose_shifts
from goalbayes.heat.stepping.timing import Scheme
from goalbayes.linalg.lowrank.compression import Memo, no_memo
from goalbayes.linalg.operators.operator import Operator, functionals
from goalbayes.linalg.solvers.solver import Solver
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

_TIME_CONSTANTS = 40  # after so many of the slowest, nothing changes any more
# Random fields have no end of directions, so their error falls slowly. A model shows all the error
# of a smaller one only if it is this much larger, and a share of it otherwise.
_RICHER_FOR_FIELDS = 1.5
_SAMPLED_ROWS = 400
# A basis of `DEAR_STATES`, on a mesh of too many nodes for it to fill, has become dear. It stops
# seeking the accuracy that `Demands.tighten` asks for, and takes the slack of fields.
_DEAR_NODES = 2000
_LEAST_GROWTH = 1.1  # between two estimates, each of which costs an eigendecomposition


@dataclass(frozen=True)
class Watched:
    """Functionals that the model must get right.

    Attributes:
        rows: From the field to their g values.
        tolerance: The error allowed in each, in kelvin, (g,). An estimate may be given one for
            each lag, (lags, g).
        summed: Whether that bounds the root of the sum of squares over all steps and rows, as for
            readings, whose errors add up. Otherwise it bounds each value.
        earliest: The first step at which what is left of the initial field matters.
    """

    rows: Operator
    tolerance: Array
    summed: bool = False
    earliest: float = 1.0

    def only(self, picks: Indices) -> "Watched":
        """The same for some of the rows, which are then whole on every rank if they were not."""
        layout, count = self.rows.rows, len(picks)
        ones = coo_array((np.ones(count), (np.arange(count), picks)), shape=(count, layout.size))
        pick = functionals(ones.tocsr()[:, layout.rows], layout)
        return replace(self, rows=pick @ self.rows, tolerance=self.tolerance[picks])

    def thinned(self) -> "Watched":
        """The same for the rows that `sample_rows` picks."""
        return self.only(sample_rows(len(self.tolerance)))


def sample_rows(count: int) -> Indices:
    """Some of the `count` nodes of a region. Its error is smooth, so they stand for all."""
    # At random, since a stride would fall into step with the rows of a regular mesh.
    generator = np.random.default_rng(FixedStream.REGION_NODES)
    return np.sort(generator.permutation(count)[:_SAMPLED_ROWS])


@dataclass(frozen=True, kw_only=True)
class Demands:
    """What a basis is for.

    Attributes:
        forcing: The drives and initial shapes that test the model, draws of random fields included.
        drive_sizes: The typical size of each drive.
        shape_sizes: That of each shape as an initial field.
        starts: The loads from which the basis grows, (nodes, any).
        watched: What the model must get right.
        scheme: The time scheme; None if only the steady state is wanted.
        horizon: The steps over which the model must be right.
        settles: Whether it must also get the steady state right, which must then exist.
        most_vectors: The limit of the basis's size.
        fresh_starts: Gives further loads for each cycle of the shifts, from the rounds so far and
            whether there are no others left. It is needed where a random field acts on a region.
        tighten: Gives smaller tolerances for `watched`, from their responses at some lags.
        loosen: Gives tolerances that are known to be enough, from a basis that is right for the
            readings. It is dear, so it is asked only once, and only if the others are not met.
    """

    forcing: Forcing
    drive_sizes: Array
    shape_sizes: Array
    starts: Array
    watched: Sequence[Watched]
    scheme: Scheme | None
    horizon: float
    settles: bool
    most_vectors: int
    fresh_starts: Callable[[int, bool], Array] | None = None
    tighten: Callable[[Responses, Array], Sequence[Array]] | None = None
    loosen: Callable[[Array], Sequence[Array]] | None = None

    @property
    def stepping(self) -> Scheme:
        """The time scheme. For the steady state, any serves."""
        return self.scheme or Scheme("backward-euler", 1.0)

    def with_tolerances(self, tolerances: Sequence[Array]) -> "Demands":
        """The same with these `tolerances` for `watched`, which are then final."""
        pairs = zip(self.watched, tolerances, strict=True)
        watched = [replace(each, tolerance=tolerance) for each, tolerance in pairs]
        return replace(self, watched=watched, tighten=None, loosen=None)

    def observe(self, fields: Array) -> Array:
        """The rows of all the watched, one after another, on a block of `fields`."""
        return np.vstack([watched.rows(fields) for watched in self.watched])

    def split(self, values: Array) -> list[Array]:
        """The columns of `values`, (any, rows of `observe`), for each of the watched."""
        ends = np.cumsum([watched.tolerance.shape[-1] for watched in self.watched])
        return np.hsplit(values, ends[:-1])

    def errors(
        self, model: Responses, richer: Responses, lags: Array, shown: float = 1.0
    ) -> tuple[Array, Array]:
        """For each of the watched: its error over its tolerance, and its earliest sound step.

        Args:
            model: The responses that are judged.
            richer: Those of a model that stands for the truth.
            lags: Those of both.
            shown: The share of a goal's error that their difference shows.
        """
        squares = model.squared_errors(richer, self.drive_sizes, self.shape_sizes)
        # Each lag stands for the steps since the one before, as far as the horizon.
        steps = np.maximum(np.diff(np.minimum(lags, self.horizon), prepend=0.0), 1.0)
        errors, earliest = [], []
        for watched, *parts in zip(self.watched, *map(self.split, squares), strict=True):
            driven, initial = (part / watched.tolerance**2 for part in parts)
            if watched.summed:
                errors.append(math.sqrt(steps @ (driven + initial).sum(axis=1)))
                earliest.append(0.0)
                continue
            # The worst value from each lag on. Drives act at all times, so all their lags count.
            worst = np.sqrt(driven.max(axis=0) + initial).max(axis=1, initial=0.0) / shown
            worst = np.maximum.accumulate(worst[::-1])[::-1]
            first_needed = lag_before(lags, watched.earliest)
            first_sound = min(int(np.count_nonzero(worst > 1)), first_needed)
            errors.append(worst[first_needed])
            earliest.append(lags[first_sound] if first_sound else 0.0)
        return np.array(errors), np.array(earliest)


@dataclass(frozen=True)
class Basis:
    """A basis, and how far it can be trusted.

    Attributes:
        vectors: Orthonormal, (this rank's nodes, r).
        errors: For each of the watched, the estimated error over its tolerance. One above 1 means
            that the basis reached its limit, or that it is large and within `FIELD_SLACK`.
        earliest: For each of them, the first step from which it keeps its tolerance.
        latest: The last step up to which all do; infinite if the part settles.
    """

    vectors: Array
    errors: Array
    earliest: Array
    latest: float


@dataclass(frozen=True)
class _Stage:
    """The model after some rounds."""

    rounds: int
    size: int
    responses: Responses = field(repr=False)


def grow_basis(system: HeatSystem, demands: Demands, memo: Memo = no_memo) -> Basis:
    """The smallest basis found that meets `demands`, or the largest allowed. Collective.

    Args:
        system: The heat equation.
        demands: What the basis is for.
        memo: Runs each round, or recalls it from a checkpoint.
    """
    return _Growth(system, demands, memo).run()


class _Growth:
    def __init__(self, system: HeatSystem, demands: Demands, memo: Memo) -> None:
        self._system, self._demands = system, demands
        self._basis = KrylovBasis(system, demands.forcing, demands.observe, memo)
        self._solvers, self._lags = self._start()
        self._loosened: Sequence[Array] = ()

    def _start(self) -> tuple[list[Solver], Array]:
        """Take the first round. Returns the solvers for the later ones, and the lags to test."""
        system, demands, scheme = self._system, self._demands, self._demands.stepping
        if not demands.settles:
            shifts = choose_shifts(scheme, demands.horizon * scheme.step)
            solvers = [system.shifted_solver(shift) for shift in shifts]
            self._newest = self._basis.extend(solvers[-1], demands.starts)
            return solvers, sample_lags(demands.horizon)

        steady = system.steady_solver()
        self._newest = self._basis.extend(steady, demands.starts)
        if demands.scheme is None or not self._basis.size:
            return [steady], np.array([math.inf])
        del steady  # frees its factor
        slowest = 1 / max(self._basis.projection()[0].modes().rates[0], np.finfo(float).eps)
        shifts = choose_shifts(scheme, min(slowest, demands.horizon * scheme.step))
        last = max(demands.horizon, _TIME_CONSTANTS * slowest / scheme.step)
        return [system.shifted_solver(shift) for shift in shifts], sample_lags(last)

    def run(self) -> Basis:
        stages: list[_Stage] = []
        while self._extend():
            size, full = self._basis.size, self._is_full
            if stages and size < _LEAST_GROWTH * stages[-1].size and not full:
                continue
            responses = Responses.of(*self._basis.projection(), self._demands.stepping, self._lags)
            newest = _Stage(self._basis.rounds, size, responses)
            candidates = [stage for stage in stages if self._can_judge(newest, stage)]
            if candidates:
                self._consider_loosening(candidates[-1], newest)
            for stage in candidates:
                errors, earliest = self._errors(stage, newest)
                if (errors <= self._allowed()).all():
                    return self._result(stage.size, errors, earliest)
            if candidates:
                _log.info(
                    "Reducing the heat model: %d states, error %.2g times the target",
                    *(size, errors.max()),
                    extra={"progress": True},
                )
            if full and stages:
                return self._result(size, *self._errors((candidates or stages)[-1], newest))
            stages.append(newest)
        # The basis holds every direction that can be reached, so the model is exact.
        exact = np.zeros(len(self._demands.watched))
        return self._result(self._basis.size, exact, exact)

    @property
    def _is_full(self) -> bool:
        return self._basis.size >= self._demands.most_vectors

    @property
    def _is_dear(self) -> bool:
        return self._basis.size > DEAR_STATES and self._system.layout.size > _DEAR_NODES

    def _allowed(self) -> Array:
        """The multiple of its tolerance that each of the watched may keep."""
        slack = FIELD_SLACK if self._is_dear and self._demands.fresh_starts else 1.0
        return np.array([1.0 if watched.summed else slack for watched in self._demands.watched])

    def _extend(self) -> bool:
        """Take one round. False if there was nothing left to add."""
        demands = self._demands
        turn = (self._basis.rounds - 1) % len(self._solvers)
        # A steady solve leaves nothing to follow up.
        loads = self._system.times_mass(self._newest) if demands.scheme else self._newest[:, :0]
        run_out = not loads.shape[1]
        if demands.fresh_starts and (turn == 0 or run_out):
            loads = np.hstack([loads, demands.fresh_starts(self._basis.rounds, run_out)])
        if not loads.shape[1]:
            return False
        self._newest = self._basis.extend(self._solvers[turn], loads)
        if self._newest.shape[1]:
            return True
        return not run_out and self._extend()  # fresh starts may still find more

    def _can_judge(self, richer: _Stage, stage: _Stage) -> bool:
        """Every shift must have had a turn in between, as each mends its own range of lags."""
        return richer.rounds - stage.rounds >= len(self._solvers)

    def _consider_loosening(self, stage: _Stage, richer: _Stage) -> None:
        """Once the readings are right, the posterior that they give says what the rest needs."""
        if self._loosened or not self._demands.loosen:
            return
        errors = self._errors(stage, richer)[0]
        summed = np.array([watched.summed for watched in self._demands.watched])
        if errors.max() > 1 and (self._is_full or (errors[summed] <= 1).all()):
            self._loosened = self._demands.loosen(self._basis.vectors[:, : stage.size])

    def _errors(self, stage: _Stage, richer: _Stage) -> tuple[Array, Array]:
        """Those of `Demands.errors`, by the tolerances as they are known now."""
        demands, shown = self._demands, 1.0
        tolerances: Sequence[Array] = [watched.tolerance for watched in demands.watched]
        if demands.tighten and not (self._is_dear or self._is_full):
            # No number of states brings an error below the rounding.
            floor = richer.responses.resolution(demands.drive_sizes)[:, None]
            pairs = zip(demands.tighten(richer.responses, self._lags), tolerances, strict=True)
            tolerances = [np.minimum(np.maximum(tight, floor), usual) for tight, usual in pairs]
        if self._loosened:
            tolerances = list(map(np.maximum, tolerances, self._loosened))
        if demands.fresh_starts:
            shown = min((richer.size / stage.size - 1) / (_RICHER_FOR_FIELDS - 1), 1.0)
        present = demands.with_tolerances(tolerances)
        return present.errors(stage.responses, richer.responses, self._lags, shown)

    def _result(self, size: int, errors: Array, earliest: Array) -> Basis:
        latest = math.inf if self._demands.settles else self._demands.horizon
        return Basis(np.ascontiguousarray(self._basis.vectors[:, :size]), errors, earliest, latest)

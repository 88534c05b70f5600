"""Grows a Krylov basis until an estimate of the reduced model's error is small enough."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array

from goalbayes.arrays import Array, Indices
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.reduced.accuracy import Responses, sample_lags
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
# That slow fall can take thousands of states, although little of such an error reaches the mean. So
# a large basis on a mesh that it cannot fill may leave this many times the tolerance in a field.
RELAXED_ERROR = 5.0
_RELAXED_FROM_SIZE, _RELAXED_FROM_NODES = 600, 2000
_LEAST_GROWTH = 1.1  # between two estimates, each of which costs an eigendecomposition


@dataclass(frozen=True)
class Watched:
    """Functionals that the model must get right.

    Attributes:
        rows: From the field to their g values.
        tolerance: The error allowed in each, in kelvin, (g,).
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
    return np.sort(
        np.random.default_rng(FixedStream.REGION_NODES).permutation(count)[:_SAMPLED_ROWS]
    )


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
        loosen: Gives wider tolerances for `watched` from a basis that is nearly good enough.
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
    loosen: Callable[[Array], Sequence[Array]] | None = None


@dataclass(frozen=True)
class Basis:
    """A basis, and how far it can be trusted.

    Attributes:
        vectors: Orthonormal, (this rank's nodes, r).
        errors: For each of the watched, the estimated error over its tolerance. One above 1 means
            that the basis reached its limit, or that it is large and within `RELAXED_ERROR`.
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
        self._tolerances = [watched.tolerance for watched in demands.watched]
        self._may_loosen = demands.loosen is not None
        self._scheme = demands.scheme or Scheme("backward-euler", 1.0)

        def observe(block: Array) -> Array:
            return np.vstack([watched.rows(block) for watched in demands.watched])

        self._basis = KrylovBasis(system, demands.forcing, observe, memo)
        self._solvers, self._lags = self._start()
        # Each lag stands for the steps since the one before, as far as the horizon.
        reached = np.minimum(self._lags, demands.horizon)
        self._weights = np.maximum(np.diff(reached, prepend=0.0), 1.0)

    def _start(self) -> tuple[list[Solver], Array]:
        """Take the first round. Returns the solvers for the later ones, and the lags to test."""
        system, demands, scheme = self._system, self._demands, self._scheme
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
            size, full = self._basis.size, self._basis.size >= self._demands.most_vectors
            if stages and size < _LEAST_GROWTH * stages[-1].size and not full:
                continue
            responses = Responses.of(*self._basis.projection(), self._scheme, self._lags)
            newest = _Stage(self._basis.rounds, size, responses)
            candidates = [stage for stage in stages if self._can_judge(newest, stage)]
            if candidates:
                self._consider_loosening(candidates[-1], newest, full)
            for stage in candidates:
                errors, earliest = self._errors(stage, newest)
                if (errors <= self._allowed(size)).all():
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
        exact = np.zeros(len(self._tolerances))
        return self._result(self._basis.size, exact, exact)

    def _allowed(self, size: int) -> Array:
        """The multiple of its tolerance that each of the watched may keep, at this size."""
        is_large = size > _RELAXED_FROM_SIZE and self._system.layout.size > _RELAXED_FROM_NODES
        relaxed = RELAXED_ERROR if is_large and self._demands.fresh_starts else 1.0
        return np.array([1.0 if watched.summed else relaxed for watched in self._demands.watched])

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

    def _consider_loosening(self, stage: _Stage, richer: _Stage, full: bool) -> None:
        """Once the readings are right, the posterior that they give says what the rest needs."""
        if not (self._may_loosen and self._demands.loosen):
            return
        errors = self._errors(stage, richer)[0]
        summed = np.array([watched.summed for watched in self._demands.watched])
        if errors.max() > 1 and (full or (errors[summed] <= 1).all()):
            self._tolerances = list(self._demands.loosen(self._basis.vectors[:, : stage.size]))
            self._may_loosen = False

    def _errors(self, stage: _Stage, richer: _Stage) -> tuple[Array, Array]:
        """For each of the watched: its error over its tolerance, and its earliest sound step."""
        demands, lags = self._demands, self._lags
        squares = stage.responses.squared_errors(
            richer.responses, demands.drive_sizes, demands.shape_sizes
        )
        ends = np.cumsum([len(tolerance) for tolerance in self._tolerances])
        shown = 1.0  # the share of a field's error that the difference of the two shows
        if demands.fresh_starts:
            shown = min((richer.size / stage.size - 1) / (_RICHER_FOR_FIELDS - 1), 1.0)
        errors, earliest = [], []
        for watched, tolerance, end in zip(demands.watched, self._tolerances, ends, strict=True):
            rows = slice(end - len(tolerance), end)
            driven, initial = (part[:, rows] / tolerance**2 for part in squares)
            if watched.summed:
                errors.append(math.sqrt(self._weights @ (driven + initial).sum(axis=1)))
                earliest.append(0.0)
                continue
            # The worst value from each lag on. Drives act at all times, so all their lags count.
            worst = np.sqrt(driven.max(axis=0) + initial).max(axis=1, initial=0.0) / shown
            worst = np.maximum.accumulate(worst[::-1])[::-1]
            first_needed = max(int(np.searchsorted(lags, watched.earliest, side="right")) - 1, 0)
            first_sound = min(int(np.count_nonzero(worst > 1)), first_needed)
            errors.append(worst[first_needed])
            earliest.append(lags[first_sound] if first_sound else 0.0)
        return np.array(errors), np.array(earliest)

    def _result(self, size: int, errors: Array, earliest: Array) -> Basis:
        latest = math.inf if self._demands.settles else self._demands.horizon
        return Basis(np.ascontiguousarray(self._basis.vectors[:, :size]), errors, earliest, latest)

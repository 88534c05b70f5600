"""Steps the initial field on the whole mesh, for a region that is asked for in the first steps.

With S the prior's root, Q the directions of its white noise that the shapes stand for, E one step
and O the region, the unseen rest at step n is O Eⁿ S (I − QQᵀ). Its variances are found as in
Hutch++ (Meyer, Musco, Musco and Woodruff, 2021): a randomised range finder takes out its leading
directions, and draws estimate what remains, until their sampling error is small enough.
"""

import logging
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.reduced.demands import EarlyDemand
from goalbayes.case.reduced.unseen_start import LARGEST_ROOT, field_directions
from goalbayes.heat.stepping.sweeps import Sweeps
from goalbayes.heat.stepping.timing import Instants
from goalbayes.linalg.lowrank.bases import new_directions, outside
from goalbayes.linalg.operators.operator import Operator
from goalbayes.online.reduced.early_steps import EarlySteps, LowRank
from goalbayes.online.reduced.model import ReducedGoal, ReducedModel
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

_DRAWS = 128
_VARIANCE_TOLERANCE = 3e-3  # of the posterior's, which is half as much in its standard deviation
_STANDARD_ERRORS = 4.0  # of the draws' estimate, that must lie within this at every node
ERROR_OF_DRAWS = _STANDARD_ERRORS / (2 * _DRAWS) ** 0.5  # in a standard deviation, from draws alone
_CORRECTION_CUT = 5e-5  # of the posterior standard deviation: what a stored correction may lack
_ROOT_CUT = 1e-3  # of the posterior variance: what a stored root, which serves maxima, may lack
_EXACT = 1e-13  # the same for a root whose eigenvalues are reported
_FIRST_BLOCK = 64  # directions; each later round adds half as many as there are
_MOST_DIRECTIONS = 1500
_MOST_VALUES = 2**27  # of the responses to the directions, which every rank holds: 1 GB
_NEW_DIRECTION = 1e-9  # a unit vector with less than this outside the others adds only rounding


def early_steps(
    case: Case,
    goal: Goal,
    demand: EarlyDemand,
    model: ReducedModel,
    shapes: Array,
    posterior_std: Array,
) -> tuple[EarlySteps, float]:
    """What `model` lacks for a region in its first steps. Collective.

    Args:
        case: A case with an initial field.
        goal: The region.
        demand: The steps, and how exact they must be.
        model: The reduced model of `case`.
        shapes: Its shapes, (this rank's nodes, s).
        posterior_std: A lower bound for that of the region's p entries.

    Returns:
        The steps, and the estimated error of their variances over its tolerance. One above 1 means
        that the directions reached their limit.
    """
    (reduced,) = (each for each in model.goals if each.name == goal.name)
    (field,) = (unknown for unknown in model.unknowns if unknown.kind == "initial_field")
    stepping = _Stepping(case, goal.entries.rows, demand.steps)
    rest = _UnseenRest(
        case,
        stepping,
        demand,
        seen=field_directions(case, shapes, field),
        posterior=(posterior_std / field.std) ** 2,
    )
    rest.deflate()
    if demand.steps[0] == 0 and reduced.unseen:
        rest.match_start(reduced.unseen.variance)

    variances, with_next = rest.covariances(), np.zeros(rest.draws.shape[:2])
    with_next[:-1] = rest.covariances(lag=1)
    cut = _EXACT if demand.with_spectrum else _ROOT_CUT
    precision = np.float64 if demand.with_spectrum else np.float32  # which halves the stored model
    roots = tuple(
        _compressed(np.hstack([deflated, draws]), cut * (rest.posterior + variance), precision)
        for deflated, draws, variance in zip(rest.deflated, rest.draws, variances, strict=True)
    )
    largest_scale = max(unknown.std for unknown in model.unknowns if unknown.enters == "start")
    allowed = (_CORRECTION_CUT * posterior_std / largest_scale) ** 2
    corrections = _corrections(model, reduced, demand.steps, stepping.forward(shapes))
    found = EarlySteps(
        steps=demand.steps,
        corrections=tuple(
            _compressed(each, allowed * (_EXACT if demand.with_spectrum else 1.0), precision)
            for each in corrections
        ),
        roots=roots,
        variances=variances,
        with_next=with_next,
    )
    return found, rest.error


class _Stepping:
    """From initial fields to a region's values at some `steps`, and back."""

    def __init__(self, case: Case, rows: Operator, steps: Indices) -> None:
        instants = Instants(case.scheme, steps.astype(float) * case.scheme.step)
        self._operator = Sweeps(case.system, instants).operator(rows)
        self.shape = len(steps), rows.rows.size

    def forward(self, fields: Array) -> Array:
        """(steps, p, c), of c `fields`."""
        return self._operator(fields).reshape(*self.shape, -1)

    def backward(self, loads: Array) -> Array:
        """The transpose."""
        return self._operator.T(loads.reshape(-1, loads.shape[2]))


def _corrections(model: ReducedModel, goal: ReducedGoal, steps: Indices, true: Array) -> Array:
    """The `true` responses (steps, p, s) to the shapes, less those of `model`."""
    modes = model.projection.modes()
    rows, decay = modes.rows(goal.rows), model.scheme.decay(modes.rates)
    for response, step in zip(true, steps, strict=True):
        response -= (rows.modes * decay**step) @ modes.content if step else rows.shapes
    return true


@dataclass
class _UnseenRest:
    """The unseen rest of a field of scale 1, as its leading directions and draws of the others.

    Attributes:
        case: The case.
        stepping: To the region's p entries at n steps.
        demand: How exact it must be.
        seen: Q, and then also the directions that have been taken out.
        posterior: A lower bound for the variance that the rest is added to, (p,).
    """

    case: Case
    stepping: _Stepping
    demand: EarlyDemand
    seen: Array
    posterior: Array

    def __post_init__(self) -> None:
        layout = self.case.layout
        self._white = layout.normal(_DRAWS, FixedStream.EARLY_DRAWS) / np.sqrt(_DRAWS)
        self.draws = self._response(outside(self.seen, self._white, layout))
        self.deflated = self.draws[..., :0]
        self.error = np.inf

    def _response(self, white: Array) -> Array:
        return self.stepping.forward(self.case.prior_sqrt(white) / self.case.prior.std)

    def covariances(self, lag: int = 0) -> Array:
        """Of each entry at each step with itself `lag` steps of the list later, (n − lag, p)."""
        parts = self.deflated, self.draws
        first, second = (np.einsum("npc,npc->np", p[lag:], p[: len(p) - lag]) for p in parts)
        return first + second

    def deflate(self) -> None:
        """Take out directions until the draws are good enough for the others, or no more fit."""
        case, layout = self.case, self.case.layout
        generator = np.random.default_rng(FixedStream.EARLY_DIRECTIONS)
        room = _MOST_VALUES // max(self.draws[..., 0].size, max(layout.counts))
        most = min(max(room, _FIRST_BLOCK), _MOST_DIRECTIONS)
        while True:
            remaining = np.einsum("npc,npc->np", self.draws, self.draws)
            needed, wished = self._allowances(remaining)
            self.error = float((remaining / needed).max())
            lacking, found = (remaining > wished).any(axis=1), self.deflated.shape[2]
            count = min(max(_FIRST_BLOCK, found // 2), most - found)
            if not lacking.any() or not count:
                return
            _log.info("Stepping the initial field: %d directions", found, extra={"progress": True})
            weights = lacking[:, None] / np.sqrt(wished)
            loads = weights[..., None] * generator.standard_normal((*weights.shape, count))
            white = case.prior_sqrt.T(self.stepping.backward(loads))
            white /= np.sqrt(layout.squares(white))
            new = new_directions(
                self.seen, outside(self.seen, white, layout), layout, _NEW_DIRECTION
            )
            if not new.shape[1]:
                return
            response = self._response(new)
            self.seen = np.hstack([self.seen, new])
            self.draws -= response @ layout.inner(new, self._white)
            self.deflated = np.concatenate([self.deflated, response], axis=2)

    def _allowances(self, remaining: Array) -> tuple[Array, Array]:
        """The variance (n, p) that may be left to the draws: for the variances, and for all."""
        demand, whole = self.demand, self.posterior + self.covariances()
        # An estimate of a variance v from m draws has the standard error v √(2/m).
        precision = _VARIANCE_TOLERANCE * np.sqrt(_DRAWS) / _STANDARD_ERRORS
        needed = precision / np.sqrt(2) * whole
        if demand.steps[0] == 0:
            needed[0] = np.inf  # known exactly
        if demand.within_first_step:
            # There the covariance of the two steps counts, with the standard error √(v₀ v₁/m).
            # Twice its weight over the whole variance is at most 1 / `against`.
            against = np.sqrt(whole[0] * whole[1]) + self.posterior
            at_start = np.maximum(remaining[0], _EXACT * whole[0])
            needed[1] = np.minimum(needed[1], (precision * against) ** 2 / at_start)
        wished = np.minimum(needed, _EXACT * whole) if demand.with_spectrum else needed.copy()
        if demand.steps[0] == 0:
            # The rest is rough at t = 0, so a few draws are a poor root of it.
            in_full = demand.at_start and whole.shape[1] <= LARGEST_ROOT
            wished[0] = np.minimum(wished[1], _ROOT_CUT * whole[0]) if in_full else np.inf
        return needed, wished

    def match_start(self, variance: Array) -> None:
        """Scale the draws at t = 0 so that the rest has its known `variance` there."""
        lacking = np.maximum(variance - np.square(self.deflated[0]).sum(axis=1), 0.0)
        lengths = np.linalg.norm(self.draws[0], axis=1)
        # The covariance with the next step rests on the draws as they were, and errs no more for
        # this: the factor is within a few standard errors of 1.
        self.draws[0] *= (np.sqrt(lacking) / np.where(lengths > 0, lengths, 1.0))[:, None]


def _compressed(matrix: Array, allowed: Array, precision: type) -> LowRank:
    """`matrix` at a low rank, at which no row loses more than its `allowed` sum of squares."""
    weighted = matrix / np.sqrt(allowed)[:, None]
    directions = np.linalg.eigh(weighted.T @ weighted)[1]  # the least important first
    columns = matrix @ directions
    lost = np.cumsum(columns**2, axis=1)
    dropped = np.count_nonzero((lost <= allowed[:, None]).all(axis=0))
    return LowRank(columns[:, dropped:].astype(precision), directions[:, dropped:].T.copy())

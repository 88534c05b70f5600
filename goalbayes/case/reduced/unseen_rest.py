"""The covariance that a region has in its first steps from what no reading sees of the start.

Let S be the prior's root, Q the directions of its white noise that the model's shapes stand for, E
one time step and O the region. The unseen rest at step n has the root R = O Eⁿ S (I − QQᵀ).

Its variances are found as in Hutch++ (Meyer, Musco, Musco and Woodruff, 2021). From m draws, a
variance v comes with the standard error v √(2/m), which alone would be far too much. So the leading
directions of R are taken out and stepped exactly, until what is left to the draws is so small a
share of the whole variance that their error is within the budget.
"""

import logging
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.reduced.unseen_start import LARGEST_ROOT
from goalbayes.heat.reduced.error_budget import DRAWN_VARIANCE, ROOT_VARIANCE
from goalbayes.linalg.lowrank.bases import new_directions, outside
from goalbayes.linalg.operators.operator import Operator
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

EXACT = 1e-13  # a share of a variance that is no more than rounding
_DRAWS = 128
_STANDARD_ERRORS = 4.0  # of the draws' estimate, that must lie within the budget at every node
ERROR_OF_DRAWS = _STANDARD_ERRORS / (2 * _DRAWS) ** 0.5  # in a standard deviation, from draws alone
_FIRST_BLOCK = 64  # directions; each later round adds half as many as there are
_MOST_DIRECTIONS = 1500
_MOST_VALUES = 2**27  # of the responses to the directions, which every rank holds: 1 GB
_NEW_DIRECTION = 1e-9  # a unit vector with less than this outside the others adds only rounding


@dataclass(frozen=True)
class EarlyDemand:
    """The steps at which a region is taken on the whole mesh, and what is asked of them.

    Attributes:
        steps: Ascending; not all 0.
        at_start: Whether the config's own record has it at an instant before step 1.
        within_first_step: Whether any record may have it between the steps 0 and 1.
        with_spectrum: Whether it has a single instant, so that its eigenvalues are reported.
    """

    steps: Indices
    at_start: bool
    within_first_step: bool
    with_spectrum: bool


class UnseenRest:
    """R for a field of scale 1, at n steps and p entries. Its methods are collective.

    Args:
        case: A case with an initial field.
        stepping: From an initial field to the p entries, at one step after another.
        demand: Those steps.
        seen: Q.
        seen_variance: A lower bound for the posterior variance that the rest is added to, (p,).

    Attributes:
        error: That of the variances over their tolerance; above 1 if no more directions fit.
    """

    def __init__(
        self, case: Case, stepping: Operator, demand: EarlyDemand, seen: Array, seen_variance: Array
    ) -> None:
        self._case, self._stepping, self._demand = case, stepping, demand
        self._known = seen  # Q, and then also the directions that have been taken out
        self._seen_variance, self.error = seen_variance, np.inf
        self._white = case.layout.normal(_DRAWS, FixedStream.EARLY_DRAWS) / np.sqrt(_DRAWS)
        # The responses (n, p, any) to the draws outside those directions, and to the directions.
        self._drawn = self._response(outside(seen, self._white, case.layout))
        self._exact = self._drawn[..., :0]

    def root(self, index: int) -> Array:
        """A root (p, any) of the covariance at the step `index` of the list."""
        return np.hstack([self._exact[index], self._drawn[index]])

    def covariances(self, lag: int = 0) -> Array:
        """Of each entry at each step with itself `lag` steps of the list later, (n − lag, p)."""
        return _row_products(self._exact, lag) + _row_products(self._drawn, lag)

    def take_out_directions(self) -> None:
        """Go on until the draws are good enough for the other directions, or no more fit."""
        layout, generator = self._case.layout, np.random.default_rng(FixedStream.EARLY_DIRECTIONS)
        room = _MOST_VALUES // max(self._drawn[..., 0].size, max(layout.counts))
        most = min(max(room, _FIRST_BLOCK), _MOST_DIRECTIONS)
        while True:
            drawn, whole = _row_products(self._drawn), self._seen_variance + self.covariances()
            needed = self._allowed_by_variances(drawn, whole)
            wished = self._allowed_by_roots(needed, whole)
            self.error = float((drawn / needed).max())
            steps_lacking, found = (drawn > wished).any(axis=1), self._exact.shape[2]
            count = min(max(_FIRST_BLOCK, found // 2), most - found)
            if not steps_lacking.any() or not count:
                return
            _log.info("Stepping the initial field: %d directions", found, extra={"progress": True})
            # A randomised range finder for Rᵀ, in which each row counts by how little it may lack.
            weights = steps_lacking[:, None] / np.sqrt(wished)
            loads = weights[..., None] * generator.standard_normal((*weights.shape, count))
            white = self._case.prior_sqrt.T(self._stepping.T(loads.reshape(-1, count)))
            if not self._take_out(white):
                return

    def match_start(self, variance: Array) -> None:
        """Scale the draws at t = 0 so that the rest has its known `variance` there."""
        lacking = np.maximum(variance - np.square(self._exact[0]).sum(axis=1), 0.0)
        lengths = np.linalg.norm(self._drawn[0], axis=1)
        # The covariance with the next step rests on the draws as they were, and errs no more for
        # this: the factor is within a few standard errors of 1.
        self._drawn[0] *= (np.sqrt(lacking) / np.where(lengths > 0, lengths, 1.0))[:, None]

    def _response(self, white: Array) -> Array:
        """(n, p, c), to c vectors of the prior's white noise."""
        fields = self._case.prior_sqrt(white) / self._case.prior.std
        return self._stepping(fields).reshape(len(self._demand.steps), len(self._seen_variance), -1)

    def _take_out(self, white: Array) -> int:
        """Move what is new in `white` from the draws to the exact part. Returns how much it is."""
        layout = self._case.layout
        remainder = outside(self._known, white / np.sqrt(layout.squares(white)), layout)
        new = new_directions(self._known, remainder, layout, _NEW_DIRECTION)
        if new.shape[1]:
            response = self._response(new)
            self._known = np.hstack([self._known, new])
            self._drawn -= response @ layout.inner(new, self._white)
            self._exact = np.concatenate([self._exact, response], axis=2)
        return new.shape[1]

    def _allowed_by_variances(self, drawn: Array, whole: Array) -> Array:
        """How much of the `whole` variance (n, p) may be `drawn`, for that to keep its budget."""
        share = DRAWN_VARIANCE * np.sqrt(_DRAWS) / _STANDARD_ERRORS
        allowed = share / np.sqrt(2) * whole
        if self._demand.steps[0] == 0:
            allowed[0] = np.inf  # `match_start` makes it exact
        if self._demand.within_first_step:
            # An instant there is a weighted mean of the steps 0 and 1, so their covariance counts.
            # It has the standard error √(v₀ v₁/m), for the drawn variances v. Whatever the weights,
            # its error is no larger a share of the instant's variance than it is of `scale`.
            scale = np.sqrt(whole[0] * whole[1]) + self._seen_variance
            at_start = np.maximum(drawn[0], EXACT * whole[0])
            allowed[1] = np.minimum(allowed[1], (share * scale) ** 2 / at_start)
        return allowed

    def _allowed_by_roots(self, needed: Array, whole: Array) -> Array:
        """The same for eigenvalues and maxima too, which read the correlations between entries."""
        demand = self._demand
        allowed = np.minimum(needed, EXACT * whole) if demand.with_spectrum else needed.copy()
        if demand.steps[0] == 0:
            # The rest is rough at t = 0, so a few draws are a poor root of it. Only a small region
            # can afford a better one.
            in_full = demand.at_start and whole.shape[1] <= LARGEST_ROOT
            allowed[0] = np.minimum(allowed[1], ROOT_VARIANCE * whole[0]) if in_full else np.inf
        return allowed


def _row_products(responses: Array, lag: int = 0) -> Array:
    """Of each row of `responses` (n, p, any) with the same row `lag` steps later."""
    return np.einsum("npc,npc->np", responses[lag:], responses[: len(responses) - lag])

"""The initial field at other correlation lengths, for a search on rank 0."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.errors import ConvergenceError
from goalbayes.inference.compressed.estimator import symmetric_root
from goalbayes.inference.optimise.profiles import DECADE
from goalbayes.linalg.parallel.comm import gather_all, on_root, rank_of, total

_log = logging.getLogger(__name__)

# Between the knots, in the logarithm of the length. A scan then lands on knots, and between them
# the variance of every wave is right to about 1e-4 of itself.
_SPACING = DECADE / 16
_STENCIL = np.arange(-2, 4)  # the knots of the interpolating polynomial, from the one below
_ON_A_KNOT = 1e-9  # of the spacing
_KEPT_KNOTS = 24


class LengthTable:
    """The covariance of some coefficients of the field, interpolated between lengths on a grid.

    Each knot takes a factorisation by all ranks, so it is computed only when it is needed.

    Args:
        case: Its prior has the root S.
        directions: W, (this rank's nodes, c). The coefficients of a field x are Wᵀ S⁻¹ x.
    """

    def __init__(self, case: Case, directions: Array) -> None:
        self._case, self._comm = case, case.domain.comm
        self._loads = case.prior_sqrt.inverse().T(directions)
        self._knot = lru_cache(_KEPT_KNOTS)(lambda knot: self._computed(self._announced(knot)))

    def covariance(self, length: float) -> Array:
        """That at `length`, (c, c). Only for the `work` of `while_serving`.

        Raises:
            ConvergenceError: If the prior cannot be factorised near that length.
        """
        position = math.log(length / self._case.prior.correlation_length) / _SPACING
        if abs(position - round(position)) < _ON_A_KNOT:
            return self._knot(round(position))
        knots = (math.floor(position) + _STENCIL).tolist()
        weights = [math.prod((position - j) / (i - j) for j in knots if j != i) for i in knots]
        terms = (weight * self._knot(knot) for weight, knot in zip(weights, knots, strict=True))
        return sum(terms, np.zeros(()))

    def root(self, length: float) -> Array:
        """A root of that covariance."""
        covariance = self.covariance(length)
        try:
            return np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:  # far from the case's own length, rounding leaves it singular
            return symmetric_root(covariance)

    def while_serving[T](self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0, while the others help with the knots that it needs. Collective."""

        def lead() -> T:
            try:
                return work()
            finally:
                self._announced(None)

        if rank_of(self._comm) != 0:
            while (knot := self._announced(None)) is not None:
                with suppress(ConvergenceError):  # rank 0 gets it too, and decides
                    self._computed(knot)
        return on_root(self._comm, lead)

    def _announced[K: int | None](self, knot: K) -> K:
        """Rank 0's `knot`, on every rank. None ends the work."""
        return gather_all(self._comm, knot)[0]

    def _computed(self, knot: int) -> Array:
        case = self._case
        length = case.prior.correlation_length * math.exp(knot * _SPACING)
        _log.info("Trying a correlation length of %.3g m", length, extra={"progress": True})
        prior = replace(case.prior, correlation_length=length)
        white = case.prior_matrices.root(prior, case.system.solvers).T(self._loads)
        return case.layout.inner(white, white)


def field_excess(case: Case, length: float) -> float:
    """By about what factor the initial field's spread exceeds its `std`. Collective.

    With natural walls, a correlation `length` beyond the part leaves a uniform level whose variance
    is 1 / (γ² κ⁴ × the volume).
    """
    if case.config.start.boundary != "natural":
        return 1.0
    field = replace(case.prior, correlation_length=length, std=1.0)
    volume = float(total(case.domain.comm, case.prior_matrices.lumped_mass.sum()))
    return max(1 / (field.gamma * field.kappa**2 * volume**0.5), 1.0)

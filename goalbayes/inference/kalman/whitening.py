"""What smoothers share that whiten the readings first, and then solve for the constants.

Given the constants β, let the readings have the covariance L Lᵀ. The effect of each constant is
whitened by L⁻¹ along with the record, and β is then found in square-root information form. So it
may be as vague as it likes. Inside, the readings are a list, in units of their noise.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.errors import ConvergenceError
from goalbayes.inference.kalman.algebra import solve_transposed
from goalbayes.inference.kalman.interface import Smoother
from goalbayes.inference.kalman.loops import absorb
from goalbayes.inference.kalman.model import Query


class WhiteningSmoother(Smoother):
    """The parts of a `Smoother` that need nothing but L."""

    @abstractmethod
    def _whiten(self, values: Array) -> Array:
        """L⁻¹ `values`, (readings, c)."""

    @property
    @abstractmethod
    def _spreads(self) -> Array:
        """The diagonal of L."""

    @property
    @abstractmethod
    def _whitened(self) -> Array:
        """L⁻¹ times the effect of each constant, and then times the record."""

    @property
    def chi_square(self) -> float:
        """The least sum of the squares of the residuals and of the white noise."""
        return float(np.square(self._absorbed[1]).sum())

    def log_evidence(self) -> float:
        """See `Smoother`."""
        log_stds = np.nansum(self.predictive()[1]) + self._present.sum() * np.log(2 * np.pi) / 2
        return float(-self.chi_square / 2 - log_stds)

    def predictive(self) -> tuple[Array, Array]:
        """See `Smoother`."""
        (_, errors, spreads), found = self._absorbed, np.full((2, *self._present.shape), np.nan)
        found[:, self._present] = errors[:, 0], np.log(spreads * self._noise)
        return found[0], found[1]

    def regress(self, shapes: Array) -> tuple[Array, Array]:
        """See `Smoother`."""
        whitened = self._whiten(shapes[self._present] / self._noise[:, None])
        errors = self._absorb(np.hstack([self._whitened, whitened]))[1]
        return errors[:, 0] @ errors[:, 1:], errors[:, 1:].T @ errors[:, 1:]

    def leave_one_out(self, variances: bool = True) -> tuple[Array, Array]:
        """See `Smoother`."""
        record, found = self.record, np.full((2, *self._present.shape), np.nan)
        for sensor, is_read in enumerate(self._present.any(axis=0)):
            values = np.where(np.arange(len(record.noise)) == sensor, np.nan, record.values)
            others = self.with_record(replace(record, values=values)) if is_read else self
            query = Query(record.sensors.take([sensor]), record.positions, variances=variances)
            (answer,) = others.smooth([query], priors=False).answers
            found[0, :, sensor], found[1, :, sensor] = answer.mean[:, 0], answer.variance.sum(1)
        return found[0], found[1]

    @cached_property
    def _present(self) -> Mask:
        return ~np.isnan(self.record.values)

    @cached_property
    def _noise(self) -> Array:
        return np.broadcast_to(self.record.noise, self._present.shape)[self._present]

    @property
    def _values(self) -> Array:
        return self.record.values[self._present] / self._noise

    def _absorb(self, whitened: Array) -> tuple[Array, Array, Array]:
        """The triangle, the errors and the spreads of `loops.absorb`."""
        count, columns = self._whitened.shape[1] - 1, whitened.shape[1]
        triangle, spreads = np.eye(count, columns), self._spreads.copy()
        errors = np.empty((len(whitened), columns - count))
        absorb(triangle, whitened.copy(), errors, spreads)
        if not np.isfinite(errors).all():
            raise ConvergenceError("The readings are too sensitive to the unknowns to be weighed.")
        return triangle, errors, spreads

    @cached_property
    def _absorbed(self) -> tuple[Array, Array, Array]:
        return self._absorb(self._whitened)

    @cached_property
    def _root(self) -> Array:
        """Of the posterior covariance of β."""
        triangle = self._absorbed[0][:, :-1]
        return solve_transposed(triangle, np.eye(len(triangle))).T

    @property
    def _constants(self) -> Array:
        """The posterior mean of β, (q, 1)."""
        return self._root @ self._absorbed[0][:, -1:]

    def _constants_for(self, whitened: Array) -> Array:
        """The same for c other `whitened` records, (q, c)."""
        return self._root @ ((self._whitened[:, :-1] @ self._root).T @ whitened)

"""What `fit` asks of either route, and the parts that both share."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.case.case import Case
from goalbayes.case.fitting.scales import Scale, Values
from goalbayes.errors import InputError
from goalbayes.inference.optimise.intervals import Interval
from goalbayes.inference.statistics.serial_correlation import serial_correlation
from goalbayes.linalg.parallel.comm import total
from goalbayes.online.checks.diagnosis import wrong_unit
from goalbayes.online.checks.verdicts import CHANCE

_log = logging.getLogger(__name__)

# A compressed or reduced model is accurate relative to the noise, for the scales that it was built
# with. It stays accurate enough until their ratio has grown by this factor.
STILL_ACCURATE = 10.0
_FEWEST_READINGS = 3
_LONGEST_LENGTH = 10.0  # times the size of the part
_SERIAL_CORRELATION = 0.2  # below it, the fitted scales are hardly affected


@dataclass(frozen=True)
class Departures:
    """The readings that are used, against those that the prior mean gives.

    Attributes:
        count: How many there are.
        rms: Of their differences, in K.
        largest: Of those differences, in K.
        hottest: The highest temperature of either, in kelvin.
        wrong_unit: Says so if another unit would bring the two far closer.
    """

    count: int
    rms: float
    largest: float
    hottest: float
    wrong_unit: str | None

    @classmethod
    def of(cls, readings: Array, expected: Array, unit: str) -> "Departures":
        """For these two, each (count,), in the temperature `unit`."""
        differences = readings - expected
        hottest = float(max(readings.max(), expected.max())) + (273.15 if unit == "degC" else 0.0)
        return cls(
            count=len(readings),
            rms=float(np.sqrt(np.mean(differences**2))),
            largest=float(np.abs(differences).max()),
            hottest=hottest,
            wrong_unit=wrong_unit(readings, expected, unit),
        )


class Likelihood(Protocol):
    """The evidence of one record as a function of the scales, in the config's units.

    Every method is collective, and gives the same on all ranks.

    Attributes:
        departures: Of the readings from the prior mean.
    """

    departures: Departures

    def maximise(self, held: Values) -> tuple[float, dict[str, float]]:
        """The greatest log evidence with the `held` scales fixed, and all scales there."""

    def intervals(self, names: Sequence[str], held: Values) -> dict[str, Interval]:
        """Those of the scales with these `names`, with the `held` ones fixed."""

    def renewed(self, held: Values) -> "Likelihood | None":
        """One that is built for the maximum, if this one is not accurate there."""

    def warming(self, scale: Scale, values: Values) -> float:
        """The kelvins that one unit of the standard deviation `scale` amounts to, at `values`."""

    def misfits(self, values: Values) -> list[str]:
        """A warning if the readings do not fit these `values` of all scales.

        Raises:
            ConvergenceError: If a config with them would not run.
        """


def usable_readings(case: Case, readings: Array) -> Mask:
    """Which of the `readings`, (times, sensors), take part.

    Raises:
        InputError: If they are too few.
    """
    present = ~np.isnan(readings) & case.inputs.sensors.used
    if present.sum() < _FEWEST_READINGS:
        raise InputError(f"{present.sum()} usable readings are too few for a fit.", ("data",))
    return present


def length_range(case: Case) -> tuple[float, float]:
    """The correlation lengths that are searched: from one cell to far beyond the part."""
    extent = float(np.linalg.norm(np.ptp(case.domain.bounds, axis=1)))
    return case.domain.cell_size()[0], _LONGEST_LENGTH * extent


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


def gram_by_length(case: Case, directions: Array) -> Callable[[float], Array]:
    """How the initial field's correlation length changes some of its coefficients. Collective.

    Args:
        case: Its prior has the root S.
        directions: W, (this rank's nodes, c). The coefficients of a field x are Wᵀ S⁻¹ x.

    Returns:
        A collective function that gives their covariance (c, c) for another length.
    """
    loads = case.prior_sqrt.inverse().T(directions)

    def gram(length: float) -> Array:
        _log.info("Trying a correlation length of %.3g m", length, extra={"progress": True})
        prior = replace(case.prior, correlation_length=length)
        white = case.prior_matrices.root(prior, case.system.solvers).T(loads)
        return case.layout.inner(white, white)

    return gram


def persistent_residuals(residuals: Array) -> list[str]:
    """A sentence if the `residuals`, (times, sensors) with NaN in the gaps, are not like noise."""
    correlation, chance = serial_correlation(residuals)
    if chance >= CHANCE or correlation <= _SERIAL_CORRELATION:
        return []
    return [
        f"Each residual resembles the one before (correlation {correlation:.2g}), which noise "
        "would not. A material, boundary condition or time may be wrong, or the sensors may be "
        "filtered."
    ]


def misfit_warnings(causes: Sequence[str]) -> list[str]:
    """A fit blames the noise for any fault. The `causes` are signs that it was something else."""
    lead = "The readings do not fit even these values, which should not be trusted."
    return [" ".join([lead, *causes])] if causes else []

"""The evidence of one record as a function of the scales: the part that both routes share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from goalbayes.arrays import Array, Mask
from goalbayes.case.case import Case
from goalbayes.case.fitting.lengths import LengthTable, field_excess
from goalbayes.case.fitting.scales import (
    FIELD_LENGTH,
    FIELD_STD,
    FitScale,
    Values,
    scales_of,
    with_values,
)
from goalbayes.case.fitting.standing import Standing
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.inference.optimise.intervals import Interval
from goalbayes.inference.optimise.profiles import BestFit, Profiles, SearchSpace
from goalbayes.inference.optimise.scoring import Point
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.checks.diagnosis import wrong_unit
from goalbayes.online.checks.verdicts import CHANCE
from goalbayes.online.materials.properties import Materials

HALF_LOG_2PI = math.log(2 * math.pi) / 2

# A compressed or reduced model is accurate relative to the noise, for the scales that it was built
# with. It stays accurate enough until their ratio has grown by this factor.
_STILL_ACCURATE = 10.0
_FEWEST_READINGS = 3
_SERIAL_CORRELATION = 0.2  # below it, the fitted scales are hardly affected

# The ranges that are searched. A standard deviation is taken by the kelvins that it amounts to,
# over the RMS of the readings' departures from the prior mean.
_STD_RANGE = (1e-6, 1e4)
_NOISE_RANGE = (1e-7, 1e2)
_LONGEST_LENGTH = 10.0  # times the size of the part; the shortest is a cell
_LONGEST_TIME = 100.0  # records; the shortest correlation time is half a step
_TYPICAL_SHARE = 0.2  # of the middle of those two ranges, which reach far beyond part and record


class Likelihood(ABC):
    """The scales are in the config's units, and any uncertain materials are integrated out.

    The heat model is compressed or reduced once, and the search runs on rank 0. Every public method
    is collective, and gives the same on all ranks.

    Args:
        case: Any case with an unknown.
        readings: (times, sensors), with NaN in the gaps.

    Attributes:
        scales: As `case` has them.
        present: Which readings take part.
        expected: The readings that the prior mean gives.

    Raises:
        InputError: If the readings are too few.
    """

    expected: Array
    _tolerance: float  # of the log evidence at the ends of the intervals
    _lengths: LengthTable | None = None
    _materials: Materials | None = None

    def __init__(self, case: Case, readings: Array) -> None:
        self._case, self._readings, self.scales = case, readings, scales_of(case)
        self._built_for = {name: scale.value for name, scale in self.scales.items()}
        self.present = ~np.isnan(readings) & case.inputs.sensors.used
        if (count := self.present.sum()) < _FEWEST_READINGS:
            raise InputError(f"{count} usable readings are too few for a fit.", ("data",))

    @abstractmethod
    def _factors(self, values: Values, materials: Array) -> Point | None:
        """The evidence at these scales and logarithms of the materials, times the latter's prior.

        It runs on rank 0 alone. The point's parameters are ignored.
        """

    @abstractmethod
    def misfits(self, values: Values) -> list[str]:
        """Signs that the readings do not fit these `values` of all scales.

        Raises:
            ConvergenceError: If a config with them would not run.
        """

    @abstractmethod
    def as_stated(self) -> Standing:
        """That of the case itself."""

    def maximise(self, held: Values) -> tuple[float, dict[str, float]]:
        """The greatest log evidence with the `held` scales fixed, and all scales there."""
        best = self._best_fit(held)
        return best.log_likelihood, self._values(best.parameters) | dict(held)

    def intervals(self, names: Sequence[str], held: Values) -> dict[str, Interval]:
        """Those of the scales with these `names`, with the `held` ones fixed."""
        profiles, indices = self._profiles, [list(self.scales).index(name) for name in names]
        found = self._on_root(lambda: profiles.intervals(indices, self._by_index(held)))
        return dict(zip(names, found, strict=True))

    def renewed(self, held: Values) -> Self | None:
        """One that is built for the maximum, if this one is not accurate there."""
        best = self.maximise(held)[1]
        change = {name: best[name] / self._built_for[name] for name in best}
        # The known inputs are signal too, and they stay as they are.
        signal = max([1.0, *(change[n] for n, s in self.scales.items() if s.kind == "std")])
        stretch = math.exp(abs(math.log(change.get(FIELD_LENGTH, 1.0))))
        materials = self._best_fit(held).parameters[len(self.scales) :]
        noise = min(change[n] for n, s in self.scales.items() if s.kind == "noise")
        if stretch * signal / noise < _STILL_ACCURATE and self._serves(materials):
            return None
        return self._rebuilt(with_values(self._case, best), materials)

    def _serves(self, materials: Array) -> bool:
        """Whether the heat model is accurate at these logarithms of the materials."""
        return True

    def _rebuilt(self, case: Case, materials: Array) -> Self:
        return type(self)(case, self._readings)

    def warming(self, scale: FitScale, values: Values) -> float:
        """How much one unit of the standard deviation `scale` adds to `departures`, at `values`."""
        return field_excess(self._case, values[FIELD_LENGTH]) if scale.name == FIELD_STD else 1.0

    def departures(self, scale: FitScale) -> Array:
        """Of the readings from the prior mean's: of the scale's own sensors, or else in K."""
        own = np.isin(self._case.inputs.sensors.names, scale.sensors)
        chosen = self.present & own if scale.sensors else self._temperatures
        return (self._readings - self.expected)[chosen]

    def rms(self, scale: FitScale) -> float:
        """Of those departures; 0 if there are none."""
        departures = self.departures(scale)
        return float(np.linalg.norm(departures)) / math.sqrt(len(departures) or 1)

    @property
    def hottest(self) -> float:
        """The highest of the temperatures that are read and expected, in kelvin."""
        zero = 273.15 if self._case.config.temperature_unit == "degC" else 0.0
        higher = np.maximum(self._readings, self.expected)[self._temperatures]
        return zero + float(higher.max(initial=-zero))

    @cached_property
    def wrong_unit(self) -> str | None:
        """Says so if another unit would bring the readings far closer to those expected."""
        chosen, unit = self._temperatures, self._case.config.temperature_unit
        if not chosen.any():
            return None
        return wrong_unit(self._readings[chosen], self.expected[chosen], unit)

    @property
    def _temperatures(self) -> Mask:
        return self.present & ~self._case.inputs.sensors.is_flux

    def _on_root[T](self, work: Callable[[], T]) -> T:
        if self._lengths:
            return self._lengths.while_serving(work)
        return on_root(self._case.domain.comm, work)

    def _best_fit(self, held: Values) -> BestFit:
        profiles = self._profiles  # all ranks make it
        return self._on_root(lambda: profiles.maximise(self._by_index(held)))

    def _by_index(self, values: Values) -> dict[int, float]:
        return {i: math.log(values[name]) for i, name in enumerate(self.scales) if name in values}

    def _values(self, parameters: Array) -> dict[str, float]:
        return dict(zip(self.scales, np.exp(parameters).tolist(), strict=False))

    def _density(self, parameters: Array) -> Point | None:
        try:
            point = self._factors(self._values(parameters), parameters[len(self.scales) :])
        except (ConvergenceError, np.linalg.LinAlgError):
            return None
        return replace(point, parameters=parameters) if point and np.isfinite(point.cost) else None

    @cached_property
    def _profiles(self) -> Profiles:
        names, materials = list(self.scales), self._materials
        start = np.log(list(self._built_for.values()))
        has_field = FIELD_STD in names
        space = SearchSpace(
            start=np.append(start, materials.range_centre if materials else []),
            ranges=np.log([self._range(scale) for scale in self.scales.values()]),
            nuisance_stds=materials.log_stds if materials else np.zeros(0),
            typical=self._by_index(self._typical_values()),
            partners={names.index(FIELD_STD): names.index(FIELD_LENGTH)} if has_field else {},
        )
        return Profiles(self._density, space, self._tolerance)

    def _range(self, scale: FitScale) -> tuple[float, float]:
        case = self._case
        if scale.kind == "length":
            extent = float(np.linalg.norm(np.ptp(case.domain.bounds, axis=1)))
            return case.domain.cell_size()[0], _LONGEST_LENGTH * extent
        if scale.kind == "time":
            step = case.scheme.step
            return step / 2, _LONGEST_TIME * max(float(case.inputs.times[-1]), step)
        low, high = _NOISE_RANGE if scale.kind == "noise" else _STD_RANGE
        size = self._explaining_all(scale, self._built_for)
        return low * size, high * size

    def _explaining_all(self, scale: FitScale, values: Values) -> float:
        """The value of a standard deviation that amounts to the readings' departures."""
        size = self.rms(scale) or (scale.value if scale.sensors else 1.0)
        return size / self.warming(scale, values)

    def _typical_values(self) -> dict[str, float]:
        """Values that owe nothing to the user's, with which each process and field is in play."""
        values = {
            name: _TYPICAL_SHARE * math.sqrt(math.prod(self._range(scale)))
            for name, scale in self.scales.items()
            if scale.kind in ("time", "length")
        }
        owners = {self.scales[name].owner for name in values}
        return values | {
            name: self._explaining_all(scale, self._built_for | values)
            for name, scale in self.scales.items()
            if scale.kind == "std" and scale.owner in owners
        }


def persistent_residuals(residuals: Array) -> list[str]:
    """A sentence if each residual resembles the one before, pooled over the sensors.

    Args:
        residuals: Standardised, (times, sensors), with NaN in the gaps.
    """
    pairs = ~np.isnan(residuals[1:] + residuals[:-1])
    later, earlier = residuals[1:][pairs], residuals[:-1][pairs]
    size = np.linalg.norm(later) * np.linalg.norm(earlier)
    correlation = float(later @ earlier / size) if size else 0.0
    if correlation <= _SERIAL_CORRELATION or ndtr(-correlation * math.sqrt(len(later))) >= CHANCE:
        return []
    return [
        f"Each residual resembles the one before (correlation {correlation:.2g}), which noise "
        "would not. A material, boundary condition or time may be wrong, or the sensors may be "
        "filtered."
    ]

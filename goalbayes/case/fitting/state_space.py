"""The evidence on the state-space route: a pass of the Kalman filter for each trial."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.fitting import likelihood
from goalbayes.case.fitting.lengths import LengthTable
from goalbayes.case.fitting.scales import (
    FIELD_LENGTH,
    FIELD_STD,
    NOISE,
    Scale,
    Values,
    scales_of,
    with_values,
)
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.projecting import model_on, seen_directions
from goalbayes.case.reduced.reduction import basis_of
from goalbayes.case.unknowns import unknowns_of
from goalbayes.config.tree import dotted
from goalbayes.errors import ConvergenceError
from goalbayes.heat.physics import Signal
from goalbayes.inference import kalman
from goalbayes.inference.optimise.intervals import Interval
from goalbayes.inference.optimise.profiles import Peak, Profiles
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.inference.optimise.scoring import Point
from goalbayes.linalg.parallel.comm import on_root, total
from goalbayes.online.materials.estimate import with_prior
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import Log, ReducedModel

# The ranges that are searched. A standard deviation is taken by the kelvins that it amounts to,
# over the RMS of the readings' departures from the prior mean.
_STD_RANGE = (1e-6, 1e4)
_NOISE_RANGE = (1e-7, 1e2)
_LONGEST_TIME = 100.0  # records; the shortest correlation time is half a step
_TYPICAL_SHARE = (
    0.2  # of the middle of those ranges, which reach far beyond the record and the part
)
_FURTHEST_MATERIAL = 12.0  # from its prior's middle, in the logarithm: terms then lose their digits
_HALF_LOG_2PI = math.log(2 * math.pi) / 2


class StateSpaceLikelihood:
    """The `Likelihood` of the state-space route, with any uncertain materials integrated out.

    The model is reduced once, for the sensors alone. The search runs on rank 0. Collective.

    Args:
        case: Any case with an unknown.
        readings: (times, sensors), with NaN in the gaps.
        around: The logarithms of the materials to start from; by default their prior's middle.

    Raises:
        InputError: If the readings are too few, or the case cannot be reduced.
    """

    def __init__(self, case: Case, readings: Array, around: Array | None = None) -> None:
        self._case, self._scales = case, scales_of(case)
        self._present = present = likelihood.usable_readings(case, readings)
        self._built_for = {name: scale.value for name, scale in self._scales.items()}
        self._model, self._lengths = _reduce_for_sensors(case, around)
        model = self._model
        self._record = Log(case.inputs.times, readings, tuple(item.signal for item in model.inputs))
        self._linear = LinearModel(model)
        self._expected = self._prior_mean(self._linear)
        self.departures = likelihood.Departures.of(
            readings[present], self._expected[present], model.temperature_unit
        )
        self._total_loads = total(case.domain.comm, [d.vector.sum() for d in case.system.drives])

        materials = model.materials
        of_materials = materials.range_centre if materials else np.zeros(0)
        self._profiles = Profiles(
            self._density,
            first=np.append(np.log(list(self._built_for.values())), of_materials),
            ranges=np.log([self._range(scale) for scale in self._scales.values()]),
            nuisance_stds=materials.log_stds if materials else np.zeros(0),
            typical=self._by_index(self._typical_values()),
        )
        self._free_length = True

    def maximise(self, held: Values) -> tuple[float, dict[str, float]]:
        """See `Likelihood`."""
        peak = self._peak(held)
        return peak.log_likelihood, self._values(peak.parameters) | dict(held)

    def intervals(self, names: Sequence[str], held: Values) -> dict[str, Interval]:
        """See `Likelihood`."""
        indices = [list(self._scales).index(name) for name in names]
        found = self._search(lambda: self._profiles.intervals(indices, self._by_index(held)), held)
        return dict(zip(names, found, strict=True))

    def renewed(self, held: Values) -> "StateSpaceLikelihood | None":
        """See `Likelihood`."""
        parameters = self._peak(held).parameters
        best, around = self._values(parameters) | dict(held), parameters[len(self._scales) :]
        change = {name: best[name] / self._built_for[name] for name in best}
        # The known inputs are signal too, and they stay as they are.
        signal = max([1.0, *(change[n] for n, s in self._scales.items() if s.kind == "std")])
        stretch = math.exp(abs(math.log(change.get(FIELD_LENGTH, 1.0))))
        is_accurate = stretch * signal / change[NOISE] < likelihood.STILL_ACCURATE
        if materials := self._model.materials:
            at_best = Quadrature.gaussian(around, np.zeros((len(around), len(around))))
            is_accurate &= replace(materials, distribution=at_best).in_range()
        if is_accurate:
            return None
        return StateSpaceLikelihood(with_values(self._case, best), self._record.readings, around)

    def warming(self, scale: Scale, values: Values) -> float:
        """See `Likelihood`.

        For a heat input it is the mean rise where the heat enters, once that has gone on for its
        correlation time, or else for the whole record.
        """
        if scale.name == FIELD_STD:
            return likelihood.field_excess(self._case, values[FIELD_LENGTH])
        if scale.unit == "K":
            return 1.0
        model, linear = self._model, self._linear
        drive = self._case.drive_index(scale.owner)
        duration = max(float(self._record.times[-1]), model.scheme.step)
        for name, other in self._scales.items():
            if other.kind == "time" and other.owner == scale.owner:
                duration = min(duration, max(values[name], model.scheme.step))
        on_basis = np.zeros((1, model.sensor_rows.shape[1]))
        on_basis[0, : model.projection.size] = model.projection.loads[:, drive]
        signals = [Signal.constant(i.zero + (n == drive)) for n, i in enumerate(model.inputs)]
        response = replace(linear.known_response(signals), steady_start=model.steady)
        rise = response.at(linear.modes.rows(on_basis), linear.instants(np.array([duration])))
        # Heat that only enters where the temperature is fixed warms nothing.
        return abs(float(rise[0, 0] / self._total_loads[drive])) or 1.0

    def misfits(self, values: Values) -> list[str]:
        """A warning if the filter's innovations are not like noise, at these `values`."""
        parameters = self._peak(values).parameters
        errors = self._search(lambda: self._predictive(parameters)[0], values)
        # The rows of a steady problem need not follow each other in time.
        causes = [] if self._model.steady else likelihood.persistent_residuals(errors)
        if causes and not self._case.config.sensors.drift:
            causes.append("sensors.drift would allow for such errors.")
        return likelihood.misfit_warnings(causes)

    def _search[T](self, work: Callable[[], T], held: Values) -> T:
        # At the model's own length nothing need be blended.
        self._free_length = held.get(FIELD_LENGTH, math.nan) != self._built_for.get(FIELD_LENGTH)
        if self._lengths:
            return self._lengths.while_serving(work)
        return on_root(self._case.domain.comm, work)

    def _peak(self, held: Values) -> Peak:
        return self._search(lambda: self._profiles.maximise(self._by_index(held)), held)

    def _by_index(self, values: Values) -> dict[int, float]:
        return {i: math.log(values[name]) for i, name in enumerate(self._scales) if name in values}

    def _values(self, parameters: Array) -> dict[str, float]:
        return dict(zip(self._scales, np.exp(parameters).tolist(), strict=False))

    def _range(self, scale: Scale) -> tuple[float, float]:
        if scale.kind == "length":
            return likelihood.length_range(self._case)
        if scale.kind == "time":
            step = self._model.scheme.step
            return step / 2, _LONGEST_TIME * max(float(self._record.times[-1]), step)
        low, high = _NOISE_RANGE if scale.kind == "noise" else _STD_RANGE
        size = self.departures.rms or self._built_for[NOISE]
        size /= self.warming(scale, self._built_for)
        return low * size, high * size

    def _typical_values(self) -> dict[str, float]:
        """Values that owe nothing to the user's, with which each process and field is in play."""
        values, size = {}, self.departures.rms or self._built_for[NOISE]
        for name, scale in self._scales.items():
            if scale.kind in ("time", "length"):
                low, high = self._range(scale)
                values[name] = math.sqrt(low * high) * _TYPICAL_SHARE
        owners = {self._scales[name].owner for name in values}
        for name, scale in self._scales.items():
            if scale.kind == "std" and scale.owner in owners:
                values[name] = size / self.warming(scale, self._built_for | values)
        return values

    def _prior_mean(self, linear: LinearModel) -> Array:
        return linear.prior_mean(self._model.sensor_rows, self._record.times, self._record.signals)

    def _model_at(self, parameters: Array) -> ReducedModel:
        """The model with these scales and materials."""
        values, model = self._values(parameters), self._model.at(parameters[len(self._scales) :])
        unknowns = {unknown.key: unknown for unknown in model.unknowns}
        for name, scale in self._scales.items():
            key = dotted(scale.owner)
            if scale.kind == "std":
                unknowns[key] = replace(unknowns[key], std=values[name])
            elif scale.kind == "time":
                unknowns[key] = replace(unknowns[key], correlation_time=values[name])
            elif scale.kind == "length" and self._lengths and self._free_length:
                effect = unknowns[key].effect @ self._lengths.root(values[name])
                unknowns[key] = replace(unknowns[key], effect=effect)
        noise = model.noise * (values[NOISE] / self._built_for[NOISE])
        return replace(model, unknowns=tuple(unknowns.values()), noise=noise)

    def _predictive(self, parameters: Array) -> tuple[Array, Array]:
        linear = LinearModel(self._model_at(parameters))
        expected = self._prior_mean(linear) if self._model.materials else self._expected
        return kalman.predictive(linear.space, linear.record(self._record, expected))

    def _density(self, parameters: Array) -> Point | None:
        materials, of_materials = self._model.materials, parameters[len(self._scales) :]
        if materials and np.abs(of_materials - materials.prior.centre).max() > _FURTHEST_MATERIAL:
            return None
        try:
            errors, log_stds = self._predictive(parameters)
        except (ConvergenceError, np.linalg.LinAlgError):
            return None
        point = Point(parameters, errors[self._present], log_stds[self._present] + _HALF_LOG_2PI)
        if materials:
            point = with_prior(materials, of_materials, point.errors, point.log_scales)
        return replace(point, parameters=parameters) if np.isfinite(point.cost) else None


def _reduce_for_sensors(
    case: Case, around: Array | None
) -> tuple[ReducedModel, LengthTable | None]:
    """The model without goals, which would only enlarge it; and its initial field's table."""
    case = replace(case, config=case.config.model_copy(update={"goal": None, "goals": {}}))
    unknowns, materials = unknowns_of(case), UncertainMaterials(case)
    basis = basis_of(case, unknowns, materials, around=around)[0]
    model = model_on(case, unknowns, basis, materials=materials, around=around)
    for unknown in unknowns:
        if unknown.kind == "initial_field":
            directions = seen_directions(case, unknown, basis.vectors, materials)
            gram = likelihood.gram_by_length(case, directions)
            return model, LengthTable(gram, case.prior.correlation_length, case.domain.comm)
    return model, None

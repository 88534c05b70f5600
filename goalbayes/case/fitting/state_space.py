"""The evidence on the state-space route: a pass of the Kalman filter for each trial."""

from dataclasses import replace
from typing import Self

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.fitting.lengths import LengthTable
from goalbayes.case.fitting.likelihood import HALF_LOG_2PI, Likelihood, persistent_residuals
from goalbayes.case.fitting.scales import FitScale, Values, noise_at
from goalbayes.case.fitting.standing import Standing, sensors_factor
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.projecting import model_on, seen_directions
from goalbayes.case.reduced.reduction import basis_of
from goalbayes.case.unknowns import unknowns_of
from goalbayes.config.tree import dotted
from goalbayes.heat.physics import Signal
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.inference.optimise.scoring import Point
from goalbayes.inference.optimise.sharing import with_helpers
from goalbayes.linalg.parallel.comm import total
from goalbayes.online.checks.backtest import backtest
from goalbayes.online.materials.estimate import estimate_materials, with_prior
from goalbayes.online.materials.properties import SCALES, Property
from goalbayes.online.reduced.instruments import FLUX_UNIT
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log, ReducedUnknown
from goalbayes.online.reduced.posterior import Inference

_FURTHEST_MATERIAL = 12.0  # from its prior's middle, in the logarithm: terms then lose their digits


class StateSpaceLikelihood(Likelihood):
    """That of any case. The model is reduced for the sensors alone: goals would only enlarge it.

    Its parameters are all integrated out: materials, instruments and doubts. Only the doubts of the
    config's own scales are dropped, since those are what is fitted or held.

    Args:
        case: Any case with an unknown.
        readings: (times, sensors), with NaN in the gaps.
        around: The θ of all its parameters to start from; by default their prior's middle.

    Raises:
        InputError: If the readings are too few, or the case cannot be reduced.
    """

    _tolerance = 0.1

    def __init__(self, case: Case, readings: Array, around: Array | None = None) -> None:
        aimless = replace(case, config=case.config.model_copy(update={"goal": None, "goals": {}}))
        unknowns, materials = unknowns_of(aimless), UncertainMaterials(aimless)
        basis = basis_of(aimless, unknowns, materials, around=around)[0]
        self._stated = model_on(aimless, unknowns, basis, materials=materials, around=around)
        for unknown in unknowns:
            if unknown.kind == "initial_field":
                directions = seen_directions(aimless, unknown, basis.vectors, materials)
                self._lengths = LengthTable(aimless, directions)
        self._model = model = without_doubts_of_own_scales(self._stated)
        self._materials, self._linear = model.materials, LinearModel(model)
        signals = tuple(item.signal for item in model.inputs)
        self._record = model.without_later(Log(case.inputs.times, readings, signals))
        super().__init__(case, self._record.readings)
        self.expected = self._linear.expected(case.inputs.times, signals)
        self._total_loads = total(case.domain.comm, [d.vector.sum() for d in aimless.system.drives])

    def as_stated(self) -> Standing:
        """As `run` finds it. The search integrates the parameters out more roughly."""

        def standing() -> Standing:
            log = self._record
            posterior = Inference(estimate_materials(self._stated, log), log)
            if not self._case.config.is_measured:
                return Standing(posterior.log_evidence)
            mean, variance = posterior.left_out
            errors = np.where(self.present, (log.readings - mean) / np.sqrt(variance), np.nan)
            return Standing.of(posterior.log_evidence, backtest(posterior), sensors_factor(errors))

        return with_helpers(self._case.domain.comm, standing)

    def warming(self, scale: FitScale, values: Values) -> float:
        """See `Likelihood`.

        For a heat input it is the mean rise where the heat enters, once that has gone on for its
        correlation time, or else for the whole record.
        """
        if scale.unit == "K" or scale.sensors:
            return super().warming(scale, values)
        model, linear = self._model, self._linear
        drive = self._case.drive_index(scale.owner)
        duration = max(float(self._record.times[-1]), model.scheme.step)
        for name, other in self.scales.items():
            if other.kind == "time" and other.owner == scale.owner:
                duration = min(duration, max(values[name], model.scheme.step))
        on_basis = np.append(
            model.projection.loads[:, drive], np.zeros(linear.modes.content.shape[1])
        )
        signals = [Signal.constant(i.zero + (n == drive)) for n, i in enumerate(model.inputs)]
        response = replace(linear.known_response(signals), steady_start=model.steady)
        rise = response.at(linear.modes.rows(on_basis[None]), linear.instants(np.array([duration])))
        # Heat that only enters where the temperature is fixed warms nothing.
        return abs(float(rise[0, 0] / self._total_loads[drive])) or 1.0

    def misfits(self, values: Values) -> list[str]:
        """Innovations of the filter that are not like noise."""
        if self._model.steady:  # its rows need not follow each other in time
            return []
        materials = self._best_fit(values).parameters[len(self.scales) :]
        signs = self._on_root(lambda: persistent_residuals(self._predictive(values, materials)[0]))
        if signs and not self._case.config.sensors.drift:
            signs.append("sensors.drift would allow for such errors.")
        return signs

    def _serves(self, materials: Array) -> bool:
        at_those = Quadrature.gaussian(materials, np.zeros((len(materials), len(materials))))
        return not self._materials or replace(self._materials, distribution=at_those).in_range()

    def _rebuilt(self, case: Case, materials: Array) -> Self:
        stated, around = self._stated.materials, None
        if stated and self._materials:
            around = stated.prior.centre.copy()
            around[np.isin(stated.names, self._materials.names)] = materials
        return type(self)(case, self._readings, around)

    def _scaled(self, model: HeatModel, values: Values) -> HeatModel:
        """`model` with these scales."""
        growth = noise_at(self._case, self.scales, values) / self._case.inputs.sensors.noise
        unknowns = tuple(self._scaled_unknown(unknown, values) for unknown in model.unknowns)
        return replace(model, unknowns=unknowns, noise=model.noise * growth)

    def _scaled_unknown(self, unknown: ReducedUnknown, values: Values) -> ReducedUnknown:
        for name, scale in self.scales.items():
            factor, is_own = values[name] / scale.value, unknown.key == dotted(scale.owner)
            if is_own and scale.kind == "time" and unknown.correlation_time:
                unknown = replace(unknown, correlation_time=factor * unknown.correlation_time)
            elif is_own and scale.kind == "length" and self._lengths:
                unknown = replace(unknown, effect=unknown.effect @ self._lengths.root(values[name]))
            elif self._sets_std(scale, unknown):
                unknown = replace(unknown, std=factor * unknown.std)
        return unknown

    def _sets_std(self, scale: FitScale, unknown: ReducedUnknown) -> bool:
        if scale.sensors and scale.unit != unknown.unit:  # gauges and thermometers share their keys
            return False
        if not unknown.doubted:
            return scale.kind == "std" and unknown.key == dotted(scale.owner)
        # The typical offsets and drift are multiples of the noise.
        amount = getattr(
            self._case.config.doubts, "drift" if unknown.correlation_time else "offset"
        )
        return scale.kind == "noise" and (amount == "typical" or unknown.unit == FLUX_UNIT)

    def _predictive(self, values: Values, materials: Array) -> tuple[Array, Array]:
        linear, log = LinearModel(self._scaled(self._model.at(materials), values)), self._record
        expected = linear.expected(log.times, log.signals) if self._materials else self.expected
        return linear.smoother(linear.record(log, expected)).predictive()

    def _factors(self, values: Values, materials: Array) -> Point | None:
        uncertain = self._materials
        if uncertain and np.abs(materials - uncertain.prior.centre).max() > _FURTHEST_MATERIAL:
            return None
        errors, log_stds = self._predictive(values, materials)
        factors = errors[self.present], log_stds[self.present] + HALF_LOG_2PI
        if uncertain:
            return with_prior(uncertain, materials, *factors)
        return Point(materials, *factors)


def without_doubts_of_own_scales(model: HeatModel) -> HeatModel:
    """The offsets and the drift that `doubt` adds stay, and so do the doubts of their scales."""
    added = {unknown.name for unknown in model.unknowns if unknown.doubted}

    def is_kept(item: Property) -> bool:
        return item.target not in SCALES or (item.target != "noise" and added >= set(item.of))

    properties = model.materials.properties if model.materials else ()
    return model if all(map(is_kept, properties)) else model.doubting(is_kept)

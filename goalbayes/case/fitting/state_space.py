"""The evidence on the state-space route: a pass of the Kalman filter for each trial."""

from dataclasses import replace
from typing import Self

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.fitting.lengths import LengthTable
from goalbayes.case.fitting.likelihood import HALF_LOG_2PI, Likelihood, persistent_residuals
from goalbayes.case.fitting.scales import NOISE, FitScale, Values
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.projecting import model_on, seen_directions
from goalbayes.case.reduced.reduction import basis_of
from goalbayes.case.unknowns import unknowns_of
from goalbayes.config.tree import dotted
from goalbayes.heat.physics import Signal
from goalbayes.inference import kalman
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.inference.optimise.scoring import Point
from goalbayes.linalg.parallel.comm import total
from goalbayes.online.materials.estimate import estimate_materials, with_prior
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import Log, ReducedModel
from goalbayes.online.reduced.posterior import Posterior
from goalbayes.online.reduced.smoothing import Smoothing

_FURTHEST_MATERIAL = 12.0  # from its prior's middle, in the logarithm: terms then lose their digits


class StateSpaceLikelihood(Likelihood):
    """That of any case. The model is reduced for the sensors alone: goals would only enlarge it.

    Args:
        case: Any case with an unknown.
        readings: (times, sensors), with NaN in the gaps.
        around: The logarithms of the materials to start from; by default their prior's middle.

    Raises:
        InputError: If the readings are too few, or the case cannot be reduced.
    """

    _tolerance = 0.1

    def __init__(self, case: Case, readings: Array, around: Array | None = None) -> None:
        super().__init__(case, readings)
        case = replace(case, config=case.config.model_copy(update={"goal": None, "goals": {}}))
        unknowns, materials = unknowns_of(case), UncertainMaterials(case)
        basis = basis_of(case, unknowns, materials, around=around)[0]
        self._model = model = model_on(case, unknowns, basis, materials=materials, around=around)
        for unknown in unknowns:
            if unknown.kind == "initial_field":
                directions = seen_directions(case, unknown, basis.vectors, materials)
                self._lengths = LengthTable(case, directions)
        self._materials, self._linear = model.materials, LinearModel(model)
        self._record = Log(case.inputs.times, readings, tuple(item.signal for item in model.inputs))
        self.expected = Smoothing(self._linear, self._record).expected
        self._total_loads = total(case.domain.comm, [d.vector.sum() for d in case.system.drives])

    def log_evidence(self, values: Values) -> float:
        """As `run` finds it. The search integrates the materials out more roughly."""

        def as_in_a_run() -> float:
            model = estimate_materials(self._scaled(self._model, values), self._record)
            return Posterior(model, self._record).log_evidence

        return self._on_root(as_in_a_run) if self._materials else super().log_evidence(values)

    def warming(self, scale: FitScale, values: Values) -> float:
        """See `Likelihood`.

        For a heat input it is the mean rise where the heat enters, once that has gone on for its
        correlation time, or else for the whole record.
        """
        if scale.unit == "K":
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
        return type(self)(case, self._readings, materials)

    def _scaled(self, model: ReducedModel, values: Values) -> ReducedModel:
        """`model` with these scales."""
        unknowns = {unknown.key: unknown for unknown in model.unknowns}
        for name, scale in self.scales.items():
            key = dotted(scale.owner)
            if scale.kind == "std":
                unknowns[key] = replace(unknowns[key], std=values[name])
            elif scale.kind == "time":
                unknowns[key] = replace(unknowns[key], correlation_time=values[name])
            elif scale.kind == "length" and self._lengths:
                effect = unknowns[key].effect @ self._lengths.root(values[name])
                unknowns[key] = replace(unknowns[key], effect=effect)
        noise = model.noise * (values[NOISE] / self._built_for[NOISE])
        return replace(model, unknowns=tuple(unknowns.values()), noise=noise)

    def _predictive(self, values: Values, materials: Array) -> tuple[Array, Array]:
        linear = LinearModel(self._scaled(self._model.at(materials), values))
        expected = Smoothing(linear, self._record).expected if self._materials else self.expected
        record = linear.record(self._record, expected)
        return kalman.ModalSmoother(linear.space, record).predictive()

    def _factors(self, values: Values, materials: Array) -> Point | None:
        uncertain = self._materials
        if uncertain and np.abs(materials - uncertain.prior.centre).max() > _FURTHEST_MATERIAL:
            return None
        errors, log_stds = self._predictive(values, materials)
        factors = errors[self.present], log_stds[self.present] + HALF_LOG_2PI
        if uncertain:
            return with_prior(uncertain, materials, *factors)
        return Point(materials, *factors)

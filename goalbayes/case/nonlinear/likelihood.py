"""The evidence of a nonlinear case for `fit`: that of its tangent, renewed as the scales move."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.fitting.likelihood import Likelihood
from goalbayes.case.fitting.scales import FitScale, Values, with_values
from goalbayes.case.fitting.state_space import StateSpaceLikelihood, without_doubts_of_own_scales
from goalbayes.case.nonlinear.reduction import reduce_nonlinear
from goalbayes.case.nonlinear.simulation import outcome_of
from goalbayes.config.tree import dotted
from goalbayes.inference.optimise.sharing import with_helpers
from goalbayes.online.materials.estimate import fit_materials
from goalbayes.online.nonlinear.mode import Search
from goalbayes.online.nonlinear.tangent import TangentModel
from goalbayes.online.reduced.model import Log, ReducedUnknown
from goalbayes.online.reduced.smoothing import Smoothing

_STILL_NEAR = math.log(1.5)  # a scale may change so much before the mode is sought again


class NonlinearLikelihood(StateSpaceLikelihood):
    """See `StateSpaceLikelihood`, whose arguments it has. It seeks θ anew, wherever `around` is."""

    def __init__(self, case: Case, readings: Array, around: Array | None = None) -> None:
        aimless = replace(case, config=case.config.model_copy(update={"goal": None, "goals": {}}))
        self._stated = stated = reduce_nonlinear(aimless, readings)[0]
        signals = tuple(item.signal for item in stated.inputs)
        self._record = log = stated.without_later(Log(case.inputs.times, readings, signals))
        model = without_doubts_of_own_scales(stated)
        self._model = model = with_helpers(
            case.domain.comm, lambda: fit_materials(model, log).model
        )
        self._materials = model.materials
        Likelihood.__init__(self, case, log.readings)
        self._linear, search = Smoothing.of(model, log).linear, Search.of(model, log)
        at_mean = search.dynamics.at_prior_mean(search.priors.steps)
        self.expected = outcome_of(model, at_mean, log.times).readings

    def warming(self, scale: FitScale, values: Values) -> float:
        """See `Likelihood`. For a heat input or a factor, it is the most that a constant does."""
        if scale.unit == "K" or scale.sensors:
            return super().warming(scale, values)
        tangent, log = self._linear, self._record
        assert isinstance(tangent, TangentModel)
        (unknown,) = (u for u in tangent.model.unknowns if u.key == dotted(scale.owner))
        white = tangent.space.zeros(unknown.width)
        white.constants[tangent.constants_of(unknown)] = np.eye(unknown.width)
        responses = tangent.space.values(tangent.sensors, tangent.positions(log.times), white)
        return float(np.linalg.norm(responses, axis=2).max() / scale.value) or 1.0

    def renewed(self, held: Values) -> Self | None:
        """See `Likelihood`."""
        best = self.maximise(held)[1]
        if all(abs(math.log(best[name] / self._built_for[name])) < _STILL_NEAR for name in best):
            return None
        return type(self)(with_values(self._case, best), self._readings)

    def _scaled_unknown(self, unknown: ReducedUnknown, values: Values) -> ReducedUnknown:
        scaled = super()._scaled_unknown(unknown, values)
        if unknown.factor_of is None:
            return scaled
        # What is fitted is the std of the factor itself, whose mean stays 1.
        variance = math.log1p(math.expm1(unknown.std**2) * (scaled.std / unknown.std) ** 2)
        return replace(scaled, std=math.sqrt(variance), level=-variance / 2)

    def _predictive(self, values: Values, materials: Array) -> tuple[Array, Array]:
        model = self._scaled(self._model.at(materials), values)
        return Smoothing.of(model, self._record).smoother.predictive()

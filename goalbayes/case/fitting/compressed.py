"""The evidence of the paper's problem, from one compression of its heat model."""

from collections.abc import Sequence

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.compressed.offline import compress_case
from goalbayes.case.fitting import likelihood
from goalbayes.case.fitting.scales import (
    FIELD_LENGTH,
    FIELD_STD,
    NOISE,
    Scale,
    Values,
    scales_of,
    with_values,
)
from goalbayes.inference.compressed.evidence import Evidence
from goalbayes.inference.compressed.observation import Observation
from goalbayes.inference.optimise.intervals import Interval
from goalbayes.online.checks.verdicts import too_large
from goalbayes.online.compressed.model import compressed_tests

_IN_EVIDENCE = {FIELD_STD: "prior", FIELD_LENGTH: "length", NOISE: "noise"}
_SENSOR_RATIO = 1.3  # of its misfit to the expected one, beyond which a sensor is named
# `run` compresses anew, with other rounding errors. So the fitted values must stand this much more
# signal variance than they have.
_PRECISION_MARGIN = 2.0


class CompressedLikelihood:
    """The `Likelihood` of the compressed route. Collective.

    Args:
        case: The paper's problem.
        readings: (times, sensors), with NaN in the gaps.

    Raises:
        InputError: If the readings are too few.
    """

    def __init__(self, case: Case, readings: Array) -> None:
        sensors = case.inputs.sensors
        self._case, self._readings = case, readings
        self._present = present = likelihood.usable_readings(case, readings)
        self._built_for = {name: scale.value for name, scale in scales_of(case).items()}
        # `Evidence` takes factors of the two standard deviations, and the length itself.
        self._units = self._built_for | {FIELD_LENGTH: 1.0}
        self._log_whitening = float(np.sum(present * np.log(sensors.noise)))

        compression, expected = compress_case(case, strict=True)
        unit = case.config.temperature_unit
        self.departures = likelihood.Departures.of(readings[present], expected[present], unit)
        self._basis = compression.basis
        self._gram = likelihood.gram_by_length(case, compression.directions)
        self._whitened = np.where(present, (readings - expected) / sensors.noise, 0.0)
        observation = Observation(self._basis, self._gram(case.prior.correlation_length), present)
        lengths = likelihood.length_range(case)
        self._evidence = Evidence(observation, self._whitened, self._gram, lengths)

    def maximise(self, held: Values) -> tuple[float, dict[str, float]]:
        """See `Likelihood`."""
        value, best = self._evidence.maximise(self._for_evidence(held))
        values = {name: best[own] * self._units[name] for name, own in _IN_EVIDENCE.items()}
        return value - self._log_whitening, values | dict(held)

    def intervals(self, names: Sequence[str], held: Values) -> dict[str, Interval]:
        """See `Likelihood`."""
        fixed = self._for_evidence(held)
        return {
            name: self._evidence.interval(_IN_EVIDENCE[name], fixed).times(self._units[name])
            for name in names
        }

    def renewed(self, held: Values) -> "CompressedLikelihood | None":
        """See `Likelihood`."""
        best = self.maximise(held)[1]
        change = {name: best[name] / self._built_for[name] for name in best}
        stretch = max(change[FIELD_LENGTH], 1 / change[FIELD_LENGTH])
        if stretch * change[FIELD_STD] / change[NOISE] < likelihood.STILL_ACCURATE:
            return None
        return CompressedLikelihood(with_values(self._case, best), self._readings)

    def warming(self, scale: Scale, values: Values) -> float:
        """See `Likelihood`."""
        is_field = scale.name == FIELD_STD
        return likelihood.field_excess(self._case, values[FIELD_LENGTH]) if is_field else 1.0

    def misfits(self, values: Values) -> list[str]:
        """See `Likelihood`."""
        factors = self._for_evidence(values)
        gram = (factors["prior"] / factors["noise"]) ** 2 * self._gram(factors["length"])
        whitened = self._whitened / factors["noise"]
        Observation(self._basis, _PRECISION_MARGIN * gram, self._present).weights(whitened.ravel())
        observation = Observation(self._basis, gram, self._present)
        causes = self._odd_sensor(observation, whitened)
        causes += likelihood.persistent_residuals(_residuals(observation, whitened))
        return likelihood.misfit_warnings(causes)

    def _for_evidence(self, values: Values) -> dict[str, float]:
        return {_IN_EVIDENCE[name]: value / self._units[name] for name, value in values.items()}

    def _odd_sensor(self, observation: Observation, whitened: Array) -> list[str]:
        tests = compressed_tests(observation, whitened, self._case.inputs.times).per_sensor
        odd = too_large(tests, _SENSOR_RATIO)
        if not odd.any() or self._present.any(axis=0).sum() == 1:
            return []
        worst = int(np.argmax(np.where(odd, tests.ratio, 0.0)))
        return [
            f"The sensor {self._case.inputs.sensors.names[worst]!r} departs "
            f"{tests.ratio[worst]:.2g} times further than expected from what the others predict. "
            "Check it, give it its own noise_std, or list it under sensors.validate."
        ]


def _residuals(observation: Observation, whitened: Array) -> Array:
    """The whitened readings less those of the posterior mean, with NaN in the gaps."""
    coefficients = observation.coefficients(whitened.ravel())
    fitted = observation.basis @ (coefficients - observation.solve(coefficients))
    return np.where(observation.present, whitened - fitted.reshape(whitened.shape), np.nan)

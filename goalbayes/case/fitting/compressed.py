"""The evidence of the paper's problem, from one compression Ĝ = U Wᵀ of its heat model.

Whitened readings are N(0, t² I + s² U P(ℓ) Uᵀ): s multiplies the prior's standard deviation, t the
noise, and P(ℓ) is the covariance of the coefficients for the correlation length ℓ. A trial takes
one Cholesky factor on the basis U, whatever the length of the record. With many sensors, this is
several times faster than reducing the model and filtering.
"""

import numpy as np
import scipy.linalg

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.compressed.offline import compress_case
from goalbayes.case.fitting.lengths import LengthTable
from goalbayes.case.fitting.likelihood import HALF_LOG_2PI, Likelihood, persistent_residuals
from goalbayes.case.fitting.scales import FIELD_LENGTH, FIELD_STD, NOISE, Values
from goalbayes.case.fitting.standing import Standing, sensors_factor
from goalbayes.errors import ConvergenceError
from goalbayes.inference.compressed.observation import Observation
from goalbayes.inference.optimise.scoring import Point
from goalbayes.online.checks.verdicts import too_large
from goalbayes.online.compressed.model import compressed_backtest, compressed_tests

_SENSOR_RATIO = 1.3  # of its misfit to the expected one, beyond which a sensor is named
# `run` compresses anew, with other rounding errors. So the fitted values must stand this much more
# signal variance than they have.
_PRECISION_MARGIN = 2.0


class CompressedLikelihood(Likelihood):
    """That of the paper's problem."""

    _tolerance = 2e-3  # trials are cheap
    _lengths: LengthTable

    def __init__(self, case: Case, readings: Array) -> None:
        super().__init__(case, readings)
        noise, present = case.inputs.sensors.noise, self.present
        compression, self.expected = compress_case(case, strict=True)
        self._basis, self._lengths = compression.basis, LengthTable(case, compression.directions)
        self._whitened = np.where(present, (readings - self.expected) / noise, 0.0)
        self._log_noise = np.log(noise[np.nonzero(present)[1]])

        # Only its basis is used. Where readings are missing, some columns of that are empty.
        self._observation = Observation(self._basis, np.eye(self._basis.shape[1]), present)
        basis = self._observation.basis
        seen = np.broadcast_to(basis.blocks.any(axis=1), (len(noise), basis.blocks.shape[2]))
        self._seen = np.flatnonzero(seen.T)
        coefficients = self._observation.coefficients(self._whitened.ravel())
        self._coefficients = coefficients[self._seen]
        # The rest of the record is pure noise, of which only the size matters.
        rest = np.linalg.norm(self._whitened.ravel() - basis @ coefficients)
        count = int(present.sum()) - len(self._seen)
        self._rest = np.full(count, rest / np.sqrt(max(count, 1)))

    def _in_noise_units(self, values: Values) -> tuple[Array, float]:
        """(s / t)² P(ℓ), and t."""
        prior, noise = (values[name] / self._built_for[name] for name in (FIELD_STD, NOISE))
        return (prior / noise) ** 2 * self._lengths.covariance(values[FIELD_LENGTH]), noise

    def _factors(self, values: Values, materials: Array) -> Point:
        gram, noise = self._in_noise_units(values)
        covariance = self._observation.observed(gram)
        if len(self._seen) < len(covariance):
            covariance = covariance[np.ix_(self._seen, self._seen)]
        covariance[np.diag_indices_from(covariance)] += 1
        root = scipy.linalg.cholesky(covariance, lower=True, check_finite=False)
        errors = scipy.linalg.solve_triangular(root, self._coefficients, lower=True)
        log_scales = self._log_noise + np.log(noise) + HALF_LOG_2PI
        log_scales[: len(root)] += np.log(root.diagonal())
        return Point(materials, np.append(errors, self._rest) / noise, log_scales)

    def as_stated(self) -> Standing:
        """See `Likelihood`."""
        return self.standing(self._built_for)

    def standing(self, values: Values) -> Standing:
        """That of the case with these `values` of all scales."""
        log_evidence = self.maximise(values)[0]

        def checked() -> Standing:
            gram, noise = self._in_noise_units(values)
            whitened = np.where(self.present, self._whitened / noise, np.nan)
            try:
                backtest = compressed_backtest(self._basis, gram, whitened)
                observation = Observation(self._basis, gram, self.present)
                means, covariances = observation.left_out(gram, whitened.ravel())
            except ConvergenceError:  # such a config would not run
                return Standing(log_evidence)
            blocks = self._basis.blocks
            errors = whitened - (blocks @ means[:, :, None])[:, :, 0].T
            variance = 1 + ((blocks @ covariances) * blocks).sum(axis=2).T.clip(0)
            return Standing.of(log_evidence, backtest, sensors_factor(errors / np.sqrt(variance)))

        return self._on_root(checked) if self._case.config.is_measured else Standing(log_evidence)

    def misfits(self, values: Values) -> list[str]:
        """A sensor that disagrees with the others, and residuals that are not like noise."""
        return self._on_root(lambda: self._misfits(values))

    def _misfits(self, values: Values) -> list[str]:
        (gram, noise), inputs = self._in_noise_units(values), self._case.inputs
        whitened = self._whitened / noise
        Observation(self._basis, _PRECISION_MARGIN * gram, self.present).require_double_precision()
        observation = Observation(self._basis, gram, self.present)
        tests = compressed_tests(observation, whitened, inputs.times)
        signs = persistent_residuals(tests.residuals)
        odd = np.where(too_large(tests.per_sensor, _SENSOR_RATIO), tests.per_sensor.ratio, 0.0)
        if odd.any() and self.present.any(axis=0).sum() > 1:
            signs.insert(
                0,
                f"The sensor {inputs.sensors.names[odd.argmax()]!r} departs {odd.max():.2g} times "
                "further than expected from what the others predict. Check it, give it its own "
                "noise_std, or list it under sensors.validate.",
            )
        return signs

"""A nonlinear goal g(Z), by pushing samples of Z through g."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.linalg.operators.adapters import real_array

_LEAST_SAMPLES = 10  # that must carry a moment, so that it is known to about 30%


@dataclass(frozen=True)
class Distribution:
    """Samples of a number.

    Attributes:
        samples: (count,).
        group: Each run of this many samples is independent of the others.
    """

    samples: Array
    group: int = 1

    @property
    def mean(self) -> float:
        """The sample mean."""
        return float(self.samples.mean())

    @property
    def std(self) -> float:
        """The sample standard deviation; 0 for a single sample."""
        return float(self.samples.std(ddof=1)) if len(self.samples) > 1 else 0.0

    @property
    def mean_error(self) -> float:
        """The Monte Carlo standard error of `mean`."""
        return self._standard_error(self.samples)

    def quantile(self, probability: ArrayLike) -> Array:
        """The value below which the samples fall with this `probability`, or with each of them.

        Args:
            probability: A number between 0 and 1, or several.
        """
        return np.quantile(self.samples, np.asarray(probability, dtype=float))

    def exceedance(self, threshold: float) -> float:
        """The probability of a value above a threshold.

        Args:
            threshold: In the unit of the samples. NaN raises `InputError`.
        """
        return float(np.mean(self._above(threshold)))

    def exceedance_error(self, threshold: float) -> float:
        """The standard error of `exceedance`; never 0, as samples show no event to be impossible.

        Args:
            threshold: As for `exceedance`.
        """
        return max(self._standard_error(self._above(threshold)), 1 / len(self.samples))

    def _above(self, threshold: float) -> np.ndarray:
        if np.isnan(threshold):
            raise InputError("The threshold is NaN.")
        return self.samples > threshold

    def _standard_error(self, values: np.ndarray) -> float:
        means = values.reshape(-1, self.group).mean(axis=1)
        return float(means.std(ddof=1) / np.sqrt(len(means))) if len(means) > 1 else np.inf


def evaluate(function: Callable[[Array], ArrayLike], blocks: Iterable[Array]) -> Array:
    """g of every sample, (count,). Only one block, (few, p), is in memory at a time.

    Raises:
        InputError: Unless `function` gives one finite number for each row of a block.
    """
    results = []
    for block in blocks:
        # A copy, since a view such as z[:, 0] would keep its whole block alive.
        values = real_array(function(block), "The result of the function").copy()
        if values.shape != (len(block),):
            raise InputError(
                f"The function gave shape {values.shape} for samples of shape {block.shape}. It "
                "must give one number for each row, as `lambda z: z.max(axis=1)` does."
            )
        if not np.isfinite(values).all():
            raise InputError("The function gave NaN or infinite values for some samples.")
        results.append(values)
    return np.concatenate(results)


def hellinger_constant(
    prior_values: Array, beta: float, information_gain: float, mean_distance: float
) -> float:
    """C = 2√2 (|Γ_Z| / |Γ_{Z|Y}|)^¼ exp(‖μ‖² / (2(β − 2))) E_prior[|g|^β]^(1/β).

    The factor 2√2 cannot be lowered: with weak data, g = Z² − 1 all but reaches it.

    Args:
        prior_values: g at samples of the prior.
        beta: β.
        information_gain: Half the logarithm of the ratio of determinants.
        mean_distance: ‖μ‖², the squared distance of the posterior mean from the prior's, in the
            norm of Γ_Z⁻¹.

    Raises:
        ConvergenceError: If the effective sample size of the moment is too small.
    """
    largest = np.abs(prior_values).max()
    powers = np.abs(prior_values / (largest or 1.0)) ** beta
    if not largest or powers.sum() ** 2 < _LEAST_SAMPLES * np.square(powers).sum():
        raise ConvergenceError(
            f"Too few of the {len(powers)} prior samples carry the moment E|g|^{beta:g} to "
            "estimate it. Raise count, or lower beta towards 2."
        )
    moment = largest * powers.mean() ** (1 / beta)
    with np.errstate(over="ignore"):
        growth = np.exp(information_gain / 2 + mean_distance / (2 * (beta - 2)))
    return float(2 * np.sqrt(2) * growth * moment)

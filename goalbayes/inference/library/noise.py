"""The noise of the readings, N(0, Γobs), and the readings that are left out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from goalbayes.arrays import Array, Mask
from goalbayes.errors import InputError
from goalbayes.inference.library.arguments import number_or_vector
from goalbayes.linalg.operators.adapters import require_finite, square_entries
from goalbayes.linalg.operators.operator import MatrixOperator, Operator, diagonal
from goalbayes.linalg.operators.roots import cholesky_root, require_symmetric
from goalbayes.linalg.parallel.layout import Layout

_LEAST_OWN_NOISE = 1e-6  # the share of a reading's noise std that the others must not explain


@dataclass(frozen=True)
class Noise:
    """The noise of d readings.

    Attributes:
        std: (d,); `inf` for a reading that is left out.
        covariance: (d, d), dense or sparse; None for independent noise. The rows and columns of
            readings that are left out mean nothing.
        whitener: Γobs^(-1/2), (d, d). Its rows and columns for those readings are zero.
        root: Its inverse on the other readings, with the same zeros.
        log_determinant: ln det Γobs, over the other readings.
    """

    std: Array
    covariance: Any
    whitener: Operator
    root: Operator
    log_determinant: float

    @property
    def present(self) -> Mask:
        """The readings that count, (d,)."""
        return np.isfinite(self.std)

    def without(self, missing: Mask) -> "Noise":
        """The noise when the readings in `missing`, (d,), are left out as well."""
        return noise_of(np.where(missing, np.inf, self.std), self.covariance)


def read_noise(noise_std: Any, noise_covariance: Any, size: int) -> Noise:
    """The noise of `size` readings, from the arguments of `LinearProblem`.

    Raises:
        InputError: If they are missing, contradict each other, or are no valid noise.
    """
    ambiguous = InputError(
        "Give exactly one of noise_std and noise_covariance. Beside a covariance, noise_std can "
        "only leave readings out: it is inf for those, and the root of the diagonal for the others."
    )
    if noise_std is None and noise_covariance is None:
        raise ambiguous
    std = None if noise_std is None else _positive_std(noise_std, size)
    if noise_covariance is None:
        return noise_of(np.asarray(std), None)

    covariance = square_entries(noise_covariance, "noise_covariance")
    if covariance.shape != (size, size):
        raise InputError(f"noise_covariance has shape {covariance.shape}; expected {(size, size)}.")
    own_std = np.sqrt(np.abs(covariance.diagonal()))
    if np.isnan(own_std).any():
        raise InputError("noise_covariance has entries that are NaN.")
    if std is None:
        return noise_of(own_std, covariance)
    kept = np.isfinite(std)
    if kept.all() or not np.allclose(std[kept], own_std[kept], atol=0.0):
        raise ambiguous
    return noise_of(np.where(kept, own_std, np.inf), covariance)


def noise_of(std: Array, covariance: Any) -> Noise:
    """The `Noise` with these two attributes.

    Raises:
        InputError: If the covariance of the readings that count is not positive definite.
    """
    present, layout = np.isfinite(std), Layout.whole(len(std))
    if covariance is None or not present.any():
        whitener, root = diagonal(1 / std, layout), diagonal(np.where(present, std, 0.0), layout)
        return Noise(std, None, whitener, root, 2 * float(np.log(std[present]).sum()))

    kept = covariance if present.all() else covariance[present][:, present]
    require_finite(kept, "noise_covariance")
    require_symmetric(kept, "noise_covariance")
    cholesky = cholesky_root(kept)
    if cholesky is None or (cholesky.pivots <= _LEAST_OWN_NOISE * std[present]).any():
        raise InputError(
            "noise_covariance is not positive definite, or is singular within rounding. Every "
            "reading needs some noise of its own: add it to the diagonal."
        )
    whitener, root = cholesky.inverse, cholesky.factor
    if not present.all():
        pick = MatrixOperator(scipy.sparse.eye_array(len(std), format="csr")[present])
        whitener, root = pick.T @ whitener @ pick, pick.T @ root @ pick
    return Noise(std, covariance, whitener, root, 2 * float(np.log(cholesky.pivots).sum()))


def _positive_std(noise_std: Any, size: int) -> Array:
    std = number_or_vector(noise_std, size, "noise_std")
    if not (std > 0).all():
        reading = np.argmin(std > 0)
        raise InputError(f"noise_std must be positive, but entry {reading} is {std[reading]}.")
    return std

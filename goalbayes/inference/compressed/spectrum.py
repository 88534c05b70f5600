"""What truncating the eigenvalues λ of the goal's pencil costs, for every rank from 0."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array

# Information is about the directions of a goal whose prior standard deviation is over this share of
# the largest. Diffusion leaves a later field ever fainter ones, and each would add information
# however faint it is. A reduced model errs by about a tenth of this, so every route can tell them.
RESOLUTION = 1e-4

LARGEST_EIGENVALUE = 1 - 1e-16  # so that λ / (1 − λ) is finite
_SAME_TRACE = 1e-9
_SERIES_LIMIT = 1e-4  # below this λ, −λ − ln(1 − λ) cancels, and three Taylor terms give 12 digits


def tail_sums(terms: Array) -> Array:
    """Σ_{i>r} terms_i for r = 0, ..., len(terms)."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0.0)


@dataclass(frozen=True)
class Spectrum:
    """`odds` are λ / (1 − λ), descending. From them both λ and 1 − λ follow to full precision.

    For the parameter-space update they are the eigenvalues δ² of (H, Γpr⁻¹).

    Attributes:
        resolved: If the goal has directions below `RESOLUTION`, the λ of the pencil without them.
    """

    odds: Array
    resolved: Array | None = None

    def resolving(self, vectors: Array, resolved_left: Array) -> "Spectrum":
        """The same, with `resolved` if the faint directions make a difference.

        Args:
            vectors: The pencil's eigenvectors v, with vᵀ B v = 1. They span those of the other.
            resolved_left: A without the faint directions, in the coordinates of `vectors`.
        """
        images = resolved_left @ vectors
        if np.vdot(vectors, images) >= (1 - _SAME_TRACE) * self.eigenvalues.sum():
            return self
        values = np.linalg.eigvalsh(vectors.T @ images)
        return Spectrum(self.odds, values.clip(0.0, LARGEST_EIGENVALUE))

    @property
    def eigenvalues(self) -> Array:
        """λ."""
        return self.odds / (1 + self.odds)

    @property
    def information_gain(self) -> float:
        """−½ Σ ln(1 − λ), in nats."""
        if self.resolved is not None:
            return float(-np.log1p(-self.resolved).sum() / 2)
        return float(np.log1p(self.odds).sum() / 2)

    @property
    def rao_distances(self) -> Array:
        """The root of ½ Σ ln²(1 − λ)."""
        return np.sqrt(tail_sums(np.log1p(self.odds) ** 2) / 2)

    @property
    def hellinger_distances(self) -> Array:
        """The root of 1 − Π √2 (1 − λ)^¼ / (2 − λ)^½, in a form that does not cancel."""
        logarithms = np.log1p(self.odds**2 / (4 * (1 + self.odds))) / 4
        return np.sqrt(-np.expm1(-tail_sums(logarithms)))

    @property
    def kl_divergences(self) -> Array:
        """KL(exact ‖ approximate) = ½ Σ (−λ − ln(1 − λ))."""
        values = self.eigenvalues
        series = values**2 * (1 / 2 + values / 3 + values**2 / 4)
        difference = np.log1p(self.odds) - values
        return tail_sums(np.where(values < _SERIES_LIMIT, series, difference)) / 2

    @property
    def mean_errors(self) -> Array:
        """The root of Σ λ / (1 − λ): the RMS error of the mean map, in the posterior's norm."""
        return np.sqrt(tail_sums(self.odds))

    def choose_rank(self, rank: int | None, tolerance: float) -> int:
        """`rank`, or all that there is if that is less; else the least within `tolerance`."""
        if rank is not None:
            return min(int(rank), len(self.odds))
        return int(np.argmax(self.rao_distances <= tolerance))

"""What truncating the eigenvalues λ of the goal's pencil costs, for every rank from 0."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array

_SERIES_LIMIT = 1e-4  # below this λ, −λ − ln(1 − λ) cancels, and three Taylor terms give 12 digits


def tail_sums(terms: Array) -> Array:
    """Σ_{i>r} terms_i for r = 0, ..., len(terms)."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0.0)


@dataclass(frozen=True)
class Spectrum:
    """`odds` are λ / (1 − λ), descending. From them both λ and 1 − λ follow to full precision.

    For the parameter-space update they are the eigenvalues δ² of (H, Γpr⁻¹).
    """

    odds: Array

    @property
    def eigenvalues(self) -> Array:
        """λ."""
        return self.odds / (1 + self.odds)

    @property
    def information_gain(self) -> float:
        """−½ Σ ln(1 − λ), in nats."""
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

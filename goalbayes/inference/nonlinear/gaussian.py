"""Gaussians of the white noise that differ from its prior, N(0, I), in a few directions."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array


@dataclass(frozen=True)
class InformedGaussian:
    """N(centre, R²), with the symmetric root R = I + V (diag(stds) − I) Vᵀ.

    Attributes:
        centre: (m,).
        directions: V, (m, k), orthonormal: the informed subspace.
        stds: Along each of them, (k,).
    """

    centre: Array
    directions: Array
    stds: Array

    def root(self, vector: Array, power: int = 1) -> Array:
        """R, or that power of it, times `vector`, (m,), or times each row of a block."""
        along = vector @ self.directions
        return vector + (along * (self.stds**power - 1)) @ self.directions.T

    def draw(self, generator: np.random.Generator) -> tuple[Array, float]:
        """A draw, and half its squared distance from the centre in standard deviations."""
        standard = generator.standard_normal(len(self.centre))
        return self.centre + self.root(standard), float(standard @ standard) / 2

"""The distribution of a few parameters as 2p + 1 points, and the moments of what depends on them.

Each of p independent axes has a three-point rule: the centre, and a point on either side. A
function is taken to be the sum of its changes along the axes. For a Gaussian this is the
second-order divided-difference rule of Nørgaard, Poulsen and Ravn (Automatica 36, 2000), but the
points need not lie on straight lines, and their weights may differ.

A rule may also be linear. It then has one near point on each axis, for a function's slope there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.optimise.scoring import difference_steps, triangular

# Standard deviations from the centre to a point. Gauss–Hermite's √3 also gets the kurtosis right.
REACH = float(np.sqrt(3.0))

type Values = Sequence[Array] | Array


@dataclass(frozen=True)
class Quadrature:
    """The points and their weights. The methods take a function's values at `points`, in order.

    Attributes:
        points: (1 + 2p, p): the centre, then the lower and the upper point of each axis.
        nodes: (p, 2): where those two lie on a standard normal scale, below and above 0.
        weights: (p, 2): their probabilities. The centre has the rest, on each axis. A linear rule
            has (1 + p) points, (p, 1) nodes, and weights of 0.
    """

    points: Array
    nodes: Array
    weights: Array

    @classmethod
    def gaussian(cls, mean: Array, root: Array) -> "Quadrature":
        """The rule for N(`mean`, `root` `root`ᵀ), with shapes (p,) and (p, p)."""
        nodes = np.tile([-REACH, REACH], (len(mean), 1))
        steps = nodes.reshape(-1, 1) * root.T.repeat(2, axis=0)
        return cls(np.vstack([mean, mean + steps]), nodes, np.full(nodes.shape, 0.5 / REACH**2))

    @classmethod
    def linear(cls, mean: Array, root: Array) -> "Quadrature":
        """The linear rule for the same. It stays on a curved ridge, which √3 deviations leave."""
        root = triangular(root)
        steps = difference_steps(root)
        nodes = np.linalg.norm(steps, axis=1, keepdims=True) / np.linalg.norm(root, axis=0)[:, None]
        return cls(np.vstack([mean, mean + steps]), nodes, np.zeros_like(nodes))

    @property
    def is_linear(self) -> bool:
        """Whether it takes only slopes."""
        return self.nodes.shape[1] == 1

    @property
    def root(self) -> Array:
        """The slopes (p, p) of the parameters along each axis: for a Gaussian, a root."""
        return self.loadings(self.points)[: len(self.nodes)].T

    @property
    def centre(self) -> Array:
        """The first point, (p,)."""
        return self.points[0]

    @property
    def covariance(self) -> Array:
        """That of the parameters themselves, (p, p)."""
        loadings = self.loadings(self.points)
        return loadings.T @ loadings

    def mean(self, values: Values) -> Array:
        """The expectation of a function."""
        weighted = zip(self.weights.ravel(), values[1:], strict=True)
        return values[0] + sum(weight * (value - values[0]) for weight, value in weighted)

    def loadings(self, values: Values) -> Array:
        """A function less its mean, in orthonormal polynomials of the axes.

        Returns:
            (2p, *shape of a value): the coefficients of the p linear polynomials, and then those
            of the p quadratic ones. Their squares add up to the function's variance. A linear rule
            gives the first p alone.
        """
        count = len(self.nodes)
        if self.is_linear:
            pairs = zip(values[1:], self.nodes[:, 0], strict=True)
            return np.array([(value - values[0]) / node for value, node in pairs])
        loadings = np.empty((2, count, *np.shape(values[0])))
        for axis, (nodes, weights) in enumerate(zip(self.nodes, self.weights, strict=True)):
            lower, upper = (values[1 + 2 * axis + side] - values[0] for side in (0, 1))
            for degree, (of_lower, of_upper) in enumerate(_projections(nodes, weights)):
                loadings[degree, axis] = of_lower * lower + of_upper * upper
        return loadings.reshape(2 * count, *loadings.shape[2:])

    def mean_variance(self, variances: Values) -> Array:
        """The expectation of a variance, which the sum over many axes must not take below all."""
        return np.maximum(self.mean(variances), np.min(variances, axis=0))

    def combine(self, means: Values, variances: Values) -> tuple[Array, Array]:
        """The mean and the variance of a quantity, from those given each of the points."""
        spread = np.square(self.loadings(means)).sum(axis=0)
        return self.mean(means), self.mean_variance(variances) + spread


def _projections(nodes: Array, weights: Array) -> Array:
    """(2, 2): weight × the orthonormal polynomials of degree 1 and 2, at the two outer nodes."""
    roots = np.sqrt([*weights, 1 - weights.sum()])
    powers = np.vander([*nodes, 0.0], 3, increasing=True)
    orthonormal, triangle = np.linalg.qr(roots[:, None] * powers)
    return (roots[:, None] * orthonormal * np.sign(triangle.diagonal()))[:2, 1:].T

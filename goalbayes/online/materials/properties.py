"""The uncertain materials of a reduced model: their priors, their terms, and what is known of them.

θ holds the logarithms of the p uncertain properties. The heat equation is a sum of terms, each
times a product of powers of them: ρc or k/α for a capacity, k, a film coefficient, or 1/R for a
contact. The names of the fields here are part of the format of `model.npz`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from goalbayes.arrays import Array
from goalbayes.heat.reduced.projection import Projection
from goalbayes.inference.optimise.quadrature import Quadrature

_BEYOND_RANGE = 1e-3  # the share of the prior for which a reduced model need not be accurate
_HEAVIEST_TAIL = (
    1 / 16
)  # the largest b in a logarithm's b u²: at 1/4 the variance would be infinite
_LARGEST_SKEWNESS = 1.5  # up to which the Cornish–Fisher quantiles of a 95% interval keep in order


@dataclass(frozen=True, kw_only=True)
class Property:
    """A lognormal conductivity, diffusivity, density, specific heat, film or contact.

    Attributes:
        name: What the results call it.
        key: Where the config gives it, as the user writes that.
        unit: That of its values.
        mean: The prior's.
        std: The prior's.
    """

    name: str
    key: str
    unit: str
    mean: float
    std: float

    @property
    def log_std(self) -> float:
        """The prior's standard deviation of its logarithm."""
        return float(np.sqrt(np.log1p((self.std / self.mean) ** 2)))

    @property
    def log_mean(self) -> float:
        """The prior's mean of its logarithm."""
        return float(np.log(self.mean) - self.log_std**2 / 2)


@dataclass(frozen=True, kw_only=True)
class Term:
    """A part of the projected equation, which is multiplied by exp(exponents · (θ − log means)).

    Attributes:
        exponents: (p,).
        mass: Its share of the projection's mass at the priors' means; empty if it has none.
        stiffness: The same for the stiffness.
        loads: The same for the loads.
    """

    exponents: Array
    mass: Array
    stiffness: Array
    loads: Array


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What is kept of the record from which the materials were estimated.

    Attributes:
        log_evidence: With the materials integrated out.
        log_evidence_at_mode: Given the materials at their mode. The record is known again by it.
        warnings: About the estimate.
    """

    log_evidence: float
    log_evidence_at_mode: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Materials:
    """The model's projection stands at the centre of `distribution`.

    Attributes:
        properties: The p uncertain ones.
        terms: How the projection depends on them.
        distribution: That of θ: the prior, unless there is an `estimate`.
        range_centre: The θ about which the basis is accurate, as far as `range_radius` says.
        estimate: None while no record has been seen.
    """

    properties: tuple[Property, ...]
    terms: tuple[Term, ...]
    distribution: Quadrature
    range_centre: Array
    estimate: Estimate | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the properties."""
        return tuple(item.name for item in self.properties)

    @property
    def units(self) -> tuple[str, ...]:
        """Those of the properties."""
        return tuple(item.unit for item in self.properties)

    @property
    def prior(self) -> Quadrature:
        """The distribution of θ before any readings."""
        return prior_of(self.properties)

    @property
    def log_stds(self) -> Array:
        """The prior's standard deviations of θ, (p,)."""
        return np.array([item.log_std for item in self.properties])

    def log_moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of θ, each (p,)."""
        rule = self.distribution
        return rule.mean(rule.points), np.sqrt(rule.covariance.diagonal())

    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of the properties themselves, each (p,)."""
        linear, quadratic = self._polynomials()
        quadratic = np.minimum(quadratic, _HEAVIEST_TAIL)

        def log_moment(power: int) -> Array:
            """Of E exp(power × (θ − its mean)), which is a product of Gaussian integrals."""
            a, b = power * linear, power * quadratic
            return (a**2 / (2 - 4 * b) - b - np.log1p(-2 * b) / 2).sum(axis=0)

        mean = np.exp(self.log_moments()[0] + log_moment(1))
        return mean, mean * np.sqrt(np.expm1(log_moment(2) - 2 * log_moment(1)))

    def quantiles(self, deviations: float) -> Array:
        """The properties (p,) at the probability that a normal has at so many `deviations`.

        The skewness of their logarithms enters by the Cornish–Fisher expansion.
        """
        (linear, quadratic), (mean, std) = self._polynomials(), self.log_moments()
        skewness = (6 * linear**2 * quadratic + 8 * quadratic**3).sum(axis=0) / std**3
        skewness = np.clip(skewness, -_LARGEST_SKEWNESS, _LARGEST_SKEWNESS)
        return np.exp(mean + std * (deviations + skewness * (deviations**2 - 1) / 6))

    def _polynomials(self) -> tuple[Array, Array]:
        """a and b, each (axes, p), in θ − its mean = Σ a u + b (u² − 1) for standard normal u."""
        linear, quadratic = np.split(self.distribution.loadings(self.distribution.points), 2)
        return linear, quadratic / np.sqrt(2)

    def in_range(self) -> bool:
        """Whether the basis is accurate at every point of `distribution`."""
        distances = (self.distribution.points - self.range_centre) / self.log_stds
        return bool(np.linalg.norm(distances, axis=1).max() <= range_radius(len(self.properties)))

    def fits(self, projection: Projection) -> bool:
        """Whether the sizes of the parts agree, with each other and with `projection`."""
        count, rule = len(self.properties), self.distribution
        return (
            rule.points.shape == (1 + 2 * count, count)
            and rule.nodes.shape == rule.weights.shape == (count, 2)
            and self.range_centre.shape == (count,)
            and all(item.mean > 0 and item.std > 0 for item in self.properties)
            and all(term.exponents.shape == (count,) for term in self.terms)
            and all(
                not share.size or share.shape == getattr(projection, part).shape
                for part in _PARTS
                for share in (getattr(term, part) for term in self.terms)
            )
        )

    def moved(self, projection: Projection, start: Array, end: Array) -> Projection:
        """`projection`, which stands at θ = `start`, for θ = `end`."""
        at_means = np.log([item.mean for item in self.properties])
        parts = {part: getattr(projection, part).copy() for part in _PARTS}
        for term in self.terms:
            factor = np.exp(term.exponents @ (start - at_means))
            change = factor * np.expm1(term.exponents @ (end - start))
            for part, whole in parts.items():
                if (share := getattr(term, part)).size:
                    whole += change * share
        return Projection(**parts, lifts=projection.lifts)


_PARTS = ("mass", "stiffness", "loads")


def prior_of(properties: tuple[Property, ...]) -> Quadrature:
    """The prior of the logarithms of `properties`."""
    log_means = np.array([item.log_mean for item in properties])
    return Quadrature.gaussian(log_means, np.diag([item.log_std for item in properties]))


def range_radius(count: int) -> float:
    """How far a basis for `count` properties holds, as a distance in prior standard deviations."""
    return float(np.sqrt(chdtri(count, _BEYOND_RANGE)))

"""The parameters of a reduced model: their priors, how they act, and what is known of them.

A parameter is an unknown on which the readings do not depend linearly. θ holds the logarithms of
the p parameters, or for a sensor's place its standard normal score. The heat equation is a sum of
terms, each times a product of powers of them: ρc or k/α for a capacity, k, a film coefficient, 1/R
for a contact, or a layer's height. Any other parameter acts on a `target` of its own. The names of
the fields here are part of the format of `model.npz`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from goalbayes.arrays import Array, Mask
from goalbayes.heat.reduced.projection import Projection
from goalbayes.inference.optimise.quadrature import Quadrature

# The targets that describe errors and unknowns, and not the rig.
SCALES = ("noise", "std", "correlation_time", "smoothing")

_BEYOND_RANGE = 1e-3  # the share of the prior for which a reduced model need not be accurate
_HEAVIEST_TAIL = 1 / 16  # the largest b in a logarithm's b u²: at 1/4 the variance is infinite
_HERMITE = np.polynomial.hermite_e.hermegauss(21)
# Profiles cost p² passes of the filter. Beyond so many, instruments and doubts get a linear rule.
_MOST_PROFILED = 6
_LARGEST_SKEWNESS = 1.5  # up to which the Cornish–Fisher quantiles of a 95% interval keep in order


@dataclass(frozen=True, kw_only=True)
class Property:
    """One parameter. It is lognormal, unless it has `bounds`.

    Attributes:
        name: What the results call it.
        key: Where the config gives it, as the user writes that.
        unit: That of its values.
        mean: The prior's.
        std: The prior's.
        kind: Its kind in the results: `material`, `instrument` or `doubt`.
        target: What it multiplies: the `terms` of the equation, a sensor's `lag`, `gain` or
            `noise`, an input's `scale`, or an unknown's `std`, `correlation_time` or
            `smoothing`. A `place` acts through a sensor's stencil.
        of: The names of those sensors, or the keys of those inputs or unknowns.
        bounds: For a place: its prior is the normal one of `mean` and `std`, cut to these.
        stated: For a doubt: the value that the config takes as exact.
        shared: The prior correlation of its θ with that of each other one that has such a share.
    """

    name: str
    key: str
    unit: str
    mean: float
    std: float
    kind: str = "material"
    target: str = "terms"
    of: tuple[str, ...] = ()
    bounds: tuple[float, ...] = ()
    stated: float | None = None
    shared: float = 0.0

    @classmethod
    def about(cls, median: float, log_std: float, **attributes: Any) -> "Property":
        """The lognormal one with this `median` and `log_std`."""
        mean = median * math.exp(log_std**2 / 2)
        return cls(mean=mean, std=mean * math.sqrt(math.expm1(log_std**2)), **attributes)

    @property
    def log_std(self) -> float:
        """The prior's standard deviation of its θ."""
        return 1.0 if self.bounds else math.sqrt(math.log1p((self.std / self.mean) ** 2))

    @property
    def log_mean(self) -> float:
        """The prior's mean of its θ."""
        return 0.0 if self.bounds else math.log(self.mean) - self.log_std**2 / 2

    @property
    def nominal(self) -> float:
        """The θ at which a case is assembled: that of the config's value, if it has one."""
        if self.bounds or self.stated == 0:
            return self.log_mean
        return math.log(self.stated or self.mean)

    def value(self, theta: Array | float) -> Any:
        """Its value at `theta`."""
        if not self.bounds:
            return np.exp(theta)
        low, high = ndtr((np.array(self.bounds) - self.mean) / self.std)
        return self.mean + self.std * ndtri(low + (high - low) * ndtr(theta))

    def gaussian_moments(self, mean: float, std: float) -> tuple[float, float]:
        """Its mean and standard deviation, where its θ is normal with these."""
        scores, weights = _HERMITE
        values = self.value(mean + std * scores)
        average = np.average(values, weights=weights)
        return average, math.sqrt(np.average((values - average) ** 2, weights=weights))

    @property
    def prior_moments(self) -> tuple[float, float]:
        """Its mean and standard deviation before any readings."""
        return self.gaussian_moments(0.0, 1.0) if self.bounds else (self.mean, self.std)


@dataclass(frozen=True, kw_only=True)
class Term:
    """A part of the projected equation, which is multiplied by exp(exponents · (θ − nominal θ)).

    Attributes:
        exponents: (p,).
        mass: Its share of the projection's mass at the nominal θ; empty if it has none.
        stiffness: The same for the stiffness.
        loads: The same for the loads.
        sensor_rows: The same for the sensors' rows; None if it has none.
        rates: The same for the instruments' `rates`.
        direct: The same for their `direct`.
    """

    exponents: Array
    mass: Array
    stiffness: Array
    loads: Array
    sensor_rows: Array | None = None
    rates: Array | None = None
    direct: Array | None = None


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
            Empty for a nonlinear model, whose range is one of temperatures.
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

    @cached_property
    def prior(self) -> Quadrature:
        """The distribution of θ before any readings."""
        return prior_of(self.properties)

    @cached_property
    def prior_root(self) -> Array:
        """The lower triangular root of its covariance."""
        return _prior_root(self.properties)

    @property
    def nominal(self) -> Array:
        """The θ at which the terms were assembled."""
        return np.array([item.nominal for item in self.properties])

    def gaussian(self, mean: Array, root: Array) -> Quadrature:
        """The rule for a normal θ, of the kind that these parameters take."""
        return _rule(self.properties, mean, root)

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
        std = mean * np.sqrt(np.expm1(log_moment(2) - 2 * log_moment(1)))
        for index, (item, *normal) in enumerate(
            zip(self.properties, *self.log_moments(), strict=True)
        ):
            if item.bounds:
                mean[index], std[index] = item.gaussian_moments(*normal)
        return mean, std

    def quantiles(self, deviations: float) -> Array:
        """The properties (p,) at the probability that a normal has at so many `deviations`.

        The skewness of their logarithms enters by the Cornish–Fisher expansion.
        """
        (linear, quadratic), (mean, std) = self._polynomials(), self.log_moments()
        skewness = (6 * linear**2 * quadratic + 8 * quadratic**3).sum(axis=0) / std**3
        skewness = np.clip(skewness, -_LARGEST_SKEWNESS, _LARGEST_SKEWNESS)
        return self.values(mean + std * (deviations + skewness * (deviations**2 - 1) / 6))

    def values(self, theta: Array) -> Array:
        """The parameters themselves at `theta`, (p,)."""
        return np.array([item.value(x) for item, x in zip(self.properties, theta, strict=True)])

    def _polynomials(self) -> tuple[Array, Array]:
        """a and b, each (axes, p), in θ − its mean = Σ a u + b (u² − 1) for standard normal u."""
        rule = self.distribution
        linear, quadratic = np.split(rule.loadings(rule.points), [len(rule.nodes)])
        return linear, np.zeros_like(linear) if rule.is_linear else quadratic / np.sqrt(2)

    def in_range(self) -> bool:
        """Whether the basis is accurate at every point of `distribution`."""
        if not self.range_centre.size:
            return True
        in_terms = [item.target == "terms" for item in self.properties]
        distances = ((self.distribution.points - self.range_centre) / self.log_stds)[:, in_terms]
        return bool(np.linalg.norm(distances, axis=1).max() <= range_radius(sum(in_terms)))

    def fits(self, projection: Projection) -> bool:
        """Whether the sizes of the parts agree, with each other and with `projection`."""
        count, rule = len(self.properties), self.distribution
        return (
            rule.points.shape == (1 + rule.nodes.size, count)
            and rule.nodes.shape == rule.weights.shape
            and rule.nodes.shape in ((count, 1), (count, 2))
            and self.range_centre.shape in ((count,), (0,))
            and all((item.mean > 0 or item.bounds) and item.std > 0 for item in self.properties)
            and all(term.exponents.shape == (count,) for term in self.terms)
            and all(
                not share.size or share.shape == getattr(projection, part).shape
                for part in _PARTS
                for share in (getattr(term, part) for term in self.terms)
            )
        )

    def moved(self, part: str, whole: Array, start: Array, end: Array) -> Array:
        """The `whole` of a `part` of the terms, which stands at θ = `start`, for θ = `end`."""
        from_nominal = start - self.nominal
        for term in self.terms:
            share = getattr(term, part)
            if share is not None and share.size and (growth := term.exponents @ (end - start)):
                whole = whole + np.exp(term.exponents @ from_nominal) * np.expm1(growth) * share
        return whole

    def moved_equation(self, projection: Projection, start: Array, end: Array) -> Projection:
        """The same for the whole `projection`.

        Instruments leave it as it is, with the modes that it has found. So the latest one is kept.
        """
        growths = tuple(term.exponents @ (end - start) for term in self.terms)
        if not any(growths):
            return projection
        known = self._latest_equation
        if not (known and known[0] is projection and known[1] == growths):
            parts = {p: self.moved(p, getattr(projection, p), start, end) for p in _PARTS}
            known[:] = projection, growths, replace(projection, **parts)
        return known[2]

    @cached_property
    def _latest_equation(self) -> list[Any]:
        return []

    def factor(self, target: str, name: str, start: Array, end: Array) -> float:
        """By which the `target` of `name` grows from θ = `start` to θ = `end`."""
        acting = [item.target == target and name in item.of for item in self.properties]
        return math.exp((end - start)[acting].sum())

    def only(self, kept: Mask) -> "Materials":
        """The parameters that are `kept`, at their prior, with the others at their nominal θ."""
        properties = tuple(item for item, keep in zip(self.properties, kept, strict=True) if keep)
        terms = (replace(term, exponents=term.exponents[kept]) for term in self.terms)
        return Materials(
            properties=properties,
            terms=tuple(term for term in terms if term.exponents.any()),
            distribution=prior_of(properties),
            range_centre=self.range_centre[kept[: len(self.range_centre)]],
        )


_PARTS = ("mass", "stiffness", "loads")


def prior_of(properties: tuple[Property, ...]) -> Quadrature:
    """The prior of the θ of `properties`."""
    log_means = np.array([item.log_mean for item in properties])
    return _rule(properties, log_means, _prior_root(properties))


def _prior_root(properties: tuple[Property, ...]) -> Array:
    shares = np.sqrt([item.shared for item in properties])
    correlation = np.outer(shares, shares) + np.diag(1 - shares**2)
    return np.array([[item.log_std] for item in properties]) * np.linalg.cholesky(correlation)


def _rule(properties: tuple[Property, ...], mean: Array, root: Array) -> Quadrature:
    is_linear = len(properties) > _MOST_PROFILED and any(p.kind != "material" for p in properties)
    return (Quadrature.linear if is_linear else Quadrature.gaussian)(mean, root)


def range_radius(count: int) -> float:
    """How far a basis for `count` properties holds, as a distance in prior standard deviations."""
    return float(np.sqrt(chdtri(max(count, 1), _BEYOND_RANGE)))

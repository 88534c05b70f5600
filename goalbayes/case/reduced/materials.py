"""The parameters of a case: their priors, and how its equation and its sensors depend on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.parameters.places import MovingSensors
from goalbayes.case.parameters.priors import priors_of
from goalbayes.case.parameters.shares import Share, varying_shares
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.reduced.forcing import Forcing
from goalbayes.linalg.operators.operator import functionals
from goalbayes.linalg.operators.sparse import product
from goalbayes.online.materials.properties import Materials, Property, Term, prior_of, range_radius
from goalbayes.streams import FixedStream

_SAMPLES_PER_PROPERTY, _FURTHER_SAMPLES = 6, 10  # the most on which a basis is tested


@dataclass(frozen=True)
class UncertainMaterials:
    """Those of a case, if any, in the order of θ. Every method is collective.

    Attributes:
        case: The case, whose own system stands at the nominal θ.
    """

    case: Case

    def __bool__(self) -> bool:
        return bool(self.properties)

    @cached_property
    def moving(self) -> MovingSensors:
        """The sensors whose places vary."""
        return MovingSensors(self.case, priors_of(self.case))

    @cached_property
    def properties(self) -> tuple[Property, ...]:
        """Their names and priors."""
        return (*self.moving.others, *self.moving.places)

    @property
    def act_on_equation(self) -> bool:
        """Whether any changes the heat equation itself, and so the basis that it needs."""
        return bool(self._in_terms.any())

    @property
    def prior(self) -> Materials:
        """Them before any readings, without the terms that a basis gives them."""
        rule = prior_of(self.properties)
        return Materials(
            properties=self.properties, terms=(), distribution=rule, range_centre=rule.centre
        )

    def nominal_smoothing(self, name: str) -> float:
        """That of the uncertain input of this `name`, in seconds; 0 if it has none."""
        own = [p for p in self.properties if p.target == "smoothing" and name in p.of]
        return float(np.exp(own[0].nominal)) if own else 0.0

    def system_at(self, theta: Array) -> HeatSystem:
        """The heat equation at `theta`."""
        system = self.case.system
        mass, stiffness, drives = system.mass, system.stiffness, list(system.drives)
        for share in self._shares:
            growth = float(np.expm1(self._exponents(share) @ (theta - self.prior.nominal)))
            if "mass" in share.parts:
                mass = mass + growth * share.parts["mass"]
            if "stiffness" in share.parts:
                stiffness = stiffness + growth * share.parts["stiffness"]
            if "load" in share.parts and share.drive is not None:
                drive = drives[share.drive]
                drives[share.drive] = replace(
                    drive, vector=drive.vector + growth * share.parts["load"]
                )
        return replace(system, mass=mass, stiffness=stiffness, drives=tuple(drives))

    def samples(self, centre: Array | None) -> Iterator[Array]:
        """Values of θ on which to test a basis that is to hold about `centre`, or the prior's.

        They come in threes: two opposite points on the edge of the range, and one half as far out.
        """
        count = int(self._in_terms.sum())
        centre = self.prior.range_centre if centre is None else centre
        reach = range_radius(count) * np.diag(self.prior.log_stds)[:, self._in_terms]
        generator = np.random.default_rng(FixedStream.MATERIAL_SAMPLES)
        for number in range((_SAMPLES_PER_PROPERTY * count + _FURTHER_SAMPLES) // 3):
            edge, inner = (d / np.linalg.norm(d) for d in generator.standard_normal((2, count)))
            yield from (centre + reach @ edge, centre - reach @ edge)
            yield centre + reach @ inner * generator.uniform(0.0, 0.7 if number else 0.3)

    def capacity_changes(self, vectors: Array) -> list[Array]:
        """What a prior standard deviation of each uncertain capacity adds to M × `vectors`."""
        return [
            np.linalg.norm(self._exponents(share) * self.prior.log_stds)
            * product(share.parts["mass"], self.case.layout)(vectors)
            for share in self._shares
            if "mass" in share.parts
        ]

    def projected(self, vectors: Array, forcing: Forcing, centre: Array | None) -> Materials:
        """Those of a model on `vectors`, a basis that holds about `centre`."""
        terms = tuple(self._projected(share, vectors, forcing) for share in self._shares)
        prior = replace(self.prior, terms=terms)
        return prior if centre is None else replace(prior, range_centre=centre)

    def _projected(self, share: Share, vectors: Array, forcing: Forcing) -> Term:
        layout, found = (
            self.case.layout,
            dict.fromkeys(("mass", "stiffness", "loads"), np.empty((0, 0))),
        )
        own_drive = np.arange(forcing.loads.shape[1]) == share.drive
        for name, part in share.parts.items():
            if name in ("mass", "stiffness"):
                image = product(part, layout)(vectors)
                found[name] = np.hstack(
                    [layout.inner(image, vectors), layout.inner(image, forcing.shapes)]
                )
            elif name == "load":
                found["loads"] = np.outer(layout.inner(vectors, part), own_drive)
            elif name == "direct":
                found[name] = np.outer(part, own_drive)
            else:
                rows = functionals(part, layout)
                found[name] = np.hstack([rows(vectors), rows(forcing.shapes)])
        return Term(exponents=self._exponents(share), **found)

    @cached_property
    def _in_terms(self) -> Array:
        return np.array([item.target == "terms" for item in self.properties], dtype=bool)

    @cached_property
    def _shares(self) -> list[Share]:
        keys = [item.key for item in self.properties if item.target == "terms"]
        return varying_shares(self.case, keys) if keys else []

    def _exponents(self, share: Share) -> Array:
        return np.array([share.powers.get(item.key, 0.0) for item in self.properties])

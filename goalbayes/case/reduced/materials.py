"""The uncertain materials of a case: their priors, and how the heat equation depends on them."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.config import UncertainProperty
from goalbayes.config.tree import dotted
from goalbayes.errors import Key
from goalbayes.heat.fem import assembly
from goalbayes.heat.reduced.forcing import Forcing
from goalbayes.linalg.operators.sparse import product
from goalbayes.online.materials.properties import Materials, Property, Term, prior_of, range_radius

_UNITS = {
    "conductivity": "W/m/K",
    "diffusivity": "m²/s",
    "density": "kg/m³",
    "specific_heat": "J/kg/K",
    "coefficient": "W/m²/K",
    "resistance": "m² K/W",
}
_SAMPLE_SEED = 24
_SAMPLES_PER_PROPERTY, _FURTHER_SAMPLES = 6, 10  # the most on which a basis is tested


@dataclass(frozen=True)
class _MeshTerm:
    """A part of M or K at the priors' means, to be multiplied by the properties' `powers`.

    A film's term also scales the load of its ambient, which is the system's drive `drive`.
    """

    powers: dict[Key, float]
    matrix: csr_array
    is_mass: bool = False
    drive: int | None = None


@dataclass(frozen=True)
class UncertainMaterials:
    """Those of a case, if any. θ holds their logarithms, in the order of `properties`.

    Attributes:
        case: The case, whose own system stands at the priors' means.
    """

    case: Case

    def __bool__(self) -> bool:
        return bool(self._priors)

    @cached_property
    def _priors(self) -> dict[Key, UncertainProperty]:
        values = self.case.config.properties()
        return {key: v for key, v in values.items() if isinstance(v, UncertainProperty)}

    @cached_property
    def properties(self) -> tuple[Property, ...]:
        """Their names and priors."""
        return tuple(
            Property(
                name=self.case.config.name_of(key),
                key=dotted(key),
                unit=_UNITS[str(key[-2] if isinstance(key[-1], int) else key[-1])],
                mean=prior.mean,
                std=prior.std,
            )
            for key, prior in self._priors.items()
        )

    def case_at(self, logarithms: Array) -> Case:
        """The case with its `system` at θ = `logarithms`. Collective."""
        system = self.case.system
        mass, stiffness, drives = system.mass, system.stiffness, list(system.drives)
        from_means = logarithms - np.log([item.mean for item in self.properties])
        for term in self._terms:
            factor = float(np.exp(self._exponents(term) @ from_means))
            if term.is_mass:
                mass = mass + (factor - 1) * term.matrix
            else:
                stiffness = stiffness + (factor - 1) * term.matrix
            if term.drive is not None:
                ambient = drives[term.drive]
                drives[term.drive] = replace(ambient, vector=factor * ambient.vector)
        # A copy shares the sensors, the goals and the prior, which are dear and stay the same.
        varied = copy(self.case)
        vars(varied)["system"] = replace(
            system, mass=mass, stiffness=stiffness, drives=tuple(drives)
        )
        return varied

    def samples(self, centre: Array | None) -> Iterator[Array]:
        """Values of θ on which to test a basis that is to hold about `centre`, or the prior's.

        They come in threes: two opposite points on the edge of the range, and one half as far out.
        """
        count = len(self.properties)
        centre = prior_of(self.properties).centre if centre is None else centre
        reach = range_radius(count) * np.array([item.log_std for item in self.properties])
        generator = np.random.default_rng(_SAMPLE_SEED)
        for number in range((_SAMPLES_PER_PROPERTY * count + _FURTHER_SAMPLES) // 3):
            edge, inner = (d / np.linalg.norm(d) for d in generator.standard_normal((2, count)))
            yield from (centre + reach * edge, centre - reach * edge)
            yield centre + reach * inner * generator.uniform(0.0, 0.7 if number else 0.3)

    def capacity_changes(self, vectors: Array) -> list[Array]:
        """What a prior standard deviation of each uncertain capacity adds to M × `vectors`."""
        log_stds = np.array([item.log_std for item in self.properties])
        return [
            np.linalg.norm(self._exponents(term) * log_stds)
            * product(term.matrix, self.case.layout)(vectors)
            for term in self._terms
            if term.is_mass
        ]

    def projected(self, vectors: Array, forcing: Forcing, centre: Array | None) -> Materials:
        """The materials of a model on `vectors`, a basis that holds about `centre`. Collective."""
        inner, nothing, terms = self.case.layout.inner, np.empty((0, 0)), []
        for term in self._terms:
            image = product(term.matrix, self.case.layout)(vectors)
            share = np.hstack([inner(image, vectors), inner(image, forcing.shapes)])
            loads = nothing
            if term.drive is not None:
                loads = np.zeros((vectors.shape[1], forcing.loads.shape[1]))
                loads[:, [term.drive]] = inner(vectors, forcing.loads[:, [term.drive]])
            mass, stiffness = (share, nothing) if term.is_mass else (nothing, share)
            exponents = self._exponents(term)
            terms.append(Term(exponents=exponents, mass=mass, stiffness=stiffness, loads=loads))
        prior = prior_of(self.properties)
        return Materials(
            properties=self.properties,
            terms=tuple(terms),
            distribution=prior,
            range_centre=prior.centre if centre is None else centre,
        )

    def _exponents(self, term: _MeshTerm) -> Array:
        return np.array([term.powers.get(key, 0.0) for key in self._priors])

    @cached_property
    def _terms(self) -> Sequence[_MeshTerm]:
        terms = [self._stiffness_term(key) for key in self._priors if not _is_of_capacity(key)]
        if self.case.config.steady:
            return terms
        for index, material in enumerate(self.case.materials):
            key = material.key
            powers: dict[Key, float] = {(*key, "density"): 1.0, (*key, "specific_heat"): 1.0}
            if self.case.config.materials[str(key[1])].diffusivity is not None:
                powers = {(*key, "conductivity"): 1.0, (*key, "diffusivity"): -1.0}
            if powers.keys() & self._priors.keys():
                capacities = material.capacity * np.eye(len(self.case.materials))[index]
                matrix = assembly.mass_matrix(self.case.domain, capacities)
                terms.append(_MeshTerm(powers, matrix, is_mass=True))
        return terms

    def _stiffness_term(self, key: Key) -> _MeshTerm:
        case, mean = self.case, self._priors[key].mean
        if key[0] == "contacts":
            contact = case.inputs.contacts[int(key[1])]
            jump = assembly.contact_matrix(case.domain, *contact.between, contact.key)
            return _MeshTerm({key: -1.0}, jump / mean)
        if key[0] == "boundaries":
            film = case.inputs.conditions[int(key[1])]
            surface = assembly.boundary_mass(case.domain, film.where, film.within, film.key)
            return _MeshTerm({key: 1.0}, mean * surface, drive=case.drive_index(key))
        conductivities = np.zeros((len(case.materials), case.domain.dimension))
        region = [material.key for material in case.materials].index(key[:2])
        axes = key[-1] if isinstance(key[-1], int) else slice(None)
        conductivities[region, axes] = mean
        return _MeshTerm({key: 1.0}, assembly.stiffness_matrix(case.domain, conductivities))


def _is_of_capacity(key: Key) -> bool:
    return key[-1] in ("diffusivity", "density", "specific_heat")

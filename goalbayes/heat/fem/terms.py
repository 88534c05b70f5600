"""The heat equation as a list of terms, each assembled here and nowhere else.

The residual of a term is  mass ẋ + stiffness x − Σ load × input, and the equation sets the sum of
the residuals to 0. So `mass` and `stiffness` are its Jacobians. The whole term is proportional to
a product of powers of the config's values, which is how other values are had without assembly.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Condition, Heater, HeatPath, Material, Physics
from goalbayes.linalg.operators.sparse import diagonal_matrix
from goalbayes.linalg.parallel.comm import total

type Ranges = Mapping[str, tuple[float, float]]  # a box, by its limits along some axes


@dataclass(frozen=True)
class Surface:
    """The part of the boundaries `where` that lies `within` a box. `key` goes into errors."""

    where: Sequence[str]
    within: Ranges | None
    key: Key


@dataclass(frozen=True)
class MeshTerm:
    """One term, as this rank's rows. What it lacks is None.

    Attributes:
        powers: The exponent of each value that it is proportional to, by that value's key.
        mass: In J/K.
        stiffness: In W/K.
        load: That of a unit input.
        drive: The key of the heater, material, condition or link whose input that is.
        surface: Through which it brings heat to the mesh, if it does.
    """

    powers: Mapping[Key, float] = field(default_factory=dict)
    mass: csr_array | None = None
    stiffness: csr_array | None = None
    load: Array | None = None
    drive: Key = ()
    surface: Surface | None = None


def terms_of(
    domain: Domain, physics: Physics, state: StateEntries, separate: Collection[Key] = ()
) -> Iterator[MeshTerm]:
    """Every term but the fixed temperatures. Collective.

    Args:
        domain: The mesh.
        physics: The materials, the lumps and the heat inputs.
        state: The entries of x.
        separate: The properties of materials that get terms of their own. The others are
            assembled together, which is quicker.

    Raises:
        InputError: If a name is not in the mesh, or a box holds nothing.
    """
    if physics.materials:
        yield from _capacities(domain, physics.materials, state, separate)
        yield from _conduction(domain, physics.materials, state, separate)
    for contact in physics.contacts:
        jump = assembly.contact_matrix(domain, *contact.between, contact.key)
        powers = {(*contact.key, "resistance"): -1.0}
        sides = [physics.materials[domain.region_index(name)] for name in contact.between]
        poorer = min(float(np.max(side.conductivity)) for side in sides)
        resistance = max(contact.resistance, assembly.least_resistance(domain, poorer))
        yield MeshTerm(powers, stiffness=state.matrix(jump / resistance))
    yield from (_heater(domain, heater, state) for heater in physics.heaters)
    for in_region, material in zip(np.eye(len(physics.materials)), physics.materials, strict=True):
        if material.source is not None:
            load = assembly.volume_load(domain, in_region)
            yield MeshTerm(load=state.vector(load), drive=material.key)
    for condition in physics.conditions:
        if condition.kind != "temperature":
            yield _condition(domain, condition, state)
    for lump in physics.lumps:
        own = state.lump(lump.name)
        capacity = diagonal_matrix(lump.capacity * own, state.layout)
        yield MeshTerm({(*lump.key, "capacity"): 1.0}, mass=capacity)
        yield from (_link(domain, own, link, state) for link in lump.links)


def _capacities(
    domain: Domain, materials: Sequence[Material], state: StateEntries, separate: Collection[Key]
) -> Iterator[MeshTerm]:
    together = np.array([material.capacity for material in materials])
    for region, material in enumerate(materials):
        factors = {"density": 1.0, "specific_heat": 1.0}
        if material.by_diffusivity:
            factors = {"conductivity": 1.0, "diffusivity": -1.0}
        powers = {(*material.key, name): power for name, power in factors.items()}
        if (latent := (*material.key, "latent_heat", "value")) in separate:
            # For a law to take over. It is lumped, or the temperatures would ripple beside a front.
            own = material.capacity * np.eye(len(materials))[region]
            lumped = diagonal_matrix(state.vector(assembly.volume_load(domain, own)), state.layout)
            yield MeshTerm({(*material.key, "density"): 1.0, latent: 1.0}, mass=lumped)
        if any(key in separate for key in powers):
            own = _taken_out(together, region)
            yield MeshTerm(powers, mass=state.matrix(assembly.mass_matrix(domain, own)))
    if together.any():
        yield MeshTerm(mass=state.matrix(assembly.mass_matrix(domain, together)))


def _conduction(
    domain: Domain, materials: Sequence[Material], state: StateEntries, separate: Collection[Key]
) -> Iterator[MeshTerm]:
    together = np.empty((len(materials), domain.dimension))
    for region, material in enumerate(materials):
        if np.shape(material.conductivity) not in ((), (domain.dimension,)):
            raise InputError(
                f"has {np.size(material.conductivity)} conductivities, but the mesh is "
                f"{domain.dimension}-D. Give one, or one for each axis.",
                material.key,
            )
        together[region] = material.conductivity
    for region, material in enumerate(materials):
        key = (*material.key, "conductivity")
        places: dict[Key, tuple[int, ...]] = {key: (region,)}
        places |= {(*key, axis): (region, axis) for axis in range(domain.dimension)}
        for key, place in places.items():
            if key in separate:
                own = assembly.stiffness_matrix(domain, _taken_out(together, place))
                yield MeshTerm({key: 1.0}, stiffness=state.matrix(own))
    if together.any():
        yield MeshTerm(stiffness=state.matrix(assembly.stiffness_matrix(domain, together)))


def _taken_out(values: Array, place: int | tuple[int, ...]) -> Array:
    """An array with only the entries of `values` at `place`, which are set to 0 there."""
    own = np.zeros_like(values)
    own[place], values[place] = values[place], 0.0
    return own


def _heater(domain: Domain, heater: Heater, state: StateEntries) -> MeshTerm:
    """For one watt."""
    if heater.lump is not None:
        return MeshTerm(load=state.lump(heater.lump), drive=heater.key)
    part = heater.parts, heater.within, heater.key
    if heater.on_boundary:
        load, surface = assembly.boundary_load(domain, *part), Surface(*part)
    else:
        load, surface = assembly.region_load(domain, *part), None
    load = load / total(domain.comm, load.sum())
    return MeshTerm(load=state.vector(load), drive=heater.key, surface=surface)


def _condition(domain: Domain, condition: Condition, state: StateEntries) -> MeshTerm:
    part = condition.where, condition.within, condition.key
    if condition.kind == "flux":
        load = state.vector(assembly.boundary_load(domain, *part))
        return MeshTerm(load=load, drive=condition.key, surface=Surface(*part))
    film = state.matrix(condition.coefficient * assembly.boundary_mass(domain, *part))
    strength = ("radiation", "emissivity") if condition.radiates else ("convection", "coefficient")
    powers = {(*condition.key, *strength): 1.0}
    return MeshTerm(powers, None, film, film.sum(axis=1), condition.key, Surface(*part))


def _link(domain: Domain, own: Array, link: HeatPath, state: StateEntries) -> MeshTerm:
    """Of the lump on which the vector `own` is 1."""
    powers, conductance = {(*link.key, "conductance"): 1.0}, link.conductance

    def outer(left: Array, right: Array) -> csr_array:
        return csr_array(csr_array(left[:, None]) @ csr_array(state.layout.gather(right)[None]))

    if link.lump is not None:
        difference = own - state.lump(link.lump)
        return MeshTerm(powers, stiffness=conductance * outer(difference, difference))
    if link.where is None:
        return MeshTerm(powers, None, conductance * outer(own, own), conductance * own, link.key)
    # A film of conductance / area, whose fluid is the lump.
    surface = Surface(link.where, None, (*link.key, "where"))
    film = state.matrix(assembly.boundary_mass(domain, surface.where, None, surface.key))
    film = film / total(domain.comm, film.sum())
    shares = film.sum(axis=1)
    coupled = film - outer(shares, own) - outer(own, shares) + outer(own, own)
    return MeshTerm(powers, stiffness=conductance * coupled, surface=surface)

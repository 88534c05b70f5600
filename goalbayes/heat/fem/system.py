"""The heat equation on a mesh: M dx/dt + K x = Σ load × signal(t), with some nodes fixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Mask
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem import assembly
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Heater, Material, Physics, Signal
from goalbayes.linalg.operators.operator import Action
from goalbayes.linalg.operators.sparse import product
from goalbayes.linalg.parallel.comm import total
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.solvers.solver import Solver, Solvers
from goalbayes.linalg.solvers.strategy import Strategy


@dataclass(frozen=True)
class Drive:
    """One input of the heat equation: a vector on this rank's nodes, times a signal.

    Attributes:
        key: That of the material, condition or heater that it comes from.
        vector: The load of a unit input; or, if it `holds`, 1 on the nodes that it holds.
        signal: The input in its own unit.
        zero: The value of the signal that has no effect: the reference, for a temperature.
        holds: Whether it is a fixed temperature.
    """

    key: Key
    vector: Array
    signal: Signal
    zero: float = 0.0
    holds: bool = False


@dataclass(frozen=True)
class Forcing:
    """Σ vectors[:, i] × signals[i](t). All that is constant in time shares one vector."""

    vectors: Array
    signals: tuple[Signal, ...]

    @classmethod
    def of(cls, drives: Sequence[Drive], nodes: int) -> "Forcing":
        """The sum of `drives`, on a rank that has so many `nodes`."""
        vectors, signals = [np.empty((nodes, 0))], []
        constant = []
        for drive in drives:
            signal = drive.signal - drive.zero
            if signal.varies:
                vectors.append(drive.vector)
                signals.append(signal)
            elif signal.values[0]:
                constant.append(drive.vector * signal.values[0])
        if constant:
            vectors.append(np.sum(constant, axis=0))
            signals.append(Signal.constant(1.0))
        return cls(np.column_stack(vectors), tuple(signals))

    def weights(self, times: Array) -> Array:
        """The signals' values, (signals, times)."""
        return np.reshape([signal(times) for signal in self.signals], (-1, len(times)))

    def at(self, time: float) -> Array:
        """The sum at one instant, (nodes, 1)."""
        return self.vectors @ self.weights(np.array([time]))


@dataclass(frozen=True)
class HeatSystem:
    """The assembled equation, for x = the temperature less a uniform reference.

    Attributes:
        mass: M, as this rank's rows.
        stiffness: K, with the films and contacts.
        fixed: Which of this rank's nodes have a fixed temperature.
        drives: Every input, each on its own.
        solvers: Factors matrices on this mesh.
    """

    mass: csr_array
    stiffness: csr_array
    fixed: Mask
    drives: tuple[Drive, ...]
    solvers: Solvers

    @property
    def layout(self) -> Layout:
        """How the nodes are spread over the ranks."""
        return self.solvers.layout

    @cached_property
    def loads(self) -> Forcing:
        """The right-hand side."""
        return Forcing.of([drive for drive in self.drives if not drive.holds], self.layout.local)

    @cached_property
    def lifts(self) -> Forcing:
        """x on the fixed nodes."""
        return Forcing.of([drive for drive in self.drives if drive.holds], self.layout.local)

    @cached_property
    def times_mass(self) -> Action:
        """Multiplies a block by M."""
        return product(self.mass, self.layout)

    @cached_property
    def times_stiffness(self) -> Action:
        """Multiplies a block by K."""
        return product(self.stiffness, self.layout)

    def shifted_solver(self, shift: float) -> Solver:
        """(M + shift K)⁻¹ on the free nodes."""
        return self.solvers.factor(self.mass + shift * self.stiffness, "heat", self.fixed)

    def steady_solver(self) -> Solver:
        """K⁻¹ on the free nodes, for a part that has a steady state."""
        return self.solvers.factor(self.stiffness, "heat", self.fixed)

    def steady_state(self) -> Array:
        """The x that the inputs at t = 0 would hold for ever, (this rank's nodes, 1)."""
        lift = self.lifts.at(0.0)
        return lift + self.steady_solver().solve(self.loads.at(0.0) - self.times_stiffness(lift))


def node_layout(domain: Domain) -> Layout:
    """How the nodes of `domain` are spread over the ranks."""
    return Layout.split(domain.comm, len(domain.node_ids), domain.node_ids)


def assemble_system(
    domain: Domain, physics: Physics, reference: float, strategy: Strategy
) -> HeatSystem:
    """Assemble the heat equation. Where fixed temperatures meet, the later one holds.

    Args:
        domain: The mesh.
        physics: The materials and the heat inputs.
        reference: The temperature at which x is 0.
        strategy: How the ranks share the sparse solves.

    Raises:
        InputError: If a name is not in the mesh, or a box holds nothing.
    """
    layout, materials = node_layout(domain), physics.materials
    mass = assembly.mass_matrix(domain, np.array([material.capacity for material in materials]))
    stiffness = assembly.stiffness_matrix(domain, _conductivities(materials, domain.dimension))
    pattern = mass
    for contact in physics.contacts:
        jump = assembly.contact_matrix(domain, *contact.between, contact.key)
        stiffness = stiffness + jump / contact.resistance
        pattern = pattern + abs(jump)

    drives = [
        Drive(heater.key, _heater_load(domain, heater), heater.power) for heater in physics.heaters
    ]
    for in_region, material in zip(np.eye(len(materials)), materials, strict=True):
        if material.source is not None:
            load = assembly.volume_load(domain, in_region)
            drives.append(Drive(material.key, load, material.source))

    held_by = np.full(layout.local, -1)
    for index, condition in enumerate(physics.conditions):
        part = condition.where, condition.within, condition.key
        if condition.kind == "temperature":
            held_by[domain.boundary_nodes(*part)] = index
        elif condition.kind == "flux":
            load = assembly.boundary_load(domain, *part)
            drives.append(Drive(condition.key, load, condition.value))
        else:
            film = condition.coefficient * assembly.boundary_mass(domain, *part)
            stiffness = stiffness + film
            drives.append(Drive(condition.key, film.sum(axis=1), condition.value, reference))
    for index, condition in enumerate(physics.conditions):
        if condition.kind == "temperature":
            held = (held_by == index).astype(float)
            drives.append(Drive(condition.key, held, condition.value, reference, holds=True))

    solvers = Solvers(pattern, domain.coordinates, layout, strategy)
    return HeatSystem(mass, stiffness, held_by >= 0, tuple(drives), solvers)


def _conductivities(materials: Sequence[Material], dimension: int) -> Array:
    """One for each region, or (regions, dimension) if any material has one for each axis."""
    for material in materials:
        if np.shape(material.conductivity) not in ((), (dimension,)):
            raise InputError(
                f"has {np.size(material.conductivity)} conductivities, but the mesh is "
                f"{dimension}-D. Give one, or one for each axis.",
                material.key,
            )
    shape = max(np.shape(material.conductivity) for material in materials)
    return np.array([np.broadcast_to(material.conductivity, shape) for material in materials])


def _heater_load(domain: Domain, heater: Heater) -> Array:
    """The load of one watt."""
    part = heater.parts, heater.within, heater.key
    if heater.on_boundary:
        load = assembly.boundary_load(domain, *part)
    else:
        load = assembly.region_mass(domain, *part).sum(axis=1)
    return load / total(domain.comm, load.sum())

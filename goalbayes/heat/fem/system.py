"""The heat equation on a mesh: M dx/dt + K x = Σ load × signal(t), with some nodes fixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Mask
from goalbayes.errors import Key
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.fem.terms import terms_of
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Physics, Signal
from goalbayes.linalg.operators.operator import Action
from goalbayes.linalg.operators.sparse import product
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
class TimedLoads:
    """Σ vectors[:, i] × signals[i](t). All that is constant in time shares one vector."""

    vectors: Array
    signals: tuple[Signal, ...]

    @classmethod
    def of(cls, drives: Sequence[Drive], nodes: int) -> "TimedLoads":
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
    def loads(self) -> TimedLoads:
        """The right-hand side."""
        return TimedLoads.of([drive for drive in self.drives if not drive.holds], self.layout.local)

    @cached_property
    def lifts(self) -> TimedLoads:
        """x on the fixed nodes."""
        return TimedLoads.of([drive for drive in self.drives if drive.holds], self.layout.local)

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
    domain: Domain, physics: Physics, state: StateEntries, reference: float, strategy: Strategy
) -> HeatSystem:
    """Add up the terms of the heat equation. Where fixed temperatures meet, the later one holds.

    Args:
        domain: The mesh.
        physics: The materials, the lumps and the heat inputs.
        state: The entries of x.
        reference: The temperature at which x is 0.
        strategy: How the ranks share the sparse solves.

    Raises:
        InputError: If a name is not in the mesh, or a box holds nothing.
    """
    signals = _signals(physics)
    masses, stiffnesses, drives = [], [], []
    for term in terms_of(domain, physics, state):
        masses += [] if term.mass is None else [term.mass]
        stiffnesses += [] if term.stiffness is None else [term.stiffness]
        if term.load is not None:
            zero = 0.0 if term.stiffness is None else reference  # a film's input is a temperature
            drives.append(Drive(term.drive, term.load, signals[term.drive], zero))
    mass = sum(masses[1:], masses[0])
    stiffness = sum(stiffnesses[1:], stiffnesses[0]) if stiffnesses else 0 * mass

    fixing = [condition for condition in physics.conditions if condition.kind == "temperature"]
    held_by = np.full(state.layout.local, -1)
    for index, condition in enumerate(fixing):
        nodes = domain.boundary_nodes(condition.where, condition.within, condition.key)
        held_by[state.vector(nodes)] = index
    for index, condition in enumerate(fixing):
        held = (held_by == index).astype(float)
        drives.append(Drive(condition.key, held, condition.value, reference, holds=True))

    # Only contacts and links join entries that share no cell.
    pattern = mass + abs(stiffness) if physics.contacts or physics.lumps else mass
    solvers = Solvers(pattern, state.vector(domain.coordinates), state.layout, strategy)
    return HeatSystem(mass, stiffness, held_by >= 0, tuple(drives), solvers)


def _signals(physics: Physics) -> dict[Key, Signal]:
    """The values of every input, by the key of its owner."""
    found = {heater.key: heater.power for heater in physics.heaters}
    found |= {material.key: material.source for material in physics.materials if material.source}
    found |= {condition.key: condition.value for condition in physics.conditions}
    links = [link for lump in physics.lumps for link in lump.links]
    return found | {link.key: link.ambient for link in links if link.ambient}

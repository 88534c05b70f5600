"""The heat equation on a mesh: M dx/dt + K x = Σ load × signal(t), with some nodes fixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.heat import assembly
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Condition, Material, Signal
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Action
from goalbayes.linalg.solvers import Solver, Solvers
from goalbayes.linalg.sparse import product
from goalbayes.linalg.strategy import Strategy


@dataclass(frozen=True)
class Forcing:
    """Σ vectors[:, i] × signals[i](t). All that is constant in time shares one vector."""

    vectors: Array
    signals: tuple[Signal, ...]

    @classmethod
    def of(cls, terms: Sequence[tuple[Array, Signal]], nodes: int) -> "Forcing":
        kept = [term for term in terms if term[1].varies]
        steady = [v * s.values[0] for v, s in terms if not s.varies and s.values[0]]
        if steady:
            kept.append((np.sum(steady, axis=0), Signal.constant(1.0)))
        vectors = np.column_stack([np.empty((nodes, 0)), *(vector for vector, _ in kept)])
        return cls(vectors, tuple(signal for _, signal in kept))

    def weights(self, times: Array) -> Array:
        """The signals' values, (signals, times)."""
        return np.reshape([signal(times) for signal in self.signals], (-1, len(times)))

    def at(self, time: float) -> Array:
        return self.vectors @ self.weights(np.array([time]))


@dataclass(frozen=True)
class HeatSystem:
    """x is the temperature less a uniform reference. `lifts` gives it on the `fixed` nodes."""

    mass: csr_array
    stiffness: csr_array
    fixed: np.ndarray
    loads: Forcing
    lifts: Forcing
    solvers: Solvers

    @property
    def layout(self) -> Layout:
        return self.solvers.layout

    @cached_property
    def times_mass(self) -> Action:
        return product(self.mass, self.layout)

    @cached_property
    def times_stiffness(self) -> Action:
        return product(self.stiffness, self.layout)

    def shifted_solver(self, shift: float) -> Solver:
        """(M + shift K)⁻¹ on the free nodes."""
        return self.solvers.factor(self.mass + shift * self.stiffness, "heat", self.fixed)


def node_layout(domain: Domain) -> Layout:
    return Layout.split(domain.comm, len(domain.node_ids), domain.node_ids)


def assemble_system(
    domain: Domain,
    materials: Sequence[Material],
    conditions: Sequence[Condition],
    reference: float,
    strategy: Strategy,
) -> HeatSystem:
    """`materials` follow `domain.regions`. Where fixed temperatures meet, the later one holds."""
    layout = node_layout(domain)
    mass = assembly.mass_matrix(domain, np.array([m.capacity for m in materials]))
    stiffness = assembly.stiffness_matrix(domain, np.array([m.conductivity for m in materials]))
    loads = [
        (assembly.volume_load(domain, np.eye(len(materials))[index]), material.source)
        for index, material in enumerate(materials)
        if material.source is not None
    ]
    held_by = np.full(layout.local, -1)
    for index, condition in enumerate(conditions):
        part = condition.where, condition.within, condition.key
        if condition.kind == "temperature":
            held_by[domain.boundary_nodes(*part)] = index
        elif condition.kind == "flux":
            loads.append((assembly.boundary_load(domain, *part), condition.value))
        else:
            exchange = condition.coefficient * assembly.boundary_mass(domain, *part)
            stiffness = stiffness + exchange
            loads.append((exchange.sum(axis=1), condition.value - reference))
    lifts = [
        ((held_by == index).astype(float), condition.value - reference)
        for index, condition in enumerate(conditions)
        if condition.kind == "temperature"
    ]
    return HeatSystem(
        mass,
        stiffness,
        held_by >= 0,
        Forcing.of(loads, layout.local),
        Forcing.of(lifts, layout.local),
        Solvers(mass, domain.coordinates, layout, strategy),
    )

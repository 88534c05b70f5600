"""What acts on the heat equation, as vectors on the mesh, and its projection onto a basis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.fem.system import Drive, HeatSystem
from goalbayes.heat.reduced.projection import Projection


@dataclass(frozen=True)
class Forcing:
    """Drives and initial fields, with this rank's rows.

    Attributes:
        loads: The load of each of d drives, (nodes, d); zero for a fixed temperature.
        shapes: The fields that the basis need not hold, (nodes, s).
        lifts: How much of each shape each drive holds fixed, (s, d).
    """

    loads: Array
    shapes: Array
    lifts: Array

    @classmethod
    def of(cls, drives: Sequence[Drive], nodes: int) -> "Forcing":
        """`drives` in their order, with one shape for each fixed temperature."""
        vectors = np.column_stack([np.empty((nodes, 0)), *(drive.vector for drive in drives)])
        holds = np.array([drive.holds for drive in drives], dtype=bool)
        return cls(vectors * ~holds, vectors[:, holds], np.eye(len(drives))[holds])

    def with_loads(self, loads: Array) -> "Forcing":
        """With further drives, whose loads are the columns of `loads`."""
        lifts = np.pad(self.lifts, ((0, 0), (0, loads.shape[1])))
        return Forcing(np.hstack([self.loads, loads]), self.shapes, lifts)

    def with_shapes(self, shapes: Array) -> "Forcing":
        """With further initial fields, the columns of `shapes`."""
        lifts = np.pad(self.lifts, ((0, shapes.shape[1]), (0, 0)))
        return Forcing(self.loads, np.hstack([self.shapes, shapes]), lifts)


def project(system: HeatSystem, basis: Array, forcing: Forcing) -> Projection:
    """The Galerkin projection of `system` and `forcing` onto `basis`, (nodes, r). Collective."""
    inner = system.layout.inner

    mass_image = system.times_mass(basis)
    mass = np.hstack([inner(mass_image, basis), inner(mass_image, forcing.shapes)])
    del mass_image
    # An initial field acts through its mass alone, and such shapes may be as many as the vectors.
    (held,) = np.nonzero(forcing.lifts.any(axis=1))
    stiffness, size = np.zeros_like(mass), basis.shape[1]
    stiffness_image = system.times_stiffness(basis)
    stiffness[:, :size] = inner(stiffness_image, basis)
    stiffness[:, size + held] = inner(stiffness_image, forcing.shapes[:, held])
    return Projection(mass, stiffness, inner(basis, forcing.loads), forcing.lifts)

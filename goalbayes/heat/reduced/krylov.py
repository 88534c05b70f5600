"""A block rational Krylov basis of the heat operator (Ruhe, Linear Algebra Appl. 58, 1984).

Each round applies (M + τK)⁻¹ M to the newest vectors, with the shifts τ taken in turn. The first
round solves with K itself where it can, so that every steady state is exact. Starting from the
sensors as well as the loads squares the error of what the sensors read, as M and K are symmetric.
"""

import math
from collections.abc import Callable

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.reduced.forcing import Forcing
from goalbayes.heat.reduced.projection import Projection
from goalbayes.heat.stepping.timing import Scheme
from goalbayes.linalg.lowrank.bases import new_directions, outside
from goalbayes.linalg.lowrank.compression import Memo
from goalbayes.linalg.lowrank.triangular import GrowingBlock
from goalbayes.linalg.solvers.solver import Solver

_DEFLATION = 1e-10  # a unit vector with less than this outside the basis adds only rounding
_SHIFT_RATIO = 25.0  # the range of time constants that one shift serves well
_MOST_SHIFTS = 3  # each holds a factorisation
_SHIFT_PLACE = 0.1  # within its share of that range, in the logarithm: the fast modes are the many


class KrylovBasis:
    """An orthonormal basis that grows by rounds, with the projection onto it. Collective.

    Args:
        system: The heat equation.
        forcing: What to project along with it.
        observe: Maps a block of fields to the values of some functionals, on every rank.
        memo: Runs each round, or recalls it from a checkpoint.

    Attributes:
        rounds: How many rounds it has taken.
    """

    def __init__(
        self, system: HeatSystem, forcing: Forcing, observe: Callable[[Array], Array], memo: Memo
    ) -> None:
        self._system, self._forcing, self._observe, self._memo = system, forcing, observe, memo
        self._vectors, self.rounds = GrowingBlock(system.layout), 0
        shapes = forcing.shapes
        self._others = np.hstack(
            [system.times_mass(shapes), system.times_stiffness(shapes), forcing.loads]
        )
        self._onto_others = np.empty((0, self._others.shape[1]))
        self._mass = self._stiffness = np.empty((0, 0))
        self._observed_shapes = observe(shapes)
        self._observed = self._observed_shapes[:, :0]

    @property
    def vectors(self) -> Array:
        """The basis so far, (this rank's nodes, size)."""
        return self._vectors.columns

    @property
    def size(self) -> int:
        """The number of vectors."""
        return self.vectors.shape[1]

    def extend(self, solver: Solver, loads: Array) -> Array:
        """One round: add what `solver` makes of the block `loads`. Returns the new vectors."""
        layout = self._system.layout

        def find() -> Array:
            solved = solver.solve(loads.copy())
            lengths = np.sqrt(layout.squares(solved))
            solved /= np.where(lengths > 0, lengths, 1.0)
            remainder = outside(self.vectors, solved, layout)
            directions = new_directions(self.vectors, remainder, layout, _DEFLATION)
            # A QR factorisation leaves rounding on the fixed nodes. Each round would magnify it,
            # until the basis let them move.
            directions[self._system.fixed] = 0.0
            return directions

        found = self._memo(f"krylov-{self.rounds}", find)
        self.rounds += 1
        if found.shape[1]:
            self._append(found)
        return found

    def _append(self, found: Array) -> None:
        system, inner = self._system, self._system.layout.inner
        self._vectors.append(found)
        images = np.hstack([system.times_mass(found), system.times_stiffness(found)])
        mass_columns, stiffness_columns = np.hsplit(inner(self.vectors, images), 2)
        self._mass = _bordered(self._mass, mass_columns)
        self._stiffness = _bordered(self._stiffness, stiffness_columns)
        self._onto_others = np.vstack([self._onto_others, inner(found, self._others)])
        self._observed = np.hstack([self._observed, self._observe(found)])

    def projection(self) -> tuple[Projection, Array]:
        """The projection onto the basis so far, and the functionals' values on [basis, shapes]."""
        shapes = self._forcing.shapes.shape[1]
        mass, stiffness, loads = np.hsplit(self._onto_others, [shapes, 2 * shapes])
        projection = Projection(
            np.hstack([self._mass, mass]),
            np.hstack([self._stiffness, stiffness]),
            loads,
            self._forcing.lifts,
        )
        return projection, np.hstack([self._observed, self._observed_shapes])


def _bordered(matrix: Array, columns: Array) -> Array:
    """The symmetric `matrix` with new last `columns`, and the same as rows."""
    return np.block([[matrix, columns[: len(matrix)]], [columns.T]])


def choose_shifts(scheme: Scheme, slowest: float) -> list[float]:
    """The shifts τ, shortest first, for time constants from one step up to `slowest` seconds."""
    span = max(slowest / scheme.shift, 1.0)
    count = min(max(math.ceil(math.log(span, _SHIFT_RATIO)), 1), _MOST_SHIFTS)

    return [scheme.shift * span ** ((index + _SHIFT_PLACE) / count) for index in range(count)]

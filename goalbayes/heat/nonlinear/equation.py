"""The nonlinear heat equation, with matrices that are constant.

Let x̃ = (x, f) be the N entries of the state, followed by the values of the laws at P points, whose
temperatures are `gather` x. For d drives u(t),

    d/dt (mass x̃) + stiffness x̃ = loads u.

The first term is the change of the enthalpy, so each step conserves energy, however long it is. A
row without mass is a constraint, such as a fixed temperature. The last rows are the sensors', which
act on nothing else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, diags_array, eye_array

from goalbayes.arrays import Array, Indices
from goalbayes.heat.nonlinear.laws import Law

type Tables = Sequence[Array]  # the `pieces` of each law's table

_SMALL = 100  # states


@dataclass(frozen=True, eq=False)
class Equation:
    """See above.

    Attributes:
        mass: (N, N + P).
        stiffness: (N, N + P).
        loads: (N, d).
        gather: (P, N).
        laws: They take the points in turn.
        heat_rows: How many rows come before the sensors'.
    """

    mass: csc_array
    stiffness: csc_array
    loads: Array
    gather: csr_array
    laws: Sequence[Law]
    heat_rows: int

    @property
    def size(self) -> int:
        """N."""
        return len(self.loads)

    @cached_property
    def spans(self) -> list[slice]:
        """The points of each law."""
        return law_spans(self.laws)

    def temperatures(self, states: Array) -> Array:
        """Those of the points, (t, P), for `states` (t, N)."""
        return states @ self._to_points

    def extended(self, states: Array, tables: Tables, drives: Array) -> tuple[Array, Array]:
        """x̃, (t, N + P), and the laws' slopes, (t, P), for `states` (t, N) and `drives` (t, d)."""
        x, parts = self.temperatures(states), zip(self.laws, self.spans, tables, strict=True)
        found = [law.at(x[:, span], pieces, drives) for law, span, pieces in parts]
        values, slopes = [f for f, _ in found], [slope for _, slope in found]
        return np.hstack([states, *values]), np.hstack([x[:, :0], *slopes])

    def linearised(self, matrix: csc_array, slopes: Array) -> csc_array:
        """The derivative of `matrix` x̃ by x, where the laws have these `slopes`, (P,)."""
        return matrix[:, : self.size] + matrix[:, self.size :] @ diags_array(slopes) @ self.gather

    def solver(self, slopes: Array, inertia: float, shift: float) -> Callable[[Array], Array]:
        """The inverse of the derivative of (`inertia` mass + `shift` stiffness) x̃.

        Raises:
            RuntimeError: If that is singular.
        """
        from scipy.sparse.linalg import splu  # slow to load, and seldom needed

        # A heater's mean temperature couples all of its nodes, so it gets a row of its own.
        is_mean = np.repeat([law.kind == "feedback" for law in self.laws], self._counts)
        (means,), matrix = np.nonzero(is_mean), inertia * self.mass + shift * self.stiffness
        bordered = self.linearised(matrix, slopes * ~is_mean)
        if len(means):
            border = matrix[:, self.size + means] @ diags_array(slopes[means])
            bordered = block_array(
                [[bordered, border], [self.gather[means], -eye_array(len(means))]]
            )
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        factor = splu(csc_array(bordered), diag_pivot_thresh=0.0, **options)

        def solve(right: Array) -> Array:
            padding = np.zeros((len(means), *right.shape[1:]))
            return factor.solve(np.concatenate([right, padding]))[: self.size]

        return solve

    @cached_property
    def envelope(self) -> tuple[Indices, Indices]:
        """For each row, the first column of the derivatives and their LU factors, and the last."""
        own, gather = np.arange(self.size), self.gather.tocoo()
        ends = []
        for extreme, neutral in ((np.minimum, self.size), (np.maximum, 0)):
            of_columns, of_rows = np.append(own, np.full(gather.shape[0], neutral)), own.copy()
            extreme.at(of_columns, self.size + gather.row, gather.col)
            for matrix in (self.mass, self.stiffness):
                extreme.at(of_rows, matrix.indices, of_columns.repeat(np.diff(matrix.indptr)))
            ends.append(of_rows)
        return ends[0], np.maximum.accumulate(ends[1])

    @property
    def factor_work(self) -> float:
        """The multiplications of an LU factorisation within the `envelope`."""
        first, last = self.envelope
        above = np.append(0.0, np.cumsum(last - np.arange(self.size) + 1))
        return float((above[:-1] - above[first]).sum())

    def partials(
        self, states: Array, tables: Tables, drives: Array, changes: "Changes"
    ) -> tuple[Array, Array]:
        """What c `changes` do to mass x̃ and to stiffness x̃ − loads u at fixed x, each (t, N, c)."""
        of_flows = -self.loads @ changes.drives
        of_stores, x = np.zeros_like(of_flows), self.temperatures(states)
        changing = set(changes.drives.any(axis=(0, 2)).nonzero()[0].tolist())
        parts = self.laws, self.spans, self._columns, tables, changes.tables
        for law, span, (stores, flows), pieces, changed in zip(*parts, strict=True):
            if changing & {law.level, law.setting}:
                for drive, slopes in law.by_drives(x[:, span], pieces, drives):
                    of_flows += (slopes @ flows.T)[:, :, None] * changes.drives[:, None, drive]
            if changed is not None:
                values = law.by_table(x[:, span], changed, drives)
                for total, columns in ((of_stores, stores), (of_flows, flows)):
                    if columns.any():
                        total += columns @ values
        return of_stores, of_flows

    @cached_property
    def _to_points(self) -> Any:
        """`gather` transposed; dense if it is small, since a sparse product takes long to start."""
        return self.gather.T.toarray() if self.size <= _SMALL else self.gather.T

    @cached_property
    def _columns(self) -> list[tuple[Array, Array]]:
        """Those of the mass and of the stiffness for each law."""
        mass, stiffness = (part[:, self.size :].toarray() for part in (self.mass, self.stiffness))
        return [(mass[:, span], stiffness[:, span]) for span in self.spans]

    @property
    def _counts(self) -> list[int]:
        return [law.points for law in self.laws]


@dataclass(frozen=True)
class Changes:
    """c directions in which the equation may be changed.

    Attributes:
        drives: (t, d, c).
        tables: For each law the `pieces` of c changes of its table, or None.
    """

    drives: Array
    tables: Sequence[Array | None]


def law_spans(laws: Sequence[Law]) -> list[slice]:
    """Where the points of each of `laws` stand among all."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *(law.points for law in laws)]))]

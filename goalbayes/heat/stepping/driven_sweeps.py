"""The response of the heat equation to initial fields and inputs by time stepping, and its adjoint.

With A = M + τK on the free nodes and τ = γΔt, a stage takes the state x, the load f and the fixed
temperatures g to

    y = A⁻¹ (M x + τ f − (M + τK) g) + g.

The adjoint takes the stages in reverse. From ȳ and z = A⁻¹ ȳ, they give x̄ = M z, f̄ = τ z and
ḡ = ȳ − (M + τK) z. A steady state is the same with K for M + τK, 1 for τ, and no x.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.stepping.timing import Instants, Scheme
from goalbayes.linalg.operators.blocks import BlockLayout, repeated
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.solvers.solver import Solver

type Role = Literal["initial", "load", "held", "none"]


@dataclass(frozen=True)
class Source:
    """Some values that act on the temperature.

    Attributes:
        role: Whether they add to the `initial` field, to the `load`, or to the fixed temperatures
            that are `held`. Values that the temperature does not depend on have `none`.
        action: From the values at one time to that vector on the nodes.
        copies: 1 if they are constant. Otherwise they are given at so many steps from t = 0, and
            are linear between them.
    """

    role: Role
    action: Operator
    copies: int = 1

    @property
    def layout(self) -> Layout:
        """That of all its values, with time running slowest."""
        return repeated(self.action.columns, self.copies)

    def shares(self, step: int, fraction: float) -> list[tuple[int, float]]:
        """The copies, and their weights, that give the values at this `fraction` of a `step`."""
        if self.copies == 1:
            return [(0, 1.0)]
        return [(step, 1 - fraction), (step + 1, fraction)]


class DrivenSweeps:
    """The temperatures that `sources` cause. Every method is collective.

    Args:
        system: The heat equation. Its own drives play no part.
        scheme: The time scheme.
        sources: What acts on it.
        steady_start: Whether the initial field includes the steady state of the inputs at t = 0.

    Attributes:
        blocks: The layout of the values of all sources.
    """

    def __init__(
        self, system: HeatSystem, scheme: Scheme, sources: Sequence[Source], steady_start: bool
    ) -> None:
        self._system, self._scheme, self._sources = system, scheme, sources
        self._steady_start = steady_start
        self.blocks = BlockLayout(system.layout.comm, [source.layout for source in sources])

    def operator(self, functionals: Operator, times: Array) -> Operator:
        """From the values of all sources to `functionals` at `times`, which run slowest."""
        instants = Instants(self._scheme, times)
        return Operator(
            Layout.whole(len(times) * functionals.rows.size),
            self.blocks.joint,
            partial(self._forward, functionals, instants),
            partial(self._adjoint, functionals, instants),
        )

    @cached_property
    def _stage_solver(self) -> Solver:
        return self._system.shifted_solver(self._scheme.shift)

    @cached_property
    def _steady_solver(self) -> Solver:
        return self._system.steady_solver()

    def _forward(self, functionals: Operator, instants: Instants, joint: Array) -> Array:
        width = joint.shape[1]
        self._system.solvers.counts["sweeps"] += width
        values = [
            part.reshape(source.copies, source.action.columns.local, width)
            for source, part in zip(self._sources, self.blocks.split(joint), strict=True)
        ]
        state, done, seen = self._start(values), 0, []
        for wanted in instants.steps:
            for step in range(done, wanted):
                state = self._scheme.advance(partial(self._stage, values, step), state)
            done = wanted
            seen.append(functionals(state).ravel())
        return (instants.interpolation @ np.array(seen)).reshape(-1, width)

    def _start(self, values: Sequence[Array]) -> Array:
        state = self._vector("initial", values, 0, 0.0)
        if self._steady_start:
            load, held = self._vector("load", values, 0, 0.0), self._vector("held", values, 0, 0.0)
            state += held + self._steady_solver.solve(load - self._system.times_stiffness(held))
        return state

    def _stage(self, values: Sequence[Array], step: int, state: Array, fraction: float) -> Array:
        system = self._system
        load = self._vector("load", values, step, fraction)
        held = self._vector("held", values, step, fraction)
        if self._has_held:
            load -= system.times_stiffness(held)
        right = system.times_mass(state - held) + self._scheme.shift * load
        return held + self._stage_solver.solve(right)

    def _vector(self, role: Role, values: Sequence[Array], step: int, fraction: float) -> Array:
        """What the sources with this `role` give on the nodes."""
        total = np.zeros((self._system.layout.local, values[0].shape[2]))
        for source, history in zip(self._sources, values, strict=True):
            if source.role == role:
                terms = [share * history[copy] for copy, share in source.shares(step, fraction)]
                total += source.action(np.sum(terms, axis=0))
        return total

    @cached_property
    def _has_held(self) -> bool:
        return any(source.role == "held" for source in self._sources)

    def _adjoint(self, functionals: Operator, instants: Instants, weights: Array) -> Array:
        width = weights.shape[1]
        self._system.solvers.counts["sweeps"] += width
        values = [np.zeros((s.copies, s.action.columns.local, width)) for s in self._sources]
        at_steps = instants.interpolation.T @ weights.reshape(len(instants.times), -1)
        state = np.zeros((self._system.layout.local, width))
        earlier = np.append(0, instants.steps[:-1])
        for index in reversed(range(len(instants.steps))):
            state += functionals.T(at_steps[index].reshape(-1, width))
            for step in reversed(range(earlier[index], instants.steps[index])):
                state = self._adjoint_step(values, step, state)
        self._adjoint_start(values, state)
        return self.blocks.join([part.reshape(part.size // width, width) for part in values])

    def _adjoint_start(self, values: Sequence[Array], state: Array) -> None:
        self._add_adjoint("initial", values, 0, 0.0, state)
        if self._steady_start:
            solved = self._steady_solver.solve(state.copy())
            self._add_adjoint("load", values, 0, 0.0, solved)
            self._add_adjoint("held", values, 0, 0.0, state - self._system.times_stiffness(solved))

    def _adjoint_step(self, values: Sequence[Array], step: int, state: Array) -> Array:
        """The transpose of `Scheme.advance`, whose second stage starts from x + β (y − x)."""
        gamma, *later = self._scheme.stages
        state = self._adjoint_stage(values, step, state, self._scheme.stages[-1])
        if not later:
            return state
        beta = (1 - gamma) / gamma
        return (1 - beta) * state + self._adjoint_stage(values, step, beta * state, gamma)

    def _adjoint_stage(
        self, values: Sequence[Array], step: int, result: Array, fraction: float
    ) -> Array:
        system, shift = self._system, self._scheme.shift
        solved = self._stage_solver.solve(result.copy())
        state = system.times_mass(solved)
        self._add_adjoint("load", values, step, fraction, shift * solved)
        if self._has_held:
            held = result - state - shift * system.times_stiffness(solved)
            self._add_adjoint("held", values, step, fraction, held)
        return state

    def _add_adjoint(
        self, role: Role, values: Sequence[Array], step: int, fraction: float, vector: Array
    ) -> None:
        """Add the transpose of `_vector`, applied to `vector`, to `values`."""
        for source, history in zip(self._sources, values, strict=True):
            if source.role == role:
                image = source.action.T(vector)
                for copy, share in source.shares(step, fraction):
                    history[copy] += share * image

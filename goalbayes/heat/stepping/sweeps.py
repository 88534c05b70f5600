"""The heat equation by time stepping: simulations, and linear responses with their adjoints.

With A = M + τK on the free nodes and τ = γΔt, a stage takes the state x, the load f and the fixed
temperatures g to

    y = A⁻¹ (M x + τ f − (M + τK) g) + g.

The adjoint takes the stages in reverse. From ȳ and z = A⁻¹ ȳ, they give x̄ = M z, f̄ = τ z and
ḡ = ȳ − (M + τK) z. A steady state is the same with K for M + τK, 1 for τ, and no x.
"""

import copy
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import pairwise

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.stepping.excitations import Excitation, Histories, Role
from goalbayes.heat.stepping.timing import Instants
from goalbayes.linalg.operators.blocks import BlockLayout
from goalbayes.linalg.operators.operator import Identity, Operator
from goalbayes.linalg.parallel.layout import Layout

_log = logging.getLogger(__name__)

type _Watch = Callable[[Array], object]
# f or g at a fraction of a step, or None where it is 0.
type _Drives = Callable[[Role, int, float], Array | None]


class Sweeps:
    """Steps from t = 0 to the last of `instants`. Every method is collective.

    States are blocks, (this rank's nodes, count).

    Args:
        system: M x′ + K x = f, with its fixed temperatures.
        instants: The times that are wanted, and the scheme.
    """

    def __init__(self, system: HeatSystem, instants: Instants) -> None:
        self._system, self._instants, self._scheme = system, instants, instants.scheme
        self._stage_solver = cache(partial(system.shifted_solver, self._scheme.shift))
        self._steady_solver = cache(system.steady_solver)

    def at(self, times: Array) -> "Sweeps":
        """The same equation at other `times`. The two share their factors."""
        other = copy.copy(self)
        other._instants = Instants(self._scheme, times)
        return other

    def states(
        self, initial: Array, *, forced: bool, watch: _Watch | None = None
    ) -> Iterator[Array]:
        """The state at each instant, from the block `initial`; with the heat inputs if `forced`.

        `watch` is shown the state at t = 0 and after each stage.
        """
        drives = self._known_drives if forced else Histories([], []).vector
        return self._states(initial, drives, watch)

    def forced_readings(self, sensors: Operator) -> Array:
        """What the sensors read, (times, sensors), when the initial state is the reference."""
        states = self.states(np.zeros((self._system.layout.local, 1)), forced=True)
        return np.array([sensors(state)[:, 0] for state in states])

    def operator(
        self,
        functionals: Operator,
        excitations: Sequence[Excitation] = (),
        *,
        steady_start: bool = False,
        at_stages: bool = False,
    ) -> Operator:
        """The linear response of `functionals` at the instants, with time running slowest.

        Args:
            functionals: Of a state. Their result is whole on every rank.
            excitations: What the response is to: the columns are their `BlockLayout`. By default
                the initial state, which gives G. The system's own drives play no part.
            steady_start: Whether the initial state includes the steady state of the excitations
                at t = 0.
            at_stages: Whether to take them at t = 0 and at every stage, and not at the instants.
        """
        nodes = self._system.layout
        excitations = excitations or [Excitation("initial", Identity(nodes))]
        blocks = BlockLayout(nodes.comm, [excitation.layout for excitation in excitations])

        per_step = len(self._scheme.stages)
        count = (
            1 + per_step * int(self._instants.steps[-1]) if at_stages else len(self._instants.times)
        )

        def apply(joint: Array) -> Array:
            histories = Histories(excitations, blocks.split(joint))
            start = self._start(histories, joint.shape[1], steady_start)
            seen: list[Array] = []
            watch = (lambda state: seen.append(functionals(state))) if at_stages else None
            found = [functionals(x) for x in self._states(start, histories.vector, watch)]
            return np.vstack(seen or found)

        def transpose(weights: Array) -> Array:
            values = [np.zeros((layout.local, weights.shape[1])) for layout in blocks.blocks]
            histories = Histories(excitations, values)
            loads = weights.reshape(count, -1)
            if not at_stages:
                loads = self._instants.interpolation.T @ loads
            stages = range(count) if at_stages else per_step * self._instants.steps
            by_stage = dict(
                zip(stages, loads.reshape(len(loads), -1, weights.shape[1]), strict=True)
            )
            start = self._march_back(functionals, by_stage, histories)
            self._adjoint_start(histories, start, steady_start)
            return blocks.join(values)

        rows = Layout.whole(count * functionals.rows.size)
        return Operator(rows, blocks.joint, apply, transpose)

    def _known_drives(self, role: Role, step: int, fraction: float) -> Array | None:
        forcing = self._system.lifts if role == "held" else self._system.loads
        return forcing.at((step + fraction) * self._scheme.step) if forcing.signals else None

    def _start(self, histories: Histories, width: int, steady: bool) -> Array:
        def at_start(role: Role) -> Array:
            vector = histories.vector(role, 0, 0.0)
            return np.zeros((self._system.layout.local, width)) if vector is None else vector

        if not steady:
            return at_start("initial")
        held = at_start("held")
        load = at_start("load") - self._system.times_stiffness(held)
        return at_start("initial") + held + self._steady_solver().solve(load)

    def _states(self, initial: Array, drives: _Drives, watch: _Watch | None) -> Iterator[Array]:
        """An instant lies between two steps, so only the last two states are kept."""
        weights = self._instants.interpolation  # sparse, (instants, the steps that they need)
        marching = enumerate(self._march(initial, drives, watch or (lambda _: None)))
        recent: dict[int, Array] = {}
        for start, stop in pairwise(weights.indptr):
            needed, shares = weights.indices[start:stop], weights.data[start:stop]
            while needed.max() not in recent:
                index, state = next(marching)
                recent[index] = state
                recent.pop(index - 2, None)
            yield sum(share * recent[index] for index, share in zip(needed, shares, strict=True))

    def _march(self, state: Array, drives: _Drives, watch: _Watch) -> Iterator[Array]:
        """The state at each step that the instants need."""
        self._system.solvers.counts["sweeps"] += state.shape[1]
        done, last = 0, self._instants.steps[-1]

        def stage(step: int, start: Array, fraction: float) -> Array:
            watch(result := self._stage(drives, step, start, fraction))
            return result

        watch(state)
        for wanted in self._instants.steps:
            for step in range(done, wanted):
                _log.info("Time step %d of %d", step + 1, last, extra={"progress": True})
                state = self._scheme.advance(partial(stage, step), state)
            done = wanted
            yield state

    def _stage(self, drives: _Drives, step: int, state: Array, fraction: float) -> Array:
        system, shift = self._system, self._scheme.shift
        load, held = drives("load", step, fraction), drives("held", step, fraction)
        right = system.times_mass(state if held is None else state - held)
        if load is not None:
            right += shift * load
        if held is None:
            return self._stage_solver().solve(right)
        return held + self._stage_solver().solve(right - shift * system.times_stiffness(held))

    def _march_back(
        self, functionals: Operator, weights: Mapping[int, Array], histories: Histories
    ) -> Array:
        """x̄ at t = 0, from the `weights` at some stages, which count from 1 after t = 0.

        f̄ and ḡ go to `histories`. A step is the transpose of `Scheme.advance`, whose second stage
        starts from x + β (y − x).
        """
        width, (gamma, *later) = weights[max(weights)].shape[1], self._scheme.stages
        self._system.solvers.counts["sweeps"] += width

        def loaded(state: Array, stage: int) -> Array:
            return state + functionals.T(weights[stage]) if stage in weights else state

        state, beta = np.zeros((self._system.layout.local, width)), (1 - gamma) / gamma
        for step in reversed(range(self._instants.steps[-1])):
            last = (step + 1) * len(self._scheme.stages)
            state = self._adjoint_stage(histories, step, loaded(state, last), 1.0)
            if later:
                of_first = loaded(beta * state, last - 1)
                state = (1 - beta) * state + self._adjoint_stage(histories, step, of_first, gamma)
        return loaded(state, 0)

    def _adjoint_stage(
        self, histories: Histories, step: int, result: Array, fraction: float
    ) -> Array:
        system, shift = self._system, self._scheme.shift
        solved = self._stage_solver().solve(result.copy())
        state = system.times_mass(solved)
        if histories.has("load"):
            histories.add_adjoint("load", step, fraction, shift * solved)
        if histories.has("held"):
            held = result - state - shift * system.times_stiffness(solved)
            histories.add_adjoint("held", step, fraction, held)
        return state

    def _adjoint_start(self, histories: Histories, state: Array, steady: bool) -> None:
        histories.add_adjoint("initial", 0, 0.0, state)
        if steady:
            solved = self._steady_solver().solve(state.copy())
            histories.add_adjoint("load", 0, 0.0, solved)
            histories.add_adjoint("held", 0, 0.0, state - self._system.times_stiffness(solved))

"""The paper's problem for any config: X holds all its linear unknowns, one block for each."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.reduced.demands import goal_times
from goalbayes.case.steady_state import require_steady_start
from goalbayes.case.stepped_readings import SteppedReadings
from goalbayes.case.unknowns import Unknown
from goalbayes.errors import InputError
from goalbayes.heat.stepping.excitations import Excitation, Role
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.inference.statistics.processes import process_root, step_weights
from goalbayes.linalg.operators.blocks import (
    BlockLayout,
    block_diagonal,
    kronecker,
    repeated,
    summed,
)
from goalbayes.linalg.operators.operator import Operator, diagonal, functionals
from goalbayes.linalg.operators.shells import as_shell
from goalbayes.linalg.parallel.layout import BLOCK, Layout

_BLOCKS_ALIVE = 4  # blocks of vectors X that one product needs at once


class JointProblem:
    """G, S and O for one goal. Every method is collective.

    The block of an unknown holds its values less their mean. A process has them at each step from
    t = 0 to the last reading or the goal's last instant, with time running slowest.

    Args:
        case: The case.
        unknowns: Its linear unknowns; at least one.
        target: The goal, or the unknown whose reported entries are the goal.

    Raises:
        InputError: If a steady state is needed and does not exist, or X does not fit in memory.
    """

    def __init__(self, case: Case, unknowns: Sequence[Unknown], target: Goal | Unknown) -> None:
        self._case, self._unknowns, self._target = case, unknowns, target
        require_steady_start(case)
        self._steady_start = case.config.start.mean == "steady"
        self._times = 0 * case.inputs.times if case.config.steady else case.inputs.times
        last = max(self._times[-1], self._goal_times[-1])
        self._steps = max(math.ceil(case.scheme.positions(np.array([last]))[0]), 1)
        self._require_room()
        layouts = [repeated(unknown.root.rows, self._copies(unknown)) for unknown in unknowns]
        self._blocks = BlockLayout(case.domain.comm, layouts)

    def problem(self, noise: Array) -> LinearProblem:
        """The problem on PETSc shell matrices, with this `noise` (times, sensors)."""
        case = self._case
        goal, goal_mean = self._goal()
        errors = [
            self._over_time(unknown, unknown.action, self._times)
            for unknown in self._unknowns
            if unknown.enters == "sensors"
        ]
        readings = SteppedReadings(case)
        forward = summed([self._readings(readings), *errors])
        roots = [self._root(unknown) for unknown in self._unknowns]
        problem = LinearProblem(
            forward=as_shell(forward),
            prior_sqrt=as_shell(block_diagonal(roots, case.domain.comm)),
            noise_std=noise.ravel(),
            goal=as_shell(goal),
        )
        problem.goal_prior_mean = goal_mean
        followed: list[Array] = []
        for _ in self._known_states(self._times, lambda x: followed.append(readings.rows(x))):
            pass
        problem.data_prior_mean = readings.of(followed).ravel()
        return problem

    def _copies(self, unknown: Unknown) -> int:
        return self._steps + 1 if unknown.correlation_time else 1

    def _require_room(self) -> None:
        sizes = [max(u.root.rows.counts) * self._copies(u) for u in self._unknowns]
        if 8 * _BLOCKS_ALIVE * BLOCK * sum(sizes) > self._case.plan.available_bytes:
            raise InputError(
                f"over {self._steps:,} steps it has {max(sizes):,} values on a rank, too many for "
                "the joint problem to fit in memory. Use a shorter record, or goalbayes.run.",
                self._unknowns[int(np.argmax(sizes))].key,
            )

    def _root(self, unknown: Unknown) -> Operator:
        layout = unknown.root.rows
        scaled = diagonal(np.full(layout.local, unknown.std), layout) @ unknown.root
        steps_of_correlation = (unknown.correlation_time or math.inf) / self._case.scheme.step
        persistence = math.exp(-1 / steps_of_correlation)
        return kronecker(process_root(persistence, self._copies(unknown)), scaled)

    @cached_property
    def _goal_times(self) -> Array:
        """A constant is reported once, unless its mean is a series."""
        target = self._target
        if isinstance(target, Goal):
            return goal_times(self._case, target)
        drives = self._case.system.drives
        has_series = target.drive is not None and drives[target.drive].signal.varies
        return self._times if target.correlation_time or has_series else np.zeros(1)

    def _goal(self) -> tuple[Operator, Array]:
        """O, and the goal where X is 0."""
        target, times = self._target, self._goal_times
        if isinstance(target, Goal):
            rows = target.entries.rows
            return self._response(rows, times), self._known_response(rows, times)
        if target.reported is None:
            raise ValueError(f"{target.name} has no entries of its own.")
        mean = np.full(len(times), target.level)
        if target.drive is not None:
            mean = self._case.system.drives[target.drive].signal(times)
        operator = self._over_time(target, target.reported.rows, times)
        return operator, np.repeat(mean, target.reported.count)

    def _over_time(self, unknown: Unknown, rows: Operator, times: Array) -> Operator:
        """From X to some `rows` of the values of `unknown`, at `times`."""
        copies = self._copies(unknown)
        weights = csr_array(np.ones((len(times), 1)))
        if unknown.correlation_time:
            weights = step_weights(self._case.scheme.positions(times), copies)
        at_times = kronecker(functionals(weights, Layout.whole(copies)), rows)
        (index,) = (i for i, each in enumerate(self._unknowns) if each is unknown)
        return at_times @ self._blocks.pick(index)

    def _readings(self, readings: SteppedReadings) -> Operator:
        """From X to the readings, without the sensors' own errors."""
        followed = [self._response(readings.rows, self._times, at_stages=True)]
        for unknown in self._unknowns if self._case.gauge_shares else ():
            if unknown.drive is not None:
                at_once = readings.direct(unknown.drive) @ unknown.action
                followed.append(self._over_time(unknown, at_once, readings.stage_times))
        return readings.readout @ summed(followed)

    def _response(self, rows: Operator, times: Array, at_stages: bool = False) -> Operator:
        """From X to `rows` of the temperature at `times`, or at every stage up to those."""
        acting = [Excitation(self._role(u), u.action, self._copies(u)) for u in self._unknowns]
        sweeps = self._case.sweeps.at(times)
        return sweeps.operator(rows, acting, steady_start=self._steady_start, at_stages=at_stages)

    def _role(self, unknown: Unknown) -> Role:
        if unknown.drive is not None:
            return "held" if self._case.system.drives[unknown.drive].holds else "load"
        return "initial" if unknown.enters == "start" else "none"

    def _known_response(self, rows: Operator, times: Array) -> Array:
        """`rows` of the temperature at `times`, where X is 0."""
        states = self._known_states(times)
        return self._case.reference + np.concatenate([rows(state)[:, 0] for state in states])

    def _known_states(
        self, times: Array, watch: Callable[[Array], object] | None = None
    ) -> Iterator[Array]:
        case = self._case
        start = (
            case.system.steady_state() if self._steady_start else np.zeros((case.layout.local, 1))
        )
        return case.sweeps.at(times).states(start, forced=True, watch=watch)

"""Simulations of a nonlinear model for given values of its unknowns, and their derivatives.

The states are the model's r, and then one for each sensor, which follows its rows with its lag.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, hstack, issparse, vstack

from goalbayes.arrays import Array, Indices
from goalbayes.errors import ConvergenceError
from goalbayes.heat.nonlinear.equation import Changes, Equation, Tables
from goalbayes.heat.nonlinear.stepper import EXACT, Stepper
from goalbayes.heat.physics import Signal
from goalbayes.online.nonlinear.part import Departures, Sensitivities
from goalbayes.online.reduced.model import HeatModel, ReducedUnknown

_BLOCK_ENTRIES = 2**20  # of the arrays for the steps that are taken at once
_LARGEST_LOGARITHM = 100.0  # of a factor, so that a wild step of a search does not overflow
_WARM = 300.0  # K: near absolute zero, radiation has no slope from which to seek a steady state


class Course(NamedTuple):
    """Some steps: the `states` and the `drives` at their start and each stage; the tables."""

    states: Array
    tables: Tables
    drives: Array


class _UnknownTable(NamedTuple):
    """Its values are the law's times exp(levels + effect × departures). `to_pieces` is linear."""

    effect: Array
    levels: Array
    to_pieces: Array


def acting_unknowns(model: HeatModel) -> list[ReducedUnknown]:
    """Those that act on the equation, in the order of `Departures`."""
    acting = [unknown for unknown in model.unknowns if unknown.enters != "sensors"]
    return sorted(acting, key=lambda unknown: bool(unknown.correlation_time))


class HeatSteps:
    """A nonlinear `model`, with its parameters where they stand. Its matrices may be sparse.

    Args:
        model: The model.
        tolerance: Of each stage, in K.

    Attributes:
        constants: q of `Departures`.
        processes: Its k.
    """

    def __init__(self, model: HeatModel, tolerance: float = EXACT) -> None:
        assert model.nonlinear is not None
        self.model, self._part, self._tolerance = model, model.nonlinear, tolerance
        self.equation = equation = _equation_of(model)
        self.stepper = Stepper(equation, model.scheme, tolerance)
        self._stages = np.array(model.scheme.stages)
        unknowns = acting_unknowns(model)
        self.processes = sum(u.width for u in unknowns if u.correlation_time)
        self.constants = sum(u.width for u in unknowns) - self.processes

        def entering(entrance: str, size: int, as_factor: bool) -> tuple[Array, Array]:
            """What the departures add there, and for a factor the mean of its logarithm."""
            effects, levels = [np.zeros((size, 0))], np.zeros(size)
            for unknown in unknowns:
                is_own = unknown.enters == entrance and (unknown.factor_of is not None) == as_factor
                effects.append(unknown.effect if is_own else np.zeros((size, unknown.width)))
                levels += is_own * unknown.level * effects[-1].any(axis=1)
            return np.hstack(effects), levels

        self._added = entering("drive", equation.loads.shape[1], False)[0]
        self._of_factors, self._levels = entering("drive", equation.loads.shape[1], True)
        self._of_start = entering("start", equation.heat_rows, False)[0]
        ends = np.cumsum([len(law.knots) for law in self._part.laws])
        of_tables = (
            np.split(part, ends)[:-1] for part in entering("table", self._part.knots, True)
        )
        self._of_tables = [
            _UnknownTable(effect, levels, law.pieces(np.eye(len(levels)))) if effect.any() else None
            for law, effect, levels in zip(self._part.laws, *of_tables, strict=True)
        ]
        self._known_tables = [law.pieces(law.values[:, None]) for law in self._part.laws]

    def at_prior_mean(self, steps: int) -> Departures:
        """No departures, for so many `steps`."""
        return Departures(np.zeros(self.constants), np.zeros((steps + 1, self.processes)))

    def table_values(self, constants: Array) -> list[Array]:
        """Those of each law, in the user's units."""
        return [
            law.values * np.exp(own.levels + own.effect[:, : len(constants)] @ constants)
            if own
            else law.values
            for law, own in zip(self._part.laws, self._of_tables, strict=True)
        ]

    def start(self, departures: Departures, signals: Sequence[Signal]) -> Course:
        """The course that has only t = 0.

        Raises:
            ConvergenceError: If it is to be a steady state, and none is found.
        """
        model, equation, tables = self.model, self.equation, self._tables(departures.constants)
        drives = self._drives(0, departures.constants, departures.processes[:1], signals)
        state, heat = np.zeros(equation.size), equation.heat_rows
        if model.steady_start:
            origins = [law.origin for law in equation.laws if law.kind == "radiation"]
            state[:heat] = max(_WARM - min(origins, default=_WARM), 0.0) * self._part.uniform
            found = self._steady.advance(state, tables, drives[[0, 0]])
            if len(found) < 2:
                raise self._failure(None, state)
            state = found[1]
        state[:heat] += self._of_start[:, : self.constants] @ departures.constants
        flows = equation.stiffness @ equation.extended(state[None], tables, drives)[0][0]
        state[heat:] -= (flows - equation.loads @ drives[0])[heat:]  # a sensor starts unlagged
        return Course(state[None], tables, drives)

    def advance(
        self, state: Array, step: int, departures: Departures, signals: Sequence[Signal]
    ) -> Course:
        """From `state` at `step` on, for as many steps as `departures` have.

        Raises:
            ConvergenceError: If a stage has no solution.
        """
        drives, tables = (
            self._drives(step, *departures, signals),
            self._tables(departures.constants),
        )
        states = self.stepper.advance(state, tables, drives)
        if len(states) < len(drives):
            steps = step + (len(states) - 1) // len(self._stages)
            raise self._failure(steps * self.model.scheme.step, states[-1])
        return Course(states, tables, drives)

    def simulate(self, departures: Departures, signals: Sequence[Signal]) -> Course:
        """The whole course. It raises what `start` and `advance` do."""
        return self.advance(self.start(departures, signals).states[0], 0, departures, signals)

    def at_steps(self, course: Course) -> Array:
        """Its states without those of the inner stages, (steps + 1, N)."""
        return course.states[:: len(self._stages)]

    def instants(
        self, departures: Departures, signals: Sequence[Signal], positions: Array
    ) -> Iterator[Course]:
        """The instant at each of the ascending `positions`, from a simulation that is not kept."""
        course, first, stride = self.start(departures, signals), 0, len(self._stages)
        length = _BLOCK_ENTRIES // self.equation.size + 1
        for position in positions:
            while position > (last := first + (len(course.states) - 1) // stride):
                some = departures._replace(processes=departures.processes[last : last + length + 1])
                course, first = self.advance(course.states[-1], last, some, signals), last
            rows = stride * (np.array([np.floor(position), np.ceil(position)], dtype=int) - first)
            shares = np.array([[1 - position % 1, position % 1]])
            yield Course(shares @ course.states[rows], course.tables, shares @ course.drives[rows])

    def readings(self, states: Array) -> Array:
        """Those of `states` (t, N), without the sensors' own errors."""
        instruments = self.model.instruments
        assert instruments is not None
        followed = states[:, self.equation.heat_rows :]
        return instruments.levels(self.model.reference) + instruments.gains * followed

    def sensitivities(self, course: Course, departures: Departures) -> Sensitivities:
        """Along the `course` that `simulate` gave for `departures`."""
        size, constants, stride = self.equation.size, self.constants, len(self._stages)
        at_start, steps = self.start_slopes(course, departures), (len(course.states) - 1) // stride
        moving = (2 * self.processes + size) * bool(self.processes)
        found = np.empty((steps + 1, size, constants + moving))
        found[0, :, :constants] = at_start[:, :constants]
        width = self.equation.stiffness.shape[1] * (constants + self.processes + 1) * stride
        for first in range(0, steps, length := _BLOCK_ENTRIES // width + 1):
            rows = slice(first * stride, (first + length) * stride + 1)
            part = Course(course.states[rows], course.tables, course.drives[rows])
            found[first + 1 : first + length + 1] = self.step_slopes(
                part, departures.constants, found[first, :, :constants], bool(moving)
            )
        of_constants = np.ascontiguousarray(found[:, :, :constants])
        return Sensitivities(of_constants, at_start[:, constants:], found[1:, :, constants:])

    def start_slopes(self, course: Course, departures: Departures) -> Array:
        """The derivatives of the first states by the constants and the processes, (N, q + k)."""
        equation, heat = self.equation, self.equation.heat_rows
        first = Course(course.states[:1], course.tables, course.drives[:1])
        slopes = np.zeros((equation.size, self.constants + self.processes))
        if self.model.steady_start:
            settled = first.states[[0, 0]]
            settled[:, :heat] -= self._of_start[:, : self.constants] @ departures.constants
            steady = Course(settled, first.tables, first.drives[[0, 0]])
            slopes = self._steady.carry(steady, self._partials(steady, departures[0]), slopes, 0)[0]
        slopes[:heat] += self._of_start
        flows = equation.linearised(equation.stiffness, equation.extended(*first)[1][0]) @ slopes
        slopes[heat:] -= (flows + self._partials(first, departures.constants)[1][0])[heat:]
        return slopes

    def step_slopes(self, course: Course, constants: Array, first: Array, moving: bool) -> Array:
        """The derivatives of the states at the end of each step of `course`.

        Args:
            course: Some steps.
            constants: Those of its departures.
            first: The derivatives by them at its start, (N, q). They come first in the result.
            moving: Whether the columns of `Sensitivities.of_steps` are to follow.
        """
        (stores, flows), count, size = self._partials(course, constants), self.constants, len(first)
        if moving and self.processes:
            *_, shares = _stages_of((len(flows) - 1) // len(self._stages), self.model.scheme.stages)
            at_end = shares[:, :, None] * flows[..., count:]
            flows[..., count:] -= at_end
            stores = np.concatenate([stores, 0 * at_end], axis=2)
            flows = np.concatenate([flows, at_end], axis=2)
        if moving:
            restarted = np.eye(size, size + 2 * self.processes, 2 * self.processes)
            first = np.concatenate([first, restarted], axis=1)
        return self.stepper.carry(course, (stores, flows), np.ascontiguousarray(first), count)

    def _partials(self, course: Course, constants: Array) -> tuple[Array, Array]:
        tables = zip(self.table_values(constants), self._of_tables, strict=True)
        changes = Changes(
            self._added + course.drives[:, :, None] * self._of_factors,
            [own.to_pieces @ (v[:, None] * own.effect) if own else None for v, own in tables],
        )
        return self.equation.partials(*course, changes)

    def _tables(self, constants: Array) -> Tables:
        parts = zip(self.table_values(constants), self._of_tables, self._known_tables, strict=True)
        return [own.to_pieces @ values[:, None] if own else known for values, own, known in parts]

    def _drives(
        self, step: int, constants: Array, processes: Array, signals: Sequence[Signal]
    ) -> Array:
        """Their course from `step` on. A process is linear within each step."""
        within, before, after, shares = _stages_of(len(processes) - 1, self.model.scheme.stages)
        departures = np.empty((len(within), self.constants + self.processes))
        departures[:, : self.constants] = constants
        departures[:, self.constants :] = (1 - shares) * processes[before] + shares * processes[
            after
        ]
        drives, times = departures @ self._added.T, (step + within) * self.model.scheme.step
        for index, (item, signal) in enumerate(zip(self.model.inputs, signals, strict=True)):
            drives[:, index] += item.scale * (signal(times) - item.zero)
        logarithms = self._levels + departures @ self._of_factors.T
        return drives * np.exp(np.minimum(logarithms, _LARGEST_LOGARITHM))

    @cached_property
    def _steady(self) -> Stepper:
        return Stepper(self.equation, None, self._tolerance)

    def _failure(self, time: float | None, state: Array) -> ConvergenceError:
        """For the step from `time` on; for the steady state if that is None."""
        model, laws = self.model, self.equation.laws
        hottest = model.reference + self.equation.temperatures(state[None]).max(initial=0.0)
        when = "There is no steady state"
        if time is not None:
            when = f"The temperatures cannot be followed beyond {time:g} s, where they reach "
            when += f"{hottest:.4g} {model.temperature_unit}"
        if heaters := [
            law.key.removesuffix(".per_kelvin") for law in laws if law.kind == "feedback"
        ]:
            return ConvergenceError(
                f"Thermal runaway. {when}: by {', '.join(heaters)}, the power grows faster with "
                "the temperature than the heat can leave. If the part does not run away, check "
                "per_kelvin, the power and the cooling, and how far their priors reach."
            )
        remedy = "" if time is None else "Shorten time.step, and "
        return ConvergenceError(
            f"{when}: Newton's method finds no solution. "
            + f"{remedy}check the tables and the inputs.".capitalize()
        )


@lru_cache(4)
def _stages_of(steps: int, stages: tuple[float, ...]) -> tuple[Array, Indices, Indices, Array]:
    """For each row of a course: its position, the steps on both sides, and the later's share."""
    within = np.append(0.0, np.arange(steps)[:, None] + stages)
    after = np.ceil(within).astype(int)
    before = np.maximum(after - 1, 0)
    return within, before, after, (within - before)[:, None]


def _equation_of(model: HeatModel) -> Equation:
    """With a row for each sensor:  d/dt (lag y − B x̃) + y − A x̃ = D u."""
    part, instruments, projection = model.nonlinear, model.instruments, model.projection
    assert part is not None
    assert instruments is not None
    size, count, rows = len(part.uniform), len(model.sensors), model.sensor_rows.copy()
    for stencil in instruments.stencils:
        rows[stencil.sensor] += stencil.change

    def with_sensors(of_heat: Any, of_sensors: Array, own: Array) -> csc_array:
        if not issparse(of_heat):  # which is several times quicker for a small model
            stacked = np.insert(np.vstack([of_heat, of_sensors]), [size] * count, 0.0, axis=1)
            stacked[size:, size : size + count] = np.diag(own)
            return csc_array(stacked)
        matrix = vstack([of_heat, csr_array(of_sensors)], format="csc")
        columns = eye_array(size + count, count, k=-size) @ diags_array(own)
        return csc_array(hstack([matrix[:, :size], columns, matrix[:, size:]], format="csc"))

    gather = csr_array(part.gather, copy=True)
    gather.resize(gather.shape[0], size + count)
    return Equation(
        mass=with_sensors(projection.mass, -instruments.rates, instruments.lags),
        stiffness=with_sensors(projection.stiffness, -rows, np.ones(count)),
        loads=np.vstack([projection.loads, instruments.direct]),
        gather=gather,
        laws=part.laws,
        heat_rows=size,
    )

"""A reduced model as the linear-Gaussian system that the Kalman filter takes.

Each unknown has a block of the filter's constants β: its value, or for a process its value at
t = 0. Each process also has a block of the filter's processes u.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices
from goalbayes.heat.physics import Signal
from goalbayes.heat.reduced.lags import smoothed
from goalbayes.heat.reduced.projection import ModalRows, Modes
from goalbayes.inference.data_space.smoother import quickest_smoother
from goalbayes.inference.kalman import Outputs, Record, Smoother, StateSpace
from goalbayes.inference.kalman.unrolling import unroll
from goalbayes.online.reduced.early_steps import EarlyInstants
from goalbayes.online.reduced.known_response import KnownResponse
from goalbayes.online.reduced.model import HeatModel, Log, ReducedGoal, ReducedUnknown


@dataclass(frozen=True)
class _Terms:
    """Some quantities in terms of the unknowns: processes u + constants β; initial β at t = 0."""

    processes: Array
    constants: Array
    initial: Array


@dataclass(frozen=True)
class LinearModel:
    """The departures of the temperatures from their known response, and that response.

    Attributes:
        model: The reduced model.
    """

    model: HeatModel

    @cached_property
    def attached(self) -> tuple[Modes, ModalRows]:
        """The heat equation diagonalised, with the sensors' own modes; and the sensors' rows."""
        model, projection, instruments = self.model, self.model.projection, self.model.instruments
        if model.nonlinear:
            raise ValueError("A nonlinear model has no modes.")
        if instruments is None:
            modes = projection.modes()
            return modes, modes.rows(model.sensor_rows)
        scales, modes = self._drive_scales, projection.modes()
        modes = replace(modes, gains=modes.gains * scales, lifts=modes.lifts * scales)
        instruments = replace(instruments, direct=instruments.direct * scales)
        for unknown in self._smoothed:
            modes = smoothed(modes, unknown.input or 0, unknown.smoothing_lags)
        return instruments.attached(modes, model.sensor_rows, model.scheme.step)

    @property
    def modes(self) -> Modes:
        """Their drives are the inputs' given values less their zeros, whatever their scales."""
        return self.attached[0]

    @property
    def sensor_rows(self) -> ModalRows:
        """The readings less their `sensor_levels`, without offsets, drift or noise."""
        return self.attached[1]

    @property
    def sensor_levels(self) -> Array:
        """The readings (sensors,) while the modes and the drives are 0."""
        model = self.model
        if model.instruments is None:
            return np.full(len(model.sensors), model.reference)
        return model.instruments.levels(model.reference)

    @property
    def _smoothed(self) -> list[ReducedUnknown]:
        """The inputs that act through drives of their own, after all others."""
        return [unknown for unknown in self.model.unknowns if unknown.smoothing]

    @cached_property
    def _drive_scales(self) -> Array:
        scales = np.ones(self.model.projection.loads.shape[1])
        scales[: len(self.model.inputs)] = [item.scale for item in self.model.inputs]
        return scales

    def constants_of(self, unknown: ReducedUnknown) -> slice:
        """Where `unknown` stands in β."""
        return _block(self.model.unknowns, unknown)

    @cached_property
    def _processes(self) -> list[ReducedUnknown]:
        return [unknown for unknown in self.model.unknowns if unknown.correlation_time]

    def _terms(self, count: int, parts: Sequence[tuple[ReducedUnknown, Array]]) -> _Terms:
        """`count` quantities, to which each unknown of `parts` adds through its matrix."""
        processes = np.zeros((count, sum(unknown.width for unknown in self._processes)))
        constants, initial = np.zeros((2, count, sum(u.width for u in self.model.unknowns)))
        for unknown, matrix in parts:
            scaled = unknown.std * matrix
            initial[:, self.constants_of(unknown)] = scaled
            if unknown.correlation_time:
                processes[:, _block(self._processes, unknown)] = scaled
            else:
                constants[:, self.constants_of(unknown)] = scaled
        return _Terms(processes, constants, initial)

    def _entering(self, entrance: str, count: int) -> _Terms:
        unknowns = self.model.unknowns
        return self._terms(count, [(u, u.effect) for u in unknowns if u.enters == entrance])

    @cached_property
    def _drives(self) -> _Terms:
        """An input's scale acts on its given values, and not on the unknown that is added."""
        scales, count = self._drive_scales[:, None], self.modes.gains.shape[1]
        parts, own_drives = [], iter(np.eye(count)[len(scales) :])
        for unknown in (u for u in self.model.unknowns if u.enters == "drive"):
            effect = np.pad(unknown.effect / scales, ((0, count - len(scales)), (0, 0)))
            parts.append(
                (unknown, np.outer(next(own_drives), effect.sum()) if unknown.smoothing else effect)
            )
        return self._terms(count, parts)

    @cached_property
    def start(self) -> Array:
        """The shapes in the initial field, in terms of β."""
        return self._entering("start", self.modes.content.shape[1]).initial

    @cached_property
    def space(self) -> StateSpace:
        """The dynamics of the departures."""
        scheme, modes, drives = self.model.scheme, self.modes, self._drives
        weights, fractions = scheme.stage_weights(modes.rates), np.array(scheme.stages)
        # A process is linear within a step, so each stage takes a share of both of its ends.
        driven = modes.gains @ drives.processes
        started = modes.started(self.model.steady_start) @ drives.initial
        initial_modes = modes.content @ self.start + started
        correlation_times = [u.correlation_time for u in self._processes for _ in range(u.width)]
        count = initial_modes.shape[1]
        picks = [np.eye(u.width, count, self.constants_of(u).start) for u in self._processes]
        return StateSpace(
            decay=scheme.decay(modes.rates),
            from_start=((1 - fractions) @ weights)[:, None] * driven,
            from_end=(fractions @ weights)[:, None] * driven,
            from_constants=weights.sum(axis=0)[:, None] * (modes.gains @ drives.constants),
            persistence=np.exp(-scheme.step / np.array(correlation_times, dtype=float)),
            initial_modes=initial_modes,
            initial_processes=np.vstack([initial_modes[:0], *picks]),
        )

    def temperatures(self, on_basis: Array) -> Outputs:
        """The departures of the functionals whose values on the basis are `on_basis`."""
        return self._departures(self.modes.rows(on_basis))

    def _departures(self, rows: ModalRows) -> Outputs:
        drives = self._drives
        started = self.modes.started_rows(rows, self.model.steady_start) @ drives.initial
        initial = rows.shapes @ self.start + started
        processes, constants = rows.drives @ drives.processes, rows.drives @ drives.constants
        return Outputs(rows.modes, processes, constants, initial)

    @cached_property
    def sensors(self) -> Outputs:
        """The departures of the readings, with the offsets and the drift but without the noise."""
        true = self._departures(self.sensor_rows)
        errors = self._entering("sensors", len(true))
        return replace(
            true,
            processes=true.processes + errors.processes,
            constants=true.constants + errors.constants,
            initial=true.initial + errors.initial,
        )

    def early(self, goal: ReducedGoal, positions: Array) -> EarlyInstants | None:
        """What the basis lacks for `goal` at the first of these `positions`, if anything."""
        if goal.early is None:
            return None
        early = EarlyInstants(goal.early, positions, self.start, self.model.initial_scale)
        return early if early.count else None

    def values(self, unknown: ReducedUnknown) -> Outputs:
        """The departures of the reported entries of `unknown` from their mean."""
        if unknown.smoothing:  # it is what its lags carry of its input's drive
            drive = unknown.effect.T * self._drive_scales
            rows = self.modes.rows(np.zeros((1, self.model.sensor_rows.shape[1])), drive)
            return self._departures(rows)
        count = len(unknown.values)
        terms = self._terms(count, [(unknown, unknown.values)])
        no_modes = np.zeros((count, len(self.modes.rates)))
        return Outputs(no_modes, terms.processes, terms.constants, terms.initial)

    def instants(self, times: Array) -> Array:
        """The instants that a record's `times` stand for: in a steady problem, all are t = 0."""
        return np.zeros(len(times)) if self.model.steady else times

    def positions(self, times: Array) -> Array:
        """`times` in steps, as the filter takes them."""
        return self.model.scheme.positions(self.instants(times))

    def known_response(self, signals: Sequence[Signal]) -> KnownResponse:
        """The response to the model's inputs, if they have the values `signals`."""
        model = self.model
        drives = [signal - item.zero for signal, item in zip(signals, model.inputs, strict=True)]
        no_shapes = np.zeros(self.modes.content.shape[1])
        return KnownResponse(self.modes, model.scheme, drives, model.steady_start, no_shapes)

    def prior_mean(self, on_basis: Array, times: Array, signals: Sequence[Signal]) -> Array:
        """The temperatures (times, g) of the functionals `on_basis`, with every unknown at 0."""
        response = self.known_response(signals).at(self.modes.rows(on_basis), self.instants(times))
        return self.model.reference + response

    def expected(self, times: Array, signals: Sequence[Signal]) -> Array:
        """The readings (times, sensors), with every unknown at 0."""
        response = self.known_response(signals).at(self.sensor_rows, self.instants(times))
        return self.sensor_levels + response

    def record(self, log: Log, expected: Array) -> Record:
        """`log` for the filter, given the readings `expected` of the prior mean."""
        departures = np.where(self.model.in_use(log.times), log.readings - expected, np.nan)
        return Record(self.sensors, self.model.noise, self.positions(log.times), departures)

    def smoother(self, record: Record) -> Smoother:
        """All that can be said of `record`."""
        return quickest_smoother(self.space, record)

    def unrolled(self, outputs: Outputs, weights: csr_array, edges: Indices) -> Array:
        """Sums of `outputs` over time, as rows over the white noise. See `unroll`."""
        return unroll(self.space, outputs, weights, edges)


def _block(unknowns: Sequence[ReducedUnknown], wanted: ReducedUnknown) -> slice:
    """The place of `wanted` when `unknowns` stand one after another."""
    start = 0
    for unknown in unknowns:
        if unknown is wanted:
            return slice(start, start + unknown.width)
        start += unknown.width
    raise ValueError(f"{wanted.name} is not among the unknowns.")

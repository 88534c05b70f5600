"""The unknowns of a nonlinear model in terms of white noise.

As in `LinearModel`, each has a block of the constants β, and each process one of the fresh numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from goalbayes.arrays import Array
from goalbayes.inference.extended.space import VaryingSpace, WhiteNoise
from goalbayes.inference.kalman import Outputs
from goalbayes.online.nonlinear.dynamics import acting_unknowns
from goalbayes.online.nonlinear.part import Departures, Sensitivities
from goalbayes.online.reduced.model import HeatModel, ReducedUnknown


@dataclass(frozen=True)
class Priors:
    """Those of `model`, over so many `steps`."""

    model: HeatModel
    steps: int

    def outputs(self, count: int, parts: Sequence[tuple[ReducedUnknown, Array]]) -> Outputs:
        """`count` quantities, to which each unknown of `parts` adds through its matrix."""
        added = {id(unknown): unknown.std * matrix for unknown, matrix in parts}
        processes, constants = [np.zeros((count, 0))], [np.zeros((count, 0))]
        for unknown in self.model.unknowns:
            own = added.get(id(unknown), np.zeros((count, unknown.width)))
            processes += [own] if unknown.correlation_time else []
            constants.append(0 * own if unknown.correlation_time else own)
        return Outputs(
            np.zeros((count, self.size)), np.hstack(processes), *[np.hstack(constants)] * 2
        )

    @property
    def size(self) -> int:
        """The number of states, with the sensors'."""
        return self.model.projection.loads.shape[0] + len(self.model.sensors)

    @cached_property
    def errors(self) -> Outputs:
        """The sensors' offsets and drift."""
        own = [(u, u.effect) for u in self.model.unknowns if u.enters == "sensors"]
        return self.outputs(len(self.model.sensors), own)

    @cached_property
    def acting(self) -> tuple[Outputs, Outputs]:
        """The constants and the processes of `Departures`."""
        unknowns = acting_unknowns(self.model)
        ends = np.cumsum([0, *(unknown.width for unknown in unknowns)])
        parts = [
            (unknown, np.eye(ends[-1], unknown.width, -first))
            for unknown, first in zip(unknowns, ends, strict=False)
        ]
        both = self.outputs(ends[-1], parts)
        count = sum(unknown.width for unknown in unknowns if not unknown.correlation_time)
        return both.take(slice(count)), both.take(slice(count, None))

    @cached_property
    def alone(self) -> VaryingSpace:
        """The space of the unknowns themselves, without any states."""
        nothing = np.zeros((0, 0))
        blocks: list[tuple[np.ndarray, ...]] = [(nothing,) * 4]
        for unknown in self.model.unknowns:
            parts = (nothing, nothing, np.zeros((0, 1)), nothing)
            if unknown.correlation_time:
                parts = _process(unknown, self.model.scheme.step)
            blocks.append(
                tuple(np.kron(part, np.eye(unknown.width)).astype(float) for part in parts)
            )
        kept, fresh, first, picks = (block_diag(*parts) for parts in zip(*blocks, strict=True))
        no_states = np.zeros((self.steps + 1, 0, 0))
        return VaryingSpace(np.hstack([kept, fresh])[None], first, picks, no_states, first[:0])

    def departures(self, white: WhiteNoise) -> Departures:
        """Those of the first column of `white`."""
        constants, processes = self.acting
        histories = self.alone.values(processes, np.arange(self.steps + 1.0), white)
        return Departures(constants.constants @ white.constants[:, 0], histories[:, :, 0])

    def space(self, sensitivities: Sensitivities) -> VaryingSpace:
        """That of the tangent which has these `sensitivities`."""
        alone, (constants, processes), size = self.alone, self.acting, self.size
        moves, first, responses = alone.moves, alone.first, sensitivities.of_constants
        if len(processes):
            moves = np.zeros((self.steps, size + len(first), size + moves.shape[2]))
            by_processes, by_states = np.split(sensitivities.of_steps, [2 * len(processes)], axis=2)
            moves[:, :size, :size], moves[:, size:, size:] = by_states, alone.moves
            moves[:, :size, size:] = by_processes @ self.step_ends
            started = sensitivities.at_start @ processes.processes @ alone.initial_processes
            first = np.vstack([started, first])
        return VaryingSpace(moves, first, alone.picks, responses, constants.constants)

    @cached_property
    def step_ends(self) -> Array:
        """The acting processes at the start of a step and at its end, in terms of (u, ε)."""
        move, values = self.alone.moves[0], self.acting[1].processes @ self.alone.picks
        return np.vstack([values @ np.eye(*move.shape), values @ move])


def _process(unknown: ReducedUnknown, step: float) -> tuple[Array, Array, Array, Array]:
    """For one entry: what a step keeps of u, what it adds of ε, u at first, and the value.

    u is the process, and then what each of its smoothing lags makes of the one before.
    """
    lags = unknown.smoothing_lags if unknown.smoothing else ()
    own, rate = np.eye(len(lags) + 2), step / (unknown.correlation_time or np.inf)
    rows = [np.exp(-rate) * own[0] + np.sqrt(-np.expm1(-2 * rate)) * own[-1]]
    for index, lag in enumerate(lags):
        decay, of_slope = np.exp(-step / lag), -np.expm1(-step / lag) * lag / step
        rows.append(
            decay * own[index + 1] + (of_slope - decay) * own[index] + (1 - of_slope) * rows[-1]
        )
    move = np.array(rows)
    return move[:, :-1], move[:, -1:], np.ones((len(rows), 1)), own[[-2], :-1]

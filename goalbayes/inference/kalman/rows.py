"""Outputs at any positions, as linear functions of the state at an earlier step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from goalbayes.inference.kalman.dynamics import Dynamics
from goalbayes.inference.kalman.model import Outputs


@dataclass(frozen=True, eq=False)
class OutputRows:
    """Outputs at some positions, as linear functions of what is known at an earlier step.

    Attributes:
        state: (p, n), on the state at that step.
        disturbances: (p, l), on the fresh disturbances after it, in the order of time.
        constants: (p, c), on the last c constants: the lasting ones, or all at step 0.
    """

    state: np.ndarray
    disturbances: np.ndarray
    constants: np.ndarray

    @staticmethod
    def stack(parts: Sequence["OutputRows"]) -> "OutputRows":
        """Return the rows of one or more parts of a block, one after the other."""
        return OutputRows(
            np.vstack([part.state for part in parts]),
            np.vstack([part.disturbances for part in parts]),
            np.vstack([part.constants for part in parts]),
        )

    def take(self, rows: np.ndarray) -> "OutputRows":
        """Return the rows that an index or mask selects."""
        return OutputRows(self.state[rows], self.disturbances[rows], self.constants[rows])


class OutputTable:
    """The response of some outputs at each step up to `reach`, by default the dynamics'."""

    def __init__(self, dynamics: Dynamics, outputs: Outputs, reach: int | None = None):
        self._dynamics = dynamics
        self._modes = outputs.modes
        self._initial = outputs.initial[:, dynamics.order]
        processes, steps = dynamics.processes, (reach or dynamics.reach) + 1

        present = np.hstack([outputs.modes, outputs.processes])
        self._couplings = present @ dynamics.couplings[:steps, : present.shape[1]]
        self._constants = outputs.modes @ (dynamics.gathered[:steps, :, None] * dynamics.forcing)
        self._constants += outputs.constants[:, dynamics.order[dynamics.passing :]]

        # A disturbance acts through its age alone. With the impulse response written oldest first
        # and followed by zeros, the row for any step is a window on it.
        impulses = np.zeros((len(outputs), 2 * steps, processes))
        impulses[:, :steps] = self._couplings[::-1, :, processes:].transpose(1, 0, 2)
        flat = impulses.reshape(len(outputs), 2 * steps * processes)
        self._windows = sliding_window_view(flat, steps * processes, axis=1).transpose(1, 0, 2)

    def rows(self, offsets: np.ndarray, disturbances: int, at_start: bool) -> OutputRows:
        """Return the rows of the outputs, with the offset running slowest.

        Args:
            offsets: (t,), the positions less the step of the state.
            disturbances: The number of steps whose fresh disturbances get columns.
            at_start: Whether the state is that of step 0.
        """
        steps = offsets.astype(int)
        share = (offsets - steps)[:, None, None]
        parts = self._at_steps(steps, disturbances, at_start)
        if share.any():
            following = self._at_steps(np.ceil(offsets).astype(int), disturbances, at_start)
            for part, later in zip(parts, following, strict=True):
                later -= part
                later *= share
                part += later
        count = len(offsets) * len(self._modes)
        return OutputRows(*(part.reshape(count, part.shape[2]) for part in parts))

    def _at_steps(self, steps: np.ndarray, disturbances: int, at_start: bool) -> list[np.ndarray]:
        dynamics = self._dynamics
        on_modes = self._modes * dynamics.decays[steps, None]
        state = np.concatenate([on_modes, self._couplings[steps]], axis=2)
        windows = (len(self._couplings) - steps) * dynamics.processes
        fresh = self._windows[windows, :, : disturbances * dynamics.processes]
        constants = self._constants[steps]
        if at_start:
            constants = np.pad(constants, [(0, 0), (0, 0), (dynamics.passing, 0)])
            constants[steps == 0] = self._initial
            state[steps == 0] = 0.0
        return [state, fresh, constants]

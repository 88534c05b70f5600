"""What the known inputs and a known initial field make of the temperature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.physics import Signal
from goalbayes.heat.reduced.projection import ModalRows, Modes
from goalbayes.heat.stepping.modes import ModeStepper
from goalbayes.heat.stepping.timing import Instants, Scheme


@dataclass(frozen=True)
class KnownResponse:
    """A simulation of the modes by the time scheme.

    Attributes:
        modes: The reduced heat equation.
        scheme: The time scheme.
        signals: The values of its first drives, less those that have no effect. The rest are 0.
        steady_start: Whether it starts from the steady state of the drives at t = 0.
        start: How much of each shape is added to the initial field, (s,).
    """

    modes: Modes
    scheme: Scheme
    signals: Sequence[Signal]
    steady_start: bool
    start: Array

    def drives(self, times: Array) -> Array:
        """The signals' values, (times, signals)."""
        return np.reshape([signal(times) for signal in self.signals], (-1, len(times))).T

    def initial(self, rows: ModalRows) -> tuple[Array, Array]:
        """The modes (r,) and the values of `rows` (g,) at t = 0."""
        modes, steady = self.modes, self.steady_start
        drives = np.zeros(modes.gains.shape[1])
        drives[: len(self.signals)] = self.drives(np.zeros(1))[0]
        state = modes.content @ self.start + modes.started(steady) @ drives
        return state, rows.shapes @ self.start + modes.started_rows(rows, steady) @ drives

    def at(self, rows: ModalRows, times: Array) -> Array:
        """The values of `rows` at `times`, which must not decrease; (times, g)."""
        scheme, known = self.scheme, slice(len(self.signals))
        instants = Instants(scheme, times)
        stepper = ModeStepper(scheme, self.modes.rates, self.modes.gains[:, known])
        state, at_start = self.initial(rows)
        history = stepper.history(state, 0, instants.steps, self.signals)
        values = np.vstack([states @ rows.modes.T for states in history])
        if rows.drives.any():
            at_steps = self.drives(instants.steps.astype(float) * scheme.step)
            values += at_steps @ rows.drives[:, known].T
        values[instants.steps == 0] = at_start
        return instants.between(values)

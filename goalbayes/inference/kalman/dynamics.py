"""The state x[n] = (z[n], u[n], ε[n+1]), and how it and its outputs move over many steps.

The state looks one disturbance ahead, so that it decides the outputs up to the next step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from goalbayes.inference.kalman.algebra import covariance_root, flush
from goalbayes.inference.kalman.model import Outputs, StateSpace

# The memory for each cache of matrices as large as the state's covariance.
_CACHE_BYTES = 2**25


@dataclass(frozen=True, eq=False)
class Transition:
    """The map T of the state over some steps: diagonal on the modes, plus 2k full columns.

    Attributes:
        decay: (r,), the diagonal.
        coupling: (n, 2k), the columns of u and ε.
        gathered: (r,), what each mode gathers from a constant unit forcing.
    """

    decay: np.ndarray
    coupling: np.ndarray
    gathered: np.ndarray

    def apply(self, states: np.ndarray) -> np.ndarray:
        """Return T states, for (n, c) states."""
        modes = len(self.decay)
        moved = self.coupling @ states[modes:]
        moved[:modes] += self.decay[:, None] * states[:modes]
        return moved

    def apply_transposed(self, states: np.ndarray) -> np.ndarray:
        """Return Tᵀ states, for (n, c) states."""
        modes = len(self.decay)
        return np.concatenate([self.decay[:, None] * states[:modes], self.coupling.T @ states])

    def spread(self, covariance: np.ndarray) -> np.ndarray:
        """Return T covariance Tᵀ."""
        return self.apply(self.apply(covariance).T)

    def after(self, first: "Transition") -> "Transition":
        """Return the transition over the steps of `first` and then these."""
        return Transition(
            flush(self.decay * first.decay),
            flush(self.apply(first.coupling)),
            self.decay * first.gathered + self.gathered,
        )


class Dynamics:
    """Tables of a system's response over a few steps, and cached transitions over any number.

    The constants are reordered: first the lasting ones, which force a mode or enter an output,
    then the passing ones, which act only through the initial state.

    Args:
        space: The system.
        outputs: All that will be observed or asked for.
        reach: The most steps for which tables are needed.

    Attributes:
        modes: r.
        processes: k.
        size: n = r + 2k.
        order: (q,), the index in `space` of each reordered constant.
        lasting: The number of lasting constants.
        initial: (n, q), the first state as a function of the constants.
        forcing: (r, lasting), the forcing by the constants.
        decays: (reach + 1, r), `Transition.decay` for 0, 1, ... steps.
        couplings: (reach + 1, n, 2k), likewise.
        gathered: (reach + 1, r), likewise.
    """

    def __init__(self, space: StateSpace, outputs: Sequence[Outputs], reach: int):
        self.modes, self.processes = len(space.decay), len(space.persistence)
        self.size = self.modes + 2 * self.processes
        self.reach = reach

        lasts = space.from_constants.any(axis=0)
        for each in outputs:
            lasts = lasts | each.constants.any(axis=0)
        self.order = np.argsort(~lasts, kind="stable")
        self.lasting = int(lasts.sum())
        self.forcing = space.from_constants[:, lasts]
        ahead = np.zeros_like(space.initial_processes, dtype=float)
        self.initial = np.vstack([space.initial_modes, space.initial_processes, ahead])
        self.initial = self.initial[:, self.order]

        self._tabulate(_one_step(space))
        cached = lru_cache(int(np.clip(_CACHE_BYTES // (8 * self.size**2 + 1), 16, 1024)))
        self.transition = cached(self._transition)
        self.noise_covariance = cached(self._noise_covariance)
        self.noise_root = cached(self._noise_root)

    def initial_covariance(self) -> np.ndarray:
        """Return the covariance (n, n) of the first state given the constants: that of ε[1]."""
        return np.diag((np.arange(self.size) >= self.modes + self.processes).astype(float))

    def disturbance_effects(self, steps: int, count: int) -> np.ndarray:
        """Return the effect (n, count k) of the next `count` fresh disturbances after `steps`."""
        latest_first = self.couplings[:count, :, self.processes :]
        effects = latest_first[::-1].transpose(1, 0, 2).reshape(self.size, count * self.processes)
        return self.transition(steps - count).apply(effects) if steps > count else effects

    def _tabulate(self, step: Transition) -> None:
        """Fill the tables, doubling their length in each round."""
        modes = self.modes
        decays, gathered = np.ones((1, modes)), np.zeros((1, modes))
        couplings = np.eye(self.size, 2 * self.processes, -modes)[None]
        while len(decays) <= self.reach:
            missing = slice(self.reach + 1 - len(decays))
            later = step.coupling @ couplings[missing, modes:]
            later[:, :modes] += step.decay[:, None] * couplings[missing, :modes]
            couplings = np.concatenate([couplings, flush(later)])
            gathered = np.concatenate([gathered, step.decay * gathered[missing] + step.gathered])
            decays = np.concatenate([decays, flush(step.decay * decays[missing])])
            step = step.after(step)
        self.decays, self.couplings, self.gathered = decays, couplings, gathered

    def _transition(self, steps: int) -> Transition:
        """Return the transition over any number of steps."""
        if steps <= self.reach:
            return Transition(self.decays[steps], self.couplings[steps], self.gathered[steps])
        first = _power_of_two_below(steps)
        return self.transition(steps - first).after(self.transition(first))

    def _noise_covariance(self, steps: int) -> np.ndarray:
        """Return the covariance (n, n) that fresh disturbances give the state in so many steps."""
        if steps <= self.reach:
            effects = self.disturbance_effects(steps, steps)
            return effects @ effects.T
        first = _power_of_two_below(steps)
        earlier = self.transition(steps - first).spread(self.noise_covariance(first))
        return flush(earlier + self.noise_covariance(steps - first))

    def _noise_root(self, steps: int) -> np.ndarray:
        """Return a root (n, any) of `noise_covariance`."""
        if steps <= self.reach and steps * self.processes <= self.size:
            return self.disturbance_effects(steps, steps)
        return covariance_root(self.noise_covariance(steps))


def _one_step(space: StateSpace) -> Transition:
    persistence = space.persistence
    renewal = np.sqrt((1 - persistence) * (1 + persistence))
    next_processes = np.hstack([np.diag(persistence), np.diag(renewal)])
    next_modes = space.from_end @ next_processes
    next_modes[:, : len(persistence)] += space.from_start
    coupling = np.vstack([next_modes, next_processes, np.zeros_like(next_processes)])
    return Transition(np.asarray(space.decay, dtype=float), coupling, np.ones(len(space.decay)))


def _power_of_two_below(steps: int) -> int:
    return 1 << ((steps - 1).bit_length() - 1)


@dataclass(frozen=True, eq=False)
class Rows:
    """Outputs at some positions, as linear functions of what is known at an earlier step.

    Attributes:
        state: (p, n), on the state at that step.
        disturbances: (p, l), on the fresh disturbances after it, in the order of time.
        constants: (p, c), on the leading constants: the lasting ones, or all at step 0.
    """

    state: np.ndarray
    disturbances: np.ndarray
    constants: np.ndarray

    def take(self, rows: np.ndarray) -> "Rows":
        """Return the rows that an index or mask selects."""
        return Rows(self.state[rows], self.disturbances[rows], self.constants[rows])


class OutputTable:
    """The response of some outputs at each step within the reach of the dynamics."""

    def __init__(self, dynamics: Dynamics, outputs: Outputs):
        self._dynamics = dynamics
        self._modes = outputs.modes
        self._initial = outputs.initial[:, dynamics.order]
        processes, steps = dynamics.processes, dynamics.reach + 1

        present = np.hstack([outputs.modes, outputs.processes])
        self._couplings = present @ dynamics.couplings[:, : present.shape[1]]
        self._constants = outputs.modes @ (dynamics.gathered[:, :, None] * dynamics.forcing)
        self._constants += outputs.constants[:, dynamics.order[: dynamics.lasting]]

        # A disturbance acts through its age alone. With the impulse response written oldest first
        # and followed by zeros, the row for any step is a window on it.
        impulses = np.zeros((len(outputs), 2 * steps, processes))
        impulses[:, :steps] = self._couplings[::-1, :, processes:].transpose(1, 0, 2)
        impulses = impulses.reshape(len(outputs), 2 * steps * processes)
        self._windows = sliding_window_view(impulses, steps * processes, axis=1).transpose(1, 0, 2)

    def rows(self, offsets: np.ndarray, disturbances: int, at_start: bool) -> Rows:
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
        return Rows(*(part.reshape(count, part.shape[2]) for part in parts))

    def _at_steps(self, steps: np.ndarray, disturbances: int, at_start: bool) -> list[np.ndarray]:
        dynamics = self._dynamics
        on_modes = self._modes * dynamics.decays[steps, None]
        state = np.concatenate([on_modes, self._couplings[steps]], axis=2)
        windows = (dynamics.reach + 1 - steps) * dynamics.processes
        fresh = self._windows[windows, :, : disturbances * dynamics.processes]
        constants = self._constants[steps]
        if at_start:
            passing = len(dynamics.order) - dynamics.lasting
            constants = np.pad(constants, [(0, 0), (0, 0), (0, passing)])
            constants[steps == 0] = self._initial
            state[steps == 0] = 0.0
        return [state, fresh, constants]

"""The state x[n] = (z[n], u[n], ε[n+1]), and how it and its outputs move over many steps.

The state looks one disturbance ahead, so that it decides the outputs up to the next step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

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
        """Return T states, for (..., n, c) states."""
        modes = len(self.decay)
        moved = self.coupling @ states[..., modes:, :]
        moved[..., :modes, :] += self.decay[:, None] * states[..., :modes, :]
        return moved

    def apply_transposed(self, states: np.ndarray) -> np.ndarray:
        """Return Tᵀ states, for (n, c) states."""
        modes = len(self.decay)
        return np.concatenate([self.decay[:, None] * states[:modes], self.coupling.T @ states])

    @cached_property
    def _half_products(self) -> np.ndarray:
        diagonal = np.pad(self.decay, (0, len(self.coupling) - len(self.decay)))
        return np.outer(diagonal, diagonal / 2)

    def spread(self, covariance: np.ndarray, learned: np.ndarray | None = None) -> np.ndarray:
        """Return T covariance Tᵀ − learned learnedᵀ, exactly symmetric; `learned` is (n, any)."""
        # Half of it is formed, in a single product, and then added to its transpose.
        modes = len(self.decay)
        left, right = self.coupling @ (covariance[modes:, modes:] / 2), self.coupling
        left[:modes] += self.decay[:, None] * covariance[:modes, modes:]
        if learned is not None:
            left, right = np.hstack([left, learned * -0.5]), np.hstack([right, learned])
        half = left @ right.T
        half += self._half_products * covariance
        return half + half.T

    def after(self, first: "Transition") -> "Transition":
        """Return the transition over the steps of `first` and then these."""
        return Transition(
            flush(self.decay * first.decay),
            flush(self.apply(first.coupling)),
            self.decay * first.gathered + self.gathered,
        )


class Dynamics:
    """Tables of a system's response over a few steps, and cached transitions over any number.

    The constants are reordered: first the passing ones, which act only through the initial state,
    then the lasting ones, which force a mode or enter an output.

    Args:
        space: The system.
        outputs: All that will be observed or asked for.
        reach: The most steps for which tables are needed.

    Attributes:
        modes: r.
        processes: k.
        size: n = r + 2k.
        disturbed: (n,), which entries of the state the disturbances reach.
        order: (q,), the index in `space` of each reordered constant.
        passing: The number of passing constants.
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
        driven = space.from_start.any(axis=1) | space.from_end.any(axis=1)
        self.disturbed = np.concatenate([driven, np.ones(2 * self.processes, dtype=bool)])

        lasts = space.from_constants.any(axis=0)
        for each in outputs:
            lasts = lasts | each.constants.any(axis=0)
        self.order = np.argsort(lasts, kind="stable")
        self.lasting = int(lasts.sum())
        self.passing = len(lasts) - self.lasting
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
            couplings = np.concatenate([couplings, flush(step.apply(couplings[missing]))])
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

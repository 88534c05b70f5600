"""The state x[n] = (z[n], u[n], ε[n+1]), and how it and its outputs move over any number of steps.

The state looks one disturbance ahead, so that it decides the outputs up to the next step. Its
entries are ordered for speed: room to fill a whole vector, the modes that no process drives from
the fastest to the slowest, the driven modes, and then each u beside its ε.

Constants are lasting if they force a mode or enter an output, and else passing: those act only
through the first state, and through the outputs at step 0. So at step 0 they stand before the rest.
"""

from collections.abc import Sequence

import numpy as np

from goalbayes.inference.kalman.algebra import UNDERFLOW, flush, squares
from goalbayes.inference.kalman.compiled import aligned, aligned_zeros
from goalbayes.inference.kalman.loops import moved, shortened, weigh, whole
from goalbayes.inference.kalman.model import Outputs, StateSpace

_CACHED_MOVES = 256


class Dynamics:
    """The tables of a system, for vectors that are rows.

    Args:
        space: The system.
        sensors: Its sensors, in units of their noise.
        others: All else that will be asked for.
        lasting: (q,), constants that shall count as lasting in any case.

    Attributes:
        size: n.
        inputs: 2k.
        driving: How many of those entries, from the first on, hold all that drive a mode.
        places: (r + 2k,), where the entries of (z, u, ε) stand in the state.
        lasting: The indices of the lasting constants.
        passing: Those of the others.
        forcing: (lasting, n), what the lasting constants add to the state in a step.
        sensitivity: (n,), the most that each entry moves a reading, up to the next step.
        first_means: (lasting, any), the state at step 0 in terms of them.
        first_root: (passing + k, any), the same in terms of the others and of ε[1].
    """

    def __init__(
        self,
        space: StateSpace,
        sensors: Outputs,
        others: Sequence[Outputs],
        lasting: np.ndarray | bool = False,
    ):
        modes, processes = space.from_start.shape
        self.inputs, self.size = 2 * processes, whole(modes + 2 * processes)
        drives = (space.from_start != 0) | (space.from_end != 0)
        driven = drives.any(axis=1)
        self.driving = 2 * int(np.flatnonzero(drives.any(axis=0)).max(initial=-1) + 1)
        first_input = self.size - self.inputs
        self._undriven = slice(0, first_input - int(driven.sum()))
        self._modes = first_input - modes + np.lexsort([np.abs(space.decay), driven]).argsort()
        self._processes = first_input + 2 * np.arange(processes)
        self.places = np.concatenate([self._modes, self._processes, self._processes + 1])

        lasts = space.from_constants.any(axis=0) | lasting
        for outputs in (sensors, *others):
            lasts |= outputs.constants.any(axis=0)
        self.lasting, self.passing = np.flatnonzero(lasts), np.flatnonzero(~lasts)
        self.forcing = self._placed(space.from_constants.T[lasts], 0.0)

        initial = self._placed(space.initial_modes.T, space.initial_processes.T)
        self._initial_size = np.sqrt(squares(initial[~lasts, self._undriven].T))
        self._step = self._one_step(space)
        fresh, own = self._step[2 + self.inputs :], np.eye(len(lasts))[:, ~lasts]
        self.first_means = self._at_start(own[lasts], initial[lasts])
        self.first_root = np.concatenate(
            [self._at_start(own[~lasts], initial[~lasts]), self._at_start(0.0, fresh)]
        )
        now, then = self._rows(sensors)
        self.sensitivity = np.maximum(np.abs(now), np.abs(then - now)).max(axis=0, initial=0.0)
        self._moves = {1: self._step}

    def tables(self, outputs: Outputs) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return `Events.rows` and `Events.direct` from step 1 on, and then those for step 0."""
        (now, then), direct = self._rows(outputs), outputs.constants[:, self.lasting]
        direct_then, initial = direct + now @ self.forcing.T, outputs.initial
        first = self._at_start(initial[:, self.passing], np.zeros(now.shape))
        starts = (now, then, direct), (first, self._at_start(0.0, then), initial[:, self.lasting])
        return [(_interleaved(a, b - a), _interleaved(c, direct_then - c)) for a, b, c in starts]

    def _rows(self, outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs at a step and at the next one, in terms of the state at the first."""
        now = self._placed(outputs.modes, outputs.processes)
        then = now * self._step[0]
        then[:, self.size - self.inputs :] = now @ self._step[2 : 2 + self.inputs].T
        return now, then

    def shortened(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Drop what is negligible from a root on the state's last entries, after step 0.

        Returns:
            The new root, which may lack more of the first entries; the reflectors of
            `loops.shortened`; and for each entry, its weight there.
        """
        root = root[:, max(root.shape[1] - self.size, 0) :]
        std = np.zeros(self.size)
        std[self.size - root.shape[1] :] = np.sqrt(np.einsum("ij,ij->j", root, root))
        # A mode that only decays is judged against the one that has decayed least, so that a
        # system which only decays keeps its relative accuracy.
        size, initial = std.copy(), self._initial_size
        survival = (std[self._undriven] / np.maximum(initial, UNDERFLOW)).max(initial=0.0)
        size[self._undriven] = min(survival, 1.0) * initial
        weights = weigh(size, self.sensitivity)
        alive = std * weights > 1
        alive[self._undriven.stop :] = True
        first = self.size - whole(self.size - int(np.append(alive, True).argmax()))
        root = aligned(root[:, root.shape[1] - (self.size - first) :])
        return *shortened(root, weights[first:]), weights[first:]

    def _placed(self, modes: np.ndarray, processes: np.ndarray | float) -> np.ndarray:
        vectors = np.zeros((len(modes), self.size))
        vectors[:, self._modes], vectors[:, self._processes] = modes, processes
        return vectors

    def _at_start(self, passing: np.ndarray | float, states: np.ndarray) -> np.ndarray:
        vectors = np.zeros((len(states), whole(len(self.passing)) + self.size))
        vectors[:, : len(self.passing)] = passing
        vectors[:, whole(len(self.passing)) :] = states
        return vectors

    def _one_step(self, space: StateSpace) -> np.ndarray:
        persistence = space.persistence
        renewal = np.sqrt((1 - persistence) * (1 + persistence))
        step = np.zeros((2 + 3 * len(persistence), self.size))
        step[0, self._modes], step[1, self._modes] = space.decay, 1.0
        of_values, of_disturbances = step[2 : 2 + self.inputs : 2], step[3 : 2 + self.inputs : 2]
        of_values[:, self._modes] = (space.from_start + persistence * space.from_end).T
        of_disturbances[:, self._modes] = (renewal * space.from_end).T
        own = np.arange(len(persistence))
        of_values[own, self._processes], of_disturbances[own, self._processes] = (
            persistence,
            renewal,
        )
        step[2 + self.inputs + own, self._processes + 1] = 1.0
        return step

    def move(self, steps: int) -> np.ndarray:
        """Return the rows (2 + 2k + any, n) that take the state over some steps, at least one.

        They are the decay of the modes; what those gather from a constant unit forcing; what each
        of the processes' entries turns into; and a root of what the fresh disturbances add.
        """
        if steps in self._moves:
            return self._moves[steps]
        half = 1 << ((steps - 1).bit_length() - 1)
        later, head = self.move(steps - half), 2 + self.inputs
        move = flush(moved(self.move(half), later, self.inputs))
        move[1] += later[1]
        fresh = np.concatenate([move[head:], later[head:]])
        if len(fresh) > self.inputs:
            fresh = shortened(fresh, weigh(np.linalg.norm(fresh, axis=0), self.sensitivity))[0]
        move = np.concatenate([move[:head], fresh])
        # Powers of two are always kept, since all others are made of them.
        if len(self._moves) < _CACHED_MOVES or steps == 2 * half:
            self._moves[steps] = move
        return move


def _interleaved(even: np.ndarray, odd: np.ndarray) -> np.ndarray:
    rows = aligned_zeros(2 * len(even), even.shape[1])
    rows[::2], rows[1::2] = even, odd
    return rows

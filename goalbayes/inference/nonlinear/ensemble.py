"""Several chains that move in step, learn from each other as they warm up, and then keep draws.

Every rank holds the state of all chains, and the random numbers depend only on the seed and the
number of the move. So the draws are the same on any number of ranks, and after any restart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.nonlinear.adaptation import refit
from goalbayes.inference.nonlinear.density import Position, WhitePosterior
from goalbayes.inference.nonlinear.gaussian import InformedGaussian
from goalbayes.inference.nonlinear.hamiltonian import Move, Stepping, move
from goalbayes.linalg.parallel.comm import Comm, collective, gather_all, rank_of, size_of
from goalbayes.streams import ChainStream

# The shares of the warm-up at which its windows end. All but the last end with a new reference.
WINDOW_ENDS = (0.05, 0.12, 0.25, 0.45, 0.8, 1.0)
_FEWEST_MOVES = 50  # in the warm-up; trajectories are cut short to allow them
_MOST_STEPS = 500  # of a trajectory
_LARGEST_ANGLE = math.pi
_REFINEMENTS = (1, 3, 9)  # the steps of an unstable trajectory are multiplied by these in turn
_STABLE_ENERGY = 10.0  # the range of the energy along a trajectory that is still stable
_WARM_UP_ENERGY = 1000.0  # the same for chains that may still be falling from far out
_GAIN_DECAY = 0.6  # of the Robbins–Monro iteration for the angle
_WINDOW_ENTRIES = 1e7  # the most entries of draws that a window remembers
_WINDOW_DRAWS = (100, 2000)  # but no fewer draws than the first, nor more than the second


def shared[T](comm: Comm, count: int, work: Callable[[int], T]) -> list[T]:
    """`work` for each index below `count`, dealt out over the ranks. All get all the results."""
    ranks = size_of(comm)
    with collective(comm):
        own = [work(index) for index in range(rank_of(comm), count, ranks)]
    parts = gather_all(comm, own)
    return [parts[index % ranks][index // ranks] for index in range(count)]


@dataclass
class Ensemble:
    """All that a run of the sampler has to remember.

    Attributes:
        seed: Of all random numbers.
        acceptance: The mean that the warm-up aims at.
        positions: Of each chain.
        reference: The Gaussian about which they move.
        spent: The calls of the model so far, on all ranks.
        warm_up: The values of `spent` at which the warm-up begins and ends.
        angle: The typical angle of a step.
        width: The typical length of a trajectory, in quarter turns.
        moves: Of each chain so far.
        window: The number of the warm-up's window.
        window_moves: Those of `moves` that were made in it.
        remembered: Its latest draws, each with its gradient, (2, m).
        draws: The goal after each move since the warm-up, (chains, p).
        statistics: For each of these, the chains' costs, acceptances, divergences and failures,
            (chains, 4).
        failure: How the model last failed in these moves.
    """

    seed: int
    acceptance: float
    positions: list[Position]
    reference: InformedGaussian
    spent: int
    warm_up: tuple[int, int]
    angle: float = 1.0
    width: float = 1.0
    moves: int = 0
    window: int = 0
    window_moves: int = 0
    remembered: list[Array] = field(default_factory=list)
    draws: list[Array] = field(default_factory=list)
    statistics: list[Array] = field(default_factory=list)
    failure: str = ""

    @property
    def is_warm(self) -> bool:
        """Whether the warm-up is over."""
        return self.window == len(WINDOW_ENDS)

    def advance(self, density: WhitePosterior, comm: Comm, evaluations: int) -> bool:
        """Move each chain once, unless `spent` would then exceed `evaluations`. Collective."""
        generator = np.random.default_rng([self.seed, ChainStream.MOVES, self.moves])
        chains = len(self.positions)
        stepping = self._stepping(generator)
        if self.spent + chains * stepping.most_calls > evaluations:
            return False
        velocities = generator.standard_normal((chains, density.size))
        uniforms = generator.random(chains)

        def move_chain(chain: int) -> tuple[Move, Array, int]:
            start, velocity, calls = self.positions[chain], velocities[chain], density.calls
            made = move(density, self.reference, stepping, start, velocity, uniforms[chain])
            return (
                made,
                density.goal(density.parameters(made.position.white)),
                density.calls - calls,
            )

        moves, goals, calls = zip(*shared(comm, chains, move_chain), strict=True)
        self.positions = [each.position for each in moves]
        self.spent, self.moves = self.spent + sum(calls), self.moves + 1
        if self.is_warm:
            rows = [(m.position.cost, m.acceptance, m.diverged, bool(m.failure)) for m in moves]
            self.draws.append(np.array(goals))
            self.statistics.append(np.array(rows))
            self.failure = next((each.failure for each in moves if each.failure), self.failure)
        else:
            self._learn(moves)
        return True

    def _stepping(self, generator: np.random.Generator) -> Stepping:
        """The trajectory and its steps vary in length, so that no chain resonates."""
        length = math.pi / 2 * self.width * generator.uniform(0.5, 1.5)
        angle = self.angle * generator.uniform(0.5, 1.5)
        affordable = (self.warm_up[1] - self.warm_up[0]) // (len(self.positions) * _FEWEST_MOVES)
        needed = math.ceil(length / angle)
        steps = min(needed, max(affordable, 1), _MOST_STEPS)
        length *= steps / needed
        if not self.is_warm:  # it must feel that its steps are too long
            return Stepping(length, (steps,), _WARM_UP_ENERGY)
        return Stepping(length, tuple(steps * each for each in _REFINEMENTS), _STABLE_ENERGY)

    def _learn(self, moves: tuple[Move, ...]) -> None:
        # Shorter steps would meet the edge of the model's domain just as often.
        acceptances = [each.acceptance for each in moves if not each.failure] or [0.0]
        self.window_moves += 1
        gain = 2 / (self.window_moves + 2 * self.window) ** _GAIN_DECAY  # later ones begin nearer
        change = gain * (np.mean(acceptances) - self.acceptance)
        self.angle = min(self.angle * math.exp(change), _LARGEST_ANGLE)

        self.remembered += [np.array([each.white, each.gradient]) for each in self.positions]
        most = int(np.clip(_WINDOW_ENTRIES / len(self.reference.centre), *_WINDOW_DRAWS))
        del self.remembered[:-most]
        begin, end = self.warm_up
        if self.spent - begin < WINDOW_ENDS[self.window] * (end - begin):
            return
        self.window += 1
        if not self.is_warm:
            # The first quarter may still be on its way from where the last window left it.
            settled = np.array(self.remembered[len(self.remembered) // 4 :])
            self.reference, self.width = refit(self.reference, settled[:, 0], settled[:, 1])
        self.window_moves, self.remembered = 0, []

"""One move of Hamiltonian Monte Carlo about a Gaussian reference.

With w = centre + R u, the cost is ½ |u|² + Φ(u), where Φ is what the reference gets wrong. The flow
of the first term is a rotation of (u, velocity), and is taken exactly; only Φ acts by kicks
(Beskos, Pinski, Sanz-Serna and Stuart, Stoch. Proc. Appl. 121, 2011). The directions that the
readings do not inform then add no error of energy, however many of them a finer mesh brings. For a
linear model Φ is constant, and a quarter turn in one step gives an independent draw.

A step that suits the bulk may be unstable in a narrow part of the posterior, which the chains would
then avoid. So an unstable trajectory is taken again in finer steps. That keeps the balance of the
chain if the way back would have chosen the same steps: if all coarser ones are unstable there too.
"""

import math
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.nonlinear.density import Position, WhitePosterior
from goalbayes.inference.nonlinear.gaussian import InformedGaussian


class Stepping(NamedTuple):
    """How to integrate.

    Attributes:
        length: Of the trajectory, as an angle.
        counts: The numbers of steps to try, in turn.
        tolerance: The range of the energy along a trajectory beyond which it is unstable.
    """

    length: float
    counts: tuple[int, ...]
    tolerance: float

    @property
    def most_calls(self) -> int:
        """Of the model, in one move."""
        return 2 * sum(self.counts) - self.counts[-1]


class Move(NamedTuple):
    """How a move ended.

    Attributes:
        position: The chain's next.
        acceptance: The chance that this was the trajectory's end.
        diverged: Whether even the finest steps were unstable.
        failure: How the model failed on the way, or "".
    """

    position: Position
    acceptance: float
    diverged: bool = False
    failure: str = ""


class _End(NamedTuple):
    position: Position
    velocity: Array
    energy_gain: float


class _ModelFailedError(Exception):
    """A trajectory has left the model's domain."""


def move(
    density: WhitePosterior,
    reference: InformedGaussian,
    stepping: Stepping,
    start: Position,
    velocity: Array,
    uniform: float,
) -> Move:
    """Follow a trajectory, and accept its end or stay, by Metropolis's rule.

    Args:
        density: The posterior.
        reference: The closer it is to the posterior, the larger the steps may be.
        stepping: How to integrate.
        start: Where the chain is.
        velocity: A standard normal draw.
        uniform: A draw from (0, 1), which decides.
    """

    def follow(position: Position, velocity: Array, steps: int) -> _End | None:
        return _follow(density, reference, stepping, position, velocity, steps)

    try:
        for tried, steps in enumerate(stepping.counts):
            if end := follow(start, velocity, steps):
                coarser = stepping.counts[:tried]
                if any(follow(end.position, -end.velocity, each) for each in coarser):
                    return Move(start, 0.0)
                acceptance = math.exp(min(-end.energy_gain, 0.0))
                return Move(end.position if uniform < acceptance else start, acceptance)
    except _ModelFailedError:
        return Move(start, 0.0, failure=density.failure_text)
    return Move(start, 0.0, diverged=True)


def _follow(
    density: WhitePosterior,
    reference: InformedGaussian,
    stepping: Stepping,
    position: Position,
    velocity: Array,
    steps: int,
) -> _End | None:
    """The end of a trajectory, or None as soon as it proves unstable."""
    angle = stepping.length / steps
    cosine, sine = math.cos(angle), math.sin(angle)
    energy = first = lowest = highest = position.cost + velocity @ velocity / 2
    standard = reference.root(position.white - reference.centre, -1)
    kick = angle / 2 * (standard - reference.root(position.gradient))
    for _ in range(steps):
        velocity = velocity + kick
        turned = cosine * standard + sine * velocity
        standard, velocity = turned, cosine * velocity - sine * standard
        found = density.position(reference.centre + reference.root(standard))
        if found is None:
            raise _ModelFailedError
        position = found
        with np.errstate(over="ignore", invalid="ignore"):
            kick = angle / 2 * (standard - reference.root(position.gradient))
            velocity = velocity + kick
            energy = position.cost + velocity @ velocity / 2
        lowest, highest = min(energy, lowest), max(energy, highest)
        if not highest - lowest < stepping.tolerance:
            return None
    return _End(position, velocity, float(energy - first))

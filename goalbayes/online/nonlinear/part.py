"""What a `HeatModel` has besides, if its heat equation is nonlinear."""

from dataclasses import dataclass, field
from typing import NamedTuple

from goalbayes.arrays import Array
from goalbayes.heat.nonlinear.laws import Law


class Departures(NamedTuple):
    """The unknowns that act on the equation, each as `std` times its standard numbers.

    Attributes:
        constants: (q,).
        processes: At each step, (steps + 1, k).
    """

    constants: Array
    processes: Array


class Sensitivities(NamedTuple):
    """The derivatives of the N states along one simulation, by its `Departures`.

    Attributes:
        of_constants: Of the states at each step, (steps + 1, N, q).
        at_start: Of the first states by the first values of the processes, (N, k).
        of_steps: Of the states at the end of each step: by the processes at its start, by those at
            its end, and by the states at its start, (steps, N, 2 k + N). Empty if k is 0.
    """

    of_constants: Array
    at_start: Array
    of_steps: Array


@dataclass(frozen=True, eq=False)
class Anchor:
    """The mode of one record, and the tangent there. It serves for nearby parameters too.

    Attributes:
        record: A digest of that record.
        departures: At the mode.
        sensitivities: There.
        caused: What `departures` do to the states by those, (steps + 1, N).
        iterations: Of Gauss and Newton, in all searches so far.
        shortfall: By how much the log density would rise in one more, by the tangent.
        follows: Whether other parameters need a tangent of their own.
    """

    record: bytes
    departures: Departures
    sensitivities: Sensitivities
    caused: Array
    iterations: int
    shortfall: float
    follows: bool = False


@dataclass(frozen=True, kw_only=True)
class NonlinearHeat:
    """The names of the fields here are part of the format of `model.npz`.

    The model's matrices are then those of `heat.nonlinear.equation`. Their last s columns stand for
    the laws' values at s points, and not for shapes. A fixed temperature is a state. Goals have
    only the first r columns.

    Attributes:
        laws: They take the points in turn.
        gather: The points' temperatures in terms of the states, (s, r).
        uniform: The states of a part that is 1 K above the reference, (r,).
        horizon: The latest instant that a goal states, in seconds.
        span: For a reduced mesh, the least and the greatest temperature that it was built from,
            less the reference. Empty if the model has every node.
        anchor: That of the latest record.
    """

    laws: tuple[Law, ...]
    gather: Array
    uniform: Array
    horizon: float
    span: tuple[float, ...] = ()
    anchor: Anchor | None = field(default=None, metadata={"stored": False})

    @property
    def knots(self) -> int:
        """Those of all tables together."""
        return sum(len(law.knots) for law in self.laws)

    @property
    def has_jumps(self) -> bool:
        """Whether a table has any, as latent heat does. Each node then crosses them with a kink."""
        return any((law.knots[1:] == law.knots[:-1]).any() for law in self.laws)

    def fits(self, states: int, points: int, drives: int) -> bool:
        """Whether it has these sizes."""
        return (
            self.gather.shape == (points, states)
            and self.uniform.shape == (states,)
            and sum(law.points for law in self.laws) == points
            and all(law.fits(drives) for law in self.laws)
            and len(self.span) in (0, 2)
        )

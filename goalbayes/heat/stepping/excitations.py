"""Unknown values that act on the temperature linearly: through its start, a load or a held node."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from goalbayes.arrays import Array
from goalbayes.linalg.operators.blocks import repeated
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.layout import Layout

type Role = Literal["initial", "load", "held", "none"]


@dataclass(frozen=True)
class Excitation:
    """Some values that act on the temperature.

    Attributes:
        role: Whether they add to the `initial` field, to the `load`, or to the fixed temperatures
            that are `held`. Values that the temperature does not depend on have `none`.
        action: From the values at one time to that vector on the nodes.
        copies: 1 if they are constant. Otherwise they are given at so many steps from t = 0, and
            are linear between them.
    """

    role: Role
    action: Operator
    copies: int = 1

    @property
    def layout(self) -> Layout:
        """That of all its values, with time running slowest."""
        return repeated(self.action.columns, self.copies)

    def action_at(self, step: int, fraction: float) -> Operator:
        """`action` at this `fraction` of a `step`. A subclass may let it vary."""
        return self.action

    def shares(self, step: int, fraction: float) -> list[tuple[int, float]]:
        """The copies, and their weights, that give the values at this `fraction` of a `step`."""
        if self.copies == 1:
            return [(0, 1.0)]
        return [(step, 1 - fraction), (step + 1, fraction)]


class Histories:
    """A block of values for each of some excitations, and the vectors that they give on the nodes.

    Args:
        excitations: What acts.
        blocks: One for each, on its `layout`. `add_adjoint` changes them in place.
    """

    def __init__(self, excitations: Sequence[Excitation], blocks: Sequence[Array]) -> None:
        self._pairs = [
            (each, block.reshape(each.copies, each.action.columns.local, block.shape[1]))
            for each, block in zip(excitations, blocks, strict=True)
        ]

    def has(self, role: Role) -> bool:
        """Whether anything acts in this `role`."""
        return any(excitation.role == role for excitation, _ in self._pairs)

    def vector(self, role: Role, step: int, fraction: float) -> Array | None:
        """What acts in this `role` at a `fraction` of a `step`, or None if nothing does."""
        vectors = []
        for excitation, history in self._pairs:
            if excitation.role == role:
                shares = excitation.shares(step, fraction)
                values = np.sum([share * history[copy] for copy, share in shares], axis=0)
                vectors.append(excitation.action_at(step, fraction)(values))
        return np.sum(vectors, axis=0) if vectors else None

    def add_adjoint(self, role: Role, step: int, fraction: float, vector: Array) -> None:
        """Add the transpose of `vector`'s map, applied to this `vector`, to the values."""
        for excitation, history in self._pairs:
            if excitation.role == role:
                image = excitation.action_at(step, fraction).T(vector)
                for copy, share in excitation.shares(step, fraction):
                    history[copy] += share * image

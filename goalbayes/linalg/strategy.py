"""How the ranks share the sparse solves, chosen from an estimate of the memory."""

import math
from dataclasses import dataclass
from typing import Literal

type Backend = Literal["cholesky", "mumps", "gamg"]
type Preference = Literal["auto", "direct", "mumps", "iterative"]

# Beyond this the dense system between the ranks costs our own Cholesky more than it saves.
_LARGEST_CHOLESKY_GROUP = 4
# Up to this a mesh is split for speed; further ranks do better by sharing out the vectors.
_FASTEST_GROUP = 2
_LIVE_SOLVERS = 3


@dataclass(frozen=True)
class Strategy:
    """`group_size` ranks share one solver; the groups share out the vectors of each block."""

    backend: Backend
    group_size: int

    def bytes_per_rank(self, nodes: int, dimension: int) -> float:
        """Of the solvers that are alive at once. The constants are fits to compact meshes."""
        if self.backend == "gamg":
            entries = 30.0 * dimension * nodes
        else:
            fill = {1: 16.0, 2: 3.3 * math.log2(nodes + 1), 3: 10.0 * nodes ** (1 / 3)}[dimension]
            entries = fill * nodes * (1.5 if self.backend == "mumps" else 1.0)
        return _LIVE_SOLVERS * 8 * entries / self.group_size


def choose_strategy(
    nodes: int,
    dimension: int,
    ranks: int,
    spare_bytes: float,
    preference: Preference = "auto",
    group_size: int | None = None,
) -> Strategy:
    """The fastest strategy whose solvers fit in `spare_bytes` per rank, else the smallest."""
    sizes = [group_size] if group_size else [s for s in range(1, ranks + 1) if ranks % s == 0]
    sizes = sizes[max(0, sum(size <= _FASTEST_GROUP for size in sizes) - 1) :]
    candidates = []
    if preference != "iterative":
        largest = 0 if preference == "mumps" else _LARGEST_CHOLESKY_GROUP
        candidates += [Strategy("cholesky" if s <= largest else "mumps", s) for s in sizes]
    if preference in ("auto", "iterative"):
        candidates += [Strategy("gamg", size) for size in sizes]
    needs = [candidate.bytes_per_rank(nodes, dimension) for candidate in candidates]
    enough = max(spare_bytes, min(needs))
    return next(c for c, need in zip(candidates, needs, strict=True) if need <= enough)

"""How the ranks share the sparse solves, chosen from an estimate of the memory."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

type Backend = Literal["cholesky", "mumps", "gamg"]
type Preference = Literal["auto", "direct", "mumps", "iterative"]

# Beyond this the dense system between the ranks costs our own Cholesky more than it saves.
_LARGEST_CHOLESKY_GROUP = 4
# Up to this a mesh is split for speed; further ranks do better by sharing out the vectors.
_FASTEST_GROUP = 2
_LIVE_SOLVERS = 3  # two factors, and as much again for the fronts or the derivative of one
_COUNTED_LIVE_SOLVERS = 2.5  # the same without a margin, where a factor's entries are counted
_LEAST_FILL = 0.2  # of a compact mesh's: so far may a slender part's factor be smaller


@dataclass(frozen=True)
class Strategy:
    """`group_size` ranks share one solver; the groups share out the vectors of each block.

    Attributes:
        backend: The kind of solver.
        group_size: Its ranks.
        factor_room: If multigrid stands in for want of memory: the entries that a factor may have
            on each rank. That of a slender part has fewer than the estimate, and may fit after all.
    """

    backend: Backend
    group_size: int
    factor_room: float = field(default=0.0, compare=False)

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
    """The fastest strategy whose solvers fit in memory, or else the smallest.

    Args:
        nodes: Of the whole mesh.
        dimension: Of the mesh.
        ranks: How many there are.
        spare_bytes: What each of them can give to the solvers.
        preference: The kind of solver that the user asks for.
        group_size: The size of the groups, if the user sets it.
    """
    if group_size:
        sizes = [group_size]
    else:
        divisors = [size for size in range(1, ranks + 1) if ranks % size == 0]
        fastest = max(size for size in divisors if size <= _FASTEST_GROUP)
        sizes = [size for size in divisors if size >= fastest]
    candidates = []  # the fastest first
    if preference != "iterative":
        for size in sizes:
            is_own = preference != "mumps" and size <= _LARGEST_CHOLESKY_GROUP
            candidates.append(Strategy("cholesky" if is_own else "mumps", size))
    if preference in ("auto", "iterative"):
        candidates += [Strategy("gamg", size) for size in sizes]

    def need(strategy: Strategy) -> float:
        return strategy.bytes_per_rank(nodes, dimension)

    fitting = [strategy for strategy in candidates if need(strategy) <= spare_bytes]
    chosen = fitting[0] if fitting else min(candidates, key=need)
    direct = Strategy("cholesky", chosen.group_size)
    may_fit = direct in candidates and _LEAST_FILL * need(direct) < spare_bytes
    if chosen.backend == "gamg" and may_fit:
        return replace(chosen, factor_room=spare_bytes / (8 * _COUNTED_LIVE_SOLVERS))
    return chosen

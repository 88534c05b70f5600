"""The memory that a case will need, the strategy that fits it, and the refusal if none does."""

import math
from dataclasses import dataclass

from goalbayes import stack
from goalbayes.config import Solver
from goalbayes.errors import InputError
from goalbayes.linalg.comm import Comm
from goalbayes.linalg.layout import BLOCK
from goalbayes.linalg.strategy import Strategy, choose_strategy

_PROCESS_BYTES = 250e6
_MESH_BYTES = {1: 400, 2: 900, 3: 3000}  # per node, with the assembled matrices
_WORK_BLOCKS = 5
_GOAL_ENTRY_BYTES = 4500  # its gain, update and stored draws


@dataclass(frozen=True)
class Plan:
    strategy: Strategy
    needed_bytes: float  # per rank
    available_bytes: float

    @property
    def spare_bytes(self) -> float:
        return self.available_bytes - self.needed_bytes


def plan(
    solver: Solver,
    comm: Comm,
    nodes: int,
    dimension: int,
    *,
    sensors: int = 0,
    times: int = 0,
    goal_entries: int = 0,
) -> Plan:
    """Sizes that are not known yet may be left out; the estimate is then a lower bound."""
    ranks = comm.size
    group_size = None if solver.group_size == "auto" else int(solver.group_size)
    if group_size and ranks % group_size:
        raise InputError(
            f"{group_size} does not divide the number of ranks, which is {ranks}.",
            ("solver", "group_size"),
        )
    functions = min(times, 2.7 * math.log(times + 1) + 1)  # of time, for each sensor
    columns = sensors * functions
    blocks = 8 * (columns + _WORK_BLOCKS * min(BLOCK, max(sensors, 4)))
    spread = nodes * (_MESH_BYTES[dimension] + blocks)
    whole = 8 * (8 * columns**2 + times * (8 * sensors + 400)) + goal_entries * _GOAL_ENTRY_BYTES
    if solver.method == "matrix-free":
        spread, whole = spread + 16 * nodes * columns, whole + 32 * times * sensors * columns
    others = _PROCESS_BYTES + spread / ranks + whole

    available = solver.memory_gb * 1e9 if solver.memory_gb else stack.memory_per_rank(comm)
    strategy = choose_strategy(
        nodes, dimension, ranks, available - others, solver.linear_solver, group_size
    )
    needed = others + strategy.bytes_per_rank(nodes, dimension)
    if needed > available:
        advice = (
            "fewer sensors or readings"
            if whole > spread / ranks
            else "a coarser mesh or more nodes"
        )
        raise InputError(
            f"{nodes:,} nodes"
            + (f", {sensors:,} sensors and {times:,} times" if sensors else "")
            + f" need about {needed / 1e9:,.1f} GB of memory on each of {ranks} rank(s), but "
            f"{available / 1e9:,.1f} GB are available. Use {advice}, or set solver.memory_gb if "
            "there is more memory than that.",
            ("sensors",) if whole > spread / ranks else ("mesh",),
        )
    return Plan(strategy, needed, available)

"""The memory that a case will need, the strategy that fits it, and the refusal if none does."""

import math
from dataclasses import dataclass

from goalbayes import stack
from goalbayes.config import Solver
from goalbayes.errors import InputError
from goalbayes.linalg.parallel.comm import Comm
from goalbayes.linalg.parallel.layout import BLOCK
from goalbayes.linalg.solvers.strategy import Strategy, choose_strategy

_PROCESS_BYTES = 250e6
_MESH_BYTES = {1: 400, 2: 900, 3: 3000}  # per node, with the assembled matrices
_GOAL_ENTRY_BYTES = 4500  # its rows of the model's matrices, where those are whole on every rank
_DRAW_BYTES = 2000  # of each entry of a large region
_GOAL_MATRICES = 6  # of a region's entries × its directions, alive at once
_RESULT_ENTRY_BYTES = 300  # its position and results, and the copies that bring them to every rank
_DOUBLE = 8  # bytes
_FUNCTIONS_PER_LOG = 2.7  # functions of time for each sensor, over the logarithm of the readings
_WORK_BLOCKS = 5
_SQUARE_MATRICES = 8  # of q × q
_RECORDS = 8  # arrays of the shape of the readings
_SERIES_TERMS = 400  # coefficients for each time


@dataclass(frozen=True)
class Plan:
    """How the ranks share the solves, and the bytes that each of them needs and has."""

    strategy: Strategy
    needed_bytes: float
    available_bytes: float

    @property
    def spare_bytes(self) -> float:
        """What is left for anything that the plan does not know of."""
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
    split_entries: int = 0,
) -> Plan:
    """Choose the fastest strategy that fits in memory. Collective.

    Sizes that are not known yet may be left out; the estimate is then a lower bound.

    Args:
        solver: That section of the config.
        comm: The ranks.
        nodes: Of the whole mesh.
        dimension: Of the mesh.
        sensors: Their number.
        times: The number of readings of each.
        goal_entries: The size of the goal.
        split_entries: How many of those have their matrices split over the ranks.

    Raises:
        InputError: If nothing fits, or `solver.group_size` does not divide the ranks.
    """
    ranks = comm.size
    group_size = None if solver.group_size == "auto" else int(solver.group_size)
    if group_size and ranks % group_size:
        raise InputError(
            f"{group_size} does not divide the number of ranks, which is {ranks}.",
            ("solver", "group_size"),
        )
    # W is counted in double precision, as the most precise sensors need it.
    columns = sensors * min(times, _FUNCTIONS_PER_LOG * math.log(times + 1) + 1)
    work_columns = _WORK_BLOCKS * min(BLOCK, max(sensors, 4))
    on_mesh = nodes * (_MESH_BYTES[dimension] + _DOUBLE * (columns + work_columns))
    entries = _SQUARE_MATRICES * columns**2 + times * (_RECORDS * sensors + _SERIES_TERMS)
    # A region's share of W's directions is larger than its share of the nodes. This fits examples.
    directions = columns * math.sqrt(split_entries / nodes)
    on_mesh += split_entries * (_DRAW_BYTES + _DOUBLE * _GOAL_MATRICES * directions)
    whole_entries = goal_entries - split_entries
    of_goal = goal_entries * _RESULT_ENTRY_BYTES + whole_entries * _GOAL_ENTRY_BYTES
    on_every_rank = _DOUBLE * entries + of_goal
    if solver.method == "matrix-free":  # it holds copies of W, and samples of the whole record
        on_mesh += 2 * _DOUBLE * nodes * columns
        on_every_rank += 4 * _DOUBLE * times * sensors * columns
    besides_solvers = _PROCESS_BYTES + on_mesh / ranks + on_every_rank

    available = solver.memory_gb * 1e9 if solver.memory_gb else stack.memory_per_rank(comm)
    strategy = choose_strategy(
        nodes, dimension, ranks, available - besides_solvers, solver.linear_solver, group_size
    )
    needed = besides_solvers + strategy.bytes_per_rank(nodes, dimension)
    if needed <= available:
        return Plan(strategy, needed, available)

    sizes = f"{nodes:,} nodes"
    if sensors:
        sizes += f", {sensors:,} sensors and {times:,} times"
    if of_goal > max(on_every_rank - of_goal, on_mesh / ranks):
        sizes += f", with {goal_entries:,} goal entries,"
        advice, key = "a smaller region, points or averages as the goal", "mesh"
    elif on_every_rank > on_mesh / ranks:
        advice, key = "fewer sensors or readings", "sensors"
    else:
        advice, key = "a coarser mesh or more nodes", "mesh"
    raise InputError(
        f"{sizes} need about {needed / 1e9:,.1f} GB of memory on each of {ranks} rank(s), but "
        f"{available / 1e9:,.1f} GB are available. Use {advice}, or set solver.memory_gb if "
        "there is more memory than that. The limits of Slurm, a container and ulimit count.",
        (key,),
    )

"""One rank's share of a mesh as plain arrays, and its translation to DOLFINx."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mpi4py import MPI  # noqa: F401  # isort: skip  # DOLFINx needs its library loaded

import numpy as np
from dolfinx import common

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.mesh.spaces import NodeMap, Space, linear_space
from goalbayes.linalg.parallel.comm import Comm

_GHOST_TAG = 1202  # the MPI tag with which DOLFINx finds a rank's neighbours
_NO_CLAIM = np.iinfo(np.int64).max  # loses against every other value in `smallest_by_id`

type RegionPair = tuple[int, int]  # positions in the mesh's regions, the lower one first


@dataclass(frozen=True, eq=False)
class RankCells:
    """A rank's cells with all their nodes. Every cell and every facet is on exactly one rank.

    Cells and facets hold positions in `points`. Cells that follow each other lie close together.
    """

    points: Array  # (nodes, dimension)
    ids: Indices  # (nodes,), the same on any number of ranks
    cells: Indices  # (cells, dimension + 1)
    cell_regions: Indices  # (cells,)
    facets: Mapping[str, Indices]  # by boundary name, (facets, dimension)
    outer_facets: Indices
    # (facets, 2, dimension): each facet as the two regions see it, with its corners in one order
    contacts: Mapping[RegionPair, Indices] = field(default_factory=dict)

    def with_nodes(self, kept: Indices) -> "RankCells":
        """The share with only the nodes at the positions `kept`, in that order."""
        moved = np.empty(len(self.points), dtype=np.int32)
        moved[kept] = np.arange(len(kept))
        return RankCells(
            self.points[kept],
            self.ids[kept],
            moved[self.cells],
            self.cell_regions,
            {name: moved[facets] for name, facets in self.facets.items()},
            moved[self.outer_facets],
            {pair: moved[facets] for pair, facets in self.contacts.items()},
        )


def require_room(cells: int, dimension: int) -> None:
    """Raise `InputError` for a share of so many cells that DOLFINx's 32-bit indices overflow."""
    most = 2**31 // (dimension + 1)
    if cells >= most:
        raise InputError(
            f"one rank would hold {cells:.3g} cells, and the limit is {most:.3g}. Use a coarser "
            "mesh or more ranks."
        )


def space_of(comm: Comm, share: RankCells) -> tuple[Space, RankCells]:
    """The P1 space on a mesh that is already split, and the share in its order. Collective."""
    share, node_map = _assign_nodes(comm, share)
    space = linear_space(comm, node_map, share.points, share.ids, share.cells)
    return space, replace(share, cells=space.dofmap.list)  # one copy of the cells serves both


def _assign_nodes(comm: Comm, share: RankCells) -> tuple[RankCells, NodeMap]:
    """Give each node to the lowest rank that has it, and put a rank's own nodes first."""
    if comm.size == 1:
        return share, common.IndexMap(comm, len(share.ids))
    owners = smallest_by_id(comm, share.ids, np.full(len(share.ids), comm.rank))
    owned = owners == comm.rank
    owned_count = int(owned.sum())
    first_dof = comm.exscan(owned_count) or 0
    claimed_dofs = np.where(owned, first_dof + np.cumsum(owned) - 1, _NO_CLAIM)
    ghost_dofs = smallest_by_id(comm, share.ids, claimed_dofs)[~owned]
    ghost_owners = owners[~owned].astype(np.int32)
    node_map = common.IndexMap(comm, owned_count, ghost_dofs, ghost_owners, _GHOST_TAG)
    return share.with_nodes(np.argsort(~owned, kind="stable")), node_map


def smallest_by_id(comm: Comm, ids: Indices, values: Indices) -> Indices:
    """For each of this rank's distinct ids, the smallest value that any rank gives it. Collective.

    Rank `id % size` compares the values of an id, so that no rank holds a table of all ids.
    """
    slots, judges = np.divmod(ids, comm.size)
    order = np.argsort(judges, kind="stable")
    by_judge = np.split(order, np.searchsorted(judges[order], np.arange(1, comm.size)))
    received = comm.alltoall([(slots[group], values[group]) for group in by_judge])

    table = np.full(max(asked.max(initial=0) for asked, _ in received) + 1, _NO_CLAIM)
    for asked, given in received:
        table[asked] = np.minimum(table[asked], given)
    smallest = np.empty(len(ids), dtype=np.int64)
    smallest[order] = np.concatenate(comm.alltoall([table[asked] for asked, _ in received]))
    return smallest

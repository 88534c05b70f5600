"""The separate bodies of a mesh: the sets of nodes between which no heat can flow."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.share import RankCells
from goalbayes.heat.mesh.spaces import Space, copy_to_ghosts
from goalbayes.linalg.parallel.comm import Comm, gather_all, total


@dataclass(frozen=True, eq=False)
class Body:
    """One connected body.

    Attributes:
        regions: The names of the regions that have cells in it.
        nodes: The positions, among this rank's owned nodes, of those that belong to it.
        bounds: The box around it, shape (dimension, 2), in metres.
    """

    regions: tuple[str, ...]
    nodes: Indices
    bounds: Array


def find_bodies(
    comm: Comm, space: Space, share: RankCells, regions: tuple[str, ...], links: Indices
) -> list[Body]:
    """The bodies of a mesh, in the order of their lowest node ids. Collective.

    `links` are further pairs of global dofs between which heat flows, the same on every rank.
    """
    owned = space.dofmap.index_map.size_local
    body_of_node, count = _label_nodes(comm, space, share, links)

    low = np.full((count, share.points.shape[1]), np.inf)
    high = -low
    for axis, along in enumerate(share.points.T):
        np.minimum.at(low[:, axis], body_of_node, along)
        np.maximum.at(high[:, axis], body_of_node, along)
    lowest_ids = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(lowest_ids, body_of_node, share.ids)
    has_region = np.zeros((count, max(len(regions), 1)), dtype=bool)
    has_region[body_of_node[share.cells[:, 0]], share.cell_regions] = True

    low, high = np.min(gather_all(comm, low), axis=0), np.max(gather_all(comm, high), axis=0)
    lowest_ids = np.min(gather_all(comm, lowest_ids), axis=0)
    has_region = np.any(gather_all(comm, has_region), axis=0)
    by_body = np.argsort(body_of_node[:owned], kind="stable")
    nodes = np.split(by_body, np.searchsorted(body_of_node[by_body], np.arange(1, count)))
    return [
        Body(
            tuple(
                name for name, present in zip(regions, has_region[body], strict=False) if present
            ),
            nodes[body],
            np.column_stack([low[body], high[body]]),
        )
        for body in np.argsort(lowest_ids)
    ]


def _label_nodes(comm: Comm, space: Space, share: RankCells, links: Indices) -> tuple[Indices, int]:
    """The body of each node of the share, and how many bodies there are.

    Each rank finds the connected fragments of its own share. A node that two ranks have then joins
    their fragments.
    """
    hubs = np.repeat(share.cells[:, 0], share.cells.shape[1] - 1)
    starts = [hubs, *(facets[:, 0].ravel() for facets in share.contacts.values())]
    ends = [share.cells[:, 1:].ravel(), *(f[:, 1].ravel() for f in share.contacts.values())]
    fragments, count = graph_components(
        np.concatenate(starts), np.concatenate(ends), len(share.points)
    )
    counts = gather_all(comm, count)
    fragments = fragments + sum(counts[: comm.rank])

    owned = space.dofmap.index_map.size_local
    at_owners = copy_to_ghosts(space, fragments[:owned])
    joins = np.unique(np.column_stack([fragments[owned:], at_owners[owned:]]), axis=0)
    start, stop = space.dofmap.index_map.local_range
    is_own, linked = (start <= links) & (links < stop), np.zeros(links.shape)
    linked[is_own] = fragments[links[is_own] - start]
    joins = np.concatenate([*gather_all(comm, joins), total(comm, linked).astype(np.int64)])
    body_of_fragment, body_count = graph_components(joins[:, 0], joins[:, 1], sum(counts))
    return body_of_fragment[fragments], body_count


def graph_components(starts: Indices, ends: Indices, size: int) -> tuple[Indices, int]:
    """The connected component of each vertex of a graph with these edges, and their number."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and not always needed

    links = coo_array((np.ones(len(starts), dtype=bool), (starts, ends)), shape=(size, size))
    count, labels = connected_components(links, directed=False)
    return labels, int(count)

"""Finds the nodes of a mesh among those of a refinement of it."""

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.domain import Domain
from goalbayes.heat.mesh.share import smallest_by_id
from goalbayes.linalg.parallel.comm import merged, total


def ids_in_refinement(coarse: Domain, fine: Domain, ids: Indices) -> Indices:
    """The id in `fine` of each of the nodes `ids` of `coarse`, on every rank. Collective.

    Refinement keeps the nodes, but position alone does not identify them: the two sides of a
    contact lie in the same place. They differ in the regions that they belong to.

    Args:
        coarse: A mesh.
        fine: A refinement of it, or the mesh itself.
        ids: Ascending, and the same on every rank. No rank gets any other node of another.
    """
    if fine is coarse:
        return ids
    from scipy.spatial import KDTree  # slow to import, and not always needed

    own, is_wanted = _position_and_region(coarse), np.isin(coarse.node_ids, ids)
    wanted = np.zeros((len(ids), own.shape[1]))
    wanted[np.searchsorted(ids, coarse.node_ids[is_wanted])] = own[is_wanted]
    tree = KDTree(_position_and_region(fine), balanced_tree=False)
    distances, nearest = tree.query(total(coarse.comm, wanted))
    # A rank without nodes finds one past its last, at an infinite distance.
    found = np.array([distances, np.append(fine.node_ids, -1)[nearest]])
    return merged(coarse.comm, found, lambda a, b: np.where(a[0] <= b[0], a, b))[1].astype(np.int64)


def _position_and_region(domain: Domain) -> Array:
    """For each owned node: the coordinates, and its lowest region as one more axis."""
    share = domain.share
    regions = np.full(len(share.ids), len(domain.regions))
    for corner in share.cells.T:
        np.minimum.at(regions, corner, share.cell_regions)
    regions = smallest_by_id(domain.comm, share.ids, regions)[: len(domain.node_ids)]
    mesh_size = np.ptp(domain.bounds, axis=1).max()
    return np.column_stack([domain.coordinates, mesh_size * regions])

"""Finds the nodes of a mesh among those of a refinement of it."""

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.domain import Domain
from goalbayes.heat.mesh.share import smallest_by_id
from goalbayes.linalg.comm import on_root


def ids_in_refinement(coarse: Domain, fine: Domain) -> Indices:
    """For each node id of `coarse`, the id of the same node in `fine`, on every rank. Collective.

    Refinement keeps the nodes, but position alone does not identify them: the two sides of a
    contact lie in the same place. They differ in the regions that they belong to.
    """
    coarse_nodes, fine_nodes = _position_and_region(coarse), _position_and_region(fine)

    def nearest() -> Indices:
        from scipy.spatial import KDTree  # slow to import, and not always needed

        return KDTree(fine_nodes, balanced_tree=False).query(coarse_nodes)[1]

    return on_root(coarse.comm, nearest)


def _position_and_region(domain: Domain) -> Array | None:
    """By node id, on rank 0: the coordinates, and the node's lowest region as one more axis."""
    share = domain.share
    regions = np.full(len(share.ids), len(domain.regions))
    for corner in share.cells.T:
        np.minimum.at(regions, corner, share.cell_regions)
    regions = smallest_by_id(domain.comm, share.ids, regions)[: len(domain.node_ids)]
    mesh_size = np.ptp(domain.bounds, axis=1).max()
    return domain.gather_nodal(np.column_stack([domain.coordinates, mesh_size * regions]))

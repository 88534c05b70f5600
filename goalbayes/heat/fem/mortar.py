"""The contact between two surfaces whose meshes differ, by the mortar method.

The flux across is a P1 function on the finer side. With that side's hat functions φᵢ, the jump is
felt only through its averages gᵢ = ∫ φᵢ [u] dA / Aᵢ, where Aᵢ = ∫ φᵢ dA, and Σ Aᵢ gᵢ² stands for
∫ [u]² dA. That is symmetric and vanishes for a constant, so heat is conserved; and it passes a
uniform flux exactly. ∫ [u]² dA itself would lock: a small resistance would force u to be linear on
the facets of both sides at once.
"""

import basix
import numpy as np
from scipy.sparse import csr_array, diags_array, safely_cast_index_arrays

from goalbayes.heat.fem.geometry import radial_weight
from goalbayes.heat.mesh.domain import Domain
from goalbayes.heat.mesh.share import RegionPair
from goalbayes.heat.mesh.simplices import CELL_NAMES, measures

_DEGREE = 3  # two hat functions and a radius


def joint_matrix(domain: Domain, pair: RegionPair) -> csr_array:
    """This rank's rows of the matrix of Σ Aᵢ gᵢ², in m², for one of `domain.joints`. Collective."""
    overlap, dofs, other_dofs, corners = domain.overlaps[pair]
    dofs, other_dofs, corners = (
        dofs[overlap.first],
        other_dofs[overlap.second],
        corners[overlap.first],
    )
    places, weights = np.ones((1, 1)), np.ones(1)
    if domain.dimension > 1:
        cell = basix.CellType[CELL_NAMES[domain.dimension - 1]]
        at, weights = map(np.asarray, basix.make_quadrature(cell, _DEGREE))
        places, weights = np.column_stack([1 - at.sum(axis=1), at]), weights / weights.sum()

    hats, other_hats = places @ overlap.in_first, places @ overlap.in_second
    radial = radial_weight(np.moveaxis(hats @ corners, -1, 0), domain.geometry.radial_power)
    sizes = domain.geometry.section * overlap.shares[0] * measures(corners)
    tests = hats * (sizes[:, None] * weights * radial)[..., None]
    blocks = np.einsum("pqi,pqj->pij", tests, np.concatenate([hats, -other_hats], axis=2))
    _, rows = np.unique(dofs, return_inverse=True)
    at_rows, at_columns = np.broadcast_arrays(
        rows[..., None], np.hstack([dofs, other_dofs])[:, None]
    )
    areas = np.bincount(rows.ravel(), tests.sum(axis=1).ravel())
    shape = len(areas), domain.node_count
    jumps = csr_array((blocks.ravel(), (at_rows.ravel(), at_columns.ravel())), shape=shape)
    own = jumps[:, domain.owned_dofs.start : domain.owned_dofs.stop]
    matrix = csr_array(own.T @ diags_array(1 / np.maximum(areas, np.finfo(float).tiny)) @ jumps)
    index_type = np.int32 if domain.node_count < 2**31 else np.int64
    return csr_array((matrix.data, *safely_cast_index_arrays(matrix, index_type)), matrix.shape)

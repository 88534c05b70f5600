"""P1 matrices and loads. Every function is collective.

A matrix has shape (owned nodes, all nodes): this rank's rows, with global dof numbers as columns.
A load has shape (owned nodes,). A coefficient has one value for each region; None stands for 1.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError, Key
from goalbayes.heat.clipping import Box, Within
from goalbayes.heat.forms import add_to_owners
from goalbayes.heat.mesh.domain import Domain, Names
from goalbayes.heat.mesh.simplices import measures
from goalbayes.linalg.comm import total


def mass_matrix(domain: Domain, coefficient: ArrayLike | None = None) -> csr_array:
    """∫ c φᵢ φⱼ dx."""
    return domain.assembler.matrix("mass", _per_cell(domain, coefficient))


def stiffness_matrix(domain: Domain, coefficient: ArrayLike | None = None) -> csr_array:
    """∫ c ∇φᵢ·∇φⱼ dx."""
    return domain.assembler.matrix("stiffness", _per_cell(domain, coefficient))


def volume_load(domain: Domain, coefficient: ArrayLike | None = None) -> Array:
    """∫ c φᵢ dx, which is also the lumped mass."""
    return domain.assembler.vector("load", _per_cell(domain, coefficient))


def boundary_load(
    domain: Domain, names: Names | None, within: Within | None = None, key: Key = ()
) -> Array:
    """∫ φᵢ ds over the part of the named facets that lies in the box."""
    nodes, blocks = _facet_masses(domain, names, within, key)
    values = np.zeros(len(domain.share.points))
    np.add.at(values, nodes, blocks.sum(axis=2))
    return add_to_owners(domain.space, values)


def boundary_mass(
    domain: Domain, names: Names | None, within: Within | None = None, key: Key = ()
) -> csr_array:
    """∫ φᵢ φⱼ ds over the part of the named facets in the box. None names the outer boundary."""
    nodes, blocks = _facet_masses(domain, names, within, key)
    dofs = domain.global_dofs(nodes)
    rows = np.broadcast_to(dofs[:, :, None], blocks.shape).ravel()
    columns = np.broadcast_to(dofs[:, None, :], blocks.shape).ravel()
    values = blocks.ravel()
    comm, owned = domain.comm, domain.owned_dofs
    if comm.size > 1:
        order = np.argsort(rows)
        cuts = np.searchsorted(rows[order], comm.allgather(owned.stop)[:-1])
        parts = [(rows[part], columns[part], values[part]) for part in np.split(order, cuts)]
        rows, columns, values = map(np.concatenate, zip(*comm.alltoall(parts), strict=True))
    index_type = np.int32 if domain.node_count < 2**31 else np.int64
    places = (rows - owned.start).astype(index_type), columns.astype(index_type)
    return csr_array((values, places), shape=(len(owned), domain.node_count))


def _per_cell(domain: Domain, coefficient: ArrayLike | None) -> Array:
    if coefficient is None:
        return np.ones(len(domain.share.cells))
    values = np.asarray(coefficient, dtype=float)
    if not domain.regions or values.shape != (len(domain.regions),):
        raise InputError(
            f"a coefficient needs one value for each of the mesh's {len(domain.regions)} named "
            f"regions, but has shape {values.shape}."
        )
    return values[domain.share.cell_regions]


def _facet_masses(
    domain: Domain, names: Names | None, within: Within | None, key: Key
) -> tuple[Indices, Array]:
    """The nodes (pieces, k) and mass matrices (pieces, k, k) of the clipped facets.

    With the values of the φᵢ at a piece's corners as the rows of P, its mass matrix is
    |piece| Pᵀ (I + 11ᵀ) P / (k (k + 1)).
    """
    facets = domain.facets(names, key)
    corners = domain.share.points[facets]
    parents, pieces = Box.of(within, domain.bounds, key).clip(corners)
    sizes = measures(corners)[parents] * np.abs(np.linalg.det(pieces))
    if not total(domain.comm, sizes.sum()):
        raise domain.empty_selection(("point", "length", "area")[domain.dimension - 1], facets, key)
    k = domain.dimension
    reference = (np.eye(k) + 1) / (k * (k + 1))
    return facets[parents], sizes[:, None, None] * (pieces.transpose(0, 2, 1) @ reference @ pieces)

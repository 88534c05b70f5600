"""One rank's share of a mesh as plain arrays, and its translation to and from DOLFINx."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.mesh.search import nearby_order
from goalbayes.heat.mesh.simplices import CELL_NAMES
from goalbayes.linalg.comm import Comm

type Space = Any  # dolfinx.fem.FunctionSpace

_GHOST_TAG = 1202  # the MPI tag with which DOLFINx finds a rank's neighbours


@dataclass(frozen=True, eq=False)
class Share:
    """A rank's cells with all their nodes. Every cell and every facet is on exactly one rank.

    Cells and facets hold positions in `points`. Cells that follow each other lie close together.
    """

    points: Array  # (nodes, dimension)
    ids: Indices  # (nodes,), the same on any number of ranks
    cells: Indices  # (cells, dimension + 1)
    cell_regions: Indices  # (cells,)
    facets: Mapping[str, Indices]  # by boundary name, (facets, dimension)
    outer_facets: Indices


def require_room(cells: int, dimension: int) -> None:
    """Refuse a share that DOLFINx's 32-bit indices cannot address."""
    most = 2**31 // (dimension + 1)
    if cells >= most:
        raise InputError(
            f"one rank would hold {cells:.3g} cells, and the limit is {most:.3g}. Use a coarser "
            "mesh or more ranks.",
            ("mesh",),
        )


def space_of(comm: Comm, share: Share) -> tuple[Space, Share]:
    """The P1 space on a mesh that is already split, and the share in the order of its dofs.

    `dolfinx.mesh.create_mesh` would build the dual graph and reorder it, which takes many times
    longer than all of the assembly. So the mesh is put together from its parts.
    """
    share, node_map = _assign_nodes(comm, share)
    dimension = share.points.shape[1]
    cell_name = CELL_NAMES[dimension]
    cell_type = mesh.to_type(cell_name)
    cells = cpp.graph.AdjacencyList_int32(share.cells)
    cell_map = cpp.common.IndexMap(comm, len(share.cells))
    topology = cpp.mesh.Topology(
        cell_type, node_map, cell_map, cells, np.arange(*cell_map.local_range, dtype=np.int64)
    )
    shape = basix.ufl.element("Lagrange", cell_name, 1, shape=(dimension,))
    coordinate_map = fem.coordinate_element(shape.basix_element)
    geometry = cpp.mesh.Geometry_float64(
        node_map, share.cells, coordinate_map._cpp_object, share.points, share.ids
    )
    grid = mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), ufl.Mesh(shape))
    linear = basix.ufl.element("Lagrange", cell_name, 1)
    element = fem.finiteelement(cell_type, linear, np.float64)._cpp_object
    dofmap = cpp.fem.DofMap(coordinate_map.create_dof_layout(), node_map, 1, cells, 1)
    space = cpp.fem.FunctionSpace_float64(grid._cpp_object, element, dofmap)
    return fem.FunctionSpace(grid, linear, space), replace(share, cells=dofmap.map())


def _assign_nodes(comm: Comm, share: Share) -> tuple[Share, Any]:
    """Give each node to the lowest rank that has it, and put a rank's own nodes first."""
    if comm.size == 1:
        return share, cpp.common.IndexMap(comm, len(share.ids))
    owners = _smallest(comm, share.ids, np.full(len(share.ids), comm.rank))
    owned = owners == comm.rank
    first = comm.exscan(int(owned.sum())) or 0
    claims = np.where(owned, first + np.cumsum(owned) - 1, np.iinfo(np.int64).max)
    ghosts = _smallest(comm, share.ids, claims)[~owned]
    node_map = cpp.common.IndexMap(
        comm, int(owned.sum()), ghosts, owners[~owned].astype(np.int32), _GHOST_TAG
    )
    order = np.argsort(~owned, kind="stable")
    moved = np.empty(len(order), dtype=np.int32)
    moved[order] = np.arange(len(order))
    return Share(
        share.points[order],
        share.ids[order],
        moved[share.cells],
        share.cell_regions,
        {name: moved[facets] for name, facets in share.facets.items()},
        moved[share.outer_facets],
    ), node_map


def _smallest(comm: Comm, ids: Indices, values: Indices) -> Indices:
    """For each id, the smallest value that any rank gives it. Rank `id % size` decides."""
    places, judges = np.divmod(ids, comm.size)
    order = np.argsort(judges, kind="stable")
    groups = np.split(order, np.searchsorted(judges[order], np.arange(1, comm.size)))
    asked = comm.alltoall([(places[group], values[group]) for group in groups])
    table = np.full(max(at.max(initial=0) for at, _ in asked) + 1, np.iinfo(np.int64).max)
    for at, given in asked:
        table[at] = np.minimum(table[at], given)
    smallest = np.empty(len(ids), dtype=np.int64)
    smallest[order] = np.concatenate(comm.alltoall([table[at] for at, _ in asked]))
    return smallest


def share_of(space: Space) -> Share:
    """This rank's share of a user's P1 space, in the order of its dofs."""
    _require_linear(space)
    grid, node_map = space.mesh, space.dofmap.index_map
    topology, dimension = grid.topology, grid.topology.dim
    dofs = space.dofmap.list
    points = np.empty((node_map.size_local + node_map.num_ghosts, dimension))
    points[dofs] = grid.geometry.x[grid.geometry.dofmaps[0], :dimension]
    cells = dofs[: topology.index_map(dimension).size_local]

    topology.create_connectivity(dimension - 1, dimension)
    vertex_dofs = np.empty(len(points), dtype=np.int32)
    vertex_dofs[topology.connectivity(dimension, 0).array] = dofs.ravel()
    facets = topology.connectivity(dimension - 1, 0).array.reshape(-1, dimension)
    outer = vertex_dofs[facets[mesh.exterior_facet_indices(topology)]]

    cells = cells[nearby_order(points[cells].mean(axis=1))]
    ids = _ids_by_position(space, points[: node_map.size_local])
    return Share(points, ids, cells, np.zeros(len(cells), dtype=np.int32), {}, outer)


def _require_linear(space: Space) -> None:
    if not isinstance(space, fem.FunctionSpace):
        raise InputError(f"expected a dolfinx.fem.FunctionSpace, not {type(space).__name__}.")
    grid, element = space.mesh, space.ufl_element()
    if (cell_name := grid.topology.cell_name()) not in CELL_NAMES[1:]:
        raise InputError(f"the mesh has {cell_name} cells. Use intervals, triangles or tetrahedra.")
    kind = (element.family_name, element.embedded_superdegree, element.reference_value_shape)
    if kind != ("P", 1, ()) or element.discontinuous or space.component():
        raise InputError(
            f'the space must be scalar P1, as from functionspace(mesh, ("Lagrange", 1)), '
            f"and no subspace. Its element is {element}."
        )
    geometry = grid.geometry
    if geometry.dim != grid.topology.dim or geometry.cmaps[0].degree != 1:
        raise InputError("the mesh must have straight cells, and as many axes as dimensions.")
    if geometry.x.dtype != np.float64:
        raise InputError(f"the mesh must have float64 coordinates, not {geometry.x.dtype}.")


def _ids_by_position(space: Space, owned_points: Array) -> Indices:
    """Number the nodes with x running fastest: the mesh's own numbers change with the ranks."""
    comm: MPI.Comm = space.mesh.comm
    parts, numbers = comm.gather(owned_points), None
    if parts is not None:
        ranks = np.argsort(np.lexsort(np.concatenate(parts).T))
        numbers = np.split(ranks, np.cumsum([len(part) for part in parts])[:-1])
    ids = fem.Function(space, dtype=np.float64).x
    ids.array[: len(owned_points)] = comm.scatter(numbers)
    ids.scatter_forward()
    return ids.array.astype(np.int64)

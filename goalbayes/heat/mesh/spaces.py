"""P1 spaces of DOLFINx, put together from arrays. The only module that uses `dolfinx.cpp`.

The public `dolfinx.mesh.create_mesh` builds the dual graph and reorders the cells, and
`dolfinx.fem.functionspace` reorders the nodes. That takes many times longer than all of the
assembly, and nothing public takes a mesh that is already split and numbered.
"""

from functools import cache, partial
from typing import Any

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, fem, la, mesh

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.simplices import CELL_NAMES
from goalbayes.linalg.parallel.comm import Comm

type Space = Any  # dolfinx.fem.FunctionSpace
type NodeMap = Any  # dolfinx.common.IndexMap: a rank's own nodes, then its ghosts


def linear_space(
    comm: Comm, node_map: NodeMap, points: Array, ids: Indices, cells: Indices
) -> Space:
    """The scalar P1 space whose dofs are the given nodes, in the given order. Collective.

    Args:
        comm: The ranks that share the mesh.
        node_map: Says which rank owns each node.
        points: Shape (nodes, axes).
        ids: Shape (nodes,): numbers that do not depend on the ranks.
        cells: Positions in `points`, shape (cells, corners), as 32-bit integers. They may have a
            lower dimension than the space they lie in.
    """
    cell_name = CELL_NAMES[cells.shape[1] - 1]
    cell_type = mesh.to_type(cell_name)
    cell_nodes = cpp.graph.AdjacencyList_int32(cells)
    cell_map = common.IndexMap(comm, len(cells))
    cell_ids = np.arange(*cell_map.local_range, dtype=np.int64)
    topology = cpp.mesh.Topology(cell_type, node_map, cell_map, cell_nodes, cell_ids)

    position, linear = _elements(cell_name, points.shape[1])
    coordinate_map = fem.coordinate_element(position.basix_element)
    geometry = mesh.create_geometry(node_map, cells, coordinate_map, points, ids)
    grid = mesh.Mesh(
        cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(position)
    )

    element = fem.finiteelement(cell_type, linear, np.float64)
    dofmap = cpp.fem.DofMap(coordinate_map.create_dof_layout(), node_map, 1, cell_nodes, 1)
    space = cpp.fem.FunctionSpace_float64(grid._cpp_object, element._cpp_object, dofmap)
    return fem.FunctionSpace(grid, linear, space)


@cache
def _elements(cell_name: str, axes: int) -> tuple[Any, Any]:
    """Those of the position and of the temperature, which take longer to make than a small mesh."""
    element = partial(basix.ufl.element, "Lagrange", cell_name, 1)
    return element(shape=(axes,)), element()


def local_space(points: Array, cells: Indices) -> Space:
    """`linear_space` for a mesh that this rank holds alone. Not collective."""
    node_map = common.IndexMap(MPI.COMM_SELF, len(points))
    ids = np.arange(len(points), dtype=np.int64)
    return linear_space(MPI.COMM_SELF, node_map, points, ids, cells.astype(np.int32))


def add_to_owners(space: Space, values: Array) -> Array:
    """Sum values at a rank's owned and ghost nodes into the owned ones. Collective."""
    if space.mesh.comm.size == 1:
        return values
    vector = la.vector(space.dofmap.index_map)
    vector.array[:] = values
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: space.dofmap.index_map.size_local].copy()


def copy_to_ghosts(space: Space, owned_values: Indices) -> Indices:
    """Whole numbers at a rank's owned nodes, followed by those at its ghosts. Collective."""
    vector = la.vector(space.dofmap.index_map, dtype=np.int64)
    vector.array[: len(owned_values)] = owned_values
    vector.scatter_forward()
    return vector.array.copy()

"""The variational forms of the heat equation and of the Matérn prior, in UFL.

They know no particular mesh and no material. Each has one constant, which takes a region's
value while that region's cells are assembled. A facet integral is the same form on a mesh whose
cells are the facets: `ufl.ds` would make DOLFINx number every facet of the whole mesh first,
which takes as long as assembling a matrix, and it cannot end in the middle of a facet.
"""

import basix.ufl
import ufl

from goalbayes.heat.fem.geometry import radial_weight
from goalbayes.heat.mesh.assembler import SUBDOMAIN
from goalbayes.heat.mesh.simplices import CELL_NAMES


def variational_forms(simplex_dimension: int, axes: int, radial_power: int) -> dict[str, ufl.Form]:
    """The P1 forms, by name.

    Args:
        simplex_dimension: 1 for segments, 2 for triangles and 3 for tetrahedra.
        axes: The dimension of the space they lie in: the same for cells, one more for facets.
        radial_power: That of `Geometry`, which weights the integrals.
    """
    cell = CELL_NAMES[simplex_dimension]
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(axes,)))
    space = ufl.FunctionSpace(mesh, basix.ufl.element("Lagrange", cell, 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    scalar = ufl.Constant(mesh)
    per_axis = ufl.Constant(mesh, shape=(axes,))
    weight = radial_weight(ufl.SpatialCoordinate(mesh), radial_power)
    dx = ufl.Measure("dx", mesh, SUBDOMAIN)
    return {
        "mass": scalar * u * v * weight * dx,
        "stiffness": ufl.dot(ufl.diag(per_axis) * ufl.grad(u), ufl.grad(v)) * weight * dx,
        "load": scalar * v * weight * dx,
    }

"""Any Lagrange space of DOLFINx: of any degree, on any cells, scalar or with components.

A node has one entry for each component, side by side. A matrix has this rank's rows of the entries,
with global column numbers. Everything here is collective.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, geometry, la
from dolfinx.fem import petsc
from scipy.sparse import csr_array, eye_array, kron

from goalbayes.arrays import Array, Mask
from goalbayes.errors import InputError
from goalbayes.linalg.operators.sparse import own_diagonal
from goalbayes.linalg.parallel.comm import gather_all, total
from goalbayes.linalg.parallel.layout import Layout

_POSITION_DIGITS = 9  # of the mesh's size: nodes that agree so far lie at the same place
_BULGE = 0.1  # of a cell's size
_PULL_BACK = 1e-10  # its tolerance
_ROUNDING = 1e-11  # of a weight
_FAR_OUTSIDE = 10.0  # a reference coordinate
_ON_CELL = 1e-6  # how far outside its reference cell a point may lie


class FormMatrix:
    """Assembles a bilinear UFL form, at the present values of its coefficients.

    Args:
        form: The form.
        bcs: The entries that these fix get the rows and columns of the identity.
    """

    def __init__(self, form: Any, bcs: Sequence[Any] = ()) -> None:
        self._form, self._bcs = fem.form(form), list(bcs)
        self._matrix = petsc.create_matrix(self._form, "aij")

    def __call__(self) -> csr_array:
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._form, bcs=self._bcs)
        self._matrix.assemble()
        starts, columns, values = self._matrix.getValuesCSR()
        return csr_array((values, columns, starts), (len(starts) - 1, self._matrix.getSize()[1]))


def owned_size(space: Any) -> int:
    """The number of entries that this rank owns."""
    return space.dofmap.index_map.size_local * space.dofmap.index_map_bs


def is_lagrange(space: Any) -> bool:
    """Whether the entries of a space are values at nodes."""
    element = space.ufl_element()
    return not (element.is_mixed or space.component()) and element.family_name == "P"


class LagrangeSpace:
    """A user's space.

    Attributes:
        components: The entries of each node.
        coordinates: Of each entry that this rank owns, (entries, axes).

    Raises:
        InputError: If it is not of Lagrange elements, or is a part of another space.
    """

    def __init__(self, space: Any) -> None:
        if not isinstance(space, fem.FunctionSpace):
            raise InputError(f"expected a dolfinx.fem.FunctionSpace, not {type(space).__name__}.")
        self._space, self._mesh, self.element = space, space.mesh, space.ufl_element()
        if not is_lagrange(space) or self.element.is_symmetric:
            raise InputError(
                'the space must be of Lagrange elements, as from functionspace(mesh, ("Lagrange", '
                f"2)), and no part of another: collapse() such a part. It has {self.element}."
            )
        if self._mesh.geometry.x.dtype != np.float64:
            raise InputError("the mesh must have float64 coordinates.")
        self.comm, self.components = self._mesh.comm, space.dofmap.index_map_bs
        self.dimension, self.axes = self._mesh.topology.dim, self._mesh.geometry.dim
        grid = self._mesh.geometry
        self._cell_points = grid.x[grid.dofmaps[0], : self.axes]
        self._at_vertices = self.element.degree == grid.cmaps[0].degree == 1
        nodes = space.tabulate_dof_coordinates()[:, : self.axes]
        if self._at_vertices:  # free of rounding
            nodes[space.dofmap.list] = self._cell_points
        self.coordinates = self._by_entry(nodes)

    def _by_entry(self, of_nodes: Array) -> Array:
        return np.repeat(of_nodes, self.components, axis=0)[: owned_size(self._space)]

    @cached_property
    def layout(self) -> Layout:
        """That of the entries, labelled by their place with x running fastest, on any ranks."""
        plain = Layout.split(self.comm, len(self.coordinates))
        places = plain.gather(self.coordinates)
        if self.element.discontinuous:  # nodes at one place go in the order of their cells
            cell_nodes = self._space.dofmap.list
            centres = np.empty((cell_nodes.size, self.axes))
            centres[cell_nodes] = self._cell_points.mean(axis=1, keepdims=True)
            places = np.hstack([plain.gather(self._by_entry(centres)), places])
        if self.element.discontinuous or not self._at_vertices:  # the rounding depends on the ranks
            size = np.ptp(places, axis=0).max() or 1.0
            places = np.round((places - places.min(axis=0)) / size, _POSITION_DIGITS)
        return Layout(self.comm, plain.counts, np.argsort(np.lexsort(places.T))[plain.rows])

    def point_matrix(self, points: Array) -> csr_array:
        """This rank's columns of the matrix that gives each component at each of `points`.

        Raises:
            InputError: For a point outside the mesh.
        """
        if self.axes != self.dimension:
            raise InputError("points can be found only in a mesh with as many axes as dimensions.")
        # A curved cell may bulge beyond the box of its nodes.
        padding = _BULGE * np.ptp(self._cell_points, axis=1).max(initial=0.0)
        tree = geometry.bb_tree(self._mesh, self.dimension, padding=padding)
        in_space = np.pad(points, ((0, 0), (0, 3 - self.axes)))
        near = geometry.compute_collisions_points(tree, in_space)
        own = [self._deepest_cell(point, near.links(index)) for index, point in enumerate(points)]
        rows, columns, weights = [], [], []
        for index, finds in enumerate(zip(*gather_all(self.comm, own), strict=True)):
            outside, nodes, values = min(finds, key=lambda find: find[0])
            if outside > _ON_CELL:
                places = self.layout.gather(self.coordinates)
                raise InputError(
                    f"point {index} at {points[index].tolist()} lies outside the mesh, whose nodes "
                    f"reach from {places.min(axis=0).tolist()} to {places.max(axis=0).tolist()}."
                )
            rows += [index] * len(nodes)
            columns += nodes
            weights += values
        shape = len(points), self._space.dofmap.index_map.size_global
        of_nodes = csr_array((weights, (rows, columns)), shape)
        return kron(of_nodes, eye_array(self.components), format="csr")[:, self.layout.rows]

    def _deepest_cell(self, point: Array, cells: Any) -> tuple[float, list[int], list[float]]:
        """How far `point` lies outside the best of `cells`, and the global nodes with weights."""
        grid, element = self._mesh.geometry, self._space.element.basix_element
        corners = self._cell_points[cells]
        margins = _BULGE * np.ptp(corners, axis=1).max(axis=1, keepdims=True)
        beyond = np.maximum(corners.min(axis=1) - point, point - corners.max(axis=1))
        is_near = (beyond <= margins).all(axis=1)
        cells, corners = cells[is_near], corners[is_near]
        if not len(cells):
            return np.inf, [], []
        references = np.full((len(cells), self.axes), _FAR_OUTSIDE)
        for index, each in enumerate(corners):
            with suppress(RuntimeError):  # it may fail outside a cell that is not affine
                references[index] = grid.cmaps[0].pull_back(point[None], each, _PULL_BACK)[0]
        normals = basix.cell.facet_outward_normals(element.cell_type)
        first_corners = [facet[0] for facet in basix.topology(element.cell_type)[-2]]
        on_facets = basix.geometry(element.cell_type)[first_corners]
        outside = ((references[:, None] - on_facets) * normals).sum(axis=2).max(axis=1)
        best = int(np.argmin(outside))
        values = element.tabulate(0, references[best][None])[0, 0, :, 0]
        values[np.abs(values) < _ROUNDING] = 0.0
        values /= values.sum()
        nodes = self._space.dofmap.index_map.local_to_global(self._space.dofmap.list[cells[best]])
        return outside[best], nodes.tolist(), values.tolist()

    def volumes(self, marked: Mask) -> Array:
        """Weights of the owned entries whose sum with a field is its integral over a region.

        In the first degree each `marked` node brings the volume around it. In higher ones that
        can be zero or negative, so the region is made of the cells whose nodes are all marked.
        """
        test = ufl.TestFunction(self._space)
        integrand = sum(test[index] for index in np.ndindex(test.ufl_shape))
        if self.element.degree <= 1:
            return self._load(integrand) * marked
        flags = fem.Function(self._space).x
        flags.array[: len(marked)] = marked
        flags.scatter_forward()
        inside = fem.Function(fem.functionspace(self._mesh, ("DG", 0)))
        whole_cells = flags.array[:: self.components][self._space.dofmap.list].all(axis=1)
        inside.x.array[inside.function_space.dofmap.list[:, 0]] = whole_cells
        return self._load(inside * integrand)

    def _load(self, integrand: Any) -> Array:
        vector = fem.assemble_vector(fem.form(integrand * ufl.dx))
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: len(self.coordinates)].copy()

    def lumped_mass(self) -> Array:
        """The volume around each node.

        Beyond the first degree the row sums of the mass matrix need not be positive, so its
        diagonal is scaled to the whole volume (Hinton, Rock and Zienkiewicz, 1976).
        """
        mass = self.cell_mass
        if self.element.degree == 1:
            return mass.sum(axis=1)
        diagonal = own_diagonal(mass, self.layout)
        return diagonal * total(self.comm, mass.sum()) / total(self.comm, diagonal.sum())

    @cached_property
    def cell_mass(self) -> csr_array:
        """The mass matrix. It has an entry wherever another matrix may have one."""
        return self.mass(ufl.dx)

    def mass(self, measure: Any) -> csr_array:
        """∫ u · v over the cells, `ufl.dx`, or over the walls, `ufl.ds`."""
        trial, test = ufl.TrialFunction(self._space), ufl.TestFunction(self._space)
        return FormMatrix(ufl.inner(trial, test) * measure)()

    def stiffness(self, tensor: Array) -> csr_array:
        """∫ ∇u · `tensor` ∇v, for each component."""
        trial, test = ufl.TrialFunction(self._space), ufl.TestFunction(self._space)
        flux = ufl.dot(ufl.grad(trial), fem.Constant(self._mesh, tensor))
        return FormMatrix(ufl.inner(flux, ufl.grad(test)) * ufl.dx)()

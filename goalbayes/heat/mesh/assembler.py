"""Runs compiled forms on a P1 space through DOLFINx, and returns SciPy and NumPy arrays."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401  # isort: skip  # DOLFINx needs its library loaded

import numpy as np
from dolfinx import fem, la
from dolfinx.fem.forms import CompiledForm
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.spaces import Space, add_to_owners

SUBDOMAIN = 0  # a form integrates over dx(SUBDOMAIN), under which tag it is handed its cells


class Assembler:
    """Assembles on one space, all matrices on the same sparsity pattern. Collective.

    Args:
        space: A scalar P1 space.
        cell_regions: The region of each of this rank's own cells, numbered from 0.
    """

    def __init__(self, space: Space, cell_regions: Indices) -> None:
        self._space, self._cell_regions = space, cell_regions
        self._pattern: Any = None

    def matrix(self, form: CompiledForm, coefficient: Array) -> csr_array:
        """A bilinear form, with shape (owned nodes, all nodes) and global dofs as columns.

        Args:
            form: It has one constant.
            coefficient: That constant for each region, shape (regions,) or (regions, axes).
        """
        if self._pattern is None:
            all_cells = np.arange(len(self._cell_regions), dtype=np.int32)
            self._pattern = fem.create_sparsity_pattern(self._bind(form, all_cells, coefficient[0]))
            self._pattern.finalize()
        matrix = la.matrix_csr(self._pattern)
        for part in self._by_region(form, coefficient):
            fem.assemble_matrix(matrix, part)
        matrix.scatter_reverse()
        return _owned_rows(matrix)

    def vector(self, form: CompiledForm, coefficient: Array) -> Array:
        """A linear form, with shape (owned nodes,). The arguments are those of `matrix`."""
        nodes = self._space.dofmap.index_map
        values = np.zeros(nodes.size_local + nodes.num_ghosts)
        for part in self._by_region(form, coefficient):
            fem.assemble_vector(values, part)
        return add_to_owners(self._space, values)

    def _by_region(self, form: CompiledForm, coefficient: Array) -> Iterator[fem.Form]:
        """The form on each region where it is not zero. Every rank gets the same regions."""
        cells, sorted_regions = self._cells_by_region
        starts = np.searchsorted(sorted_regions, np.arange(len(coefficient) + 1, dtype=np.int32))
        for region, value in enumerate(coefficient):
            if np.any(value):
                yield self._bind(form, cells[starts[region] : starts[region + 1]], value)

    @cached_property
    def _cells_by_region(self) -> tuple[Indices, Indices]:
        """The cells in the order of their regions, and those regions."""
        cells = np.argsort(self._cell_regions, kind="stable").astype(np.int32)
        return cells, self._cell_regions[cells]

    def _bind(self, form: CompiledForm, cells: Indices, value: Array) -> fem.Form:
        """The form on these cells of this space, with `value` as its constant."""
        mesh = self._space.mesh
        (constant,) = form.ufl_form.constants()
        return fem.create_form(
            form,
            [self._space] * len(form.ufl_form.arguments()),
            mesh,
            subdomains={fem.IntegralType.cell: [(SUBDOMAIN, cells)]},
            coefficient_map={},
            constant_map={constant: fem.Constant(mesh, np.array(value, dtype=np.float64))},
        )


def _owned_rows(matrix: la.MatrixCSR) -> csr_array:
    """A copy without the ghost rows, and with global column numbers."""
    rows, columns = matrix.index_map(0), matrix.index_map(1)
    starts = matrix.indptr[: rows.size_local + 1]
    entries = starts[-1]
    index_type = np.int32 if max(columns.size_global, entries) < 2**31 else np.int64
    indices = matrix.indices[:entries]
    if columns.size_local < columns.size_global:
        indices = columns.local_to_global(indices)
    result = csr_array(
        (matrix.data[:entries].copy(), indices.astype(index_type), starts.astype(index_type)),
        shape=(rows.size_local, columns.size_global),
    )
    result.sort_indices()
    return result

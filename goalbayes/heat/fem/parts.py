"""Parts of the solid or of its surface, which may end in the middle of a cell, and their integrals.

DOLFINx integrates over whole cells only. So a part is made a small mesh of its own, whose cells are
the whole simplices and the pieces that a box cuts out. The forms are assembled there, and carried
back to the domain's nodes by interpolation, which is exact for P1. Every function is collective.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, vstack

from goalbayes.arrays import Array, Indices
from goalbayes.errors import Key
from goalbayes.heat.fem.bricks import Bricks
from goalbayes.heat.fem.clipping import Clipped, Walls, Within
from goalbayes.heat.fem.form_cache import compiled_forms
from goalbayes.heat.fem.geometry import radial_weight
from goalbayes.heat.mesh.assembler import Assembler
from goalbayes.heat.mesh.domain import Domain, Names
from goalbayes.heat.mesh.simplices import measures
from goalbayes.heat.mesh.spaces import local_space
from goalbayes.linalg.parallel.comm import total

# A piece that is less than this share of its simplex is an artefact of a cut through a corner.
_FLAT_PIECE = 1e-15


@dataclass(frozen=True, eq=False)
class Portion:
    """This rank's simplices of one dimension, cells or facets, in a part.

    Attributes:
        domain: The simplices hold positions in its share.
        near: The simplices that may reach into the box, shape (count, corners).
        walls: Those of the box.
        section: The area, thickness or perimeter that turns their measure into m³ or m².
    """

    domain: Domain
    near: Indices
    walls: Walls
    section: float

    @classmethod
    def of(
        cls,
        domain: Domain,
        simplices: Indices,
        section: float,
        within: Within | None = None,
        key: Key = (),
    ) -> "Portion":
        """What lies in the box of `simplices`, which have shape (count, corners)."""
        walls = Walls.of(within, domain.bounds, key)
        return cls(domain, walls.near(domain.share.points, simplices), walls, section)

    @cached_property
    def clipped(self) -> Clipped:
        """The whole simplices and the pieces."""
        cut = self.walls.clip(self.domain.share.points, self.near)
        solid = np.abs(np.linalg.det(cut.pieces)) > _FLAT_PIECE
        return Clipped(cut.whole, cut.parents[solid], cut.pieces[solid])

    @cached_property
    def bricks(self) -> Bricks | None:
        """The same part, if the domain's elements are those."""
        return Bricks.of(self.domain, self.near, self.walls) if self.domain.has_bricks else None

    @property
    def dimension(self) -> int:
        """That of the simplices."""
        return self.near.shape[1] - 1

    @property
    def simplices(self) -> Indices:
        """Those that lie in the part, wholly or not, each once."""
        return np.concatenate([self.clipped.whole, np.unique(self.clipped.parents, axis=0)])

    @property
    def is_empty(self) -> bool:
        """Whether no rank has any of it."""
        if self.bricks and not self.domain.geometry.radial_power:
            return not total(
                self.domain.comm, self.bricks.masses.any(axis=(2, 3)).all(axis=1).sum()
            )
        return not total(self.domain.comm, len(self.clipped.whole) + len(self.clipped.pieces))

    def local_matrix(self, form_name: str) -> csr_array:
        """This rank's contribution to a bilinear form whose constant is 1, over its share's nodes.

        Args:
            form_name: One of `forms.variational_forms`. On points it must be "mass".
        """
        domain = self.domain
        power = domain.geometry.radial_power
        forms = compiled_forms(domain.comm, domain.dimension, power)
        interpolation, cells = self._own_mesh()
        points = interpolation @ domain.share.points
        if self.dimension == 0 or not len(cells):
            # An integral over a point is the value there, for which FFCx has no cell.
            weights = radial_weight(points.T, power)
            matrix = diags_array(weights, shape=(len(points), len(points)))
        else:
            form = forms[form_name, self.dimension]
            (constant,) = form.ufl_form.constants()
            assembler = Assembler(local_space(points, cells), np.zeros(len(cells), dtype=np.int32))
            matrix = assembler.matrix(form, np.ones((1, *constant.ufl_shape)))
        return csr_array(self.section * (interpolation.T @ matrix @ interpolation))

    def local_mass(self) -> csr_array:
        """The same for ∫ φᵢ φⱼ, in the domain's own elements."""
        return self.bricks.mass(self.section) if self.bricks else self.local_matrix("mass")

    def local_load(self) -> Array:
        """The row sums of that. A floor plan needs hundreds, so they take no mesh."""
        if self.bricks:
            return self.bricks.load(self.section)
        clipped, points = self.clipped, self.domain.share.points
        if self.domain.geometry.radial_power:
            return self.local_matrix("mass").sum(axis=1)
        # The mean of a linear function over a simplex is that of its corners.
        whole = measures(points[clipped.whole]) / (self.dimension + 1)
        cut = measures(clipped.pieces @ points[clipped.parents])[:, None] * clipped.pieces.mean(
            axis=1
        )
        nodes = np.concatenate([clipped.whole.ravel(), clipped.parents.ravel()])
        shares = np.concatenate([whole.repeat(self.dimension + 1), cut.ravel()])
        return self.section * np.bincount(nodes, shares, len(points))

    def _own_mesh(self) -> tuple[csr_array, Indices]:
        """The interpolation from the share's nodes to those of the part's mesh, and its cells.

        The whole simplices keep their nodes, and each piece gets nodes of its own after those.
        """
        whole, parents, pieces = self.clipped.whole, self.clipped.parents, self.clipped.pieces
        share_size, corners = len(self.domain.share.points), whole.shape[1]
        is_kept = np.zeros(share_size, dtype=bool)
        is_kept[whole] = True
        kept = np.flatnonzero(is_kept)
        whole_cells = (np.cumsum(is_kept) - 1)[whole]
        piece_cells = len(kept) + np.arange(parents.size).reshape(parents.shape)

        to_kept = weighted_picks(kept[:, None], np.ones((len(kept), 1)), share_size)
        to_pieces = weighted_picks(
            np.repeat(parents, corners, axis=0), pieces.reshape(-1, corners), share_size
        )
        return vstack([to_kept, to_pieces], "csr"), np.concatenate([whole_cells, piece_cells])


def region_part(domain: Domain, names: Names, within: Within | None, key: Key) -> Portion:
    """The part of these regions that lies in the box.

    Raises:
        InputError: If a name is unknown, or the box holds no volume of them.
    """
    cells = domain.region_cells(names, key)
    part = Portion.of(domain, cells, domain.geometry.section, within, key)
    if part.is_empty:
        raise domain.empty_selection("volume", "region", [cells], key)
    return part


def boundary_parts(
    domain: Domain, names: Names | None, within: Within | None, key: Key
) -> list[Portion]:
    """What lies in the box of these boundaries: of their facets, and of lateral ones, their cells.

    Args:
        domain: The mesh.
        names: None names all outer facets.
        within: The box.
        key: Goes into errors.

    Returns:
        One part for each of the two kinds that is present.

    Raises:
        InputError: If a name is unknown, or nothing with an area lies in the box.
    """
    facets, cells = domain.boundary_simplices(names, key)
    geometry = domain.geometry
    parts = [
        Portion.of(domain, facets, geometry.section, within, key),
        Portion.of(domain, cells, geometry.lateral_section, within, key),
    ]
    parts = [part for part in parts if not part.is_empty]
    if not parts:
        is_lateral = total(domain.comm, len(cells)) > 0
        measure = "area" if is_lateral else ("point", "length", "area")[domain.dimension - 1]
        raise domain.empty_selection(measure, "boundary", [facets, cells], key)
    if geometry.radial_power:
        nodes = np.concatenate([part.simplices.ravel() for part in parts])
        domain.require_off_axis(domain.share.points[nodes], key)
    return parts


def weighted_picks(nodes: Indices, weights: Array, node_count: int) -> csr_array:
    """The matrix whose row i takes Σⱼ weights[i, j] x[nodes[i, j]]. Not collective."""
    starts = np.arange(len(nodes) + 1) * nodes.shape[1]
    return csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(nodes), node_count))


def sum_over_ranks(domain: Domain, local: csr_array) -> csr_array:
    """Add up the ranks' matrices over their shares' nodes.

    Returns:
        This rank's rows, shape (owned nodes, all nodes), with global dofs as columns.
    """
    comm, owned = domain.comm, domain.owned_dofs
    entries = coo_array(local)
    rows, columns = domain.global_dofs(entries.row), domain.global_dofs(entries.col)
    values = entries.data
    if comm.size > 1:
        order = np.argsort(rows)
        cuts = np.searchsorted(rows[order], comm.allgather(owned.stop)[:-1])
        sent = [(rows[group], columns[group], values[group]) for group in np.split(order, cuts)]
        rows, columns, values = map(np.concatenate, zip(*comm.alltoall(sent), strict=True))
    index_type = np.int32 if domain.node_count < 2**31 else np.int64
    places = (rows - owned.start).astype(index_type), columns.astype(index_type)
    return csr_array((values, places), shape=(len(owned), domain.node_count))

"""A mesh, its P1 space and its names. Every method is collective unless it says otherwise."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.errors import InputError, Key
from goalbayes.heat.clipping import Box, Within
from goalbayes.heat.forms import Assembler, add_to_owners
from goalbayes.heat.mesh.search import CellSearch
from goalbayes.heat.mesh.share import Share, Space, share_of, space_of
from goalbayes.heat.mesh.simplices import edge_lengths, format_box, number_rows
from goalbayes.linalg.comm import Comm, gather_all, total

type Name = str | int
type Names = Name | Iterable[Name]

_CELLS_AT_ONCE = 2**14
_NAMES_LISTED = 40


@dataclass(frozen=True, eq=False)
class WholeMesh:
    """All of a mesh on one rank. Cells and facets hold node ids, which index `points`."""

    points: Array  # (nodes, dimension)
    cells: Indices  # (cells, dimension + 1)
    cell_regions: Indices  # (cells,), positions in `regions`
    regions: tuple[str, ...]
    facets: Mapping[str, Indices]  # by boundary name, (facets, dimension)
    outer_facets: Indices


@dataclass(frozen=True, eq=False)
class Domain:
    """`share` follows the dofs of `space`: this rank's own nodes, then its ghosts.

    `region_tags` and `boundary_tags` give the name that goes with a file's tag number.
    """

    comm: Comm
    space: Space
    share: Share
    bounds: Array  # (dimension, 2)
    regions: tuple[str, ...] = ()
    region_tags: Mapping[str, str] = field(default_factory=dict)
    boundary_tags: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_space(cls, space: Space) -> "Domain":
        """Wrap a scalar P1 space of DOLFINx. It has no names, and keeps its dof order."""
        share = share_of(space)
        return cls(space.mesh.comm, space, share, _bounds(space.mesh.comm, share.points))

    @classmethod
    def from_share(
        cls, comm: Comm, share: Share, regions: Sequence[str], **tags: Mapping[str, str]
    ) -> "Domain":
        space, share = space_of(comm, share)
        return cls(comm, space, share, _bounds(comm, share.points), tuple(regions), **tags)

    @property
    def mesh(self) -> Any:
        return self.space.mesh

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    @property
    def boundaries(self) -> tuple[str, ...]:
        return tuple(self.share.facets)

    @property
    def node_count(self) -> int:
        return self.space.dofmap.index_map.size_global

    @property
    def owned_dofs(self) -> range:
        """The global dof numbers of this rank's nodes."""
        return range(*self.space.dofmap.index_map.local_range)

    @property
    def coordinates(self) -> Array:
        """Shape (owned nodes, dimension)."""
        return self.share.points[: len(self.owned_dofs)]

    @property
    def node_ids(self) -> Indices:
        """Numbers for the owned nodes that do not depend on the number of ranks."""
        return self.share.ids[: len(self.owned_dofs)]

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.comm, self.space)

    @cached_property
    def search(self) -> CellSearch:
        return CellSearch(self.share.points, self.share.cells)

    def global_dofs(self, nodes: Indices) -> Indices:
        """The global dof numbers of positions in `share`, in any shape. Not collective."""
        local = np.ascontiguousarray(nodes, dtype=np.int32).ravel()
        return self.space.dofmap.index_map.local_to_global(local).reshape(nodes.shape)

    def region_index(self, name: Name, key: Key = ()) -> int:
        """The position in `regions` of a name or a tag number. Not collective."""
        return self.regions.index(_resolve(name, "region", self.regions, self.region_tags, key))

    def region_nodes(self, names: Names, key: Key = ()) -> Mask:
        """Which owned nodes belong to a cell of these regions."""
        return self._owned_among(self.share.cells[self._region_cells(names, key)])

    def facets(self, names: Names | None, key: Key = ()) -> Indices:
        """This rank's facets, each once, of these boundaries or the outer one. Not collective."""
        if names is None:
            return self.share.outer_facets
        known, tags = self.boundaries, self.boundary_tags
        found = [_resolve(name, "boundary", known, tags, key) for name in _listed(names, key)]
        facets = np.sort(np.concatenate([self.share.facets[name] for name in found]), axis=1)
        return facets[number_rows(facets)[1]]

    def boundary_nodes(
        self, names: Names | None, within: Within | None = None, key: Key = ()
    ) -> Mask:
        """Which owned nodes lie on these boundaries and in the box."""
        facets = self.facets(names, key)
        inside = Box.of(within, self.bounds, key).holds(self.coordinates)
        mask = self._owned_among(facets) & inside
        if not total(self.comm, mask.sum()):
            raise self.empty_selection("node", facets, key)
        return mask

    def empty_selection(self, what: str, facets: Indices, key: Key) -> InputError:
        """The error for a box that misses a boundary."""
        extent = format_box(_bounds(self.comm, self.share.points[facets.ravel()]))
        return InputError(
            f"no {what} of this boundary lies in the box given by `within`. The boundary spans "
            f"{extent}, in metres. Move or widen the box.",
            key,
        )

    def cell_size(self, region: Name | None = None) -> tuple[float, float]:
        """The mean and the largest length of the cells' edges."""
        cells = self.share.cells
        if region is not None:
            cells = cells[self._region_cells(region, ())]
        summed = largest = 0.0
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            corners = self.share.points.take(cells[start : start + _CELLS_AT_ONCE], axis=0)
            lengths = edge_lengths(corners)
            summed, largest = summed + lengths.mean(axis=0).sum(), max(largest, lengths.max())
        summed, count = total(self.comm, [summed, len(cells)])
        return float(summed / count), float(max(gather_all(self.comm, largest)))

    def cell_sizes_at(self, points: ArrayLike) -> Array:
        """The mean edge length of the largest cell at each point; NaN outside the mesh."""
        targets = np.asarray(points, dtype=float).reshape(-1, self.dimension)
        hits = self.search.find(targets)
        lengths = edge_lengths(self.share.points[self.share.cells[hits.cells]]).mean(axis=0)
        sizes = np.full(len(targets), np.nan)
        for which, found in gather_all(self.comm, (hits.points, lengths)):
            np.fmax.at(sizes, which, found)
        return sizes

    def gather(self) -> WholeMesh | None:
        """The whole mesh on rank 0, and None on the others."""
        share = self.share
        ids = share.ids.astype(np.int32 if self.node_count < 2**31 else np.int64)
        points = self.gather_nodal(self.coordinates)
        cells, outer, *facets = (
            self._joined(ids[nodes])
            for nodes in (share.cells, share.outer_facets, *share.facets.values())
        )
        cell_regions = self._joined(share.cell_regions)
        if points is None:
            return None
        named = dict(zip(self.boundaries, facets, strict=True))
        return WholeMesh(points, cells, cell_regions, self.regions, named, outer)

    def gather_nodal(self, values: ArrayLike) -> NDArray[Any] | None:
        """Values of shape (owned nodes, ...) in the order of the node ids, on rank 0 alone."""
        ids, joined = self._joined(self.node_ids), self._joined(np.asarray(values))
        if self.comm.rank:
            return None
        ordered = np.empty_like(joined)
        ordered[ids] = joined
        return ordered

    def _joined(self, part: NDArray[Any]) -> NDArray[Any]:
        """Every rank's rows on rank 0; the other ranks keep their own."""
        parts = self.comm.gather(part) if self.comm.size > 1 else None
        return part if parts is None else np.concatenate(parts)

    def _region_cells(self, names: Names, key: Key) -> Mask:
        indices = [self.region_index(name, key) for name in _listed(names, key)]
        return np.isin(self.share.cell_regions, indices)

    def _owned_among(self, nodes: Indices) -> Mask:
        """Which owned nodes occur in `nodes` on any rank."""
        marks = np.zeros(len(self.share.points))
        marks[nodes] = 1
        return add_to_owners(self.space, marks) > 0


def _bounds(comm: Comm, points: Array) -> Array:
    local = [(axis.min(initial=np.inf), axis.max(initial=-np.inf)) for axis in points.T]
    ranks = np.array(gather_all(comm, local))
    return np.column_stack([ranks[:, :, 0].min(axis=0), ranks[:, :, 1].max(axis=0)])


def _listed(names: Names, key: Key) -> list[Name]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed:
        raise InputError("needs at least one name.", key)
    return listed


def _resolve(name: Name, kind: str, known: Sequence[str], tags: Mapping[str, str], key: Key) -> str:
    text = str(name)
    if text in known:
        return text
    if text in tags:
        return tags[text]
    message = f"the mesh has no {kind} {text!r}."
    if not known:
        raise InputError(f"{message} It names no {kind} at all.", key)
    for close in get_close_matches(text, known, n=1):
        message += f" Did you mean {close!r}?"
    listed = ", ".join(map(repr, known[:_NAMES_LISTED]))
    more = f" and {len(known) - _NAMES_LISTED} more" if len(known) > _NAMES_LISTED else ""
    raise InputError(f"{message} It has {listed}{more}.", key)

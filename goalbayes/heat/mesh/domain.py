"""A mesh, its P1 space and its names. Every method is collective unless it says otherwise."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem.clipping import Walls, Within
from goalbayes.heat.fem.geometry import Geometry
from goalbayes.heat.mesh.assembler import Assembler
from goalbayes.heat.mesh.bodies import Body, find_bodies
from goalbayes.heat.mesh.grid import StackGrid
from goalbayes.heat.mesh.overlap import Overlap
from goalbayes.heat.mesh.reading.checked import CheckedMesh
from goalbayes.heat.mesh.reading.joints import joint_name
from goalbayes.heat.mesh.search import CellSearch
from goalbayes.heat.mesh.share import RankCells, RegionPair, space_of
from goalbayes.heat.mesh.simplices import edge_lengths, format_box, number_rows
from goalbayes.heat.mesh.spaces import Space, add_to_owners, linear_space
from goalbayes.linalg.parallel.comm import Comm, gather_all, total

type Name = str | int  # a name, or a tag number of a mesh file
type Names = Name | Iterable[Name]
type Blueprint = StackGrid | CheckedMesh  # a whole mesh in small, from which others can be made

EXPOSED = "exposed"  # follows a layer's name, for all of its surface that touches no other layer

_CELLS_AT_ONCE = 2**14  # keeps the arrays of corners small enough for the processor's cache
_NAMES_LISTED = 40  # in an error message
_ON_AXIS = 1e-9  # a radius below this share of the largest is rounding, as left by a mesher


@dataclass(frozen=True, eq=False)
class WholeMesh:
    """All of a mesh on one rank. Cells and facets hold node ids, which index `points`.

    A lateral boundary covers a whole region, so it is in `lateral` and has no facets in `facets`.
    """

    points: Array  # (nodes, dimension)
    cells: Indices  # (cells, dimension + 1)
    cell_regions: Indices  # (cells,), positions in `regions`
    regions: tuple[str, ...]
    facets: Mapping[str, Indices]  # by boundary name, (facets, dimension)
    outer_facets: Indices
    lateral: Mapping[str, int] = field(default_factory=dict)  # the region of each
    contacts: Mapping[RegionPair, Indices] = field(default_factory=dict)  # the first one's facets
    geometry: Geometry = field(default_factory=Geometry)


@dataclass(frozen=True, eq=False)
class Domain:
    """A mesh that is split over the ranks, with the names of its regions and boundaries.

    A method that takes names raises `InputError`, with its `key`, for one that the mesh lacks.

    Attributes:
        comm: The ranks that share the mesh.
        space: Its P1 space.
        share: This rank's part, in the order of the dofs: its own nodes, then its ghosts.
        bounds: The box around the mesh, shape (dimension, 2), in metres.
        assembler: Runs forms on `space`.
        regions: Their names.
        region_tags: The region that goes with each tag number of a mesh file.
        boundary_tags: The same for boundaries.
        notes: What the user may like to know about how the mesh was read.
        warnings: What the user must know about it.
        geometry: The solid that the mesh stands for.
        two_sided: For each boundary that a contact has split, the names of its sides.
        scale_key: Where the user sets the unit of the mesh's coordinates, if anywhere, for advice.
        stacking_axis: The axis along which the regions follow each other, if they are layers.
        blueprint: What it was made of. Only rank 0 has that of a file, which is not refined.
        joints: As in `CheckedMesh`.
    """

    comm: Comm
    space: Space
    share: RankCells
    bounds: Array
    assembler: Assembler
    regions: tuple[str, ...] = ()
    region_tags: Mapping[str, str] = field(default_factory=dict)
    boundary_tags: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    geometry: Geometry = field(default_factory=Geometry)
    two_sided: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    scale_key: Key = ()
    stacking_axis: int | None = None
    blueprint: Blueprint | None = None
    joints: Mapping[RegionPair, float] = field(default_factory=dict)

    @classmethod
    def from_share(
        cls, comm: Comm, share: RankCells, regions: Sequence[str], **attributes: Any
    ) -> "Domain":
        """The domain made of every rank's share. `attributes` are the class's optional ones."""
        space, share = space_of(comm, share)
        assembler = Assembler(space, share.cell_regions)
        bounds = _bounds(comm, share.points)
        return cls(comm, space, share, bounds, assembler, tuple(regions), **attributes)

    def with_share(self, share: RankCells) -> "Domain":
        """The same solid, with the same names, on other nodes."""
        new = Domain.from_share(self.comm, share, self.regions)
        return replace(self, space=new.space, share=new.share, assembler=new.assembler)

    def moved(self, mapping: Callable[[Array], Array]) -> "Domain":
        """The mesh with the same numbering and partition, and every point x at `mapping(x)`.

        Args:
            mapping: Takes and returns points of shape (count, dimension). No cell may turn over.
        """
        share = replace(self.share, points=np.array(mapping(self.share.points.copy()), dtype=float))
        node_map = self.space.dofmap.index_map
        space = linear_space(self.comm, node_map, share.points, share.ids, share.cells)
        assembler, bounds = Assembler(space, share.cell_regions), _bounds(self.comm, share.points)
        return replace(self, space=space, share=share, assembler=assembler, bounds=bounds)

    def with_geometry(self, geometry: Geometry, key: Key = ()) -> "Domain":
        """The same mesh, standing for another solid. Not collective.

        Raises:
            InputError: If a radius is negative, or a lateral boundary's name is taken.
        """
        low, high = self.bounds[0]
        if geometry.radial_power and low < -_ON_AXIS * high:
            raise InputError(
                f"x is the radius, but this mesh reaches x = {low:.9g} m. Mesh only the half with "
                "x ≥ 0.",
                key,
            )
        domain = replace(self, geometry=geometry)
        for name in domain.lateral:
            if name in self.share.facets:
                raise InputError(
                    f"the name {name!r} is needed for a region's lateral surface, but the mesh has "
                    "a boundary of that name. Rename it.",
                    key,
                )
        return domain

    @cached_property
    def unweighted(self) -> "Domain":
        """The same mesh with its own Cartesian measures. Not collective."""
        return replace(self, geometry=Geometry())

    @property
    def mesh(self) -> Any:
        """The mesh of DOLFINx."""
        return self.space.mesh

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return len(self.bounds)

    @property
    def has_bricks(self) -> bool:
        """Whether the elements are the boxes of a grid, and not the simplices that fill them."""
        return isinstance(self.blueprint, StackGrid) and self.blueprint.has_bricks

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of all boundaries, the lateral ones last."""
        return (*self.share.facets, *self.lateral)

    @cached_property
    def lateral(self) -> Mapping[str, int]:
        """The region of each lateral boundary: the side of a rod, or the faces of a plate."""
        suffix = self.geometry.lateral_name
        if suffix is None:
            return {}
        return {f"{region}.{suffix}": index for index, region in enumerate(self.regions)}

    @property
    def node_count(self) -> int:
        """The number of nodes on all ranks together."""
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
    def search(self) -> CellSearch:
        """Finds points among this rank's cells."""
        return CellSearch(self.share.points, self.share.cells)

    def global_dofs(self, nodes: Indices) -> Indices:
        """The global dof numbers of positions in `share`, in any shape. Not collective."""
        local = np.ascontiguousarray(nodes, dtype=np.int32).ravel()
        return self.space.dofmap.index_map.local_to_global(local).reshape(nodes.shape)

    def region_index(self, name: Name, key: Key = ()) -> int:
        """The position in `regions` of a name or a tag number. Not collective."""
        return self.regions.index(_resolve(name, "region", self.regions, self.region_tags, key))

    def region_cells(self, names: Names, key: Key = ()) -> Indices:
        """This rank's cells of these regions, shape (cells, dimension + 1). Not collective."""
        return self._cells_of([self.region_index(name, key) for name in _listed(names, key)])

    def region_nodes(self, names: Names, key: Key = ()) -> Mask:
        """Which owned nodes belong to a cell of these regions."""
        return self.owned_among(self.region_cells(names, key))

    def boundary_name(self, name: Name, key: Key = ()) -> str:
        """The entry of `boundaries` for a name or a tag number. Not collective."""
        text = str(name)
        if text in self.boundaries:
            return text
        if sides := self.two_sided.get(self.boundary_tags.get(text, text)):
            raise InputError(
                f"the boundary {text!r} lies on a contact, whose sides differ in temperature. "
                f"Name its part on one side: {' or '.join(map(repr, sides))}.",
                key,
            )
        region, _, suffix = text.rpartition(".")
        if region in self.regions and not (self.geometry.lateral_name or self.geometry.spherical):
            plate_dimension = 1 if self.geometry.axisymmetric else 2
            if suffix == "faces" and self.dimension == plate_dimension:
                raise InputError(f"the boundary {text!r} needs a mesh with a thickness.", key)
            if suffix == "side" and self.dimension == 1 and not self.geometry.axisymmetric:
                raise InputError(f"the boundary {text!r} needs a mesh with a perimeter.", key)
        return _resolve(name, "boundary", self.boundaries, self.boundary_tags, key)

    def boundary_simplices(self, names: Names | None, key: Key = ()) -> tuple[Indices, Indices]:
        """What this rank has of these boundaries; None names all outer facets. Not collective.

        Returns:
            Their facets, each once, shape (facets, dimension); and the cells that the lateral ones
            cover, shape (cells, dimension + 1).
        """
        if names is None:
            return self.share.outer_facets, self._cells_of([])
        found = [self.boundary_name(name, key) for name in _listed(names, key)]
        groups = [self.share.facets[name] for name in found if name not in self.lateral]
        no_facets = self.share.outer_facets[:0]
        facets = np.sort(np.concatenate([no_facets, *groups]), axis=1)
        _, distinct = number_rows(facets)
        facets = facets[distinct]
        covered = [self.lateral[name] for name in found if name in self.lateral]
        layers = [
            name.removesuffix(f".{EXPOSED}") for name in found if name.endswith(f".{EXPOSED}")
        ]
        if layers and isinstance(self.blueprint, StackGrid):
            if self.lateral:
                inlaid = (name for layer in layers for name in self.blueprint.regions_in(layer))
                covered += map(self.regions.index, inlaid)
            if self.geometry.radial_power:  # the axis is no surface
                facets = facets[self.share.points[facets, 0].any(axis=1)]
        return facets, self._cells_of(covered)

    def boundary_nodes(
        self, names: Names | None, within: Within | None = None, key: Key = ()
    ) -> Mask:
        """Which owned nodes lie on these boundaries and in the box.

        Raises:
            InputError: If none does, or only nodes on the axis of a body of revolution.
        """
        facets, cells = self.boundary_simplices(names, key)
        on_boundary = self.owned_among(np.concatenate([facets.ravel(), cells.ravel()]))
        mask = on_boundary & Walls.of(within, self.bounds, key).holds(self.coordinates)
        if not total(self.comm, mask.sum()):
            raise self.empty_selection("node", "boundary", [facets, cells], key)
        if self.geometry.radial_power:
            self.require_off_axis(self.coordinates[mask], key)
        return mask

    def contact_facets(self, first: Name, second: Name, key: Key = ()) -> Indices:
        """This rank's facets that a contact has split, (facets, 2, dimension). Not collective."""
        no_facets = np.empty((0, 2, self.dimension), dtype=np.int32)
        return self.share.contacts.get(self.region_pair(first, second, key), no_facets)

    def region_pair(self, first: Name, second: Name, key: Key = ()) -> RegionPair:
        """The positions of two regions, the lower first. Not collective."""
        lower, higher = sorted(self.region_index(name, key) for name in (first, second))
        return lower, higher

    @cached_property
    def overlaps(self) -> Mapping[RegionPair, tuple[Overlap, Indices, Indices, Array]]:
        """Each joint, whole on every rank, with the side that has more facets first.

        Beside the overlap are the global dofs of either side's facets, and the first's corners.
        """
        found = {}
        for pair, gap in self.joints.items():
            sides = []
            for order in pair, pair[::-1]:
                facets = self.share.facets[joint_name(self.regions, *order)]
                own = gather_all(self.comm, (self.global_dofs(facets), self.share.points[facets]))
                sides.append([np.concatenate(part) for part in zip(*own, strict=True)])
            (dofs, corners), (other_dofs, others) = sorted(sides, key=lambda side: -len(side[0]))
            found[pair] = Overlap.of(corners, others, (gap, gap)), dofs, other_dofs, corners
        return found

    def owned_among(self, nodes: Indices) -> Mask:
        """Which owned nodes occur, on any rank, in `nodes`: positions in `share`, in any shape."""
        marks = np.zeros(len(self.share.points))
        marks[nodes] = 1
        return add_to_owners(self.space, marks) > 0

    def require_off_axis(self, points: Array, key: Key) -> None:
        """Raise `InputError` if every rank's `points` of a boundary all have radius 0."""
        if not total(self.comm, (points[:, 0] > _ON_AXIS * self.bounds[0, 1]).sum()):
            place, hole = ("centre", "cavity") if self.geometry.spherical else ("axis", "bore")
            raise InputError(
                f"this boundary is the {place}, which has no area, so that no heat crosses it. "
                f"Remove the entry, or give the part a {hole}.",
                key,
            )

    def extent(self, simplices: Sequence[Indices]) -> Array:
        """The box around every rank's groups of cells or facets, shape (dimension, 2)."""
        used = np.zeros(len(self.share.points), dtype=bool)
        for group in simplices:
            used[group] = True
        return _bounds(self.comm, self.share.points[used])

    def empty_selection(
        self, what: str, kind: str, simplices: Sequence[Indices], key: Key
    ) -> InputError:
        """The error for a box that holds no `what`, such as "area", of a region or a boundary."""
        if not np.isfinite(bounds := self.extent(simplices)).all():
            return InputError(f"this {kind} is empty: other parts cover all of it.", key)
        extent = format_box(bounds)
        return InputError(
            f"no {what} of this {kind} lies in the box given by `within`. The {kind} spans "
            f"{extent}, in metres. Move or widen the box.",
            key,
        )

    def bodies(self) -> list[Body]:
        """The separate connected bodies, in the same order on any ranks. Contacts join bodies."""
        links = [np.empty((0, 2), dtype=np.int64)]
        for overlap, first, second, _ in self.overlaps.values():
            links.append(np.column_stack([first[overlap.first, 0], second[overlap.second, 0]]))
        return find_bodies(self.comm, self.space, self.share, self.regions, np.concatenate(links))

    def cell_size(self, region: Name | None = None) -> tuple[float, float]:
        """The mean and the largest length of the edges of a region's cells, or of all cells."""
        cells = self.share.cells if region is None else self.region_cells(region)
        summed = largest = 0.0
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            corners = self.share.points.take(cells[start : start + _CELLS_AT_ONCE], axis=0)
            lengths = edge_lengths(corners)
            summed += lengths.mean(axis=0).sum()
            largest = max(largest, lengths.max())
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
        cells, cell_regions = self._joined(ids[share.cells]), self._joined(share.cell_regions)
        outer = self._joined(ids[share.outer_facets])
        named = {name: self._joined(ids[facets]) for name, facets in share.facets.items()}
        contacts = {pair: self._joined(ids[both[:, 0]]) for pair, both in share.contacts.items()}
        if points is None:
            return None
        return WholeMesh(
            points,
            cells,
            cell_regions,
            self.regions,
            facets=named,
            outer_facets=outer,
            lateral=self.lateral,
            contacts=contacts,
            geometry=self.geometry,
        )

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

    def _cells_of(self, regions: Sequence[int]) -> Indices:
        if not regions:
            return self.share.cells[:0]
        is_wanted = np.bincount(regions, minlength=len(self.regions)) > 0
        return self.share.cells.compress(is_wanted.take(self.share.cell_regions), axis=0)


def _bounds(comm: Comm, points: Array) -> Array:
    """The box around every rank's points, shape (dimension, 2)."""
    lows = [along.min(initial=np.inf) for along in points.T]
    highs = [along.max(initial=-np.inf) for along in points.T]
    low, high = np.min(gather_all(comm, lows), axis=0), np.max(gather_all(comm, highs), axis=0)
    return np.column_stack([low, high])


def _listed(names: Names, key: Key) -> list[Name]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed:
        raise InputError("needs at least one name.", key)
    return listed


def _resolve(name: Name, kind: str, known: Sequence[str], tags: Mapping[str, str], key: Key) -> str:
    """The known name that is `name`, or that goes with this tag number."""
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

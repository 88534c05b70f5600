"""Turns a stored mesh into a conforming one with a region for each cell, or says what is wrong."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.mesh.search import CellSearch, nearby_order
from goalbayes.heat.mesh.simplices import CELL_NAMES, edge_lengths, format_point, number_rows
from goalbayes.heat.mesh.stored import UNTAGGED, Elements, StoredMesh, damaged

_FLAT = 1e-11  # a cell's height over its longest edge, at which it has no volume
_TOUCHING = 1e-4  # a gap below this fraction of the cell's height is no gap
_GROUPS = ("Physical Point", "Physical Curve", "Physical Surface", "Physical Volume")


@dataclass(frozen=True, eq=False)
class CheckedMesh:
    """Each cell's nodes ascend, and cells that follow each other lie close together.

    Face `cell * (dimension + 1) + vertex` is the facet of that cell opposite that vertex.
    """

    points: Array  # (nodes, dimension), in the file's unit
    cells: Indices
    cell_regions: Indices
    regions: tuple[str, ...]
    faces: Mapping[str, Indices]  # by boundary name; an interior facet is always the same face
    outer_faces: Indices
    region_tags: Mapping[str, str]
    boundary_tags: Mapping[str, str]


def check_mesh(stored: StoredMesh) -> CheckedMesh:
    widths = [block.nodes.shape[1] for block in stored.blocks if len(block.nodes)]
    dimension = max(widths, default=0) - 1
    if dimension < 1:
        raise InputError("holds no lines, triangles or tetrahedra. Mesh the part before saving.")
    listed = stored.elements(dimension)
    used, nodes = np.unique(listed.nodes, return_inverse=True)
    points = _flattened(stored.points[used], dimension)
    listed = Elements(np.sort(nodes.reshape(listed.nodes.shape), axis=1), listed.tags)
    region_tags = _tag_names(stored, dimension, listed.tags)
    regions = tuple(dict.fromkeys(region_tags.values()))
    cells, cell_regions = _cells_with_regions(points, listed, region_tags, regions)
    order = nearby_order(points[cells].mean(axis=1))
    cells, cell_regions = cells[order], cell_regions[order]

    marked = stored.elements(dimension - 1)
    boundary_tags = _tag_names(stored, dimension - 1, marked.tags)
    renumbered = np.full(len(stored.points), -1)
    renumbered[used] = np.arange(len(used))
    all_faces = _faces(cells)
    numbers, first = number_rows(np.concatenate([all_faces, np.sort(renumbered[marked.nodes])]))
    facet_of_face, face_of_marked = numbers[: len(all_faces)], first[numbers[len(all_faces) :]]
    faces = {}
    for name in dict.fromkeys(boundary_tags.values()):
        tags = [tag for tag, known in boundary_tags.items() if known == name]
        faces[name] = np.unique(face_of_marked[np.isin(marked.tags, tags)])
        if strays := int((faces[name] >= len(all_faces)).sum()):
            raise InputError(
                f"has {strays} element(s) in the boundary {name!r} that are no face of any cell. "
                f"Put the solid behind them in a {_GROUPS[dimension]}, embed them in it, or take "
                "them out of the boundary."
            )
    sharing = np.bincount(facet_of_face)[facet_of_face]
    mesh = CheckedMesh(
        points,
        cells,
        cell_regions,
        regions,
        faces,
        np.flatnonzero(sharing == 1),
        {str(tag): name for tag, name in region_tags.items()},
        {str(tag): name for tag, name in boundary_tags.items()},
    )
    _require_no_folds(mesh, facet_of_face, sharing, _orientations(mesh))
    _require_joined(mesh)
    return mesh


def _flattened(points: Array, dimension: int) -> Array:
    """Without the coordinates that a mesh of this dimension must hold constant."""
    if not (np.abs(points) < 1e60).all() or points.shape[1] < dimension:
        raise damaged("some coordinates are missing or not finite")
    extents = np.ptp(points, axis=0)
    if (extents[dimension:] > 1e-9 * extents.max()).any():
        place = ("run along x", "lie in a plane of constant z")[dimension - 1]
        raise InputError(
            f"has only {CELL_NAMES[dimension]} cells, which must {place} and do not. Turn the "
            f"part. If they only bound the solid, mesh the solid and put it in a "
            f"{_GROUPS[dimension + 1]}."
        )
    return np.ascontiguousarray(points[:, :dimension])


def _tag_names(stored: StoredMesh, dimension: int, tags: Indices) -> dict[int, str]:
    """A tag without a physical name goes by its number."""
    given = {tag: name for (dim, tag), name in stored.names.items() if dim == dimension}
    present = np.unique(tags[tags != UNTAGGED]).tolist()
    for tag in present:
        if tag not in given and str(tag) in given.values():
            raise InputError(f"has a group named '{tag}' and another with tag {tag}. Rename it.")
    return {tag: given.get(tag, str(tag)) for tag in present}


def _cells_with_regions(
    points: Array, listed: Elements, tag_names: Mapping[int, str], regions: tuple[str, ...]
) -> tuple[Indices, Indices]:
    numbers, first = number_rows(listed.nodes)
    cells, tagged = listed.nodes[first], listed.tags != UNTAGGED
    region_of_tag = np.array([regions.index(name) for name in tag_names.values()], dtype=np.int32)
    claimed = numbers[tagged]
    claims = region_of_tag[np.searchsorted(list(tag_names), listed.tags[tagged])]
    cell_regions = np.full(len(cells), -1, dtype=np.int32)
    cell_regions[claimed] = claims
    if len(untagged := np.flatnonzero(cell_regions < 0)):
        raise InputError(
            f"has {len(untagged)} untagged cell(s) of {len(cells)}, one of them at "
            f"{_centre(points, cells[untagged[0]])}. Every cell needs a region: put it in a "
            f"{_GROUPS[points.shape[1]]}, or write cell tags."
        )
    if len(contested := np.flatnonzero(cell_regions[claimed] != claims)):
        cell = claimed[contested[0]]
        one, other = sorted([claims[contested[0]], cell_regions[cell]])
        raise InputError(
            f"has cells that are tagged twice: the one at {_centre(points, cells[cell])} is in "
            f"both {regions[one]!r} and {regions[other]!r}. Keep each cell in one region."
        )
    return cells, cell_regions


def _faces(cells: Indices) -> Indices:
    vertices = np.arange(cells.shape[1])
    others = [np.delete(vertices, vertex) for vertex in vertices]
    return cells[:, others].reshape(-1, cells.shape[1] - 1)


def _orientations(mesh: CheckedMesh) -> Array:
    """The sign of each cell's volume, which must not vanish."""
    corners = mesh.points[mesh.cells]
    lengths = edge_lengths(corners).max(axis=0)
    edges = (corners[:, 1:] - corners[:, :1]) / np.where(lengths, lengths, 1)[:, None, None]
    volumes = np.linalg.det(edges)
    rounding = 1e-14 * np.abs(corners).max(axis=(1, 2))
    if len(flat := np.flatnonzero(np.abs(volumes) * lengths <= _FLAT * lengths + rounding)):
        raise InputError(
            f"has {len(flat)} degenerate cell(s), of no size, such as {_place(mesh, flat[0])}. "
            "Mesh the part again."
        )
    return np.sign(volumes)


def _require_no_folds(
    mesh: CheckedMesh, facet_of_face: Indices, sharing: Indices, orientations: Array
) -> None:
    """A facet has at most one cell on each side."""
    vertices = mesh.cells.shape[1]
    sides = np.outer(orientations, (-1) ** np.arange(vertices)).ravel()
    lopsided = np.bincount(facet_of_face, sides)[facet_of_face] != 0
    if len(folded := np.flatnonzero((sharing > 2) | ((sharing == 2) & lopsided))):
        raise InputError(
            f"has cells that overlap their neighbours, such as "
            f"{_place(mesh, folded[0] // vertices)}. Mesh the part again."
        )


def _require_joined(mesh: CheckedMesh) -> None:
    """Just beyond a facet that has one cell, there must be no other cell."""
    cells, opposite = np.divmod(mesh.outer_faces, mesh.cells.shape[1])
    corners = mesh.points[mesh.cells[cells]]
    apexes = corners[np.arange(len(cells)), opposite]
    centres = apexes + (corners - apexes[:, None]).sum(axis=1) / mesh.points.shape[1]
    hits = CellSearch(mesh.points, mesh.cells).find(centres + _TOUCHING * (centres - apexes))
    if len(foreign := np.flatnonzero(hits.cells != cells[hits.points])):
        face, beyond = hits.points[foreign[0]], hits.cells[foreign[0]]
        one, other = (mesh.regions[i] for i in sorted(mesh.cell_regions[[cells[face], beyond]]))
        parts = f"two parts of {one!r}" if one == other else f"{one!r} and {other!r}"
        raise InputError(
            f"is not conforming: {parts} touch or overlap at {format_point(centres[face])} "
            "without sharing their nodes, so no heat would pass. In Gmsh, join them with "
            "BooleanFragments or Coherence."
        )


def _centre(points: Array, cell: Indices) -> str:
    return format_point(points[cell].mean(axis=0))


def _place(mesh: CheckedMesh, cell: int) -> str:
    region = mesh.regions[mesh.cell_regions[cell]]
    return f"the one at {_centre(mesh.points, mesh.cells[cell])} in {region!r}"

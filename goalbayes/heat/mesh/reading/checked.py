"""Turns a stored mesh into a conforming one with a region for each cell, or says what is wrong."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats.shapes import SIMPLICES
from goalbayes.heat.formats.stored import StoredMesh, damaged, first_numbers
from goalbayes.heat.mesh.reading.boundaries import REST_OF_SURFACE, WHOLE_SURFACE, find_boundaries
from goalbayes.heat.mesh.reading.joints import find_joint, joint_name
from goalbayes.heat.mesh.reading.regions import Regions, choose_regions
from goalbayes.heat.mesh.reading.splitting import Simplices, split
from goalbayes.heat.mesh.search import CellSearch, nearby_order
from goalbayes.heat.mesh.share import RegionPair
from goalbayes.heat.mesh.simplices import CELL_NAMES, edge_lengths, format_point, number_rows

_FLAT = 1e-11  # a cell's height over its longest edge, at which it has no volume
_ROUNDING = 1e-14  # what rounding may do to a coordinate, as a fraction of its size
_TOUCHING = 1e-4  # a gap below this fraction of the cell's height is no gap
_CONSTANT = 1e-9  # a coordinate is constant if it varies by this fraction of the part's size
_LARGEST_COORDINATE = 1e60  # the square of a volume must not overflow
_NO_REGION = -1
_GROUPS = ("Physical Point", "Physical Curve", "Physical Surface", "Physical Volume")


@dataclass(frozen=True, eq=False)
class CheckedMesh:
    """A conforming mesh of simplices.

    Face `cell * (dimension + 1) + vertex` is the facet of that cell opposite that vertex.

    Attributes:
        points: Shape (nodes, dimension), in the file's unit and order. All are in some cell.
        cells: Shape (cells, dimension + 1). Each cell's nodes ascend, and cells that follow each
            other lie close together.
        cell_regions: Each cell's position in `regions`.
        regions: The names of the regions.
        faces: By boundary name, ascending. An interior facet is always the same one of its faces.
        outer_faces: Those with no cell on their other side, ascending.
        region_tags: The region that goes with a tag number, or with another name for it.
        boundary_tags: The same for the boundaries.
        notes: What was done to the file's mesh, as sentences.
        warnings: What was left out of it and may change the result.
        axisymmetric: Whether the file says that its elements stand for rings.
        joints: The regions that touch without sharing nodes, and how wide the gap between them may
            be. Their faces are the boundaries of `joint_name`.
    """

    points: Array
    cells: Indices
    cell_regions: Indices
    regions: tuple[str, ...]
    faces: Mapping[str, Indices]
    outer_faces: Indices
    region_tags: Mapping[str, str]
    boundary_tags: Mapping[str, str]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    axisymmetric: bool = False
    joints: Mapping[RegionPair, float] = field(default_factory=dict)


def check_mesh(
    stored: StoredMesh, region_names: Sequence[str] = (), contacts: Sequence[tuple[str, str]] = ()
) -> CheckedMesh:
    """Cut a file's elements into simplices, name them, and check that they fit together.

    Args:
        stored: The file's content.
        region_names: The regions that the caller will ask for; see `choose_regions`.
        contacts: The pairs of regions that may touch without sharing nodes.

    Raises:
        InputError: The mesh cannot be used. The message continues a sentence that starts with the
            file's path.
    """
    dimension = stored.dimension
    if dimension < 1:
        raise InputError("holds no lines, triangles or tetrahedra. Mesh the part before saving.")
    cell_blocks = [block for block in stored.blocks if block.shape.dimension == dimension]
    used = np.unique(np.concatenate([block.corners.ravel() for block in cell_blocks]))
    points = _flattened(stored.points[used], dimension)
    renumbered = np.zeros(len(stored.points), dtype=np.int64)
    renumbered[used] = np.arange(len(used))

    pieces = split(stored.blocks, dimension, points[renumbered] if dimension == 2 else None)
    if not len(pieces.nodes):
        raise InputError("has only degenerate cells, of no size. Mesh the part again.")
    pieces = replace(pieces, nodes=np.sort(renumbered[pieces.nodes], axis=1))
    regions = choose_regions(stored, region_names)
    cells, cell_regions = _cells_with_regions(points, pieces, regions, stored)
    order = nearby_order(points[cells].mean(axis=1))
    cells, cell_regions = cells[order], cell_regions[order]

    all_faces = faces_of_cells(cells)
    facet_of_face, _ = number_rows(all_faces)
    cells_at_face = np.bincount(facet_of_face)[facet_of_face]
    boundaries = find_boundaries(stored, used[all_faces], cells_at_face == 1)
    mesh = CheckedMesh(
        points,
        cells,
        cell_regions,
        tuple(regions.members),
        boundaries.faces,
        np.flatnonzero(cells_at_face == 1),
        regions.aliases,
        boundaries.aliases,
        (*stored.notes, *_conversions(stored, len(cells)), *regions.notes, *boundaries.notes),
        tuple(stored.warnings),
        stored.axisymmetric,
    )
    remedy = "Mesh the part again."
    if not all(block.shape.is_simplex for block in cell_blocks):
        remedy = f"Its element may be too distorted to be cut into simplices. {remedy}"
    _require_no_folds(mesh, facet_of_face, cells_at_face, _orientations(mesh, remedy), remedy)
    outer = mesh.outer_faces
    for pair in contacts:
        mesh = _with_joint(
            mesh,
            outer,
            [
                mesh.region_tags.get(name, name) if name not in mesh.regions else name
                for name in pair
            ],
        )
    _require_joined(mesh, outer)
    return mesh


def _with_joint(mesh: CheckedMesh, outer_faces: Indices, names: Sequence[str]) -> CheckedMesh:
    """With names for the faces on which two regions touch, which are no longer outer ones."""
    if (
        len(pair := sorted({mesh.regions.index(name) for name in names if name in mesh.regions}))
        < 2
    ):
        return mesh  # the contact itself is refused later, at its own key
    first, second = pair
    joint = find_joint(mesh.points, mesh.cells, mesh.cell_regions, outer_faces, (first, second))
    if joint is None:
        return mesh
    faces = dict(mesh.faces)
    for name in faces.keys() & {WHOLE_SURFACE, REST_OF_SURFACE}:
        faces[name] = np.setdiff1d(faces[name], joint.buried)
    faces[joint_name(mesh.regions, first, second)] = joint.faces[0]
    faces[joint_name(mesh.regions, second, first)] = joint.faces[1]
    outer, joints = np.setdiff1d(mesh.outer_faces, joint.buried), {(first, second): joint.gap}
    return replace(mesh, faces=faces, outer_faces=outer, joints={**mesh.joints, **joints})


def _conversions(stored: StoredMesh, simplices: int) -> list[str]:
    """Notes on the cells that are not taken as they stand in the file."""
    blocks = [b for b in stored.blocks if b.shape.dimension == stored.dimension and len(b)]
    notes = []
    if any(block.nodes.shape[1] > block.shape.corners for block in blocks):
        notes.append(
            "The mesh has cells of second or higher order. Only their corners are used, so the "
            "elements are linear and curved faces become flat."
        )
    counts: Counter[str] = Counter()
    for block in blocks:
        if not block.shape.is_simplex:
            counts[block.shape.plural] += len(block)
    if counts:
        *others, last = (f"{count:,} {plural}" for plural, count in counts.items())
        kinds = f"{', '.join(others)} and {last}" if others else last
        notes.append(
            f"The mesh's {kinds} are split into {SIMPLICES[stored.dimension].plural}, with no new "
            f"nodes. It then has {simplices:,} cells."
        )
    return notes


def _flattened(points: Array, dimension: int) -> Array:
    """Without the coordinates that a mesh of this dimension must hold constant."""
    if not (np.abs(points) < _LARGEST_COORDINATE).all() or points.shape[1] < dimension:
        raise damaged("some coordinates are missing or not finite")
    extents = np.ptp(points, axis=0)
    if (extents[dimension:] > _CONSTANT * extents.max()).any():
        place = ("run along x", "lie in a plane of constant z")[dimension - 1]
        raise InputError(
            f"has only {CELL_NAMES[dimension]} cells, which must {place} and do not. Turn the "
            f"part. If they only bound the solid, mesh the solid and save it too (in Gmsh, put "
            f"it in a {_GROUPS[dimension + 1]})."
        )
    return np.ascontiguousarray(points[:, :dimension])


def _cells_with_regions(
    points: Array, pieces: Simplices, regions: Regions, stored: StoredMesh
) -> tuple[Indices, Indices]:
    """The distinct cells, and the region of each. A file may list a cell once for each tag."""
    names = list(regions.members)

    def tagged_twice(cell: Indices, one: int, other: int) -> InputError:
        return InputError(
            f"has cells that are tagged twice: the one at {_centre(points, cell)} is in both "
            f"{names[min(one, other)]!r} and {names[max(one, other)]!r}. Keep each cell in one "
            "region."
        )

    element_regions = np.full(first_numbers(stored.blocks)[-1], _NO_REGION, dtype=np.int32)
    for index, members in enumerate(regions.members.values()):
        if len(taken := members[element_regions[members] != _NO_REGION]):
            cell = pieces.nodes[np.argmax(pieces.parents == taken[0])]
            raise tagged_twice(cell, element_regions[taken[0]], index)
        element_regions[members] = index

    cell_of_piece, first = number_rows(pieces.nodes)
    cells = pieces.nodes[first]
    piece_regions = element_regions[pieces.parents]
    claimed, claims = (a[piece_regions != _NO_REGION] for a in (cell_of_piece, piece_regions))
    cell_regions = np.full(len(cells), _NO_REGION, dtype=np.int32)
    cell_regions[claimed] = claims
    if len(untagged := np.flatnonzero(cell_regions == _NO_REGION)):
        raise InputError(
            f"has {len(untagged)} untagged cell(s) of {len(cells)}, one of them at "
            f"{_centre(points, cells[untagged[0]])}. Every cell needs a region: put it in a "
            f"{_GROUPS[points.shape[1]]}, or write cell tags."
        )
    if len(contested := np.flatnonzero(cell_regions[claimed] != claims)):
        number = claimed[contested[0]]
        raise tagged_twice(cells[number], claims[contested[0]], cell_regions[number])
    return cells, cell_regions


def faces_of_cells(cells: Indices) -> Indices:
    """The nodes of every face, of shape (cells * vertices, vertices - 1)."""
    vertices = np.arange(cells.shape[1])
    others = [np.delete(vertices, vertex) for vertex in vertices]
    return cells[:, others].reshape(-1, cells.shape[1] - 1)


def _orientations(mesh: CheckedMesh, remedy: str) -> Array:
    """The sign of each cell's volume, which must not vanish."""
    corners = mesh.points[mesh.cells]
    lengths = edge_lengths(corners).max(axis=0)
    edges = (corners[:, 1:] - corners[:, :1]) / np.where(lengths, lengths, 1)[:, None, None]
    volumes = np.linalg.det(edges)  # of the cell scaled to a longest edge of 1
    heights = np.abs(volumes) * lengths
    rounding = _ROUNDING * np.abs(corners).max(axis=(1, 2))
    if len(flat := np.flatnonzero(heights <= _FLAT * lengths + rounding)):
        raise InputError(
            f"has {len(flat)} degenerate cell(s), of no size, such as {_place(mesh, flat[0])}. "
            f"{remedy}"
        )
    return np.sign(volumes)


def _require_no_folds(
    mesh: CheckedMesh,
    facet_of_face: Indices,
    cells_at_face: Indices,
    orientations: Array,
    remedy: str,
) -> None:
    """A facet has at most one cell on each side.

    With ascending nodes, the side of its face on which a cell lies is the sign of its volume, which
    flips with each step of the opposite vertex. The sides of an interior facet must cancel.
    """
    vertices = mesh.cells.shape[1]
    sides = np.outer(orientations, (-1) ** np.arange(vertices)).ravel()
    same_side = np.bincount(facet_of_face, sides)[facet_of_face] != 0
    if len(folded := np.flatnonzero((cells_at_face > 2) | ((cells_at_face == 2) & same_side))):
        raise InputError(
            f"has cells that overlap their neighbours, such as "
            f"{_place(mesh, folded[0] // vertices)}. {remedy}"
        )


def _require_joined(mesh: CheckedMesh, outer_faces: Indices) -> None:
    """Just beyond a facet that has one cell, there must be no other cell."""
    cells, opposite = np.divmod(outer_faces, mesh.cells.shape[1])
    corners = mesh.points[mesh.cells[cells]]
    apexes = corners[np.arange(len(cells)), opposite]
    # The centres of the faces, by offsets from the apex, which keep their digits far from 0.
    centres = apexes + (corners - apexes[:, None]).sum(axis=1) / mesh.points.shape[1]
    hits = CellSearch(mesh.points, mesh.cells).find(centres + _TOUCHING * (centres - apexes))
    is_foreign = hits.cells != cells[hits.points]
    for own, other in [*mesh.joints, *(pair[::-1] for pair in mesh.joints)]:
        is_joined = np.isin(outer_faces, mesh.faces[joint_name(mesh.regions, own, other)])
        is_foreign &= ~(is_joined[hits.points] & (mesh.cell_regions[hits.cells] == other))
    if len(foreign := np.flatnonzero(is_foreign)):
        face, beyond = hits.points[foreign[0]], hits.cells[foreign[0]]
        one, other = (mesh.regions[i] for i in sorted(mesh.cell_regions[[cells[face], beyond]]))
        parts = f"two parts of {one!r}" if one == other else f"{one!r} and {other!r}"
        remedy = f"If they only touch, add the contact {{between: [{one!r}, {other!r}]}}. Or join"
        if one == other:
            remedy = "Put them into two regions with an entry in contacts, or join"
        raise InputError(
            f"is not conforming: {parts} touch or overlap at {format_point(centres[face])} "
            f"without sharing their nodes, so no heat would pass. {remedy} them before meshing (in "
            "Gmsh, with BooleanFragments or Coherence)."
        )


def _centre(points: Array, cell: Indices) -> str:
    return format_point(points[cell].mean(axis=0))


def _place(mesh: CheckedMesh, cell: int) -> str:
    region = mesh.regions[mesh.cell_regions[cell]]
    return f"the one at {_centre(mesh.points, mesh.cells[cell])} in {region!r}"

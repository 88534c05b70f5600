"""Finds the faces of the cells that a file's facets, surfaces and node sets stand for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Indices, Mask
from goalbayes.errors import InputError
from goalbayes.heat.formats.shapes import FACE_SHAPES
from goalbayes.heat.formats.stored import Elements, RegionOdds, StoredMesh
from goalbayes.heat.mesh.reading.regions import named_sets
from goalbayes.heat.mesh.reading.splitting import split
from goalbayes.heat.mesh.simplices import number_rows
from goalbayes.text import listed

WHOLE_SURFACE = "surface"
REST_OF_SURFACE = "surface.rest"


@dataclass(frozen=True, eq=False)
class Boundaries:
    """The named boundaries of a mesh.

    Attributes:
        faces: By name, positions in the list of all faces, ascending. Of the two faces of an
            interior facet, it is always the first.
        aliases: The boundary that goes with a tag number, or with another name of the same faces.
        notes: What was decided for the user.
    """

    faces: dict[str, Indices]
    aliases: dict[str, str]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Marked:
    """Facets that the file gives a name. They hold the file's node positions."""

    name: str
    facets: Indices  # (facets, dimension)
    numbers: Sequence[str] = ()
    outer_only: bool = False
    incidental: bool = False


def find_boundaries(stored: StoredMesh, faces: Indices, outer: Mask) -> Boundaries:
    """Name the faces of a mesh of simplices.

    A node set stands for the outer faces whose corners are all in it, unless facets bear the same
    name. The whole outer surface gets a name too, and so does what the file leaves of it.

    Args:
        stored: The file's content.
        faces: Every face of every cell, as the file's node positions in ascending order. Shape
            (cells * (dimension + 1), dimension).
        outer: Which of them have no cell on their other side.

    Raises:
        InputError: A named facet is no face of any cell.
    """
    given = list(_given_facets(stored))
    given_names = {marked.name for marked in given}
    node_sets = {name: nodes for name, nodes in stored.node_sets.items() if name not in given_names}
    all_marked = given + [_faces_within(stored, name, nodes) for name, nodes in node_sets.items()]
    found = _located(all_marked, faces, outer)
    aliases = {number: marked.name for marked in given for number in marked.numbers}
    aliases = {number: name for number, name in aliases.items() if name in found}

    # Gmsh, for one, exports each surface both under its own number and under its group's name.
    deliberate = [m.name for m in all_marked if not m.incidental and m.name in found]
    for name in [name for name in found if name not in deliberate]:
        if twins := [other for other in deliberate if np.array_equal(found[other], found[name])]:
            aliases[name] = twins[0]
            del found[name]

    notes = []
    if from_nodes := [repr(name) for name in node_sets if name in found]:
        notes.append(
            "Node sets of the mesh are boundaries, of the outer faces that have all their corners "
            f"in the set: {listed(from_nodes)}."
        )
    if not found:
        notes.append(f"The mesh's whole outer surface is the boundary {WHOLE_SURFACE!r}.")
    whole = np.flatnonzero(outer)
    rest = np.setdiff1d(whole, np.concatenate([whole[:0], *found.values()]))
    found.setdefault(WHOLE_SURFACE, whole)
    if 0 < len(rest) < len(whole):
        found.setdefault(REST_OF_SURFACE, rest)
    return Boundaries(found, aliases, notes)


def _given_facets(stored: StoredMesh) -> Iterator[_Marked]:
    dimension = stored.dimension - 1
    facets = split(stored.blocks, dimension)
    for found in named_sets(stored, dimension):
        nodes = facets.nodes[np.isin(facets.parents, found.members)]
        incidental = found.standing == RegionOdds.INCIDENTAL
        yield _Marked(found.name, nodes, found.numbers, incidental=incidental)
    for surface in stored.surfaces:
        if len(nodes := split(surface.facets, dimension).nodes):
            numbers = [] if surface.number is None else [str(surface.number)]
            yield _Marked(surface.name, nodes, numbers, surface.outer_only)


def _faces_within(stored: StoredMesh, name: str, nodes: Indices) -> _Marked:
    """The faces of the file's own cells count: three corners do not select half a quadrilateral."""
    in_set = np.zeros(len(stored.points), dtype=bool)
    in_set[nodes] = True
    facets = []
    for block in stored.blocks:
        if block.shape.dimension == stored.dimension:
            touching = block.corners[in_set[block.corners].any(axis=1)]
            for face in block.shape.faces:
                corners = touching[:, face]
                within = in_set[corners].all(axis=1)
                facets.append(Elements(FACE_SHAPES[len(face)], corners[within]))
    return _Marked(name, split(facets, stored.dimension - 1).nodes, outer_only=True)


def _located(all_marked: list[_Marked], faces: Indices, outer: Mask) -> dict[str, Indices]:
    """The positions in `faces` of each name's facets. A name that is left with none is dropped."""
    all_marked = [replace(marked, facets=_proper(marked.facets)) for marked in all_marked]
    if not all_marked:
        return {}
    wanted = np.concatenate([marked.facets for marked in all_marked])
    candidates = np.flatnonzero(np.isin(faces, wanted).all(axis=1))  # few, which saves sorting all
    numbers, first = number_rows(np.concatenate([faces[candidates], wanted]))
    places = first[numbers[len(candidates) :]]  # beyond the candidates if no face is the same
    ends = np.cumsum([len(marked.facets) for marked in all_marked])
    found: dict[str, Indices] = {}
    for marked, own_places in zip(all_marked, np.split(places, ends[:-1]), strict=True):
        if strays := len(np.unique(own_places[own_places >= len(candidates)])):
            raise InputError(
                f"has {strays} element(s) in the boundary {marked.name!r} that are no face of any "
                "cell. Save the solid behind them too (Gmsh saves only physical groups), embed "
                "them in it, or take them out of the boundary."
            )
        own = candidates[own_places]
        if marked.outer_only:
            own = own[outer[own]]
        if len(own):
            found[marked.name] = np.union1d(own, found.get(marked.name, own))
    return found


def _proper(facets: Indices) -> Indices:
    """With ascending nodes, and without the faces that a collapsed element has lost."""
    ordered = np.sort(facets, axis=1)
    return ordered[(np.diff(ordered, axis=1) != 0).all(axis=1)]

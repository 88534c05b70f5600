"""Cuts every edge of a simplex mesh into k parts, each rank its own cells.

A new node lies inside exactly one vertex, edge, face or cell of the coarse mesh. Its id is that
entity's first id plus its place within the entity, so the ranks agree without communicating.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import comb

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.heat.mesh.reading.checked import CheckedMesh
from goalbayes.heat.mesh.share import RankCells
from goalbayes.heat.mesh.simplices import cut_grid, number_rows

# The order of a tetrahedron's vertices decides along which diagonal its inside is cut.
_TETRAHEDRON_ORDERS = ((0, 1, 2, 3), (0, 2, 1, 3), (0, 1, 3, 2))
_TIE = 1e-6  # favours the earlier order by this fraction, so that rounding does not break ties

type _Entity = tuple[int, ...]  # some of a cell's vertices


@dataclass(frozen=True, eq=False)
class Patch:
    """A run of coarse cells with all that is needed to refine them.

    Attributes:
        corners: Coordinates, of shape (cells, vertices, dimension).
        first_ids: For each vertex, edge, face or interior of a cell that has nodes inside it, the
            id of the first of them in each cell, of shape (cells,).
        cell_regions: Shape (cells,).
        faces: By boundary name, as in `CheckedMesh`, but counted from the run's first cell.
        outer_faces: Likewise.
    """

    corners: Array
    first_ids: Mapping[_Entity, Indices]
    cell_regions: Indices
    faces: Mapping[str, Indices]
    outer_faces: Indices


@dataclass(frozen=True, eq=False)
class _Entities:
    """All vertices of a mesh, or all its edges, faces or cells."""

    of_a_cell: list[_Entity]
    numbers: Indices  # (cells, entities of a cell); cells that share an entity give it one number
    count: int
    nodes_inside: int  # each of them, after refining


def refined_size(mesh: CheckedMesh, parts: int) -> tuple[int, int]:
    """The numbers of nodes and of cells after cutting each edge into `parts`."""
    nodes = sum(kind.count * kind.nodes_inside for kind in _entities(mesh.cells, parts))
    return nodes, len(mesh.cells) * parts ** mesh.points.shape[1]


def patches(mesh: CheckedMesh, parts: int, count: int) -> list[Patch]:
    """Split the cells into runs of nearly equal length.

    Args:
        mesh: The coarse mesh.
        parts: Into how many parts each edge will be cut.
        count: The number of runs. Some are empty if there are fewer cells.
    """
    first_ids: dict[_Entity, Indices] = {}
    start = 0
    for kind in _entities(mesh.cells, parts):
        for entity, numbers in zip(kind.of_a_cell, kind.numbers.T, strict=True):
            first_ids[entity] = start + kind.nodes_inside * numbers
        start += kind.count * kind.nodes_inside

    def patch(run: slice) -> Patch:
        low, high = run.start * mesh.cells.shape[1], run.stop * mesh.cells.shape[1]

        def within_run(faces: Indices) -> Indices:
            return faces[np.searchsorted(faces, low) : np.searchsorted(faces, high)] - low

        return Patch(
            mesh.points[mesh.cells[run]],
            {entity: ids[run] for entity, ids in first_ids.items()},
            mesh.cell_regions[run],
            {name: within_run(faces) for name, faces in mesh.faces.items()},
            within_run(mesh.outer_faces),
        )

    cuts = [len(mesh.cells) * index // count for index in range(count + 1)]
    return [patch(slice(*run)) for run in pairwise(cuts)]


def _entities(cells: Indices, parts: int) -> Iterator[_Entities]:
    """Vertices, edges, faces and cells in turn, as far as they have nodes inside them."""
    vertices = cells.shape[1]
    for size in range(1, min(vertices, parts) + 1):
        of_a_cell = list(combinations(range(vertices), size))
        numbers, first = number_rows(cells[:, of_a_cell].reshape(-1, size))
        # A node inside is a way to write `parts` as a sum of `size` positive weights.
        nodes_inside = comb(parts - 1, size - 1)
        yield _Entities(of_a_cell, numbers.reshape(len(cells), -1), len(first), nodes_inside)


class _Lattice:
    """The nodes of one refined cell, each given by whole weights of the cell's vertices."""

    def __init__(self, dimension: int, parts: int) -> None:
        self.children = _subdivision(dimension, parts)
        self.weights = np.unique(self.children.reshape(-1, dimension + 1), axis=0)
        # The weights sum to `parts`, so all but the last identify a node.
        self._places = np.zeros([parts + 1] * dimension, dtype=np.int32)
        self._places[tuple(self.weights.T[:-1])] = np.arange(len(self.weights))

    def places(self, weights: Indices) -> Indices:
        """The rows of `self.weights` that equal `weights`, which has shape (..., vertices)."""
        return self._places[tuple(np.moveaxis(weights, -1, 0)[:-1])]

    def inside(self, entity: _Entity) -> Mask:
        """Which nodes have weight on all vertices of the entity, and on no other."""
        in_entity = np.isin(np.arange(self.weights.shape[1]), entity)
        return ((self.weights > 0) == in_entity).all(axis=1)


def refine_patch(patch: Patch, parts: int) -> RankCells:
    """Cut each edge of a patch's cells into `parts`. Not collective.

    Returns:
        The parts**dimension children of each cell in turn, with their nodes and named facets.
    """
    count, vertices, dimension = patch.corners.shape
    lattice = _Lattice(dimension, parts)

    ids = np.empty((count, len(lattice.weights)), dtype=np.int64)  # of each cell's lattice
    for entity, first in patch.first_ids.items():
        inside = lattice.inside(entity)
        ids[:, inside] = first[:, None] + np.arange(inside.sum())
    nodes, appearances = _numbered_as_they_appear(ids)
    parents, places = np.divmod(appearances, len(lattice.weights))

    cells = np.empty((count, len(lattice.children), vertices), dtype=np.int32)
    for order, chosen in _vertex_orders(patch.corners):
        children = lattice.places(lattice.children[:, :, np.argsort(order)])
        cells[chosen] = nodes[chosen][:, children]

    # The pieces of the face opposite a vertex have no weight on that vertex.
    pieces = _subdivision(dimension - 1, parts)
    on_face = np.array([lattice.places(np.insert(pieces, v, 0, axis=2)) for v in range(vertices)])

    def facets(faces: Indices) -> Indices:
        cell, opposite = np.divmod(faces, vertices)
        return nodes[cell[:, None, None], on_face[opposite]].reshape(-1, dimension)

    return RankCells(
        _positions(patch.corners, parents, lattice.weights[places] / parts),
        ids[parents, places],
        cells.reshape(-1, vertices),
        np.repeat(patch.cell_regions, len(lattice.children)),
        {name: facets(faces) for name, faces in patch.faces.items()},
        facets(patch.outer_faces),
    )


def _numbered_as_they_appear(ids: Indices) -> tuple[Indices, Indices]:
    """Number the distinct ids by first appearance, which keeps neighbours close in memory.

    Returns:
        The number of each entry, and for each number its first place in the flattened `ids`.
    """
    _, appearances, sorted_numbers = np.unique(ids.ravel(), return_index=True, return_inverse=True)
    order = np.argsort(appearances)
    numbers = np.empty(len(order), dtype=np.int32)
    numbers[order] = np.arange(len(order))
    return numbers[sorted_numbers].reshape(ids.shape), appearances[order]


def _subdivision(dimension: int, parts: int) -> Indices:
    """Freudenthal's parts**dimension children of a simplex: (children, vertices, weights).

    They are the simplices of a cut grid that lie in parts ≥ u₁ ≥ u₂ ≥ ... ≥ 0. The weights of
    the parent's vertices are the differences along that chain, and sum to `parts`.
    """
    shape = [parts + 1] * dimension
    simplices = cut_grid(np.arange((parts + 1) ** dimension).reshape(shape))
    steps = np.indices(shape).reshape(dimension, (parts + 1) ** dimension).T
    chain = np.column_stack([np.full(len(steps), parts), steps, np.zeros(len(steps), dtype=int)])
    weights = -np.diff(chain, axis=1)
    return weights[simplices[(weights >= 0).all(axis=1)[simplices].all(axis=1)]]


def _vertex_orders(corners: Array) -> Iterator[tuple[_Entity, Indices]]:
    """Orders of the vertices, and the cells to which each gives the shortest inner diagonal."""
    if corners.shape[1] < 4:
        yield tuple(range(corners.shape[1])), np.arange(len(corners))
        return
    lengths = [
        np.linalg.norm(corners[:, a] - corners[:, b] + corners[:, c] - corners[:, d], axis=1)
        * (1 + _TIE * index)
        for index, (a, b, c, d) in enumerate(_TETRAHEDRON_ORDERS)
    ]
    best = np.argmin(lengths, axis=0)
    for index, order in enumerate(_TETRAHEDRON_ORDERS):
        yield order, np.flatnonzero(best == index)


def _positions(corners: Array, parents: Indices, weights: Array) -> Array:
    """The nodes' coordinates, as offsets from the first vertex on which each has weight.

    All cells around a node have that vertex in common, so all ranks compute the same bits.
    """
    origins = corners[parents, (weights > 0).argmax(axis=1)]
    offsets = np.zeros_like(origins)
    for vertex in range(corners.shape[1]):
        offsets += weights[:, vertex, None] * (corners[parents, vertex] - origins)
    return origins + offsets

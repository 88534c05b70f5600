"""Cuts every edge of a simplex mesh into k parts, each rank its own cells.

A new node lies inside exactly one vertex, edge, face or cell of the coarse mesh. Its id is that
entity's first id plus its place within the entity, so the ranks agree without communicating.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import comb

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.checked import CheckedMesh
from goalbayes.heat.mesh.share import Share
from goalbayes.heat.mesh.simplices import cut_grid, number_rows

# The order of a tetrahedron's vertices decides along which diagonal its inside is cut.
_TETRAHEDRON_ORDERS = ((0, 1, 2, 3), (0, 2, 1, 3), (0, 1, 3, 2))

type _Entity = tuple[int, ...]  # some of a cell's vertices


@dataclass(frozen=True, eq=False)
class Patch:
    """A run of coarse cells with all that is needed to refine them."""

    corners: Array  # (cells, vertices, dimension)
    first_ids: Mapping[_Entity, Indices]  # (cells,) each
    cell_regions: Indices
    faces: Mapping[str, Indices]
    outer_faces: Indices


def refined_size(mesh: CheckedMesh, parts: int) -> tuple[int, int]:
    """The numbers of nodes and cells."""
    nodes = sum(count * inner for _, _, count, inner in _entities(mesh.cells, parts))
    return nodes, len(mesh.cells) * parts ** mesh.points.shape[1]


def patches(mesh: CheckedMesh, parts: int, count: int) -> list[Patch]:
    """Split the cells into `count` runs of nearly equal length."""
    first_ids: dict[_Entity, Indices] = {}
    start = 0
    for entities, numbers, total, inner in _entities(mesh.cells, parts):
        first_ids |= zip(entities, start + inner * numbers.T, strict=True)
        start += total * inner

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


def _entities(cells: Indices, parts: int) -> Iterator[tuple[list[_Entity], Indices, int, int]]:
    """For vertices, edges, faces and cells in turn, as far as they have nodes inside them.

    Yields those of one cell, their numbers in each cell, their count, and the nodes inside each.
    """
    vertices = cells.shape[1]
    for size in range(1, min(vertices, parts) + 1):
        entities = list(combinations(range(vertices), size))
        numbers, first = number_rows(cells[:, entities].reshape(-1, size))
        yield entities, numbers.reshape(len(cells), -1), len(first), comb(parts - 1, size - 1)


def refine_patch(patch: Patch, parts: int) -> Share:
    count, vertices, dimension = patch.corners.shape
    children = _subdivision(dimension, parts)
    lattice = np.unique(children.reshape(-1, vertices), axis=0)  # a cell's nodes, as weights
    places = np.zeros([parts + 1] * dimension, dtype=np.int32)
    places[tuple(lattice.T[:-1])] = np.arange(len(lattice))

    def places_of(weights: Indices) -> Indices:
        return places[tuple(np.moveaxis(weights, -1, 0)[:-1])]

    ids = np.empty((count, len(lattice)), dtype=np.int64)
    for entity, first in patch.first_ids.items():
        inside = ((lattice > 0) == np.isin(np.arange(vertices), entity)).all(axis=1)
        ids[:, inside] = first[:, None] + np.arange(inside.sum())
    # Numbering the nodes as they first appear keeps neighbours close in memory.
    _, appearances, numbers = np.unique(ids.ravel(), return_index=True, return_inverse=True)
    nodes = np.argsort(np.argsort(appearances)).astype(np.int32)[numbers].reshape(ids.shape)
    parents, spots = np.divmod(np.sort(appearances), len(lattice))

    cells = np.empty((count, *children.shape[:2]), dtype=np.int32)
    for order, chosen in _vertex_orders(patch.corners):
        cells[chosen] = nodes[chosen][:, places_of(children[:, :, np.argsort(order)])]

    pieces = _subdivision(dimension - 1, parts)
    on_face = np.array([places_of(np.insert(pieces, v, 0, axis=2)) for v in range(vertices)])

    def facets(faces: Indices) -> Indices:
        cell, opposite = np.divmod(faces, vertices)
        return nodes[cell[:, None, None], on_face[opposite]].reshape(-1, dimension)

    return Share(
        _positions(patch.corners, parents, lattice[spots] / parts),
        ids[parents, spots],
        cells.reshape(-1, vertices),
        np.repeat(patch.cell_regions, len(children)),
        {name: facets(faces) for name, faces in patch.faces.items()},
        facets(patch.outer_faces),
    )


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
        * (1 + 1e-6 * index)  # so that rounding does not break ties
        for index, (a, b, c, d) in enumerate(_TETRAHEDRON_ORDERS)
    ]
    best = np.argmin(lengths, axis=0)
    for index, order in enumerate(_TETRAHEDRON_ORDERS):
        yield order, np.flatnonzero(best == index)


def _positions(corners: Array, parents: Indices, weights: Array) -> Array:
    """By offsets from a vertex of the node's entity: any cell gives the same bits."""
    origins = corners[parents, (weights > 0).argmax(axis=1)]
    offsets = np.zeros_like(origins)
    for vertex in range(corners.shape[1]):
        offsets += weights[:, vertex, None] * (corners[parents, vertex] - origins)
    return origins + offsets

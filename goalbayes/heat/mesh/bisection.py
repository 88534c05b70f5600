"""Refines a mesh locally by halving some of its edges, so that it stays conforming.

A cell that has an edge to be halved has its longest edge halved too, which keeps it well shaped
(Rivara; Plaza and Carey). Every simplex is cut at its edges in one order, the longest first. So
two cells cut the face between them alike, and that face by itself is cut in the same way.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.reading.checked import CheckedMesh, faces_of_cells
from goalbayes.heat.mesh.search import nearby_order
from goalbayes.heat.mesh.simplices import number_rows

_CODE = 2**31  # an edge is coded as its lower node times this, plus its higher one


def bisected(mesh: CheckedMesh, near: Array) -> CheckedMesh:
    """`mesh` with the edges halved whose middles are nearest to the points `near`."""
    from scipy.spatial import KDTree  # slow to import

    codes, edges_of_cells = np.unique(_edge_codes(mesh.cells), return_inverse=True)
    ends = mesh.points[np.column_stack(np.divmod(codes, _CODE))]
    middles = ends.mean(axis=1)
    ranks = np.argsort(np.argsort(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), kind="stable"))
    longest = np.take_along_axis(edges_of_cells, ranks[edges_of_cells].argmax(axis=1)[:, None], 1)
    is_halved = np.zeros(len(codes), dtype=bool)
    added = KDTree(middles).query(near)[1]
    while len(added):
        is_halved[added] = True
        wanted = longest[is_halved[edges_of_cells].any(axis=1), 0]
        added = wanted[~is_halved[wanted]]

    def cut(simplices: Indices) -> tuple[Indices, Indices]:
        return _cut(simplices, codes[is_halved], ranks[is_halved], len(mesh.points))

    points = np.concatenate([mesh.points, middles[is_halved]])
    cells, parents = cut(mesh.cells)
    order = nearby_order(points[cells].mean(axis=1))
    cells, cell_regions = cells[order], mesh.cell_regions[parents[order]]
    old_faces, new_faces = faces_of_cells(mesh.cells), faces_of_cells(cells)
    groups = [cut(old_faces[faces])[0] for faces in (mesh.outer_faces, *mesh.faces.values())]
    numbers, first = number_rows(np.concatenate([new_faces, *groups]))
    starts = np.cumsum([len(new_faces), *map(len, groups[:-1])])
    _, outer, *named = (np.sort(first[group]) for group in np.split(numbers, starts))
    faces = dict(zip(mesh.faces, named, strict=True))
    return replace(
        mesh, points=points, cells=cells, cell_regions=cell_regions, faces=faces, outer_faces=outer
    )


def _edge_codes(simplices: Indices) -> Indices:
    """Shape (simplices, edges), for simplices whose nodes ascend."""
    low, high = np.reshape(list(combinations(range(simplices.shape[1]), 2)), (-1, 2)).T.astype(int)
    return simplices[:, low].astype(np.int64) * _CODE + simplices[:, high]


def _cut(
    simplices: Indices, halved: Indices, ranks: Indices, first_new: int
) -> tuple[Indices, Indices]:
    """The pieces, and the parent of each. The middle of `halved[i]` is the node `first_new` + i."""
    parents = np.arange(len(simplices))
    while simplices.shape[1] > 1:
        codes = _edge_codes(simplices)
        places = np.minimum(np.searchsorted(halved, codes), len(halved) - 1)
        urgency = np.where(halved[places] == codes, ranks[places], -1)
        if not (is_cut := urgency.max(axis=1) >= 0).any():
            break
        edges = places[is_cut, urgency[is_cut].argmax(axis=1)][:, None]
        whole = simplices[is_cut]
        halves = [
            np.where(whole == end, first_new + edges, whole)
            for end in np.divmod(halved[edges], _CODE)
        ]
        simplices = np.sort(np.concatenate([simplices[~is_cut], *halves]), axis=1)
        parents = np.concatenate([parents[~is_cut], parents[is_cut], parents[is_cut]])
    return simplices, parents

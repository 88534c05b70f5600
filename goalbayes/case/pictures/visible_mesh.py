"""As much of a distributed mesh as pictures can show, brought together on rank 0.

A small mesh is taken whole. Of a large one each rank first reduces its own share:

- In 1-D and 2-D by vertex clustering (Rossignac and Borrel, 1993): nodes move to the nearest point
  of a grid that is about as fine as the picture, and the cells that collapse are dropped. What is
  left does not grow with the mesh.
- In 3-D to the cells at the surface and those that the slices cross, which grow as the number of
  nodes to the power 2/3.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.heat.mesh import Domain
from goalbayes.heat.mesh.share import RankCells
from goalbayes.linalg.parallel.comm import gather_all
from goalbayes.report.content import Mesh

MOST_WHOLE_NODES = 50_000  # a few megabytes of mesh
_GRID_LINES = {1: 4000, 2: 320}  # by dimension: a node moves by about a pixel of a map at most
_MOST_REGION_LIMITS = 100  # so many regions keep their exact extents, however thin they are
_ON_PLANE = 1e-6  # of the extent; wider than the round-off that a slice forgives


class SliceNode(NamedTuple):
    """A node through which a solid will be sliced."""

    node: int
    position: Array


class _RankMesh(NamedTuple):
    """What one rank sends. Its cells and facets hold the mesh's node numbers."""

    nodes: Indices
    points: Array
    cells: Indices
    cell_regions: Indices
    facets: list[Indices]


def visible_mesh(
    domain: Domain, facets: Sequence[Indices], magnified: Sequence[int], cuts: Sequence[SliceNode]
) -> tuple[Mesh, list[Indices]] | None:
    """Collective.

    Args:
        domain: The mesh.
        facets: Groups of this rank's facets to take along, as positions in `domain.share`.
        magnified: The regions that get maps of their own, and so need a finer grid.
        cuts: Where a solid will be sliced; the same on all ranks.

    Returns:
        On rank 0 the mesh, and each group of facets as indices of its points. Else None.
    """
    share, geometry, boxes = domain.share, domain.geometry, _region_boxes(domain)
    is_large = domain.node_count > MOST_WHOLE_NODES
    is_hollow = is_large and domain.dimension == 3
    if is_hollow:
        kept = _at_surface(share) | _crossed(share, domain.bounds, cuts)
        piece = _piece(share, share.points, share.cells[kept], share.cell_regions[kept], facets)
    elif is_large:
        piece = _clustered(share, _grid(domain.bounds, boxes, magnified), facets)
    else:
        piece = _piece(share, share.points, share.cells, share.cell_regions, facets)
    pieces = domain.comm.gather(piece)
    if pieces is None:
        return None

    nodes, first = np.unique(np.concatenate([each.nodes for each in pieces]), return_index=True)

    def joined(parts: Sequence[Indices]) -> Indices:
        return np.searchsorted(nodes, np.concatenate(parts)).astype(np.int32)

    mesh = Mesh(
        points=np.concatenate([each.points for each in pieces])[first],
        cells=joined([each.cells for each in pieces]),
        cell_regions=np.concatenate([each.cell_regions for each in pieces]),
        region_names=domain.regions,
        region_boxes=boxes,
        nodes=nodes,
        cuts=joined([np.array([cut.node for cut in cuts], dtype=int)]) if is_hollow else None,
        revolved="centre" if geometry.spherical else "axis" if geometry.axisymmetric else "",
    )
    return mesh, [joined(group) for group in zip(*(each.facets for each in pieces), strict=True)]


def _piece(
    share: RankCells, points: Array, cells: Indices, regions: Indices, facets: Sequence[Indices]
) -> _RankMesh:
    """These cells and facets of `share`, with the nodes that they use, placed at `points`."""
    used = np.zeros(len(points), dtype=bool)
    for simplices in cells, *facets:
        used[simplices] = True
    numbered = [share.ids[group] for group in facets]
    return _RankMesh(share.ids[used], points[used], share.ids[cells], regions, numbered)


def _region_boxes(domain: Domain) -> Array:
    """The limits of each region, (regions, dimension, 2), on every rank."""
    share, shape = domain.share, (domain.dimension, len(domain.regions))
    low, high = np.full(shape, np.inf), np.full(shape, -np.inf)
    for axis, column in enumerate(share.points.T):
        for corner in share.cells.T:
            np.minimum.at(low[axis], share.cell_regions, column[corner])
            np.maximum.at(high[axis], share.cell_regions, column[corner])
    lows, highs = zip(*gather_all(domain.comm, (low.T, high.T)), strict=True)
    return np.stack([np.min(lows, axis=0), np.max(highs, axis=0)], axis=-1)


def _grid(bounds: Array, boxes: Array, magnified: Sequence[int]) -> list[Array]:
    """The grid's lines on each axis: over the whole part, and again over the magnified regions."""
    count, grid = _GRID_LINES[len(bounds)], []
    for axis, (low, high) in enumerate(bounds):
        lines = [np.linspace(low, high, count), boxes[:_MOST_REGION_LIMITS, axis].ravel()]
        if len(magnified):
            limits = boxes[list(magnified), axis]
            lines.append(np.linspace(limits.min(), limits.max(), count))
        grid.append(np.unique(np.concatenate(lines)))
    return grid


def _snapped(points: Array, grid: list[Array]) -> tuple[Array, Indices]:
    """The nearest point of the grid to each of `points`, and the number of that grid point."""
    snapped, clusters = np.empty_like(points), np.zeros(len(points), dtype=np.int32)
    for axis, lines in enumerate(grid):
        nearest = np.searchsorted((lines[1:] + lines[:-1]) / 2, points[:, axis])
        snapped[:, axis] = lines[nearest]
        clusters *= len(lines)
        clusters += nearest
    return snapped, clusters


def _clustered(share: RankCells, grid: list[Array], facets: Sequence[Indices]) -> _RankMesh:
    points, clusters = _snapped(share.points, grid)
    whole = _apart(clusters, share.cells)
    cells, regions = share.cells[whole], share.cell_regions[whole]
    # Region by region, so that a cluster's node has that region's values, also at a contact.
    for region in np.unique(regions):
        cells[regions == region] = _merged(clusters, cells[regions == region])
    facets = [_merged(clusters, group[_apart(clusters, group)]) for group in facets]
    return _piece(share, points, cells, regions, facets)


def _apart(clusters: Indices, simplices: Indices) -> Mask:
    """Which simplices have each corner in another cluster."""
    apart = np.ones(len(simplices), dtype=bool)
    for one, other in combinations(simplices.T, 2):
        apart &= clusters[one] != clusters[other]
    return apart


def _merged(clusters: Indices, simplices: Indices) -> Indices:
    """The simplices, with one of their nodes standing for all those in its cluster."""
    nodes = simplices.ravel()
    _, first, cluster_of = np.unique(clusters[nodes], return_index=True, return_inverse=True)
    return nodes[first][cluster_of].reshape(simplices.shape)


def _at_surface(share: RankCells) -> Mask:
    """Which tetrahedra have three corners on the surface, as all with an outer facet do."""
    is_outer = np.zeros(len(share.points), dtype=np.uint8)
    is_outer[share.outer_facets] = 1
    return is_outer[share.cells].sum(axis=1, dtype=np.uint8) >= 3


def _crossed(share: RankCells, bounds: Array, cuts: Sequence[SliceNode]) -> Mask:
    """Which cells touch a plane through a cut, across any of the axes."""
    crossed = np.zeros(len(share.cells), dtype=bool)
    for axis, column in enumerate(share.points.T):
        slack = _ON_PLANE * np.ptp(bounds[axis])
        for level in {cut.position[axis] for cut in cuts}:
            reaches_down = (column <= level + slack)[share.cells].any(axis=1)
            reaches_up = (column >= level - slack)[share.cells].any(axis=1)
            crossed |= reaches_down & reaches_up
    return crossed

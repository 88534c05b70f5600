"""Which region holds a point, and how far the point can move without leaving it."""

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError, Key
from goalbayes.heat.mesh.domain import Domain
from goalbayes.heat.mesh.search import TOLERANCE
from goalbayes.heat.mesh.simplices import barycentric, format_point
from goalbayes.linalg.parallel.comm import gather_all


def regions_at(domain: Domain, points: ArrayLike, key: Key = ()) -> Indices:
    """The position in `domain.regions` of the region that holds each point. Collective.

    A point between regions goes to the first of them, which in a stack is the lower layer.

    Raises:
        InputError: With `key`, for a point outside the mesh.
    """
    targets = np.asarray(points, dtype=float).reshape(-1, domain.dimension)
    hits = domain.search.find(targets)
    nowhere = np.iinfo(np.int64).max
    regions = np.full(len(targets), nowhere)
    own_hits = hits.points, domain.share.cell_regions[hits.cells]
    for which, found in gather_all(domain.comm, own_hits):
        np.minimum.at(regions, which, found)
    for point in targets[regions == nowhere]:
        raise InputError(f"the point {format_point(point)} lies outside the mesh.", key)
    return regions


def room_to_move(domain: Domain, points: ArrayLike, key: Key = ()) -> Array:
    """How far each point can move along each axis within its region of `regions_at`. Collective.

    Returns:
        Distances in m, with shape (points, dimension, 2): down the axis, and up it. They are too
        long by up to a millionth of a cell.

    Raises:
        InputError: With `key`, for a point outside the mesh.
    """
    targets = np.asarray(points, dtype=float).reshape(-1, domain.dimension)
    room = np.zeros((*targets.shape, 2))
    for index, region in enumerate(regions_at(domain, targets, key)):
        cells = domain.share.cells[domain.share.cell_regions == region]
        for axis in range(domain.dimension):
            own = _chords(domain.share.points, cells, targets[index], axis)
            chords = np.concatenate(gather_all(domain.comm, own))
            room[index, axis] = _reach(-chords[:, ::-1]), _reach(chords)
    return room


def _chords(nodes: Array, cells: Indices, point: Array, axis: int) -> Array:
    """Where the line through `point` along `axis` enters and leaves each cell that it meets."""
    slack = TOLERANCE * np.ptp(nodes, axis=0) if len(nodes) else np.zeros(len(point))
    for other in np.delete(np.arange(len(point)), axis):
        offsets = (nodes[:, other] - point[other])[cells]
        cells = cells[
            (offsets.min(axis=1) <= slack[other]) & (offsets.max(axis=1) >= -slack[other])
        ]
    corners = nodes[cells]
    at = np.tile(point, (len(cells), 1))
    weights = barycentric(corners, at)
    step = np.ptp(corners[:, :, axis], axis=1, keepdims=True)
    slopes = (barycentric(corners, at + step * np.eye(len(point))[axis]) - weights) / step
    with np.errstate(divide="ignore", invalid="ignore"):
        limits = -(weights + TOLERANCE) / slopes
    enters = np.where(slopes > 0, limits, -np.inf).max(axis=1)
    leaves = np.where(slopes < 0, limits, np.inf).min(axis=1)
    runs_beside = ((slopes == 0) & (weights < -TOLERANCE)).any(axis=1)
    return np.column_stack([enters, leaves])[(enters <= leaves) & ~runs_beside]


def _reach(chords: Array) -> float:
    """How far from 0 the chords lead without a gap."""
    reach = 0.0
    for enters, leaves in sorted(map(tuple, chords)):
        if enters <= reach:
            reach = max(reach, leaves)
    return reach

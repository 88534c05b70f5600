"""`mesh.refine: auto`: refine where the results need it, until the mesh's error is small in all.

With u the temperature and z the adjoint field of the results, the error is the energy product of
what the mesh misses of either (Becker and Rannacher). A finer mesh shows what that is: at each of
its new nodes, the difference from the mean of the two old nodes beside it.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array, eye_array

from goalbayes.arrays import Array, Indices
from goalbayes.case.mesh_error.estimate import MeshError
from goalbayes.case.mesh_error.probes import Assembled
from goalbayes.heat.mesh import Domain, StackGrid
from goalbayes.heat.mesh.bisection import bisected
from goalbayes.heat.mesh.domain import Blueprint
from goalbayes.heat.mesh.reading.checked import CheckedMesh
from goalbayes.linalg.solvers.solver import Solver
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

type CaseOn = Callable[[Blueprint, int], Assembled]  # with each edge in so many parts

TARGET = 0.5  # standard deviations
# The posterior is often narrower than the probes foresee. So where nodes cost next to nothing,
# below so many, the target falls with their number.
_FREE_NODES = 2000
_AIM = 0.7  # of the target, since the error seldom falls as fast as h²
_NEARLY = 3  # times the target: from there on, the last estimate can judge the next mesh too
_LEAST_KEPT = 0.3  # of the error, in one round on a grid: aiming lower refines the wrong cells
_MARKED_SHARE = 0.7  # of the error, in one round on a mesh file
_LEAST_GROWTH = 1.2  # of the nodes: a round that adds less is not worth its estimate
_MOST_ROUNDS = 30
_DRAWS = 4  # so many random sums stand for all the loads, and for all the results
_ROUNDING = 1e-13  # of a coordinate


def halvings(blueprint: Blueprint) -> list[tuple[Blueprint, int]]:
    """The finer meshes that show the error. A grid is halved along one axis at a time."""
    if isinstance(blueprint, StackGrid):
        return [
            (blueprint.refined(*parts), 1) for parts in 1 + np.eye(blueprint.dimension, dtype=int)
        ]
    return [(blueprint, 2)]


def adapt(case_on: CaseOn, blueprint: Blueprint, most_nodes: int) -> tuple[Blueprint, MeshError]:
    """The refinement of `blueprint` that meets the target or the budget, and its error."""
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        estimate = start = MeshError.start(case_on(blueprint, 1))
        if not start.probes:
            break
        parts = []
        for axis, halving in enumerate(halvings(blueprint)):
            finer = case_on(*halving)
            estimate, solved = estimate.compared(finer)
            along = axis if isinstance(blueprint, StackGrid) else None
            points, sizes = _indicators(start, finer, solved, along)
            share = _worst_ratio(replace(start, errors=estimate.errors[-1:]))
            parts.append((points, sizes * share / (sizes.sum() or 1)))
            del finer, solved  # their factors
        ratio, nodes = _worst_ratio(estimate), start.case.domain.node_count
        _log.info("On %s nodes, the mesh's error is %.2g standard deviations", f"{nodes:,}", ratio)
        target = _target(start.case)
        if ratio <= target or not rounds_left or _LEAST_GROWTH * nodes > most_nodes:
            break
        if isinstance(blueprint, StackGrid):
            kept = max(_AIM * target / ratio, _LEAST_KEPT)
            blueprint = _split_grid(blueprint, parts, kept, most_nodes)
        else:
            blueprint = _bisect_file(blueprint, *parts[0], most_nodes)
        nodes = (
            blueprint.node_count() if isinstance(blueprint, StackGrid) else len(blueprint.points)
        )
        is_last = _LEAST_GROWTH * nodes > most_nodes
        if is_last or ratio <= _NEARLY * target:
            estimate = estimate.carried_to(case_on(blueprint, 1))
            if is_last or _worst_ratio(estimate) <= _target(estimate.case):
                break
    return blueprint, estimate


def _target(case: Assembled) -> float:
    """No node of a nonlinear model is free, and a simulation has no posterior."""
    if case.config.is_nonlinear or case.config.data is None:
        return TARGET
    return TARGET * min(case.domain.node_count / _FREE_NODES, 1.0)


def _worst_ratio(estimate: MeshError) -> float:
    return max((shift.ratio for shift in estimate.shifts()), default=0.0)


def _indicators(
    coarse: MeshError, finer: Assembled, solved: Sequence[tuple[Array, Solver]], axis: int | None
) -> tuple[Array, Array]:
    """The new nodes of `finer`, and how much of the results' error lies at each."""
    system, generator = finer.system, np.random.default_rng(FixedStream.MESH_ADAPTATION)
    nodes, surplus = _surplus(coarse.case.domain, finer.domain, axis, system.layout.local)
    operators = coarse.watched.operators(finer)
    starts = np.cumsum([rows.rows.size for rows in operators])[:-1]
    sizes = np.zeros(len(nodes))
    for probe, (fields, solver), (effect, _) in zip(
        coarse.probes, solved, coarse.effects, strict=True
    ):
        loads = probe.loads @ generator.standard_normal((probe.loads.shape[1], _DRAWS))
        weights = (effect.T / coarse.expected_std) @ generator.standard_normal(
            (len(effect), _DRAWS)
        )
        pairs = zip(operators, np.split(weights, starts), strict=True)
        adjoints = solver.solve(np.sum([rows.T(weight) for rows, weight in pairs], axis=0))
        matrix = (system.stiffness + probe.rate * system.mass)[nodes][:, nodes]
        residuals = matrix @ (surplus @ (fields @ loads))
        sizes += np.linalg.norm(residuals, axis=1) * np.linalg.norm(surplus @ adjoints, axis=1)
    return finer.domain.coordinates[nodes], sizes


def _surplus(
    coarse: Domain, fine: Domain, axis: int | None, size: int
) -> tuple[Indices, csr_array]:
    """The new nodes, and the map from a state to its excess over the coarse interpolant there."""
    from scipy.spatial import KDTree  # slow to import

    points, cells = fine.coordinates, fine.share.cells
    pairs = np.array(list(combinations(range(cells.shape[1]), 2)))
    edges = np.concatenate([cells[:, pairs], cells[:, pairs[:, ::-1]]]).reshape(-1, 2)
    if axis is None:
        distances, _ = KDTree(coarse.coordinates).query(points)
        is_old = distances <= _ROUNDING * np.abs(points).max()
    else:
        is_old = np.isin(points[:, axis], coarse.coordinates[:, axis])
    edges = edges[~is_old[edges[:, 0]] & is_old[edges[:, 1]]]
    if axis is not None:
        others = np.delete(points, axis, axis=1)
        edges = edges[(others[edges[:, 0]] == others[edges[:, 1]]).all(axis=1)]
    beside = csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(size, size)).sign()
    # At a joint, a new node of one side may lie on an old one of the other, and pass for it.
    nodes = np.flatnonzero(beside.sum(axis=1) == 2)
    return nodes, csr_array(eye_array(size) - beside / 2)[nodes]


def _split_grid(
    grid: StackGrid, parts: Sequence[tuple[Array, Array]], kept: float, most_nodes: int
) -> StackGrid:
    """Add the lines that remove the most error for their nodes, until a share `kept` is left."""
    errors = [
        np.bincount(np.searchsorted(lines, points[:, axis]) - 1, sizes, len(lines) - 1)
        for axis, (lines, (points, sizes)) in enumerate(zip(grid.lines, parts, strict=True))
    ]
    counts = [np.ones(len(each), dtype=int) for each in errors]
    to_remove = (1 - kept) * sum(each.sum() for each in errors)
    while to_remove > 0:
        gains = [e * (n**-2.0 - (n + 1) ** -2.0) for e, n in zip(errors, counts, strict=True)]
        # One more line along an axis adds a share of the nodes that is one over its lines.
        axis = int(np.argmax([gain.max() * n.sum() for gain, n in zip(gains, counts, strict=True)]))
        cell = gains[axis].argmax()
        counts[axis][cell] += 1
        if not gains[axis][cell] or grid.refined(*counts).node_count() > most_nodes:
            counts[axis][cell] -= 1
            break
        to_remove -= gains[axis][cell]
    return grid.refined(*counts)


def _bisect_file(mesh: CheckedMesh, points: Array, sizes: Array, most_nodes: int) -> CheckedMesh:
    """Halve the edges that hold most of the error, or as many of them as the budget allows."""
    order = np.argsort(-sizes, kind="stable")
    count = int(np.searchsorted(np.cumsum(sizes[order]), _MARKED_SHARE * sizes.sum())) + 1
    count = max(count, int((_LEAST_GROWTH - 1) * len(mesh.points)))
    while count and len((finer := bisected(mesh, points[order[:count]])).points) > most_nodes:
        count //= 2
    return finer if count else mesh

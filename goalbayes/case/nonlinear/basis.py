"""A nonlinear model on fewer states and points, from snapshots of its simulations.

The states are the leading singular vectors of the snapshots (POD), with the responses to a load at
each sensor, goal and unknown input, which the tangent needs. Each law is evaluated at a few of its
nodes, and fitted to those by least squares in a basis of its own snapshots (DEIM). That basis also
holds the states', so a law that is linear stays exact.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import issparse

from goalbayes.arrays import Array, Indices
from goalbayes.heat.nonlinear.equation import law_spans
from goalbayes.online.nonlinear.dynamics import HeatSteps
from goalbayes.online.reduced.model import HeatModel

_SHIFTS = 3  # time scales, from one step to the whole record
_MOST_SEEDS = 8  # entries of a goal that get responses of their own
_NEW = 1e-3  # a unit response with less than this outside the basis adds nothing
_DEPENDENT = 1e-7  # the same for the states at a law's nodes; a Gram matrix resolves no more
_OVERSAMPLING = 1.5  # points for each vector of a law's basis. With 1, the tangent may be unstable.
_MOST_VECTORS = 150  # of the snapshots


def with_every_node(model: HeatModel) -> HeatModel:
    """`model` with dense matrices."""
    size, columns = model.projection.mass.shape
    return _projected(model, np.eye(size), np.eye(size), np.eye(columns), np.arange(columns - size))


def reduced(
    model: HeatModel, fixed: Array, snapshots: Array, steps: int, tolerance: float
) -> HeatModel:
    """`model` on a basis.

    Args:
        model: One on the whole mesh.
        fixed: 1 for the entries of its state that have a fixed temperature.
        snapshots: Of x̃, (any, r + s).
        steps: Those of a record.
        tolerance: The RMS, in K, of the directions in the snapshots that are left out.
    """
    assert model.nonlinear is not None
    part, size = model.nonlinear, len(fixed)
    free, lifts = 1 - fixed[:, None], model.projection.loads * fixed[:, None]
    held = _leading(lifts, 0.0)
    vectors = _widened(_leading(free, 0.0), free * snapshots[:, :size].T, tolerance)
    responses = free * _responses(model, steps)
    responses /= np.sqrt(np.mean(responses**2, axis=0)) + np.finfo(float).tiny
    vectors = _widened(vectors, responses, _NEW / np.sqrt(responses.shape[1]))
    basis = np.sqrt(size) * np.hstack([vectors * free, held * fixed[:, None]])  # so states are in K

    fits, points, laws = [], [], []
    for law, span in zip(part.laws, law_spans(part.laws), strict=True):
        own = _leading(part.gather[span] @ basis, _DEPENDENT)
        own = _widened(own, snapshots[:, size:][:, span].T, tolerance)
        chosen = _chosen_points(own)
        is_whole = len(chosen) == law.points
        fits.append(np.eye(law.points) if is_whole else own @ np.linalg.pinv(own[chosen]))
        points.append(span.start + chosen)
        laws.append(replace(law, points=len(chosen)))
    extent = float(snapshots[:, :size].min()), float(snapshots[:, :size].max())
    chosen = np.concatenate([np.zeros(0, dtype=int), *points])
    return _projected(
        model, basis.T / size, basis, [basis, *fits], chosen, laws=tuple(laws), span=extent
    )


def _projected(
    model: HeatModel, left: Array, basis: Array, right: Any, points: Indices, **changes: Any
) -> HeatModel:
    """`model` for the states `basis` × a, where a = `left` × the states.

    `right` gives x̃ in terms of the new one: a matrix, or a list of its diagonal blocks. Of the
    model's points, only `points` are kept. `changes` are further ones to its `nonlinear`.
    """
    part, instruments, parameters = model.nonlinear, model.instruments, model.materials
    assert part is not None
    assert instruments is not None
    blocks: Sequence[Array] = right if isinstance(right, list) else [right]
    edges = np.cumsum([0, *map(len, blocks)])

    def columns(matrix: Any, first: Array | None = None) -> Array:
        found = []
        for block, start, end in zip(blocks, edges, edges[1:], strict=False):
            own = matrix[:, start:end]
            if issparse(own) and not own.nnz:  # as most are, in the term of one parameter
                found.append(
                    np.zeros((own.shape[0] if first is None else len(first), block.shape[1]))
                )
            else:
                found.append(own @ block if first is None else first @ (own @ block))
        return np.hstack(found)

    def equation(whole: Any) -> dict[str, Any]:
        matrices = {name: columns(getattr(whole, name), left) for name in ("mass", "stiffness")}
        return matrices | {"loads": left @ whole.loads}

    if parameters:
        terms = [
            replace(t, **equation(t), sensor_rows=columns(t.sensor_rows), rates=columns(t.rates))
            for t in parameters.terms
        ]
        parameters = replace(parameters, terms=tuple(terms))
    stencils = tuple(replace(each, rows=columns(each.rows)) for each in instruments.stencils)
    lifts = np.zeros((len(points), model.projection.loads.shape[1]))
    return replace(
        model,
        projection=replace(model.projection, **equation(model.projection), lifts=lifts),
        sensor_rows=columns(model.sensor_rows),
        instruments=replace(instruments, rates=columns(instruments.rates), stencils=stencils),
        materials=parameters,
        goals=tuple(replace(goal, rows=goal.rows @ basis) for goal in model.goals),
        unknowns=tuple(
            replace(u, effect=left @ u.effect) if u.enters == "start" else u for u in model.unknowns
        ),
        nonlinear=replace(
            part, gather=part.gather[points] @ basis, uniform=left @ part.uniform, **changes
        ),
    )


def _responses(model: HeatModel, steps: int) -> Array:
    """Those of the nominal linear equation to a load at each sensor, goal and unknown input."""
    equation, size = HeatSteps(model).equation, len(model.projection.loads)
    seeds = [model.sensor_rows[:, :size].T]
    seeds += [g.rows[:_MOST_SEEDS].T for g in model.goals if g.labels.nodes is None]
    seeds += [model.projection.loads @ u.effect for u in model.unknowns if u.enters == "drive"]
    loads = np.pad(np.hstack(seeds), ((0, len(model.sensors)), (0, 0)))
    slopes = np.concatenate([[], *(np.full(w.points, w.kind != "feedback") for w in equation.laws)])
    shifts = [1.0] if model.steady else model.scheme.step * np.geomspace(1, steps, _SHIFTS)
    return np.hstack([equation.solver(slopes, 1.0, shift)(loads)[:size] for shift in shifts])


def _leading(columns: Array, tolerance: float) -> Array:
    """Orthonormal directions, in which `columns` have an RMS over `tolerance`."""
    sizes, turn = np.linalg.eigh(columns.T @ columns)
    least = max(tolerance**2 * columns.size, _DEPENDENT**2 * sizes.max(initial=0.0))
    (kept,) = np.nonzero(sizes > least)
    kept = kept[-min(_MOST_VECTORS if tolerance > _DEPENDENT else len(kept), len(columns)) :]
    return np.linalg.qr(columns @ (turn[:, kept] / np.sqrt(sizes[kept])))[0]


def _widened(vectors: Array, columns: Array, tolerance: float) -> Array:
    """Orthonormal `vectors`, and then the `_leading` directions of the rest of `columns`."""
    further = _leading(columns - vectors @ (vectors.T @ columns), tolerance)
    return np.linalg.qr(np.hstack([vectors, further]))[0]


def _chosen_points(vectors: Array) -> Indices:
    """Rows at which orthonormal `vectors` are told apart best, by pivoted QR factorisations."""
    count, rest = round(_OVERSAMPLING * vectors.shape[1]), np.arange(len(vectors))
    if count >= len(rest):
        return rest
    chosen = rest[:0]
    while len(chosen) < count:
        pivots = scipy.linalg.qr(vectors[rest].T, mode="r", pivoting=True)[1]
        taken = pivots[: min(vectors.shape[1], count - len(chosen))]
        chosen, rest = np.append(chosen, rest[taken]), np.delete(rest, taken)
    return np.sort(chosen)

"""The values of a P1 field at given points, as a matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.errors import InputError, Key
from goalbayes.heat.mesh import Domain
from goalbayes.heat.mesh.simplices import format_box, format_point
from goalbayes.linalg.comm import gather_all

_ROUNDING = 1e-11  # a smaller weight means that the point is on the opposite facet
_OTHERS_LISTED = 5


def point_matrix(
    domain: Domain, points: ArrayLike, names: Sequence[str] | None = None, key: Key = ()
) -> csr_array:
    """This rank's columns B of the interpolation matrix, with shape (points, owned nodes).

    The sum of B x over the ranks gives the values. Collective: every rank passes all the points.
    """
    targets = _as_points(domain, points, key)
    hits = domain.search.find(targets)
    found = (hits.points, domain.global_dofs(domain.share.cells[hits.cells]), hits.weights)
    which, dofs, weights = map(np.concatenate, zip(*gather_all(domain.comm, found), strict=True))

    # Of the cells that hold a point, every rank takes the same: the one it lies deepest in.
    order = np.lexsort((-weights.min(axis=1), which))
    located, first = np.unique(which[order], return_index=True)
    if len(located) < len(targets):
        outside = np.setdiff1d(np.arange(len(targets)), located)
        labels = [f"point {i + 1}" if names is None else repr(names[i]) for i in outside]
        raise InputError(_outside(domain, targets, targets[outside[0]], labels), key)
    dofs, weights = dofs[order[first]], weights[order[first]]
    weights[weights < _ROUNDING] = 0
    weights /= weights.sum(axis=1, keepdims=True)

    owned = domain.owned_dofs
    mine = (weights > 0) & (dofs >= owned.start) & (dofs < owned.stop)
    places = np.nonzero(mine)[0].astype(np.int32), (dofs[mine] - owned.start).astype(np.int32)
    return csr_array((weights[mine], places), shape=(len(targets), len(owned)))


def _as_points(domain: Domain, points: ArrayLike, key: Key) -> Array:
    dimension = domain.dimension
    need = f"the mesh is {dimension}-D, so each point needs {dimension} finite coordinate(s)"
    try:
        targets = np.asarray(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{need}.", key) from error
    if targets.size == 0 or (targets.ndim == 1 and dimension == 1):
        targets = targets.reshape(-1, dimension)
    if targets.shape[1:] != (dimension,):
        raise InputError(f"{need}, but the points have shape {targets.shape}.", key)
    if not np.isfinite(targets).all():
        raise InputError(f"{need}.", key)
    return targets


def _outside(domain: Domain, targets: Array, first: Array, labels: Sequence[str]) -> str:
    message = (
        f"{labels[0]} at {format_point(first)} lies outside the mesh, which spans "
        f"{format_box(domain.bounds)}, in metres."
    )
    if others := labels[1:]:
        more = f" and {len(others) - _OTHERS_LISTED} more" if len(others) > _OTHERS_LISTED else ""
        message += f" Also outside: {', '.join(others[:_OTHERS_LISTED])}{more}."
    return f"{message} {_likely_cause(domain, targets, first)}"


def _likely_cause(domain: Domain, targets: Array, first: Array) -> str:
    low, high = domain.bounds.T
    size = (high - low).max()

    def fits(points: Array) -> bool:
        """Inside, and not merely because shrinking has moved them all to the origin."""
        inside = np.isfinite(domain.cell_sizes_at(points)).all()
        return bool(inside and np.abs(points).max() > 0.01 * size)

    if fits(targets * 1000):
        return (
            "The points would fit a mesh 1000 times smaller: if the mesh is in millimetres, set "
            "mesh.scale to 0.001, or give the layers in metres."
        )
    if fits(targets / 1000):
        return (
            "The points would fit at a thousandth of these values: if they are in millimetres, "
            "give them in metres. Otherwise check mesh.scale."
        )
    if ((low <= first) & (first <= high)).all():
        return "It is in a gap or a hole, or just off a curved surface. Move it into the solid."
    return "Move it into the solid."

"""The values of a P1 field at given points, as a matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError, Key
from goalbayes.heat.mesh import Domain
from goalbayes.heat.mesh.simplices import format_box, format_point
from goalbayes.linalg.parallel.comm import gather_all

_ROUNDING = 1e-11  # a smaller weight means that the point is on the opposite facet
_OTHERS_LISTED = 5  # in an error message
_MILLIMETRES = 1000  # in a metre
_NEAR_ORIGIN = 0.01  # of the mesh's size: points this close to it fit whatever their unit


def point_matrix(
    domain: Domain, points: ArrayLike, names: Sequence[str] | None = None, key: Key = ()
) -> csr_array:
    """This rank's columns B of the interpolation matrix, with shape (points, owned nodes).

    The sum of B x over the ranks gives the values. Collective: every rank passes all the points.

    Args:
        domain: The mesh.
        points: Shape (points, dimension), in metres.
        names: What errors call the points. Without them, they are numbered from 1.
        key: Goes into errors.

    Raises:
        InputError: For a point outside the mesh, or on a contact, where the field has two values.
    """
    targets = _as_points(domain, points, key)
    hits = domain.search.find(targets)
    own_dofs = domain.global_dofs(domain.share.cells[hits.cells])
    own_hits = hits.points, domain.share.cell_regions[hits.cells], own_dofs, hits.weights
    all_hits = gather_all(domain.comm, own_hits)
    which, regions, dofs, weights = map(np.concatenate, zip(*all_hits, strict=True))

    def label(index: int) -> str:
        return f"point {index + 1}" if names is None else repr(names[index])

    for first, second in domain.share.contacts:
        for index in np.intersect1d(which[regions == first], which[regions == second]):
            raise InputError(
                f"{label(index)} at {format_point(targets[index])} lies on the contact between "
                f"{domain.regions[first]!r} and {domain.regions[second]!r}, where the temperature "
                "has two values. Move it a little way into one of them, such as a hundredth of a "
                "cell.",
                key,
            )

    # Of the cells that hold a point, every rank takes the same: the one it lies deepest in.
    order = np.lexsort((-weights.min(axis=1), which))
    located, deepest = np.unique(which[order], return_index=True)
    if len(located) < len(targets):
        outside = np.setdiff1d(np.arange(len(targets)), located)
        labels = [label(index) for index in outside]
        raise InputError(_outside(domain, targets, targets[outside[0]], labels), key)
    dofs, weights = dofs[order[deepest]], weights[order[deepest]]
    weights[weights < _ROUNDING] = 0
    weights /= weights.sum(axis=1, keepdims=True)

    owned = domain.owned_dofs
    is_own = (weights > 0) & (dofs >= owned.start) & (dofs < owned.stop)
    rows: Indices = np.nonzero(is_own)[0].astype(np.int32)
    columns = (dofs[is_own] - owned.start).astype(np.int32)
    return csr_array((weights[is_own], (rows, columns)), shape=(len(targets), len(owned)))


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
    """The message for points outside the mesh. `first` is the one that `labels[0]` names."""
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
        return bool(inside and np.abs(points).max() > _NEAR_ORIGIN * size)

    scale = ".".join(map(str, domain.scale_key))
    if fits(targets * _MILLIMETRES):
        remedy = f"set {scale} to 0.001" if scale else "give its sizes in metres"
        return (
            "The points would fit a mesh 1000 times smaller: if the mesh is in millimetres, "
            f"{remedy}."
        )
    if fits(targets / _MILLIMETRES):
        return (
            "The points would fit at a thousandth of these values: if they are in millimetres, "
            f"give them in metres. Otherwise check {scale or 'the sizes of the mesh'}."
        )
    if domain.geometry.radial_power and first[0] < low[0]:
        return "Its x is the radius, measured from the axis or the centre, not from the inner wall."
    if ((low <= first) & (first <= high)).all():
        return "It is in a gap or a hole, or just off a curved surface. Move it into the solid."
    return "Move it into the solid."

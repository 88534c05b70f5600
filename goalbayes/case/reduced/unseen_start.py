"""The part of the initial field that a region holds at t = 0, but that no reading depends on."""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.inference.compressed.estimator import symmetric_root
from goalbayes.linalg.lowrank.row_space import RowSpace, row_space_of
from goalbayes.linalg.operators.operator import squared_row_norms
from goalbayes.online.reduced.model import ReducedUnknown, UnseenStart
from goalbayes.streams import FixedStream

LARGEST_ROOT = 500  # entries; a root takes two solves for each, and more get draws
_DRAWS = 256
_PROJECTION_TOLERANCE = 1e-8  # of a unit vector


def unseen_start(
    case: Case, goal: Goal, rows: Array, basis: tuple[Array, Array], field: ReducedUnknown
) -> UnseenStart:
    """The covariance of the region's prior, less that of the shapes. Collective.

    Args:
        case: A case with an initial field.
        goal: A region.
        rows: Its values on the basis, (p, r + s).
        basis: The vectors V and the shapes.
        field: The initial field among the reduced unknowns.
    """
    vectors, shapes = basis
    space = row_space_of(goal.entries.rows, case.prior_sqrt)
    prior, count = space.operator, goal.entries.count
    seen = rows[:, vectors.shape[1] :] @ field.effect
    if count <= LARGEST_ROOT:
        covariance = (prior @ prior.T)(np.eye(count)) / field.std**2 - seen @ seen.T
        variance, root = np.maximum(np.diag(covariance), 0.0), symmetric_root(covariance)
    else:
        whole = space.variances()
        if whole is None:
            whole = squared_row_norms(prior, np.arange(count))
        variance = np.maximum(whole / field.std**2 - np.square(seen).sum(axis=1), 0.0)
        white = case.layout.normal(_DRAWS, FixedStream.UNSEEN_START)
        directions = field_directions(case, shapes, field)
        draws = prior(white - directions @ case.layout.inner(directions, white))
        lengths = np.linalg.norm(draws, axis=1)
        root = draws * (np.sqrt(variance) / np.where(lengths > 0, lengths, 1.0))[:, None]
    at_start_alone = goal.kind == "region" and goal.time == (0.0,)
    gram = _gram(case, space, basis, field.std) if at_start_alone else np.empty((0, 0))
    return UnseenStart(variance=variance, root=root, gram=gram)


def field_directions(case: Case, shapes: Array, field: ReducedUnknown) -> Array:
    """Q: the orthonormal directions of the initial `field`'s white noise that `shapes` hold."""
    return field.std * case.prior_sqrt.inverse()(shapes @ field.effect)


def _gram(case: Case, space: RowSpace, basis: tuple[Array, Array], std: float) -> Array:
    """(S⁻¹X)ᵀ Π (S⁻¹X). The initial field holds the vectors V only if it is a steady state."""
    vectors, shapes = basis
    fields = np.hstack(basis) if case.config.start.mean == "steady" else shapes
    white = std * case.prior_sqrt.inverse()(fields)
    lengths = np.sqrt(case.layout.squares(white))
    inside = space.split(white / np.where(lengths > 0, lengths, 1.0), _PROJECTION_TOLERANCE).inside
    left_out = vectors.shape[1] + shapes.shape[1] - len(inside)
    return np.pad(inside * np.outer(lengths, lengths), (left_out, 0))

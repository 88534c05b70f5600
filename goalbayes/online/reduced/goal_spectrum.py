"""The eigenvalues λ of the paper's pencil for a goal at one instant, from the smoother's results.

They are those of (Γ_Z − Γ_{Z|Y}, Γ_Z): the share of the prior variance that the readings remove
from each direction of the goal. Uncertain materials are held at their best estimate.
"""

from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference import kalman
from goalbayes.inference.compressed.estimator import symmetric_root
from goalbayes.inference.compressed.spectrum import RESOLUTION, Spectrum
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, ReducedGoal, UnseenStart
from goalbayes.online.reduced.smoothing import Marginals, Smoothing

_NEGLIGIBLE = 1e-12  # an eigenvalue below this is rounding
_LEAST_REMAINING = 1e-16  # 1 − λ


def goal_spectrum(smoothing: Smoothing, marginals: Marginals) -> Spectrum | None:
    """The spectrum of a quantity; None unless it is Gaussian and has a single instant."""
    quantity = marginals.quantity
    if len(quantity.positions) > 1 or quantity.kind == "maximum_of" or quantity.unseen_root is None:
        return None
    if not smoothing.linear.model.unknowns:
        return None
    goal = next((g for g in smoothing.linear.model.goals if g.name == quantity.name), None)
    if goal and goal.unseen and goal.unseen.gram.size:
        return _spectrum(_remaining_at_start(smoothing, goal.unseen))
    unseen = quantity.unseen_share[0] * quantity.unseen_root
    if goal and any(unknown.cut_effect is not None for unknown in smoothing.linear.model.unknowns):
        unseen = np.hstack([unseen, _cut_root(smoothing.linear.model, goal, quantity.positions)])
    prior_root = np.hstack([marginals.prior_root, unseen])
    return _spectrum(_remaining(np.hstack([marginals.root, unseen]), prior_root))


def _cut_root(model: HeatModel, goal: ReducedGoal, positions: Array) -> Array:
    """A root of what the fields' cut directions add to `goal` at the one of `positions`.

    That is little, but it hides the goal's finest directions, which would seem to tell much.
    """
    faint = tuple(
        replace(u, effect=u.cut_effect, values=u.cut_effect[:0], labels=None, cut_effect=None)
        for u in model.unknowns
        if u.cut_effect is not None
    )
    linear = LinearModel(replace(model, unknowns=faint))
    unread = kalman.Record(
        linear.sensors, model.noise, np.empty(0), np.empty((0, len(model.noise)))
    )
    query = kalman.Query(linear.temperatures(goal.rows), positions, covariance=True)
    return linear.smoother(unread).smooth([query], priors=False).answers[0].root


def _spectrum(remaining: Array) -> Spectrum:
    """From the values of 1 − λ."""
    remaining = np.sort(np.maximum(remaining[remaining < 1 - _NEGLIGIBLE], _LEAST_REMAINING))
    return Spectrum((1 - remaining) / remaining)


def _remaining(root: Array, prior_root: Array) -> Array:
    """1 − λ, as the posterior variances in coordinates in which the prior is white."""
    directions, sizes, _ = np.linalg.svd(prior_root, full_matrices=False)
    kept = sizes > RESOLUTION * sizes.max(initial=0.0)
    whitened = (directions[:, kept] / sizes[kept]).T @ root
    return np.linalg.svd(whitened, compute_uv=False) ** 2


def _remaining_at_start(smoothing: Smoothing, unseen: UnseenStart) -> Array:
    """1 − λ for a region at t = 0, whose prior has as many directions as it has nodes.

    The readings reach the goal only through the filter's constants β. With E the covariance of
    β's mean given the goal, and Σ that of β given the readings, λ are the eigenvalues of E (I − Σ).
    """
    # 1 − λ = (1 − E) + E Σ, in which nothing cancels where the readings are precise.
    half = symmetric_root(explained_at_start(smoothing.linear, unseen))
    left = half @ smoothing.smoothed.constants_root
    return np.linalg.eigvalsh(np.eye(len(half)) - half @ half + left @ left.T)


def explained_at_start(linear: LinearModel, unseen: UnseenStart) -> Array:
    """E, (q, q): the covariance of the mean of β given a region at t = 0, which has `unseen`.

    In white coordinates the goal is Π (w + J c), for the field's noise w and the other constants c.
    Woodbury's identity then gives E from the Gram matrix of Π alone.
    """
    (field,) = (unknown for unknown in linear.model.unknowns if unknown.kind == "initial_field")
    on_basis = linear.temperatures(np.eye(len(unseen.gram))).initial / field.std
    gram = on_basis.T @ unseen.gram @ on_basis
    others = np.delete(np.arange(len(gram)), linear.constants_of(field))
    crossing = gram[others]
    return gram - crossing.T @ np.linalg.solve(np.eye(len(others)) + crossing[:, others], crossing)

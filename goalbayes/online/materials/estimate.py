"""The posterior of the uncertain materials, with the linear unknowns integrated out."""

from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.inference import kalman
from goalbayes.inference.extended.renewal import descend_renewing
from goalbayes.inference.optimise.laplace import MODE_TOLERANCE, approximate, linearised
from goalbayes.inference.optimise.quadrature import REACH
from goalbayes.inference.optimise.scoring import Point, Slopes, descend, slopes_at
from goalbayes.online.materials.properties import Estimate, Materials
from goalbayes.online.materials.warnings import estimate_warnings
from goalbayes.online.nonlinear.mode import anchored
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.reduced.smoothing import Smoothing

# The search stays within this factor of the prior's range. Terms that differ by more lose digits.
_WIDEST_FACTOR = 1e4
_PRIOR_RANGE = 4.0  # standard deviations
_LINEAR_TOLERANCE = 0.005  # nats for each of many parameters, which is then within 0.1 deviations
_HALF_LOG_2PI = float(np.log(2 * np.pi) / 2)


@dataclass(frozen=True)
class MaterialFit:
    """The best materials for a record.

    Attributes:
        model: The model at them, with the Gaussian at the mode as their distribution.
        log_evidence: That of the record, with the materials integrated out by Laplace's method.
        start: From which a search for a similar model should begin: θ, and a root of its
            covariance. None for a model without uncertain materials.
    """

    model: HeatModel
    log_evidence: float
    start: tuple[Array, Array] | None


def fit_materials(
    model: HeatModel, log: Log, start: tuple[Array, Array] | None = None
) -> MaterialFit:
    """Maximise evidence × prior over the materials, if `model` has uncertain ones.

    This is the quick part of `estimate_materials`, for callers that try many models.

    Args:
        model: The model. Its materials' prior counts, whatever it has been estimated from.
        log: The record.
        start: That of an earlier fit.

    Raises:
        ConvergenceError: If the filter fails even at the start.
    """
    if model.materials is None:
        model = anchored(model, log)
        return MaterialFit(model, Smoothing.of(model, log).smoother.log_evidence(), None)
    posterior, mode = _find_mode(_Posterior.of(model, model.materials, log), start)
    # With the last Newton step, the result hardly depends on where the search stopped.
    last_gain = min(mode.decrement, MODE_TOLERANCE)
    evidence = last_gain - mode.point.cost + np.linalg.slogdet(mode.root)[1]
    gaussian = model.materials.gaussian(mode.point.parameters, mode.root)
    fitted = replace(model, nonlinear=posterior.model.nonlinear).with_materials(gaussian)
    return MaterialFit(fitted, float(evidence), (mode.point.parameters, mode.root))


def start_like(model: HeatModel, other: HeatModel | None) -> tuple[Array, Array] | None:
    """A `start` for `model`, with the values that `other` has for the parameters that it shares."""
    if not (model.materials and other and other.materials):
        return None
    known = dict(zip(other.materials.names, other.materials.distribution.centre, strict=True))
    own = zip(model.materials.names, model.materials.prior.centre, strict=True)
    return np.array([known.get(name, theta) for name, theta in own]), model.materials.prior_root


def estimate_materials(
    model: HeatModel, log: Log, start: tuple[Array, Array] | None = None
) -> HeatModel:
    """`model` with the posterior of its uncertain materials given `log`.

    A model without any, or whose materials have been estimated already, is returned as it is. But a
    nonlinear one is `anchored` for `log` in any case.

    Args:
        model: The model.
        log: The record.
        start: As for `fit_materials`.

    Raises:
        ConvergenceError: If the filter fails even at the start.
    """
    materials = model.materials
    if materials is None or materials.estimate:
        return anchored(model, log)
    posterior, mode = _find_mode(_Posterior.of(model, materials, log), start)
    model = replace(model, nonlinear=posterior.model.nonlinear)
    # Profiles lead far from a nonlinear model's anchor. Its tangent does not hold there for an
    # unknown factor, and a higher mode that it shows is a sign that it does not hold at all.
    found = linearised(mode)
    if not (materials.prior.is_linear or any(u.factor_of is not None for u in model.unknowns)):
        profiled = approximate(posterior, mode, materials.log_stds)
        if model.nonlinear and profiled.mode is not mode:
            is_near = mode.point.cost - profiled.mode.point.cost < REACH**2 / 2
            found = replace(found, settled=found.settled and is_near)
        else:
            found = profiled
    best, unread = found.mode.point, np.zeros(0)
    estimate = Estimate(
        log_evidence=found.log_volume - best.cost,
        log_evidence_at_mode=with_prior(materials, best.parameters, unread, unread).cost
        - best.cost,
        warnings=estimate_warnings(
            replace(materials, distribution=found.quadrature), found.settled
        ),
    )
    return model.with_materials(found.quadrature, estimate)


def expected_materials(model: HeatModel, log: Log) -> HeatModel:
    """`model` with the spread that its materials would have after `log`, the record it expects.

    Such a record lacks the randomness of a real one, so the mode that it gives would mislead. A
    model whose materials have been estimated already is returned as it is.
    """
    model, materials = anchored(model, log), model.materials
    if materials is None or materials.estimate:
        return model
    slopes = _first_slopes(_Posterior.of(model, materials, log), None)
    return model.with_materials(materials.gaussian(materials.prior.centre, slopes.root))


def posterior_point(materials: Materials, logarithms: Array, smoother: kalman.Smoother) -> Point:
    """Evidence × prior at θ = `logarithms`, given the `smoother` that goes with that."""
    read = ~np.isnan(smoother.record.values)
    errors, log_stds = smoother.predictive()
    return with_prior(materials, logarithms, errors[read], log_stds[read] + _HALF_LOG_2PI)


def with_prior(materials: Materials, logarithms: Array, errors: Array, log_scales: Array) -> Point:
    """The point whose factors are those given, and the prior's without its powers of 2π."""
    root = materials.prior_root
    in_prior = np.linalg.solve(root, logarithms - materials.prior.centre)
    return Point(
        logarithms,
        np.concatenate([errors, in_prior]),
        np.concatenate([log_scales, np.log(root.diagonal())]),
    )


@dataclass(frozen=True)
class _Posterior:
    """Evidence × prior as a `Density` of θ."""

    model: HeatModel
    materials: Materials
    log: Log

    @classmethod
    def of(cls, model: HeatModel, materials: Materials, log: Log) -> "_Posterior":
        return cls(replace(model, goals=()), materials, log)  # which is less to send to a helper

    def at(self, logarithms: Array) -> Point:
        smoothing = Smoothing.of(self.model.at(logarithms), self.log)
        return posterior_point(self.materials, logarithms, smoothing.smoother)

    def renewed(self, logarithms: Array) -> "_Posterior":
        return replace(self, model=anchored(self.model, self.log, logarithms))

    def __call__(self, logarithms: Array) -> Point | None:
        limits = _PRIOR_RANGE * self.materials.log_stds + np.log(_WIDEST_FACTOR)
        if not (np.abs(logarithms - self.materials.prior.centre) <= limits).all():
            return None
        try:
            point = self.at(logarithms)
        except (ConvergenceError, np.linalg.LinAlgError):
            return None
        return point if np.isfinite(point.cost) else None


def _find_mode(
    posterior: _Posterior, start: tuple[Array, Array] | None
) -> tuple[_Posterior, Slopes]:
    """With `posterior` as it holds there: that of a nonlinear model has moved its anchor."""
    materials = posterior.materials
    tolerance = MODE_TOLERANCE
    if materials.prior.is_linear:
        tolerance = _LINEAR_TOLERANCE * len(materials.properties)
    if posterior.model.nonlinear:
        start = start or (materials.prior.centre, materials.prior_root)
        return descend_renewing(posterior, *start, tolerance)
    return posterior, descend(posterior, _first_slopes(posterior, start), tolerance)


def _first_slopes(posterior: _Posterior, start: tuple[Array, Array] | None) -> Slopes:
    materials = posterior.materials
    logarithms, root = start or (materials.prior.centre, materials.prior_root)
    slopes = slopes_at(posterior, posterior.at(logarithms), root)
    if slopes is None:
        raise ConvergenceError("The readings' evidence cannot be computed near these materials.")
    return slopes

"""Names the unknowns that the sensors cannot see, and those that they cannot tell apart."""

from typing import NamedTuple

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.online.reduced.posterior import Inference

_UNSEEN = 0.95  # an unknown that keeps this share of its prior standard deviation everywhere
_CONFOUNDED = 0.9  # the size of the posterior correlation of two unknowns
_IN_STEP = 0.95  # the same for their estimates, over all records that the priors allow
_STILL_OPEN = 0.25  # of the prior standard deviation: below it, a correlation does little harm
_MOST_PAIRS = 10
_SENSOR_ERRORS = {"offsets": "offset", "drift": "drift"}


class _Value(NamedTuple):
    """An unknown number. A material stands for its logarithm."""

    words: str
    is_sensor_error: bool
    prior_std: float


def unresolved(posterior: Inference) -> list[str]:
    """A sentence for each such unknown, and for each such pair."""
    return _unseen(posterior) + _confounded(posterior)


def _unseen(posterior: Inference) -> list[str]:
    names, at_estimate = [], posterior.centre.marginals
    for name, marginals in posterior.marginals.items():
        # Under `doubt`, the readings may have shown that an input's own std is larger.
        before = np.maximum(marginals.prior_variance, at_estimate[name].prior_variance)
        is_input = marginals.quantity.kind in ("input", "field", "curve")
        if is_input and (marginals.variance >= _UNSEEN**2 * before).all():
            names.append(name)
    if materials := posterior.model.materials:
        kept = materials.log_moments()[1] / materials.log_stds
        pairs = zip(materials.properties, kept, strict=True)
        # Nobody asked for the doubts, and most of them are never seen.
        names += [item.name for item, share in pairs if share >= _UNSEEN and item.kind != "doubt"]
    return [
        f"The sensors cannot see {name!r}: the readings narrow its uncertainty by less than "
        f"{1 - _UNSEEN:.0%}, so its result is little more than its prior."
        for name in names
    ]


def _values(posterior: Inference) -> list[_Value]:
    """In the order of `posterior.joint_root`."""
    centre = posterior.centre
    entries = [
        (_SENSOR_ERRORS.get(q.kind), n) for q in centre.single_values for n in q.labels.names
    ]
    values = [
        _Value(f"the {error} of {name!r}" if error else repr(name), error is not None, std)
        for (error, name), std in zip(entries, centre.single_values_prior_std, strict=True)
    ]
    properties = posterior.model.materials.properties if posterior.model.materials else ()
    return values + [_Value(repr(item.name), False, item.log_std) for item in properties]


def _confounded(posterior: Inference) -> list[str]:
    """Precise readings tie the errors of two such unknowns together; weak ones, their estimates."""
    values = _values(posterior)
    root = posterior.joint_root / np.array([value.prior_std for value in values])[:, None]
    of_errors = root @ root.T  # in units of the priors, under which the unknowns are independent
    kept = np.sqrt(of_errors.diagonal())
    still_open, seen = kept > _STILL_OPEN, kept < _UNSEEN
    errors = _correlation(of_errors, kept > 0)
    estimates = _correlation(np.eye(len(values)) - of_errors, seen)
    pairs = [
        (first, second)
        for first, second in np.argwhere(
            (np.abs(errors) > _CONFOUNDED) | (np.abs(estimates) > _IN_STEP)
        )
        if not (values[first].is_sensor_error and values[second].is_sensor_error)
        and (still_open[first] or still_open[second])
    ]
    pairs.sort(key=lambda pair: -abs(errors[pair]))

    def reason(correlation: float) -> str:
        if abs(correlation) <= _CONFOUNDED:
            return (
                "whatever the readings, their estimates move in step, in shares set by the priors"
            )
        return (
            f"their errors have a correlation of {correlation:+.2f}, so a combination of the two "
            "is known far better than either"
        )

    return [
        f"The sensors cannot tell {values[first].words} from {values[second].words}: "
        f"{reason(errors[first, second])}."
        for first, second in pairs[:_MOST_PAIRS]
    ]


def _correlation(covariance: Array, wanted: Mask) -> Array:
    """Above the diagonal, and among the `wanted` unknowns; 0 elsewhere."""
    scale = wanted / np.sqrt(np.where(wanted, covariance.diagonal(), 1.0))
    return np.triu(scale[:, None] * covariance * scale, k=1)

"""Names the unknowns that the sensors cannot see, and those that they cannot tell apart."""

from typing import NamedTuple

import numpy as np

from goalbayes.online.posterior import Posterior

_UNSEEN = 0.95  # an unknown that keeps this share of its prior standard deviation everywhere
_CONFOUNDED = 0.9  # the size of the posterior correlation of two unknowns
_STILL_OPEN = 0.25  # of the prior standard deviation: below it, a correlation does little harm
_MOST_PAIRS = 10
_SENSOR_ERRORS = {"offsets": "offset", "drift": "drift"}


class _Value(NamedTuple):
    """An unknown number. A material stands for its logarithm."""

    words: str
    is_sensor_error: bool
    prior_std: float


def unresolved(posterior: Posterior) -> list[str]:
    """A sentence for each such unknown, and for each such pair."""
    return _unseen(posterior) + _confounded(posterior)


def _unseen(posterior: Posterior) -> list[str]:
    names = [
        name
        for name, marginals in posterior.marginals.items()
        if marginals.quantity.kind in ("input", "field")
        and (marginals.variance >= _UNSEEN**2 * marginals.prior_variance).all()
    ]
    if materials := posterior.model.materials:
        kept = materials.log_moments()[1] / materials.log_stds
        names += [
            name for name, share in zip(materials.names, kept, strict=True) if share >= _UNSEEN
        ]
    return [
        f"The sensors cannot see {name!r}: the readings narrow its uncertainty by less than "
        f"{1 - _UNSEEN:.0%}, so its result is little more than its prior."
        for name in names
    ]


def _values(posterior: Posterior) -> list[_Value]:
    """In the order of `posterior.joint_root`."""
    values = []
    for quantity in posterior.centre.single_values:
        error = _SENSOR_ERRORS.get(quantity.kind)
        prior_stds = np.sqrt(posterior.marginals[quantity.name].prior_variance.max(axis=0))
        for name, std in zip(quantity.labels.names, prior_stds, strict=True):
            words = f"the {error} of {name!r}" if error else repr(name)
            values.append(_Value(words, error is not None, std))
    properties = posterior.model.materials.properties if posterior.model.materials else ()
    return values + [_Value(repr(item.name), False, item.log_std) for item in properties]


def _confounded(posterior: Posterior) -> list[str]:
    values, root = _values(posterior), posterior.joint_root
    std = np.linalg.norm(root, axis=1)
    directions = root / np.where(std > 0, std, 1.0)[:, None]
    correlation = np.triu(directions @ directions.T, k=1)
    still_open = std > _STILL_OPEN * np.array([value.prior_std for value in values])
    pairs = [
        (first, second)
        for first, second in np.argwhere(np.abs(correlation) > _CONFOUNDED)
        if not (values[first].is_sensor_error and values[second].is_sensor_error)
        and (still_open[first] or still_open[second])
    ]
    pairs.sort(key=lambda pair: -abs(correlation[pair]))
    return [
        f"The sensors cannot tell {values[first].words} from {values[second].words}: their errors "
        f"have a correlation of {correlation[first, second]:+.2f}, so a combination of the two is "
        "known far better than either."
        for first, second in pairs[:_MOST_PAIRS]
    ]

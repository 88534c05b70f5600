"""Names the unknowns that the sensors cannot see, and those that they cannot tell apart."""

import numpy as np

from goalbayes.online.smoothing import Smoothing

_UNSEEN = 0.95  # an unknown that keeps this share of its prior standard deviation everywhere
_CONFOUNDED = 0.9  # the size of the posterior correlation of two unknowns
_STILL_OPEN = 0.25  # of the prior standard deviation: below it, a correlation does little harm
_MOST_PAIRS = 10


def unresolved(smoothing: Smoothing) -> list[str]:
    """A sentence for each such unknown, and for each such pair."""
    return _unseen(smoothing) + _confounded(smoothing)


def _unseen(smoothing: Smoothing) -> list[str]:
    return [
        f"The sensors cannot see {name!r}: the readings narrow its uncertainty by less than "
        f"{1 - _UNSEEN:.0%}, so its result is little more than its prior."
        for name, marginals in smoothing.marginals.items()
        if marginals.quantity.kind in ("input", "field")
        and (marginals.variance >= _UNSEEN**2 * marginals.prior_variance).all()
    ]


def _confounded(smoothing: Smoothing) -> list[str]:
    names, is_input, prior_variances = [], [], []
    for quantity in smoothing.single_values:
        for entry, name in enumerate(quantity.labels.names):
            is_input.append(quantity.kind == "input")
            names.append(
                repr(name) if is_input[-1] else f"the {_ERRORS[quantity.kind]} of {name!r}"
            )
            prior_variances.append(
                smoothing.marginals[quantity.name].prior_variance[:, entry].max()
            )
    root = smoothing.single_values_root
    std = np.linalg.norm(root, axis=1)
    directions = root / np.where(std > 0, std, 1.0)[:, None]
    correlation = np.triu(directions @ directions.T, k=1)
    still_open = std > _STILL_OPEN * np.sqrt(prior_variances)
    pairs = [
        (first, second)
        for first, second in np.argwhere(np.abs(correlation) > _CONFOUNDED)
        if (is_input[first] or is_input[second]) and (still_open[first] or still_open[second])
    ]
    pairs.sort(key=lambda pair: -abs(correlation[pair]))
    return [
        f"The sensors cannot tell {names[first]} from {names[second]}: their errors have a "
        f"correlation of {correlation[first, second]:+.2f}, so a combination of the two is known "
        "far better than either."
        for first, second in pairs[:_MOST_PAIRS]
    ]


_ERRORS = {"offsets": "offset", "drift": "drift"}

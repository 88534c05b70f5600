"""Tries another value of each material, film coefficient and contact that is taken as known."""

import math
from collections.abc import Collection

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.optimise.line_search import climb
from goalbayes.online.checks.additions import Addition
from goalbayes.online.checks.trials import (
    PRICE_OF_A_SCALE,
    Bench,
    Candidate,
    Trial,
    rounded,
    tested,
)
from goalbayes.online.reduced.model import HeatModel

_FIRST_STEP = 0.2  # in the logarithm
_FURTHEST = math.log(10.0)  # from the stated value
_MOST_REFINEMENTS = 5
_SUGGESTED_STD = (0.1, 0.5)  # of the estimate: its distance from the stated value, within these


def property_additions(
    bench: Bench, model: HeatModel, stated: Array, known: Collection[str]
) -> list[Addition]:
    """The best value of each property by itself, the best first.

    Args:
        bench: A record that does not fit, under `model.at(stated)`.
        model: One in which the properties to be tried are uncertain.
        stated: The logarithms of all its uncertain properties, as the record was judged with them.
        known: The keys of those that the user's config takes as known.
    """
    candidates = []
    for index, item in enumerate(model.materials.properties if model.materials else ()):
        if item.key not in known:
            continue

        def trial(change: float, index: int = index) -> Trial:
            return bench.with_model(model.at(stated + change * np.eye(len(stated))[index]))

        change, gain = climb(
            lambda x: bench.gain(trial(x)) if x else 0.0,
            0.0,
            _FIRST_STEP,
            (-_FURTHEST, _FURTHEST),
            _MOST_REFINEMENTS,
        )
        estimate = item.mean * math.exp(change)
        share = float(np.clip(abs(change), *_SUGGESTED_STD))
        # Occam's factor, as for a constant input with a fitted std: gain = z² / 2 for z deviations.
        price = PRICE_OF_A_SCALE + (1 + math.log(max(2 * gain, 1.0))) / 2
        addition = Addition(
            what=f"another {item.key}, of about {estimate:.3g} {item.unit}",
            key=item.key,
            value={"mean": rounded(estimate, digits=3), "std": rounded(share * estimate)},
            gain=gain - price,
        )
        candidates.append(Candidate(addition, trial(change)))
    return tested(candidates)

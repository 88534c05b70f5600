"""Sensor placement for a `LinearProblem`, whose readings are the candidates.

The entropies need the covariance of all readings, G Γpr Gᵀ + Γobs, and the same given the goal.
Each reading is scaled by its own noise alone, since whitening correlated noise would mix sensors.
"""

from collections.abc import Hashable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.inference.design.placement import (
    Objective,
    choose,
    describe_random,
    fixed_sensors,
    random_designs,
)
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.linalg.operators.operator import diagonal, transposed_entries

_MOST_ROWS = 10_000  # of the covariance matrices: 800 MB each
_PROJECTION_ERROR = 1e-12  # of the norm of the signal
_RANDOM_DESIGNS = 50


def place_readings(
    problem: LinearProblem, count: int, sensors: Sequence[Hashable] | None, fixed: Sequence[Any]
) -> dict[str, Any]:
    """`place` for a `LinearProblem`, with its arguments. Collective."""
    size = problem.forward.shape[0]
    if sensors is not None and np.asarray(sensors).shape != (size,):
        raise InputError(f"sensors must name the sensor of each of the {size} readings.")
    labels = range(size) if sensors is None else np.asarray(sensors).tolist()
    readings: dict[Any, list[int]] = {}
    for reading in np.flatnonzero(problem.noise.present).tolist():
        readings.setdefault(labels[reading], []).append(reading)
    names, candidates = list(readings), range(len(readings))
    kept = fixed_sensors(dict(zip(names, candidates, strict=True)), labels, fixed, count, "problem")

    objective = _objective(problem, list(readings.values()))
    best = choose(objective, candidates, kept, count)
    whole_field = choose(objective.about_whole_field(), candidates, kept, count)
    at_random = random_designs(candidates, kept, count, _RANDOM_DESIGNS, seed=0)
    gains = objective.gains(best)
    return {
        "sensors": [names[index] for index in best],
        "fixed": [names[index] for index in kept],
        "information_gain": float(gains[-1]),
        "gain_by_count": gains.tolist(),
        "candidates": len(names),
        "all_candidates_gain": float(objective.gains(candidates)[-1]),
        "whole_field": {
            "sensors": [names[index] for index in whole_field],
            "information_gain": float(objective.gains(whole_field)[-1]),
        },
        "random": describe_random(np.array([objective.gains(each)[-1] for each in at_random])),
    }


def _objective(problem: LinearProblem, readings: list[list[int]]) -> Objective:
    """For sensors with these readings. Those with fewer are filled up with rows of zeros."""
    rows = np.array(list(zip_longest(*readings, fillvalue=-1))).ravel()
    if len(rows) > _MOST_ROWS:
        raise InputError(
            f"The candidates have {len(rows):,} readings, counting each as the longest; `place` "
            f"takes {_MOST_ROWS:,}. Give fewer candidates, or average their readings in time."
        )
    noise = problem.noise
    scaled = diagonal(1 / noise.std, problem.forward.rows)
    signal = scaled @ problem.forward @ problem.prior_sqrt
    block = transposed_entries(signal)[:, rows] * (rows >= 0)
    split = problem.row_space.split(block, _PROJECTION_ERROR * signal.columns.norm(block))
    correlations: Array | float = 0.0
    if noise.covariance is not None:
        root = transposed_entries(scaled @ noise.root)[:, rows] * (rows >= 0)
        correlations = root.T @ root - np.diag(rows >= 0)
    outside = split.outside + correlations
    return Objective.about_goal(split.inside + outside, outside, len(readings))

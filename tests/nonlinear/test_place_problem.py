"""`place` on a `LinearProblem`, against trying every design with dense algebra."""

from itertools import combinations

import numpy as np
import pytest

import goalbayes

RNG = np.random.default_rng(0)
FORWARD, GOAL = RNG.standard_normal((12, 7)), RNG.standard_normal((2, 7))
SCALES = RNG.uniform(0.2, 2, 12)
NAMES = list("abcdeabcdeab")


def gain(readings, noise):
    rows = FORWARD[readings]
    precision = np.eye(7) + rows.T @ np.linalg.solve(noise[np.ix_(readings, readings)], rows)
    remaining = GOAL @ np.linalg.solve(precision, GOAL.T)
    return np.log(np.linalg.det(GOAL @ GOAL.T) / np.linalg.det(remaining)) / 2


@pytest.mark.parametrize(("sensors", "fixed", "correlation"), [(None, [], 0), (NAMES, ["d"], 0.7)])
def test_the_best_design_is_found(sensors, fixed, correlation):
    noise = np.outer(SCALES, SCALES) * correlation ** np.abs(np.subtract.outer(*[range(12)] * 2))
    std = np.where(np.arange(12) == 4, np.inf, SCALES)
    problem = goalbayes.LinearProblem(
        FORWARD, 1.0, std, GOAL, noise_covariance=noise if correlation else None
    )
    labels = sensors or range(12)
    gains = {
        frozenset(design): gain([i for i in range(12) if labels[i] in design and i != 4], noise)
        for design in combinations(set(labels), 3)
        if set(fixed) <= set(design)
    }
    found = goalbayes.place(problem, 3, sensors=sensors, fixed=fixed)
    assert found["sensors"][: len(fixed)] == fixed
    assert found["information_gain"] == pytest.approx(gains[frozenset(found["sensors"])])
    assert found["information_gain"] == pytest.approx(max(gains.values()))
    assert found["all_candidates_gain"] == pytest.approx(goalbayes.solve(problem).information_gain)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"count": 13}, "only 12 sensors"),
        ({"fixed": [12]}, "fixed sensor 12"),
        ({"sensors": ["a"]}, "each of the 12 readings"),
        ({"out": "results"}, "for a config"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(goalbayes.InputError, match=words):
        goalbayes.place(goalbayes.LinearProblem(FORWARD, 1.0, 1.0, GOAL), **{"count": 2} | options)

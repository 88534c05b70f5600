"""Precise readings under a vague prior, against the same sums with 80 digits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from goalbayes.errors import ConvergenceError
from goalbayes.inference.kalman import Filter, ModalSmoother, Outputs, Query, Record, StateSpace

NOISE, ROWS = 1e-4, 14
POSITIONS = np.arange(1.0, ROWS + 1)


def heated_slab(std, kind):
    """Sensors, two of them twins, in a slab whose flux or initial temperature is vague."""
    orders = np.arange(6) + 0.5
    decay = np.exp(-0.3 * orders**2)
    gains = std * ((1 - decay) / orders**2)[:, None]
    count, first = int(kind == "process"), np.array([[1.0, 0.0]])
    space = StateSpace(
        decay,
        *[gains[:, :count] / 2] * 2,
        gains * {"constant": first, "twin constants": np.ones(2)}.get(kind, 0 * first),
        np.full(count, 0.9),
        gains * first * (kind == "start") + np.outer(1 / orders, [0, kind != "twin constants"]),
        first[:count],
    )
    modes = np.cos(np.pi * np.outer([0.0, 0.4, 0.4], orders))
    sensors = Outputs(modes, np.zeros((3, count)), np.zeros((3, 2)), modes @ space.initial_modes)
    return space, sensors


def exactly(space, sensors, rng):
    """Readings, and the mean and the std at the sensors: filtered, and then smoothed."""
    digits = np.vectorize(Decimal, otypes=[object])
    decay, start, end, forcing, persistence, z, u = map(digits, vars(space).values())
    white = digits(np.eye(2 + ROWS))
    z, u, rows = z @ white[:2], u @ white[:2], []
    for fresh in white[2:]:
        later = persistence[:, None] * u + np.outer(
            [(1 - p * p).sqrt() for p in persistence], fresh
        )
        z, u = decay[:, None] * z + start @ u + end @ later + forcing @ white[:2], later
        rows.extend(digits(sensors.modes) @ z)
    rows = np.array(rows)
    values = (rows @ digits(rng.normal(size=2 + ROWS))).astype(float)
    values += NOISE * rng.normal(size=len(rows))
    mean, covariance, filtered = 0 * rows[:, 0], rows @ rows.T, []
    for index, value in enumerate(digits(values)):
        gain = covariance[index] / (covariance[index, index] + Decimal(NOISE) ** 2)
        mean = mean + gain * (value - mean[index])
        covariance = covariance - np.outer(gain, covariance[index])
        now = np.array([mean, covariance.diagonal()], dtype=float).reshape(2, ROWS, 3)
        if index % 3 == 2:
            filtered.append(now[:, index // 3])
    return values.reshape(ROWS, 3), np.stack(filtered, axis=1), now


def smoothed(space, sensors, values):
    smoother = ModalSmoother(space, Record(sensors, np.full(3, NOISE), POSITIONS, values))
    (answer,) = smoother.smooth([Query(sensors, POSITIONS)]).answers
    return answer.mean, answer.variance


def tracked(space, sensors, values):
    follower = Filter(space, sensors, np.full(3, NOISE), sensors)
    belief, found = follower.start(), []
    for position, row in zip(POSITIONS, values, strict=True):
        belief, mean, variance, *_ = follower.update(belief, position, row)
        found.append([mean, variance])
    return np.stack(found, axis=1)


@pytest.mark.parametrize("kind", ["constant", "twin constants", "process", "start"])
@pytest.mark.parametrize("std", [1.0, 1e3, 1e6])
def test_the_posterior_at_the_sensors_is_right(loops, kind, std):
    space, sensors = heated_slab(std, kind)
    with localcontext(prec=80):
        values, *expected = exactly(space, sensors, np.random.default_rng(0))
    for method, (mean, variance) in zip((tracked, smoothed), expected, strict=True):
        found_mean, found_variance = method(space, sensors, values)
        assert_allclose(np.sqrt(found_variance), np.sqrt(variance), rtol=1e-4)
        assert (np.abs(found_mean - mean) < 1e-3 * np.sqrt(variance)).all()


def test_a_constant_that_the_readings_tell_apart_may_be_as_vague_as_it_likes():
    values = NOISE * np.random.default_rng(0).normal(size=(ROWS, 3))
    for method in (smoothed, tracked):
        vague, vaguer = (method(*heated_slab(std, "constant"), values) for std in (1e3, 1e13))
        assert_allclose(vaguer, vague, rtol=1e-6)


@pytest.mark.parametrize("kind", ["twin constants", "process", "start"])
@pytest.mark.parametrize("method", [smoothed, tracked])
def test_noise_that_is_lost_in_rounding_is_refused(kind, method):
    with pytest.raises(ConvergenceError, match="noise is too small beside the prior"):
        method(*heated_slab(1e11, kind), np.zeros((ROWS, 3)))

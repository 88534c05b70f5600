"""The search for the mode and the rule about it, on densities whose moments are known."""

import numpy as np
import pytest
from scipy.special import digamma, gammaln, polygamma

from goalbayes.inference.optimise.laplace import MODE_TOLERANCE, approximate
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.inference.optimise.scoring import Point, descend, slopes_at


def approximation(density, start):
    slopes = slopes_at(density, density(start), np.eye(len(start)))
    return approximate(density, descend(density, slopes, MODE_TOLERANCE), np.ones(len(start)))


def test_the_gaussian_rule_is_exact_for_a_parabola_in_each_axis():
    rule = Quadrature.gaussian(np.array([1.0, -2.0]), np.diag([0.5, 3.0]))
    values = rule.points[:, 0] ** 2 + rule.points[:, 1]
    mean, variance = rule.combine(values, np.full(5, 0.1))
    assert mean == pytest.approx(1 + 0.25 - 2)
    assert variance == pytest.approx(4 * 0.25 + 2 * 0.25**2 + 9 + 0.1)


def test_the_profiles_mend_an_information_that_is_wrong():
    """Part of the curvature hides in a term whose slopes say next to nothing about it."""
    seen = np.random.default_rng(0).standard_normal((6, 3))
    hidden = np.array([2.0, -1.5, 1.0])

    def density(x):
        return Point(x, seen @ x, np.full(6, (hidden @ x) ** 2 / 12))

    found = approximation(density, np.array([0.3, 0.1, -0.2]))
    precision = seen.T @ seen + np.outer(hidden, hidden)
    whitener = np.linalg.cholesky(precision)
    assert found.settled
    np.testing.assert_allclose(
        whitener.T @ found.quadrature.covariance @ whitener, np.eye(3), atol=0.15
    )


def test_a_skewed_density_gets_its_mean_and_not_its_mode():
    """x is the logarithm of a scale, given six standard normal numbers: exp(−2x) is gamma."""
    count = 6

    def density(x):
        return Point(x, np.full(count, np.exp(-x[0])), np.full(count, x[0]))

    found = approximation(density, np.array([-3.0]))
    rule, shape = found.quadrature, count / 2
    mean, std = (np.log(shape) - digamma(shape)) / 2, np.sqrt(polygamma(1, shape)) / 2
    assert mean > 0.25 * std  # the mode is at 0
    assert rule.mean(rule.points) == pytest.approx(mean, abs=0.05 * std)
    assert np.sqrt(rule.covariance) == pytest.approx(std, rel=0.05)
    log_integral = gammaln(shape) - shape * np.log(shape) - np.log(2)
    estimate = found.log_volume - found.mode.point.cost + np.log(2 * np.pi) / 2
    assert estimate == pytest.approx(log_integral, abs=0.05)

"""The search of `fit`, on densities whose profiles are known."""

import numpy as np
import pytest
import scipy.optimize

from goalbayes.inference.optimise.intervals import DROP, profile_end
from goalbayes.inference.optimise.profiles import Profiles, SearchSpace
from goalbayes.inference.optimise.scoring import Point

NOTHING = np.zeros(0)
ACROSS = np.array([[0.0], [0.05]])


def valley(signed_root, bend=0.0, limit=np.inf):
    """A density whose profile along x has this signed root, on the ridge y = bend x²."""

    def density(parameters):
        x, y = parameters
        errors = np.array([signed_root(x), (y - bend * x**2) / 0.05])
        return Point(parameters, errors, NOTHING) if x < limit else None

    return density


def end_of(density, first=1.0, **options):
    return profile_end(
        density, density(np.zeros(2)), np.array([first, 0.0]), ACROSS, 2.0, 0.01, **options
    )


@pytest.mark.parametrize("first", [0.05, 1.0, 6.0])
@pytest.mark.parametrize("bend", [0.0, 0.3])
@pytest.mark.parametrize(
    ("signed_root", "expected"),
    [(lambda x: x, 2.0), (np.expm1, np.log(3)), (np.log1p, np.expm1(2))],
    ids=["normal", "steep", "flat"],
)
def test_the_end_of_a_profile(signed_root, expected, bend, first):
    end = end_of(valley(signed_root, bend), first)
    assert first * end.distance == pytest.approx(expected, rel=0.01)
    x, y = end.nearest.parameters
    assert y == pytest.approx(bend * x**2, abs=0.01)


def test_a_profile_that_levels_off_has_no_end():
    assert end_of(valley(np.tanh, 0.1), furthest=20.0).distance is None
    assert end_of(valley(lambda x: x), furthest=1.5).distance is None


def test_a_profile_ends_before_the_density_does():
    assert end_of(valley(lambda x: x, limit=2.5), 4.0).distance == pytest.approx(0.5, rel=0.01)
    assert end_of(valley(lambda x: x, limit=1.2)).distance == pytest.approx(1.2, rel=0.01)


def test_the_variances_of_normal_samples_take_few_evaluations():
    """Each group has an unknown mean with a flat prior, which takes one degree of freedom."""
    sizes, calls = np.array([12, 40, 4000]), []
    groups = np.repeat(np.arange(3), sizes)
    samples = np.array([3.0, 0.02, 1.0])[groups] * np.random.default_rng(0).normal(size=len(groups))

    def density(parameters):
        calls.append(parameters)
        log_stds, means = parameters[:3][groups], parameters[3:][groups]
        return Point(parameters, (samples - means) / np.exp(log_stds), log_stds)

    space = SearchSpace(np.zeros(6), np.log([(1e-6, 1e4)] * 3), np.ones(3), {}, {})
    intervals = Profiles(density, space, 0.1).intervals([0, 1, 2], {})
    for group, interval in enumerate(intervals):
        std, freedom = samples[groups == group].std(ddof=1), sizes[group] - 1

        def excess(x, freedom=freedom):
            return freedom * (x + np.expm1(-2 * x) / 2) - DROP

        ends = [scipy.optimize.brentq(excess, 0, side) for side in (-3, 3)]
        found = np.log([interval.low, interval.estimate, interval.high]) - np.log(std)
        assert found == pytest.approx([ends[0], 0, ends[1]], abs=0.1 / np.sqrt(2 * freedom))
    assert len(calls) < 120


def test_a_long_profile_does_not_carry_another_scale_beyond_its_wall():
    """The ridge is y = 4 x near the maximum, and then levels off along with the profile."""

    def density(parameters):
        x, y = parameters
        assert abs(y) < 8
        return Point(parameters, np.array([np.tanh(x), (y - 4 * np.tanh(x)) / 50]), NOTHING)

    space = SearchSpace(np.zeros(2), np.array([(-20.0, 20.0), (-4.0, 4.0)]), NOTHING, {}, {})
    (interval,) = Profiles(density, space, 0.1).intervals([0], {})
    assert (interval.low, interval.high) == (None, None)

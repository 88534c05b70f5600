import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from inference.dense_theory import hellinger, log_determinant, random_problem
from scipy.stats import norm

import goalbayes

DENSE = random_problem(1)
DATA = DENSE.data


@pytest.fixture(scope="module")
def posterior():
    return goalbayes.solve(goalbayes.LinearProblem(**DENSE.arguments()), rank=2)


def first_entry(rank):
    return norm(DENSE.mean(DATA)[0], np.sqrt(DENSE.optimal_covariance(rank)[0, 0]))


def test_moments_over_several_blocks(posterior):
    count = 150_000
    samples = posterior.sample(DATA, count, seed=0)
    assert samples.shape == (count, 7)
    assert len(np.unique(samples[:, 0])) == count
    root = np.linalg.cholesky(DENSE.optimal_covariance(2))
    white = np.linalg.solve(root, (samples - DENSE.mean(DATA)).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(7)).max() < 5 / np.sqrt(count)


def test_seeds(posterior):
    same, again, other, fresh, fresher = (
        posterior.sample(DATA, 5, seed) for seed in (3, 3, 4, None, None)
    )
    assert (same == again).all()
    assert (same != other).all()
    assert (fresh != fresher).all()


def test_push_forward_holds_one_block_even_if_the_function_returns_a_view():
    size = 1000
    identity = scipy.sparse.eye_array(size)
    goal = scipy.sparse.kron(np.ones((40, 1)), scipy.sparse.eye_array(25, size))
    problem = goalbayes.LinearProblem(np.ones((1, size)), identity.tocsr()[:, :25], 1.0, goal)
    posterior = goalbayes.solve(problem)
    tracemalloc.start()
    result = posterior.push_forward(lambda z: z[:, 0], [0.0], 30_000, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.std == pytest.approx(np.sqrt(25 / 26), rel=0.02)
    assert peak < 30_000 * size * 8 / 4


def test_push_forward_and_its_monte_carlo_error(posterior):
    exact = first_entry(2)
    level = exact.ppf(0.8)
    runs = [posterior.push_forward(lambda z: z[:, 0], DATA, 500, seed) for seed in range(300)]
    for scores in (
        [(run.mean - exact.mean()) / run.mean_error for run in runs],
        [(run.exceedance(level) - 0.2) / run.exceedance_error(level) for run in runs],
    ):
        assert abs(np.mean(scores)) < 0.25
        assert np.std(scores) == pytest.approx(1, abs=0.15)
    quantiles = np.mean([run.quantile([0.1, 0.9]) for run in runs], axis=0)
    np.testing.assert_allclose(exact.cdf(quantiles), [0.1, 0.9], atol=0.005)
    assert runs[0].exceedance(1e9) == 0 < runs[0].exceedance_error(1e9)


@pytest.mark.parametrize("beta", [2.5, 4.0])
@pytest.mark.parametrize("rank", [0, 2, 5])
def test_hellinger_bound(posterior, rank, beta):
    """For the indicator of a half-space, every expectation is known."""
    level = first_entry(7).ppf(0.6)
    shift = DENSE.mean(DATA) - DENSE.goal @ DENSE.prior_mean
    prior = norm((DENSE.goal @ DENSE.prior_mean)[0], np.sqrt(DENSE.goal_prior[0, 0]))
    logarithm = (log_determinant(DENSE.goal_prior) - log_determinant(DENSE.goal_posterior)) / 4
    logarithm += shift @ np.linalg.solve(DENSE.goal_prior, shift) / (2 * (beta - 2))
    constant = 8**0.5 * np.exp(logarithm) * prior.sf(level) ** (1 / beta)
    distance = hellinger(DENSE.goal_posterior, DENSE.optimal_covariance(rank))
    bound = posterior.truncated(rank).expectation_bound(
        lambda z: z[:, 0] > level, DATA, 40_000, seed=0, beta=beta
    )
    assert bound == pytest.approx(constant * distance, rel=0.02)
    assert abs(first_entry(rank).sf(level) - 0.4) < bound


def test_hellinger_bound_holds_where_its_constant_is_least():
    """Weak data at the prior mean leave C = 2√2 ‖g‖, and g = Z² − 1 all but reaches the bound."""
    problem = goalbayes.LinearProblem([[1.0]], [[1.0]], 10.0, [[1.0]])
    bound = goalbayes.solve(problem, 0).expectation_bound(
        lambda z: z[:, 0] ** 2 - 1, [0.0], 100_000, seed=0, beta=2.01
    )
    assert 0.95 * bound < 1 / 101 < 1.02 * bound


def test_no_bound_from_an_event_that_the_samples_miss(posterior):
    with pytest.raises(goalbayes.ConvergenceError, match="Raise count"):
        posterior.expectation_bound(lambda z: z[:, 0] > first_entry(0).ppf(1 - 1e-9), DATA, 100, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.sample(DATA, 0), "count"),
        (lambda p: p.sample(DATA, 5, seed=-1), "seed"),
        (lambda p: p.sample([DATA, DATA], 5), "one record"),
        (lambda p: p.push_forward(np.max, DATA, 5), "one number for each row"),
        (lambda p: p.push_forward(lambda z: z[:, 0] * np.nan, DATA, 5), "NaN"),
        (lambda p: p.push_forward(lambda z: z[:, 0] * 1j, DATA, 5), "complex"),
        (lambda p: p.push_forward(lambda z: z[:, 0], DATA, 5).exceedance(np.nan), "NaN"),
        (lambda p: p.expectation_bound(lambda z: z[:, 0], DATA, 5, beta=2), "beta"),
    ],
)
def test_bad_arguments(posterior, call, message):
    with pytest.raises(goalbayes.InputError, match=message):
        call(posterior)

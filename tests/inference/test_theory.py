"""Each result of the paper's theory section, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from inference.dense_theory import (
    assert_close,
    assert_solves,
    entries,
    hellinger,
    kullback_leibler,
    random_problem,
    rao,
)

import goalbayes

CASES = [{}, {"correlated": True}, {"d": 25, "m": 20}, {"d": 5, "correlated": True}]
RANK = 3


@pytest.fixture(params=range(len(CASES)))
def dense(request):
    return random_problem(request.param, **CASES[request.param])


@pytest.fixture
def problem(dense):
    return goalbayes.LinearProblem(**dense.arguments())


@pytest.fixture
def posterior(problem):
    return goalbayes.solve(problem, rank=RANK)


def perturbed(factor):
    """Factors of the same rank, from next to `factor` to far from it."""
    generator = np.random.default_rng(0)
    for size in np.geomspace(1e-4, 0.5, 40):
        yield factor @ (np.eye(RANK) * (1 - size)) + size * 0.1 * (
            np.abs(factor).mean() * generator.standard_normal(factor.shape)
        )
        yield factor + size * np.abs(factor).mean() * generator.standard_normal(factor.shape)


def rivals(prior, factor):
    candidates = (prior - other @ other.T for other in perturbed(factor))
    definite = [matrix for matrix in candidates if np.linalg.eigvalsh(matrix)[0] > 0]
    assert len(definite) > 40
    return definite


def test_parameter_update_is_the_optimal_one(dense, problem):
    update = goalbayes.parameter_update(problem, rank=RANK)
    precision = np.linalg.inv(dense.prior)
    values, vectors = scipy.linalg.eigh(dense.hessian, precision)
    values, vectors = values[::-1][:RANK], vectors[:, ::-1][:, :RANK]
    assert_close(update.eigenvalues, values)
    assert_close(np.abs(update.directions().T @ precision @ vectors), np.eye(RANK))
    factor = vectors * np.sqrt(values / (1 + values))
    covariance = entries(update.covariance())
    assert_close(covariance, dense.prior - factor @ factor.T)
    assert update.rao_distance == pytest.approx(rao(dense.posterior, covariance))
    assert min(rao(dense.posterior, x) for x in rivals(dense.prior, factor)) > update.rao_distance


def test_the_three_distances_are_ordered(dense, problem, posterior):
    naive = goalbayes.parameter_update(problem).goal_rao_distances()
    assert len(naive) == min(dense.forward.shape) + 1
    for rank, distance in enumerate(naive):
        update = goalbayes.parameter_update(problem, rank)
        covariance = entries(update.goal_covariance())
        assert_close(covariance, dense.goal @ entries(update.covariance()) @ dense.goal.T)
        expected = pytest.approx(rao(dense.goal_posterior, covariance), abs=1e-9)
        assert update.goal_rao_distance == distance == expected
        assert posterior.truncated(rank).rao_distance - 1e-9 <= distance
        assert distance <= update.rao_distance + 1e-9
    assert posterior.rao_distance < 0.99 * naive[RANK]


def test_reduced_model_gives_the_same_posterior(dense, problem):
    model = goalbayes.reduced_model(problem)
    inverse = dense.prior @ dense.goal.T @ np.linalg.inv(dense.goal_prior)
    forward, noise = entries(model.forward), entries(model.noise_covariance)
    assert_close(entries(model.goal_inverse), inverse)
    assert_close(entries(model.forward.T), (dense.forward @ inverse).T)
    assert_close(forward @ dense.goal_prior, dense.cross.T)  # so Δ is independent of Z
    assert_close(forward @ dense.goal_prior @ forward.T + noise, dense.marginal)
    precision = forward.T @ np.linalg.solve(noise, forward) + np.linalg.inv(dense.goal_prior)
    assert_close(np.linalg.inv(precision), dense.goal_posterior)


def test_every_rank_matches_the_theorem(dense, posterior):
    for rank in range(len(dense.pencil[0]) + 1):
        assert_solves(posterior.truncated(rank), dense)


def test_directions_solve_the_pencil_with_its_normalisation(dense, posterior):
    vectors, values = posterior.data_directions(), posterior.eigenvalues
    left = dense.cross.T @ np.linalg.solve(dense.goal_prior, dense.cross)
    assert_close(left @ vectors, dense.marginal @ vectors * values)
    assert_close(vectors.T @ left @ vectors, np.eye(RANK))
    assert_close(posterior.goal_directions(), dense.cross @ vectors)


def test_the_whitened_pencil_is_equivalent(dense, posterior):
    root = np.linalg.cholesky(dense.noise)
    whitened = np.linalg.solve(root, dense.forward @ dense.prior_sqrt)
    seen = whitened @ scipy.linalg.orth((dense.goal @ dense.prior_sqrt).T)
    vectors = root.T @ posterior.data_directions()
    right = vectors + whitened @ whitened.T @ vectors
    assert_close(seen @ seen.T @ vectors, right * posterior.eigenvalues)


@pytest.mark.parametrize(
    ("distance", "name"),
    [(rao, "rao_distance"), (hellinger, "hellinger_distance"), (kullback_leibler, "kl_divergence")],
)
def test_no_update_of_the_same_rank_is_closer(dense, posterior, distance, name):
    exact, stated = dense.goal_posterior, getattr(posterior, name)
    assert stated == pytest.approx(distance(exact, entries(posterior.covariance())))
    factor = posterior.goal_directions() * np.sqrt(posterior.eigenvalues)
    assert min(distance(exact, other) for other in rivals(dense.goal_prior, factor)) > stated


def test_goal_oriented_parameter_covariance(dense, posterior):
    directions, precision = posterior.parameter_directions(), np.linalg.inv(dense.prior)
    through_goal = np.linalg.solve(dense.goal_prior, dense.cross @ posterior.data_directions())
    assert_close(directions, dense.prior @ dense.goal.T @ through_goal)
    assert_close(directions.T @ precision @ directions, np.eye(RANK))
    assert np.abs(scipy.linalg.null_space(dense.goal).T @ precision @ directions).max() < 1e-10
    covariance = entries(posterior.parameter_covariance())
    assert np.linalg.eigvalsh(covariance)[0] > 0
    assert_close(covariance, dense.prior - directions * posterior.eigenvalues @ directions.T)
    assert_close(dense.goal @ covariance @ dense.goal.T, dense.optimal_covariance(RANK))


def test_non_square_root(dense, posterior):
    values, vectors = (part[..., :RANK] for part in dense.pencil)
    goal = dense.goal @ dense.prior_sqrt
    white = np.linalg.pinv(goal) @ dense.cross @ vectors
    expected = goal + goal @ white * (np.sqrt(1 - values) - 1) @ white.T
    assert_close(entries(posterior.covariance_sqrt()), expected)
    assert_close(entries(posterior.covariance_sqrt().T), expected.T)
    assert_close(expected @ expected.T, dense.optimal_covariance(RANK))


def test_no_mean_map_of_the_same_rank_has_less_risk(dense, posterior):
    matrix = entries(posterior.mean_map())
    assert_close(matrix, dense.optimal_map(RANK))
    left, right = posterior.goal_directions() * posterior.eigenvalues, posterior.data_directions()
    maps = [other @ right.T for other in perturbed(left)]
    maps += [left @ other.T for other in perturbed(right)]
    assert min(map(dense.risk, maps)) > posterior.bayes_risk


def test_bayes_risk_by_simulation_ends_in_the_dimension_of_the_goal(dense, posterior):
    parameters, data = dense.draw(40_000)
    whitener = np.linalg.inv(np.linalg.cholesky(dense.goal_posterior))
    for target, stated in [
        (parameters @ dense.goal.T, posterior.bayes_risk),
        (dense.mean(data), posterior.mean_error**2),
    ]:
        losses = np.square((posterior.mean(data) - target) @ whitener.T).sum(axis=1)
        assert abs(losses.mean() - stated) < 4 * losses.std() / 200
    assert posterior.bayes_risk - posterior.mean_error**2 == pytest.approx(len(dense.goal))


@pytest.mark.parametrize("tolerance", [None, 1e-3, 0.3, 100.0])
def test_tolerance_gives_the_least_rank(dense, problem, tolerance):
    ranks = range(len(dense.pencil[0]) + 1)
    distances = np.array([rao(dense.goal_posterior, dense.optimal_covariance(r)) for r in ranks])
    expected = np.argmax(distances <= (tolerance or 0.01))
    assert goalbayes.solve(problem, tolerance=tolerance).rank == expected


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(0, 999), *[st.integers(1, 9)] * 3, st.integers(0, 10), st.booleans())
def test_any_small_shape(seed, d, p, extra, rank, correlated):
    dense = random_problem(seed, d, p + extra - 1, p, correlated=correlated)
    posterior = goalbayes.solve(goalbayes.LinearProblem(**dense.arguments()), rank)
    assert posterior.rank == min(rank, d, p)
    assert_solves(posterior, dense, 1e-7)


def test_proof_of_concept():
    index = np.arange(1.0, 31)
    with np.errstate(divide="ignore"):
        noise = (30 - index) ** -0.5
    problem = goalbayes.LinearProblem(np.eye(30), np.diag(index**0.5), noise, np.eye(15, 30))
    informed = index * (30 - index)
    update = goalbayes.parameter_update(problem, 30)
    assert_close(update.eigenvalues, np.sort(informed)[:0:-1])  # 14 of them come twice
    variances = index / (1 + informed)
    assert_close(entries(update.covariance()), np.diag(variances))
    posterior = goalbayes.solve(problem, 30)
    assert_close(1 / (1 - posterior.eigenvalues), 1 + informed[14::-1])
    assert_close(np.abs(posterior.goal_directions()), np.diag(index[:15] ** 0.5)[:, ::-1])
    data = np.append(np.ones(29), np.nan)
    assert_close(posterior.mean(data), (informed / (1 + informed))[:15])

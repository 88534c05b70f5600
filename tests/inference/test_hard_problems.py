"""Problems that are degenerate, badly scaled or large."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from inference.dense_theory import (
    Counted,
    assert_close,
    assert_solves,
    entries,
    random_problem,
    rao,
)
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import goalbayes
from goalbayes.inference.compressed.reduction import reduce
from goalbayes.inference.library.parameter import ParameterUpdate
from goalbayes.linalg.lowrank.compression import compress_by_channel
from goalbayes.linalg.lowrank.row_space import explicit, implicit


def problem_of(dense, **changes):
    return goalbayes.LinearProblem(**dense.arguments(**changes))


@pytest.fixture(params=["explicit", "Gram matrix", "CGLS"])
def projection(request, monkeypatch):
    """Sends goals of more than 32 entries down the routes that large ones take."""
    if request.param != "explicit":
        monkeypatch.setattr(explicit, "EXPLICIT_ENTRIES", 1000)
    if request.param == "CGLS":
        monkeypatch.setattr(implicit, "_GRAM_FIRST_ROWS", 0)
        monkeypatch.setattr(implicit, "_MOST_GRAM_ROWS", 0)
    return request.param


@pytest.mark.parametrize("m", [9, 30])
def test_non_square_prior_root(m):
    dense = random_problem(m, m=m)
    assert_solves(goalbayes.solve(problem_of(dense), 3), dense)


def test_more_goal_entries_than_the_prior_has_directions():
    dense = random_problem(0, m=4)
    posterior = goalbayes.solve(problem_of(dense), 99)
    assert posterior.rank == posterior.goal_dimension == 4
    assert_close(entries(posterior.covariance()), dense.goal_posterior)
    assert_close(posterior.mean(dense.data), dense.mean(dense.data))


def test_a_tall_goal_forms_nothing_of_its_size_squared():
    dense = random_problem(0, p=200_000)
    posterior = goalbayes.solve(problem_of(dense), 99)
    assert_close(posterior.std() ** 2, np.sum(dense.goal @ dense.posterior * dense.goal, axis=1))


def test_dependent_and_zero_goal_rows(projection):
    dense = random_problem(2, n=60, p=35)
    mixing = np.vstack([np.eye(35), np.zeros(35), np.ones(35), np.eye(2, 35)])
    problem = problem_of(dense, goal=mixing @ dense.goal)
    posterior = goalbayes.solve(problem, 4)
    assert posterior.goal_dimension == (35 if projection == "explicit" else 39)
    assert_close(posterior.all_eigenvalues, dense.pencil[0])
    assert_close(entries(posterior.covariance()), mixing @ dense.optimal_covariance(4) @ mixing.T)
    assert_close(posterior.exact_mean(dense.data), mixing @ dense.mean(dense.data))
    assert posterior.std()[35] == 0
    model = goalbayes.reduced_model(problem)
    forward = dense.cross.T @ np.linalg.inv(dense.goal_prior)
    assert_close(model.forward @ mixing, forward)
    assert_close(mixing.T @ entries(model.forward.T), forward.T)
    assert_close(entries(model.noise_covariance), dense.marginal - forward @ dense.cross)


def test_a_goal_entry_that_a_singular_prior_fixes(projection):
    dense = random_problem(3, n=60, p=35)
    dense = dense.but(prior_sqrt=dense.prior_sqrt - dense.prior_sqrt.mean(axis=0))
    posterior = goalbayes.solve(problem_of(dense, goal=np.vstack([dense.goal, np.ones(60)])), 99)
    assert_close(posterior.eigenvalues, dense.pencil[0])
    assert posterior.std()[-1] == 0
    assert posterior.mean(dense.data)[-1] == pytest.approx(dense.prior_mean.sum())


@pytest.mark.parametrize("d", [12, 300])
@pytest.mark.parametrize("correlated", [False, True])
def test_units_do_not_matter(projection, correlated, d):
    dense = random_problem(4, d=d, n=50, p=34, correlated=correlated)
    reading, parameter, goal = (np.geomspace(1e-15, 1e15, size) for size in (d, 50, 34))
    scaled = dense.but(
        forward=reading[:, None] * dense.forward / parameter,
        prior_sqrt=parameter[:, None] * dense.prior_sqrt,
        noise=np.outer(reading, reading) * dense.noise,
        goal=goal[:, None] * dense.goal / parameter,
        prior_mean=parameter * dense.prior_mean,
    )
    posterior = goalbayes.solve(problem_of(scaled), 5)
    assert_close(posterior.eigenvalues, dense.pencil[0][:5])
    assert_close(posterior.std() / goal, np.sqrt(np.diag(dense.optimal_covariance(5))))
    assert_close(posterior.exact_mean(reading * dense.data) / goal, dense.mean(dense.data), 1e-6)


@pytest.mark.parametrize(("p", "decay"), [(1, 0.8), (6, 0.97), (40, 0.8), (40, 1.0)])
def test_many_readings(projection, p, decay):
    dense = random_problem(5, d=280, n=150, p=p, decay=decay)
    problem = problem_of(dense)
    assert_solves(goalbayes.solve(problem, min(p, 4)), dense)
    update = goalbayes.parameter_update(problem, 4)
    assert update.rao_distance == pytest.approx(rao(dense.posterior, entries(update.covariance())))
    naive = rao(dense.goal_posterior, entries(update.goal_covariance()))
    assert update.goal_rao_distance == pytest.approx(naive)


def test_a_large_goal_under_a_very_smooth_prior_is_right_or_refused(monkeypatch):
    index = np.arange(60)
    smooth = np.exp(-((index[:, None] - index) ** 2) / 8)
    dense = random_problem(1, d=3, n=60).but(prior_sqrt=smooth, goal=np.eye(45, 60))
    posterior = goalbayes.solve(problem_of(dense), 3)
    assert_close(entries(posterior.covariance()), dense.goal_posterior)
    monkeypatch.setattr(explicit, "EXPLICIT_ENTRIES", 0)
    posterior = goalbayes.solve(problem_of(dense), 3)
    assert_close(entries(posterior.covariance()), dense.goal_posterior, 1e-7)
    monkeypatch.setattr(implicit, "_GRAM_FIRST_ROWS", 0)  # CGLS goes first, and gives way
    posterior = goalbayes.solve(problem_of(dense), 3)
    assert_close(posterior.std() ** 2, np.diag(dense.goal_posterior), 1e-7)
    with pytest.raises(goalbayes.ConvergenceError, match="too nearly dependent"):
        goalbayes.solve(problem_of(dense, forward=dense.goal[:3], noise_std=1e-8))
    monkeypatch.setattr(implicit, "_MOST_GRAM_ROWS", 0)
    with pytest.raises(goalbayes.ConvergenceError, match=r"did not converge .* nearly dependent"):
        goalbayes.solve(problem_of(dense))


def test_a_small_goal_explores_only_what_it_needs():
    dense = random_problem(6, d=300, n=300, p=1, decay=1.0)
    dense = dense.but(forward=dense.forward / 30)
    forward = Counted(dense.forward)
    assert_solves(goalbayes.solve(problem_of(dense, forward=forward), 1), dense)
    assert forward.count < 60


def test_std_of_a_huge_goal_is_estimated_to_its_stated_error():
    size, sensors = 7200, 6
    scales = np.linspace(1, 3, size)
    forward = np.eye(sensors, size) + np.random.default_rng(0).normal(size=(sensors, size)) / 200
    goal = scipy.sparse.eye_array(7000, size)
    problem = goalbayes.LinearProblem(forward, scales, 0.1, aslinearoperator(goal))
    posterior = goalbayes.solve(problem, sensors)
    cross = (forward * scales**2)[:, :7000]
    marginal = forward * scales**2 @ forward.T + 0.01 * np.eye(sensors)
    gain = np.linalg.solve(marginal, cross)
    assert_close(posterior.mean(np.ones(sensors)), gain.sum(axis=0))
    errors = posterior.std() / np.sqrt(scales[:7000] ** 2 - np.sum(cross * gain, axis=0)) - 1
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(posterior.std_error, rel=0.1)
    assert posterior.std_error < 0.02
    assert np.abs(errors).max() < 5 * posterior.std_error


def stable_posterior(dense):
    """Without squaring: a root of the goal's posterior, its mean, and λ / (1 − λ)."""
    whiten = 1 / np.sqrt(np.diag(dense.noise))
    whitened = whiten[:, None] * dense.forward @ dense.prior_sqrt
    left, triangle = np.linalg.qr(np.vstack([whitened, np.eye(whitened.shape[1])]))
    goal, inverse = dense.goal @ dense.prior_sqrt, np.linalg.inv(triangle)
    data = whiten * (dense.data - dense.forward @ dense.prior_mean)
    mean = dense.goal @ dense.prior_mean + goal @ inverse @ (left[: len(data)].T @ data)
    kept = scipy.linalg.svdvals(scipy.linalg.orth(goal.T).T @ inverse)[::-1]
    return goal @ inverse, mean, 1 / kept**2 - 1


@pytest.mark.parametrize("noise", [1e-4, 1e-8])
@pytest.mark.parametrize(
    ("d", "n", "decay"), [(12, 16, 0.8), (30, 16, 0.8), (60, 60, 0.5), (280, 60, 0.5)]
)
def test_precise_data(d, n, decay, noise):
    dense = random_problem(7, d=d, n=n, p=10, decay=decay)
    dense = dense.but(noise=dense.noise * noise**2 * d)
    dense = dense.but(goal=np.vstack([dense.forward[:3], dense.goal[3:]]))
    root, mean, odds = stable_posterior(dense)
    assert odds[0] > 1e6
    posterior = goalbayes.solve(problem_of(dense), 99)
    np.testing.assert_allclose(posterior.std(), np.linalg.norm(root, axis=1), 1e-4)
    for found in posterior.mean(dense.data), posterior.exact_mean(dense.data):
        assert np.linalg.norm(np.linalg.lstsq(root, found - mean)[0]) < 1e-2
    update = goalbayes.parameter_update(posterior.problem)
    assert update.goal_rao_distances()[0] == pytest.approx(np.linalg.norm(np.log1p(odds)) / 2**0.5)
    for rank in range(5):
        truncated = posterior.truncated(rank)
        expected = np.linalg.norm(np.log1p(odds[rank:])) / 2**0.5, np.sqrt(odds[rank:].sum())
        assert (truncated.rao_distance, truncated.mean_error) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("d", "noise"), [(12, 1e-12), (30, 1e-12), (280, 1e-12), (280, 1e-160)])
def test_data_beyond_double_precision_are_refused(d, noise):
    dense = random_problem(8, d=d)
    with pytest.raises(goalbayes.ConvergenceError, match="too precise"):
        goalbayes.solve(problem_of(dense, noise_std=noise))
    with pytest.raises(goalbayes.ConvergenceError, match="too precise"):
        goalbayes.parameter_update(problem_of(dense, noise_std=noise)).goal_rao_distances()


def vague_problem(forward, std):
    """Its goal is what its first sensor reads."""
    return goalbayes.LinearProblem(forward, std, 1e-4, BLUR[0])


BLUR = np.exp(-(((np.linspace(0, 1, 5)[:, None] - np.linspace(0, 1, 40)) / 0.1) ** 2)) / 2


def test_a_vague_prior_leaves_the_noise_at_a_sensor_or_is_refused():
    for std in 1e2, 1e6:
        assert goalbayes.solve(vague_problem(BLUR, std)).std() == pytest.approx(1e-4, rel=1e-4)
    with pytest.raises(goalbayes.ConvergenceError, match="prior too vague"):
        goalbayes.solve(vague_problem(BLUR, 1e7))


@pytest.mark.parametrize("fault", ["single precision", "a loose solver"])
def test_products_that_err_by_more_than_the_noise_are_refused(fault):
    def product(matrix):
        if fault == "single precision":
            return lambda x: matrix.astype(np.float32) @ x.astype(np.float32)
        errors = 1e-8 * np.random.default_rng(0).standard_normal(matrix.shape)
        return lambda x: (matrix + errors) @ x

    forward = LinearOperator(BLUR.shape, product(BLUR), product(BLUR.T), dtype=float)
    assert goalbayes.solve(vague_problem(forward, 1.0)).std() == pytest.approx(1e-4, rel=1e-3)
    with pytest.raises(goalbayes.ConvergenceError, match="products err by"):
        goalbayes.solve(vague_problem(forward, 1e4))


def test_a_vague_prior_that_makes_entries_seem_dependent_is_refused():
    std = np.where(np.arange(40) == 0, 3e6, 1e-5)
    goal = np.vstack([np.eye(40)[0], np.eye(40)[0] + np.eye(40)[1]])
    with pytest.raises(goalbayes.ConvergenceError, match="too nearly dependent"):
        goalbayes.solve(goalbayes.LinearProblem(goal, std, 1e-4, goal))


def test_parameter_update_keeps_weak_directions_beside_precise_ones():
    rotations = (np.linalg.qr(random_problem(seed, d=6, n=6).forward)[0] for seed in (0, 1))
    values = np.array([1e8, 1e4, 10, 1, 0.1, 0.01])
    forward = next(rotations) * values @ next(rotations)
    update = goalbayes.parameter_update(
        goalbayes.LinearProblem(forward, np.eye(6), 1, np.eye(6)), 6
    )
    np.testing.assert_allclose(update.eigenvalues, values**2, 1e-4)


@pytest.mark.parametrize("d", [12, 280])
def test_useless_data(d):
    dense = random_problem(9, d=d)
    dense = dense.but(noise=dense.noise * 1e15 * d)
    values = dense.pencil[0]
    posterior = goalbayes.solve(problem_of(dense))
    assert posterior.rank == 0
    np.testing.assert_allclose(posterior.all_eigenvalues, values, 1e-6)
    found = posterior.rao_distance, posterior.hellinger_distance, posterior.kl_divergence
    squares = np.sum(values**2)
    np.testing.assert_allclose(found, [(squares / 2) ** 0.5, squares**0.5 / 4, squares / 4], 1e-6)


@pytest.mark.parametrize("value", [Fraction(1, 10**k) for k in (2, 4, 5, 9)])
def test_kl_divergence_of_one_weak_reading(value):
    problem = goalbayes.LinearProblem([[1]], [[1]], float(1 / value - 1) ** 0.5, [[1]])
    expected = float(sum(value**k / k for k in range(2, 12)) / 2)
    np.testing.assert_allclose(goalbayes.solve(problem, 0).kl_divergence, expected, 1e-9)


@pytest.mark.parametrize("d", [12, 280])
@pytest.mark.parametrize("cause", ["forward", "noise", "goal", "prior", "unrelated"])
def test_nothing_to_learn(cause, d):
    dense = random_problem(10, d=d)
    seen = np.arange(16) < 8
    apart = {"forward": dense.forward * seen, "goal": dense.goal * ~seen, "prior_sqrt": np.eye(16)}
    changes = {
        "forward": {"forward": 0 * dense.forward},
        "goal": {"goal": 0 * dense.goal},
        "prior": {"prior_sqrt": 0 * dense.prior_sqrt},
        "unrelated": apart,
    }
    dense = dense.but(**changes.get(cause, {}))
    problem = problem_of(dense, **({"noise_std": np.inf} if cause == "noise" else {}))
    posterior = goalbayes.solve(problem, 3)
    assert posterior.information_gain < 1e-20
    assert_close(posterior.mean(dense.data), dense.goal @ dense.prior_mean)
    assert_close(posterior.exact_mean(dense.data), dense.goal @ dense.prior_mean)
    assert_close(entries(posterior.covariance()), dense.goal_prior)
    assert_close(posterior.std() ** 2, np.diag(dense.goal_prior))
    assert np.abs(entries(posterior.mean_map())).max() < 1e-10
    assert np.isfinite(posterior.sample(dense.data, 2)).all()
    assert_close(entries(posterior.parameter_covariance()), dense.prior)
    update = goalbayes.parameter_update(problem, 3)
    assert update.goal_rao_distance < 1e-10
    assert_close(entries(update.goal_covariance()), dense.goal_prior)


def test_repeated_eigenvalues():
    values = np.repeat([3.0, 1.0], 5)
    problem = goalbayes.LinearProblem(np.diag(values), np.eye(10), 1.0, np.eye(8, 10))
    posterior = goalbayes.solve(problem, 3)  # inside a cluster: any three directions will do
    assert_close(posterior.all_eigenvalues, np.repeat([0.9, 0.5], [5, 3]))
    exact = np.diag(1 / (1 + values[:8] ** 2))
    assert posterior.rao_distance == pytest.approx(rao(exact, entries(posterior.covariance())))


def test_parameter_update_with_gaps_in_the_readings():
    dense = random_problem(11)
    problem, present = problem_of(dense), np.arange(12) % 5 > 0
    compression = compress_by_channel(problem.whitened_forward, 3, 1e-8)
    reduction = reduce(compression, problem.row_space, 1e-8, None)
    update = ParameterUpdate(reduction, problem.prior_sqrt, 3, 0.01, present.reshape(4, 3))
    fewer = dense.only(present)
    assert update.rao_distance == pytest.approx(rao(fewer.posterior, entries(update.covariance())))
    naive = rao(fewer.goal_posterior, entries(update.goal_covariance()))
    assert update.goal_rao_distance == pytest.approx(naive)

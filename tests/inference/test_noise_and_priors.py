"""Correlated noise, gaps, the forms of a prior, and the fit of the data."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.stats
from inference.dense_theory import Counted, assert_close, assert_solves, random_problem
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import goalbayes


def banded(size):
    return scipy.sparse.diags_array([0.3, 1.0, 0.3], offsets=[-1, 0, 1], shape=(size, size))


def solved(dense, rank=3, **changes):
    return goalbayes.solve(goalbayes.LinearProblem(**dense.arguments(**changes)), rank)


def test_a_sparse_noise_covariance_stays_sparse():
    size = 50_000
    forward, data = np.ones((size, 2)) * [1, 0], np.where(np.arange(size) == 7, np.nan, 1.0)
    tracemalloc.start()
    problem = goalbayes.LinearProblem(forward, 1.0, goal=[1, 0], noise_covariance=banded(size))
    posterior = goalbayes.solve(problem)
    mean, peak = posterior.exact_mean(data), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * size
    information = scipy.linalg.solveh_banded([[0.3] * size, [1.0] * size], np.ones(size)).sum()
    assert posterior.std() == pytest.approx((1 + information) ** -0.5)
    assert mean == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("noise", ["independent", "dense", "sparse"])
@pytest.mark.parametrize("d", [12, 280])
def test_gaps_that_differ_by_record(noise, d):
    dense = random_problem(0, d=d, n=max(16, d), correlated=noise == "dense")
    changes = {"forward": Counted(dense.forward)}
    if noise == "sparse":
        dense, changes["noise_covariance"] = dense.but(noise=banded(d).toarray()), banded(d)
    posterior = solved(dense, **changes)
    present = np.random.default_rng(0).random((6, d)) > 0.3
    present[1], present[2], present[5] = True, False, present[0]
    data = np.where(present, dense.draw(6)[1], np.nan)
    means, low_rank, stds = posterior.exact_mean(data), posterior.mean(data), posterior.std(data)
    evidences, misfit = posterior.log_evidence(np.ma.masked_invalid(data)), posterior.misfit(data)
    assert posterior.applications <= 1.2 * d
    assert (misfit.freedom == present.sum(axis=1)).all()
    assert_close(means[2], dense.goal @ dense.prior_mean)
    assert_close(stds[2], posterior.prior_std())
    for row in 0, 1, 3, 5:
        fewer, kept = dense.only(present[row]), data[row, present[row]]
        centred = kept - fewer.forward @ dense.prior_mean
        assert_close(means[row], fewer.mean(kept), 1e-6)
        assert_close(
            low_rank[row], dense.goal @ dense.prior_mean + fewer.optimal_map(3) @ centred, 1e-5
        )
        assert_close(stds[row] ** 2, np.diag(fewer.optimal_covariance(3)), 1e-6)
        assert misfit.statistic[row] == pytest.approx(
            centred @ np.linalg.solve(fewer.marginal, centred)
        )
        density = scipy.stats.multivariate_normal(cov=fewer.marginal).logpdf(centred)
        assert evidences[row] == pytest.approx(density)
    assert_close(posterior.with_gaps(data[5]).all_eigenvalues, fewer.pencil[0], 1e-8)
    draws = posterior.sample(data[5], 4000, seed=0)
    np.testing.assert_allclose(draws.std(axis=0), stds[5], 0.06)


@pytest.mark.parametrize(
    "noise",
    [
        {"noise_covariance": [[1, 0.5], [0.5, np.inf]]},
        {"noise_covariance": scipy.sparse.csr_array([[1, 0.5], [0.5, np.inf]])},
        {"noise_covariance": [[1, 0.5], [0.5, 1]], "noise_std": [1, np.inf]},
    ],
)
def test_infinite_noise_leaves_a_correlated_reading_out(noise):
    posterior = goalbayes.solve(goalbayes.LinearProblem(np.eye(2), 1, goal=np.eye(2), **noise))
    assert_close(posterior.exact_mean([1.0, 99.0]), [0.5, 0])
    assert_close(posterior.std() ** 2, [0.5, 1])


def test_one_record_with_gaps_explores_only_for_itself():
    dense = random_problem(1, d=600, n=600, p=2, decay=1.0)
    dense = dense.but(forward=dense.forward / 30, noise=banded(600).toarray())
    posterior = solved(dense, 1, forward=Counted(dense.forward), noise_covariance=banded(600))
    present = np.arange(600) % 5 > 0
    data, fewer = np.where(present, dense.data, np.nan), dense.only(present)
    assert_close(posterior.exact_mean(data), fewer.mean(data[present]), 1e-6)
    assert_close(posterior.std(data) ** 2, np.diag(fewer.optimal_covariance(1)), 1e-6)
    assert posterior.applications < 300


def one_way(matrix):
    return LinearOperator(matrix.shape, matrix.__matmul__, dtype=float)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array, one_way])
@pytest.mark.parametrize("form", ["prior_covariance", "prior_precision"])
def test_a_prior_as_a_covariance_or_a_precision(form, kind):
    units = np.geomspace(1e-6, 1e6, 16)
    dense = random_problem(1)
    matrix = dense.prior if form == "prior_covariance" else np.linalg.inv(dense.prior)
    scale = units if form == "prior_covariance" else 1 / units
    in_units = {"forward": dense.forward / units, "goal": dense.goal / units}
    in_units |= {
        "prior_mean": dense.prior_mean * units,
        form: kind(matrix * np.outer(scale, scale)),
    }
    assert_solves(solved(dense, prior_sqrt=None, **in_units), dense)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_a_kernel_that_is_singular_within_rounding(kind):
    x = np.linspace(0, 1, 60)
    kernel = np.exp(-(((x[:, None] - x) / 0.4) ** 2))
    values, vectors = np.linalg.eigh(kernel)
    assert values[0] < 0
    dense = random_problem(2, n=60, p=4).but(prior_sqrt=vectors * np.sqrt(np.abs(values)))
    assert_solves(solved(dense, prior_sqrt=None, prior_covariance=kind(kernel)), dense)


@pytest.mark.parametrize("std", [2.0, np.linspace(1, 3, 16)])
def test_an_independent_prior_and_a_goal_of_one_value(std):
    dense = random_problem(3, p=1).but(prior_sqrt=std * np.eye(16))
    for form in {"prior_sqrt": std}, {"prior_covariance": std**2}, {"prior_precision": std**-2}:
        assert_solves(solved(dense, 1, **{"prior_sqrt": None, "goal": dense.goal[0]} | form), dense)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "exactly one of prior_sqrt"),
        ({"prior_sqrt": 1, "prior_precision": 1}, "exactly one of prior_sqrt"),
        ({"prior_sqrt": -1}, "prior_sqrt must be finite and not negative"),
        ({"prior_precision": 0}, "prior_precision must be finite and positive"),
        ({"prior_covariance": np.ones(3)}, r"prior_covariance has shape \(3,\)"),
        ({"prior_covariance": np.eye(3)}, "but prior_covariance has 3 rows"),
        ({"prior_covariance": np.ones((16, 3))}, "prior_covariance must be square"),
        ({"prior_covariance": np.tri(16)}, "prior_covariance is not symmetric"),
        ({"prior_covariance": 1 - np.eye(16)}, "negative eigenvalue"),
        ({"prior_covariance": banded(16) - 0.9 * scipy.sparse.eye_array(16)}, "negative eigen"),
        ({"prior_covariance": np.full((16, 16), np.nan)}, "NaN"),
        ({"prior_covariance": aslinearoperator(banded(40_000))}, "too many to form"),
        ({"prior_precision": np.eye(16) - 1 / 16}, "singular"),
        ({"prior_precision": scipy.sparse.csr_array(np.eye(16) - 1 / 16)}, "singular"),
    ],
)
def test_bad_priors(changes, message):
    with pytest.raises(goalbayes.InputError, match=message):
        solved(random_problem(0), **{"prior_sqrt": None} | changes)


@pytest.mark.parametrize(("size", "count"), [(60, 1), (60, 60), (400, 3), (400, 150)])
@pytest.mark.parametrize("vague", [1e4, 1e6, 1e8])
def test_a_vague_prior_on_an_offset(vague, size, count):
    """The precision has no large entries, so its inverse is accurate."""
    data = np.sin(np.arange(size)) + 5
    covariance = np.linalg.inv(101 * np.eye(size) - 1 / (size + vague**-2))[:count]
    root = np.column_stack([np.eye(size), np.full(size, vague)])
    problem = goalbayes.LinearProblem(Counted(np.eye(size)), root, 0.1, np.eye(count, size))
    posterior, std = goalbayes.solve(problem), np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(posterior.std(), std, 1e-13 * vague)
    for mean in posterior.exact_mean(data), posterior.mean(data):
        assert np.abs((mean - 100 * covariance @ data) / std).max() < 1e-12 * vague + 1e-6


@pytest.mark.parametrize(("size", "rank"), [(200, None), (400, 4)])
def test_data_that_contradict_the_prior_give_a_warning(size, rank):
    x = np.linspace(0, 1, size)
    matrix = np.exp(-(((x[:, None] - x) / 0.03) ** 2)) * 20 / size
    problem = goalbayes.LinearProblem(Counted(matrix), 1.0, 0.01, np.eye(size)[90:110])
    posterior, generator = goalbayes.solve(problem, rank), np.random.default_rng(0)
    signals = generator.standard_normal((500, size)) @ matrix.T
    noise = 0.01 * generator.standard_normal((500, size))
    spent = posterior.applications
    with pytest.warns(goalbayes.MisfitWarning, match=r"times as large .* Use exact_mean") as caught:
        posterior.mean(10 * signals[0] + noise[0])
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        posterior.mean(signals + noise)
        assert posterior.applications == spent
        posterior.truncated(99).mean(10 * signals[0])  # nothing is cut, so it is exact
    assert posterior.misfit(10 * signals[0] + noise[0]).p_value < 1e-20
    p_values = posterior.misfit(signals + noise).p_value
    assert scipy.stats.kstest(p_values, "uniform").pvalue > 0.01


def test_a_generator_as_the_seed():
    dense = random_problem(0)
    posterior, generator = solved(dense), np.random.default_rng(5)
    first, second = (posterior.sample(dense.data, 3, generator) for _ in range(2))
    assert (first == posterior.sample(dense.data, 3, np.random.default_rng(5))).all()
    assert (first != second).all()

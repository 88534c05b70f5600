"""`laplace` against dense formulas and SciPy's optimiser, and its tests of itself."""

import runpy

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from launching import ROOT
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from small_models import CURVED_DATA, curved, curved_problem

import goalbayes
from goalbayes.inference.nonlinear import gauss_newton

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("readings", [4, 15])
def test_a_linear_model_gives_the_answer_of_solve(kind, readings):
    rng = np.random.default_rng(readings)
    forward, goal = rng.standard_normal((readings, 9)), rng.standard_normal((3, 9))
    lags = np.abs(np.subtract.outer(*[np.arange(readings)] * 2))
    given = {
        "goal": goal,
        "prior_mean": rng.standard_normal(9),
        "prior_precision": 2 * np.eye(9) - 0.9 * (np.eye(9, k=1) + np.eye(9, k=-1)),
        "noise_covariance": 0.01 * 0.6**lags,
    }
    data = forward @ rng.standard_normal(9)
    data[1] = np.nan
    problem = goalbayes.NonlinearProblem(lambda x: (forward @ x, kind(forward)), **given)
    found = goalbayes.laplace(problem, data, draws=100)
    linear = goalbayes.solve(goalbayes.LinearProblem(forward, **given))
    np.testing.assert_allclose(found.mean, linear.exact_mean(data), rtol=1e-9)
    np.testing.assert_allclose(found.std(), linear.std(data), rtol=1e-9)
    assert found.posterior.log_evidence(data) == pytest.approx(linear.log_evidence(data))
    assert (found.pareto_k, found.evaluations) == (0.0, 2 + 100)
    assert found.effective_draws == pytest.approx(100)


@pytest.mark.parametrize("formed", [True, False])
def test_the_mode_and_the_tangent_problem(formed, monkeypatch):
    """The Jacobian reads what the model's last call left, as a solver's factor often is."""
    if not formed:
        monkeypatch.setattr(gauss_newton, "_MOST_FORMED_VECTORS", 0)
    rng = np.random.default_rng(0)
    mixing, root = rng.standard_normal((12, 8)) / 3, rng.standard_normal((8, 6))
    data = np.exp(mixing @ root @ rng.standard_normal(6)) + 0.002 * rng.standard_normal(12)
    latest = np.empty((12, 8))
    jacobian = LinearOperator((12, 8), latest.__matmul__, latest.T.__matmul__, dtype=float)

    def model(x):
        latest[:] = np.exp(mixing @ x)[:, None] * mixing
        return np.exp(mixing @ x), jacobian

    def residuals(white):
        return np.append((np.exp(mixing @ root @ white) - data) / 0.002, white)

    problem = goalbayes.NonlinearProblem(model, root, 0.002, np.eye(8)[:3])
    found = goalbayes.laplace(problem, data, tolerance=1e-9, draws=100, check_jacobian=True)
    best = scipy.optimize.least_squares(residuals, np.zeros(6), "3-point", xtol=1e-14)
    std = np.sqrt(np.diag(root @ np.linalg.inv(best.jac.T @ best.jac) @ root.T))
    assert np.abs((found.mode - root @ best.x) / std).max() < 2e-3
    np.testing.assert_allclose(found.std(), std[:3], rtol=1e-4)
    assert np.abs((found.posterior.exact_mean(data) - found.mean) / std[:3]).max() < 2e-3


@pytest.mark.parametrize("fault", ["raises", "nan", "jacobian"])
def test_a_failing_model_shortens_the_step(fault):
    def model(x):
        if x[0] > 4:  # the first step goes to 19
            if fault == "raises":
                raise RuntimeError("no solution")
            return ([np.nan], [[1.0]]) if fault == "nan" else ([20.0], [[np.nan]])
        return np.exp(x), np.exp(x)[None]

    found = goalbayes.laplace(goalbayes.NonlinearProblem(model, 10.0, 0.01, [1.0]), [20.0])
    assert found.mode == pytest.approx(np.log(20), abs=1e-5)


def test_a_start_beside_a_prior_mean_at_which_the_model_fails():
    problem = goalbayes.NonlinearProblem(lambda x: (np.log(x), 1 / x[None]), 10.0, 1e-3, [1.0])
    with pytest.raises(goalbayes.InputError, match=r"fails at the prior mean.*NaN"):
        goalbayes.laplace(problem, [1.0])
    assert goalbayes.laplace(problem, [1.0], start=5.0).mode == pytest.approx(np.e, abs=1e-5)


def test_a_curved_posterior_is_not_trusted():
    with pytest.warns(goalbayes.ApproximationWarning, match="Do not trust.*goalbayes.sample"):
        assert goalbayes.laplace(curved_problem(), CURVED_DATA).warnings


def test_a_truncated_posterior_is_not_trusted_though_its_weights_have_no_tail():
    def model(x):
        return x if x[0] > -0.65 else x * np.nan, np.eye(1)

    with pytest.warns(goalbayes.ApproximationWarning, match="move the mean of goal entry 0"):
        found = goalbayes.laplace(goalbayes.NonlinearProblem(model, 1.0, 1.0, [1.0]), [0.0])
    assert found.pareto_k < 0.7


def test_aristoff_and_bangerths_benchmark_is_not_trusted(outside_data):
    script = runpy.run_path(ROOT / "scripts" / "benchmarks" / "aristoff_bangerth.py")
    problem, readings, _, _ = script["benchmark"](outside_data / "aristoff_bangerth")
    with pytest.warns(goalbayes.ApproximationWarning, match="Pareto k"):
        found = goalbayes.laplace(problem, readings, accuracy=0.1, draws=200, check_jacobian=True)
    assert found.pareto_k > 0.7


def test_a_wrong_jacobian_is_found():
    def slightly(x):  # right at the prior mean, and wrong in the smaller reading only
        return np.array([1e6 * x[0], np.exp(x[1])]), np.diag([1e6, 1.0])

    assert curved_problem().check_jacobian() < 1e-8
    with pytest.raises(goalbayes.InputError, match=r"Jacobian is wrong.*reading 1"):
        goalbayes.laplace(curved_problem(slightly), CURVED_DATA, check_jacobian=True)
    backwards = curved_problem(lambda x: (curved(x)[0], -curved(x)[1]))
    with pytest.warns(goalbayes.ApproximationWarning, match="still to go.*check_jacobian"):
        goalbayes.laplace(backwards, CURVED_DATA, draws=0)


@pytest.mark.parametrize("method", [goalbayes.laplace, goalbayes.sample])
@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        (lambda x: x, CURVED_DATA, "two things"),
        (lambda x: (x, np.ones((2, 3))), CURVED_DATA, r"Jacobian of shape \(2, 3\)"),
        (lambda x: (np.ones(3), np.ones((3, 2))), CURVED_DATA, "gives 3 readings"),
        (lambda x: (x, LinearOperator((2, 2), np.cumsum, np.cumsum)), CURVED_DATA, "adjoint"),
        (lambda x: 1 / 0, CURVED_DATA, "ZeroDivisionError"),
        (curved, [CURVED_DATA], "one record"),
        (curved, [0.0, np.inf], "Reading 1 is infinite"),
        (curved, [0.0, 1.0, 2.0], "noise_std has shape"),
    ],
)
def test_bad_models_and_data(method, model, data, words):
    with pytest.raises(goalbayes.InputError, match=words):
        method(curved_problem(model), data)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.eye(2), 1.0, 1.0, np.eye(2)), "use LinearProblem"),
        ((curved, 1.0, 1.0), "goal is required"),
        ((curved, 1.0, -1.0, np.eye(2)), "noise_std must be positive"),
        ((curved, np.eye(3), 1.0, np.eye(2)), "goal has shape"),
    ],
)
def test_bad_problems(arguments, words):
    with pytest.raises(goalbayes.InputError, match=words):
        goalbayes.NonlinearProblem(*arguments)

"""The applications of G follow the question, and every answer stays right."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from inference.dense_theory import Counted, assert_close, entries, random_problem

import goalbayes
from goalbayes.linalg.lowrank.row_space import explicit

GENERATOR = np.random.default_rng(0)


def slowly_decaying(readings, parameters):
    """Its singular values are 30 / i."""
    rank, generator = min(readings, parameters), np.random.default_rng(1)
    left, right = (
        np.linalg.qr(generator.standard_normal((size, rank)))[0] for size in (readings, parameters)
    )
    return left * (30 / np.arange(1, rank + 1)) @ right.T


def first_entries(forward, count, prior_sqrt=1.0, noise=1.0):
    """The problem, with the count of `forward` starting after the tests of its adjoint."""
    goal = scipy.sparse.eye_array(count, forward.shape[1])
    problem = goalbayes.LinearProblem(forward, prior_sqrt, noise, goal)
    if isinstance(forward, Counted):
        forward.count = 0
    return problem


class Exact:
    """The posterior of the first entries, under a white prior and white noise."""

    def __init__(self, matrix, count):
        matrix = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
        covariance = np.linalg.inv(np.eye(matrix.shape[1]) + matrix.T @ matrix)[:count]
        self.gain, self.covariance = covariance @ matrix.T, covariance[:, :count]
        remaining, self.vectors = np.linalg.eigh(self.covariance)
        self.eigenvalues, self.std = 1 - remaining, np.sqrt(np.diag(self.covariance))
        self.distances = np.sqrt(np.cumsum(np.log(remaining[::-1]) ** 2)[::-1] / 2)
        self.data = matrix @ GENERATOR.standard_normal(matrix.shape[1])

    def check_leading(self, posterior):
        rank, leading = posterior.rank, self.vectors[:, : posterior.rank]
        assert_close(posterior.eigenvalues, self.eigenvalues[:rank], 1e-10)
        assert_close(posterior.std() ** 2, 1 - leading**2 @ self.eigenvalues[:rank], 1e-6)
        assert_close(posterior.mean(self.data), leading @ leading.T @ self.gain @ self.data, 1e-5)

    def check_all(self, posterior):
        assert (
            np.abs((posterior.exact_mean(self.data) - self.gain @ self.data) / self.std).max()
            < 2e-6
        )
        distance = np.append(self.distances, 0)[posterior.rank]
        assert posterior.rao_distance == pytest.approx(distance, abs=1e-7)


@pytest.fixture(scope="module")
def slow():
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((1500, 1500)))[0]
    matrix = rotation.T * (30 / np.arange(1, 1501))[:, None]
    return matrix, Exact(matrix, 100)


def test_the_rank_sets_the_cost_and_later_questions_extend_the_work(slow):
    forward, exact = Counted(slow[0]), slow[1]
    problem = first_entries(forward, 100)
    prior = goalbayes.solve(problem, 0)
    assert_close(prior.std(), np.ones(100))
    assert forward.count == 0
    posterior = prior.truncated(10)
    exact.check_leading(posterior)
    assert posterior.applications == forward.count <= 280
    std = posterior.std()
    assert_close(posterior.exact_mean(exact.data), exact.gain @ exact.data, 1e-6)
    assert forward.count <= 330
    exact.check_all(posterior)
    assert forward.count <= 950
    assert (posterior.std() == std).all()
    spent = forward.count
    exact.check_leading(posterior.truncated(30))
    assert forward.count == spent


def test_a_loose_tolerance_or_accuracy_costs_less(slow):
    forward, exact = Counted(slow[0]), slow[1]
    for tolerance, most in (1.0, 150), (0.2, 600):
        posterior = goalbayes.solve(first_entries(forward, 100), tolerance=tolerance)
        assert posterior.rank == np.argmax(exact.distances <= tolerance)
        assert forward.count <= most
    rough = goalbayes.solve(first_entries(forward, 100), 10, accuracy=0.01)
    assert_close(rough.eigenvalues, exact.eigenvalues[:10], 0.01)
    assert forward.count <= 180


def test_the_parameter_update_costs_about_what_eigsh_does(slow):
    forward = Counted(slow[0])
    update = goalbayes.parameter_update(first_entries(forward, 100), 10)
    squares = (30 / np.arange(1, 1501)) ** 2
    assert_close(update.eigenvalues, squares[:10], 1e-12)
    assert forward.count <= 110
    assert update.rao_distance == pytest.approx(np.linalg.norm(np.log1p(squares[10:])) / 2**0.5)
    assert forward.count <= 1500 + 55


@pytest.mark.parametrize("goal", ["all", "half"])
def test_no_copy_of_a_repeated_eigenvalue_is_missed(goal):
    """A periodic blur has them four and eight times."""
    distances = np.minimum(np.arange(20), 20 - np.arange(20))
    line = scipy.linalg.circulant(np.exp(-((distances / 3) ** 2)))
    matrix, count = np.kron(line, line) / 10, 400 if goal == "all" else 200
    forward = Counted(matrix)
    posterior = goalbayes.solve(first_entries(forward, count), 9)
    assert_close(posterior.eigenvalues, Exact(matrix, count).eigenvalues[:9], 1e-10)
    assert forward.count < 200


@pytest.mark.parametrize("shape", [(300, 300), (280, 500), (500, 280), (3000, 270), (40, 300)])
def test_all_of_a_slow_spectrum_takes_no_more_than_forming_it(shape):
    matrix = slowly_decaying(*shape)
    forward, exact = Counted(matrix), Exact(matrix, 200)
    posterior = goalbayes.solve(first_entries(forward, 200))
    exact.check_all(posterior)
    posterior.log_evidence(exact.data)
    assert forward.count <= min(shape)
    # After a search, only its products on the longer side are lost.
    searched = goalbayes.solve(first_entries(forward, 200), 2)
    spent = forward.count
    exact.check_leading(searched)
    assert searched.rao_distance == pytest.approx(exact.distances[2])
    assert forward.count <= min(shape) + 0.6 * spent


def test_a_root_with_many_columns_does_not_raise_the_cost():
    dense = random_problem(0, d=60, n=10, m=50)
    forward = Counted(dense.forward)
    posterior = goalbayes.solve(goalbayes.LinearProblem(**dense.arguments(forward=forward)), 99)
    assert posterior.applications == 10
    assert_close(posterior.exact_mean(dense.data), dense.mean(dense.data))


@pytest.mark.parametrize("kind", ["sparse", "singular", "operator", "precise and singular"])
def test_tall_data(kind):
    matrix = scipy.sparse.random_array((30_000, 64), density=0.03, rng=0, format="csr")
    if "singular" in kind:
        matrix = matrix @ (np.eye(64) - 1 / 64)
    noise = np.linspace(1, 2, 30_000) * (1e-3 if "precise" in kind else 1)
    forward = Counted(matrix) if kind == "operator" else matrix
    posterior = goalbayes.solve(first_entries(forward, 20, noise=noise), 20)
    whitened = scipy.sparse.diags_array(1 / noise) @ matrix
    whitened = whitened.toarray() if scipy.sparse.issparse(whitened) else whitened
    left, triangle = np.linalg.qr(np.vstack([whitened, np.eye(64)]))
    data = whitened @ np.ones(64) + GENERATOR.standard_normal(30_000)
    mean, std = np.linalg.solve(triangle, left[:30_000].T @ data), np.linalg.inv(triangle)[:20]
    np.testing.assert_allclose(posterior.std(), np.linalg.norm(std, axis=1), 1e-8)
    assert np.abs((posterior.exact_mean(noise * data) - mean[:20]) / posterior.std()).max() < 1e-6
    statistic = np.sum((data - whitened @ mean) ** 2) + mean @ mean
    assert posterior.misfit(noise * data).statistic == pytest.approx(statistic, abs=1e-4)
    assert posterior.applications == 64


@pytest.mark.parametrize("question", ["rank", "tolerance", "evidence"])
def test_single_precision_costs_no_more_than_double(question):
    x = np.linspace(0, 1, 500)
    matrix = np.exp(-(((x[:, None] - x) / 0.1) ** 2)) / 90
    single = matrix.astype(np.float32)
    undeclared = Counted(single)
    undeclared.dtype = np.dtype(float)
    counts, stds = [], []
    for forward in Counted(matrix), Counted(single), undeclared:
        problem = first_entries(forward, 50, noise=0.01)
        posterior = goalbayes.solve(problem, {"rank": 4, "evidence": 0}.get(question))
        if question == "evidence":
            posterior.log_evidence(np.zeros(500))
        counts.append(forward.count)
        stds.append(posterior.std())
    assert max(counts[1:]) <= counts[0] + 16 < 200  # probes come in blocks of 16
    np.testing.assert_allclose(stds[1:], [stds[0]] * 2, 1e-5)


def test_the_cost_of_a_goal_rises_smoothly_past_what_can_be_stored(monkeypatch):
    side = 24
    difference = 2 * np.eye(side) - np.eye(side, k=1) - np.eye(side, k=-1)
    laplacian = np.kron(difference, np.eye(side)) + np.kron(np.eye(side), difference)
    root = np.linalg.inv(0.01 * np.eye(side**2) + laplacian)
    sensors = np.eye(side**2)[::117]
    monkeypatch.setattr(explicit, "EXPLICIT_ENTRIES", 200 * side**2)
    for count in 200, 201, 300:
        counted = Counted(root)
        posterior = goalbayes.solve(first_entries(sensors, count, counted, 0.1), 5)
        cross = root[:count] @ root @ sensors.T
        taken = cross @ np.linalg.solve(
            0.01 * np.eye(5) + sensors @ root @ root @ sensors.T, cross.T
        )
        assert_close(posterior.std() ** 2, np.diag(root[:count] @ root[:, :count] - taken))
        assert counted.count <= count + (count - 200) + 80
        assert_close(entries(posterior.covariance()), root[:count] @ root[:, :count] - taken)


def test_a_budget_stops_the_work_and_keeps_it(slow, capsys):
    forward, exact, heard = Counted(slow[0]), slow[1], []
    with pytest.raises(goalbayes.ConvergenceError, match=r"budget of 50 .*leading pairs"):
        goalbayes.solve(first_entries(forward, 100), 10, max_applications=50, progress=True)
    assert forward.count <= 50
    assert "Finding the leading pairs" in capsys.readouterr().err
    problem = first_entries(forward, 100)
    posterior = goalbayes.solve(problem, 2, max_applications=400, progress=heard.append)
    assert heard[-1].applications == forward.count
    assert heard[-1].error < 1e-5 < heard[6].error
    with pytest.raises(goalbayes.ConvergenceError, match="max_applications"):
        posterior.information_gain  # noqa: B018
    assert 350 < forward.count <= 400
    posterior.max_applications = None
    exact.check_all(posterior)
    assert forward.count <= 1000


def test_an_operator_that_changes_later_is_noticed():
    matrix = slowly_decaying(400, 400)
    forward = Counted(matrix)
    lazy, eager = (goalbayes.solve(first_entries(forward, 20), 1, lazy=x) for x in (True, False))
    forward.matrix = 1.1 * matrix
    Exact(matrix, 20).check_all(eager)
    for question in lambda: lazy.rao_distance, lambda: lazy.exact_mean(np.ones(400)):
        with pytest.raises(goalbayes.InputError, match="other results than it did"):
            question()

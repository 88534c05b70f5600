"""The paper's formulas in dense algebra, with no code from the package."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator


@dataclass(frozen=True)
class Dense:
    forward: np.ndarray
    prior_sqrt: np.ndarray
    noise: np.ndarray  # the covariance
    goal: np.ndarray
    prior_mean: np.ndarray

    def but(self, **changes):
        return replace(self, **changes)

    def only(self, present):
        """The problem with just these readings."""
        return self.but(forward=self.forward[present], noise=self.noise[present][:, present])

    def arguments(self, **changes):
        names = "forward", "prior_sqrt", "goal", "prior_mean"
        given = {name: getattr(self, name) for name in names}
        if np.count_nonzero(self.noise) == len(self.noise):
            return given | {"noise_std": np.sqrt(np.diag(self.noise))} | changes
        return given | {"noise_covariance": self.noise} | changes

    @cached_property
    def prior(self):
        return self.prior_sqrt @ self.prior_sqrt.T

    @cached_property
    def goal_prior(self):
        return self.goal @ self.prior @ self.goal.T

    @cached_property
    def cross(self):
        """Cov(Z, Y)."""
        return self.goal @ self.prior @ self.forward.T

    @cached_property
    def marginal(self):
        return self.noise + self.forward @ self.prior @ self.forward.T

    @cached_property
    def hessian(self):
        return self.forward.T @ np.linalg.solve(self.noise, self.forward)

    @cached_property
    def posterior(self):
        taken = self.prior @ self.forward.T
        return self.prior - taken @ np.linalg.solve(self.marginal, taken.T)

    @cached_property
    def goal_posterior(self):
        return self.goal @ self.posterior @ self.goal.T

    @cached_property
    def gain(self):
        return np.linalg.solve(self.marginal, self.cross.T).T

    def mean(self, data):
        return self.goal @ self.prior_mean + (data - self.forward @ self.prior_mean) @ self.gain.T

    @cached_property
    def pencil(self):
        """λ and q, with qᵀ A q = 1."""
        left = self.cross.T @ np.linalg.solve(self.goal_prior, self.cross)
        values, vectors = scipy.linalg.eigh(left, self.marginal)
        kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1][: len(self.goal)]
        return values[kept], vectors[:, kept] / np.sqrt(values[kept])

    def optimal_covariance(self, rank):
        values, vectors = self.pencil
        factor = (self.cross @ vectors * np.sqrt(values))[:, :rank]
        return self.goal_prior - factor @ factor.T

    def optimal_map(self, rank):
        values, vectors = self.pencil
        return (self.cross @ vectors * values)[:, :rank] @ vectors[:, :rank].T

    def risk(self, matrix):
        """E‖A Y − Z‖² in the norm of the posterior precision."""
        crossed = matrix @ self.cross.T
        error = matrix @ self.marginal @ matrix.T - crossed - crossed.T + self.goal_prior
        return np.trace(np.linalg.solve(self.goal_posterior, error))

    def draw(self, count, seed=0):
        """Parameters and data, one draw in each row."""
        generator = np.random.default_rng([seed, 99])
        white = generator.standard_normal((count, self.prior_sqrt.shape[1]))
        parameters = self.prior_mean + white @ self.prior_sqrt.T
        noise = generator.standard_normal((count, len(self.noise)))
        return parameters, parameters @ self.forward.T + noise @ np.linalg.cholesky(self.noise).T

    @cached_property
    def data(self):
        return self.draw(1)[1][0]


def random_problem(seed, d=12, n=16, p=7, m=None, decay=0.8, correlated=False):
    generator = np.random.default_rng(seed)
    normal, inner, m = generator.standard_normal, min(d, n), m or n
    forward = (normal((d, inner)) * decay ** np.arange(inner)) @ normal((inner, n)) / np.sqrt(n)
    root = np.diag(generator.uniform(0.5, 1.5, d))
    if correlated:
        root = root + np.tril(normal((d, d)), -1) / np.sqrt(d)
    prior_sqrt = np.eye(n, m) + 0.4 * normal((n, m)) / np.sqrt(m)
    return Dense(forward, prior_sqrt, root @ root.T, normal((p, n)), normal(n))


class Counted(LinearOperator):
    """A matrix known only by its actions, in its own precision, which it counts."""

    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self.matrix, self.count = matrix, 0

    def _matmat(self, block):
        self.count += block.shape[1]
        return (self.matrix @ block.astype(self.matrix.dtype)).astype(self.dtype)

    def _rmatmat(self, block):
        self.count += block.shape[1]
        return (self.matrix.T @ block.astype(self.matrix.dtype)).astype(self.dtype)


def entries(operator):
    return operator @ np.eye(operator.shape[1])


def rao(first, second):
    return np.sqrt(np.sum(np.log(scipy.linalg.eigvalsh(first, second)) ** 2) / 2)


def log_determinant(matrix):
    return np.linalg.slogdet(matrix)[1]


def hellinger(first, second):
    apart = (log_determinant(first) + log_determinant(second)) / 4
    return np.sqrt(abs(1 - np.exp(apart - log_determinant((first + second) / 2) / 2)))


def kullback_leibler(first, second):
    ratio = np.linalg.solve(second, first)
    return (np.trace(ratio) - len(first) - log_determinant(ratio)) / 2


def assert_close(found, expected, tolerance=1e-9):
    """Relative to the largest entry."""
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, 0, tolerance * np.abs(expected).max(initial=0))


def assert_solves(posterior, dense, tolerance=1e-8):
    """Every number of a truncated posterior, for a goal with independent rows."""
    rank, values, data = posterior.rank, dense.pencil[0], dense.data
    covariance, exact = dense.optimal_covariance(rank), dense.goal_posterior
    assert_close(posterior.eigenvalues, values[:rank], tolerance)
    assert_close(entries(posterior.covariance()), covariance, tolerance)
    np.testing.assert_allclose(posterior.std(), np.sqrt(np.diag(covariance)), tolerance)
    np.testing.assert_allclose(posterior.prior_std(), np.sqrt(np.diag(dense.goal_prior)), tolerance)
    centred = data - dense.forward @ dense.prior_mean
    low_rank = dense.goal @ dense.prior_mean + dense.optimal_map(rank) @ centred
    std = np.sqrt(np.diag(exact))
    assert np.abs((posterior.mean(data) - low_rank) / std).max() < 1000 * tolerance
    assert np.abs((posterior.exact_mean(data) - dense.mean(data)) / std).max() < 1000 * tolerance
    gain = (log_determinant(dense.goal_prior) - log_determinant(exact)) / 2
    found = posterior.rao_distance, posterior.information_gain, posterior.bayes_risk
    expected = rao(exact, covariance), gain, dense.risk(dense.optimal_map(rank))
    np.testing.assert_allclose(found, expected, 100 * tolerance, 100 * tolerance)

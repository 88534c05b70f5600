"""Nonlinear problems that are quick to evaluate, for the tests of `laplace` and `sample`."""

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import goalbayes

CURVED_DATA = np.array([0.8, 0.3])
CURVED_NOISE = np.array([0.2, 1.0])


def curved(x):
    """The posterior follows the parabola x₀² + x₁ = 0.8."""
    return np.array([x[0] ** 2 + x[1], x[0]]), np.array([[2 * x[0], 1.0], [1.0, 0.0]])


def curved_problem(model=curved, goal=((1, 0), (0, 1))):
    return goalbayes.NonlinearProblem(model, 1.0, CURVED_NOISE, goal)


def curved_moments(allowed=lambda x: True):
    """The posterior's means and standard deviations, by the midpoint rule."""
    ticks = np.arange(-6, 6, 0.01) + 0.005
    x = np.array(np.meshgrid(ticks, ticks)).reshape(2, -1)
    misfits = (np.array([x[0] ** 2 + x[1], x[0]]).T - CURVED_DATA) / CURVED_NOISE
    weights = np.exp(-((misfits**2).sum(axis=1) + (x**2).sum(axis=0)) / 2) * allowed(x)
    mean = np.average(x, axis=1, weights=weights)
    return mean, np.sqrt(np.average((x.T - mean) ** 2, axis=0, weights=weights))


def rod(cells):
    """A rod with ln(resistivity) as a smooth field, its resistance up to 8 points, and data."""
    scales = np.sqrt(cells) / (1 + (np.arange(cells) / 2) ** 2)

    def root(white):
        return scipy.fft.idct(scales * white.ravel(), norm="ortho")

    def transpose(field):
        return scales * scipy.fft.dct(field.ravel(), norm="ortho")

    sums = (np.arange(cells) < cells * np.arange(1, 9)[:, None] / 8) / cells
    halves = np.kron(np.eye(2), np.ones(cells // 2)) / (cells // 2)
    problem = goalbayes.NonlinearProblem(
        lambda x: (sums @ np.exp(x), sums * np.exp(x)),
        LinearOperator((cells, cells), root, transpose, dtype=float),
        0.05,
        halves,
    )
    return problem, np.array([0.05, 0.1, 0.2, 0.5, 1.0, 1.3, 1.4, 1.45])


class Counted:
    """A model that counts its calls, and is interrupted at one of them."""

    def __init__(self, model, interrupt_at=None):
        self.model, self.calls, self.interrupt_at = model, 0, interrupt_at

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        return self.model(x)

"""A small transient case against integration over a grid of its two materials.

The reference has finite elements, time steps and Gaussian algebra of its own.
"""

import numpy as np
import pytest
from scipy.special import logsumexp, ndtr

import goalbayes

LENGTH, CELLS, CAPACITY, STEP, ROWS = 0.04, 8, 2.4e6, 10.0, 12
NODES = {"near": 1, "far": 6, "spare": 4}  # spare is held out
NOISE, OFFSET, FLUX, THRESHOLD = 0.15, 0.2, (2e4, 2e3), 60.3
PRIORS = {"k": (40.0, 12.0), "h": (1500.0, 500.0)}
GRID = np.linspace(-4.5, 4.5, 61)  # in prior standard deviations


def uncertain(name):
    return {"name": name, "mean": PRIORS[name][0], "std": PRIORS[name][1]}


CONFIG = {
    "temperature_unit": "degC",
    "mesh": {"layers": [{"name": "bar", "height": LENGTH, "cells": CELLS}]},
    "materials": {"bar": {"conductivity": uncertain("k"), "density": 2.4e3, "specific_heat": 1e3}},
    "boundaries": [
        {"where": "bar.left", "flux": {"name": "flux", "mean": FLUX[0], "std": FLUX[1]}},
        {"where": "bar.right", "convection": {"coefficient": uncertain("h"), "ambient": 15.0}},
    ],
    "time": {"step": STEP, "end": ROWS * STEP, "scheme": "backward-euler"},
    "sensors": {
        "points": {name: [node * LENGTH / CELLS] for name, node in NODES.items()},
        "noise_std": NOISE,
        "offset_std": OFFSET,
        "validate": ["spare"],
    },
    "prior": {"mean": 20.0},
    "goals": {"face": {"points": {"face": [0.0]}, "time": 3 * ROWS * STEP}},
    "data": {"synthetic": {"seed": 3, "refine": 1}},
}


def responses(k, h):
    """The temperatures (materials, steps, nodes) without the flux, and those of a unit flux."""
    width, cell_ends = LENGTH / CELLS, np.eye(CELLS + 1)
    sums, differences = cell_ends[:-1] + cell_ends[1:], cell_ends[:-1] - cell_ends[1:]
    mass = CAPACITY * width * (sums.T @ sums / 4 + differences.T @ differences / 12)
    stiffness = k[:, None, None] / width * (differences.T @ differences)
    stiffness[:, -1, -1] += h
    inverse = np.linalg.inv(mass + STEP * stiffness)
    state, loads = np.zeros((2, len(k), CELLS + 1, 2))
    state[..., 0], loads[:, -1, 0], loads[:, 0, 1] = 20.0, 15.0 * h, 1.0
    states = [state := inverse @ (mass @ state + STEP * loads) for _ in range(3 * ROWS)]
    return np.moveaxis(np.array(states), (3, 1), (0, 1))


class BruteForce:
    """The posterior given the readings of `sensors`, as a weighted Gaussian at each grid point.

    The linear unknowns are the flux and the three offsets, each over its prior's deviation.
    """

    def __init__(self, readings, sensors, axes=(GRID, GRID)):
        self.grids = grids = [each.ravel() for each in np.meshgrid(*axes, indexing="ij")]
        self.values = {}
        for (name, (mean, std)), grid in zip(PRIORS.items(), grids, strict=True):
            log_std = np.sqrt(np.log1p((std / mean) ** 2))
            self.values[name] = mean * np.exp(log_std * grid - log_std**2 / 2)
        self.unforced, self.per_flux = responses(*self.values.values())
        means, slopes = (
            np.concatenate(parts, axis=1) for parts in zip(*map(self.sensor, sensors), strict=True)
        )
        errors = (readings[:, sensors].T.ravel() - means) / NOISE
        slopes = slopes / NOISE
        self.covariance = np.linalg.inv(np.eye(4) + slopes.transpose(0, 2, 1) @ slopes)
        scores = np.einsum("gri,gr->gi", slopes, errors)
        self.mean = np.einsum("gij,gj->gi", self.covariance, scores)
        log_density = (
            np.linalg.slogdet(self.covariance)[1]
            - (errors**2).sum(axis=1)
            + (scores * self.mean).sum(axis=1)
            - errors.shape[1] * np.log(2 * np.pi * NOISE**2)
            - grids[0] ** 2
            - grids[1] ** 2
        ) / 2
        cell = np.diff(axes)[:, 0].prod()
        self.log_evidence = logsumexp(log_density) + np.log(cell / (2 * np.pi))
        self.weights = np.exp(log_density - logsumexp(log_density))

    def temperature(self, steps, node):
        """Its prior mean (grid, steps), and its slopes (grid, steps, 4)."""
        per_flux = self.per_flux[:, steps, node]
        slopes = FLUX[1] * per_flux[..., None] * np.eye(4)[0]
        return self.unforced[:, steps, node] + FLUX[0] * per_flux, slopes

    def sensor(self, index):
        mean, slopes = self.temperature(slice(ROWS), list(NODES.values())[index])
        return mean, slopes + OFFSET * np.eye(4)[1 + index]

    def given_materials(self, mean, slopes):
        variance = np.einsum("gti,gij,gtj->gt", slopes, self.covariance, slopes)
        return mean + np.einsum("gti,gi->gt", slopes, self.mean), variance

    def moments(self, means, variances=0.0):
        mean = self.weights @ means
        return mean, np.sqrt(self.weights @ ((means - mean) ** 2 + variances))


@pytest.fixture(scope="module")
def result():
    config = {**CONFIG, "goals": {"face": {**CONFIG["goals"]["face"], "threshold": THRESHOLD}}}
    return goalbayes.run(config, write=False)


@pytest.fixture(scope="module")
def exact(result):
    """On a second grid, which spans the posterior that the first has found."""
    coarse = BruteForce(result.predictions.readings, [0, 1])
    axes = [mean + std * GRID for mean, std in map(coarse.moments, coarse.grids)]
    return BruteForce(result.predictions.readings, [0, 1], axes)


def assert_agree(mean, std, expected, tolerance=0.03):
    np.testing.assert_allclose((mean.ravel() - expected[0]) / expected[1], 0, atol=tolerance)
    np.testing.assert_allclose(std.ravel(), expected[1], rtol=tolerance)


def test_the_materials_and_the_evidence(result, exact):
    for name, values in exact.values.items():
        goal = result.goals[name]
        assert (goal.kind, goal.prior_std) == ("material", PRIORS[name][1])
        assert_agree(goal.mean, goal.std, exact.moments(values))
        levels, places = np.unique(values, return_inverse=True)
        shares = np.bincount(places, exact.weights)
        below = np.interp(
            result.summary["goals"][name]["interval"], levels, shares.cumsum() - shares / 2
        )
        np.testing.assert_allclose(below, [0.025, 0.975], atol=0.008)
    covariance = np.cov(np.log(list(exact.values.values())), aweights=exact.weights, bias=True)
    correlation = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    assert result.summary["materials"]["names"] == ["k", "h"]
    assert result.summary["materials"]["correlation"][0][1] == pytest.approx(correlation, abs=0.02)
    assert result.summary["log_evidence"] == pytest.approx(exact.log_evidence, abs=0.05)
    assert not result.summary["warnings"]


def test_the_input_and_the_forecast(result, exact):
    flux, face = result.goals["flux"], result.goals["face"]
    given = FLUX[0] + FLUX[1] * exact.mean[:, 0], FLUX[1] ** 2 * exact.covariance[:, 0, 0]
    assert_agree(flux.mean, flux.std, exact.moments(*given))
    means, variances = exact.given_materials(*exact.temperature([-1], 0))
    assert_agree(face.mean, face.std, exact.moments(means, variances))
    chance = exact.weights @ ndtr((means - THRESHOLD) / np.sqrt(variances))[:, 0]
    assert 0.05 < chance < 0.95
    found = result.summary["goals"]["face"]["maximum"]["exceedance"]
    assert found == pytest.approx(chance, abs=0.02)


def test_the_prior_of_the_forecast(result):
    means, slopes = BruteForce(result.predictions.readings, [0]).temperature([-1], 0)
    weights = np.outer(*[np.exp(-(GRID**2) / 2)] * 2).ravel()
    variance = np.cov(means[:, 0], aweights=weights, bias=True)
    variance += np.average(slopes[:, 0, 0] ** 2, weights=weights)
    assert result.goals["face"].prior_std == pytest.approx(np.sqrt(variance), rel=0.03)


@pytest.mark.parametrize(("sensor", "others", "tolerance"), [(2, [0, 1], 0.03), (1, [0], 0.3)])
def test_a_sensor_is_predicted_from_materials_that_owe_it_nothing(
    result, sensor, others, tolerance
):
    predictions = result.predictions
    exact = BruteForce(predictions.readings, others)
    means, variances = exact.given_materials(*exact.sensor(sensor))
    expected = exact.moments(means, variances + NOISE**2)
    assert_agree(predictions.mean[:, sensor], predictions.std[:, sensor], expected, tolerance)

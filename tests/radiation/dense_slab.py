"""A radiating slab by dense algebra, for many values of its unknowns at once. It shares no code."""

import numpy as np

SIGMA = 5.670374419e-8
LENGTH, CELLS, DENSITY, AMBIENT = 0.02, 4, 7800.0, 300.0
KNOTS = np.linspace(300.0, 1100.0, 5)
CONDUCTIVITY, SPECIFIC_HEAT = (
    np.array([15, 18, 22, 24, 29.0]),
    np.array([450, 520, 560, 700, 620.0]),
)


def table(values, temperatures):
    """The value and the integral at `temperatures` (batch, nodes), of tables (batch, knots)."""
    inside = np.clip(temperatures[..., None], KNOTS[:-1], KNOTS[1:]) - KNOTS[:-1]
    slopes = (np.diff(values) / np.diff(KNOTS))[:, None]
    value = values[:, :1] + (slopes * inside).sum(axis=2)
    within = (values[:, None, :-1] * inside + slopes * inside**2 / 2).sum(axis=2)
    return value, within + value * (temperatures - np.clip(temperatures, KNOTS[0], KNOTS[-1]))


def simulate(start, flux, emissivity, conductivity, specific_heat, log_film, step):
    """Temperatures (batch, steps + 1, nodes) by SDIRK. The left face has the flux, the right cools.

    `log_film` is (batch, steps + 1), and is linear between the steps.
    """
    cell, ends = LENGTH / CELLS, np.eye(CELLS + 1)
    pairs = np.eye(CELLS, CELLS + 1), np.eye(CELLS, CELLS + 1, 1)
    difference, both = pairs[1] - pairs[0], pairs[1] + pairs[0]
    stiffness = difference.T @ difference / cell
    mass = DENSITY * cell / 6 * (both.T @ both + pairs[0].T @ pairs[0] + pairs[1].T @ pairs[1])
    gamma = 1 - np.sqrt(0.5)

    def stored(temperatures):
        return table(specific_heat, temperatures)[1] @ mass

    def stage(temperatures, base, film):
        for _ in range(20):
            (c, enthalpy), (k, potential) = (
                table(v, temperatures) for v in (specific_heat, conductivity)
            )
            face = temperatures[:, -1]
            lost = film * (face - AMBIENT) + emissivity * SIGMA * (face**4 - AMBIENT**4)
            flows = potential @ stiffness + np.outer(lost, ends[-1]) - np.outer(flux, ends[0])
            jacobian = mass * c[:, None] + gamma * step * stiffness * k[:, None]
            jacobian[:, -1, -1] += gamma * step * (film + 4 * emissivity * SIGMA * face**3)
            residual = enthalpy @ mass - base + gamma * step * flows
            change = np.linalg.solve(jacobian, residual[..., None])[..., 0]
            temperatures = temperatures - change
            if np.abs(change).max() < 1e-5:
                return temperatures
        raise AssertionError("no convergence")

    found = [np.outer(start, np.ones(CELLS + 1))]
    for before, after in zip(log_film.T, log_film.T[1:], strict=False):
        base = stored(found[-1])
        first = stage(found[-1], base, np.exp(before + gamma * (after - before)))
        found.append(
            stage(first, base + (1 - gamma) / gamma * (stored(first) - base), np.exp(after))
        )
    return np.stack(found, axis=1)


def gauss_newton(function, readings, noise, size):
    """The mode of standard normal unknowns, and a root of the covariance there.

    `function` gives the predicted readings first, and then anything else, for a batch of unknowns.
    Also returns those others at the mode, with their standard deviations.
    """
    white, count = np.zeros(size), readings.size
    for _ in range(40):
        values = function(white + 1e-4 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))
        slopes = (values[1 : size + 1] - values[size + 1 :]).T / 2e-4
        jacobian, residuals = slopes[:count] / noise, (readings.ravel() - values[0, :count]) / noise
        precision = np.eye(size) + jacobian.T @ jacobian
        step = np.linalg.solve(precision, jacobian.T @ residuals - white)
        if step @ precision @ step < 1e-7:
            root = np.linalg.cholesky(np.linalg.inv(precision))
            return white, root, values[0, count:], np.linalg.norm(slopes[count:] @ root, axis=1)
        white = white + step
    raise AssertionError("no convergence")


def config(steps, step, noise, **changes):
    """The same slab for goalbayes, with a sensor on the left face and one in the middle."""

    def over_knots(values):
        return {"temperatures": KNOTS.tolist(), "values": values.tolist()}

    values = {"k": over_knots(CONDUCTIVITY), "c": over_knots(SPECIFIC_HEAT)}
    for name in values.keys() & changes.keys():
        values[name] = {"name": name, "mean": values[name], **changes.pop(name)}
    values = {"flux": 2e4, "emissivity": 0.7, "film": 300.0, **values, **changes}
    return {
        "mesh": {"layers": [{"name": "slab", "height": LENGTH, "cells": CELLS}]},
        "materials": {
            "slab": {"conductivity": values["k"], "density": DENSITY, "specific_heat": values["c"]}
        },
        "boundaries": [
            {"where": "slab.left", "flux": values["flux"]},
            {
                "where": "slab.right",
                "convection": {"coefficient": values["film"], "ambient": AMBIENT},
            },
            {
                "where": "slab.right",
                "radiation": {"emissivity": values["emissivity"], "ambient": AMBIENT},
            },
        ],
        "time": {"step": step, "end": steps * step},
        "sensors": {"noise_std": noise, "points": {"left": [0.0], "middle": [LENGTH / 2]}},
        "prior": {"mean": 1000.0, "mean_std": 10.0},
        "goals": {"face": {"points": {"face": [LENGTH]}, "time": "all"}},
        "data": {"synthetic": {"seed": 3, "refine": 1}},
    }

"""A rod of two layers between a fixed temperature and two lumps, with every kind of sensor.

It is assembled by hand, the sensors' lags are further equations of one dense system, and the
posterior is that of dense algebra. None of it uses goalbayes.
"""

import numpy as np

AREA, STEP, STEPS, REFERENCE = 2e-4, 2.0, 30, 20.0
HEIGHTS, CELLS = (0.01, 0.02), (5, 8)
CONDUCTIVITIES, CAPACITIES = (15.0, 60.0), (4e6, 2.4e6)
FILM, BLOCK, CASE = 300.0, 6.0, 9.0
TO_BLOCK, TO_CASE, TO_AIR = 0.2, 0.15, 0.05
NAMES = ("mid", "quick", "block", "mean", "q_left", "q_right")
NOISE = np.array([0.02, 0.03, 0.02, 0.01, 150.0, 20.0])
LAGS = np.array([7.0, 0.0, 3.0, 0.0, 5.0, 0.0])
TIMES = np.array([0.0, 1.3, *np.arange(2.0, 58.0, 3.5)])
WALL = {"times": [0, 10, 30, 60], "values": [20, 35, 30, 42]}
GAMMA = 1 - np.sqrt(0.5)


def config(**changes):
    layers = zip("ab", HEIGHTS, CELLS, strict=True)
    materials = zip("ab", CONDUCTIVITIES, CAPACITIES, strict=True)
    air = {"name": "air", "mean": 24, "std": 2}
    wall = {"name": "wall", "mean": WALL, "std": 1.5, "correlation_time": 20}
    return {
        "temperature_unit": "degC",
        "mesh": {
            "area": AREA,
            "layers": [{"name": n, "height": h, "cells": c} for n, h, c in layers],
        },
        "materials": {
            n: {"conductivity": k, "density": 1000, "specific_heat": c / 1000}
            for n, k, c in materials
        },
        "lumps": {
            "block": {
                "capacity": BLOCK,
                "links": [
                    {"conductance": TO_BLOCK, "where": "b.right"},
                    {"conductance": TO_CASE, "lump": "case"},
                ],
            },
            "case": {"capacity": CASE, "links": [{"conductance": TO_AIR, "ambient": 18}]},
        },
        "heaters": {"chip": {"lump": "block", "power": {"mean": 1, "std": 0.5}}},
        "boundaries": [
            {"where": "a.left", "temperature": wall},
            {"where": "b.right", "convection": {"coefficient": FILM, "ambient": air}},
        ],
        "time": {"step": STEP, "end": STEP * STEPS},
        "sensors": {
            "noise_std": dict(zip(NAMES, NOISE.tolist(), strict=True)),
            "response_time": dict(zip(NAMES, LAGS.tolist(), strict=True)),
            "offset_std": {"mid": 0.1, "q_right": 50},
            "points": {"mid": [0.013], "quick": [0.004], "block": "block"},
            "averages": {"mean": {"region": "b"}},
            "fluxes": {"q_left": {"where": "a.left"}, "q_right": {"where": "b.right"}},
        },
        "prior": {"mean": REFERENCE, "mean_std": 0.5},
        "goals": {"far": {"points": {"end": [0.03], "case": "case"}, "time": "all"}},
    } | changes


def response(x):
    """The readings, and the goal `far`, for the white noise x of the unknowns."""
    chip, air, level, mid_offset, flux_offset, *white = x
    persistence, wall = np.exp(-STEP / 20), [white[0]]
    for value in white[1:]:
        wall.append(persistence * wall[-1] + np.sqrt(1 - persistence**2) * value)

    nodes = np.concatenate([np.linspace(0, 0.01, 6), np.linspace(0.01, 0.03, 9)[1:]])
    last, block, case, size = len(nodes) - 1, len(nodes), len(nodes) + 1, len(nodes) + 2
    mass, stiffness = np.zeros((2, size + len(NAMES), size + len(NAMES)))
    for cell, length in enumerate(np.diff(nodes)):
        layer, own = int(cell >= CELLS[0]), np.ix_([cell, cell + 1], [cell, cell + 1])
        mass[own] += AREA * CAPACITIES[layer] * length / 6 * np.array([[2, 1], [1, 2]])
        stiffness[own] += AREA * CONDUCTIVITIES[layer] / length * np.array([[1, -1], [-1, 1]])
    for pair, conductance in (([last, block], TO_BLOCK), ([block, case], TO_CASE)):
        stiffness[np.ix_(pair, pair)] += conductance * np.array([[1, -1], [-1, 1]])
    stiffness[last, last] += FILM * AREA
    stiffness[case, case] += TO_AIR
    mass[block, block], mass[case, case] = BLOCK, CASE

    def at(point):
        return np.pad([np.interp(point, nodes, unit) for unit in np.eye(len(nodes))], (0, 2))

    unit, in_b = np.eye(size), np.pad(np.r_[0.5, np.ones(7), 0.5] / 8, (CELLS[0], 2))
    into_right = (TO_BLOCK / AREA) * (unit[block] - unit[last]) - FILM * unit[last]
    follows = np.array(
        [at(0.013), at(0.004), unit[block], in_b, stiffness[0, :size] / AREA, into_right]
    )
    # lag y′ + y = follows x + (the first cell's capacity) x′ + (the film's ambient)
    mass[size:, size:], stiffness[size:, size:] = np.diag(LAGS), np.eye(len(NAMES))
    stiffness[size:, :size], mass[size + 4, :size] = -follows, -mass[0, :size] / AREA
    load = np.zeros(len(mass))
    load[[last, -1]] = FILM * (24 + 2 * air) * np.array([AREA, 1])
    load[block], load[case] = 1 + 0.5 * chip, TO_AIR * 18

    def stage(start, time):
        matrix, right = mass + GAMMA * STEP * stiffness, mass @ start + GAMMA * STEP * load
        matrix[0] = np.eye(len(matrix))[0]
        right[0] = np.interp(time, *WALL.values()) + 1.5 * np.interp(
            time / STEP, range(len(wall)), wall
        )
        return np.linalg.solve(matrix, right)

    start = np.full(size, REFERENCE + 0.5 * level)
    states = [np.concatenate([start, follows @ start + load[size:]])]
    for step in range(STEPS):
        first = stage(states[-1], (step + GAMMA) * STEP)
        states.append(stage(states[-1] + (1 / GAMMA - 1) * (first - states[-1]), (step + 1) * STEP))
    read = np.array(
        [np.interp(TIMES / STEP, range(STEPS + 1), each) for each in np.array(states).T]
    ).T
    offsets = np.array([0.1 * mid_offset, 0, 0, 0, 0, 50 * flux_offset])
    return read[:, size:] + offsets, read[:, [last, case]]


def linear_maps():
    """For the readings and for the goal: the mean, and the matrix from the white noise."""
    means = response(np.zeros(6 + STEPS))
    columns = zip(*(response(unit) for unit in np.eye(6 + STEPS)), strict=True)
    return [
        (mean, np.column_stack([(each - mean).ravel() for each in found]))
        for mean, found in zip(means, columns, strict=True)
    ]


def conditioned(forward, misfit, rows):
    """The mean and the std of `rows` × the white noise, given the readings that are not NaN."""
    read = ~np.isnan(misfit).ravel()
    noise = np.broadcast_to(NOISE, misfit.shape).ravel()[read]
    whitened = forward[read] / noise[:, None]
    covariance = np.linalg.inv(np.eye(forward.shape[1]) + whitened.T @ whitened)
    mean = covariance @ whitened.T @ (misfit.ravel()[read] / noise)
    return rows @ mean, np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance, rows))

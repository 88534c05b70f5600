"""Random systems, and their posterior by dense algebra on all the disturbances at once."""

import numpy as np
from scipy.linalg import solve_triangular

from goalbayes.inference.kalman import Outputs, Record, StateSpace


def random_space(rng, modes, processes, constants):
    """Slow, fast, alternating and integrating modes; only the first two constants force them."""
    decay = 1 - 10 ** rng.uniform(-2.5, 0.25, modes)
    decay[:1] = rng.choice([1.0, 0.0, 0.9])
    size = np.sqrt(1.01 - decay**2)[:, None]
    forcing = rng.normal(size=(modes, constants)) * size**2 * (np.arange(constants) < 2)
    return StateSpace(
        decay,
        rng.normal(size=(modes, processes)) * size,
        rng.normal(size=(modes, processes)) * size,
        forcing,
        rng.choice([0.0, 0.5, 0.95, 0.999, 1 - 1e-9], processes),
        rng.normal(size=(modes, constants)),
        rng.normal(size=(processes, constants)) / np.sqrt(max(constants, 1)),
    )


def random_outputs(rng, space, count):
    (modes, processes), constants = space.from_start.shape, space.initial_modes.shape[1]
    return Outputs(
        rng.normal(size=(count, modes)),
        rng.normal(size=(count, processes)) * (rng.random((count, processes)) < 0.3),
        rng.normal(size=(count, constants)) * np.isin(np.arange(constants), [1, 3]),
        rng.normal(size=(count, constants)),
    )


def dense_rows(space, outputs, positions, steps):
    """The outputs (t, g, all) in terms of β and of the disturbances of so many steps."""
    processes, constants = space.initial_processes.shape
    beta = np.eye(constants, constants + steps * processes)
    z, u = space.initial_modes @ beta, space.initial_processes @ beta
    before = outputs.initial @ beta
    rows = np.empty((len(positions), *before.shape))
    for step in range(steps):
        fresh = np.eye(processes, beta.shape[1], constants + step * processes)
        renewal = np.sqrt((1 - space.persistence) * (1 + space.persistence))
        u_next = space.persistence[:, None] * u + renewal[:, None] * fresh
        z = space.decay[:, None] * z + space.from_start @ u + space.from_end @ u_next
        z, u = z + space.from_constants @ beta, u_next
        after = outputs.modes @ z + outputs.processes @ u + outputs.constants @ beta
        for index in np.flatnonzero(np.floor(positions) == step):
            share = positions[index] - step
            rows[index] = (1 - share) * before + share * after
        before = after
    return rows


def random_record(rng, space, sensors, positions, noise, missing=0.0):
    rows = dense_rows(space, sensors, positions, int(positions.max(initial=0)) + 1)
    noise = noise * rng.uniform(0.5, 2, len(sensors))
    values = rows @ rng.normal(size=rows.shape[2]) + noise * rng.normal(size=rows.shape[:2])
    values[rng.random(values.shape) < missing] = np.nan
    return Record(sensors, noise, positions, values)


class Dense:
    """The posterior of β and the disturbances, by one QR factorisation."""

    def __init__(self, space, record, last=0.0):
        self.space, self.steps = space, int(record.positions.max(initial=last)) + 1
        present = ~np.isnan(record.values)
        rows = dense_rows(space, record.sensors, record.positions, self.steps)
        self.forward = (rows / record.noise[:, None])[present]
        self.values = (record.values / record.noise)[present]
        size = rows.shape[2]
        stacked = np.block([[self.forward, self.values[:, None]], [np.eye(size + 1)]])
        stacked[-1, -1] = 0.0
        upper = np.linalg.qr(stacked, mode="r")
        self.root = solve_triangular(upper[:size, :size], np.eye(size))
        self.mean = solve_triangular(upper[:size, :size], upper[:size, size])
        self.chi_square = upper[size, size] ** 2
        volume = np.log(np.abs(upper.diagonal()[:size])).sum()
        volume += present.sum(axis=0) @ np.log(record.noise * np.sqrt(2 * np.pi))
        self.log_evidence = -volume - self.chi_square / 2

    def rows(self, outputs, positions):
        return dense_rows(self.space, outputs, positions, self.steps)

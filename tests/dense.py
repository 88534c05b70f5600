"""The paper's problem for a config by dense algebra, sharing only the mesh with the product."""

import math
from types import SimpleNamespace

import numpy as np
import scipy.linalg
from cases import write_readings
from dense_part import DensePart

import goalbayes
from goalbayes.config import load_config


def _signal(value):
    if isinstance(value, float):
        return lambda t: value
    return lambda t: np.interp(t, value.times, value.values)


class DenseModel:
    """For configs with inline series and sensors, and fixed temperatures without `within`."""

    def __init__(self, source, overrides=()):
        self.config = config = load_config(source, overrides).config
        self.part = part = DensePart(config)
        self.mesh, self.mass, self.stiffness = part.mesh, part.mass, part.stiffness
        self.loads = [
            (part.volumes[name], _signal(m.source))
            for name, m in config.materials.items()
            if m.source
        ]
        self.held = {}
        for boundary in config.boundaries:
            areas = part.surface(boundary.where, boundary.within).sum(axis=1)
            if film := boundary.convection:
                self.loads.append((film.coefficient * areas, _signal(film.ambient)))
            elif boundary.flux is not None:
                self.loads.append((areas, _signal(boundary.flux)))
            else:
                nodes = part.facets(boundary.where)[0].ravel()
                self.held |= dict.fromkeys(nodes, _signal(boundary.temperature))

        self.names = list(config.sensors.named_points())
        self.sensors = part.interpolation(list(config.sensors.named_points().values()))
        stated = config.sensors.noise_std
        self.noise = np.array(
            [stated[name] if isinstance(stated, dict) else stated for name in self.names]
        )
        self.prior_sqrt = self.matern(config.prior.correlation_length, config.prior.std)
        self.picks = part.goal_rows(config.goal)

    def matern(self, length, std):
        prior = self.config.prior
        return self.part.matern(self.mesh.cells, length, std, prior.boundary, prior.gamma)

    def observe(self, rows, times):
        """The map from the initial state to `rows` at `times`, and what the prior mean gives."""
        step, size = self.config.time.step, len(self.mass)
        gamma = 1.0 if self.config.time.scheme == "backward-euler" else 1 - math.sqrt(0.5)
        fixed = list(self.held)
        implicit = self.mass + gamma * step * self.stiffness
        implicit[fixed] = np.eye(size)[fixed]
        inverse = np.linalg.inv(implicit)

        def stage(right, time):
            force = sum((vector * signal(time) for vector, signal in self.loads), np.zeros(size))
            right[:, -1] += gamma * step * force
            right[fixed] = 0.0
            right[fixed, -1] = [self.held[node](time) for node in fixed]
            state = inverse @ right
            slope = -self.stiffness @ state
            slope[:, -1] += force
            return state, slope

        state = np.column_stack([np.eye(size), np.full(size, self.config.prior.mean)])
        seen = [rows @ state]
        for index in range(math.ceil(max(times) / step - 1e-9) + 1):
            following, slope = stage(self.mass @ state, (index + gamma) * step)
            if gamma < 1:
                following, _ = stage(
                    self.mass @ state + (1 - gamma) * step * slope, (index + 1) * step
                )
            state = following
            seen.append(rows @ state)
        whole, share = np.divmod(np.asarray(times) / step, 1.0)
        values = np.vstack(
            [
                (1 - s) * seen[int(k)] + s * seen[int(k) + 1]
                for k, s in zip(whole, share, strict=True)
            ]
        )
        return values[:, :-1], values[:, -1]

    def times(self):
        time = self.config.time
        return time.observe_every * np.arange(1, int(time.end / time.observe_every + 1e-9) + 1)

    def maps(self, times):
        return *self.observe(self.sensors, times), *self.observe(
            self.picks, [self.config.goal.time]
        )

    def draw(self, times, seed, count=1):
        """Readings (count, times, sensors) and the goal's true values (count, p)."""
        forward, offset, goal, goal_offset = self.maps(times)
        generator = np.random.default_rng(seed)
        states = generator.standard_normal((count, len(self.mass))) @ self.prior_sqrt.T
        clean = (states @ forward.T + offset).reshape(count, len(times), -1)
        return clean + self.noise * generator.standard_normal(
            clean.shape
        ), states @ goal.T + goal_offset

    def posterior(self, times, readings):
        """By the SVD of Ĝ, in which nothing cancels however precise the sensors are."""
        forward, offset, goal, goal_offset = self.maps(times)
        used = ~np.isin(self.names, self.config.sensors.validate) & np.isfinite(self.noise)
        present = (~np.isnan(readings) & used).ravel()
        noise = np.tile(self.noise, len(times))[present]
        left, values, right = np.linalg.svd(forward[present] @ self.prior_sqrt / noise[:, None])
        data = left.T[: len(values)] @ ((readings.ravel() - offset)[present] / noise)
        state = self.prior_sqrt @ (right.T[:, : len(values)] @ (data * values / (1 + values**2)))
        root = right.T / np.sqrt(1 + np.pad(values, (0, len(right) - len(values))) ** 2)
        whitened_goal = goal @ self.prior_sqrt
        basis = scipy.linalg.orth(whitened_goal.T, rcond=1e-13)
        remaining = np.sort(np.linalg.svd(basis.T @ root, compute_uv=False)) ** 2
        return SimpleNamespace(
            mean=goal_offset + goal @ state,
            root=whitened_goal @ root,
            std=np.linalg.norm(whitened_goal @ root, axis=1),
            prior_std=np.linalg.norm(whitened_goal, axis=1),
            remaining=remaining,
            eigenvalues=1 - remaining,
            fitted=(offset + forward @ state).reshape(readings.shape),
        )


def solved(config, folder, *, times=None, gaps=None, overrides=()):
    """A run on readings drawn from the model, the exact posterior, and those readings."""
    dense = DenseModel(config)
    times = dense.times() if times is None else times
    readings = np.nan_to_num(dense.draw(times, seed=3)[0][0], posinf=300.0, neginf=300.0)
    if gaps:
        gaps(readings)
    file = write_readings(folder / "readings.csv", dense.names, times, readings)
    result = goalbayes.run(config | {"data": {"file": file}}, write=False, overrides=overrides)
    return result, dense.posterior(times, readings), readings

"""The joint Gaussian of all unknowns, readings and goals of a config, by plain time stepping.

Every quantity is a row [c | a], which stands for c + a w. The white noise w has one block for each
unknown. Nothing is reduced or filtered, and only the mesh comes from the product.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import scipy.linalg
from dense_part import DensePart, measure, pieces_within

from goalbayes.config import load_config


@dataclass
class Random:
    """`root` times a vector of unit variance: a constant, or an Ornstein–Uhlenbeck process."""

    root: np.ndarray
    paths: np.ndarray  # (steps + 1, 1 or steps + 1): the Cholesky factor of its covariance in time
    first: int  # of its columns

    @property
    def columns(self):
        return slice(self.first, self.first + self.root.shape[1] * self.paths.shape[1])

    def at(self, position, rows):
        """The block of `rows @ root` at this many steps."""
        return np.kron(between(self.paths, position), rows @ self.root)


@dataclass
class Input:
    """`spread` takes its value, or its value at each node, to a load or to the held nodes."""

    name: str
    spread: np.ndarray
    holds: bool
    mean: object
    random: Random | None = None
    reported: np.ndarray | None = None

    def mean_at(self, time):
        mean = self.mean
        return mean if isinstance(mean, float) else np.interp(time, mean.times, mean.values)


def between(values, position):
    """`values`, one for each step, interpolated linearly."""
    whole, share = divmod(round(position, 9), 1.0)
    return (1 - share) * values[int(whole)] + share * values[int(whole) + (share > 0)]


class DenseJoint:
    """For a config with inline series and sensors, and readings at `times`.

    Attributes:
        readings: Their rows without the noise, (times, sensors, 1 + white).
        quantities: The rows of each goal and uncertain value, (instants, entries, 1 + white). Those
            of `maximum_of` are its region's.
        randoms: The block of each uncertain value.
    """

    def __init__(self, source, times):
        self.config = config = load_config(source).config
        self.part = part = DensePart(config)
        self.times = times = np.zeros(len(times)) if config.steady else np.asarray(times)
        self.step = config.clock.step
        goals = {name: goal for name, (_, goal) in config.named_goals().items()}
        instants = {name: self._instants(goal.time) for name, goal in goals.items()}
        last = max([times[-1], *(max(each) for each in instants.values())])
        self.steps, self.width = math.ceil(round(last / self.step, 9)), 1

        points = config.sensors.named_points()
        self.names = list(points)
        self.noise = self._by_sensor(config.sensors.noise_std)
        self.used = ~np.isin(self.names, config.sensors.validate)
        self.inputs, start, errors = self._inputs(), self._start(), self._sensor_errors()

        rows = [part.interpolation(list(points.values())), *map(part.goal_rows, goals.values())]
        wanted = list(zip(rows, [times, *instants.values()], strict=True))
        self.readings, *of_goals = self._temperatures(start.values(), wanted)
        self.quantities, self.randoms = dict(zip(goals, of_goals, strict=True)), {}
        for item in self.inputs:
            if item.random:
                self._report(item.name, item.random, item.reported, item)
        if "prior.mean" in start:
            self._report("prior.mean", start["prior.mean"], np.eye(part.size)[:1])
            if config.start.mean != "steady":
                self.quantities["prior.mean"][..., 0] = config.start.mean
        for name, error in errors.items():
            everyone = np.eye(len(self.names))
            self._report(name, error, everyone[error.root.any(axis=1)])
            for row, time in zip(self.readings, times, strict=True):
                row[:, error.columns] += error.at(time / self.step, everyone)

    def _instants(self, stated):
        if isinstance(stated, str):
            return self.times[-1:] if stated == "end" or self.config.steady else self.times
        return np.atleast_1d(stated)

    def _by_sensor(self, stated):
        return np.array(
            [stated.get(n, 0.0) if isinstance(stated, dict) else stated for n in self.names]
        )

    def _random(self, root, correlation_time=None):
        paths = np.ones((self.steps + 1, 1))
        if correlation_time:
            lags = self.step * np.arange(self.steps + 1)
            paths = np.linalg.cholesky(scipy.linalg.toeplitz(np.exp(-lags / correlation_time)))
        random = Random(root, paths, self.width)
        self.width = random.columns.stop
        return random

    def _inputs(self):
        config, part, inputs = self.config, self.part, []

        def add(name, value, integrals, simplices=(), box=None, holds=False):
            item = Input(getattr(value, "name", None) or name, integrals, holds, value)
            inputs.append(item)
            if not hasattr(value, "std"):
                return
            root, nodes = np.full((part.size, 1), value.std), [0]
            if length := getattr(value, "correlation_length", None):
                inside = [s for s in simplices if self._reaches_into(s, box)]
                root, nodes = part.matern(np.array(inside), length, value.std), np.unique(inside)
            item.mean, item.reported = value.mean, np.eye(part.size)[nodes]
            item.random = self._random(root, value.correlation_time)

        for name, heater in config.heaters.items():
            if heater.where:
                integrals = part.surface(heater.where, heater.within)
            else:
                integrals = part.integrals(part.cells(heater.region), part.section, heater.within)
            add(name, heater.power, integrals / integrals.sum())
        for name, material in config.materials.items():
            if material.source is not None:
                cells = part.cells([name])
                integrals = part.integrals(cells, part.section)
                add(f"materials.{name}.source", material.source, integrals, cells)
        holder = np.full(part.size, -1)
        for index, entry in enumerate(config.boundaries):
            facets, key = part.facets(entry.where)[0], f"boundaries[{index}]"
            integrals = part.surface(entry.where, entry.within)
            if film := entry.convection:
                add(f"{key}.convection.ambient", film.ambient, film.coefficient * integrals)
            elif entry.flux is not None:
                add(f"{key}.flux", entry.flux, integrals, facets, entry.within)
            else:
                nodes = [n for n in np.unique(facets) if self._reaches_into([n], entry.within)]
                holder[nodes] = index
        for index, entry in enumerate(config.boundaries):
            if entry.temperature is not None:
                held = np.diag(holder == index).astype(float)
                add(f"boundaries[{index}].temperature", entry.temperature, held, holds=True)
        self.fixed = holder >= 0
        return inputs

    def _reaches_into(self, nodes, box):
        corners = self.part.mesh.points[nodes]
        return any(measure(piece @ corners) > 0 for piece in pieces_within(corners, box))

    def _start(self):
        prior, part, start = self.config.start, self.part, {}
        if prior.mean_std:
            start["prior.mean"] = self._random(np.full((part.size, 1), prior.mean_std))
        if prior.correlation_length:
            scales = prior.correlation_length, prior.std, prior.boundary, prior.gamma
            start["field"] = self._random(part.matern(part.mesh.cells, *scales))
        return start

    def _sensor_errors(self):
        sensors, errors = self.config.sensors, {}
        if sensors.offset_std is not None:
            errors["offsets"] = self._random(np.diag(self._by_sensor(sensors.offset_std)))
        if drift := sensors.drift:
            root = np.diag(self._by_sensor(drift.std))
            errors["drift"] = self._random(root, drift.correlation_time)
        return errors

    def _forcing(self, position):
        """The loads and the held temperatures, at this many steps."""
        loads, held = np.zeros((2, self.part.size, self.width))
        for item in self.inputs:
            target = held if item.holds else loads
            target[:, 0] += item.spread.sum(axis=1) * item.mean_at(position * self.step)
            if item.random:
                target[:, item.random.columns] += item.random.at(position, item.spread)
        return loads, held

    def _solver(self, matrix):
        """Solves with the held temperatures in place of their nodes' equations."""
        fixed = self.fixed[:, None]
        scale = np.abs(matrix).max()
        factor = scipy.linalg.lu_factor(np.where(fixed, scale * np.eye(len(matrix)), matrix))
        return lambda right, held: scipy.linalg.lu_solve(
            factor, np.where(fixed, scale * held, right)
        )

    def _temperatures(self, start, wanted):
        """For each pair of functionals and instants, their rows."""
        mass, stiffness, step = self.part.mass, self.part.stiffness, self.step
        state = np.zeros((self.part.size, self.width))
        if self.config.start.mean == "steady":
            state += self._solver(stiffness)(*self._forcing(0))
        else:
            state[:, 0] = self.config.start.mean
        for random in start:
            state[:, random.columns] += random.root

        found = [np.zeros((len(times), len(rows), self.width)) for rows, times in wanted]
        gamma = 1.0 if self.config.clock.scheme == "backward-euler" else 1 - math.sqrt(0.5)
        solve = self._solver(mass + gamma * step * stiffness) if self.steps else None
        for index in range(self.steps + 1):
            for values, (rows, times) in zip(found, wanted, strict=True):
                shares = 1 - np.abs(np.round(times / step, 9) - index)
                for instant in np.flatnonzero(shares > 0):
                    values[instant] += shares[instant] * (rows @ state)
            if index == self.steps:
                return found
            heat, (loads, held) = mass @ state, self._forcing(index + gamma)
            state = solve(heat + gamma * step * loads, held)
            if gamma < 1:
                heat += (1 - gamma) * step * (loads - stiffness @ state)
                loads, held = self._forcing(index + 1)
                state = solve(heat + gamma * step * loads, held)

    def _report(self, name, random, rows, item=None):
        varies = random.paths.shape[1] > 1 or (item and not isinstance(item.mean, float))
        times = self.times if varies else [0.0]
        values = np.zeros((len(times), len(rows), self.width))
        for row, time in zip(values, times, strict=True):
            row[:, 0] = item.mean_at(time) if item else 0.0
            row[:, random.columns] = random.at(time / self.step, rows)
        self.quantities[name], self.randoms[name] = values, random

    def draw(self, generator):
        """Readings (times, sensors) from the prior."""
        white = np.append(1.0, generator.standard_normal(self.width - 1))
        return self.readings @ white + self.noise * generator.standard_normal(
            self.readings.shape[:2]
        )

    def given(self, readings, sensors=None):
        """The posterior from the readings of `sensors`, a mask; by default of those in use."""
        present = ~np.isnan(readings) & (self.used if sensors is None else sensors)
        noise = np.broadcast_to(self.noise, present.shape)[present]
        return DensePosterior(self.readings[present], readings[present], noise)

    def gain_function(self, name, cut=1e-4):
        """From sensors' names to the mutual information of their readings and a goal, in nats.

        An uncertain value counts at every step, and a temperature in its directions above `cut`.
        """
        if name in self.randoms:
            directions = np.eye(self.width)[self.randoms[name].columns, 1:]
        else:
            directions = directions_of(self.quantities[name].reshape(-1, self.width), cut)[0]
        rows = self.readings[..., 1:] / self.noise[:, None]
        unexplained = rows - rows @ directions.T @ directions

        def entropy(of, names):
            chosen = of[:, np.isin(self.names, names)].reshape(-1, of.shape[2])
            return np.linalg.slogdet(np.eye(len(chosen)) + chosen @ chosen.T)[1] / 2

        return lambda names: entropy(rows, names) - entropy(unexplained, names)


class DensePosterior:
    """By the SVD of Ĝ, in which nothing cancels however precise the sensors are."""

    def __init__(self, rows, readings, noise):
        left, values, self._right = np.linalg.svd(rows[:, 1:] / noise[:, None], full_matrices=False)
        whitened = (readings - rows[:, 0]) / noise
        data = left.T @ whitened
        self._mean = np.append(1.0, (data * values / (1 + values**2)) @ self._right)
        self._shrinkage = 1 - 1 / np.sqrt(1 + values**2)
        self.chi_square = np.sum((whitened - left @ data) ** 2) + np.sum(data**2 / (1 + values**2))
        log_determinant = np.log1p(values**2).sum() + np.log(2 * math.pi * noise**2).sum()
        self.log_evidence = -(self.chi_square + log_determinant) / 2

    def _root(self, prior_root):
        return prior_root - (prior_root @ self._right.T * self._shrinkage) @ self._right

    def of(self, rows):
        """The marginals of `rows`, and roots of their covariance before and after the readings."""
        prior_root = rows[..., 1:]
        root = self._root(prior_root.reshape(-1, prior_root.shape[-1])).reshape(prior_root.shape)
        return SimpleNamespace(
            mean=rows @ self._mean,
            std=np.linalg.norm(root, axis=-1),
            root=root,
            prior_mean=rows[..., 0],
            prior_std=np.linalg.norm(prior_root, axis=-1),
            prior_root=prior_root,
        )

    def remaining(self, directions):
        """1 − λ of the paper's pencil, ascending, for a goal with these orthonormal rows."""
        return np.sort(np.linalg.svd(self._root(directions), compute_uv=False)) ** 2


def directions_of(rows, cut):
    """The right singular vectors and values above `cut` of `rows`, relative to the largest."""
    _, sizes, right = np.linalg.svd(rows[:, 1:], full_matrices=False)
    kept = sizes > cut * sizes.max(initial=0.0)
    return right[kept], sizes[kept]

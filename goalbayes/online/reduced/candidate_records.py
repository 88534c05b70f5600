"""What each sensor of a reduced model would read, and what a goal reveals of that, for `place`.

The white noise that the sensors share is that of `unrolling.unroll`, followed by one number for the
logarithm of each uncertain material, about whose prior the temperatures are linearised.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.inference.compressed.estimator import symmetric_root
from goalbayes.inference.compressed.spectrum import RESOLUTION
from goalbayes.inference.design.candidates import Candidates
from goalbayes.inference.kalman.unrolling import merging, runs
from goalbayes.inference.statistics.processes import process_root, step_weights
from goalbayes.online.nonlinear.mode import linearised
from goalbayes.online.reduced.goal_spectrum import explained_at_start
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import HeatModel, Log, ReducedGoal, ReducedUnknown
from goalbayes.streams import FixedStream

# The limits keep the dense algebra to seconds, and to some hundred megabytes.
_MOST_ENTRIES = 30_000_000  # of the rows of all candidates, and of those of the goal
_MOST_RESPONSES = 100_000_000  # steps × outputs × processes
_FEWEST_RUNS = 8  # of readings
_RUNS_OF_STEPS = 2, 8  # the fewest and the most for each run of readings
_TERMS_OF_A_RUN = 16  # readings that stand for the average of a longer run
_MOST_NODES, _MOST_GOAL_ROWS = 400, 2000


class CandidateRecords:
    """Complete records of all sensors.

    Args:
        model: Its only goal, if it has any, is the one to learn about.
        times: Of the readings.
        name: That of the goal, or of the uncertain value that takes its place.
        most_readings: A longer record is averaged over so many runs of consecutive readings.

    Attributes:
        simplifications: What was done to keep the rows small, in words; empty if they are exact.

    Raises:
        InputError: If the record has too many steps.
    """

    def __init__(self, model: HeatModel, times: Array, name: str, most_readings: int) -> None:
        self._model, self._times, self._name = model, times, name
        self._errors = [unknown for unknown in model.unknowns if unknown.enters == "sensors"]
        shared = tuple(unknown for unknown in model.unknowns if unknown.enters != "sensors")
        self._linear = linear = self._linearised(replace(model, unknowns=shared))
        self._positions = linear.positions(times)
        self._materials = model.materials.names if model.materials else ()
        self._step_count = math.ceil(max(self._positions[-1], self._focus[-1]))
        self.simplifications: list[str] = []
        self._reading_runs, step_runs = self._run_counts(most_readings)
        self._step_edges = runs(np.arange(1.0, self._step_count + 1), self._focus, step_runs)
        if self._reading_runs < len(times) and not model.steady:
            self.simplifications.append(
                f"each sensor's {len(times):,} readings are averaged in {self._reading_runs} runs"
            )
        if step_runs < self._step_count:
            self.simplifications.append(
                f"the inputs' {self._step_count:,} steps are merged into {step_runs:,} runs"
            )
        self._revealed = self._revealed_by_goal()

    @property
    def width(self) -> int:
        """The most readings of a sensor that `candidates` gives."""
        return self._reading_runs

    def candidates(self, width: int) -> Candidates:
        """The sensors' records, each merged into at most `width` readings."""
        edges, noise = runs(self._positions, self._focus, width), self._model.noise
        rows = self._rows(None, self._times, merging(edges, _TERMS_OF_A_RUN))
        rows /= noise[:, None, None]
        errors, given_goal = np.zeros((2, len(noise), len(edges) - 1, len(edges) - 1))
        for unknown in self._errors:
            variances = unknown.std**2 * np.square(unknown.effect).sum(axis=1) / noise**2
            covariances = variances[:, None, None] * self._correlation(unknown, merging(edges))
            errors += covariances
            if unknown.name != self._name:
                given_goal += covariances
        return Candidates(
            rows=rows, errors=errors, errors_given_goal=given_goal, revealed=self._revealed
        )

    @cached_property
    def _focus(self) -> Array:
        """The goal's instants, in steps. What a record says of a constant changes most at first."""
        if self._model.goals:
            return self._linear.positions(self._model.goals[0].times(self._times))
        varies = any(u.correlation_time for u in self._model.unknowns if u.name == self._name)
        return self._positions if varies else np.zeros(1)

    def _run_counts(self, most_readings: int) -> tuple[int, int]:
        """How many runs of readings, and of steps, fit."""
        processes, constants = self._linear.space.initial_processes.shape
        steps, (fewest, most) = self._step_count, _RUNS_OF_STEPS
        readings = 1 if self._model.steady else min(len(self._times), most_readings)

        def room() -> float:
            """For runs of steps."""
            columns = _MOST_ENTRIES / (len(self._model.sensors) * readings)
            return (columns - constants) / processes if processes else math.inf

        while readings > _FEWEST_RUNS and room() < min(steps, fewest * readings):
            readings -= 1
        affordable = min(max(room(), fewest * readings), most * most_readings)
        return readings, int(min(steps, affordable)) if processes else steps

    def _rows(self, on_basis: Array | None, times: Array, merged: csr_array) -> Array:
        """The `merged` values at `times` of g functionals; (g, merged rows, white noise).

        They are given `on_basis`, or else they are the sensors.
        """
        linear, steps = self._linear, self._step_count
        outputs = linear.sensors if on_basis is None else linear.temperatures(on_basis)
        if steps * len(outputs) * len(linear.space.initial_processes) > _MOST_RESPONSES:
            raise InputError(
                f"a record of {steps:,} steps is too long to choose among so many sensors and "
                "uncertain inputs. Choose on a shorter one, or with a longer time.step.",
                ("time", "end"),
            )
        weights = merged @ step_weights(linear.positions(times), steps + 1)
        rows = linear.unrolled(outputs, weights, self._step_edges)
        if not self._materials:
            return rows
        signals = [item.signal for item in self._model.inputs]

        def mean(varied: LinearModel) -> Array:
            if on_basis is None:
                return varied.expected(times, signals)
            return varied.prior_mean(on_basis, times, signals)

        slopes = [merged @ (mean(up) - mean(down)) / 2 for down, up in self._varied_materials]
        return np.concatenate([rows, np.transpose(slopes)], axis=2)

    @cached_property
    def _varied_materials(self) -> list[tuple[LinearModel, LinearModel]]:
        """For each material, the models one prior standard deviation below and above."""
        model = self._model
        if model.materials is None:
            return []
        centre = model.materials.prior.centre
        return [
            (self._linearised(model.at(centre - shift)), self._linearised(model.at(centre + shift)))
            for shift in model.materials.prior_root.T
        ]

    def _linearised(self, model: HeatModel) -> LinearModel:
        """If it is nonlinear, in the middle of its prior."""
        unread = np.full((len(self._times), len(model.sensors)), np.nan)
        return linearised(model, Log(self._times, unread, tuple(i.signal for i in model.inputs)))

    def _correlation(self, error: ReducedUnknown, merged: csr_array) -> Array:
        """The covariance of the `merged` values of a sensor's `error`, for a scale of 1."""
        if not error.correlation_time:
            return np.outer(merged.sum(axis=1), merged.sum(axis=1))
        count = self._step_count + 1
        process = process_root(math.exp(-self._model.scheme.step / error.correlation_time), count)
        root = process.T((merged @ step_weights(self._positions, count)).T.toarray())
        return root.T @ root

    @property
    def _white_size(self) -> int:
        processes, constants = self._linear.space.initial_processes.shape
        return constants + processes * (len(self._step_edges) - 1) + len(self._materials)

    def _revealed_by_goal(self) -> Array | csr_array:
        """B of `Candidates`."""
        if not self._model.goals:
            return eye_array(self._white_size, format="csr")[self._own_noise()]
        (goal,) = self._model.goals
        if goal.unseen and goal.unseen.gram.size:
            root = symmetric_root(explained_at_start(self._linear, goal.unseen))
            return np.pad(root, ((0, 0), (0, self._white_size - len(root))))
        _, sizes, directions = np.linalg.svd(self._goal_rows(goal), full_matrices=False)
        return directions[sizes > RESOLUTION * sizes.max(initial=0.0), : self._white_size]

    def _own_noise(self) -> Indices:
        """The white noise of the uncertain value that is the goal; none for a sensor's errors."""
        linear, run_count = self._linear, len(self._step_edges) - 1
        if self._name in self._materials:
            from_end = len(self._materials) - self._materials.index(self._name)
            return np.array([self._white_size - from_end])
        is_constant = np.zeros(linear.space.initial_processes.shape[1], dtype=bool)
        for unknown in linear.model.unknowns:
            is_constant[linear.constants_of(unknown)] = (
                bool(unknown.labels) and unknown.name == self._name
            )
        is_process = linear.space.initial_processes[:, is_constant].any(axis=1)
        return np.flatnonzero(np.append(is_constant, np.repeat(is_process, run_count)))

    def _goal_rows(self, goal: ReducedGoal) -> Array:
        """Over the shared white noise, and then that of the initial field which no sensor sees."""
        entries, times = np.arange(len(goal.rows)), goal.times(self._times)
        if goal.labels.nodes is not None and len(entries) > _MOST_NODES:
            # At random, since a stride would fall into step with the rows of a regular mesh.
            generator = np.random.default_rng(FixedStream.REGION_NODES)
            entries = generator.permutation(entries)[:_MOST_NODES]
            self.simplifications.append(f"{_MOST_NODES} of the goal's nodes stand for all")
        most_rows = min(_MOST_GOAL_ROWS, _MOST_ENTRIES // self._white_size)
        most_times = max(most_rows // len(entries), 1)
        if len(times) > most_times:
            times = times[np.linspace(len(times) - 1, 0, most_times).round().astype(int)[::-1]]
            self.simplifications.append(f"the goal is taken at {most_times} of its instants")
        rows = self._rows(goal.rows[entries], times, eye_array(len(times), format="csr"))
        if early := self._linear.early(goal, self._linear.positions(times)):
            unseen = np.zeros((len(entries), len(times), early.white_size))
            for instant in range(early.count):
                rows[:, instant, : early.start.shape[1]] += early.correction(instant)[entries]
                unseen[:, instant] = early.rest(instant)[entries]
            rows = np.concatenate([rows, unseen], axis=2)
        elif goal.unseen:
            scale = self._model.initial_scale
            shares = np.maximum(1 - self._linear.positions(times), 0.0)  # one step removes it
            unseen = scale * goal.unseen.root[entries, None] * shares[:, None]
            rows = np.concatenate([rows, unseen], axis=2)
        return rows.reshape(-1, rows.shape[2])

"""Up to three steady problems that stand for a whole record, at a small share of its cost.

A time τ after the loads f set in, the temperature is close to (K + M/τ)⁻¹ f: one backward Euler
step. Its error in space is close to the true one. One probe takes the mean level of the inputs,
over half the record. Another takes their changes, over the time that those take. If the readings
crowd at the start, as a transient tester's do, a third takes that.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.goals import Goal
from goalbayes.case.inputs import Inputs
from goalbayes.config import Config, UncertainInput
from goalbayes.errors import Key
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.solvers.solver import Solver
from goalbayes.online.result import GoalResult

_SAMPLES = 2048  # of each input, over the record
_EARLY_SHARE = 0.1  # of the readings


class Assembled(Protocol):
    """What is needed here of a `Case`."""

    @property
    def config(self) -> Config: ...
    @property
    def domain(self) -> Domain: ...
    @property
    def inputs(self) -> Inputs: ...
    @property
    def system(self) -> HeatSystem: ...
    @property
    def sensors(self) -> Operator: ...
    @property
    def goals(self) -> dict[str, Goal]: ...
    @property
    def reference(self) -> float: ...
    @property
    def sensor_rates(self) -> Operator: ...
    def sensors_direct(self, key: Key) -> Operator: ...
    def drive_index(self, key: Key) -> int: ...


@dataclass(frozen=True)
class Probe:
    """The arrays have an entry for each drive of the heat system, in its unit, but for `noise`.

    Attributes:
        rate: 1/τ, in 1/s.
        kind: What of the inputs it stands for.
        level: The inputs that act together.
        spread: The sizes of further parts, which are independent of each other.
        std: The prior standard deviation of what is unknown.
        noise: Each sensor's error over τ; infinite for one that is not used.
    """

    rate: float
    kind: Literal["level", "changes", "start"]
    level: Array
    spread: Array
    std: Array
    noise: Array

    @property
    def loads(self) -> Array:
        """(drives, parts): the level, and then each of the independent parts."""
        return np.column_stack([self.level, np.diag(self.spread)[:, self.spread > 0]])

    def given(self, found: Mapping[int, tuple[GoalResult, float]]) -> "Probe":
        """With the posterior mean of some drives, each beside its value that has no effect."""
        level, spread = self.level.copy(), self.spread.copy()
        for drive, (result, zero) in found.items():
            values = np.atleast_2d(result.mean).mean(axis=1)
            if self.kind == "level":
                level[drive], spread[drive] = values.mean() - zero, 0.0
            elif self.kind == "changes":
                spread[drive] = values.std()
        return replace(self, level=level, spread=spread)

    def solved(self, system: HeatSystem) -> tuple[Array, Solver]:
        """The field of a unit of each drive, (nodes, drives), and the solver that gave it."""
        matrix = system.stiffness + self.rate * system.mass
        solver = system.solvers.factor(matrix, "probe", system.fixed)
        vectors = np.column_stack([drive.vector for drive in system.drives])
        lifts = vectors * [drive.holds for drive in system.drives]
        return lifts + solver.solve(vectors - lifts - matrix @ lifts), solver


def probes_of(case: Assembled) -> list[Probe]:
    """Those that have any load."""
    config, drives = case.config, case.system.drives
    end = 0.0 if config.steady else float(case.inputs.times[-1])
    times = np.linspace(0, end, _SAMPLES)
    values = np.reshape([drive.signal(times) - drive.zero for drive in drives], (-1, _SAMPLES))
    std, wandering = np.zeros((2, len(drives)))
    durations = [_duration_of_changes(row, times[1]) for row in values if np.ptp(row)]
    for key, value in config.inputs().items():
        if isinstance(value, UncertainInput):
            std[case.drive_index(key)] = value.std
            if value.correlation_time:
                wandering[case.drive_index(key)] = value.std
                durations.append(value.correlation_time)

    rows = len(case.inputs.times)
    rate = 0.0 if config.start.mean == "steady" or not end else 2 / end
    probes = [Probe(rate, "level", values.mean(axis=1), std, std, sensor_errors(case, rows))]
    if durations and end:
        duration = np.clip(min(durations), end / rows, end)
        changes = np.hypot(values.std(axis=1) * (np.ptp(values, axis=1) > 0), wandering)
        probes.append(
            Probe(1 / duration, "changes", 0 * std, changes, wandering, sensor_errors(case))
        )
    early = float(np.quantile(case.inputs.times, _EARLY_SHARE))
    if 0 < early < _EARLY_SHARE**2 * end:
        is_settled = config.start.mean == "steady"
        jumps = [
            each.signal(early) - (each.signal(0.0) if is_settled else each.zero) for each in drives
        ]
        unknown, noise = std * (not is_settled), sensor_errors(case, 2 * _EARLY_SHARE * rows)
        probes.append(Probe(1 / early, "start", np.array(jumps), unknown, unknown, noise))
    return [probe for probe in probes if probe.loads.any()]


def sensor_errors(case: Assembled, readings: float = 1) -> Array:
    """The standard deviation of each sensor's mean of so many readings; infinite if not used."""
    section, sensors = case.config.sensors, case.inputs.sensors
    variances = sensors.noise**2 / readings
    for sizes in section.offset_std, section.drift and section.drift.std:
        variances = variances + np.square([size or 0.0 for size in sensors.each(sizes)])
    return np.where(sensors.used, np.sqrt(variances), np.inf)


def _duration_of_changes(values: Array, interval: float) -> float:
    """The time over which a series changes by its standard deviation: 1/ω for a sine."""
    lag = 1
    while 2 * lag < len(values) and np.std(values[lag:] - values[:-lag]) < np.std(values):
        lag *= 2
    return lag * interval

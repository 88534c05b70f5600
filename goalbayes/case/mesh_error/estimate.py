"""How far the mesh's error moves each result.

The error of linear elements is C h². So solving the probes again with half the cell size gives
3/4 of it, in the readings (d) and in the goals (e). The inference then blames d on the unknown
inputs. If H and G take those to the readings and the goals, and L is the probe's Kalman gain,

    the inputs move by L d,   the goals by G L d − e,   and d − H L d stays unexplained.

The errors of a goal and of a sensor beside it thus cancel, as they do in the inference itself.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.mesh_error.probes import Assembled, Probe, probes_of, sensor_errors
from goalbayes.config import UncertainInput
from goalbayes.heat.fem.points import point_matrix
from goalbayes.linalg.operators.operator import Operator, functionals
from goalbayes.linalg.solvers.solver import Solver
from goalbayes.online.result import GoalResult

HALVING_SHOWS = 3 / 4  # of the error
_MARGIN = 1.15  # it shows less at a sharp edge, which matters where most of the error is taken off
_REGION_POINTS = 64  # they stand for the nodes of a region
_INTO_CELL = 1e-3  # of the way from a node to its cell's centre, which takes it off a contact
# Before there is a posterior, a goal's standard deviation counts as at most this share of the
# largest temperature rise. So that is what a simulation is held to.
_VAGUEST_GOAL = 0.04


@dataclass(frozen=True)
class Observed:
    """The sensors, and then the entries of each goal that the loads reach, on any mesh.

    Attributes:
        rows: Where each goal's entries lie among all.
        points: Those that stand for a goal that has an entry for each node.
    """

    rows: Mapping[str, slice]
    points: Mapping[str, Array]

    @classmethod
    def of(cls, case: Assembled, field: Array) -> "Observed":
        """`field` is a typical temperature, which tells where a maximum lies."""
        share, rows, points = case.domain.share, {}, {}
        start = len(case.inputs.sensors.names)
        for name, goal in case.goals.items():
            if goal.time == (0.0,) and case.config.start.mean != "steady":
                continue
            count = goal.entries.count
            if goal.entries.nodes is not None:
                cells = case.domain.region_cells(case.config.at(goal.key).regions)
                picks = np.unique(np.linspace(0, cells.size - 1, _REGION_POINTS).astype(int))
                if goal.kind == "maximum_of":
                    picks = field[cells].ravel().argmax(keepdims=True)
                nodes = share.points[cells.ravel()[picks]]
                centres = share.points[cells[picks // cells.shape[1]]].mean(axis=1)
                points[name], count = nodes + _INTO_CELL * (centres - nodes), len(picks)
            rows[name], start = slice(start, start + count), start + count
        return cls(rows, points)

    def operators(self, case: Assembled) -> list[Operator]:
        """From a state of `case` to the sensors, and to each goal."""
        found, layout = [case.sensors], case.system.layout
        for name in self.rows:
            if name in self.points:
                matrix = point_matrix(case.domain, self.points[name])
                matrix.resize((matrix.shape[0], layout.local))  # lumps follow the nodes
                found.append(functionals(matrix, layout))
            else:
                found.append(case.goals[name].entries.rows)
        return found

    def values(
        self, case: Assembled, probes: Sequence[Probe], fields: Sequence[Array]
    ) -> list[Array]:
        """For each probe, the rows of its `fields`, which are those of a unit of each drive."""
        operators = self.operators(case)
        found = [np.vstack([rows(field) for rows in operators]) for field in fields]
        if (is_flux := case.inputs.sensors.is_flux).any():
            direct = [case.sensors_direct(drive.key)(drive.vector) for drive in case.system.drives]
            for values, probe, field in zip(found, probes, fields, strict=True):
                values[: len(is_flux)] += probe.rate * case.sensor_rates(field) + np.transpose(
                    direct
                )
        return found


@dataclass(frozen=True)
class ResultError:
    """The mesh's error in one result: its `size`, and the `std` that it is held against."""

    name: str
    what: str  # for people
    size: float
    std: float

    @property
    def ratio(self) -> float:
        """In standard deviations."""
        return self.size / self.std if self.std else 0.0


@dataclass(frozen=True)
class MeshError:
    """The probes on one mesh, and what finer ones have shown of their errors.

    The results are, in this order: the drives, the sensors, and the entries of the goals.

    Attributes:
        case: On that mesh, which one rank holds.
        probes: Of the case.
        watched: The rows of the arrays.
        responses: For each probe, to a unit of each drive: (rows, drives).
        errors: For each finer mesh, its share of the error of `responses`.
    """

    case: Assembled
    probes: Sequence[Probe]
    watched: Observed
    responses: Sequence[Array]
    errors: Sequence[Sequence[Array]] = ()

    @classmethod
    def start(cls, case: Assembled) -> "MeshError":
        """Solve the probes of `case`. No error is known yet."""
        probes = probes_of(case)
        fields = [probe.solved(case.system)[0] for probe in probes]
        typical = (
            fields[0] @ probes[0].loads.sum(axis=1)
            if probes
            else np.zeros(case.system.layout.local)
        )
        watched = Observed.of(case, typical)
        responses = watched.values(case, probes, fields)
        return cls(case, _within_readings(case, probes, responses), watched, responses)

    def compared(
        self, finer: Assembled, weight: float = 1.0
    ) -> tuple["MeshError", list[tuple[Array, Solver]]]:
        """With `weight` times the error that `finer` shows; and each of its probes, solved."""
        solved = [probe.solved(finer.system) for probe in self.probes]
        values = self.watched.values(finer, self.probes, [field for field, _ in solved])
        errors = [
            weight / HALVING_SHOWS * (coarse - fine)
            for coarse, fine in zip(self.responses, values, strict=True)
        ]
        return replace(self, errors=[*self.errors, errors]), solved

    def carried_to(self, finer: Assembled) -> "MeshError":
        """That of a somewhat finer mesh: what is left of this one's, after what has changed."""
        fields = [probe.solved(finer.system)[0] for probe in self.probes]
        responses = self.watched.values(finer, self.probes, fields)
        changes = zip(responses, self.responses, *self.errors, strict=True)
        left = [new - old + _MARGIN * sum(errors) for new, old, *errors in changes]
        return replace(self, case=finer, responses=responses, errors=[left])

    @cached_property
    def effects(self) -> list[tuple[Array, Array]]:
        """For each probe: the map from errors of the rows to the results, and their variances."""
        found = []
        for probe, responses in zip(self.probes, self.responses, strict=True):
            sensors, drives = len(probe.noise), len(probe.std)
            whitened = responses[:sensors] * probe.std / probe.noise[:, None]
            root = np.linalg.qr(np.vstack([np.eye(drives), whitened]), mode="r")
            spread = probe.std[:, None] * np.linalg.inv(root)  # of the posterior of the drives
            gain = spread @ np.linalg.solve(root.T, whitened.T / probe.noise)
            to_results = np.vstack([np.eye(drives), responses])
            effect = -np.eye(len(to_results), len(responses), -drives)
            effect[:, :sensors] += to_results @ gain
            found.append((effect, np.square(to_results @ spread).sum(axis=1)))
        return found

    @cached_property
    def rise(self) -> float:
        """The typical size of the largest temperature rise that is watched."""
        return self._most_kelvin(_sizes(self.responses, self.probes))

    @property
    def largest(self) -> float:
        """The same for the error."""
        return self._most_kelvin(np.sum([_sizes(each, self.probes) for each in self.errors], 0))

    def _most_kelvin(self, sizes: Array) -> float:
        gauges = np.flatnonzero(self.case.inputs.sensors.is_flux)
        return float(np.delete(sizes, gauges).max(initial=0.0)) if self.probes else 0.0

    @property
    def least_noise(self) -> float:
        """That of one reading of the best thermometer in use; 0 if there is none."""
        noise = sensor_errors(self.case)[~self.case.inputs.sensors.is_flux]
        return float(noise.min()) if np.isfinite(noise).any() else 0.0

    @cached_property
    def expected_std(self) -> Array:
        """Of each result, as far as the probes tell; infinite for one that does not count."""
        std = np.sqrt(sum(variances for _, variances in self.effects))
        drives, noise = len(self.case.system.drives), sensor_errors(self.case)
        inputs, goals = (
            std[:drives],
            np.minimum(std[drives + len(noise) :], _VAGUEST_GOAL * self.rise),
        )
        least = self.least_noise or _VAGUEST_GOAL * self.rise or np.inf
        return np.concatenate(
            [np.where(inputs > 0, inputs, np.inf), noise, np.maximum(goals, least)]
        )

    def shifts(self, posterior: Mapping[str, GoalResult] | None = None) -> list[ResultError]:
        """Of each uncertain input and material, each goal, and the readings.

        Args:
            posterior: The results by name. Without them, the probes tell what they will be.
        """
        if not self.probes:
            return []
        config, drives, probes = self.case.config, self.case.system.drives, self.probes
        inputs = {
            config.name_of(key): self.case.drive_index(key)
            for key, value in config.inputs().items()
            if isinstance(value, UncertainInput)
        }
        if posterior:
            found = {index: (posterior[name], drives[index].zero) for name, index in inputs.items()}
            probes = [probe.given(found) for probe in probes]
        # The finer meshes' shares may differ in sign, but are too rough to be set off.
        sizes = np.sum([self._in_results(errors, probes) for errors in self.errors], axis=0)
        names = self.case.inputs.sensors.names
        places = {name: slice(index, index + 1) for name, index in inputs.items()}
        for name, rows in self.watched.rows.items():
            places[name] = slice(len(drives) + rows.start, len(drives) + rows.stop)

        shifts = []
        for name, place in places.items():
            size, std = sizes[place], self.expected_std[place]
            if name in self.watched.points:
                size, std = _rms(size)[None], _rms(std)[None]
            if posterior:
                std = _rms(np.atleast_2d(posterior[name].std), None if len(size) == 1 else 0)
            shifts.append(_worst(name, [repr(name)] * len(size), size, std + 0 * size))
        read = slice(len(drives), len(drives) + len(names))
        if names:
            sensors = [f"the readings of {name!r}" for name in names]
            shifts.append(_worst("", sensors, sizes[read], self.expected_std[read]))
        whole = self._in_results(self.responses, probes)[read] / probes[0].noise
        return [*shifts, *self._of_materials(sizes[read] / probes[0].noise, whole, posterior)]

    def _in_results(self, rows: Sequence[Array], probes: Sequence[Probe]) -> Array:
        return _sizes(
            [effect @ each for (effect, _), each in zip(self.effects, rows, strict=True)], probes
        )

    def _of_materials(
        self, error: Array, whole: Array, posterior: Mapping[str, GoalResult] | None
    ) -> Iterator[ResultError]:
        """To explain a share of the response, a material must change by that share, or more."""
        config, signal = self.case.config, np.linalg.norm(whole)
        for key, name in config.uncertain_names().items():
            if key in config.properties():
                prior = config.at(key)
                precision = (prior.mean / prior.std) ** 2 + signal**2  # of its logarithm
                mean, std = prior.mean, prior.mean / np.sqrt(precision)
                if posterior:  # a field has many entries
                    mean, std = posterior[name].mean.mean(), _rms(posterior[name].std)
                size = mean * np.linalg.norm(error) * signal / precision
                yield ResultError(name, repr(name), float(size), float(std))


def _sizes(by_drive: Sequence[Array], probes: Sequence[Probe]) -> Array:
    """The root mean square of each row under the loads of all the probes."""
    parts = [rows @ probe.loads for rows, probe in zip(by_drive, probes, strict=True)]
    return np.linalg.norm(np.hstack(parts), axis=1) if parts else np.zeros(0)


def _rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.square(values).mean(axis=axis))


def _worst(name: str, whats: Sequence[str], sizes: Array, stds: Array) -> ResultError:
    shifts = (
        ResultError(name, *entry)
        for entry in zip(whats, sizes.tolist(), stds.tolist(), strict=True)
    )
    return max(shifts, key=lambda shift: shift.ratio)


def _within_readings(
    case: Assembled, probes: Sequence[Probe], responses: Sequence[Array]
) -> list[Probe]:
    """A vague prior must not make the loads far larger than any readings show them to be."""
    readings, used = case.inputs.readings, case.inputs.sensors.used
    is_flux = case.inputs.sensors.is_flux
    if readings is None or not probes:
        return list(probes)
    shown = np.nanmax(np.abs(readings - case.reference * ~is_flux)[:, used], initial=0.0)
    vague = [replace(probe, level=0 * probe.std, spread=probe.std) for probe in probes]
    feared = _sizes(responses, vague)[: len(used)][used].max(initial=0.0)
    excess = max(0.0, 1 - shown / feared) if feared else 0.0
    return [replace(probe, spread=probe.spread - excess * probe.std) for probe in probes]

"""A case on a small basis: all that is needed for its posterior, for readings at any times.

The names of the fields here are part of the format of `model.npz`. The basis X = [V, shapes] and
the drives are those of `goalbayes.heat.reduced.projection`.
"""

from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.heat.physics import Signal
from goalbayes.heat.reduced.projection import Projection
from goalbayes.heat.stepping.timing import Scheme
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.online.materials.properties import Estimate, Materials
from goalbayes.online.record_rows import LoggedColumn
from goalbayes.online.reduced.early_steps import EarlySteps


@dataclass(frozen=True, kw_only=True)
class Input:
    """A power, flux, source, ambient or fixed temperature. The inputs are the first drives.

    Attributes:
        name: What the results call it.
        key: Where the config gives it, as the user writes that.
        unit: That of its values.
        signal: Its values, or their mean if it is uncertain.
        zero: The value at which it has no effect.
        logged: How to read it from a new file of readings, if that is where it came from.
    """

    name: str
    key: str
    unit: str
    signal: Signal
    zero: float
    logged: LoggedColumn | None


@dataclass(frozen=True, kw_only=True)
class Labels:
    """What the entries of a goal or an unknown are.

    Attributes:
        names: Empty if they are nodes.
        coordinates: (entries, dimension); without columns if they have no position.
        nodes: The mesh's numbers of the entries, if they are nodes.
    """

    names: tuple[str, ...]
    coordinates: Array
    nodes: Indices | None


@dataclass(frozen=True, kw_only=True)
class ReducedUnknown:
    """An unknown as `std` × c standard normal numbers, or as many stationary processes.

    Attributes:
        name: What the results call it.
        kind: Its kind in the results.
        unit: That of its values.
        key: Where the config gives it, as the user writes that.
        std: Its scale.
        correlation_time: In seconds; None if it is constant.
        enters: `start`, `drive` or `sensors`.
        effect: What the c numbers add to the shapes, the drives or the sensors, (any of those, c).
        values: What they add to its reported entries, (entries, c).
        labels: Of those entries; None if it is not reported.
        input: Which input is its mean, if any.
        level: Its mean otherwise.
        cut_effect: As `effect`, for a field's directions that are too faint for the filter. They
            count only in the eigenvalues of a goal.
    """

    name: str
    kind: str
    unit: str
    key: str
    std: float
    correlation_time: float | None
    enters: str
    effect: Array
    values: Array
    labels: Labels | None
    input: int | None
    level: float
    cut_effect: Array | None = None

    @property
    def width(self) -> int:
        """c."""
        return self.effect.shape[1]

    @property
    def unseen_variance(self) -> Array:
        """Of each entry of a field, from the directions that leave no trace in the basis."""
        if self.kind != "field":
            return np.zeros(len(self.values))
        return self.std**2 * np.maximum(1 - np.square(self.values).sum(axis=1), 0.0)


@dataclass(frozen=True, kw_only=True)
class UnseenStart:
    """What a region holds at t = 0 of the initial field's directions that no shape stands for.

    No reading depends on them, so they keep their prior. All is for a field of scale 1.

    Attributes:
        variance: At each of the p entries.
        root: (p, any): a root of their covariance, or for a large region some scaled draws.
        gram: (S⁻¹X)ᵀ Π (S⁻¹X), for the goal's pencil; (0, 0) unless the goal is at t = 0 alone.
    """

    variance: Array
    root: Array
    gram: Array


@dataclass(frozen=True, kw_only=True)
class ReducedGoal:
    """A goal of the config.

    Attributes:
        name: What the results call it.
        kind: `region`, `mean_of`, `points` or `maximum_of`.
        label: The names of its regions or points, for people.
        labels: Of its entries; for `maximum_of`, of those among which the largest is taken.
        time: Instants in seconds, or `end` or `all`.
        threshold: The temperature whose chance of being exceeded is asked for.
        rows: Its entries' values on the basis, (entries, r + s).
        earliest: The time, in seconds, from which the basis alone is accurate for it.
        unseen: For a region at t = 0 under an initial field.
        early: For such a region before `earliest`.
    """

    name: str
    kind: str
    label: str
    labels: Labels
    time: tuple[float, ...] | str
    threshold: float | None
    rows: Array
    earliest: float
    unseen: UnseenStart | None
    early: EarlySteps | None = None

    def answered_from(self, step: float) -> float:
        """The time from which a whole record gives it accurately, with steps of `step` seconds."""
        return float(self.early.steps[0] * step) if self.early else self.earliest

    def times(self, of_readings: Array) -> Array:
        """Its instants, for a record with readings at these times."""
        if self.time == "all":
            return of_readings
        return of_readings[-1:] if self.time == "end" else np.array(self.time, dtype=float)


@dataclass(frozen=True, kw_only=True)
class ReducedModel:
    """Temperatures on the basis are relative to `reference`.

    Attributes:
        scheme: The time scheme.
        steady: Whether there is no transient. Every reading is then one of the state at t = 0.
        steady_start: Whether the part starts in the steady state of its inputs, and not at
            `reference`.
        reference: In `temperature_unit`.
        temperature_unit: `K` or `degC`.
        projection: The heat equation on the basis, with the materials at their best estimate.
        sensors: The sensors' names.
        sensor_rows: Their values on the basis, (sensors, r + s).
        noise: The standard deviation of each one's noise.
        used: Which of them enter the inference; the others are only predicted.
        inputs: The known inputs, and the means of the uncertain ones.
        unknowns: The blocks of the paper's X.
        goals: The config's goals.
        error: The estimated error of the reduction in the readings, in units of their noise.
        latest: The time, in seconds, up to which the model is accurate; None for any.
        materials: The uncertain ones, if there are any.
    """

    scheme: Scheme
    steady: bool
    steady_start: bool
    reference: float
    temperature_unit: str
    projection: Projection
    sensors: tuple[str, ...]
    sensor_rows: Array
    noise: Array
    used: Mask
    inputs: tuple[Input, ...]
    unknowns: tuple[ReducedUnknown, ...]
    goals: tuple[ReducedGoal, ...]
    error: float
    latest: float | None
    materials: Materials | None = None

    def __post_init__(self) -> None:
        """Refuse parts that do not fit together, as those of a damaged file may not."""
        (size, columns), (shapes, drives) = self.projection.mass.shape, self.projection.lifts.shape
        entrances = {"start": shapes, "drive": drives, "sensors": len(self.sensors)}
        fits = (
            columns == size + shapes
            and self.projection.stiffness.shape == (size, columns)
            and self.projection.loads.shape == (size, drives)
            and self.sensor_rows.shape == (len(self.sensors), columns)
            and self.noise.shape == self.used.shape == (len(self.sensors),)
            and (self.noise > 0).all()
            and len(self.inputs) <= drives
            and all(goal.rows.shape[1:] == (columns,) for goal in self.goals)
            and all(g.early is None or g.early.fits(len(g.rows), shapes) for g in self.goals)
            and all(len(u.effect) == entrances[u.enters] for u in self.unknowns)
            and all(u.cut_effect is None or len(u.cut_effect) == drives for u in self.unknowns)
            and all(u.values.shape[1:] == (u.width,) for u in self.unknowns)
            and (self.materials is None or self.materials.fits(self.projection))
        )
        if not fits:
            raise ValueError("the sizes of its reduced model disagree")

    @property
    def initial_scale(self) -> float:
        """The `std` of the initial field, which the model must have."""
        (scale,) = (unknown.std for unknown in self.unknowns if unknown.kind == "initial_field")
        return scale

    def at(self, logarithms: Array) -> "ReducedModel":
        """The model whose uncertain materials are known to have these `logarithms`, (p,)."""
        if self.materials is None:
            return self
        centre = self.materials.distribution.centre
        projection = self.materials.moved(self.projection, centre, logarithms)
        return replace(self, projection=projection, materials=None)

    def neighbours(self) -> list["ReducedModel"]:
        """The models at the other 2p points of the materials' distribution, in its order."""
        points = self.materials.distribution.points[1:] if self.materials else ()
        return [self.at(point) for point in points]

    def with_materials(
        self, distribution: Quadrature, estimate: Estimate | None = None
    ) -> "ReducedModel":
        """The model with another `distribution` of its uncertain materials, from `estimate`."""
        if self.materials is None:
            raise ValueError("The model has no uncertain materials.")
        materials = replace(self.materials, distribution=distribution, estimate=estimate)
        return replace(self.at(distribution.centre), materials=materials)


@dataclass(frozen=True)
class Log:
    """One record.

    Attributes:
        times: Of its rows, in seconds and increasing; the rows' numbers in a steady problem.
        readings: (times, sensors), with NaN where one is missing.
        signals: The values of each of the model's inputs.
    """

    times: Array
    readings: Array
    signals: tuple[Signal, ...]

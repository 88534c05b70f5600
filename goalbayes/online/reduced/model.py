"""A case on a small basis: all that is needed for its posterior, for readings at any times.

The names of the fields here are part of the format of `model.npz`. The basis X = [V, shapes] and
the drives are those of `goalbayes.heat.reduced.projection`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Array, Indices, Mask
from goalbayes.heat.physics import Signal
from goalbayes.heat.reduced.projection import Projection
from goalbayes.heat.stepping.timing import Scheme
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.online.materials.properties import SCALES, Estimate, Materials, Property
from goalbayes.online.nonlinear.part import NonlinearHeat
from goalbayes.online.record_rows import TIME_ROUNDING, LoggedColumn
from goalbayes.online.reduced.early_steps import EarlySteps
from goalbayes.online.reduced.instruments import FLUX_UNIT, Instruments

SMOOTHING_SHARES = np.array([4, 2, 1]) / 7  # three lags make a process look smooth to any record
_OF_UNKNOWNS = ("std", "correlation_time", "smoothing")


@dataclass(frozen=True, kw_only=True)
class Input:
    """A power, flux, source, ambient or fixed temperature. The inputs are the first drives.

    Attributes:
        name: What the results call it.
        key: Where the config gives it, as the user writes that.
        unit: That of its values.
        signal: Its values, or their mean if it is uncertain.
        zero: The value of `signal` at which it has no effect.
        logged: How to read it from a new file of readings, if that is where it came from.
        scale: By which an uncertain scale multiplies the values' departures from `pivot`.
        pivot: The value that no scale changes.
    """

    name: str
    key: str
    unit: str
    signal: Signal
    zero: float
    logged: LoggedColumn | None
    scale: float = 1.0
    pivot: float = 0.0

    def actual(self, values: Array | float) -> Array | float:
        """What the input is, when these `values` are given for it."""
        return self.scale * values + (1 - self.scale) * self.pivot

    def rescaled(self, factor: float) -> "Input":
        """With `factor` times its scale."""
        zero = self.zero + (self.zero - self.pivot) * (1 / factor - 1)
        return replace(self, scale=factor * self.scale, zero=zero)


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
        enters: `start`, `drive` or `sensors`; in a nonlinear model, also the knots of a `table`.
        effect: What the c numbers add to the shapes, the drives or the sensors, (any of those, c).
        values: What they add to its reported entries, (entries, c).
        labels: Of those entries; None if it is not reported.
        input: Which input is its mean, if any.
        level: Its mean otherwise.
        cut_effect: As `effect`, for a field's directions that are too faint for the filter. They
            count only in the eigenvalues of a goal.
        doubted: Whether it is there only because of the config's `doubt`.
        smoothing: For an input that varies: the time, in s, over which it is rounded off.
        factor_of: If it is the logarithm of a factor, whose mean is then `level`: the values
            (entries,) which that multiplies, times its input if it has one.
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
    doubted: bool = False
    smoothing: float = 0.0
    factor_of: Array | None = None

    @property
    def smoothing_lags(self) -> Array:
        """The first-order lags, in s, that round it off one after the other."""
        return self.smoothing * SMOOTHING_SHARES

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
class HeatModel:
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
        materials: The parameters on which the readings do not depend linearly, if there are any.
        instruments: None if each sensor reads its row at once, and only materials are parameters.
        used_until: For each sensor, the time after which it is only predicted; empty if none has
            one.
        nonlinear: Its laws, if the heat equation has any. They change what some fields mean.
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
    instruments: Instruments | None = None
    used_until: tuple[float | None, ...] = ()
    nonlinear: NonlinearHeat | None = None

    def __post_init__(self) -> None:
        """Refuse parts that do not fit together, as those of a damaged file may not."""
        (size, columns), (shapes, drives) = self.projection.mass.shape, self.projection.lifts.shape
        entrances = {"start": shapes, "drive": drives, "sensors": len(self.sensors)}
        of_goals, part = columns, self.nonlinear
        if part:
            of_goals, entrances = size, entrances | {"start": size, "table": part.knots}
        fits = (
            columns == size + shapes
            and self.projection.stiffness.shape == (size, columns)
            and self.projection.loads.shape == (size, drives)
            and self.sensor_rows.shape == (len(self.sensors), columns)
            and self.noise.shape == self.used.shape == (len(self.sensors),)
            and (self.noise > 0).all()
            and len(self.inputs) <= drives
            and all(goal.rows.shape[1:] == (of_goals,) for goal in self.goals)
            and all(g.early is None or g.early.fits(len(g.rows), shapes) for g in self.goals)
            and all(len(u.effect) == entrances[u.enters] for u in self.unknowns)
            and all(u.cut_effect is None or len(u.cut_effect) == drives for u in self.unknowns)
            and all(u.values.shape[1:] == (u.width,) for u in self.unknowns)
            and (self.materials is None or self.materials.fits(self.projection))
            and (self.instruments is None or self.instruments.fits(self.sensor_rows, drives))
            and len(self.used_until) in (0, len(self.sensors))
            and (part is None or (self.instruments and part.fits(size, shapes, drives)))
        )
        if not fits:
            raise ValueError("the sizes of its reduced model disagree")

    @property
    def initial_scale(self) -> float:
        """The `std` of the initial field, which the model must have."""
        (scale,) = (unknown.std for unknown in self.unknowns if unknown.kind == "initial_field")
        return scale

    @property
    def is_flux(self) -> Mask:
        """Which sensors read a heat flux."""
        return self.instruments.is_flux if self.instruments else np.zeros_like(self.used)

    @property
    def sensor_units(self) -> tuple[str, ...]:
        """Those of the readings."""
        return tuple(FLUX_UNIT if flux else self.temperature_unit for flux in self.is_flux)

    @property
    def last_used(self) -> Array:
        """For each sensor, the time up to which its readings may enter the inference."""
        ends = [np.inf if end is None else end for end in self.used_until] or np.inf
        return np.broadcast_to(ends, self.used.shape)

    def in_use(self, times: Array) -> Mask:
        """Which readings at these `times` enter the inference, (times, sensors)."""
        return self.used & (times[:, None] <= self.last_used * (1 + TIME_ROUNDING))

    def without_later(self, log: "Log") -> "Log":
        """`log` with gaps for the readings that come after their sensors' `used_until`."""
        is_later = self.used & ~self.in_use(log.times)
        return (
            replace(log, readings=np.where(is_later, np.nan, log.readings))
            if is_later.any()
            else log
        )

    def at(self, theta: Array) -> "HeatModel":
        """The model whose parameters are known to be at `theta`, (p,)."""
        if self.materials is None:
            return self
        return self.moved(self.materials, self.materials.distribution.centre, theta)

    def moved(self, parameters: Materials, start: Array, end: Array) -> "HeatModel":
        """The model with no parameters that this one, at θ = `start`, becomes at θ = `end`."""

        def terms(part: str, whole: Array) -> Array:
            return parameters.moved(part, whole, start, end)

        def factor(target: str, name: str) -> float:
            return parameters.factor(target, name, start, end)

        def of_sensors(target: str, values: Array) -> Array:
            return values * [factor(target, name) for name in self.sensors]

        def rescaled(unknown: ReducedUnknown) -> ReducedUnknown:
            scales = {target: getattr(unknown, target) for target in _OF_UNKNOWNS}
            return replace(
                unknown, **{t: v and v * factor(t, unknown.name) for t, v in scales.items()}
            )

        projection = parameters.moved_equation(self.projection, start, end)
        model = replace(self, materials=None, projection=projection)
        if (before := self.instruments) is None:
            return model
        values = dict(zip(parameters.names, parameters.values(end), strict=True))
        stretches = dict(zip(parameters.names, np.exp(end - parameters.nominal), strict=True))
        return replace(
            model,
            sensor_rows=terms("sensor_rows", self.sensor_rows),
            noise=of_sensors("noise", self.noise),
            inputs=tuple(item.rescaled(factor("scale", item.key)) for item in self.inputs),
            unknowns=tuple(map(rescaled, self.unknowns)),
            instruments=replace(
                before,
                rates=terms("rates", before.rates),
                direct=terms("direct", before.direct),
                lags=of_sensors("lag", before.lags),
                gains=of_sensors("gain", before.gains),
                stencils=tuple(each.at(values, stretches) for each in before.stencils),
            ),
        )

    def doubting(self, is_kept: Callable[[Property], bool]) -> "HeatModel":
        """The model at its prior, with only some doubts. All others are as the config states.

        The offsets and the drift that `doubt` adds go too, unless their scale `is_kept`.
        """
        parameters, model = self.materials, self
        kept = [
            item
            for item in (parameters.properties if parameters else ())
            if item.kind != "doubt" or is_kept(item)
        ]
        if parameters and self.instruments:
            mask = np.array([item in kept for item in parameters.properties])
            model = self.at(parameters.nominal)
            added = [
                p
                for p in parameters.properties
                if p.target == "lag" and p.stated == 0 and p not in kept
            ]
            has_none = np.isin(self.sensors, [name for item in added for name in item.of])
            instruments = model.instruments or self.instruments
            stencils = tuple(each.at({}, {}) for each in instruments.stencils)
            instruments = replace(instruments, lags=instruments.lags * ~has_none, stencils=stencils)
            model = replace(model, instruments=instruments)
            if kept:
                model = model.with_parameters(parameters.only(mask))

        def kept_for(target: str) -> set[str]:
            return {name for item in kept if item.target == target for name in item.of}

        unknowns = [u for u in model.unknowns if not u.doubted or u.name in kept_for("std")]
        unknowns = [
            u if u.name in kept_for("smoothing") else replace(u, smoothing=0.0) for u in unknowns
        ]
        return replace(model, unknowns=tuple(unknowns))

    def scales_an_error(self, item: Property) -> bool:
        """Whether the parameter `item` is a scale of the noise, or of an offset or a drift."""
        errors = [unknown.name for unknown in self.unknowns if unknown.enters == "sensors"]
        return item.target == "noise" or (item.target in SCALES and item.of[0] in errors)

    def with_parameters(self, parameters: Materials) -> "HeatModel":
        """This model, which stands at the nominal θ of `parameters`, with those."""
        moved = self.moved(parameters, parameters.nominal, parameters.distribution.centre)
        return replace(moved, materials=parameters)

    def neighbours(self) -> list["HeatModel"]:
        """The models at the other points of the materials' distribution, in its order."""
        points = self.materials.distribution.points[1:] if self.materials else ()
        return [self.at(point) for point in points]

    def with_materials(
        self, distribution: Quadrature, estimate: Estimate | None = None
    ) -> "HeatModel":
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


ReducedModel = HeatModel  # only for the pickles of a release, which ask for this name

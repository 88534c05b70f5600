"""The sensors, times, readings and boundary series of a config, read from their files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.case.nonlinear.tables import STEFAN_BOLTZMANN, read_table
from goalbayes.config import Box, Config, FileMesh, FileSeries, InlineSeries, TableKeys
from goalbayes.config.laws import FileTable, InlineTable, mean_of_law
from goalbayes.config.physics import require_few
from goalbayes.config.schema import ABSOLUTE_ZERO
from goalbayes.config.tree import dotted
from goalbayes.config.uncertain import expected_input, expected_property
from goalbayes.errors import InputError, Key
from goalbayes.heat.formats import mesh_files
from goalbayes.heat.physics import (
    Condition,
    Contact,
    Heater,
    HeatPath,
    LumpedBody,
    Material,
    Signal,
)
from goalbayes.heat.stepping.timing import auto_step, shortest_interval
from goalbayes.io.tables import TableFormat, read_readings, read_sensor_table, read_series
from goalbayes.online.record_rows import TIME_ROUNDING, LoggedColumn, span_warning, within_window

_SI_UNITS = {"flux": "W/m²", "source": "W/m³", "power": "W"}


_ROOM_TEMPERATURE = 293.0  # K: radiation's nominal film is at least that from here to absolute zero
_GAUGES_RESOLVE = 0.01  # K: it stands for the least noise where only fluxes are read


@dataclass(frozen=True)
class SpreadSensor:
    """A sensor that reads a mean over a part.

    Attributes:
        index: Its place among the sensors.
        kind: It reads the temperature of a `region` or of a `surface`, or the `flux` through one.
        names: Of the regions or boundaries.
        within: A box, as a range for some axes, that holds all of the part.
        key: Where the config gives it.
    """

    index: int
    kind: Literal["region", "surface", "flux"]
    names: Sequence[str]
    within: Mapping[str, tuple[float, float]] | None
    key: Key


@dataclass(frozen=True)
class Sensors:
    """The sensors, in the order of the readings' columns.

    Attributes:
        names: What they are called.
        points: Where they are, (sensors, dimension); NaN for one that is not at a point.
        noise: The standard deviation of each one's noise; always finite.
        used: False for one that is held out, or infinitely noisy.
        lumps: The lump that each reads, by the index of those that do.
        spread: Those that read a mean.
    """

    names: tuple[str, ...]
    points: Array
    noise: Array
    used: Mask
    lumps: Mapping[int, str] = field(default_factory=dict)
    spread: Sequence[SpreadSensor] = ()

    @property
    def is_point(self) -> Mask:
        """Which stand at a point of the mesh."""
        others = [*self.lumps, *(each.index for each in self.spread)]
        return ~np.isin(np.arange(len(self.names)), others)

    @property
    def is_flux(self) -> Mask:
        """Which read a heat flux, and not a temperature."""
        gauges = [each.index for each in self.spread if each.kind == "flux"]
        return np.isin(np.arange(len(self.names)), gauges)

    @property
    def least_noise(self) -> float:
        """That of the best thermometer, in kelvin: smaller errors of the model do not matter."""
        return float(min(self.noise[~self.is_flux], default=_GAUGES_RESOLVE))

    def each(self, stated: Any) -> list[Any]:
        """A value for each sensor, of a key that gives one for all, one for some names, or none."""
        return [stated.get(name) if isinstance(stated, Mapping) else stated for name in self.names]


@dataclass(frozen=True)
class Inputs:
    """All that a config takes from its tables. Uncertain values stand at their means.

    Attributes:
        sensors: Their names, places and noise.
        times: Of the readings, in seconds; the rows' numbers in a steady problem.
        readings: (times, sensors) with NaN in the gaps, or None if no file was read.
        materials: By the name that the config gives their region.
        conditions: At the boundaries, in the config's order.
        heaters: In the config's order.
        contacts: In the config's order.
        lumps: In the config's order.
        notes: What was read.
        warnings: What looked wrong in the files.
        record_warnings: Those of the warnings that are about the file of readings alone.
        span_warnings: Those that say that a series is shorter than the record.
        logged: For each input whose values come from that file too, by its key, how to read them.
        nominal: What each property stands at in the linear equation, by its key.
        tables: Those that vary with the temperature, as functions of it.
        films: The film coefficients that vary in time. That of a table is its factor, 1.
        auto_step: What `time.step: auto` stands for, in seconds. For a nonlinear config it is at
            first the longest step that may do.
    """

    sensors: Sensors
    times: Array
    readings: Array | None
    materials: dict[str, Material]
    conditions: list[Condition]
    heaters: list[Heater]
    contacts: list[Contact]
    lumps: list[LumpedBody]
    notes: list[str]
    warnings: list[str]
    record_warnings: list[str]
    span_warnings: list[str]
    logged: Mapping[Key, LoggedColumn]
    nominal: Mapping[Key, float]
    tables: Mapping[Key, Signal]
    films: Mapping[Key, Signal]
    auto_step: float

    @property
    def logged_series(self) -> list[str]:
        """The keys of `logged`, as the user writes them."""
        return [dotted(key) for key in self.logged]


def unit_of(key: Key, config: Config) -> str:
    """The unit of the input at `key`."""
    return _SI_UNITS.get(str(key[-1]), config.temperature_unit)


def input_files(config: Config) -> list[Path]:
    """Every file that the config's result depends on."""
    values = [expected_input(value) for value in config.inputs().values()]
    means = [mean_of_law(value, key)[0] for key, value in config.laws().items()]
    files = [v.file for v in (*values, *means) if isinstance(v, FileSeries | FileTable)]
    if isinstance(config.mesh, FileMesh):
        files += mesh_files(config.mesh.file, config.mesh.facets)
    return [Path(f) for f in (*files, config.sensors.file, config.data and config.data.file) if f]


def read_inputs(config: Config, dimension: int, *, need_readings: bool) -> Inputs:
    """Read the tables that `config` names.

    Args:
        config: The config.
        dimension: That of the mesh.
        need_readings: If false, a data file only gives the times, and may be absent.

    Raises:
        InputError: If a table cannot be read, or does not suit the config.
    """
    reader = _Reader(config)
    sensors = reader.sensors(dimension)
    times, readings = reader.readings(sensors, need_readings)
    materials = {name: reader.material(name) for name in config.materials}
    conditions = [reader.condition(index) for index in range(len(config.boundaries))]
    temperatures = np.zeros(0) if readings is None else readings[:, ~sensors.is_flux]
    conditions = _with_radiative_films(config, conditions, temperatures)
    heaters = [reader.heater(name) for name in config.heaters]
    contacts = [
        Contact(contact.between, expected_property(contact.resistance), ("contacts", index))
        for index, contact in enumerate(config.contacts)
    ]
    lumps = [reader.lump(name) for name in config.lumps]
    forgetting = [getattr(value, "correlation_time", None) for value in config.inputs().values()]
    # Several columns may come from one file, whose warnings are then met several times.
    warnings = list(dict.fromkeys(reader.warnings))
    return Inputs(
        sensors=sensors,
        times=times,
        readings=readings,
        materials=materials,
        conditions=conditions,
        heaters=heaters,
        contacts=contacts,
        lumps=lumps,
        notes=reader.notes,
        warnings=warnings,
        record_warnings=reader.record_warnings,
        span_warnings=reader.span_warnings,
        logged=reader.logged,
        nominal=reader.nominal,
        tables=reader.tables,
        films=reader.films,
        auto_step=(shortest_interval if config.is_nonlinear else auto_step)(
            times, reader.series_times, list(filter(None, forgetting)), reader.horizon
        ),
    )


def _with_radiative_films(
    config: Config, conditions: list[Condition], readings: Array
) -> list[Condition]:
    """With a film in the place of each emissivity: εσT³, at the hottest temperature that is known.

    A law then takes over the term, so this matters only to the estimate of the mesh's error.
    """
    zero, start = ABSOLUTE_ZERO[config.temperature_unit], config.start.mean
    known = [each.value.values.max() for each in conditions if each.kind != "flux"]
    least = max(zero + _ROOM_TEMPERATURE, start if isinstance(start, float) else zero)
    hottest = np.nanmax(np.append(readings, [least, *known]))
    black = STEFAN_BOLTZMANN * float(hottest - zero) ** 3
    return [
        replace(each, coefficient=each.coefficient * black) if each.radiates else each
        for each in conditions
    ]


def ranges_of(box: Box | None) -> dict[str, tuple[float, float]] | None:
    """A `within` box as a range for each axis that it limits."""
    return box.model_dump(exclude_none=True) if box else None


def _format(keys: TableKeys) -> TableFormat:
    return TableFormat(**keys.model_dump(exclude={"file", "column", "scale", "hold", "synthetic"}))


@dataclass
class _Reader:
    config: Config
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    record_warnings: list[str] = field(default_factory=list)
    span_warnings: list[str] = field(default_factory=list)
    logged: dict[Key, LoggedColumn] = field(default_factory=dict)
    nominal: dict[Key, float] = field(default_factory=dict)
    tables: dict[Key, Signal] = field(default_factory=dict)
    films: dict[Key, Signal] = field(default_factory=dict)
    origin: datetime | None = None  # the initial instant, once a file has had timestamps
    horizon: float = 0.0  # the last instant of interest
    latest_start: float = 0.0  # of a series that is complete
    series_times: list[Array] = field(default_factory=list)

    def sensors(self, dimension: int) -> Sensors:
        section = self.config.sensors
        points, from_file = section.named_points(), None
        if points is None:
            file = Path(section.file or "")
            table = read_sensor_table(file, dimension=dimension)
            points, from_file = dict(zip(table.names, table.points, strict=True)), table.noise_std
            self.config.check_sensor_names(points)
            self.notes.append(table.description)
            self.warnings += table.warnings
        names = tuple(section.names_after(points))
        # The most specific value wins: one by name, then the file's, then the common one.
        by_name = section.noise_std if isinstance(section.noise_std, dict) else {}
        common = section.noise_std if isinstance(section.noise_std, float) else np.nan
        noise = np.full(len(names), common)
        if from_file is not None:
            noise[: len(points)] = np.where(np.isnan(from_file), common, from_file)
        noise = np.array([by_name.get(name, std) for name, std in zip(names, noise, strict=True)])
        if np.isnan(noise).any():
            lacking = names[np.argmax(np.isnan(noise))]
            raise InputError(f"no value for the sensor {lacking!r}.", ("sensors", "noise_std"))
        finite = np.isfinite(noise)
        coordinates, lumps = np.full((len(names), dimension), np.nan), {}
        for index, (name, place) in enumerate(points.items()):
            if isinstance(place, str):
                lumps[index] = place
            elif len(place) == dimension:
                coordinates[index] = place
            else:
                raise InputError(
                    f"the mesh is {dimension}-D, so each point needs {dimension} finite "
                    f"coordinate(s), but {name!r} has {len(place)}.",
                    ("sensors", *section.given("points", "grid")),
                )
        return Sensors(
            names,
            coordinates,
            np.where(finite, noise, noise[finite].max() if finite.any() else 1.0),
            finite & ~np.isin(np.array(names, dtype=str), section.validate),
            lumps,
            self.spread_sensors(names),
        )

    def spread_sensors(self, names: Sequence[str]) -> list[SpreadSensor]:
        found = []
        for name, mean in (self.config.sensors.averages or {}).items():
            part = mean.region or mean.where or (), ranges_of(mean.within)
            key, index = ("sensors", "averages", name), names.index(name)
            found.append(SpreadSensor(index, "region" if mean.region else "surface", *part, key))
        for name, gauge in (self.config.sensors.fluxes or {}).items():
            part, key = (gauge.where, ranges_of(gauge.within)), ("sensors", "fluxes", name)
            found.append(SpreadSensor(names.index(name), "flux", *part, key))
        return found

    def readings(self, sensors: Sensors, needed: bool) -> tuple[Array, Array | None]:
        config, clock, data = self.config, self.config.clock, self.config.data
        if needed and data is None:
            raise InputError("this command needs readings: give `file` or `synthetic`.", ("data",))
        file_gives_times = clock.end is None and not config.steady
        values = None
        if data and data.file and (needed or file_gives_times or Path(data.file).exists()):
            table = read_readings(
                data.file,
                sensors.names,
                _format(data),
                temperature_unit=config.temperature_unit,
                default_every=clock.observe_every,
                timeless=config.steady,
                fluxes=tuple(config.sensors.fluxes or ()),
            )
            self.origin = table.origin
            self.notes.append(table.description)
            self.warnings += table.warnings
            self.record_warnings += table.warnings
            times, values = within_window(table.times, table.values, clock.end, self.notes)
        elif config.steady:
            times = np.zeros(1)
        elif clock.observe_every is None:
            raise InputError(
                "is required while the data file is absent.", ("time", "observe_every")
            )
        else:
            count = int((clock.end or 0.0) / clock.observe_every * (1 + TIME_ROUNDING))
            times = clock.observe_every * np.arange(1, count + 1, dtype=float)
            if not count:
                raise InputError("is before the first reading.", ("time", "end"))
        goal_times = [t for _, goal in config.named_goals().values() for t in goal.stated_times]
        self.horizon = max([times[-1], *goal_times])
        if clock.step != "auto":
            require_few(self.horizon, clock.step, "steps", ("time", "step"))
        self.latest_start = float(times[0]) if clock.step == "auto" else clock.step
        return times, values

    def level(self, key: Key) -> float:
        """The property at `key`; if it varies, its mean over its table or its series."""
        stated = self.config.at(key)
        value, place = mean_of_law(stated, key)
        course, level = None, value
        if isinstance(value, InlineTable | FileTable):
            unit = self.config.temperature_unit
            course = self.tables[key] = read_table(value, place, unit, self.warnings)
        elif isinstance(value, InlineSeries | FileSeries):
            course = self.films[key] = self.signal(place)
            if course.values.min() < 0 or not course.values.any():
                raise InputError("must never be negative, and not always 0.", place)
        if getattr(stated, "correlation_time", None):
            self.films.setdefault(key, Signal.constant(1.0 if course else level))
        self.nominal[key] = float(course.values.mean() if course else level)
        return self.nominal[key]

    def material(self, name: str) -> Material:
        section, key = self.config.materials[name], ("materials", name)
        conductivity: float | tuple[float, ...]
        if isinstance(section.conductivity, tuple):
            axes = range(len(section.conductivity))
            conductivity = tuple(self.level((*key, "conductivity", axis)) for axis in axes)
        else:
            conductivity = self.level((*key, "conductivity"))
        if section.density and section.specific_heat:
            capacity = expected_property(section.density) * self.level((*key, "specific_heat"))
        elif section.diffusivity and isinstance(conductivity, float):
            capacity = conductivity / expected_property(section.diffusivity)
        else:
            capacity = 1.0  # only a steady problem may leave it out, and it plays no part there
        source = None if section.source is None else self.signal((*key, "source"))
        return Material(conductivity, capacity, source, key, section.diffusivity is not None)

    def condition(self, index: int) -> Condition:
        entry, key = self.config.boundaries[index], ("boundaries", index)
        within = ranges_of(entry.within)
        if entry.convection is not None:
            ambient = self.signal((*key, "convection", "ambient"))
            coefficient = self.level((*key, "convection", "coefficient"))
            return Condition("convection", entry.where, ambient, within, coefficient, key)
        if entry.radiation is not None:
            ambient = self.signal((*key, "radiation", "ambient"))
            grey = self.level((*key, "radiation", "emissivity"))
            return Condition("convection", entry.where, ambient, within, grey, key, radiates=True)
        if entry.flux is not None:
            return Condition("flux", entry.where, self.signal((*key, "flux")), within, key=key)
        held = self.signal((*key, "temperature"))
        return Condition("temperature", entry.where, held, within, key=key)

    def heater(self, name: str) -> Heater:
        entry, key = self.config.heaters[name], ("heaters", name)
        parts, power = entry.where or entry.region or (), self.signal((*key, "power"))
        within = ranges_of(entry.within)
        return Heater(name, parts, entry.where is not None, power, within, key, entry.lump)

    def lump(self, name: str) -> LumpedBody:
        entry, links = self.config.lumps[name], []
        for index, link in enumerate(entry.links):
            key = ("lumps", name, "links", index)
            ambient = None if link.ambient is None else self.signal((*key, "ambient"))
            conductance = expected_property(link.conductance)
            links.append(HeatPath(conductance, link.where, link.lump, ambient, key))
        capacity = expected_property(entry.capacity or 1.0)  # as for a material
        return LumpedBody(name, capacity, links, ("lumps", name))

    def signal(self, key: Key) -> Signal:
        value = expected_input(self.config.at(key))
        if isinstance(value, FileSeries):
            signal = self.series(value, key)
        elif isinstance(value, InlineSeries):
            signal = Signal(
                np.array(value.times), expected_property(value.scale) * np.array(value.values)
            )
            signal = signal.held() if value.hold else signal
        else:
            return Signal.constant(value)
        self.series_times.append(signal.times)
        if warning := span_warning(dotted(key), signal, self.latest_start, self.horizon):
            self.warnings.append(warning)
            self.span_warnings.append(warning)
        return signal

    def series(self, value: FileSeries, key: Key) -> Signal:
        data, si_unit = self.config.data, _SI_UNITS.get(str(key[-1]))
        si_unit = "W/m²/K" if "coefficient" in key[2:] else si_unit
        table_format, scale = _format(value), expected_property(value.scale)
        if data and data.file == value.file:
            own_keys = value.model_dump(exclude={"file", "column", "scale"}, exclude_defaults=True)
            self.logged[key] = logged = LoggedColumn(value.column, own_keys, si_unit, scale)
            table_format = logged.table_format(_format(data))
        series = read_series(
            value.file,
            value.column,
            table_format,
            temperature_unit=None if si_unit else self.config.temperature_unit,
            origin=self.origin,
            si_unit=si_unit,
            key=key,
        )
        self.notes.append(series.description)
        self.warnings += series.warnings
        if key in self.logged:
            self.record_warnings += series.warnings
        if series.origin and not self.origin:
            self.origin = series.origin
            if data and data.file and data.file != value.file and value.start is None:
                self.warnings.append(
                    f"{value.file} has timestamps, but no readings place them, so its first row "
                    f"is taken as the initial instant. Set {dotted((*key, 'start'))} to say so "
                    "yourself."
                )
        signal = Signal(series.times, scale * series.values)
        return signal.held(table_format.every) if value.hold else signal

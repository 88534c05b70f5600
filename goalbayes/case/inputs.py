"""The sensors, times, readings and boundary series of a config, read from their files."""

import html
import os
import re
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array
from goalbayes.config import Config, FileMesh, FileSeries, InlineSeries, TableKeys, TimeValue
from goalbayes.config.physics import require_few
from goalbayes.config.tree import dotted
from goalbayes.errors import InputError, Key
from goalbayes.heat.physics import Condition, Material, Signal
from goalbayes.io.tables import TableFormat, read_readings, read_sensor_table, read_series
from goalbayes.online.record_rows import within_window

_ARRAY_FILE = re.compile(r"Format\s*=\s*.(?:HDF|Binary)[^>]*>([^<:]+)")
_SI_UNITS = {"flux": "W/m²", "source": "W/m³"}


@dataclass(frozen=True)
class Sensors:
    """`noise` is finite; a sensor that is held out, or infinitely noisy, is not `used`."""

    names: tuple[str, ...]
    points: Array
    noise: Array
    used: np.ndarray


@dataclass(frozen=True)
class Inputs:
    """`readings` is (times, sensors) with NaN in the gaps, or None if no file was read.

    Of the `warnings`, the `record_warnings` are about that file alone. `logged_series` are the keys
    whose values come from it too.
    """

    sensors: Sensors
    times: Array
    readings: Array | None
    materials: dict[str, Material]
    conditions: list[Condition]
    notes: list[str]
    warnings: list[str]
    record_warnings: list[str]
    logged_series: list[str]


def input_files(config: Config) -> list[Path]:
    """Every file that the config's result depends on."""
    values = [material.source for material in config.materials.values()]
    for boundary in config.boundaries:
        values += [boundary.flux, boundary.temperature]
        values += [boundary.convection.ambient] if boundary.convection else []
    files = [value.file for value in values if isinstance(value, FileSeries)]
    if isinstance(config.mesh, FileMesh):
        files += [config.mesh.file, *_array_files(config.mesh.file)]
    return [Path(f) for f in (*files, config.sensors.file, config.data and config.data.file) if f]


def _array_files(mesh: Path) -> list[Path]:
    """The files in which an XDMF mesh keeps its arrays: they can change while it does not."""
    if mesh.suffix.lower() not in (".xdmf", ".xmf"):
        return []
    try:
        text = mesh.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []  # the mesh reader says why
    names = {html.unescape(name).strip() for name in _ARRAY_FILE.findall(text)}
    # The mesh reader also looks beside the mesh, for a file that has moved with it.
    places = {mesh.parent / place for name in names for place in (name, Path(name).name)}
    return sorted(filter(os.path.isfile, places))


def read_inputs(config: Config, dimension: int, *, need_readings: bool) -> Inputs:
    """Without `need_readings` a data file only gives the times, and may be absent."""
    reader = _Reader(config)
    sensors = reader.sensors(dimension)
    times, readings = reader.readings(sensors, need_readings)
    materials = {
        name: Material(
            m.conductivity,
            m.conductivity / m.diffusivity
            if m.diffusivity
            else (m.density or 0) * (m.specific_heat or 0),
            None if m.source is None else reader.signal(m.source, ("materials", name, "source")),
        )
        for name, m in config.materials.items()
    }
    conditions = [reader.condition(index) for index in range(len(config.boundaries))]
    warnings = list(dict.fromkeys(reader.warnings))  # several columns may come from one file
    return Inputs(
        sensors,
        times,
        readings,
        materials,
        conditions,
        reader.notes,
        warnings,
        reader.record_warnings,
        reader.logged_series,
    )


def _format(keys: TableKeys) -> TableFormat:
    return TableFormat(**keys.model_dump(exclude={"file", "column", "synthetic"}))


@dataclass
class _Reader:
    config: Config
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    record_warnings: list[str] = field(default_factory=list)
    logged_series: list[str] = field(default_factory=list)
    origin: datetime | None = None  # the initial instant, once a file has had timestamps
    horizon: float = 0.0  # the last instant of interest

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
        names = tuple(points)
        # The most specific value wins: one by name, then the file's, then the common one.
        by_name = section.noise_std if isinstance(section.noise_std, dict) else {}
        common = section.noise_std if isinstance(section.noise_std, float) else np.nan
        noise = np.full(len(names), common)
        if from_file is not None:
            noise = np.where(np.isnan(from_file), noise, from_file)
        noise = np.array([by_name.get(name, std) for name, std in zip(names, noise, strict=True)])
        if np.isnan(noise).any():
            lacking = names[np.argmax(np.isnan(noise))]
            raise InputError(f"no value for the sensor {lacking!r}.", ("sensors", "noise_std"))
        finite = np.isfinite(noise)
        return Sensors(
            names,
            np.array(list(points.values()), dtype=float),
            np.where(finite, noise, noise[finite].max() if finite.any() else 1.0),
            finite & ~np.isin(names, section.validate),
        )

    def readings(self, sensors: Sensors, needed: bool) -> tuple[Array, Array | None]:
        time, data = self.config.time, self.config.data
        if needed and data is None:
            raise InputError("this command needs readings: give `file` or `synthetic`.", ("data",))
        values = None
        if data and data.file and (needed or time.end is None or Path(data.file).exists()):
            table = read_readings(
                data.file,
                sensors.names,
                _format(data),
                temperature_unit=self.config.temperature_unit,
                default_every=time.observe_every,
            )
            self.origin = table.origin
            self.notes.append(table.description)
            self.warnings += table.warnings
            self.record_warnings += table.warnings
            times, values = within_window(table.times, table.values, time.end, self.notes)
        else:
            count = int((time.end or 0.0) / time.observe_every * (1 + 1e-9))
            times = time.observe_every * np.arange(1, count + 1, dtype=float)
            if not count:
                raise InputError("is before the first reading.", ("time", "end"))
        self.horizon = max(times[-1], self.config.goal.time)
        require_few(self.horizon, time.step, "steps", ("time", "step"))
        return times, values

    def condition(self, index: int) -> Condition:
        entry, key = self.config.boundaries[index], ("boundaries", index)
        within = entry.within.model_dump(exclude_none=True) if entry.within else None
        if entry.convection is not None:
            ambient = self.signal(entry.convection.ambient, (*key, "convection", "ambient"))
            return Condition(
                "convection", entry.where, ambient, within, entry.convection.coefficient, key
            )
        if entry.flux is not None:
            return Condition(
                "flux", entry.where, self.signal(entry.flux, (*key, "flux")), within, key=key
            )
        held = self.signal(entry.temperature, (*key, "temperature"))
        return Condition("temperature", entry.where, held, within, key=key)

    def signal(self, value: TimeValue | None, key: Key) -> Signal:
        if isinstance(value, FileSeries):
            signal = self.series(value, key)
        elif isinstance(value, InlineSeries):
            signal = Signal(np.array(value.times), np.array(value.values))
        else:
            return Signal.constant(value or 0.0)
        first, last = signal.times[[0, -1]]
        if first > self.config.time.step * (1 + 1e-9) or last < self.horizon * (1 - 1e-9):
            self.warnings.append(
                f"{dotted(key)} is given from {first:g} s to {last:g} s, but needed "
                f"from 0 to {self.horizon:g} s. Its nearest value is assumed to hold."
            )
        return signal

    def series(self, value: FileSeries, key: Key) -> Signal:
        data, si_unit = self.config.data, _SI_UNITS.get(str(key[-1]))
        table_format = _format(value)
        if data and data.file == value.file:
            shared = replace(_format(data), unit=None if si_unit else data.unit)
            table_format = table_format.completed_by(shared)
            self.logged_series.append(dotted(key))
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
        if series.origin and not self.origin:
            self.origin = series.origin
            if data and data.file and data.file != value.file and value.start is None:
                self.warnings.append(
                    f"{value.file} has timestamps, but no readings place them, so its first row "
                    f"is taken as the initial instant. Set {dotted((*key, 'start'))} to say so "
                    "yourself."
                )
        return Signal(series.times, series.values)

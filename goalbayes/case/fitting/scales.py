"""The scales of a config that can be fitted, and the case with other values for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.inputs import unit_of
from goalbayes.config import UncertainInput
from goalbayes.config.laws import UncertainLaw
from goalbayes.config.tree import dotted
from goalbayes.config.values import did_you_mean
from goalbayes.errors import InputError, Key
from goalbayes.online.reduced.instruments import FLUX_UNIT

NOISE, FIELD_STD, FIELD_LENGTH = "noise_std", "std", "correlation_length"
# The readings of one rig show its few offsets, but not their spread: that is on the data sheet.
_HELD_UNLESS_FREED = ("offset_std", "flux_offset_std")

type Values = Mapping[str, float]


@dataclass(frozen=True)
class FitScale:
    """A positive number of the config that describes the noise or the prior of an unknown.

    Attributes:
        name: What `fit` calls it.
        key: Where the config gives it.
        kind: The noise's or an unknown's standard deviation, or a correlation time or length.
        unit: That of its value.
        value: The config's. Of one for each sensor: the noise's RMS, and otherwise the largest.
        owner: The key of its unknown.
        of_one_number: Whether it is the `std` of one constant, of which a record is a single draw.
        sensors: Those whose errors it describes, if any. Flux gauges have scales of their own.
    """

    name: str
    key: Key
    kind: Literal["noise", "std", "time", "length"]
    unit: str
    value: float
    owner: Key = ()
    of_one_number: bool = False
    sensors: tuple[str, ...] = ()


def scales_of(case: Case) -> dict[str, FitScale]:
    """Every scale of `case`, by its name."""
    config, found = case.config, []
    if config.start.has_field:
        field, owner = case.prior, ("prior",)
        length = field.correlation_length
        found += [
            FitScale(FIELD_STD, (*owner, "std"), "std", "K", field.std, owner),
            FitScale(FIELD_LENGTH, (*owner, "correlation_length"), "length", "m", length, owner),
        ]
    found += _of_sensors(case, NOISE, ("sensors", NOISE), ())
    if config.start.mean_std:
        key: Key = ("prior", "mean_std")
        found.append(FitScale("mean_std", key, "std", "K", config.start.mean_std, key, True))
    for place, value in config.inputs().items():
        if isinstance(value, UncertainInput):
            unit = unit_of(place, config).replace("degC", "K")
            time, name = value.correlation_time, config.name_of(place)
            is_one_number = not (time or value.is_field)
            key = (*place, "std")
            found.append(FitScale(f"{name}.std", key, "std", unit, value.std, place, is_one_number))
            found += _of_process(name, place, time)
    for place, law in config.laws().items():
        if isinstance(law, UncertainLaw) and not law.is_constant:
            name, (leaf,) = config.name_of(place), law.given("std", "relative_std")
            size, unit = getattr(law, leaf), "W/m²/K" if law.std else ""
            found.append(FitScale(f"{name}.{leaf}", (*place, leaf), "std", unit, size, place))
            found += _of_process(name, place, law.correlation_time)
    key = ("sensors", "offset_std")
    found += _of_sensors(case, "offset_std", key, key)
    if drift := config.sensors.drift:
        key = ("sensors", "drift")
        if sizes := _of_sensors(case, "drift.std", (*key, "std"), key):
            found += sizes + _of_process("drift", key, drift.correlation_time)
    return {scale.name: scale for scale in found}


def _of_process(name: str, owner: Key, time: float | None) -> list[FitScale]:
    leaf = "correlation_time"
    return [FitScale(f"{name}.{leaf}", (*owner, leaf), "time", "s", time, owner)] if time else []


def _of_sensors(case: Case, name: str, key: Key, owner: Key) -> list[FitScale]:
    """The scale at `key` of the thermometers and that of the gauges, as far as they have one."""
    sensors, stated, found = case.inputs.sensors, case.config.at(key), []
    gauges_name = "drift.flux_std" if name == "drift.std" else f"flux_{name}"
    for members, own_name, unit in (
        (~sensors.is_flux, name, "K"),
        (sensors.is_flux, gauges_name, FLUX_UNIT),
    ):
        if not members.any():
            continue
        names = tuple(compress(sensors.names, members))
        if name == NOISE:
            in_use = members & sensors.used
            rms = np.sqrt(np.mean(sensors.noise[in_use if in_use.any() else members] ** 2))
            found.append(FitScale(own_name, key, "noise", unit, float(rms), sensors=names))
            continue
        largest = max(size or 0.0 for size in compress(sensors.each(stated), members))
        if largest and (unit == "K" or isinstance(stated, Mapping)):  # one number is in kelvin
            found.append(FitScale(own_name, key, "std", unit, largest, owner, sensors=names))
    return found


def noise_at(case: Case, scales: Mapping[str, FitScale], values: Values) -> Array:
    """The standard deviation of each sensor's noise, if the `scales` of `case` have `values`."""
    sensors = case.inputs.sensors
    noise = sensors.noise.copy()
    for name, scale in scales.items():
        if scale.kind == "noise":
            noise[np.isin(sensors.names, scale.sensors)] *= values[name] / scale.value
    return noise


def held_names(
    scales: Mapping[str, FitScale], hold: Sequence[str], free: Sequence[str]
) -> list[str]:
    """The names of the scales that keep their values.

    Args:
        scales: Those of the config.
        hold: Each is a scale's name or key, or an unknown's name for all of its scales.
        free: The same, for scales that would be held by default.

    Raises:
        InputError: If a name is unknown, or is both held and freed.
    """

    def meant(given: str, verb: str) -> list[str]:
        if given in scales:
            return [given]
        names = [
            name
            for name, scale in scales.items()
            if given in (dotted(scale.key), name.rpartition(".")[0], dotted(scale.owner))
        ]
        if not given or not names:
            raise InputError(
                f"Cannot {verb} {given!r}: the parameters are {', '.join(scales)}."
                f"{did_you_mean(given, scales)}"
            )
        return names

    held = [name for given in hold for name in meant(given, "hold")]
    freed = [name for given in free for name in meant(given, "free")]
    if both := [name for name in held if name in freed]:
        raise InputError(f"Cannot both hold and free {both[0]!r}.")
    return [n for n in scales if n in held or (n in _HELD_UNLESS_FREED and n not in freed)]


def with_values(case: Case, values: Values) -> Case:
    """`case` on the same mesh and tables, with `values` for all of its scales."""
    config, sensors, scales = case.config, case.inputs.sensors, scales_of(case)
    noise = noise_at(case, scales, values)
    silent = ~sensors.used & ~np.isin(sensors.names, config.sensors.validate)
    by_name = dict(zip(sensors.names, np.where(silent, np.inf, noise).tolist(), strict=True))
    is_common = len(set(by_name.values())) == 1 and config.sensors.file is None
    is_common &= not sensors.is_flux.any()
    config = config.with_value(("sensors", NOISE), float(noise[0]) if is_common else by_name)
    if FIELD_STD in scales:
        config = config.with_value(("prior", "gamma"), None)
    for name, scale in scales.items():
        if scale.kind == "noise":
            continue
        stated, value = config.at(scale.key), float(values[name])
        if isinstance(stated, dict):
            shares = {s: size / scale.value for s, size in stated.items() if s in scale.sensors}
            config = config.with_value(scale.key, stated | {s: value * shares[s] for s in shares})
        else:
            config = config.with_value(scale.key, value)
    return Case(config, case.domain, replace(case.inputs, sensors=replace(sensors, noise=noise)))

"""The scales of a config that can be fitted, and the case with other values for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.inputs import unit_of
from goalbayes.config import UncertainInput
from goalbayes.config.section import Section
from goalbayes.config.tree import dotted
from goalbayes.config.values import did_you_mean
from goalbayes.errors import InputError, Key

NOISE, FIELD_STD, FIELD_LENGTH = "noise_std", "std", "correlation_length"
# The readings of one rig show its few offsets, but not their spread: that is on the data sheet.
_HELD_UNLESS_FREED = ("offset_std",)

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
    """

    name: str
    key: Key
    kind: Literal["noise", "std", "time", "length"]
    unit: str
    value: float
    owner: Key = ()
    of_one_number: bool = False


def scales_of(case: Case) -> dict[str, FitScale]:
    """Every scale of `case`, by its name."""
    config, sensors = case.config, case.inputs.sensors
    found = []
    if config.start.has_field:
        field, owner = case.prior, ("prior",)
        length = field.correlation_length
        found += [
            FitScale(FIELD_STD, (*owner, "std"), "std", "K", field.std, owner),
            FitScale(FIELD_LENGTH, (*owner, "correlation_length"), "length", "m", length, owner),
        ]
    noise = sensors.noise[sensors.used] if sensors.used.any() else sensors.noise
    found.append(
        FitScale(NOISE, ("sensors", NOISE), "noise", "K", float(np.sqrt(np.mean(noise**2))))
    )
    if config.start.mean_std:
        key = ("prior", "mean_std")
        found.append(FitScale("mean_std", key, "std", "K", config.start.mean_std, key, True))
    for place, value in config.inputs().items():
        if isinstance(value, UncertainInput):
            unit = unit_of(place, config).replace("degC", "K")
            time, name = value.correlation_time, config.name_of(place)
            found += _of_unknown(name, place, unit, value.std, time, not (time or value.is_field))
    if offsets := _largest(config.sensors.offset_std):
        key = ("sensors", "offset_std")
        found.append(FitScale("offset_std", key, "std", "K", offsets, key))
    if (drift := config.sensors.drift) and (size := _largest(drift.std)):
        found += _of_unknown(
            "drift", ("sensors", "drift"), "K", size, drift.correlation_time, False
        )
    return {scale.name: scale for scale in found}


def _of_unknown(
    name: str, key: Key, unit: str, std: float, time: float | None, is_one_number: bool
) -> list[FitScale]:
    found = [FitScale(f"{name}.std", (*key, "std"), "std", unit, std, key, is_one_number)]
    if time:
        leaf = "correlation_time"
        found.append(FitScale(f"{name}.{leaf}", (*key, leaf), "time", "s", time, key))
    return found


def _largest(stated: float | Mapping[str, float] | None) -> float:
    return max(stated.values(), default=0.0) if isinstance(stated, Mapping) else stated or 0.0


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
    noise = sensors.noise * (values[NOISE] / scales[NOISE].value)
    silent = ~sensors.used & ~np.isin(sensors.names, config.sensors.validate)
    by_name = dict(zip(sensors.names, np.where(silent, np.inf, noise).tolist(), strict=True))
    is_common = len(set(by_name.values())) == 1 and config.sensors.file is None
    config = _changed(config, scales[NOISE].key, float(noise[0]) if is_common else by_name)
    if FIELD_STD in scales:
        config = _changed(config, ("prior", "gamma"), None)
    for name, scale in scales.items():
        if name == NOISE:
            continue
        stated, value = _part(config, scale.key), float(values[name])
        if isinstance(stated, dict):
            shares = {sensor: size / scale.value for sensor, size in stated.items()}
            config = _changed(config, scale.key, {s: value * share for s, share in shares.items()})
        else:
            config = _changed(config, scale.key, value)
    return Case(config, case.domain, replace(case.inputs, sensors=replace(sensors, noise=noise)))


def _part(whole: Any, key: Key) -> Any:
    """What a config, or a part of it, has at `key`."""
    for step in key:
        whole = getattr(whole, str(step)) if isinstance(whole, Section) else whole[step]
    return whole


def _changed(whole: Any, key: Key, value: Any) -> Any:
    """A copy of it with `value` at `key`."""
    if not key:
        return value
    step = key[0]
    part = _changed(_part(whole, (step,)), key[1:], value)
    if isinstance(whole, Section):
        return whole.model_copy(update={str(step): part})
    if isinstance(whole, dict):
        return whole | {step: part}
    return tuple(part if index == step else item for index, item in enumerate(whole))

"""The parameters that a config makes uncertain or doubts, apart from the sensors' places."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from statistics import geometric_mean
from typing import Any

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.inputs import unit_of
from goalbayes.case.nonlinear.tables import property_at
from goalbayes.case.parameters.amounts import LAG_LOG_STD, LAG_SHARED, STATED_LAG_LOG_STD, Amounts
from goalbayes.case.unknowns import sensor_error
from goalbayes.config import UncertainInput, UncertainProperty
from goalbayes.config.laws import UncertainLaw
from goalbayes.config.tree import dotted
from goalbayes.config.uncertain import expected_input
from goalbayes.errors import InputError, Key
from goalbayes.online.materials.properties import Property
from goalbayes.online.reduced.instruments import FLUX_UNIT

_UNITS = {
    "conductivity": "W/m/K",
    "diffusivity": "m²/s",
    "density": "kg/m³",
    "specific_heat": "J/kg/K",
    "coefficient": "W/m²/K",
    "resistance": "m² K/W",
    "capacity": "J/K",
    "conductance": "W/K",
    "emissivity": "",
    "value": "J/kg",
}
_OF_SURFACES = ("coefficient", "resistance", "conductance")
_MOST_SEPARATE_HEATERS = 6


def priors_of(case: Case) -> list[Property]:
    """Those of `case`, the materials first.

    Raises:
        InputError: If it has a field of conductivity, which is no parameter of a reduced model.
    """
    for key in case.config.conductivity_fields():
        raise InputError(
            "a field of conductivity has no reduced model, which this command needs. Use "
            "`goalbayes run`, or remove this key for one uncertain value.",
            (*key, "correlation_length"),
        )
    kinds = _properties, _heights, _lags, _gains, _input_scales, _guessed_scales
    return [item for kind in kinds for item in kind(case)]


def _stated(case: Case, key: Key, unit: str, **attributes: Any) -> Property:
    """The one that the config gives as {mean, std} at `key`."""
    value, name = case.config.at(key), case.config.name_of(key)
    return Property(
        name=name, key=dotted(key), unit=unit, mean=value.mean, std=value.std, **attributes
    )


def _doubt(key: Key, unit: str, stated: float, log_std: float, **attributes: Any) -> Property:
    """One that is lognormal about the `stated` value."""
    attributes = {"name": dotted(key), "key": dotted(key), "stated": stated, **attributes}
    return Property.about(stated, log_std, unit=unit, kind="doubt", **attributes)


def _properties(case: Case) -> Iterator[Property]:
    # A density acts just as its specific heat does, and neither acts on a steady state.
    idle = (
        ("density", "specific_heat", "diffusivity", "capacity")
        if case.config.steady
        else ("density",)
    )
    for key, value in case.config.properties().items():
        name = str(key[-2] if isinstance(key[-1], int) else key[-1])
        if isinstance(value, UncertainProperty):
            yield _stated(case, key, _UNITS[name])
        elif value and name not in idle and (share := Amounts(case).material(name in _OF_SURFACES)):
            yield _doubt(key, _UNITS[name], value, share)
    for key, law in case.config.laws().items():  # a table or a series has a factor
        is_given, name = key in case.inputs.tables or key in case.inputs.films, property_at(key)
        if isinstance(law, UncertainLaw):
            if law.is_constant:
                own = case.config.name_of(key)
                yield Property(name=own, key=dotted(key), unit="", mean=1.0, std=law.spread)
        elif (
            is_given
            and name not in idle
            and (share := Amounts(case).material(name in _OF_SURFACES))
        ):
            yield _doubt(key, "", 1.0, share)


def _heights(case: Case) -> Iterator[Property]:
    for index, layer in enumerate(getattr(case.config.mesh, "layers", ())):
        key = ("mesh", "layers", index, "height")
        if isinstance(layer.height, UncertainProperty):
            yield _stated(case, key, "m", kind="instrument")
        elif share := Amounts(case).lengths:
            yield _doubt(key, "m", layer.height, share)


def _lags(case: Case) -> Iterator[Property]:
    sensors, stated = case.inputs.sensors, case.config.sensors.response_time
    key, typical = ("sensors", "response_time"), Amounts(case).lag
    if isinstance(stated, UncertainProperty):
        yield _stated(case, key, "s", kind="instrument", target="lag", of=sensors.names)
        return
    for name, lag in zip(sensors.names, sensors.each(stated), strict=True):
        own = {"target": "lag", "of": (name,)}
        if isinstance(lag, UncertainProperty):
            yield _stated(case, (*key, name), "s", kind="instrument", **own)
        elif typical and lag is None:
            doubt = _doubt((*key, name), "s", typical, LAG_LOG_STD, shared=LAG_SHARED, **own)
            yield replace(doubt, stated=0.0)
        elif typical and isinstance(lag, float) and lag:
            yield _doubt((*key, name), "s", lag, STATED_LAG_LOG_STD, **own)


def _gains(case: Case) -> Iterator[Property]:
    sensors = case.inputs.sensors
    stated = sensors.each(case.config.sensors.gain_std)
    for name, std, typical in zip(sensors.names, stated, Amounts(case).gains, strict=True):
        key, label = ("sensors", "gain", name), dotted(("sensors", "gain", name))
        if std:
            yield Property(
                name=label,
                key=label,
                unit="",
                mean=1.0,
                std=std,
                kind="instrument",
                target="gain",
                of=(name,),
            )
        elif typical and std is None:
            yield _doubt(key, "", 1.0, typical, target="gain", of=(name,))


def _input_scales(case: Case) -> Iterator[Property]:
    config, uncertain = case.config, case.config.uncertain_properties()
    for key, value in config.inputs().items():
        own = {"target": "scale", "of": (dotted(key),)}
        if config.scale_key(key) in uncertain:
            yield _stated(case, config.scale_key(key), "", kind="instrument", **own)
            continue
        given, is_temperature = expected_input(value), key[-1] in ("temperature", "ambient")
        is_series = not isinstance(given, float)
        # A constant that has its own std is doubted already. A constant temperature has no gain.
        has_scale = is_series or (given and not is_temperature and given is value)
        if has_scale and (share := Amounts(case).input(is_temperature)):
            yield _doubt(
                config.scale_key(key), "", 1.0, share, name=f"{config.name_of(key)}.scale", **own
            )


def _guessed_scales(case: Case) -> Iterator[Property]:
    """Of the noise, and of what varies in time or space. One draw says little of a constant's."""
    config, sensors, log_std = case.config, case.inputs.sensors, Amounts(case).scales
    if not log_std:
        return
    for members, unit, name in (
        (~sensors.is_flux, "K", "noise_std"),
        (sensors.is_flux, FLUX_UNIT, "flux_noise_std"),
    ):
        if members.any():
            size = math.sqrt(np.mean(sensors.noise[members] ** 2))
            names = tuple(compress(sensors.names, members))
            yield _doubt(
                ("sensors", "noise_std"),
                unit,
                size,
                log_std,
                name=f"sensors.{name}",
                target="noise",
                of=names,
            )

    def scale(target: str, value: float, unit: str, name: str, key: Key, *of: str) -> Property:
        own = {"name": f"{name}.{target}", "target": target, "of": of or (name,)}
        if target != "smoothing":
            return _doubt((*key, target), unit, value, log_std, **own)
        return replace(_doubt((*key, target), unit, value, LAG_LOG_STD, **own), stated=0.0)

    def in_time(time: float, is_uniform: bool, *whose: Any) -> Iterator[Property]:
        yield scale("correlation_time", time, "s", *whose)
        if is_uniform:
            # A process is as rough as can be. If the input is not, a lag or a poor conductor would
            # be taken for the cause, so it gets a smoothness of its own.
            yield scale("smoothing", math.sqrt(Amounts(case).interval * time), "s", *whose)

    if config.start.has_field:
        yield scale("std", case.prior.std, "K", "prior", ("prior",))
    powers = _powers_of_a_chip(case)
    for key, value in {**config.inputs(), **config.laws()}.items():
        if isinstance(value, UncertainLaw) and not value.is_constant:
            yield scale("std", value.log_std, "", config.name_of(key), key)
        elif isinstance(value, UncertainInput) and (value.correlation_time or value.is_field):
            unit = unit_of(key, config).replace("degC", "K")
            yield scale("std", value.std, unit, config.name_of(key), key)
        else:
            continue
        if value.correlation_time and key not in powers:
            yield from in_time(value.correlation_time, not value.is_field, config.name_of(key), key)
    if powers:
        time, names = geometric_mean(powers.values()), tuple(map(config.name_of, powers))
        yield from in_time(time, True, "heaters", ("heaters",), *names)
    for error in sensor_error.unknowns(case):
        if error.correlation_time or error.doubted:
            yield scale("std", error.std, error.unit, error.name, error.key)
        if error.correlation_time:
            yield from in_time(error.correlation_time, False, error.name, error.key)


def _powers_of_a_chip(case: Case) -> dict[Key, float]:
    """The correlation times of the heaters' unknown histories, if they are many.

    One workload drives them all, so they share the errors of their times.
    """
    times = {
        key: value.correlation_time
        for key, value in case.config.inputs().items()
        if isinstance(value, UncertainInput) and key[0] == "heaters"
        if value.correlation_time and not value.is_field
    }
    return times if len(times) > _MOST_SEPARATE_HEATERS else {}

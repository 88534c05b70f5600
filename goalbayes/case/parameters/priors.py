"""The parameters that a config makes uncertain or doubts, apart from the sensors' places."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from goalbayes.case.amounts import LAG_LOG_STD, LAG_SHARED, STATED_LAG_LOG_STD, Amounts
from goalbayes.case.case import Case
from goalbayes.case.inputs import unit_of
from goalbayes.case.nonlinear.tables import property_at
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

    def of_unknown(
        name: str, key: Key, unit: str, std: float, time: float | None
    ) -> Iterator[Property]:
        for target, value, own_unit in (("std", std, unit), ("correlation_time", time, "s")):
            if value:
                yield _doubt(
                    (*key, target),
                    own_unit,
                    value,
                    log_std,
                    name=f"{name}.{target}",
                    target=target,
                    of=(name,),
                )

    if config.start.has_field:
        yield from of_unknown("prior", ("prior",), "K", case.prior.std, None)
    for key, value in {**config.inputs(), **config.laws()}.items():
        if isinstance(value, UncertainLaw) and not value.is_constant:
            name, time = config.name_of(key), value.correlation_time
            yield from of_unknown(name, key, "", value.log_std, time)
        if isinstance(value, UncertainInput) and (value.correlation_time or value.is_field):
            unit = unit_of(key, config).replace("degC", "K")
            yield from of_unknown(config.name_of(key), key, unit, value.std, value.correlation_time)
        is_uniform = isinstance(value, UncertainInput | UncertainLaw) and not value.is_field
        if is_uniform and value.correlation_time:
            # A process is as rough as can be. If the input is not, a lag or a poor conductor would
            # be taken for the cause, so it gets a smoothness of its own.
            name, median = (
                config.name_of(key),
                math.sqrt(Amounts(case).interval * value.correlation_time),
            )
            doubt = _doubt(
                (*key, "smoothing"),
                "s",
                median,
                LAG_LOG_STD,
                name=f"{name}.smoothing",
                target="smoothing",
                of=(name,),
            )
            yield replace(doubt, stated=0.0)
    for error in sensor_error.unknowns(case):
        if error.correlation_time or error.doubted:
            yield from of_unknown(
                error.name, error.key, error.unit, error.std, error.correlation_time
            )

"""The parts of a `HeatModel` that a case states, whether its equation is linear or not."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Entries, Goal
from goalbayes.case.inputs import unit_of
from goalbayes.case.unknowns import Unknown
from goalbayes.config.tree import dotted
from goalbayes.heat.reduced.projection import Projection
from goalbayes.online.materials.properties import Property
from goalbayes.online.reduced.instruments import Instruments
from goalbayes.online.reduced.model import HeatModel, Input, Labels, ReducedGoal, ReducedUnknown


def stated_model(case: Case, projection: Projection, sensor_rows: Array, **parts: Any) -> HeatModel:
    """That of `case`, with no unknowns and no goals unless they are among the further `parts`."""
    config, sensors, used_until = (
        case.config,
        case.inputs.sensors,
        case.config.sensors.validate_after,
    )
    return HeatModel(
        scheme=case.scheme,
        steady=config.steady,
        steady_start=config.start.mean == "steady",
        reference=case.reference,
        temperature_unit=config.temperature_unit,
        projection=projection,
        sensors=sensors.names,
        sensor_rows=sensor_rows,
        noise=sensors.noise,
        used=sensors.used,
        used_until=() if used_until is None else tuple(sensors.each(used_until)),
        error=0.0,
        latest=None,
        **{"inputs": inputs_of(case), "unknowns": (), "goals": (), **parts},
    )


def instruments_of(
    case: Case, rates: Array, direct: Array, parameters: Sequence[Property]
) -> Instruments:
    """Those of `case`, with each of its `parameters` at its nominal value."""
    sensors, lags = case.inputs.sensors, case.lags
    for item in (item for item in parameters if item.target == "lag"):
        lags[np.isin(sensors.names, item.of)] = math.exp(item.nominal)
    return Instruments(
        is_flux=sensors.is_flux,
        rates=rates,
        direct=direct,
        lags=lags,
        gains=np.ones(len(lags)),
        starts=np.zeros(len(lags)),
    )


def inputs_of(case: Case) -> tuple[Input, ...]:
    """Those of `case`, in the order of its system's drives."""
    config = case.config
    keys, stated = sorted(config.inputs(), key=case.drive_index), config.uncertain_properties()
    return tuple(
        Input(
            name=config.name_of(key),
            key=dotted(key),
            unit=unit_of(key, config),
            signal=drive.signal,
            zero=drive.zero,
            logged=case.inputs.logged.get(key),
            # A stated scale multiplies the values; a doubted one, their departures.
            pivot=0.0 if config.scale_key(key) in stated else drive.zero,
        )
        for key, drive in zip(keys, case.system.drives, strict=True)
    )


def reduced_goal(goal: Goal, rows: Array) -> ReducedGoal:
    """`goal`, whose entries have these `rows` on the model's basis."""
    same = {name: getattr(goal, name) for name in ("name", "kind", "label", "time", "threshold")}
    return ReducedGoal(**same, labels=_labels(goal.entries), rows=rows, earliest=0.0, unseen=None)


def reduced_unknown(
    unknown: Unknown, white: Array, effect: Array, smoothing: float
) -> ReducedUnknown:
    """`unknown`, cut to the directions `white` of its noise, which have this `effect`."""
    same = ("name", "kind", "unit", "std", "correlation_time", "enters", "level", "doubted")
    entries = unknown.entries
    return ReducedUnknown(
        **{name: getattr(unknown, name) for name in same},
        key=dotted(unknown.key),
        effect=effect,
        values=entries.rows(white) if entries else np.empty((0, white.shape[1])),
        labels=_labels(entries) if entries else None,
        input=unknown.drive,
        smoothing=smoothing,
    )


def padded(unknown: ReducedUnknown, count: int) -> ReducedUnknown:
    """`unknown`, for a model that has since got `count` of the shapes or drives that it enters."""
    return replace(
        unknown, effect=np.pad(unknown.effect, ((0, count - len(unknown.effect)), (0, 0)))
    )


def _labels(entries: Entries) -> Labels:
    return Labels(names=entries.names, coordinates=entries.coordinates, nodes=entries.nodes)

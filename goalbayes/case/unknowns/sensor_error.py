"""The sensors' offsets, which are constant, and their drift, which wanders."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Entries
from goalbayes.case.parameters.amounts import Amounts
from goalbayes.case.unknowns.unknown import Unknown, identity
from goalbayes.errors import Key
from goalbayes.linalg.operators.operator import diagonal, functionals
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.online.reduced.instruments import FLUX_UNIT


def unknowns(case: Case) -> list[Unknown]:
    """The offsets and the drift, as far as the config has or doubts them. Gauges have their own."""
    section, sensors, typical = case.config.sensors, case.inputs.sensors, Amounts(case)
    drift, found = section.drift, []
    time = drift.correlation_time if drift else typical.drift_time
    kinds = [
        ("offsets", "offset_std", section.offset_std, typical.offsets, None),
        ("drift", "drift", drift.std if drift else None, typical.drifts, time),
    ]
    for kind, key, stated, doubted, correlation_time in kinds:
        sizes = sensors.each(stated)
        for of_gauges in (False, True):
            members = sensors.is_flux == of_gauges
            is_stated = any(size is not None for size in compress(sizes, members))
            if of_gauges and not isinstance(stated, dict):
                is_stated = False  # one number for all is in kelvin
            stds = members * (np.array([size or 0.0 for size in sizes]) if is_stated else doubted)
            if stds.any():
                error = _error(sensors.names, stds, kind, ("sensors", key), correlation_time)
                error = replace(error, doubted=not is_stated)
                found.append(
                    replace(error, name=f"flux_{kind}", unit=FLUX_UNIT) if of_gauges else error
                )
    return found


def _error(
    names: Sequence[str], stds: Array, kind: str, key: Key, correlation_time: float | None
) -> Unknown:
    """An independent error for each sensor whose entry of `stds` is not 0."""
    (affected,) = np.nonzero(stds)
    layout = Layout.whole(len(affected))
    no_positions = np.empty((len(affected), 0))
    return Unknown(
        name=kind,
        kind=kind,
        unit="K",
        key=key,
        std=float(stds.max()),
        correlation_time=correlation_time,
        enters="sensors",
        root=diagonal(stds[affected] / stds.max(), layout),
        action=functionals(np.eye(len(names))[:, affected], layout),
        reported=Entries(identity(layout), tuple(compress(names, stds)), no_positions),
    )

"""The sensors' offsets, which are constant, and their drift, which wanders."""

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.goals import Entries
from goalbayes.case.unknowns.unknown import Unknown, identity
from goalbayes.errors import Key
from goalbayes.linalg.operators.operator import diagonal, functionals
from goalbayes.linalg.parallel.layout import Layout


def unknowns(case: Case) -> list[Unknown]:
    """The offsets and the drift, as far as the config has them."""
    section, found = case.config.sensors, []
    if section.offset_std is not None:
        found += _errors(case, "offsets", ("sensors", "offset_std"), section.offset_std, None)
    if drift := section.drift:
        found += _errors(case, "drift", ("sensors", "drift"), drift.std, drift.correlation_time)
    return found


def _errors(
    case: Case, name: str, key: Key, std: float | dict[str, float], correlation_time: float | None
) -> list[Unknown]:
    """An independent error for each sensor whose `std` is given and not 0."""
    names = np.array(case.inputs.sensors.names)
    sizes = np.array([std.get(str(s), 0.0) if isinstance(std, dict) else std for s in names])
    (affected,) = np.nonzero(sizes)
    if not len(affected):
        return []
    layout = Layout.whole(len(affected))
    no_positions = np.empty((len(affected), 0))
    return [
        Unknown(
            name=name,
            kind=name,
            unit="K",
            key=key,
            std=float(sizes.max()),
            correlation_time=correlation_time,
            enters="sensors",
            root=diagonal(sizes[affected] / sizes.max(), layout),
            action=functionals(np.eye(len(names))[:, affected], layout),
            reported=Entries(identity(layout), tuple(names[affected].tolist()), no_positions),
        )
    ]

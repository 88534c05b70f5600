"""Cuts a field that varies in time to the directions that the sensors and the goals feel.

Each direction is a process in the filter, whose cost grows with the square of their number and
more. One that is cut joins the field's unseen rest, so the field itself keeps its variance.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.reduced.accuracy import Responses, sample_lags
from goalbayes.heat.reduced.error_budget import CUT_VARIANCE, READINGS_TOLERANCE
from goalbayes.heat.reduced.growth import sample_rows
from goalbayes.online.reduced.model import HeatModel, ReducedUnknown

_FEW_DIRECTIONS = 32  # these cost too little to be worth a cut


def has_many_processes(unknown: ReducedUnknown) -> bool:
    """Whether `unknown` is a field that `cut_fields` may cut."""
    is_process = unknown.kind == "field" and bool(unknown.correlation_time)
    return is_process and unknown.width > _FEW_DIRECTIONS


def cut_fields(model: HeatModel, horizon: float, stds: Mapping[str, Array]) -> HeatModel:
    """`model` with fewer directions in its fields that vary in time.

    As for the basis, an effect is judged by the response to a step of one standard deviation.

    Args:
        model: A transient model with known materials.
        horizon: The steps over which the effects on the readings are summed.
        stds: A positive lower bound for the posterior standard deviation of each entry, for the
            goals that must keep their variance.
    """
    fields = [unknown for unknown in model.unknowns if has_many_processes(unknown)]
    if not fields:
        return model
    lags = sample_lags(horizon)
    steps = np.diff(lags, prepend=0.0)
    if model.steady_start:  # the field has then acted for ever
        lags, steps = np.append(lags, np.inf), np.append(steps, horizon)

    # In these units each tolerance is 1. What no reading depends on adds only variance to a goal.
    rows = [model.sensor_rows / (READINGS_TOLERANCE * model.noise[:, None])]
    for goal in (goal for goal in model.goals if goal.name in stds):
        scaled = goal.rows / (np.sqrt(CUT_VARIANCE) * stds[goal.name][:, None])
        rows.append(scaled if goal.labels.nodes is None else scaled[sample_rows(len(scaled))])
    responses = Responses.of(model.projection, np.vstack(rows), model.scheme, lags).to_drives
    responses *= np.sqrt(len(fields))  # they share the tolerances
    responses[:, : len(model.sensors)] *= np.sqrt(steps)[:, None, None]

    def cut(field: ReducedUnknown) -> ReducedUnknown:
        faint, kept = _split(responses @ (field.std * field.effect), len(model.sensors))
        return replace(
            field,
            effect=field.effect @ kept,
            values=field.values @ kept,
            cut_effect=field.effect @ faint if faint.size else None,
        )

    unknowns = (cut(each) if has_many_processes(each) else each for each in model.unknowns)
    return replace(model, unknowns=tuple(unknowns))


def _split(responses: Array, sensors: int) -> tuple[Array, Array]:
    """Orthonormal directions (c, any) that `responses` (lags, g, c) can lose, and the others.

    The squares that are lost add up to at most 1 over all of the first `sensors` rows together,
    and in each other row at each lag.
    """
    flat = responses.reshape(-1, responses.shape[2])
    least_first = np.linalg.svd(np.linalg.qr(flat, mode="r"))[2][::-1].T
    lost = np.cumsum((responses @ least_first) ** 2, axis=2)
    of_readings = lost[:, :sensors].sum(axis=(0, 1))
    of_goals = lost[:, sensors:].max(axis=(0, 1), initial=0.0)
    dropped = int(np.count_nonzero(np.maximum(of_readings, of_goals) <= 1))
    faint, kept = np.hsplit(least_first, [min(dropped, len(least_first) - 1)])
    return faint, kept

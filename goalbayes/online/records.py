"""Checks the readings, times and inputs that are given to a saved model."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.physics import Signal
from goalbayes.linalg.operators.adapters import real_array
from goalbayes.online.record_rows import span_warning
from goalbayes.online.reduced.model import HeatModel, Log

_CLOCK_TOLERANCE = 2e-3  # of the shortest interval: tables round their times


def require_shape(values: Array, sensors: int, most_times: int | None = None) -> None:
    """Refuse `values` unless their shape ends in (up to `most_times`, `sensors`)."""
    has_columns = values.ndim >= 2 and values.shape[-1] == sensors
    if has_columns and (most_times is None or values.shape[-2] <= most_times):
        return
    limit = "" if most_times is None else f"{most_times} times and "
    raise InputError(
        f"The readings have shape {values.shape}, but the model has {limit}{sensors} sensors. "
        "Give (times, sensors), or only the first times."
    )


def one_record(readings: ArrayLike, sensors: int) -> Array:
    """`readings` as an array (times, `sensors`), or an `InputError`."""
    values = real_array(readings, "The readings")
    if values.ndim > 2:
        raise InputError(f"This takes one record, but the readings have shape {values.shape}.")
    require_shape(values, sensors)
    return values


def refuse_infinite(values: Array, times: Array, sensors: Sequence[str]) -> None:
    """Name the first infinite reading among `values`, of shape (..., times, sensors)."""
    if np.isinf(values).any():
        *batch, time, sensor = np.argwhere(np.isinf(values))[0]
        record = f" in record {', '.join(map(str, batch))}" if batch else ""
        raise InputError(
            f"The reading of {sensors[sensor]!r} at {times[time]:g} s{record} is infinite. Mark a "
            "missing reading with NaN."
        )


def checked_times(times: ArrayLike, rows: int) -> Array:
    """`times` as an array with one for each of so many `rows`, or an `InputError`."""
    values = real_array(times, "The times")
    if values.shape != (rows,):
        raise InputError(f"The times have shape {values.shape}, but the readings have {rows} rows.")
    if not (np.isfinite(values).all() and (values >= 0).all()):
        raise InputError("The times must be seconds from the initial instant: finite, and from 0.")
    if len(stalled := np.flatnonzero(np.diff(values) <= 0)):
        earlier, later = values[stalled[0] : stalled[0] + 2]
        raise InputError(f"The times must increase, but {later:g} s follows {earlier:g} s.")
    return values


def nearest_rows(known: Array, times: Array) -> tuple[Indices, np.ndarray]:
    """The nearest of the `known` times to each of `times`, and whether it is the same instant."""
    rows = np.searchsorted((known[1:] + known[:-1]) / 2, times)
    shortest = np.diff(known).min(initial=known[-1] or 1.0)
    return rows, np.abs(known[rows] - times) <= _CLOCK_TOLERANCE * shortest


def rows_among(known: Array, times: Array) -> Indices | None:
    """Where each of `times` stands among the `known`; None unless each has a place of its own."""
    rows, same = nearest_rows(known, times)
    return rows if same.all() and np.diff(rows).all() else None


def continued(known: Array, count: int) -> Array:
    """The first `count` of the `known` times, continued at their interval if need be.

    Raises:
        InputError: If they must be continued, but are not evenly spaced.
    """
    if count <= len(known):
        return known[:count]
    intervals = np.diff(known) if len(known) > 1 else known
    if not intervals.all() or np.ptp(intervals) > _CLOCK_TOLERANCE * intervals.mean():
        raise InputError(
            f"The readings have {count:,} rows, and the model's {len(known):,} times are not "
            "evenly spaced, so they cannot be continued. Give `times`."
        )
    return np.append(known, known[-1] + intervals.mean() * np.arange(1, count - len(known) + 1))


def signals_of(
    model: HeatModel, times: Array, given: Mapping[str, ArrayLike]
) -> tuple[Signal, ...]:
    """The model's inputs, with those that are `given` at `times` in place of its own.

    Raises:
        InputError: If a name is unknown, or the values are not one finite number for each time.
    """
    places = {item.name: index for index, item in enumerate(model.inputs)}
    result = [item.signal for item in model.inputs]
    for name, stated in given.items():
        if name not in places:
            known = ", ".join(map(repr, places)) or "none"
            raise InputError(f"The model has no input {name!r}. It has {known}.")
        values = real_array(stated, f"The input {name!r}")
        if values.shape not in ((), times.shape) or not np.isfinite(values).all():
            raise InputError(f"The input {name!r} must be a finite number, or one for each row.")
        if model.steady and np.ptp(values):
            raise InputError(f"The input {name!r} varies, but the model is of a steady state.")
        constant = not values.ndim or model.steady
        result[places[name]] = (
            Signal.constant(values.flat[0]) if constant else Signal(times, values)
        )
    return tuple(result)


def stale_inputs(model: HeatModel, given: Mapping[str, ArrayLike]) -> list[str]:
    """The inputs that came from the build's file of readings, and are not among the `given`."""
    return [item.name for item in model.inputs if item.logged and item.name not in given]


def span_warnings(model: HeatModel, log: Log) -> list[str]:
    """Says which series of `log` are shorter than the record and the goals need."""
    if model.steady:
        return []
    horizon = max([log.times[-1], *(goal.times(log.times)[-1] for goal in model.goals)])
    latest_start = log.times[0] if model.scheme.is_auto else model.scheme.step
    warnings = [
        span_warning(item.key, signal, latest_start, horizon)
        for item, signal in zip(model.inputs, log.signals, strict=True)
        if len(signal.times) > 1
    ]
    return [warning for warning in warnings if warning]

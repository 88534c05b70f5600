"""Series that change faster than the time steps, which only sample them."""

import math

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import last_instant
from goalbayes.case.set_up.places import least_noise
from goalbayes.heat.physics import Signal
from goalbayes.heat.stepping.timing import Scheme

_LOST_SHARE = 0.1  # of all that the series departs from its usual value
_MISSED_HEIGHT = 0.5  # of the series' range
_SLIGHT_HEAT = 0.1  # a power, flux or source that varies by less of itself is taken as steady
_SLIGHT_TEMPERATURE = 10.0  # the same for a temperature, in units of the noise


def warnings(case: Case) -> list[str]:
    """A warning for each power, flux, source, ambient or fixed temperature that is misstepped."""
    scheme, found = case.scheme, []
    steps = max(math.ceil(last_instant(case) / scheme.step), 1)
    for key in case.config.inputs():
        signal = case.system.drives[case.drive_index(key)].signal
        is_heat = key[-1] not in ("ambient", "temperature")
        largest = np.abs(signal.values).max()
        slight = _SLIGHT_HEAT * largest if is_heat else _SLIGHT_TEMPERATURE * least_noise(case)
        if np.ptp(signal.values) <= slight:
            continue
        path = ".".join(map(str, key))
        lead = f"The time step is too coarse for {path}: steps of {scheme.step:.3g} s"
        if not scheme.is_auto and (share := _lost_share(signal, scheme, steps)) > _LOST_SHARE:
            what = "the heat that it delivers" if is_heat else "the effect of its changes"
            found.append(f"{lead} get {what} wrong by {share:.0%}.")
        elif (time := _missed_peak(signal, scheme, steps)) is not None:
            found.append(f"{lead} miss its pulse at {time:g} s.")
    return found


def _lost_share(signal: Signal, scheme: Scheme, steps: int) -> float:
    """The largest error of the signal's integral so far, as a share of that of its departures."""
    ends = scheme.step * np.arange(steps + 1, dtype=float)
    knots = np.union1d(ends, np.clip(signal.times, 0, ends[-1]))
    middles = signal((knots[1:] + knots[:-1]) / 2)
    usual = float(np.median(signal(ends)))  # the steps get a constant right
    portions = np.diff(knots) * (middles - usual)
    if not portions.any():
        return 0.0
    exact = np.cumsum(portions)[np.searchsorted(knots, ends[1:]) - 1]

    def stage(integral: Array, fraction: float) -> Array:
        return integral + scheme.shift * (signal(ends[:-1] + fraction * scheme.step) - usual)

    stepped = np.cumsum(scheme.advance(stage, np.zeros(steps)))
    return float(np.abs(stepped - exact).max() / np.abs(portions).sum())


def _missed_peak(signal: Signal, scheme: Scheme, steps: int) -> float | None:
    """The time of a value far beyond all that the stages of its step see, if there is one."""
    inside = (signal.times > scheme.step) & (signal.times < steps * scheme.step)
    times, values = signal.times[inside], signal.values[inside]
    starts = np.floor(times / scheme.step)
    seen = np.array([signal((starts + c) * scheme.step) for c in (0.0, *scheme.stages)])
    beyond = np.maximum(values - seen.max(axis=0), seen.min(axis=0) - values)
    if not (beyond > _MISSED_HEIGHT * np.ptp(signal.values)).any():
        return None
    return float(times[np.argmax(beyond)])

"""Says what a result takes as known: exact inputs, and heat flow that is linear in temperature."""

from collections.abc import Sequence

import numpy as np

from goalbayes.arrays import Array
from goalbayes.online.reduced.model import HeatModel
from goalbayes.online.result import GoalResult, Predictions

TEMPERATURE_KINDS = ("region", "mean_of", "points", "maximum_of")

_FAR_BELOW_NOISE = 0.25
# Both limits lie just beyond the range of liquid water. Across the ratio, a surface's radiative
# film coefficient grows by four fifths, and in the cold a solid's properties change severalfold.
_WIDEST_SPAN = 110.0  # K
_LARGEST_RATIO = 1.4  # of absolute temperatures
_COLDEST = 55.0  # K: lower numbers are more often rises above some level than a cryostat's
_NOISE_MARGIN = 4.0  # standard deviations of the noise, which widen no span
_ZERO = {"K": 0.0, "degC": -273.15}
_SYMBOLS = {"K": "K", "degC": "°C"}
_STEFAN_BOLTZMANN = 5.670374e-8  # W/m²/K⁴


def goal_remark(goal: GoalResult, predictions: Predictions, model: HeatModel | None) -> str | None:
    """What to say beside a temperature whose narrow interval rests on inputs taken as known.

    Args:
        goal: The result.
        predictions: Those of its record.
        model: Its reduced model; None for the paper's problem, in which every input is exact.
    """
    if goal.kind not in TEMPERATURE_KINDS or predictions.held_out.all():
        return None
    noise = predictions.noise_std[~predictions.held_out].min()
    widest = np.atleast_2d(goal.std).max(axis=1)  # at each instant
    inputs = [u for u in model.unknowns if u.enters in ("drive", "table")] if model else []
    materials = model.materials if model else None
    if not inputs and not materials and widest.min() < _FAR_BELOW_NOISE * noise:
        return (
            f"The uncertainty falls far below the noise of {noise:.2g} K only because every input "
            "and material is taken as exact. The real error is that of those values: give the "
            "doubtful ones as {mean: ..., std: ...}."
        )
    is_forecast = goal.times is not None and goal.times[-1] > predictions.times[-1]
    if is_forecast and widest[-1] < noise and not any(u.correlation_time for u in inputs):
        return (
            "This forecast is so narrow because every input is taken to keep its course after the "
            "last reading. If one may wander, give it a std and a correlation_time."
        )
    return None


def span_warning(readings: Array, noise: Array, others: Sequence[Array], unit: str) -> str | None:
    """A warning if the temperatures span enough for radiation or varying properties to matter.

    Args:
        readings: (times, sensors), with NaN in the gaps.
        noise: The standard deviation of each sensor's noise.
        others: Further temperatures of the part and its surroundings, in arrays of any shape.
        unit: Of all these, `K` or `degC`.
    """
    ranges = [(values.min(), values.max()) for values in others]
    read = ~np.isnan(readings).all(axis=0)
    lows, highs = np.nanmin(readings[:, read], axis=0), np.nanmax(readings[:, read], axis=0)
    margins = _NOISE_MARGIN * noise[read]
    beyond_noise = [*ranges, *zip(lows + margins, highs - margins, strict=True)]
    if not beyond_noise or not _is_wide(*np.subtract(_span(beyond_noise), _ZERO[unit])):
        return None
    low, high = _span([*ranges, *zip(lows, highs, strict=True)])
    coldest, hottest = low - _ZERO[unit], high - _ZERO[unit]
    radiated = _STEFAN_BOLTZMANN * (hottest**4 - max(coldest, 0.0) ** 4)
    return (
        f"The temperatures span about {high - low:.0f} K, from {low:.0f} to {high:.0f} "
        f"{_SYMBOLS[unit]}. That is enough for radiation (up to {radiated:,.0f} W/m² here) and for "
        "properties that vary with temperature to matter, and neither is modelled. The results, "
        "and forecasts above all, may be off by far more than their intervals. Add `radiation` to "
        "the boundaries, or give properties as {temperatures: [...], values: [...]}. A lump can "
        "have neither, so make it a layer of the mesh."
    )


def _span(ranges: Sequence[tuple[float, float]]) -> tuple[float, float]:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _is_wide(coldest: float, hottest: float) -> bool:
    """For absolute temperatures."""
    by_ratio = coldest > _COLDEST and hottest > _LARGEST_RATIO * coldest
    return by_ratio or hottest - coldest > _WIDEST_SPAN

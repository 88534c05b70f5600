"""How large a standard deviation can be before it only stands in for a fault of the model."""

import math
from collections.abc import Mapping

from goalbayes.case.fitting.likelihood import Likelihood
from goalbayes.case.fitting.scales import FitScale, Values

_ROOM_TEMPERATURE = 293.0  # K: the least that counts as the part's absolute temperature
# Of that temperature. A wider prior has absolute zero within four standard deviations.
_OF_TEMPERATURES = 0.25
# The same for the rise that a heat input causes. A heater may well double the temperature.
_OF_HEAT_INPUTS = 2.0
# A cause that is so many times larger than anything that the sensors show is hiding from them.
_OVER_READINGS = 100.0
# Up to this factor, the user's own value vouches for a larger one.
_OVER_STATED = 3.0


def ceilings(
    scales: Mapping[str, FitScale], values: Values, likelihood: Likelihood
) -> dict[str, float]:
    """The largest plausible value of each standard deviation, the noise's among them.

    Args:
        scales: As the user stated them.
        values: The fitted ones, of which the correlation times and lengths matter here.
        likelihood: That of the record.
    """
    found = {}
    stated = {name: scale.value for name, scale in scales.items()}
    absolute = max(likelihood.hottest, _ROOM_TEMPERATURE)
    for name, scale in scales.items():
        if scale.kind in ("std", "noise"):
            share = _OF_TEMPERATURES if scale.unit == "K" else _OF_HEAT_INPUTS
            is_of_gauges = scale.sensors and scale.unit != "K"
            limit = math.inf if is_of_gauges else share * absolute
            if (departures := likelihood.departures(scale)).size:
                limit = min(limit, _OVER_READINGS * float(abs(departures).max()))
            vouched_for = _OVER_STATED * scale.value * likelihood.warming(scale, stated)
            found[name] = max(limit, vouched_for) / likelihood.warming(scale, values)
    return found

"""How far `doubt` takes each kind of thing to be off. docs/doubt.md gives the reasons."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case

# A sensor's lag is lognormal about one interval between readings: few people log much faster or
# much slower than their sensors respond. Those of one rig are alike, and share most of it.
LAG_LOG_STD, LAG_SHARED = 1.5, 0.9
STATED_LAG_LOG_STD = 0.5  # a data sheet's response time holds for its own mounting
_PLACE = 0.03  # of the region's extent: a bead is about that large, and so is a drill's wander
_GAIN = 0.02  # a thermocouple's tolerance, with some heat lost along its leads
_FLUX_GAIN = 0.05  # a gauge's calibration
_OFFSET, _DRIFT = 3.0, 1.0  # times the noise. Their scales are then estimated.
_DRIFT_TIME = 0.1  # of the record
_LENGTHS = 0.03
_MATERIALS = 0.05  # a handbook's value, for the alloy or the batch at hand
_SURFACES = 0.2  # a correlation's, for a film, a contact or a link
_INPUTS = 0.1  # a share of any heater's power goes astray
_SCALES = 1.0  # in the logarithm: a guess is right to a factor of 3 or so


@dataclass(frozen=True)
class Amounts:
    """Those of a case. Each is 0 where the config does not doubt that kind.

    Attributes:
        case: The case.
    """

    case: Case

    def _amount[T: (float, Array)](self, kind: str, typical: T) -> T:
        doubts = self.case.config.doubts
        stated: Any = getattr(doubts, kind) if doubts else "none"
        return typical if stated == "typical" else 0 * typical + (0 if stated == "none" else stated)

    @property
    def interval(self) -> float:
        """The usual time between readings, in seconds."""
        times = self.case.inputs.times
        return float(np.median(np.diff(times))) if len(times) > 1 else self.case.scheme.step

    @property
    def lag(self) -> float:
        """The median of the sensors' response times, in seconds."""
        return 0.0 if self.case.config.steady else self._amount("response_time", self.interval)

    def place(self, extent: float) -> float:
        """The error of a coordinate in a region of this `extent`, in metres."""
        return self._amount("position", _PLACE * extent)

    @property
    def gains(self) -> Array:
        """The relative error of each sensor's gain."""
        return self._amount("gain", np.where(self.case.inputs.sensors.is_flux, _FLUX_GAIN, _GAIN))

    @property
    def offsets(self) -> Array:
        """Each sensor's constant error."""
        return self._of_sensors("offset", _OFFSET)

    @property
    def drifts(self) -> Array:
        """Each sensor's wandering error."""
        return self._of_sensors("drift", _DRIFT) * (not self.case.config.steady)

    def _of_sensors(self, kind: str, times_noise: float) -> Array:
        """A number in the config is in kelvin, so gauges keep the typical amount."""
        sensors = self.case.inputs.sensors
        amounts = self._amount(kind, times_noise * sensors.noise)
        return np.where(sensors.is_flux & (amounts > 0), times_noise * sensors.noise, amounts)

    @property
    def drift_time(self) -> float:
        """The correlation time of that, in seconds."""
        return max(_DRIFT_TIME * float(self.case.inputs.times[-1]), self.case.scheme.step)

    @property
    def lengths(self) -> float:
        """The relative error of a layer's height."""
        return self._amount("lengths", _LENGTHS)

    def material(self, of_surface: bool) -> float:
        """The relative error of a property of a solid, or of a surface."""
        return self._amount("materials", _SURFACES if of_surface else _MATERIALS)

    def input(self, is_temperature: bool) -> float:
        """The relative error of an input. A measured temperature is as good as a sensor."""
        return self._amount("gain", _GAIN) if is_temperature else self._amount("inputs", _INPUTS)

    @property
    def scales(self) -> float:
        """The error of the logarithm of a standard deviation or a correlation time."""
        return self._amount("scales", _SCALES)

"""Units, and numbers rounded to what is known of them."""

import math
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array

AXES = "xyz"
Z_95 = 1.959964  # half the width of a Gaussian's central 95%, in standard deviations
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A posterior can be far narrower than any model is right. No digit is printed that is finer than
# these shares of the value itself, or of the best sensor's noise.
_FINEST_OF_VALUE, _FINEST_OF_NOISE = 1e-6, 1e-2
_MOST_DECIMALS = 15
_LEAST_PLAIN = 1e-4  # smaller values have too many zeros to count


@dataclass(frozen=True)
class Unit:
    """A unit of length or time. Calling it writes a value, given in SI, with the unit."""

    name: str
    size: float  # in SI

    def number(self, value: float) -> str:
        """A value, given in SI, without the unit."""
        # Rounding first turns a coordinate of 1e-18 into 0.
        return significant(round(value / self.size, 9), 4)

    def __call__(self, value: float) -> str:
        return f"{self.number(value)} {self.name}"

    def position(self, point: Array) -> str:
        """Such as "x = 2 mm, y = 0 mm"."""
        return ", ".join(f"{AXES[axis]} = {self(value)}" for axis, value in enumerate(point))


def length_unit(points: Array) -> Unit:
    """The unit that suits the extent of `points` (k, dim), which are in metres."""
    extent = max(np.ptp(column) for column in points.T)
    if extent < 1e-3:
        return Unit("µm", 1e-6)
    return Unit("mm", 1e-3) if extent < 0.9 else Unit("m", 1.0)


def time_unit(duration: float) -> Unit:
    """The unit that suits so many seconds: hours from two of them, and days from ten."""
    for limit, unit in (
        (1e-3, Unit("µs", 1e-6)),
        (1.0, Unit("ms", 1e-3)),
        (7200.0, Unit("s", 1.0)),
        (864000.0, Unit("h", 3600.0)),
    ):
        if 0 < duration < limit:
            return unit
    return Unit("d", 86400.0) if duration else Unit("s", 1.0)


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    return time_unit(seconds)(seconds)


def instant(seconds: float) -> str:
    """Such as "at t = 2 s"."""
    return f"at t = {duration(seconds)}" if seconds else "at the initial instant"


def symbol(unit: str) -> str:
    """A unit of `summary.json` as people write it."""
    return unit.replace("degC", "°C")


def difference_unit(unit: str) -> str:
    """The unit of differences and standard deviations, which for temperatures is always K."""
    return "K" if unit == "degC" else unit


def significant(value: float | None, digits: int = 2) -> str:
    """`value` to so many significant digits; whole numbers below a million keep all theirs."""
    if value is None or not math.isfinite(value):
        return "∞" if value == math.inf else "unknown"
    if value and not 1e-3 <= abs(value) < 1e6:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{float(mantissa):g}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    else:
        whole_digits = len(f"{abs(value):.0f}")
        text = f"{value + 0.0:.{max(digits, whole_digits)}g}"
    return text.replace("-", "−")


def finest_place(value: float, noise_std: float = 0.0) -> int:
    """The most decimals that can mean something in `value`, however small its uncertainty."""
    step = max(_FINEST_OF_VALUE * abs(value), _FINEST_OF_NOISE * noise_std)
    if not 0 < step < math.inf:
        return _MOST_DECIMALS
    return min(max(-math.floor(math.log10(step)), 0), _MOST_DECIMALS)


def rounded(value: float, uncertainty: float, noise_std: float = 0.0) -> str:
    """`value` to the place of the second significant digit of `uncertainty`.

    Args:
        value: The number to state.
        uncertainty: Its standard deviation.
        noise_std: For a temperature, the noise of the best sensor: see `finest_place`.
    """
    if not (0 <= uncertainty < math.inf and math.isfinite(value)) or uncertainty == noise_std == 0:
        return significant(value, 6)
    decimals = finest_place(value, noise_std)
    if uncertainty:
        decimals = min(_second_place(uncertainty), decimals)
    return _fixed(value, decimals)


def spread(std: float, value: float = 0.0, noise_std: float = 0.0) -> str:
    """The standard deviation of `value`, or only a bound if it is below the last digit printed."""
    decimals = finest_place(value, noise_std)
    if std < 10.0**-decimals:
        return f"<{_fixed(10.0**-decimals, decimals)}" if decimals < _MOST_DECIMALS else "0"
    if not math.isfinite(std):
        return significant(std)
    return _fixed(std, min(_second_place(std), decimals))


def _second_place(value: float) -> int:
    """The decimals up to the second significant digit, after rounding; negative for hundreds."""
    return 1 - int(f"{value:.1e}".split("e")[1])


def _fixed(value: float, decimals: int) -> str:
    """`value` down to that place. A small one, such as a diffusivity, is written as in a config."""
    value = round(value, decimals) + 0.0  # adding 0 turns a negative zero into zero
    if 0 < abs(value) < _LEAST_PLAIN:
        exponent = int(f"{value:e}".split("e")[1])
        mantissa = f"{value / 10.0**exponent:.{decimals + exponent}f}"
        return f"{mantissa.replace('-', '−')}e{exponent}"
    return f"{value:.{max(decimals, 0)}f}".replace("-", "−")


def span(low: str, high: str) -> str:
    """A range, or one number if its ends read the same."""
    return low if low == high else f"{low} to {high}"


def chance(probability: float, error: float, samples: int) -> str:
    """A sampled probability in percent, which is never 0 or 100.

    When no sample falls on one side, a bound is given that holds with 95% confidence: that
    side's probability is below 1 − 0.05^(1/k), or about 3/k. Samples may come in opposite pairs,
    so only k = samples / 2 of them count as independent.
    """
    rare = min(probability, 1 - probability)
    if rare * samples < 0.5:
        bound = 1 - 0.05 ** (1 / max(samples // 2, 1))
        decimals = max(-math.floor(math.log10(100 * bound)), 0)
        percent = math.ceil(round(100 * bound * 10**decimals, 9)) / 10**decimals
        if probability < 0.5:
            return f"below {percent:.{decimals}f}%"
        return f"above {100 - percent:.{decimals}f}%"
    # The last digit is as fine as the sampling error, or else the first one of the rare side.
    decimals = max(-math.floor(math.log10(100 * min(max(3 * error, 1e-3), rare))), 0)
    return f"{100 * probability:.{decimals}f}%"


def shortened(name: str, limit: int) -> str:
    """One line of at most `limit` characters. Long names tend to differ at their ends."""
    line = "".join(c if c.isprintable() else " " for c in name)
    if len(line) <= limit:
        return line
    tail = (limit - 1) // 2
    return f"{line[: limit - 1 - tail]}…{line[len(line) - tail :]}"

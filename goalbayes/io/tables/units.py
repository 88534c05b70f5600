"""Units as people spell them, and their sizes."""

import re
import unicodedata
from functools import lru_cache

from goalbayes.arrays import Array

TEMPERATURE_SYMBOLS = {"K": "K", "degC": "°C", "degF": "°F"}

_CACHED_SPELLINGS = 4096  # the cells around a wide header are each asked about many times
_TEMPERATURES = {
    "c": "degC",
    "celsius": "degC",
    "celcius": "degC",
    "¡æ": "degC",  # the one character ℃ of GBK, read as Windows-1252
    "¡é": "degC",  # and that of Korean Windows
    "centigrade": "degC",
    "f": "degF",
    "fahrenheit": "degF",
    "k": "K",
    "kelvin": "K",
    "kelvins": "K",
}
# A degree sign, spelt out, or as it appears when read in another code page than it was written in.
_DEGREE = re.compile(r"^(?:¡ã|¡æ|¢x|â?[°˚̊øo¡∞*?\ufffd]|ï¿1⁄2|deg(?:rees?)?[._]?|grad)")
_SECONDS = {
    spelling: size
    for size, spellings in {
        1e-9: "ns nsec nsecs nanosec nanosecond nanoseconds",
        1e-6: "us μs usec micros microsecond microseconds",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds",
        1.0: "s sec secs sek second seconds sekunden",
        60.0: "min mins minute minutes minuten",
        3600.0: "h hr hrs hour hours stunden",
        86400.0: "d day days tage",
    }.items()
    for spelling in spellings.split()
}
_METRES = {
    spelling: size
    for size, spellings in {
        1e-9: "nm",
        1e-6: "um μm micron microns micrometres micrometers",
        1e-3: "mm millimetre millimetres millimeter millimeters",
        1e-2: "cm centimetres centimeters",
        1.0: "m metre metres meter meters",
        1e3: "km",
        2.54e-5: "mil mils thou",
        0.0254: "in inch inches",
        0.3048: "ft feet",
    }.items()
    for spelling in spellings.split()
}
_HEAT_FLOW = re.compile(r"([μumkKM]?)(?i:w(?:[/.·*_]?([cm]?m)\^?-?([23]))?)")
_WATTS = re.compile(r"(kilo|milli)?watts?", re.IGNORECASE)
_PREFIXES = {"": 1.0, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}
_OTHER = re.compile(
    r"[mμuk]?(?:v|a|w|ω|ohms?|pa)|v[ad]c|[mμu]?volts?|mk|m°[cf]|°r|rankine|hpa|m?bar|%(?:rh)?|rpm|hz|counts?|raw"
    r"|btu.*|[mk]?[wj]/.*"
)


@lru_cache(maxsize=_CACHED_SPELLINGS)
def temperature_unit_of(text: str) -> str | None:
    """`K`, `degC` or `degF`, if the text names one of them."""
    spelling = _compact(text).casefold()
    if spelling in ("ok", "of") and "º" not in text and _compact(text) != "oF":
        return None  # words, not a letter o for the degree sign
    return _TEMPERATURES.get(spelling) or _TEMPERATURES.get(_DEGREE.sub("", spelling))


def seconds_in(text: str) -> float | None:
    """The size of a unit of time, or None if the text is none."""
    return _SECONDS.get(_compact(text).casefold().rstrip("."))


def metres_in(text: str) -> float | None:
    """The size of a unit of length, or None if the text is none."""
    return _METRES.get(_compact(text).casefold().rstrip("."))


def heat_flow_of(text: str) -> tuple[float, str] | None:
    """The size of a power, flux or source in SI units, and those: (1000.0, "W/m²") for `kW/m2`."""
    text = _compact(text).replace("−", "-").replace("Â", "")
    if spelt := _WATTS.fullmatch(text):
        text = (spelt[1] or "")[:1].lower() + "W"
    if not (match := _HEAT_FLOW.fullmatch(text)):
        return None
    if match[1] in ("m", "M") and ("w" in text or "M" in text[1:]):
        return None  # with the case lost, milli and mega cannot be told apart
    length, power = _METRES[(match[2] or "m").lower()], int(match[3] or 0)
    return _PREFIXES[match[1]] / length**power, {0: "W", 2: "W/m²", 3: "W/m³"}[power]


@lru_cache(maxsize=_CACHED_SPELLINGS)
def is_unit(text: str) -> bool:
    """Whether the text is a unit of any quantity that loggers record."""
    known = temperature_unit_of(text) or seconds_in(text) or metres_in(text)
    return bool(known or heat_flow_of(text) or _OTHER.fullmatch(_compact(text).casefold()))


def convert_temperature(values: Array, unit: str, to: str) -> Array:
    """`values` from `unit` (`K`, `degC` or `degF`) into `to` (`K` or `degC`)."""
    if unit == "degF":
        values, unit = (values - 32.0) / 1.8, "degC"
    if unit == to:
        return values
    return values + 273.15 if to == "K" else values - 273.15


def _compact(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).split()).strip("[](){}<>")

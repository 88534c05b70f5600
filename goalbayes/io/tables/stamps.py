"""Clock readings and calendar dates."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from goalbayes.arrays import Array
from goalbayes.io.tables.cells import STAMP, match_time

DAY = 86400.0

_ALMOST_A_YEAR = 360  # days
_FIRST_YEAR_OF_1900S = 69  # for years with two digits, as in POSIX
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", re.IGNORECASE)
_GERMAN_MONTHS = {"mär": "mar", "mai": "may", "okt": "oct", "dez": "dec"}


class BadTimeError(ValueError):
    """Entry `index` of a list of times cannot be read, for the reason given."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


@dataclass(frozen=True)
class Clocks:
    """Times as written: `dates` (empty where there is none) and `seconds` since midnight.

    If `zoned`, the seconds are in UTC. `of_day` says that the text rules out an elapsed time,
    and `two_fields` that every clock is like 12:30, which may be hours or minutes.
    """

    dates: Sequence[str]
    seconds: Array
    zoned: bool
    of_day: bool
    two_fields: bool


def parse_clocks(texts: Sequence[str], minutes_first: bool = False) -> Clocks:
    """Split times into their dates and their seconds since midnight.

    Args:
        texts: Clocks, dates or timestamps, all of one form.
        minutes_first: Whether 12:30 is twelve and a half minutes, rather than hours.

    Raises:
        BadTimeError: For the first that cannot be read.
    """
    matches = [_match(index, text) for index, text in enumerate(texts)]
    dates = [match["date"] if match.re is STAMP else "" for match in matches]
    zones = [(match["zone"] or "").upper() for match in matches]
    offsets = {zone: _offset(zone) for zone in set(zones)}
    zoned = offsets[zones[0]] is not None
    has_milli = any(len(match["milli"] or "") == 3 for match in matches)
    seconds = np.empty(len(texts))
    for index, match in enumerate(matches):
        offset = offsets[zones[index]]
        if bool(dates[index]) != bool(dates[0]):
            raise BadTimeError(index, "differs from the first time in whether it has a date")
        if zones[index] != zones[0] and (offset is None or not zoned):
            raise BadTimeError(index, "has another time zone than the first time. Write offsets")
        if match["milli"] and not has_milli and int(match["milli"]):
            raise BadTimeError(index, "has a fourth field that is not three digits of milliseconds")
        seconds[index] = _seconds(index, match, minutes_first) - (offset or 0.0)
    return Clocks(
        dates=dates,
        seconds=seconds,
        zoned=zoned,
        of_day=any(zones) or any(match["half"] for match in matches),
        two_fields=not any(m["third"] or m["fraction"] or m["half"] for m in matches),
    )


def day_numbers(dates: Iterable[str], orders: Sequence[str]) -> dict[str, dict[str, int]]:
    """For each of `orders` under which every date exists, the day number of each date."""
    distinct = list(dict.fromkeys(dates))
    readings = {}
    for order in orders:
        days = [day_number(text, order) for text in distinct]
        if None not in days:
            readings[order] = [day for day in days if day is not None]
    # With two-digit years, 13/01/24 to 14/01/24 would also be a date if a year lay between rows.
    steady = [o for o, days in readings.items() if np.all(np.abs(np.diff(days)) < _ALMOST_A_YEAR)]
    return {o: dict(zip(distinct, readings[o], strict=True)) for o in steady or readings}


def day_number(text: str, order: str) -> int | None:
    """The date's ordinal, or None if it is no date. A four-digit year may come first."""
    if any(character.isalpha() for character in text):
        return _spelt_day_number(text, order)
    fields = re.findall(r"\d+", text)
    if len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    if len(fields[0]) == 4:
        order = "ymd"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < _FIRST_YEAR_OF_1900S else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return None


def _spelt_day_number(text: str, order: str) -> int | None:
    from dateutil import parser  # slow to import, and seldom needed

    text = re.sub(
        r"[^\W\d]{3,}", lambda word: _GERMAN_MONTHS.get(word[0][:3], word[0][:3]), text.lower()
    )
    month = re.search(r"[a-z]{3}", re.sub(r"(?<=\d)(st|nd|rd|th)", " ", text))
    number = parser.parserinfo().month(month[0]) if month else None
    fields = re.findall(r"\d+", text)
    if number is None or len(fields) != 2:
        return None
    year_first = order == "ymd" and len(fields[1]) <= 2 and text[0].isdigit()
    return day_number(f"{fields[0]}/{number}/{fields[1]}", "ymd" if year_first else "dmy")


def _match(index: int, text: str) -> re.Match[str]:
    if not (match := match_time(text)):
        raise BadTimeError(
            index, "is in no known form. Write times like 2024-05-17 13:46:59 or 00:01:30"
        )
    return match


def _offset(zone: str) -> float | None:
    """Seconds ahead of UTC; None for no zone, or for a name, which may stand for several."""
    if zone in ("Z", "UTC", "GMT"):
        return 0.0
    if match := _OFFSET.fullmatch(zone):
        seconds = 3600 * int(match[2]) + 60 * int(match[3] or 0)
        return seconds if match[1] == "+" else -seconds
    return None


def _seconds(index: int, match: re.Match[str], minutes_first: bool) -> float:
    if match["first"] is None:
        return 0.0
    dated = match.re is STAMP
    hours, minutes, seconds = int(match["first"]), int(match["second"]), int(match["third"] or 0)
    fraction = float(f"0.{match['fraction'] or 0}") + int(match["milli"] or 0) / 1000
    impossible = minutes > 59 or seconds > 60
    if match["third"] is None and (minutes_first or match["fraction"]):
        impossible |= dated
        hours, minutes, seconds = 0, hours, minutes
    if match["half"]:
        impossible |= hours > 12
        hours = hours % 12 + (12 if match["half"].lower() == "p" else 0)
    total = 3600 * hours + 60 * minutes + seconds + fraction
    if impossible or (dated and total > DAY + 1):
        raise BadTimeError(index, "is not a possible time")
    return total if dated else total + DAY * int(match["days"] or 0)

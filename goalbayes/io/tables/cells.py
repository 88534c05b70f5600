"""What a single cell looks like, before anything is known about its column."""

import re
from enum import Enum, auto


class Kind(Enum):
    EMPTY = auto()
    MISSING = auto()
    NUMBER = auto()
    CLOCK = auto()
    DATE = auto()
    STAMP = auto()  # a date and a time of day
    TEXT = auto()


TIMES = frozenset({Kind.CLOCK, Kind.DATE, Kind.STAMP})
VALUES = TIMES | {Kind.NUMBER, Kind.MISSING}

MISSING_WORDS = frozenset(
    {"nan", "-nan", "+nan", "-nan(ind)", "na", "<na>", "n/a", "n.a.", "null", "none", "missing"}
    | {"#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "\\n", "?", "."}
    | {"-", "--", "---", "----", "–", "—"}
    | {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
)
MAX_VALUE_LENGTH = 80
# Full-width characters, as East Asian keyboards type them, and characters of no width.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    (0x200B, 0xFEFF)
)

NUMBER = re.compile(
    r"(?:(?P<accounting>\()|(?P<sign>[-+−–]) *)?"
    r"(?P<digits>\d+(?:[.,]\d+|\.)?|[.,]\d+"
    r"|[1-9]\d{0,2}(?P<group>[.,'’ \u00a0\u202f\u2009])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))[.,]\d+)?)"
    r"(?:[eEdD](?P<exponent>[-+−]?\d+))?"
    r"(?(accounting)\)|(?(sign)|(?P<minus>-)?))[ \u00a0\u202f]?"
    r"(?P<unit>(?:[°º˚] ?|deg ?)?[CFK]|[℃℉]|[mµμ]?s|sec|min|h|[mcµμ]?m|[km]?W(?:/c?m\^?[23²³])?)?",
    re.ASCII,
)
_CLOCK = (
    r"(?P<first>\d{1,6}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
    r"(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{1,3}))?"
    r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
    r"(?:\s*(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|(?-i:Z|UTC|[A-Z]{1,4}T)))?"
)
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
    r"(?P<date>\d{1,4}(?P<mark>[-/]|\. ?)\d\d?(?P=mark)\d{1,4}\.?|\d{8}(?=[T _])"
    rf"|\d{{1,4}}\.?[-/ ]?{_MONTH}[-/, ]{{0,2}}\d{{1,4}}"
    rf"|{_MONTH}[-/ ]\d\d?(?:st|nd|rd|th)?[-/, ]{{1,2}}\d{{2,4}})"
)
CLOCK = re.compile(rf"(?:(?P<days>\d{{1,5}})(?: ?d(?:ays?)?,? |\.))?{_CLOCK}", re.IGNORECASE)
STAMP = re.compile(rf"{_DATE}(?:(?:T|_|,?\s+(?:- )?|[-:]){_CLOCK})?", re.IGNORECASE)
HALF_DAY = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)
# After a date, 13.46.59, 13-46-59 and 134659 can only be the time of day.
_CLOCK_WITHOUT_COLONS = re.compile(
    r"(?<=\d[T _])(\d\d?(?=[-.])|\d\d)([-.]?)(\d\d)\2(\d\d)(?=(?:[.,]\d+)?(?:$|[ Z+-]))"
)
_DAYS_AND_COLONS = re.compile(r"^(\d+):(?=\d\d:\d\d:\d\d:\d{3}$)")  # as BenchLink's elapsed time


def match_time(text: str) -> re.Match[str] | None:
    """A match of `STAMP` or of `CLOCK`."""
    if len(text) > MAX_VALUE_LENGTH:
        return None
    return (
        STAMP.fullmatch(text)
        or CLOCK.fullmatch(_DAYS_AND_COLONS.sub(r"\1d ", text))
        or STAMP.fullmatch(_CLOCK_WITHOUT_COLONS.sub(r"\1:\3:\4", text))
    )


def kind_of(cell: str) -> Kind:
    cell = bare(cell)
    if not cell:
        return Kind.EMPTY
    if len(cell) > MAX_VALUE_LENGTH:
        return Kind.TEXT
    if NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if cell.casefold() in MISSING_WORDS:
        return Kind.MISSING
    if not (time := match_time(cell)):
        return Kind.TEXT
    return Kind.CLOCK if time.re is CLOCK else Kind.STAMP if time["first"] else Kind.DATE


def bare(cell: str) -> str:
    """Without padding, and without the quotes by which spreadsheets mark a cell as text."""
    cell = cell.strip() if cell.isascii() else cell.translate(_TO_ASCII).strip()
    return cell.removeprefix("=").strip("\"'").strip() if cell[-1:] == '"' else cell.strip("'")

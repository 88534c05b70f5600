"""What a single cell looks like, before anything is known about its column."""

import re
from enum import Enum, auto
from functools import lru_cache


class Kind(Enum):
    """What a cell holds. `MISSING` is a word for a gap, such as `NaN`."""

    EMPTY = auto()
    MISSING = auto()
    NUMBER = auto()
    CLOCK = auto()
    DATE = auto()
    STAMP = auto()  # a date and a time of day
    TEXT = auto()


TIMES = frozenset({Kind.CLOCK, Kind.DATE, Kind.STAMP})
VALUES = TIMES | {Kind.NUMBER, Kind.MISSING}

UNCALCULATED = "#uncalculated"  # stands for a workbook's formula whose value was not saved
MISSING_WORDS = frozenset(
    {"nan", "-nan", "+nan", "-nan(ind)", "na", "<na>", "n/a", "n.a.", "null", "none", "missing"}
    | {"#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "\\n", "?", ".", UNCALCULATED}
    | {"unavailable", "unknown", "[n/a]", "[not supported]"}
    | {"-", "--", "---", "----", "–", "—"}
    | {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
)
_CACHED_CELLS = 256  # a row that arrives alone is read beside the same few others
MAX_VALUE_LENGTH = 80  # no number or time is longer, and patterns are slow on long text
# Full-width characters, as East Asian keyboards type them, and characters of no width.
_FULL_WIDTH = {ord("！") + i: ord("!") + i for i in range(ord("~") - ord("!") + 1)}
_TO_ASCII = _FULL_WIDTH | dict.fromkeys(map(ord, "\u200b\ufeff"))

NUMBER = re.compile(
    # A sign, or the opening of an accountant's (3).
    r"(?:(?P<accounting>\()|(?P<sign>[-+−–]) *)?"
    # Plain digits, or digits in groups of three.
    r"(?P<digits>\d+(?:[.,]\d+|\.)?|[.,]\d+"
    r"|[1-9]\d{0,2}(?P<group>[.,'’ \u00a0\u202f\u2009])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))[.,]\d+)?)"
    r"(?:[eEdD](?P<exponent>[-+−]?\d+))?"
    # The accountant's closing, or a minus behind the number; then a unit.
    r"(?(accounting)\)|(?(sign)|(?P<minus>-)?))[ \u00a0\u202f]?"
    r"(?P<unit>(?i:(?:[°º˚] ?|deg(?:rees?)?[._]? ?)[CFK]|celsius|fahrenheit|kelvin)|o?[CF]|K"
    r"|[℃℉]|[mµμ]?s|(?i:sec(?:ond)?|min(?:ute)?|h(?:ou)?r|day)s?|h|[mcµμ]?m|[km]?W(?:/c?m\^?[23²³])?)?",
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
# AM and PM, as the regional settings of Windows spell them.
_MORNING = r"a\.? ?m\.?|vorm\.|dop\.|de\.|ap\.|fm|π\.?μ\.?|öö|上午|午前|오전"
_AFTERNOON = r"p\.? ?m\.?|nachm\.|odp\.|du\.|ip\.|em|μ\.?μ\.?|ös|下午|午後|오후"
HALF_DAY = re.compile(rf"(?P<morning>{_MORNING})|{_AFTERNOON}", re.IGNORECASE)
_HALF_DAY_WORD = re.compile(rf"(?<![^\W\d])(?:{HALF_DAY.pattern})(?![^\W\d])", re.IGNORECASE)
# After a date, 13.46.59, 13-46-59 and 134659 can only be the time of day.
_CLOCK_WITHOUT_COLONS = re.compile(
    r"(?<=\d[T _])(\d\d?(?=[-.])|\d\d)([-.]?)(\d\d)\2(\d\d)(?=(?:[.,]\d+)?(?:$|[ Z+-]))"
)
_CLOCK_BEFORE_DATE = re.compile(r"^(\d\d?:\d\d[\d:.,]*?(?: ?[AP]M)?(?: UTC)?),? +(.+)", re.I)
_DAYS_AND_COLONS = re.compile(r"^(\d+):(?=\d\d:\d\d:\d\d:\d{3}$)")  # as BenchLink's elapsed time


def match_time(text: str) -> re.Match[str] | None:
    """A match of `STAMP` or of `CLOCK`."""
    if len(text) > MAX_VALUE_LENGTH:
        return None
    return (
        STAMP.fullmatch(text)
        or CLOCK.fullmatch(_DAYS_AND_COLONS.sub(r"\1d ", text))
        or STAMP.fullmatch(_CLOCK_WITHOUT_COLONS.sub(r"\1:\3:\4", text))
        or STAMP.fullmatch(_CLOCK_BEFORE_DATE.sub(r"\2 \1", text))
        or _match_with_local_half_day(text)
    )


def _match_with_local_half_day(text: str) -> re.Match[str] | None:
    """For AM or PM in another language, which may also stand before the clock."""
    if ":" not in text or not (half := _HALF_DAY_WORD.search(text)):
        return None
    rest = f"{text[: half.start()].strip()} {text[half.end() :].strip()}".strip()
    english = f"{rest} {'AM' if half['morning'] else 'PM'}"
    return STAMP.fullmatch(english) or CLOCK.fullmatch(english)


@lru_cache(maxsize=_CACHED_CELLS)
def kind_of(cell: str) -> Kind:
    """What the cell holds, by its looks alone."""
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
    if time.re is CLOCK:
        return Kind.CLOCK
    return Kind.STAMP if time["first"] else Kind.DATE


def bare(cell: str) -> str:
    """Without padding, and without the quotes by which spreadsheets mark a cell as text."""
    cell = cell.strip() if cell.isascii() else cell.translate(_TO_ASCII).strip()
    if cell.endswith('"'):  # "20.5" or ="20.5"
        return cell.removeprefix("=").strip("\"'").strip()
    return cell.strip("'")

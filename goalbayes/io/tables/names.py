"""Column headings: the name in them, the unit attached, and the guard against formulas."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from goalbayes.io.tables.units import is_unit, metres_in, seconds_in

_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\}|<([^<>]*)>")
_BOUNDARY = re.compile(r"\s+in\s+|\s*[,/:]\s*|\s+-\s+|[\s_.-]+|(?=[°º℃℉])")
_DEGREES = re.compile(
    r"[°º˚] ?[CFK]\b|[℃℉]|(?<![a-z])(?:deg ?[CF]|celsius|fahrenheit|kelvin)\b", re.I
)
_PER_SOMETHING = re.compile(r" ?/ ?(?:s|sec|min|h|hr|[cm]?m|[km]?W)\b")  # as in °C/min, or °C/W
_DEGREE = r"(?:[°º] ?|deg ?)?[CFK]"
_SCALED = re.compile(rf"(?:0[.,]0*1|1/10+)[ x×*]*{_DEGREE}|{_DEGREE} ?[x×*/] ?10+")
# The user's own name for a channel, as Keysight's and HOBO's programs write it.
_LABEL = re.compile(r"<([^<>]+)>|\bLBL: ?([^,()]+)")
# The number of a channel or a column before that name: `101 - top`, `Ch:1 - top`, `2. top`.
_NUMBERING = re.compile(
    r"^(?:ch(?:annel)?|ai)?[ :#]*\d+ ?(?:[-–:]|\. ) ?(?=[^\W\d])", re.IGNORECASE
)
_ENCLOSED = re.compile(
    r"\[([^\[\]]+)\]|\(([^()]+)\)|\{([^{}]+)\}|<([^<>]+)>|'([^']+)'|\"([^\"]+)\""
)
COMMENT_MARKS = ("#", "##", "%", "%%", "//", "!", "*", ";")
_COMMENT_MARK = re.compile(r"^\s*(?:#+|//|%+|[!*;])\s*(?=(?:[\"'\[(]|\d+:)?[^\W\d])")
_NOTE = re.compile(
    r"comment|note|remark|event|marker|status|flag|alarm|kommentar|bemerkung", re.IGNORECASE
)
_AVERAGE = re.compile(r"[ _](?:avg|ave|average|mean|smp)\.?$", re.IGNORECASE)
_MAX_HEADING_LENGTH = 300  # anything longer is prose, and slow to search
_CACHED_HEADINGS = 4096  # the search for the header asks about each cell many times
UNITS_LABEL = re.compile(r"(?i:(?:y_)?(?:units?|einheit|unité)(?:_label|_of_measurement)?:?)")
_TIME_NAME = re.compile(
    r"(?:(?:elapsed|rel\.?|relative|abs\.?|absolute|run|test|total|log|sample|scan|sim|simulation"
    r"|local|utc|unix|epoch|measurement|mess|lauf|versuchs) ?)?"
    r"(?:t|times?|time ?stamp|date|date ?[/&-]? ?time|date and time|time of day|elapsed|duration"
    r"|epoch|clock|x value|zeit|uhrzeit|zeitstempel|datum|datum[/ ](?:uhr)?zeit|dauer|temps|heure"
    r"|tiempo|fecha|hora|tempo|tijd|tid|czas|время|时间|時間|時刻)"
    r"(?: ?(?:elapsed|utc|local|since start|offset))?"
)

# A word for time anywhere in a name, but not in `timer` or `multimeter`.
_TIME_WORD = re.compile(
    r"time(?:stamp|step)?s?(?![a-z])|(?<![a-z])time(?!r|out)|elapsed|zeit|czas|время|时间|時間"
    r"|(?<![a-z])(?:millis|seconds?|secs?|minutes|hours)(?![a-z])"
)


@dataclass(frozen=True)
class Heading:
    """`T1 [°C]` has the stem `T1` and the unit `°C`.

    `loose` marks a unit that may be part of the name, as in `probe_C` or `T_in`.
    """

    text: str
    stem: str
    unit: str | None = None
    loose: bool = False

    @property
    def label(self) -> str:
        """`T1`, for `101 <T1> (C)`, `101 (°C)- T1`, `Temp, °F (LBL: T1)` and `T1_Avg`."""
        match = _LABEL.search(self.text[:_MAX_HEADING_LENGTH])
        if match:
            return (match[1] or match[2]).strip()
        return _AVERAGE.sub("", _NUMBERING.sub("", self.stem)).removeprefix("sensor.")

    @property
    def remarks(self) -> list[str]:
        """What is in brackets, and is not the unit."""
        brackets = _brackets(_unenclosed(self.text))
        return [text for _, text in brackets if text not in ("", self.unit, self.stem)]


@lru_cache(maxsize=_CACHED_HEADINGS)
def parse_heading(cell: str) -> Heading:
    """Split a cell of the header into the name and the unit."""
    text = unguarded(cell.strip()).strip()
    if len(text) > _MAX_HEADING_LENGTH:
        return Heading(text, text)
    words = _unenclosed(" ".join(text.split()))
    stem = without_brackets(words)
    brackets = _brackets(words)
    for _, content in reversed(brackets):
        if is_unit(content) or is_scaled_temperature(content):
            rest = re.sub(rf"[\[({{<] ?(?:in )?{re.escape(content)} ?[\])}}>]", "", words).strip()
            return Heading(text, _unenclosed(rest.rstrip(" _,/")) or words, content)
    for boundary in _BOUNDARY.finditer(stem):
        name, unit = stem[: boundary.start()], stem[boundary.end() :]
        is_denominator = "/" in boundary[0] and _DEGREES.search(name)
        if name and is_unit(unit) and not is_denominator:
            is_word = (len(unit) == 1 and unit.isascii()) or seconds_in(unit) or metres_in(unit)
            loose = bool(is_word) and boundary[0].strip() not in ("/", "in")
            return Heading(text, name, unit, loose)
    if degrees := _DEGREES.search(words):
        per = _PER_SOMETHING.match(words, degrees.end())
        return Heading(text, stem, degrees[0] + (per[0] if per else ""))
    # Square brackets always hold a unit. Round ones may hold a remark, such as a position.
    unknown = [c for mark, c in brackets if c and (mark == "[" or re.search("[°/]", c))]
    return Heading(text, stem, unknown[-1] if unknown and stem != words else None)


def _unenclosed(text: str) -> str:
    """`Time (s)`, for `[Time (s)]` and `'Time (s)'`. A unit alone keeps its brackets."""
    match = _ENCLOSED.fullmatch(text)
    return text[1:-1].strip() or text if match and not is_unit(text) else text


def is_scaled_temperature(unit: str) -> bool:
    """Whether the unit is a fraction of a degree, such as `0.1 °C`."""
    return bool(_SCALED.fullmatch(unit))


def _brackets(text: str) -> list[tuple[str, str]]:
    """Each opening bracket, and what it encloses."""
    found = _BRACKETS.finditer(text[:_MAX_HEADING_LENGTH])
    return [(match[0][0], match[0][1:-1].strip().removeprefix("in ")) for match in found]


def without_brackets(text: str) -> str:
    """Without any brackets and what they hold, unless nothing would be left."""
    return _BRACKETS.sub(" ", text).strip() or text


def uncommented(cell: str) -> str:
    """NumPy and gnuplot put the header in a comment."""
    return _COMMENT_MARK.sub("", cell)


def degrees_in(text: str) -> list[str]:
    """Every unmistakable temperature unit in free text."""
    return _DEGREES.findall(text) + re.findall(r"[\[(]([CFK])[\])]", text)


@lru_cache(maxsize=_CACHED_HEADINGS)
def folded(name: str) -> str:
    """The form in which names are compared: without case, and with `_` as a space."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(name.replace("_", " ").replace("\u200b", "").split())


def names_among(cells: Iterable[str], wanted: Iterable[str]) -> set[str]:
    """Those of the `wanted` names, folded, by which a user may mean one of the `cells`."""
    headings = (parse_heading(uncommented(cell)) for cell in cells)
    spellings = {
        name for heading in headings for name in (heading.text, heading.stem, heading.label)
    }
    return set(map(folded, spellings)).intersection(map(folded, wanted))


def names_time(heading: Heading) -> bool:
    """Whether the heading is a usual name for the time of a row."""
    stem = folded(_NUMBERING.sub("", heading.stem))
    if stem == "t" and heading.unit is not None:  # T [°C] is a temperature
        return seconds_in(heading.unit) is not None
    return bool(_TIME_NAME.fullmatch(stem)) or (len(stem) > 1 and seconds_in(stem) is not None)


def mentions_time(heading: Heading) -> bool:
    """Whether the heading speaks of some time, as `flow-time` and `Step (Sec)` do."""
    if heading.unit and not heading.loose and is_unit(heading.unit):
        return seconds_in(heading.unit) is not None
    return names_time(heading) or bool(_TIME_WORD.search(folded(heading.text)))


def names_notes(name: str) -> bool:
    """Whether a column of this name is likely to hold remarks, and to be mostly empty."""
    return bool(_NOTE.search(name))


def guarded(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet would take the text for a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """The inverse of `guarded`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text

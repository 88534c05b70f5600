"""The kinds of value that a config holds, and how text becomes each of them.

YAML scalars reach the schema as the text that was typed, and the key decides what they mean. So
`007` is a name under `validate` and a number under `cells`.
"""

import difflib
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, WithJsonSchema

import goalbayes.text
from goalbayes.config.limits import MAX_NAME_LENGTH, MAX_SAMPLES
from goalbayes.errors import InputError

# Pydantic puts the tag of a union's member into an error's location. No name starts like this.
TAG_MARK = "\0"

INTEGER_BITS = 128  # enough for any seed; a number of 39 digits
_LONGEST_SHOWN = 60  # characters of a value that a message repeats
_LONGEST_LIST = 20  # names in a message

_DECIMAL = re.compile(r"[-+]?([0-9]+(_[0-9]{3})*(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,38})")
_INFINITY = re.compile(r"\+?(\.inf|inf|infinity)", re.IGNORECASE)


class Typed(str):
    """A YAML scalar as it was typed. A relative path in it starts from `folder`."""

    quoted: bool
    folder: Path


def shortened(text: str, length: int) -> str:
    """`text`, cut to at most `length` characters and then ending in `...`."""
    return text if len(text) <= length else text[: length - len("...")] + "..."


def shown(value: object) -> str:
    """A value as a message quotes it."""
    if value is None or (isinstance(value, str) and not value):
        return "nothing"
    if isinstance(value, Mapping):
        return "a section"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, int) and value.bit_length() > INTEGER_BITS:
        return "a huge number"
    text = shortened(str(value), _LONGEST_SHOWN)
    return repr(text) if isinstance(value, str) and not _DECIMAL.fullmatch(text) else text


def listed(names: Iterable[str], last: str = "and") -> str:
    """`a, b and c`, cut short if there are many."""
    return goalbayes.text.listed(names, _LONGEST_LIST, last)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a space in front, that offers the closest known name; or nothing."""
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold()[:MAX_NAME_LENGTH], folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def member(tag: str) -> Tag:
    """Tags a member of a union, in a way that leaves the tag out of error messages."""
    return Tag(TAG_MARK + tag)


def _number_advice(text: str) -> str:
    if re.fullmatch(r"[-+]?[0-9.]*,[0-9.,]+([eE][-+]?[0-9]+)?", text):
        return " Write a decimal point, and no commas."
    if re.fullmatch(_DECIMAL.pattern + r"\s*[^\W\d_].*|.*°.*", text):
        return " Write it without a unit; units are SI."
    return ""


def _number(value: object) -> float:
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if not _DECIMAL.fullmatch(text):
            advice = _number_advice(text[:_LONGEST_SHOWN])
            raise InputError(f"must be a finite number, not {shown(value)}.{advice}")
        number = float(text)
    elif isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    else:
        raise InputError(f"must be a number, not {shown(value)}.")
    if not math.isfinite(number):
        raise InputError(f"must be a finite number, not {shown(value)}.")
    return number


def _number_or_infinity(value: object) -> float:
    if value == math.inf or (isinstance(value, str) and _INFINITY.fullmatch(value)):
        return math.inf
    return _number(value)


def _integer(value: object) -> int:
    if isinstance(value, str) and _INTEGER.fullmatch(value):
        return int(value)  # a long seed would lose digits as a float
    number = _number(value)
    if abs(number) > 2**INTEGER_BITS:
        raise InputError(f"{shown(value)} is too large.")
    if not number.is_integer():
        raise InputError(f"must be a whole number, not {shown(value)}.")
    return int(value) if isinstance(value, Integral) else int(number)


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"must be text, not {shown(value)}.")
    if any(unicodedata.category(letter) == "Cs" for letter in value):  # a lone surrogate
        raise InputError(f"{shown(value)} is not valid Unicode.")
    return str(value)


def _name(value: object) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(_integer(value))
    if not isinstance(value, str) or not value.strip():
        advice = " Put it in quotes if that is its name." if value is None else ""
        raise InputError(f"must be a name, not {shown(value)}.{advice}")
    if len(value) > MAX_NAME_LENGTH:
        raise InputError(f"a name may have at most {MAX_NAME_LENGTH} characters.")
    if any(unicodedata.category(letter) == "Cc" for letter in value):
        raise InputError(f"the name {shown(value)} holds a control character.")
    return _text(value)


def _is_bare(value: object) -> bool:
    """Whether it was typed in YAML without quotes, so that digits mean a number."""
    return isinstance(value, Typed) and not value.quoted


def _column(value: object) -> str | int:
    if isinstance(value, str) and not (_is_bare(value) and _INTEGER.fullmatch(value)):
        return _name(value)
    if not isinstance(value, str | Real):
        raise InputError(f"must be a column's name or number, not {shown(value)}.")
    number = _integer(value)
    if number < 1:
        raise InputError(
            f"columns are numbered from 1. If {number} is the column's name, put it in quotes."
        )
    return number


def _text_or_number(value: object) -> str | float:
    if isinstance(value, str) and not (_is_bare(value) and _DECIMAL.fullmatch(value)):
        return _text(value)
    return _number(value)


def _path(value: object) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"must be the path of a file, not {shown(value)}.")
    folder = value.folder if isinstance(value, Typed) else Path.cwd()
    try:
        os.fsencode(value)
    except UnicodeError:
        raise InputError(f"{shown(value)} cannot be the path of a file here.") from None
    path = folder / os.path.expanduser(value)
    # The last part stays as it is: a link's own suffix and neighbours are the ones that count.
    return Path(os.path.realpath(path.parent), path.name)


def _is_word(value: object) -> bool:
    return isinstance(value, str) and (value[:1].isalpha() or value.startswith("_"))


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    seen = set()
    for index, name in enumerate(names):
        if name in seen:
            raise InputError(f"{name!r} is listed twice.", (index,))
        seen.add(name)
    return names


def exactly(length: int, form: str) -> BeforeValidator:
    """Demands a list of `length` entries, which the message shows as `form`."""

    def check(value: object) -> object:
        if not isinstance(value, list | tuple) or len(value) != length:
            longer = isinstance(value, list | tuple) and len(value) > length
            advice = " Numbers take a decimal point, not a comma." if longer else ""
            raise InputError(f"must be {form}, not {shown(value)}.{advice}")
        return value

    return BeforeValidator(check)


def _or_single(item: dict[str, Any], **bounds: int) -> WithJsonSchema:
    """The JSON Schema of a list for which a single item may stand."""
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item, **bounds}]})


def _count_or_auto(value: object) -> object:
    with suppress(InputError):
        if (number := _integer(value)) >= 1:
            return number
    if value != "auto":
        raise InputError(f"must be auto or a whole number from 1 up, not {shown(value)}.")
    return "auto"


_NAME_SCHEMA = {"type": ["string", "number"]}

# A constraint comes before the reader, so that it shows in the JSON Schema.
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
NoiseLevel = Annotated[float, Field(gt=0), BeforeValidator(_number_or_infinity)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_integer)]
Natural = Annotated[int, Field(ge=0), BeforeValidator(_integer)]
SampleCount = Annotated[int, Field(ge=2, le=MAX_SAMPLES), BeforeValidator(_integer)]
CountOrAuto = Annotated[Literal["auto"] | int, BeforeValidator(_count_or_auto)]
Text = Annotated[str, BeforeValidator(_text)]
Name = Annotated[str, BeforeValidator(_name), WithJsonSchema(_NAME_SCHEMA)]
Column = Annotated[str | int, BeforeValidator(_column)]
TextOrNumber = Annotated[str | float, BeforeValidator(_text_or_number)]
File = Annotated[Path, BeforeValidator(_path)]
Names = Annotated[
    tuple[Name, ...], BeforeValidator(_as_list), AfterValidator(_distinct), _or_single(_NAME_SCHEMA)
]
SomeNames = Annotated[
    tuple[Name, ...],
    Field(min_length=1),
    BeforeValidator(_as_list),
    AfterValidator(_distinct),
    _or_single(_NAME_SCHEMA, minItems=1),
]
Columns = Annotated[tuple[Column, ...], BeforeValidator(_as_list), _or_single(_NAME_SCHEMA)]
Markers = Annotated[tuple[TextOrNumber, ...], BeforeValidator(_as_list), _or_single(_NAME_SCHEMA)]
Coordinates = Annotated[
    tuple[Number, ...],
    Field(min_length=1, max_length=3),
    BeforeValidator(_as_list),
    _or_single({"type": "number"}, minItems=1, maxItems=3),
]
Place = Annotated[
    Annotated[Coordinates, member("coordinates")] | Annotated[Name, member("lump")],
    Discriminator(lambda value: TAG_MARK + ("lump" if _is_word(value) else "coordinates")),
]
Points = Annotated[dict[Name, Place], Field(min_length=1)]

"""The parts of the schema that name a table: the readings, and values that vary in time."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    ValidationInfo,
    field_validator,
)

from goalbayes.config.limits import MAX_REFINE
from goalbayes.config.section import Section
from goalbayes.config.values import (
    TAG_MARK,
    Column,
    Columns,
    Count,
    File,
    Markers,
    Name,
    Natural,
    Number,
    Positive,
    Text,
    TextOrNumber,
    exactly,
    member,
    shown,
)
from goalbayes.errors import InputError


def _true_or_false(value: object) -> bool:
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    raise InputError(f"must be true or false, not {shown(value)}.")


Switch = Annotated[bool, BeforeValidator(_true_or_false)]
TimeColumn = Annotated[
    Annotated[Column, member("one")]
    | Annotated[tuple[Column, Column], exactly(2, "[date column, time column]"), member("two")],
    Discriminator(lambda value: TAG_MARK + ("two" if isinstance(value, list | tuple) else "one")),
]
SensorColumns = Annotated[
    Annotated[Column, member("one")]
    | Annotated[tuple[Column, ...], Field(min_length=1), member("several")],
    Discriminator(
        lambda value: TAG_MARK + ("several" if isinstance(value, list | tuple) else "one")
    ),
]


def _ordered(lines: tuple[int | None, int | None]) -> tuple[int | None, int | None]:
    first, last = lines
    if first and last and last < first:
        raise InputError(f"the last line, {last}, comes before the first, {first}.")
    return lines


# In a list, YAML's null reaches the schema as text, since there it may be a name.
_End = Annotated[
    Count | None, BeforeValidator(lambda end: None if str(end).lower() in ("null", "~") else end)
]
Lines = Annotated[tuple[_End, _End], exactly(2, "[first, last]"), AfterValidator(_ordered)]


def _as_channels(given: object, info: ValidationInfo) -> object:
    """Channels have no order in a file, so with the key `channel` a number is a name."""
    if info.data.get("channel") is None:
        return given
    if isinstance(given, Mapping):
        return {sensor: _as_channels(entry, info) for sensor, entry in given.items()}
    if isinstance(given, list | tuple):
        return [_as_channels(entry, info) for entry in given]
    return str(given) if isinstance(given, str | int) else given


class TableKeys(Section):
    """How to read a table. What is left out is found from the file."""

    exclusive = (("time", "every"),)

    time: TimeColumn | None = Field(
        default=None,
        description="The time column's name or number (from 1), or a date and a time column.",
    )
    every: Positive | None = Field(
        default=None, description="Seconds per row, if no column has the time."
    )
    unit: Literal["K", "degC", "degF"] | None = Field(
        default=None, description="The unit of the temperatures in the file."
    )
    missing: Markers = Field(
        default=(), description="Further values that stand for a missing reading."
    )
    start: TextOrNumber | None = Field(
        default=None, description="The initial instant, written like the file's times."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="The order of day, month and year in dates."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    delimiter: Text | None = Field(default=None, description="What separates the columns.")
    encoding: Text | None = Field(default=None, description="The file's encoding, such as cp1252.")
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = Field(
        default=None, description="The unit of a numeric time column."
    )
    header_line: Natural | None = Field(
        default=None,
        description="The line that holds the column names (from 1), or 0 if none does.",
    )
    # These are left out of dumps while unset, so that older configs keep their fingerprints.
    sheet: Column | None = Field(
        default=None,
        exclude_if=lambda sheet: sheet is None,
        description="The sheet of a workbook, by its name or number (from 1).",
    )
    channel: SensorColumns | None = Field(
        default=None,
        exclude_if=lambda channel: channel is None,
        description="Of a log with a row for each channel: the column that names the channel, "
        "or several that do so together.",
    )
    value: Column | None = Field(
        default=None,
        exclude_if=lambda value: value is None,
        description="Of a log with a row for each channel: the column with its reading.",
    )
    lines: Lines | None = Field(
        default=None,
        exclude_if=lambda lines: lines is None,
        description="The first and the last line that hold data (from 1); null leaves an end open.",
    )
    ignore: Columns = Field(
        default=(),
        exclude_if=lambda columns: not columns,
        description="Columns that hold neither values, nor the time, nor the names of channels.",
    )


class ReadingKeys(TableKeys):
    """How to read a table of sensor readings."""

    columns: dict[Name, SensorColumns] = Field(
        default={},
        description="Sensor name to column name or number (from 1), "
        "or to a list of columns whose mean is the reading.",
    )

    _name_channels = field_validator("columns", "ignore", mode="before")(_as_channels)


class Synthetic(Section):
    """Readings simulated from a truth that is drawn from the prior."""

    seed: Natural = Field(default=0, description="Seeds the truth and the noise.")
    refine: Count = Field(
        default=2, le=MAX_REFINE, description="How much finer the truth's mesh is."
    )


class Data(ReadingKeys):
    """The readings: from a file, or synthetic."""

    one_of = ("file", "synthetic")

    file: File | None = Field(default=None, description="A table with a column for each sensor.")
    synthetic: Synthetic | None = Field(
        default=None, description="Simulated readings, in place of a file."
    )

    def check(self) -> None:
        if self.synthetic is not None:
            for key, field in ReadingKeys.model_fields.items():
                if getattr(self, key) != field.default:
                    raise InputError("describes a file, but the data are synthetic.", (key,))


NAME_IN_RESULTS = "What the results call it. Default: the key's path, or the heater's name."


class UncertainProperty(Section):
    """A positive constant with a lognormal distribution."""

    mean: Positive = Field(description="Its mean.")
    std: Positive = Field(description="Its standard deviation, in the same unit.")
    name: Name | None = Field(default=None, description=NAME_IN_RESULTS)


def kind_of_property(value: object) -> str:
    """The tag of a value that is a number, or an `UncertainProperty`."""
    return TAG_MARK + ("uncertain" if isinstance(value, Mapping | Section) else "known")


Multiplier = Annotated[
    Annotated[Number, member("known")] | Annotated[UncertainProperty, member("uncertain")],
    Discriminator(kind_of_property),
]


_HOLD = "Whether each value lasts until the next time, and the last for one more interval."


class FileSeries(TableKeys):
    """A value that varies in time, read from a table; linear between its rows unless held."""

    file: File = Field(description="The table.")
    column: Column = Field(description="The column's name or number (from 1).")
    scale: Multiplier = Field(
        default=1.0,
        exclude_if=lambda scale: scale == 1,  # as for `sheet`
        description="Multiplies the values, after any conversion of their unit.",
    )
    hold: Switch = Field(
        default=False,
        exclude_if=lambda hold: not hold,
        description=f"{_HOLD} With every, the first starts at t = 0.",
    )

    _name_channel = field_validator("column", mode="before")(_as_channels)


class InlineSeries(Section):
    """A value that varies in time, linear between the given points unless held."""

    times: tuple[Number, ...] = Field(min_length=2, description="Increasing times, in seconds.")
    values: tuple[Number, ...] = Field(min_length=2, description="The value at each time.")
    scale: Multiplier = Field(
        default=1.0, exclude_if=lambda scale: scale == 1, description="Multiplies the values."
    )
    hold: Switch = Field(default=False, exclude_if=lambda hold: not hold, description=_HOLD)

    def check(self) -> None:
        if len(self.times) != len(self.values):
            raise InputError(
                f"there are {len(self.values)} values for {len(self.times)} times.", ("values",)
            )
        for index, (earlier, later) in enumerate(pairwise(self.times), start=1):
            if later <= earlier:
                raise InputError(
                    f"times must increase, but {later:g} follows {earlier:g}.", ("times", index)
                )


def _kind_of_series(value: object) -> str:
    if isinstance(value, Section):
        value = dict(value)
    if not isinstance(value, Mapping):
        return TAG_MARK + "constant"
    inline = "file" not in value and ("times" in value or "values" in value)
    return TAG_MARK + ("inline" if inline else "file")


TimeValue = Annotated[
    Annotated[Number, member("constant")]
    | Annotated[FileSeries, member("file")]
    | Annotated[InlineSeries, member("inline")],
    Discriminator(_kind_of_series),
]

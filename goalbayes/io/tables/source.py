"""A file that is being read: what the user said of it, how large it may be, and our messages."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from goalbayes.errors import InputError, Key

type Column = str | int  # a name, or a number from 1
type FilePath = str | os.PathLike[str]

_LONGEST_SHOWN = 60  # characters: a message with two such quotes still fits a few lines
# Beyond these, a wrong file would fill the memory.
MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
MAX_CELLS = 20_000_000
MAX_LINE_LENGTH = 2_000_000


@dataclass(frozen=True)
class TableFormat:
    """The keys of the config's `data` section. What is left out is found from the file.

    Each attribute is the key of the same name in `docs/readings.md`.
    """

    time: Column | Sequence[Column] | None = None
    every: float | None = None
    columns: Mapping[str, Column | Sequence[Column]] = field(default_factory=dict)
    ignore: Sequence[Column] = ()
    unit: str | None = None
    missing: Sequence[str | float] = ()
    start: str | float | None = None
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    time_unit: str | None = None
    header_line: int | None = None
    sheet: str | int | None = None
    channel: Column | Sequence[Column] | None = None
    value: Column | None = None
    lines: Sequence[int | None] | None = None

    @property
    def missing_words(self) -> set[str]:
        """The user's markers for a missing reading, in the form in which cells are compared."""
        return {str(marker).strip().casefold() for marker in self.missing}

    def header_names(self, columns: Iterable[Column]) -> list[str]:
        """The names to expect in the header, if these `columns` are to be read."""
        if self.channel or self.value:
            columns = [*as_columns(self.channel), *as_columns(self.value)]
        return [name for name in (*columns, *as_columns(self.time)) if isinstance(name, str)]

    def completed_by(self, other: "TableFormat") -> "TableFormat":
        """With the keys of `other` wherever this one is silent."""
        given = {key: value for key, value in vars(self).items() if value not in (None, (), {})}
        if given.keys() & {"time", "every"}:  # these exclude each other
            other = replace(other, time=None, every=None)
        return replace(other, **given)


@dataclass(frozen=True)
class TableFile:
    """Where a table comes from, and the errors and warnings that name it.

    Attributes:
        path: The file, as messages name it.
        format: The user's keys.
        key: The config section that holds those keys, such as `("data",)`.
        names: The column names to look for. They tell the header from a preamble.
        has_keys: False if the config entry is a bare path, so that no key can be advised.
        warnings: Collects what `warn` is told.
        only_line: If set, every message names this line: rows that arrive one by one are read
            beside earlier rows, which are known to be sound.
    """

    path: FilePath
    format: TableFormat
    key: Key
    names: Sequence[str] = ()
    has_keys: bool = True
    warnings: list[str] = field(default_factory=list)
    only_line: int | None = None

    @property
    def file_key(self) -> Key:
        """The config key that names the file."""
        return (*self.key, "file") if self.has_keys else self.key

    def setting(self, name: str) -> str:
        """A format key as the user writes it, such as `data.unit`."""
        return "`" + ".".join(map(str, (*self.key, name))) + "`"

    def error(self, problem: str, line: int | None = None) -> InputError:
        """A fault that only a change to the file can mend."""
        return InputError(self._located(problem, line), self.file_key)

    def unsettled(
        self, problem: str, name: str, advice: str, line: int | None = None
    ) -> InputError:
        """A fault that the key `name` settles: "<problem> Set <name> <advice>."."""
        if not self.has_keys:
            plain = "Save the table alone as CSV, with a header, plain numbers and decimal points."
            return self.error(f"{problem} {plain}", line)
        message = f"{problem} Set {self.setting(name)} {advice}."
        return InputError(self._located(message, line), (*self.key, name))

    def warn(self, message: str, line: int | None = None) -> None:
        """Add a warning, unless it is there already."""
        if (warning := self._located(message, line)) not in self.warnings:
            self.warnings.append(warning)

    def _located(self, message: str, line: int | None) -> str:
        line = self.only_line or line
        return f"{self.path}: {message}" if line is None else f"{self.path}, line {line}: {message}"


def as_columns(entry: Column | Sequence[Column] | None) -> list[Column]:
    """The value of a key that takes one column or several, as a list."""
    if entry is None:
        return []
    return [entry] if isinstance(entry, str | int) else list(entry)


def shown(text: str) -> str:
    """Text from a file, short and safe for a terminal."""
    text = text.strip()
    if len(text) > _LONGEST_SHOWN:
        text = text[: _LONGEST_SHOWN - len("...")] + "..."
    return repr(text)


def checked_lines(text: str, source: TableFile) -> list[str]:
    """The lines of `text`. The last is empty if a line end closes it.

    Raises:
        InputError: If there is no text, or too much.
    """
    if not text or text.isspace():
        raise source.error("the file is empty.")
    if text.count("\n") > MAX_LINES:
        raise source.error(f"a table may have at most {MAX_LINES:,} lines.")
    check_cells(max(map(text.count, "\t;,|")), source)
    lines = text.split("\n")
    check_line_length(max(map(len, lines)), source)
    return lines


def check_line_length(length: int, source: TableFile, line: int | None = None) -> None:
    """Raise `InputError` if a line of `length` characters is too long."""
    if length > MAX_LINE_LENGTH:
        raise source.error(f"a line may have at most {MAX_LINE_LENGTH:,} characters.", line)


def check_cells(count: int, source: TableFile) -> None:
    """Raise `InputError` if `count` cells are too many."""
    if count > MAX_CELLS:
        raise source.error(
            f"a table may have at most {MAX_CELLS:,} cells, and this has about {count:,}. "
            "Leave out rows or unused columns."
        )

"""A file that is being read: what the user said about it, and what we tell the user."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from goalbayes.errors import InputError, Key

type Column = str | int  # a name, or a number from 1
type FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class TableFormat:
    """The keys of the config's `data` section. What is left out is found from the file."""

    time: Column | Sequence[Column] | None = None
    every: float | None = None
    columns: Mapping[str, Column] = field(default_factory=dict)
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

    @property
    def missing_words(self) -> set[str]:
        return {str(marker).strip().casefold() for marker in self.missing}

    def completed_by(self, other: "TableFormat") -> "TableFormat":
        """With the keys of `other` wherever this one is silent."""
        given = {key: value for key, value in vars(self).items() if value not in (None, (), {})}
        if given.keys() & {"time", "every"}:  # these exclude each other
            other = replace(other, time=None, every=None)
        return replace(other, **given)


@dataclass(frozen=True)
class Source:
    """`has_keys` is false for a table whose config entry is a bare path, with no format keys."""

    path: FilePath
    format: TableFormat
    key: Key
    has_keys: bool = True
    warnings: list[str] = field(default_factory=list)

    @property
    def file_key(self) -> Key:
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
            plain = "Save it as CSV with a header, plain numbers and decimal points."
            return self.error(f"{problem} {plain}", line)
        message = f"{problem} Set {self.setting(name)} {advice}."
        return InputError(self._located(message, line), (*self.key, name))

    def warn(self, message: str, line: int | None = None) -> None:
        if (warning := self._located(message, line)) not in self.warnings:
            self.warnings.append(warning)

    def _located(self, message: str, line: int | None) -> str:
        return f"{self.path}: {message}" if line is None else f"{self.path}, line {line}: {message}"


def shown(text: str) -> str:
    """Text from a file, short and safe for a terminal."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], limit: int = 8) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

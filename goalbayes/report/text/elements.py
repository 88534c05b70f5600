"""The parts of a page that are only text. Importing this loads no matplotlib."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tile:
    """One of the figures that a page leads with."""

    title: str
    value: str
    detail: str
    remark: str = ""  # a caution that belongs right beside the value


@dataclass(frozen=True)
class Table:
    """Rows of text, whose first cell names the row."""

    header: list[str]
    rows: list[list[str]]
    note: str = ""

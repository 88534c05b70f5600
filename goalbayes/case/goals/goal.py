"""The one interface of all kinds of goal."""

from dataclasses import dataclass

from goalbayes.arrays import Array, Indices
from goalbayes.errors import Key
from goalbayes.linalg.operators.operator import Operator


@dataclass(frozen=True)
class Entries:
    """Some linear functionals of the temperature field.

    Attributes:
        rows: From the field to the p entries, which are whole on every rank.
        names: Of the entries; empty if they are nodes.
        coordinates: (p, dimension); without columns if the entries have no position.
        nodes: The mesh's numbers of the entries, if they are nodes.
    """

    rows: Operator
    names: tuple[str, ...]
    coordinates: Array
    nodes: Indices | None = None

    @property
    def count(self) -> int:
        """p."""
        return self.rows.rows.size


@dataclass(frozen=True, kw_only=True)
class Goal:
    """Entries of the temperature field at some times.

    Attributes:
        name: What the results call it.
        kind: The config key that defines it. For `maximum_of`, only the largest entry is reported.
        label: The names of its regions or points, for people.
        entries: What it takes from the field.
        time: Instants in seconds, or `end` or `all`, which follow the record.
        threshold: The temperature whose chance of being exceeded is asked for.
        key: Where the config gives it.
    """

    name: str
    kind: str
    label: str
    entries: Entries
    time: tuple[float, ...] | str
    threshold: float | None
    key: Key

"""The one interface of all kinds of unknown."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from goalbayes.case.goals import Entries
from goalbayes.errors import Key
from goalbayes.linalg.operators.operator import Operator, diagonal
from goalbayes.linalg.parallel.layout import Layout

type Entrance = Literal["start", "drive", "sensors"]

ONE_VALUE = Layout.whole(1)


@dataclass(frozen=True, kw_only=True)
class Unknown:
    """A Gaussian unknown with mean 0. Its values are `std` × `root` × white noise w.

    If it has a correlation time τ, each entry of w is a stationary process with the covariance
    exp(−|t − s| / τ), taken at the time steps and linear between them.

    Attributes:
        name: What the results call it.
        kind: Its kind in the results.
        unit: That of its values.
        key: Where the config gives it.
        std: Its scale.
        correlation_time: τ in seconds, or None if it is constant.
        enters: Where it acts: on the initial temperature, as an input, or on the readings.
        root: From w to its values, for a scale of 1.
        action: From its values to the initial field, the input's load, or the sensors' errors. For
            a fixed temperature it gives the temperatures of the fixed nodes.
        drive: Which of the heat system's drives it adds to, if it enters as an input.
        level: Its mean in the results, unless that is an input's.
        reported: What the results give of it, with `rows` acting on its values; None if nothing.
        is_field: Whether w has an entry for each node of the mesh. Otherwise it has only a few,
            and is whole on every rank.
        doubted: Whether it is there only because of the config's `doubt`.
    """

    name: str
    kind: str
    unit: str
    key: Key
    std: float
    correlation_time: float | None = None
    enters: Entrance
    root: Operator
    action: Operator
    drive: int | None = None
    level: float = 0.0
    reported: Entries | None
    is_field: bool = False
    doubted: bool = False

    @cached_property
    def effect(self) -> Operator:
        """`action` in terms of w, for a scale of 1."""
        return self.action @ self.root

    @cached_property
    def entries(self) -> Entries | None:
        """`reported` in terms of w, for a scale of 1."""
        return self.reported and replace(self.reported, rows=self.reported.rows @ self.root)


def identity(layout: Layout) -> Operator:
    """The operator that leaves vectors of `layout` as they are."""
    return diagonal(np.ones(layout.local), layout)


def one_value(name: str) -> Entries:
    """The entries of an unknown that is a single number."""
    return Entries(identity(ONE_VALUE), (name,), np.empty((1, 0)))

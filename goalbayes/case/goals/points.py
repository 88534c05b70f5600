"""The field at some named points."""

from collections.abc import Mapping, Sequence

import numpy as np

from goalbayes.case.goals.goal import Entries
from goalbayes.case.sensor_rows import point_rows
from goalbayes.errors import Key
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.operators.operator import functionals


def entries(
    points: Mapping[str, Sequence[float] | str], domain: Domain, state: StateEntries, key: Key
) -> Entries:
    """One entry for each of `points`, which maps names to coordinates or to lumps."""
    places = [place if isinstance(place, str) else np.array(place) for place in points.values()]
    rows = functionals(point_rows(domain, state, places, tuple(points), key), state.layout)
    on_mesh = [place for place in places if not isinstance(place, str)]
    has_coordinates = len(on_mesh) == len(places)
    return Entries(
        rows, tuple(points), np.array(on_mesh) if has_coordinates else np.empty((len(places), 0))
    )

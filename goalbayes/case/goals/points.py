"""The field at some named points."""

from collections.abc import Mapping, Sequence

import numpy as np

from goalbayes.case.goals.goal import Entries
from goalbayes.errors import Key
from goalbayes.heat.fem.points import point_matrix
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.operators.operator import functionals
from goalbayes.linalg.parallel.layout import Layout


def entries(
    points: Mapping[str, Sequence[float]], domain: Domain, layout: Layout, key: Key
) -> Entries:
    """One entry for each of `points`, which maps names to coordinates."""
    names, coordinates = tuple(points), np.array(list(points.values()), dtype=float)
    matrix = point_matrix(domain, coordinates, names, key)
    return Entries(functionals(matrix, layout), names, coordinates)

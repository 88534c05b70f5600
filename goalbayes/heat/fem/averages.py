"""The volume averages of a field over regions."""

from collections.abc import Sequence

import numpy as np

from goalbayes.errors import Key
from goalbayes.heat.fem import assembly
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.operators.operator import Operator, functionals
from goalbayes.linalg.parallel.comm import total
from goalbayes.linalg.parallel.layout import Layout


def averages(domain: Domain, regions: Sequence[str], layout: Layout, key: Key = ()) -> Operator:
    """From a field on `layout` to its average over each region, by true volume. Collective.

    Raises:
        InputError: With `key`, for a region that the mesh lacks.
    """
    indicators = np.eye(len(domain.regions))
    indices = [domain.region_index(name, key) for name in regions]
    weights = np.array([assembly.volume_load(domain, indicators[index]) for index in indices])
    volumes = total(domain.comm, weights.sum(axis=1))
    return functionals(weights / volumes[:, None], layout)

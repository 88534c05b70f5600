"""The volume averages of some regions."""

from collections.abc import Sequence

import numpy as np

from goalbayes.case.goals.goal import Entries
from goalbayes.errors import Key
from goalbayes.heat.averages import averages
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.layout import Layout


def entries(regions: Sequence[str], domain: Domain, layout: Layout, key: Key) -> Entries:
    """One entry for each of `regions`."""
    for name in regions:
        domain.region_index(name, key)  # refuses a name that the mesh lacks
    return Entries(averages(domain, regions, layout), tuple(regions), np.empty((len(regions), 0)))

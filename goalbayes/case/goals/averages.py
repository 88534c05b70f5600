"""The volume averages of some regions."""

from collections.abc import Sequence

import numpy as np

from goalbayes.case.goals.goal import Entries
from goalbayes.errors import Key
from goalbayes.heat.fem.averages import averages
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.parallel.layout import Layout


def entries(regions: Sequence[str], domain: Domain, layout: Layout, key: Key) -> Entries:
    """One entry for each of `regions`."""
    rows = averages(domain, regions, layout, key)
    return Entries(rows, tuple(regions), np.empty((len(regions), 0)))

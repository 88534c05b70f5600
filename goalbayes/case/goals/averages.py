"""The volume averages of some regions."""

from collections.abc import Sequence

import numpy as np

from goalbayes.case.goals.goal import Entries
from goalbayes.errors import Key
from goalbayes.heat.fem.averages import averages
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.mesh import Domain


def entries(regions: Sequence[str], domain: Domain, state: StateEntries, key: Key) -> Entries:
    """One entry for each of `regions`."""
    rows = averages(domain, regions, state.nodes, key) @ state.to_nodes
    return Entries(rows, tuple(regions), np.empty((len(regions), 0)))

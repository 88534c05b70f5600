"""The field at the nodes of some regions."""

from collections.abc import Sequence

from goalbayes.case.goals.goal import Entries
from goalbayes.errors import Key
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.parallel.selection import Selection


def entries(regions: Sequence[str], domain: Domain, state: StateEntries, key: Key) -> Entries:
    """One entry for each node of `regions`, in the order of the mesh's node numbers."""
    rows = Selection(state.vector(domain.region_nodes(regions, key)), state.layout)
    return Entries(rows, (), rows(state.vector(domain.coordinates)), rows.labels)

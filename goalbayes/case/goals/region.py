"""The field at the nodes of some regions."""

from collections.abc import Sequence

from goalbayes.case.goals.goal import Entries
from goalbayes.errors import Key
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.parallel.selection import Selection


def entries(regions: Sequence[str], domain: Domain, layout: Layout, key: Key) -> Entries:
    """One entry for each node of `regions`, in the order of the mesh's node numbers."""
    rows = Selection(domain.region_nodes(regions, key), layout)
    return Entries(rows, (), rows(domain.coordinates), rows.labels)

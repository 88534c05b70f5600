"""The volume averages of some regions, or of blocks within them."""

from collections.abc import Mapping, Sequence

import numpy as np

from goalbayes.case.goals.goal import Entries
from goalbayes.case.inputs import ranges_of
from goalbayes.config.inference import Block
from goalbayes.errors import Key
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.operators.operator import functionals
from goalbayes.linalg.parallel.comm import total


def entries(
    parts: Sequence[str] | Mapping[str, Block], domain: Domain, state: StateEntries, key: Key
) -> Entries:
    """One entry for each of `parts`, which are regions or named blocks."""
    if isinstance(parts, Mapping):
        loads = [
            assembly.region_load(domain, block.region, ranges_of(block.within), (*key, name))
            for name, block in parts.items()
        ]
    else:
        each = np.eye(len(domain.regions))
        loads = [
            assembly.volume_load(domain, each[domain.region_index(name, key)]) for name in parts
        ]
    weights = np.array(loads)
    rows = functionals(weights / total(domain.comm, weights.sum(axis=1))[:, None], state.nodes)
    return Entries(rows @ state.to_nodes, tuple(parts), np.empty((len(parts), 0)))

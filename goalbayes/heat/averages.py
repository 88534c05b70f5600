"""The volume averages of a field over regions."""

from collections.abc import Sequence

import numpy as np

from goalbayes.heat import assembly
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.comm import total
from goalbayes.linalg.layout import Layout
from goalbayes.linalg.operators import Operator, functionals


def averages(domain: Domain, regions: Sequence[str], layout: Layout) -> Operator:
    picks = np.eye(len(domain.regions))
    indices = [domain.region_index(name, ("goal", "mean_of")) for name in regions]
    weights = np.array([assembly.volume_load(domain, picks[index]) for index in indices])
    return functionals(weights / total(domain.comm, weights.sum(axis=1))[:, None], layout)

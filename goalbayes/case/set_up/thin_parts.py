"""A Matérn prior on a part that is thin beside its correlation length.

`prior.std` is the field's standard deviation in free space. Between walls that are close, it is
many times larger.
"""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.heat.fem import assembly
from goalbayes.linalg.parallel.comm import total
from goalbayes.streams import FixedStream

_THIN = 2.0  # κ × thickness: above it the standard deviation is close to that of free space
_SERIOUS_FACTOR = 1.8  # either way
_DRAWS = 64
_ERROR_OF_DRAWS = 1.4  # the factor by which they may be off: four standard errors, at the most


def warnings(case: Case) -> list[str]:
    """A warning if the prior's standard deviation is far from `prior.std`. Collective."""
    section, domain = case.config.start, case.domain
    if section.std is None or section.boundary == "uniform":
        return []
    volumes = case.prior_matrices.lumped_mass
    walls = assembly.boundary_load(domain.unweighted, None)
    volume, area = total(domain.comm, [volumes.sum(), walls.sum()])
    if case.prior.kappa * 2 * volume / area > _THIN:
        return []

    def typical_std(variances: Array) -> float:
        return float(total(domain.comm, volumes @ np.sqrt(variances)) / volume)

    # Draws settle most cases, at a small share of the cost of the exact variances.
    draws = case.prior_sqrt(case.layout.normal(_DRAWS, FixedStream.THIN_PARTS))
    typical = typical_std(np.square(draws).mean(axis=1))
    if _is_within(typical / section.std, _SERIOUS_FACTOR / _ERROR_OF_DRAWS):
        return []
    if (exact := case.prior_sqrt.variances) is not None:
        typical = typical_std(exact)
    if _is_within(typical / section.std, _SERIOUS_FACTOR):
        return []
    return [
        f"prior.std is {section.std:g} K, but on this part the prior's standard deviation is about "
        f"{typical:.2g} K, since the part is thin beside the correlation length. Set "
        "prior.boundary: uniform to have std at every node."
    ]


def _is_within(ratio: float, factor: float) -> bool:
    return 1 / factor < ratio < factor

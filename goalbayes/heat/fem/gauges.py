"""The consistent heat flux through a part of the boundary, as a weighted sum of residuals.

A film, a given flux, a heater or a link brings its own heat: the negative of its residual. A fixed
temperature brings whatever balances all the terms at its nodes: the sum of their residuals there.
So a gauge reads Σ weightsᵀ residual over the terms. That conserves energy, and converges at second
order, where the gradient of the nearest cell converges at first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array, Mask
from goalbayes.errors import InputError
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.fem.terms import MeshTerm, Ranges, Surface
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.parallel.comm import total

_ROUNDING = 1e-9  # of a node's area: a smaller overlap is none


@dataclass(frozen=True)
class FluxGauge:
    """The mean flux into the solid through `surface`, in W/m². Every method is collective.

    Attributes:
        domain: The mesh.
        state: The entries of x.
        surface: The gauge's own.
        held: The surfaces that have a fixed temperature.
        fixed: Their nodes, among this rank's entries of x.
    """

    domain: Domain
    state: StateEntries
    surface: Surface
    held: Sequence[Surface]
    fixed: Mask

    def weights(self, term: MeshTerm) -> Array:
        """For the residual of `term`, at this rank's entries of x."""
        own = self._share_of([term.surface]) if term.surface else 0.0
        return (self._share_of_held - own) / self._area

    @cached_property
    def _area(self) -> float:
        surface = self.surface
        areas = assembly.boundary_load(self.domain, surface.where, surface.within, surface.key)
        return float(total(self.domain.comm, areas.sum()))

    @cached_property
    def _share_of_held(self) -> Array:
        return self._share_of(self.held) * self.fixed

    def _share_of(self, surfaces: Sequence[Surface]) -> Array:
        """For each node, how much of its area on `surfaces` lies under the gauge."""
        whole, shared = np.zeros((2, self.state.nodes.local))
        for other in surfaces:
            whole += self._areas(other.where, other.within)
            box = _intersection(self.surface.within, other.within)
            both = [*self.surface.where, *other.where]
            # Two names may stand for the same facets, which their union holds once.
            shared += self._areas(self.surface.where, box) + self._areas(other.where, box)
            shared -= self._areas(both, box)
        share = np.divide(shared, whole, out=np.zeros_like(whole), where=whole > 0)
        return self.state.vector(np.where(share > _ROUNDING, share, 0.0))

    def _areas(self, where: Sequence[str], within: Ranges | None) -> Array:
        """Each node's share of the area. The names are known, so an error means an empty box."""
        nothing = np.zeros(self.state.nodes.local)
        if any(low > high for low, high in (within or {}).values()):
            return nothing
        try:
            return assembly.boundary_load(self.domain, where, within)
        except InputError:
            return nothing


def _intersection(first: Ranges | None, second: Ranges | None) -> Ranges | None:
    ranges = {**(first or {})}
    for axis, (low, high) in (second or {}).items():
        other_low, other_high = ranges.get(axis, (low, high))
        ranges[axis] = max(low, other_low), min(high, other_high)
    return ranges or None

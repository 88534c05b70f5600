"""The unknowns that multiply terms of the heat equation: fields of conductivity, and constants.

The values of each are logarithms, less their prior mean. To first order, a change in them acts on
the temperature as a load: minus the change in the residual M ẋ + K x − f along the solution.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goals import Entries
from goalbayes.case.unknowns.unknown import ONE_VALUE, Unknown, identity, one_value
from goalbayes.errors import Key
from goalbayes.heat.fem.geometry import radial_weight
from goalbayes.heat.fem.parts import weighted_picks
from goalbayes.heat.fem.prior import part_field
from goalbayes.linalg.operators.operator import MatrixOperator, Operator
from goalbayes.linalg.parallel.selection import Selection
from goalbayes.online.materials.properties import Property

type LoadAt = Callable[[int], Operator]  # from the values' change to the load at a stage


class Solved(NamedTuple):
    """A solution at t = 0 and at each stage.

    Attributes:
        times: (stages,).
        states: (stages, entries). The first is the steady state, if the start has one.
        rates: The scheme's ẋ, of the same shape; 0 at t = 0.
    """

    times: Array
    states: Array
    rates: Array


def _as_unknown(
    prior: Property, key: Key, kind: str, root: Operator, reported: Entries, case: Case
) -> Unknown:
    """It has no `action` of its own, since that depends on the solution."""
    return Unknown(
        name=prior.name,
        kind=kind,
        unit=prior.unit,
        key=key,
        std=prior.log_std,
        enters="drive",
        root=root,
        action=MatrixOperator(csr_array((case.layout.size, root.shape[0]))),
        level=prior.log_mean,
        reported=reported,
    )


class ConductivityField:
    """ln k at the nodes of a region. A cell has the geometric mean of its corners.

    The region's conduction is Dᵀ diag(k V) D, for the cells' gradients D and volumes V.

    Args:
        case: On one rank, with the region at the mean conductivity.
        key: Where the config gives the field.
        prior: That of each node.
        correlation_length: In m.
    """

    def __init__(self, case: Case, key: Key, prior: Property, correlation_length: float) -> None:
        domain, region = case.domain, (str(key[1]),)
        root, mask = part_field(
            domain, False, region, None, correlation_length, case.node_solvers, key
        )
        pick = Selection(mask, case.state.nodes)
        entries = Entries(identity(pick.rows), (), pick(domain.coordinates), pick.labels)
        self.unknown = _as_unknown(prior, key, "field", pick @ root @ pick.T, entries, case)

        cells = domain.region_cells(region, key)
        corners, dimension = domain.share.points[cells], domain.dimension
        edges = corners[:, 1:] - corners[:, :1]
        slopes = np.linalg.inv(edges)  # (cells, axes, corners but the first)
        slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
        nodes = domain.global_dofs(cells).repeat(dimension, axis=0)  # a row for each axis of a cell
        self._gradient = weighted_picks(nodes, slopes, case.layout.size)
        self._divergence = csr_array(-self._gradient.T)
        means = weighted_picks(nodes, np.full(nodes.shape, 1 / (dimension + 1)), len(mask))
        self._to_cells = csr_array(means[:, pick(np.arange(len(mask), dtype=float)).astype(int)])
        self._from_cells = csr_array(self._to_cells.T)

        # The centre and the corners integrate the quadratic weight of a sphere exactly.
        power = domain.geometry.radial_power
        at_centre = radial_weight(corners.mean(axis=1).T, power)
        at_corners = radial_weight(corners.T, power).mean(axis=0)
        weights = ((dimension + 1) * at_centre + at_corners) / (dimension + 2)
        volumes = domain.geometry.section * weights * np.abs(np.linalg.det(edges))
        self._volumes = volumes.repeat(dimension) / math.factorial(dimension)
        self._mean = prior.mean

    def _conductances(self, values: Array) -> Array:
        return self._volumes * np.exp(self.unknown.level + self._to_cells @ values)

    def added_stiffness(self, values: Array) -> csr_array:
        """What these `values` add to K, which has the mean conductivity."""
        less = self._mean * self._volumes - self._conductances(values)
        return self._divergence @ (diags_array(less, format="csr") @ self._gradient)

    def loads(self, values: Array, solved: Solved) -> LoadAt:
        """The load of a change in `values`."""
        fluxes = self._conductances(values)[:, None] * (self._gradient @ solved.states.T)
        rows, columns = self.unknown.action.rows, self.unknown.action.columns

        def at(stage: int) -> Operator:
            flux = fluxes[:, stage, None]
            return Operator(
                rows,
                columns,
                lambda change: self._divergence @ (flux * (self._to_cells @ change)),
                lambda weights: self._from_cells @ (-flux * (self._gradient @ weights)),
            )

        return at


@dataclass(frozen=True)
class UniformProperty:
    """The logarithm of a property that has one value, in a `case` on one rank."""

    case: Case
    unknown: Unknown

    @classmethod
    def of(cls, case: Case, key: Key, prior: Property) -> "UniformProperty":
        """That at `key` of the config."""
        reported = one_value(prior.name)
        return cls(case, _as_unknown(prior, key, "material", identity(ONE_VALUE), reported, case))

    def loads(self, ratios: Mapping[Key, float], solved: Solved) -> LoadAt:
        """The load of a change, where each uncertain property is so many times its mean."""
        case, load = self.case, np.zeros(solved.states.T.shape)
        for term in case.terms:
            if power := term.powers.get(self.unknown.key):
                factor = power * math.prod(ratios.get(k, 1.0) ** p for k, p in term.powers.items())
                if term.mass is not None:
                    load -= factor * (term.mass @ solved.rates.T)
                if term.stiffness is not None:
                    load -= factor * (term.stiffness @ solved.states.T)
                if term.load is not None:
                    drive = case.system.drives[case.drive_index(term.drive)]
                    load += factor * np.outer(term.load, drive.signal(solved.times) - drive.zero)
        return lambda stage: MatrixOperator(load[:, stage, None])

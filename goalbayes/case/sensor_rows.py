"""What the sensors read on the mesh, before any lag or gain: A x + B ẋ + D u.

x is the state and u the inputs. A thermometer has only its row of A. A flux gauge has a share of
all three from each term of the equation. Every function is collective.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Mask
from goalbayes.case.inputs import Sensors, SpreadSensor
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.gauges import FluxGauge
from goalbayes.heat.fem.points import point_matrix
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.fem.terms import MeshTerm, Surface
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Condition
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.operators.sparse import product
from goalbayes.linalg.parallel.comm import total
from goalbayes.linalg.parallel.layout import Layout


def point_rows(
    domain: Domain,
    state: StateEntries,
    places: Sequence[Array | str | None],
    names: Sequence[str],
    key: Key,
) -> csr_array:
    """This rank's columns of a row for each of `places`: coordinates, a lump, or None for 0."""
    rows = csr_array((len(places), state.layout.local))
    on_mesh = [i for i, place in enumerate(places) if not (place is None or isinstance(place, str))]
    if on_mesh:
        points, labels = np.array([places[i] for i in on_mesh]), [names[i] for i in on_mesh]
        rows = rows + _placed(
            state.rows(point_matrix(domain, points, labels, key)), on_mesh, len(places)
        )
    for index, place in enumerate(places):
        if isinstance(place, str):
            rows = rows + _placed(csr_array(state.lump(place)[None]), [index], len(places))
    return rows


def mean_rows(domain: Domain, state: StateEntries, sensors: Sensors) -> csr_array:
    """The same for all `sensors`, with 0 for those that read no mean temperature."""
    rows = csr_array((len(sensors.names), state.layout.local))
    for sensor in sensors.spread:
        if sensor.kind != "flux":
            integral = assembly.region_load if sensor.kind == "region" else assembly.boundary_load
            weights = integral(domain, sensor.names, sensor.within, sensor.key)
            row = state.vector(weights / total(domain.comm, weights.sum()))
            rows = rows + _placed(csr_array(row[None]), [sensor.index], len(sensors.names))
    return rows


def stacked(parts: Sequence[Operator]) -> Operator:
    """The rows of all `parts`, each of which is whole on every rank, one after the other."""
    ends = np.cumsum([part.rows.size for part in parts])

    def transposed(values: Array) -> Array:
        pieces = zip(parts, np.split(values, ends[:-1]), strict=True)
        return np.sum([part.T(piece) for part, piece in pieces], axis=0)

    rows = Layout.whole(int(ends[-1]))
    return Operator(
        rows, parts[0].columns, lambda x: np.vstack([part(x) for part in parts]), transposed
    )


def _placed(rows: csr_array, indices: Sequence[int], count: int) -> csr_array:
    """`rows` at these `indices` among `count` rows."""
    order = np.arange(len(indices))
    return csr_array((np.ones(len(indices)), (indices, order)), shape=(count, len(indices))) @ rows


@dataclass(frozen=True)
class GaugeShare:
    """What one term adds to the readings, as this rank's columns for all sensors.

    Attributes:
        weights: Of its residual. It adds − weights × load to D, for its own input.
        values: Its share of A.
        rates: Its share of B.
    """

    weights: csr_array
    values: csr_array
    rates: csr_array


def gauge_shares(
    domain: Domain,
    state: StateEntries,
    sensors: Sensors,
    terms: Sequence[MeshTerm],
    conditions: Sequence[Condition],
    fixed: Mask,
    outward: Sequence[bool],
) -> list[GaugeShare]:
    """That of each of `terms`, given the boundary's `conditions` and the nodes that are `fixed`.

    `outward` says for each gauge whether it counts the flux out of the solid.

    Raises:
        InputError: If a gauge's boundary is unknown, or no heat can cross it.
    """
    held = [Surface(c.where, c.within, c.key) for c in conditions if c.kind == "temperature"]
    own = [sensor for sensor in sensors.spread if sensor.kind == "flux"]
    surfaces = [Surface(sensor.names, sensor.within, sensor.key) for sensor in own]
    gauges = [FluxGauge(domain, state, surface, held, fixed) for surface in surfaces]
    signs = np.where(outward, -1.0, 1.0)
    weights = [signs * np.column_stack([each.weights(term) for each in gauges]) for term in terms]
    for column, sensor in enumerate(own):
        if not state.layout.any(np.array([each[:, column].any() for each in weights])):
            raise _reads_nothing(sensor)

    def rows(block: Array) -> csr_array:
        return _placed(csr_array(block.T), [sensor.index for sensor in own], len(sensors.names))

    def through(matrix: csr_array | None, block: Array) -> csr_array:
        return rows(0 * block if matrix is None else product(matrix, state.layout)(block))

    return [
        GaugeShare(rows(block), through(term.stiffness, block), through(term.mass, block))
        for term, block in zip(terms, weights, strict=True)
    ]


def _reads_nothing(gauge: SpreadSensor) -> InputError:
    return InputError(
        "no heat enters the solid there, so the gauge would always read 0. It must lie on an "
        "outer boundary that has a flux, convection, a fixed temperature, a heater or a link.",
        (*gauge.key, "where"),
    )

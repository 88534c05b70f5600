"""One simulation with given inputs, on a Krylov basis of its own instead of by time stepping."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.reduced.demands import (
    last_instant,
    most_states,
    require_room_for_basis,
    starting_loads,
    watch_sensors,
)
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.projecting import bare_model
from goalbayes.case.steady_state import require_steady_start
from goalbayes.errors import ConvergenceError
from goalbayes.heat.fem.system import Drive
from goalbayes.heat.reduced.forcing import Forcing
from goalbayes.heat.reduced.growth import Demands, Watched, grow_basis
from goalbayes.linalg.operators.operator import Operator
from goalbayes.online.reduced.linear_model import LinearModel

_TOLERANCE = 1e-5  # of the least noise, in each value


@dataclass(frozen=True)
class Scenario:
    """What happens to a part.

    Attributes:
        drives: Its own inputs with their values in this scenario, and then any further ones.
        initial: What is added to the prior mean at t = 0, at this rank's entries of the state.
        theta: The values of its parameters.
    """

    drives: Sequence[Drive]
    initial: Array
    theta: Array


def simulate_rows(
    materials: UncertainMaterials, scenario: Scenario, wanted: Sequence[tuple[Operator, Array]]
) -> list[Array]:
    """The readings without their errors, and some functionals of the temperature. Collective.

    Args:
        materials: The part, with its parameters.
        scenario: Its inputs, its initial field and the values of those parameters.
        wanted: Pairs of g functionals, whole or split over the ranks, and their times.

    Returns:
        The readings (times, sensors), and an array (times, g) for each pair, on every rank.

    Raises:
        ConvergenceError: If no basis that fits in memory is accurate enough.
    """
    case = materials.case
    forcing = Forcing.of(scenario.drives, case.layout.local).with_shapes(scenario.initial[:, None])
    start = np.eye(len(forcing.lifts))[-1]
    vectors = _basis(materials, scenario, forcing, start, wanted)
    model = bare_model(case, vectors, forcing, [drive.key for drive in scenario.drives], materials)
    if materials:
        model = model.with_parameters(materials.projected(vectors, forcing, None)).at(
            scenario.theta
        )
    linear, own = LinearModel(model), len(model.inputs)
    response = linear.known_response([drive.signal for drive in scenario.drives[:own]])
    signals = [*response.signals, *(drive.signal for drive in scenario.drives[own:])]
    response = replace(response, signals=signals, start=start)

    def values(rows: Operator, times: Array) -> Array:
        on_basis = linear.modes.rows(np.hstack([rows(vectors), rows(forcing.shapes)]))
        return case.reference + rows.rows.gather(response.at(on_basis, times).T).T

    readings = response.at(linear.sensor_rows, linear.instants(case.inputs.times))
    return [linear.sensor_levels + readings, *(values(rows, times) for rows, times in wanted)]


def _basis(
    materials: UncertainMaterials,
    scenario: Scenario,
    forcing: Forcing,
    start: Array,
    wanted: Sequence[tuple[Operator, Array]],
) -> Array:
    case = materials.case
    require_steady_start(case)
    require_room_for_basis(case)
    config, scheme = case.config, case.scheme
    system = materials.system_at(scenario.theta) if materials else case.system
    loads = forcing.loads.copy()
    loads[:, : len(system.drives)] = Forcing.of(system.drives, case.layout.local).loads
    forcing = replace(forcing, loads=loads)
    starts = starting_loads(case, system, forcing)
    tolerance = _TOLERANCE * case.inputs.sensors.least_noise
    watched = [replace(watch_sensors(case, materials, _TOLERANCE), summed=False).thinned()]
    watched += [Watched(rows, np.full(rows.rows.size, tolerance)).thinned() for rows, _ in wanted]
    demands = Demands(
        forcing=forcing,
        drive_sizes=np.array([np.abs(d.signal.values - d.zero).max() for d in scenario.drives]),
        shape_sizes=start,
        starts=starts,
        watched=watched,
        scheme=None if config.steady else scheme,
        horizon=1.0 if config.steady else max(1.0, last_instant(case) / scheme.step),
        settles=config.start.mean == "steady",
        most_vectors=most_states(case),
    )
    basis = grow_basis(system, demands)
    if basis.errors.max() > 1:
        raise ConvergenceError("The simulation of the synthetic readings did not converge.")
    return basis.vectors

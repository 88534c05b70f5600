"""One simulation with given inputs, on a Krylov basis of its own instead of by time stepping."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import has_steady_state, most_states, starting_loads
from goalbayes.errors import ConvergenceError
from goalbayes.heat.fem.system import Drive
from goalbayes.heat.reduced.forcing import Forcing, project
from goalbayes.heat.reduced.growth import Demands, Watched, grow_basis
from goalbayes.linalg.operators.operator import Operator
from goalbayes.online.reduced.known_response import KnownResponse

_TOLERANCE = 1e-5  # of the least noise, in each value


@dataclass(frozen=True)
class Scenario:
    """What happens to a part.

    Attributes:
        drives: Its inputs.
        initial: What is added to the prior mean at t = 0, at this rank's nodes.
    """

    drives: Sequence[Drive]
    initial: Array


def simulate_rows(
    case: Case, scenario: Scenario, wanted: Sequence[tuple[Operator, Array]]
) -> list[Array]:
    """Some functionals of the temperature in `scenario`. Collective.

    Args:
        case: The part.
        scenario: Its inputs and initial field.
        wanted: Pairs of g functionals, whole or split over the ranks, and their times.

    Returns:
        An array (times, g) for each pair, on every rank.

    Raises:
        ConvergenceError: If no basis that fits in memory is accurate enough.
    """
    config, scheme = case.config, case.scheme
    steady_start = config.start.mean == "steady"
    forcing = Forcing.of(scenario.drives, case.layout.local).with_shapes(scenario.initial[:, None])
    signals = [drive.signal - drive.zero for drive in scenario.drives]
    start = np.eye(len(forcing.lifts))[-1]
    starts = starting_loads(case, forcing)
    tolerance = _TOLERANCE * case.inputs.sensors.noise.min()
    demands = Demands(
        forcing=forcing,
        drive_sizes=np.array([np.abs(signal.values).max() for signal in signals]),
        shape_sizes=start,
        starts=starts,
        watched=[Watched(rows, np.full(rows.rows.size, tolerance)).thinned() for rows, _ in wanted],
        scheme=None if config.steady else scheme,
        horizon=max(1.0, *(times[-1] / scheme.step for _, times in wanted)),
        settles=steady_start and has_steady_state(case),
        most_vectors=most_states(case, starts.shape[1]),
    )
    basis = grow_basis(case.system, demands)
    if basis.errors.max() > 1:
        raise ConvergenceError("The simulation of the synthetic readings did not converge.")
    modes = project(case.system, basis.vectors, forcing).modes()
    response = KnownResponse(modes, scheme, signals, steady_start, start)

    def values(rows: Operator, times: Array) -> Array:
        on_basis = np.hstack([rows(basis.vectors), rows(forcing.shapes)])
        return case.reference + rows.rows.gather(response.at(modes.rows(on_basis), times).T).T

    return [values(rows, times) for rows, times in wanted]

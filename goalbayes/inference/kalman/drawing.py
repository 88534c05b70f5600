"""Joint draws from the posterior, by the simulation smoother of Durbin and Koopman.

The error of smoothing a simulated record is a draw of the posterior's deviation from its mean
(Biometrika 89, 2002). Only errors are propagated here, never the simulated state itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.inference.kalman.blocks import Plan
from goalbayes.inference.kalman.filtering import AugmentedSweep, Step, Sweep
from goalbayes.inference.kalman.model import Query, Record, StateSpace
from goalbayes.inference.kalman.smoothing import QueryRows, posteriors, smoothed_steps


@dataclass(frozen=True, eq=False)
class _SimulatedStep(Step):
    disturbances: np.ndarray


class _Simulation(Sweep):
    """The filter's error on simulated records, plus its response to drawn constants."""

    def __init__(self, plan: Plan, constants: np.ndarray, seed: int):
        super().__init__(plan)
        self._constants, self._seed = constants, seed

    def advance(self, previous: Step | None) -> _SimulatedStep:
        dynamics, constants = self.plan.dynamics, self._constants
        index, block, gain = self.next_gain(previous)
        layout, rows = gain.layout, gain.layout.rows
        # A stream for each block gives the same numbers when a step is computed again.
        generator = np.random.default_rng([self._seed, index])

        def normal(size: int) -> np.ndarray:
            return generator.standard_normal((size, constants.shape[1]))

        if previous is None:
            mean = dynamics.initial @ constants
            mean[dynamics.modes + dynamics.processes :] -= normal(dynamics.processes)
        else:
            mean = previous.following
        disturbances = normal(layout.effects.shape[1])
        errors = normal(len(rows.state)) + rows.disturbances @ disturbances
        errors -= rows.state @ mean + rows.constants @ constants[: rows.constants.shape[1]]
        innovations = gain.whitener @ errors

        later = dynamics.noise_root(block.steps - block.disturbances)
        following = layout.transition.apply(mean) + gain.gain @ innovations
        following -= layout.effects @ disturbances + later @ normal(later.shape[1])
        following[: dynamics.modes] += layout.forcing @ constants[: dynamics.lasting]
        return _SimulatedStep(index, block, gain, mean, innovations, following, disturbances)


def draw(
    space: StateSpace,
    record: Record,
    queries: Sequence[Query],
    count: int,
    generator: np.random.Generator,
) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Draw deviations of outputs from their posterior mean, jointly over each query's positions.

    Args:
        space: The system.
        record: Its readings. Only their positions and gaps matter.
        queries: The outputs and positions. Draws of different queries are not joint.
        count: The number of draws.
        generator: The source of randomness.

    Yields:
        The index of a query, a slice of its positions, and the draws there, as an array
        (positions in the slice, g, count). The pieces come in no particular order.
    """
    single = [index for index, query in enumerate(queries) if len(query.positions) == 1]
    if single:
        asked = [replace(queries[index], covariance=True) for index in single]
        for index, found in zip(single, posteriors(space, record, asked)[1], strict=True):
            deviations = found.root @ generator.standard_normal((found.root.shape[1], count))
            yield index, slice(0, 1), deviations[None]

    histories = {index: query for index, query in enumerate(queries) if len(query.positions) > 1}
    if not histories:
        return
    plan = Plan(space, record, list(histories.values()))
    sweep = AugmentedSweep(plan)
    sweep.run()
    root = sweep.constants.root()
    constants = root @ generator.standard_normal((len(root), count))
    simulation = _Simulation(plan, constants, int(generator.integers(2**63)))
    for _ in simulation.forward(keep=True):
        pass
    asked_rows = {index: QueryRows(plan, query) for index, query in histories.items()}
    for smoothed in smoothed_steps(simulation, variances=False):
        assert isinstance(smoothed.step, _SimulatedStep)
        errors = replace(smoothed, disturbances=smoothed.disturbances - smoothed.step.disturbances)
        for index, query_rows in asked_rows.items():
            for part, rows in query_rows.within(smoothed.step):
                direct = query_rows.direct(part, rows)
                values = query_rows.mixed(errors.mean(rows)) + direct @ constants[: direct.shape[1]]
                shape = (part.stop - part.start, len(queries[index].outputs), count)
                yield index, part, values.reshape(shape)

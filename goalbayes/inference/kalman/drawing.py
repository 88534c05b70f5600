"""Joint draws from the posterior, by the simulation smoother of Durbin and Koopman.

The error of smoothing a simulated record is a draw of the posterior's deviation from its mean
(Biometrika 89, 2002). Only errors are propagated here, never the simulated state itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from goalbayes.inference.kalman.answers import merge, posteriors
from goalbayes.inference.kalman.filtering import AugmentedSweep
from goalbayes.inference.kalman.model import Query, Record, StateSpace
from goalbayes.inference.kalman.plan import BlockPlan
from goalbayes.inference.kalman.queries import QueryRows
from goalbayes.inference.kalman.smoothing import BackwardPass
from goalbayes.inference.kalman.sweep import Step, Sweep


@dataclass(frozen=True, eq=False)
class _SimulatedStep(Step):
    disturbances: np.ndarray


class _Simulation(Sweep[_SimulatedStep]):
    """The filter's error on simulated records, plus its response to drawn constants."""

    def __init__(self, plan: BlockPlan, constants: np.ndarray, seed: int):
        super().__init__(plan)
        self._constants, self._seed = constants, seed

    def advance(self, previous: _SimulatedStep | None) -> _SimulatedStep:
        dynamics, constants = self.plan.dynamics, self._constants
        stretch, gain = self.next_stretch(previous)
        layout, rows, run = gain.layout, gain.layout.rows, self.plan.runs[stretch.run]
        # A stream for each step gives the same numbers when the step is computed again.
        generator = np.random.default_rng([self._seed, stretch.before])

        def normal(size: int) -> np.ndarray:
            return generator.standard_normal((stretch.blocks, size, constants.shape[1]))

        if previous is None:
            mean = dynamics.initial @ constants
            mean[dynamics.modes + dynamics.processes :] -= normal(dynamics.processes)[0]
        else:
            mean = previous.means[-1]
        disturbances = normal(layout.effects.shape[1])
        observed = rows.disturbances @ disturbances
        observed -= rows.constants @ constants[len(constants) - rows.constants.shape[1] :]
        if dynamics.processes:  # otherwise the readings do not move the state
            observed += normal(len(rows.state))
        later = dynamics.noise_root(run.steps - run.disturbances)
        pushed = later @ normal(later.shape[1]) - layout.effects @ disturbances
        pushed[:, : dynamics.modes] += layout.forcing @ constants[dynamics.passing :]
        return _SimulatedStep(stretch, gain, *gain.filter(mean, observed, pushed), disturbances)


def draw(
    space: StateSpace,
    record: Record,
    queries: Sequence[Query],
    count: int,
    generator: np.random.Generator,
    with_constants: bool = False,
) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Draw deviations of outputs from their posterior mean, jointly over each query's positions.

    Args:
        space: The system.
        record: Its readings. Only their positions and gaps matter.
        queries: The outputs and positions. Draws of different queries need not be joint.
        count: The number of draws.
        generator: The source of randomness.
        with_constants: Whether the draws of queries with several positions are preceded by those
            of β that go with them, as (1, q, count) and under the index `len(queries)`.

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

    histories = [index for index, query in enumerate(queries) if len(query.positions) > 1]
    if histories:
        most = len(space.decay) + len(space.persistence)
        merged, places = merge([queries[index] for index in histories], most)
        plan = BlockPlan(space, record, merged)
        constants = _draw_constants(plan, count, generator)
        if with_constants:
            yield len(queries), slice(0, 1), constants[None, np.argsort(plan.dynamics.order)]
        for drawn, instants, values in _draw_histories(plan, merged, constants, generator):
            for index, (number, part) in zip(histories, places, strict=True):
                if number == drawn:
                    yield index, instants, values[:, part]


def _draw_constants(plan: BlockPlan, count: int, generator: np.random.Generator) -> np.ndarray:
    sweep = AugmentedSweep(plan)
    sweep.run()
    root = sweep.constants.solution().root
    return root @ generator.standard_normal((len(root), count))


def _draw_histories(
    plan: BlockPlan, queries: Sequence[Query], constants: np.ndarray, generator: np.random.Generator
) -> Iterator[tuple[int, slice, np.ndarray]]:
    count = constants.shape[1]
    simulation = _Simulation(plan, constants, int(generator.integers(2**63)))
    for _ in simulation.forward(keep=True):
        pass

    asked = [QueryRows(plan, number, query) for number, query in enumerate(queries)]
    smoother = BackwardPass(plan.dynamics.size, variances=False)
    for step in simulation.backward():
        smoothed = smoother.smooth(step, constants)
        errors = replace(smoothed, disturbances=smoothed.disturbances - step.disturbances)
        for number, rows in enumerate(asked):
            for piece in rows.within(step.stretch):
                shape = (*piece.indices.shape, len(queries[number].outputs), count)
                values = rows.values(errors, piece).reshape(shape)
                first, last = int(piece.indices[0, 0]), int(piece.indices[-1, -1])
                if last + 1 - first == piece.indices.size:
                    yield number, slice(first, last + 1), values.reshape(-1, *shape[2:])
                    continue
                for indices, block in zip(piece.indices.tolist(), values, strict=True):
                    yield number, slice(indices[0], indices[-1] + 1), block

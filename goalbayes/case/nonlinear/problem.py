"""The tangent of a nonlinear case as the paper's problem, for the library."""

import logging

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goal_choice import chosen_goal
from goalbayes.case.nonlinear.reduction import reduce_nonlinear
from goalbayes.config.values import listed
from goalbayes.errors import InputError
from goalbayes.inference.extended.space import VaryingSpace, WhiteNoise
from goalbayes.inference.kalman import Outputs
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.inference.optimise.sharing import with_helpers
from goalbayes.linalg.operators.operator import Operator, diagonal
from goalbayes.linalg.operators.shells import as_shell
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.online.materials.estimate import estimate_materials
from goalbayes.online.nonlinear.tangent import TangentModel
from goalbayes.online.reduced.model import Log
from goalbayes.online.reduced.smoothing import Smoothing

_log = logging.getLogger(__name__)


def tangent_problem(
    case: Case, readings: Array | None, wanted: str | None, noise: Array
) -> LinearProblem:
    """That at the mode. X is the white noise of the unknowns, so S is the identity. Collective.

    Args:
        case: A nonlinear case.
        readings: Whose mode it is; None for the middle of the prior.
        wanted: The name of a goal or an unknown. Of a film's history or of a function of the
            temperature, the goal is the logarithm.
        noise: Of each reading, (times, sensors).

    Raises:
        InputError: If there is no such goal, or it is not linear in X, or X is empty.
    """
    model, warnings = reduce_nonlinear(case, readings)
    signals = tuple(item.signal for item in model.inputs)
    log = Log(case.inputs.times, np.nan * noise if readings is None else readings, signals)
    if readings is not None:
        model = with_helpers(case.domain.comm, lambda: estimate_materials(model, log))
    smoothing = Smoothing.of(model, log)
    tangent, quantities = smoothing.linear, {each.name: each for each in smoothing.quantities}
    assert isinstance(tangent, TangentModel)
    parameters = model.materials.names if model.materials else ()
    name = chosen_goal([*quantities, *parameters], wanted)
    if not model.unknowns or name in parameters or quantities[name].kind == "maximum_of":
        raise InputError(
            f"{name!r} is no goal of the tangent problem, which has neither maxima nor materials "
            "and instruments, and needs some other unknown. Choose another, or use goalbayes.run."
        )
    if parameters:
        warnings.append(f"The tangent problem holds {listed(parameters)} at the best estimate.")
    for warning in warnings:
        _log.warning("%s", warning)
    goal, record, comm = quantities[name], smoothing.record, case.domain.comm
    forward = _operator(tangent.space, record.sensors, record.positions)
    problem = LinearProblem(
        forward=as_shell(forward, comm),
        prior_sqrt=as_shell(diagonal(np.ones(forward.shape[1]), forward.columns), comm),
        noise_std=(noise * model.noise / case.inputs.sensors.noise).ravel(),
        goal=as_shell(_operator(tangent.space, goal.outputs, goal.positions), comm),
    )
    mean = goal.prior_mean + (0.0 if goal.factor_of is None else np.log(goal.factor_of))
    problem.goal_prior_mean = np.broadcast_to(
        mean, (len(goal.positions), len(goal.outputs))
    ).ravel()
    problem.data_prior_mean = smoothing.expected.ravel()
    return problem


def _operator(space: VaryingSpace, outputs: Outputs, positions: Array) -> Operator:
    """From β and then each step's ε, to `outputs` at each of `positions` in turn."""
    constants, fresh = (part[..., 0] for part in space.zeros())

    def apply(block: Array) -> Array:
        of_steps = block[len(constants) :].reshape(*fresh.shape, block.shape[1])
        return np.vstack(
            [*space.values(outputs, positions, WhiteNoise(block[: len(constants)], of_steps))]
        )

    def transposed(block: Array) -> Array:
        found = space.transposed(
            outputs, positions, block.reshape(len(positions), len(outputs), -1)
        )
        return np.vstack([found.constants, *found.fresh])

    sizes = len(positions) * len(outputs), constants.size + fresh.size
    return Operator(Layout.whole(sizes[0]), Layout.whole(sizes[1]), apply, transposed)

"""The offline stage of a nonlinear case. A small mesh keeps every node, and a large one is reduced.

A reduced model is built from simulations of draws from the prior. It is then checked against one
more on the whole mesh: at the mode if there are readings, and else at another draw. If it errs,
that simulation joins the others, and it is built and checked again.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.nonlinear.assembly import FIELD_TOO_LARGE, Assembly
from goalbayes.case.nonlinear.basis import reduced, with_every_node
from goalbayes.case.nonlinear.simulation import Outcome, drawn, error_in_stds, outcome_of
from goalbayes.case.unknowns import unknowns_of
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.inference.optimise.sharing import shared_map, with_helpers
from goalbayes.online.materials.estimate import estimate_materials
from goalbayes.online.nonlinear.dynamics import HeatSteps
from goalbayes.online.nonlinear.mode import steps_for
from goalbayes.online.nonlinear.part import Departures
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.streams import FixedStream

_log = logging.getLogger(__name__)

# Every node is kept while a tangent takes fewer multiplications and numbers than these.
_MOST_WORK, _MOST_NUMBERS = 3e9, 3e7
_ALWAYS_WHOLE, _NEVER_WHOLE = 100, 1500  # nodes
_DRAWS, _STEADY_DRAWS = 2, 24
_SNAPSHOTS = 160  # of each simulation
# In units of the least noise: the tolerance of those simulations, and what the basis leaves out.
_SOLVED_TO, _LEFT_OUT = 1e-5, 1e-4
_TARGET, _TOLERATED = 0.1, 0.5  # standard deviations
_MOST_ROUNDS, _FINER = 3, 3.0  # each round leaves out so much less


def reduce_nonlinear(case: Case, readings: Array | None = None) -> tuple[HeatModel, list[str]]:
    """The model of `case`, the same on every rank, and warnings about its accuracy. Collective.

    Args:
        case: The case.
        readings: If given, a reduced model is checked at their mode, and keeps its estimate.

    Raises:
        InputError: If a field is unknown on a mesh that must be reduced.
        ConvergenceError: If the prior's mean cannot be simulated.
    """
    assembly, times = Assembly(case), case.inputs.times
    full, fixed = assembly.model(), assembly.fixed
    if _is_small(full, steps_for(full, times)):
        return with_every_node(full), []
    for unknown in (unknown for unknown in unknowns_of(case) if unknown.is_field):
        raise InputError(FIELD_TOO_LARGE, unknown.key)
    noise = case.inputs.sensors.least_noise
    model = with_helpers(case.domain.comm, lambda: _checked(full, fixed, times, readings, noise))
    _log.info("The reduced model has %d states", model.projection.size)
    if model.error <= _TOLERATED:
        return model, []
    return model, [
        f"A reduced model of {model.projection.size} states differs from the whole mesh by "
        f"{model.error:.2g} standard deviations. A sharp front, such as that of freezing, is hard "
        "to reduce: with fewer cells or steps, every node is kept."
    ]


def _is_small(model: HeatModel, steps: int) -> bool:
    dynamics = HeatSteps(model)
    equation, (first, last) = dynamics.equation, dynamics.equation.envelope
    if not _ALWAYS_WHOLE < equation.heat_rows <= _NEVER_WHOLE:
        return equation.heat_rows <= _ALWAYS_WHOLE
    moving = equation.size * bool(dynamics.processes)
    columns = dynamics.constants + moving
    work = 6 * equation.factor_work + 4 * int((last - first).sum()) * columns + 2 * moving**3
    return steps * work < _MOST_WORK and steps * equation.size * columns < _MOST_NUMBERS


def _checked(
    full: HeatModel, fixed: Array, times: Array, readings: Array | None, noise: float
) -> HeatModel:
    count, steps = _STEADY_DRAWS if full.steady else _DRAWS, steps_for(full, times)
    _log.info("Simulating %d draws from the prior on the whole mesh", count)
    simulate = partial(_of_a_draw, full, times, noise)
    snapshots = [outcome.snapshots for *_, outcome in shared_map(simulate, range(count))]
    unread = np.zeros((len(times), len(full.sensors)))
    log = Log(times, unread if readings is None else readings, tuple(i.signal for i in full.inputs))
    for number in range(_MOST_ROUNDS):
        model = reduced(
            full, fixed, np.vstack(snapshots), steps, _LEFT_OUT * noise / _FINER**number
        )
        _log.info("Checking a model of %d states on the whole mesh", model.projection.size)
        if readings is None:
            theta, departures, outcome = simulate(count + number)
        else:
            model = estimate_materials(model, log)
            assert model.nonlinear is not None
            assert model.nonlinear.anchor is not None
            theta = model.materials.distribution.centre if model.materials else np.zeros(0)
            departures = model.nonlinear.anchor.departures
            outcome = outcome_of(full.at(theta), departures, times, _SNAPSHOTS, _SOLVED_TO * noise)
        model = replace(
            model, error=error_in_stds(model.at(theta), departures, log, outcome, noise)
        )
        if model.error <= _TARGET:
            break
        snapshots.append(outcome.snapshots)
    return _with_span_of(model, outcome.snapshots[:, : len(fixed)])


def _with_span_of(model: HeatModel, temperatures: Array) -> HeatModel:
    """`model`, which has been checked at these too."""
    assert model.nonlinear is not None
    low, high = model.nonlinear.span
    span = min(low, float(temperatures.min())), max(high, float(temperatures.max()))
    return replace(model, nonlinear=replace(model.nonlinear, span=span))


def _of_a_draw(
    full: HeatModel, times: Array, noise: float, number: int
) -> tuple[Array, Departures, Outcome]:
    """Its θ, its departures and its outcome. One that runs away is drawn towards the mean."""
    for share in (1.0, 0.5, 0.0):
        generator = np.random.default_rng([FixedStream.SNAPSHOTS, number])
        theta, priors, white = drawn(full, times, generator, share)
        departures = priors.departures(white)
        try:
            outcome = outcome_of(priors.model, departures, times, _SNAPSHOTS, _SOLVED_TO * noise)
            break
        except ConvergenceError:
            if not share:
                raise
    return theta, departures, outcome

"""Finds the best sensors of a case, and the designs that they are compared with."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.compressed.offline import solve_offline
from goalbayes.case.goal_choice import chosen_goal, uncertain_materials
from goalbayes.case.nonlinear.reduction import reduce_nonlinear
from goalbayes.case.reduced.building import require_state_space_route
from goalbayes.case.reduced.reduction import reduce_case
from goalbayes.case.unknowns import unknowns_of
from goalbayes.config.values import listed
from goalbayes.inference.design.candidates import choose_in_stages
from goalbayes.inference.design.placement import Objective, choose, random_designs
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.reduced.candidate_records import CandidateRecords
from goalbayes.online.reduced.model import HeatModel

_log = logging.getLogger(__name__)

# Beyond the paper's problem, these keep the search to seconds. The coarse record is searched whole.
_COARSE_READINGS, _COARSE_ROWS = 32, 2400  # the most of a sensor, and of all candidates together
_FINE_READINGS, _FINE_ROWS = 256, 2400  # the most of a sensor, and of a design
_FEWEST_READINGS = 4
_FEWEST_RANDOM, _MOST_RANDOM = 20, 200  # designs
_RANDOM_WORK = 3e10  # multiplications for all of them


@dataclass(frozen=True)
class Request:
    """Which designs are allowed. Sensors are given by their places in the config.

    Attributes:
        candidates: The sensors to choose from.
        fixed: Those among them that every design has.
        count: The size of a design.
    """

    candidates: list[int]
    fixed: list[int]
    count: int


@dataclass(frozen=True, kw_only=True)
class Designs:
    """Gains are about the goal, in nats, and those of a design are of its first 0, 1, ... sensors.

    Attributes:
        goal: Its name.
        best: The design found, with the fixed sensors first and then the most useful.
        gains: Its gains.
        whole_field: The design that is best for all the unknowns but the sensors' own errors.
        whole_field_gains: Its gains.
        random_gains: Those of some random designs, (designs, count + 1).
        all_candidates_gain: That of all candidates together.
        warnings: About the accuracy of the gains.
    """

    goal: str
    best: list[int]
    gains: Array
    whole_field: list[int]
    whole_field_gains: Array
    random_gains: Array
    all_candidates_gain: float
    warnings: list[str] = field(default_factory=list)


def find_designs(case: Case, request: Request, goal: str | None) -> Designs:
    """The designs of `case`, the same on every rank. Collective.

    Args:
        case: Its sensors are the candidates.
        request: Which designs are allowed.
        goal: The name of a goal or an uncertain value; by default the first.

    Raises:
        InputError: If the case has no such goal or no unknown, or is too large.
    """
    config = case.config
    if config.is_initial_field_problem:
        return _by_compression(case, request, chosen_goal(list(case.goals), goal))
    require_state_space_route(case)
    reported = [unknown.name for unknown in unknowns_of(case) if unknown.reported]
    reported += [name for key, name in config.uncertain_names().items() if key in config.laws()]
    name = chosen_goal(
        list(dict.fromkeys([*case.goals, *reported, *uncertain_materials(case)])), goal
    )
    if config.is_nonlinear:
        model, warnings = reduce_nonlinear(_with_only_goal(case, name))
    else:
        model, warnings = reduce_case(_with_only_goal(case, name), whole_fields=True)
    found = on_root(case.domain.comm, lambda: _by_reduced_model(case, model, request, name))
    return replace(found, warnings=[*warnings, *found.warnings])


def _by_compression(case: Case, request: Request, name: str) -> Designs:
    reduction = solve_offline(case).reduction
    _log.info("Choosing %d of %d sensors", request.count, len(request.candidates))
    sensor_count = len(case.inputs.sensors.names)
    objective = Objective.about_goal(reduction.gram, reduction.unresolved_gram, sensor_count)
    allowed = request.candidates, request.fixed, request.count
    best, whole_field = choose(objective, *allowed), choose(objective.about_whole_field(), *allowed)
    return Designs(
        goal=name,
        best=best,
        gains=objective.gains(best),
        whole_field=whole_field,
        whole_field_gains=objective.gains(whole_field),
        random_gains=_random_gains(case, request, objective.gains, _MOST_RANDOM),
        all_candidates_gain=objective.gains(request.candidates)[-1],
    )


def _with_only_goal(case: Case, name: str) -> Case:
    """The other goals would only enlarge the reduced model. A maximum becomes its region."""
    goals = {key: goal for key, (_, goal) in case.config.named_goals().items() if key == name}
    for key, goal in goals.items():
        if goal.maximum_of:
            goals[key] = goal.model_copy(update={"region": goal.maximum_of, "maximum_of": None})
    single = goals.pop(name) if case.config.goal and name == "goal" else None
    return replace(case, config=case.config.model_copy(update={"goal": single, "goals": goals}))


def _by_reduced_model(case: Case, model: HeatModel, request: Request, name: str) -> Designs:
    _log.info("Choosing %d of %d sensors", request.count, len(request.candidates))
    fine_width = np.clip(_FINE_ROWS // request.count, _FEWEST_READINGS, _FINE_READINGS)
    coarse_width = np.clip(_COARSE_ROWS // len(model.sensors), _FEWEST_READINGS, _COARSE_READINGS)
    records = CandidateRecords(model, case.inputs.times, name, int(fine_width))
    fine = coarse = records.candidates(records.width)
    if coarse_width < records.width:
        coarse = records.candidates(int(coarse_width))
    allowed = request.candidates, request.fixed, request.count
    best = choose_in_stages(coarse, fine, *allowed)
    about_all = coarse.about_all_shared()
    whole_field = choose_in_stages(
        about_all, about_all if fine is coarse else fine.about_all_shared(), *allowed
    )

    design_rows, white_size = request.count * records.width, fine.rows.shape[2]
    affordable = _RANDOM_WORK / (design_rows**2 * (design_rows + white_size))
    random_count = int(np.clip(affordable, _FEWEST_RANDOM, _MOST_RANDOM))
    simplifications = list(records.simplifications)
    if model.nonlinear:
        simplifications.append("the heat equation is linearised in the middle of the prior")
    if model.materials:
        simplifications.append(f"the effect of {listed(model.materials.names)} is linearised")
    warning = f"The gains are approximate: {'; '.join(simplifications)}."
    return Designs(
        goal=name,
        best=best,
        gains=fine.gains(best),
        whole_field=whole_field,
        whole_field_gains=fine.gains(whole_field),
        random_gains=_random_gains(case, request, fine.gains, random_count),
        all_candidates_gain=fine.total_gain(request.candidates),
        warnings=[warning] if simplifications else [],
    )


def _random_gains(
    case: Case, request: Request, gains: Callable[[Sequence[int]], Array], designs: int
) -> Array:
    allowed = request.candidates, request.fixed, request.count
    return np.array([*map(gains, random_designs(*allowed, designs, case.config.solver.seed))])

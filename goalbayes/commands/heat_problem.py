"""A config's problem for the library, for users who want the operators themselves."""

import logging
from collections.abc import Sequence

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.goal_choice import chosen_goal, uncertain_materials
from goalbayes.case.goals import Goal
from goalbayes.case.joint_problem import JointProblem
from goalbayes.case.loading import load_case
from goalbayes.case.nonlinear.problem import tangent_problem
from goalbayes.case.synthetic import readings_of
from goalbayes.case.unknowns import Unknown, unknowns_of
from goalbayes.commands.job import ConfigSource, open_job
from goalbayes.config.values import listed
from goalbayes.errors import InputError
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.online.record_rows import TIME_ROUNDING

_log = logging.getLogger(__name__)


def heat_problem(
    config: ConfigSource, *, goal: str | None = None, overrides: Sequence[str] = ()
) -> LinearProblem:
    """The config as a `LinearProblem`, on PETSc shell matrices that step through time. Collective.

    The data are the readings (times, sensors), flattened. Held-out sensors, and gaps in the
    config's data file, have infinite noise. The parameters are all linear unknowns, less their
    means; what those means and the known inputs give is accounted for. Uncertain materials and
    instruments stand at their means.

    Of a nonlinear config it is the tangent at the mode of its readings, if it has any. The
    parameters are then the unknowns' white noise, and the materials stand at their estimate.

    Among the parameters, a field has a value at every node, and a process one at every step from
    t = 0. Under MPI each rank holds its nodes of every field, and rank 0 the other blocks.

    Args:
        config: The path of a YAML file, or a dict.
        goal: The name of a goal or of an uncertain value; by default the first. Its entries are
            the rows of its CSV file.
        overrides: Each is `key.path=value`, with the value in YAML.

    Raises:
        InputError: If the config is bad or has no linear unknown, or if the goal is not in it or is
            not linear, as `maximum_of` and a material are not.
    """
    with open_job("", (), config, None, overrides, write=False) as job:
        case = load_case(job.config, job.comm, need_readings=False)
        if case.config.is_nonlinear:
            readings = readings_of(case)[0]
            return tangent_problem(case, readings if readings.ndim else None, goal, _noise(case))
        if not case.config.is_initial_field_problem:
            return _joint_problem(case, goal)
        chosen_goal(list(case.goals), goal)
        problem = case.problem(_noise(case))
        problem.data_prior_mean = case.reference + case.sweeps.forced_readings(case.sensors).ravel()
        if case.later_goal:
            problem.row_space = case.later_goal.row_space.gathered()
        return problem


def _noise(case: Case) -> Array:
    """Of each reading, (times, sensors)."""
    sensors, readings = case.inputs.sensors, case.inputs.readings
    noise = np.tile(np.where(sensors.used, sensors.noise, np.inf), (len(case.inputs.times), 1))
    for sensor, end in enumerate(sensors.each(case.config.sensors.validate_after)):
        if end is not None:
            noise[case.inputs.times > end * (1 + TIME_ROUNDING), sensor] = np.inf
    if readings is not None:
        noise[np.isnan(readings)] = np.inf
    return noise


def _joint_problem(case: Case, wanted: str | None) -> LinearProblem:
    unknowns, materials = unknowns_of(case), uncertain_materials(case)
    if not unknowns:
        raise InputError(
            "The config has no unknown on which the readings depend linearly, so it is no linear "
            "problem. Give an input as {mean: ..., std: ...}, or the prior a std."
        )
    targets: dict[str, Goal | Unknown] = {
        **case.goals,
        **{u.name: u for u in unknowns if u.reported},
    }
    name = chosen_goal([*targets, *materials], wanted)
    if name in materials:
        raise InputError(
            f"{name!r} is a material or an instrument, on which the readings do not depend "
            "linearly. Choose another goal, or use goalbayes.run."
        )
    target = targets[name]
    if target.kind == "maximum_of":
        raise InputError(
            f"the goal {name!r} is a maximum, which is not linear. Ask for its `region`, and take "
            "the maximum with `push_forward`.",
            (*target.key, "maximum_of"),
        )
    if materials:
        _log.warning(
            "The linear problem holds %s at the mean, so its posterior lacks that uncertainty.",
            listed(materials),
        )
    return JointProblem(case, unknowns, target).problem(_noise(case))

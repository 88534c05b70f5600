"""`goalbayes converge`: how far the answer moves on a finer mesh, and with a shorter step."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Indices
from goalbayes.case.case import Case
from goalbayes.case.loading import load_case
from goalbayes.case.meshing import finer_domain
from goalbayes.case.synthetic import readings_of
from goalbayes.commands.job import ConfigSource, Job, Out, open_job
from goalbayes.commands.run import route_of
from goalbayes.heat.mesh import ids_in_refinement
from goalbayes.io.documents import versioned, write_json
from goalbayes.online.result import GoalResult, Result

_log = logging.getLogger(__name__)

type _Renumbering = Callable[[Indices], Indices]

_SERIOUS_SHIFT = 0.5  # standard deviations: a 95% interval then covers 92%
_ROUNDING = 1e-9  # of the mean: it stands in for a smaller std, such as that of a fixed node


def converge(
    config: ConfigSource, out: Out = None, *, overrides: Sequence[str] = ()
) -> dict[str, Any]:
    """Solve again with half the cell size, and with half the step, on the same readings.

    Args:
        config: The path of a YAML file, or a dict.
        out: The result folder; by default `results/<config name>`.
        overrides: Each is `key.path=value`, with the value in YAML.

    Returns:
        The content of `converge.json`. Its `mesh` and `time` give, for each goal and uncertain
        value, the largest shift of its mean in posterior standard deviations.

    Raises:
        InputError: If the config or one of its files is bad, or the finer mesh does not fit.
    """
    with open_job("converge", ("converge.json",), config, out, overrides) as job:
        case = load_case(job.config, job.comm, need_readings=True)
        case = replace(case, inputs=replace(case.inputs, readings=readings_of(case)[0]))
        result = _solve(job, case)
        again = replace(job, explains=False)  # only the means of the other runs count

        shifts: dict[str, dict[str, float]] = {"mesh": {}, "time": {}}
        if job.config.mesh:
            _log.info("Solving again with half the cell size")
            finer = replace(case, domain=finer_domain(job.config, case.domain, 2))
            fine_ids = partial(ids_in_refinement, case.domain, finer.domain)
            shifts["mesh"] = _shifts(result, _solve(again, finer), fine_ids)
            del finer, fine_ids
        if not job.config.steady:
            _log.info("Solving again with half the step")
            clock = job.config.clock.model_copy(update={"step": case.scheme.step / 2})
            shorter = replace(case, config=job.config.model_copy(update={"time": clock}))
            shifts["time"] = _shifts(result, _solve(again, shorter), lambda ids: ids)

        warnings = [
            *_too_large(shifts["mesh"], "cell size", "Raise mesh.refine"),
            *_too_large(shifts["time"], "step", "Shorten time.step"),
            *result.summary["warnings"],
        ]
        document = versioned({**shifts, "warnings": warnings})

        def write(folder: Path) -> None:
            write_json(folder / "converge.json", document)

        job.publish(write, "converge.json")
        return document


def _solve(job: Job, case: Case) -> Result:
    return route_of(case)(replace(job, staging=None), case, None)[1]


def _shifts(result: Result, other: Result, other_ids: _Renumbering) -> dict[str, float]:
    return {name: _shift(goal, other.goals[name], other_ids) for name, goal in result.goals.items()}


def _shift(goal: GoalResult, other: GoalResult, other_ids: _Renumbering) -> float:
    """`other_ids` gives the numbers that the nodes of `goal`'s mesh have in the mesh of `other`."""
    mean, shared = other.mean, np.ones(goal.mean.shape[-1], dtype=bool)
    if goal.nodes is not None and other.nodes is not None:
        wanted = other_ids(goal.nodes)
        places = np.minimum(np.searchsorted(other.nodes, wanted), len(other.nodes) - 1)
        # On a finer mesh a field reaches less far beyond its box.
        mean, shared = mean[..., places], other.nodes[places] == wanted
    least_std = _ROUNDING * (np.abs(goal.mean).max() or 1.0)
    shifts = np.abs(mean - goal.mean) / np.maximum(goal.std, least_std)
    return float(shifts[..., shared].max(initial=0.0))


def _too_large(shifts: Mapping[str, float], halved: str, remedy: str) -> list[str]:
    name, shift = max(shifts.items(), key=lambda item: item[1], default=("", 0.0))
    if shift <= _SERIOUS_SHIFT:
        return []
    return [
        f"With half the {halved}, {name!r} moves by {shift:.2g} standard deviations, so its "
        f"interval does not cover the model's own error. {remedy} until that is well under 1."
    ]

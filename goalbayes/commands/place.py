"""`goalbayes place`: choose the sensors that tell most about the goal."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.case.case import Case, load_case
from goalbayes.case.inputs import Sensors
from goalbayes.case.offline import solve_offline
from goalbayes.case.pictures import gather_setup
from goalbayes.case.resolution import judge_resolution
from goalbayes.commands.job import ConfigSource, Job, Out, open_job
from goalbayes.errors import InputError
from goalbayes.inference.arguments import whole_number
from goalbayes.inference.placement import Objective, choose, random_designs
from goalbayes.io.documents import versioned, write_json
from goalbayes.io.tables import write_table
from goalbayes.io.tables.source import listed, shown
from goalbayes.online.diagnosis import weak_data
from goalbayes.report import content

_log = logging.getLogger(__name__)

_RANDOM_DESIGNS = 200


def place(
    config: ConfigSource,
    count: int,
    out: Out = None,
    *,
    fixed: Sequence[str] = (),
    overrides: Sequence[str] = (),
) -> dict[str, Any]:
    """Choose `count` of the config's sensors, `fixed` ones included. Returns `placement.json`."""
    with open_job(
        "place", ("placement.json", "sensors.csv", "placement.png"), config, out, overrides
    ) as job:
        case = _load_candidates(job)
        sensors = case.inputs.sensors
        candidates, kept = _choices(sensors, whole_number(count, "count", 1), fixed)
        reduction = solve_offline(case).reduction
        _log.info("Choosing %d of %d sensors", count, len(candidates))
        objective = Objective.about_goal(
            reduction.gram, reduction.split.outside, len(sensors.names)
        )
        design = choose(objective, candidates, kept, count)
        for_field = choose(objective.about_whole_field(), candidates, kept, count)
        random = random_designs(candidates, kept, count, _RANDOM_DESIGNS, job.config.solver.seed)
        gains, field_gains, *others = (objective.gains(d) for d in (design, for_field, *random))
        random_gains = np.array(others)
        warnings = [*case.inputs.warnings, *judge_resolution(case)[0]]
        warnings += weak_data(gains[-1], np.array([case.prior.std]), sensors.noise)
        low, median, high = np.quantile(random_gains[:, -1], [0.05, 0.5, 0.95])
        document = {
            "sensors": [sensors.names[index] for index in design],
            "fixed": [sensors.names[index] for index in kept],
            "information_gain": gains[-1],
            "gain_by_count": gains,
            "candidates": len(candidates),
            "all_candidates_gain": objective.gains(candidates)[-1],
            "whole_field": {
                "sensors": [sensors.names[index] for index in for_field],
                "information_gain": field_gains[-1],
            },
            "random": {"designs": len(random), "low": low, "median": median, "high": high},
            "warnings": warnings,
        }
        setup = gather_setup(case, job.loaded.name)

        def write(folder: Path) -> None:
            from goalbayes.report import write_placement_figure

            columns = {
                "name": document["sensors"],
                **dict(zip("xyz", sensors.points[design].T, strict=False)),
            }
            write_table(folder / "sensors.csv", columns | {"noise_std": sensors.noise[design]})
            figure = content.PlacementContent(
                setup=setup,  # type: ignore[arg-type]
                fixed=np.array(kept, dtype=int),
                chosen=np.array(design),
                counts=np.arange(count + 1),
                gains=gains,
                whole_field_gains=field_gains,
                random_gains=random_gains,
            )
            write_placement_figure(folder / "placement.png", figure)
            write_json(folder / "placement.json", document)

        job.publish(write, "placement.json")
        return versioned(document)


def _load_candidates(job: Job) -> Case:
    try:
        return load_case(job.config, job.comm, need_readings=False)
    except InputError as error:
        if error.key[:2] != ("data", "columns"):
            raise
        # Likely a file from the installed sensors, which cannot have the new ones.
        advice = "`place` takes only the times from it: with data=null it uses the `time` section."
        raise InputError(f"{error} {advice}", error.key) from None


def _choices(sensors: Sensors, count: int, fixed: Sequence[str]) -> tuple[list[int], list[int]]:
    """The indices of the candidates and of the fixed sensors."""
    candidates = {sensors.names[index]: int(index) for index in np.flatnonzero(sensors.used)}
    names = list(dict.fromkeys([fixed] if isinstance(fixed, str) else fixed))
    for name in names:
        if name not in candidates:
            reason = "kept out of the inference" if name in sensors.names else "not in the config"
            known = listed(map(shown, candidates))
            raise InputError(f"The fixed sensor {name!r} is {reason}. The candidates are {known}.")
    if count > len(candidates):
        raise InputError(
            f"count is {count}, but there are only {len(candidates)} sensors to choose from."
        )
    if count < len(names):
        raise InputError(f"count is {count}, but it includes the {len(names)} fixed sensors.")
    return list(candidates.values()), [candidates[name] for name in names]

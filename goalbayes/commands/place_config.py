"""`goalbayes place`: choose the sensors of a config, and write the result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.designing import Designs, Request, find_designs
from goalbayes.case.inputs import Sensors
from goalbayes.case.loading import load_case
from goalbayes.case.pictures.setup import gather_setup
from goalbayes.case.set_up.verdict import judge_resolution
from goalbayes.commands.job import ConfigSource, Job, Out, open_job
from goalbayes.errors import InputError
from goalbayes.inference.design.placement import describe_random, fixed_sensors
from goalbayes.inference.library.arguments import whole_number
from goalbayes.io.documents import versioned, write_json
from goalbayes.io.tables import write_table
from goalbayes.online.checks.diagnosis import weak_data
from goalbayes.report import content

_FILES = ("placement.json", "sensors.csv", "placement.png")


def place_config(
    config: ConfigSource,
    count: int,
    out: Out,
    fixed: Sequence[str],
    goal: str | None,
    overrides: Sequence[str],
) -> dict[str, Any]:
    """`place` for a config, with its arguments. Collective."""
    with open_job("place", _FILES, config, out, overrides) as job:
        case = _load_candidates(job)
        request = _request(case.inputs.sensors, whole_number(count, "count", 1), fixed)
        designs = find_designs(case, request, goal)
        document = _describe(case, request, designs)
        setup = gather_setup(case, job.loaded.name)

        def write(folder: Path) -> None:
            _write_sensors(folder / "sensors.csv", case.inputs.sensors, designs.best)
            if setup:  # on rank 0, which alone writes
                _write_figure(folder / "placement.png", setup, request, designs)
            write_json(folder / "placement.json", document)

        job.publish(write, "placement.json")
        return versioned(document)


def _describe(case: Case, request: Request, designs: Designs) -> dict[str, Any]:
    """The content of `placement.json`. Collective."""
    sensors, gain = case.inputs.sensors, designs.gains[-1]

    def names(design: Sequence[int]) -> list[str]:
        return [sensors.names[index] for index in design]

    # Only in the paper's problem is a narrow prior of the initial field a likely cause of no gain.
    prior_std = case.prior.std if case.config.is_initial_field_problem else np.inf
    warnings = [*case.inputs.warnings, *judge_resolution(case)[0], *designs.warnings]
    warnings += weak_data(gain, np.array([prior_std]), sensors.noise)
    return {
        "goal": designs.goal,
        "sensors": names(designs.best),
        "fixed": names(request.fixed),
        "information_gain": gain,
        "gain_by_count": designs.gains,
        "candidates": len(request.candidates),
        "all_candidates_gain": designs.all_candidates_gain,
        "whole_field": {
            "sensors": names(designs.whole_field),
            "information_gain": designs.whole_field_gains[-1],
        },
        "random": describe_random(designs.random_gains[:, -1]),
        "warnings": warnings,
    }


def _write_sensors(path: Path, sensors: Sensors, design: list[int]) -> None:
    """In the form that `sensors.file` takes."""
    names = [sensors.names[index] for index in design]
    coordinates = dict(zip("xyz", sensors.points[design].T, strict=False))
    write_table(path, {"name": names, **coordinates, "noise_std": sensors.noise[design]})


def _write_figure(path: Path, setup: content.Setup, request: Request, designs: Designs) -> None:
    from goalbayes.report import write_placement_figure  # the other ranks need no plotting

    figure = content.PlacementContent(
        setup=setup,
        fixed=np.array(request.fixed, dtype=int),
        chosen=np.array(designs.best),
        counts=np.arange(request.count + 1),
        gains=designs.gains,
        whole_field_gains=designs.whole_field_gains,
        random_gains=designs.random_gains,
    )
    write_placement_figure(path, figure)


def _load_candidates(job: Job) -> Case:
    try:
        return load_case(job.config, job.comm, need_readings=False)
    except InputError as error:
        if error.key[:2] != ("data", "columns"):
            raise
        # Likely a file from the installed sensors, which cannot have the new ones.
        advice = "`place` takes only the times from it: with data=null it uses the `time` section."
        raise InputError(f"{error} {advice}", error.key) from None


def _request(sensors: Sensors, count: int, fixed: Sequence[str]) -> Request:
    """What the user asks for, unless no design can meet it."""
    candidates = {sensors.names[index]: int(index) for index in np.flatnonzero(sensors.used)}
    kept = fixed_sensors(candidates, sensors.names, fixed, count, "config")
    return Request(list(candidates.values()), kept, count)

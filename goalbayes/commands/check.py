"""`goalbayes check`: everything that can be found wrong without solving."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.fields.problem import require_supported
from goalbayes.case.loading import load_case
from goalbayes.case.nonlinear.assembly import Assembly
from goalbayes.case.pictures.setup import gather_setup
from goalbayes.case.reduced.demands import require_reducible
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.set_up.verdict import judge_resolution
from goalbayes.case.unknowns import unknowns_of
from goalbayes.commands.job import ConfigSource, Out, open_job


def check(
    config: ConfigSource, out: Out = None, *, overrides: Sequence[str] = ()
) -> dict[str, Any]:
    """Validate a config against its mesh and files, and draw `setup.png`. Collective.

    Args:
        config: The path of a YAML file, or a dict.
        out: The result folder; by default `results/<config name>`.
        overrides: Each is `key.path=value`, with the value in YAML.

    Returns:
        The sizes, the names, the memory that a run needs, and the warnings about the set-up.

    Raises:
        InputError: If the config or one of its files is bad.
    """
    with open_job("check", ("setup.png",), config, out, overrides) as job:
        has_file = job.config.data is not None and job.config.data.file is not None
        has_sensors = not job.config.sensors.are_absent
        case = load_case(job.config, job.comm, need_readings=has_file, for_inference=has_sensors)
        domain, inputs, sensors = case.domain, case.inputs, case.sensors
        present = np.broadcast_to(inputs.sensors.used, (len(inputs.times), sensors.rows.size))
        if inputs.readings is not None:
            present = present & ~np.isnan(inputs.readings)
        found = {
            "sizes": {
                "parameters": case.system.layout.size,
                "observations": int(present.sum()),
                "goal": sum(goal.entries.count for goal in case.goals.values()),
            },
            "dimension": domain.dimension if job.config.mesh else 0,
            "lumps": list(job.config.lumps),
            "bounds": domain.bounds.tolist(),
            "regions": list(domain.regions),
            "boundaries": list(domain.boundaries),
            "sensors": list(inputs.sensors.names),
            "times": inputs.times,
            "steady": job.config.steady,
            "prior_std": case.prior.std if job.config.start.has_field else None,
            "goals": list(case.goals),
            "unknowns": _unknowns(case) if has_sensors else [],
            "ranks": job.comm.size,
            "memory_bytes": case.plan.needed_bytes,
            "available_bytes": case.plan.available_bytes,
            "warnings": [*inputs.warnings, *judge_resolution(case)[0]],
        }
        setup = gather_setup(case, job.loaded.name)

        def write(folder: Path) -> None:
            from goalbayes.report import write_setup_figure

            write_setup_figure(folder / "setup.png", setup)  # type: ignore[arg-type]

        job.publish(write, "setup.png")
        return found


def _unknowns(case: Case) -> list[str]:
    """The names of the uncertain values. On the way, it refuses what `run` would."""
    if case.config.is_initial_field_problem:
        return []
    if case.config.conductivity_fields():
        require_supported(case.config)
        return list(case.config.uncertain_names().values())
    unknowns = unknowns_of(case)
    materials = UncertainMaterials(case)
    if case.config.is_nonlinear:
        Assembly(case).model()
    else:
        require_reducible(case, unknowns)
    reported = [unknown.name for unknown in unknowns if unknown.entries]
    return list(
        dict.fromkeys(
            [
                *case.config.uncertain_names().values(),
                *reported,
                *(item.name for item in materials.properties),
            ]
        )
    )

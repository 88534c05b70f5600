"""Whether the mesh and the time step resolve the prior and the readings."""

import math

import numpy as np

from goalbayes.config import FileMesh
from goalbayes.experiment.case import Case


def judge_resolution(case: Case) -> tuple[list[str], list[str]]:
    """Warnings, and milder doubts that are worth naming only if the readings do not fit."""
    config, times, length = case.config, case.inputs.times, case.prior.correlation_length
    cell = case.domain.cell_size()[0]
    diffusivity = max(material.conductivity / material.capacity for material in case.materials)
    moments = times[times > 0] if times.any() else np.array([math.inf])
    first_reach, last_reach = (math.sqrt(diffusivity * time) for time in moments[[0, -1]])
    step, decay = config.time.step, 1 / (diffusivity * case.prior.kappa**2)
    spacing = float(np.median(np.diff(times))) if len(times) > 1 else moments[0]

    # Each is how far off the set-up is, the factors that earn a doubt and a warning, and the words.
    checks = [
        (
            cell / length, 1 / 6, 2 / 3,
            f"The mesh is too coarse for the prior: its cells are about {cell:.3g} m, and "
            f"prior.correlation_length is {length:.3g} m. Use four cells or more for that length.",
        ),
        (
            cell / last_reach, math.inf, 3.0,
            f"The mesh is too coarse for the readings: by the last one heat has spread about "
            f"{last_reach:.2g} m, but the cells are about {cell:.3g} m.",
        ),
        (
            cell / first_reach, 2.0, math.inf,
            f"The mesh may be too coarse for the first readings, when heat has spread about "
            f"{first_reach:.2g} m: try a larger mesh.refine.",
        ),
        (
            step / spacing, 1.2, 2.5,
            f"The time step is too coarse for the readings: time.step is {step:.3g} s, but they "
            f"come every {spacing:.3g} s.",
        ),
        (
            step / decay if moments[0] < 3 * step else 0.0, 0.3, 5.0,
            f"The time step is too coarse for the prior: its features fade in about {decay:.2g} s, "
            f"but time.step is {step:.3g} s, and the first reading follows within three steps.",
        ),
    ]  # fmt: skip
    warnings = [words for factor, _, serious, words in checks if factor > serious]
    doubts = [
        words.replace(" is too coarse", " may be too coarse")
        for factor, doubtful, serious, words in checks
        if doubtful < factor <= serious
    ]
    extent = float(np.ptp(case.domain.bounds, axis=1).max())
    if cell > 10 * min(length, last_reach) and extent > 1:
        remedy = "set mesh.scale: 0.001" if isinstance(config.mesh, FileMesh) else "give metres"
        warnings.append(
            f"The mesh is {extent:.3g} m across. If its lengths are in millimetres, {remedy}."
        )
    return warnings, doubts

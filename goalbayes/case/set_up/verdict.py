"""Whether the discrete model is what the user meant, and fine enough for the question."""

from goalbayes.case.case import Case
from goalbayes.case.set_up import (
    bounds,
    conflicts,
    heated_skin,
    missed_pulses,
    scales,
    thin_parts,
)


def judge_resolution(case: Case) -> tuple[list[str], list[str]]:
    """Check the set-up of `case`, before any reading is used. Collective.

    Returns:
        Warnings, and milder doubts that are worth naming only if the readings do not fit.
    """
    if not case.config.mesh:
        return judge_forward_model(case), []
    warnings, doubts = scales.judge(case)
    warnings += [*judge_forward_model(case), *thin_parts.warnings(case), *bounds.at_start(case)]
    return warnings, doubts


def judge_forward_model(case: Case) -> list[str]:
    """The warnings that concern a simulation too, as they do not depend on the prior."""
    if not case.config.mesh:
        return missed_pulses.warnings(case)
    return [*conflicts.warnings(case), *heated_skin.warnings(case), *missed_pulses.warnings(case)]

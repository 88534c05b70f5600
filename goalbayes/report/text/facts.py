"""The sizes and the cost of a computation, for the foot of a page."""

from collections.abc import Mapping
from typing import Any

from goalbayes.report.text.wording import duration, significant
from goalbayes.text import counted

_SIZES = {"parameters": "Unknowns", "observations": "Readings used", "goal": "Entries of the goal"}
_DISTANCES = {
    "rao_distance": "Rao distance",
    "hellinger_distance": "Hellinger distance",
    "mean_error": "Mean error",
}


def slepc_outcome(summary: Mapping[str, Any]) -> str:
    """How well SLEPc solved the pencil; empty if another method was used."""
    found = summary.get("slepc")
    if not found:
        return ""
    if not len(found["residuals"]):
        return "no pairs at rank 0"
    return (
        f"{counted(len(found['residuals']), 'pair')}, with true residuals up to "
        f"{max(found['residuals']):.1e}; the compression's eigenvalues agree to "
        f"{found['compression_error']:.0e}"
    )


def facts_of(summary: Mapping[str, Any]) -> dict[str, str]:
    """Text by label, for whichever keys the content of a `summary.json` has."""
    sizes = summary["sizes"]
    facts = {label: f"{sizes[key]:,}" for key, label in _SIZES.items() if sizes.get(key)}
    effective = summary.get("effective_goal_dimension")
    if effective is not None and effective != sizes["goal"]:
        facts[_SIZES["goal"]] += f" (effective dimension {effective:,})"
    if summary.get("rank") is not None:
        facts["Rank"] = f"{summary['rank']:,}"
    for key, label in _DISTANCES.items():
        if key in summary:
            facts[label] = significant(summary[key], 3)
    if summary.get("information_gain") is not None:
        facts["Information gain"] = f"{significant(summary['information_gain'], 3)} nats"
    if (misfit := summary.get("misfit")) and misfit.get("ratio") is not None:
        facts["Misfit"] = f"χ² is {significant(misfit['ratio'], 3)} times its expected value"
    if error := summary.get("std_error"):
        facts["Standard deviations"] = f"estimated, to {significant(100 * error)}% RMS"
    facts["Method"] = summary["method"]
    if outcome := slepc_outcome(summary):
        facts["SLEPc"] = outcome
    if reduced := summary.get("reduced_model"):
        facts["Reduced model"] = counted(reduced["states"], "state")
        facts["Its estimated error"] = significant(reduced["error"], 1)
        if reduced.get("earliest") is not None and not summary.get("steady"):
            latest = reduced.get("latest")
            end = f"to {duration(latest)}" if latest and latest < float("inf") else "on"
            facts["It holds"] = f"from {duration(reduced['earliest'])} {end}"
    if "solve" in summary["timings"]:
        facts["Solve time"] = f"{significant(summary['timings']['solve'])} s"
    if {"sweeps", "linear_solves"} <= (counts := summary.get("counts") or {}).keys():
        solves = counted(counts["linear_solves"], "linear solve")
        facts["Work"] = f"{counted(counts['sweeps'], 'sweep')}, {solves}"
    facts["Versions"] = ", ".join(f"{name} {v}" for name, v in summary["versions"].items())
    return facts

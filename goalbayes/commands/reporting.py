"""The report of a `Result`. Needs no FEniCSx, PETSc or MPI."""

from pathlib import Path
from typing import Any

import numpy as np

from goalbayes import report
from goalbayes.arrays import Array
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.online.result import GoalResult, Result, describe_range
from goalbayes.report.text.statements import best_noise

_TEMPERATURE_KINDS = (*report.GOAL_KINDS, "input")  # if their unit is that of the readings


def write_goals_report(
    folder: Path,
    result: Result,
    title: str,
    setup: report.Setup | None = None,
    spectrum: Spectrum | None = None,
) -> list[Path]:
    """Write `report.html` and `figures/*.png` for every goal and uncertain value of a result.

    Args:
        folder: Where to write.
        result: Of any kind of model, version 1 included.
        title: The heading of the page.
        setup: The part, from `case.pictures.gather_setup`. Without it there is no figure of the
            set-up, and regions are drawn node by node.
        spectrum: Of the pencil, from a run of the paper's problem.

    Returns:
        The paths of all that was written.
    """
    parts: dict[str, Any] = {}
    if (predictions := result.predictions) is not None:
        nowhere = np.empty((len(predictions.sensors), 0))
        parts["sensors"] = report.Sensors(
            names=predictions.sensors,
            points=nowhere if setup is None else setup.sensors.points,
            held_out=np.asarray(predictions.held_out),
        )
        parts["readings"] = report.Readings(
            times=predictions.times,
            values=predictions.readings,
            fitted=predictions.fitted,
            prior=predictions.prior,
            noise_std=predictions.noise_std,
            steady=bool(result.summary.get("steady")),
        )
        parts["cross_check"] = report.CrossCheck(mean=predictions.mean, std=predictions.std)
    if setup is not None and spectrum is not None:
        goal = result.goals["goal"]
        run = report.RunContent(
            setup=setup,
            summary=result.summary,
            mean=result.mean,
            std=result.std,
            prior_std=result.prior_std,
            maximum_samples=np.asarray(goal.maximum_samples),
            eigenvalues=spectrum.eigenvalues,
            rao_distances=spectrum.rao_distances,
            mean_errors=spectrum.mean_errors,
            readings=parts["readings"],
            truth=None if goal.truth is None else goal.truth.ravel(),
            notes=result.summary["notes"],
        )
        return report.write_run_report(folder, run)
    content = report.GoalsContent(
        title=title, summary=result.summary, quantities=quantities_of(result), setup=setup, **parts
    )
    return report.write_goals_report(folder, content)


def quantities_of(result: Result) -> list[report.Quantity]:
    """Every goal and uncertain value of `result`, as the page and the terminal take them."""
    summary = result.summary
    goals = result.goals or {"goal": _only_goal(result)}
    noise = 0.0 if result.predictions is None else best_noise(result.predictions.noise_std)
    quantities = []
    for name, goal in goals.items():
        facts = summary["goals"][name] if "goals" in summary else _only_facts(result)
        is_temperature = goal.kind in _TEMPERATURE_KINDS and goal.unit in ("K", "degC")
        quantities.append(
            report.Quantity(
                name=name,
                kind=goal.kind,
                unit=goal.unit,
                facts=facts,
                times=goal.times,
                names=goal.names,
                coordinates=goal.coordinates,
                mean=np.atleast_2d(goal.mean),
                std=np.atleast_2d(goal.std),
                prior_std=np.atleast_2d(goal.prior_std),
                truth=_rows(goal.truth),
                nodes=goal.nodes,
                maximum_samples=goal.maximum_samples,
                noise_std=noise if is_temperature else 0.0,
            )
        )
    return quantities


def _rows(values: Array | None) -> Array | None:
    return None if values is None else np.atleast_2d(values)


def _only_goal(result: Result) -> GoalResult:
    """The goal of a result that has no `goals`."""
    has_places = result.coordinates.shape[1] > 0
    return GoalResult(
        kind="region" if not result.names else "points" if has_places else "mean_of",
        unit=result.summary["temperature_unit"],
        times=np.array([result.summary["goal"]["time"]]),
        names=result.names,
        coordinates=result.coordinates,
        mean=result.mean,
        std=result.std,
        prior_std=result.prior_std,
    )


def _only_facts(result: Result) -> dict[str, Any]:
    """What `goals.goal` would hold, for a summary that has no `goals`."""
    summary, time = result.summary, result.summary["goal"]["time"]
    facts = {key: summary[key] for key in ("maximum", "rank", "information_gain")}
    facts |= {key: describe_range(getattr(result, key)) for key in ("mean", "std", "prior_std")}
    times = {"first": time, "last": time, "count": 1}
    return facts | {"label": summary["goal"]["label"], "times": times}

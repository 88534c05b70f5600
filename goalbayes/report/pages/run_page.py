"""The page of `run`."""

from pathlib import Path

import numpy as np

from goalbayes.report.content import RunContent
from goalbayes.report.figures.goal_figures import (
    goal_fields,
    maximum_figure,
    mean_figure,
    reduction_figure,
    std_figure,
    temperature_scale,
)
from goalbayes.report.figures.rank_figures import spectrum_figure, truncation_figure
from goalbayes.report.figures.reading_figures import Fit, add_readings, fit_table
from goalbayes.report.figures.setup_figure import setup_caption, setup_figure
from goalbayes.report.pages.page import Page
from goalbayes.report.text import answer, cross_check
from goalbayes.report.text.facts import facts_of
from goalbayes.report.text.wording import instant, significant
from goalbayes.text import counted


def write_run_page(folder: Path, content: RunContent) -> list[Path]:
    """Write `report.html` and `figures/*.png` into `folder`, and return their paths."""
    page, fit = Page(folder), Fit.of(content.readings)
    page.add("setup", setup_figure(content.setup), "Set-up", setup_caption(content.setup))
    _add_goal(page, content)
    _add_truncation(page, content)
    add_readings(page, content.setup.sensors, content.readings, fit, content.setup.temperature_unit)
    return page.write(
        "run.html",
        title=content.setup.title,
        warnings=content.summary["warnings"],
        headline=answer.headline(content),
        tiles=answer.tiles(content),
        remarks=answer.remarks(content),
        goal_table=answer.goal_table(content),
        validation=_validation(content, fit),
        sensor_table=fit_table(content.setup.sensors, content.readings, fit, content.setup),
        verdict=cross_check.verdict(content.summary),
        check_table=cross_check.checks_table(content.summary),
        notes=content.notes,
        facts=facts_of(content.summary),
    )


def _add_goal(page: Page, content: RunContent) -> None:
    setup, maximum = content.setup, content.summary["maximum"]
    goal, fields = answer.the_goal(content), goal_fields(setup)
    where = "" if fields is None else fields.caption
    page.add(
        "maximum",
        maximum_figure(goal, content.maximum_samples),
        "Distribution" if len(content.mean) == 1 else "Maximum",
        f"From {counted(maximum['samples'], 'sample')} of the posterior. The sampling error of "
        f"its mean is {significant(maximum['mean_error'], 1)} K.",
    )
    page.add(
        "mean",
        mean_figure(setup, goal, fields),
        "Mean",
        f"The expected temperature {instant(setup.goal.time)}, given the readings.{where}",
    )
    page.add(
        "std",
        std_figure(goal, fields),
        "Standard deviation",
        f"The uncertainty that is left after the readings.{where}",
    )
    if fields is None or fields.is_line:
        return  # curves and rows show the prior and the truth themselves
    page.add(
        "reduction",
        reduction_figure(goal, fields),
        "Where the sensors helped",
        "How far the readings lower the standard deviation from that of the prior.",
    )
    if (truth := content.truth) is not None:
        page.add(
            "truth",
            fields.figure({"": truth}, temperature_scale(setup, truth), focus=content.mean),
            "Truth",
            "The field behind the synthetic readings, on a colour scale of its own.",
        )


def _add_truncation(page: Page, content: RunContent) -> None:
    summary, rank = content.summary, content.summary["rank"]
    distance, error = significant(summary["rao_distance"]), significant(summary["mean_error"])
    page.add(
        "spectrum",
        spectrum_figure(content.eigenvalues, rank),
        "Spectrum",
        "Each eigenvalue is the share of the prior variance that the readings remove along one "
        f"direction of the goal. This run keeps {counted(rank, 'direction')}.",
    )
    page.add(
        "error",
        truncation_figure(content.rao_distances, content.mean_errors, rank),
        "Error against rank",
        f"At rank {rank} the covariance is a Rao distance of {distance} from the exact one, and "
        f"the low-rank map misses the exact mean by {error} posterior standard deviations (RMS, "
        "all directions together). Dropping directions can only overstate a standard deviation.",
    )


def _validation(content: RunContent, fit: Fit) -> list[str]:
    sensors = content.setup.sensors
    return [
        f"Held-out sensor {sensors.names[sensor]} is predicted to {significant(fit.rms[sensor])} K "
        f"RMS, against {significant(fit.prior_rms[sensor])} K from the prior mean alone."
        for sensor in np.flatnonzero(sensors.held_out & (fit.counts > 0)).tolist()
    ]

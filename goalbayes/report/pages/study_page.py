"""The page of `study`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from goalbayes.arrays import Array
from goalbayes.report.content import Setup, StudyContent
from goalbayes.report.drawing.charts import rows_chart
from goalbayes.report.drawing.maps import ColourScale
from goalbayes.report.drawing.style import INK
from goalbayes.report.figures.fields import Fields
from goalbayes.report.figures.maximum_figures import maxima_figure
from goalbayes.report.figures.rank_figures import (
    TARGET,
    convergence_figure,
    covariance_spectrum_figure,
    low_rank_convergence_figure,
    mean_error_figure,
    rank_reaching,
)
from goalbayes.report.figures.setup_figure import setup_caption, setup_figure
from goalbayes.report.pages.page import Page
from goalbayes.report.text.statements import Tile
from goalbayes.report.text.wording import rounded, symbol
from goalbayes.text import counted

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def write_study_page(folder: Path, content: StudyContent) -> list[Path]:
    """Write `report.html` and `figures/study_*.png` into `folder`, and return their paths."""
    page = Page(folder)
    _add_convergence(page, content)
    _add_fields(page, content)
    _add_goal(page, content)
    optimal, naive, parameter = map(_rank, (content.optimal, content.naive, content.parameter))
    return page.write(
        "study.html",
        title=content.setup.title,
        warnings=content.warnings,
        headline=f"To come within a Rao distance of {TARGET} of the goal's posterior covariance "
        f"takes {optimal} by the optimal update and {naive} by the naive one. The covariance of "
        f"the whole field takes {parameter}.",
        tiles=[
            Tile("Optimal", optimal.capitalize(), "The best update of the goal's covariance."),
            Tile("Naive", naive.capitalize(), "The whole field's update, applied to the goal."),
            Tile("Whole field", parameter.capitalize(), "The best update of the whole field."),
        ],
    )


def _rank(distances: Array) -> str:
    rank = rank_reaching(distances)
    return f"more than rank {len(distances) - 1:,}" if rank is None else f"rank {rank:,}"


def _add_convergence(page: Page, content: StudyContent) -> None:
    page.add(
        "study_convergence",
        convergence_figure(content),
        "Convergence",
        "The distance of each approximation from the exact posterior covariance: the goal's for "
        f"the optimal and the naive update, and the whole field's. Dots mark the ranks that reach "
        f"{TARGET}.",
    )
    page.add(
        "study_convergence_detail",
        low_rank_convergence_figure(content),
        "Convergence at low rank",
        "The same curves on a linear scale. One that stays above this range is left out.",
    )


def _add_fields(page: Page, content: StudyContent) -> None:
    setup, fields = content.setup, Fields(content.setup)
    marks = fields.marks or " Dots are sensors."
    if setup.mesh.dim == 3 and setup.mesh.cuts is None:
        marks = " Slices pass through the extreme value." + marks
    page.add("study_setup", setup_figure(setup), "Set-up", setup_caption(setup))
    if (truth := content.true_field) is not None:
        page.add(
            "study_true_field",
            fields.figure({"": truth}, _temperature_scale(setup, truth), focus=truth),
            "True field",
            "The initial temperature from which the synthetic readings were made." + marks,
        )
    reduction = content.variance_reduction
    scale = ColourScale(
        "Relative variance reduction", "viridis", 0.0, max(np.nanmax(reduction), 1e-12)
    )
    page.add(
        "study_variance_reduction",
        fields.figure({"": reduction}, scale),
        "Variance reduction",
        "The share of the initial temperature's prior variance that the readings remove." + marks,
    )
    scale = ColourScale("Value over its extreme", "RdBu_r", -1.0, 1.0)
    if content.parameter_directions:
        figure = fields.figure(_normalised("w", content.parameter_directions), scale)
        caption = "What the readings inform most, relative to the prior, whatever the goal." + marks
        page.add("study_parameter_directions", figure, "Directions for the whole field", caption)
    if content.goal_directions:
        figure = fields.figure(_normalised("q̃", content.goal_directions), scale)
        caption = "What the readings inform and what also matters to the goal." + marks
        page.add("study_goal_directions", figure, "Directions for the goal", caption)


def _normalised(letter: str, directions: Mapping[int, Array]) -> dict[str, Array]:
    """By title, with an extreme of +1: a direction's sign and length mean nothing."""
    return {
        letter + str(number).translate(_SUBSCRIPTS): values / (values[np.abs(values).argmax()] or 1)
        for number, values in sorted(directions.items())
    }


def _add_goal(page: Page, content: StudyContent) -> None:
    setup, exact, low_rank = content.setup, content.exact_maximum, content.low_rank_maximum
    page.add(
        "study_mean_error",
        mean_error_figure(content.mean_errors, content.mean_snapshots),
        "Error of the low-rank mean",
        "The RMS error of the best map of each rank from the readings to the goal's mean, in the "
        "norm of the posterior precision.",
    )
    means = {f"Rank {rank}": mean for rank, mean in sorted(content.mean_snapshots.items())}
    page.add(
        "study_mean_snapshots",
        _snapshots_figure(setup, means, content.exact_mean),
        "Snapshots of the mean",
        "The goal's mean by maps of rising rank, and the exact one, for the same readings.",
    )
    page.add(
        "study_covariance_spectrum",
        covariance_spectrum_figure(content.covariance_spectrum),
        "Spectrum of the goal's posterior covariance",
        "Where these fall slowly, the covariance is not of low rank, even if its change from the "
        "prior is.",
    )
    std, unit = float(exact.std()), symbol(setup.temperature_unit)
    moments = [
        f"{rounded(s.mean(), std / 10)} ± {rounded(s.std(), std / 10)}" for s in (exact, low_rank)
    ]
    page.add(
        "study_maximum",
        maxima_figure(
            exact, low_rank, content.maximum_rank, len(content.exact_mean), setup.temperature_unit
        ),
        "Density of the maximum",
        f"Kernel estimates from {counted(len(exact), 'sample')} each. Mean ± standard deviation: "
        f"{moments[0]} {unit} exact, {moments[1]} {unit} at rank {content.maximum_rank}.",
    )


def _temperature_scale(setup: Setup, *fields: Array) -> ColourScale:
    return ColourScale.spanning(
        f"Temperature ({symbol(setup.temperature_unit)})", "inferno", *fields
    )


def _snapshots_figure(setup: Setup, means: Mapping[str, Array], exact: Array) -> Figure:
    """Approximate means (p,), by title, beside the exact one."""
    goal, shown = setup.goals[0], {**means, "Exact": exact}
    scale = _temperature_scale(setup, *shown.values())
    if goal.kind == "region":
        return Fields(setup, goal.nodes).figure(shown, scale, focus=exact)
    figure, axes, rows, dots = rows_chart(goal.names, scale.label, "Entry of the goal")
    for title, mean in means.items():
        axes.plot(mean, rows, label=title, marker="o", alpha=0.8, **dots)
    axes.plot(exact, rows, "|", label="Exact", color=INK, ms=2.5 * dots["ms"])
    if np.ptp(list(shown.values())) < 0.01:  # in K: such differences must not fill the chart
        axes.set_xlim(exact[0] - 0.1, exact[0] + 0.1)
    return figure

"""Figures and pages from plain arrays. matplotlib is loaded only when one is asked for.

Each writer imports its figures inside `plotting`, which keeps matplotlib's start-up quiet.
"""

from pathlib import Path

from goalbayes.arrays import Array
from goalbayes.report.content import (
    GOAL_KINDS,
    Boundary,
    Contact,
    CrossCheck,
    Goal,
    GoalsContent,
    Heater,
    Mesh,
    Part,
    PlacementContent,
    Quantity,
    Readings,
    RunContent,
    Sensors,
    Setup,
    StudyContent,
)
from goalbayes.report.drawing.names import FOOTNOTE, names_in_result, names_in_setup
from goalbayes.report.drawing.plotting import plotting

__all__ = [
    "GOAL_KINDS",
    "Boundary",
    "Contact",
    "CrossCheck",
    "Goal",
    "GoalsContent",
    "Heater",
    "Mesh",
    "Part",
    "PlacementContent",
    "Quantity",
    "Readings",
    "RunContent",
    "Sensors",
    "Setup",
    "StudyContent",
    "write_concept_figure",
    "write_goals_report",
    "write_placement_figure",
    "write_run_report",
    "write_setup_figure",
    "write_study_report",
]


def write_goals_report(folder: Path, content: GoalsContent) -> list[Path]:
    """Write `report.html` and `figures/*.png` into `folder`, and return their paths."""
    with plotting(names_in_result(content)):
        from goalbayes.report.pages.goals_page import write_goals_page

        return write_goals_page(folder, content)


def write_run_report(folder: Path, content: RunContent) -> list[Path]:
    """Write `report.html` and `figures/*.png` into `folder`, and return their paths."""
    with plotting(names_in_setup(content.setup)):
        from goalbayes.report.pages.run_page import write_run_page

        return write_run_page(folder, content)


def write_study_report(folder: Path, content: StudyContent) -> list[Path]:
    """Write `report.html` and `figures/study_*.png` into `folder`, and return their paths."""
    with plotting(names_in_setup(content.setup)):
        from goalbayes.report.pages.study_page import write_study_page

        return write_study_page(folder, content)


def write_setup_figure(path: Path, setup: Setup) -> None:
    """Write a PNG of the regions, the boundary conditions, the sensors and the goal."""
    with plotting(names_in_setup(setup)):
        from goalbayes.report.drawing.lettering import stand_ins
        from goalbayes.report.figures.setup_figure import setup_figure

        setup_figure(setup).save(path, FOOTNOTE if stand_ins() else "")


def write_placement_figure(path: Path, content: PlacementContent) -> None:
    """Write a PNG of the gain against the number of sensors, beside a map of the design."""
    with plotting(names_in_setup(content.setup)):
        from goalbayes.report.drawing.lettering import stand_ins
        from goalbayes.report.figures.placement_figure import placement_figure

        placement_figure(content).save(path, FOOTNOTE if stand_ins() else "")


def write_concept_figure(
    path: Path,
    noise_precision: Array,
    prior_variance: Array,
    parameter_eigenvalues: Array,
    goal_eigenvalues: Array,
) -> None:
    """Write a PNG of h, μ, δ² and 1 / (1 − λ) for a diagonal problem.

    All four arguments have shape (n,) and are in the order of the coordinates, not sorted.
    `goal_eigenvalues` is λ itself, and 0 for the coordinates outside the goal.
    """
    with plotting():
        from goalbayes.report.figures.rank_figures import concept_figure

        concept_figure(
            noise_precision, prior_variance, parameter_eigenvalues, goal_eigenvalues
        ).save(path)

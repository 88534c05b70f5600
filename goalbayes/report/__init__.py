"""Figures and pages of results. matplotlib is loaded only when one is asked for.

Each writer imports its figures inside `plotting`, which keeps matplotlib's start-up quiet.
"""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.online.result import Result
from goalbayes.report.content import GOAL_KINDS, BlockMap, PlacementContent, Setup, StudyContent
from goalbayes.report.drawing.style import plotting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MISSING_FONT = (
    "No installed font has the characters of some names. They are numbered with # instead, in "
    "the order of the config. Install a font that has them, such as Noto Sans CJK."
)


def write_report(
    folder: Path,
    result: Result,
    title: str,
    setup: Setup | None = None,
    spectrum: Spectrum | None = None,
) -> list[Path]:
    """Write `report.html` and `figures/*.png` into `folder`, and return their paths.

    Args:
        folder: Where to write.
        result: Of any kind of model.
        title: The heading of the page.
        setup: The part, from `gather_setup`. Without it there is no figure of the
            set-up, and regions are drawn node by node.
        spectrum: Of the pencil, from a run of the paper's problem. Its only goal is then drawn in
            more detail, and beside what its low rank costs.
    """
    names = {
        "sensor": result.predictions.sensors if result.predictions else (),
        **(setup.names() if setup else {}),
        "goal": [name for name, goal in result.goals.items() if goal.kind in GOAL_KINDS],
        "input": [name for name, goal in result.goals.items() if goal.kind not in GOAL_KINDS],
        "entry": [name for goal in result.goals.values() for name in goal.names],
    }
    with plotting(**names):
        from goalbayes.report.pages.result_page import write_result_page

        return write_result_page(folder, result, title, setup, spectrum)


def write_study_report(folder: Path, content: StudyContent) -> list[Path]:
    """Write `report.html` and `figures/study_*.png` into `folder`, and return their paths."""
    with plotting(**content.setup.names()):
        from goalbayes.report.pages.study_page import write_study_page

        return write_study_page(folder, content)


def write_setup_figure(path: Path, setup: Setup) -> None:
    """Write a PNG of the regions, the boundary conditions, the sensors and the goal."""
    with plotting(**setup.names()):
        from goalbayes.report.figures.setup_figure import setup_figure

        _save_alone(setup_figure(setup), path)


def write_floor_plan_figure(path: Path, maps: Sequence[BlockMap]) -> None:
    """Write a PNG of the blocks of some layers, coloured by their values."""
    with plotting(
        layer=[each.layer for each in maps], block=[n for each in maps for n in each.names]
    ):
        from goalbayes.report.figures.floor_plan_figure import floor_plan_figure

        _save_alone(floor_plan_figure(maps), path)


def write_placement_figure(path: Path, content: PlacementContent) -> None:
    """Write a PNG of the gain against the number of sensors, beside a map of the design."""
    with plotting(**content.setup.names()):
        from goalbayes.report.figures.placement_figure import placement_figure

        _save_alone(placement_figure(content), path)


def _save_alone(figure: "Figure", path: Path) -> None:
    """Save a figure that has no page to explain its stand-ins for names."""
    from goalbayes.report.drawing.charts import save
    from goalbayes.report.drawing.lettering import stand_ins

    if stand_ins():
        figure.suptitle(textwrap.fill(_MISSING_FONT, 84), size=8)
    save(figure, path)

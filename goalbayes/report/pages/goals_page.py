"""The page of a result with any number of goals and uncertain values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from goalbayes.report.content import GoalsContent, Quantity
from goalbayes.report.drawing.curves import MOST_BARS
from goalbayes.report.drawing.sheet import Sheet
from goalbayes.report.figures.check_figures import (
    MOST_ERRORS,
    checks_to_show,
    errors_figure,
    single_errors_figure,
)
from goalbayes.report.figures.goal_figures import maximum_figure, maximum_label
from goalbayes.report.figures.quantity_figures import (
    CLOSE_UP,
    History,
    histories_figure,
    mean_map,
    painter_of,
    profile_figure,
    std_map,
    values_figure,
)
from goalbayes.report.figures.reading_figures import Fit, add_readings, fit_table
from goalbayes.report.figures.setup_figure import setup_caption, setup_figure
from goalbayes.report.pages.page import Page
from goalbayes.report.text import cross_check, statements
from goalbayes.report.text.elements import Table
from goalbayes.report.text.facts import facts_of
from goalbayes.report.text.wording import instant, shortened
from goalbayes.text import counted

_MOST_TILES = 8  # goals that the page leads with
_PER_FIGURE = 4  # histories
_MOST_HISTORIES = 48  # of uncertain inputs; the table lists them all
_MOST_ENTRIES = 8  # histories of one goal
_MOST_DRAWN = 12  # goals, and fields, that get figures


@dataclass
class Section:
    """What the page says about one goal."""

    title: str
    text: str
    remark: str
    table: Table | None
    figures: list[str] = field(default_factory=list)


def write_goals_page(folder: Path, content: GoalsContent) -> list[Path]:
    """Write `report.html` and `figures/*.png` into `folder`, and return their paths."""
    page, summary = Page(folder), content.summary
    steady = bool(summary.get("steady"))
    goals = [quantity for quantity in content.quantities if quantity.is_goal]
    unknowns = [quantity for quantity in content.quantities if not quantity.is_goal]
    leading = goals or unknowns[:1]
    figures = _Figures(page, content)
    sections = []
    for number, goal in enumerate(goals):
        text = f"{statements.sentence(goal, steady)} {statements.learned(goal)}"
        table = statements.values_table(goal) if goal.mean.size > 1 else None
        drawn = figures.of_goal(goal) if number < _MOST_DRAWN else []
        remark = goal.facts.get("remark") or ""
        sections.append(Section(shortened(goal.name, 80), text, remark, table, drawn))
    constants = [unknown for unknown in unknowns if _is_constant(unknown)]
    if content.setup is not None:
        page.add("setup", setup_figure(content.setup), "Set-up", setup_caption(content.setup))
    return page.write(
        "goals.html",
        title=content.title,
        warnings=summary["warnings"],
        headline=statements.sentence(leading[0], steady),
        tiles=[tile for goal in leading[:_MOST_TILES] for tile in statements.tiles(goal, steady)],
        remarks=_remarks(content),
        verdict=cross_check.verdict(summary),
        unresolved=summary.get("unresolved") or [],
        sections=sections,
        ranges=statements.ranges_table([u for u in unknowns if not _is_constant(u)]),
        constants=statements.constants_table(constants),
        correlations=statements.correlation_table(summary.get("materials")),
        unknown_figures=figures.of_unknowns(unknowns),
        check_table=cross_check.checks_table(summary),
        sensor_table=_add_sensors(page, content),
        notes=summary.get("notes") or [],
        facts=facts_of(summary),
    )


def _is_constant(unknown: Quantity) -> bool:
    return unknown.times is None and unknown.kind in ("input", "material")


def _remarks(content: GoalsContent) -> list[str]:
    found = ["Values are the mean ± one standard deviation."]
    if any(quantity.truth is not None for quantity in content.quantities):
        found.append("The readings are synthetic, so the truth is known and shown.")
    return [*found, "All probabilities take the model, the prior and the stated noise as correct."]


def _add_sensors(page: Page, content: GoalsContent) -> Table | None:
    """Add the figures of the readings, and return the table of the fit."""
    sensors, readings, predicted = content.sensors, content.readings, content.cross_check
    if sensors is None or readings is None or predicted is None:
        return None
    if checks := cross_check.checks_of(content.summary):
        shown = checks_to_show(sensors, checks)
        caption = "Readings minus their prediction from the other sensors. About 95% of them "
        caption += "should lie in the band."
        if len(readings.times) > MOST_ERRORS:
            caption += f" At most {MOST_ERRORS:,} are drawn for a sensor, evenly spread."
        is_one_row = len(readings.times) == 1
        if len(shown) < len(checks) and not is_one_row:
            caption += f" Of {len(checks):,} sensors: any held out, then the lowest coverage."
        if is_one_row:
            figure = single_errors_figure(sensors, readings, predicted)
        else:
            figure = errors_figure(sensors, readings, predicted, shown)
        page.add("cross_check", figure, "Each sensor from the others", caption)
    fit = Fit.of(readings)
    add_readings(page, sensors, readings, fit, content.summary["temperature_unit"])
    return fit_table(sensors, readings, fit, content.setup)


class _Figures:
    """Adds the figures of quantities to a page. Each method returns the names of those it added."""

    def __init__(self, page: Page, content: GoalsContent) -> None:
        self._page, self._content = page, content
        self._numbers = {q.name: number for number, q in enumerate(content.quantities, start=1)}

    def of_goal(self, goal: Quantity) -> list[str]:
        """Its maps, histories or values, and the density of its maximum."""
        instants, entries = goal.mean.shape
        if goal.is_nodal:
            added = self._of_nodes(goal)
        elif instants > 1:
            added = self._of_entries(goal, goal.mean.max(axis=0), _MOST_ENTRIES, "highest")
        elif entries > 1:
            added = [self._add(goal, "values", values_figure(goal, 0), "Values", "")]
        else:
            added = []
        maximum = goal.facts.get("maximum")
        # The tile says all that the density would, unless there is a threshold to set it against.
        if maximum and maximum.get("threshold") is not None and goal.maximum_samples is not None:
            label = maximum_label(goal.mean.size)
            figure = maximum_figure(goal, goal.maximum_samples)
            caption = f"From {counted(maximum['samples'], 'sample')} of the posterior."
            added.append(self._add(goal, "maximum", figure, label, caption))
        return added

    def of_unknowns(self, unknowns: Sequence[Quantity]) -> list[str]:
        """The inputs' histories, then the fields, the offsets and the drift."""
        histories = [
            History(unknown.name, unknown, 0)
            for unknown in unknowns
            if unknown.kind == "input" and len(unknown.mean) > 1
        ]
        more = f" The first {_MOST_HISTORIES} of {len(histories):,} are drawn."
        caption = more if len(histories) > _MOST_HISTORIES else ""
        added = self._histories("inputs", histories[:_MOST_HISTORIES], "Inputs over time", caption)
        for unknown in [u for u in unknowns if u.kind == "field"][:_MOST_DRAWN]:
            added += self._of_nodes(unknown)
        for unknown in unknowns:
            if unknown.kind == "offsets":
                figure, caption = values_figure(unknown, 0), "The constant error of each sensor."
                added.append(self._add(unknown, "values", figure, "Offsets", caption))
            elif unknown.kind == "drift":
                largest = np.maximum(unknown.mean.max(axis=0), -unknown.mean.min(axis=0))
                added += self._of_entries(unknown, largest, _PER_FIGURE, "largest")
        return added

    def _of_entries(self, quantity: Quantity, sizes: np.ndarray, most: int, top: str) -> list[str]:
        """The histories of the `most` named entries of the greatest `sizes`, called the `top`."""
        shown = np.sort(np.argsort(-sizes)[:most]).tolist()
        names = quantity.names or [quantity.name]
        histories = [History(names[entry], quantity, entry) for entry in shown]
        caption = f" The {top} {most} of {len(sizes):,} are drawn." if len(sizes) > most else ""
        title = f"{shortened(quantity.name, 60)} over time"
        return self._histories(self._file(quantity, "history"), histories, title, caption)

    def _of_nodes(self, quantity: Quantity) -> list[str]:
        """A goal is shown at the instant of its peak, and an uncertain field at the last."""
        name, (row, entry) = shortened(quantity.name, 60), quantity.peak
        instants = len(quantity.mean)
        row = row if quantity.is_goal else instants - 1
        when = "" if quantity.times is None else f" {instant(quantity.times[row])}"
        if instants > 1:
            when += ", when the mean peaks" if quantity.is_goal else ", the last"
        painter = painter_of(quantity, self._content.setup)
        caption = f"The expected value{when}.{painter.caption}"
        if painter.is_line:
            figure = profile_figure(quantity, row, painter)
            added = [self._add(quantity, "mean", figure, f"{name}: mean", caption)]
        else:
            left = f"The uncertainty that is left{when}.{painter.caption}"
            mean, std = mean_map(quantity, row, painter), std_map(quantity, row, painter)
            added = [
                self._add(quantity, "mean", mean, f"{name}: mean", caption),
                self._add(quantity, "std", std, f"{name}: standard deviation", left),
            ]
        if instants > 1:
            history = History(statements.peak_place(quantity), quantity, entry)
            caption = " At the node where the mean peaks."
            file = self._file(quantity, "history")
            added += self._histories(file, [history], f"{name} over time", caption)
        return added

    def _histories(self, file: str, histories: list[History], title: str, more: str) -> list[str]:
        added = []
        for first in range(0, len(histories), _PER_FIGURE):
            group = histories[first : first + _PER_FIGURE]
            is_sparse = len(group[0].quantity.mean) <= MOST_BARS
            caption = (
                f"The mean, and its 95% interval at each {'time' if is_sparse else 'instant'}."
            )
            if group[0].is_long:
                caption += " The whole record is drawn by its lowest and highest values, beside "
                caption += f"its last {CLOSE_UP} times."
            name = f"{file}_{first // _PER_FIGURE + 1}" if first else file
            heading = f"{title}, continued" if first else title
            self._page.add(name, histories_figure(group), heading, "" if first else caption + more)
            added.append(name)
        return added

    def _add(self, quantity: Quantity, view: str, sheet: Sheet, title: str, caption: str) -> str:
        name = self._file(quantity, view)
        self._page.add(name, sheet, title, caption)
        return name

    def _file(self, quantity: Quantity, view: str) -> str:
        """The number keeps files apart whatever the names are; the rest only helps to find one."""
        hint = "_".join(re.findall(r"[a-z0-9]+", quantity.name.lower()))[:24]
        return "_".join(filter(None, [str(self._numbers[quantity.name]), hint, view]))

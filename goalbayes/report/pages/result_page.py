"""The page of a result: its answer, its goals and uncertain values, and its checks."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from goalbayes.arrays import Array
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.online.result import Result
from goalbayes.report.content import Setup
from goalbayes.report.figures import goal_figures
from goalbayes.report.figures.floor_plan_figure import FLOOR_PLAN_CAPTION, floor_plan_figure
from goalbayes.report.figures.goal_figures import CLOSE_UP, History
from goalbayes.report.figures.maximum_figures import maximum_figure, maximum_label
from goalbayes.report.figures.rank_figures import spectrum_figure, truncation_figure
from goalbayes.report.figures.reading_figures import SensorFigures
from goalbayes.report.figures.setup_figure import lumps_figure, setup_caption, setup_figure
from goalbayes.report.findings import DOUBT_KINDS, Finding, findings_of
from goalbayes.report.pages.page import Page
from goalbayes.report.pages.sensors_section import SensorFit, add_cross_check, add_readings
from goalbayes.report.text import checks, doubts, statements, tables
from goalbayes.report.text.facts import facts_of
from goalbayes.report.text.wording import instant, shortened, significant
from goalbayes.text import counted

_MOST_TILES = 8  # goals that the page leads with
_PER_FIGURE = 4  # histories
_MOST_HISTORIES = 48  # of uncertain inputs; the table lists them all
_MOST_ENTRIES = 8  # histories of one goal
_MOST_DRAWN = 12  # goals, and fields, that get figures


def write_result_page(
    folder: Path, result: Result, title: str, setup: Setup | None, spectrum: Spectrum | None
) -> list[Path]:
    """See `report.write_report`."""
    page, summary, findings = Page(folder), result.summary, findings_of(result)
    steady, scores = bool(summary.get("steady")), checks.scores_of(result)
    goals = [finding for finding in findings if finding.is_goal]
    unknowns = [each for each in findings if not each.is_goal and each.kind not in DOUBT_KINDS]
    leading = (goals or unknowns[:1] or findings[:1])[:_MOST_TILES]
    tiles = [tile for goal in leading for tile in statements.tiles(goal, steady)]
    if len(leading) == 1:
        tiles.append(statements.learning_tile(leading[0], summary["sizes"]["observations"]))
    figures = _Figures(page, findings, setup, in_detail=spectrum is not None)
    sections = []
    for number, goal in enumerate(goals):
        if number < _MOST_DRAWN:
            figures.of_goal(goal)
        text, table = statements.account(goal, steady), tables.values_table(goal)
        sections.append(
            (shortened(goal.name, 80), text, goal.facts.get("remark"), table, page.take())
        )
    figures.of_unknowns(unknowns, summary["temperature_unit"])
    unknown_figures = page.take()
    if setup is not None:
        page.add("setup", setup_figure(setup), "Set-up", setup_caption(setup))
        if setup.lumps and setup.mesh.dim:
            page.add(
                "lumps", lumps_figure(setup.lumps), "Lumps", "With the conductance of each link."
            )
        if setup.block_maps:
            page.add(
                "floor_plan", floor_plan_figure(setup.block_maps), "Floor plan", FLOOR_PLAN_CAPTION
            )
    if spectrum is not None:
        _add_truncation(page, spectrum, summary["rank"])
    fit = None
    if (record := result.predictions) is not None:
        fit, drawn = SensorFit(record), SensorFigures(record, summary["temperature_unit"], steady)
        add_readings(page, drawn, record, fit.telling_sensors())
        if scores:
            add_cross_check(page, drawn, record, scores)
    return page.write(
        "result.html",
        title=title,
        failure=checks.FAILED if checks.has_failed(summary) else "",
        warnings=summary["warnings"],
        headline=statements.sentence(leading[0], steady),
        widening=checks.widening(summary, findings),
        tiles=tiles,
        remarks=_remarks(findings),
        verdict=checks.verdict(summary, scores) if fit else "",
        outcomes=checks.outcomes(summary),
        unresolved=summary.get("unresolved") or [],
        unknown_tables=tables.unknowns_tables(unknowns, summary.get("materials")),
        unknown_figures=unknown_figures,
        sections=sections,
        sources=[(n, text) for n in result.goals if (text := doubts.sources_of(summary, n))],
        moved=doubts.moved_table(summary),
        instruments=tables.constants_table([f for f in findings if f.kind == "instrument"]),
        doubts=tables.constants_table([f for f in findings if f.kind == "doubt"]),
        scores_table=checks.scores_table(scores),
        fit_table=fit.table(setup) if fit else None,
        notes=summary.get("notes") or [],
        facts=facts_of(summary),
    )


def _remarks(findings: Sequence[Finding]) -> list[str]:
    """What a reader needs in order to read the tiles rightly."""
    found = ["Values are the mean ± one standard deviation."]
    if any(finding.truth is not None for finding in findings):
        found.append("The readings are synthetic, so the truth is known and shown.")
    if any(finding.stated_std is not None for finding in findings):
        return [*found, "The widening is empirical: it holds for faults that show in the checks."]
    return [*found, "All probabilities take the model, the prior and the stated noise as correct."]


def _add_truncation(page: Page, spectrum: Spectrum, rank: int) -> None:
    distance, error = spectrum.rao_distances[rank], spectrum.mean_errors[rank]
    page.add(
        "spectrum",
        spectrum_figure(spectrum.eigenvalues, rank),
        "Spectrum",
        "Each eigenvalue is the share of the prior variance that the readings remove along one "
        f"direction of the goal. This run keeps {counted(rank, 'direction')}.",
    )
    page.add(
        "error",
        truncation_figure(spectrum, rank),
        "Error against rank",
        f"At rank {rank} the covariance is a Rao distance of {significant(distance)} from the "
        f"exact one, and the low-rank map misses the exact mean by {significant(error)} posterior "
        "standard deviations (RMS, all directions together). Dropping directions can only "
        "overstate a standard deviation.",
    )


class _Figures:
    """Adds the figures of findings to a page.

    A goal that is shown `in_detail` must be the only finding: its files do not bear its name.
    """

    def __init__(
        self, page: Page, findings: Sequence[Finding], setup: Setup | None, in_detail: bool
    ) -> None:
        self._page, self._setup, self._in_detail = page, setup, in_detail
        self._numbers = {each.name: number for number, each in enumerate(findings, start=1)}

    def of_goal(self, goal: Finding) -> None:
        """Its maps, histories or values, and the density of its maximum."""
        instants, entries = goal.mean.shape
        if goal.is_nodal:
            self._of_nodes(goal)
        elif instants > 1:
            self._of_entries(goal, goal.mean.max(axis=0), _MOST_ENTRIES, "highest")
        elif self._in_detail:
            std, caption = goal_figures.std_figure(goal, 0, None), "Before and after the readings."
            self._add(goal, "mean", goal_figures.values_figure(goal), "Mean", "")
            self._add(goal, "std", std, "Standard deviation", caption)
        elif entries > 1:
            self._add(goal, "values", goal_figures.values_figure(goal), "Values", "")
        maximum, samples = goal.facts.get("maximum") or {}, goal.maximum_samples
        # The tile says most of what the density would, unless there is a threshold.
        if samples is not None and (self._in_detail or maximum.get("threshold") is not None):
            figure, label = maximum_figure(goal, samples), maximum_label(goal.mean.size)
            caption = f"From {counted(len(samples), 'sample')} of the posterior. The sampling "
            caption += f"error of its mean is {significant(maximum['mean_error'], 1)} K."
            self._add(goal, "maximum", figure, label, caption)

    def of_unknowns(self, unknowns: Sequence[Finding], unit: str) -> None:
        """The inputs' histories, the fields, and the rest. `unit` is that of the temperatures."""
        histories = [
            History(unknown.name, unknown, 0)
            for unknown in unknowns
            if unknown.kind == "input" and len(unknown.mean) > 1
        ]
        more = f" The first {_MOST_HISTORIES} of {len(histories):,} are drawn."
        caption = more if len(histories) > _MOST_HISTORIES else ""
        self._histories("inputs", histories[:_MOST_HISTORIES], "Inputs over time", caption)
        for unknown in [u for u in unknowns if u.kind == "field"][:_MOST_DRAWN]:
            self._of_nodes(unknown)
        for unknown in unknowns:
            if unknown.kind == "curve":
                figure, title = (
                    goal_figures.curve_figure(unknown, unit),
                    shortened(unknown.name, 60),
                )
                caption = "The mean, and its 95% interval at each temperature."
                self._add(unknown, "curve", figure, f"{title} over the temperature", caption)
            elif unknown.kind == "offsets":
                figure = goal_figures.values_figure(unknown)
                caption = "The constant error of each sensor."
                self._add(unknown, "values", figure, "Offsets", caption)
            elif unknown.kind == "drift":
                largest = np.maximum(unknown.mean.max(axis=0), -unknown.mean.min(axis=0))
                self._of_entries(unknown, largest, _PER_FIGURE, "largest")

    def _of_entries(self, finding: Finding, sizes: Array, most: int, top: str) -> None:
        """The histories of the `most` named entries of the greatest `sizes`, called the `top`."""
        shown = np.sort(np.argsort(-sizes)[:most]).tolist()
        names = finding.names or [finding.name]
        histories = [History(names[entry], finding, entry) for entry in shown]
        caption = f" The {top} {most} of {len(sizes):,} are drawn." if len(sizes) > most else ""
        title = f"{shortened(finding.name, 60)} over time"
        self._histories(self._file(finding, "history"), histories, title, caption)

    def _of_nodes(self, finding: Finding) -> None:
        """A goal is shown at the instant of its peak, and an uncertain field at the last."""
        name, (row, entry) = shortened(finding.name, 60), finding.peak
        instants = len(finding.mean)
        row = row if finding.is_goal else instants - 1
        when = "" if finding.times is None else f" {instant(finding.times[row])}"
        if instants > 1:
            when += ", when the mean peaks" if finding.is_goal else ", the last"
        painter = goal_figures.painter_of(finding, self._setup)
        mean, truth = finding.mean[row], None if finding.truth is None else finding.truth[row]

        def add(view: str, figure: Figure, title: str, caption: str) -> None:
            title = title.capitalize() if self._in_detail else f"{name}: {title}"
            self._add(finding, view, figure, title, caption + painter.caption)

        if painter.is_line:
            figure = goal_figures.profile_figure(finding, row, painter)
        else:
            shown = {"": mean}
            if truth is not None and not self._in_detail:
                shown = {"Mean": mean, "Truth": truth}
            figure = goal_figures.value_map(finding, row, painter, shown)
        add("mean", figure, "mean", f"The expected value{when}.")
        if self._in_detail or not painter.is_line:
            figure = goal_figures.std_figure(finding, row, painter)
            add("std", figure, "standard deviation", f"The uncertainty that is left{when}.")
        if self._in_detail and not painter.is_line:
            if truth is not None:
                figure = goal_figures.value_map(finding, row, painter, {"": truth})
                caption = "The field behind the synthetic readings, on a colour scale of its own."
                add("truth", figure, "truth", caption)
            figure = goal_figures.reduction_map(finding, painter)
            caption = "How far the readings lower the standard deviation from that of the prior."
            add("reduction", figure, "where the sensors helped", caption)
        if instants > 1:
            history = History(statements.peak_place(finding), finding, entry)
            caption = " At the node where the mean peaks."
            file = self._file(finding, "history")
            self._histories(file, [history], f"{name} over time", caption)

    def _histories(self, file: str, histories: list[History], title: str, more: str) -> None:
        for first in range(0, len(histories), _PER_FIGURE):
            group = histories[first : first + _PER_FIGURE]
            caption = "The mean, and its 95% interval at each time."
            if group[0].is_long:
                caption += " The whole record is drawn by its lowest and highest values, beside "
                caption += f"its last {CLOSE_UP} times."
            name = f"{file}_{first // _PER_FIGURE + 1}" if first else file
            heading = f"{title}, continued" if first else title
            figure = goal_figures.histories_figure(group)
            self._page.add(name, figure, heading, "" if first else caption + more)

    def _add(self, finding: Finding, view: str, figure: Figure, title: str, caption: str) -> None:
        name = view if self._in_detail else self._file(finding, view)
        self._page.add(name, figure, title, caption)

    def _file(self, finding: Finding, view: str) -> str:
        """The number keeps files apart whatever the names are; the rest only helps to find one."""
        hint = "_".join(re.findall(r"[a-z0-9]+", finding.name.lower()))[:24]
        return "_".join(filter(None, [str(self._numbers[finding.name]), hint, view]))

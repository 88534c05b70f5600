"""Goals and uncertain values in the tables of a page. Loads no matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from goalbayes.report.findings import Finding
from goalbayes.report.text.statements import Value, truth_covered, typical_spread, value_range
from goalbayes.report.text.wording import duration, rounded, shortened, spread, symbol

_MOST_ROWS = 30  # of a goal's table
_MOST_COLUMNS = 8  # of a matrix of correlations; more values are shown by their closest pairs
_STRONG_CORRELATION = 0.9

type Entry = tuple[list[str], Finding, int, int]  # the cells that name it, and its row and entry


@dataclass(frozen=True)
class PageTable:
    """Rows of text, whose first cell names the row."""

    header: list[str]
    rows: list[list[str]]
    note: str = ""


def values_table(goal: Finding) -> PageTable | None:
    """Each of a goal's named values at each of a few times. Of one time's many, the highest."""
    (instants, entries), is_long = goal.mean.shape, goal.mean.size > _MOST_ROWS
    if goal.is_nodal or goal.mean.size == 1 or (instants > 1 and is_long):
        return None
    shown = np.argsort(-goal.mean[0])[:_MOST_ROWS].tolist() if is_long else range(entries)
    names = [shortened(name, 80) for name in goal.names or [goal.name]]
    times = [[duration(time)] for time in np.asarray(goal.times)] if instants > 1 else [[]]
    rows = [([names[e], *when], goal, row, e) for row, when in enumerate(times) for e in shown]
    note = f"The highest {_MOST_ROWS} of {entries:,}; all are in {goal.facts['file']}."
    return _table(["Name", *["Time"] * (instants > 1)], rows, note if is_long else "")


def constants_table(constants: Sequence[Finding]) -> PageTable | None:
    """Uncertain values that are single numbers, or one number for each of their names."""
    rows = [
        ([shortened(label, 80)], finding, 0, entry)
        for finding in constants
        for entry, label in enumerate(_labels(finding))
    ]
    return _table(["Name"], rows, _remarks(constants)) if rows else None


def unknowns_tables(
    unknowns: Sequence[Finding], materials: Mapping[str, Any] | None
) -> list[PageTable]:
    """Those that vary, those that are single numbers, and the correlations of the `materials`."""
    constants = {
        each.name: each
        for each in unknowns
        if each.times is None and each.kind in ("input", "material")
    }
    found = (
        _ranges_table([each for each in unknowns if each.name not in constants]),
        constants_table(list(constants.values())),
        _correlation_table(materials),
    )
    return [table for table in found if table is not None]


def strong_correlations(materials: Mapping[str, Any] | None) -> list[tuple[float, str, str]]:
    """The pairs among the summary's `materials` that the readings tie closely, closest first."""
    if not materials:
        return []
    pairs = [
        (materials["correlation"][row][column], one, other)
        for (row, one), (column, other) in combinations(enumerate(materials["names"]), 2)
    ]
    strong = [pair for pair in pairs if abs(pair[0]) > _STRONG_CORRELATION]
    return sorted(strong, key=lambda pair: -abs(pair[0]))


def _labels(finding: Finding) -> list[str]:
    if finding.mean.size == 1:
        return [finding.name]
    return [f"{finding.name}: {name}" for name in finding.names]


def _table(header: list[str], entries: Sequence[Entry], note: str) -> PageTable:
    """A row for each of the `entries`, after the cells that `header` names."""
    is_checked = any(finding.stated_std is not None for _, finding, _, _ in entries)
    has_truth = any(finding.truth is not None for _, finding, _, _ in entries)
    rows = []
    for cells, finding, row, entry in entries:
        value, at, noise = Value.at(finding, row, entry), (row, entry), finding.noise_std
        stated = finding.std if finding.stated_std is None else finding.stated_std
        others = [stated] * is_checked + [finding.prior_std]
        rows.append([*cells, symbol(finding.unit), value.mean, value.std, value.interval])
        rows[-1] += [spread(std[at], finding.mean[at], noise) for std in others]
        if has_truth:
            truth = finding.truth
            rows[-1].append("–" if truth is None else rounded(truth[at], finding.std[at], noise))
    header = [
        *header,
        "Unit",
        "Mean",
        "Checked std." if is_checked else "Std. dev.",
        "95% interval",
    ]
    header += ["Std. as stated"] * is_checked + ["Prior std."] + ["Truth"] * has_truth
    return PageTable(header, rows, note)


def _ranges_table(findings: Sequence[Finding]) -> PageTable | None:
    """Uncertain values that vary in time or in space, or from sensor to sensor."""
    if not findings:
        return None
    header = ["Name", "Unit", "Average", "Range of the mean", "Std. dev.", "Prior std."]
    has_truth = any(finding.truth is not None for finding in findings)
    rows = []
    for finding in findings:
        facts, noise = finding.facts, finding.noise_std
        average = rounded(facts["mean"]["average"], facts["std"]["average"], noise)
        spreads = typical_spread(facts, "std", noise), typical_spread(facts, "prior_std", noise)
        name, unit = shortened(finding.name, 80), symbol(finding.unit)
        rows.append([name, unit, average, value_range(facts, noise), *spreads])
        if has_truth:
            rows[-1].append("–" if finding.truth is None else truth_covered(finding))
    note = f"Standard deviations are of one value, on average. {_remarks(findings)}"
    return PageTable(header + ["Truth in the 95% interval"] * has_truth, rows, note)


def _correlation_table(materials: Mapping[str, Any] | None) -> PageTable | None:
    """From `materials` in `summary.json`; None unless there are several."""
    if not materials or len(materials["names"]) < 2:
        return None
    note = "Near 1 or −1, the readings fix only a combination of the two."
    if len(materials["names"]) > _MOST_COLUMNS:
        pairs = strong_correlations(materials)[:_MOST_ROWS]
        rows = [[f"{one} and {other}", _correlation(value)] for value, one, other in pairs]
        return PageTable(["Closely tied", "Correlation"], rows, note) if rows else None
    names = [shortened(name, 40) for name in materials["names"]]
    matrix = zip(names, materials["correlation"], strict=True)
    rows = [[name, *map(_correlation, row)] for name, row in matrix]
    return PageTable(["Correlation", *names], rows, note)


def _correlation(value: float) -> str:
    return f"{round(value, 3) + 0.0:.3f}".replace("-", "−")


def _remarks(findings: Sequence[Finding]) -> str:
    remarked = [finding for finding in findings if finding.facts.get("remark")]
    return " ".join(f"{shortened(q.name, 80)}: {q.facts['remark']}" for q in remarked)

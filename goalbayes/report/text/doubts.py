"""What the readings say of the doubted values, and which of these matter. Loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

from goalbayes.report.text.statements import Value
from goalbayes.report.text.tables import PageTable
from goalbayes.report.text.wording import rounded, shortened, symbol

_MOST_SOURCES = 3  # of one goal
_LEAST_SHARE = 0.005  # less would read as 0%


def moved_doubts(summary: Mapping[str, Any]) -> list[tuple[str, str, str, str]]:
    """The label, value, prior value and shift of each doubt that moved, the farthest first."""
    moved = (summary.get("doubt") or {}).get("moved") or []
    return [
        (
            shortened(each["label"], 80),
            str(Value.of(each["mean"], each["std"], each["unit"])).strip(),
            f"{rounded(each['prior'], each['std'])} {symbol(each['unit'])}".strip(),
            f"{abs(each['shift']):.1f}" if each["prior"] else "",
        )
        for each in sorted(moved, key=lambda each: -abs(each["shift"]))
    ]


def moved_table(summary: Mapping[str, Any]) -> PageTable | None:
    """The `moved_doubts`, if there are any."""
    header = ["Moved by the readings", "To", "From", "Shift (prior std.)"]
    rows = [list(row) for row in moved_doubts(summary)]
    return PageTable(header, rows, "Check these on the rig first.") if rows else None


def sources_of(summary: Mapping[str, Any], goal: str) -> str:
    """The largest shares of a goal's variance, such as "62% the lag of s1, 20% the noise"."""
    sources = ((summary.get("doubt") or {}).get("sources") or {}).get(goal) or []
    largest = sorted(sources, key=lambda source: -source["share"])[:_MOST_SOURCES]
    shown = [source for source in largest if source["share"] >= _LEAST_SHARE]
    text = ", ".join(f"{each['share']:.0%} {shortened(each['label'], 60)}" for each in shown)
    # Each share is what knowing that source alone would remove.
    return text + (" (these overlap)" if sum(each["share"] for each in shown) > 1 else "")

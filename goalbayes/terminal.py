"""The closing words of each command. Warnings go to standard error, the rest to standard output."""

import logging
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from goalbayes.launch import show

if TYPE_CHECKING:
    from goalbayes.arrays import Array
    from goalbayes.online.result import Result

_log = logging.getLogger(__name__)

_LISTED = 8


def _table(rows: Sequence[tuple[str, str]], warnings: Sequence[str] = ()) -> None:
    for warning in warnings:
        _log.warning("%s", warning)
    if warnings:
        rows = [*rows, ("Warnings", f"{len(warnings)}; read them before you use this result")]
    width = max(len(label) for label, _ in rows)
    show("\n".join(f"{label:<{width}}  {text}" for label, text in rows))


def _listed(names: Sequence[str], most: int = _LISTED) -> str:
    more = f", ... ({len(names)} in all)" if len(names) > most else ""
    return ", ".join(names[:most]) + more or "none"


def _rounded(value: float, uncertainty: float) -> str:
    from goalbayes.report.wording import rounded  # loads NumPy, which must wait for the set-up

    return rounded(value, uncertainty).replace("−", "-")  # a sign that every encoding has


def show_posterior(
    summary: Mapping[str, Any],
    path: Path,
    result: "Result | None" = None,
    source: Path | None = None,
) -> None:
    """Print the answer of `run`, `build` or `infer`, after its warnings.

    Args:
        summary: As in `summary.json`.
        path: What was written.
        result: Gives the single values, which the summary does not hold.
        source: The file of readings, to name it among several.
    """
    # These load NumPy, which must wait for the set-up of its threads.
    from goalbayes.commands.reporting import quantities_of
    from goalbayes.report.lines import posterior_lines

    rows = [("Readings", str(source))] if source else []
    rows += posterior_lines(summary, [] if result is None else quantities_of(result))
    rows.append(("Written", f"{path} ({summary['timings']['total']:.2g} s)"))
    prefix = str(source or "")  # the table reader's warnings name their file already
    _table(rows, [w if w.startswith(prefix) else f"{prefix}: {w}" for w in summary["warnings"]])


def show_simulation(times: "Array", readings: "Array", folder: Path) -> None:
    size = f"{readings.shape[1]} sensors at {len(times):,} times up to {times[-1]:g} s"
    _table(
        [
            ("Simulated", size),
            ("Readings", f"{readings.min():.6g} to {readings.max():.6g}"),
            ("Written", str(folder)),
        ]
    )


def show_study(document: Mapping[str, Any], path: Path) -> None:
    labels = {"optimal": "Optimal update", "naive": "Naive update", "parameter": "All parameters"}
    rows = [
        (label, f"rank {sum(d > 0.01 for d in document[name])} reaches a Rao distance of 0.01")
        for name, label in labels.items()
    ]
    _table([*rows, ("Written", str(path))], document["warnings"])


def show_placement(document: Mapping[str, Any], path: Path) -> None:
    random = document["random"]
    rows = [
        ("Sensors", ", ".join(document["sensors"])),
        ("Information", f"{document['information_gain']:.3g} nats about the goal"),
        (f"  all {document['candidates']} candidates", f"{document['all_candidates_gain']:.3g}"),
        ("  best for the whole field", f"{document['whole_field']['information_gain']:.3g}"),
        ("  at random", f"{random['median']:.3g} ({random['low']:.3g} to {random['high']:.3g})"),
        ("Written", str(path)),
    ]
    _table(rows, document["warnings"])


def show_fit(document: Mapping[str, Any], path: Path) -> None:
    rows = []
    for name, found in document["parameters"].items():
        unit = "m" if name == "correlation_length" else "K"
        if found["determined"]:
            low, high = found["interval"]
            detail = min(low, (high - low) / 2)
            value, low, high = (
                _rounded(number, detail) for number in (found["written"], low, high)
            )
            text = f"{value} {unit}, between {low} and {high} with 95% confidence"
        else:
            reason = "not determined by the data" if found["interval"] else "held"
            text = f"{found['written']:.3g} {unit}, {reason}"
        rows.append((name, text))
    evidence = f"{document['log_evidence']:.1f} (was {document['initial_log_evidence']:.1f})"
    _table([*rows, ("Log evidence", evidence), ("Written", str(path))], document["warnings"])


def show_check(found: Mapping[str, Any], path: Path) -> None:
    sizes, times = found["sizes"], found["times"]
    box = " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in found["bounds"])
    window = f"from {times[0]:g} to {times[-1]:g} s"
    memory = f"about {found['memory_bytes'] / 1e9:.2g} GB on each of {found['ranks']} rank(s)"
    rows = [
        ("Mesh", f"{found['dimension']}-D, {sizes['parameters']:,} nodes, {box} m"),
        ("Regions", _listed(found["regions"], 100)),
        ("Boundaries", _listed(found["boundaries"], 100)),
        ("Sensors", _listed(found["sensors"])),
        ("Readings", f"{sizes['observations']:,}, at {len(times):,} times {window}"),
        ("Goal", f"{sizes['goal']:,} value(s)"),
        ("Prior std", f"{found['prior_std']:.3g} K far from walls"),
        ("Memory", f"{memory}; {found['available_bytes'] / 1e9:.3g} GB available"),
        ("Written", str(path)),
    ]
    _table(rows, found["warnings"])


def show_starter(path: Path) -> None:
    _table([("Written", str(path)), ("Next", f"goalbayes run {shlex.quote(str(path))}")])

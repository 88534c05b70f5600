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
_NOTICEABLE_DISTANCE = 0.1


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


def _span(values: Mapping[str, float]) -> str:
    low, high = (f"{values[end]:.3g}" for end in ("min", "max"))
    return low if low == high else f"{low} to {high}"


def show_posterior(
    summary: Mapping[str, Any],
    path: Path,
    result: "Result | None" = None,
    source: Path | None = None,
) -> None:
    goal, unit = summary["goal"], summary["temperature_unit"].replace("deg", "°")
    rows = [("Readings", str(source))] if source else []
    entries, effective = summary["sizes"]["goal"], summary["effective_goal_dimension"]
    size = f"{entries:,} value{'s' * (entries > 1)}"
    size += f", {effective:,} of them independent" if effective < entries else ""
    rows.append(("Goal", f"{goal['label']} at t = {goal['time']:g} s ({size})"))
    if result and 0 < len(result.names) <= _LISTED:
        for name, mean, std in zip(result.names, result.mean, result.std, strict=True):
            rows.append((f"  {name}", f"{_rounded(mean, std)} {unit} ± {std:.2g} K"))
    elif result:
        low, high = (_rounded(goal["mean"][end], goal["std"]["average"]) for end in ("min", "max"))
        rows.append(("Mean", f"{low} to {high} {unit}"))
    estimated = f"; estimated to {summary['std_error']:.1%}" if summary["std_error"] else ""
    spreads = (
        f"{_span(goal['std'])} K (before the readings: {_span(goal['prior_std'])} K{estimated})"
    )
    rows.append(("Std", spreads))
    if maximum := summary["maximum"]:
        rows += _maximum(maximum, unit)
    for name, error in summary["validation"].items():
        rows.append(
            (f"Held out {name}", "no readings" if error is None else f"{error:.3g} K RMS error")
        )
    readings, distance = summary["sizes"]["observations"], summary["rao_distance"]
    rank = summary["rank"]
    advice = "; a higher rank may narrow the std" if distance > _NOTICEABLE_DISTANCE else ""
    rows += [
        ("Information", f"{summary['information_gain']:.3g} nats from {readings:,} readings"),
        ("Rank", f"{rank} (Rao distance from the exact posterior: {distance:.2g}){advice}"),
        ("Written", f"{path} ({summary['timings']['total']:.2g} s)"),
    ]
    prefix = str(source or "")  # the table reader's warnings name their file already
    _table(rows, [w if w.startswith(prefix) else f"{prefix}: {w}" for w in summary["warnings"]])


def _maximum(maximum: Mapping[str, Any], unit: str) -> list[tuple[str, str]]:
    from goalbayes.report.wording import chance

    quantiles = maximum["quantiles"]
    mean, low, high = (
        _rounded(value, maximum["std"])
        for value in (maximum["mean"], quantiles["0.025"], quantiles["0.975"])
    )
    rows = [("Maximum", f"{mean} {unit}, between {low} and {high} with 95% probability")]
    if maximum["exceedance"] is not None:
        words = chance(maximum["exceedance"], maximum["exceedance_error"], maximum["samples"])
        rows.append((f"Above {maximum['threshold']:.10g} {unit}", words))
    return rows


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

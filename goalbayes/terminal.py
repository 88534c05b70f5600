"""The closing words of each command. Warnings go to standard error, the rest to standard output."""

import logging
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unicodedata import east_asian_width

from goalbayes.launch import show
from goalbayes.text import listed

if TYPE_CHECKING:
    from goalbayes.arrays import Array
    from goalbayes.online.result import Result

_log = logging.getLogger(__name__)

_NAMES_OF_THE_MESH = 100  # `check` is how users learn these, so nearly all are listed
_SAME_SCALE = 0.02  # a written scale that is relatively so near its estimate is not shown apart
_STUDY_DISTANCE = 0.01  # the Rao distance at which the study compares the updates


def _table(rows: Sequence[tuple[str, str]], warnings: Sequence[str] = ()) -> None:
    """Print the warnings, and then the rows of a label and a text."""
    for warning in warnings:
        _log.warning("%s", warning)
    if warnings:
        rows = [*rows, ("Warnings", f"{len(warnings)}; read them before you use this result")]
    width = max(_columns(label) for label, _ in rows)
    show("\n".join(f"{label}{' ' * (width - _columns(label))}  {text}" for label, text in rows))


def _columns(text: str) -> int:
    """The width of `text` in a terminal, where a Chinese character takes two columns."""
    return sum(2 if east_asian_width(character) in "WF" else 1 for character in text)


def _rounded(value: float, uncertainty: float) -> str:
    from goalbayes.report.text.wording import rounded  # loads NumPy, which must wait for the set-up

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
    # This loads NumPy, which must wait for the set-up of its threads.
    from goalbayes.report.text.lines import posterior_lines

    rows = [("Readings", str(source))] if source else []
    rows += posterior_lines(summary, result)
    rows.append(("Written", f"{path} ({summary['timings']['total']:.2g} s)"))
    prefix = str(source or "")  # the table reader's warnings name their file already
    _table(rows, [w if w.startswith(prefix) else f"{prefix}: {w}" for w in summary["warnings"]])


def show_simulation(
    times: "Array", readings: "Array", goals: Mapping[str, "Array"], folder: Path
) -> None:
    """Print the size and the range of simulated `readings` (times, sensors), and of the `goals`."""
    size = f"{readings.shape[1]} sensors at {len(times):,} times up to {times[-1]:g} s"
    named = {"Readings": readings} | {f"Goal {name}": values for name, values in goals.items()}
    ranges = [(name, f"{v.min():.6g} to {v.max():.6g}") for name, v in named.items() if v.size]
    _table([("Simulated", size), *ranges, ("Written", str(folder))])


def show_study(document: Mapping[str, Any], path: Path) -> None:
    """Print the rank that each update needs, from the content of `study.json`."""
    labels = {"optimal": "Optimal update", "naive": "Naive update", "parameter": "All parameters"}
    rows = []
    for name, label in labels.items():
        rank = sum(distance > _STUDY_DISTANCE for distance in document[name])
        rows.append((label, f"rank {rank} reaches a Rao distance of {_STUDY_DISTANCE}"))
    _table([*rows, ("Written", str(path))], document["warnings"])


def show_convergence(document: Mapping[str, Any], path: Path) -> None:
    """Print how far each goal moves on a finer mesh and with a shorter step.

    Args:
        document: As in `converge.json`. `time` is empty or absent for a steady problem.
        path: What was written.
    """
    rows = []
    for key, label in ("mesh", "Half the cell size"), ("time", "Half the step"):
        if shifts := document.get(key):
            rows.append((label, "largest shift of the mean, in posterior standard deviations"))
            rows += [(f"  {name}", f"{shift:.2g}") for name, shift in shifts.items()]
    _table([*rows, ("Written", str(path))], document.get("warnings", ()))


def show_placement(document: Mapping[str, Any], path: Path) -> None:
    """Print the chosen sensors and what they gain, from the content of `placement.json`."""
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
    """Print each scale and material with its interval, from the content of `fit.json`."""
    rows = [(name, _fitted_scale(found)) for name, found in document["parameters"].items()]
    for name, found in document["materials"].items():
        text = _with_interval(found["mean"], found["interval"], found["unit"])
        rows.append((name, f"{text} with 95% probability"))
    evidence = f"{document['log_evidence']:.1f} (was {document['initial_log_evidence']:.1f})"
    _table([*rows, ("Log evidence", evidence), ("Written", str(path))], document["warnings"])


def _fitted_scale(found: Mapping[str, Any]) -> str:
    estimate, written, unit = found["estimate"], found["written"], found["unit"]
    if found["status"] == "fitted":
        text = f"{_with_interval(estimate, found['interval'], unit)} with 95% confidence"
        is_estimate = abs(written / estimate - 1) < _SAME_SCALE
        return text if is_estimate else f"{text}; written as {_three_digits(written)}"
    reasons = {
        "held": "held",
        "undetermined": "not determined by the data",
        "implausible": f"kept, since the best fit needs an implausible {estimate:.2g}",
    }
    return f"{_three_digits(written)} {unit}, {reasons[found['status']]}"


def _three_digits(value: float) -> str:
    """Without an exponent up to a million."""
    return f"{float(f'{value:.3g}'):g}"


def _with_interval(value: float, interval: Sequence[float], unit: str) -> str:
    """A positive value and its interval, with the digits that its lower side calls for."""
    detail = min(interval[0], (interval[1] - interval[0]) / 2)
    shown, low, high = (_rounded(number, detail) for number in (value, *interval))
    return f"{shown} {unit}, between {low} and {high}"


def show_check(found: Mapping[str, Any], path: Path) -> None:
    """Print the sizes and the names that `check` found."""
    sizes, times = found["sizes"], found["times"]
    when = f"at {len(times):,} times from {times[0]:g} to {times[-1]:g} s"
    if found.get("steady"):
        when = f"in {len(times):,} row(s) of one steady state"
    rows = [("Lumps", listed(found["lumps"]))] if found.get("lumps") else []
    if found["regions"]:  # there is a mesh
        box = " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in found["bounds"])
        rows += [
            ("Mesh", f"{found['dimension']}-D, {sizes['parameters']:,} nodes, {box} m"),
            ("Regions", listed(found["regions"], _NAMES_OF_THE_MESH)),
            ("Boundaries", listed(found["boundaries"], _NAMES_OF_THE_MESH) or "none"),
        ]
    rows += [
        ("Sensors", listed(found["sensors"]) or "none"),
        ("Readings", f"{sizes['observations']:,}, {when}"),
    ]
    if found["goals"] == ["goal"]:
        rows.append(("Goal", f"{sizes['goal']:,} value(s)"))
    else:
        rows.append(("Goals", listed(found["goals"])))
    if found["unknowns"]:
        rows.append(("Uncertain", listed(found["unknowns"])))
    if found["prior_std"] is not None:
        rows.append(("Prior std", f"{found['prior_std']:.3g} K far from walls"))
    needed, available = found["memory_bytes"] / 1e9, found["available_bytes"] / 1e9
    memory = (
        f"about {needed:.2g} GB on each of {found['ranks']} rank(s); {available:.3g} GB available"
    )
    _table([*rows, ("Memory", memory), ("Written", str(path))], found["warnings"])


def show_starter(path: Path, command: str = "run") -> None:
    """Print where a new config is, and the command that runs it."""
    _table([("Written", str(path)), ("Next", f"goalbayes {command} {shlex.quote(str(path))}")])

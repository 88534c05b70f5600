"""A posterior as labelled lines of text, for the terminal. Loads no matplotlib."""

from collections.abc import Mapping
from typing import Any

from goalbayes.online.result import Result, describe_range
from goalbayes.report.content import GOAL_KINDS
from goalbayes.report.findings import DOUBT_KINDS, Finding, findings_of
from goalbayes.report.text import checks, doubts, statements
from goalbayes.report.text.facts import slepc_outcome
from goalbayes.report.text.statements import Value, std_range
from goalbayes.report.text.tables import strong_correlations
from goalbayes.report.text.wording import difference_unit, duration, shortened, spread, symbol
from goalbayes.text import counted

type Line = tuple[str, str]  # a label and its text
type Facts = Mapping[str, Any]  # summary.json, or one of its entries

_MOST_VALUES = 8  # listed under one goal
_MOST_UNKNOWNS = 40
_MOST_DETAILS = 4  # instruments, doubts that moved, correlations and unresolved values
_MOST_SENSORS = 8  # of the cross-validation; the worst are listed
_NAME_LENGTH = 40
_NOTICEABLE_DISTANCE = 0.1  # a Rao distance at which the low rank shows in the std


def posterior_lines(summary: Facts, result: Result | None) -> list[Line]:
    """The goals, the uncertain values and the checks.

    Args:
        summary: As in `summary.json`, of any version.
        result: The values behind it; None after `build`.
    """
    findings = {finding.name: finding for finding in findings_of(result)} if result else {}
    described = {name: each.facts for name, each in findings.items()} or _described(summary)
    lines = [("FAILED", checks.FAILED)] if checks.has_failed(summary) else []
    if widening := checks.widening(summary, list(findings.values())):
        lines.append(("Checked", widening))
    unknowns: list[list[Line]] = []
    doubted: list[list[Line]] = []
    for name, facts in described.items():
        if facts["kind"] in GOAL_KINDS:
            heading, *details = _goal(name, facts, findings.get(name), summary)
            indent = "  " if len(described) > 1 else ""
            lines += [heading, *((indent + label, text) for label, text in details)]
        else:
            group = doubted if facts["kind"] in DOUBT_KINDS else unknowns
            group.append(_unknown(name, facts, findings.get(name), summary))
    if len(doubted) <= _MOST_DETAILS:
        unknowns, doubted = unknowns + doubted, []
    lines += [line for unknown in unknowns[:_MOST_UNKNOWNS] for line in unknown]
    if len(unknowns) > _MOST_UNKNOWNS:
        lines.append(("...", f"{len(unknowns):,} uncertain values in all"))
    if doubted:
        lines.append(("Doubts", f"{len(doubted):,} more uncertain values, which the report lists"))
    lines += _remarks(summary) + (_sensors(result) if result else []) + _computation(summary)
    # Users' names must not break a line or steer the terminal, and some terminals lack a minus.
    return [(_plain(label), _plain(text)) for label, text in lines]


def _plain(text: str) -> str:
    return shortened(text, len(text)).replace("−", "-")


def _described(summary: Facts) -> Mapping[str, Facts]:
    """The facts of each goal. The build of the paper's problem has them in other places."""
    if "rao_distance" not in summary:
        return summary["goals"]
    facts = {"kind": "region", "unit": summary["temperature_unit"], **summary["goal"]}
    facts |= {"entries": summary["sizes"]["goal"], "times": {"last": facts["time"], "count": 1}}
    return {"goal": facts}


def _goal(name: str, facts: Facts, finding: Finding | None, summary: Facts) -> list[Line]:
    """Its heading, and then the details."""
    unit, noise = facts["unit"], finding.noise_std if finding else 0.0
    when = statements.period(facts["times"], bool(summary.get("steady")))
    what = f"{shortened(facts['label'], 60)} {when}"
    if facts["kind"] == "maximum_of":
        what = f"the hottest point of {what}"
    if (entries := facts["entries"]) > 1:
        effective = summary.get("effective_goal_dimension") or entries
        independent = f", {effective:,} of them independent" if effective < entries else ""
        what += f" ({counted(entries, 'value')}{independent})"
    lines = [("Goal" if name == "goal" else f"Goal {shortened(name, _NAME_LENGTH)}", what)]
    if finding is not None and (values := _values(finding)):
        lines += values
    elif facts.get("mean"):
        lines.append(("Mean", f"{statements.value_range(facts, noise)} {symbol(unit)}"))
    others = f"before the readings: {std_range(facts, 'prior_std', noise)} K"
    if finding is not None and finding.stated_std is not None:
        stated = {**facts, "std": describe_range(finding.stated_std)}
        others = f"as stated: {std_range(stated, 'std', noise)} K; {others}"
    if summary.get("std_error"):
        others += f"; estimated to {summary['std_error']:.1%}"
    lines.append(("Std", f"{std_range(facts, 'std', noise)} K ({others})"))
    lines += _notes(name, facts, summary)
    maximum = _maximum(facts.get("maximum"), unit, noise)
    if finding is not None and finding.stated_std is not None:
        as_stated = _maximum(summary["goals"][name].get("maximum"), unit, noise)
        maximum = [
            (label, f"{text} (as stated: {own.split(', between')[0]})")
            for (label, text), (_, own) in zip(maximum, as_stated, strict=True)
        ]
    # A single value is its own maximum, but the only goal keeps that line for its interval.
    is_single = finding is not None and finding.mean.size == 1 and name != "goal"
    lines += maximum[1:] if is_single else maximum
    if facts.get("rank") is not None and "rao_distance" not in summary:
        gain = facts["information_gain"]
        lines.append(("Information", f"{gain:.3g} nats, at rank {facts['rank']}"))
    return lines


def _notes(name: str, facts: Facts, summary: Facts) -> list[Line]:
    is_wanted = facts["kind"] in (*GOAL_KINDS, "material")
    sources = doubts.sources_of(summary, name) if is_wanted else ""
    notes = ("Note", facts.get("remark") or ""), ("Variance", sources)
    return [(label, text) for label, text in notes if text]


def _unknown(name: str, facts: Facts, finding: Finding | None, summary: Facts) -> list[Line]:
    unit, std_unit = symbol(facts["unit"]), difference_unit(facts["unit"])
    noise = finding.noise_std if finding else 0.0
    before, after = (statements.typical_spread(facts, key, noise) for key in ("prior_std", "std"))
    if not facts.get("mean"):
        text = f"std {after} {std_unit}"
    elif facts["times"] is None and facts["entries"] == 1:
        mean, std = facts["mean"]["average"], facts["std"]["average"]
        value = Value.of(mean, std, facts["unit"], noise, facts.get("interval"))
        text = f"{value.mean} {unit} ± {value.std} {std_unit}"
        if facts.get("interval"):
            text = f"{value}, between {value.low} and {value.high} with 95% probability"
    else:
        text = f"{statements.value_range(facts, noise)} {unit}, each ± {after} {std_unit}"
    others = f"before the readings: ± {before}"
    if finding is not None and finding.stated_std is not None:
        others = f"as stated: ± {spread(finding.stated_std.mean())}; {others}"
    notes = [(f"  {label}", note) for label, note in _notes(name, facts, summary)]
    return [(shortened(name, _NAME_LENGTH), f"{text} ({others})"), *notes]


def _values(finding: Finding) -> list[Line]:
    """A line for each named value at each time, if they are few."""
    if not finding.names or finding.mean.size > _MOST_VALUES:
        return []
    lines = []
    for row in range(len(finding.mean)):
        when = ""
        if finding.times is not None and len(finding.times) > 1:
            when = f" at t = {duration(finding.times[row])}"
        for entry, name in enumerate(finding.names):
            value = Value.at(finding, row, entry)
            text = f"{value.mean} {symbol(finding.unit)} ± {value.std} K{when}"
            lines.append((shortened(name, _NAME_LENGTH), text))
    return lines


def _maximum(maximum: Facts | None, unit: str, noise_std: float) -> list[Line]:
    if not maximum:
        return []
    value = Value.of_maximum(maximum, unit, noise_std)
    text = f"{value.mean} {symbol(unit)}, between {value.low} and {value.high} with 95% probability"
    lines = [("Maximum", value.in_words if value.is_unresolved else text)]
    if above := statements.exceedance(maximum, unit):
        lines.append((f"Above {maximum['threshold']:.10g} {symbol(unit)}", above[1]))
    return lines


def _remarks(summary: Facts) -> list[Line]:
    """What the readings moved, tied together and left open, and how each check ended."""
    lines = [
        ("Moved", f"{label}: from {prior} to {value}{shift and f', by {shift} prior std'}")
        for label, value, prior, shift in doubts.moved_doubts(summary)[:_MOST_DETAILS]
    ]
    lines += [
        ("Correlation", f"{correlation:.3f} between {one} and {other}")
        for correlation, one, other in strong_correlations(summary.get("materials"))[:_MOST_DETAILS]
    ]
    unresolved = summary.get("unresolved") or []
    lines += [("Unresolved", sentence) for sentence in unresolved[:_MOST_DETAILS]]
    if len(unresolved) > _MOST_DETAILS:
        lines.append(("...", f"{len(unresolved):,} unresolved in all, which the report lists"))
    if outcomes := checks.outcomes(summary):
        lines.append(("Checks", "failed" if checks.has_failed(summary) else "passed"))
    return lines + [(f"  {name}", outcome) for name, outcome in outcomes]


def _sensors(result: Result) -> list[Line]:
    """How well the held-out sensors are predicted, and each of the others in its turn."""
    summary, scores = result.summary, checks.scores_of(result)
    held_out = dict.fromkeys(summary.get("held_out") or (), "no readings")
    for score in (score for score in scores if score.role):
        held_out[score.name] = f"{score}{score.role.removeprefix('held out')}"
    lines = [(f"Held out {shortened(name, _NAME_LENGTH)}", text) for name, text in held_out.items()]
    if in_turn := [score for score in scores if not score.role]:
        text = f"each sensor from the others: {checks.pooled_errors(in_turn)}"
        if len(in_turn) > _MOST_SENSORS:
            text += f"; the worst of {len(in_turn):,}:"
            in_turn = sorted(in_turn, key=lambda score: score.coverage)[: _MOST_SENSORS // 2]
        lines.append(("Cross-check", text))
        lines += [(f"  {shortened(score.name, _NAME_LENGTH)}", str(score)) for score in in_turn]
    elif not scores:
        lines.append(("Cross-check", checks.lone_sensor(summary)))
    return lines


def _computation(summary: Facts) -> list[Line]:
    """What the low rank or the reduced model costs."""
    if search := summary.get("nonlinear"):
        reduced, found = summary["reduced_model"], counted(search["iterations"], "iteration")
        text = f"{found} of Gauss–Newton, on {counted(reduced['states'], 'state')}"
        error = f", with an estimated error of {reduced['error']:.1g}" if reduced["error"] else ""
        return [("Nonlinear", text + error)]
    if "rao_distance" not in summary:
        if not (reduced := summary.get("reduced_model")):
            return []
        states = counted(reduced["states"], "state")
        return [("Reduced model", f"{states}, with an estimated error of {reduced['error']:.1g}")]
    readings, distance = summary["sizes"]["observations"], summary["rao_distance"]
    rank = f"{summary['rank']} (Rao distance from the exact posterior: {distance:.2g})"
    if distance > _NOTICEABLE_DISTANCE:
        rank += "; a higher rank may narrow the std"
    information = f"{summary['information_gain']:.3g} nats from {readings:,} readings"
    lines = [("Information", information), ("Rank", rank), ("SLEPc", slepc_outcome(summary))]
    return [(label, text) for label, text in lines if text]

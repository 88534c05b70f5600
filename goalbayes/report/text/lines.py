"""A posterior as labelled lines of text, for the terminal. Loads no matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

from goalbayes.report.content import GOAL_KINDS, Quantity
from goalbayes.report.text import cross_check, statements
from goalbayes.report.text.facts import slepc_outcome
from goalbayes.report.text.statements import Value
from goalbayes.report.text.wording import difference_unit, duration, shortened, span, spread, symbol
from goalbayes.text import counted

type Line = tuple[str, str]  # a label and its text
type Facts = Mapping[str, Any]  # summary.json, or one of its entries

_MOST_VALUES = 8  # listed under one goal
_MOST_UNKNOWNS = 40
_MOST_SENSORS = 8  # of the cross-validation; the worst are listed
_NAME_LENGTH = 40
_NOTICEABLE_DISTANCE = 0.1  # a Rao distance at which the low rank shows in the std
_STRONG_CORRELATION = 0.9


def posterior_lines(summary: Facts, quantities: Sequence[Quantity]) -> list[Line]:
    """The goals, the uncertain values and the checks.

    Args:
        summary: As in `summary.json`, of any version.
        quantities: The values behind it; none after `build`.
    """
    if summary.get("method") == "state-space":
        lines = _named_goals(summary, {quantity.name: quantity for quantity in quantities})
    else:
        lines = _only_goal(summary, quantities[0] if quantities else None)
    # Users' names must not break a line or steer the terminal, and some terminals lack a minus.
    return [(_plain(label), _plain(text)) for label, text in lines]


def _plain(text: str) -> str:
    return shortened(text, len(text)).replace("−", "-")


def _only_goal(summary: Facts, quantity: Quantity | None) -> list[Line]:
    """Of a config with one goal, and the initial field as its unknown."""
    goal, unit = summary["goal"], summary["temperature_unit"]
    noise = quantity.noise_std if quantity else 0.0
    entries, effective = summary["sizes"]["goal"], summary["effective_goal_dimension"]
    size = counted(entries, "value")
    if effective < entries:
        size += f", {effective:,} of them independent"
    lines = [("Goal", f"{goal['label']} at t = {goal['time']:g} s ({size})")]
    if quantity is not None:
        lines += _values(quantity) or [
            ("Mean", f"{statements.value_range(goal, noise)} {symbol(unit)}")
        ]
    before, after = (_std_range(goal, key, noise) for key in ("prior_std", "std"))
    estimated = f"; estimated to {summary['std_error']:.1%}" if summary["std_error"] else ""
    lines.append(("Std", f"{after} K (before the readings: {before} K{estimated})"))
    if remark := summary.get("goals", {}).get("goal", {}).get("remark"):
        lines.append(("Note", remark))
    lines += _maximum(summary["maximum"], unit, noise, indent="")
    lines += _checks(summary)
    readings, distance = summary["sizes"]["observations"], summary["rao_distance"]
    rank = f"{summary['rank']} (Rao distance from the exact posterior: {distance:.2g})"
    if distance > _NOTICEABLE_DISTANCE:
        rank += "; a higher rank may narrow the std"
    information = f"{summary['information_gain']:.3g} nats from {readings:,} readings"
    lines += [("Information", information), ("Rank", rank)]
    if outcome := slepc_outcome(summary):
        lines.append(("SLEPc", outcome))
    return lines


def _named_goals(summary: Facts, quantities: Mapping[str, Quantity]) -> list[Line]:
    lines, steady = [], bool(summary.get("steady"))
    unknowns = []
    for name, facts in summary["goals"].items():
        if facts["kind"] in GOAL_KINDS:
            lines += _goal(name, facts, quantities.get(name), steady)
        else:
            unknowns.append(_unknown(name, facts, quantities.get(name)))
    lines += [line for unknown in unknowns[:_MOST_UNKNOWNS] for line in unknown]
    if len(unknowns) > _MOST_UNKNOWNS:
        lines.append(("...", f"{len(unknowns):,} uncertain values in all"))
    lines += _correlations(summary.get("materials"))
    lines += [("Unresolved", sentence) for sentence in summary.get("unresolved") or []]
    lines += _checks(summary)
    if reduced := summary.get("reduced_model"):
        states = counted(reduced["states"], "state")
        lines.append(
            ("Reduced model", f"{states}, with an estimated error of {reduced['error']:.1g}")
        )
    return lines


def _goal(name: str, facts: Facts, quantity: Quantity | None, steady: bool) -> list[Line]:
    unit, noise = facts["unit"], quantity.noise_std if quantity else 0.0
    what = f"{shortened(facts['label'], 60)} {statements.period(facts['times'], steady)}"
    if facts["kind"] == "maximum_of":
        what = f"the hottest point of {what}"
    if facts["entries"] > 1:
        what += f" ({counted(facts['entries'], 'value')})"
    lines = [(f"Goal {shortened(name, _NAME_LENGTH)}", what)]
    if quantity is not None and (values := _values(quantity)):
        lines += values
    elif facts.get("mean"):
        lines.append(("  Mean", f"{statements.value_range(facts, noise)} {symbol(unit)}"))
    before, after = (_std_range(facts, key, noise) for key in ("prior_std", "std"))
    lines.append(("  Std", f"{after} K (before the readings: {before} K)"))
    if facts.get("remark"):
        lines.append(("  Note", facts["remark"]))
    maximum = _maximum(facts.get("maximum"), unit, noise, indent="  ")
    is_single = quantity is not None and quantity.mean.size == 1  # its own maximum
    lines += maximum[1:] if is_single else maximum
    if facts.get("rank") is not None:
        gain = facts["information_gain"]
        lines.append(("  Information", f"{gain:.3g} nats, at rank {facts['rank']}"))
    return lines


def _unknown(name: str, facts: Facts, quantity: Quantity | None) -> list[Line]:
    unit, std_unit = symbol(facts["unit"]), difference_unit(facts["unit"])
    noise = quantity.noise_std if quantity else 0.0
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
    lines = [(shortened(name, _NAME_LENGTH), f"{text} (before the readings: ± {before})")]
    return [*lines, ("  Note", facts["remark"])] if facts.get("remark") else lines


def _values(quantity: Quantity) -> list[Line]:
    """A line for each named value at each time, if they are few."""
    if not quantity.names or quantity.mean.size > _MOST_VALUES:
        return []
    lines = []
    for row in range(len(quantity.mean)):
        when = ""
        if quantity.times is not None and len(quantity.times) > 1:
            when = f" at t = {duration(quantity.times[row])}"
        for entry, name in enumerate(quantity.names):
            value = Value.at(quantity, row, entry)
            text = f"{value.mean} {symbol(quantity.unit)} ± {value.std} K{when}"
            lines.append((f"  {shortened(name, _NAME_LENGTH)}", text))
    return lines


def _std_range(facts: Facts, key: str, noise_std: float) -> str:
    """The range of `std` or `prior_std`, with only a bound for what is too small to mean much."""
    size = facts["mean"]["average"] if facts.get("mean") else 0.0
    ends = []
    for std in facts[key]["min"], facts[key]["max"]:
        bound = spread(std, size, noise_std)
        ends.append(bound if bound.startswith("<") else f"{std:.3g}")
    return span(*ends)


def _maximum(maximum: Facts | None, unit: str, noise_std: float, indent: str) -> list[Line]:
    if not maximum:
        return []
    value = Value.of_maximum(maximum, unit, noise_std)
    text = f"{value.mean} {symbol(unit)}, between {value.low} and {value.high} with 95% probability"
    lines = [(f"{indent}Maximum", value.in_words if value.is_unresolved else text)]
    if above := statements.exceedance(maximum, unit):
        lines.append((f"{indent}Above {maximum['threshold']:.10g} {symbol(unit)}", above[1]))
    return lines


def _correlations(materials: Facts | None) -> list[Line]:
    """The pairs of materials that the readings tie closely together."""
    names = materials["names"] if materials else []
    return [
        ("Correlation", f"{correlation:.3f} between {names[one]} and {names[other]}")
        for one, row in enumerate(materials["correlation"] if materials else [])
        for other, correlation in enumerate(row)
        if one < other and abs(correlation) > _STRONG_CORRELATION
    ]


def _checks(summary: Facts) -> list[Line]:
    checks = cross_check.checks_of(summary)
    held_out = {check.name: check for check in checks if check.held_out}
    errors = summary.get("validation") or dict.fromkeys(summary.get("held_out") or {})
    lines = []
    for name, error in errors.items():
        text = "no readings" if error is None else f"{error:.3g} K RMS error"
        lines.append((f"Held out {shortened(name, _NAME_LENGTH)}", str(held_out.get(name, text))))
    in_turn = [check for check in checks if not check.held_out]
    if in_turn:
        rms, predicted = cross_check.pooled_errors(in_turn)
        text = f"each sensor from the others: {rms} K RMS error ({predicted} K predicted)"
        if len(in_turn) > _MOST_SENSORS:
            in_turn = sorted(in_turn, key=lambda check: check.coverage)[: _MOST_SENSORS // 2]
            text += f"; the worst of {len(checks) - len(held_out):,}:"
        lines.append(("Cross-check", text))
        lines += [(f"  {shortened(check.name, _NAME_LENGTH)}", str(check)) for check in in_turn]
    elif "cross_validation" in summary and not checks:
        lines.append(("Cross-check", cross_check.NOTHING_CHECKED))
    return lines

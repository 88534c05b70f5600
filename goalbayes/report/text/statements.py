"""Goals and uncertain values in words, for the page and the terminal. Loads no matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from goalbayes.report.findings import Finding
from goalbayes.report.text.wording import (
    Z_95,
    chance,
    difference_unit,
    duration,
    instant,
    length_unit,
    rounded,
    shortened,
    significant,
    span,
    spread,
    symbol,
)
from goalbayes.text import counted

_MOST_LISTED = 4  # names in one sentence


@dataclass(frozen=True)
class Tile:
    """One of the figures that a page leads with."""

    title: str
    value: str
    detail: str
    remark: str = ""  # a caution that belongs right beside the value


@dataclass(frozen=True)
class Value:
    """A number with its uncertainty, as text with no more digits than mean something."""

    mean: str
    std: str
    low: str  # the ends of the 95% interval
    high: str
    unit: str  # as in summary.json

    @classmethod
    def of(
        cls,
        mean: float,
        std: float,
        unit: str,
        noise_std: float = 0.0,
        interval: Sequence[float] | None = None,
    ) -> "Value":
        """The interval is that of a Gaussian unless given. `noise_std` limits the digits."""
        low, high = interval or (mean - Z_95 * std, mean + Z_95 * std)
        ends = rounded(low, std, noise_std), rounded(high, std, noise_std)
        return cls(rounded(mean, std, noise_std), spread(std, mean, noise_std), *ends, unit)

    @classmethod
    def of_maximum(cls, maximum: Mapping[str, Any], unit: str, noise_std: float = 0.0) -> "Value":
        """From the entry `maximum` of `summary.json`."""
        interval = maximum["quantiles"]["0.025"], maximum["quantiles"]["0.975"]
        return cls.of(maximum["mean"], maximum["std"], unit, noise_std, interval)

    @classmethod
    def at(cls, finding: Finding, row: int, entry: int) -> "Value":
        """One entry of `finding` at one time."""
        mean, std = finding.mean[row, entry], finding.std[row, entry]
        # A material's interval is not symmetric.
        interval = finding.facts.get("interval") if finding.mean.size == 1 else None
        return cls.of(mean, std, finding.unit, finding.noise_std, interval)

    def __str__(self) -> str:
        return f"{self.mean} ± {self.std} {symbol(self.unit)}"

    @property
    def is_unresolved(self) -> bool:
        """Whether the uncertainty is below the last digit that is printed."""
        return self.std.startswith("<") or self.std == "0"

    @property
    def interval(self) -> str:
        """The 95% interval, without the unit."""
        return span(self.low, self.high)

    @property
    def in_words(self) -> str:
        """The end of a sentence such as "The temperature is ..."."""
        unit = symbol(self.unit)
        if self.is_unresolved:
            return f"{self.mean} {unit} if the model is exact"
        return (
            f"about {self.mean} {unit}, and between {self.low} and {self.high} {unit} with 95% "
            "probability"
        )


def subject(kind: str, label: str, entries: int, instants: int = 1) -> str:
    """What the maximum of a goal is, as the start of a sentence."""
    label = shortened(label, 80)
    highest = "highest " if instants > 1 else ""
    if kind in ("region", "maximum_of"):
        return f"The highest temperature in {label}"
    if entries == 1:
        noun = "average temperature of" if kind == "mean_of" else "temperature at"
        return f"The {highest}{noun} {label}"
    several = label if entries <= _MOST_LISTED else f"the {entries:,} entries of the goal"
    noun = "average temperatures of" if kind == "mean_of" else "temperatures at"
    return f"The highest of the {noun} {several}"


def period(times: Mapping[str, Any] | None, steady: bool = False) -> str:
    """When a finding is given, from its `times` in `summary.json`."""
    if times is None:
        return "in the steady state" if steady else ""
    if times["count"] == 1:
        return instant(times["last"])
    first, last = duration(times["first"]), duration(times["last"])
    return f"at {times['count']:,} times from {first} to {last}"


def exceedance(maximum: Mapping[str, Any] | None, unit: str) -> tuple[str, str] | None:
    """The threshold of a maximum and the chance of exceeding it; None without a threshold."""
    if not maximum or maximum.get("exceedance") is None:
        return None
    odds = chance(maximum["exceedance"], maximum["exceedance_error"], maximum["samples"])
    return f"{significant(maximum['threshold'], 10)} {symbol(unit)}", odds


def exceedance_detail(maximum: Mapping[str, Any]) -> str:
    """What the chance of exceeding the threshold of `maximum` rests on."""
    samples = maximum["samples"]
    count = round(maximum["exceedance"] * samples)
    if count in (0, samples):
        share = "All" if count else "None"
        return f"{share} of {samples:,} samples exceeded it. The bound has 95% confidence."
    error = significant(100 * maximum["exceedance_error"], 1)
    return f"{count:,} of {samples:,} samples. Sampling error: ± {error} percentage points."


def leading_value(finding: Finding) -> Value:
    """The only value of a goal, or its maximum. Without samples of that, the highest mean."""
    maximum = finding.facts.get("maximum")
    if finding.mean.size == 1 or not maximum:
        return Value.at(finding, *finding.peak)
    return Value.of_maximum(maximum, finding.unit, finding.noise_std)


def sentence(finding: Finding, steady: bool) -> str:
    """The answer for one goal or uncertain value."""
    facts, (instants, entries) = finding.facts, finding.mean.shape
    if finding.is_goal:
        start = subject(finding.kind, facts["label"], entries, instants)
    else:
        name = shortened(finding.name, 80)
        start = name if finding.mean.size == 1 else f"The highest value of {name}"
    when = period(facts["times"], steady)
    text = " ".join(filter(None, [start, when, f"is {leading_value(finding).in_words}."]))
    if found := exceedance(facts.get("maximum"), finding.unit):
        text += f" The chance that it exceeds {found[0]} is {found[1]}."
    return text


def tiles(finding: Finding, steady: bool) -> list[Tile]:
    """The leading value of a goal, and its chance of exceeding a threshold if it has one."""
    name, facts, value = shortened(finding.name, 60), finding.facts, leading_value(finding)
    is_single = finding.mean.size == 1 and finding.kind != "maximum_of"
    title = name if is_single else f"{name}: maximum"
    when = period(facts["times"], steady)
    detail = f"{shortened(facts['label'], 60)} {when}".strip() + "."
    if not value.is_unresolved:
        detail += f" 95% interval: {value.interval} {symbol(finding.unit)}."
    if finding.stated_std is not None:
        detail += " Widened by the checks."
    found = [Tile(title, str(value), detail, facts.get("remark") or "")]
    if above := exceedance(facts.get("maximum"), finding.unit):
        title = f"{name}: chance of exceeding {above[0]}"
        found.append(Tile(title, above[1], exceedance_detail(facts["maximum"])))
    return found


def value_range(facts: Mapping[str, Any], noise_std: float = 0.0) -> str:
    """The range of a finding's mean, without the unit, from its entry in `summary.json`."""
    mean, std = facts["mean"], facts["std"]["average"]
    return span(rounded(mean["min"], std, noise_std), rounded(mean["max"], std, noise_std))


def typical_spread(facts: Mapping[str, Any], key: str, noise_std: float = 0.0) -> str:
    """The average of `std` or `prior_std`, without the unit, from an entry in `summary.json`."""
    size = facts["mean"]["average"] if facts.get("mean") else 0.0
    return spread(facts[key]["average"], size, noise_std)


def std_range(facts: Mapping[str, Any], key: str, noise_std: float) -> str:
    """The range of `std` or `prior_std`, with only a bound for what is too small to mean much."""
    size = facts["mean"]["average"] if facts.get("mean") else 0.0
    ends = []
    for std in facts[key]["min"], facts[key]["max"]:
        bound = spread(std, size, noise_std)
        ends.append(bound if bound.startswith("<") else f"{std:.3g}")
    return span(*ends)


def learning_tile(finding: Finding, readings: int) -> Tile:
    """How far so many `readings` narrowed a finding."""
    before, after = (finding.facts[key]["average"] for key in ("prior_std", "std"))
    drop = 100 * (1 - after / before) if before else 0.0
    amount = "Under 1%" if drop < 0.5 else "Over 99%" if drop > 99 else f"{drop:.0f}%"
    detail = f"From {counted(readings, 'reading')}. {_learned(finding)}"
    return Tile("What the sensors taught us", f"{amount} less uncertain", detail)


def account(goal: Finding, steady: bool) -> str:
    """A paragraph on a goal: its answer, its range, what was learned, and its truth."""
    facts, noise, unit = goal.facts, goal.noise_std, symbol(goal.unit)
    parts, maximum = [sentence(goal, steady)], facts.get("maximum")
    if goal.mean.size > 1:
        where = f", highest at {peak_place(goal)}" if goal.mean.shape[1] > 1 else ""
        parts.append(f"The mean is {value_range(facts, noise)} {unit}{where},")
        parts.append(f"with a standard deviation of {std_range(facts, 'std', noise)} K.")
        if maximum and maximum["mean"] - goal.mean.max() > 0.5 * maximum["std"]:
            parts.append(
                "The maximum lies above the highest mean because the readings leave open where it "
                "is, and each value may be higher than its mean."
            )
    parts.append(_learned(goal))
    if goal.truth is not None:
        truth = f"{rounded(goal.truth.max(), goal.std[goal.peak], noise)} {unit}"
        parts.append(
            f"The true value is {truth}."
            if goal.mean.size == 1
            else f"The true maximum is {truth}, and the truth is within the 95% interval at "
            f"{truth_covered(goal)} of the goal's {goal.mean.size:,} values."
        )
    return " ".join(parts)


def _learned(finding: Finding) -> str:
    facts, unit = finding.facts, difference_unit(finding.unit)
    before, after = (typical_spread(facts, key, finding.noise_std) for key in ("prior_std", "std"))
    average = "average " if finding.mean.size > 1 else ""
    text = f"The {average}standard deviation is {before} {unit} before the readings and "
    text += f"{after} {unit} after"
    if finding.stated_std is not None:
        text += f", or {spread(finding.stated_std.mean())} {unit} for the model as stated"
    if facts.get("rank") is not None:
        gain = significant(facts["information_gain"])
        text += f". Expected information: {gain} nats, at rank {facts['rank']}"
    return f"{text}."


def truth_covered(finding: Finding) -> str:
    """The share of a finding's true values that lie within their 95% intervals."""
    errors = np.abs(np.asarray(finding.truth) - finding.mean)
    return f"{np.mean(errors <= Z_95 * finding.std):.0%}"


def peak_place(finding: Finding) -> str:
    """The name or the position of the entry with the highest mean."""
    entry = finding.peak[1]
    if finding.names:
        return shortened(finding.names[entry], 40)
    return length_unit(finding.coordinates).position(finding.coordinates[entry])

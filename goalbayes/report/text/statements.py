"""Goals and uncertain values in words, for the page and the terminal. Loads no matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.report.content import Quantity
from goalbayes.report.text.elements import Table, Tile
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

MOST_ROWS = 30  # of a goal's table
_MOST_LISTED = 4  # names in one sentence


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
    def at(cls, quantity: Quantity, row: int, entry: int) -> "Value":
        """One entry of `quantity` at one time."""
        mean, std = quantity.mean[row, entry], quantity.std[row, entry]
        interval = quantity.facts.get("interval")  # a material's is not symmetric
        return cls.of(mean, std, quantity.unit, quantity.noise_std, interval)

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


def best_noise(noise_std: Array) -> float:
    """The least of the sensors' noise (sensors,), which limits the digits of temperatures."""
    finite = noise_std[np.isfinite(noise_std)]
    return float(finite.min()) if len(finite) else 0.0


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
    """When a quantity is given, from its `times` in `summary.json`."""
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


def leading_value(quantity: Quantity) -> Value:
    """The only value of a goal, or its maximum. Without samples of that, the highest mean."""
    maximum = quantity.facts.get("maximum")
    if quantity.mean.size == 1 or not maximum:
        return Value.at(quantity, *quantity.peak)
    return Value.of_maximum(maximum, quantity.unit, quantity.noise_std)


def sentence(quantity: Quantity, steady: bool) -> str:
    """The answer for one goal or uncertain value."""
    facts, (instants, entries) = quantity.facts, quantity.mean.shape
    if quantity.is_goal:
        start = subject(quantity.kind, facts["label"], entries, instants)
    else:
        name = shortened(quantity.name, 80)
        start = name if quantity.mean.size == 1 else f"The highest value of {name}"
    when = period(facts["times"], steady)
    text = " ".join(filter(None, [start, when, f"is {leading_value(quantity).in_words}."]))
    if found := exceedance(facts.get("maximum"), quantity.unit):
        text += f" The chance that it exceeds {found[0]} is {found[1]}."
    return text


def tiles(quantity: Quantity, steady: bool) -> list[Tile]:
    """The leading value of a goal, and its chance of exceeding a threshold if it has one."""
    name, facts, value = shortened(quantity.name, 60), quantity.facts, leading_value(quantity)
    is_single = quantity.mean.size == 1 and quantity.kind != "maximum_of"
    title = name if is_single else f"{name}: maximum"
    when = period(facts["times"], steady)
    detail = f"{shortened(facts['label'], 60)} {when}".strip() + "."
    if not value.is_unresolved:
        detail += f" 95% interval: {value.interval} {symbol(quantity.unit)}."
    found = [Tile(title, str(value), detail, facts.get("remark") or "")]
    if above := exceedance(facts.get("maximum"), quantity.unit):
        title = f"{name}: chance of exceeding {above[0]}"
        found.append(Tile(title, above[1], exceedance_detail(facts["maximum"])))
    return found


def value_range(facts: Mapping[str, Any], noise_std: float = 0.0) -> str:
    """The range of a quantity's mean, without the unit, from its entry in `summary.json`."""
    mean, std = facts["mean"], facts["std"]["average"]
    return span(rounded(mean["min"], std, noise_std), rounded(mean["max"], std, noise_std))


def typical_spread(facts: Mapping[str, Any], key: str, noise_std: float = 0.0) -> str:
    """The average of `std` or `prior_std`, without the unit, from an entry in `summary.json`."""
    size = facts["mean"]["average"] if facts.get("mean") else 0.0
    return spread(facts[key]["average"], size, noise_std)


def learned(quantity: Quantity) -> str:
    """How far the readings narrowed a quantity, and how often its intervals hold the truth."""
    facts, unit = quantity.facts, difference_unit(quantity.unit)
    before, after = (typical_spread(facts, key, quantity.noise_std) for key in ("prior_std", "std"))
    average = "average " if quantity.mean.size > 1 else ""
    text = f"The {average}standard deviation is {before} {unit} before the readings and "
    text += f"{after} {unit} after."
    if facts.get("rank") is not None:
        gain = significant(facts["information_gain"])
        text += f" Expected information: {gain} nats, at rank {facts['rank']}."
    if quantity.truth is not None and quantity.mean.size > 1:
        text += f" The truth is within the 95% interval at {truth_covered(quantity)} of its values."
    return text


def truth_covered(quantity: Quantity) -> str:
    """The share of a quantity's true values that lie within their 95% intervals."""
    errors = np.abs(np.asarray(quantity.truth) - quantity.mean)
    return f"{np.mean(errors <= Z_95 * quantity.std):.0%}"


def peak_place(quantity: Quantity) -> str:
    """The name or the position of the entry with the highest mean."""
    entry = quantity.peak[1]
    if quantity.names:
        return shortened(quantity.names[entry], 40)
    return length_unit(quantity.coordinates).position(quantity.coordinates[entry])


def values_table(quantity: Quantity) -> Table | None:
    """Each named value of a goal at each of a few times. Of one time's many, the highest."""
    (instants, entries), times = quantity.mean.shape, quantity.times
    is_long = instants * entries > MOST_ROWS
    if quantity.is_nodal or (instants > 1 and is_long):
        return None
    unit, std_unit = symbol(quantity.unit), difference_unit(quantity.unit)
    header = ["Name", *["Time"] * (instants > 1), f"Mean ({unit})", f"Std. dev. ({std_unit})"]
    header += [f"95% interval ({unit})", f"Prior std. ({std_unit})"]
    shown = np.argsort(-quantity.mean[0])[:MOST_ROWS].tolist() if is_long else range(entries)
    rows = []
    for row in range(instants):
        when = [duration(times[row])] if times is not None and instants > 1 else []
        for entry in shown:
            value, mean = Value.at(quantity, row, entry), quantity.mean[row, entry]
            prior = spread(quantity.prior_std[row, entry], mean, quantity.noise_std)
            name = shortened(quantity.names[entry] if quantity.names else quantity.name, 80)
            rows.append([name, *when, value.mean, value.std, value.interval, prior])
            if quantity.truth is not None:
                rows[-1].append(_true_value(quantity, row, entry))
    if quantity.truth is not None:
        header.append(f"Truth ({unit})")
    return Table(header, rows, f"The highest {MOST_ROWS} of {entries:,}." if is_long else "")


def constants_table(constants: Sequence[Quantity]) -> Table | None:
    """Uncertain values that are single numbers, materials included."""
    if not constants:
        return None
    header = ["Name", "Unit", "Mean", "Std. dev.", "95% interval", "Prior std."]
    has_truth = any(quantity.truth is not None for quantity in constants)
    rows = []
    for quantity in constants:
        value = Value.at(quantity, 0, 0)
        prior = typical_spread(quantity.facts, "prior_std", quantity.noise_std)
        name, unit = shortened(quantity.name, 80), symbol(quantity.unit)
        rows.append([name, unit, value.mean, value.std, value.interval, prior])
        if has_truth:
            rows[-1].append(_true_value(quantity, 0, 0))
    return Table(header + ["Truth"] * has_truth, rows, _remarks(constants))


def ranges_table(quantities: Sequence[Quantity]) -> Table | None:
    """Uncertain values that vary in time or in space, or from sensor to sensor."""
    if not quantities:
        return None
    header = ["Name", "Unit", "Average", "Range of the mean", "Std. dev.", "Prior std."]
    has_truth = any(quantity.truth is not None for quantity in quantities)
    rows = []
    for quantity in quantities:
        facts, noise = quantity.facts, quantity.noise_std
        average = rounded(facts["mean"]["average"], facts["std"]["average"], noise)
        spreads = typical_spread(facts, "std", noise), typical_spread(facts, "prior_std", noise)
        name, unit = shortened(quantity.name, 80), symbol(quantity.unit)
        rows.append([name, unit, average, value_range(facts, noise), *spreads])
        if has_truth:
            rows[-1].append("–" if quantity.truth is None else truth_covered(quantity))
    note = f"Standard deviations are of one value, on average. {_remarks(quantities)}"
    return Table(header + ["Truth in the 95% interval"] * has_truth, rows, note)


def correlation_table(materials: Mapping[str, Any] | None) -> Table | None:
    """From `materials` in `summary.json`; None unless there are several."""
    if not materials or len(materials["names"]) < 2:
        return None
    names = [shortened(name, 40) for name in materials["names"]]
    rows = [
        [name, *(f"{round(value, 3) + 0.0:.3f}".replace("-", "−") for value in row)]
        for name, row in zip(names, materials["correlation"], strict=True)
    ]
    note = "Near 1 or −1, the readings fix only a combination of the two."
    return Table(["Correlation", *names], rows, note)


def _true_value(quantity: Quantity, row: int, entry: int) -> str:
    if quantity.truth is None:
        return "–"
    return rounded(quantity.truth[row, entry], quantity.std[row, entry], quantity.noise_std)


def _remarks(quantities: Sequence[Quantity]) -> str:
    remarked = [quantity for quantity in quantities if quantity.facts.get("remark")]
    return " ".join(f"{shortened(q.name, 80)}: {q.facts['remark']}" for q in remarked)

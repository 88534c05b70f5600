"""The result of a run in words."""

import numpy as np

from goalbayes.report.content import RunContent
from goalbayes.report.page import Table, Tile, instant
from goalbayes.report.wording import (
    Z_95,
    chance,
    counted,
    degrees,
    length_unit,
    rounded,
    shortened,
    significant,
    span,
)

_MOST_ROWS = 30


def headline(content: RunContent) -> str:
    setup, maximum = content.setup, content.summary["maximum"]
    label, unit = shortened(setup.goal.label, 80), degrees(setup)
    count = len(content.mean)
    several = label if count <= 4 else f"the {count:,} entries of the goal"
    subject = {
        "region": f"The highest temperature in {label}",
        "mean_of": f"The highest of the average temperatures of {several}",
        "points": f"The highest of the temperatures at {several}",
    }[setup.goal.kind]
    if count == 1:
        kind = "average temperature of" if setup.goal.kind == "mean_of" else "temperature at"
        subject = f"The {kind} {label}"
    value, _, low, high = _maximum(content)
    text = (
        f"{subject} {instant(setup)} is about {value} {unit}, "
        f"and between {low} and {high} {unit} with 95% probability."
    )
    if maximum.get("exceedance") is not None:
        text += f" The chance that it exceeds {_threshold(content)} is {_chance(content)}."
    return text


def tiles(content: RunContent) -> list[Tile]:
    maximum, unit = content.summary["maximum"], degrees(content.setup)
    value, std, low, high = _maximum(content)
    interval = f"Mean ± one standard deviation. 95% interval: {low} to {high} {unit}."
    if len(content.mean) == 1:
        found = [Tile("Temperature", f"{value} ± {std} {unit}", interval)]
    else:
        found = [Tile("Maximum", f"{value} ± {std} {unit}", interval), _mean_tile(content)]
    if maximum.get("exceedance") is not None:
        samples, probability = maximum["samples"], maximum["exceedance"]
        count = round(probability * samples)
        if count in (0, samples):
            detail = f"{'All' if count else 'None'} of {samples:,} samples exceeded it."
            detail += " The bound has 95% confidence."
        else:
            error = significant(100 * maximum["exceedance_error"], 1)
            detail = (
                f"{count:,} of {samples:,} samples. Sampling error: ± {error} percentage points."
            )
        found.append(Tile(f"Chance of exceeding {_threshold(content)}", _chance(content), detail))
    return [*found, _learning_tile(content)]


def remarks(content: RunContent) -> list[str]:
    """What a reader needs in order to read the tiles rightly."""
    maximum, unit = content.summary["maximum"], degrees(content.setup)
    found = []
    if len(content.mean) > 1 and maximum["mean"] - content.mean.max() > 0.5 * maximum["std"]:
        found.append(
            "The maximum lies above the highest mean because the readings leave open where the "
            "hottest place is, and each place may be hotter than its mean."
        )
    if error := content.summary.get("std_error"):
        found.append(f"The standard deviations are estimates, to {significant(100 * error)}% RMS.")
    if content.truth is not None:
        inside = int((np.abs(content.truth - content.mean) <= Z_95 * content.std).sum())
        truth = f"{rounded(content.truth.max(), maximum['std'])} {unit}"
        found.append(
            f"The readings are synthetic. The true value is {truth}."
            if len(content.mean) == 1
            else f"The readings are synthetic. The true maximum is {truth}, and the truth is "
            f"within its 95% interval at {inside:,} of the goal's {len(content.mean):,} entries."
        )
    found.append("All probabilities take the model, the prior and the stated noise as correct.")
    return found


def goal_table(content: RunContent) -> Table | None:
    """Named values in their own order; of many, the hottest."""
    names, unit = content.setup.goal.names, degrees(content.setup)
    if content.setup.goal.kind == "region" or len(names) == 1:
        return None
    header = ["Name", f"Mean ({unit})", "Std. dev. (K)", f"95% interval ({unit})", "Prior std. (K)"]
    many = len(names) > _MOST_ROWS
    rows = []
    for entry in np.argsort(-content.mean)[:_MOST_ROWS] if many else range(len(names)):
        mean, std, prior = content.mean[entry], content.std[entry], content.prior_std[entry]
        interval = span(rounded(mean - Z_95 * std, std), rounded(mean + Z_95 * std, std))
        name = shortened(names[entry], 80)
        rows.append([name, rounded(mean, std), _spread(std), interval, _spread(prior)])
        if content.truth is not None:
            rows[-1].append(rounded(content.truth[entry], std))
    if content.truth is not None:
        header.append(f"Truth ({unit})")
    note = f"The hottest {_MOST_ROWS} of {len(names):,}. All are in goal.csv." if many else ""
    return Table(header, rows, note)


def _spread(std: float) -> str:
    return rounded(std, std) if std >= 1e-3 else significant(std)


def _maximum(content: RunContent) -> tuple[str, str, str, str]:
    """Its mean, standard deviation and 95% interval. A single value needs no samples."""
    maximum = content.summary["maximum"]
    mean, std = maximum["mean"], maximum["std"]
    low, high = maximum["quantiles"]["0.025"], maximum["quantiles"]["0.975"]
    if len(content.mean) == 1:
        mean, std = content.mean[0], content.std[0]
        low, high = mean - Z_95 * std, mean + Z_95 * std
    return rounded(mean, std), _spread(std), rounded(low, std), rounded(high, std)


def _threshold(content: RunContent) -> str:
    return f"{significant(content.summary['maximum']['threshold'], 10)} {degrees(content.setup)}"


def _chance(content: RunContent) -> str:
    maximum = content.summary["maximum"]
    return chance(maximum["exceedance"], maximum["exceedance_error"], maximum["samples"])


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mean_tile(content: RunContent) -> Tile:
    setup, mean, std = content.setup, content.mean, content.std
    hottest = int(mean.argmax())
    if setup.goal.nodes is None:
        place = shortened(setup.goal.names[hottest], 40)
    else:
        points = setup.mesh.points
        place = length_unit(points).position(points[setup.goal.nodes[hottest]])
    values = span(rounded(mean.min(), _rms(std)), rounded(mean.max(), _rms(std)))
    return Tile(
        "Mean across the goal",
        f"{values} {degrees(setup)}",
        f"Standard deviation: {span(_spread(std.min()), _spread(std.max()))} K."
        + (f" Highest at {place}." if " to " in values else ""),
    )


def _learning_tile(content: RunContent) -> Tile:
    before, after = _rms(content.prior_std), _rms(content.std)
    drop = 100 * (1 - after / before) if before else 0.0
    if drop < 0.5:
        value = "Under 1% less uncertain"
    else:
        value = "Over 99% less uncertain" if drop > 99 else f"{drop:.0f}% less uncertain"
    readings = counted(content.summary["sizes"]["observations"], "reading")
    kind = "standard deviation" if len(content.std) == 1 else "RMS standard deviation"
    return Tile(
        "What the sensors taught us",
        value,
        f"The {kind} is {_spread(before)} K before the {readings} and {_spread(after)} K after. "
        f"Expected information: {significant(content.summary['information_gain'])} nats.",
    )

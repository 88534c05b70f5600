"""The result of a run with one goal at one instant, in words."""

from dataclasses import replace

import numpy as np

from goalbayes.report.content import Quantity, RunContent
from goalbayes.report.text import statements
from goalbayes.report.text.elements import Table, Tile
from goalbayes.report.text.wording import Z_95, rounded, significant, span, spread, symbol
from goalbayes.text import counted


def the_goal(content: RunContent) -> Quantity:
    """The only goal of the run."""
    setup, goal = content.setup, content.setup.goal
    facts = dict(content.summary.get("goals", {}).get("goal", {}))
    facts |= {"label": goal.label, "maximum": content.summary["maximum"]}
    facts["times"] = {"first": goal.time, "last": goal.time, "count": 1}
    return Quantity(
        name="goal",
        kind=goal.kind,
        unit=setup.temperature_unit,
        facts=facts,
        times=np.array([goal.time]),
        names=goal.names,
        coordinates=np.empty((0, 0)) if goal.coordinates is None else goal.coordinates,
        mean=content.mean[None],
        std=content.std[None],
        prior_std=content.prior_std[None],
        truth=None if content.truth is None else content.truth[None],
        noise_std=statements.best_noise(content.readings.noise_std),
    )


def headline(content: RunContent) -> str:
    """The answer in one or two sentences."""
    return statements.sentence(the_goal(content), steady=False)


def tiles(content: RunContent) -> list[Tile]:
    """The maximum, the range of the mean, the chance of exceeding, and what was learned."""
    goal = the_goal(content)
    value, is_single = statements.leading_value(goal), len(content.mean) == 1
    detail = "Mean ± one standard deviation."
    if not value.is_unresolved:
        detail += f" 95% interval: {value.interval} {symbol(goal.unit)}."
    title = "Temperature" if is_single else "Maximum"
    found = [Tile(title, str(value), detail, goal.facts.get("remark") or "")]
    if not is_single:
        found.append(_mean_tile(goal))
    maximum = content.summary["maximum"]
    if above := statements.exceedance(maximum, goal.unit):
        title = f"Chance of exceeding {above[0]}"
        found.append(Tile(title, above[1], statements.exceedance_detail(maximum)))
    return [*found, _learning_tile(content, goal)]


def remarks(content: RunContent) -> list[str]:
    """What a reader needs in order to read the tiles rightly."""
    maximum, goal = content.summary["maximum"], the_goal(content)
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
        truth = (
            f"{rounded(content.truth.max(), maximum['std'], goal.noise_std)} {symbol(goal.unit)}"
        )
        found.append(
            f"The readings are synthetic. The true value is {truth}."
            if len(content.mean) == 1
            else f"The readings are synthetic. The true maximum is {truth}, and the truth is "
            f"within its 95% interval at {inside:,} of the goal's {len(content.mean):,} entries."
        )
    found.append("All probabilities take the model, the prior and the stated noise as correct.")
    return found


def goal_table(content: RunContent) -> Table | None:
    """Named values in their own order; of many, the hottest. None for a region or one value."""
    table = statements.values_table(the_goal(content)) if len(content.mean) > 1 else None
    if table is not None and table.note:
        return replace(table, note=f"{table.note} All are in goal.csv.")
    return table


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mean_tile(goal: Quantity) -> Tile:
    mean, std, noise = goal.mean, goal.std, goal.noise_std
    values = span(rounded(mean.min(), _rms(std), noise), rounded(mean.max(), _rms(std), noise))
    spreads = span(spread(std.min(), mean.max(), noise), spread(std.max(), mean.max(), noise))
    detail = f"Standard deviation: {spreads} K."
    if " to " in values:
        detail += f" Highest at {statements.peak_place(goal)}."
    return Tile("Mean across the goal", f"{values} {symbol(goal.unit)}", detail)


def _learning_tile(content: RunContent, goal: Quantity) -> Tile:
    stds = _rms(content.prior_std), _rms(content.std)
    drop = 100 * (1 - stds[1] / stds[0]) if stds[0] else 0.0
    if drop < 0.5:
        value = "Under 1% less uncertain"
    else:
        value = "Over 99% less uncertain" if drop > 99 else f"{drop:.0f}% less uncertain"
    before, after = (spread(std, content.mean.max(), goal.noise_std) for std in stds)
    readings = counted(content.summary["sizes"]["observations"], "reading")
    kind = "standard deviation" if len(content.std) == 1 else "RMS standard deviation"
    return Tile(
        "What the sensors taught us",
        value,
        f"The {kind} is {before} K before the {readings} and {after} K after. "
        f"Expected information: {significant(content.summary['information_gain'])} nats.",
    )

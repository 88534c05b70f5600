"""A result's goals and uncertain values, as the page and the terminal show them.

Where the checks widen a standard deviation noticeably, the checked one takes its place here. So
every sentence, table and band leads with it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.library.nonlinear_goal import Distribution
from goalbayes.online.result import GoalResult, Predictions, Result, describe_range
from goalbayes.online.summaries import describe_maximum
from goalbayes.report.content import GOAL_KINDS

DOUBT_KINDS = "instrument", "doubt"
_NOTICEABLE = 1.03  # the checked over the stated standard deviation
_FARTHEST_END = 39**0.5  # standard deviations: by Cantelli, no 97.5% quantile lies further out


@dataclass(frozen=True, repr=False, kw_only=True)
class Finding(GoalResult):
    """A `GoalResult` whose arrays are all (times, entries), with one row if it is constant."""

    name: str
    facts: Mapping[str, Any]  # its entry under `goals` in summary.json
    noise_std: float  # of the best sensor, if this is a temperature; limits the digits
    stated_std: Array | None = None  # given if `std` and `facts` are the checked ones

    @property
    def is_goal(self) -> bool:
        """Whether the config asked for it, as opposed to leaving it uncertain."""
        return self.kind in GOAL_KINDS

    @property
    def is_nodal(self) -> bool:
        """Whether its entries are nodes of the mesh."""
        return self.kind in ("region", "field")

    @cached_property
    def peak(self) -> tuple[int, int]:
        """The row and the entry of the highest mean."""
        return divmod(int(self.mean.argmax()), self.mean.shape[1])


def findings_of(result: Result) -> list[Finding]:
    """Every goal and uncertain value of `result`, the config's goals first."""
    findings, noise = [], _best_noise(result)
    for name, goal in result.goals.items():
        values = vars(goal) | {
            key: np.atleast_2d(array)
            for key in ("mean", "std", "prior_std", "truth")
            if (array := getattr(goal, key)) is not None
        }
        facts = result.summary["goals"][name]
        # The paper's problem states the rank-r std.
        if result.summary["method"] not in ("state-space", "nonlinear"):
            values["std"], facts = result.std[None], facts | {"std": describe_range(result.std)}
        is_temperature = goal.kind in (*GOAL_KINDS, "input") and goal.unit in ("K", "degC")
        checked = noticeably_wider(goal.checked_std, goal.std)
        finding = Finding(**values, name=name, facts=facts, noise_std=noise * is_temperature)
        findings.append(finding if checked is None else _widened(finding, checked))
    return findings


def noticeably_wider(checked: Array | None, stated: Array) -> Array | None:
    """The `checked` standard deviations, unless they are all but the `stated` ones."""
    return checked if checked is not None and (checked > _NOTICEABLE * stated).any() else None


def used_until(predictions: Predictions) -> Array:
    """The time after which each sensor's readings are held out; inf if there is none."""
    return np.where(predictions.held_out, np.inf, predictions.used_until)


def _best_noise(result: Result) -> float:
    """The least noise of a thermometer, or 0 if there is none."""
    if (record := result.predictions) is None:
        return 0.0
    noise = [std for sensor, std in enumerate(record.noise_std) if record.error_unit(sensor) == "K"]
    return float(min(filter(np.isfinite, noise), default=0.0))


def _widened(finding: Finding, checked: Array) -> Finding:
    """With its interval and its maximum stretched as the standard deviation is at its peak."""
    std, peak = np.maximum(checked, finding.std), finding.peak
    centre, samples = finding.mean[peak], finding.maximum_samples
    facts = {**finding.facts, "std": describe_range(std)}
    factor = std[peak] / finding.std[peak] if finding.std[peak] else 1.0
    if interval := facts.get("interval"):
        # A positive value is stretched in its logarithm, so that it stays positive.
        facts["interval"] = [
            min(centre * (end / centre) ** factor, centre + _FARTHEST_END * std[peak])
            if interval[0] > 0
            else centre + factor * (end - centre)
            for end in interval
        ]
    if samples is not None and facts.get("maximum"):
        samples = centre + factor * (samples - centre)
        in_pairs = Distribution(samples, group=1 if len(samples) % 2 else 2)  # as they may be drawn
        facts["maximum"] = describe_maximum(in_pairs, facts["maximum"]["threshold"])
    return replace(finding, std=std, stated_std=finding.std, facts=facts, maximum_samples=samples)

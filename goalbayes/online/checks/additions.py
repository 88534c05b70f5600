"""Additions to a config that would explain a misfit, and how a result tells of them."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from goalbayes.io.documents import versioned
from goalbayes.online.checks.verdicts import in_words
from goalbayes.online.result import Result

_LEAST_GAIN = 5.0  # nats: the best of a dozen useless additions hardly ever gains as much
# Two additions are about as likely if their gains differ by less than this share of the best one,
# kept within these nats. Their scales are fitted no more finely than that.
_RIVAL_SHARE, _RIVAL_NATS = 0.01, (4.0, 30.0)
_NEARLY_AS_MUCH = 0.8  # of the best gain
_MOST_RIVALS = 3
_MOST_LISTED = 8
_BARE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_YAML_WORDS = {"null", "true", "false", "yes", "no", "on", "off"}


@dataclass(frozen=True, kw_only=True)
class Addition:
    """One change to a config. The names are those of `misfit.additions` in the summary.

    Attributes:
        what: It, in words.
        key: Where it goes, as `--set` takes that.
        value: What to write there: numbers, text, lists and dicts. None stands for the series
            that is there now, which a saved model cannot quote.
        gain: By how much it raises the log evidence, less a price for what was fitted, in nats.
        ratio: The overall misfit that is left with it; None if that was not tested.
        mends: Whether the readings pass every test and check with it; None likewise.
        factor: By which the checks would widen the intervals with it; None unless the readings fit.
    """

    what: str
    key: str
    value: Any
    gain: float
    ratio: float | None = None
    mends: bool | None = None
    factor: float | None = None

    @property
    def is_constant(self) -> bool:
        """Whether it adds a few constants, and not noise, a field or a process."""
        is_process = isinstance(self.value, Mapping) and "correlation_time" in self.value
        return not is_process and not self.key.endswith((".noise_std", ".std", "doubt"))

    @property
    def lacks_series(self) -> bool:
        """Whether its `mean` is a series that it does not quote."""
        return isinstance(self.value, Mapping) and self.value.get("mean", 0.0) is None

    @property
    def line(self) -> str:
        """The line of YAML; only the value, for an entry of a list."""
        name = self.key.rpartition(".")[2]
        return as_yaml(self.value) if name.endswith("]") else f"{name}: {as_yaml(self.value)}"


def as_yaml(value: Any) -> str:
    """Numbers, text, lists and dicts on one line, with `...` for None."""
    if isinstance(value, Mapping):
        pairs = (f"{as_yaml(name)}: {as_yaml(item)}" for name, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    if isinstance(value, float):
        # YAML 1.1 takes 1e-05 for text, and wants 1.0e-05.
        return ".inf" if value == math.inf else re.sub(r"^(-?\d+)e", r"\1.0e", f"{value:.12g}")
    if isinstance(value, str) and _BARE_NAME.fullmatch(value) and value.lower() not in _YAML_WORDS:
        return value
    return "..." if value is None else json.dumps(value, ensure_ascii=False)


def additions_of(result: Result) -> list[Addition]:
    """Those that `result` lists, the best first."""
    return [
        Addition(**{item.name: entry[item.name] for item in fields(Addition)})
        for entry in result.summary["misfit"]["additions"]
    ]


def with_additions(result: Result, additions: Sequence[Addition], closing: str = "") -> Result:
    """`result`, which has a misfit, with `additions` in its summary and in that warning.

    Args:
        result: Whatever it says of additions so far is replaced.
        additions: All that were tried.
        closing: A last sentence for the warning.
    """
    summary = result.summary
    useful = [addition for addition in additions if addition.gain > _LEAST_GAIN]
    useful = sorted(useful, key=lambda addition: -addition.gain)[:_MOST_LISTED]
    finding = summary["misfit"]["finding"]
    warning = " ".join(filter(None, [finding, _advice(useful) if additions else "", closing]))
    listed = [asdict(addition) | {"yaml": addition.line} for addition in useful]
    changes = {
        "misfit": summary["misfit"] | {"additions": listed},
        "warnings": [warning if old.startswith(finding) else old for old in summary["warnings"]],
    }
    return replace(result, summary=summary | versioned(changes))


def _advice(useful: Sequence[Addition]) -> str:
    if not useful:
        return "No single addition to the config that was tried explains the misfit."
    best, *others = useful
    advice = f"The single addition that explains most is {_instruction(best)}"
    if best.mends:
        advice += ". The readings then fit, and pass the checks."
    elif best.ratio is None:
        advice += ". It was tried on the first rows alone, so run again with it to test it."
    elif best.factor:
        advice += (
            ". But that would only absorb the fault: the warning would go, while predictions stay "
            f"{best.factor:.2g} times further off than their intervals allow."
        )
    else:
        advice += (
            f". That is not enough alone (overall {in_words(best.ratio)} times remain), so "
            "run again with it for the next."
        )
    margin = np.clip(_RIVAL_SHARE * best.gain, *_RIVAL_NATS)
    rivals = [other for other in others if other.gain > best.gain - margin][:_MOST_RIVALS]
    if rivals:
        advice += f" About as likely: {'; '.join(rival.what for rival in rivals)}."
    # What varies freely can imitate several faults at once, and so hide the largest of them.
    constant = next((other for other in others if other.is_constant), None)
    is_close = constant and constant.gain > _NEARLY_AS_MUCH * best.gain
    if constant and is_close and not best.is_constant and constant not in rivals:
        share = constant.gain / best.gain
        advice += f" Of that, {share:.0%} is also explained by {_instruction(constant)}."
    return advice


def _instruction(addition: Addition) -> str:
    place, _, name = addition.key.rpartition(".")
    where = (
        f"as {addition.key}" if name.endswith("]") else f"under {place}" if place else "at the top"
    )
    words = f"{addition.what}: {where} write `{addition.line}`"
    if addition.lacks_series:
        words += ", with its present series in place of the dots"
    return words

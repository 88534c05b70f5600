"""The outcome of a fit as the entries and the warnings of `fit.json`."""

from collections.abc import Mapping
from typing import Any

from goalbayes.case.fitting.choice import Choice
from goalbayes.case.fitting.scales import FitScale
from goalbayes.config.tree import dotted
from goalbayes.inference.optimise.intervals import Interval


def describe_parameters(
    scales: Mapping[str, FitScale], choice: Choice
) -> dict[str, dict[str, Any]]:
    """The entry of each scale, as the user stated it, under `parameters`."""
    described = {}
    for name, scale in scales.items():
        interval, written = choice.intervals.get(name), choice.values[name]
        described[name] = {
            "estimate": interval.estimate if interval else choice.implausible.get(name, written),
            "interval": [interval.low, interval.high] if interval else None,
            "determined": interval is not None and interval.determined,
            "initial": scale.value,
            "written": written,
            "status": _status(name, choice),
            "unit": scale.unit,
            "key": dotted(scale.key),
        }
    return described


def _status(name: str, choice: Choice) -> str:
    if name in choice.implausible:
        return "implausible"
    if name not in choice.intervals:
        return "held"
    return "fitted" if choice.intervals[name].determined else "undetermined"


def choice_warnings(scales: Mapping[str, FitScale], choice: Choice) -> list[str]:
    """About the scales whose written values are not their estimates."""
    warnings = [_lacking(scales, choice.implausible)] if choice.implausible else []
    for name, given_others in choice.given_others.items():
        alone = choice.intervals[name]
        warnings.append(_undetermined(name, alone, given_others, choice.values[name]))
    return warnings


def _lacking(scales: Mapping[str, FitScale], needed: Mapping[str, float]) -> str:
    values = " and ".join(f"{n} = {value:.2g} {scales[n].unit}" for n, value in needed.items())
    return (
        f"The model lacks something: the best fit needs {values}, which is not plausible here. "
        "The fitted config keeps what you gave. Check prior.mean, the units and the heat inputs. "
        "Then give an input or a material as {mean: ..., std: ...}, or add sensors.offset_std or "
        "sensors.drift. `goalbayes run` on your config tests which addition explains most."
    )


def _undetermined(name: str, alone: Interval, given_others: Interval, written: float) -> str:
    limits, narrower = _limits(alone), _limits(given_others)
    known = f"they show only that it is {limits}" if limits else "they set no limit on it"
    if narrower and narrower != limits:
        known += f". With the other values as written, it is {narrower}"
    reason = "fits best" if given_others.determined else "is the nearest to yours that fits"
    return (
        f"The data cannot determine {name}: {known}. The fitted config has {written:.3g}, which "
        f"{reason}."
    )


def _limits(interval: Interval) -> str:
    ends = {"at least": interval.low, "at most": interval.high}
    return " and ".join(f"{words} {end:.3g}" for words, end in ends.items() if end)

"""Tries what `doubt` would allow for, a kind at a time: a lag, places, gains, a height or a scale.

Wrong materials make up for a part of such a fault, so each kind is estimated together with them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from goalbayes.errors import ConvergenceError
from goalbayes.online.checks.additions import Addition
from goalbayes.online.checks.trials import PRICE_OF_A_SCALE, Bench, Candidate, rounded, tested
from goalbayes.online.materials.estimate import MaterialFit, fit_materials, start_like
from goalbayes.online.materials.properties import Property
from goalbayes.online.reduced.model import HeatModel

type _Found = Sequence[tuple[Property, float]]  # some doubts, with their estimates

_ALIKE = 2.0  # lags within this factor of each other are written as one
_SUGGESTED_STD = 0.5  # of a lag


def instrument_additions(
    bench: Bench, doubted: HeatModel, series: Sequence[str], estimated: HeatModel | None
) -> list[Addition]:
    """Each kind alone, and all together, the best first.

    Args:
        bench: A record that does not fit, under the model as stated.
        doubted: The same model with `doubt: typical`, at its estimate.
        series: The keys of the inputs that are series, and so can have a `scale`.
        estimated: The model as stated, with its estimate of the materials.
    """
    if doubted.materials is None:
        return []

    def fit(model: HeatModel, like: HeatModel | None) -> MaterialFit:
        return fit_materials(model, bench.log, start_like(model, like))

    def candidate(found: MaterialFit, what: str, key: str, value: Any) -> Candidate:
        gain = found.log_evidence - stated.log_evidence - PRICE_OF_A_SCALE
        return Candidate(
            Addition(what=what, key=key, value=value, gain=gain), bench.with_model(found.model)
        )

    candidates = []
    with suppress(ConvergenceError):
        stated = fit(doubted.doubting(lambda _: False), estimated)
        # Errors that are smaller than stated add to the evidence too, but explain no misfit.
        whole_rig = fit(doubted.doubting(lambda item: not doubted.scales_an_error(item)), doubted)
        candidates.append(candidate(whole_rig, "doubting the whole rig", "doubt", "typical"))
        for members, written in _kinds(doubted.materials.properties, series):
            found = fit(doubted.doubting(members.__contains__), doubted)
            assert found.model.materials is not None
            parameters = found.model.materials
            pairs = zip(
                parameters.properties,
                parameters.values(parameters.distribution.centre),
                strict=True,
            )
            is_read = dict(zip(doubted.sensors, doubted.used, strict=True))
            own = [
                (p, value)
                for p, value in pairs
                if p in members and is_read.get(p.of[0] if p.of else "", True)
            ]
            candidates += [candidate(found, *written(own))] if own else []
    return tested(candidates)


def _kinds(
    properties: Sequence[Property], series: Sequence[str]
) -> Iterator[tuple[list[Property], Callable[[_Found], tuple[str, str, Any]]]]:
    """The doubts of each kind, and what turns their estimates into words, a key and a value."""
    doubts = [item for item in properties if item.kind == "doubt"]
    for target, written in (("lag", _lag), ("place", _place), ("gain", _gain)):
        if members := [item for item in doubts if item.target == target]:
            yield members, written
    for item in doubts:
        if item.key.startswith("mesh.") or (item.target == "scale" and item.of[0] in series):
            yield [item], _other_value


def _lag(found: _Found) -> tuple[str, str, Any]:
    def uncertain(lag: float) -> dict[str, float]:
        return {"mean": rounded(lag), "std": rounded(_SUGGESTED_STD * lag)}

    lags = np.array([lag for _, lag in found])
    value: Any = {item.of[0]: uncertain(lag) for item, lag in found}
    if lags.max() < _ALIKE * lags.min():
        value = uncertain(lags.mean())
    return f"a lag of the sensors, of up to {lags.max():.2g} s", "sensors.response_time", value


def _place(found: _Found) -> tuple[str, str, Any]:
    item, place = max(found, key=lambda pair: abs(pair[1] - pair[0].mean))
    error = abs(place - item.mean)
    return (
        f"an error of the sensors' places, of {error:.2g} m at {item.of[0]!r}",
        "sensors.position_std",
        rounded(error),
    )


def _gain(found: _Found) -> tuple[str, str, Any]:
    item, gain = max(found, key=lambda pair: abs(pair[1] - 1))
    return (
        f"an error of the sensors' gains, of {gain - 1:+.1%} at {item.of[0]!r}",
        "sensors.gain_std",
        rounded(abs(gain - 1)),
    )


def _other_value(found: _Found) -> tuple[str, str, Any]:
    ((item, value),) = found
    written = {
        "mean": rounded(value, digits=3),
        "std": rounded(max(abs(value - (item.stated or 0.0)), item.std)),
    }
    return f"another {item.key}, of about {value:.3g} {item.unit}".strip(), item.key, written

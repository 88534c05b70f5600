"""Which doubts the readings moved, and what each result's uncertainty comes from."""

from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.online.materials.properties import SCALES, Materials, Property
from goalbayes.online.reduced.posterior import Inference

_MOVED = 1.5  # prior standard deviations
_LEAST_SHARE = 0.05
_MOST_SOURCES = 5
_OF_ALL_SENSORS = {
    "lag": "the sensors' response times",
    "gain": "the sensors' gains",
    "place": "the sensors' places",
}


def describe_doubts(posterior: Inference) -> dict[str, Any]:
    """The summary's `doubt`, if the model has instruments or doubts among its parameters."""
    parameters = posterior.model.materials
    if parameters is None or all(item.kind == "material" for item in parameters.properties):
        return {}
    root = parameters.distribution.root
    labels = np.array([_source(item) for item in parameters.properties])
    # Knowing some parameters exactly takes from a result what lies along their rows of the root.
    spans = {
        str(label): np.linalg.qr(root[labels == label].T)[0]
        for label in dict.fromkeys(labels)
        if label
    }

    def sources(slopes: Array, variance: float, own: str = "") -> list[dict[str, Any]]:
        shares = {
            label: np.square(span.T @ slopes).sum() / variance
            for label, span in spans.items()
            if label != own
        }
        ranked = sorted(shares.items(), key=lambda pair: -pair[1])[:_MOST_SOURCES]
        return [
            {"label": label, "share": min(share, 1.0)}
            for label, share in ranked
            if share > _LEAST_SHARE
        ]

    found = {}
    for name, marginals in posterior.marginals.items():
        loadings, variance = marginals.material_loadings, marginals.variance.sum()
        if (
            loadings is not None
            and variance
            and marginals.quantity.kind not in ("offsets", "drift")
        ):
            found[name] = sources(loadings[: len(root)].reshape(len(root), -1), variance)
    for item, slopes, label in zip(parameters.properties, root, labels, strict=True):
        if item.kind == "material":
            found[item.name] = sources(slopes, slopes @ slopes, label)
    return {"doubt": {"moved": moved_doubts(parameters), "sources": found}}


def moved_doubts(parameters: Materials | None) -> list[dict[str, Any]]:
    """Those whose estimate lies well away from the middle of their prior, the furthest first.

    A lag that the config lacks has moved from 0, by so many of its own standard deviations.
    """
    if parameters is None:
        return []
    prior = parameters.prior.centre
    shifts = (parameters.distribution.centre - prior) / parameters.log_stds
    columns = parameters.properties, parameters.values(prior), *parameters.moments(), shifts

    def is_added_lag(item: Property) -> bool:
        return item.target in ("lag", "smoothing") and item.stated == 0

    def has_moved(item: Property, certainty: float, shift: float) -> bool:
        return certainty > 2 * _MOVED if is_added_lag(item) else abs(shift) > _MOVED

    moved = [
        {
            "name": item.name,
            "label": item.key,
            "unit": item.unit,
            "prior": 0.0 if is_added_lag(item) else before,
            "mean": mean,
            "std": std,
            "shift": mean / std if is_added_lag(item) else shift,
        }
        for item, before, mean, std, shift in zip(*columns, strict=True)
        if item.kind == "doubt" and has_moved(item, mean / std, shift)
    ]
    return sorted(moved, key=lambda each: -abs(each["shift"]))


def _source(item: Property) -> str:
    """What one would measure to know `item`; nothing, for the scale of an error."""
    return "" if item.target in SCALES else _OF_ALL_SENSORS.get(item.target, item.name)

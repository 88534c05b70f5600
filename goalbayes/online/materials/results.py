"""The uncertain materials as results: a goal for each, and their correlations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from goalbayes.online.materials.properties import Materials
from goalbayes.online.result import GoalResult
from goalbayes.online.summaries import HALF_WIDTH_95


def material_results(
    materials: Materials | None,
) -> Iterator[tuple[str, GoalResult, dict[str, Any]]]:
    """Each property's name, its posterior, and what the summary says of it besides its ranges."""
    if materials is None:
        return
    columns = *materials.moments(), *map(materials.quantiles, (-HALF_WIDTH_95, HALF_WIDTH_95))
    for item, mean, std, low, high in zip(materials.properties, *columns, strict=True):
        result = GoalResult(
            kind=item.kind,
            unit=item.unit,
            times=None,
            names=(item.name,),
            coordinates=np.empty((1, 0)),
            mean=np.array([mean]),
            std=np.array([std]),
            prior_std=np.array([item.prior_moments[1]]),
        )
        yield item.name, result, {"label": item.key, "interval": [float(low), float(high)]}


def describe_materials(materials: Materials | None) -> dict[str, Any]:
    """The summary's `materials`, if there are any: the correlations of their logarithms."""
    if materials is None:
        return {}
    log_std = materials.log_moments()[1]
    correlation = np.clip(materials.distribution.covariance / np.outer(log_std, log_std), -1, 1)
    return {"materials": {"names": list(materials.names), "correlation": correlation.tolist()}}

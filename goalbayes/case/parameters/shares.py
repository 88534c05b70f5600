"""How the equation and the sensors' rows depend on the parameters: as a sum of power laws.

Each term is one already, in the materials. In the stretch s of one layer it is a sum of a few
powers of s: 1/s and s for a flat layer, and up to s² in a cylinder or s³ in a sphere. Their
coefficients are found by assembling on as many stretched meshes. That is exact, but for products
of two stretches in a cylinder or a sphere, and for a heater or an average that spans two layers.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.parameters.places import height_key, layer_edges
from goalbayes.case.sensor_rows import mean_rows
from goalbayes.config.physics import AXES
from goalbayes.config.tree import dotted
from goalbayes.linalg.parallel.comm import gather_all, total

_STRETCHES = np.exp([-0.15, 0.15, 0.3, -0.3])
_POWERS = np.array([-1.0, 1.0, 2.0, 3.0])
_ROUNDING = 1e-9  # of a term: a smaller change is that of the mesh's coordinates


@dataclass(frozen=True)
class Share:
    """Some parts of the model that are proportional to the same product of powers.

    Attributes:
        powers: The exponent of each parameter, by its key.
        parts: This rank's share of the `mass`, `stiffness` and `load`, and of the sensors'
            `sensor_rows`, `rates` and `direct`, as far as it has those.
        drive: Which of the system's drives its `load` and `direct` belong to.
    """

    powers: Mapping[str, float]
    parts: Mapping[str, Any]
    drive: int | None = None


def varying_shares(case: Case, keys: Sequence[str]) -> list[Share]:
    """The shares of `case` that depend on the parameters with these `keys`. Collective."""
    shares = list(shares_of(case, case))
    varying = [share for share in shares if share.powers.keys() & keys]
    for layer in range(len(getattr(case.config.mesh, "layers", ()))):
        if height_key(layer) in keys:
            of_height = _of_height(case, shares, layer)
            varying += [share for share in of_height if share.powers.keys() & keys]
    return varying


def shares_of(case: Case, original: Case) -> Iterator[Share]:
    """One for each term of `case`, which is `original` or a stretched copy, and one for means."""
    for term, gauge in zip_longest(case.terms, case.gauge_shares):
        parts = {"mass": term.mass, "stiffness": term.stiffness, "load": term.load}
        if gauge:
            parts |= {"sensor_rows": gauge.values, "rates": gauge.rates}
            if term.load is not None:
                parts["direct"] = -total(case.domain.comm, gauge.weights @ term.load)
        if case.config.steady:
            parts |= {"mass": None, "rates": None}
        yield Share(
            {dotted(key): power for key, power in term.powers.items()},
            {name: part for name, part in parts.items() if part is not None},
            original.drive_index(term.drive) if term.drive else None,
        )
    yield Share({}, {"sensor_rows": mean_rows(case.domain, case.state, case.inputs.sensors)})


def _of_height(case: Case, shares: Sequence[Share], layer: int) -> Iterator[Share]:
    """What turns `shares` into those for a stretched `layer`: Σ C (sᵏ − 1) over the powers k."""
    count = 2 + (case.domain.geometry.radial_power if case.domain.dimension == 1 else 0)
    stretches, powers = _STRETCHES[:count], _POWERS[:count]
    to_coefficients = np.linalg.inv(stretches[:, None] ** powers - 1)
    stretched = [list(shares_of(_stretched(case, layer, factor), case)) for factor in stretches]

    def size(part: Any) -> float:
        return max(gather_all(case.domain.comm, abs(part).max() if part.size else 0.0))

    for share, *others in zip(shares, *stretched, strict=True):
        for power, weights in zip(powers, to_coefficients, strict=True):
            parts = {}
            for name, part in share.parts.items():
                changes = (other.parts[name] - part for other in others)
                first, *rest = (w * change for w, change in zip(weights, changes, strict=True))
                if size(coefficient := sum(rest, first)) > _ROUNDING * size(part):
                    parts[name] = coefficient
            if parts:
                yield Share({**share.powers, height_key(layer): power}, parts, share.drive)
                yield replace(share, parts={name: -part for name, part in parts.items()})


def _stretched(case: Case, layer: int, factor: float) -> Case:
    """`case` with one `layer` higher by `factor`. Boxes stretch with the mesh."""
    axis, (bottom, top) = case.domain.stacking_axis or 0, layer_edges(case)[layer : layer + 2]

    def along(coordinates: Any) -> Any:
        return coordinates + (factor - 1) * (np.clip(coordinates, bottom, top) - bottom)

    def moved(points: np.ndarray) -> np.ndarray:
        return np.where(np.arange(points.shape[1]) == axis, along(points), points)

    def with_boxes(parts: Sequence[Any]) -> list[Any]:
        def box(within: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: tuple(map(along, ends)) if name == AXES[axis] else ends
                for name, ends in within.items()
            }

        return [replace(part, within=box(part.within)) if part.within else part for part in parts]

    inputs = replace(
        case.inputs,
        conditions=with_boxes(case.inputs.conditions),
        heaters=with_boxes(case.inputs.heaters),
        sensors=replace(case.inputs.sensors, spread=with_boxes(case.inputs.sensors.spread)),
    )
    return replace(case, domain=case.domain.moved(moved), inputs=inputs, for_inference=False)

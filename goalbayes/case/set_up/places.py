"""Where the sensors and the goals lie, and when they look."""

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.config import UncertainInput
from goalbayes.errors import Key
from goalbayes.linalg.parallel.comm import gather_all


def regions_at(case: Case, points: Array) -> Indices:
    """The index of a region that holds each of `points`; of two, the one that conducts best."""
    domain = case.domain
    hits = domain.search.find(points)
    found = gather_all(domain.comm, (hits.points, domain.share.cell_regions[hits.cells]))
    which, regions = map(np.concatenate, zip(*found, strict=True))
    diffusivities = np.array([material.diffusivity for material in case.materials])
    order = np.argsort(diffusivities[regions], kind="stable")
    result = np.zeros(len(points), dtype=int)
    result[which[order]] = regions[order]  # the last one stays
    return result


def sensor_points(case: Case) -> Array:
    """Those of the sensors that stand at a point of the mesh; there may be none."""
    sensors = case.inputs.sensors
    return sensors.points[sensors.is_point]


def least_noise(case: Case) -> float:
    """The noise of the best sensor, in kelvin: smaller errors of the model do not matter."""
    return case.inputs.sensors.least_noise


def input_std(case: Case, owner: Key) -> float:
    """The standard deviation of the input of the boundary or heater at `owner`; 0 if known."""
    (value,) = (value for key, value in case.config.inputs().items() if key[: len(owner)] == owner)
    return value.std if isinstance(value, UncertainInput) else 0.0

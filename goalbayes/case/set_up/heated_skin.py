"""Whether the cells at a heated or cooled surface resolve the layer that the heat has reached.

An age t after a sudden change, that layer is about δ = √(D t) deep, with the diffusivity D of the
region at the surface. Linear cells of height h get its rise wrong by about (h / δ)² / 24.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import goal_times
from goalbayes.case.set_up.places import input_std, least_noise, regions_at, sensor_points
from goalbayes.config.tree import dotted
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.clipping import Walls
from goalbayes.heat.mesh.simplices import measures
from goalbayes.heat.physics import Condition, Signal
from goalbayes.linalg.parallel.comm import gather_all, total

_ERROR_CONSTANT = 24.0
_SERIOUS_SHARE = 0.05  # of the rise; it must also exceed the noise
_NEAR = 2.5  # cell heights: further from the surface, a point does not feel the error at once
_INSTANTS = 5  # of a goal that has many


@dataclass(frozen=True)
class _Skin:
    """The cells of one `region` at a surface: their mean `height`, and that surface's box."""

    region: int
    height: float
    bounds: Array


@dataclass(frozen=True)
class _Watcher:
    """A sensor or a goal: `who` it is, its `times`, and its `point` unless it covers `region`."""

    who: str
    times: Array
    region: int
    point: Array | None = None
    is_average: bool = False


def warnings(case: Case) -> list[str]:
    """A warning for each surface and region whose cells are too coarse for a sensor or a goal."""
    if case.config.steady:
        return []
    watchers, found = list(_watchers(case)), []
    for condition, std in _surfaces(case):
        for skin in _skins(case, condition):
            errors = [
                (*_error(case, condition, std, skin, time), watcher.who, time)
                for watcher in watchers
                if _feels(watcher, skin, condition)
                for time in watcher.times[watcher.times > 0]
            ]
            error, depth, who, time = max(errors, default=(0.0, 0.0, "", 0.0))
            if error > least_noise(case):
                found.append(
                    f"The cells of {case.domain.regions[skin.region]!r} are too coarse at "
                    f"{dotted(condition.key)}: they are {skin.height:.2g} m thick, but at "
                    f"{time:g} s the heat has reached only about {depth:.2g} m deep, so {who} may "
                    f"be wrong by some {error:.2g} K. Use cells of half that depth there."
                )
    return found


def _surfaces(case: Case) -> Iterator[tuple[Condition, float]]:
    """Each boundary condition, and each heater on a boundary as its flux, with its input's std."""
    for condition in case.inputs.conditions:
        yield condition, input_std(case, condition.key)
    for heater in case.inputs.heaters:
        if heater.on_boundary:
            load = assembly.boundary_load(case.domain, heater.parts, heater.within, heater.key)
            area = float(total(case.domain.comm, load.sum()))
            flux = Signal(heater.power.times, heater.power.values / area)
            condition = Condition("flux", heater.parts, flux, heater.within, key=heater.key)
            yield condition, input_std(case, heater.key) / area


def _skins(case: Case, condition: Condition) -> list[_Skin]:
    domain, share = case.domain, case.domain.share
    facets = domain.boundary_simplices(condition.where, condition.key)[0]
    clipped = Walls.of(condition.within, domain.bounds, condition.key).clip(share.points, facets)
    on_surface = np.zeros(len(share.points), dtype=bool)
    on_surface[clipped.whole] = on_surface[clipped.parents] = True
    marks = on_surface[share.cells]
    (touching,) = np.nonzero(marks.sum(axis=1) == domain.dimension)
    corners = share.points[share.cells[touching]]
    faces = corners[marks[touching]].reshape(len(touching), domain.dimension, domain.dimension)
    local = (
        share.cell_regions[touching],
        domain.dimension * measures(corners) / measures(faces),
        faces,
    )
    regions, heights, points = map(
        np.concatenate, zip(*gather_all(domain.comm, local), strict=True)
    )
    skins = []
    for region in np.unique(regions):
        own = points[regions == region].reshape(-1, domain.dimension)
        bounds = np.column_stack([own.min(axis=0), own.max(axis=0)])
        skins.append(_Skin(int(region), float(heights[regions == region].mean()), bounds))
    return skins


def _watchers(case: Case) -> Iterator[_Watcher]:
    sensors, times = case.inputs.sensors, case.inputs.times
    middle = times[[len(times) // 2]]  # a few early readings that are off do little harm
    names, points = compress(sensors.names, sensors.is_point), sensor_points(case)
    for name, point, region in zip(names, points, regions_at(case, points), strict=True):
        yield _Watcher(f"the sensor {name!r}", middle, region, point)
    for name, (_, section) in case.config.named_goals().items():
        who, instants = f"the goal {name!r}", goal_times(case, case.goals[name])
        if section.time == "all":
            instants = middle
        instants = instants[np.linspace(0, len(instants) - 1, _INSTANTS).astype(int)]
        if section.points:
            on_mesh = [point for point in section.points.values() if not isinstance(point, str)]
            points = np.reshape(on_mesh, (-1, case.domain.dimension))
            for point, region in zip(points, regions_at(case, points), strict=True):
                yield _Watcher(who, instants, region, point)
        else:
            for region in map(case.domain.region_index, section.regions):
                yield _Watcher(who, instants, region, is_average=section.mean_of is not None)


def _feels(watcher: _Watcher, skin: _Skin, condition: Condition) -> bool:
    if watcher.region != skin.region:
        return False
    if watcher.point is None:
        # Coarse cells misplace the heat of a flux, but keep its total.
        return not (watcher.is_average and condition.kind == "flux")
    nearest = np.clip(watcher.point, *skin.bounds.T)
    return bool(np.linalg.norm(watcher.point - nearest) <= _NEAR * skin.height)


def _error(
    case: Case, condition: Condition, std: float, skin: _Skin, time: float
) -> tuple[float, float]:
    """The error at `time` in kelvin, or 0 if it is a small share of the rise; and the depth δ."""
    material = case.materials[skin.region]
    crossing_time = skin.height**2 / material.diffusivity
    change, age = _recent_change(case, condition, std, time, crossing_time)
    depth = math.sqrt(material.diffusivity * age)
    per_flux = 2 * depth / (math.sqrt(math.pi) * float(np.max(material.conductivity)))
    if condition.kind == "flux":
        rise = change * per_flux
    elif condition.kind == "convection":
        biot = condition.coefficient * per_flux
        rise = change * biot / (1 + biot)
    else:
        rise = change
    share = min((skin.height / depth) ** 2 / _ERROR_CONSTANT, 1.0)
    return (share * rise if share > _SERIOUS_SHARE else 0.0), depth


def _recent_change(
    case: Case, condition: Condition, std: float, time: float, memory: float
) -> tuple[float, float]:
    """How much the input changed in the `memory` seconds before `time`, and how long ago."""
    signal, start = condition.value, max(time - memory, 0.0)
    knots = np.concatenate([[start], signal.times[(signal.times > start) & (signal.times < time)]])
    changes = np.abs(np.diff(signal(np.append(knots, time))))
    change = float(np.ptp(signal(np.append(knots, time))))
    if time <= memory and case.config.start.mean != "steady":
        before = 0.0 if condition.kind == "flux" else case.reference  # the inputs set in at t = 0
        jump = abs(float(signal(0.0)) - before) + std
        knots, changes, change = np.append(0.0, knots), np.append(jump, changes), change + jump
    age = time - float(np.average(knots, weights=changes)) if changes.any() else time
    return change, max(age, case.scheme.step)

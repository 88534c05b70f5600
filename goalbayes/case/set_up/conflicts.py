"""Parts that do not touch, conditions that overrule each other, and ones in the wrong place."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.inputs import ranges_of
from goalbayes.config import FileMesh
from goalbayes.config.tree import dotted
from goalbayes.config.values import listed
from goalbayes.errors import Key
from goalbayes.heat.fem.clipping import AXES, Walls, Within
from goalbayes.heat.mesh.simplices import format_box, measures, number_rows
from goalbayes.heat.physics import Condition
from goalbayes.linalg.parallel.comm import gather_all, total

_BODIES_LISTED, _BOXES_LISTED = 4, 8
_SLIGHT_OVERHANG = 0.01  # of a box's side: the edges in floor plans are rounded


def warnings(case: Case) -> list[str]:
    """Warnings of all these kinds. Collective."""
    return _separate_bodies(case) + _overruled(case) + _buried(case) + _sticking_out(case)


def _separate_bodies(case: Case) -> list[str]:
    bodies = case.domain.bodies() if isinstance(case.config.mesh, FileMesh) else []
    if len(bodies) < 2:
        return []
    described = "; ".join(
        f"{listed(map(repr, body.regions))} ({format_box(body.bounds)})"
        for body in bodies[:_BODIES_LISTED]
    )
    more = "; and others" if len(bodies) > _BODIES_LISTED else ""
    return [
        f"The mesh has {len(bodies)} separate bodies, between which no heat flows: {described}"
        f"{more}. If they should touch, close the gap and mesh them with shared nodes."
    ]


def _overruled(case: Case) -> list[str]:
    """A fixed temperature overrules all else on its surface. Sharing only an edge is usual."""
    conditions = list(case.inputs.conditions)
    if all(condition.kind != "temperature" for condition in conditions):
        return []
    conditions += [
        Condition("flux", heater.parts, heater.power, heater.within, key=heater.key)
        for heater in case.inputs.heaters
        if heater.on_boundary
    ]
    surfaces = {condition.key: _surface(case, condition) for condition in conditions}
    pairs = [
        (earlier, later) if later.kind == "temperature" else (later, earlier)
        for earlier, later in combinations(conditions, 2)
        if "temperature" in (earlier.kind, later.kind)
    ]
    local = [not surfaces[loser.key].isdisjoint(surfaces[winner.key]) for loser, winner in pairs]
    overlapping = np.any(gather_all(case.domain.comm, local), axis=0)
    return [
        f"{dotted(loser.key)} and {dotted(winner.key)} apply to the same surface. The fixed "
        f"temperature of {dotted(winner.key)} holds there, and {dotted(loser.key)} has no effect. "
        "Remove one, or part them with `within`."
        for (loser, winner), overlaps in zip(pairs, overlapping, strict=True)
        if overlaps
    ]


def _buried(case: Case) -> list[str]:
    """Convection on faces that have solid on both sides, which no fluid reaches."""
    domain, found = case.domain, []
    points = domain.share.points
    for condition in case.inputs.conditions:
        if condition.kind != "convection":
            continue
        facets = domain.boundary_simplices(condition.where, condition.key)[0]
        box = Walls.of(condition.within, domain.bounds, condition.key)
        facets = facets[box.holds(points[facets].mean(axis=1))]
        outer = np.sort(domain.share.outer_facets, axis=1)
        numbers, _ = number_rows(np.concatenate([facets, outer]))
        is_buried = ~np.isin(numbers[: len(facets)], numbers[len(facets) :])
        areas = measures(points[facets])
        buried, whole = total(domain.comm, [areas[is_buried].sum(), areas.sum()])
        if buried:
            free = "surface.rest" if domain.stacking_axis is None else "LAYER.exposed"
            found.append(
                f"{dotted(condition.key)} has convection on a buried face: {buried / whole:.0%} of "
                "its area has solid on both sides, yet exchanges heat with the fluid. Name a free "
                f"surface, such as {free}; for a resistance between parts, use contacts."
            )
    return found


def _sticking_out(case: Case) -> list[str]:
    """Heaters, fluxes and means whose boxes reach beyond their parts."""
    domain, found = case.domain, []
    extents = {}
    for key, names, on_boundary, within, effect in _boxed(case):
        if not within:
            continue
        if (part := (tuple(names), on_boundary)) not in extents:
            if on_boundary:
                extents[part] = domain.extent(domain.boundary_simplices(names, key))
            else:
                extents[part] = domain.extent([domain.region_cells(names, key)])
        for axis, (low, high) in zip(AXES, extents[part], strict=False):
            start, end = within.get(axis) or (low, high)
            overhang = max(low - start, 0) + max(end - high, 0)
            only_selects = low == high or (start < low and high < end)  # it says "all of it"
            if overhang > _SLIGHT_OVERHANG * (end - start) and not only_selects:
                found.append(
                    f"The box of {dotted(key)} sticks out of {listed(map(repr, names))}: it has "
                    f"{axis} from {start:g} to {end:g} m, and the part from {low:g} to {high:g} m. "
                    f"{effect}. Move or shrink the box."
                )
    more = len(found) - _BOXES_LISTED
    return found[:_BOXES_LISTED] + [f"{more} more boxes stick out of their parts."] * (more > 0)


def _boxed(case: Case) -> Iterator[tuple[Key, Sequence[str], bool, Within | None, str]]:
    """The key of each, its parts, whether they are boundaries, its box, and what goes wrong."""
    inputs, partly = case.inputs, "It is the mean of the rest alone"
    for heater in inputs.heaters:
        crowded = "All of its power goes into the rest"
        yield heater.key, heater.parts, heater.on_boundary, heater.within, crowded
    for condition in inputs.conditions:
        if condition.kind == "flux":
            yield condition.key, condition.where, True, condition.within, "Only the rest is heated"
    for sensor in inputs.sensors.spread:
        yield sensor.key, sensor.names, sensor.kind != "region", sensor.within, partly
    for key, goal in case.config.named_goals().values():
        for name, block in goal.blocks.items():
            yield (*key, "mean_of", name), block.region, False, ranges_of(block.within), partly


def _surface(case: Case, condition: Condition) -> set[tuple[int, ...]]:
    """This rank's facets and lateral cells whose centres the condition covers."""
    domain = case.domain
    box = Walls.of(condition.within, domain.bounds, condition.key)
    covered: set[tuple[int, ...]] = set()
    for simplices in domain.boundary_simplices(condition.where, condition.key):
        inside = box.holds(domain.share.points[simplices].mean(axis=1))
        covered.update(map(tuple, simplices[inside].tolist()))
    return covered

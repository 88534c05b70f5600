"""Parts that do not touch, and conditions that overrule each other."""

from itertools import combinations

import numpy as np

from goalbayes.case.case import Case
from goalbayes.config import FileMesh
from goalbayes.config.tree import dotted
from goalbayes.config.values import listed
from goalbayes.heat.fem.clipping import Box
from goalbayes.heat.mesh.simplices import format_box
from goalbayes.heat.physics import Condition
from goalbayes.linalg.parallel.comm import gather_all

_BODIES_LISTED = 4


def warnings(case: Case) -> list[str]:
    """Warnings of both kinds. Collective."""
    return _separate_bodies(case) + _overruled(case)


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


def _surface(case: Case, condition: Condition) -> set[tuple[int, ...]]:
    """This rank's facets and lateral cells whose centres the condition covers."""
    domain = case.domain
    box = Box.of(condition.within, domain.bounds, condition.key)
    covered: set[tuple[int, ...]] = set()
    for simplices in domain.boundary_simplices(condition.where, condition.key):
        inside = box.holds(domain.share.points[simplices].mean(axis=1))
        covered.update(map(tuple, simplices[inside].tolist()))
    return covered

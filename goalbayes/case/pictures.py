"""Brings what the figures show about a case to rank 0."""

from collections.abc import Mapping, Sequence

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.goals.goal import Goal
from goalbayes.case.inputs import unit_of
from goalbayes.case.visible_mesh import Cut, visible_mesh
from goalbayes.config import Config
from goalbayes.config.uncertain import UncertainInput
from goalbayes.errors import Key
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Condition, Heater, Signal
from goalbayes.linalg.parallel.comm import gather_all
from goalbayes.online.result import Result
from goalbayes.report import content
from goalbayes.report.text.wording import symbol

_MOST_CUTS = 12  # each adds three layers of cells to what rank 0 holds


def gather_setup(case: Case, title: str, result: Result | None = None) -> content.Setup | None:
    """The part, with as much of its mesh as pictures can show. Collective.

    Args:
        case: The config, made concrete.
        title: The heading of the page.
        result: If given, on all ranks, a large solid keeps the slices through the peaks of its
            regions and fields. Otherwise it keeps those through the middles of its goals.

    Returns:
        None except on rank 0.
    """
    config, domain, inputs = case.config, case.domain, case.inputs
    goals = [_goal(case, goal) for goal in case.goals.values()]
    magnified = [region for goal in goals if goal.kind == "region" for region in goal.regions]
    cuts = _cuts(domain, goals, result) if domain.dimension == 3 else []
    on_boundary = [heater for heater in inputs.heaters if heater.on_boundary]
    names = [each.where for each in inputs.conditions] + [each.parts for each in on_boundary]
    groups = [domain.boundary_simplices(each)[0] for each in names]
    groups += [domain.contact_facets(*each.between, each.key)[:, 0] for each in inputs.contacts]
    gathered = visible_mesh(domain, groups, magnified, cuts)
    if gathered is None:
        return None

    mesh, facets = gathered[0], iter(gathered[1])  # in the order of `groups`
    boundaries = [_boundary(case, condition, next(facets)) for condition in inputs.conditions]
    heaters = [
        _heater(case, heater, next(facets) if heater.on_boundary else None)
        for heater in inputs.heaters
    ]
    contacts = [
        content.Contact(
            label=f"{' | '.join(contact.between)}, {contact.resistance:.3g} m² K/W",
            facets=next(facets),
        )
        for contact in inputs.contacts
    ]
    sensors = inputs.sensors
    return content.Setup(
        title=title,
        temperature_unit=config.temperature_unit,
        mesh=mesh,
        boundaries=boundaries,
        heaters=heaters,
        contacts=contacts,
        sensors=content.Sensors(names=sensors.names, points=sensors.points, held_out=~sensors.used),
        goals=goals,
    )


def _goal(case: Case, goal: Goal) -> content.Goal:
    entries, (_, section) = goal.entries, case.config.named_goals()[goal.name]
    regions = section.region or section.mean_of or section.maximum_of or ()
    is_region = goal.kind == "region"
    return content.Goal(
        name=goal.name,
        kind=goal.kind,
        label=goal.label,
        time=case.goal_time if case.config.is_initial_field_problem else 0.0,
        regions=[case.domain.region_index(name) for name in regions],
        names=entries.names,
        nodes=entries.nodes if is_region else None,
        coordinates=entries.coordinates if is_region else None,
        points=entries.coordinates if goal.kind == "points" else None,
    )


def _boundary(case: Case, condition: Condition, facets: Indices) -> content.Boundary:
    value_key = ("convection", "ambient") if condition.kind == "convection" else (condition.kind,)
    amount = _amount(case.config, (*condition.key, *value_key), condition.value)
    return content.Boundary(
        label=f"{', '.join(condition.where)}, {amount}",
        names=condition.where,
        kind=condition.kind,
        part=_surface(case.domain, condition.where, facets, condition.within),
    )


def _heater(case: Case, heater: Heater, facets: Indices | None) -> content.Heater:
    domain = case.domain
    if facets is None:
        regions = [domain.region_index(name) for name in heater.parts]
        part = content.Part(regions=regions, within=_box(heater.within, domain.dimension))
    else:
        part = _surface(domain, heater.parts, facets, heater.within)
    label = f"heating: {heater.name}, {_amount(case.config, (*heater.key, 'power'), heater.power)}"
    return content.Heater(name=heater.name, label=label, part=part, on_boundary=heater.on_boundary)


def _surface(
    domain: Domain,
    names: Sequence[str],
    facets: Indices,
    within: Mapping[str, tuple[float, float]] | None,
) -> content.Part:
    """The boundaries `names`: their `facets`, and the regions whose side or faces they are."""
    boundaries = [domain.boundary_name(name) for name in names]
    regions = [domain.lateral[name] for name in boundaries if name in domain.lateral]
    return content.Part(facets=facets, regions=regions, within=_box(within, domain.dimension))


def _box(within: Mapping[str, tuple[float, float]] | None, dimension: int) -> Array | None:
    if not within:
        return None
    return np.array([within.get(axis, (-np.inf, np.inf)) for axis in "xyz"[:dimension]])


def _amount(config: Config, key: Key, signal: Signal) -> str:
    """The input at `key` in a few characters, such as "15 ± 6 W"."""
    values, given = signal.values, config.inputs()[key]
    text = f"{values.min():.4g} to {values.max():.4g}" if signal.varies else f"{values[0]:g}"
    if isinstance(given, UncertainInput):
        text += f" ± {given.std:.3g}"
    return f"{text} {symbol(unit_of(key, config))}"


def _cuts(domain: Domain, goals: Sequence[content.Goal], result: Result | None) -> list[Cut]:
    """Where the page slices a solid: at a goal's peak, and at a field's peak at the last time."""
    cuts = []
    for found in result.goals.values() if result else ():
        if found.kind in ("region", "field") and found.nodes is not None:
            mean = np.atleast_2d(found.mean)
            highest = mean.max(axis=0) if found.kind == "region" else mean[-1]
            entry = highest.argmax()
            cuts.append(Cut(int(found.nodes[entry]), found.coordinates[entry]))
    if not cuts:
        for goal in goals:
            if goal.nodes is not None and goal.coordinates is not None:
                middle = (goal.coordinates.min(axis=0) + goal.coordinates.max(axis=0)) / 2
                cuts.append(_nearest(middle, goal.nodes, goal.coordinates))
    if not cuts:
        middle, share = domain.bounds.mean(axis=1), domain.share
        own = [_nearest(middle, share.ids, share.points)] if len(share.ids) else []
        nodes, positions = zip(
            *(c for each in gather_all(domain.comm, own) for c in each), strict=True
        )
        cuts.append(_nearest(middle, np.array(nodes), np.array(positions)))
    return cuts[:_MOST_CUTS]


def _nearest(place: Array, nodes: Indices, points: Array) -> Cut:
    index = np.square(points - place).sum(axis=1).argmin()
    return Cut(int(nodes[index]), points[index])

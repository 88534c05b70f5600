"""Brings what the figures show about a case to rank 0."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.goals.goal import Goal
from goalbayes.case.inputs import unit_of
from goalbayes.case.pictures.floor_plans import block_maps
from goalbayes.case.pictures.visible_mesh import SliceNode, visible_mesh
from goalbayes.config import Config
from goalbayes.config.uncertain import UncertainInput
from goalbayes.errors import Key
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Signal
from goalbayes.linalg.parallel.comm import gather_all
from goalbayes.online.result import Result
from goalbayes.report.content import Feature, GoalPlace, LumpSketch, Mesh, Setup
from goalbayes.report.text.wording import symbol
from goalbayes.text import listed

_MOST_CUTS = 12  # each adds three layers of cells to what rank 0 holds
_NO_MESH = Mesh(
    points=np.empty((0, 0)),
    cells=np.empty((0, 1), dtype=int),
    cell_regions=np.empty(0, dtype=int),
    region_names=(),
    region_boxes=np.empty((0, 0, 2)),
)


def gather_setup(case: Case, title: str, result: Result | None = None) -> Setup | None:
    """The part, with as much of its mesh as pictures can show. Collective.

    Args:
        case: The config, made concrete.
        title: The heading of the page.
        result: If given, on all ranks, a large solid keeps the slices through the peaks of its
            regions and fields. Otherwise it keeps those through the middles of its goals.

    Returns:
        None except on rank 0.
    """
    config, sensors = case.config, case.inputs.sensors
    goals = [_goal(case, goal) for goal in case.goals.values()]
    part = (_NO_MESH, []) if config.mesh is None else _part(case, goals, result)
    if part is None or case.domain.comm.rank:
        return None
    return Setup(
        title=title,
        temperature_unit=config.temperature_unit,
        mesh=part[0],
        features=part[1],
        sensors=sensors.names,
        sensor_points=sensors.points,
        held_out=~sensors.used,
        goals=goals,
        lumps=[_lump(config, name) for name in config.lumps],
        block_maps=block_maps(case, {n: g.mean for n, g in result.goals.items()}) if result else (),
    )


def _part(
    case: Case, goals: Sequence[GoalPlace], result: Result | None
) -> tuple[Mesh, list[Feature]] | None:
    """The mesh and what lies on it, on rank 0."""
    domain, features = case.domain, _features(case)
    magnified = [region for goal in goals if goal.kind == "region" for region in goal.regions]
    cuts = _cuts(case, result) if domain.dimension == 3 else []
    no_facets = np.empty((0, domain.dimension), dtype=int)
    own_facets = [no_facets if each.facets is None else each.facets for each in features]
    if (gathered := visible_mesh(domain, own_facets, magnified, cuts)) is None:
        return None
    mesh, facets = gathered
    return mesh, [replace(each, facets=f) for each, f in zip(features, facets, strict=True)]


def _features(case: Case) -> list[Feature]:
    """With this rank's facets, as positions in its share of the mesh."""
    config, domain, features = case.config, case.domain, []
    for condition in case.inputs.conditions:
        kind, where = condition.kind, condition.where
        section = "radiation" if condition.radiates else kind
        key = (section, "ambient") if kind == "convection" else (kind,)
        amount = _amount(config, (*condition.key, *key), condition.value)
        feature = Feature(kind=kind, label=f"{section}: {listed(where)}, {amount}", names=where)
        features.append(_on_boundaries(feature, domain, where, condition.within))
    for heater in case.inputs.heaters:
        power = _amount(config, (*heater.key, "power"), heater.power)
        feature = Feature(
            kind="heater", label=f"heating: {heater.name}, {power}", names=[heater.name]
        )
        if heater.on_boundary:
            features.append(_on_boundaries(feature, domain, heater.parts, heater.within))
        elif regions := [domain.region_index(name) for name in heater.parts]:
            within = _box(heater.within, domain.dimension)
            features.append(replace(feature, kind="source", regions=regions, within=within))
    for contact in case.inputs.contacts:
        label = f"contact: {' | '.join(contact.between)}, {contact.resistance:.3g} m² K/W"
        facets = domain.contact_facets(*contact.between, contact.key)[:, 0]
        features.append(Feature(kind="contact", label=label, facets=facets))
    for name, lump in config.lumps.items():
        for link in lump.links:
            if link.where:
                label = f"link: {listed(link.where)} to {name}, {_stated(link.conductance, 'W/K')}"
                feature = Feature(kind="convection", label=label, names=link.where)
                features.append(_on_boundaries(feature, domain, link.where, None))
    return features


def _on_boundaries(
    feature: Feature,
    domain: Domain,
    names: Sequence[str],
    within: Mapping[str, tuple[float, float]] | None,
) -> Feature:
    """With the facets of the boundaries `names`, and the regions whose side or faces they are."""
    boundaries = [domain.boundary_name(name) for name in names]
    return replace(
        feature,
        facets=domain.boundary_simplices(names)[0],
        regions=[domain.lateral[name] for name in boundaries if name in domain.lateral],
        within=_box(within, domain.dimension),
    )


def _goal(case: Case, goal: Goal) -> GoalPlace:
    entries, (_, section) = goal.entries, case.config.named_goals()[goal.name]
    regions = section.regions
    on_lump = (np.nan,) * case.domain.dimension
    points = [on_lump if isinstance(at, str) else at for at in (section.points or {}).values()]
    return GoalPlace(
        name=goal.name,
        kind=goal.kind,
        regions=[case.domain.region_index(name) for name in regions],
        names=entries.names,
        nodes=entries.nodes if goal.kind == "region" else None,
        points=np.array(points) if points else None,
    )


def _lump(config: Config, name: str) -> LumpSketch:
    lump, unit = config.lumps[name], symbol(config.temperature_unit)
    lines = [name] if lump.capacity is None else [name, _stated(lump.capacity, "J/K")]
    lines += [
        f"heating: {heater}, {_stated(section.power, 'W')}"
        for heater, section in config.heaters.items()
        if section.lump == name
    ]
    if sensors := [key for key, place in (config.sensors.points or {}).items() if place == name]:
        lines.append(f"sensor: {listed(sensors)}")
    links = [
        (
            _stated(link.conductance, "W/K"),
            link.lump or listed(link.where or ()) or f"ambient, {_stated(link.ambient, unit)}",
        )
        for link in lump.links
    ]
    return LumpSketch(name=name, lines=lines, links=links)


def _stated(value: Any, unit: str) -> str:
    """A value of the config in a few characters: a number, an uncertain one, or a series."""
    mean = getattr(value, "mean", value)
    if not isinstance(mean, int | float):
        return "varying"
    return f"{mean:.4g} {unit}" if mean is value else f"{mean:.4g} ± {value.std:.3g} {unit}"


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


def _cuts(case: Case, result: Result | None) -> list[SliceNode]:
    """Where the page slices a solid: at a goal's peak, and at a field's peak at the last time."""
    domain, cuts = case.domain, []
    for found in result.goals.values() if result else ():
        if found.kind in ("region", "field") and found.nodes is not None:
            mean = np.atleast_2d(found.mean)
            highest = mean.max(axis=0) if found.kind == "region" else mean[-1]
            entry = highest.argmax()
            cuts.append(SliceNode(int(found.nodes[entry]), found.coordinates[entry]))
    if not cuts:
        for entries in (goal.entries for goal in case.goals.values() if goal.kind == "region"):
            middle = (entries.coordinates.min(axis=0) + entries.coordinates.max(axis=0)) / 2
            cuts.append(_nearest(middle, np.asarray(entries.nodes), entries.coordinates))
    if not cuts:
        middle, share = domain.bounds.mean(axis=1), domain.share
        own = [_nearest(middle, share.ids, share.points)] if len(share.ids) else []
        nodes, positions = zip(
            *(c for each in gather_all(domain.comm, own) for c in each), strict=True
        )
        cuts.append(_nearest(middle, np.array(nodes), np.array(positions)))
    return cuts[:_MOST_CUTS]


def _nearest(place: Array, nodes: Indices, points: Array) -> SliceNode:
    index = np.square(points - place).sum(axis=1).argmin()
    return SliceNode(int(nodes[index]), points[index])

"""Whether the cells and the steps suit the scales of the prior and of the readings."""

import math
from dataclasses import dataclass

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.set_up.places import regions_at, sensor_points
from goalbayes.config import FileMesh
from goalbayes.config.tree import dotted
from goalbayes.config.uncertain import UncertainSpreadInput

_LARGE_PART = 1.0  # metres: a smaller mesh is hardly one in millimetres
_CORNER = 1 / 500  # of the mesh's extent: sensors in metres on a mesh in millimetres lie within it
_NEVER = math.inf


@dataclass(frozen=True)
class _Check:
    """A `ratio` earns a doubt above `doubtful`, and a warning in these `words` above `serious`."""

    ratio: float
    doubtful: float
    serious: float
    words: str


def judge(case: Case) -> tuple[list[str], list[str]]:
    """Warnings, and milder doubts that are worth naming only if the readings do not fit."""
    cell = _cell_size(case)
    checks = _cells_for_fields(case, cell)
    if not case.config.steady:
        checks += [*_cells_for_readings(case, cell), *_steps(case)]
    warnings = [check.words for check in checks if check.ratio > check.serious]
    doubts = [
        check.words.replace(" is too coarse", " may be too coarse")
        for check in checks
        if check.doubtful < check.ratio <= check.serious
    ]
    of_unit, doubts_of_unit = _millimetres(case, cell)
    return of_unit + warnings, doubts_of_unit + doubts


def _cell_size(case: Case) -> float:
    """At the sensors or in the goals, whichever is coarser: a graded mesh's average says little."""
    domain, goals = case.domain, [goal for _, goal in case.config.named_goals().values()]
    sizes = [domain.cell_size(name)[0] for g in goals for name in g.region or g.maximum_of or ()]
    goal_points = [g.entries.coordinates for g in case.goals.values() if g.kind == "points"]
    for points in (sensor_points(case), *goal_points):
        points = points[np.isfinite(points).all(axis=1)]  # a lump has no place
        sizes += [float(np.median(domain.cell_sizes_at(points)))] if points.size else []
    return float(np.nanmax(sizes)) if sizes else domain.cell_size()[0]


def _cells_for_fields(case: Case, cell: float) -> list[_Check]:
    config, fields = case.config, []
    if length := config.start.correlation_length:
        fields.append(("the prior", "prior", length, cell))
    for key, value in config.inputs().items():
        if isinstance(value, UncertainSpreadInput) and (length := value.correlation_length):
            size = case.domain.cell_size(str(key[1]))[0] if key[0] == "materials" else cell
            if key[0] == "materials" or case.domain.dimension > 1:  # the end of a rod has no cells
                fields.append((dotted(key), dotted(key), length, size))
    return [
        _Check(
            ratio=size / length,
            doubtful=1 / 4,
            serious=2 / 3,
            words=f"The mesh is too coarse for {what}: its cells are about {size:.3g} m, and "
            f"{key}.correlation_length is {length:.3g} m. Use four cells or more for that length.",
        )
        for what, key, length, size in fields
    ]


def _first_and_last_reading(case: Case) -> tuple[float, float]:
    later = case.inputs.times[case.inputs.times > 0]
    return (later[0], later[-1]) if len(later) else (math.inf, math.inf)


def _fastest_diffusivity(case: Case) -> float:
    return max(material.diffusivity for material in case.materials)


def _cells_for_readings(case: Case, cell: float) -> list[_Check]:
    """Heat must cross some cells during the record, in each region that holds sensors."""
    points = sensor_points(case)
    regions, sizes = regions_at(case, points), case.domain.cell_sizes_at(points)
    places = [("", cell, _fastest_diffusivity(case))]
    for index in np.unique(regions):
        size = float(np.median(sizes[regions == index]))
        places.append(
            (f" in {case.domain.regions[index]!r}", size, case.materials[index].diffusivity)
        )
    where, size, diffusivity = max(places, key=lambda place: place[1] / math.sqrt(place[2]))
    first, last = (math.sqrt(diffusivity * time) for time in _first_and_last_reading(case))
    return [
        _Check(
            ratio=size / last,
            doubtful=_NEVER,
            serious=3.0,
            words=f"The mesh is too coarse for the readings{where}: by the last one heat has "
            f"spread about {last:.2g} m, but the cells are about {size:.3g} m.",
        ),
        _Check(
            ratio=size / first,
            doubtful=2.0,
            serious=_NEVER,
            words=f"The mesh may be too coarse for the first readings{where}, when heat has spread "
            f"about {first:.2g} m: try a larger mesh.refine.",
        ),
    ]


def _steps(case: Case) -> list[_Check]:
    times, step = case.inputs.times, case.scheme.step
    first = _first_and_last_reading(case)[0]
    # Channels may be read one shortly after the other, so each sensor's own clock counts.
    readings = case.inputs.readings
    clocks = [times] if readings is None else [times[~np.isnan(own)] for own in readings.T]
    spacing = min((float(np.median(np.diff(own))) for own in clocks if len(own) > 1), default=first)
    checks = [
        _Check(
            ratio=step / spacing,
            doubtful=1.2,
            serious=case.scheme.most_readings,
            words=f"The time step is too coarse for the readings: time.step is {step:.3g} s, but "
            f"they come every {spacing:.3g} s.",
        )
    ]
    if case.config.start.has_field and first < 3 * step:
        fading = 1 / (_fastest_diffusivity(case) * case.prior.kappa**2)
        words = (
            f"The time step is too coarse for the prior: its features fade in about "
            f"{fading:.2g} s, but time.step is {step:.3g} s, and the first reading follows within "
            "three steps."
        )
        checks.append(_Check(ratio=step / fading, doubtful=0.3, serious=5.0, words=words))
    return checks


def _millimetres(case: Case, cell: float) -> tuple[list[str], list[str]]:
    """A warning or a doubt, if the mesh's lengths may be in millimetres."""
    config, sensors = case.config, sensor_points(case)
    extent = float(np.ptp(case.domain.bounds, axis=1).max())
    if extent <= _LARGE_PART:
        return [], []
    remedy = "set mesh.scale: 0.001" if isinstance(config.mesh, FileMesh) else "give metres"
    words = f"The mesh is {extent:.3g} m across. If its lengths are in millimetres, {remedy}."
    if len(sensors) > 1 and 0 < np.abs(sensors).max() < _CORNER * extent:
        return [f"All the sensors lie in one corner of the mesh. {words}"], []
    last = math.inf if config.steady else _first_and_last_reading(case)[1]
    reach = math.sqrt(_fastest_diffusivity(case) * last)
    if cell > 10 * (config.start.correlation_length or math.inf) or cell > 3 * reach:
        return [words], []
    return [], [words] if extent > 5 * reach else []

"""Whether the mesh and the time step resolve the prior, the readings and the heat inputs."""

import math

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.config import FileMesh
from goalbayes.heat.physics import Signal
from goalbayes.heat.timing import Scheme

_LOST_HEAT = 0.1  # of all that a flux or source delivers
_LARGE_PART = 1.0  # metres: a smaller mesh is hardly one in millimetres


def judge_resolution(case: Case) -> tuple[list[str], list[str]]:
    """Warnings, and milder doubts that are worth naming only if the readings do not fit."""
    config, times = case.config, case.inputs.times
    if config.steady:
        return [], []
    length = config.start.correlation_length or math.inf
    cell = _cell_size(case)
    diffusivity = max(material.diffusivity for material in case.materials)
    moments = times[times > 0] if times.any() else np.array([math.inf])
    first_reach, last_reach = (math.sqrt(diffusivity * time) for time in moments[[0, -1]])
    step, decay = (
        config.clock.step,
        1 / (diffusivity * case.prior.kappa**2) if config.start.has_field else math.inf,
    )
    spacing = float(np.median(np.diff(times))) if len(times) > 1 else moments[0]
    most_readings = 1.5 if config.clock.scheme == "backward-euler" else 2.5  # in one step

    # Each is how far off the set-up is, the factors that earn a doubt and a warning, and the words.
    checks = [
        (
            cell / length, 1 / 4, 2 / 3,
            f"The mesh is too coarse for the prior: its cells are about {cell:.3g} m, and "
            f"prior.correlation_length is {length:.3g} m. Use four cells or more for that length.",
        ),
        (
            cell / last_reach, math.inf, 3.0,
            f"The mesh is too coarse for the readings: by the last one heat has spread about "
            f"{last_reach:.2g} m, but the cells are about {cell:.3g} m.",
        ),
        (
            cell / first_reach, 2.0, math.inf,
            f"The mesh may be too coarse for the first readings, when heat has spread about "
            f"{first_reach:.2g} m: try a larger mesh.refine.",
        ),
        (
            step / spacing, 1.2, most_readings,
            f"The time step is too coarse for the readings: time.step is {step:.3g} s, but they "
            f"come every {spacing:.3g} s.",
        ),
        (
            step / decay if moments[0] < 3 * step else 0.0, 0.3, 5.0,
            f"The time step is too coarse for the prior: its features fade in about {decay:.2g} s, "
            f"but time.step is {step:.3g} s, and the first reading follows within three steps.",
        ),
    ]  # fmt: skip
    warnings = [words for factor, _, serious, words in checks if factor > serious]
    doubts = [
        words.replace(" is too coarse", " may be too coarse")
        for factor, doubtful, serious, words in checks
        if doubtful < factor <= serious
    ]

    extent = float(np.ptp(case.domain.bounds, axis=1).max())
    if extent > _LARGE_PART:
        remedy = "set mesh.scale: 0.001" if isinstance(config.mesh, FileMesh) else "give metres"
        words = f"The mesh is {extent:.3g} m across. If its lengths are in millimetres, {remedy}."
        sensors = case.inputs.sensors.points
        if len(sensors) > 1 and 0 < np.abs(sensors).max() < extent / 500:
            warnings.insert(0, f"All the sensors lie in one corner of the mesh. {words}")
        elif cell > 10 * length or cell > 3 * last_reach:
            warnings.insert(0, words)
        elif extent > 5 * last_reach:
            doubts.insert(0, words)
    return warnings + unresolved_heat(case), doubts


def unresolved_heat(case: Case) -> list[str]:
    """Warns of fluxes and sources that change faster than the steps, which only sample them."""
    config, inputs = case.config, case.inputs
    signals = {f"materials.{name}.source": m.source for name, m in inputs.materials.items()}
    for index, condition in enumerate(inputs.conditions):
        signals[f"boundaries.{index}.flux"] = condition.value if condition.kind == "flux" else None
    scheme = Scheme(config.clock.scheme, config.clock.step)
    goal_times = [t for _, goal in config.named_goals().values() for t in goal.stated_times]
    steps = math.ceil(max([inputs.times[-1], *goal_times]) / scheme.step)
    return [
        f"The time step is too coarse for {name}: steps of {scheme.step:.3g} s get the heat that "
        f"it delivers wrong by {error:.0%}."
        for name, signal in signals.items()
        if signal and signal.varies and (error := _heat_error(signal, scheme, steps)) > _LOST_HEAT
    ]


def _heat_error(signal: Signal, scheme: Scheme, steps: int) -> float:
    """The largest error of the heat delivered so far, as a share of all the heat."""
    ends = np.linspace(0.0, steps * scheme.step, steps + 1, dtype=float)
    knots = np.union1d(ends, np.clip(signal.times, 0, ends[-1]))
    portions = np.diff(knots) * signal((knots[1:] + knots[:-1]) / 2)
    if not portions.any():
        return 0.0
    exact = np.cumsum(portions)[np.searchsorted(knots, ends[1:]) - 1]

    def stage(heat: Array, fraction: float) -> Array:
        return heat + scheme.shift * signal(ends[:-1] + fraction * scheme.step)

    stepped = scheme.advance(stage, np.zeros(steps))
    return float(np.abs(np.cumsum(stepped) - exact).max() / np.abs(portions).sum())


def _cell_size(case: Case) -> float:
    """At the sensors or in the goal, whichever is coarser: a graded mesh's average says little."""
    domain, goals = case.domain, [goal for _, goal in case.config.named_goals().values()]
    sizes = [domain.cell_size(name)[0] for goal in goals for name in goal.region or ()]
    goal_points = [np.array(list(goal.points.values())) for goal in goals if goal.points]
    for points in (case.inputs.sensors.points, *goal_points):
        sizes.append(float(np.median(domain.cell_sizes_at(points))))
    return float(np.nanmax(sizes))

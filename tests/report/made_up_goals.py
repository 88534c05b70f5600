"""A plausible result with several goals and uncertain values, made without solving anything."""

import numpy as np
from report.made_up import waves

from goalbayes.online.result import GoalResult, Predictions, Result, describe_range

NOISE = 0.05


def wander(random, shape, memory=0.975):
    """A stationary process of unit variance along the first axis."""
    white = np.fft.rfft(random.normal(size=shape), axis=0).T
    gain = np.sqrt(1 - memory**2) / (1 - memory * np.exp(-2j * np.pi * np.fft.rfftfreq(shape[0])))
    return (
        np.fft.irfft((gain * white).T, shape[0], axis=0)
        if shape[0] > 20
        else random.normal(size=shape)
    )


def goal_result(kind, unit, times, mean, std, prior_std, names=(), **more):
    mean = np.asarray(mean, dtype=float)
    random = np.random.default_rng(mean.size)
    errors = wander(random, mean.shape, 0.6)
    if kind in ("region", "mean_of", "points", "maximum_of"):
        more["maximum_samples"] = mean.max() + std * random.normal(size=4000)
    return GoalResult(
        kind=kind,
        unit=unit,
        times=times,
        names=tuple(names),
        mean=mean,
        std=np.full(mean.shape, std),
        prior_std=np.full(mean.shape, prior_std),
        truth=mean + std * errors,
        **{"coordinates": np.empty((mean.shape[-1], 0)), **more},
    )


def facts_of(name, goal, threshold=None):
    times, samples = goal.times, goal.maximum_samples
    facts = {"kind": goal.kind, "unit": goal.unit, "entries": goal.mean.shape[-1], "maximum": None}
    facts["label"] = "cpu" if goal.kind == "region" else ", ".join(goal.names) or name
    facts["times"] = None
    if times is not None:
        facts["times"] = {"first": times[0], "last": times[-1], "count": len(times)}
    facts |= {key: describe_range(getattr(goal, key)) for key in ("mean", "std", "prior_std")}
    if samples is not None:
        share = None if threshold is None else float(np.mean(samples > threshold))
        facts["maximum"] = {
            "mean": samples.mean(),
            "std": samples.std(),
            "quantiles": {
                level: np.quantile(samples, float(level)) for level in ("0.025", "0.975")
            },
            "threshold": threshold,
            "exceedance": share,
            "exceedance_error": share and np.sqrt(share * (1 - share) / len(samples)),
            "samples": len(samples),
        }
    if goal.kind == "material":
        facts["interval"] = [0.97 * goal.mean[0], 1.04 * goal.mean[0]]
    return facts


def make_goals(setup, count=200, heaters=("core1", "core2", "core3", "core4"), extras=False):
    """Like the CPU with four cores. `extras` adds a field, drift and materials."""
    random, times = np.random.default_rng(0), 0.05 * np.arange(1, count + 1)
    nodes, sensors = setup.goal.nodes, setup.sensors.names
    points = setup.mesh.points[nodes]
    slow = 75 + 4 * wander(random, (count, 1), 0.995)
    die = 72 + 2 * waves(points, 1)[None]
    goals = {
        "die": goal_result(
            "region", "degC", times[-1:], die, 0.25, 5.1, coordinates=points, nodes=nodes
        ),
        "history": goal_result("mean_of", "degC", times, slow - [0, 8], 0.1, 6, ["cpu", "sink"]),
        "ahead": goal_result(
            "points", "degC", times[-1] + np.array([0.5, 2]), [[74.2], [74.8]], 1.2, 5, ["under"]
        ),
    }
    for name in heaters:
        power = 15 + 6 * wander(random, (count, 1))
        goals[name] = goal_result("input", "W", times, power, 1.2, 6, [name])
    goals["coolant"] = goal_result("input", "degC", None, [29.345795], 0.35857, 2, ["coolant"])
    offsets = 0.02 * random.normal(size=len(sensors))
    goals["offsets"] = goal_result("offsets", "K", None, offsets, 0.046, 0.05, sensors)
    if extras:
        wall = np.flatnonzero(setup.mesh.points[:, -1] == 0)
        place = {"coordinates": setup.mesh.points[wall], "nodes": wall}
        flux = 900 * wander(random, (count, 1)) * waves(place["coordinates"], 2)
        goals["wall"] = goal_result("field", "W/m²", times, flux, 150, 620, **place)
        drift = 0.1 * wander(random, (count, len(sensors)))
        goals["drift"] = goal_result("drift", "K", times, drift, 0.04, 0.1, sensors)
        goals["k"] = goal_result("material", "W/(m K)", None, [151.234], 2.5, 30, ["k"])
        goals["h"] = goal_result("material", "W/(m² K)", None, [5123.4], 91, 900, ["h"])
    return result_of(goals, setup.sensors, times, slow - np.linspace(3, 9, len(sensors)))


def result_of(goals, sensors, times, fitted, **summary):
    errors = NOISE * np.random.default_rng(1).normal(size=fitted.shape)
    predictions = Predictions(
        times=times,
        sensors=tuple(sensors.names),
        held_out=sensors.held_out,
        noise_std=np.full(len(sensors.names), NOISE),
        readings=fitted + errors,
        mean=fitted,
        std=np.full(fitted.shape, NOISE),
        fitted=fitted,
        prior=np.broadcast_to(fitted.mean(axis=0) - 1, fitted.shape),
    )
    checks = {"held_out": {}, "cross_validation": {}}
    for name, held_out, error in zip(sensors.names, sensors.held_out, errors.T, strict=True):
        if len(sensors.names) > 1:
            checks["held_out" if held_out else "cross_validation"][name] = {
                "rms": np.sqrt(np.mean(error**2)),
                "predicted_rms": NOISE,
                "coverage": np.mean(np.abs(error) < 1.96 * NOISE),
            }
    facts = {name: facts_of(name, goal) for name, goal in goals.items()}
    name, first = next(iter(goals.items()))
    facts[name] = facts_of(name, first, threshold=round(first.mean.max() + 0.2, 1))
    materials = [name for name, goal in goals.items() if goal.kind == "material"]
    if materials:
        summary["materials"] = {"names": materials, "correlation": [[1, -0.97], [-0.97, 1]]}
    summary = {
        "sizes": {"parameters": 861, "observations": errors.size},
        "temperature_unit": "degC",
        "warnings": [],
        "notes": [],
        "unresolved": [],
        "goals": facts,
        "misfit": {"ratio": 1.02, "degrees_of_freedom": errors.size, "p_value": 0.3},
        "reduced_model": {"states": 61, "error": 6e-5, "earliest": 0.05, "latest": 12.0},
        "method": "state-space",
        "timings": {"total": 1.9},
        "versions": {"goalbayes": "0.1.0"},
        **checks,
        **summary,
    }
    values = first.mean.ravel(), first.mean.ravel(), first.std.ravel(), first.prior_std.ravel()
    return Result(summary, *values, first.coordinates, first.names, None, goals, predictions)

"""A plausible result with several goals and uncertain values, made without solving anything."""

from dataclasses import replace

import numpy as np
from report.made_up import goal_points, waves

from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.inference.library.nonlinear_goal import Distribution
from goalbayes.online.result import GoalResult, Predictions, Result, describe_truncation
from goalbayes.online.summaries import describe_goals, describe_maximum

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
    facts = {"label": "cpu" if goal.kind == "region" else ", ".join(goal.names) or name}
    if goal.maximum_samples is not None:
        facts["maximum"] = describe_maximum(Distribution(goal.maximum_samples), threshold)
    facts = describe_goals({name: goal}, {name: facts})[name]
    if goal.kind == "material":
        facts["interval"] = [0.97 * goal.mean[0], 1.04 * goal.mean[0]]
    return facts


def make_goals(setup, count=200, heaters=("core1", "core2", "core3", "core4"), extras=False):
    """Like the CPU with four cores. `extras` adds a field, drift and materials."""
    random, times = np.random.default_rng(0), 0.05 * np.arange(1, count + 1)
    nodes, sensors = setup.goals[0].nodes, setup.sensors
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
    return result_of(goals, setup, times, slow - np.linspace(3, 9, len(sensors)))


def make_run(setup, times=100, rank=20, std=2.0, eigenvalues=None):
    """The result of the paper's problem, and its spectrum."""
    place, points = setup.goals[0], goal_points(setup)
    mean = 318 + (0.75 * std * waves(points, 1))[None]
    where = {"coordinates": points, "nodes": place.nodes}
    goal = goal_result(place.kind, "K", np.zeros(1), mean, std, 1.1 * std, place.names, **where)
    clock = 5e-4 * np.arange(1, times + 1)
    fitted = 318 + np.outer(np.exp(-3 * clock / clock[-1]), np.linspace(-2, 2, len(setup.sensors)))
    if eigenvalues is None:
        eigenvalues = 0.95 * np.exp(-0.35 * np.arange(45))
    spectrum = Spectrum(eigenvalues / (1 - eigenvalues))
    facts = describe_truncation(spectrum, rank) | {"method": "compressed", "temperature_unit": "K"}
    result = result_of({"goal": goal}, setup, clock, fitted, **facts)
    result.predictions.readings[times // 2 : times * 3 // 5, len(setup.sensors) // 2] = np.nan
    return result, spectrum


def with_goal(result, name, threshold=None, **changes):
    """`result` with these changes to one of its goals."""
    goal = replace(result.goals[name], **changes)
    result.summary["goals"][name] = facts_of(name, goal, threshold)
    return replace(result, goals=result.goals | {name: goal})


def result_of(goals, setup, times, fitted, **summary):
    errors = NOISE * np.random.default_rng(1).normal(size=fitted.shape)
    predictions = Predictions(
        times=times,
        sensors=tuple(setup.sensors),
        held_out=setup.held_out,
        noise_std=np.full(len(setup.sensors), NOISE),
        readings=fitted + errors,
        mean=fitted,
        std=np.full(fitted.shape, NOISE),
        fitted=fitted,
        prior=np.broadcast_to(fitted.mean(axis=0) - 1, fitted.shape),
    )
    checks = {"held_out": {}, "cross_validation": {}}
    for name, held_out, error in zip(setup.sensors, setup.held_out, errors.T, strict=True):
        if len(setup.sensors) > 1:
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

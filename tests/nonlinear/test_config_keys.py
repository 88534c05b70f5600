"""`conductivity.correlation_length` and `solver.inference` in a config."""

import copy
import json

import numpy as np
import pytest
import yaml
from launching import ROOT, run_goalbayes
from scipy.optimize import approx_fprime, least_squares

import goalbayes
from goalbayes.case.fields.problem import FieldProblem
from goalbayes.case.loading import load_case
from goalbayes.case.sampling import parameters as sampled_parameters
from goalbayes.config import load_config
from goalbayes.report.findings import findings_of
from goalbayes.stack import world

FIELD = {"name": "k", "mean": 0.8, "std": 0.3, "correlation_length": 0.1}
DEPTHS = {"a": 0.05, "b": 0.1, "c": 0.15, "d": 0.2}


def wall(conductivity=FIELD, **changes):
    """0.2 m thick, held at 0 °C on one side, with 40 W/m² entering the other."""
    return copy.deepcopy(
        {
            "temperature_unit": "degC",
            "mesh": {"layers": [{"name": "brick", "height": 0.2, "cells": 8}]},
            "materials": {"brick": {"conductivity": conductivity}},
            "boundaries": [
                {"where": "brick.left", "temperature": 0.0},
                {"where": "brick.right", "flux": 40.0},
            ],
            "time": "steady",
            "sensors": {"noise_std": 0.2, "points": {name: [x] for name, x in DEPTHS.items()}},
            "goals": {"inside": {"points": {"mid": [0.125]}}},
            "data": {"synthetic": {"seed": 1}},
        }
        | changes
    )


def measured(folder, readings):
    (folder / "readings.csv").write_text(f"{','.join(DEPTHS)}\n{','.join(map(str, readings))}\n")
    return {"file": str(folder / "readings.csv")}


def problem_of(config):
    return FieldProblem(load_case(load_config(config).config, world(), need_readings=False))


def transient_pipe(scheme, start):
    """Every kind of unknown that may go with a field, in a body of revolution."""

    def vague(mean, **more):
        return {"mean": mean, "std": 0.3 * mean, **more}

    capacity = {"density": 1800.0, "specific_heat": 900.0}
    layers = [{"name": name, "height": 0.02, "cells": 2} for name in ("brick", "lining")]
    return wall(
        mesh={"width": 0.04, "cells": 3, "axisymmetric": True, "layers": layers},
        materials={
            "brick": {"conductivity": FIELD, **capacity, "density": vague(1800.0)},
            "lining": {"conductivity": vague(2.0), "diffusivity": 1e-6},
        },
        boundaries=[
            {"where": "brick.bottom", "temperature": vague(5.0, correlation_time=300.0)},
            {"where": "lining.top", "convection": {"coefficient": vague(30.0), "ambient": 20.0}},
        ],
        heaters={"coil": {"region": "brick", "power": vague(3.0)}},
        time={"step": 100.0, "end": 450.0, "observe_every": 150.0, "scheme": scheme},
        prior={"mean": start, "std": 1.0, "correlation_length": 0.05},
        sensors={
            "noise_std": 0.05,
            "offset_std": 0.1,
            "response_time": 50.0,
            "points": {"a": [0.01, 0.015], "b": [0.03, 0.03]},
        },
        goals={"later": {"mean_of": ["brick"], "time": [250.0, 600.0]}},
    )


@pytest.mark.parametrize(("scheme", "start"), [("sdirk2", "steady"), ("backward-euler", 10.0)])
def test_a_uniform_field_simulates_as_a_number_and_the_slopes_are_right(scheme, start, tmp_path):
    config = transient_pipe(scheme, start)
    model = problem_of(config)
    x = np.zeros(model.prior_sqrt.shape[0])
    field = model.unknowns[0]
    x[: field.reported.count] = np.log(1.7) - field.level
    x[field.reported.count :][:3] = [
        each.std**2 / 2 for each in model.coefficients[1:]
    ]  # the means
    config["materials"]["brick"]["conductivity"] = 1.7
    simulated = goalbayes.simulate(config, tmp_path)
    np.testing.assert_allclose(model(x)[0], simulated.readings.ravel(), rtol=1e-9)

    def with_goal(x):
        solved = model.at(x)
        _, values, slopes = solved.quantity(model.case.goals["later"])
        return values.ravel(), slopes.to_scipy()

    for each in (lambda x: (model(x)[0], model(x)[1].to_scipy()), with_goal):
        problem = goalbayes.NonlinearProblem(each, model.prior_sqrt, 1.0, np.ones(len(x)))
        draw = model.prior_sqrt(np.random.default_rng(0).standard_normal(len(x)))
        assert problem.check_jacobian(draw) < 1e-6


def series_resistances(config):
    """The wall's temperatures at its 9 nodes, for rows of ln k; and the prior of those."""
    model = problem_of(config)

    def temperatures(logarithms):
        cells = np.exp(-(logarithms[..., 1:] + logarithms[..., :-1]) / 2)
        return 40 * 0.025 * np.cumsum(np.insert(cells, 0, 0.0, axis=-1), axis=-1)

    log_variance = np.log(1 + (0.3 / 0.8) ** 2)
    root = model.prior_sqrt(np.eye(9))
    np.testing.assert_allclose((root**2).sum(axis=1), log_variance)
    return temperatures, np.log(0.8) - log_variance / 2, root


def test_a_field_by_laplace_against_a_dense_optimiser(tmp_path):
    readings = np.array([1.9, 4.4, 8.2, 10.9])
    config = wall(data=measured(tmp_path, readings))
    config["sensors"]["validate"] = ["b"]
    temperatures, level, root = series_resistances(config)

    def read(white):
        return temperatures(level + root @ white)[2::2]

    def fit(used):
        return least_squares(lambda w: np.append((read(w) - readings)[used] / 0.2, w), np.zeros(9))

    best = fit([0, 2, 3])
    covariance = np.linalg.inv(best.jac.T @ best.jac)
    result = goalbayes.run(config, write=False)
    variances = np.diag(root @ covariance @ root.T)
    mean = np.exp(level + root @ best.x + variances / 2)
    np.testing.assert_allclose(result.goals["k"].mean, mean, rtol=1e-3)
    np.testing.assert_allclose(
        result.goals["k"].std, mean * np.sqrt(np.expm1(variances)), rtol=2e-3
    )
    np.testing.assert_allclose(result.goals["k"].prior_std, 0.3)

    slopes = approx_fprime(best.x, read)
    without_c = np.linalg.inv(np.eye(9) + slopes[[0, 3]].T @ slopes[[0, 3]] / 0.04)
    pull = slopes[[0, 3]].T @ (readings - read(best.x) + slopes @ best.x)[[0, 3]] / 0.04
    means = read(best.x)[1], read(best.x)[2] + slopes[2] @ (without_c @ pull - best.x)
    spreads = slopes[1] @ covariance @ slopes[1], slopes[2] @ without_c @ slopes[2]
    np.testing.assert_allclose(result.predictions.mean[0, 1:3], means, rtol=1e-3)
    np.testing.assert_allclose(result.predictions.std[0, 1:3] ** 2 - 0.04, spreads, rtol=5e-3)
    assert any("solver.inference: mcmc" in text for text in result.summary["warnings"])


def test_a_field_by_sampling_on_two_ranks_against_weighted_draws(tmp_path):
    readings = np.array([1.5, 4.4, 9.2, 11.9])
    config = wall(
        data=measured(tmp_path, readings), solver={"inference": "mcmc", "evaluations": 1300}
    )
    config["sensors"]["noise_std"] = 0.8
    temperatures, level, root = series_resistances(config)
    logarithms = level + np.random.default_rng(0).standard_normal((200_000, 9)) @ root.T
    nodes = temperatures(logarithms)
    weights = np.exp(-np.square((nodes[:, 2::2] - readings) / 0.8).sum(axis=1) / 2)
    (tmp_path / "wall.yaml").write_text(yaml.safe_dump(config))
    run_goalbayes("run", tmp_path / "wall.yaml", "--out", tmp_path / "out", ranks=2)
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written & {"fields.xdmf", "report.html", "model.npz"} == {"fields.xdmf", "report.html"}
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    error = 4 / np.sqrt(min(summary["inference"]["effective_draws"], 1000))
    assert error < 0.3
    for name, values in {"k": np.exp(logarithms), "inside": nodes[:, 5:6]}.items():
        found = np.genfromtxt(tmp_path / "out" / "goals" / f"{name}.csv", delimiter=",", names=True)
        mean = np.average(values, axis=0, weights=weights)
        std = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
        assert np.abs((found["mean"] - mean) / std).max() < error
        assert np.abs(found["std"] / std - 1).max() < error


def test_a_synthetic_field_lies_within_its_intervals():
    result = goalbayes.run(transient_pipe("sdirk2", "steady"), write=False)
    for name, goal in result.goals.items():
        assert (np.abs(goal.mean - goal.truth) < 4 * goal.std).all(), name
    assert result.goals["k"].std.min() < 0.3


def test_the_void_is_found():
    void = goalbayes.run(ROOT / "configs" / "void.yaml", overrides=["solver=null"], write=False)
    paste = void.goals["paste"]
    x = paste.coordinates[:, 0]
    assert 0.012 < x[paste.mean.argmin()] < 0.015
    np.testing.assert_array_less(paste.std * 0.999, findings_of(void)[1].std[0])  # as reported
    assert paste.mean.min() < 1.0 < 2.5 < np.median(paste.mean[x < 0.01])


def test_sampled_materials_against_quadrature(tmp_path, monkeypatch):
    """A flux and a conductivity that only their ratio fixes; the flux is integrated out."""
    readings, depths = np.array([3.1, 5.8, 9.2, 12.0]), np.array([*DEPTHS.values()])
    config = wall({"name": "k", "mean": 0.8, "std": 0.8}, data=measured(tmp_path, readings))
    config["boundaries"][1]["flux"] = {"name": "flux", "mean": 40.0, "std": 15.0}
    config["solver"] = {"inference": "mcmc", "evaluations": 1000}
    log_k, flux = np.meshgrid(np.linspace(-5, 2, 700), np.linspace(0, 120, 600))
    slope = flux / np.exp(log_k)
    cost = sum(((slope * x - y) / 0.2) ** 2 for x, y in zip(depths, readings, strict=True))
    cost += ((flux - 40) / 15) ** 2 + (log_k - np.log(0.8 / np.sqrt(2))) ** 2 / np.log(2)
    weights = np.exp(-cost / 2)
    monkeypatch.setattr(sampled_parameters, "_GOAL_DRAWS", 200)
    result = goalbayes.run(config, write=False)
    error = 4 * np.sqrt(2) * result.summary["std_error"]
    assert error < 0.3
    for name, values in {"k": np.exp(log_k), "flux": flux, "inside": 0.125 * slope}.items():
        mean = np.average(values, weights=weights)
        std = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        assert result.goals[name].mean == pytest.approx(mean, abs=error * std)
        assert result.goals[name].std == pytest.approx(std, rel=error)
    assert not any("Laplace" in text for text in result.summary["warnings"])


@pytest.mark.parametrize(
    ("command", "config", "words"),
    [
        ("run", wall(doubt="typical"), "doubt.*beside a field of conductivity"),
        ("check", wall(solver={"rank": 3}), "solver.rank.*no meaning"),
        ("build", wall(), "correlation_length.*no reduced model"),
        ("fit", wall(), "correlation_length.*no reduced model"),
        (
            "build",
            wall({"mean": 1, "std": 1}, solver={"inference": "mcmc"}),
            "only `goalbayes run`",
        ),
        ("run", wall([FIELD]), "correlation_length"),
    ],
)
def test_what_is_not_supported_is_refused(command, config, words, tmp_path):
    with pytest.raises(goalbayes.InputError, match=words):
        getattr(goalbayes, command)(config, tmp_path)

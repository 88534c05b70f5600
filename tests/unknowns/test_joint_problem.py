"""`heat_problem` beyond the paper's problem, and the mixed config on two ranks."""

import logging

import numpy as np
import pytest
from cases import rod
from launching import run_python
from unknowns.comparing import assert_within_limits, errors_of
from unknowns.dense_joint import DenseJoint
from unknowns.joint_job import check_heat_problem
from unknowns.mixed_case import mixed_config, mixed_record

import goalbayes
from goalbayes import InputError


@pytest.mark.parametrize(
    ("scheme", "names"),
    [
        ("sdirk2", ["die", "history", "wall", "stray", "offsets"]),
        ("backward-euler", ["start", "spot", "coolant", "prior.mean"]),
    ],
)
def test_the_library_agrees_with_run(scheme, names, tmp_path):
    record = mixed_record(tmp_path, scheme)
    result = goalbayes.run(record.config, write=False)
    assert_within_limits(errors_of(result, record.dense, record.readings))
    for name in names:
        posterior, goal = check_heat_problem(record, name), result.goals[name]
        shift = posterior.exact_mean(record.readings.ravel()) - goal.mean.ravel()
        assert np.abs(shift / goal.std.ravel()).max() < 1e-3
        np.testing.assert_allclose(posterior.std(), goal.std.ravel(), rtol=2e-3)
        # The gain of a later region depends on where its faint directions are cut.
        if name != "die" and (gain := result.summary["goals"][name].get("information_gain")):
            assert posterior.information_gain == pytest.approx(gain, rel=2e-3)


def test_a_steady_problem_whose_first_goal_is_its_input():
    config = rod(time="steady", goal=None, prior=None, data=None)
    config["heaters"] = {"coil": {"region": "core", "power": {"mean": 3.0, "std": 2.0}}}
    dense = DenseJoint(config, [0.0])
    readings = dense.draw(np.random.default_rng(0))
    exact = dense.given(readings).of(dense.quantities["coil"])
    posterior = goalbayes.solve(goalbayes.heat_problem(config))
    np.testing.assert_allclose(posterior.exact_mean(readings.ravel()), exact.mean[0], rtol=1e-8)
    np.testing.assert_allclose(posterior.std(), exact.std[0], rtol=1e-8)


def test_materials_stand_at_their_means_and_say_so(caplog):
    known = goalbayes.heat_problem(mixed_config())
    uncertain = "materials.cpu.conductivity={mean: 401, std: 40, name: k}"
    with caplog.at_level(logging.WARNING, logger="goalbayes"):
        problem = goalbayes.heat_problem(mixed_config(), overrides=[uncertain])
    assert "holds k at the mean" in caplog.text
    np.testing.assert_array_equal(problem.data_prior_mean, known.data_prior_mean)
    with pytest.raises(InputError, match="'k' is a material"):
        goalbayes.heat_problem(mixed_config(), goal="k", overrides=[uncertain])


@pytest.mark.parametrize(
    ("config", "goal", "words"),
    [
        (mixed_config(), "hottest", "goals.hottest.maximum_of: the goal 'hottest' is a maximum"),
        (mixed_config(), "leakage", "no goal or uncertain value 'leakage'. It has 'die', "),
        (rod(), "die", "no goal or uncertain value 'die'. It has 'goal'"),
        (rod(prior={"mean": 300.0}), None, "no unknown on which the readings depend linearly"),
    ],
)
def test_what_is_no_linear_goal_is_refused(config, goal, words):
    with pytest.raises(InputError, match=words):
        goalbayes.heat_problem(config, goal=goal)


def test_the_mixed_config_on_two_ranks(tmp_path):
    run_python("-m", "mpi4py", "-m", "unknowns.joint_job", tmp_path, ranks=2)

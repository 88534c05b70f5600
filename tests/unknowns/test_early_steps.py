"""A region in the first steps under an initial field, which is stepped on the whole mesh."""

import numpy as np
import pytest
from launching import ROOT, run_python
from unknowns.comparing import assert_within_limits, errors_on_other_record, errors_on_own_record
from unknowns.early_cases import early_case

import goalbayes
from goalbayes.case.reduced import unseen_rest


def early_of(folder):
    return goalbayes.load_model(folder / "model.npz").reduced.goals[0].early


@pytest.mark.parametrize("time", [[0.0, 0.4, 2.5], [0.6], "end"])
def test_stated_instants(time, tmp_path):
    assert_within_limits(errors_on_own_record(early_case(6, time), tmp_path)[0])


def test_a_saved_model_on_another_clock(tmp_path):
    errors, result = errors_on_other_record(early_case(5, "all"), tmp_path)
    assert_within_limits(errors)
    assert {"region", "hottest"} <= set(result.goals)
    assert len(early_of(tmp_path / "model").steps) >= 2


def test_on_two_ranks(tmp_path):
    run_python("-m", "mpi4py", "-m", "unknowns.early_cases", tmp_path, ranks=2)


def die_throughout(folder):
    """The summary and the early steps of the model of a die at every instant."""
    overrides = ["goals={die: {region: cpu, time: all}}", "time.end=1"]
    summary = goalbayes.build(ROOT / "configs" / "cpu_power.yaml", folder, overrides=overrides)
    return summary, early_of(folder)


def test_a_die_throughout_takes_few_states_and_keeps_its_accuracy_or_says_so(tmp_path, monkeypatch):
    summary, exact = die_throughout(tmp_path / "exact")
    assert summary["reduced_model"]["states"] < summary["sizes"]["parameters"] / 4
    assert summary["warnings"] == []

    monkeypatch.setattr(unseen_rest, "_MOST_DIRECTIONS", 0)
    summary, drawn = die_throughout(tmp_path / "drawn")
    (warning,) = summary["warnings"]
    assert "the goal 'die' may be off by up to" in warning
    ratios = np.sqrt(drawn.variances / exact.variances)
    assert 0.002 < np.abs(ratios - 1).max() < unseen_rest.ERROR_OF_DRAWS

"""Saving, loading and pickling a posterior."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
from inference.dense_theory import (
    Counted,
    Dense,
    assert_close,
    assert_solves,
    entries,
    random_problem,
)
from launching import ROOT

import goalbayes
from goalbayes.inference.library import posterior_file
from goalbayes.linalg.lowrank.row_space import explicit

DENSE = random_problem(0, d=30, n=50, p=35, decay=0.95)
GAPPY = np.where(np.arange(30) % 7 == 2, np.nan, DENSE.data)


def solved(dense=DENSE, rank=3, **changes):
    return goalbayes.solve(goalbayes.LinearProblem(**dense.arguments(**changes)), rank)


def reloaded(posterior, folder, **options):
    posterior.save(folder / "posterior.npz", **options)
    return goalbayes.load_posterior(folder / "posterior.npz")


@pytest.mark.parametrize("kind", ["plain", "correlated", "pixels", "tall", "large goal"])
def test_a_loaded_posterior_answers_all_about_the_goal(kind, tmp_path, monkeypatch):
    dense = {
        "correlated": random_problem(1, d=30, correlated=True),
        "pixels": random_problem(2, d=30, n=200).but(
            prior_sqrt=2 * np.eye(200), goal=np.eye(9, 200)
        ),
        "tall": random_problem(3, d=30, n=8, p=5),
    }.get(kind, DENSE)
    if kind == "large goal":
        monkeypatch.setattr(explicit, "EXPLICIT_ENTRIES", 0)
    posterior = solved(dense, forward=Counted(dense.forward))
    loaded = reloaded(reloaded(posterior, tmp_path), tmp_path)
    for other in loaded, loaded.truncated(5), pickle.loads(pickle.dumps(posterior)):
        assert_solves(other, dense)
    assert loaded.rank == 3
    assert_close(loaded.data_directions(), posterior.data_directions())
    for method in "exact_mean", "std", "log_evidence":
        assert_close(getattr(loaded, method)(GAPPY), getattr(posterior, method)(GAPPY))
    assert_close(reloaded(loaded.with_gaps(GAPPY), tmp_path).std(), posterior.std(GAPPY))
    if kind != "large goal":
        assert_close(loaded.sample(GAPPY, 3, seed=1), posterior.sample(GAPPY, 3, seed=1))
    with pytest.raises(goalbayes.InputError, match="needs the operators"):
        loaded.parameter_directions()
    assert_close(copy.deepcopy(posterior).parameter_directions(), posterior.parameter_directions())


def test_a_posterior_that_learnt_nothing(tmp_path):
    for changes in {"forward": 0 * DENSE.forward}, {"goal": 0 * DENSE.goal}:
        posterior = solved(**changes)
        loaded = reloaded(posterior, tmp_path)
        assert_close(loaded.std(), posterior.prior_std())
        assert loaded.log_evidence(GAPPY) == pytest.approx(posterior.log_evidence(GAPPY))


def test_only_the_goal_is_cheaper_to_save(tmp_path):
    dense = random_problem(4, d=300, n=300, p=2, decay=1.0)
    dense = dense.but(forward=dense.forward / 30)
    posterior = solved(dense, 1, forward=Counted(dense.forward))
    loaded = pickle.loads(pickle.dumps(reloaded(posterior, tmp_path, goal_only=True)))
    assert posterior.applications < 100
    assert_solves(loaded, dense, 1e-7)
    for question in loaded.misfit, loaded.log_evidence, lambda y: loaded.mean(y * np.nan):
        with pytest.raises(goalbayes.InputError, match="goal_only"):
            question(dense.data)


def test_a_huge_goal_is_saved_without_its_correlations(tmp_path, monkeypatch):
    monkeypatch.setattr(explicit, "EXPLICIT_ENTRIES", 0)
    monkeypatch.setattr(posterior_file, "_MOST_CORRELATED_ENTRIES", 0)
    posterior = solved()
    loaded = reloaded(posterior, tmp_path)
    for method in "exact_mean", "mean", "std":
        assert_close(getattr(loaded, method)(GAPPY), getattr(posterior, method)(GAPPY))
    for question in loaded.covariance, lambda: loaded.sample(GAPPY, 1):
        with pytest.raises(goalbayes.InputError, match="no covariance or samples"):
            question()


def fixture_problem():
    """Made of formulas, so that it never changes."""
    x, sensors = np.linspace(0, 1, 10), np.linspace(0, 1, 6)
    return Dense(
        forward=np.exp(-(((sensors[:, None] - x) / 0.2) ** 2)),
        prior_sqrt=np.exp(-np.abs(x[:, None] - x) / 0.1),
        noise=0.01 * (np.eye(6) + 0.3 * np.eye(6, k=1) + 0.3 * np.eye(6, k=-1)),
        goal=np.eye(4, 10),
        prior_mean=1 + x,
    )


def test_a_file_of_format_version_1_still_opens():
    loaded = goalbayes.load_posterior(ROOT / "tests" / "data" / "posterior_v1" / "posterior.npz")
    dense, present = fixture_problem(), np.arange(6) != 1
    assert loaded.rank == 2
    assert_solves(loaded, dense)
    gappy = loaded.with_gaps(np.where(present, 0, np.nan))
    assert_close(entries(gappy.covariance()), dense.only(present).optimal_covariance(2))


def test_bad_files(tmp_path):
    path = tmp_path / "posterior.npz"
    solved(noise_std=None, noise_covariance=scipy.sparse.csr_array(DENSE.noise)).save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))

    def rewrite(**changes):
        np.savez(path, **{name: v for name, v in (arrays | changes).items() if v is not None})

    encrypted = bytearray(whole)
    encrypted[whole.rindex(b"PK\x01\x02") + 8] |= 1  # a flag in the archive's directory

    for damage, message in [
        (lambda: path.write_bytes(whole[:-300]), "truncated or damaged"),
        (lambda: path.write_bytes(encrypted), "truncated or damaged"),
        (lambda: path.write_text("time,a"), "not a saved posterior"),
        (lambda: rewrite(kind=None), "not a saved posterior"),
        (lambda: rewrite(format_version=2), "format version 2.*Upgrade"),
        (lambda: rewrite(inside=None), "lacks inside"),
        (lambda: rewrite(goal_mean=np.ones(2)), "damaged .*shape"),
        (lambda: rewrite(outside=np.nan * arrays["outside"]), "outside is not finite"),
        (lambda: rewrite(**{"noise_covariance.indices": np.arange(30) + 5}), "damaged"),
        (path.unlink, "Cannot read"),
    ]:
        damage()
        with pytest.raises(goalbayes.InputError, match=message):
            goalbayes.load_posterior(path)
    with pytest.raises(goalbayes.InputError, match="Cannot write"):
        solved().save(tmp_path / "absent" / "posterior.npz")
    assert list(tmp_path.iterdir()) == []

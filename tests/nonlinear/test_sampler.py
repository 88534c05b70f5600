"""`sample` against `solve` and quadrature, its warnings, and its checkpoints."""

import shutil

import numpy as np
import pytest
from launching import ROOT
from small_models import CURVED_DATA, Counted, curved, curved_moments, curved_problem, rod

import goalbayes
from goalbayes.inference.nonlinear import sampler
from goalbayes.inference.nonlinear.density import WhitePosterior
from goalbayes.inference.nonlinear.gaussian import InformedGaussian
from goalbayes.inference.nonlinear.hamiltonian import Stepping, move

STORED = ROOT / "tests" / "data" / "chains_v1"
pytestmark = pytest.mark.filterwarnings("ignore::goalbayes.ApproximationWarning")


def assert_moments(chains, mean, std):
    """Within four standard errors; those of a variance are about twice those of a mean."""
    error = 4 / np.sqrt(np.minimum(chains.ess, chains.draws[..., 0].size))
    np.testing.assert_array_less(np.abs(chains.mean - mean) / std, error)
    np.testing.assert_array_less(np.abs(chains.std() / std - 1), 1.5 * error)


def test_a_linear_model_gives_the_answer_of_solve():
    rng = np.random.default_rng(0)
    forward = rng.standard_normal((6, 200)) * np.logspace(0, 5, 6)[:, None]
    given = {"prior_sqrt": 2.0, "noise_std": 0.1, "prior_mean": 1.0}
    given["goal"] = np.vstack([forward[[0, 5]], np.eye(200)[:2]])
    data = forward @ rng.standard_normal(200)
    data[2] = np.nan
    model, heard = Counted(lambda x: (forward @ x, forward)), []
    problem = goalbayes.NonlinearProblem(model, **given)
    chains = goalbayes.sample(problem, data, evaluations=4000, seed=0, progress=heard.append)
    linear = goalbayes.solve(goalbayes.LinearProblem(forward, **given), tolerance=1e-9)
    assert_moments(chains, linear.exact_mean(data), linear.std(data))
    assert model.calls <= chains.evaluations == heard[-1].applications <= 4000
    assert chains.ess.min() > 1500
    assert chains.warnings == ()
    tree = chains.to_arviz()
    assert tree.posterior["goal"].dims == ("chain", "draw", "entry")
    np.testing.assert_array_equal(tree.posterior["goal"], chains.draws)
    np.testing.assert_array_equal(tree.sample_stats["diverging"], chains.diverged)


def test_a_curved_posterior_agrees_with_quadrature():
    chains = goalbayes.sample(curved_problem(), CURVED_DATA, evaluations=12_000, seed=0)
    assert_moments(chains, *curved_moments())
    assert chains.ess.min() > 100
    assert not chains.diverged.any()


def test_a_move_that_refines_its_steps_keeps_the_posterior():
    """From exact draws, the mean change of any function is 0. The first steps are too long."""
    rng, count = np.random.default_rng(0), 4000
    ticks = np.linspace(-4, 4, 8001)
    marginal = np.exp(-((0.8 - ticks**2) ** 2 / 1.04 + (ticks - 0.3) ** 2 + ticks**2) / 2)
    first = rng.choice(ticks, count, p=marginal / marginal.sum())
    draws = np.column_stack([first, rng.normal((0.8 - first**2) * 25 / 26, 26**-0.5)])
    density = WhitePosterior(curved_problem(), CURVED_DATA)
    reference = InformedGaussian(np.zeros(2), np.eye(2), np.array([0.5, 0.3]))
    stepping = Stepping(2.0, (2, 6), 3.0)
    moved = np.array(
        [
            move(density, reference, stepping, start, rng.standard_normal(2), rng.random())[0].white
            for start in map(density.position, draws)
        ]
    )
    changes = np.hstack([moved - draws, moved**2 - draws**2])
    assert (moved != draws).mean() > 0.4
    assert (np.abs(changes.mean(axis=0)) < 3.5 * changes.std(axis=0) / np.sqrt(count)).all()


def test_the_posterior_is_zero_where_the_model_fails():
    def model(x):
        if x[0] < 0:
            raise RuntimeError("no solution")
        return curved(x)

    with pytest.warns(goalbayes.ApproximationWarning, match="failed.*RuntimeError: no solution"):
        chains = goalbayes.sample(curved_problem(model), CURVED_DATA, evaluations=6000, seed=0)
    assert chains.draws[..., 0].min() >= 0
    assert_moments(chains, *curved_moments(lambda x: x[0] >= 0))


def test_a_finer_mesh_costs_no_efficiency():
    coarse, fine = (goalbayes.sample(*rod(cells), evaluations=6000, seed=0) for cells in (32, 512))
    assert fine.ess.min() > coarse.ess.min() / 2 > 100


def test_a_second_mode_is_reported():
    problem = goalbayes.NonlinearProblem(
        lambda x: (x**2, 2 * x[None]), 1.0, 0.01, [1.0], prior_mean=0.05
    )
    with pytest.warns(goalbayes.ApproximationWarning, match="R-hat.*several modes"):
        chains = goalbayes.sample(problem, [1.0], evaluations=1000, seed=0)
    assert chains.r_hat[0] > 1.3
    assert any("worth only" in warning for warning in chains.warnings)


def test_divergences_are_reported():
    def with_cliff(x):
        return x + 30 * (x > 0.5), np.eye(1)

    problem = goalbayes.NonlinearProblem(with_cliff, 1.0, 1.0, [1.0])
    with pytest.warns(goalbayes.ApproximationWarning, match="trajectories diverged"):
        goalbayes.sample(problem, [0.0], evaluations=2000, seed=0)


def test_an_entry_that_the_prior_fixes_fails_no_test():
    problem = goalbayes.NonlinearProblem(lambda x: (x, np.eye(2)), [1.0, 0.0], 1.0, np.eye(2))
    assert goalbayes.sample(problem, [0.5, 0.5], evaluations=3000, seed=0).warnings == ()


@pytest.mark.parametrize("interrupt_at", [150, 500])  # in the warm-up, and after it
def test_a_run_resumes_with_the_same_draws(interrupt_at, tmp_path, monkeypatch):
    options = {"evaluations": 800, "checkpoint": tmp_path / "chains.npz"}
    whole = goalbayes.sample(curved_problem(), CURVED_DATA, evaluations=800, seed=2**70)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(sampler, "CHECKPOINT_INTERVAL", 0.0)
        interrupted = curved_problem(Counted(curved, interrupt_at))
        goalbayes.sample(interrupted, CURVED_DATA, seed=2**70, **options)
    model = Counted(curved)
    resumed = goalbayes.sample(curved_problem(model), CURVED_DATA, **options)
    np.testing.assert_array_equal(resumed.draws, whole.draws)
    assert model.calls < 820 - interrupt_at


def test_a_checkpoint_of_format_1_opens_and_goes_on(tmp_path):
    path = shutil.copy(STORED / "chains.npz", tmp_path)
    kept = np.load(path)["draws"].swapaxes(0, 1)
    chains = goalbayes.sample(curved_problem(), CURVED_DATA, evaluations=1000, checkpoint=path)
    assert chains.draws.shape[1] > kept.shape[1] > 10
    np.testing.assert_array_equal(chains.draws[:, : kept.shape[1]], kept)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"data": CURVED_DATA + 0.01}, "noise or data"),
        ({"problem": curved_problem(goal=2 * np.eye(2))}, "goal"),
        ({"problem": rod(16)[0], "data": rod(16)[1]}, "model"),
        ({"seed": 0}, "seed"),
        ({"chains": 3}, "chains"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(change, words, tmp_path):
    path = shutil.copy(STORED / "chains.npz", tmp_path / "chains.npz")
    with pytest.raises(goalbayes.InputError, match=f"differs in its.*{words}"):
        goalbayes.sample(
            **{"problem": curved_problem(), "data": CURVED_DATA} | change, checkpoint=path
        )
    assert path.read_bytes() == (STORED / "chains.npz").read_bytes()


def test_bad_checkpoints(tmp_path):
    np.savez(tmp_path / "later.npz", **{**np.load(STORED / "chains.npz"), "format_version": 2})
    (tmp_path / "cut.npz").write_bytes((STORED / "chains.npz").read_bytes()[:-50])
    faults = {"later.npz": "later release", "cut.npz": "damaged", "no/folder.npz": "Cannot write"}
    for name, words in faults.items():
        with pytest.raises(goalbayes.InputError, match=words):
            goalbayes.sample(curved_problem(), CURVED_DATA, checkpoint=tmp_path / name)

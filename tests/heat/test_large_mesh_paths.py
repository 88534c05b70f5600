"""The short cuts for large problems, forced onto small ones and held to dense algebra."""

import logging
import shutil

import numpy as np
import pytest
from cases import assert_matches, slab
from dense import solved
from launching import ROOT

import goalbayes

ONLY_COMPRESSED = ["solver.any_times=never"]
REDONE = "Single precision is not enough"


@pytest.fixture
def in_single(monkeypatch):
    from mpi4py import MPI  # noqa: F401 (it must be loaded before PETSc)

    monkeypatch.setattr("goalbayes.linalg.solvers.solver.SINGLE_FROM_NODES", 0)


@pytest.fixture
def log(caplog, monkeypatch):
    """What the compression says, whatever an earlier test made of the package's logger."""
    logger = logging.getLogger("goalbayes.heat.compressed.series")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    caplog.set_level(logging.DEBUG, logger.name)
    return caplog


@pytest.mark.usefixtures("in_single")
@pytest.mark.parametrize("noise", [0.2, 1e-3])
@pytest.mark.parametrize("goal", [{"region": "cpu"}, {"mean_of": "cpu", "time": 0.05}], ids=str)
def test_single_precision_keeps_the_accuracy(noise, goal, log, tmp_path):
    config = slab(sensors=slab()["sensors"] | {"noise_std": noise}, goal=goal)
    assert_matches(*solved(config, tmp_path, overrides=ONLY_COMPRESSED)[:2])
    assert "Rounding has changed" in log.text
    assert REDONE not in log.text


@pytest.mark.usefixtures("in_single")
def test_too_much_rounding_is_noticed_and_undone(log, monkeypatch, tmp_path):
    monkeypatch.setattr("goalbayes.heat.compressed.series.SINGLE_ERROR", 0.0)
    config = slab(sensors=slab()["sensors"] | {"noise_std": 1e-3})
    assert_matches(*solved(config, tmp_path, overrides=ONLY_COMPRESSED)[:2])
    assert REDONE in log.text


@pytest.mark.usefixtures("in_single")
def test_a_checkpoint_in_double_precision_still_serves(tmp_path):
    folder, out = ROOT / "tests" / "data" / "checkpoints_v1", tmp_path / "resumed"
    shutil.copytree(folder / "compressed", out / ".goalbayes" / "checkpoints-run")
    options = {"overrides": ["solver.method=compressed"], "resume": True}
    resumed = goalbayes.build(folder / "rod.yaml", out, **options)
    fresh = goalbayes.build(folder / "rod.yaml", tmp_path / "fresh", **options)
    assert resumed["counts"]["resumed_steps"] == 2
    np.testing.assert_allclose(resumed["eigenvalues"], fresh["eigenvalues"], atol=1e-6)


@pytest.mark.usefixtures("in_single")
@pytest.mark.parametrize("lost", ["nothing", "single"])
def test_both_precisions_are_recalled(lost):
    from mpi4py import MPI

    from goalbayes.case.compressed.offline import compress_case
    from goalbayes.case.loading import load_case
    from goalbayes.config import load_config

    saved = {}

    def memo(name, compute):
        if name not in saved:
            saved[name] = compute()
        return saved[name]

    def directions_and_solves():
        case = load_case(load_config(slab(), []).config, MPI.COMM_WORLD, need_readings=False)
        directions = compress_case(case, memo, may_round=True)[0].directions
        return np.asarray(directions), case.system.solvers.counts["linear_solves"]

    first, all_solves = directions_and_solves()
    saved = {name: values for name, values in saved.items() if not name.endswith(lost)}
    second, solves = directions_and_solves()
    np.testing.assert_array_equal(first, second)
    assert (solves < all_solves) == (lost == "nothing")


@pytest.mark.parametrize("noise", [0.2, 1e-3])
def test_an_early_region_keeps_only_the_directions_that_it_needs(noise, monkeypatch, tmp_path):
    monkeypatch.setattr("goalbayes.linalg.lowrank.row_space.sampled.ALWAYS_KEPT", 32)
    config = slab(
        mesh=slab()["mesh"] | {"refine": 2},
        time={"step": 0.002, "end": 0.04, "scheme": "backward-euler"},
        sensors=slab()["sensors"] | {"noise_std": noise},
        goal={"region": ["paste", "sink"], "time": 0.012},
    )
    result, exact, _ = solved(config, tmp_path, overrides=ONLY_COMPRESSED)
    assert_matches(result, exact, spectrum=False)
    monkeypatch.undo()
    config["data"] = {"file": str(tmp_path / "readings.csv")}
    complete = goalbayes.run(config, write=False).summary
    assert result.summary["effective_goal_dimension"] < complete["effective_goal_dimension"]
    for name in ("mean", "std"):
        spread = complete["maximum"]["std"]
        assert abs(result.summary["maximum"][name] - complete["maximum"][name]) < 0.1 * spread

"""Every way to share the work gives the dense answer, under a real `mpirun`."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cases import assert_matches, rod, slab, write_config, write_readings
from dense import DenseModel
from launching import run_python

import goalbayes
from goalbayes.case.planning import plan
from goalbayes.config import Solver
from goalbayes.linalg.solvers.strategy import Strategy, choose_strategy

BOUNDARIES = [
    {"where": "cpu.left", "temperature": {"times": [0.0, 1.0], "values": [318.0, 400.0]}},
    {"where": "sink.top", "convection": {"coefficient": 5e4, "ambient": 290.0}},
]
TWO_CELLS = {"layers": [{"name": n, "height": 0.5, "cells": 1} for n in ("core", "skin")]}
CASES = {
    "region": slab(boundaries=BOUNDARIES, time={"step": 0.01, "end": 0.12}),
    "later": slab(goal={"region": "sink", "time": 0.1}, time={"step": 0.02, "end": 0.12}),
    # Fewer cells, sensors and goal nodes than ranks.
    "tiny": rod(mesh=TWO_CELLS, sensors={"noise_std": 0.1, "points": {"a": [0.5]}}),
    "few": rod(time={"step": 2.0, "end": 4.0}, sensors={"noise_std": 0.1, "points": {"a": [0.4]}}),
}
MODES = [
    *((ranks, "region", "cholesky", size) for ranks, size in ((2, 1), (2, 2), (4, 2))),
    *((ranks, "region", "mumps", size) for ranks, size in ((2, 1), (2, 2), (4, 2))),
    *((ranks, "few", "gamg", size) for ranks, size in ((2, 1), (4, 2))),
    (2, "region", "gamg", 2),
    (2, "later", "cholesky", 2),
    *((4, "tiny", solver, 4) for solver in ("cholesky", "mumps", "gamg")),
    (4, "tiny", "cholesky", 1),
    (4, "region", "matrix-free", 2),
]
SETTINGS = {
    "cholesky": "solver.linear_solver=direct",
    "mumps": "solver.linear_solver=mumps",
    "gamg": "solver.linear_solver=iterative",
    "matrix-free": "solver.method=matrix-free",
}


def run_batch(folder, ranks, jobs):
    batch = write_config(folder / "batch.json", jobs)
    run_python("-m", "mpi4py", Path(__file__).with_name("batch_job.py"), batch, ranks=ranks)
    return pickle.loads(batch.with_suffix(".pickle").read_bytes())


@pytest.mark.parametrize("ranks", [2, 4])
def test_all_modes_match_dense_algebra(ranks, tmp_path):
    configs, exact = {}, {}
    for name, config in CASES.items():
        dense = DenseModel(config)
        readings = dense.draw(dense.times(), seed=5)[0][0]
        readings[1::3, 0] = np.nan
        file = write_readings(tmp_path / f"{name}.csv", dense.names, dense.times(), readings)
        configs[name] = config | {"data": {"file": file}}
        exact[name] = dense.posterior(dense.times(), readings)
    modes = {str(mode): mode[1:] for mode in MODES if mode[0] == ranks}
    jobs = {
        label: (configs[name], [SETTINGS[solver], f"solver.group_size={size}"])
        for label, (name, solver, size) in modes.items()
    }
    results = run_batch(tmp_path, ranks, jobs)
    for label, (name, solver, size) in modes.items():
        print(label)
        assert_matches(results[label], exact[name], spectrum=name != "later")
        backend = solver.replace("matrix-free", "cholesky")
        used = {"ranks": ranks, "group_size": size, "linear_solver": backend}
        assert results[label].summary["parallel"] == used


def assert_same(shared, alone):
    np.testing.assert_allclose(shared.coordinates, alone.coordinates, atol=1e-15)
    np.testing.assert_allclose(shared.std, alone.std, rtol=1e-6)
    for mean in ("mean", "mean_low_rank"):
        error = np.abs(getattr(shared, mean) - getattr(alone, mean))
        np.testing.assert_array_less(error, 1e-5 * alone.std)
    for name in ("mean", "std"):
        expected = alone.summary["maximum"][name]
        assert shared.summary["maximum"][name] == pytest.approx(expected, rel=1e-5)


def record_with_gaps():
    dense = DenseModel(slab())
    readings = dense.draw(dense.times(), seed=5)[0][0]
    readings[::2, 1] = np.nan
    return dense.names, dense.times(), readings


def test_a_large_goal_gets_the_same_draws_on_any_ranks(tmp_path):
    """The mesh is large enough for single precision, whose rounding depends on the ranks."""
    solver = {"samples": 200, "any_times": "never"}
    config = slab(mesh=slab()["mesh"] | {"refine": 6}, solver=solver)
    gaps = config | {"data": {"file": write_readings(tmp_path / "gaps.csv", *record_with_gaps())}}
    jobs = {"complete": (config, ["solver.group_size=1"]), "gaps": (gaps, ["solver.group_size=2"])}
    for name, shared in run_batch(tmp_path, 2, jobs).items():
        alone = goalbayes.run(jobs[name][0], write=False)
        assert_same(shared, alone)
    from goalbayes.linalg.solvers.solver import SINGLE_FROM_NODES  # once a run has loaded PETSc

    assert alone.summary["sizes"]["parameters"] >= SINGLE_FROM_NODES
    assert len(alone.mean) > 500


def test_the_ranks_share_a_region_and_save_it_whole(tmp_path):
    solver = {"samples": 100, "any_times": "never"}
    config = slab(mesh=slab()["mesh"] | {"refine": 4}, solver=solver)
    path = write_config(tmp_path / "case.json", config)
    run_python("-m", "mpi4py", Path(__file__).with_name("split_region_job.py"), path, ranks=2)
    for time in (0.0, 0.2):  # which store draws, and a root
        goalbayes.build(path, tmp_path / "alone", overrides=[f"goal.time={time}"])
        models = (goalbayes.load_model(tmp_path / f / "model.npz") for f in (str(time), "alone"))
        assert_same(*(model.infer(record_with_gaps()[2]) for model in models))


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_slepc_finds_the_dense_eigenvalues_of_a_split_region(ranks, tmp_path):
    settings = {"time": {"step": 0.02, "end": 0.12}, "solver": {"rank": 4, "any_times": "never"}}
    goals = {"start": {"region": "cpu"}, "later": {"region": "paste", "time": 0.02}}
    jobs = {
        name: (slab(goal=goal, **settings), ["solver.method=slepc"]) for name, goal in goals.items()
    }
    for name, result in run_batch(tmp_path, ranks, jobs).items():
        dense = DenseModel(jobs[name][0])
        exact = dense.posterior(dense.times(), dense.draw(dense.times(), seed=5)[0][0])
        found = result.summary["slepc"]["eigenvalues"]
        np.testing.assert_allclose(found, exact.eigenvalues[:4], rtol=0, atol=1e-8)
        assert not any("SLEPc" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(("limit", "field"), [("RLIMIT_AS", 0), ("RLIMIT_DATA", 5)])
def test_the_memory_follows_ulimit(limit, field):
    """What is promised can be had, and little more."""
    code = f"""
import resource, numpy
from goalbayes import stack
pages = [int(count) * resource.getpagesize() for count in open("/proc/self/statm").read().split()]
resource.setrlimit(resource.{limit}, (pages[{field}] + 10**8, resource.RLIM_INFINITY))
spare = stack.memory_per_rank(None) - pages[1]
bytearray(spare - 10**7)
try:
    bytearray(spare + 5 * 10**7)
except MemoryError:
    print("refused")
"""
    assert run_python("-c", code).stdout.strip() == "refused"


def test_the_strategy_follows_the_memory():
    def chosen(gigabytes, **options):
        return choose_strategy(10_000_000, 3, 16, gigabytes * 1e9, **options)

    assert chosen(1000) == Strategy("cholesky", 2)
    assert chosen(150) == Strategy("cholesky", 4)
    assert chosen(60) == Strategy("mumps", 16)
    assert chosen(12) == Strategy("gamg", 2)
    assert chosen(2) == Strategy("gamg", 16)
    assert chosen(2, preference="direct") == Strategy("mumps", 16)
    assert chosen(1000, group_size=1) == Strategy("cholesky", 1)


def test_a_split_region_fits_where_a_whole_one_is_refused():
    cluster, solver = SimpleNamespace(size=1000), Solver(memory_gb=8.0)
    sizes = {"sensors": 30, "times": 100, "goal_entries": 14_000_000}
    assert plan(solver, cluster, 10**8, 2, **sizes, split_entries=14_000_000).needed_bytes < 8e9
    with pytest.raises(goalbayes.InputError, match=r"14,000,000 goal entries.*a smaller region"):
        plan(solver, cluster, 10**8, 2, **sizes)

"""Whole runs on Gmsh meshes against dense algebra, and intervals against known truths."""

import numpy as np
import pytest
from cases import MESHES, assert_matches, read_result, slab, write_config, write_readings
from dense import DenseModel
from launching import run_goalbayes, run_python

import goalbayes

PLACES = [[0.002, 0.0052, 0.001], [0.0075, 0.0047, 0.0043], [0.005, 0.008, 0.003]]
TARGETS = [[0.0031, 0.001, 0.002], [0.009, 0.0, 0.006]]


def part(name, goal):
    dimension = {"plate": 2, "block": 3}[name]
    points = {"pq"[i]: point[:dimension] for i, point in enumerate(TARGETS)}
    goals = {"region": "cpu", "mean_of": ["cpu", "heat sink"], "points": points}
    kind, time = goal
    return slab(
        mesh={"file": str(MESHES / f"{name}.msh"), "scale": 0.001},
        materials={
            "cpu": {"conductivity": 148.0, "diffusivity": 8.8e-5, "source": 2e8},
            "heat sink": {"conductivity": 237.0, "density": 2700.0, "specific_heat": 900.0},
        },
        boundaries=[
            {"where": "cooled side", "convection": {"coefficient": 2e4, "ambient": 283.0}},
            {"where": "left", "temperature": {"times": [0.0, 1.0], "values": [318.0, 290.0]}},
            {"where": "bottom", "flux": 3e5},
        ],
        time={"step": 0.004, "end": 0.06},
        sensors={
            "noise_std": 0.1,
            "points": {"abc"[i]: point[:dimension] for i, point in enumerate(PLACES)},
        },
        goal={kind: goals[kind], "time": time},
        solver={"tolerance": 1e-4, "samples": 100},
    )


def with_gaps(config, folder):
    """The config with a file of readings, and its exact posterior."""
    dense = DenseModel(config)
    readings = dense.draw(dense.times(), seed=5)[0][0]
    readings[np.random.default_rng(0).random(readings.shape) < 0.25] = np.nan
    readings[:4, 1] = np.nan
    file = write_readings(folder / "readings.csv", dense.names, dense.times(), readings)
    return config | {"data": {"file": file}}, dense.posterior(dense.times(), readings)


@pytest.mark.parametrize("time", [0.0, 0.07])
@pytest.mark.parametrize("kind", ["region", "mean_of", "points"])
@pytest.mark.parametrize("name", ["plate", "block"])
def test_gmsh_meshes_with_gaps(name, kind, time, tmp_path):
    config, exact = with_gaps(part(name, (kind, time)), tmp_path)
    for route in ("compressed", "matrix-free"):
        result = goalbayes.run(config, write=False, overrides=[f"solver.method={route}"])
        # A later field has directions of rounding size, whose eigenvalues mean nothing.
        assert_matches(result, exact, spectrum=not (kind == "region" and time))
        free = exact.std > 1e-9
        errors = [(result.mean - exact.mean)[free], (result.std - exact.std)[free]]
        print(route, np.abs(errors / exact.std[free]).max(axis=1))


def test_a_gmsh_mesh_on_two_ranks(tmp_path):
    config, exact = with_gaps(part("plate", ("region", 0.0)), tmp_path)
    run_goalbayes(
        "run", write_config(tmp_path / "c.yaml", config), "--out", tmp_path / "out", ranks=2
    )
    assert_matches(read_result(tmp_path / "out"), exact)


def test_intervals_cover_the_truth(tmp_path):
    config = slab(solver={"tolerance": 0.01, "samples": 2000})
    goalbayes.build(config, tmp_path)
    model = goalbayes.load_model(tmp_path / "model.npz")
    records, truths = DenseModel(config).draw(model.times, seed=0, count=200)
    results = [model.infer(record) for record in records]
    scores = np.array([(r.mean - truth) / r.std for r, truth in zip(results, truths, strict=True)])
    quantiles = [result.summary["maximum"]["quantiles"] for result in results]
    low, high = (np.array([q[level] for q in quantiles]) for level in ("0.025", "0.975"))
    entries = np.mean(np.abs(scores) < 1.96)
    maximum = np.mean((low < truths.max(axis=1)) & (truths.max(axis=1) < high))
    print("covered", [entries, maximum])
    assert entries == pytest.approx(0.95, abs=0.015)
    assert maximum == pytest.approx(0.95, abs=0.04)  # 2.6 standard errors of 200 draws
    assert not any(result.summary["warnings"] for result in results)


SYNTHESISE = """
import sys
from mpi4py import MPI
import numpy as np
from goalbayes.config import load_config
from goalbayes.case.loading import load_case
from goalbayes.case.synthetic import readings_of
for path in sys.argv[1:]:
    case = load_case(load_config(path).config, MPI.COMM_WORLD, need_readings=True)
    truth = readings_of(case, with_field=True)[1]
    field = case.domain.gather_nodal(truth.field)
    if MPI.COMM_WORLD.rank == 0:
        values = np.concatenate([truth.readings, truth.goal, field], axis=None)
        np.save(f"{path}.{MPI.COMM_WORLD.size}.npy", values)
"""


def test_synthetic_data_do_not_depend_on_the_ranks(tmp_path):
    configs = slab(goal={"region": "cpu", "time": 0.03}), part("block", ("region", 0.0))
    paths = [
        write_config(tmp_path / f"{i}.yaml", c | {"data": {"synthetic": {"seed": 7, "refine": 2}}})
        for i, c in enumerate(configs)
    ]
    for ranks in (1, 2, 3):
        run_python("-c", SYNTHESISE, *paths, ranks=ranks)
    for path in paths:
        serial, *parallel = (np.load(f"{path}.{ranks}.npy") for ranks in (1, 2, 3))
        print("difference", np.abs(parallel - serial).max())
        assert np.abs(parallel - serial).max() < 1e-7
        assert serial.std() > 0.5

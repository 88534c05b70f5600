"""The reference case against an independent dense computation."""

import json

import numpy as np
import pytest
from cases import CPU_COOLING, read_result
from launching import REFERENCE, run_goalbayes

import goalbayes

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
GOAL = np.genfromtxt(REFERENCE / "expected_goal.csv", delimiter=",", names=True)
DATA = f"data={{file: {json.dumps(str(REFERENCE / 'readings.csv'))}}}"


@pytest.mark.parametrize(
    ("method", "ranks"),
    [("compressed", 1), ("compressed", 3), ("matrix-free", 1), ("matrix-free", 2)],
)
def test_the_reference_case(method, ranks, tmp_path):
    settings = "--set", DATA, "--set", f"solver.method={method}"
    done = run_goalbayes("run", CPU_COOLING, *settings, "--out", tmp_path, ranks=ranks)
    result = read_result(tmp_path)
    summary = result.summary
    assert (summary["sizes"], summary["rank"]) == (EXPECTED["sizes"], EXPECTED["rank"])
    np.testing.assert_allclose(summary["eigenvalues"], EXPECTED["eigenvalues"], atol=1e-6, rtol=0)
    for name in ("rao_distance", "hellinger_distance", "mean_error", "information_gain"):
        assert summary[name] == pytest.approx(EXPECTED[name], rel=0.01)
    np.testing.assert_allclose([result.x, result.y], [GOAL["x"], GOAL["y"]], atol=1e-9)
    assert np.abs((result.mean - GOAL["mean"]) / GOAL["std"]).max() < 1e-3
    np.testing.assert_allclose(result.std, GOAL["std"], rtol=2e-3)
    assert summary["warnings"] == []
    assert summary["counts"]["sweeps"] <= (700 if method == "matrix-free" else 0)
    assert done.stdout.count("Maximum") == done.stderr.count("2,405 nodes") == 1
    written = {"fields.xdmf", "config.yaml", "model.npz", "report.html", "figures"}
    assert written <= {path.name for path in tmp_path.iterdir()}

    if (method, ranks) == ("compressed", 1):
        again = goalbayes.run(tmp_path / "config.yaml", write=False)
        np.testing.assert_allclose(again.mean, result.mean, rtol=1e-11)


def test_a_hundred_times_more_readings_take_few_more_solves(tmp_path):
    short, long = (
        goalbayes.build(CPU_COOLING, tmp_path, overrides=[f"time.end={end}"]) for end in (0.05, 5)
    )
    assert long["sizes"]["observations"] == 300_000
    assert long["counts"]["linear_solves"] < 3 * short["counts"]["linear_solves"]

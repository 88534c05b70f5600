"""The routes of the heat model on which products go through PETSc's shells."""

import re

import numpy as np
import pytest
from cases import assert_matches, rod, slab, write_config
from dense import solved
from launching import run_goalbayes

import goalbayes
from goalbayes.case.compressed import offline

SHORT = {"step": 0.01, "end": 0.12}
CONFIGS = {
    "region, one sensor held out": rod(sensors=rod()["sensors"] | {"validate": ["b"]}),
    "later average": slab(time=SHORT, goal={"mean_of": ["cpu", "sink"], "time": 0.05}),
    "precise sensors": rod(sensors=rod()["sensors"] | {"noise_std": 0.001}),
    "fewer readings than a search needs": rod(time={"step": 2.0, "end": 8.0}),
}


@pytest.mark.parametrize("name", CONFIGS)
def test_slepc_finds_the_dense_eigenvalues(name, tmp_path):
    result, exact, _ = solved(CONFIGS[name], tmp_path, overrides=["solver.method=slepc"])
    assert_matches(result, exact)
    summary, found = result.summary, result.summary["slepc"]
    assert summary["method"] == "slepc"
    np.testing.assert_allclose(found["eigenvalues"], exact.eigenvalues[: summary["rank"]], 0, 1e-9)
    assert max(found["residuals"]) <= 2 * found["tolerance"]
    assert found["compression_error"] <= max(found["compression_residuals"]) + 1e-9
    assert not any("SLEPc" in warning for warning in summary["warnings"])


def test_slepc_corrects_and_reports_a_poor_compression(monkeypatch, tmp_path):
    monkeypatch.setattr(offline, "_SECOND_ORDER", 3.0)
    result, exact, _ = solved(rod(solver={"rank": 2}), tmp_path, overrides=["solver.method=slepc"])
    found = result.summary["slepc"]
    np.testing.assert_allclose(found["eigenvalues"], exact.eigenvalues[:2], 0, 1e-9)
    assert found["compression_error"] > 1e-6
    assert any("SLEPc's eigenvalues differ" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(("method", "ranks"), [("matrix-free", 1), ("slepc", 2)])
def test_log_view_accounts_for_the_sweeps(method, ranks, tmp_path):
    config = write_config(tmp_path / "rod.yaml", rod(solver={"rank": 5, "method": method}))
    out, log = tmp_path / "out", tmp_path / "log.txt"
    run_goalbayes(
        "build", config, "--out", out, ranks=ranks, env={"PETSC_OPTIONS": f"-log_view :{log}"}
    )
    summary = goalbayes.load_model(out / "model.npz").summary
    forward, adjoint = (
        int(re.search(rf"^{event} +(\d+)", log.read_text(), re.MULTILINE)[1])
        for event in ("MatMatMultNum", "MatTrnMatMultNum")
    )
    sweeps = summary["counts"]["sweeps"]
    assert forward >= 2 <= adjoint  # each product of Ĝ is one of G and one of S
    assert forward + adjoint < sweeps  # in blocks
    if method == "slepc":
        assert 10 * summary["rank"] <= sweeps <= 50 * summary["rank"]
        assert max(summary["slepc"]["residuals"]) < 2e-8

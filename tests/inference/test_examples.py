"""The examples, the script and the code in the docs."""

import json
import re
import runpy

import numpy as np
import pytest
from inference.dense_theory import Dense, assert_close, assert_solves
from launching import REFERENCE, ROOT, run_python

from goalbayes.linalg.operators.shells import wrap_petsc


def test_deblurring(capsys):
    example = runpy.run_path(str(ROOT / "examples" / "deblurring.py"))
    offsets = np.arange(32)[:, None] - np.arange(32)
    kernel = np.exp(-(offsets**2) / 8) * (np.abs(offsets) <= 8)
    blur = kernel / kernel[16].sum()
    difference = 2 * np.eye(32) - (np.abs(offsets) == 1)
    laplacian = np.kron(difference, np.eye(32)) + np.kron(np.eye(32), difference)
    identity = np.eye(1024)
    dense = Dense(
        np.kron(blur, blur),
        np.linalg.inv(0.5 * identity + 5 * laplacian),
        0.02**2 * identity,
        identity[example["patch"]],
        np.full(1024, 0.5),
    )
    assert_solves(example["posterior"], dense)
    assert (np.abs(example["mean"] - dense.goal @ example["image"]) < 4 * example["std"]).all()
    assert f"rank {example['posterior'].rank} of 36" in capsys.readouterr().out


def test_tomography(capsys):
    example = runpy.run_path(str(ROOT / "examples" / "tomography.py"), run_name="__main__")
    given, data = example["arguments"], example["data"]
    forward, goal = given["forward"].toarray(), given["goal"].toarray()
    # Each view of a uniform object of area 1 integrates to that, over a detector √2 wide.
    assert_close(forward.sum(axis=1).reshape(30, 32).mean(axis=1) * np.sqrt(2), np.ones(30))
    covariance = goal @ np.linalg.inv(forward.T @ forward / 0.02**2 + given["prior_precision"])
    mean = 0.3 + covariance @ forward.T @ (data - 0.3 * forward.sum(axis=1)) / 0.02**2
    std = np.sqrt(np.diag(covariance @ goal.T))
    assert np.abs((example["mean"] - mean) / std).max() < 1e-6
    assert (std <= example["std"] + 1e-9).all()
    assert (example["std"] <= np.exp(0.1 / np.sqrt(2)) * std).all()  # what the tolerance promises
    assert (np.abs(example["error"]) < 3 * std).all()
    assert "misfit: 0.86" in capsys.readouterr().out


def test_advection_diffusion(capsys):
    path = ROOT / "examples" / "advection_diffusion.py"
    example = runpy.run_path(str(path))
    mass, implicit = (example[name].copy().convert("dense") for name in ("mass", "implicit"))
    step = np.linalg.solve(implicit.getDenseArray(), mass.getDenseArray())
    assert np.abs(implicit.getDenseArray() - implicit.getDenseArray().T).max() > 1e-4
    sensors, prior_sqrt, goal = (
        wrap_petsc(example[name])(np.eye(len(step))) for name in ("sensors", "prior_sqrt", "goal")
    )
    forward = np.vstack([sensors @ np.linalg.matrix_power(step, k) for k in range(1, 5)])
    dense = Dense(forward, prior_sqrt, 0.05**2 * np.eye(24), goal, np.zeros(len(step)))
    assert_solves(example["posterior"], dense)
    assert run_python("-m", "mpi4py", path, ranks=2).stdout == capsys.readouterr().out


def test_reproducing_the_paper(tmp_path):
    script = runpy.run_path(str(ROOT / "scripts" / "reproduce_paper.py"))
    index = np.arange(1, 31)
    informed = index * (30 - index)
    expected = 30 - index, index, informed, informed / (1 + informed) * (index <= 15)
    for found, values in zip(script["spectra"](), expected, strict=True):
        assert_close(found, values)
    run_python(script["__file__"], tmp_path / "new", "--samples", 2000)
    assert (tmp_path / "new" / "proof_of_concept.png").read_bytes().startswith(b"\x89PNG")
    assert len(list((tmp_path / "new" / "figures").glob("study_*.png"))) == 11

    study = json.loads((tmp_path / "new" / "study.json").read_text(encoding="utf-8"))
    expected = json.loads((REFERENCE / "expected.json").read_text(encoding="utf-8"))
    for rank, distance in expected["naive_rao_distance"].items():
        assert study["naive"][int(rank)] == pytest.approx(distance, rel=0.01)
    assert study["optimal"][20] == pytest.approx(expected["rao_distance"], rel=0.01)
    assert study["mean_error"][20] == pytest.approx(expected["mean_error"], rel=0.01)
    ranks = [np.argmax(np.less_equal(study[name], 0.01)) for name in ("optimal", "naive")]
    assert ranks == [15, 124]
    assert study["warnings"] == []


def test_code_in_the_library_reference(monkeypatch, tmp_path):
    page = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    *plain, pieces, config, parallel = re.findall(
        r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL
    )
    names = {}
    monkeypatch.chdir(tmp_path)
    exec("\n".join(plain), names)
    dense = Dense(
        names["forward"], names["prior_sqrt"], 0.05**2 * np.eye(20), names["goal"], np.ones(100)
    )
    assert_solves(names["posterior"], dense)
    assert names["posterior"].rao_distance < names["naive"].goal_rao_distance
    assert_close(names["loaded"].exact_mean(names["data"]), names["mean"])
    # The recipe for complex operators, against the formula in complex arithmetic.
    fourier = np.fft.fft(np.eye(100))[:15]
    precision = np.eye(100) + (fourier.conj().T @ fourier).real * 2 / 0.5**2
    expected = np.linalg.solve(precision, (fourier.conj().T @ names["spectrum"]).real * 2 / 0.5**2)
    assert_close(names["from_spectrum"], expected[:25])
    monkeypatch.chdir(ROOT)
    exec(pieces + config, names)
    assert names["average"].std().item() < names["average"].prior_std().item() / 2
    assert len(names["posterior"].std()) == 370
    printed = run_python("-m", "mpi4py", "-c", parallel, ranks=2).stdout
    assert f"# {printed.strip()}\n" in parallel

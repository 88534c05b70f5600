"""The example, the script and the code in the docs."""

import re
import runpy

import numpy as np
from inference.dense_theory import Dense, assert_close, assert_solves
from launching import ROOT, run_python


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


def test_proof_of_concept_script(tmp_path, monkeypatch):
    script = runpy.run_path(str(ROOT / "scripts" / "proof_of_concept.py"))
    index = np.arange(1, 31)
    informed = index * (30 - index)
    expected = 30 - index, index, informed, informed / (1 + informed) * (index <= 15)
    for found, values in zip(script["spectra"](), expected, strict=True):
        assert_close(found, values)
    monkeypatch.setattr("sys.argv", ["proof_of_concept.py", str(tmp_path / "new")])
    script["main"]()
    assert (tmp_path / "new" / "proof_of_concept.png").read_bytes().startswith(b"\x89PNG")


def test_code_in_the_library_reference():
    page = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    *plain, parallel = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    names = {}
    exec("\n".join(plain), names)
    dense = Dense(
        names["forward"], names["prior_sqrt"], 0.05**2 * np.eye(20), names["goal"], np.ones(100)
    )
    assert_solves(names["posterior"], dense)
    assert names["posterior"].rao_distance < names["naive"].goal_rao_distance
    printed = run_python("-m", "mpi4py", "-c", parallel, ranks=2).stdout
    assert f"# {printed.strip()}\n" in parallel

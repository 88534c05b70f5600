"""Imports point one way."""

import ast

import pytest
from launching import ROOT, run_python

BASE = {"arrays", "defaults", "errors", "text", "version", "stack"}
ALLOWED = {
    "linalg": BASE,
    **{name: BASE | {"linalg"} for name in ("inference", "heat", "config", "io", "report")},
    "online": BASE | {"linalg", "inference", "io"},
}
ALLOWED["case"] = ALLOWED["online"] | {"online", "heat", "config", "report"}
ALLOWED["commands"] = ALLOWED["case"] | {"case"}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1] for name in names if name.startswith("goalbayes."))


def test_every_package_has_its_place():
    packages = {path.parent.name for path in (ROOT / "goalbayes").glob("*/__init__.py")}
    assert packages == set(ALLOWED)


@pytest.mark.parametrize("package", ALLOWED)
def test_a_package_imports_only_from_below(package):
    for path in (ROOT / "goalbayes" / package).rglob("*.py"):
        assert set(imported_parts(path)) <= ALLOWED[package] | {package}, path


def test_the_library_on_arrays_and_the_online_stage_load_no_stack():
    code = """
import sys, numpy, goalbayes, goalbayes.cli, goalbayes.commands.infer
eye = numpy.eye(3)
goalbayes.solve(goalbayes.LinearProblem(forward=eye, prior_sqrt=eye, noise_std=1, goal=eye)).std()
print(sorted({"mpi4py", "petsc4py", "slepc4py", "dolfinx", "matplotlib"} & set(sys.modules)))
"""
    assert run_python("-c", code).stdout.strip() == "[]"

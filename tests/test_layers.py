"""Imports point one way and form no cycle, and the public API documents its arguments."""

import ast
import graphlib
import inspect
import re

import griffe
import pytest
from launching import ROOT, run_python

import goalbayes

BASE = {"arrays", "defaults", "errors", "text", "version", "stack", "streams"}
ALLOWED = {
    "linalg": BASE,
    **{name: BASE | {"linalg"} for name in ("inference", "heat", "config", "io")},
    # Only those modules of `heat` that need no FEniCSx: the test of the online stage sees to that.
    "online": BASE | {"linalg", "inference", "io", "heat"},
}
ALLOWED["report"] = BASE | {"inference", "online"}  # it shows their results
ALLOWED["case"] = ALLOWED["online"] | {"online", "config", "report"}
ALLOWED["commands"] = ALLOWED["case"] | {"case"}
ANYONE_MAY_SAVE = "goalbayes.io.atomic"  # it imports only the errors


def import_graph(package):
    """For each module, those of the package that it imports anywhere: in a function, or under
    `TYPE_CHECKING`, too."""
    paths = {}
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        paths[name.removesuffix(".__init__")] = path
    graph = {}
    for module, path in paths.items():
        imported = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    imported.add(submodule if submodule in paths else node.module)
        graph[module] = imported & paths.keys()
    return graph


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return " imports ".join(reversed(error.args[1]))
    return None


@pytest.fixture(scope="module")
def graph():
    return import_graph(ROOT / "goalbayes")


def test_every_package_has_its_place():
    packages = {path.parent.name for path in (ROOT / "goalbayes").glob("*/__init__.py")}
    assert packages == set(ALLOWED)


@pytest.mark.parametrize("package", ALLOWED)
def test_a_package_imports_only_from_below(graph, package):
    def part(module):
        return module.removeprefix("goalbayes.").split(".")[0]

    upwards = [
        f"{module} imports {other}"
        for module, imported in graph.items()
        for other in imported - {ANYONE_MAY_SAVE}
        if part(module) == package and part(other) not in ALLOWED[package] | {package}
    ]
    assert upwards == []


def test_no_modules_import_each_other(graph):
    assert cycle_in(graph) is None


@pytest.mark.parametrize(
    "hidden", ["if TYPE_CHECKING:\n    from p.a import A", "def f():\n    from p import a"]
)
def test_a_hidden_cycle_is_seen(tmp_path, hidden):
    (tmp_path / "p").mkdir()
    for name, code in {"__init__": "", "a": "import p.b", "b": hidden}.items():
        (tmp_path / "p" / f"{name}.py").write_text(code)
    assert "p.a imports p.b" in cycle_in(import_graph(tmp_path / "p"))


def test_the_library_on_arrays_and_the_online_stage_load_no_stack():
    code = """
import sys, numpy, goalbayes, goalbayes.cli, goalbayes.commands.infer
eye = numpy.eye(3)
goalbayes.solve(goalbayes.LinearProblem(forward=eye, prior_sqrt=eye, noise_std=1, goal=eye)).std()
print(sorted({"mpi4py", "petsc4py", "slepc4py", "dolfinx", "matplotlib"} & set(sys.modules)))
"""
    assert run_python("-c", code).stdout.strip() == "[]"


def undocumented(name, thing):
    """What the docstrings of a function, or of a class and its public methods, leave out."""
    text = inspect.getdoc(thing) or ""
    if not text:
        yield f"{name} has no docstring"
    constructor = vars(thing).get("__init__") if inspect.isclass(thing) else None
    if constructor:
        text += f"\n\n{inspect.cleandoc(constructor.__doc__ or '')}"
    if constructor or inspect.isfunction(thing):
        described = {
            word
            for section in griffe.Docstring(text).parse("google", warnings=False)
            if section.kind.value in ("parameters", "other parameters", "attributes")
            for entry in section.value
            for word in re.findall(r"\w+", entry.name)
        }
        for argument in inspect.signature(constructor or thing).parameters:
            if argument not in {"self", "cls", *described} and not argument.startswith("_"):
                yield f"{name} does not document {argument}"
    if inspect.isclass(thing):
        for method, member in vars(thing).items():
            function = getattr(member, "__func__", member)  # of a class method or static method
            if inspect.isfunction(function) and not method.startswith("_"):
                yield from undocumented(f"{name}.{method}", function)


@pytest.mark.parametrize("name", [name for name in dir(goalbayes) if not name.startswith("_")])
def test_the_public_api_documents_its_arguments(name):
    assert list(undocumented(name, getattr(goalbayes, name))) == []

import json
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT, run_python
from pydantic import ValidationError
from ruamel.yaml import YAML

from goalbayes.config import (
    FileMesh,
    FileSeries,
    InlineSeries,
    dump_config,
    json_schema,
    limits,
    load_config,
    load_table_keys,
    starter_config,
)
from goalbayes.errors import InputError

REFERENCE = ROOT / "configs" / "cpu_cooling.yaml"
MANUAL = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")
CASE = """\
mesh:
  width: 0.02
  cells: 4
  layers:
    - {name: cpu, height: 0.005, cells: 2}
    - {name: sink, height: 0.03, cells: 3}
materials:
  cpu: {conductivity: 401, diffusivity: 1e-4}
  sink: {conductivity: 237, density: 2700, specific_heat: 900}
boundaries:
  - where: sink.top
    convection: {coefficient: 20, ambient: 283}
  - {where: cpu.bottom, within: {x: [0, 0.01]}, flux: 0.6}
time: {step: 0.5, end: 5}
sensors:
  noise_std: 0.5
  points:
    a: [0.01, 0.01]
    b: [0.01, 0.02]
prior: {mean: 318, correlation_length: 0.002, gamma: 1e-4}
goal: {region: cpu}
solver:
  rank: 20
"""


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text=CASE, *overrides, encoding="utf-8"):
    Path("case.yaml").write_bytes(text.encode(encoding))
    return load_config("case.yaml", overrides)


def refusal(text, *overrides):
    with pytest.raises(InputError) as caught:
        load(text, *overrides)
    return str(caught.value)


def test_values_and_defaults():
    loaded = load()
    config = loaded.config
    assert loaded.name == "case"
    assert config.mesh.dimension == 2
    assert config.materials["cpu"].diffusivity == 1e-4
    assert config.boundaries[0].where == ("sink.top",)
    assert (config.time.scheme, config.time.observe_every) == ("sdirk2", 0.5)
    assert (config.solver.rank, config.solver.tolerance, config.data) == (20, None, None)
    assert load(CASE, "solver=null").config.solver.tolerance == 0.01
    with pytest.raises(ValidationError, match="frozen"):
        config.time.step = 1.0


def test_a_grid_runs_fastest_along_x():
    points = load_config(REFERENCE).config.sensors.named_points()
    x, y = np.meshgrid(np.linspace(0.002, 0.018, 5), np.linspace(0.007, 0.032, 6))
    assert list(points) == [f"s{number}" for number in range(1, 31)]
    np.testing.assert_allclose(list(points.values()), np.c_[x.ravel(), y.ravel()], rtol=1e-15)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    text = f"# 45 °C\n{CASE}".replace("\n", line_end)
    assert load(text, encoding=encoding).config == load().config
    with pytest.raises(InputError, match="line 24: solver"):
        load(text.replace("rank: 20", "rank: x"), encoding=encoding)


@pytest.mark.parametrize("name", ["1", "007", "on", "no", "true", "1.10", "1e3", "2024-05-01"])
def test_names_stay_as_typed(name):
    text = CASE.replace("cpu", name).replace(" a:", f" {name}:")
    config = load(text, f"sensors.validate=[{name}]").config
    assert config.mesh.layers[0].name == next(iter(config.materials)) == name
    assert config.goal.region == config.sensors.validate == (name,)
    assert load(dump_config(config)).config == config


def test_table_keys_tell_names_from_numbers():
    data = load(
        CASE + "data:\n  file: r.csv\n  columns: {a: 3, b: '3'}\n  time: [Date, 007]\n"
        "  start: 2024-05-01 12:00:00\n  missing: [-9999, NULL, .nan, '1']\n"
    ).config.data
    assert data.columns == {"a": 3, "b": "3"}
    assert data.time == ("Date", "007")
    assert data.start == "2024-05-01 12:00:00"
    assert data.missing == (-9999.0, "NULL", ".nan", "1")


def test_a_guessed_encoding_is_reported_if_it_matters(caplog):
    load(f"# 45 °C\n{CASE}", encoding="cp1252")
    assert not caplog.text
    config = load(CASE.replace("sink", "Kühler"), encoding="cp1252").config
    assert "Kühler" in config.materials
    assert "was read as Windows-1252" in caplog.text


def test_an_optional_section_may_be_commented_out():
    text = re.sub(r"  (- where|- \{where|  convection|rank)", "#", CASE) + "data:\n"
    config = load(text).config
    assert (config.boundaries, config.data, config.solver.tolerance) == ((), None, 0.01)
    assert load(text, "boundaries.0={where: cpu.left, flux: 1}").config.boundaries[0].flux == 1


def test_anchors_and_merges():
    text = CASE.replace("cpu: {", "cpu: &copper {").replace(
        "{conductivity: 237, density: 2700, specific_heat: 900}", "{conductivity: 5, <<: *copper}"
    )
    sink = load(f"---\n{text}---\n").config.materials["sink"]
    assert (sink.conductivity, sink.diffusivity) == (5, 1e-4)


def test_paths_start_from_the_file_or_the_working_directory(tmp_path):
    (tmp_path / "cases").mkdir()
    path = tmp_path / "cases" / "a.yaml"
    path.write_text(CASE + "data: {file: ../logs/r.csv}\n")
    config = load_config(path, ["mesh.file=part.msh", "data.every=2"]).config
    assert config.data.file == tmp_path / "logs" / "r.csv"
    assert config.mesh == FileMesh(file=str(tmp_path / "part.msh"))


@pytest.mark.parametrize(
    ("old", "new", "line", "expected"),
    [
        ("rank", "rnak", 23, "solver.rnak: unknown key. Did you mean 'rank'?"),
        ("goal:", "Goal:", 21, "Goal: unknown key. Did you mean 'goal'?"),
        ("rank: 20", "rank: 20\n  rank: 3", 24, "solver.rank: this key is given twice, first on"),
        ("rank: 20", "rank: 20\n  tolerance: 1", 24, "solver.tolerance: rank and tolerance excl"),
        ("mesh:", "temperature_unit:\nmesh:", 1, "temperature_unit: has no value"),
        ("mesh:", "```yaml\nmesh:", 1, "Remove the lines with ```"),
        ("width: ", "width:\xa0", 3, "no-break spaces"),
        ("a: [0.01, 0.01]", "a:", 18, "sensors.points.a: must be a finite number, not nothing"),
        ("rank: 20", "rank: 2.5", 23, "solver.rank: must be a whole number, not 2.5"),
        ("rank: 20", "rank: true", 23, "solver.rank: must be a finite number, not 'true'"),
        ("rank: 20", "group_size: 0", 23, "solver.group_size: must be auto or a whole number"),
        ("rank: 20", "method: fast", 23, "solver.method: must be 'auto', 'compressed', 'matrix"),
        ("rank: 20", "rank:20", 22, "solver: must be a section with keys"),
        ("  rank", "\trank", 23, "Use spaces, not tabs"),
        ("  rank", "\xa0\xa0rank", 23, "no-break spaces"),
        ("rank: 20", "rank: 20\n---\na: 1", 25, "a second document"),
        ("rank: 20", "rank: !include x", 23, "solver.rank: the tag '!include' is not supported"),
        ("rank: 20", "rank: &a [*a]", 23, "the alias *a needs an earlier, complete value"),
        ("rank: 20", 'rank: "C:\\Users"', 23, "backslashes in single quotes"),
        ("rank: 20", "rank: \x01", 23, "not valid YAML"),
        ("{region: cpu}", "{region: cpu", 22, "that starts on line 21"),
        ("0.005", "-0.005", 5, "mesh.layers[0].height: must be greater than 0, not -0.005"),
        ("0.005", "0,005", 5, "mesh.layers[0].005: unknown key. If this is the end of a number"),
        ("0.02\n", "0,02\n", 2, "mesh.width: must be a finite number, not '0,02'. Write a decimal"),
        ("0.02\n", "20 mm\n", 2, "without a unit"),
        ("401", ".nan", 8, "materials.cpu.conductivity: must be a finite number"),
        ("401", "1e999", 8, "materials.cpu.conductivity: must be a finite number"),
        ("conductivity: 401, ", "", 8, "materials.cpu.conductivity: this key is required"),
        (", diffusivity: 1e-4", "", 8, "materials.cpu: needs diffusivity, or density with"),
        (", specific_heat: 900", "", 9, "materials.sink.density: needs specific_heat as well"),
        ("density: 2700", "diffusivity: 1", 9, "diffusivity and specific_heat exclude each other"),
        ("  sink: {", "  snik: {", 9, "there is no layer 'snik'. Did you mean 'sink'?"),
        ("  sink: {", "  #", 7, "materials.sink: the layer 'sink' has no material"),
        ("name: sink", "name: cpu", 6, "mesh.layers[1].name: two layers are named 'cpu'"),
        ("  cells: 4\n", "", 2, "mesh.width: needs cells as well"),
        ("  cells: 4", "  file: a.msh", 3, "mesh.file: file and layers exclude each other"),
        ("cells: 4", "cells: 4e12", 1, "mesh: the mesh would have 2e+13 cells"),
        (
            ", flux: 0.6",
            "",
            13,
            "boundaries[1]: needs one of flux, convection, temperature or radiation",
        ),
        ("x: [0, 0.01]", "z: [0, 1]", 13, "boundaries[1].within.z: the mesh is 2-D and has no z"),
        ("[0, 0.01]", "[1, 0]", 13, "boundaries[1].within.x: must be [low, high], but 1 is above"),
        ("0.6", "{times: [0, 0], values: [1, 2]}", 13, "flux.times[1]: times must increase"),
        ("0.6", "{times: [0, 1], values: [1, 2, 3]}", 13, "there are 3 values for 2 times"),
        ("0.6", "{file: a.csv}", 13, "boundaries[1].flux.column: this key is required"),
        ("283", "-5", 12, "ambient: -5 K is below absolute zero. For degrees Celsius"),
        ("283", "{times: [0, 1], values: [1, -2]}", 12, "ambient.values[1]: -2 K is below"),
        (", end: 5", "", 14, "time.end: is required unless a data file gives the times"),
        ("end: 5", "end: 0.1", 14, "time.end: 0.1 s is before the first reading"),
        ("step: 0.5", "step: 1e-9", 14, "time.step: 5 s at intervals of 1e-09 s make 5e+09 steps"),
        ("step: 0.5, ", "", 14, "time.step: this key is required"),
        ("[0.01, 0.02]", "[0.01]", 19, "sensors.points.b: has 1 coordinate, but the mesh is 2-D"),
        ("  noise_std: 0.5\n", "", 15, "sensors.noise_std: this key is required"),
        ("std: 0.5", "std: 0", 16, "sensors.noise_std: must be greater than 0"),
        ("std: 0.5", "std: {a: 1}", 16, "sensors.noise_std: has no value for b"),
        ("std: 0.5", "std: {a: 1, b: 1, c: 1}", 16, "noise_std.c: there is no sensor 'c'"),
        ("std: 0.5", "std: 1\n  validate: [a, b]", 17, "sensors.validate: lists every sensor"),
        ("std: 0.5", "std: 1\n  validate: [a, a]", 17, "sensors.validate[1]: 'a' is listed twice"),
        ("std: 0.5", "std: 1\n  validate: A", 17, "sensors.validate: there is no sensor 'A'"),
        ("gamma: 1e-4", "gamma: 1, std: 2", 20, "prior.std: gamma and std exclude each other"),
        ("region: cpu", "mean_of: [cpu, gpu]", 21, "goal.mean_of[1]: there is no layer 'gpu'"),
        ("region: cpu", "region: []", 21, "goal.region: has too few entries"),
        ("solver:", "data: {file: a, columns: {c: 1}}\nsolver:", 22, "there is no sensor 'c'"),
        ("solver:", "data: {file: a, columns: {a: 0}}\nsolver:", 22, "numbered from 1"),
        ("solver:", "data: {synthetic: {}, unit: K}\nsolver:", 22, "data.unit: describes a file"),
    ],
)
def test_a_mistake_gets_its_line_key_and_cause(old, new, line, expected):
    message = refusal(CASE.replace(old, new, 1))
    assert message.startswith(f"case.yaml, line {line}: ")
    assert expected in message
    assert "\n" not in message


@pytest.mark.parametrize("text", ["", "# nothing\n", "time,s1\n0,1\n", "- a\n"])
def test_a_file_that_is_no_config(text):
    assert refusal(text).startswith("case.yaml: ")


@pytest.mark.parametrize("source", ["absent.yaml", ".", None])
def test_a_source_that_cannot_be_read(source):
    with pytest.raises(InputError):
        load_config(source)


def test_limits_refuse_before_anything_is_expanded():
    bomb = "a0: &a0 [x, x]\n" + "".join(
        f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 15)
    )
    chain = "a0: &a0 x\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 2000))
    assert "more than 100,000 values" in refusal(bomb)
    assert "nested more than 20 deep" in refusal(chain)
    assert "nested more than 20 deep" in refusal("a: " + "[" * 100_000)
    assert "case.yaml" in refusal(CASE + "#" * limits.MAX_BYTES)
    assert "limit is 100,000" in refusal(CASE, "sensors.grid={x: [0, 1, 1e9], y: [0, 1, 1e9]}")
    loop = {}
    loop["mesh"] = loop
    with pytest.raises(InputError, match="nested more than 20 deep"):
        load_config(loop)


def test_overrides_set_add_and_remove():
    config = load(
        CASE,
        "boundaries.1.flux={times: [0, 1], values: [2, 3]}",
        "boundaries[2]={where: cpu.left, temperature: 300}",
        "boundaries[2].temperature.file=wall.csv",
        "boundaries.2.temperature.column=T1 [°C]",
        "boundaries.2.temperature.decimal=,",
        "boundaries.0=null",
        'sensors.points."c.1"=[0, 0]',
        "sensors.points.a=null",
        "sensors.noise_std={b: .inf, c.1: 1e-2}",
    ).config
    flux, wall = config.boundaries
    assert flux.flux == InlineSeries(times=(0, 1), values=(2, 3))
    assert wall.temperature == FileSeries(file="wall.csv", column="T1 [°C]", decimal=",")
    assert config.sensors.points == {"b": (0.01, 0.02), "c.1": (0, 0)}
    assert config.sensors.noise_std == {"b": math.inf, "c.1": 0.01}


def test_an_override_replaces_its_alternatives():
    overrides = ["solver.tolerance=1e-3", "prior.std=2", "data.file=a.csv", "goal.mean_of=sink"]
    config = load_config(REFERENCE, overrides).config
    assert (config.solver.rank, config.solver.tolerance) == (None, 1e-3)
    assert (config.prior.gamma, config.prior.std) == (None, 2)
    assert (config.data.synthetic, config.goal.region) == (None, None)
    config = load(dump_config(config), "solver.rank=0", "data.synthetic.seed=4").config
    assert (config.solver.rank, config.solver.tolerance) == (0, None)
    assert (config.data.file, config.data.synthetic.seed) == (None, 4)


def test_an_override_changes_one_use_of_an_alias():
    text = CASE.replace("a: [", "a: &here [").replace("b: [0.01, 0.02]", "b: *here")
    points = load(text, "sensors.points.b.0=0").config.sensors.points
    assert points == {"a": (0.01, 0.01), "b": (0, 0.01)}


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("solver.rank", "write it as key.path=value"),
        ("=3", "write it as key.path=value"),
        ("solver.rank=", "there is no value after ="),
        ("solver.rank=[", "must be a finite number"),
        ("solver={rank: 1", "not valid YAML"),
        ("solver.rank=-1", "solver.rank: must be at least 0, not -1"),
        ("solver.rnak=null", "solver.rnak: unknown key"),
        ("slover.rank=1", "slover: unknown key. Did you mean 'solver'?"),
        ("boundaries.5.flux=1", "boundaries: this list has 2 entries, numbered from 0"),
        ("boundaries.flux=1", "none is 'flux'"),
        ("boundaries.0.flux=1", "convection and flux exclude each other"),
        ("sensors.grid.x=[0, 1, 2]", "points and grid exclude each other"),
        ("mesh.scale=2", "mesh.scale: unknown key"),
    ],
)
def test_a_bad_override_is_named(override, expected):
    message = refusal(CASE, override)
    assert message.startswith(f"--set {override}: ")
    assert expected in message


def test_a_dict_may_hold_arrays_and_paths(tmp_path):
    source = YAML(typ="safe").load(CASE)
    assert load_config(source).config == load().config
    source["sensors"]["points"] = {1: np.array([0.0, 0.01]), "b": (np.float32(0.5), 0)}
    source["data"] = {"file": Path("r.csv")}
    loaded = load_config(source)
    assert loaded.name == "config"
    assert loaded.config.sensors.points == {"1": (0, 0.01), "b": (0.5, 0)}
    assert loaded.config.data.file == tmp_path / "r.csv"
    assert load_config(loaded.config.model_dump()).config == loaded.config
    source["solver"]["rank"] = True
    with pytest.raises(InputError, match=r"^config: solver\.rank: must be a number, not True"):
        load_config(source)


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        (("sensors", "points", "b"), "case.yaml, line 19: sensors.points.b: wrong"),
        (("boundaries", 0, "where", 0), "case.yaml, line 11: boundaries[0].where: wrong"),
        (("mesh", "refine"), "case.yaml, line 1: mesh.refine: wrong"),
        (("solver", "rank"), "--set solver.rank=3: solver.rank: wrong"),
        (("data", "file"), "case.yaml: data.file: wrong"),
        ((), "wrong"),
    ],
)
def test_later_errors_are_located_once_even_on_another_rank(key, expected):
    loaded = pickle.loads(pickle.dumps(load(CASE, "solver.rank=3")))
    with pytest.raises(InputError) as inner, loaded.located():
        raise InputError("wrong", key)
    with pytest.raises(InputError) as outer, loaded.located():
        raise pickle.loads(pickle.dumps(inner.value))
    assert str(outer.value) == expected


def test_names_from_a_sensor_file_can_be_checked_later():
    config = load(CASE, "sensors={file: s.csv, validate: [b]}").config
    config.check_sensor_names(["a", "b"])
    with pytest.raises(InputError, match="there is no sensor 'b'"):
        config.check_sensor_names(["a", "c"])


def test_table_keys_for_infer():
    stored = {"file": "old.csv", "every": 2.0, "unit": "K", "columns": {"a": "3"}, "start": None}
    overrides = ["data.time=t", "data.columns.b=2", "data.missing=-99"]
    assert load_table_keys(stored, overrides) == {
        "time": "t",
        "unit": "K",
        "missing": [-99.0],
        "columns": {"a": "3", "b": 2},
    }
    with pytest.raises(InputError, match=r"--set data\.unit=F: data\.unit: must be 'K'"):
        load_table_keys(stored, ["data.unit=F"])
    with pytest.raises(InputError, match=r"--set prior\.std=1: prior: is fixed in the saved model"):
        load_table_keys(stored, ["prior.std=1"])


def test_the_dump_fills_in_defaults_and_reads_the_same_in_yaml_1_1():
    config = load(CASE, "prior.gamma=1e-7", "sensors.points.no=[0, 0]").config
    dumped = YAML(typ="safe", pure=True).load("%YAML 1.1\n---\n" + dump_config(config))
    assert dumped["time"] == {"step": 0.5, "end": 5, "scheme": "sdirk2", "observe_every": 0.5}
    assert "gamma: 1.0e-07" in dump_config(config)
    assert load_config(dumped).config == config


def test_the_starter_is_the_reference_case_with_a_uniform_prior():
    uniform = load_config(REFERENCE, ["prior.std=2.1", "prior.boundary=uniform"])
    assert load(starter_config()).config == uniform.config


def test_the_published_schema_is_current_and_every_key_is_described():
    schema = json_schema()
    assert json.loads((ROOT / "docs" / "config.schema.json").read_text()) == schema
    for section in (schema, *schema["$defs"].values()):
        assert section["additionalProperties"] is False
        for key, entry in section["properties"].items():
            assert entry["description"]
            assert f"`{key}`" in MANUAL


def test_the_manual_is_true():
    assert load(re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1]).config.mesh.dimension == 1
    overrides = re.findall(r"`--set '(.*?)'`", MANUAL)
    assert overrides
    for override in overrides:
        assert load_config(REFERENCE, [override]).config != load_config(REFERENCE).config
    for name, limit in vars(limits).items():
        assert not name.startswith("MAX_") or f"| {limit:,} " in MANUAL


def test_loading_needs_no_solver_stack():
    code = (
        f"import sys, goalbayes.config as c; c.load_config({str(REFERENCE)!r}); print(*sys.modules)"
    )
    modules = run_python("-W", "error", "-c", code).stdout.split()
    assert not {"mpi4py", "petsc4py", "dolfinx"} & set(modules)

"""Every input gives a config that survives being written, or our own error."""

from functools import reduce
from operator import getitem

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import ROOT
from ruamel.yaml import YAML

from goalbayes.config import dump_config, json_schema, load_config
from goalbayes.errors import InputError

TEXT = (ROOT / "configs" / "cpu_cooling.yaml").read_text()
SCHEMA = json_schema()
KEYS = sorted({key for part in (SCHEMA, *SCHEMA["$defs"].values()) for key in part["properties"]})
SYNTAX = [*"{}[],:#&*!|>'\"%@?-=.~\\\t\n \x00\x85\u2028", "&a ", "*a", "<<: ", "---\n", "!!str "]
WORDS = ["null", ".inf", ".nan", "1e999", "9" * 5000, "0", "-1", "1e-320", "cpu", '"\\UFFFFFFFF"']

quick = settings(derandomize=True, deadline=None, database=None, max_examples=120)
fragments = st.lists(st.sampled_from(SYNTAX + WORDS) | st.text(max_size=3), max_size=5).map("".join)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.binary(max_size=2) | fragments,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS) | st.integers() | st.none(), inner, max_size=3)
    ),
    max_leaves=5,
)


def paths_in(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            yield from paths_in(child, (*path, key))


def reference():
    return load_config(ROOT / "configs" / "cpu_cooling.yaml").config.model_dump(mode="json")


PATHS = list(paths_in(reference()))[1:]


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "case.yaml"


def assert_survives_writing(config, scratch):
    scratch.write_text(dump_config(config), encoding="utf-8")
    assert load_config(scratch).config == config


def check(scratch, source, overrides=()):
    try:
        config = load_config(source, overrides).config
    except InputError as error:
        message = str(error)
    else:
        return assert_survives_writing(config, scratch)
    assert len(message) < 1000
    assert min(message) >= " "


@quick
@given(st.integers(0, len(TEXT)), st.integers(0, 8), fragments)
def test_damaged_text(scratch, start, length, fragment):
    scratch.write_text(TEXT[:start] + fragment + TEXT[start + length :], encoding="utf-8")
    check(scratch, scratch)


@quick
@given(st.binary(max_size=40))
def test_any_bytes(scratch, content):
    scratch.write_bytes(content)
    check(scratch, scratch)


@quick
@given(st.sampled_from(PATHS), values)
def test_any_value_in_a_dict(scratch, path, value):
    source = reference()
    reduce(getitem, path[:-1], source)[path[-1]] = value
    check(scratch, source)


@quick
@given(st.sampled_from(PATHS), st.just("") | fragments, fragments)
def test_any_override(scratch, path, tail, value):
    override = f"{'.'.join(map(str, path))}{tail}={value}"
    check(scratch, ROOT / "configs" / "cpu_cooling.yaml", [override])


names = (
    fragments | st.text(min_size=1) | st.from_regex(r"[-+]?[0-9_.eE]+", fullmatch=True)
).filter(
    lambda name: (
        name.strip()
        and len(name) <= 200
        and all(c >= " " and not "\x7f" <= c <= "\x9f" for c in name)
    )
)


@settings(quick, max_examples=50)
@given(names, st.floats(allow_nan=False, allow_infinity=False))
def test_any_name_and_number_survive_writing(scratch, name, number):
    source = YAML(typ="safe").load(TEXT)
    source["sensors"] = {"noise_std": {name: 1}, "points": {name: [number, 0]}}
    source["data"] = {"file": name, "columns": {name: name}, "missing": [name, number]}
    config = load_config(source).config
    assert config.sensors.points == {name: (number, 0)}
    assert_survives_writing(config, scratch)

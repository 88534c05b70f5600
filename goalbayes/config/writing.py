"""Text for users: a config with everything filled in, the JSON Schema and the starter config."""

import io
import math
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.representer import SafeRepresenter

from goalbayes.config.schema import Config
from goalbayes.config.section import Section

_BARE = re.compile(r"[A-Za-z_/][A-Za-z0-9_./-]*")
_YAML_WORDS = {"null", "true", "false", "yes", "no", "on", "off"}


def dump_config(config: Config) -> str:
    """YAML with all defaults filled in and absolute paths, which loads to an equal config."""
    return yaml_text(plain_values(config))


def yaml_text(values: Any) -> str:
    """Dicts, lists, text and numbers as YAML, in their own order."""
    yaml = YAML(typ="safe", pure=True)
    yaml.Representer = _Representer
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 2**30  # a folded line could change a name
    yaml.indent(mapping=2, sequence=4, offset=2)
    text = io.StringIO()
    yaml.dump(values, text)
    return text.getvalue()


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a config file, for editors."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | Config.model_json_schema() | {"title": "goalbayes config"}


def starter_config() -> str:
    """A commented config that runs as it is."""
    return files(__package__).joinpath("starter.yaml").read_text(encoding="utf-8")


def plain_values(value: Any) -> Any:
    """Dicts, lists, text and numbers, without the keys that have no value."""
    if isinstance(value, Section | dict):
        return {key: plain_values(item) for key, item in dict(value).items() if item is not None}
    if isinstance(value, tuple):
        return [plain_values(item) for item in value]
    return str(value) if isinstance(value, Path) else value


class _Representer(SafeRepresenter):
    """Writes scalars so that YAML 1.1 readers, in users' scripts, get the same values."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def text(self, value: str) -> Any:
        bare = _BARE.fullmatch(value) and value.lower() not in _YAML_WORDS
        return self.represent_scalar("tag:yaml.org,2002:str", value, style=None if bare else '"')

    def number(self, value: float) -> Any:
        # YAML 1.1 takes 1e-05 for text, and wants 1.0e-05.
        text = ".inf" if value == math.inf else re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
        return self.represent_scalar("tag:yaml.org,2002:float", text)


_Representer.add_representer(str, _Representer.text)
_Representer.add_representer(float, _Representer.number)

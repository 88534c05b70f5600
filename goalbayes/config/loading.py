"""From a file or a dict, through the overrides, to a checked config or one clear message."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from goalbayes.config.limits import MAX_BYTES
from goalbayes.config.overrides import apply_override
from goalbayes.config.parsing import parse_yaml
from goalbayes.config.schema import Config
from goalbayes.config.section import Section
from goalbayes.config.tables import ReadingKeys
from goalbayes.config.tree import LocatedError, Node, error_at, tree_from_python
from goalbayes.config.values import TAG_MARK, shown
from goalbayes.config.writing import plain_values
from goalbayes.errors import InputError, Key
from goalbayes.text import read_text

logger = logging.getLogger(__name__)

# Our words for Pydantic's types of error.
_MESSAGES = {
    "missing": "this key is required.",
    "greater_than": "must be greater than {gt:g}, not {value}.",
    "greater_than_equal": "must be at least {ge:g}, not {value}.",
    "less_than_equal": "must be at most {le:,}, not {value}.",
    "literal_error": "must be {expected}, not {value}.",
    "tuple_type": "must be a list, not {value}.",
    "dict_type": "must be a section of `name: value` entries, not {value}.",
    "too_short": "has too few entries: {actual_length}, where the least is {min_length}.",
    "too_long": "has too many entries: the most is {max_length}.",
}


@dataclass(frozen=True)
class LoadedConfig:
    """A config, with the memory of where each value was given. `name` is the file's stem."""

    config: Config
    name: str
    _tree: Node = field(repr=False, compare=False)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Put the file, line and key in front of any `InputError` that carries a key."""
        try:
            yield
        except InputError as error:
            if not error.key or isinstance(error, LocatedError):
                raise
            raise self._tree.error(str(error), error.key) from None


def load_config(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> LoadedConfig:
    """Read and check a config.

    All paths become absolute. Those in a file start from its folder, all others from the working
    directory. The files that they name are not opened.

    Args:
        source: The path of a YAML file, or a dict with the same keys.
        overrides: Each is `key.path=value`, with the value in YAML.

    Raises:
        InputError: For the first fault, with its file, line and key.
    """
    if isinstance(source, Mapping):
        tree, name = tree_from_python(source, "config"), "config"
    elif isinstance(source, str | os.PathLike):
        tree, name = _read(Path(source)), Path(source).stem
    else:
        raise InputError(f"A config is the path of a YAML file, or a dict; not {shown(source)}.")
    tree = _overridden(tree, overrides)
    return LoadedConfig(_validated(Config, tree), name, tree)


def load_table_keys(stored: Mapping[str, Any], overrides: Sequence[str] = ()) -> dict[str, Any]:
    """The keys of `data` that say how to read a table, after overrides `data.KEY=value`.

    Keys that are at their default are left out. `file` and `synthetic` in `stored` are ignored.

    Args:
        stored: The keys of `data` that a model was saved with.
        overrides: As for `load_config`.

    Raises:
        InputError: If an override is bad, or is not under `data`.
    """
    kept = {key: value for key, value in stored.items() if key not in ("file", "synthetic")}
    tree = _overridden(tree_from_python({"data": kept}, "the saved model"), overrides)
    if others := [key for key in tree.value if key != "data"]:
        raise tree.error(
            "is fixed in the saved model. Only keys under data, which say how to read the table, "
            "can be set here.",
            (others[0],),
        )
    keys = plain_values(_validated(_OnlyData, tree).data)
    return {key: value for key, value in keys.items() if value not in ([], {})}


class _OnlyData(Section):
    data: ReadingKeys = Field(default_factory=ReadingKeys)


def _read(path: Path) -> Node:
    text, encoding = read_text(path, limit_bytes=MAX_BYTES)
    root = parse_yaml(text, path.absolute().parent, lambda line: f"{path}, line {line}")
    if not isinstance(root.value, dict):
        found = "is empty" if root.value is None else "has no `key: value` lines"
        raise error_at(str(path), f"this is not a config: it {found}. `goalbayes init` writes one.")
    is_guessed = not encoding.startswith("UTF")
    if is_guessed and not str(root.plain()).isascii():
        logger.warning(
            "%s is not UTF-8, and was read as %s. If names look wrong, save it as UTF-8.",
            path,
            encoding,
        )
    return Node(root.value, str(path))


def _overridden(tree: Node, overrides: Sequence[str]) -> Node:
    for override in [overrides] if isinstance(overrides, str) else overrides:
        tree = apply_override(tree, override)
    return tree


def _validated[S: Section](model: type[S], tree: Node) -> S:
    try:
        return model.model_validate(tree.plain())
    except ValidationError as failure:
        raise tree.error(*_explained(failure.errors()[0])) from None


def _explained(error: Mapping[str, Any]) -> tuple[str, Key]:
    """The message and the key for one of Pydantic's errors."""
    key = tuple(
        part for part in error["loc"] if not str(part).startswith(TAG_MARK) and part != "[key]"
    )
    context = error.get("ctx", {})
    if isinstance(cause := context.get("error"), InputError):
        return str(cause), key + cause.key
    if error["type"] not in _MESSAGES:
        return f"{error['msg']}.", key
    return _MESSAGES[error["type"]].format(value=shown(error["input"]), **context), key

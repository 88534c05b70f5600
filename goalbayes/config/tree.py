"""A config before validation: a tree of values, each of which knows where it was given."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from goalbayes.config.limits import MAX_DEPTH, MAX_NAME_LENGTH, MAX_VALUES
from goalbayes.config.section import Section
from goalbayes.config.values import INTEGER_BITS, shown
from goalbayes.errors import InputError, Key

SHOWN_DEPTH = 3  # parts of a key that the next two messages name; the rest would be noise
TOO_DEEP = f"values are nested more than {MAX_DEPTH} deep."
TOO_MANY = f"there are more than {MAX_VALUES:,} values. Put long lists in a table file."


class LocatedError(InputError):
    """Bad input whose message already says where it is."""


@dataclass(frozen=True)
class Node:
    """A dict of nodes, a list of nodes or a scalar. `place` is, say, `a.yaml, line 3`."""

    value: Any
    place: str

    def plain(self) -> Any:
        """The values alone, as dicts, lists and scalars."""
        if isinstance(self.value, dict):
            return {key: child.plain() for key, child in self.value.items()}
        if isinstance(self.value, list):
            return [child.plain() for child in self.value]
        return self.value

    def error(self, message: str, key: Key) -> LocatedError:
        """The error for `key` under this root, placed at the nearest value that was given."""
        node: Node | None = self
        place, named = self.place, []
        for part in key:
            value = node.value if node else None
            if isinstance(value, dict):
                node = value.get(str(part))
            elif isinstance(value, list) and isinstance(part, int) and 0 <= part < len(value):
                node = value[part]
            elif node is not None and isinstance(part, int):
                continue  # one name stands for a list of one
            else:
                node = None
            place = node.place if node else place
            named.append(part)
        return error_at(place, message, tuple(named))


def error_at(place: str, message: str, key: Key = ()) -> LocatedError:
    """An error that reads `place: key: message`, without the parts that are empty."""
    parts = [part for part in (place, dotted(key), message) if part]
    return LocatedError(": ".join(parts), key)


def dotted(key: Key) -> str:
    """A key as `--set` takes it, such as `boundaries[0].flux`."""
    text = ""
    for part in key:
        if isinstance(part, int):
            text += f"[{part}]"
        else:
            has_no_syntax = re.fullmatch(r"""[^.\[\]="']+""", part)
            is_bare = has_no_syntax and part.isprintable() and len(part) <= MAX_NAME_LENGTH
            text += f".{part if is_bare else repr(part[:MAX_NAME_LENGTH])}"
    return text.removeprefix(".")


def tree_from_python(source: Mapping[Any, Any], place: str) -> Node:
    """The tree of a config that a program gave, with `place` as the place of every value.

    It may hold mappings, sequences, arrays, paths and parts of a loaded config.

    Raises:
        LocatedError: If it is too large or too deep, or a key is not text or is given twice.
    """
    count = 0

    def convert(value: Any, key: Key) -> Node:
        nonlocal count
        count += 1
        if len(key) > MAX_DEPTH:
            raise error_at(place, TOO_DEEP, key[:SHOWN_DEPTH])
        is_array = hasattr(value, "tolist")
        if count + (getattr(value, "size", 0) if is_array else 0) > MAX_VALUES:
            raise error_at(place, TOO_MANY, key[:SHOWN_DEPTH])
        if is_array:
            value = value.tolist()
        if isinstance(value, Mapping | Section):
            children = {}
            for given, child in dict(value).items():
                name = _key_name(given, place, key)
                if name in children:
                    raise error_at(place, "this key is given twice.", (*key, name))
                children[name] = convert(child, (*key, name))
            return Node(children, place)
        if isinstance(value, list | tuple | range):
            return Node([convert(item, (*key, i)) for i, item in enumerate(value)], place)
        return Node(str(Path(value)) if isinstance(value, os.PathLike) else value, place)

    return convert(source, ())


def _key_name(given: Any, place: str, parent: Key) -> str:
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, str) or (type(given) is int and given.bit_length() < INTEGER_BITS):
        return str(given)
    raise error_at(place, f"a key must be text, not {shown(given)}.", parent)

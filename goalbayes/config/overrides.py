"""`--set key.path=value`, applied to a tree."""

import logging
import re
from pathlib import Path

from goalbayes.config.inference import Goal
from goalbayes.config.limits import MAX_DEPTH
from goalbayes.config.parsing import parse_yaml
from goalbayes.config.physics import Heater
from goalbayes.config.sensors import Sensors
from goalbayes.config.tables import ReadingKeys
from goalbayes.config.tree import TOO_DEEP, LocatedError, Node, dotted, error_at
from goalbayes.config.values import listed, shortened
from goalbayes.errors import Key

logger = logging.getLogger(__name__)

# One part of a key's path. Exactly one group matches.
_PART = re.compile(
    r"""\s*
    (?: \.?"([^"]+)"        # a name in double quotes,
      | \.?'([^']+)'        # in single quotes,
      | \[([0-9]+)\]        # an index,
      | \.?([^.\[\]="']+)   # or a bare name;
    ) \s* (?=[.\[=])        # then the next part, or the value
    """,
    re.VERBOSE,
)
_LONGEST_SHOWN = 100  # characters of an override that a message repeats
# Keys that hold a list, so that entry 0 can be set even where the config has none yet.
_LISTS = {("boundaries",), ("contacts",), ("mesh", "layers")}
# Sections whose keys are the user's names. Below, "*" stands for any of those.
_NAMED = ("goals", "heaters", "materials")

# To set one of these keys drops the other ways of saying the same thing. Boundary conditions are
# not here, since one who sets a flux may mean to add it.
_ALTERNATIVES = {
    ("solver",): ("rank", "tolerance"),
    ("prior",): ("gamma", "std"),
    ("goal",): Goal.one_of,
    ("goals", "*"): Goal.one_of,
    ("heaters", "*"): Heater.one_of,
    ("sensors",): Sensors.exclusive[0],
    ("data",): ("time", "every"),
}
_RIVALS: dict[Key, tuple[str, ...]] = {
    (*section, key): tuple(rival for rival in keys if rival != key)
    for section, keys in _ALTERNATIVES.items()
    for key in keys
}
_RIVALS |= {
    ("data", "file"): ("synthetic",),
    ("data", "synthetic"): ("file", *ReadingKeys.model_fields),
    ("mesh", "file"): ("layers", "width", "cells", "depth", "depth_cells", "inner_radius"),
    ("mesh", "layers"): ("file", "facets", "scale"),
    ("materials", "*", "diffusivity"): ("density", "specific_heat"),
    ("materials", "*", "density"): ("diffusivity",),
    ("materials", "*", "specific_heat"): ("diffusivity",),
}


def apply_override(root: Node, override: str) -> Node:
    """A new tree with one `key.path=value` applied. The value null removes a key.

    Raises:
        LocatedError: If the override is malformed, or names an entry that a list does not have.
    """
    short = shortened(override, _LONGEST_SHOWN)
    place = f"--set {short if short.isprintable() else repr(short)}"
    path, text = _split(override, place)
    return _assign(root, path, _value(text, place), ())


def _split(override: str, place: str) -> tuple[list[str], str]:
    """The parts of the key, and the text of the value."""
    path: list[str] = []
    position = 0
    while match := _PART.match(override, position):
        path.append(match[match.lastindex or 0].strip())
        position = match.end()
        if len(path) > MAX_DEPTH:
            raise error_at(place, TOO_DEEP)
    if not path or override[position] != "=":
        raise error_at(place, "write it as key.path=value, such as solver.rank=30.")
    return path, override[position + 1 :]


def _value(text: str, place: str) -> Node:
    if len(text) == 1 and not text.isalnum() and text != "~":
        return Node(text, place)  # a delimiter or a decimal mark, which YAML would take for syntax
    node = parse_yaml(text, Path.cwd(), lambda _: place)
    if node.value is None and text.strip().lower() not in ("null", "~"):
        raise error_at(place, "there is no value after =. To remove a key, write null.")
    return node


def _assign(node: Node, path: list[str], new: Node, key: Key) -> Node:
    """A copy of `node`, which stands at `key`, with `new` at `path` below it."""
    if not path:
        return new
    is_plain_value = not isinstance(node.value, dict | None)
    if path == ["std"] and is_plain_value and node.value != "" and new.value is not None:
        node = Node({"mean": node}, node.place)  # the value becomes uncertain
    is_absent_list = node.value in (None, "") and key in _LISTS
    if isinstance(node.value, list) or is_absent_list:
        return _assign_in_list(node, path, new, key)
    if not isinstance(node.value, dict):
        node = Node({}, new.place)
    return _assign_in_section(node, path, new, key)


def _assign_in_list(node: Node, path: list[str], new: Node, key: Key) -> Node:
    name, *rest = path
    items = list(node.value or ())
    removing = new.value is None and not rest
    highest = len(items) - 1 if removing else len(items)  # one past the end adds an entry
    if not re.fullmatch("[0-9]{1,9}", name) or int(name) > highest:
        raise _bad_index(len(items), name, new.place, key)
    index = int(name)
    if removing:
        del items[index]
    else:
        if index == len(items):
            items.append(Node(None, new.place))
        items[index] = _assign(items[index], rest, new, (*key, index))
    return Node(items, node.place)


def _assign_in_section(node: Node, path: list[str], new: Node, key: Key) -> Node:
    name, *rest = path
    children = dict(node.value)
    if new.value is None and not rest and name in children:
        del children[name]
        return Node(children, node.place)
    # Part of a section does not choose it: one more sensor point must not drop a whole grid.
    chooses = not rest or (*key, name) == ("data", "synthetic")
    if chooses and new.value is not None:
        _drop_rivals(children, key, name, new.place)
    old = children.get(name, Node(None, new.place))
    children[name] = _assign(old, rest, new, (*key, name))
    return Node(children, node.place)


def _drop_rivals(children: dict[str, Node], key: Key, name: str, place: str) -> None:
    section = (key[0], "*") if len(key) == 2 and key[0] in _NAMED else key
    rivals = [rival for rival in _RIVALS.get((*section, name), ()) if rival in children]
    for rival in rivals:
        del children[rival]
    if rivals:
        logger.info("%s replaces %s", place, listed(dotted((*key, rival)) for rival in rivals))


def _bad_index(length: int, name: str, place: str, key: Key) -> LocatedError:
    return error_at(
        place,
        f"this list has {length} entries, numbered from 0, and none is {name[:60]!r}. "
        f"Set entry {length} to add one.",
        key,
    )

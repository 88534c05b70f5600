"""`--set key.path=value`, applied to a tree."""

import logging
import re
from pathlib import Path

from goalbayes.config.inference import Goal, Prior, Sensors
from goalbayes.config.limits import MAX_DEPTH
from goalbayes.config.parsing import parse_yaml
from goalbayes.config.tables import ReadingKeys
from goalbayes.config.tree import TOO_DEEP, LocatedError, Node, dotted, error_at
from goalbayes.config.values import listed
from goalbayes.errors import Key

logger = logging.getLogger(__name__)

_PART = re.compile(
    r"""\s*(?:\.?"([^"]+)"|\.?'([^']+)'|\[([0-9]+)\]|\.?([^.\[\]="']+))\s*(?=[.\[=])"""
)
_LISTS = {("boundaries",), ("mesh", "layers")}

# To set one of these keys drops the other ways of saying the same thing. Boundary conditions are
# not here, since one who sets a flux may mean to add it.
_RIVALS: dict[Key, tuple[str, ...]] = {
    **{
        (name, key): tuple(rival for rival in keys if rival != key)
        for name, keys in (
            ("solver", ("rank", "tolerance")),
            ("prior", Prior.one_of),
            ("goal", Goal.one_of),
            ("sensors", Sensors.one_of),
            ("data", ("time", "every")),
        )
        for key in keys
    },
    ("data", "file"): ("synthetic",),
    ("data", "synthetic"): ("file", *ReadingKeys.model_fields),
    ("mesh", "file"): ("layers", "width", "cells", "depth", "depth_cells"),
    ("mesh", "layers"): ("file", "scale"),
    ("materials", "*", "diffusivity"): ("density", "specific_heat"),
    ("materials", "*", "density"): ("diffusivity",),
    ("materials", "*", "specific_heat"): ("diffusivity",),
}


def apply_override(root: Node, override: str) -> Node:
    """A new tree with one `key.path=value` applied. The value null removes a key."""
    short = override if len(override) <= 100 else f"{override[:97]}..."
    place = f"--set {short if short.isprintable() else repr(short)}"
    path, text = _split(override, place)
    return _assign(root, path, _value(text, place), ())


def _split(override: str, place: str) -> tuple[list[str], str]:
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
    if not path:
        return new
    name, rest = path[0], path[1:]
    if isinstance(node.value, list) or (node.value in (None, "") and key in _LISTS):
        items = list(node.value or ())
        index = int(name) if re.fullmatch("[0-9]{1,9}", name) else -1
        removing = new.value is None and not rest
        if not 0 <= index <= len(items) - removing:
            raise _bad_index(len(items), name, new.place, key)
        old = items[index] if index < len(items) else Node(None, new.place)
        items[index : index + 1] = [] if removing else [_assign(old, rest, new, (*key, index))]
        return Node(items, node.place)
    if not isinstance(node.value, dict):
        node = Node({}, new.place)
    children = dict(node.value)
    if new.value is None and not rest and name in children:
        del children[name]
        return Node(children, node.place)
    # Part of a section does not choose it: one more sensor point must not drop a whole grid.
    if new.value is not None and (not rest or (*key, name) == ("data", "synthetic")):
        _drop_rivals(children, key, name, new.place)
    children[name] = _assign(children.get(name, Node(None, new.place)), rest, new, (*key, name))
    return Node(children, node.place)


def _drop_rivals(children: dict[str, Node], key: Key, name: str, place: str) -> None:
    section = ("materials", "*") if len(key) == 2 and key[0] == "materials" else key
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

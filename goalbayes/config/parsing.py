"""YAML 1.2 text to a tree.

The tree is built from the parser's events. That way scalars stay as they were typed, and the
limits on size, depth and aliases apply before anything is expanded.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from goalbayes.config.limits import MAX_DEPTH, MAX_VALUES
from goalbayes.config.tree import SHOWN_DEPTH, TOO_DEEP, TOO_MANY, Node, error_at
from goalbayes.config.values import Typed
from goalbayes.errors import Key

_NULLS = ("", "~", "null", "Null", "NULL")
_STANDARD = "tag:yaml.org,2002:"
_TAGS = {None, "!", *(_STANDARD + name for name in ("str", "int", "float", "null", "seq", "map"))}
_MERGE = "<<"


def parse_yaml(text: str, folder: Path, place_of: Callable[[int], str]) -> Node:
    """The tree of one YAML document, whose scalars are `Typed` text or None.

    Args:
        text: The document.
        folder: Where relative paths in it start.
        place_of: Names a line, counted from 1, for messages.

    Raises:
        LocatedError: If the text is not valid YAML, or exceeds a limit.
    """
    return _Parser(text, folder, place_of).document()


class _Parser:
    """A recursive descent over ruamel's events. Each `key` is the path to the value being read."""

    def __init__(self, text: str, folder: Path, place_of: Callable[[int], str]) -> None:
        self.text = text
        self.folder = folder
        self.place_of = place_of
        self.events = YAML(typ="safe", pure=True).parse(self.text)
        self.line = 1
        self.values = 0  # so far, with aliases expanded
        self.deepest = 0  # the greatest depth reached within the current node
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # node, its values, its height

    @property
    def place(self) -> str:
        return self.place_of(self.line)

    def document(self) -> Node:
        root = Node(None, self.place)
        while not isinstance(event := self.next_event(), events.StreamEndEvent):
            if isinstance(event, events.NodeEvent):
                node = self.node(event, ())
                if root.value is None:
                    root = node
                elif node.value is not None:
                    raise error_at(node.place, "a second document starts here. Remove the ---.")
        return root

    def next_event(self) -> Any:
        try:
            event = next(self.events)
        # ruamel lets the others through for a bad escape or %YAML version.
        except (YAMLError, ValueError, OverflowError, AssertionError) as error:
            raise self.syntax_error(error) from None
        self.line = event.start_mark.line + 1
        return event

    def node(self, event: Any, key: Key) -> Node:
        if isinstance(event, events.AliasEvent):
            return self.alias(event.anchor, key)
        values_before, deepest_before = self.values, self.deepest
        self.deepest = 0
        self.count(1, len(key), key)
        place = self.place
        if event.tag not in _TAGS:
            tag = event.tag.replace(_STANDARD, "!!")
            raise error_at(place, f"the tag {tag!r} is not supported. Put text in quotes.", key)
        if isinstance(event, events.MappingStartEvent):
            node = Node(self.mapping(key), place)
        elif isinstance(event, events.SequenceStartEvent):
            node = Node(self.sequence(key), place)
        else:
            node = Node(self.scalar(event, key), place)
        if event.anchor:
            height = self.deepest - len(key)
            self.anchors[event.anchor] = node, self.values - values_before, height
        self.deepest = max(self.deepest, deepest_before)
        return node

    def count(self, values: int, depth: int, key: Key) -> None:
        """Add so many values, which reach down to `depth`, and enforce the limits."""
        self.values += values
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise error_at(self.place, TOO_DEEP, key[:SHOWN_DEPTH])
        if self.values > MAX_VALUES:
            advice = " An alias counts as all that it stands for." if self.anchors else ""
            raise error_at(self.place, TOO_MANY + advice, key[:SHOWN_DEPTH])

    def alias(self, anchor: str, key: Key) -> Node:
        if anchor not in self.anchors:
            message = f"the alias *{anchor} needs an earlier, complete value marked &{anchor}."
            raise error_at(self.place, message, key)
        node, values, height = self.anchors[anchor]
        self.count(values, len(key) + height, key)
        return node

    def scalar(self, event: Any, key: Key) -> Typed | None:
        quoted = bool(event.style) or event.tag in ("!", _STANDARD + "str")
        # In a list, NULL is a marker or a name. After a key, a blank is left for the schema.
        in_list = bool(key) and isinstance(key[-1], int)
        after_key = bool(key) and not in_list
        is_blank = event.value == ""
        as_text = (in_list and not is_blank) or (after_key and is_blank)
        if not quoted and event.value in _NULLS and not as_text:
            return None
        value = Typed(event.value)
        value.quoted, value.folder = quoted, self.folder
        return value

    def sequence(self, key: Key) -> list[Node]:
        items: list[Node] = []
        while not isinstance(event := self.next_event(), events.SequenceEndEvent):
            items.append(self.node(event, (*key, len(items))))
        return items

    def mapping(self, key: Key) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := self.next_event(), events.MappingEndEvent):
            name, place = self.key_name(event, key), self.place
            if name in lines:
                first = f", first on line {lines[name]}" if lines[name] != self.line else ""
                raise error_at(place, f"this key is given twice{first}.", (*key, name))
            lines[name] = self.line
            is_merge = name == _MERGE and not getattr(event, "style", None)
            value = self.node(self.next_event(), (*key, name)).value
            if not is_merge:
                own[name] = Node(value, place)
                continue
            parts = [item.value for item in value] if isinstance(value, list) else [value]
            for part in parts:  # the first to give a key wins
                if not isinstance(part, dict):
                    raise error_at(place, "<< takes a section, or a list of sections.", key)
                merged |= {name: child for name, child in part.items() if name not in merged}
        return merged | own

    def key_name(self, event: Any, key: Key) -> str:
        name = self.node(event, (*key, 0)).value  # read like an item of a list, so null is text
        if not isinstance(name, str):
            raise error_at(self.place, "a key must be a single name.", key)
        if name.startswith("\N{NO-BREAK SPACE}"):
            raise error_at(self.place, "the indentation holds no-break spaces. Use plain ones.")
        return str(name)

    def syntax_error(self, error: Exception) -> Exception:
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        if mark := getattr(error, "problem_mark", None):
            self.line = mark.line + 1
        elif (position := getattr(error, "position", None)) is not None:
            self.line = self.text.count("\n", 0, position) + 1
        start = getattr(error, "context_mark", None)
        if start is not None and self.place_of(start.line + 1) != self.place:
            problem += f" ({getattr(error, 'context', '')} that starts on line {start.line + 1})"
        nearby = "".join(self.text.split("\n")[max(self.line - 2, 0) : self.line])
        return error_at(self.place, f"this is not valid YAML: {problem}.{_advice(problem, nearby)}")


def _advice(problem: str, nearby: str) -> str:
    if "```" in nearby:
        return " Remove the lines with ```."
    if "\t" in nearby or "'\\t'" in problem:
        return " Use spaces, not tabs."
    if "\N{NO-BREAK SPACE}" in nearby:
        return " Replace the no-break spaces by plain ones."
    if "escape" in problem:
        return " Put text with backslashes in single quotes."
    if "flow" in problem or "expected ','" in problem:
        return " Check the brackets, and put text that holds , [ ] { or } in quotes."
    return " Check the indentation and the space after each colon; put unusual text in quotes."

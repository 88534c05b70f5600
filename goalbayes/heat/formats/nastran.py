"""Nastran bulk data in small, large or free fields. An element's property number is its tag.

meshio refuses a file without BEGIN BULK, as Gmsh writes it, and silently skips included files and
elements in large fields.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from goalbayes.errors import InputError
from goalbayes.heat.formats import shapes
from goalbayes.heat.formats.includes import Includes
from goalbayes.heat.formats.stored import (
    UNTAGGED,
    Elements,
    Numbering,
    StoredMesh,
    damaged,
    groups_of_tags,
    ignored_ties,
    skipped_elements,
)
from goalbayes.text import listed

_SHAPES = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), shapes.LINE),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRIA6"), shapes.TRIANGLE),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CQUAD8", "CQUAD9", "CQUAD"), shapes.QUADRILATERAL),
    "CTETRA": shapes.TETRAHEDRON,
    **dict.fromkeys(("CPYRAM", "CPYRA"), shapes.PYRAMID),
    "CPENTA": shapes.PRISM,
    "CHEXA": shapes.HEXAHEDRON,
}
_SECOND_ORDER_SHELLS = ("CTRIA6", "CQUAD8", "CQUAD9", "CQUAD")
# The cards that start with C are elements, but for coordinate systems and boundary conditions.
_NOT_ELEMENTS = ("CORD", "CHBDY", "CONV", "CEND")
_TIES = ("MPC", "RBE2", "RBE3", "RBAR", "BGSET")

_INCLUDES = Includes(r"""^INCLUDE[ \t]+(?P<name>'[^']*'|"[^"]*"|\S+).*$""")
_BEGIN_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK.*$", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"^ENDDATA", re.IGNORECASE | re.MULTILINE)
_PROPERTY_NAMES = (  # the comments in which HyperMesh and ANSA name a property
    re.compile(r'^\$HMNAME PROP +(\d+) *"([^"\n]+)"', re.MULTILINE),
    re.compile(
        r"^\$ANSA_NAME_COMMENT;(\d+);P(?:SOLID|SHELL|ROD|BAR|BEAM);([^;\n]+);", re.MULTILINE
    ),
)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # 1.5-3 means 1.5e-3
_NAME_WIDTH, _DATA_END = 8, 72  # in columns: a line has a name, data, and a continuation mark
_SMALL_FIELD, _LARGE_FIELD = 8, 16

included_files = _INCLUDES.files


def read_nastran(path: Path) -> StoredMesh:
    """Read the grid points and the elements.

    Raises:
        InputError: The file is damaged, or has points in a local coordinate system.
    """
    text = _INCLUDES.expanded(path)
    node_labels, points = [], []
    rows = defaultdict(list)  # by shape and number of nodes: each element's tag, then its nodes
    others = set()
    for name, fields in _cards(_bulk_data(text)):
        if name in ("GRID", "GRDSET") and fields[1] not in ("", "0"):
            raise InputError(
                f"has grid points in the local coordinate system {fields[1]}. Export it with all "
                "points in the basic system."
            )
        if name == "GRID":
            node_labels.append(int(fields[0]))
            points.append([_real(field) for field in (*fields, "")[2:5]])
        elif name in _SHAPES:
            nodes = _element_nodes(name, fields[2:])
            rows[_SHAPES[name], len(nodes)].append([int(fields[1] or UNTAGGED), *nodes])
        else:
            others.add(name)

    labels = Numbering(np.array(node_labels, dtype=np.int64), "node")
    tables = [(shape, np.array(table)) for (shape, _), table in rows.items()]
    blocks = [Elements(shape, labels.positions(table[:, 1:])) for shape, table in tables]
    names = {
        (dimension, int(number)): name.strip()
        for pattern in _PROPERTY_NAMES
        for number, name in pattern.findall(text)
        for dimension in (1, 2, 3)
    }
    groups = groups_of_tags(blocks, [table[:, 0] for _, table in tables], names)
    coordinates = np.array(points, dtype=float).reshape(-1, 3)
    return StoredMesh(coordinates, blocks, groups, warnings=_warnings(others))


def _bulk_data(text: str) -> str:
    begin, end = _BEGIN_BULK.search(text), _END.search(text)
    if begin and not end:
        raise damaged("it has BEGIN BULK but no ENDDATA")
    return text[begin.end() if begin else 0 : end.start() if end else len(text)]


def _cards(bulk: str) -> Iterator[tuple[str, list[str]]]:
    """Each card's name, and the data fields of all its lines."""
    name: str = ""
    fields: list[str] = []
    for whole_line in bulk.split("\n"):
        line = whole_line.partition("$")[0].expandtabs(_SMALL_FIELD)
        if not line.strip():
            continue
        head, data = _fields(line)
        if not head or head[0] in "+*":
            fields += data
            continue
        if name:
            yield name, fields
        name, fields = head.rstrip("* ").upper(), data
    if name:
        yield name, fields


def _fields(line: str) -> tuple[str, list[str]]:
    """A line's first field, and all its data fields, blank or not."""
    width = _LARGE_FIELD if "*" in line[:_NAME_WIDTH].partition(",")[0] else _SMALL_FIELD
    starts = range(_NAME_WIDTH, _DATA_END, width)
    if "," not in line:
        return line[:_NAME_WIDTH].strip(), [line[at : at + width].strip() for at in starts]
    head, *data = (field.strip() for field in line.split(","))
    if len(data) == len(starts) + 1 and not data[-1][:1].isdigit():
        data.pop()
    return head, data + [""] * (len(starts) - len(data))


def _element_nodes(name: str, fields: list[str]) -> list[int]:
    """The corners, and one further node if the element has second order.

    After its corners, a bar or a first-order shell has fields that are not nodes.
    """
    shape = _SHAPES[name]
    if len(fields) < shape.corners or not all(fields[: shape.corners]):
        raise damaged(f"a {name} card has fewer than {shape.corners} nodes")
    nodes = [int(field) for field in fields[: shape.corners]]
    if shape.dimension == 3 or name in _SECOND_ORDER_SHELLS:
        nodes += [int(f) for f in fields[shape.corners :] if f.isdigit() and int(f)][:1]
    return nodes


def _real(field: str) -> float:
    try:
        return float(field or 0)
    except ValueError:
        return float(_BARE_EXPONENT.sub("E", field.upper().replace("D", "E")))


def _warnings(unread_cards: set[str]) -> list[str]:
    warnings = []
    if ties := sorted(unread_cards.intersection(_TIES)):
        warnings.append(ignored_ties(listed(ties)))
    if skipped := [c for c in unread_cards if c[0] == "C" and not c.startswith(_NOT_ELEMENTS)]:
        warnings.append(skipped_elements(skipped))
    return warnings

"""The syntax of an Abaqus input file, and its types of element."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.formats import shapes
from goalbayes.heat.formats.stored import damaged

_COMMENT = re.compile(r"^[ \t]*\*\*.*\n?", re.MULTILINE)
# A keyword line goes on after a final comma, if the next line holds a parameter.
_KEYWORD_LINE = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z].*=))*.*)", re.MULTILINE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')  # a comma within quotes does not end a field
_FULL_LINE = 16  # entries; an element that has more goes on in the next line

# The name of a type gives its family, and then its number of nodes.
_SOLID = re.compile(r"(?:(?:C|DC|DCC|AC|Q)3D|SC)(\d+)")
_PLANAR = re.compile(r"(?:CPS|CPEG?|CG?AX|(?:DCC?|AC)(?:2D|AX)|D?S|STRI|(?:M|R|SFM)3D)(\d)")
_LINE = re.compile(r"(?:T[23]D|DCC?1D|R2D|B[23])(\d)")
_THREE_NODE_LINES = ("T2D3", "T3D3", "DC1D3", "B22", "B32")  # the middle node comes second
_SOLIDS = {
    **dict.fromkeys((4, 10), shapes.TETRAHEDRON),
    **dict.fromkeys((5, 13), shapes.PYRAMID),
    **dict.fromkeys((6, 15), shapes.PRISM),
    **dict.fromkeys((8, 20, 27), shapes.HEXAHEDRON),
}
_PLANARS = {
    **dict.fromkeys((3, 6), shapes.TRIANGLE),
    **dict.fromkeys((4, 8, 9), shapes.QUADRILATERAL),
}


@dataclass(frozen=True)
class Card:
    """A keyword with its data lines.

    Attributes:
        keyword: In upper case, without the star.
        options: By name in upper case. An option without a value has "".
        data: The lines up to the next keyword.
    """

    keyword: str
    options: Mapping[str, str]
    data: str

    def option(self, name: str) -> str:
        """The value of an option that the keyword needs. Raises InputError without it."""
        if not self.options.get(name):
            raise damaged(f"a *{self.keyword} has no {name}")
        return self.options[name]

    def lines(self) -> list[list[str]]:
        """The fields of each data line that is not blank, without quotes or empty fields."""
        lines = (_fields(line) for line in self.data.split("\n"))
        return [fields for fields in lines if fields]

    def reals(self, width: int) -> Array:
        """The first `width` numbers of each data line. One that is left out is 0."""
        rows = []
        for line in self.data.upper().replace("D", "E").split("\n"):
            if line.strip():
                row = [float(field.strip() or 0) for field in line.split(",")[:width]]
                rows.append(row + [0.0] * (width - len(row)))
        return np.array(rows, dtype=float).reshape(-1, width)


def cards(text: str) -> Iterator[Card]:
    """The keywords of a file whose includes are in place."""
    _, *pieces = _KEYWORD_LINE.split(_COMMENT.sub("", text))
    for keyword_line, data in zip(pieces[::2], pieces[1::2], strict=True):
        keyword, *options = _fields(keyword_line) or [""]
        pairs = (option.partition("=") for option in options)
        named = {name.strip().upper(): value.strip() for name, _, value in pairs}
        yield Card(" ".join(keyword.upper().split()), named, data)


def element_rows(card: Card) -> tuple[shapes.Shape, Indices] | None:
    """The shape of an *ELEMENT card, and a row for each element: its label, then its nodes.

    Returns:
        None for a type that is no piece of a solid, such as a spring or a gasket.

    Raises:
        InputError: The data do not fit the type.
    """
    kind = card.option("TYPE").upper()
    if _LINE.match(kind):  # line by line, since a beam may have a further node that orients it
        columns = [0, 1, 3, 2] if kind.startswith(_THREE_NODE_LINES) else [0, 1, 2]
        rows = [[int(fields[column]) for column in columns] for fields in card.lines()]
        return shapes.LINE, np.array(rows, dtype=np.int64).reshape(-1, len(columns))
    for pattern, by_count in [(_SOLID, _SOLIDS), (_PLANAR, _PLANARS)]:
        if (match := pattern.match(kind)) and (count := int(match[1])) in by_count:
            records = list(_records(card.data, 1 + count))
            if records and len(records[-1]) <= count:
                raise damaged(f"its {kind} elements do not all have {count} nodes")
            return by_count[count], np.array(records, dtype=np.int64).reshape(-1, 1 + count)
    return None


def _records(data: str, length: int) -> Iterator[list[str]]:
    """The first `length` numbers of each element, which starts on a line of its own.

    CalculiX passes over any further ones, so people lower the order by changing only the type.
    """
    record: list[str] = []
    for line in data.split("\n"):
        numbers = line.replace(",", " ").split()
        record += numbers
        spare_go_on = (
            len(record) > length and len(numbers) == _FULL_LINE and line.rstrip()[-1] == ","
        )
        if len(record) >= length and not spare_go_on:
            yield record[:length]
            record = []
    if record:
        yield record[:length]


def _fields(line: str) -> list[str]:
    fields = (field.replace('"', "").strip() for field in _FIELD.findall(line))
    return [field for field in fields if field]

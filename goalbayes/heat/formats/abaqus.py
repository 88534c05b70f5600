"""Abaqus and CalculiX input files, flat or as an assembly of parts.

meshio knows none of the heat transfer elements, nor surfaces or instances, and it keeps only the
last of several *NODE cards.

Sets marked `internal` get no name. A surface wins over a node set of the same name.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats.abaqus_cards import Card, cards, element_rows
from goalbayes.heat.formats.includes import Includes
from goalbayes.heat.formats.shapes import Face, Shape
from goalbayes.heat.formats.stored import (
    Elements,
    FaceSet,
    Group,
    Numbering,
    RegionOdds,
    StoredMesh,
    damaged,
    faces_of,
    ignored_ties,
    skipped_elements,
)
from goalbayes.text import listed

# *INCLUDE stands for a file, and the cards of the mesh may take their data lines from one.
_INCLUDES = Includes(
    r"^[ \t]*(?:\*INCLUDE|(?P<kept>\*(?:NODE|ELEMENT)[ \t]*(?:,.*?)?))[ \t]*,[ \t]*INPUT[ \t]*="
    r'[ \t]*(?P<name>"[^"]*"|[^,\n]+)(?P<kept_too>.*)$'
)
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_TIES = ("TIE", "EQUATION", "MPC", "CONTACT PAIR", "CONTACT", "CYCLIC SYMMETRY MODEL")
_MESHIO_RECORDS = "gmsh:"  # meshio writes its records of a Gmsh file as sets, which they are not
_MESHIO_QUADRILATERAL = "CAX4P"  # meshio gives this axisymmetric type to every quadrilateral
_LABELS_PER_INSTANCE = 2**32  # Abaqus allows labels of nine digits, and each instance has its own

included_files = _INCLUDES.files


def read_abaqus(path: Path) -> StoredMesh:
    """Read the nodes, the elements, their sets, the surfaces, and which sets have a section.

    Raises:
        InputError: The file is damaged, or generates or maps its mesh by keywords.
    """
    all_cards = list(cards(_INCLUDES.expanded(path)))
    model = _Model(qualify=sum(card.keyword == "INSTANCE" for card in all_cards) > 1)
    parts: dict[str, list[Card]] = {}
    remaining = iter(all_cards)
    for card in remaining:
        if card.keyword == "PART":
            parts[card.option("NAME").upper()] = _until("END PART", remaining)
        elif card.keyword == "INSTANCE":
            if (part := parts.get(card.option("PART").upper())) is None:
                raise damaged(f"it does not define the part {card.option('PART')!r}")
            model.add_instance(card, part + _until("END INSTANCE", remaining))
        else:
            model.add(card, _Scope())
    if parts and not model.has_instances:  # a mesher's export of parts, without an assembly
        model.qualify = len(parts) > 1
        for name, part in parts.items():
            model.add_instance(Card("INSTANCE", {"NAME": name}, ""), part)
    return model.stored()


def _until(keyword: str, remaining: Iterator[Card]) -> list[Card]:
    return list(takewhile(lambda card: card.keyword != keyword, remaining))


@dataclass(frozen=True)
class _Scope:
    """An instance, or the model outside all instances."""

    prefix: str = ""  # of the names within it
    offset: int = 0  # of the labels within it


@dataclass
class _Set:
    name: str  # as shown; Abaqus itself ignores case
    standing: RegionOdds
    hidden: bool  # made by Abaqus/CAE for its own use
    parts: list[Indices] = field(default_factory=list)

    @property
    def labels(self) -> Indices:
        return np.concatenate([np.empty(0, dtype=np.int64), *self.parts])


class _Model:
    """Collects the cards. With `qualify`, a name within an instance is shown as INSTANCE.NAME."""

    def __init__(self, *, qualify: bool) -> None:
        self.qualify = qualify
        self._instances: dict[str, _Scope] = {}
        self._node_labels: list[Indices] = [np.empty(0, dtype=np.int64)]
        self._points: list[Array] = [np.empty((0, 3))]
        self._elements: list[tuple[Shape, Indices]] = []
        self._sets: dict[str, dict[str, _Set]] = {"NSET": {}, "ELSET": {}}
        self._sections: list[tuple[_Scope, Card]] = []
        self._wholes: list[tuple[str, Indices]] = []  # each instance's name and element labels
        self._faces: dict[tuple[str, str], list[Indices]] = defaultdict(list)  # by surface, face
        self._skipped: set[str] = set()
        self._ties: set[str] = set()
        self._axisymmetric = False

    @property
    def has_instances(self) -> bool:
        return bool(self._instances)

    def add_instance(self, instance: Card, contents: Sequence[Card]) -> None:
        name = instance.option("NAME")
        scope = _Scope(f"{name}.", (len(self._instances) + 1) * _LABELS_PER_INSTANCE)
        self._instances[name.upper()] = scope
        first_points, first_elements = len(self._points), len(self._elements)
        for card in contents:
            self.add(card, scope)
        self._points[first_points:] = [_placed(p, instance) for p in self._points[first_points:]]
        self._wholes += [(name, rows[:, 0]) for _, rows in self._elements[first_elements:]]

    def add(self, card: Card, scope: _Scope) -> None:
        if card.keyword == "NODE":
            self._add_nodes(card, scope)
        elif card.keyword == "ELEMENT":
            self._add_elements(card, scope)
        elif card.keyword in self._sets:
            if not card.option(card.keyword).startswith(_MESHIO_RECORDS):
                self._add_set(card, scope)
        elif card.keyword == "SURFACE":
            self._add_surface(card, scope)
        elif card.keyword.endswith(" SECTION") and "ELSET" in card.options:
            self._sections.append((scope, card))
        elif card.keyword in _TIES:
            self._ties.add(f"*{card.keyword}")
        elif card.keyword in _GENERATORS and card.data.strip():
            raise _not_explicit(f"*{card.keyword}")

    def stored(self) -> StoredMesh:
        nodes = Numbering(np.concatenate(self._node_labels), "node")
        blocks = [Elements(shape, nodes.positions(rows[:, 1:])) for shape, rows in self._elements]
        labels = [np.empty(0, dtype=np.int64), *(rows[:, 0] for _, rows in self._elements)]
        elements = Numbering(np.concatenate(labels), "element")
        surfaces = []
        for (name, face), parts in self._faces.items():
            members = elements.known_positions(np.concatenate(parts))
            facets = faces_of(blocks, members, partial(_faces_called, face, blocks))
            surfaces.append(FaceSet(name, facets, outer_only=not face))
        node_sets = {
            found.name: nodes.known_positions(found.labels)
            for found in self._sets["NSET"].values()
            if not found.hidden
        }
        warnings = [ignored_ties(listed(sorted(self._ties)))] if self._ties else []
        warnings += [skipped_elements(self._skipped)] if self._skipped else []
        points, groups = np.concatenate(self._points), self._groups(elements)
        return StoredMesh(
            points,
            blocks,
            groups,
            surfaces,
            node_sets,
            warnings=warnings,
            axisymmetric=self._axisymmetric,
        )

    def _groups(self, elements: Numbering) -> list[Group]:
        """The element sets, the elements of each material, and those of each instance."""
        materials = []
        for scope, section in self._sections:
            found = self._named_set("ELSET", section.option("ELSET"), scope)
            found.standing = RegionOdds.ASSIGNED
            if material := section.options.get("MATERIAL"):
                materials.append((material, found.labels, RegionOdds.MATERIAL))
        sets = [
            (s.name, s.labels, s.standing) for s in self._sets["ELSET"].values() if not s.hidden
        ]
        instances = [(name, labels, RegionOdds.INCIDENTAL) for name, labels in self._wholes]
        return [
            Group(name, elements.known_positions(labels), standing=standing)
            for name, labels, standing in sets + materials + instances
        ]

    def _add_nodes(self, card: Card, scope: _Scope) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise _not_explicit("cylindrical or spherical coordinates")
        rows = card.reals(4)
        self._node_labels.append(rows[:, 0].astype(np.int64) + scope.offset)
        self._points.append(rows[:, 1:])
        if name := card.options.get("NSET"):
            self._set("NSET", name, scope, RegionOdds.INCIDENTAL).parts.append(
                self._node_labels[-1]
            )

    def _add_elements(self, card: Card, scope: _Scope) -> None:
        labels: Indices = np.empty(0, dtype=np.int64)
        kind = card.option("TYPE").upper()
        if (found := element_rows(card)) is None:
            self._skipped.add(kind)
        else:
            shape, rows = found
            self._elements.append((shape, rows + scope.offset))
            labels = rows[:, 0] + scope.offset
            self._axisymmetric |= "AX" in kind and kind != _MESHIO_QUADRILATERAL
        if name := card.options.get("ELSET"):
            self._set("ELSET", name, scope, RegionOdds.INCIDENTAL).parts.append(labels)

    def _add_set(self, card: Card, scope: _Scope) -> None:
        kind, source = card.keyword, scope
        if instance := card.options.get("INSTANCE"):
            if instance.upper() not in self._instances:
                raise damaged(f"it does not define the instance {instance!r}")
            source = self._instances[instance.upper()]
        if "GENERATE" in card.options:
            runs = card.reals(3).astype(np.int64).tolist()
            parts = [np.arange(a, b + 1, step or 1) + source.offset for a, b, step in runs]
        elif kind == "NSET" and "ELSET" in card.options:
            chosen = self._named_set("ELSET", card.option("ELSET"), source).labels
            parts = [rows[np.isin(rows[:, 0], chosen), 1:].ravel() for _, rows in self._elements]
        else:
            parts = [self._labels(kind, [f for line in card.lines() for f in line], source)]
        target = self._set(kind, card.option(kind), scope, RegionOdds.NAMED)
        target.parts += parts
        target.hidden = "INTERNAL" in card.options

    def _add_surface(self, card: Card, scope: _Scope) -> None:
        kind = card.options.get("TYPE", "ELEMENT").upper()
        name = card.option("NAME")
        if kind == "NODE":
            labels = self._labels("NSET", [line[0] for line in card.lines()], scope)
            self._set("NSET", name, scope, RegionOdds.NAMED).parts.append(labels)
        elif kind == "ELEMENT" and not {"COMBINE", "CROP"} & card.options.keys():
            entries = defaultdict(list)
            for entry, *face in card.lines():
                entries[face[0].upper() if face else ""].append(entry)
            for face_name, listed_entries in entries.items():
                labels = self._labels("ELSET", listed_entries, scope)
                self._faces[self._shown(name, scope), face_name].append(labels)

    def _labels(self, kind: str, entries: Sequence[str], scope: _Scope) -> Indices:
        """Each entry is a label, the name of a set, or either of them after INSTANCE and a dot."""
        labels, parts = [], []
        for entry in entries:
            instance, _, last = entry.upper().rpartition(".")
            owner = self._instances.get(instance) if instance else scope
            if owner is not None and last.isdigit():
                labels.append(owner.offset + int(last))
            else:
                parts.append(self._named_set(kind, entry, scope).labels)
        return np.concatenate([np.array(labels, dtype=np.int64), *parts])

    def _set(self, kind: str, name: str, scope: _Scope, standing: RegionOdds) -> _Set:
        """The set of this name, which is made if it is new: a second card adds to the first."""
        new = _Set(self._shown(name, scope), standing, hidden=False)
        return self._sets[kind].setdefault((scope.prefix + name).upper(), new)

    def _named_set(self, kind: str, name: str, scope: _Scope) -> _Set:
        if (found := self._sets[kind].get((scope.prefix + name).upper())) is None:
            raise damaged(f"it uses the {kind} {name!r} without defining it first")
        return found

    def _shown(self, name: str, scope: _Scope) -> str:
        return scope.prefix + name if self.qualify else name


def _placed(points: Array, instance: Card) -> Array:
    """An instance is moved by its first data line, and then turned about the axis in its second."""
    from scipy.spatial.transform import Rotation  # slow to import

    lines = instance.reals(7)
    if len(lines) > 0:
        points = points + lines[0, :3]
    if len(lines) > 1 and (degrees := lines[1, 6]):
        start, axis = lines[1, :3], lines[1, 3:6] - lines[1, :3]
        if not axis.any():
            raise damaged(f"the instance {instance.option('NAME')!r} turns about no axis")
        turn = Rotation.from_rotvec(degrees * axis / np.linalg.norm(axis), degrees=True)
        points = start + turn.apply(points - start)
    return points


def _faces_called(name: str, blocks: Sequence[Elements], block: int) -> Sequence[Face]:
    """S1, S2, ... are faces, E1, ... a shell's edges, and SPOS and SNEG the shell itself."""
    shape = blocks[block].shape
    if not name:
        return shape.faces
    if name in ("SPOS", "SNEG") and shape.dimension < 3:
        return [tuple(range(shape.corners))]
    number = name.lstrip("SEND")  # END1 and END2 are the ends of a beam
    if not number.isdigit() or not 1 <= int(number) <= len(shape.faces):
        raise damaged(f"a surface refers to the face {name} of {shape.plural}")
    return [shape.faces[int(number) - 1]]


def _not_explicit(what: str) -> InputError:
    return InputError(
        f"makes or places its mesh with {what}, which cannot be read. Export it with every "
        "element listed, and every node in Cartesian coordinates."
    )

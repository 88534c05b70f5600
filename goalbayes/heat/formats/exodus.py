"""Exodus II, as Cubit and MOOSE write it.

meshio drops the names and numbers of the element blocks, and the side sets altogether.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.formats import shapes
from goalbayes.heat.formats.shapes import Face
from goalbayes.heat.formats.stored import (
    Elements,
    FaceSet,
    Group,
    RegionOdds,
    StoredMesh,
    damaged,
    faces_of,
    padded_name,
    unsupported,
)

_SHAPES = {  # by the first three letters of a type, which are all that Exodus itself looks at
    **dict.fromkeys(("SPH", "CIR"), shapes.POINT),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), shapes.LINE),
    "TRI": shapes.TRIANGLE,
    **dict.fromkeys(("QUA", "SHE"), shapes.QUADRILATERAL),
    "TET": shapes.TETRAHEDRON,
    "PYR": shapes.PYRAMID,
    "WED": shapes.PRISM,
    "HEX": shapes.HEXAHEDRON,
}
_SIDE_ORDER = {  # for sides 1, 2, ... the position in `Shape.faces`
    shapes.TETRAHEDRON: (1, 2, 3, 0),
    shapes.PYRAMID: (1, 2, 3, 4, 0),
    shapes.PRISM: (2, 3, 4, 0, 1),
    shapes.HEXAHEDRON: (2, 3, 4, 5, 0, 1),
}


def read_exodus(path: Path) -> StoredMesh:
    """Read the element blocks and element sets, the side sets and the node sets.

    Raises:
        InputError: The file is damaged, or holds polyhedra.
    """
    import netCDF4  # slow to import

    try:
        # From memory, since netCDF fills the missing end of a truncated file on disk with zeros.
        with netCDF4.Dataset(path.name, memory=path.read_bytes()) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            return _read(file.variables)
    except (OSError, KeyError, AttributeError, RuntimeError) as error:
        raise damaged("it does not hold a mesh in Exodus's layout of netCDF") from error


def _read(variables: Any) -> StoredMesh:
    points = _points(variables)
    blocks: list[Elements] = []
    groups, sides = [], []
    first = 0
    for connectivity, number, name in _entities(variables, "eb", "connect"):
        kind = connectivity.elem_type.upper()
        blocks.append(_elements(kind, connectivity[:].astype(np.int64) - 1))
        sides.append(_sides(kind, blocks[-1].shape, axes=points.shape[1]))
        members: Indices = first + np.arange(len(blocks[-1]))
        groups.append(Group(name or str(number), members, number, RegionOdds.ASSIGNED))
        first += len(members)
    for elements, number, name in _entities(variables, "els", "elem_els"):
        groups.append(Group(name or f"elemset_{number}", _positions(elements)))

    def face(side: int, block: int) -> list[Face]:
        if not 0 <= side < len(sides[block]):
            raise damaged(f"a side set refers to side {side + 1} of {blocks[block].shape.plural}")
        return [sides[block][side]]

    surfaces = []
    for elements, number, name in _entities(variables, "ss", "elem_ss"):
        members = _positions(elements)
        side_of_member = _positions(variables[elements.name.replace("elem", "side")])
        for side in np.unique(side_of_member).tolist():
            facets = faces_of(blocks, members[side_of_member == side], partial(face, side))
            surfaces.append(FaceSet(name or str(number), facets, number))
    node_sets = {
        name or f"nodeset_{number}": _positions(nodes)
        for nodes, number, name in _entities(variables, "ns", "node_ns")
    }
    return StoredMesh(points, blocks, groups, surfaces, node_sets)


def _points(variables: Any) -> Array:
    if "coord" in variables:
        return variables["coord"][:].T.astype(float)
    axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
    return np.column_stack(axes).astype(float)


def _entities(variables: Any, kind: str, prefix: str) -> Iterator[tuple[Any, int, str]]:
    """The variable, number and name (or "") of each block or set of a kind that is not empty."""
    if f"{kind}_prop1" not in variables:
        return
    names = variables.get(f"{kind}_names")
    for index, number in enumerate(variables[f"{kind}_prop1"][:].tolist()):
        if (variable := variables.get(f"{prefix}{index + 1}")) is not None:
            yield variable, number, "" if names is None else padded_name(names[index].tobytes())


def _positions(variable: Any) -> Indices:
    """Exodus counts from 1."""
    return variable[:].astype(np.int64) - 1


def _elements(kind: str, nodes: Indices) -> Elements:
    if kind[:3] not in _SHAPES:
        raise unsupported(kind)
    shape = _SHAPES[kind[:3]]
    if kind.startswith("SHE") and nodes.shape[1] < shape.corners:
        shape = shapes.FACE_SHAPES[nodes.shape[1]]  # SHELL2 and SHELL3
    return Elements(shape, nodes)


def _sides(kind: str, shape: shapes.Shape, axes: int) -> list[Face]:
    """The corners of sides 1, 2, ... A shell has its two flat faces before its edges."""
    if shape in _SIDE_ORDER:
        return [shape.faces[index] for index in _SIDE_ORDER[shape]]
    if "SHELL" in kind or (shape is shapes.TRIANGLE and axes == 3):
        itself = tuple(range(shape.corners))
        return [itself, itself, *shape.faces]
    return list(shape.faces)

"""Salome's MED. Each element and each node is in one family, and a family is in any groups.

meshio fails on a family without groups, which Gmsh and Salome write, and garbles names in UTF-8.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats import shapes
from goalbayes.heat.formats.hdf5 import open_hdf5, unreadable
from goalbayes.heat.formats.stored import (
    Elements,
    Group,
    StoredMesh,
    groups_of_tags,
    padded_name,
    unsupported,
)
from goalbayes.text import listed

_SHAPES = {
    "PO1": shapes.POINT,
    **dict.fromkeys(("SE2", "SE3", "SE4"), shapes.LINE),
    **dict.fromkeys(("TR3", "TR6", "TR7"), shapes.TRIANGLE),
    **dict.fromkeys(("QU4", "QU8", "QU9"), shapes.QUADRILATERAL),
    **dict.fromkeys(("TE4", "T10"), shapes.TETRAHEDRON),
    **dict.fromkeys(("PY5", "P13"), shapes.PYRAMID),
    **dict.fromkeys(("PE6", "P15", "P18"), shapes.PRISM),
    **dict.fromkeys(("HE8", "H20", "H27"), shapes.HEXAHEDRON),
}
_OTHER_TYPES = {"POG": "polygon", "POE": "polyhedron"}
_NO_FAMILY = 0


def read_med(path: Path, name: str | None = None) -> StoredMesh:
    """Read the mesh of this name, or the file's only one, with its groups of elements and nodes.

    Raises:
        InputError: The file is damaged, holds polyhedra, or has no such mesh.
    """
    try:
        with open_hdf5(path) as file:
            return _read(file, name)
    except (OSError, KeyError, RuntimeError) as error:
        raise unreadable(path, "it holds no unstructured mesh in MED's layout") from error


def _read(file: Any, name: str | None) -> StoredMesh:
    names = list(file["ENS_MAA"])
    if len(meshes := [each for each in names if name in (None, each.strip())]) != 1:
        fault = "several meshes" if meshes else f"no mesh {name!r}" if name else "no mesh"
        choice = f" Set mesh.name to one of {listed(repr(each.strip()) for each in names)}."
        raise InputError(f"holds {fault}.{choice if names else ''}")
    mesh = file["ENS_MAA"][meshes[0]]
    families = file.get(f"FAS/{meshes[0]}", mesh.get("FAS", {}))
    if "NOE" not in mesh:  # since MED 3, a mesh has time steps, of which the first is complete
        mesh = mesh[min(mesh)]
    points = _rows(mesh["NOE/COO"]).astype(float)
    blocks, tags = [], []
    for kind, elements in mesh["MAI"].items():
        if kind not in _SHAPES:
            raise unsupported(_OTHER_TYPES.get(kind, f"MED type {kind}"))
        blocks.append(Elements(_SHAPES[kind], _rows(elements["NOD"]).astype(np.int64) - 1))
        tags.append(_family_numbers(elements, len(blocks[-1])))
    element_families = np.concatenate([np.empty(0, dtype=np.int64), *tags])
    sets = _sets(families.get("ELEME", {}), element_families)
    groups = [Group(name, members) for name, members in sets.items()]
    if not groups:  # then the families' numbers are all that tells the parts apart
        numbered = groups_of_tags(blocks, tags, {})
        groups = [group for group in numbered if group.number != _NO_FAMILY]
    node_sets = _sets(families.get("NOEUD", {}), _family_numbers(mesh["NOE"], len(points)))
    return StoredMesh(points, blocks, groups, node_sets=node_sets)


def _rows(dataset: Any) -> NDArray[Any]:
    """MED stores a table column by column."""
    return dataset[()].reshape(int(dataset.attrs["NBR"]), -1, order="F")


def _family_numbers(items: Any, count: int) -> Indices:
    if "FAM" not in items:
        return np.full(count, _NO_FAMILY)
    return items["FAM"][()].astype(np.int64).reshape(count)


def _sets(families: Any, family_of_item: Indices) -> dict[str, Indices]:
    """The positions of the items in each group."""
    families_of_group = defaultdict(list)
    for family in families.values():
        for characters in family.get("GRO/NOM", ()):
            families_of_group[padded_name(characters.tobytes())].append(family.attrs["NUM"])
    return {
        name: np.flatnonzero(np.isin(family_of_item, numbers))
        for name, numbers in families_of_group.items()
        if name
    }

"""VTU, VTK and the other formats that meshio reads. Their tags are in an array on the cells."""

import io
import os
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats import shapes
from goalbayes.heat.formats.stored import (
    Elements,
    Group,
    StoredMesh,
    first_numbers,
    groups_of_tags,
    ignored_ties,
    unsupported,
)
from goalbayes.heat.formats.tag_arrays import find_tags, set_names

# By meshio's name of a type, without the number of nodes or the prefix of VTK's Lagrange cells.
_SHAPES = {
    "vertex": shapes.POINT,
    "line": shapes.LINE,
    "curve": shapes.LINE,
    "triangle": shapes.TRIANGLE,
    "quad": shapes.QUADRILATERAL,
    "quadrilateral": shapes.QUADRILATERAL,
    "tetra": shapes.TETRAHEDRON,
    "tetrahedron": shapes.TETRAHEDRON,
    "pyramid": shapes.PYRAMID,
    "wedge": shapes.PRISM,
    "hexahedron": shapes.HEXAHEDRON,
}
# meshio skips cells of a type that it does not know, and says so only in print.
_SKIPPED_CELLS = re.compile(r"cannot\s+handle\s+\(type\s+(\d+)\)")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_UNDECLARED_TYPES = {"wedge15": 3, "pyramid13": 3}  # meshio 5.3.5 lacks their dimensions


def read_with_meshio(path: Path) -> StoredMesh:
    """Read any format that meshio knows by its suffix.

    Raises:
        InputError: meshio does not know the suffix, or cannot read all of the file.
    """
    mesh = _read_quietly(path)
    blocks = [_elements(block) for block in mesh.cells]
    node_sets = {name: np.asarray(nodes, dtype=np.int64) for name, nodes in mesh.point_sets.items()}
    for array_name, values in mesh.point_data.items():
        for index, name in enumerate(set_names(array_name, values)):
            node_sets[name] = np.flatnonzero(values == index)
    sets = _groups_of_sets(mesh, blocks)
    periodic = isinstance(mesh.info, dict) and mesh.info.get("netgen:identifications") is not None
    return StoredMesh(
        np.asarray(mesh.points, dtype=float),
        blocks,
        sets or _groups_of_arrays(mesh, blocks),
        node_sets=node_sets,
        tagged=not sets,
        warnings=[ignored_ties("periodicity")] if periodic else [],
    )


def tetgen_files(path: Path) -> list[Path]:
    """Those that exist of the two files of a TetGen mesh."""
    return list(filter(os.path.isfile, [path.with_suffix(".node"), path.with_suffix(".ele")]))


def _read_quietly(path: Path) -> Any:
    """meshio prints its complaints, raises errors of any type, and may even exit."""
    import meshio  # slow to import

    if not path.name.lower().endswith(tuple(meshio.extension_to_filetypes)):
        raise InputError(
            "does not have the suffix of a mesh format. Mesh the part, and save it as .msh, .inp, "
            ".med, .exo, .bdf, .vtu, .xdmf or another format that meshio reads."
        )
    getattr(meshio._mesh, "topological_dimension", {}).update(_UNDECLARED_TYPES)
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:
        said = _plain(printed.getvalue()) if isinstance(error, SystemExit) else repr(error)
        raise InputError(
            f"is damaged, or holds what meshio cannot read ({said}). Export it again, or in "
            "another format."
        ) from error
    if skipped := _SKIPPED_CELLS.search(_plain(printed.getvalue())):
        raise unsupported(f"VTK type {skipped[1]}")
    return mesh


def _plain(printed: str) -> str:
    return " ".join(_COLOUR_CODE.sub("", printed).split())


def _elements(block: Any) -> Elements:
    kind = block.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if kind not in _SHAPES:
        raise unsupported(kind)
    return Elements(_SHAPES[kind], np.asarray(block.data, dtype=np.int64))


def _groups_of_sets(mesh: Any, blocks: list[Elements]) -> list[Group]:
    groups = []
    for name, by_block in mesh.cell_sets.items():
        members = [
            first + np.asarray(positions, dtype=np.int64)
            for first, positions in zip(first_numbers(blocks), by_block, strict=False)
            if positions is not None
        ]
        if members:
            groups.append(Group(name, np.concatenate(members)))
    return groups


def _groups_of_arrays(mesh: Any, blocks: list[Elements]) -> list[Group]:
    if not blocks:
        return []
    arrays = {
        name: np.concatenate([np.ravel(values) for values in by_block])
        for name, by_block in mesh.cell_data.items()
    }
    firsts = first_numbers(blocks)
    tags, tag_names = find_tags(arrays, firsts[-1])
    names = {(dim, tag): name for dim in range(4) for tag, name in tag_names.items()}
    names |= _named_tags(mesh.field_data)
    by_block: list[Indices] = np.split(tags, firsts[1:-1])
    return groups_of_tags(blocks, by_block, names)


def _named_tags(field_data: dict[str, Any]) -> dict[tuple[int, int], str]:
    """meshio keeps the name of a tag as field data that holds the tag and its dimension."""
    names = {}
    for name, entry in field_data.items():
        numbers = np.ravel(entry)
        if numbers.shape == (2,) and numbers.dtype.kind in "iu":
            tag, dimension = numbers.tolist()
            names[dimension, tag] = name
    return names

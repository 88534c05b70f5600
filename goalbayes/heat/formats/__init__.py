"""Reads mesh files into plain arrays. Nothing here loads MPI or DOLFINx.

meshio reads the formats that keep their tags in arrays. It loses or refuses too much of those that
have sets, so these have readers of their own, each of which says why.
"""

import re
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path

from goalbayes.errors import InputError
from goalbayes.heat.formats import abaqus, exodus, gmsh, med, nastran, via_meshio, xdmf
from goalbayes.heat.formats.stored import StoredMesh, damaged

__all__ = ["mesh_files", "read_stored"]

_XDMF = (".xdmf", ".xmf")
_NASTRAN = (".bdf", ".nas", ".fem")
_READERS: dict[str, Callable[[Path], StoredMesh]] = {
    ".msh": gmsh.read_gmsh,
    ".inp": abaqus.read_abaqus,
    **dict.fromkeys(_XDMF, xdmf.read_xdmf),
    **dict.fromkeys(_NASTRAN, nastran.read_nastran),
    **dict.fromkeys((".med", ".mmed", ".rmed"), med.read_med),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), exodus.read_exodus),
}
_COMPANIONS: dict[str, Callable[[Path], list[Path]]] = {
    ".inp": abaqus.included_files,
    **dict.fromkeys(_XDMF, xdmf.array_files),
    **dict.fromkeys(_NASTRAN, nastran.included_files),
    **dict.fromkeys((".node", ".ele"), via_meshio.tetgen_files),
}
# Many programs share a suffix such as .dat, so these lines tell the format of such a file.
_SIGNATURES = {
    ".bdf": re.compile(rb"^[ \t]*(BEGIN +BULK|CEND\b|GRID\*?[ \t,]+\d)", re.I | re.M),
    ".inp": re.compile(rb"^[ \t]*\*(NODE|INCLUDE)[ \t]*[,\r\n]", re.I | re.M),
    ".msh": re.compile(rb"^\$MeshFormat", re.M),
}
_HEAD_BYTES = 2**20


def read_stored(path: Path, name: str | None = None) -> StoredMesh:
    """Read a mesh file in the format that its suffix names, or else that its first lines show.

    Args:
        path: The file.
        name: Which of its meshes to read, if it is a MED file.

    Raises:
        InputError: The file cannot be read. The message continues a sentence that starts with
            the path.
    """
    reader = _READERS.get(_usual_suffix(path), via_meshio.read_with_meshio)
    if reader is med.read_med:
        reader = partial(med.read_med, name=name)
    elif name is not None:
        raise InputError("is no MED file, so it holds only one mesh. Remove mesh.name.")
    try:
        path.open("rb").close()  # so that no library reports a missing file in its own way
        stored = reader(path)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from error
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise damaged("it has something else where numbers belong") from error
    for nodes in [*(block.nodes for block in stored.blocks), *stored.node_sets.values()]:
        if ((nodes < 0) | (nodes >= len(stored.points))).any():
            raise damaged("an element or a set refers to a node that does not exist")
    return stored


def mesh_files(path: str | PathLike[str], facets: str | PathLike[str] | None = None) -> list[Path]:
    """Every file that a mesh depends on. It raises nothing: reading the mesh says what is wrong.

    Args:
        path: The mesh file.
        facets: A second file, with the tagged facets.

    Returns:
        Each of the two, whether or not it exists, followed by the existing files that it includes
        or keeps its arrays in. No file is listed twice.
    """
    files = []
    for source in [Path(path)] if facets is None else [Path(path), Path(facets)]:
        files.append(source)
        if companions := _COMPANIONS.get(_usual_suffix(source)):
            files += companions(source)
    return list(dict.fromkeys(files))


def _usual_suffix(path: Path) -> str:
    """That of the file's format."""
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return suffix
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return suffix
    return next((usual for usual, lines in _SIGNATURES.items() if lines.search(head)), suffix)

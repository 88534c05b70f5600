"""Reads mesh files into plain arrays. Nothing here loads MPI or DOLFINx.

meshio reads the formats that keep their tags in arrays. It loses or refuses too much of those that
have sets, so these have readers of their own, each of which says why.
"""

from collections.abc import Callable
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


def read_stored(path: Path) -> StoredMesh:
    """Read a mesh file in the format that its suffix names.

    Raises:
        InputError: The file cannot be read. The message continues a sentence that starts with
            the path.
    """
    reader = _READERS.get(path.suffix.lower(), via_meshio.read_with_meshio)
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
        if companions := _COMPANIONS.get(source.suffix.lower()):
            files += companions(source)
    return list(dict.fromkeys(files))

"""Meshes from files. Rank 0 reads and checks the file; every rank refines its own cells."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from goalbayes.errors import InputError
from goalbayes.heat.mesh.checked import CheckedMesh, check_mesh
from goalbayes.heat.mesh.domain import Domain
from goalbayes.heat.mesh.read_gmsh import read_gmsh
from goalbayes.heat.mesh.read_xdmf import read_xdmf
from goalbayes.heat.mesh.refinement import patches, refine_patch, refined_size
from goalbayes.heat.mesh.share import require_room
from goalbayes.heat.mesh.stored import damaged
from goalbayes.linalg.comm import Comm, collective

_READERS = {".msh": read_gmsh, ".xdmf": read_xdmf, ".xmf": read_xdmf}
_KEY = ("mesh", "file")


def file_domain(
    comm: Comm,
    path: str | PathLike[str],
    *,
    scale: float = 1.0,
    refine: int = 1,
    facets: Path | None = None,
    admit: Callable[[int, int], object] | None = None,
) -> Domain:
    """`scale` is in metres per unit of the file. `refine` cuts each edge into that many parts.

    The file's nodes come first in the node ids, in the file's order, whatever `refine` is. Before
    refining, every rank calls `admit(nodes, dimension)`, which may refuse the mesh by raising.
    """
    if refine < 1:
        raise InputError(f"must be at least 1, not {refine}.", ("mesh", "refine"))
    if not 1e-30 < scale < 1e30:
        raise InputError(
            f"must be the metres in one unit of the file, not {scale:g}.", ("mesh", "scale")
        )
    pieces = names = size = None
    with collective(comm):
        if comm.rank == 0:
            mesh = read_mesh(Path(path), facets)
            size = refined_size(mesh, refine)[0], (dimension := mesh.points.shape[1])
    if admit:
        admit(*comm.bcast(size))
    with collective(comm):
        if comm.rank == 0:
            require_room(int(np.ceil(len(mesh.cells) / comm.size)) * refine**dimension, dimension)
            pieces = patches(mesh, refine, comm.size)
            names = mesh.regions, mesh.region_tags, mesh.boundary_tags
            del mesh
    regions, region_tags, boundary_tags = comm.bcast(names)
    patch = comm.scatter(pieces)
    del pieces
    with collective(comm):
        share = refine_patch(patch, refine)
        share = replace(share, points=scale * share.points)
    return Domain.from_share(
        comm, share, regions, region_tags=region_tags, boundary_tags=boundary_tags
    )


def read_mesh(path: Path, facets: Path | None = None) -> CheckedMesh:
    """The readers and checks say what is wrong as the rest of a sentence that starts "PATH"."""
    if facets is not None:
        raise InputError(f"{facets} cannot be read: put the facets into the mesh's own file.")
    try:
        if (reader := _READERS.get(path.suffix.lower())) is None:
            raise InputError("is not a .msh or .xdmf file. Mesh the part and save it as one.")
        try:
            stored = reader(path)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}.") from error
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, OverflowError) as error:
            raise damaged("it has something else where numbers belong") from error
        return check_mesh(stored)
    except InputError as error:
        raise InputError(f"{path} {error}", _KEY) from error

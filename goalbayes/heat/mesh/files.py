"""Meshes from files. Rank 0 reads and checks the file; every rank refines its own cells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import ceil
from os import PathLike
from pathlib import Path

from goalbayes.errors import InputError, Key
from goalbayes.heat.fem.geometry import Geometry
from goalbayes.heat.formats import read_stored
from goalbayes.heat.mesh.domain import Domain
from goalbayes.heat.mesh.reading.checked import CheckedMesh, check_mesh
from goalbayes.heat.mesh.reading.facet_file import with_facets
from goalbayes.heat.mesh.refinement import patches, refine_patch, refined_size
from goalbayes.heat.mesh.share import require_room
from goalbayes.linalg.parallel.comm import Comm, collective

_LARGEST_SCALE = 1e30  # and its inverse the smallest: beyond, volumes may overflow or vanish
_DESCRIPTION = ("regions", "region_tags", "boundary_tags", "notes", "warnings", "joints")

type Admit = Callable[[int, int], object]


def file_domain(
    comm: Comm,
    path: str | PathLike[str],
    *,
    scale: float = 1.0,
    refine: int = 1,
    facets: str | PathLike[str] | None = None,
    name: str | None = None,
    region_names: Sequence[str] = (),
    contacts: Sequence[tuple[str, str]] = (),
    admit: Admit | None = None,
    key: Key = ("mesh",),
) -> Domain:
    """Read a mesh, refine it, and split it over the ranks. Collective.

    Args:
        comm: The ranks.
        path: A file in one of the formats of `goalbayes.heat.formats`.
        scale: The metres in one unit of the file.
        refine: Into how many parts to cut each edge.
        facets: A second file, with tagged facets of the same mesh.
        name: Which mesh to take of a MED file.
        region_names: The regions that the caller will ask for. They decide between sets of cells
            that overlap, and a single one names a mesh that is one region without a name.
        contacts: The pairs of regions that may touch without sharing nodes.
        admit: Every rank calls `admit(nodes, dimension)` before refining. It may refuse the mesh
            by raising.
        key: Errors carry it, followed by "file", "facets" or "scale".

    Returns:
        The mesh, with the reader's notes and warnings on every rank. The file's nodes come first
        in the node ids, in the file's order, whatever `refine` is.

    Raises:
        InputError: On every rank, for a bad file or argument.
    """
    if not 1 / _LARGEST_SCALE < scale < _LARGEST_SCALE:
        raise InputError(
            f"must be the metres in one unit of the file, not {scale:g}.", (*key, "scale")
        )
    mesh = None
    with collective(comm):
        if comm.rank == 0:
            mesh = read_mesh(path, facets, region_names, key, name, contacts)
            joints = {pair: scale * gap for pair, gap in mesh.joints.items()}
            mesh = replace(mesh, points=scale * mesh.points, joints=joints)
    return checked_domain(comm, mesh, refine, admit)


def checked_domain(
    comm: Comm, mesh: CheckedMesh | None, refine: int = 1, admit: Admit | None = None
) -> Domain:
    """`file_domain` for a mesh in metres, which only rank 0 needs to have. Collective."""
    if admit:
        size = mesh and (refined_size(mesh, refine)[0], mesh.points.shape[1])
        admit(*comm.bcast(size))
    pieces = description = None
    with collective(comm):
        if mesh and comm.rank == 0:
            dimension = mesh.points.shape[1]
            require_room(ceil(len(mesh.cells) / comm.size) * refine**dimension, dimension)
            pieces = patches(mesh, refine, comm.size)
            description = {name: getattr(mesh, name) for name in _DESCRIPTION}
            description["geometry"] = Geometry(axisymmetric=mesh.axisymmetric)
    description = comm.bcast(description)
    patch = comm.scatter(pieces)
    del pieces
    with collective(comm):
        share = refine_patch(patch, refine)
    return Domain.from_share(comm, share, blueprint=mesh, **description)


def read_mesh(
    path: str | PathLike[str],
    facets: str | PathLike[str] | None = None,
    region_names: Sequence[str] = (),
    key: Key = ("mesh",),
    name: str | None = None,
    contacts: Sequence[tuple[str, str]] = (),
) -> CheckedMesh:
    """Read and check a mesh on this rank alone. Arguments and errors are as in `file_domain`."""
    with _blaming(path, (*key, "file")):
        stored = read_stored(Path(path), name)
    if facets is not None and stored.dimension > 0:
        with _blaming(facets, (*key, "facets")):
            stored = with_facets(stored, read_stored(Path(facets)))
    with _blaming(path if facets is None else f"{path} with {facets}", (*key, "file")):
        return check_mesh(stored, [str(name) for name in region_names], contacts)


@contextmanager
def _blaming(source: str | PathLike[str], key: Key) -> Iterator[None]:
    """Readers and checks say what is wrong as the rest of a sentence that starts with the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source} {error}", key) from error

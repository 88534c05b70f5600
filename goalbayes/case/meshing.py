"""The mesh that a config describes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from goalbayes.case.planning import plan
from goalbayes.config import Config, FileMesh, LayeredMesh
from goalbayes.config.uncertain import expected_property
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem.geometry import Geometry
from goalbayes.heat.mesh import Domain, Slab, StackGrid, file_domain, split_at_contacts
from goalbayes.heat.mesh.domain import Blueprint
from goalbayes.heat.mesh.files import checked_domain
from goalbayes.heat.mesh.layered import grid_domain
from goalbayes.linalg.parallel.comm import Comm

_FIRST_CELLS = 4  # across a mesh that refines itself, unless the config says how many


def make_domain(config: Config, comm: Comm, refine: int = 1) -> Domain:
    """The config's mesh with its geometry, split at its contacts. Collective.

    With `refine: auto` it is the mesh from which the refinement starts.

    Args:
        config: The whole config.
        comm: The ranks to split the mesh over.
        refine: How many times finer than the config's own to make it.

    Raises:
        InputError: For a bad mesh or contact, and, before making it, for a mesh that cannot fit.
    """
    mesh, admit = config.mesh, partial(plan, config.solver, comm)
    assert mesh is not None
    if isinstance(mesh, FileMesh):
        domain = file_domain(
            comm,
            mesh.file,
            scale=mesh.scale,
            refine=refine * mesh.parts,
            facets=mesh.facets,
            name=mesh.name,
            region_names=tuple(config.materials),
            contacts=[contact.between for contact in config.contacts],
            admit=admit,
        )
        return _finished(config, domain)
    counts = [mesh.cells, mesh.depth_cells, *(layer.cells for layer in mesh.layers)]
    admit(max(count or 1 for count in counts), mesh.dimension)  # even the lines may not fit
    return domain_of(config, comm, _grid(mesh), refine * mesh.parts)


def finer_domain(config: Config, domain: Domain, refine: int) -> Domain:
    """`domain`, the mesh of `config`, with each edge in `refine` parts. Collective."""
    if not isinstance(domain.blueprint, StackGrid):
        assert config.mesh
        refine *= config.mesh.parts
    return domain_of(config, domain.comm, domain.blueprint, refine)


def domain_of(config: Config, comm: Comm, blueprint: Blueprint | None, refine: int = 1) -> Domain:
    """Like `make_domain`, for another mesh of the same solid, as in `Domain.blueprint`."""
    admit = partial(plan, config.solver, comm)
    with _default_key(("mesh",)):
        if not isinstance(blueprint, StackGrid):
            return _finished(config, checked_domain(comm, blueprint, refine, admit))
        admit(blueprint.node_count(refine), blueprint.dimension)
        return _finished(config, grid_domain(comm, blueprint.refined(refine)))


def _grid(mesh: LayeredMesh) -> StackGrid:
    layers = []
    for layer in mesh.layers:
        inlays = [
            (name, box.model_dump(exclude_none=True))
            for name, boxes in (layer.inlays or {}).items()
            for box in boxes
        ]
        height, within = expected_property(layer.height), mesh.footprint(layer)
        layers.append(Slab(layer.name, height, layer.cells or 1, layer.grading, within, inlays))
    grid = StackGrid.of(
        layers,
        width=mesh.width,
        cells=mesh.cells or _FIRST_CELLS,
        depth=mesh.depth,
        depth_cells=mesh.depth_cells or _FIRST_CELLS,
        first_x=mesh.inner_radius,
    )
    return replace(grid, has_bricks=mesh.refine == "auto" and grid.dimension > 1)


def _finished(config: Config, domain: Domain) -> Domain:
    """With the config's geometry and contacts."""
    mesh = config.mesh
    assert mesh is not None
    if isinstance(mesh, FileMesh):
        domain = replace(domain, scale_key=("mesh", "scale"))
    try:
        mesh.check_dimension(domain.dimension)  # only now is that of a file known
    except InputError as error:
        raise InputError(str(error), ("mesh", *error.key)) from None
    if domain.geometry.axisymmetric and not (mesh.axisymmetric or mesh.thickness):
        raise InputError(
            "the elements of the mesh file are axisymmetric. Set mesh.axisymmetric: true; or, to "
            "take them as a flat plate, give mesh.thickness.",
            ("mesh", "axisymmetric"),
        )
    geometry = Geometry(
        mesh.area, mesh.perimeter, mesh.thickness, mesh.axisymmetric, mesh.spherical
    )
    keyed = {("contacts", index, "between"): each for index, each in enumerate(config.contacts)}
    return split_at_contacts(
        domain.with_geometry(geometry, ("mesh",)),
        [(*contact.between, key) for key, contact in keyed.items()],
        perfect=[key for key, contact in keyed.items() if not contact.resistance],
    )


@contextmanager
def _default_key(key: Key) -> Iterator[None]:
    """Give `key` to the input errors that have none."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise

"""The mesh that a config describes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from goalbayes.case.planning import plan
from goalbayes.config import Config, FileMesh, LayeredMesh
from goalbayes.config.uncertain import expected_property
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem.geometry import Geometry
from goalbayes.heat.mesh import (
    Domain,
    Slab,
    file_domain,
    layered_domain,
    layered_size,
    split_at_contacts,
)
from goalbayes.linalg.parallel.comm import Comm


def make_domain(config: Config, comm: Comm, refine: int = 1) -> Domain:
    """The config's mesh with its geometry, split at its contacts. Collective.

    Args:
        config: The whole config.
        comm: The ranks to split the mesh over.
        refine: How many times finer than the config's own to make it.

    Raises:
        InputError: For a bad mesh or contact, and, before making it, for a mesh that cannot fit.
    """
    mesh = config.mesh
    admit = partial(plan, config.solver, comm)
    refine *= mesh.refine
    with _default_key(("mesh",)):
        if isinstance(mesh, FileMesh):
            domain = file_domain(
                comm,
                mesh.file,
                scale=mesh.scale,
                refine=refine,
                facets=mesh.facets,
                name=mesh.name,
                region_names=tuple(config.materials),
                key=("mesh",),
                admit=admit,
            )
            domain = replace(domain, scale_key=("mesh", "scale"))
        else:
            domain = _layered(mesh, comm, refine, admit)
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
    domain = domain.with_geometry(geometry, ("mesh",))
    contacts = [
        (contact.between[0], contact.between[1], ("contacts", index, "between"))
        for index, contact in enumerate(config.contacts)
    ]
    return split_at_contacts(domain, contacts)


def _layered(
    mesh: LayeredMesh, comm: Comm, refine: int, admit: Callable[[int, int], object]
) -> Domain:
    layers = [
        Slab(layer.name, expected_property(layer.height), layer.cells, layer.grading)
        for layer in mesh.layers
    ]
    sizes = mesh.model_dump(include={"width", "cells", "depth", "depth_cells"})
    nodes, _ = layered_size(layers, refine=refine, **sizes)
    admit(nodes, mesh.dimension)
    return layered_domain(comm, layers, refine=refine, first_x=mesh.inner_radius, **sizes)


@contextmanager
def _default_key(key: Key) -> Iterator[None]:
    """Give `key` to the input errors that have none."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise

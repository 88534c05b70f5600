"""The mesh that a config describes."""

from functools import partial

from goalbayes.case.planning import plan
from goalbayes.config import Config, FileMesh
from goalbayes.heat.mesh import Domain, Layer, file_domain, layered_domain, layered_size
from goalbayes.linalg.comm import Comm


def make_domain(config: Config, comm: Comm, refine: int = 1) -> Domain:
    """The config's mesh, `refine` times finer. One that cannot fit is refused before it is made."""
    mesh, admit = config.mesh, partial(plan, config.solver, comm)
    refine *= mesh.refine
    if isinstance(mesh, FileMesh):
        return file_domain(comm, mesh.file, scale=mesh.scale, refine=refine, admit=admit)
    layers = [Layer(layer.name, layer.height, layer.cells) for layer in mesh.layers]
    shape = mesh.model_dump(include={"width", "cells", "depth", "depth_cells"}) | {"refine": refine}
    admit(layered_size(layers, **shape)[0], mesh.dimension)
    return layered_domain(comm, layers, **shape)

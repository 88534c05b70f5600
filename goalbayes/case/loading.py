"""From a config to its `Case`: the mesh, the tables, and whatever is left to `auto`."""

import logging
from typing import cast

from goalbayes.case.case import Case
from goalbayes.case.inputs import read_inputs
from goalbayes.case.mesh_error.verdict import adapted
from goalbayes.case.meshing import make_domain
from goalbayes.case.no_mesh import NoMesh
from goalbayes.case.nonlinear.step_control import with_controlled_step
from goalbayes.config import Config
from goalbayes.errors import InputError
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.parallel.comm import Comm, on_root

_log = logging.getLogger(__name__)


def load_case(
    config: Config, comm: Comm, *, need_readings: bool, for_inference: bool = True
) -> Case:
    """Make the mesh of `config` and read its tables. Collective.

    Args:
        config: The config.
        comm: The ranks that share the mesh.
        need_readings: If false, a data file only gives the times, and may be absent.
        for_inference: False to plan only for a simulation, which takes less memory.

    Raises:
        InputError: If a file is unfit, or the case does not fit in memory.
    """
    if for_inference and config.sensors.are_absent:
        raise InputError("this key is required, except by `simulate`.", ("sensors",))
    domain = make_domain(config, comm) if config.mesh else cast(Domain, NoMesh(comm))
    inputs = on_root(
        comm, lambda: read_inputs(config, domain.dimension, need_readings=need_readings)
    )
    inputs.notes[:0], inputs.warnings[:0] = domain.notes, domain.warnings
    for note in inputs.notes:
        _log.info("%s", note)
    case = Case(config, domain, inputs, for_inference)
    if config.mesh and config.mesh.refine == "auto":
        domain, mesh_error = adapted(case)
        case = Case(config, domain, inputs, for_inference, mesh_error)
    if config.is_nonlinear and config.clock.step == "auto" and not config.steady:
        case = with_controlled_step(case)
    _log.info(
        "%s, %d sensors at %s times; about %.1f GB per rank",
        f"{domain.dimension}-D mesh of {domain.node_count:,} nodes" if config.mesh else "Lumps",
        len(inputs.sensors.names),
        f"{len(inputs.times):,}",
        case.plan.needed_bytes / 1e9,
    )
    return case

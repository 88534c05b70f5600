"""A flux or a source that is uncertain by a Matérn field over its part."""

from goalbayes.case.case import Case
from goalbayes.case.goals import Entries
from goalbayes.case.inputs import ranges_of, unit_of
from goalbayes.case.unknowns.unknown import Unknown
from goalbayes.config.uncertain import UncertainSpreadInput
from goalbayes.errors import Key
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.prior import part_field
from goalbayes.linalg.operators.sparse import symmetric
from goalbayes.linalg.parallel.selection import Selection


def unknowns(case: Case) -> list[Unknown]:
    """One for each uncertain input that has a correlation length."""
    return [
        _field(case, key, value, value.correlation_length)
        for key, value in case.config.inputs().items()
        if isinstance(value, UncertainSpreadInput) and value.correlation_length
    ]


def _field(case: Case, key: Key, value: UncertainSpreadInput, length: float) -> Unknown:
    config, domain, owner = case.config, case.domain, key[:2]
    on_boundary = key[0] == "boundaries"
    if on_boundary:
        boundary = config.boundaries[int(key[1])]
        names, within = boundary.where, ranges_of(boundary.within)
    else:
        names, within = (str(key[1]),), None
    integral = assembly.boundary_mass if on_boundary else assembly.region_mass
    to_load = symmetric(case.state.matrix(integral(domain, names, within, owner)), case.layout)
    root, mask = part_field(domain, on_boundary, names, within, length, case.node_solvers, owner)
    nodes, to_nodes = Selection(case.state.vector(mask), case.layout), case.state.to_nodes
    return Unknown(
        name=config.name_of(key),
        kind="field",
        unit=unit_of(key, config),
        key=key,
        std=value.std,
        correlation_time=value.correlation_time,
        enters="drive",
        root=to_nodes.T @ root @ to_nodes,
        action=to_load,
        drive=case.drive_index(key),
        reported=Entries(nodes, (), nodes(case.state.vector(domain.coordinates)), nodes.labels),
        is_field=True,
    )

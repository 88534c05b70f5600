"""Whether a case has a steady state: only if heat can leave each of its separate bodies."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from goalbayes.arrays import Mask
from goalbayes.case.case import Case
from goalbayes.errors import InputError
from goalbayes.linalg.parallel.comm import total
from goalbayes.text import listed


def has_steady_state(case: Case) -> bool:
    """Whether every body can shed heat. Collective."""
    return bool(_are_cooled(case, _bodies(case)).all())


def require_steady_start(case: Case) -> None:
    """Refuse a config that starts from a steady state that does not exist. Collective."""
    config = case.config
    if config.start.mean != "steady":
        return
    bodies = _bodies(case)
    if (cooled := _are_cooled(case, bodies)).all():
        return
    regions = listed(map(repr, bodies[int(np.argmin(cooled))][0]), last="and")
    part = f"the separate body of {regions}" if len(bodies) > 1 else "the part"
    links = ", or a link to an ambient" if config.lumps else ""
    other_remedy = "" if config.steady else ", or give prior.mean as a temperature"
    raise InputError(
        f"there is no steady state, since no heat can leave {part}. Give it a boundary with "
        f"convection or a fixed temperature{links}{other_remedy}.",
        ("time",) if config.steady else ("prior", "mean"),
    )


def _are_cooled(case: Case, bodies: list[tuple[list[str], Mask]]) -> Mask:
    """Whether each of `bodies` has a fixed temperature or meets an ambient."""
    sinks = case.system.fixed.astype(float)
    for key in case.config.inputs():
        if key[-1] == "ambient":
            sinks += case.system.drives[case.drive_index(key)].vector
    return total(case.domain.comm, [sinks[entries].sum() for _, entries in bodies]) > 0


def _bodies(case: Case) -> list[tuple[list[str], Mask]]:
    """The regions and lumps of each body, and its entries of the state. Links join bodies."""
    state = case.state
    on_mesh = case.domain.bodies() if case.config.mesh else []
    names = [list(body.regions) for body in on_mesh] + [[name] for name in state.lumps]
    masks = [
        state.vector(
            np.isin(np.arange(state.nodes.local), np.arange(state.nodes.local)[body.nodes])
        )
        for body in on_mesh
    ]
    masks += [state.lump(name) > 0 for name in state.lumps]
    if not state.lumps:
        return list(zip(names, masks, strict=True))
    members = np.column_stack(masks).astype(float)
    flows = case.layout.inner(members, case.system.times_stiffness(members))
    count, joined = connected_components(flows < 0, directed=False)
    return [
        ([name for index in group for name in names[index]], members[:, group].any(axis=1))
        for group in (np.flatnonzero(joined == label) for label in range(count))
    ]
